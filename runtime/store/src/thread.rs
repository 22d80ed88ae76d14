//! The store's thread, and the queue in front of it.

use crate::{Archive, News, Records};
use std::sync::{Arc, Condvar, Mutex, PoisonError, mpsc};
use std::time::Duration;
use vigia_core::{Clock, lock};

#[derive(Default)]
struct Queue {
    /// The records that wait, and whether the plant is stopping.
    inbox: Mutex<(Records, bool)>,
    pressing: Condvar,
}

/// The scan thread's end of the store.
pub struct Store {
    queue: Arc<Queue>,
    ended: mpsc::Receiver<()>,
}

impl Store {
    /// Starts the thread, which passes its news to `tell`.
    pub fn start(
        mut archive: Archive,
        clock: Arc<dyn Clock>,
        tell: impl Fn(News) + Send + 'static,
    ) -> std::io::Result<Self> {
        let (queue, (end, ended)) = (Arc::<Queue>::default(), mpsc::channel());
        let shared = queue.clone();
        std::thread::Builder::new().name("vigia store".into()).spawn(move || {
            // An alarm wakes this thread together with those that carry out its script's write, and they should go first.
            #[cfg(target_os = "linux")]
            let _ = rustix::process::nice(5);
            loop {
                archive.news.drain(..).for_each(&tell);
                let wait = archive.next_due().saturating_sub(clock.mono());
                let woken = shared.pressing.wait_timeout_while(
                    lock(&shared.inbox),
                    wait,
                    |(records, closing)| !records.is_pressing() && !*closing,
                );
                let (records, closing) =
                    std::mem::take(&mut *woken.unwrap_or_else(PoisonError::into_inner).0);
                archive.work(records, clock.now(), closing);
                if closing {
                    break;
                }
                archive.news.drain(..).for_each(&tell);
                archive.tidy(clock.now());
            }
            drop((archive, end));
        })?;
        Ok(Self { queue, ended })
    }

    /// Hands records over without waiting for the disk, and returns how many a full queue gave up.
    pub fn send(&self, records: &mut Records) -> u64 {
        let mut inbox = lock(&self.queue.inbox);
        let lost = inbox.0.absorb(records);
        if inbox.0.is_pressing() {
            self.queue.pressing.notify_one();
        }
        lost
    }

    /// Stores what waits and closes the files. A disk that stalls is not waited for past `patience`.
    pub fn close(self, patience: Duration) {
        self.signal_end();
        let _ = self.ended.recv_timeout(patience);
    }

    fn signal_end(&self) {
        lock(&self.queue.inbox).1 = true;
        self.queue.pressing.notify_one();
    }
}

impl Drop for Store {
    fn drop(&mut self) {
        self.signal_end();
    }
}
