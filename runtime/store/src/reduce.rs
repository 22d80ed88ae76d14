//! Samples to min, time-weighted mean and max by interval.

use crate::summary::Summary;
use vigia_core::{Sample, TagId, Timestamp, alarm::Condition, plant::Plant, time::days_later};

/// One interval.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Bucket {
    /// When it begins.
    pub start: Timestamp,
    /// How many milliseconds it has.
    pub length: i64,
    /// The least and the greatest value in it, if any is known.
    pub range: Option<(f64, f64)>,
    /// Whether any of them was simulated.
    pub simulated: bool,
    /// Whether the value is unknown for part of it.
    pub has_gap: bool,
    weighted: f64,
    known: i64,
    /// How many values differ from the one before them, and their sum.
    pub(crate) changes: u64,
    pub(crate) sum: f64,
    /// The last value before it, or else its first; and its own last.
    pub(crate) ends: Option<(f64, f64)>,
    /// For how many milliseconds it has the state that is asked for, and how often it changes to that.
    pub(crate) in_state: i64,
    pub(crate) entries: u64,
}

impl Bucket {
    /// The mean over the time for which the value is known.
    pub fn mean(&self) -> Option<f64> {
        let (min, max) = self.range?;
        Some(if self.known > 0 {
            (self.weighted / self.known as f64).clamp(min, max)
        } else {
            min.midpoint(max)
        })
    }

    /// The milliseconds for which the value is known.
    pub fn known(&self) -> i64 {
        self.known
    }

    #[inline]
    fn touch(&mut self, (x, simulated): (f64, bool)) {
        self.range = Some(self.range.map_or((x, x), |(min, max)| (min.min(x), max.max(x))));
        self.simulated |= simulated;
    }
}

/// Takes samples in order of time. Each value holds until the next; a bad one is a gap.
pub struct Reducer {
    buckets: Vec<Bucket>,
    to: i64,
    /// The time up to which the buckets are filled, and the bucket that holds it.
    filled: i64,
    index: usize,
    current: Option<(f64, bool)>,
    /// The last value that was not bad.
    pub(crate) last: Option<f64>,
    /// Whether changes are asked for, which go on from the last value before any gap.
    pub(crate) follows_changes: bool,
    pub(crate) state: Option<f64>,
}

impl Reducer {
    /// The most intervals in one reduction.
    pub(crate) const MAX_BUCKETS: i64 = 1_000_000;

    /// Intervals of `width` milliseconds from `from`, until `to`.
    pub fn new(from: Timestamp, to: Timestamp, width: i64) -> Result<Self, String> {
        Self::with_starts(from, to, width, |n| {
            Timestamp::from_millis(from.millis() + n * width.max(1))
        })
    }

    /// The same, but whole days are those of the calendar, which may have 23 or 25 hours.
    pub fn by_calendar(from: Timestamp, to: Timestamp, width: i64) -> Result<Self, String> {
        const DAY: i64 = 86_400_000;
        if width < DAY || width % DAY != 0 {
            return Self::new(from, to, width);
        }
        Self::with_starts(from, to, width, |n| days_later(from, n * (width / DAY)))
    }

    /// `start` gives the start of each interval by its number. They are about `width` apart.
    fn with_starts(
        from: Timestamp,
        to: Timestamp,
        width: i64,
        start: impl Fn(i64) -> Timestamp,
    ) -> Result<Self, String> {
        let (from, to, width) = (from.millis(), to.millis(), width.max(1));
        let count = ((to - from).max(0) + width - 1) / width;
        if count > Self::MAX_BUCKETS {
            return Err(format!(
                "that makes {count} intervals, and the most is {}; use a longer interval or a shorter period",
                Self::MAX_BUCKETS
            ));
        }
        let edges: Vec<Timestamp> = (0..=count + 1).map(start).collect();
        Ok(Self::between(&edges, Timestamp::from_millis(to)))
    }

    /// The intervals between these times, of which there is at least one, until `to`.
    pub(crate) fn between(edges: &[Timestamp], to: Timestamp) -> Self {
        let bucket = |edges: &[Timestamp]| Bucket {
            start: edges[0],
            length: edges[1].millis() - edges[0].millis(),
            range: None,
            simulated: false,
            has_gap: false,
            weighted: 0.0,
            known: 0,
            changes: 0,
            sum: 0.0,
            ends: None,
            in_state: 0,
            entries: 0,
        };
        Self {
            buckets: edges.windows(2).take_while(|edges| edges[0] < to).map(bucket).collect(),
            to: to.min(edges[edges.len() - 1]).millis(),
            filled: edges[0].millis(),
            index: 0,
            current: None,
            last: None,
            follows_changes: false,
            state: None,
        }
    }

    /// The stretch that it covers.
    pub(crate) fn span(&self) -> (Timestamp, Timestamp) {
        let to = Timestamp::from_millis(self.to);
        (self.buckets.first().map_or(to, |bucket| bucket.start), to)
    }

