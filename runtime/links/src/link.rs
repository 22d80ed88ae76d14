//! What the engine asks of a link, and what a link tells the engine.

use crate::Plan;
use crate::transport::{Endpoint, Port};
use std::time::{Duration, Instant, SystemTime, UNIX_EPOCH};
use std::{any::Any, sync::Arc};
use vigia_core::alarm::{AlarmCommand, AlarmEvent, AlarmKey};
use vigia_core::{Clock, Now, TagId, Text, Timestamp, Value, command::WriteError, time::millis};
use vigia_descriptor::{LinkShape, Node, Point, TagSlot};

/// A link's settings and tags, as read from the descriptor.
pub trait LinkConfig: Any + Send + Sync {
    /// What the rest of the plant must know about it.
    fn shape(&self) -> LinkShape;
    /// Reads the attributes that place a tag on it. Tags come in rising order of id.
    fn read_tag(&mut self, node: &Node, slot: TagSlot) -> Option<Point>;
    /// Where a tag is, for people.
    fn address(&self, tag: TagId) -> String;
    /// Whether a reload has left its own settings as they were, so that it may stay connected. Its tags do not count.
    /// A type whose settings cannot be compared goes by their description.
    fn has_settings_of(&self, other: &dyn LinkConfig) -> bool {
        self.shape().summary == other.shape().summary
    }
    /// The step between the values that a real-valued tag's device can hold, if it is known.
    fn resolution(&self, _tag: TagId) -> Option<f64> {
        None
    }
    /// What it will do to its bus, if it is one that can be planned.
    fn plan(&self) -> Option<Plan> {
        None
    }
    /// Makes the running link. It connects in [`Link::step`], not here.
    fn open(self: Arc<Self>, context: Context) -> Box<dyn Link>;
}

/// Another link's settings, if it is of this type.
pub(crate) fn as_type<T: LinkConfig>(other: &dyn LinkConfig) -> Option<&T> {
    (other as &dyn Any).downcast_ref()
}

/// A running link. It has a thread of its own, and may block for about one timeout at a time.
pub trait Link: Send {
    /// Does the next piece of work, and returns the monotonic time at which it has more.
    fn step(&mut self, out: &mut Outbox) -> Duration;
    /// Sends a value at most once, and not after the monotonic `deadline`. The value fits the tag's type.
    fn write(
        &mut self,
        tag: TagId,
        value: &Value,
        deadline: Duration,
        out: &mut Outbox,
    ) -> Result<(), WriteError>;
    /// Stops or resumes the reading of a tag. On resuming, its value is reported even if it is unchanged.
    fn set_scanned(&mut self, tag: TagId, scanned: bool, out: &mut Outbox);
    /// Makes one exchange towards a fresh reading of `tags`, and removes those that it has read.
    /// A link whose device sends its values unasked has nothing to do.
    fn fetch(&mut self, tags: &mut Vec<TagId>, _out: &mut Outbox) -> Result<(), String> {
        tags.clear();
        Ok(())
    }
    /// Makes one exchange for a device's stored records, from number `next` on, and moves that on.
    /// It gives `None` past the last.
    fn records(
        &mut self,
        _device: usize,
        _next: &mut u32,
        _out: &mut Outbox,
    ) -> Result<Option<Vec<Record>>, String> {
        Err("this link keeps no records".into())
    }
    /// Passes on a command for an alarm that this link reports.
    fn command_alarm(
        &mut self,
        _alarm: &AlarmKey,
        _command: &AlarmCommand,
        _out: &mut Outbox,
    ) -> Result<(), WriteError> {
        Err(WriteError::Failed("this link has no alarms".into()))
    }
    /// After a reload that left the link's own settings as they were, takes its new tags without closing its
    /// line, and reports them all afresh. A link that returns false is closed and opened again.
    fn adopt(&mut self, _config: Arc<dyn Any + Send + Sync>, _out: &mut Outbox) -> bool {
        false
    }
}

/// A value on the wire that a device stored at some time.
pub type Record = (TagId, Timestamp, Value);

/// Whether a device answers.
#[derive(Clone, Debug, Default, PartialEq)]
pub enum Presence {
    /// Nothing has been asked of it.
    #[default]
    Unknown,
    /// It answers.
    Up,
    /// It does not, for this reason. All its tags turn bad, and must be reported afresh afterwards.
    Down(Text),
}

