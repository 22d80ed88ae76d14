//! Reads a JSON file that a server keeps in the logs folder.

use serde_json::Value as Json;
use std::{io::ErrorKind, path::Path};

/// What reading the file has given.
pub enum Found<T> {
    /// There is no such file.
    Nothing,
    /// The disk does not give it, for now. So it must not be written over.
    Unread(String),
    /// It cannot be understood, for this reason.
    Damaged(String),
    /// Its contents.
    Whole(T),
}

/// The error is for a file that is newer than `version`, and must be left as it is.
pub fn read_stored<T>(
    path: &Path,
    version: u64,
    parse: impl FnOnce(&Json) -> serde_json::Result<T>,
) -> Result<Found<T>, String> {
    let name = path.display();
    let bytes = match std::fs::read(path) {
        Ok(bytes) => bytes,
        Err(error) => {
            return Ok(match error.kind() {
                ErrorKind::NotFound | ErrorKind::NotADirectory => Found::Nothing,
                // Waiting would not mend this, and the file can still be replaced.
                ErrorKind::PermissionDenied => Found::Damaged(format!("{name}: {error}")),
                _ => Found::Unread(format!("{name}: {error}")),
            });
        }
    };
    let json = serde_json::from_slice::<Json>(&bytes);
    if json.as_ref().is_ok_and(|json| json["version"].as_u64() > Some(version)) {
        return Err(format!("{name} is from a newer Vigia; use that, or move the file away"));
    }
    Ok(match json.and_then(|json| parse(&json)) {
        Ok(stored) => Found::Whole(stored),
        Err(error) => Found::Damaged(format!("{name}: {error}")),
    })
}
