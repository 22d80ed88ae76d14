//! Which files a load reads or misses, so that exactly those can be watched.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

/// Tells one state of a file from another, without reading it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Stamp {
    device: u64,
    inode: u64,
    length: u64,
    /// When it was last written, renamed or given other rights.
    pub changed: SystemTime,
}

impl Stamp {
    /// The stamp of the file that a path leads to now, if there is one.
    pub fn of(path: &Path) -> Option<Self> {
        let file = path.metadata().ok()?;
        let since_epoch = Duration::new(file.ctime().max(0) as u64, file.ctime_nsec() as u32);
        let changed = SystemTime::UNIX_EPOCH + since_epoch;
        Some(Self { device: file.dev(), inode: file.ino(), length: file.len(), changed })
    }
}

/// Files by their paths as they were asked for, each with its stamp from just before it was read.
pub type Record = BTreeMap<PathBuf, Option<Stamp>>;

thread_local! {
    static RECORD: RefCell<Option<Record>> = const { RefCell::new(None) };
}

/// Does some work, and also gives the files that this thread tried to read meanwhile.
pub fn record<T>(work: impl FnOnce() -> T) -> (T, Record) {
    let outer = RECORD.replace(Some(Record::new()));
    let result = work();
    (result, RECORD.replace(outer).unwrap_or_default())
}

/// Adds to this thread's record, if it keeps one. Of two stamps of one file, the earlier counts.
pub fn add_to_record(files: impl IntoIterator<Item = (PathBuf, Option<Stamp>)>) {
    RECORD.with_borrow_mut(|record| {
        if let Some(record) = record {
            for (path, stamp) in files {
                record.entry(path).or_insert(stamp);
            }
        }
    });
}
