//! Samples in their two tables: appended in batches, then folded into chunks.

use super::codec::{Decoder, Encoder};
use super::summaries;
use crate::recorder::Chosen;
use rusqlite::{Connection, OptionalExtension, Result, params};
use std::collections::{BTreeMap, HashMap};
use std::{
    ops::{Range, RangeInclusive},
    sync::Arc,
};
use vigia_core::Sample;

/// A chunk is closed at this size, so that it fits one page.
const FULL_CHUNK: usize = 3900;
/// A chunk under this size is continued by the next fold, so that a slow tag does not pay for a row a sample.
const SMALL_CHUNK: i64 = 400;

/// A fold holds a chunk in memory for each tag, so it goes through the batches once for each so many tags.
const TAGS_A_PASS: i64 = 20_000;
const MAX_PASSES: i64 = 10;

/// Appends a batch, and returns its size. Tags that are not in `ids` are opened, and added to `new_ids`.
pub(super) fn append(
    db: &Connection,
    samples: &Chosen,
    ids: &HashMap<Arc<str>, i64>,
    new_ids: &mut HashMap<Arc<str>, i64>,
) -> Result<usize> {
    let mut batch = Encoder::default();
    for (name, sample) in samples {
        let id = match ids.get(name).or(new_ids.get(name)) {
            Some(id) => *id,
            None => {
                let mut open = db.prepare_cached("INSERT INTO tags (name, open) VALUES (?, 1) ON CONFLICT DO UPDATE SET open = 1 RETURNING id")?;
                *new_ids.entry(name.clone()).or_insert(open.query_row([&**name], |row| row.get(0))?)
            }
        };
        batch.unsigned(id as u64);
        batch.sample(sample);
    }
    if !samples.is_empty() {
        db.prepare_cached("INSERT INTO batches (samples) VALUES (?)")?.execute([&batch.bytes])?;
    }
    Ok(batch.bytes.len())
}

/// Calls `each` with the tag id and sample of everything not yet folded, and returns the last batch's id.
pub(super) fn unfolded(
    db: &Connection,
    mut each: impl FnMut(i64, Sample) -> Result<()>,
) -> Result<i64> {
    let mut last = super::meta(db, "folded")?;
    let mut batches =
        db.prepare_cached("SELECT id, samples FROM batches WHERE id > ? ORDER BY id")?;
    let mut rows = batches.query([last])?;
    while let Some(row) = rows.next()? {
        last = row.get(0)?;
        let mut decoder = Decoder::new(row.get_ref(1)?.as_blob()?);
        while !decoder.is_done() {
            each(decoder.unsigned()? as i64, decoder.sample()?)?;
        }
    }
    Ok(last)
}

/// Gives, in order of time, the samples of a tag's chunks that end within a stretch and begin by a time.
pub(super) fn each_in_chunks(
    db: &Connection,
    tag: i64,
    ends: RangeInclusive<i64>,
    begun_by: i64,
    give: &mut impl FnMut(Sample),
) -> Result<()> {
    let sql = "SELECT id, first, last FROM chunks WHERE tag = ? AND last BETWEEN ? AND ? AND first <= ? ORDER BY first, id";
    let chunks: Vec<(i64, i64, i64)> = db
        .prepare_cached(sql)?
        .query_map([tag, *ends.start(), *ends.end(), begun_by], |row| row.try_into())?
        .collect::<Result<_>>()?;
    // Chunks overlap only where the clock stepped back. Those are gathered and sorted.
    let (mut overlapping, mut reach) = (Vec::new(), i64::MIN);
    let mut fetch = db.prepare_cached("SELECT samples FROM chunks WHERE id = ?")?;
    for (index, (id, _, last)) in chunks.iter().enumerate() {
        reach = reach.max(*last);
        let ends_group = chunks.get(index + 1).is_none_or(|next| next.1 >= reach);
        let alone = ends_group && overlapping.is_empty();
        fetch.query_row([id], |row| {
            let mut decoder = Decoder::new(row.get_ref(0)?.as_blob()?);
            while !decoder.is_done() {
                if alone { give(decoder.sample()?) } else { overlapping.push(decoder.sample()?) }
            }
            Ok(())
        })?;
        if ends_group {
            overlapping.sort_by_key(|sample| sample.time);
            overlapping.drain(..).for_each(&mut *give);
        }
    }
    Ok(())
}

#[derive(Default)]
struct Chunk {
    first: i64,
    samples: Encoder,
}

