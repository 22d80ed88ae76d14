//! The database's files: making them, opening them, and setting damaged ones aside.

use super::{FILE, Fault, VERSION};
use rusqlite::config::DbConfig::SQLITE_DBCONFIG_ENABLE_QPSG as STABLE_PLANS;
use rusqlite::config::DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE as NO_CHECKPOINT;
use rusqlite::{Connection, OpenFlags};
use std::path::{Path, PathBuf};
use std::{fs, io, time::Duration};
use vigia_core::{Timestamp, time::local};

/// What SQLite's write-ahead log looks like.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Log {
    Absent,
    Empty,
    /// It does not begin as a log does.
    Damaged,
    /// It has this salt, which changes whenever SQLite starts the log over.
    Salted(u64),
}

impl Log {
    pub fn salt(self) -> Option<u64> {
        if let Self::Salted(salt) = self { Some(salt) } else { None }
    }
}

/// Whether an error says that there is no such file.
pub(crate) fn is_absent(error: &io::Error) -> bool {
    matches!(error.kind(), io::ErrorKind::NotFound | io::ErrorKind::NotADirectory)
}

fn first_bytes(path: &Path, count: u64) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    io::Read::read_to_end(&mut io::Read::take(fs::File::open(path)?, count), &mut bytes)?;
    Ok(bytes)
}

pub(crate) fn log(folder: &Path) -> Log {
    let Ok(header) = first_bytes(&beside(&folder.join(FILE), "-wal"), 32) else {
        return Log::Absent;
    };
    match header.get(16..24).and_then(|salt| salt.try_into().ok()) {
        Some(salt) if header.starts_with(&[0x37, 0x7f, 0x06]) => {
            Log::Salted(u64::from_be_bytes(salt))
        }
        _ if header.is_empty() => Log::Empty,
        _ => Log::Damaged,
    }
}

/// Looks at the file's header, since closing even an unused connection may rewrite a newer file.
/// It must not be called while this process has the database open: closing any handle drops SQLite's locks.
pub(super) fn check_header(path: &Path) -> Result<(), Fault> {
    let header = first_bytes(path, 64)?;
    let Some(&[a, b, c, d]) = header.get(60..) else {
        return Err(Fault::Damaged("the file is empty or cut short".into()));
    };
    let version = u32::from_be_bytes([a, b, c, d]);
    // SQLite does not notice this while its log has the first page.
    if !header.starts_with(b"SQLite format 3\0") {
        return Err(Fault::Damaged("the file is not a database".into()));
    } else if version > VERSION {
        return Err(Fault::Newer(version));
    }
    Ok(())
}

/// Finds the damage in a file that is shorter than its header says. SQLite itself does not while it has a log.
/// A crash in a checkpoint leaves such a file too, but then the log has the pages that it lacks.
pub(super) fn check_length(path: &Path, connection: &Connection) -> Result<(), Fault> {
    let header = first_bytes(path, 32)?;
    let Some(&[a, b, c, d]) = header.get(28..) else { return Ok(()) };
    let page_size: u32 = connection.query_row("PRAGMA page_size", [], |row| row.get(0))?;
    let length = u64::from(u32::from_be_bytes([a, b, c, d])) * u64::from(page_size);
    if path.metadata()?.len() < length {
        let verdict: String =
            connection.query_row("PRAGMA quick_check(1)", [], |row| row.get(0))?;
        if verdict != "ok" {
            return Err(Fault::Damaged("the file is cut short".into()));
        }
    }
    Ok(())
}

fn open(path: &Path, flags: OpenFlags) -> Result<Connection, Fault> {
    let connection = Connection::open_with_flags(path, flags | OpenFlags::SQLITE_OPEN_NO_MUTEX)?;
    connection.set_db_config(NO_CHECKPOINT, true)?;
    // Otherwise SQLite plans a cached statement again for each new range of times.
    connection.set_db_config(STABLE_PLANS, true)?;
    connection.busy_timeout(Duration::from_secs(2))?;
    Ok(connection)
}

fn check_version(connection: &Connection) -> Result<(), Fault> {
    match connection.query_row("PRAGMA user_version", [], |row| row.get(0))? {
        VERSION => Ok(()),
        0 => Err(Fault::Damaged("it has none of Vigia's tables".into())),
        newer => Err(Fault::Newer(newer)),
    }
}

/// Opens the database for writing, and makes it if there is none.
pub(super) fn open_to_write(path: &Path) -> Result<Connection, Fault> {
    if !path.try_exists()? {
        create(path)?;
    }
    check_header(path)?;
    let connection = open(path, OpenFlags::SQLITE_OPEN_READ_WRITE)?;
    check_version(&connection)?;
    connection.set_db_config(NO_CHECKPOINT, false)?;
    Ok(connection)
}

/// Opens the database for reading, and leaves no file behind: one that another user made would lock the plant out.
/// `is_alone` says that nobody has it open. Then nothing at all is written, so it works on a full disk.
pub(super) fn open_to_read(path: &Path, is_alone: bool) -> Result<Connection, Fault> {
    let has_log = beside(path, "-wal").exists();
    let connection = if has_log && beside(path, "-shm").exists() && !is_alone {
        open(path, OpenFlags::SQLITE_OPEN_READ_ONLY)?
    } else {
        let bytes = path.as_os_str().as_encoded_bytes();
        let escaped: String = bytes.iter().map(|byte| format!("%{byte:02x}")).collect();
        let way = if has_log { "vfs=unix-none" } else { "immutable=1" };
        let flags = OpenFlags::SQLITE_OPEN_READ_ONLY | OpenFlags::SQLITE_OPEN_URI;
        let connection = open(format!("file:{escaped}?{way}").as_ref(), flags)?;
        // In this mode SQLite indexes its log in memory, and not in a shared file.
        connection.execute_batch("PRAGMA locking_mode = EXCLUSIVE")?;
        connection
    };
    check_version(&connection)?;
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
    fs::rename(draft, path)?;
    Ok(crate::files::sync_name(path)?)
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
