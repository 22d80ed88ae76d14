//! Files that hold secrets.

use std::{io::Write, path::Path};

/// Replaces a file in one step. A new one is for its folder's owner alone; an old one keeps its owner and rights.
pub fn replace_privately(path: &Path, contents: &[u8]) -> std::io::Result<()> {
    use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
    let draft = path.with_added_extension("new");
    let _ = std::fs::remove_file(&draft);
    let mut file =
        std::fs::File::options().write(true).create_new(true).mode(0o600).open(&draft)?;
    // What root makes in a service's folder must be the service's, or it could not read it.
    if let Ok(model) = path.metadata().or_else(|_| path.with_file_name(".").metadata()) {
        let _ = std::os::unix::fs::fchown(&file, Some(model.uid()), Some(model.gid()));
    }
    if let Ok(old) = path.metadata() {
        file.set_permissions(old.permissions())?;
    }
    file.write_all(contents).and_then(|()| file.sync_all())?;
    std::fs::rename(draft, path)
}
