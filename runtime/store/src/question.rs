//! Questions to history: one number for each interval of a stretch of time.

use crate::{Bucket, History, Reducer};
use std::str::FromStr;
use vigia_core::calendar::{Calendar, PERIODS, Period};
use vigia_core::tag::{Source, Tag};
use vigia_core::time::{millis, parse_duration};
use vigia_core::total::{Entry, Sum, Total};
use vigia_core::{Timestamp, Value, ValueType, plant::Plant};

/// A total that does not change is stored once a minute, so its running period may lack this many milliseconds.
const LAG: i64 = 70_000;
const HOUR: i64 = 3_600_000;

/// What is asked of each interval.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Statistic {
    /// The mean over time.
    Mean,
    /// The sum of the values that the tag changed to.
    Sum,
    /// The last value, less the last one before the interval.
    Difference,
    /// The seconds for which the tag had this value, or the state with these words.
    TimeIn(Value),
    /// How often the tag changed.
    Count,
    /// How often it changed to this value.
    CountOf(Value),
    /// What a `<total>` has added up.
    Total,
}

impl Statistic {
    #[doc(hidden)]
    pub const NAMES: [&str; 6] = ["mean", "sum", "difference", "time", "count", "total"];

    #[doc(hidden)]
    pub fn parse(name: &str, state: Option<Value>) -> Result<Self, String> {
        Ok(match (name, state) {
            ("time", state) => Self::TimeIn(state.unwrap_or(true.into())),
            ("count", Some(state)) => Self::CountOf(state),
            ("count", None) => Self::Count,
            ("mean" | "sum" | "difference" | "total", Some(_)) => {
                return Err("a state goes with the statistics time and count".into());
            }
            ("mean", _) => Self::Mean,
            ("sum", _) => Self::Sum,
            ("difference", _) => Self::Difference,
            ("total", _) => Self::Total,
            _ => {
                return Err(
                    "the statistics are mean, sum, difference, time, count and total".into()
                );
            }
        })
    }

    /// The one for a tag of which none is named.
    #[doc(hidden)]
    pub fn usual(plant: &Plant, tag: &str) -> Self {
        match plant.names.get(tag).map(|id| &plant.tag(*id).source) {
            Some(Source::Total(_)) => Self::Total,
            _ => Self::Mean,
        }
    }
}

/// How a stretch of time is divided. It is read from `hour`, `shift`, `day`, `week`, `month`, `year`, or a time such as `15m`.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Every {
    #[doc(hidden)]
    Millis(i64),
    #[doc(hidden)]
    Calendar(Period),
}

impl Every {
    /// About how many milliseconds an interval has.
    #[doc(hidden)]
    pub fn usual_length(self) -> i64 {
        let hours = match self {
            Self::Millis(width) => return width,
            Self::Calendar(Period::Shift) => 8,
            Self::Calendar(Period::Day) => 24,
            Self::Calendar(Period::Week) => 7 * 24,
            Self::Calendar(Period::Month) => 31 * 24,
            Self::Calendar(Period::Year) => 366 * 24,
            _ => 1,
        };
        hours * HOUR
    }
}

impl FromStr for Every {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        if let Some((_, period)) =
            PERIODS.iter().find(|period| period.0.eq_ignore_ascii_case(text.trim()))
        {
            return Ok(Self::Calendar(*period));
        }
        match parse_duration(text).map(millis) {
            Ok(0) => Err("an interval is at least 1ms".into()),
            Ok(width) => Ok(Self::Millis(width)),
            Err(why) => Err(format!("{why}; or write hour, shift, day, week, month or year")),
        }
    }
}

/// The answer for one interval.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Interval {
    /// When it begins.
    pub start: Timestamp,
    /// When it ends.
    pub end: Timestamp,
    /// The statistic, unless nothing is known of the interval.
    pub value: Option<f64>,
    /// The least and the greatest value in it. A total has none.
    pub range: Option<(f64, f64)>,
    /// The percentage of it for which the tag is known. It is rounded down, so 100 means all.
    pub coverage: f64,
    /// Whether a simulated value has gone into it.
    pub is_simulated: bool,
}

impl Interval {
    #[doc(hidden)]
    pub fn quality(&self) -> &'static str {
        match self.value {
            None => "bad",
            Some(_) if self.is_simulated => "simulated",
            Some(_) => "good",
        }
    }
}

/// Why history has no answer.
#[derive(Debug, PartialEq, thiserror::Error)]
pub enum HistoryError {
    /// The question is wrong.
    #[error("{0}")]
    Invalid(String),
    /// The database cannot be read.
    #[error("{0}")]
    Unreadable(String),
}

/// A question about one tag.
pub struct Question<'a> {
    /// The tag.
    pub tag: &'a str,
    /// What is asked.
    pub statistic: Statistic,
    /// The start. Intervals of the calendar begin with the one that holds it.
    pub from: Timestamp,
    /// The end, which is no later than history is complete.
    pub to: Timestamp,
    /// Without it, the whole stretch is one interval.
    pub every: Option<Every>,
}

