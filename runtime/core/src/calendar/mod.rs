//! The plant's calendar: its zone, the hour at which its day begins, and the times of the week.

mod week;
mod zone;

pub use week::{DailyTimes, Days, Schedule, TimeOfDay};
pub use zone::Zone;

use crate::Timestamp;
use chrono::{Datelike, Months, NaiveDate, NaiveTime, TimeDelta};

const HOUR: i64 = 3_600_000;

/// A stretch of the calendar.
#[derive(Clone, Copy, Debug, PartialEq)]
#[allow(missing_docs, reason = "each is its name")]
pub enum Period {
    Hour,
    Day,
    /// It begins on Monday.
    Week,
    Month,
    Year,
    Shift,
    /// An hour, or the part of one on either side of the start of a day or a shift.
    Slice,
}

/// The periods by their names.
pub const PERIODS: [(&str, Period); 6] = [
    ("hour", Period::Hour),
    ("day", Period::Day),
    ("week", Period::Week),
    ("month", Period::Month),
    ("year", Period::Year),
    ("shift", Period::Shift),
];

impl Period {
    /// Its name.
    pub fn name(self) -> &'static str {
        PERIODS.get(self as usize).map_or("slice", |period| period.0)
    }
}

/// Where a plant's days, weeks, months and years begin.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Calendar {
    /// Its time zone.
    pub zone: Zone,
    /// When its day begins.
    pub day_starts: TimeOfDay,
    /// When its shifts begin. With none, a shift is a day.
    pub shifts: Vec<TimeOfDay>,
}

impl Zone {
    /// When a time of day comes on a date.
    pub fn on(&self, date: NaiveDate, time: TimeOfDay) -> Timestamp {
        self.instant(date.and_time(NaiveTime::MIN) + TimeDelta::seconds(time.seconds().into()))
    }
}

impl Calendar {
    /// Reads a time. A date alone stands for the start of the plant's day.
    pub fn time_within(&self, text: &str) -> Result<Timestamp, String> {
        text.trim()
            .parse()
            .map_or_else(|_| text.parse(), |date| Ok(self.zone.on(date, self.day_starts)))
    }

    /// The start and the end of the period that holds a time.
    pub fn bounds(&self, period: Period, time: Timestamp) -> (Timestamp, Timestamp) {
        let begin = |date| self.zone.on(date, self.day_starts);
        let shown = self.zone.local(time).date_naive();
        let day = if begin(shown) <= time { shown } else { shown - TimeDelta::days(1) };
        let (first, next) = match period {
            Period::Hour => return self.hour(time.millis()),
            Period::Shift if !self.shifts.is_empty() => return self.shift(shown, time),
            Period::Slice => {
                let [hour, day, shift] = [Period::Hour, Period::Day, Period::Shift]
                    .map(|period| self.bounds(period, time));
                return (hour.0.max(day.0).max(shift.0), hour.1.min(day.1).min(shift.1));
            }
            Period::Shift | Period::Day => (day, day + TimeDelta::days(1)),
            Period::Week => {
                let monday = day - TimeDelta::days(day.weekday().num_days_from_monday().into());
                (monday, monday + TimeDelta::weeks(1))
            }
            Period::Month => {
                let first = day - TimeDelta::days(day.day0().into());
                (first, first + Months::new(1))
            }
            Period::Year => {
                let first = day - TimeDelta::days(day.ordinal0().into());
                (first, first + Months::new(12))
            }
        };
        (begin(first), begin(next))
    }

    fn shift(&self, date: NaiveDate, time: Timestamp) -> (Timestamp, Timestamp) {
        let dates = (-1..=1).map(|days| date + TimeDelta::days(days));
        let starts =
            dates.flat_map(|date| self.shifts.iter().map(move |start| self.zone.on(date, *start)));
        let (past, future): (Vec<_>, Vec<_>) = starts.partition(|start| *start <= time);
        (past.into_iter().max().unwrap_or(time), future.into_iter().min().unwrap_or(time))
    }

    /// An hour that the clocks repeat is two periods.
    fn hour(&self, time: i64) -> (Timestamp, Timestamp) {
        let start = time - (time + self.zone.offset(time)).rem_euclid(HOUR);
        (Timestamp::from_millis(start), Timestamp::from_millis(start + HOUR))
    }
}

/// How far a plant has followed the clock. It is stored, so that a clock that is wrong at a start can be told.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Progress {
    /// The latest time that the plant has seen.
    pub seen: Timestamp,
    /// The scripts that were due up to this time have been run, or passed over.
    pub scripts: Timestamp,
    /// A hash of the scripts' times that were in force then.
    pub times: u64,
}

#[cfg(test)]
mod tests;
