//! The SQLite database, and the one connection that writes to it.

mod codec;
mod feed;
mod file;
mod journal;
mod periods;
mod read;
mod retention;
mod samples;
mod state;
mod summaries;

pub use feed::{Cursor, Lot};
pub(crate) use file::{Log, is_absent, log, set_aside};
pub(crate) use journal::{parse_value, type_of};
pub use read::{History, HistorySource};
pub use samples::Rename;

use crate::recorder::{Chosen, gap};
use crate::{Change, Changes, State};
use rusqlite::{Connection, ErrorCode};
use std::collections::HashMap;
use std::{io, path::Path, sync::Arc};
use vigia_core::{Timestamp, alarm::AlarmEvent};

pub(crate) const FILE: &str = "vigia.db";
/// The schema's version, kept in SQLite's `user_version`.
const VERSION: u32 = 1;

/// Why the database cannot be used, sorted by what must be done about it.
#[derive(Clone, Debug)]
pub(crate) enum Fault {
    /// It must be set aside.
    Damaged(String),
    /// It is from a newer release, and must be left as it is.
    Newer(u32),
    /// It may work later.
    Disk(String),
    /// Another program is writing it.
    Locked,
}

impl Fault {
    /// What a person can do so that storing resumes.
    pub fn cure(&self) -> &'static str {
        match self {
            Self::Locked => "end the program that has the database open",
            _ => "free some space or check the disk",
        }
    }
}

impl From<rusqlite::Error> for Fault {
    fn from(error: rusqlite::Error) -> Self {
        match error.sqlite_error_code() {
            // A plain SQL error, or a cell of the wrong type, means that the tables are not ours.
            Some(ErrorCode::DatabaseCorrupt | ErrorCode::NotADatabase | ErrorCode::Unknown)
            | None => Self::Damaged(error.to_string()),
            Some(ErrorCode::DatabaseBusy) => Self::Locked,
            _ => Self::Disk(error.to_string()),
        }
    }
}

impl From<io::Error> for Fault {
    fn from(error: io::Error) -> Self {
        Self::Disk(error.to_string())
    }
}

impl std::fmt::Display for Fault {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        match self {
            Self::Damaged(why) => write!(f, "it is damaged: {why}"),
            Self::Newer(version) => write!(
                f,
                "it has format {version}, and this release reads up to {VERSION}; use a newer Vigia, or move the file away"
            ),
            Self::Disk(why) => f.write_str(why),
            Self::Locked => f.write_str("the database is locked"),
        }
    }
}

/// What a database says of the last run.
pub(crate) struct Contents {
    pub state: State,
    /// The number of its last commit that changed the state.
    pub generation: i64,
    pub last_event: i64,
}

/// Reads a folder's database, if it has one, and changes nothing. See [`file::open_to_read`].
pub(crate) fn inspect(folder: &Path, is_alone: bool) -> Result<Option<Contents>, Fault> {
    let path = folder.join(FILE);
    if path.metadata().is_err_and(|error| is_absent(&error)) {
        return Ok(None);
    }
    file::check_header(&path)?;
    let connection = file::open_to_read(&path, is_alone)?;
    if is_alone {
        file::check_length(&path, &connection)?;
    }
    let db = connection.unchecked_transaction()?;
    let number = |sql| db.query_row(sql, [], |row| row.get(0));
    Ok(Some(Contents {
        state: state::read(&db)?,
        generation: number("SELECT coalesce(max(value), 0) FROM meta WHERE key = 'generation'")?,
        last_event: number("SELECT coalesce(max(id), 0) FROM events")?,
    }))
}

/// Reads all of a database that nobody has open, to find any damage. That takes a while.
pub(crate) fn check_whole(folder: &Path) -> Result<(), Fault> {
    let connection = file::open_to_read(&folder.join(FILE), true)?;
    let verdict: String =
        connection.query_row("PRAGMA integrity_check(1)", [], |row| row.get(0))?;
    if verdict == "ok" {
        Ok(())
    } else {
        Err(Fault::Damaged("its pages do not fit together".into()))
    }
}

/// What one commit stores.
pub(crate) struct Commit<'a> {
    pub events: &'a std::collections::VecDeque<AlarmEvent>,
    pub changes: &'a Changes,
    /// The whole state, for a database that has lost some of it.
    pub whole: Option<&'a State>,
    pub renames: &'a [Rename],
    pub samples: &'a Chosen,
    /// The most milliseconds that a chunk covers, should a rename have to fold.
    pub span: i64,
    pub alive: Timestamp,
    pub generation: i64,
}

/// The one connection that writes.
pub(crate) struct Database {
    connection: Connection,
    /// The ids of the tags that this run has recorded.
    ids: HashMap<Arc<str>, i64>,
    /// Gaps from the end of the last run, which the first commit stores.
    gaps: Chosen,
    /// The bytes in batches that are not yet folded.
    pub unfolded: usize,
}

