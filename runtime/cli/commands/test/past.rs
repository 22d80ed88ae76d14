//! What a scenario's plant has stored: its history and its reports.

use std::{path::Path, sync::Arc, time::Duration};
use vigia_core::{Timestamp, calendar::Period};
use vigia_engine::{Loaded, ReportRequest, VirtualPlant};
use vigia_store::{Every, History, Question, Statistic};

/// The plant, with its logs in another folder. It commits seldom, since each commit waits for the real disk.
pub fn stored_in(loaded: &Loaded, folder: &Path) -> Loaded {
    let mut plant = (*loaded.plant).clone();
    plant.storage.path = folder.into();
    plant.storage.history_commit = Duration::from_secs(3600);
    Loaded { plant: Arc::new(plant), ..loaded.clone() }
}

fn open(plant: &mut VirtualPlant, loaded: &Loaded) -> Result<(History, Timestamp), String> {
    let now = plant.flush();
    Ok((History::open(&loaded.store_folder(false))?, now))
}

fn just_before(time: Timestamp) -> Timestamp {
    Timestamp::from_millis(time.millis() - 1)
}

pub fn statistic(
    plant: &mut VirtualPlant,
    loaded: &Loaded,
    tag: &str,
    statistic: &Statistic,
    period: Period,
    is_last: bool,
) -> Result<Option<f64>, String> {
    let (history, now) = open(plant, loaded)?;
    let start = loaded.plant.calendar.bounds(period, now).0;
    // What has happened at this very moment counts too.
    let (from, to) = if is_last {
        (just_before(start), start)
    } else {
        (start, Timestamp::from_millis(now.millis() + 1))
    };
    let question = Question {
        tag,
        statistic: statistic.clone(),
        from,
        to,
        every: Some(Every::Calendar(period)),
    };
    let intervals = history.answer(&loaded.plant, &question).map_err(|error| error.to_string())?;
    Ok(intervals.first().and_then(|interval| interval.value))
}

/// A report as CSV.
pub fn report(
    plant: &mut VirtualPlant,
    loaded: &Loaded,
    name: &str,
    is_last: bool,
) -> Result<String, String> {
    let (history, now) = open(plant, loaded)?;
    let until = Timestamp::from_millis(now.millis() + 1);
    let make = |at| {
        let request = ReportRequest {
            name,
            at,
            until,
            format: Some("csv"),
            history: &history,
            is_simulation: false,
        };
        loaded.make_report(&request).map_err(|error| error.to_string())
    };
    let running = make(now)?;
    let report = if is_last { make(just_before(running.start))? } else { running };
    Ok(String::from_utf8_lossy(&report.files[0].1).into())
}
