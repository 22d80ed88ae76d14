//! Everything that the store's thread does, with the time as an argument.

use crate::db::{Cursor, Fault};
use crate::logs::DailyLog;
use crate::recorder::Recorder;
use crate::records::{Book, Level, LogLine, MAX_SAMPLES, Records};
use crate::state::{Restored, State, StateStore};
use crate::{Tenant, warnings::WarningList};
use std::collections::HashMap;
use std::{sync::Arc, time::Duration};
use vigia_core::{Now, Timestamp, alarm, plant::Storage, time::millis};

/// While nothing changes, this is how often the plant notes that it is alive.
const ALIVE_PERIOD: Duration = Duration::from_secs(180);
const RETRY: Duration = Duration::from_secs(2);
/// While the disk fails, a command has it tried again at once, but no more often than this.
const EAGER_RETRY: Duration = Duration::from_millis(100);
/// The pause between two steps of summarizing.
const SUMMARY_PAUSE: Duration = Duration::from_millis(100);
const PURGE_PERIOD: Duration = Duration::from_secs(600);
/// Batches are folded at this size. It bounds both a fold's length and what a reader must search.
const FOLD_BYTES: usize = 1 << 20;
/// A fold rewrites a row for each tag, so a plant with very many folds later.
const FOLD_BYTES_A_TAG: usize = 100;
/// A sample outlives its retention by at most one part in this many.
const SLICES: u32 = 16;
/// The most samples in one batch.
const BATCH: usize = 50_000;
/// A wall clock that moves this many milliseconds against the monotonic one has been set.
const STEP: i64 = 5000;

/// What the store tells the scan thread.
#[derive(Clone, Debug, PartialEq)]
pub enum News {
    /// The alarm events and commands up to this number are on disk.
    Stored(u64),
    /// The disk did not take those up to this number. They are tried again, and nobody should wait for that.
    NotStored(u64),
    /// The disk stopped taking data, or takes it.
    Disk(Option<String>),
    /// The database was damaged or missing. This says what was done about it.
    Damaged(String),
    /// The database is not this plant's to use.
    Refused(String),
    /// The state could not be read at the start, and now it has been.
    Recovered(Box<State>),
    /// A warning for the log.
    Note(String),
    /// This many records were given up.
    Lost(u64),
}

/// A plant's logs folder.
pub struct Archive {
    storage: Storage,
    logs: [DailyLog; 4],
    store: StateStore,
    warnings: WarningList,
    recorder: Recorder,
    overflowed: Option<Timestamp>,
    /// Whether the disk fails. It is `None` until the disk has been tried.
    failing: Option<bool>,
    /// Why the last commit failed, if it did.
    commit_failure: Option<Fault>,
    last: Now,
    /// When the last commit, or attempt at one, was.
    committed: Duration,
    purge_at: Duration,
    fold_at: Duration,
    /// Whether there may be chunks that have no summaries yet.
    has_new_chunks: bool,
    /// How far each server has sent history on.
    forwarded: HashMap<Arc<str>, Cursor>,
    /// Not yet told to the scan thread.
    pub news: Vec<News>,
}

impl Archive {
    /// Opens the folder. No fault stops this: each becomes [`News`], and the plant runs.
    pub fn open(storage: Storage, tenant: Tenant, now: Now) -> (Self, Restored) {
        let log = |name, keep| DailyLog::new(storage.path.clone(), name, keep);
        let keep = Some(storage.keep_days);
        let (store, restored) = StateStore::open(&storage.path, tenant, now.wall);
        let mut archive = Self {
            logs: [
                log("vigia", keep),
                log("alarms", None),
                log("audit", keep),
                log("config", keep).splitting_texts(),
            ],
            warnings: WarningList::new(&storage.path),
            storage,
            store,
            recorder: Recorder::default(),
            overflowed: None,
            failing: None,
            commit_failure: None,
            last: now,
            committed: now.mono,
            purge_at: now.mono + PURGE_PERIOD,
            fold_at: now.mono,
            has_new_chunks: true,
            forwarded: HashMap::new(),
            news: Vec::new(),
        };
        archive.commit_failure = archive.store.with_database(now.wall, |_, _| Ok(())).err();
        archive.hear_store(now);
        archive.news.extend(archive.store.unreplaced().map(News::Damaged));
        if let Some(fault) = archive.commit_failure.clone() {
            archive.judge(Err(fault));
        }
        (archive, restored)
    }

    /// Keeps everything for a server, until it says how far it has got.
    pub fn hold_for(&mut self, server: &Arc<str>) {
        self.forwarded.insert(server.clone(), Cursor::default());
    }