impl Question<'_> {
    fn reducer(&self, calendar: &Calendar) -> Result<Reducer, String> {
        let period = match self.every {
            None => return Ok(Reducer::between(&[self.from, self.to.max(self.from)], self.to)),
            Some(Every::Millis(width)) => return Reducer::by_calendar(self.from, self.to, width),
            Some(Every::Calendar(period)) => period,
        };
        if period == Period::Shift && calendar.shifts.is_empty() {
            return Err("the plant has no shifts; give <plant> their times, as in shifts=\"06:00, 14:00, 22:00\"".into());
        }
        let mut edges = vec![calendar.bounds(period, self.from).0];
        while let Some(&last) = edges.last().filter(|last| **last < self.to) {
            if edges.len() as i64 > Reducer::MAX_BUCKETS {
                return Err(format!(
                    "that makes over {} intervals; use a longer interval or a shorter period",
                    Reducer::MAX_BUCKETS
                ));
            }
            edges.push(calendar.bounds(period, last).1);
        }
        Ok(Reducer::between(&edges, self.to))
    }

    /// The same intervals, cut to the stretch from its start to `end`. Whole hours keep to the clock's.
    fn reducer_until(&self, calendar: &Calendar, end: Timestamp) -> Result<Reducer, String> {
        let from = match self.every {
            Some(Every::Millis(width)) if width % HOUR == 0 && width < 24 * HOUR => {
                calendar.bounds(Period::Hour, self.from).0
            }
            _ => self.from,
        };
        let whole = Question { from, statistic: self.statistic.clone(), ..*self }
            .reducer(calendar)?
            .finish();
        let last =
            whole.last().map(|last| Timestamp::from_millis(last.start.millis() + last.length));
        let edges = whole.iter().map(|bucket| bucket.start).chain(last);
        Ok(Reducer::between(
            &edges.map(|edge| edge.clamp(self.from, end)).collect::<Vec<_>>(),
            self.to,
        ))
    }

    fn state(&self, tag: Option<&Tag>) -> Result<Option<f64>, String> {
        let (Statistic::TimeIn(state) | Statistic::CountOf(state)) = &self.statistic else {
            return Ok(None);
        };
        let states = tag.and_then(|tag| tag.details.states.as_ref());
        let code = state.as_str().zip(states).and_then(|(words, states)| states.code(words));
        let known =
            states.map_or("a number, true or false".into(), |states| format!("one of {states}"));
        state
            .as_f64()
            .or(code.map(|code| code as f64))
            .map(Some)
            .ok_or_else(|| format!("{} has no state \"{state}\"; give {known}", self.tag))
    }

    fn interval(&self, bucket: &Bucket) -> Interval {
        let value = match self.statistic {
            Statistic::Sum => Some(bucket.sum),
            Statistic::Difference => bucket.ends.map(|(before, last)| last - before),
            Statistic::TimeIn(_) => Some(bucket.in_state as f64 / 1000.0),
            Statistic::Count => Some(bucket.changes as f64),
            Statistic::CountOf(_) => Some(bucket.entries as f64),
            Statistic::Mean | Statistic::Total => bucket.mean(),
        };
        Interval {
            start: bucket.start,
            end: Timestamp::from_millis(bucket.start.millis() + bucket.length),
            value: value.filter(|value| bucket.range.is_some() && value.is_finite()),
            range: bucket.range,
            coverage: (bucket.known() * 1000 / bucket.length.max(1)) as f64 / 10.0,
            is_simulated: bucket.simulated,
        }
    }
}

impl History {
    /// Makes sure that a tag has history, now or from an earlier descriptor.
    pub fn check_recorded(&self, plant: &Plant, name: &str) -> Result<(), HistoryError> {
        let has_history =
            plant.names.get(name).is_some_and(|id| plant.tag(*id).details.history.is_some());
        if has_history
            || self.tags().map_err(HistoryError::Unreadable)?.iter().any(|known| known == name)
        {
            return Ok(());
        }
        plant.find(name).map_err(HistoryError::Invalid)?;
        Err(HistoryError::Invalid(format!(
            "tag \"{name}\" has no history; give it history=\"true\""
        )))
    }

    /// When what a statistic is made from begins, if there is any of that.
    pub fn beginning(
        &self,
        plant: &Plant,
        name: &str,
        statistic: &Statistic,
    ) -> Result<Option<Timestamp>, String> {
        match plant.names.get(name).map(|id| &plant.tag(*id).source) {
            Some(Source::Total(total)) if *statistic == Statistic::Total => {
                let slices = total.slices.map_or(name, |id| &plant.tag(id).name);
                self.first_period(slices)
            }
            _ => self.first(name),
        }
    }

    /// Answers a question. Its time grows with the intervals, and hardly with the samples under them.
    pub fn answer(
        &self,
        plant: &Plant,
        question: &Question,
    ) -> Result<Vec<Interval>, HistoryError> {
        self.answer_with(plant, question, question.reducer(&plant.calendar))
    }

