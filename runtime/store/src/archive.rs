//! Everything that the store's thread does, with the time as an argument.

use crate::db::{self, Commit, Cursor, Database, Fault};
use crate::logs::DailyLog;
use crate::recorder::Recorder;
use crate::records::{Book, Level, LogLine, MAX_SAMPLES, Records};
use std::collections::{BTreeMap, HashMap};
use std::{fs, sync::Arc, time::Duration};
use vigia_core::alarm::{self, AlarmEvent, AlarmKey, AlarmState, Backlog};
use vigia_core::{Now, Sample, Timestamp, plant::Storage, time::millis};

/// While nothing changes, this is how often the plant notes that it is alive.
const ALIVE_PERIOD: Duration = Duration::from_secs(180);
const RETRY: Duration = Duration::from_secs(2);
const PURGE_PERIOD: Duration = Duration::from_secs(600);
/// Batches are folded at this size. It bounds both a fold's length and what a reader must search.
const FOLD_BYTES: usize = 1 << 20;
/// A sample outlives its retention by at most one part in this many.
const SLICES: u32 = 16;
/// The most samples in one batch.
const BATCH: usize = 50_000;
/// A wall clock that moves this many milliseconds against the monotonic one has been set.
const STEP: i64 = 5000;

/// What the store tells the scan thread.
#[derive(Clone, Debug, PartialEq)]
pub enum News {
    /// Alarm events up to this number may be told to clients: they are on disk, or cannot be.
    Stored(u64),
    /// The disk stopped taking data, or takes it again.
    Disk(Option<String>),
    /// The database was damaged, and a new one has begun.
    Replaced(String),
    /// The database is not this plant's to use.
    Refused(String),
    /// This many records were given up.
    Lost(u64),
}

/// What the last run left.
#[derive(Default)]
pub struct Restored {
    /// The latest event of each alarm that was not normal.
    pub alarms: Vec<AlarmEvent>,
    /// The retained values.
    pub retained: HashMap<Arc<str>, Sample>,
    /// The id of the journal's last event.
    pub last_event: i64,
}

/// A plant's logs folder.
pub struct Archive {
    storage: Storage,
    logs: [DailyLog; 4],
    lock: Option<fs::File>,
    database: Option<Database>,
    /// The database belongs to a newer release or another plant.
    refused: bool,
    recorder: Recorder,
    /// Not yet committed.
    events: Backlog,
    retained: HashMap<Arc<str>, Sample>,
    overflowed: Option<Timestamp>,
    /// Kept to fill a new database after a damaged one, and for the list of warnings.
    standing: BTreeMap<AlarmKey, AlarmEvent>,
    all_retained: HashMap<Arc<str>, Sample>,
    warnings_changed: bool,
    failing: bool,
    last: Now,
    /// When the last commit, or attempt at one, was.
    committed: Duration,
    purge_at: Duration,
    fold_at: Duration,
    /// How far each server has sent history on.
    forwarded: HashMap<Arc<str>, Cursor>,
    /// Not yet told to the scan thread.
    pub news: Vec<News>,
}

impl Archive {
    /// Opens the folder. No fault stops this: each becomes [`News`], and the plant runs.
    pub fn open(storage: Storage, now: Now) -> (Self, Restored) {
        let log = |name, keep| DailyLog::new(storage.path.clone(), name, keep);
        let keep = Some(storage.keep_days);
        let mut archive = Self {
            logs: [
                log("vigia", keep),
                log("alarms", None),
                log("audit", keep),
                log("config", keep),
            ],
            storage,
            lock: None,
            database: None,
            refused: false,
            recorder: Recorder::default(),
            events: Backlog::default(),
            retained: HashMap::new(),
            overflowed: None,
            standing: BTreeMap::new(),
            all_retained: HashMap::new(),
            warnings_changed: true,
            failing: false,
            last: now,
            committed: now.mono,
            purge_at: now.mono + PURGE_PERIOD,
            fold_at: now.mono,
            forwarded: HashMap::new(),
            news: Vec::new(),
        };
        let mut restored = Restored::default();
        let opened = archive
            .with_database(now, |_, database| database.restore().map(|found| restored = found));
        archive.judge(opened);
        archive.standing =
            restored.alarms.iter().map(|event| (alarm::key(event), event.clone())).collect();
        archive.all_retained = restored.retained.clone();
        (archive, restored)
    }