    /// When [`Self::work`] should be called, even with no records.
    pub fn next_due(&self) -> Duration {
        let period = match self.failing {
            Some(true) => RETRY,
            Some(false) if self.has_new_chunks => SUMMARY_PAUSE,
            _ => self.storage.history_commit,
        };
        Some(self.committed + period)
            .filter(|due| *due > self.last.mono)
            .unwrap_or(self.last.mono + period)
    }

    /// Stores records. `closing` says that the plant is stopping, so nothing may wait.
    pub fn work(&mut self, mut records: Records, now: Now, closing: bool) {
        let Records { is_awaited, is_audited, sequence, .. } = records;
        let has_events = !records.events.events().is_empty();
        self.take(&mut records, now);
        if closing {
            self.recorder.flush();
        }
        for import in records.imports {
            let mut added = Err("the database is not this plant's to use".to_owned());
            let stored = self.store.with_database(now.wall, |_, database| {
                database.import(&import.records).map(|count| added = Ok(count))
            });
            let _ = import.done.try_send(stored.map_err(|fault| fault.to_string()).and(added));
        }
        let has_changes = self.store.has_changes();
        let is_due = closing || self.is_commit_due(is_awaited, now);
        if is_due {
            self.commit_failure = self.commit(now, closing).err();
        }
        self.hear_store(now);
        let is_kept = self.commit_failure.is_none() && !(has_changes && self.store.is_refused());
        if has_events || is_awaited {
            let is_stored = is_kept && (!is_audited || self.sync_audit_log(now).is_ok());
            self.news.push(if is_stored {
                News::Stored(sequence)
            } else {
                News::NotStored(sequence)
            });
        }
        if is_due || self.commit_failure.is_none() {
            let logged = self.write_logs(now).map_err(Fault::from);
            self.judge(self.commit_failure.clone().map_or(logged, Err));
        }
    }

    fn is_commit_due(&self, is_awaited: bool, now: Now) -> bool {
        let waited = now.mono - self.committed;
        if self.commit_failure.is_some() {
            waited >= if is_awaited { EAGER_RETRY } else { RETRY }
        } else if self.store.is_pressing() || (is_awaited && self.store.has_changes()) {
            true
        } else if self.store.has_changes() || !self.recorder.chosen.is_empty() {
            waited >= self.storage.history_commit || self.recorder.chosen.len() >= BATCH
        } else {
            waited >= ALIVE_PERIOD && self.recorder.tags() > 0
        }
    }

    fn sync_audit_log(&mut self, now: Now) -> std::io::Result<()> {
        let audit = &mut self.logs[Book::Audit as usize];
        audit.flush(now.wall)?;
        audit.sync()
    }

    fn write_logs(&mut self, now: Now) -> std::io::Result<()> {
        self.logs.iter_mut().map(|log| log.flush(now.wall)).fold(Ok(()), Result::and)?;
        if self.store.has_folder() { self.warnings.write(&self.store.state.alarms) } else { Ok(()) }
    }

    /// Folds and purges when that is due. It is apart from [`Self::work`] so that no alarm event waits for it.
    pub fn tidy(&mut self, now: Now) {
        let limit = FOLD_BYTES
            .max(FOLD_BYTES_A_TAG * self.recorder.tags())
            .min(self.storage.history_size as usize / 8);
        // Only whole chunks are removed, so a quiet plant's must be made and closed in time too.
        let (span, ages) = (self.storage.history_keep / SLICES, now.mono >= self.purge_at);
        let limit = if ages && now.mono >= self.fold_at { 1 } else { limit };
        let folds = self.store.unfolded() >= limit;
        if (folds || ages) && !self.is_failing() {
            if ages {
                self.purge_at = now.mono + PURGE_PERIOD;
            }
            if folds {
                self.fold_at = now.mono + span;
            }
            let before = ages.then(|| {
                Timestamp::from_millis(now.wall.millis() - millis(self.storage.history_keep))
            });
            let sent = self.forwarded.values().fold(Cursor::END, Cursor::least);
            let tidied = self.store.with_database(now.wall, |_, database| {
                if folds {
                    database.fold(millis(span))?;
                }
                database.purge(before, self.storage.history_size, sent)
            });
            self.hear_store(now);
            self.judge(tidied);
            self.has_new_chunks |= folds;
        }
        if self.has_new_chunks && self.failing == Some(false) {
            self.has_new_chunks = false;
            let summarized = self.store.with_database(now.wall, |_, database| {
                database.summarize().map(|has_more| self.has_new_chunks = has_more)
            });
            self.hear_store(now);
            self.judge(summarized);
        }
    }