    #[inline]
    fn fill(&mut self, until: i64) {
        while self.filled < until.min(self.to) {
            let bucket = &mut self.buckets[self.index];
            let bucket_end = bucket.start.millis() + bucket.length;
            let end = until.min(self.to).min(bucket_end);
            match self.current {
                Some(value) => {
                    bucket.touch(value);
                    bucket.ends.get_or_insert((value.0, value.0));
                    bucket.weighted += value.0 * (end - self.filled) as f64;
                    bucket.known += end - self.filled;
                    if self.state == Some(value.0) {
                        bucket.in_state += end - self.filled;
                    }
                }
                None => bucket.has_gap = true,
            }
            self.filled = end;
            self.index += usize::from(end == bucket_end);
        }
    }

    /// Takes numbers that come at a time, and begin and end so. Gives their interval, if the time is in one.
    #[inline]
    fn go_on(&mut self, time: i64, (first, last): (f64, f64)) -> Option<&mut Bucket> {
        let before = self.last.replace(last);
        let bucket =
            self.buckets.get_mut(self.index).filter(|_| time == self.filled && time < self.to)?;
        if before.is_some_and(|before| before != first) {
            bucket.changes += 1;
            bucket.sum += first;
            bucket.entries += u64::from(self.state == Some(first));
        }
        bucket.ends = Some((bucket.ends.map_or(before.unwrap_or(first), |ends| ends.0), last));
        Some(bucket)
    }

    /// Adds the next sample.
    #[inline]
    pub fn add(&mut self, sample: &Sample) {
        let time = sample.time.millis();
        self.fill(time);
        self.current = sample.number().map(|x| (x, sample.is_simulated()));
        // A spike counts in the range even if it lasts no time at all.
        if let Some(value) = self.current
            && let Some(bucket) = self.go_on(time, (value.0, value.0))
        {
            bucket.touch(value);
        }
    }

    /// Whether a run's summary can stand for its samples: it lies before the intervals, or within one.
    pub(crate) fn takes(&self, run: &Summary) -> bool {
        let interval =
            |time: i64| self.buckets.partition_point(|bucket| bucket.start.millis() <= time);
        let knows_state = self.state.is_none_or(|state| run.stay(state).is_some());
        interval(run.end) == 0
            || (interval(run.start) == interval(run.end) && run.end < self.to && knows_state)
    }

    /// Adds the next run, which it [takes](Self::takes).
    pub(crate) fn add_run(&mut self, run: &Summary) {
        self.fill(run.start);
        self.current = run.current;
        if let Some((ends, (min, max))) = run.ends.zip(run.range)
            && let Some(bucket) = self.go_on(run.start, ends)
        {
            bucket.touch((min, run.simulated));
            bucket.touch((max, run.simulated));
        }
        let Some(bucket) = self.buckets.get_mut(self.index).filter(|_| run.start == self.filled)
        else {
            return;
        };
        bucket.has_gap |= run.known < run.end - run.start;
        bucket.weighted += run.weighted;
        bucket.known += run.known;
        bucket.changes += run.changes;
        bucket.sum += run.sum;
        if let Some(stay) = self.state.and_then(|state| run.stay(state)) {
            bucket.in_state += stay.time;
            bucket.entries += stay.entries;
        }
        self.filled = run.end;
    }

    /// The intervals.
    pub fn finish(mut self) -> Vec<Bucket> {
        self.fill(self.to);
        self.buckets
    }
}

/// ESSA's anomalies: the intervals whose mean is more than `margin` from the mean of the four before.
pub fn anomalies(buckets: &[Bucket], margin: f64) -> Vec<usize> {
    const BEFORE: usize = vigia_core::alarm::ANOMALY_READINGS;
    let distance = |run: &[Bucket]| {
        let mean = run[..BEFORE].iter().map(Bucket::mean).sum::<Option<f64>>()? / BEFORE as f64;
        Some((run[BEFORE].mean()? - mean).abs())
    };
    let runs = buckets.windows(BEFORE + 1).enumerate();
    runs.filter(|(_, run)| distance(run) > Some(margin)).map(|(first, _)| first + BEFORE).collect()
}

/// The margin for a tag's anomalies: that of its anomaly alarm, or else a tenth of its range or of what it spanned.
pub fn anomaly_margin(plant: &Plant, tag: TagId, buckets: &[Bucket]) -> f64 {
    let declared = plant.alarms.iter().find_map(|alarm| match alarm.rule.condition {
        Condition::Anomaly(margin) if alarm.tag == Some(tag) => Some(margin),
        _ => None,
    });
    let details = &plant.tag(tag).details;
    declared
        .or_else(|| {
            details.min.zip(details.max).or(extent(buckets)).map(|(min, max)| (max - min) / 10.0)
        })
        .unwrap_or_default()
}

/// The least and the greatest value in any interval.
pub fn extent<'a>(buckets: impl IntoIterator<Item = &'a Bucket>) -> Option<(f64, f64)> {
    buckets
        .into_iter()
        .filter_map(|bucket| bucket.range)
        .reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)))
}