    /// Keeps everything for a server, until it says how far it has got.
    pub fn hold_for(&mut self, server: &Arc<str>) {
        self.forwarded.insert(server.clone(), Cursor::default());
    }

    /// When [`Self::work`] should be called, even with no records.
    pub fn next_due(&self) -> Duration {
        let period = if self.failing { RETRY } else { self.storage.history_commit };
        Some(self.committed + period)
            .filter(|due| *due > self.last.mono)
            .unwrap_or(self.last.mono + period)
    }

    /// Stores records. `closing` says that the plant is stopping, so nothing may wait.
    pub fn work(&mut self, mut records: Records, now: Now, closing: bool) {
        let (urgent, sequence) =
            (records.urgent || !records.events.events().is_empty(), records.sequence);
        self.take(&mut records, now);
        for import in records.imports {
            let mut added = Err("the database is not this plant's to use".to_owned());
            let stored = self.with_database(now, |_, database| {
                database.import(&import.records).map(|count| added = Ok(count))
            });
            let _ = import.done.try_send(stored.and(added));
        }
        let waited = now.mono - self.committed;
        let has_changes = !self.recorder.chosen.is_empty() || !self.retained.is_empty();
        let due = match self.failing {
            true => waited >= RETRY,
            false if has_changes => {
                urgent
                    || waited >= self.storage.history_commit
                    || self.recorder.chosen.len() >= BATCH
            }
            false => urgent || (waited >= ALIVE_PERIOD && self.recorder.is_recording()),
        };
        if self.failing && !due && !closing {
            return self.news.push(News::Stored(sequence));
        }
        let committed = if due || closing { self.commit(now) } else { Ok(()) };
        self.news.extend(urgent.then_some(News::Stored(sequence)));
        let logged = self
            .logs
            .iter_mut()
            .map(|log| log.flush(now.wall))
            .fold(Ok(()), Result::and)
            .and_then(|()| self.write_warnings());
        self.judge(committed.and(logged.map_err(|error| error.to_string())));
    }

    /// Folds and purges when that is due. It is apart from [`Self::work`] so that no alarm event waits for it.
    pub fn tidy(&mut self, now: Now) {
        let limit = FOLD_BYTES.min(self.storage.history_size as usize / 8);
        // Only whole chunks are removed, so a quiet plant's must be made and closed in time too.
        let (span, ages) = (self.storage.history_keep / SLICES, now.mono >= self.purge_at);
        let limit = if ages && now.mono >= self.fold_at { 1 } else { limit };
        let folds = self.database.as_ref().is_some_and(|database| database.unfolded >= limit);
        if (folds || ages) && !self.failing {
            if ages {
                self.purge_at = now.mono + PURGE_PERIOD;
            }
            if folds {
                self.fold_at = now.mono + span;
            }
            let before = ages.then(|| {
                Timestamp::from_millis(now.wall.millis() - millis(self.storage.history_keep))
            });
            let tidied = self.with_database(now, |archive, database| {
                if folds {
                    database.fold(millis(span))?;
                }
                database.purge(
                    before,
                    archive.storage.history_size,
                    archive.forwarded.values().fold(Cursor::END, Cursor::least),
                )
            });
            self.judge(tidied);
        }
    }

    fn take(&mut self, records: &mut Records, now: Now) {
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
            self.warnings_changed = true;
            match event.status.state {
                AlarmState::Normal => self.standing.remove(&alarm::key(&event)),
                _ => self.standing.insert(alarm::key(&event), event.clone()),
            };
            lost += u64::from(self.events.push(event));
        }
        self.forwarded.extend(records.forwarded.drain());
        self.all_retained.extend(records.retained.clone());
        self.retained.extend(records.retained.drain());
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