    /// Has all that is not yet committed go under the tags' latest names.
    fn take_renames(&mut self, records: &mut Records) {
        if records.renames.is_empty() {
            return;
        }
        let mut new_names: HashMap<Arc<str>, Arc<str>> = HashMap::new();
        for rename in records.renames.iter().rev() {
            let latest = new_names.get(&rename.new).unwrap_or(&rename.new).clone();
            new_names.insert(rename.old.clone(), latest);
        }
        self.recorder.rename(&new_names);
        for (name, ..) in &mut records.samples {
            if let Some(new) = new_names.get(name) {
                *name = new.clone();
            }
        }
        // Each load repeats its renames, and they must not pile up while the disk fails.
        if !self.store.renames.ends_with(&records.renames) {
            self.store.renames.append(&mut records.renames);
        }
    }

    fn take(&mut self, records: &mut Records, now: Now) {
        self.take_renames(records);
        let expected =
            Timestamp::from_millis(self.last.wall.millis() + millis(now.mono - self.last.mono));
        let step = now.wall.millis() - expected.millis();
        let mut samples = std::mem::take(&mut records.samples).into_iter().peekable();
        if step.abs() > STEP {
            // The samples on the old clock come first. The step itself is known only to lie after them.
            let (mut from, old_clock) = (self.last.wall, self.last.wall..=expected);
            while let Some((name, details, sample)) =
                samples.next_if(|(.., sample)| old_clock.contains(&sample.time))
            {
                from = sample.time;
                self.recorder.sample(name, details.history.unwrap_or_default(), sample);
            }
            let until = samples.peek().map_or(now.wall, |(.., sample)| sample.time);
            self.recorder.interrupt(
                Timestamp::from_millis(from.millis() + 1),
                until,
                "the clock was set",
            );
            records.lines.push((
                Book::Plant,
                LogLine {
                    time: now.wall,
                    level: Level::Warning,
                    text: format!("the clock was set by {:+} s", step / 1000),
                },
            ));
        }
        self.last = now;
        samples.for_each(|(name, details, sample)| {
            self.recorder.sample(name, details.history.unwrap_or_default(), sample)
        });
        if let Some(since) = records.lost_since {
            for (name, (details, sample)) in records.latest.drain() {
                self.recorder.sample(
                    name.clone(),
                    details.history.unwrap_or_default(),
                    crate::recorder::gap(since, "the disk was too slow"),
                );
                self.recorder.sample(name, details.history.unwrap_or_default(), sample);
            }
        }
        records.ended.iter().for_each(|name| self.recorder.end(name, now.wall));
        self.logs[Book::Plant as usize].count_lost(records.lost_lines);
        records.lines.drain(..).for_each(|(book, line)| self.logs[book as usize].add(line));
        let mut lost = 0;
        for event in records.events.take() {
            self.recorder.alarm(&event);
            self.warnings.note(alarm::key(&event));
            lost += u64::from(self.store.add_event(event));
        }
        self.forwarded.extend(records.forwarded.drain());
        records.changes.take().for_each(|change| self.store.change(change));
        if now.mono >= self.committed + self.storage.history_commit {
            self.recorder.tick(now.wall);
        }
        if let Some(first_lost) =
            self.recorder.chosen.get(MAX_SAMPLES).map(|(_, sample)| sample.time)
        {
            self.overflowed.get_or_insert(first_lost);
            lost += self.recorder.chosen.drain(MAX_SAMPLES..).len() as u64;
        }
        self.news.extend((lost > 0).then_some(News::Lost(lost)));
    }

    fn commit(&mut self, now: Now, closing: bool) -> Result<(), Fault> {
        self.committed = now.mono;
        let span = millis(self.storage.history_keep / SLICES);
        self.store.commit(&mut self.recorder.chosen, span, now.wall, closing)?;
        if let Some(since) = self.overflowed.take() {
            self.recorder.interrupt(since, now.wall, "the disk took no data");
        }
        Ok(())
    }

    /// Follows up on what has happened to the database.
    fn hear_store(&mut self, now: Now) {
        if std::mem::take(&mut self.store.was_replaced) {
            self.forwarded.values_mut().for_each(|cursor| *cursor = Cursor::default());
            self.recorder.interrupt(now.wall, now.wall, "the database was replaced");
        }
        if self.store.news.iter().any(|news| matches!(news, News::Recovered(_))) {
            self.warnings.forget();
        }
        self.news.append(&mut self.store.news);
    }

    fn is_failing(&self) -> bool {
        self.failing == Some(true)
    }

    fn judge(&mut self, outcome: Result<(), Fault>) {
        if self.failing.replace(outcome.is_err()) != self.failing {
            let path = self.storage.path.display();
            let explain = |fault: Fault| {
                format!(
                    "cannot write to {path}: {fault}; {}, and storing will resume",
                    fault.cure()
                )
            };
            self.news.push(News::Disk(outcome.err().map(explain)));
        }
    }
}
