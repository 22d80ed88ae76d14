//! What a report says, whatever its format.

use crate::config::Declared;
use chrono::{DateTime, FixedOffset};
use std::collections::HashMap;
use vigia_core::alarm::{self, AlarmChange, AlarmEvent};
use vigia_core::tag::{Source, Tag};
use vigia_core::time::DATE_AND_TIME;
use vigia_core::{Timestamp, ValueType, plant::Plant};
use vigia_engine::ReportRequest;
use vigia_store::HistoryError::{self, Invalid, Unreadable};
use vigia_store::{Every, Interval, Question, Statistic};

const MAX_ALARMS: usize = 2000;
const MAX_EVENTS: u32 = 100_000;
/// A tag with more states than this has a column only for each of its first.
const MAX_STATES: usize = 8;
const MINUTES: &str = "%Y-%m-%d %H:%M";

pub(crate) const ALARM_HEADINGS: [&str; 6] =
    ["Raised", "Cleared", "Priority", "Alarm", "Acknowledged", "Notes"];

/// One number for each interval, and last one for the whole period.
pub(crate) struct Column {
    pub heading: String,
    pub values: Vec<Option<f64>>,
}

/// One tag's part of the table.
pub(crate) struct Series {
    pub title: String,
    pub unit: String,
    pub decimals: usize,
    pub columns: Vec<Column>,
    /// For each row, the percentage of it for which the tag is known.
    pub coverage: Vec<f64>,
    /// Its columns are a minimum, a mean and a maximum. Otherwise they are amounts.
    pub is_level: bool,
}

pub(crate) struct Content {
    pub plant: String,
    pub title: String,
    /// The period in words.
    pub period: String,
    pub start: Timestamp,
    pub is_running: bool,
    /// What a reader must know of it, a sentence each.
    pub remarks: Vec<String>,
    /// When each interval begins, on the plant's clock.
    pub starts: Vec<DateTime<FixedOffset>>,
    pub series: Vec<Series>,
    /// A line under [`ALARM_HEADINGS`] for each occurrence, if it lists them.
    pub alarms: Option<Vec<[String; 6]>>,
}

impl Series {
    /// A value as a table has it. Zero has no sign, and a huge one has an exponent.
    pub fn show(&self, value: f64) -> String {
        let plain = format!("{value:.*}", self.decimals);
        match plain.strip_prefix('-') {
            _ if value.abs() >= 1e15 => format!("{value:.5e}"),
            Some(zero) if zero.parse() == Ok(0.0) => zero.into(),
            _ => plain,
        }
    }

    /// A column's heading where it stands alone.
    pub fn heading(&self, column: &Column) -> String {
        let unit = if self.unit.is_empty() { String::new() } else { format!(" ({})", self.unit) };
        format!("{}, {}{unit}", self.title, column.heading)
    }
}

struct Gatherer<'a> {
    report: &'a Declared,
    plant: &'a Plant,
    request: &'a ReportRequest<'a>,
    from: Timestamp,
    to: Timestamp,
    is_simulated: bool,
}