    fn commit(&mut self, now: Now) -> Result<(), String> {
        self.committed = now.mono;
        self.with_database(now, |archive, database| {
            let events = archive.events.events();
            database.commit(Commit {
                events,
                retained: &archive.retained,
                samples: &archive.recorder.chosen,
                alive: now.wall,
            })
        })?;
        (self.events, self.retained, self.recorder.chosen) = Default::default();
        if let Some(since) = self.overflowed.take() {
            self.recorder.interrupt(since, now.wall, "the disk took no data");
        }
        Ok(())
    }

    /// Runs something on the database, which is opened if need be and replaced if it is damaged.
    /// An error is the disk's. With a database that is not ours, nothing runs.
    fn with_database(
        &mut self,
        now: Now,
        mut act: impl FnMut(&Self, &mut Database) -> Result<(), Fault>,
    ) -> Result<(), String> {
        let path = self.storage.path.join(db::FILE);
        for _ in 0..2 {
            let acted = match self
                .database
                .take()
                .map_or_else(|| self.connect(), |database| Ok(Some(database)))
            {
                Ok(Some(mut database)) => {
                    let acted = act(self, &mut database);
                    self.database = Some(database);
                    acted
                }
                other => other.map(drop),
            };
            match acted {
                Ok(()) => return Ok(()),
                Err(Fault::Disk(why)) => return Err(why),
                Err(newer @ Fault::Newer(_)) => {
                    self.refuse(format!("{} is not used: {newer}", path.display()))
                }
                Err(Fault::Damaged(why)) => {
                    self.database = None;
                    let aside = db::set_aside(&self.storage.path, now.wall)
                        .map_err(|error| error.to_string())?;
                    let message = format!(
                        "{} was damaged ({why}); it is kept as {}, and a new one has begun",
                        path.display(),
                        aside.display()
                    );
                    self.news.push(News::Replaced(message));
                    self.standing.values().for_each(|event| _ = self.events.push(event.clone()));
                    self.retained = self.all_retained.clone();
                    self.forwarded.values_mut().for_each(|cursor| *cursor = Cursor::default());
                    self.recorder.interrupt(now.wall, now.wall, "the database was replaced");
                }
            }
        }
        Err("a new database is damaged too".into())
    }

    fn refuse(&mut self, why: String) {
        self.refused = true;
        self.news.push(News::Refused(why + ". History and alarm states are not stored"));
    }

    fn connect(&mut self) -> Result<Option<Database>, Fault> {
        if self.lock.is_none() && !self.refused {
            fs::create_dir_all(&self.storage.path)?;
            let file = fs::File::options()
                .create(true)
                .append(true)
                .open(self.storage.path.join(db::LOCK))?;
            // A reader holds the lock for an instant, to see whether the plant runs.
            let is_held = |tries: u32| {
                std::thread::sleep(Duration::from_millis(20) * tries.min(1));
                matches!(file.try_lock(), Err(fs::TryLockError::WouldBlock))
            };
            if (0..6).all(is_held) {
                self.refuse(format!(
                    "another running plant uses {}; give this one its own <logs path>",
                    self.storage.path.display()
                ));
            } else {
                self.lock = Some(file);
            }
        }
        if self.refused { Ok(None) } else { Database::open(&self.storage.path).map(Some) }
    }

    /// Rewrites `warnings.txt`: the alarms that are not normal now.
    fn write_warnings(&mut self) -> std::io::Result<()> {
        if self.warnings_changed && self.lock.is_some() {
            let line = |event: &AlarmEvent| {
                format!(
                    "{}\n",
                    LogLine { time: event.time, level: Level::Warning, text: event.to_string() }
                )
            };
            let draft = self.storage.path.join("warnings.new");
            fs::write(&draft, self.standing.values().map(line).collect::<String>())?;
            fs::rename(draft, self.storage.path.join("warnings.txt"))?;
            self.warnings_changed = false;
        }
        Ok(())
    }

    fn judge(&mut self, outcome: Result<(), String>) {
        if std::mem::replace(&mut self.failing, outcome.is_err()) != self.failing {
            let explain = |why| {
                format!(
                    "cannot write to {}: {why}; free some space or check the disk, and storing will resume",
                    self.storage.path.display()
                )
            };
            self.news.push(News::Disk(outcome.err().map(explain)));
        }
    }
}
