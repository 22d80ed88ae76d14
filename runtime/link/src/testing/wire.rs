//! A fake network and a virtual clock.

use crate::transport::{Endpoint, Io};
use crate::{Network, Timer};
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll, Waker, ready};
use std::{cell::RefCell, io, ops::Range, pin::Pin, time::Duration};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::time::{Instant, Sleep};
use vigia_core::{Clock, Now, Reason, Timestamp, lock, time::millis};

/// Tokio's timers tick once a millisecond. Its paused clock runs this many times faster than the link's,
/// so that the pauses of a serial line come out right.
const SPEED: u32 = 1000;

/// A clock that moves only while all tasks wait.
pub struct PausedClock {
    pub(super) runtime: tokio::runtime::Handle,
    pub(super) start: Instant,
}

impl Clock for PausedClock {
    fn now(&self) -> Now {
        let _runtime = self.runtime.enter();
        let mono = self.start.elapsed() / SPEED;
        Now { mono, wall: Timestamp::from_millis(millis(mono)) }
    }

    fn sleep(&self, _: Duration) {
        unreachable!("a link on a shared thread never blocks");
    }
}

impl Timer for PausedClock {
    fn instant(&self, mono: Duration) -> Instant {
        self.start + mono * SPEED
    }
}

/// Pieces of a reply, each with its delay.
pub type Pieces = Vec<(Duration, Vec<u8>)>;
/// The other end of every line. It gets what was sent, and the time.
pub type Peer = dyn FnMut(&[u8], Duration) -> Pieces + Send;

struct Piece {
    at: Duration,
    bytes: Vec<u8>,
    /// The one connection that it is for. Without one, it goes to the newest.
    line: Option<usize>,
}

/// All lines that a link opens.
pub struct Wire {
    peer: Box<Peer>,
    arriving: Vec<Piece>,
    /// What has been sent, and when.
    pub sent: Vec<(Duration, Vec<u8>)>,
    /// Endpoints that cannot be opened, as they print; "*" is all.
    pub refusing: Vec<&'static str>,
    /// An endpoint that can be opened, and then neither takes nor sends anything.
    pub hanging: Option<&'static str>,
    /// Every line opened so far.
    pub opened: Vec<String>,
    /// The lines that are open, by their places in `opened`.
    pub open: Vec<usize>,
    /// The line breaks as soon as the peer has got the next bytes.
    pub breaks_after_send: bool,
    /// The line breaks once a piece of a reply has been read.
    pub closes_after_reply: bool,
    /// Lines opened before this count are broken.
    broken_below: usize,
    readers: Vec<Waker>,
}

impl Wire {
    pub(super) fn new(peer: Box<Peer>) -> Self {
        Self {
            peer,
            arriving: Vec::new(),
            sent: Vec::new(),
            refusing: Vec::new(),
            hanging: None,
            opened: Vec::new(),
            open: Vec::new(),
            breaks_after_send: false,
            closes_after_reply: false,
            broken_below: 0,
            readers: Vec::new(),
        }
    }

    /// Breaks every line that is open, with all that is on its way.
    pub fn break_lines(&mut self) {
        self.broken_below = self.opened.len();
        self.arriving.clear();
        self.readers.drain(..).for_each(Waker::wake);
    }

    /// Has bytes arrive unasked.
    pub fn deliver(&mut self, at: Duration, bytes: Vec<u8>) {
        self.add(Piece { at, bytes, line: None });
    }

    /// Has bytes arrive unasked on each line that is open now.
    pub fn broadcast(&mut self, at: Duration, bytes: &[u8]) {
        for line in self.open.clone() {
            if !self.hangs(line) {
                self.add(Piece { at, bytes: bytes.into(), line: Some(line) });
            }
        }
    }

    fn open_line(&mut self, endpoint: &str) -> Result<usize, Reason> {
        if self.refusing.iter().any(|name| ["*", endpoint].contains(name)) {
            return Err(crate::reasons::connection_refused(endpoint));
        }
        self.open.push(self.opened.len());
        self.opened.push(endpoint.into());
        Ok(self.opened.len() - 1)
    }

    fn hangs(&self, line: usize) -> bool {
        self.hanging == Some(&self.opened[line])
    }

    fn add(&mut self, piece: Piece) {
        if !piece.bytes.is_empty() {
            self.arriving
                .insert(self.arriving.partition_point(|other| other.at <= piece.at), piece);
            self.readers.drain(..).for_each(Waker::wake);
        }
    }
}

thread_local! {
    /// The wire of this thread's latest rig.
    static LATEST: RefCell<Option<Arc<Mutex<Wire>>>> = const { RefCell::new(None) };
}

/// A line for code that blocks and has no [`Context`](crate::Context). No virtual time passes while it waits.
pub struct BlockingLine {
    wire: Arc<Mutex<Wire>>,
    number: usize,
}

