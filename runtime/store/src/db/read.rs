//! Reads history and the journal, whether or not the plant is running.

use super::{FILE, Fault, journal, meta, samples, summaries};
use crate::recorder::gap;
use crate::{Bucket, Reducer};
use rusqlite::{Connection, OptionalExtension};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use vigia_core::total::{Entry, Ledger};
use vigia_core::{Sample, Timestamp, alarm::AlarmEvent};

pub(super) const NOT_RUNNING: &str = "the plant was not running";

/// Fills the gaps in a tag's own samples with its controller's records.
struct Merger {
    records: std::collections::VecDeque<(Sample, Timestamp)>,
    holds_until: Option<Timestamp>,
    /// Whether the tag's own samples give its value now.
    is_live: bool,
}

impl Merger {
    /// Gives what comes before a sample, and then the sample. `None` is the end.
    fn add(&mut self, sample: Option<Sample>, give: &mut impl FnMut(Sample)) {
        let time = sample.as_ref().map_or(Timestamp::from_millis(i64::MAX), |sample| sample.time);
        loop {
            let next = self.records.front().map_or(time, |record| record.0.time.min(time));
            self.holds_until
                .take_if(|until| *until < next)
                .into_iter()
                .for_each(|until| give(gap(until, "no record")));
            let Some((record, until)) =
                self.records.front().filter(|record| record.0.time < time).cloned()
            else {
                break;
            };
            self.records.pop_front();
            if !self.is_live {
                self.holds_until = Some(until);
                give(record);
            }
        }
        if let Some(sample) =
            sample.filter(|sample| sample.current().is_some() || self.holds_until.is_none())
        {
            (self.is_live, self.holds_until) = (sample.current().is_some(), None);
            give(sample);
        }
    }
}

/// The way to a plant's stored past, for a reader that need not know where or how that is kept.
#[derive(Clone)]
pub struct HistorySource(Arc<Path>);

impl HistorySource {
    /// That of a logs folder.
    pub fn in_folder(folder: &Path) -> Self {
        Self(folder.into())
    }

    /// A reader for the calling thread.
    pub fn reader(&self) -> Result<History, String> {
        History::open(&self.0)
    }
}

/// A plant's stored past.
pub struct History {
    pub(super) connection: Connection,
    folder: PathBuf,
}

impl History {
    /// Opens the database in a logs folder, for reading only.
    pub fn open(folder: &Path) -> Result<Self, String> {
        let path = folder.join(FILE);
        if !path.exists() {
            return Err(format!("{} does not exist; run the plant first", path.display()));
        }
        let connection = super::file::open_to_read(&path, false);
        Ok(Self {
            connection: connection
                .map_err(|fault| format!("cannot read {}: {fault}", path.display()))?,
            folder: folder.into(),
        })
    }

    pub(super) fn explain(&self, error: rusqlite::Error) -> String {
        let fault = Fault::from(error);
        let cure = match fault {
            Fault::Damaged(_) => "; stop the plant, and restore a backup or move the file away",
            _ => "",
        };
        format!("cannot read {}: {fault}{cure}", self.folder.join(FILE).display())
    }

    /// The tags that have history.
    pub fn tags(&self) -> Result<Vec<String>, String> {
        let names = || {
            self.connection
                .prepare("SELECT name FROM tags UNION SELECT tag FROM records")?
                .query_map([], |row| row.get(0))?
                .collect::<rusqlite::Result<_>>()
        };
        names().map_err(|error| self.explain(error))
    }

