//! The database as a buffer: everything stored, in the order of its storing, for a reader that sends it on.

use super::codec::Decoder;
use super::{History, journal};
use rusqlite::{Connection, Result};
use std::{collections::HashMap, sync::Arc};
use vigia_core::{Sample, Timestamp, alarm::AlarmEvent};

/// A lot is closed once it has this many samples, unless its reader asks for fewer.
const LOT: usize = 20_000;
/// An event takes about as much room as this many samples.
const EVENT_WEIGHT: usize = 10;
/// The ids of a mended database jump ahead by a multiple of this.
pub(super) const JUMP: i64 = 1 << 32;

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

    /// How many rows are missing between two ids. The jump of a mended database is no loss.
    pub fn skipped(from: i64, to: i64) -> i64 {
        let gap = (to - from - 1).max(0);
        let jumps = (gap + JUMP / 2) / JUMP;
        (gap - jumps * JUMP).max(0)
    }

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

fn lot(db: &Connection, after: Cursor, size: usize) -> Result<Lot> {
    let db = db.unchecked_transaction()?;
    let (mut lot, mut names) =
        (Lot { end: after, ..Lot::default() }, HashMap::<u64, Arc<str>>::new());
    let mut batches = db.prepare("SELECT id, samples FROM batches WHERE id > ? ORDER BY id")?;
    let mut rows = batches.query([after.batch])?;
    while let Some(row) = rows.next()?.filter(|_| lot.samples.len() < size) {
        lot.dropped += Cursor::skipped(lot.end.batch, row.get(0)?);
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
    let mut rows = records.query([after.record, size as i64])?;
    while let Some(row) = rows.next()? {
        lot.end.record = row.get("id")?;
        lot.samples.push((
            row.get("tag")?,
            Sample::new(
                journal::value(row)?,
                vigia_core::Quality::Good,
                Timestamp::from_millis(row.get("time")?),
            ),
        ));
    }
    let mut events = db.prepare("SELECT * FROM events WHERE id > ? ORDER BY id LIMIT ?")?;
    let mut rows = events.query([after.event, size.div_ceil(EVENT_WEIGHT) as i64])?;
    while let Some(row) = rows.next()? {
        lot.end.event = row.get("id")?;
        lot.events.push(journal::event(row)?);
    }
    Ok(lot)
}

impl History {
    /// The next lot.
    pub fn after(&self, cursor: Cursor) -> std::result::Result<Lot, String> {
        self.lot_after(cursor, LOT)
    }

    /// The next lot, of about this many samples. A batch is never parted, so it may have more.
    pub fn lot_after(&self, cursor: Cursor, size: usize) -> std::result::Result<Lot, String> {
        lot(&self.connection, cursor, size.clamp(1, LOT)).map_err(|error| self.explain(error))
    }

    /// The first alarm events that follow an id and are not older than a time, each with its own id.
    pub fn events_after(
        &self,
        id: i64,
        since: Timestamp,
        limit: usize,
    ) -> std::result::Result<Vec<(i64, AlarmEvent)>, String> {
        // The plus sign keeps SQLite from using the index on time, and then sorting.
        let sql = "SELECT * FROM events WHERE id > ? AND +time >= ? ORDER BY id LIMIT ?";
        let read = || {
            self.connection
                .prepare_cached(sql)?
                .query_map([id, since.millis(), limit as i64], |row| {
                    Ok((row.get("id")?, journal::event(row)?))
                })?
                .collect::<Result<_>>()
        };
        read().map_err(|error| self.explain(error))
    }

    /// The latest event of each alarm, among the journal's last `limit` events.
    pub fn latest_events(&self, limit: usize) -> std::result::Result<Vec<AlarmEvent>, String> {
        let clause = "id IN (SELECT max(id) FROM (SELECT id, alarm, tag FROM events ORDER BY id DESC LIMIT ?) GROUP BY alarm, tag)";
        journal::events(&self.connection, clause, [limit as i64])
            .map_err(|error| self.explain(error))
    }

    /// The id of the last alarm event that this database has ever had.
    pub fn last_event(&self) -> std::result::Result<i64, String> {
        let sql = "SELECT coalesce(max(seq), 0) FROM sqlite_sequence WHERE name = 'events'";
        self.connection.query_row(sql, [], |row| row.get(0)).map_err(|error| self.explain(error))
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_jump_of_a_mended_database_is_not_counted_as_dropped() {
        assert_eq!(Cursor::skipped(7, 8), 0);
        assert_eq!(Cursor::skipped(7, 11), 3);
        assert_eq!(Cursor::skipped(7, JUMP + 8), 0);
        assert_eq!(Cursor::skipped(7, 2 * JUMP + 11), 3);
        assert_eq!(Cursor::skipped(7, JUMP + 5), 0, "the mending lost rows that had been sent");
    }
}
