//! A tree of summaries over each tag's chunks, so that a question need not read the samples under its intervals.
//!
//! A row of level 0 stands for about a page of samples, and one of each higher level for 16 of the level below. A row
//! has all of its tag's samples from `since` to `last`. The rows only repeat what the chunks hold, and may be missing.

use super::codec::Garbled;
use super::samples::each_in_chunks;
use crate::{Reducer, summary::Summary};
use rusqlite::{Connection, Result, params};

pub(super) const TABLE: &str = "CREATE TABLE IF NOT EXISTS summaries (
    tag INTEGER NOT NULL, level INTEGER NOT NULL, last INTEGER NOT NULL, since INTEGER NOT NULL, first INTEGER NOT NULL, summary BLOB NOT NULL,
    PRIMARY KEY (tag, level, last)) WITHOUT ROWID";

const TOP: i64 = 4;
const FAN: usize = 16;
/// The least bytes of samples under a row of level 0.
const PAGE: i64 = 3000;
/// One step looks at this many new chunks, so that it never holds up an alarm event for long.
const STEP: i64 = 500;

struct Node {
    since: i64,
    run: Summary,
}

/// The rows of a level that end from `from` on, up to the one that holds `to`.
fn nodes(db: &Connection, tag: i64, level: i64, from: i64, to: i64) -> Result<Vec<Node>> {
    let mut select = db.prepare_cached("SELECT since, summary FROM summaries WHERE tag = ? AND level = ? AND last >= ? ORDER BY last")?;
    let mut rows = select.query([tag, level, from])?;
    let mut nodes = Vec::new();
    while let Some(row) = rows.next()? {
        let since = row.get(0)?;
        if since > to {
            break;
        }
        nodes.push(Node {
            since,
            run: Summary::from_bytes(row.get_ref(1)?.as_blob()?).ok_or(Garbled)?,
        });
    }
    Ok(nodes)
}

/// The first time that a level does not cover.
fn uncovered(db: &Connection, tag: i64, level: i64) -> Result<i64> {
    let mut select =
        db.prepare_cached("SELECT max(last) FROM summaries WHERE tag = ? AND level = ?")?;
    let last: Option<i64> = select.query_row([tag, level], |row| row.get(0))?;
    Ok(last.map_or(i64::MIN, |last| last.saturating_add(1)))
}

fn insert(db: &Connection, tag: i64, level: i64, since: i64, run: &Summary) -> Result<()> {
    let row = params![tag, level, run.end, since, run.start, run.to_bytes()];
    db.prepare_cached("INSERT INTO summaries VALUES (?, ?, ?, ?, ?, ?)")?.execute(row).map(drop)
}

/// Removes the rows from a time on, since a chunk that begins then has come. Mostly there are none.
pub(super) fn forget_from(db: &Connection, tag: i64, time: i64) -> Result<()> {
    db.prepare_cached(
        "DELETE FROM summaries WHERE tag = ? AND level IN (0, 1, 2, 3, 4) AND last >= ?",
    )?
    .execute([tag, time])
    .map(drop)
}

/// Removes the rows that have samples up to a time, since a chunk that ends then has gone.
pub(super) fn forget_until(db: &Connection, tag: i64, time: i64) -> Result<()> {
    let sql = "DELETE FROM summaries WHERE tag = ?1 AND level = ?2 AND first <= ?3
               AND last <= coalesce((SELECT min(last) FROM summaries WHERE tag = ?1 AND level = ?2 AND last >= ?3), ?3)";
    (0..=TOP).try_for_each(|level| db.prepare_cached(sql)?.execute([tag, level, time]).map(drop))
}

/// Takes one step through the chunks that are new, and says whether more wait.
pub(super) fn extend(db: &Connection) -> Result<bool> {
    let done: i64 = db.query_row(
        "SELECT coalesce(max(value), 0) FROM meta WHERE key = 'summarized'",
        [],
        |row| row.get(0),
    )?;
    let sql = "SELECT tag, max(last), max(id), count(*) FROM (SELECT id, tag, last FROM chunks WHERE id > ? ORDER BY id LIMIT ?) GROUP BY tag";
    let tags: Vec<(i64, i64, i64, i64)> = db
        .prepare_cached(sql)?
        .query_map([done, STEP], |row| row.try_into())?
        .collect::<Result<_>>()?;
    for (tag, until, ..) in &tags {
        if summarize_chunks(db, *tag, *until)? {
            (1..=TOP).try_for_each(|level| join(db, *tag, level))?;
        }
    }
    if let Some(latest) = tags.iter().map(|found| found.2).max() {
        db.execute("REPLACE INTO meta VALUES ('summarized', ?)", [latest])?;
    }
    Ok(tags.iter().map(|found| found.3).sum::<i64>() == STEP)
}