    /// Calls `each` with a tag's samples from `from` to `to`, in order of time. The last one before `from`
    /// comes first, since it gives the value at that time.
    pub fn samples(
        &self,
        tag: &str,
        from: Timestamp,
        to: Timestamp,
        mut each: impl FnMut(&Sample),
    ) -> Result<(), String> {
        let mut before: Option<Sample> = None;
        let mut give = |sample: Sample| {
            if sample.time < from {
                before = Some(sample);
            } else if sample.time <= to {
                before.take().inspect(&mut each);
                each(&sample);
            }
        };
        let scanned = journal::records(&self.connection, tag, from.millis(), to.millis()).and_then(
            |records| {
                if records.is_empty() {
                    return self.scan(tag, from.millis(), to.millis(), &mut give);
                }
                let mut merger =
                    Merger { records: records.into(), holds_until: None, is_live: false };
                self.scan(tag, from.millis(), to.millis(), &mut |sample| {
                    merger.add(Some(sample), &mut give)
                })?;
                merger.add(None, &mut give);
                Ok(())
            },
        );
        before.inspect(each);
        scanned.map_err(|error| self.explain(error))
    }

    /// Min, mean and max for each `width` milliseconds.
    pub fn reduce(
        &self,
        tag: &str,
        from: Timestamp,
        to: Timestamp,
        width: i64,
    ) -> Result<Vec<Bucket>, String> {
        let mut reducer = Reducer::by_calendar(from, to, width)?;
        self.fill(tag, &mut reducer)?;
        Ok(reducer.finish())
    }

    /// The time of the first stored sample of a tag.
    pub fn first(&self, tag: &str) -> Result<Option<Timestamp>, String> {
        let sql = "SELECT min(min(first), coalesce((SELECT min(time) FROM records WHERE tag = ?1), min(first))) FROM chunks WHERE tag = (SELECT id FROM tags WHERE name = ?1)";
        let folded: Option<i64> = self
            .connection
            .query_row(sql, [tag], |row| row.get(0))
            .map_err(|error| self.explain(error))?;
        let mut first = folded.map(Timestamp::from_millis);
        if first.is_none() {
            self.samples(
                tag,
                Timestamp::from_millis(i64::MIN),
                Timestamp::from_millis(i64::MAX),
                |sample| _ = first.get_or_insert(sample.time),
            )?;
        }
        Ok(first)
    }

    /// The latest `limit` alarm events between two times, oldest first.
    pub fn events(
        &self,
        from: Timestamp,
        to: Timestamp,
        limit: u32,
    ) -> Result<Vec<AlarmEvent>, String> {
        let events = journal::events(
            &self.connection,
            "time BETWEEN ? AND ? ORDER BY time DESC, id DESC LIMIT ?",
            (from.millis(), to.millis(), limit),
        );
        Ok(events.map_err(|error| self.explain(error))?.into_iter().rev().collect())
    }

    /// A total's closed periods that lie within a stretch, and its ledger as it was last stored.
    pub(crate) fn periods(
        &self,
        tag: &str,
        from: Timestamp,
        to: Timestamp,
    ) -> Result<(Vec<Entry>, Option<Ledger>), String> {
        super::periods::read(&self.connection, tag, from, to).map_err(|error| self.explain(error))
    }

    /// When the first of a total's closed periods begins, or else a time in its running one.
    pub(crate) fn first_period(&self, tag: &str) -> Result<Option<Timestamp>, String> {
        super::periods::first(&self.connection, tag).map_err(|error| self.explain(error))
    }

    /// The latest event of each alarm that is not normal.
    pub fn standing(&self) -> Result<Vec<AlarmEvent>, String> {
        journal::standing(&self.connection).map_err(|error| self.explain(error))
    }

    /// The time up to which history is complete: a running plant has samples that it has yet to commit.
    pub fn complete_until(&self, now: Timestamp, commit: std::time::Duration) -> Timestamp {
        let committed = meta(&self.connection, "alive")
            .unwrap_or_default()
            .max(now.millis() - vigia_core::time::millis(commit));
        if self.is_running() { Timestamp::from_millis(committed).min(now) } else { now }
    }

    fn is_running(&self) -> bool {
        crate::holder(&self.folder).is_some()
    }

