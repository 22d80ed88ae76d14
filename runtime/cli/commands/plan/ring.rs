//! The plan of a wireless ring.

use super::{Sheet, ms, some};
use serde_json::json;
use std::time::Duration;
use vigia_core::{plant::Plant, time::show_duration};
use vigia_link::RingForecast;

pub fn sheet(
    plant: &Plant,
    RingForecast { rotation, capacity, demand, delay, tags }: &RingForecast,
) -> Sheet {
    let (load, name) = (demand / capacity, |tag: &(_, Duration)| &*plant.tag(tag.0).name);
    let slowest = tags.iter().map(|tag| tag.1).max().unwrap_or_default();
    let text = format!(
        "  rotation {:.0} ms; capacity {capacity:.1} readings a second, of which its tags take {demand:.1} ({:.1}%)\n  A reading arrives within {:.1} s, so a value is at most {:.1} s old. Lost frames add to that.\n",
        ms(*rotation),
        load * 100.0,
        delay.as_secs_f64(),
        (slowest + *delay).as_secs_f64()
    );
    // Past its capacity each node gets an equal share, and a reading that waits longer than its period gives way.
    let missing: Vec<&str> =
        tags.iter().filter(|tag| load > 1.0 && tag.1 < *delay).map(name).collect();
    let remedy = format!(
        "a scan of {} for every tag",
        show_duration(Duration::from_secs((tags.len() as f64 / capacity).ceil() as u64))
    );
    let trouble = (load > 1.0).then(|| format!("at a load of {:.0}%, {} would miss readings; it fits with {remedy}, or split into more rings", load * 100.0, some(missing.iter().copied(), 10)));
    let ages: Vec<_> = tags
        .iter()
        .map(|tag| json!({"tag": name(tag), "period": ms(tag.1), "worst_age": ms(tag.1 + *delay)}))
        .collect();
    let json = json!({"load": load, "rotation": ms(*rotation), "capacity": capacity, "delay": ms(*delay), "tags": ages, "missing": missing, "remedies": trouble.iter().map(|_| &remedy).collect::<Vec<_>>()});
    Sheet { text, json, trouble }
}
