//! A link's way to the outside: time, the network and the trace. Tests put fakes behind it.

use crate::transport::{Endpoint, Io, Stream};
use std::time::{Duration, Instant, SystemTime, UNIX_EPOCH};
use std::{io, sync::Arc};
use vigia_core::{Clock, Now, Reason, Timestamp, time::millis};

/// Tokio's timers tick once a millisecond, which is too coarse for a pause below this.
const SHORT_PAUSE: Duration = Duration::from_millis(5);
/// A longer sleep is made in parts, so that no time overflows.
const LONGEST_SLEEP: Duration = Duration::from_secs(3600);

/// A clock that Tokio's timers can wait for.
pub trait Timer: Clock {
    /// When the monotonic clock has this reading.
    fn instant(&self, mono: Duration) -> tokio::time::Instant;
}

/// The machine's clocks. The monotonic one starts when this is made.
pub struct SystemClock(Instant);

impl Default for SystemClock {
    fn default() -> Self {
        Self(Instant::now())
    }
}

impl Clock for SystemClock {
    fn now(&self) -> Now {
        Now {
            mono: self.mono(),
            wall: Timestamp::from_millis(
                SystemTime::now().duration_since(UNIX_EPOCH).map_or(0, millis),
            ),
        }
    }

    fn mono(&self) -> Duration {
        self.0.elapsed()
    }

    fn sleep(&self, duration: Duration) {
        std::thread::sleep(duration);
    }
}

impl Timer for SystemClock {
    fn instant(&self, mono: Duration) -> tokio::time::Instant {
        (self.0 + mono).into()
    }
}

/// Takes one line for each frame on the wire.
pub type Tracer = Arc<dyn Fn(&str) + Send + Sync>;
/// Opens lines in place of the machine's sockets and serial ports.
pub type Network = Arc<dyn Fn(&Endpoint) -> Result<Box<dyn Io>, Reason> + Send + Sync>;

/// What a driver may use of the outside.
#[derive(Clone)]
pub struct Context {
    /// The clocks.
    pub clock: Arc<dyn Timer>,
    /// Where frames are shown, if anywhere.
    pub tracer: Option<Tracer>,
    /// What stands in for the real lines, if anything.
    pub network: Option<Network>,
    /// No other link runs on this thread, so it may block.
    pub has_thread: bool,
}

impl Context {
    /// Real lines, on this clock and on a shared thread.
    pub fn new(clock: Arc<dyn Timer>) -> Self {
        Self { clock, tracer: None, network: None, has_thread: false }
    }

    /// A runtime for the calling thread, on which drivers can run.
    pub fn runtime() -> io::Result<tokio::runtime::Runtime> {
        // The blocking threads only look up hosts' names.
        tokio::runtime::Builder::new_current_thread().enable_all().max_blocking_threads(4).build()
    }

    /// Opens a line within a timeout. A name or a path is resolved afresh each time. The error names cause and cure.
    pub async fn connect(&self, endpoint: &Endpoint, timeout: Duration) -> Result<Stream, Reason> {
        let io = match &self.network {
            Some(network) => network(endpoint)?,
            None => endpoint.open_async(timeout).await?,
        };
        Ok(Stream::new(io, self.clock.clone()))
    }

    /// Opens a line on which the device speaks only when asked. With a thread of its own, that blocks for each reply,
    /// which costs less and keeps a serial line's timing.
    pub async fn connect_for_polling(
        &self,
        endpoint: &Endpoint,
        timeout: Duration,
    ) -> Result<Stream, Reason> {
        if self.has_thread && self.network.is_none() {
            Ok(Stream::blocking(endpoint.open(timeout)?, self.clock.clone()))
        } else {
            self.connect(endpoint, timeout).await
        }
    }

    /// Waits until the monotonic clock has this reading.
    pub async fn sleep_until(&self, time: Duration) {
        loop {
            let now = self.clock.mono();
            match time.checked_sub(now) {
                None | Some(Duration::ZERO) => return,
                Some(left) if self.has_thread && left < SHORT_PAUSE => self.clock.sleep(left),
                Some(left) => {
                    tokio::time::sleep_until(self.clock.instant(now + left.min(LONGEST_SLEEP)))
                        .await
                }
            }
        }
    }

    /// Shows bytes that were sent (`>`) or received (`<`), with their meaning.
    pub fn trace(&self, direction: char, bytes: &[u8], meaning: impl FnOnce() -> String) {
        if let Some(tracer) = &self.tracer {
            let hex: Vec<String> = bytes.iter().map(|byte| format!("{byte:02X}")).collect();
            tracer(&format!("{direction} {}  {}", hex.join(" "), meaning()));
        }
    }
}
