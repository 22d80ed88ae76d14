//! Waits until the files that a load has read are no longer being written.

use super::writers::{LastWrite, Writers};
use std::path::Path;
use std::time::{Duration, Instant};
use vigia_descriptor::files::{Record, Stamp};

/// An editor saves in several steps. They are over once nothing has happened for this long.
pub const STEPS: Duration = Duration::from_millis(80);
/// How long a file must be left alone, if nothing else says that it is whole.
const QUIET: Duration = Duration::from_secs(1);
/// A writer that keeps a file open, and adds nothing for this long, is taken to be done.
const ABANDONED: Duration = Duration::from_secs(30);

/// Whether any file is no longer as it was read.
pub fn has_changed(files: &Record) -> bool {
    files.iter().any(|(path, stamp)| Stamp::of(path) != *stamp)
}

/// How long a file must have been left alone. With `is_right`, the load has found no mistake.
fn quiet_needed(
    path: &Path,
    stamp: Option<Stamp>,
    last: Option<LastWrite>,
    is_right: bool,
) -> Duration {
    // Half of an XML file is a mistake, but half of a list, a script or a screen may well load.
    let shows_its_end = path.extension().is_some_and(|extension| extension == "xml");
    match last {
        Some(LastWrite::Open) => ABANDONED,
        Some(LastWrite::Renamed(then)) if then == stamp && is_right => STEPS,
        _ if shows_its_end && is_right => STEPS,
        _ => QUIET,
    }
}

/// Waits until every file is whole, and then gives true. It gives false as soon as one has changed.
pub fn wait_until_whole(files: &Record, writers: Option<&Writers>, is_right: bool) -> bool {
    let began = Instant::now();
    let is_whole = |path: &Path, stamp: Option<Stamp>| {
        // A file's own time may be ahead of the clock, and a missing file has none.
        let age = stamp.and_then(|stamp| stamp.changed.elapsed().ok()).unwrap_or_default();
        let last = writers.and_then(|writers| writers.last_write(path));
        age.max(began.elapsed()) >= quiet_needed(path, stamp, last, is_right)
    };
    loop {
        let are_whole = files.iter().all(|(path, stamp)| is_whole(path, *stamp));
        if has_changed(files) {
            return false;
        }
        if are_whole {
            return true;
        }
        std::thread::sleep(STEPS / 2);
    }
}