impl Database {
    pub fn open(folder: &Path) -> Result<Self, Fault> {
        let connection = file::open_to_write(&folder.join(FILE))?;
        // FULL makes each commit survive a power cut, and not only a crash.
        connection.execute_batch("PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA cache_size = -1024; PRAGMA journal_size_limit = 4194304;")?;
        connection.execute_batch(
            &["BEGIN", state::NOTES, periods::TABLE, summaries::TABLE, "COMMIT"].join(";"),
        )?;
        let ended = Timestamp::from_millis(meta(&connection, "alive")? + 1);
        let gaps = {
            let mut open = connection.prepare("SELECT name FROM tags WHERE open")?;
            open.query_map([], |row| {
                Ok((row.get::<_, String>(0)?.into(), gap(ended, read::NOT_RUNNING)))
            })?
            .collect::<Result<_, _>>()?
        };
        let unfolded: i64 = connection.query_row(
            "SELECT coalesce(sum(length(samples)), 0) FROM batches WHERE id > (SELECT value FROM meta WHERE key = 'folded')",
            [],
            |row| row.get(0),
        )?;
        Ok(Self { connection, ids: HashMap::new(), gaps, unfolded: unfolded as usize })
    }

    pub fn commit(&mut self, commit: &Commit) -> Result<(), Fault> {
        let transaction = self.connection.transaction()?;
        commit.events.iter().try_for_each(|event| journal::add(&transaction, event))?;
        match commit.whole {
            Some(whole) => {
                state::replace(&transaction, whole)?;
                let mut periods =
                    commit.changes.iter().filter(|change| matches!(change, Change::Period(..)));
                periods.try_for_each(|change| state::change(&transaction, change))?
            }
            None => {
                commit.changes.iter().try_for_each(|change| state::change(&transaction, change))?
            }
        }
        let mut new_ids = HashMap::new();
        if !self.gaps.is_empty() {
            samples::append(&transaction, &self.gaps, &HashMap::new(), &mut HashMap::new())?;
            transaction.execute("UPDATE tags SET open = 0", [])?;
        }
        for rename in commit.renames {
            self.ids.remove(&rename.old);
            samples::rename(&transaction, rename, commit.span)?;
        }
        let bytes = samples::append(&transaction, commit.samples, &self.ids, &mut new_ids)?;
        transaction
            .prepare_cached("UPDATE meta SET value = ? WHERE key = 'alive'")?
            .execute([commit.alive.millis()])?;
        transaction
            .prepare_cached("REPLACE INTO meta VALUES ('generation', ?)")?
            .execute([commit.generation])?;
        transaction.commit()?;
        self.ids.extend(new_ids);
        self.gaps.clear();
        self.unfolded += bytes;
        Ok(())
    }

    /// Has its ids jump, so that none is given out that a server has sent on already.
    pub fn skip_lost_ids(&mut self, now: Timestamp) -> Result<(), Fault> {
        let transaction = self.connection.transaction()?;
        state::skip_lost_ids(&transaction, now)?;
        transaction.commit()?;
        // Damage to SQLite's log must not undo the jump.
        self.empty_log();
        Ok(())
    }

    /// Moves all of SQLite's log into the database's own file, if the disk and the readers allow that.
    pub fn empty_log(&self) {
        let _ = self.connection.execute_batch("PRAGMA wal_checkpoint(TRUNCATE)");
    }

    /// Adds a controller's records, and counts those that are new.
    pub fn import(
        &mut self,
        records: &[(Arc<str>, Timestamp, vigia_core::Value)],
    ) -> Result<usize, Fault> {
        let transaction = self.connection.transaction()?;
        let added = journal::import(&transaction, records)?;
        transaction.commit()?;
        Ok(added)
    }

    /// Moves the batches into chunks, each of which covers `span` milliseconds at most.
    pub fn fold(&mut self, span: i64) -> Result<(), Fault> {
        let transaction = self.connection.transaction()?;
        samples::fold(&transaction, span)?;
        transaction.commit()?;
        self.unfolded = 0;
        Ok(())
    }

    /// Summarizes some of the chunks that are new, and says whether more wait.
    pub fn summarize(&mut self) -> Result<bool, Fault> {
        let transaction = self.connection.transaction()?;
        let has_more = summaries::extend(&transaction)?;
        transaction.commit()?;
        Ok(has_more)
    }

    /// Removes a little of what is older than `before`, and whatever keeps the file above `size`.
    pub fn purge(
        &mut self,
        before: Option<Timestamp>,
        size: u64,
        sent: Cursor,
    ) -> Result<(), Fault> {
        let transaction = self.connection.transaction()?;
        retention::batches(&transaction, sent, size)?;
        before
            .into_iter()
            .try_for_each(|before| retention::by_age(&transaction, before.millis(), sent))?;
        retention::by_size(&transaction, size)?;
        Ok(transaction.commit()?)
    }
}

fn meta(connection: &Connection, key: &str) -> rusqlite::Result<i64> {
    connection.query_row("SELECT value FROM meta WHERE key = ?", [key], |row| row.get(0))
}
