//! Keeps the database and the copy in step with the state.
//!
//! The database is written first and the copy second, so at most one of them is ever half written. Before a
//! database is mended or replaced, the copy is marked as the one to trust.

use super::copy::{Mark, StateCopy};
use super::recovery::{self, Repair, Restored};
use super::{Change, Changes, State, mending};
use crate::db::{self, Commit, Database, Fault, Rename};
use crate::lock::{FolderLock, Tenant};
use crate::{News, recorder::Chosen};
use std::path::{Path, PathBuf};
use vigia_core::Timestamp;
use vigia_core::alarm::{AlarmEvent, Backlog};

pub(crate) struct StateStore {
    folder: PathBuf,
    tenant: Tenant,
    lock: Option<FolderLock>,
    database: Option<Database>,
    copy: StateCopy,
    repair: Repair,
    generation: i64,
    /// With what is not yet on disk.
    pub state: State,
    /// What the next commit stores.
    changes: Changes,
    events: Backlog,
    pub renames: Vec<Rename>,
    /// The copy lacks a commit, or has yet to be told that this run has begun.
    is_copy_behind: bool,
    /// A new database has taken the place of a damaged one, and the archive has yet to hear of it.
    pub was_replaced: bool,
    /// Not yet told to the scan thread.
    pub news: Vec<News>,
}

impl StateStore {
    pub fn open(folder: &Path, tenant: Tenant, now: Timestamp) -> (Self, Restored) {
        let mut store = Self {
            folder: folder.into(),
            tenant,
            lock: None,
            database: None,
            copy: StateCopy::new(folder),
            repair: Repair::None,
            generation: 0,
            state: State::default(),
            changes: Changes::default(),
            events: Backlog::default(),
            renames: Vec::new(),
            is_copy_behind: true,
            was_replaced: false,
            news: Vec::new(),
        };
        // A folder that cannot be locked may still be read. The failure comes again when it is written.
        let _ = store.lock();
        let restored = match store.is_refused() {
            true => Restored { is_unread: true, ..Restored::default() },
            false => store.survey(now),
        };
        store.state = restored.state.clone();
        (store, restored)
    }

    fn survey(&mut self, now: Timestamp) -> Restored {
        let survey = recovery::survey(&self.folder, &self.tenant.retained, true, now);
        self.generation = survey.generation;
        self.news.extend(survey.alarm.map(News::Damaged));
        self.news.extend(survey.note.map(News::Note));
        match survey.repair {
            Repair::Leave(why) => self.refuse(why),
            repair => self.repair = repair,
        }
        survey.restored
    }

    fn lock(&mut self) -> std::io::Result<()> {
        if self.lock.is_none() && !self.is_refused() {
            self.lock = FolderLock::take(&self.folder, &self.tenant.descriptor)?;
            if self.lock.is_none() {
                let folder = self.folder.display();
                self.refuse(format!(
                    "another running plant uses {folder}; give this one its own <logs path>"
                ));
            }
        }
        Ok(())
    }

    fn refuse(&mut self, why: String) {
        self.news.push(News::Refused(format!("{why}. History and alarm states are not stored")));
        self.repair = Repair::Leave(why);
    }

    /// Whether the database belongs to a newer release or to another plant.
    pub fn is_refused(&self) -> bool {
        matches!(self.repair, Repair::Leave(_))
    }

    pub fn has_folder(&self) -> bool {
        self.lock.is_some()
    }

    /// The bytes of samples that are not yet folded.
    pub fn unfolded(&self) -> usize {
        self.database.as_ref().map_or(0, |database| database.unfolded)
    }

    /// Whether the disk lacks any of the state.
    pub fn has_changes(&self) -> bool {
        !self.changes.is_empty() || self.is_copy_behind || !self.renames.is_empty()
    }

    /// Whether a commit should not wait for its time.
    pub fn is_pressing(&self) -> bool {
        !self.events.events().is_empty() || self.is_copy_behind || !self.renames.is_empty()
    }

    pub fn change(&mut self, change: Change) {
        self.state.apply(change.clone());
        self.changes.add(change);
    }

    /// Adds an alarm event, and says whether an earlier one was given up for it.
    pub fn add_event(&mut self, event: AlarmEvent) -> bool {
        self.change(Change::Alarm(Box::new(event.clone())));
        self.events.push(event)
    }