/// Adds rows of level 0 for chunks that end by a time, and says whether it has added any.
fn summarize_chunks(db: &Connection, tag: i64, until: i64) -> Result<bool> {
    let start = uncovered(db, tag, 0)?;
    let sql = "SELECT first, last, length(samples) FROM chunks WHERE tag = ? AND last BETWEEN ? AND ? ORDER BY last LIMIT ?";
    let mut chunks: Vec<(i64, i64, i64)> = db
        .prepare_cached(sql)?
        .query_map([tag, start, until, 2 * STEP], |row| row.try_into())?
        .collect::<Result<_>>()?;
    // The last is left out, since the next fold may continue it.
    let Some((_, end, _)) =
        chunks.pop().filter(|_| chunks.iter().map(|chunk| chunk.2).sum::<i64>() >= PAGE)
    else {
        return Ok(false);
    };
    // Each chunk gets the earliest beginning of those after it. After the clock has stepped back, that may lie within it.
    let sql = "SELECT min(first) FROM chunks WHERE tag = ? AND last >= ?";
    let mut next: i64 = db.prepare_cached(sql)?.query_row([tag, end], |row| row.get(0))?;
    for chunk in chunks.iter_mut().rev() {
        let first = std::mem::replace(&mut chunk.0, next);
        next = next.min(first);
    }
    let (mut since, mut bytes) = (start, 0);
    for (next, last, length) in chunks {
        bytes += length;
        if bytes < PAGE || next <= last {
            continue;
        }
        let mut run = None;
        each_in_chunks(db, tag, since..=last, i64::MAX, &mut |sample| {
            run.get_or_insert_with(|| Summary::beginning(sample.time.millis())).add(&sample)
        })?;
        if let Some(run) = run {
            insert(db, tag, 0, since, &run)?;
        }
        (since, bytes) = (last.saturating_add(1), 0);
    }
    Ok(since != start)
}

/// Adds a row to a level for each 16 of the level below that it does not cover.
fn join(db: &Connection, tag: i64, level: i64) -> Result<()> {
    for group in nodes(db, tag, level - 1, uncovered(db, tag, level)?, i64::MAX)?.chunks_exact(FAN)
    {
        let mut run = group[0].run.clone();
        group[1..].iter().for_each(|next| run.append(&next.run));
        insert(db, tag, level, group[0].since, &run)?;
    }
    Ok(())
}

/// The first time that a tag's summaries do not cover, if the database has any.
pub(super) fn end(db: &Connection, tag: i64) -> Result<Option<i64>> {
    if !db.table_exists(None, "summaries")? {
        return Ok(None);
    }
    Ok(Some(uncovered(db, tag, 0)?).filter(|end| *end > i64::MIN))
}

/// Gives a reducer all of a tag's samples up to a time that the summaries cover.
pub(super) fn reduce(db: &Connection, tag: i64, to: i64, reducer: &mut Reducer) -> Result<()> {
    cover(db, tag, TOP, i64::MIN, to, reducer)
}

/// `from` is the beginning of a row of level 0, or of all time.
fn cover(
    db: &Connection,
    tag: i64,
    level: i64,
    mut from: i64,
    to: i64,
    reducer: &mut Reducer,
) -> Result<()> {
    let mut until = to;
    for node in nodes(db, tag, level, from, to)? {
        if node.since >= from && reducer.takes(&node.run) {
            if node.since > from {
                descend(db, tag, level, from, node.since - 1, reducer)?;
            }
            reducer.add_run(&node.run);
            from = node.run.end.saturating_add(1);
        } else if level == 0 {
            until = until.max(node.run.end);
        }
    }
    if from <= to { descend(db, tag, level, from, until, reducer) } else { Ok(()) }
}

fn descend(
    db: &Connection,
    tag: i64,
    level: i64,
    from: i64,
    to: i64,
    reducer: &mut Reducer,
) -> Result<()> {
    match level {
        0 => each_in_chunks(db, tag, from..=to, i64::MAX, &mut |sample| reducer.add(&sample)),
        _ => cover(db, tag, level - 1, from, to, reducer),
    }
}