impl Gatherer<'_> {
    /// The answer for each interval, and then for the whole period.
    fn ask(&mut self, tag: &Tag, statistic: Statistic) -> Result<Vec<Interval>, HistoryError> {
        let mut question = Question {
            tag: &tag.name,
            statistic,
            from: self.from,
            to: self.to,
            every: Some(self.report.interval),
        };
        let end = self.plant.calendar.bounds(self.report.every, self.from).1;
        let mut rows = self.request.history.answer_within(self.plant, &question, end)?;
        question.every = Some(Every::Calendar(self.report.every));
        rows.extend(self.request.history.answer(self.plant, &question)?);
        self.is_simulated |= rows.iter().any(|row| row.is_simulated);
        Ok(rows)
    }

    fn series(&mut self, tag: &Tag) -> Result<(Series, Vec<Interval>), HistoryError> {
        let column = |heading: &str, rows: &[Interval], value: fn(&Interval) -> Option<f64>| {
            Column { heading: heading.into(), values: rows.iter().map(value).collect() }
        };
        let details = &tag.details;
        let states: Vec<(i64, &str)> = match &details.states {
            Some(states) => {
                states.iter().take(MAX_STATES).map(|(code, words)| (code, &**words)).collect()
            }
            None => Vec::from_iter((tag.kind == ValueType::Bool).then_some((1, "on"))),
        };
        let title = if details.description.is_empty() {
            tag.name.to_string()
        } else {
            details.description.clone()
        };
        let mut series = Series {
            title,
            unit: details.unit.clone(),
            decimals: tag.decimals(),
            columns: Vec::new(),
            coverage: Vec::new(),
            is_level: false,
        };
        let mut rows = Vec::new();
        if matches!(tag.source, Source::Total(_)) {
            rows = self.ask(tag, Statistic::Total)?;
            series.columns.push(column("total", &rows, |row| row.value));
        } else if states.is_empty() {
            rows = self.ask(tag, Statistic::Mean)?;
            series.is_level = true;
            series.columns.push(column("min", &rows, |row| row.range.map(|range| range.0)));
            series.columns.push(column("mean", &rows, |row| row.value));
            series.columns.push(column("max", &rows, |row| row.range.map(|range| range.1)));
        }
        for (code, words) in states {
            rows = self.ask(tag, Statistic::TimeIn(code.into()))?;
            series.unit = "h".into();
            series.decimals = 2;
            series
                .columns
                .push(column(words, &rows, |row| row.value.map(|seconds| seconds / 3600.0)));
        }
        series.coverage = rows.iter().map(|row| row.coverage).collect();
        Ok((series, rows))
    }

    fn stamp(&self, time: Option<Timestamp>) -> String {
        time.map(|time| self.plant.calendar.zone.local(time).format(DATE_AND_TIME).to_string())
            .unwrap_or_default()
    }

    fn alarm_line(&self, event: &AlarmEvent, notes: &[String]) -> [String; 6] {
        let status = &event.status;
        let by = status.acknowledged_by.as_ref().map(|by| format!(", {by}")).unwrap_or_default();
        let simulated = if status.simulated { " (simulated)" } else { "" };
        [
            self.stamp(status.raised),
            self.stamp(status.cleared),
            status.priority.name().into(),
            format!("{}: {}{simulated}", status.alarm, status.message),
            format!("{}{by}", self.stamp(status.acknowledged)),
            notes.join("; "),
        ]
    }

    /// Each occurrence that anything happened to in the period, or that stood through it, with all that is known of it by now.
    fn alarms(&self, remarks: &mut Vec<String>) -> Result<Vec<[String; 6]>, HistoryError> {
        let history = self.request.history;
        let mut events = history.events(self.from, self.to, MAX_EVENTS).map_err(Unreadable)?;
        let is_cut = events.len() == MAX_EVENTS as usize;
        events.retain(|event| event.time < self.to);
        events.extend(
            history
                .events(self.to, Timestamp::from_millis(i64::MAX), MAX_EVENTS)
                .map_err(Unreadable)?,
        );
        events.extend(
            history
                .standing()
                .map_err(Unreadable)?
                .into_iter()
                .filter(|event| event.time < self.from),
        );
        let mut occurrences: Vec<(&AlarmEvent, Vec<String>)> = Vec::new();
        let mut places = HashMap::new();
        let mut renamed = None;
        for event in &events {
            let status = &event.status;
            let has_stood = status.raised.is_some_and(|raised| raised < self.to)
                && status.cleared.is_none_or(|cleared| cleared >= self.from);
            let key = (alarm::key(event), status.raised.map(Timestamp::millis));
            // A rename is two events: one ends the old name, and the next goes on with the same occurrence.
            if event.change == AlarmChange::Renamed {
                match renamed.take().filter(|(raised, _)| *raised == key.1) {
                    Some((_, place)) => _ = places.insert(key.clone(), place),
                    None => renamed = places.get(&key).map(|place| (key.1, *place)),
                }
            }
            if !places.contains_key(&key)
                && !has_stood
                && !(self.from..self.to).contains(&event.time)
            {
                continue;
            }
            let place = *places.entry(key).or_insert(occurrences.len());
            occurrences.extend((place == occurrences.len()).then(|| (event, Vec::new())));
            let (latest, notes) = &mut occurrences[place];
            *latest = event;
            let is_silenced =
                matches!(event.change, AlarmChange::Shelved | AlarmChange::OutOfService);
            if let Some(note) = event.note().or(status.reason.as_deref().filter(|_| is_silenced))
                && !notes.last().is_some_and(|last| last.ends_with(note))
            {
                let what =
                    if is_silenced { format!(", {}", event.change.name()) } else { String::new() };
                notes.push(format!("{}{what}: {note}", event.by.as_deref().unwrap_or("Vigia")));
            }
        }
        occurrences.sort_by_key(|(event, _)| event.status.raised);
        if is_cut || occurrences.len() > MAX_ALARMS {
            remarks
                .push("There were more alarms than are listed. The alarm log has them all.".into());
        }
        Ok(occurrences
            .iter()
            .take(MAX_ALARMS)
            .map(|(event, notes)| self.alarm_line(event, notes))
            .collect())
    }
}

