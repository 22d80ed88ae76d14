//! The SQLite database: opening it, and setting a damaged one aside.

mod codec;
mod feed;
mod journal;
mod read;
mod retention;
mod samples;

pub use feed::{Cursor, Lot};
pub use read::History;

use crate::recorder::{Chosen, gap};
use rusqlite::{Connection, ErrorCode, OpenFlags};
use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::{fs, io, sync::Arc, time::Duration};
use vigia_core::{Sample, Timestamp, alarm::AlarmEvent, time::local};

pub(crate) const FILE: &str = "vigia.db";
/// The file that a running plant holds locked.
pub(crate) const LOCK: &str = "vigia.lock";
/// The schema's version, kept in SQLite's `user_version`.
const VERSION: u32 = 1;

/// Why the database cannot be used, sorted by what must be done about it.
#[derive(Debug)]
pub(crate) enum Fault {
    /// It must be set aside.
    Damaged(String),
    /// It is from a newer release, and must be left as it is.
    Newer(u32),
    /// It may work later.
    Disk(String),
}

impl From<rusqlite::Error> for Fault {
    fn from(error: rusqlite::Error) -> Self {
        match error.sqlite_error_code() {
            // A plain SQL error, or a cell of the wrong type, means that the tables are not ours.
            Some(ErrorCode::DatabaseCorrupt | ErrorCode::NotADatabase | ErrorCode::Unknown)
            | None => Self::Damaged(error.to_string()),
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
        }
    }
}

/// Opens an existing database, if its version is ours.
fn connect(path: &Path) -> Result<Connection, Fault> {
    // The header is read first, since closing even an unused connection may rewrite a newer file.
    let mut header = [0; 64];
    match io::Read::read_exact(&mut fs::File::open(path)?, &mut header) {
        Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => {
            return Err(Fault::Damaged("the file is empty or cut short".into()));
        }
        read => read?,
    }
    let version = u32::from_be_bytes([header[60], header[61], header[62], header[63]]);
    if header.starts_with(b"SQLite format 3\0") && version > VERSION {
        return Err(Fault::Newer(version));
    }
    open_checked(path, OpenFlags::SQLITE_OPEN_READ_WRITE)
}

fn open_checked(path: &Path, flags: OpenFlags) -> Result<Connection, Fault> {
    use rusqlite::config::DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE as NO_CHECKPOINT;
    let connection = Connection::open_with_flags(path, flags | OpenFlags::SQLITE_OPEN_NO_MUTEX)?;
    connection.set_db_config(NO_CHECKPOINT, true)?;
    connection.busy_timeout(Duration::from_secs(2))?;
    match connection.query_row("PRAGMA user_version", [], |row| row.get(0))? {
        VERSION => {}
        0 => return Err(Fault::Damaged("it has none of Vigia's tables".into())),
        newer => return Err(Fault::Newer(newer)),
    }
    connection.set_db_config(NO_CHECKPOINT, false)?;
    Ok(connection)
}

fn beside(path: &Path, suffix: &str) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push(suffix);
    name.into()
}

/// Builds it under another name, so that a power cut never leaves half a database.
fn create(path: &Path) -> Result<(), Fault> {
    let draft = beside(path, ".new");
    let _ = fs::remove_file(&draft);
    let connection = Connection::open(&draft)?;
    let schema = include_str!("schema.sql");
    connection.execute_batch(&format!("PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF; BEGIN; {schema} PRAGMA user_version = {VERSION}; COMMIT;"))?;
    drop(connection);
    fs::File::open(&draft)?.sync_all()?;
    // A log left by a database that is gone belongs to no other.
    let _ = fs::remove_file(beside(path, "-wal"));
    Ok(fs::rename(draft, path)?)
}

/// Renames a damaged database, and gives its new name.
pub(crate) fn set_aside(folder: &Path, now: Timestamp) -> io::Result<PathBuf> {
    let (path, stamp) = (folder.join(FILE), local(now).format("%Y%m%d-%H%M%S"));
    let names = (1..).map(|n| folder.join(format!("vigia.damaged-{stamp}-{n}.db")));
    let aside =
        names.take(10_000).find(|name| !name.exists()).ok_or(io::ErrorKind::AlreadyExists)?;
    let _ = fs::rename(beside(&path, "-wal"), beside(&aside, "-wal"));
    let _ = fs::remove_file(beside(&path, "-shm"));
    fs::rename(path, &aside).map(|()| aside)
}

/// What one commit stores.
pub(crate) struct Commit<'a> {
    pub events: &'a std::collections::VecDeque<AlarmEvent>,
    pub retained: &'a HashMap<Arc<str>, Sample>,
    pub samples: &'a Chosen,
    pub alive: Timestamp,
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
        let path = folder.join(FILE);
        if !path.try_exists()? {
            create(&path)?;
        }
        let connection = connect(&path)?;
        // FULL makes each commit survive a power cut, and not only a crash.
        connection.execute_batch("PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA cache_size = -1024; PRAGMA journal_size_limit = 4194304;")?;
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

    /// The alarms that are not normal, and the retained values.
    pub fn restore(&self) -> Result<crate::Restored, Fault> {
        Ok(crate::Restored {
            alarms: journal::standing(&self.connection)?,
            retained: journal::retained(&self.connection)?,
            last_event: self.connection.query_row(
                "SELECT coalesce(max(id), 0) FROM events",
                [],
                |row| row.get(0),
            )?,
        })
    }

    pub fn commit(&mut self, commit: Commit) -> Result<(), Fault> {
        let transaction = self.connection.transaction()?;
        commit.events.iter().try_for_each(|event| journal::add(&transaction, event))?;
        commit
            .retained
            .iter()
            .try_for_each(|(tag, sample)| journal::retain(&transaction, tag, sample))?;
        let mut new_ids = HashMap::new();
        if !self.gaps.is_empty() {
            samples::append(&transaction, &self.gaps, &HashMap::new(), &mut HashMap::new())?;
            transaction.execute("UPDATE tags SET open = 0", [])?;
        }
        let bytes = samples::append(&transaction, commit.samples, &self.ids, &mut new_ids)?;
        transaction
            .prepare_cached("UPDATE meta SET value = ? WHERE key = 'alive'")?
            .execute([commit.alive.millis()])?;
        transaction.commit()?;
        self.ids.extend(new_ids);
        self.gaps.clear();
        self.unfolded += bytes;
        Ok(())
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
