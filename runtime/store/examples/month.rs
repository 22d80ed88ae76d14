//! A benchmark: stores a month of one tag at 1 Hz, and times its reduction for a chart.

use std::sync::Arc;
use std::time::{Duration, Instant};
use vigia_core::tag::{Details, Recording};
use vigia_core::{Now, Quality, Sample, Timestamp, plant::Storage};
use vigia_store::{Archive, History, Records};

const SECONDS: i64 = 31 * 86_400;
const START: i64 = 1_767_225_600_000;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let folder = tempfile::tempdir()?;
    let (history_keep, history_commit) =
        (Duration::from_secs(365 * 86_400), Duration::from_secs(5));
    let storage = Storage {
        path: folder.path().into(),
        keep_days: 7,
        history_keep,
        history_size: 1 << 30,
        history_commit,
    };
    let at = |second: i64| Now {
        mono: Duration::from_secs(second as u64),
        wall: Timestamp::from_millis(START + second * 1000),
    };
    let (mut archive, _) = Archive::open(storage, Default::default(), at(0));
    let (name, details) = (
        Arc::<str>::from("t"),
        Arc::new(Details { history: Some(Recording::default()), ..Details::default() }),
    );
    for hour in (0..SECONDS).step_by(3600) {
        let sample = |second: i64| {
            Sample::new(Some((second as f64 / 500.0).sin().into()), Quality::Good, at(second).wall)
        };
        let mut records = Records::default();
        records.samples = (hour..hour + 3600)
            .map(|second| (name.clone(), details.clone(), sample(second)))
            .collect();
        archive.work(records, at(hour + 3599), false);
        archive.tidy(at(hour + 3599));
    }
    drop(archive);
    let started = Instant::now();
    let buckets =
        History::open(folder.path())?.reduce("t", at(0).wall, at(SECONDS).wall, SECONDS)?;
    let (took, bytes) =
        (started.elapsed().as_millis(), std::fs::metadata(folder.path().join("vigia.db"))?.len());
    let filled = buckets.iter().filter(|bucket| bucket.range.is_some()).count();
    println!(
        r#"{{"case": "a month at 1 Hz", "intervals": {filled}, "reduce_ms": {took}, "bytes_per_sample": {:.1}}}"#,
        bytes as f64 / SECONDS as f64
    );
    Ok(())
}
