//! `NAME.outbox.json`: its versions, and how often it is written.

use super::{Found, Mark, Queue, read_stored};
use serde::{Deserialize, Serialize};
use serde_json::Value as Json;
use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};
use std::time::Duration;

const VERSION: u64 = 2;
/// The file is written no faster than this on average. The journal has what a kill loses in between.
const BYTES_A_SECOND: f64 = 32_768.0;

/// What survives a restart.
#[derive(Serialize, Deserialize)]
pub struct Kept {
    version: u64,
    /// The events that wait.
    #[serde(flatten)]
    pub queue: Queue,
    /// By address, what a mail server put off for one recipient while it took it for the others.
    #[serde(default)]
    pub deferred: BTreeMap<String, Queue>,
    /// The occurrences that have been escalated.
    pub escalated: BTreeSet<String>,
    /// Why the last message did not leave.
    pub failure: Option<String>,
    #[serde(default)]
    pub(super) mark: Mark,
    pub(super) leave: Option<Leave>,
    /// The disk would not give the file, so that must not be written over.
    #[serde(skip)]
    pub(super) has_unread_file: bool,
}

/// How an outbox was closed. One that was killed has none.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Leave {
    pub time: i64,
    pub is_removal: bool,
}

/// What version 1 has in place of the mark.
#[derive(Deserialize)]
struct Version1 {
    seen: i64,
    latest: Vec<String>,
}

impl Kept {
    pub(super) fn new(mark: Mark) -> Self {
        Self {
            version: VERSION,
            queue: Queue::default(),
            deferred: BTreeMap::new(),
            escalated: BTreeSet::new(),
            failure: None,
            mark,
            leave: None,
            has_unread_file: false,
        }
    }

    /// How many events someone has yet to get, or to get a count of.
    pub fn waiting(&self) -> u64 {
        let deferred = self.deferred.values().map(Queue::owed).max();
        self.queue.owed().saturating_add(deferred.unwrap_or_default())
    }

    /// Takes in what waited in a file that could be read only after this had begun.
    pub(super) fn absorb(&mut self, earlier: Self, limit: usize) {
        self.queue.absorb(earlier.queue, limit);
        for (address, queue) in earlier.deferred {
            self.deferred.entry(address).or_default().absorb(queue, limit);
        }
        self.escalated.extend(earlier.escalated);
    }

    fn from_json(json: &Json) -> serde_json::Result<Self> {
        let mut kept = Self::deserialize(json)?;
        kept.mark = if kept.version == VERSION {
            Mark::deserialize(&json["mark"])?
        } else {
            let old = Version1::deserialize(json)?;
            Mark::from_version_1(old.seen, &old.latest)
        };
        kept.version = VERSION;
        Ok(kept)
    }
}

pub struct OutboxFile {
    path: PathBuf,
    /// When it should be written, if anything has changed.
    due: Option<Duration>,
    /// Until when the last write is paid for.
    resting_until: Duration,
    is_failing: bool,
}

impl OutboxFile {
    pub fn new(folder: &Path, name: &str) -> Self {
        Self {
            path: folder.join(format!("{name}.outbox.json")),
            due: None,
            resting_until: Duration::ZERO,
            is_failing: false,
        }
    }

    /// Reads it. The error is for a file from a newer release, which must be left as it is.
    pub fn read(&self) -> Result<Found<Kept>, String> {
        read_stored(&self.path, VERSION, Kept::from_json)
    }

    /// Keeps a copy of a damaged file. The file itself stays until it is replaced, so that a kill hides nothing.
    pub fn set_aside(&self) {
        let _ = std::fs::copy(&self.path, self.path.with_added_extension("damaged"));
    }

    pub fn save_by(&mut self, time: Duration) {
        self.due = Some(self.due.map_or(time, |due| due.min(time)));
    }

    pub fn is_due(&self, now: Duration) -> bool {
        self.due.is_some_and(|due| now >= due.max(self.resting_until))
    }

    /// Writes it, or else stays due. The first of a run of failures gives a warning.
    pub fn write(&mut self, kept: &Kept, now: Duration) -> Option<String> {
        let written = serde_json::to_vec(kept).map_err(std::io::Error::from).and_then(|bytes| {
            self.resting_until = now + Duration::from_secs_f64(bytes.len() as f64 / BYTES_A_SECOND);
            vigia_store::replace_privately(&self.path, &bytes)
        });
        self.due = written.is_err().then_some(now);
        let was_failing = std::mem::replace(&mut self.is_failing, written.is_err());
        let error = written.err().filter(|_| !was_failing)?;
        Some(format!(
            "cannot write {}: {error}; free some space or check the disk, while its events wait in memory",
            self.path.display()
        ))
    }
}
