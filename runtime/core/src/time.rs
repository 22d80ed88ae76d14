//! The two clocks. Scans and delays use the monotonic one; the wall clock only stamps.

use crate::calendar::Zone;
use chrono::{DateTime, FixedOffset, NaiveDate, NaiveDateTime, SecondsFormat, Utc};
use std::sync::Mutex;
use std::{fmt, str::FromStr, time::Duration};

/// A wall-clock time, to the millisecond. It prints as RFC 3339 in UTC.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Timestamp(i64);

/// A clock that is before this, the start of 2020, has not been set.
pub const CLOCK_IS_SET: Timestamp = Timestamp(1_577_836_800_000);

impl Timestamp {
    /// From milliseconds since 1970-01-01 UTC.
    pub const fn from_millis(millis: i64) -> Self {
        Self(millis)
    }

    /// Milliseconds since 1970-01-01 UTC.
    pub const fn millis(self) -> i64 {
        self.0
    }
}

fn utc(time: Timestamp) -> DateTime<Utc> {
    DateTime::from_timestamp_millis(time.0).unwrap_or_default()
}

/// The time in the zone that is [shown](Zone::shown).
pub fn local(time: Timestamp) -> DateTime<FixedOffset> {
    Zone::shown().local(time)
}

/// The same time of day in the zone that is shown, some days later.
pub fn days_later(time: Timestamp, days: i64) -> Timestamp {
    let later = local(time).naive_local().checked_add_signed(chrono::TimeDelta::days(days));
    later.filter(|_| days != 0).map_or(time, |later| Zone::shown().instant(later))
}

/// The last midnight in the zone that is shown.
pub fn midnight(time: Timestamp) -> Timestamp {
    Zone::shown().on(local(time).date_naive(), Default::default())
}

/// How screens and reports write a local time.
pub const DATE_AND_TIME: &str = "%Y-%m-%d %H:%M:%S";

/// A duration in whole milliseconds, for sums with a [`Timestamp`].
pub fn millis(duration: Duration) -> i64 {
    i64::try_from(duration.as_millis()).unwrap_or(i64::MAX)
}

impl fmt::Display for Timestamp {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.pad(&utc(*self).to_rfc3339_opts(SecondsFormat::Millis, true))
    }
}

impl FromStr for Timestamp {
    type Err = String;

    /// Reads RFC 3339, or a date with an optional time in the zone that is shown.
    fn from_str(text: &str) -> Result<Self, String> {
        if let Ok(time) = DateTime::parse_from_rfc3339(text) {
            return Ok(Self(time.timestamp_millis()));
        }
        let spaced = text.replacen('T', " ", 1);
        ["%Y-%m-%d %H:%M:%S%.f", "%Y-%m-%d %H:%M"]
            .iter()
            .find_map(|format| NaiveDateTime::parse_from_str(&spaced, format).ok())
            .or_else(|| NaiveDate::parse_from_str(text, "%Y-%m-%d").ok()?.and_hms_opt(0, 0, 0))
            .map(|naive| Zone::shown().instant(naive))
            .ok_or_else(|| format!("\"{text}\" is not a time like 2026-01-31, 2026-01-31 12:00 or 2026-01-31T12:00:00Z"))
    }
}

/// One reading of both clocks.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Now {
    /// Time since the runtime started. It never steps.
    pub mono: Duration,
    /// The wall clock, which may step either way.
    pub wall: Timestamp,
}

/// Where time comes from.
pub trait Clock: Send + Sync {
    /// Reads both clocks.
    fn now(&self) -> Now;
    /// Reads the monotonic clock alone.
    fn mono(&self) -> Duration {
        self.now().mono
    }
    /// Lets time pass.
    fn sleep(&self, duration: Duration);
}

/// A clock that moves only when slept on, for scenarios and tests.
#[derive(Debug, Default)]
pub struct VirtualClock {
    mono: Mutex<Duration>,
}

impl Clock for VirtualClock {
    fn now(&self) -> Now {
        let mono = *crate::lock(&self.mono);
        Now { mono, wall: Timestamp(millis(mono)) }
    }

    fn sleep(&self, duration: Duration) {
        *crate::lock(&self.mono) += duration;
    }
}

/// Each unit, in microseconds.
const UNITS: [(&str, u64); 6] = [
    ("d", 86_400_000_000),
    ("h", 3_600_000_000),
    ("m", 60_000_000),
    ("s", 1_000_000),
    ("ms", 1000),
    ("us", 1),
];
const LONGEST: Duration = Duration::from_secs(36_500 * 86_400);

/// Reads `500ms`, `1.5s`, `10m`, `2h` or `7d`. A bare number is seconds.
pub fn parse_duration(text: &str) -> Result<Duration, String> {
    let lower = text.trim().to_ascii_lowercase().replace(['µ', 'μ'], "u");
    let (number, unit) = lower.split_at(lower.find(char::is_alphabetic).unwrap_or(lower.len()));
    let unit = if unit.is_empty() { "s" } else { unit };
    let scale = UNITS.iter().find(|(name, _)| *name == unit);
    scale
        .zip(number.trim().parse::<f64>().ok())
        .and_then(|((_, micros), number)| {
            Duration::try_from_secs_f64(number * *micros as f64 / 1e6).ok()
        })
        .filter(|duration| *duration <= LONGEST)
        .ok_or_else(|| format!("\"{text}\" is not a duration like 500ms, 1.5s, 10m, 2h or 7d"))
}

/// Prints a duration in the largest unit that holds it exactly.
pub fn show_duration(duration: Duration) -> String {
    let micros = (duration.as_nanos() + 500) / 1000;
    if micros == 0 {
        return "0s".into();
    }
    let (name, unit) = UNITS
        .into_iter()
        .find(|(_, unit)| micros.is_multiple_of((*unit).into()))
        .unwrap_or(("us", 1));
    format!("{}{name}", micros / u128::from(unit))
}

/// The first multiple of `period` after `due` that is later than `now`, so that a cycle never drifts.
pub fn next_cycle(due: Duration, period: Duration, now: Duration) -> Duration {
    let into_cycle = now.saturating_sub(due).as_nanos() % period.as_nanos().max(1);
    now.max(due) + period - Duration::from_nanos(into_cycle as u64)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn durations_carry_a_unit_and_a_bare_number_is_seconds() {
        for (text, ms) in
            [("500ms", 500), ("0.1", 100), ("1.5 s", 1500), ("2m", 120_000), ("7d", 604_800_000)]
        {
            assert_eq!(parse_duration(text), Ok(Duration::from_millis(ms)), "{text}");
            assert_eq!(
                parse_duration(&show_duration(Duration::from_millis(ms))),
                Ok(Duration::from_millis(ms))
            );
        }
        for text in ["", "-1s", "fast", "1,5s", "1e99", "5 years", "nan"] {
            assert!(parse_duration(text).is_err(), "{text}");
        }
    }

    #[test]
    fn a_late_cycle_keeps_its_phase() {
        let ms = Duration::from_millis;
        assert_eq!(next_cycle(ms(100), ms(100), ms(103)), ms(200));
        assert_eq!(next_cycle(ms(100), ms(100), ms(450)), ms(500));
    }

    #[test]
    fn a_timestamp_prints_and_reads_as_rfc_3339() {
        let time: Timestamp = "2026-01-31T09:00:00.123-03:00".parse().unwrap();
        assert_eq!(time.to_string(), "2026-01-31T12:00:00.123Z");
    }
}