    /// Gives, in order of time, at least the samples in a period and the one before it.
    fn scan(
        &self,
        name: &str,
        from: i64,
        to: i64,
        each: &mut impl FnMut(Sample),
    ) -> rusqlite::Result<()> {
        let db = self.connection.unchecked_transaction()?;
        let Some((tag, recent)) = self.recent(&db, name)? else { return Ok(()) };
        let sql = "SELECT coalesce(max(last), ?2) FROM chunks WHERE tag = ?1 AND last < ?2";
        let from = db.query_row(sql, [tag, from], |row| row.get(0))?;
        merged(&db, tag, recent, from, to, each)
    }

    /// A tag's id, and its samples that are in no chunk yet.
    fn recent(&self, db: &Connection, name: &str) -> rusqlite::Result<Option<(i64, Vec<Sample>)>> {
        let known = db.query_row("SELECT id, open FROM tags WHERE name = ?", [name], |row| {
            <(i64, bool)>::try_from(row)
        });
        let Some((tag, open)) = known.optional()? else { return Ok(None) };
        let mut recent = Vec::new();
        samples::unfolded(db, |id, sample| {
            recent.extend((id == tag).then_some(sample));
            Ok(())
        })?;
        if open && !self.is_running() {
            recent.push(gap(Timestamp::from_millis(meta(db, "alive")? + 1), NOT_RUNNING));
        }
        recent.sort_by_key(|sample| sample.time);
        Ok(Some((tag, recent)))
    }

    /// Gives a reducer a tag's past, by summaries where there are any.
    pub(crate) fn fill(&self, name: &str, reducer: &mut Reducer) -> Result<(), String> {
        let (from, to) = reducer.span();
        if !self.fill_by_summaries(name, reducer).map_err(|error| self.explain(error))? {
            if reducer.follows_changes {
                reducer.last = self.last_number_before(name, from)?;
            }
            self.samples(name, from, to, |sample| reducer.add(sample))?;
        }
        Ok(())
    }

    /// It looks ever further back, since the time may lie in a gap.
    fn last_number_before(&self, name: &str, time: Timestamp) -> Result<Option<f64>, String> {
        let Some(first) = self.first(name)? else { return Ok(None) };
        let (mut last, mut reach) = (None, 1);
        let until = Timestamp::from_millis(time.millis() - 1);
        loop {
            let from = Timestamp::from_millis(time.millis().saturating_sub(reach));
            self.samples(name, from, until, |sample| last = sample.number().or(last))?;
            if last.is_some() || from <= first {
                return Ok(last);
            }
            reach = reach.saturating_mul(64);
        }
    }

    /// It does nothing, and says so, where a controller's records or a clock that was set back have samples among them.
    fn fill_by_summaries(&self, name: &str, reducer: &mut Reducer) -> rusqlite::Result<bool> {
        let db = self.connection.unchecked_transaction()?;
        let (from, to) = reducer.span();
        let Some((tag, recent)) = self.recent(&db, name)? else { return Ok(false) };
        let Some(end) = summaries::end(&db, tag)? else { return Ok(false) };
        if recent.first().is_some_and(|sample| sample.time.millis() < end)
            || !journal::records(&db, name, from.millis(), to.millis())?.is_empty()
        {
            return Ok(false);
        }
        summaries::reduce(&db, tag, to.millis().min(end - 1), reducer)?;
        if end <= to.millis() {
            merged(&db, tag, recent, end, to.millis(), &mut |sample| reducer.add(&sample))?;
        }
        Ok(true)
    }
}

/// Gives the samples of the chunks that reach into a period, with the recent ones among them.
fn merged(
    db: &Connection,
    tag: i64,
    recent: Vec<Sample>,
    from: i64,
    to: i64,
    each: &mut impl FnMut(Sample),
) -> rusqlite::Result<()> {
    let mut recent = recent.into_iter().peekable();
    samples::each_in_chunks(db, tag, from..=i64::MAX, to, &mut |sample: Sample| {
        while let Some(earlier) = recent.next_if(|earlier| earlier.time < sample.time) {
            each(earlier);
        }
        each(sample);
    })?;
    recent.for_each(each);
    Ok(())
}