impl BlockingLine {
    /// Opens one on the wire of this thread's rig.
    pub fn open(endpoint: &str) -> Result<Self, String> {
        let wire = LATEST.with_borrow(Clone::clone).ok_or("this thread has no rig")?;
        let number = lock(&wire).open_line(endpoint)?;
        Ok(Self { wire, number })
    }

    /// Sends a request, and gives its reply, unless the line breaks or the peer is silent.
    pub fn exchange(&mut self, request: &[u8]) -> Option<Vec<u8>> {
        let mut wire = lock(&self.wire);
        if self.number < wire.broken_below {
            return None;
        }
        wire.sent.push((Duration::ZERO, request.into()));
        let reply = (wire.peer)(request, Duration::ZERO).pop();
        if std::mem::take(&mut wire.breaks_after_send) {
            wire.break_lines();
            return None;
        }
        reply.map(|(_, bytes)| bytes)
    }
}

impl Drop for BlockingLine {
    fn drop(&mut self) {
        lock(&self.wire).open.retain(|line| *line != self.number);
    }
}

struct FakeLine {
    wire: Arc<Mutex<Wire>>,
    clock: Arc<PausedClock>,
    number: usize,
    /// What is on its way to a serial port reaches whoever opens that next.
    is_serial: bool,
    arrival: Pin<Box<Sleep>>,
    /// From the first piece of the last reply to its last. A network connection puts no other bytes in between.
    replying: Range<Duration>,
}

pub(super) fn network(wire: Arc<Mutex<Wire>>, clock: Arc<PausedClock>) -> Network {
    LATEST.set(Some(wire.clone()));
    Arc::new(move |endpoint: &Endpoint| {
        let number = lock(&wire).open_line(&endpoint.to_string())?;
        Ok(Box::new(FakeLine {
            wire: wire.clone(),
            clock: clock.clone(),
            number,
            is_serial: endpoint.is_serial(),
            replying: Range::default(),
            arrival: Box::pin(tokio::time::sleep(Duration::ZERO)),
        }))
    })
}

impl Io for FakeLine {}

impl AsyncRead for FakeLine {
    fn poll_read(
        self: Pin<&mut Self>,
        context: &mut Context,
        buffer: &mut ReadBuf,
    ) -> Poll<io::Result<()>> {
        let Self { wire, clock, number, arrival, .. } = self.get_mut();
        let mut wire = lock(wire);
        if *number < wire.broken_below {
            return Poll::Ready(Err(io::ErrorKind::BrokenPipe.into()));
        }
        wire.readers.retain(|reader| !reader.will_wake(context.waker()));
        wire.readers.push(context.waker().clone());
        let newest = wire.open.last().copied();
        let is_mine = |piece: &Piece| piece.line.or(newest) == Some(*number);
        let Some(index) = wire.arriving.iter().position(is_mine) else { return Poll::Pending };
        let piece = &mut wire.arriving[index];
        if piece.at > clock.mono() {
            arrival.as_mut().reset(clock.instant(piece.at));
            ready!(arrival.as_mut().poll(context));
        }
        let count = piece.bytes.len().min(buffer.remaining());
        buffer.put_slice(piece.bytes.drain(..count).as_slice());
        if piece.bytes.is_empty() {
            wire.arriving.remove(index);
            if wire.closes_after_reply {
                wire.break_lines();
            }
        }
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for FakeLine {
    fn poll_write(self: Pin<&mut Self>, _: &mut Context, bytes: &[u8]) -> Poll<io::Result<usize>> {
        let Self { wire, clock, number, is_serial, replying, .. } = self.get_mut();
        let mut wire = lock(wire);
        if *number < wire.broken_below {
            return Poll::Ready(Err(io::ErrorKind::BrokenPipe.into()));
        }
        if wire.hangs(*number) {
            return Poll::Ready(Ok(bytes.len()));
        }
        let now = clock.mono();
        wire.sent.push((now, bytes.into()));
        let line = (!*is_serial).then_some(*number);
        let mut times = Vec::new();
        for (delay, bytes) in (wire.peer)(bytes, now) {
            let at = now + delay;
            let at = if line.is_some() && replying.contains(&at) { replying.end } else { at };
            times.push(at);
            wire.add(Piece { at, bytes, line });
        }
        if let [first, .., last] = times[..] {
            *replying = first..last;
        }
        if std::mem::take(&mut wire.breaks_after_send) {
            wire.break_lines();
        }
        Poll::Ready(Ok(bytes.len()))
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(self: Pin<&mut Self>, _: &mut Context) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }
}

impl Drop for FakeLine {
    fn drop(&mut self) {
        let mut wire = lock(&self.wire);
        wire.open.retain(|line| *line != self.number);
        wire.arriving.retain(|piece| piece.line != Some(self.number));
    }
}
