//! For the benchmarks: stores days of samples at 1 Hz from the start of 2025, for the tags `t0`, `t1` and so on.
//!
//! usage: fill FOLDER TAGS DAYS

use std::sync::Arc;
use std::time::Duration;
use vigia_core::tag::{Details, Recording};
use vigia_core::{Now, Quality, Sample, Timestamp, plant::Storage};
use vigia_store::{Archive, Records};

const START: i64 = 1_735_689_600_000;
/// The samples that are given at a time.
const LOT: u64 = 10_000;

fn at(second: u64) -> Now {
    Now {
        mono: Duration::from_secs(second),
        wall: Timestamp::from_millis(START + second as i64 * 1000),
    }
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let arguments: Vec<String> = std::env::args().collect();
    let [_, folder, tags, days] = &arguments[..] else {
        return Err("usage: fill FOLDER TAGS DAYS".into());
    };
    let (tags, days): (u64, u64) = (tags.parse()?, days.parse()?);
    let storage = Storage {
        path: folder.into(),
        keep_days: 7,
        history_keep: Duration::from_secs(400 * 86_400),
        history_size: 1 << 33,
        history_commit: Duration::from_secs(5),
    };
    let (mut archive, _) = Archive::open(storage, Default::default(), at(0));
    let names: Vec<Arc<str>> = (0..tags).map(|n| format!("t{n}").into()).collect();
    let details = Arc::new(Details { history: Some(Recording::default()), ..Details::default() });
    let step = LOT.div_ceil(tags);
    for first in (0..days * 86_400).step_by(step as usize) {
        let mut records = Records::default();
        for second in first..first + step {
            let value = f64::from((second as f32 / 500.0).sin());
            let sample = Sample::new(Some(value.into()), Quality::Good, at(second).wall);
            records
                .samples
                .extend(names.iter().map(|name| (name.clone(), details.clone(), sample.clone())));
        }
        archive.work(records, at(first + step - 1), false);
        archive.tidy(at(first + step - 1));
    }
    Ok(())
}
