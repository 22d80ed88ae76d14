//! The plan of a wireless ring.

use serde_json::json;
use std::time::Duration;
use vigia_core::{TagId, plant::Plant, time::show_duration};
use vigia_link::plan::{Plan, Sheet, ms, some};

/// What a ring can carry, with no frames lost.
pub struct Forecast {
    /// The time of a lap.
    pub rotation: Duration,
    /// The readings a second that it can carry, and that its tags make.
    pub capacity: f64,
    /// See `capacity`.
    pub demand: f64,
    /// The longest that a reading takes to arrive, if all sensors are sampled at once.
    pub delay: Duration,
    /// Each tag with its period.
    pub tags: Vec<(TagId, Duration)>,
}

impl Plan for Forecast {
    fn load(&self) -> f64 {
        self.demand / self.capacity
    }

    fn sheet(&self, plant: &Plant) -> Sheet {
        sheet(plant, self)
    }
}

fn sheet(plant: &Plant, Forecast { rotation, capacity, demand, delay, tags }: &Forecast) -> Sheet {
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
