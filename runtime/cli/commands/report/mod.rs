//! `vigia report`: a declared report, or one HTML page that needs nothing from outside.

mod chart;
mod health;

use super::period;
use super::{Outcome, PlantFile, escape, print, write_file};
use std::{path::PathBuf, time::Duration};
use vigia_core::alarm::AlarmStatus;
use vigia_core::time::{local, millis, show_duration};
use vigia_core::{Timestamp, ValueType};
use vigia_engine::{Loaded, ReportRequest};
use vigia_store::{History, anomalies, anomaly_margin, extent};

const DAY: i64 = 86_400_000;
const MAX_INTERVALS: i64 = 10_000;
const MAX_CHARTS: usize = 200;
const MAX_EVENTS: u32 = 200_000;
const MAX_LISTED: usize = 2000;
const SIMULATED: &str = r#" <span class="simulated">simulated</span>"#;

#[derive(clap::Args)]
#[command(after_help = "The period is the last 24 hours unless given.")]
pub struct Arguments {
    #[command(flatten)]
    plant: PlantFile,
    /// A report that the descriptor declares, in place of the HTML page
    #[arg(long, value_name = "NAME", conflicts_with_all = ["from", "to", "every", "tag"])]
    name: Option<String>,
    /// A date or a time in that report's period [default: now]
    #[arg(long, value_name = "DATE", requires = "name")]
    at: Option<String>,
    /// The file to write. For a declared report it ends in .pdf, .xlsx or .csv [default: standard output, or that report's folder]
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    #[command(flatten)]
    period: period::Arguments,
    /// The interval of the charts: ESSA's are 5m, 15m, 30m and 60m [default: the least that suits the period]
    #[arg(long, value_name = "TIME", value_parser = super::history::interval)]
    every: Option<Duration>,
    /// A tag to chart; give it again for more [default: all that have history]
    #[arg(long, value_name = "NAME")]
    tag: Vec<String>,
}

fn stamp(time: Option<Timestamp>) -> String {
    time.map(|time| local(time).format(vigia_core::time::DATE_AND_TIME).to_string())
        .unwrap_or_default()
}

/// Every cell is escaped here, so users' text stays text.
fn table<const N: usize>(heads: [&str; N], rows: impl IntoIterator<Item = [String; N]>) -> String {
    let rows: String = rows
        .into_iter()
        .map(|row| {
            format!("<tr>{}</tr>\n", row.map(|cell| format!("<td>{}</td>", escape(&cell))).concat())
        })
        .collect();
    if rows.is_empty() {
        "<p>None.</p>\n".into()
    } else {
        format!(
            "<table><tr>{}</tr>\n{rows}</table>\n",
            heads.map(|head| format!("<th>{head}</th>")).concat()
        )
    }
}

fn charts(
    loaded: &Loaded,
    history: &History,
    tags: &[String],
    (from, to): (Timestamp, Timestamp),
    width: i64,
) -> Outcome<String> {
    let plant = &loaded.plant;
    let is_chosen = |tag: &vigia_core::tag::Tag| {
        if tags.is_empty() {
            tag.details.history.is_some() && !tag.details.is_hidden
        } else {
            tags.iter().any(|name| **name == *tag.name)
        }
    };
    let chosen: Vec<_> = plant
        .each_tag()
        .filter(|(_, tag)| is_chosen(tag) && !matches!(tag.kind, ValueType::Text | ValueType::Time))
        .collect();
    let every = show_duration(Duration::from_millis(width as u64));
    let mut html = format!(
        "<h2>Values</h2>\n<p>Each bar is the time-weighted mean of {every}, and its line runs from min to max. A hollow bar lacks part of its data. ◆ marks an anomaly: a mean far from the four before it.</p>\n"
    );
    for (id, tag) in chosen.iter().take(MAX_CHARTS) {
        let buckets = history.reduce(&tag.name, period::floor(from, width), to, width)?;
        let (details, margin) = (&tag.details, anomaly_margin(plant, *id, &buckets));
        let (found, digits) = (anomalies(&buckets, margin), tag.decimals());
        let title = if details.description.is_empty() {
            tag.name.to_string()
        } else {
            format!("{} ({})", details.description, tag.name)
        };
        html += &format!(
            "<h3>{}{}</h3>\n",
            escape(&title),
            if buckets.iter().any(|bucket| bucket.simulated) { SIMULATED } else { "" }
        );
        if let Some((min, max)) = extent(&buckets) {
            html += &format!(
                "<p>From {min:.digits$} to {max:.digits$} {}. Anomalies, by a margin of {}: {}.</p>\n",
                escape(&details.unit),
                margin as f32,
                found.len()
            );
        }
        html += &(chart::svg(&title, details, &buckets, width, &found) + "\n");
    }
    Ok(match chosen.len() {
        0 => "<h2>Values</h2>\n<p>No tag has history. Add history=\"true\" to some.</p>\n".into(),
        1..=MAX_CHARTS => html,
        all => format!(
            "{html}<p>Only the first {MAX_CHARTS} of {all} tags are shown. Choose others with --tag.</p>\n"
        ),
    })
}

