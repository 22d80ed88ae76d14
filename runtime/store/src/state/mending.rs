//! An empty file that says, by being there, that the database has yet to be given the state.
//!
//! The copy says so too. But should the copy be damaged as well, such a database would pass for a sound one.

use crate::files::sync_name;
use std::{fs, io, path::Path};

const FILE: &str = "vigia.mending";

pub(super) fn begin(folder: &Path) -> io::Result<()> {
    let path = folder.join(FILE);
    if !path.exists() {
        fs::File::create(&path)?;
    }
    sync_name(&path)
}

pub(super) fn end(folder: &Path) -> io::Result<()> {
    let path = folder.join(FILE);
    match fs::remove_file(&path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(()),
        removed => removed.and_then(|()| sync_name(&path)),
    }
}

pub(super) fn is_unfinished(folder: &Path) -> bool {
    folder.join(FILE).exists()
}