/// One thing that a link tells the engine. Devices are counted within the link.
#[derive(Clone, Debug, PartialEq)]
pub enum Report {
    /// A tag's value on the wire, at a time.
    Value(TagId, Value, Timestamp),
    /// The same, for a value that its source marks as simulated.
    Simulated(TagId, Value, Timestamp),
    /// A tag cannot be read, for this reason.
    Bad(TagId, Text),
    /// A tag has no value yet, for this reason, and one may come at any moment.
    Unread(TagId, Text),
    /// These tags were just read, whether or not they changed.
    Read(Arc<[TagId]>),
    /// A device came or went.
    Device(usize, Presence),
    /// A device's connection broke and was made again at once, so it may have restarted.
    Reconnected(usize),
    /// One of the members in the link's shape came or went. The link itself says what that does to tags.
    Member(usize, Presence),
    /// An exchange with a device failed.
    Failure(usize, Text),
    /// A device's round-trip time changed.
    RoundTrip(usize, Duration),
    /// This many of a device's scans were skipped.
    Missed(usize, u64),
    /// One of the faults in the link's shape began, with a message, or ended.
    Fault(&'static str, Option<Text>),
    /// The percentage of its time for which the link was busy.
    Load(u8),
    /// An event of an alarm in another plant.
    Alarm(Box<AlarmEvent>),
    /// These are all of that plant's alarms that are not normal.
    Standing(Vec<AlarmKey>),
    /// A line for the log.
    Note(Text),
}

/// Collects reports, so that the scan thread is woken once for many.
pub struct Outbox {
    /// Set by a link when another plant has carried out its command, and says that this is not stored.
    pub is_not_stored: bool,
    reports: Vec<Report>,
    send: Box<dyn FnMut(Vec<Report>) + Send>,
}

impl Outbox {
    /// The longest that a link should block while it holds reports.
    pub const PATIENCE: Duration = Duration::from_millis(1);

    /// An outbox that hands each batch to `send`.
    pub fn new(send: impl FnMut(Vec<Report>) + Send + 'static) -> Self {
        Self { is_not_stored: false, reports: Vec::new(), send: Box::new(send) }
    }

    /// Adds a report.
    #[inline]
    pub fn push(&mut self, report: Report) {
        self.reports.push(report);
    }

    /// How many reports wait.
    pub fn held(&self) -> usize {
        self.reports.len()
    }

    /// Sends what waits. A link calls this before it blocks.
    pub fn flush(&mut self) {
        if !self.reports.is_empty() {
            let next = Vec::with_capacity(self.reports.len());
            (self.send)(std::mem::replace(&mut self.reports, next));
        }
    }
}

/// Takes one line for each frame on the wire.
pub type Tracer = Arc<dyn Fn(&str) + Send + Sync>;
type Connect = dyn Fn(&Endpoint, Duration) -> Result<Box<dyn Port>, String> + Send + Sync;

/// A link's way to the outside. Tests put fakes behind it.
#[derive(Clone)]
pub struct Context {
    /// The clocks.
    pub clock: Arc<dyn Clock>,
    /// Opens a port within a timeout.
    pub connect: Arc<Connect>,
    /// Where frames are shown, if anywhere.
    pub tracer: Option<Tracer>,
}

impl Context {
    /// Real ports, on this clock.
    pub fn new(clock: Arc<dyn Clock>) -> Self {
        Self { clock, connect: Arc::new(Endpoint::open), tracer: None }
    }

    /// Shows bytes that were sent (`>`) or received (`<`), with their meaning.
    pub(crate) fn trace(&self, direction: char, bytes: &[u8], meaning: impl FnOnce() -> String) {
        if let Some(tracer) = &self.tracer {
            let hex: Vec<String> = bytes.iter().map(|byte| format!("{byte:02X}")).collect();
            tracer(&format!("{direction} {}  {}", hex.join(" "), meaning()));
        }
    }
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

/// Smooths a round-trip time, and reports only real changes, so that an idle plant stays idle.
#[derive(Default)]
pub(crate) struct RoundTrip {
    mean: Duration,
    reported: Option<Duration>,
}

impl RoundTrip {
    /// Has the next time reported, whatever it is.
    pub fn forget(&mut self) {
        self.reported = None;
    }

    pub fn add(&mut self, device: usize, time: Duration, out: &mut Outbox) {
        self.mean = if self.reported.is_some() { (self.mean * 7 + time) / 8 } else { time };
        if self
            .reported
            .is_none_or(|old| old.abs_diff(self.mean) > (old / 5).max(Duration::from_millis(1)))
        {
            self.reported = Some(self.mean);
            out.push(Report::RoundTrip(device, self.mean));
        }
    }
}
