//! The recent past of charted tags, kept in memory, and joined with history for the rest.

use super::binding::Tie;
use std::collections::{HashMap, VecDeque};
use std::sync::Arc;
use vigia_core::{Quality, Sample, Timestamp, Value};
use vigia_engine::TagStatus;
use vigia_store::{Bucket, History, Reducer};

/// The most samples kept of one tag, and the most tags. The tag that was charted longest ago gives way.
const MAX_SAMPLES: usize = 12_000;
const MAX_TAGS: usize = 128;

/// A time, a number or NaN for a gap, and whether it is simulated.
type Entry = (Timestamp, f64, bool);

#[derive(Default)]
pub struct Series {
    tags: HashMap<Arc<str>, (VecDeque<Entry>, u64)>,
    uses: u64,
}

impl Series {
    /// Begins to keep a tag's past, and says whether it is new.
    pub fn follow(&mut self, tag: &Arc<str>) -> bool {
        let is_new = !self.tags.contains_key(tag);
        if is_new && self.tags.len() >= MAX_TAGS {
            let oldest = self.tags.values().map(|series| series.1).min();
            self.tags.retain(|_, series| Some(series.1) != oldest);
        }
        self.uses += 1;
        self.tags.entry(tag.clone()).or_default().1 = self.uses;
        is_new
    }

    pub fn followed(&self) -> impl Iterator<Item = &Arc<str>> {
        self.tags.keys()
    }

    pub fn retain(&mut self, keep: impl Fn(&str) -> bool) {
        self.tags.retain(|tag, _| keep(tag));
    }

    pub fn add(&mut self, status: &TagStatus) {
        let Some((entries, _)) = self.tags.get_mut(&status.name) else { return };
        let sample = &status.sample;
        // If the clock stepped back, what now seems to lie ahead is left to history.
        entries.truncate(entries.partition_point(|entry| entry.0 <= sample.time));
        entries.drain(..entries.len().saturating_sub(MAX_SAMPLES - 1));
        entries.push_back((
            sample.time,
            sample.number().unwrap_or(f64::NAN),
            sample.is_simulated(),
        ));
    }

    /// A tie's values in intervals of `width` milliseconds. History is read only for what memory lacks.
    pub fn reduce<'a>(
        &self,
        tie: &Tie,
        from: Timestamp,
        to: Timestamp,
        width: i64,
        history: impl FnOnce() -> Option<&'a History>,
    ) -> Vec<Bucket> {
        let Ok(mut reducer) = Reducer::new(from, to, width) else { return Vec::new() };
        let unknown = Quality::Bad(Default::default());
        let mut add = |(time, x, simulated): Entry| {
            let value = Some(x)
                .filter(|x| x.is_finite())
                .and_then(|x| tie.mapping.forward(&Value::Real(x)).ok());
            let quality =
                if value.is_some() { Quality::usable(simulated) } else { unknown.clone() };
            reducer.add(&Sample::new(value, quality, time));
        };
        let entries = self.tags.get(&tie.name).map(|series| &series.0);
        let remembered = entries.and_then(|entries| entries.front()).map_or(to, |first| first.0);
        if let Some(history) = (from < remembered).then(history).flatten() {
            let _ = history.samples(&tie.name, from, remembered.min(to), |sample| {
                add((sample.time, sample.number().unwrap_or(f64::NAN), sample.is_simulated()))
            });
        }
        if let Some(entries) = entries {
            let first = entries.partition_point(|entry| entry.0 < from).saturating_sub(1);
            entries.range(first..).take_while(|entry| entry.0 <= to).for_each(|entry| add(*entry));
        }
        reducer.finish()
    }
}
