//! Judges whether an alarm's condition holds.

use super::{Alarm, Condition};
use crate::{Sample, Value, together::Samples, types::same};
use std::{collections::VecDeque, time::Duration};

/// The readings that an anomaly is measured against, as in ESSA.
pub const ANOMALY_READINGS: usize = 4;

/// What a condition remembers between samples.
#[derive(Clone, Debug, Default)]
pub(super) struct Detector {
    /// When the last reading, change or rate anchor was.
    since: Duration,
    last: Option<Value>,
    /// Whether that value differs from the one before it. One that only comes back from bad does not.
    has_moved: bool,
    recent: VecDeque<f64>,
    /// The latest rate or distance from the mean.
    measure: Option<f64>,
}

impl Detector {
    pub fn new(now: Duration) -> Self {
        Self { since: now, ..Self::default() }
    }

    /// Forgets the values that it has seen, which an edit has made meaningless.
    pub fn forget_values(&mut self) {
        *self = Self::new(self.since);
    }

    /// Notes that the tag's sample changed, and says whether a known value gave way to another.
    pub fn changed(&mut self, condition: &Condition, sample: &Sample, now: Duration) -> bool {
        match (condition, sample.current()) {
            (Condition::Change, Some(value)) => {
                self.last.replace(value.clone()).is_some_and(|last| !same(&last, value))
            }
            (Condition::Frozen(_), value) => {
                self.since = now;
                if let Some(value) = value {
                    self.has_moved =
                        self.last.replace(value.clone()).is_some_and(|last| !same(&last, value));
                }
                false
            }
            (Condition::Rate(_) | Condition::Anomaly(_), None) => {
                *self = Self::new(now);
                false
            }
            _ => false,
        }
    }

    /// Notes a reading, whether or not it differs from the one before.
    pub fn reading(&mut self, condition: &Condition, sample: &Sample, now: Duration) {
        match (condition, sample.number()) {
            (Condition::Stale(_), _) if sample.current().is_some() => self.since = now,
            (Condition::Rate(rate), Some(x)) => {
                let elapsed = now - self.since;
                match self.last.as_ref().and_then(Value::as_f64) {
                    Some(_) if elapsed < rate.window => return,
                    Some(anchor) => {
                        self.measure = Some((x - anchor).abs() * rate.per.div_duration_f64(elapsed))
                    }
                    None => {}
                }
                (self.since, self.last) = (now, Some(x.into()));
            }
            (Condition::Anomaly(_), Some(x)) => {
                if self.recent.len() == ANOMALY_READINGS {
                    self.measure =
                        Some((x - self.recent.iter().sum::<f64>() / ANOMALY_READINGS as f64).abs());
                    self.recent.pop_front();
                }
                self.recent.push_back(x);
            }
            _ => {}
        }
    }

    /// When the verdict may change with no new sample. `scan` is the tag's period.
    pub fn due(&self, condition: &Condition, scan: Duration, now: Duration) -> Option<Duration> {
        match condition {
            Condition::Stale(time) | Condition::Frozen(time) => {
                Some(self.since + *time).filter(|due| *due > now)
            }
            // A memory tag has no steady readings, so its rate is also measured by the clock.
            Condition::Rate(rate) if self.last.is_some() => {
                Some(self.since + scan.max(rate.window) * 2)
            }
            _ => None,
        }
    }
}

/// Whether the condition holds, and whether a simulated value says so. `None` is "cannot tell".
pub(super) fn judge(
    alarm: &Alarm,
    detector: Option<&Detector>,
    active: bool,
    samples: Samples,
    now: Duration,
) -> Option<(bool, bool)> {
    let rule = &alarm.rule;
    if let Condition::Expression(expression) = &rule.condition {
        let (value, simulated) = expression.evaluate(samples).ok()?;
        return Some((value.as_bool()?, simulated));
    }
    let sample = samples.get(alarm.tag?);
    let band = if active { rule.options.deadband } else { 0.0 };
    let mut simulated = sample.is_simulated();
    let holds = match &rule.condition {
        Condition::Limit(..) | Condition::LimitFrom(..) => {
            let (limit, value) = rule.condition.limit(|tag| {
                simulated |= samples.get(tag).is_simulated();
                samples.last_number(tag)
            })?;
            if limit.is_high() {
                sample.number()? >= value - band
            } else {
                sample.number()? <= value + band
            }
        }
        Condition::Bad => sample.current().is_none(),
        Condition::Bit(bit) => {
            let word = match sample.current()? {
                Value::UInt(n) => *n,
                Value::Int(n) => n.cast_unsigned(),
                other => (other.as_f64()? as i64).cast_unsigned(),
            };
            word >> bit & 1 == 1
        }
        Condition::State(value) => same(sample.current()?, value),
        Condition::Deviation(other, by) => {
            let other = samples.get(*other);
            simulated |= other.is_simulated();
            (sample.number()? - other.number()?).abs() >= by - band
        }
        Condition::Rate(rate) => detector?.measure? >= rate.change - band,
        Condition::Anomaly(margin) => detector?.measure? > margin - band,
        Condition::Stale(time) if now - detector?.since >= *time => true,
        Condition::Stale(_) => sample.current().map(|_| false)?,
        Condition::Frozen(time) => {
            let detector = sample.current().and(detector)?;
            now - detector.since >= *time || (active && !detector.has_moved)
        }
        Condition::Expression(_) | Condition::Change | Condition::Fault => return None,
    };
    Some((holds, simulated))
}
