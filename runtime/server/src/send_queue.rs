//! The bytes that wait for one client. A client that lets them pile up is dropped, and no other suffers.

use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use tokio::sync::Notify;
use vigia_core::lock;

/// A client with this much unread gets no more.
const MAX_OWN: usize = 4 << 20;
/// Nor does one with `FAIR` unread, once all clients together have `MAX_ALL`.
const FAIR: usize = 64 << 10;
const MAX_ALL: usize = 64 << 20;
static ALL: AtomicUsize = AtomicUsize::new(0);

/// One client's queue.
#[derive(Default)]
pub struct SendQueue {
    /// What waits, and whether more is refused.
    waiting: Mutex<(Vec<u8>, bool)>,
    filled: Notify,
}

impl SendQueue {
    /// Adds bytes, or closes the queue if too many wait.
    pub fn push(&self, bytes: &[u8]) {
        let (waiting, is_closed) = &mut *lock(&self.waiting);
        *is_closed |= waiting.len() > if ALL.load(Relaxed) > MAX_ALL { FAIR } else { MAX_OWN };
        if !*is_closed {
            waiting.extend_from_slice(bytes);
            ALL.fetch_add(bytes.len(), Relaxed);
        }
        self.filled.notify_one();
    }

    /// What waits is still given out, so a client sees all up to its end, and never a gap.
    pub fn close(&self) {
        lock(&self.waiting).1 = true;
        self.filled.notify_one();
    }

    /// Whether it takes no more.
    pub fn is_closed(&self) -> bool {
        lock(&self.waiting).1
    }

    /// Waits for bytes, and gives `None` at the end.
    pub async fn next(&self) -> Option<Vec<u8>> {
        loop {
            match &mut *lock(&self.waiting) {
                (waiting, _) if !waiting.is_empty() => {
                    ALL.fetch_sub(waiting.len(), Relaxed);
                    return Some(std::mem::take(waiting));
                }
                (_, true) => return None,
                _ => {}
            }
            self.filled.notified().await;
        }
    }
}

impl Drop for SendQueue {
    fn drop(&mut self) {
        ALL.fetch_sub(lock(&self.waiting).0.len(), Relaxed);
    }
}