fn alarms(history: &History, (from, to): (Timestamp, Timestamp)) -> Outcome<String> {
    let (events, standing) = (history.events(from, to, MAX_EVENTS)?, history.standing()?);
    let all = health::occurrences(&events);
    let raised: Vec<&AlarmStatus> =
        all.iter().copied().filter(|status| status.raised >= Some(from)).collect();
    let counts = |counts: Vec<(String, usize)>| {
        counts.into_iter().take(10).map(|(title, count)| [title, count.to_string()])
    };
    let per_hour = raised.len() as f64 * 3_600_000.0 / (to.millis() - from.millis()).max(1) as f64;
    let mut html = format!(
        "<h2>Alarm health</h2>\n<p>{} alarms were raised, which is {per_hour:.1} an hour.</p>\n",
        raised.len()
    );
    if events.len() == MAX_EVENTS as usize {
        html += &format!(
            "<p>Only the latest {MAX_EVENTS} events are counted. Choose a shorter period.</p>\n"
        );
    }
    html += &format!(
        "<h3>Most frequent</h3>\n{}",
        table(["Alarm", "Times"], counts(health::most_frequent(&raised)))
    );
    html += &format!(
        "<h3>Chattering</h3>\n<p>Raised {} times or more in a minute. A deadband or a delay mends it.</p>\n",
        health::CHATTER.0
    );
    html += &table(["Alarm", "Most in a minute"], counts(health::chattering(&raised)));
    html += "<h3>Standing</h3>\n<p>Not normal when this report was made.</p>\n";
    let stands = |status: &AlarmStatus| {
        [
            health::title(status),
            status.state.name().into(),
            stamp(status.raised),
            status.reason.clone().unwrap_or_default(),
        ]
    };
    html += &table(
        ["Alarm", "State", "Raised", "Reason"],
        standing.iter().take(MAX_LISTED).map(|event| stands(&event.status)),
    );
    html +=
        &format!("<h3>Floods</h3>\n<p>More than {} alarms in ten minutes.</p>\n", health::FLOOD.0);
    html += &table(
        ["From", "To", "Alarms"],
        health::floods(&raised)
            .into_iter()
            .map(|(first, last, count)| [stamp(Some(first)), stamp(Some(last)), count.to_string()]),
    );
    html += "<h2>Alarms</h2>\n";
    if all.len() > MAX_LISTED {
        html += &format!("<p>The latest {MAX_LISTED} of {}.</p>\n", all.len());
    }
    let row = |status: &&AlarmStatus| {
        let value = status
            .value
            .as_ref()
            .map(|value| {
                value
                    .as_f64()
                    .filter(|x| x.fract() != 0.0)
                    .map_or(value.to_string(), |x| (x as f32).to_string())
            })
            .unwrap_or_default();
        let acknowledged = format!(
            "{} {}",
            stamp(status.acknowledged),
            status.acknowledged_by.as_deref().unwrap_or_default()
        );
        let (kind, value) = (
            format!("{}, {}", status.kind, status.priority.name()),
            if status.simulated { value + " (simulated)" } else { value },
        );
        [
            stamp(status.raised),
            health::title(status),
            status.message.clone(),
            kind,
            value,
            stamp(status.seen),
            acknowledged,
            stamp(status.cleared),
            status.reason.clone().unwrap_or_default(),
        ]
    };
    html += &table(
        ["Raised", "Alarm", "Message", "Type", "Value", "Seen", "Acknowledged", "Cleared", "Note"],
        all.iter().rev().take(MAX_LISTED).map(row),
    );
    Ok(html)
}

pub fn run(arguments: Arguments) -> Outcome {
    let loaded = arguments.plant.load()?;
    let period = &arguments.period.resolve(&loaded)?;
    let history = period.open(&loaded)?;
    if let Some(name) = &arguments.name {
        let until = period.end(&loaded, &history);
        let at = arguments
            .at
            .as_deref()
            .map(|text| loaded.plant.calendar.time_within(text))
            .transpose()?
            .unwrap_or(until);
        let format = arguments
            .output
            .as_ref()
            .map(|path| path.extension().unwrap_or_default().to_string_lossy());
        let request = ReportRequest {
            name,
            at,
            until,
            format: format.as_deref(),
            history: &history,
            is_simulation: period.simulate,
        };
        let report = loaded.make_report(&request)?;
        return match &arguments.output {
            Some(path) => write_file(path, &report.files[0].1),
            None => {
                report.keep()?.iter().try_for_each(|path| print(&format!("{}\n", path.display())))
            }
        };
    }
    arguments.tag.iter().try_for_each(|tag| history.check_recorded(&loaded.plant, tag))?;
    let to = period.to.unwrap_or(period::now());
    let from = period.from.unwrap_or(Timestamp::from_millis(to.millis() - DAY));
    let span = to.millis() - from.millis();
    let suited = [5, 15, 30, 60]
        .map(|minutes| minutes * 60_000)
        .into_iter()
        .find(|width| span / width <= 150)
        .unwrap_or(3_600_000);
    let width = arguments.every.map_or(suited, millis);
    if span / width > MAX_INTERVALS {
        return Err(format!("a chart has at most {MAX_INTERVALS} intervals; use a longer --every or a shorter period").into());
    }
    let (name, style) = (escape(&loaded.plant.name), include_str!("style.css"));
    let html = format!(
        "<!doctype html>\n<html lang=\"en\"><meta charset=\"utf-8\"><meta name=\"viewport\" content=\"width=device-width\">\n\
         <meta http-equiv=\"Content-Security-Policy\" content=\"default-src 'none'; style-src 'unsafe-inline'\">\n\
         <title>{name}: report</title>\n<style>\n{style}</style>\n<h1>{name}{}</h1>\n<p>From {} to {} (UTC{}).</p>\n{}{}</html>\n",
        if period.simulate { SIMULATED } else { "" },
        stamp(Some(from)),
        stamp(Some(to)),
        local(to).format("%:z"),
        charts(&loaded, &history, &arguments.tag, (from, period.end(&loaded, &history)), width)?,
        alarms(&history, (from, to))?,
    );
    arguments.output.map_or_else(|| print(&html), |path| write_file(&path, html.as_bytes()))
}