    /// The same for a period that ends at a time. No interval reaches outside it.
    pub fn answer_within(
        &self,
        plant: &Plant,
        question: &Question,
        end: Timestamp,
    ) -> Result<Vec<Interval>, HistoryError> {
        self.answer_with(plant, question, question.reducer_until(&plant.calendar, end))
    }

    fn answer_with(
        &self,
        plant: &Plant,
        question: &Question,
        reducer: Result<Reducer, String>,
    ) -> Result<Vec<Interval>, HistoryError> {
        use HistoryError::{Invalid, Unreadable};
        let name = question.tag;
        let tag = plant.names.get(name).map(|id| plant.tag(*id));
        let mut reducer = reducer.map_err(Invalid)?;
        if question.statistic == Statistic::Total {
            let Some(Source::Total(total)) = tag.map(|tag| &tag.source) else {
                return Err(Invalid(format!("\"{name}\" is no total; ask for another statistic")));
            };
            let intervals =
                reducer.finish().iter().map(|bucket| question.interval(bucket)).collect();
            return self.sum_periods(plant, total, question, intervals);
        }
        self.check_recorded(plant, name)?;
        if question.statistic != Statistic::Mean
            && tag.is_some_and(|tag| matches!(tag.kind, ValueType::Text | ValueType::Time))
        {
            return Err(Invalid(format!(
                "tag \"{name}\" is no number, so it has no statistics; use a number with states in its place"
            )));
        }
        reducer.state = question.state(tag).map_err(Invalid)?;
        reducer.follows_changes =
            !matches!(question.statistic, Statistic::Mean | Statistic::TimeIn(_));
        self.fill(name, &mut reducer).map_err(Unreadable)?;
        Ok(reducer.finish().iter().map(|bucket| question.interval(bucket)).collect())
    }

    /// A total's periods that lie within a stretch, with the one that is running.
    fn entries(
        &self,
        calendar: &Calendar,
        name: &str,
        reset: Period,
        (from, to): (Timestamp, Timestamp),
    ) -> Result<Vec<Entry>, HistoryError> {
        let (mut entries, ledger) =
            self.periods(name, from, to).map_err(HistoryError::Unreadable)?;
        if let Some(ledger) = ledger {
            let (start, end) = calendar.bounds(reset, ledger.time);
            entries.retain(|entry| entry.end <= start || entry.lap != ledger.lap);
            entries.extend((from <= start && end <= to).then_some(Entry {
                start,
                end,
                lap: ledger.lap,
                sum: ledger.running,
            }));
            entries.sort_by_key(|entry| entry.start);
        }
        Ok(entries)
    }

    /// Gives each interval the sum of the total's own periods if it is made of whole ones, and otherwise that of its slices.
    fn sum_periods(
        &self,
        plant: &Plant,
        total: &Total,
        question: &Question,
        mut intervals: Vec<Interval>,
    ) -> Result<Vec<Interval>, HistoryError> {
        let calendar = &plant.calendar;
        let is_edge = |period, time| calendar.bounds(period, time).0 == time;
        if let Some(whole) = intervals.first_mut().filter(|_| question.every.is_none()) {
            whole.start = calendar.bounds(Period::Slice, whole.start).0;
            whole.end =
                calendar.bounds(Period::Slice, Timestamp::from_millis(whole.end.millis() - 1)).1;
        }
        let Some(span) =
            intervals.first().zip(intervals.last()).map(|(first, last)| (first.start, last.end))
        else {
            return Ok(intervals);
        };
        let own = total
            .reset
            .map(|reset| self.entries(calendar, question.tag, reset, span))
            .transpose()?
            .unwrap_or_default();
        let slices = total.slices.map_or(question.tag, |id| &plant.tag(id).name);
        let slices = self.entries(calendar, slices, Period::Slice, span)?;
        for interval in &mut intervals {
            let (start, end) = (interval.start, interval.end);
            if !is_edge(Period::Slice, start) || !is_edge(Period::Slice, end) {
                return Err(HistoryError::Invalid(format!(
                    "the total {} is kept by the hour; ask for it by hour, shift, day, week, month or year",
                    question.tag
                )));
            }
            let within = |entries: &[Entry]| {
                let later = &entries[entries.partition_point(|entry| entry.start < start)..];
                later
                    .iter()
                    .take_while(|entry| entry.end <= end)
                    .fold(None, |sum: Option<Sum>, entry| {
                        Some(sum.unwrap_or_default().and(entry.sum))
                    })
            };
            let is_made_of_own =
                total.reset.is_some_and(|reset| is_edge(reset, start) && is_edge(reset, end));
            let mut sum = within(&own)
                .filter(|_| is_made_of_own)
                .or_else(|| within(&slices))
                .unwrap_or(Sum { unknown: 1, ..Sum::default() });
            let lag = if question.to < end { LAG } else { 0 };
            sum.stretch_to(end.min(question.to).millis() - start.millis() - lag);
            interval.value = (sum.known > 0 || sum.unknown == 0).then_some(sum.value);
            interval.coverage = sum.coverage();
            interval.is_simulated = sum.is_simulated;
        }
        Ok(intervals)
    }
}
