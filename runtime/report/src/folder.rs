//! The names of a report's files, and their retention.

use crate::config::{Config, Declared, Format};
use chrono::NaiveDate;
use std::path::Path;
use vigia_core::Timestamp;
use vigia_core::calendar::{Calendar, Period};

/// A file's name without its extension, such as `daily-2026-03-01`.
pub(crate) fn stem(
    report: &Declared,
    calendar: &Calendar,
    start: Timestamp,
    is_running: bool,
) -> String {
    let form = match report.every {
        // The offset tells the two hours apart that have one name when the clocks go back.
        Period::Hour => "%Y-%m-%d-%H%M%z",
        Period::Shift => "%Y-%m-%d-%H%M",
        _ => "%Y-%m-%d",
    };
    format!(
        "{}-{}{}",
        report.name,
        calendar.zone.local(start).format(form),
        if is_running { "-partial" } else { "" }
    )
}

/// Removes a few of the declared reports' files that were written longer ago than they are kept, but for those that
/// are `wanted`. It takes the oldest, and no more than one making adds, so a clock that leaps ahead takes nothing in bulk.
pub(crate) fn purge(config: &Config, folder: &Path, now: Timestamp, wanted: impl Fn(&str) -> bool) {
    let is_ours = |name: &str| {
        let has_date = |report: &Declared| {
            let rest =
                name.strip_prefix(&report.name).and_then(|rest| rest.strip_prefix('-')?.get(..10));
            rest.is_some_and(|date| date.parse::<NaiveDate>().is_ok())
        };
        name.rsplit_once('.').is_some_and(|(_, extension)| Format::parse(extension).is_ok())
            && config.reports.iter().any(has_date)
    };
    let mut old = Vec::new();
    for file in std::fs::read_dir(folder).into_iter().flatten().flatten() {
        let name = file.file_name().to_string_lossy().into_owned();
        let written = file
            .metadata()
            .and_then(|facts| facts.modified())
            .ok()
            .and_then(|time| time.duration_since(std::time::UNIX_EPOCH).ok());
        let is_old = written.is_some_and(|written| {
            now.millis() - vigia_core::time::millis(written) > config.keep_millis()
        });
        if is_old && is_ours(&name) && !wanted(&name) {
            old.push((written, file.path()));
        }
    }
    old.sort();
    for (_, path) in
        old.into_iter().take(config.reports.iter().map(|report| report.formats.len()).sum())
    {
        // One that cannot be removed is tried again the next time.
        let _ = std::fs::remove_file(path);
    }
}
