//! What a link tells the engine.

use std::{sync::Arc, time::Duration};
use vigia_core::alarm::{AlarmEvent, AlarmKey};
use vigia_core::{Reason, TagId, Timestamp, Value, command::WriteError};

/// A value on the wire that a device stored at some time.
pub type Record = (TagId, Timestamp, Value);

/// Something on a device that a tag could read.
#[derive(Clone, Debug, PartialEq)]
pub struct FoundPoint {
    /// The attributes that place a tag on it.
    pub attributes: Vec<(&'static str, String)>,
    /// Whether it takes writes.
    pub writable: bool,
    /// What the device says that it is.
    pub description: String,
}

/// What a request has brought, besides readings.
#[derive(Clone, Debug, Default)]
pub struct Findings {
    /// A device's stored records.
    pub records: Vec<Record>,
    /// Its points.
    pub points: Vec<FoundPoint>,
}

/// Whether a device answers.
#[derive(Clone, Debug, Default, PartialEq)]
pub enum Presence {
    /// Nothing has been asked of it.
    #[default]
    Unknown,
    /// It answers.
    Up,
    /// It does not, for this reason. All its tags turn bad, and must be reported afresh afterwards.
    Down(Reason),
}

/// One thing that a link tells the engine. Devices are counted within the link.
#[derive(Clone, Debug, PartialEq)]
pub enum Report {
    /// A tag's value on the wire, at a time.
    Value(TagId, Value, Timestamp),
    /// Many such values that are whole numbers. They take a quarter of the room, and most of a large plant is of these.
    Integers(Box<[(TagId, i32)]>, Timestamp),
    /// A value that its source marks as simulated.
    Simulated(TagId, Value, Timestamp),
    /// A tag cannot be read, for this reason.
    Bad(TagId, Reason),
    /// A tag has no value yet, for this reason, and one may come at any moment.
    Unread(TagId, Reason),
    /// If a tag has never had a value, this is why.
    StillUnread(TagId, Reason),
    /// These tags were just read, whether or not they changed. It ends a reply or a pushed message, of whose values
    /// the plant sees all or none.
    Read(Arc<[TagId]>),
    /// These tags are reported next, and others that are computed with them are yet to be read.
    Partial(Arc<[TagId]>),
    /// All of these tags that can be read have been, so what is computed from them may go on.
    Complete(Arc<[TagId]>),
    /// A device came or went.
    Device(usize, Presence),
    /// A device's connection broke and was made again at once, so it may have restarted.
    Reconnected(usize),
    /// One of the members in the link's shape came or went. The link itself says what that does to tags.
    Member(usize, Presence),
    /// An exchange with a device failed.
    Failure(usize, Reason),
    /// A device's round-trip time changed.
    RoundTrip(usize, Duration),
    /// This many of a device's scans were skipped.
    Missed(usize, u64),
    /// One of the faults in the link's shape began, with a message, or ended.
    Fault(&'static str, Option<String>),
    /// The percentage of its time for which the link was busy.
    Load(u8),
    /// An event of an alarm in another plant.
    Alarm(Box<AlarmEvent>),
    /// These are all of that plant's alarms that are not normal.
    Standing(Vec<AlarmKey>),
    /// A line for the log.
    Note(String),
}

/// One message from a link to the engine.
#[derive(Debug)]
pub enum Event {
    /// What it has found, in order.
    Reports(Vec<Report>),
    /// The answer to a write.
    Written {
        /// The write's id.
        id: u64,
        /// How it ended.
        answer: Result<(), WriteError>,
        /// It is false if another plant has carried the write out, and could not store it.
        is_stored: bool,
    },
    /// The answer to requests that shared an exchange. What they read has been reported.
    Served {
        /// Their ids.
        ids: Vec<u64>,
        /// What they have brought.
        outcome: Result<Findings, WriteError>,
        /// As for a write.
        is_stored: bool,
    },
}
