//! The database as a buffer: everything stored, in the order of its storing, for a reader that sends it on.

use super::codec::Decoder;
use super::{History, journal};
use rusqlite::{Connection, Result};
use std::{collections::HashMap, sync::Arc};
use vigia_core::{Sample, alarm::AlarmEvent};

/// A lot is closed once it has this many samples, or this many events.
const LOT: usize = 20_000;
const EVENTS: usize = 2000;

/// The last batch of samples, alarm event and controller's record that a reader has dealt with.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Cursor {
    /// The batch.
    pub batch: i64,
    /// The event.
    pub event: i64,
    /// The record.
    pub record: i64,
}

impl Cursor {
    pub(crate) const END: Self = Self { batch: i64::MAX, event: i64::MAX, record: i64::MAX };

    /// What neither of two readers needs.
    pub(crate) fn least(self, other: &Self) -> Self {
        Self {
            batch: self.batch.min(other.batch),
            event: self.event.min(other.event),
            record: self.record.min(other.record),
        }
    }
}

/// What follows a cursor.
#[derive(Default)]
pub struct Lot {
    /// Samples and records, each with its tag.
    pub samples: Vec<(Arc<str>, Sample)>,
    /// Alarm events.
    pub events: Vec<AlarmEvent>,
    /// Where it ends.
    pub end: Cursor,
    /// How many batches retention had dropped before it.
    pub dropped: i64,
}

fn lot(db: &Connection, after: Cursor) -> Result<Lot> {
    let db = db.unchecked_transaction()?;
    let (mut lot, mut names) =
        (Lot { end: after, ..Lot::default() }, HashMap::<u64, Arc<str>>::new());
    let mut batches = db.prepare("SELECT id, samples FROM batches WHERE id > ? ORDER BY id")?;
    let mut rows = batches.query([after.batch])?;
    while let Some(row) = rows.next()?.filter(|_| lot.samples.len() < LOT) {
        lot.dropped += row.get::<_, i64>(0)? - lot.end.batch - 1;
        lot.end.batch = row.get(0)?;
        let mut decoder = Decoder::new(row.get_ref(1)?.as_blob()?);
        while !decoder.is_done() {
            let id = decoder.unsigned()?;
            let name = match names.get(&id) {
                Some(name) => name.clone(),
                None => names
                    .entry(id)
                    .or_insert(
                        db.prepare_cached("SELECT name FROM tags WHERE id = ?")?
                            .query_row([id as i64], |row| row.get(0))?,
                    )
                    .clone(),
            };
            lot.samples.push((name, decoder.sample()?));
        }
    }
    let mut records = db.prepare("SELECT * FROM records WHERE id > ? ORDER BY id LIMIT ?")?;
    let mut rows = records.query([after.record, LOT as i64])?;
    while let Some(row) = rows.next()? {
        lot.end.record = row.get("id")?;
        lot.samples.push((
            row.get("tag")?,
            Sample::new(
                journal::value(row)?,
                vigia_core::Quality::Good,
                vigia_core::Timestamp::from_millis(row.get("time")?),
            ),
        ));
    }
    let mut events = db.prepare("SELECT * FROM events WHERE id > ? ORDER BY id LIMIT ?")?;
    let mut rows = events.query([after.event, EVENTS as i64])?;
    while let Some(row) = rows.next()? {
        lot.end.event = row.get("id")?;
        lot.events.push(journal::event(row)?);
    }
    Ok(lot)
}

impl History {
    /// The next lot.
    pub fn after(&self, cursor: Cursor) -> std::result::Result<Lot, String> {
        lot(&self.connection, cursor).map_err(|error| self.explain(error))
    }

    /// This database's own random name, and the number of the last batch that it has ever had.
    pub fn identity(&self) -> std::result::Result<(String, i64), String> {
        let sql = "SELECT value, coalesce((SELECT seq FROM sqlite_sequence WHERE name = 'batches'), 0) FROM meta WHERE key = 'id'";
        self.connection
            .query_row(sql, [], |row| row.try_into())
            .map_err(|error| self.explain(error))
    }

    /// About how many bytes follow a cursor.
    pub fn bytes_after(&self, cursor: Cursor) -> std::result::Result<u64, String> {
        let sql = "SELECT (SELECT total(length(samples)) FROM batches WHERE id > ?) + 300 * (SELECT count(*) FROM events WHERE id > ?) + 100 * (SELECT count(*) FROM records WHERE id > ?)";
        self.connection
            .query_row(sql, [cursor.batch, cursor.event, cursor.record], |row| row.get::<_, f64>(0))
            .map(|bytes| bytes as u64)
            .map_err(|error| self.explain(error))
    }
}
