//! Times of the day, days of the week, and schedules made of them.

use super::Zone;
use crate::Timestamp;
use chrono::{Datelike, NaiveDate, TimeDelta};
use std::{fmt, str::FromStr};

const DAY: u32 = 86_400;
const NAMES: [&str; 7] =
    ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"];
/// The most periods and exceptions in a schedule.
const MAX_ENTRIES: usize = 100;

/// What a clock shows, from 00:00 to 24:00.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct TimeOfDay(u32);

impl TimeOfDay {
    pub(super) fn seconds(self) -> u32 {
        self.0
    }

    /// Reads one that is before 24:00.
    pub fn parse_start(text: &str) -> Result<Self, String> {
        Some(text.parse()?)
            .filter(|time: &Self| time.0 < DAY)
            .ok_or_else(|| "write midnight as 00:00".into())
    }
}

impl FromStr for TimeOfDay {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let number =
            |part: &str| part.parse::<u8>().ok().filter(|_| !part.starts_with('+')).map(u32::from);
        let seconds =
            match text.trim().split(':').map(number).collect::<Option<Vec<_>>>().as_deref() {
                Some([hours, minutes @ 0..60]) => hours * 3600 + minutes * 60,
                Some([hours, minutes @ 0..60, seconds @ 0..60]) => {
                    hours * 3600 + minutes * 60 + seconds
                }
                _ => u32::MAX,
            };
        if seconds <= DAY {
            Ok(Self(seconds))
        } else {
            Err("write a time of day such as 06:00 or 22:30".into())
        }
    }
}

impl fmt::Display for TimeOfDay {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{:02}:{:02}", self.0 / 3600, self.0 / 60 % 60)?;
        if self.0.is_multiple_of(60) { Ok(()) } else { write!(f, ":{:02}", self.0 % 60) }
    }
}

/// Some days of the week, from Monday.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Days([bool; 7]);

impl Days {
    /// All seven.
    pub const ALL: Self = Self([true; 7]);

    fn has(self, date: NaiveDate) -> bool {
        self.0[date.weekday().num_days_from_monday() as usize]
    }
}

impl FromStr for Days {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let day = |word: &str| {
            let word = word.trim().to_ascii_lowercase();
            let found = NAMES.iter().position(|name| word.len() >= 3 && name.starts_with(&word));
            found.ok_or("write days such as mon-fri, or sat, sun")
        };
        let mut days = [false; 7];
        for item in text.split(',') {
            let (first, last) = item.split_once(['-', '\u{2013}']).unwrap_or((item, item));
            let (first, last) = (day(first)?, day(last)?);
            // A range may run through Sunday, as fri-mon does.
            for step in 0..=(last + 7 - first) % 7 {
                days[(first + step) % 7] = true;
            }
        }
        Ok(Self(days))
    }
}

impl fmt::Display for Days {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let chosen: Vec<usize> = (0..7).filter(|day| self.0[*day]).collect();
        let name = |day: usize| &NAMES[day][..3];
        let run = |run: &[usize]| match *run {
            [first, .., last] => format!("{}-{}", name(first), name(last)),
            _ => name(run[0]).into(),
        };
        f.write_str(&chosen.chunk_by(|a, b| a + 1 == *b).map(run).collect::<Vec<_>>().join(","))
    }
}

/// When a script runs.
#[derive(Clone, Debug, PartialEq)]
pub struct DailyTimes {
    /// The times of day.
    pub times: Vec<TimeOfDay>,
    /// The days.
    pub days: Days,
    /// Whether a run that was missed is made up.
    pub makes_up: bool,
}

impl DailyTimes {
    /// Each of its moments from a week before a time to a week after.
    fn around(&self, zone: &Zone, time: Timestamp) -> Vec<Timestamp> {
        let today = zone.local(time).date_naive();
        let dates =
            (-7..=7).map(|days| today + TimeDelta::days(days)).filter(|date| self.days.has(*date));
        dates.flat_map(|date| self.times.iter().map(move |time| zone.on(date, *time))).collect()
    }

    /// Its latest moment that is not after a time, and its first one that is.
    pub fn last_and_next(
        &self,
        zone: &Zone,
        time: Timestamp,
    ) -> (Option<Timestamp>, Option<Timestamp>) {
        let (past, future): (Vec<_>, Vec<_>) =
            self.around(zone, time).into_iter().partition(|moment| *moment <= time);
        (past.into_iter().max(), future.into_iter().min())
    }
}

