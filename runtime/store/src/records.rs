//! What the scan thread hands over.

use std::{collections::HashMap, fmt, sync::Arc};
use vigia_core::alarm::Backlog;
use vigia_core::{Sample, Timestamp, diagnostic::one_line, tag::Details, time::local};

/// The most log lines that wait for the disk. Past it, new ones are counted and lost.
pub(crate) const MAX_LINES: usize = 100_000;
/// The most samples that wait for the disk. Past it, history gets a gap.
pub(crate) const MAX_SAMPLES: usize = 1_000_000;
/// The longest text of a log line, in bytes.
const MAX_LINE: usize = 8192;

/// One of the daily text logs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Book {
    /// What the plant did.
    Plant,
    /// Every alarm event. It is never purged.
    Alarms,
    /// Every command.
    Audit,
    /// The plant as loaded. Its texts have many lines, and each gets a line of the log.
    Config,
}

/// How much a log line matters.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Level {
    /// Normal running.
    Info,
    /// Something is wrong.
    Warning,
}

/// One line of a log.
#[derive(Clone, Debug, PartialEq)]
pub struct LogLine {
    /// When it happened.
    pub time: Timestamp,
    /// How much it matters.
    pub level: Level,
    /// What happened. Printing escapes whatever could end the line.
    pub text: String,
}

impl fmt::Display for LogLine {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let level = if self.level == Level::Info { "INFO" } else { "WARN" };
        let (text, cut) = self.text.split_at(self.text.floor_char_boundary(MAX_LINE));
        write!(
            f,
            "{} {level} {}",
            local(self.time).format("%Y-%m-%dT%H:%M:%S%.3f%:z"),
            one_line(text)
        )?;
        if cut.is_empty() { Ok(()) } else { write!(f, " ... ({} more bytes)", cut.len()) }
    }
}

/// A controller's stored records, on their way into history.
pub struct Import {
    /// Each one's tag, time and value.
    pub records: Vec<(Arc<str>, Timestamp, vigia_core::Value)>,
    /// Takes the number that were new, once they are on disk.
    pub done: std::sync::mpsc::SyncSender<Result<usize, String>>,
}

/// Records that belong together: they reach the disk in one transaction.
#[derive(Default)]
pub struct Records {
    /// Lines for the text logs.
    pub lines: Vec<(Book, LogLine)>,
    /// Alarm events.
    pub events: Backlog,
    /// The number of the latest alarm event or awaited answer, counted from the start.
    pub sequence: u64,
    /// Changes of tags that have history.
    pub samples: Vec<(Arc<str>, Arc<Details>, Sample)>,
    /// Changes of the state, but for those that the alarm events make.
    pub changes: crate::Changes,
    /// A command's answer waits for these, so they should not wait for the next batch.
    pub is_awaited: bool,
    /// That command is a person's, so its line in the audit log must be on disk too.
    pub is_audited: bool,
    /// Tags whose history goes on under another name, in order.
    pub renames: Vec<crate::Rename>,
    /// Tags whose history stops here.
    pub ended: Vec<Arc<str>>,
    /// Controllers' records. A link has one pull at a time, which bounds them.
    pub imports: Vec<Import>,
    /// How far servers have sent history on, by their names.
    pub forwarded: HashMap<Arc<str>, crate::Cursor>,
    pub(crate) lost_lines: u64,
    /// The time of the first sample that was given up, and the latest sample of each tag since.
    pub(crate) lost_since: Option<Timestamp>,
    pub(crate) latest: HashMap<Arc<str>, (Arc<Details>, Sample)>,
}

impl Records {
    /// Whether something here should reach the disk at once.
    pub(crate) fn is_pressing(&self) -> bool {
        /// Samples are encoded in lots of this many, which bounds their memory.
        const LOT: usize = 5000;
        self.is_awaited
            || !self.renames.is_empty()
            || !self.imports.is_empty()
            || !self.lines.is_empty()
            || !self.events.events().is_empty()
            || self.samples.len() >= LOT
    }

    /// Whether there is nothing to store.
    pub fn is_empty(&self) -> bool {
        !self.is_pressing()
            && self.samples.is_empty()
            && self.changes.is_empty()
            && self.ended.is_empty()
            && self.forwarded.is_empty()
    }

    /// Moves later records in, and returns how many had to be given up.
    pub(crate) fn absorb(&mut self, later: &mut Self) -> u64 {
        let room = MAX_LINES.saturating_sub(self.lines.len());
        let lost_lines = later.lines.len().saturating_sub(room) as u64;
        self.lines.extend(later.lines.drain(..).take(room));
        self.lost_lines += lost_lines;
        let lost_events = later
            .events
            .take()
            .into_iter()
            .map(|event| u64::from(self.events.push(event)))
            .sum::<u64>();
        let mut lost_samples = 0;
        if self.samples.len() < MAX_SAMPLES {
            self.samples.append(&mut later.samples);
        }
        for (name, details, sample) in later.samples.drain(..) {
            self.lost_since.get_or_insert(sample.time);
            lost_samples += u64::from(self.latest.insert(name, (details, sample)).is_some());
        }
        later.changes.take().for_each(|change| self.changes.add(change));
        self.renames.append(&mut later.renames);
        self.forwarded.extend(later.forwarded.drain());
        self.imports.append(&mut later.imports);
        self.ended.append(&mut later.ended);
        self.sequence = self.sequence.max(later.sequence);
        self.is_awaited |= std::mem::take(&mut later.is_awaited);
        self.is_audited |= std::mem::take(&mut later.is_audited);
        lost_lines + lost_events + lost_samples
    }
}
