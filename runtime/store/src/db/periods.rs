//! The closed periods of totals. No retention removes them.

use crate::state::{Change, json};
use rusqlite::{Connection, OptionalExtension, Result, Row, params};
use vigia_core::Timestamp;
use vigia_core::total::{Entry, Ledger, Sum};

pub(super) const TABLE: &str = "CREATE TABLE IF NOT EXISTS periods (
    tag TEXT NOT NULL, start INTEGER NOT NULL, end INTEGER NOT NULL, lap INTEGER NOT NULL, value REAL NOT NULL, known INTEGER NOT NULL, unknown INTEGER NOT NULL, simulated INTEGER NOT NULL,
    PRIMARY KEY (tag, start, lap)) WITHOUT ROWID";

/// Stores a period. Storing it twice does no harm.
pub(super) fn add(
    db: &Connection,
    tag: &str,
    Entry { start, end, lap, sum }: &Entry,
) -> Result<usize> {
    let row = params![
        tag,
        start.millis(),
        end.millis(),
        lap,
        sum.value,
        sum.known,
        sum.unknown,
        sum.is_simulated
    ];
    db.prepare_cached("REPLACE INTO periods VALUES (?, ?, ?, ?, ?, ?, ?, ?)")?.execute(row)
}

pub(super) fn rename(db: &Connection, old: &str, new: &str) -> Result<()> {
    db.prepare_cached("UPDATE OR IGNORE periods SET tag = ? WHERE tag = ?")?
        .execute([new, old])
        .map(drop)
}

fn entry(row: &Row) -> Result<Entry> {
    let time = |column| row.get(column).map(Timestamp::from_millis);
    let sum = Sum {
        value: row.get("value")?,
        known: row.get("known")?,
        unknown: row.get("unknown")?,
        is_simulated: row.get("simulated")?,
    };
    Ok(Entry { start: time("start")?, end: time("end")?, lap: row.get("lap")?, sum })
}

pub(super) fn first(db: &Connection, tag: &str) -> Result<Option<Timestamp>> {
    if !db.table_exists(None, "periods")? {
        return Ok(None);
    }
    let start: Option<i64> =
        db.query_row("SELECT min(start) FROM periods WHERE tag = ?", [tag], |row| row.get(0))?;
    Ok(start.map(Timestamp::from_millis).or(ledger(db, tag)?.map(|ledger| ledger.time)))
}

pub(super) fn read(
    db: &Connection,
    tag: &str,
    from: Timestamp,
    to: Timestamp,
) -> Result<(Vec<Entry>, Option<Ledger>)> {
    let db = db.unchecked_transaction()?;
    if !db.table_exists(None, "periods")? {
        return Ok(Default::default());
    }
    let sql = "SELECT * FROM periods WHERE tag = ?1 AND start BETWEEN ?2 AND ?3 AND end <= ?3 ORDER BY start";
    let entries = db
        .prepare(sql)?
        .query_map(params![tag, from.millis(), to.millis()], entry)?
        .collect::<Result<_>>()?;
    Ok((entries, ledger(&db, tag)?))
}

fn ledger(db: &Connection, tag: &str) -> Result<Option<Ledger>> {
    let subject = json::subject(&Change::Total(tag.into(), None));
    let line: Option<String> = db
        .query_row("SELECT line FROM notes WHERE subject = ?", [subject], |row| row.get(0))
        .optional()?;
    Ok(match line.as_deref().and_then(json::read) {
        Some(Change::Total(_, ledger)) => ledger.map(|ledger| *ledger),
        _ => None,
    })
}