/// The days on which an entry of a schedule applies.
#[derive(Clone, Copy, Debug, PartialEq)]
enum When {
    Weekly(Days),
    Date(NaiveDate),
    /// A month and a day, in each year.
    Yearly(u32, u32),
}

impl FromStr for When {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        if !text.starts_with(|first: char| first.is_ascii_digit()) {
            return text.parse().map(Self::Weekly);
        }
        // 2000 has a 29 February.
        let in_leap_year = format!("2000-{text}").parse::<NaiveDate>();
        let yearly = in_leap_year.map(|date| Self::Yearly(date.month(), date.day())).ok();
        let dated =
            text.parse().ok().filter(|date: &NaiveDate| date.year() >= 2000).map(Self::Date);
        dated
            .or(yearly)
            .ok_or_else(|| "write a date as 2026-12-25, or as 12-25 for each year".into())
    }
}

/// A period that begins on some days, or else that none does.
#[derive(Clone, Copy, Debug, PartialEq)]
struct Entry {
    when: When,
    hours: Option<(TimeOfDay, TimeOfDay)>,
}

impl FromStr for Entry {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (when, hours) =
            text.rsplit_once(' ').ok_or("write days and hours, as in mon-fri 22:00-06:00")?;
        let when: When = when.trim().parse()?;
        if hours.eq_ignore_ascii_case("off") {
            return match when {
                When::Weekly(_) => Err("off is for a date; leave these days out instead".into()),
                _ => Ok(Self { when, hours: None }),
            };
        }
        let (from, to) =
            hours.split_once(['-', '\u{2013}']).ok_or("write its hours as in 22:00-06:00")?;
        let (from, to) = (TimeOfDay::parse_start(from)?, to.parse()?);
        if from == to {
            return Err("it begins when it ends; for a whole day write 00:00-24:00".into());
        }
        Ok(Self { when, hours: Some((from, to)) })
    }
}

/// Weekly periods with dated exceptions, as in `mon-fri 22:00-06:00; 2026-12-25 off`.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Schedule(Vec<Entry>);

impl FromStr for Schedule {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let entries: Vec<&str> =
            text.split([';', '\n']).map(str::trim).filter(|entry| !entry.is_empty()).collect();
        if entries.len() > MAX_ENTRIES {
            return Err(format!(
                "a schedule has at most {MAX_ENTRIES} entries; remove the dates that are past"
            ));
        }
        let parse = |entry: &str| {
            entry.parse().map_err(|cure| format!("\"{entry:.60}\" is no period: {cure}"))
        };
        entries.into_iter().map(parse).collect::<Result<_, _>>().map(Self)
    }
}

impl Schedule {
    /// The entries for a date: those for that very date, or else those for it in each year, or else the weekly ones.
    fn entries_on(&self, date: NaiveDate) -> impl Iterator<Item = &Entry> {
        let rank = move |entry: &Entry| match entry.when {
            When::Date(own) => (own == date).then_some(2),
            When::Yearly(month, day) => ((month, day) == (date.month(), date.day())).then_some(1),
            When::Weekly(days) => days.has(date).then_some(0),
        };
        let best = self.0.iter().filter_map(rank).max();
        self.0.iter().filter(move |entry| best.is_some() && rank(entry) == best)
    }

    /// Whether it is on at a time, and until when that surely holds.
    pub fn state(&self, zone: &Zone, time: Timestamp) -> (bool, Timestamp) {
        let today = zone.local(time).date_naive();
        let mut until = zone.on(today + TimeDelta::days(2), TimeOfDay(0));
        let mut is_on = false;
        for date in (-1..=1).map(|days| today + TimeDelta::days(days)) {
            for (from, to) in self.entries_on(date).filter_map(|entry| entry.hours) {
                let last_day = if to < from { date + TimeDelta::days(1) } else { date };
                let (start, end) = (zone.on(date, from), zone.on(last_day, to));
                is_on |= (start..end).contains(&time);
                until = [start, end]
                    .into_iter()
                    .filter(|edge| *edge > time)
                    .fold(until, Timestamp::min);
            }
        }
        (is_on, until)
    }
}