impl Chunk {
    /// The tag's newest chunk, taken out of the table if it is small; otherwise an empty one.
    fn resume(db: &Connection, tag: i64) -> Result<Self> {
        let sql = "DELETE FROM chunks WHERE id = (SELECT id FROM chunks WHERE tag = ? ORDER BY last DESC, id DESC LIMIT 1) AND length(samples) < ?
                   RETURNING first, last, samples";
        let chunk = |row: &rusqlite::Row| {
            Ok(Self {
                first: row.get(0)?,
                samples: Encoder { time: row.get(1)?, bytes: row.get(2)? },
            })
        };
        Ok(db
            .prepare_cached(sql)?
            .query_row([tag, SMALL_CHUNK], chunk)
            .optional()?
            .unwrap_or_default())
    }

    fn store(self, db: &Connection, tag: i64) -> Result<()> {
        summaries::forget_from(db, tag, self.first)?;
        let row = params![tag, self.first, self.samples.time, self.samples.bytes];
        db.prepare_cached("INSERT INTO chunks (tag, first, last, samples) VALUES (?, ?, ?, ?)")?
            .execute(row)
            .map(drop)
    }
}

pub(super) fn fold(db: &Connection, span: i64) -> Result<()> {
    let last_tag: i64 =
        db.query_row("SELECT coalesce(max(id), 0) FROM tags", [], |row| row.get(0))?;
    // The last pass takes all further ids, so no sample is passed over.
    let mut first = 0;
    while first + TAGS_A_PASS <= last_tag && first < MAX_PASSES * TAGS_A_PASS {
        fold_tags(db, first..first + TAGS_A_PASS, span)?;
        first += TAGS_A_PASS;
    }
    let last = fold_tags(db, first..i64::MAX, span)?;
    db.execute("UPDATE meta SET value = ? WHERE key = 'folded'", [last]).map(drop)
}

/// Folds the samples of the tags with these ids, and returns the last batch's id.
fn fold_tags(db: &Connection, tags: Range<i64>, span: i64) -> Result<i64> {
    use std::collections::btree_map::Entry;
    let mut open: BTreeMap<i64, Chunk> = BTreeMap::new();
    let last = unfolded(db, |tag, sample| {
        if !tags.contains(&tag) {
            return Ok(());
        }
        let chunk = match open.entry(tag) {
            Entry::Occupied(known) => known.into_mut(),
            Entry::Vacant(new) => new.insert(Chunk::resume(db, tag)?),
        };
        // After the clock steps back, a new chunk overlaps the old ones, and overwrites nothing.
        let fits =
            (chunk.samples.time..=chunk.first.saturating_add(span)).contains(&sample.time.millis());
        if chunk.samples.bytes.len() >= FULL_CHUNK || (!chunk.samples.bytes.is_empty() && !fits) {
            std::mem::take(chunk).store(db, tag)?;
        }
        if chunk.samples.bytes.is_empty() {
            chunk.first = sample.time.millis();
        }
        chunk.samples.sample(&sample);
        Ok(())
    })?;
    open.into_iter().try_for_each(|(tag, chunk)| chunk.store(db, tag))?;
    Ok(last)
}

/// A tag that has a new name.
#[derive(Clone, Debug, PartialEq)]
pub struct Rename {
    /// What it was called.
    pub old: Arc<str>,
    /// What it is called now.
    pub new: Arc<str>,
}

/// Gives a tag's history to its new name. Doing so again changes nothing.
pub(super) fn rename(db: &Connection, Rename { old, new }: &Rename, span: i64) -> Result<()> {
    let id = |name: &str| {
        db.prepare_cached("SELECT id FROM tags WHERE name = ?")?
            .query_row([name], |row| row.get::<_, i64>(0))
            .optional()
    };
    db.prepare_cached("UPDATE OR IGNORE records SET tag = ? WHERE tag = ?")?.execute([new, old])?;
    super::periods::rename(db, old, new)?;
    match (id(old)?, id(new)?) {
        (None, _) => {}
        (Some(old), None) => {
            _ = db.execute("UPDATE tags SET name = ? WHERE id = ?", params![new, old])?
        }
        // The old row stays, since batches that a server has yet to send on refer to it.
        (Some(old), Some(new)) => {
            fold(db, span)?;
            if db.execute("UPDATE chunks SET tag = ? WHERE tag = ?", [new, old])? > 0 {
                [old, new]
                    .into_iter()
                    .try_for_each(|tag| summaries::forget_from(db, tag, i64::MIN))?;
                db.execute("DELETE FROM meta WHERE key = 'summarized'", [])?;
            }
            db.execute("UPDATE tags SET open = 0 WHERE id = ?", [old])?;
        }
    }
    Ok(())
}
