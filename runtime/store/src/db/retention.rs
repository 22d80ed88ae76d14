//! Removes old samples and events.

use super::Cursor;
use rusqlite::{Connection, Params, Result};

/// One purge removes at most this much of the oldest past, so a clock that leaps ahead takes no bulk with it.
const STRIDE: i64 = 3_600_000;

/// A tag's newest chunk holds the value that it still has, however old that is.
const NOT_NEWEST: &str =
    "last < (SELECT max(last) FROM chunks AS later WHERE later.tag = chunks.tag)";
const NOT_STANDING: &str = "id NOT IN (SELECT event FROM standing)";

/// Removes the batches that are both folded and sent on. Those that are not sent may take half of the size.
pub(super) fn batches(db: &Connection, sent: Cursor, size: u64) -> Result<()> {
    let folded = super::meta(db, "folded")?;
    let sql = "SELECT coalesce(max(id), 0) FROM (SELECT id, sum(bytes) OVER (ORDER BY id DESC) AS later FROM (SELECT id, length(samples) AS bytes FROM batches)) WHERE later > ?";
    let too_old = if sent.batch < folded {
        db.query_row(sql, [size as i64 / 2], |row| row.get(0))?
    } else {
        0
    };
    db.execute("DELETE FROM batches WHERE id <= ?", [sent.batch.max(too_old).min(folded)]).map(drop)
}

/// Removes the chunks that a condition of ours picks, with their summaries, and counts them.
fn remove_chunks(db: &Connection, condition: &str, values: impl Params) -> Result<usize> {
    let mut delete =
        db.prepare_cached(&format!("DELETE FROM chunks WHERE {condition} RETURNING tag, last"))?;
    let removed: Vec<(i64, i64)> =
        delete.query_map(values, |row| row.try_into())?.collect::<Result<_>>()?;
    removed.iter().try_for_each(|(tag, last)| super::summaries::forget_until(db, *tag, *last))?;
    Ok(removed.len())
}

/// What is not yet sent on is never too old.
pub(super) fn by_age(db: &Connection, before: i64, sent: Cursor) -> Result<()> {
    let mut oldest = db.prepare("SELECT id, (SELECT min(last) FROM chunks WHERE tag = tags.id), (SELECT max(last) FROM chunks WHERE tag = tags.id) FROM tags")?;
    let spans: Vec<(i64, Option<i64>, Option<i64>)> =
        oldest.query_map([], |row| row.try_into())?.collect::<Result<_>>()?;
    for (tag, oldest, newest) in spans {
        if let Some((oldest, newest)) = oldest.zip(newest).filter(|span| span.0 < before) {
            remove_chunks(
                db,
                "tag = ? AND last < ?",
                [tag, before.min(oldest + STRIDE).min(newest)],
            )?;
        }
    }
    db.execute(
        "DELETE FROM records WHERE time < min(?, (SELECT min(time) FROM records) + ?) AND id <= ?",
        [before, STRIDE, sent.record],
    )?;
    let oldest = format!("(SELECT time FROM events WHERE {NOT_STANDING} ORDER BY time LIMIT 1)");
    db.execute(
        &format!(
            "DELETE FROM events WHERE time < min(?, {oldest} + ?) AND {NOT_STANDING} AND id <= ?"
        ),
        [before, STRIDE, sent.event],
    )
    .map(drop)
}

/// Samples give way before events. Freed pages are used again, so the file stops growing.
pub(super) fn by_size(db: &Connection, size: u64) -> Result<()> {
    /// So that one purge never holds up an alarm event for long.
    const MOST_ROUNDS: usize = 100;
    let used = || {
        db.query_row("SELECT (page_count - freelist_count) * page_size FROM pragma_page_count, pragma_freelist_count, pragma_page_size", [], |row| row.get::<_, i64>(0))
    };
    let oldest = |table: &str, condition: &str| {
        db.execute(&format!("DELETE FROM {table} WHERE id IN (SELECT id FROM {table} WHERE {condition} ORDER BY id LIMIT 32)"), [])
    };
    for _ in 0..MOST_ROUNDS {
        if used()? as u64 <= size
            || (remove_chunks(
                db,
                &format!("id IN (SELECT id FROM chunks WHERE {NOT_NEWEST} ORDER BY id LIMIT 32)"),
                [],
            )? == 0
                && oldest("records", "1")? == 0
                && oldest("events", NOT_STANDING)? == 0)
        {
            break;
        }
    }
    Ok(())
}