impl Content {
    pub fn gather(
        report: &Declared,
        plant: &Plant,
        request: &ReportRequest,
    ) -> Result<Self, HistoryError> {
        let zone = &plant.calendar.zone;
        let (from, end) = plant.calendar.bounds(report.every, request.at);
        let shown = |time| zone.local(time).format(MINUTES);
        if request.until <= from {
            return Err(Invalid(format!(
                "history has nothing yet of the {} that begins at {}; choose an earlier one",
                report.every.name(),
                shown(from)
            )));
        }
        let to = end.min(request.until);
        let mut gatherer = Gatherer { report, plant, request, from, to, is_simulated: false };
        let (mut series, mut starts, mut remarks) = (Vec::new(), Vec::new(), Vec::new());
        for name in &report.tags {
            let (own, rows) = gatherer.series(plant.tag(plant.find(name).map_err(Invalid)?))?;
            starts = rows
                .iter()
                .take(rows.len().saturating_sub(1))
                .map(|row| zone.local(row.start))
                .collect();
            series.push(own);
        }
        if to < end {
            remarks.push(format!(
                "This {} is not over. It is reported up to {}.",
                report.every.name(),
                shown(to)
            ));
        }
        if gatherer.is_simulated || request.is_simulation {
            remarks.push("SIMULATED values have gone into this report.".into());
        }
        if series.iter().flat_map(|own| &own.coverage).any(|percent| *percent < 100.0) {
            remarks.push("Some values are incomplete (*). \"known\" is the percentage of the interval that they cover.".into());
        }
        Ok(Self {
            plant: plant.name.clone(),
            title: report.title.clone(),
            period: format!("{} to {}", shown(from), shown(end)),
            start: from,
            is_running: to < end,
            alarms: report.has_alarms.then(|| gatherer.alarms(&mut remarks)).transpose()?,
            remarks,
            starts,
            series,
        })
    }

    /// The heading of each row of the table. It has the offset from UTC where the clocks change in the period.
    pub fn labels(&self) -> Vec<String> {
        let has_change = self.starts.windows(2).any(|pair| pair[0].offset() != pair[1].offset());
        let form = if has_change { "%Y-%m-%d %H:%M %:z" } else { MINUTES };
        let labels = self.starts.iter().map(|start| start.format(form).to_string());
        labels.chain(["Whole period".into()]).collect()
    }
}
