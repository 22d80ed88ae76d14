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
}

/// The periods by their names.
pub const PERIODS: [(&str, Period); 5] = [
    ("hour", Period::Hour),
    ("day", Period::Day),
    ("week", Period::Week),
    ("month", Period::Month),
    ("year", Period::Year),
];

impl Period {
    /// Its name.
    pub fn name(self) -> &'static str {
        PERIODS[self as usize].0
    }
}

/// Where a plant's days, weeks, months and years begin.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Calendar {
    /// Its time zone.
    pub zone: Zone,
    /// When its day begins.
    pub day_starts: TimeOfDay,
}

impl Zone {
    /// When a time of day comes on a date.
    pub fn on(&self, date: NaiveDate, time: TimeOfDay) -> Timestamp {
        self.instant(date.and_time(NaiveTime::MIN) + TimeDelta::seconds(time.seconds().into()))
    }
}

impl Calendar {
    /// The start and the end of the period that holds a time.
    pub fn bounds(&self, period: Period, time: Timestamp) -> (Timestamp, Timestamp) {
        let begin = |date| self.zone.on(date, self.day_starts);
        let shown = self.zone.local(time).date_naive();
        let day = if begin(shown) <= time { shown } else { shown - TimeDelta::days(1) };
        let (first, next) = match period {
            Period::Hour => return self.hour(time.millis()),
            Period::Day => (day, day + TimeDelta::days(1)),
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