    /// Stores what waits, in one transaction with these samples, which are then taken away.
    pub fn commit(
        &mut self,
        samples: &mut Chosen,
        span: i64,
        now: Timestamp,
        closing: bool,
    ) -> Result<(), Fault> {
        self.with_database(now, |store, database| {
            database.commit(&Commit {
                events: store.events.events(),
                changes: &store.changes,
                whole: (store.repair == Repair::Mend).then_some(&store.state),
                renames: &store.renames,
                samples,
                span,
                alive: now,
                generation: store.generation + i64::from(store.has_changes()),
            })
        })?;
        let has_changes = self.has_changes();
        let changes = std::mem::take(&mut self.changes);
        self.events = Backlog::default();
        self.renames.clear();
        *samples = Chosen::new();
        if self.is_refused() {
            self.is_copy_behind = false;
        } else if has_changes || closing {
            self.repair = Repair::None;
            self.generation += i64::from(has_changes);
            if let Some(database) = self.database.as_ref().filter(|_| closing) {
                database.empty_log();
            }
            let log = db::log(&self.folder).salt();
            let mark = Mark { generation: self.generation, log, is_ahead: false };
            let ended = if self.is_copy_behind { mending::end(&self.folder) } else { Ok(()) };
            let updated = self.copy.update(changes.iter(), &self.state, mark).and(ended);
            self.is_copy_behind = updated.is_err();
            updated?;
        }
        Ok(())
    }

    /// Runs something on the database, which is opened if need be and replaced if it is damaged.
    /// An error is one that may pass. With a database that is not ours, nothing runs.
    pub fn with_database(
        &mut self,
        now: Timestamp,
        mut act: impl FnMut(&Self, &mut Database) -> Result<(), Fault>,
    ) -> Result<(), Fault> {
        for _ in 0..2 {
            let acted = self.connect(now).and_then(|()| {
                let Some(mut database) = self.database.take() else { return Ok(()) };
                let acted = act(self, &mut database);
                self.database = Some(database);
                acted
            });
            match acted {
                Ok(()) => return Ok(()),
                Err(passing @ (Fault::Disk(_) | Fault::Locked)) => return Err(passing),
                Err(newer @ Fault::Newer(_)) => {
                    let path = self.folder.join(db::FILE);
                    self.refuse(format!("{} is not used: {newer}", path.display()));
                }
                Err(Fault::Damaged(why)) => {
                    self.database = None;
                    self.repair = Repair::Replace(why);
                }
            }
        }
        Err(Fault::Disk("a new database is damaged too".into()))
    }

    fn connect(&mut self, now: Timestamp) -> Result<(), Fault> {
        if self.database.is_some() {
            return Ok(());
        }
        self.lock()?;
        if self.repair == Repair::Reread {
            let found = self.survey(now);
            if self.repair == Repair::Reread {
                return Err(Fault::Disk(format!("{} cannot be read", db::FILE)));
            } else if !found.is_unread {
                // Nothing has been committed in this run, so the changes are all that it has made.
                self.state = found.state;
                self.changes.iter().for_each(|change| self.state.apply(change.clone()));
                self.news.push(News::Recovered(Box::new(self.state.clone())));
            }
        }
        if self.is_refused() {
            return Ok(());
        }
        self.is_copy_behind = true;
        let is_ahead = self.repair != Repair::None;
        if is_ahead {
            mending::begin(&self.folder)?;
        }
        let log = db::log(&self.folder).salt();
        self.copy.replace(&self.state, Mark { generation: self.generation, log, is_ahead })?;
        if let Repair::Replace(why) = &self.repair {
            let aside = db::set_aside(&self.folder, now)?;
            self.news.push(News::Damaged(format!(
                "{} was damaged ({why}); it is kept as {}, and a new one has begun. {}",
                self.folder.join(db::FILE).display(),
                aside.display(),
                recovery::fate(&self.state)
            )));
            self.repair = Repair::Mend;
            self.was_replaced = true;
        }
        let mut database = Database::open(&self.folder)?;
        if self.repair == Repair::Mend {
            database.skip_lost_ids(now)?;
        }
        self.database = Some(database);
        Ok(())
    }

    /// What an alarm must say of a damaged database that the disk has not let us set aside.
    pub fn unreplaced(&self) -> Option<String> {
        let Repair::Replace(why) = &self.repair else { return None };
        let path = self.folder.join(db::FILE);
        Some(format!("{} is damaged ({why}). {}", path.display(), recovery::fate(&self.state)))
    }
}
