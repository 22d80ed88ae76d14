//! Changing files so that a power cut leaves the old or the new, and never a mix.

use std::fs::{self, File};
use std::io::{self, Write};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::Path;

/// Makes a file's name last, as syncing the file itself does for its contents.
pub(crate) fn sync_name(path: &Path) -> io::Result<()> {
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty());
    match File::open(folder.unwrap_or(Path::new(".")))?.sync_all() {
        // Some file systems cannot sync a folder.
        Err(error) if error.kind() == io::ErrorKind::InvalidInput => Ok(()),
        synced => synced,
    }
}

pub(crate) fn make_folder(folder: &Path) -> io::Result<()> {
    if !folder.is_dir() {
        fs::create_dir_all(folder)?;
        sync_name(folder)?;
    }
    Ok(())
}

/// Writes under another name first. `mode` is for a file that does not exist yet.
fn replace_with(path: &Path, contents: &[u8], mode: u32) -> io::Result<File> {
    let draft = path.with_added_extension("new");
    let _ = fs::remove_file(&draft);
    let mut file = File::options().write(true).create_new(true).mode(mode).open(&draft)?;
    // What root makes in a service's folder must be the service's, or it could not read it.
    if let Ok(model) = path.metadata().or_else(|_| path.with_file_name(".").metadata()) {
        let _ = std::os::unix::fs::fchown(&file, Some(model.uid()), Some(model.gid()));
    }
    if let Ok(old) = path.metadata() {
        // A file system that has no rights, such as FAT, refuses this.
        let _ = file.set_permissions(old.permissions());
    }
    file.write_all(contents)?;
    file.sync_all()?;
    fs::rename(draft, path)?;
    sync_name(path)?;
    Ok(file)
}

/// Replaces a file in one step, and gives the new one, open for writing.
pub(crate) fn replace(path: &Path, contents: &[u8]) -> io::Result<File> {
    replace_with(path, contents, 0o644)
}

/// Replaces a file in one step. A new one is for its folder's owner alone; an old one keeps its owner and rights.
pub fn replace_privately(path: &Path, contents: &[u8]) -> io::Result<()> {
    replace_with(path, contents, 0o600).map(drop)
}

/// The same for a file that anyone may read.
pub fn replace_durably(path: &Path, contents: &[u8]) -> io::Result<()> {
    replace(path, contents).map(drop)
}
