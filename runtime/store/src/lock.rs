//! Who runs in a logs folder.

use std::fs::{File, TryLockError};
use std::io;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::{sync::Arc, time::Duration};

/// The file that a running plant holds locked. It has the process's id on one line, and the descriptor on the next.
const FILE: &str = "vigia.lock";

/// The plant that opens a folder.
#[derive(Clone, Default)]
pub struct Tenant {
    /// Its descriptor's path.
    pub descriptor: PathBuf,
    /// Its retained tags, which are bad if the folder's state cannot be read.
    pub retained: Vec<Arc<str>>,
}

/// The process that has a folder. A full disk may have kept it from saying who it is.
pub struct Holder {
    /// Its id.
    pub process: Option<u32>,
    /// Its plant's descriptor.
    pub descriptor: Option<PathBuf>,
}

/// The process that has a folder now, if any does.
pub fn holder(folder: &Path) -> Option<Holder> {
    let file = File::open(folder.join(FILE)).ok()?;
    if !matches!(file.try_lock_shared(), Err(TryLockError::WouldBlock)) {
        return None;
    }
    let text = io::read_to_string(file).unwrap_or_default();
    let mut lines = text.lines();
    let process = lines.next().and_then(|line| line.parse().ok());
    Some(Holder { process, descriptor: lines.next().map(PathBuf::from) })
}

pub(crate) struct FolderLock(File);

impl FolderLock {
    /// Makes the folder and locks it. `None` says that another process has it.
    pub fn take(folder: &Path, descriptor: &Path) -> io::Result<Option<Self>> {
        crate::files::make_folder(folder)?;
        let file =
            File::options().create(true).write(true).truncate(false).open(folder.join(FILE))?;
        // A reader holds the lock for an instant, to see whether the plant runs.
        let mut tries = 0;
        while matches!(file.try_lock(), Err(TryLockError::WouldBlock)) {
            tries += 1;
            if tries > 5 {
                return Ok(None);
            }
            std::thread::sleep(Duration::from_millis(20));
        }
        let text = format!("{}\n{}\n", std::process::id(), descriptor.display());
        let length = file.write_all_at(text.as_bytes(), 0).map_or(0, |()| text.len());
        let _ = file.set_len(length as u64);
        Ok(Some(Self(file)))
    }
}

/// A child process that is just being started shares the file for a moment, and must not keep it locked.
impl Drop for FolderLock {
    fn drop(&mut self) {
        let _ = self.0.unlock();
    }
}
