//! What the descriptor says.

use crate::pdf::Font;
use std::{fmt, path::PathBuf, time::Duration};
use vigia_core::calendar::{Period, TimeOfDay};
use vigia_core::time::{millis, show_duration};
use vigia_core::{ValueType, plant::Plant, tag::Source};
use vigia_descriptor::{Node, TagBook};
use vigia_store::Every;

const DAY: Duration = Duration::from_secs(86_400);
/// The most intervals times tags in one report.
const MAX_CELLS: i64 = 100_000;
const MAX_TAGS: usize = 500;
const MAX_FONT: u64 = 20 << 20;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Format {
    Pdf,
    Xlsx,
    Csv,
}

const FORMATS: [(&str, Format); 3] =
    [("pdf", Format::Pdf), ("xlsx", Format::Xlsx), ("csv", Format::Csv)];

impl Format {
    pub fn name(self) -> &'static str {
        FORMATS[self as usize].0
    }

    pub fn parse(name: &str) -> Result<Self, String> {
        let found = FORMATS.iter().find(|format| format.0.eq_ignore_ascii_case(name.trim()));
        found
            .map(|format| format.1)
            .ok_or_else(|| "a report's formats are pdf, xlsx and csv".into())
    }
}

/// A `<report>`.
#[derive(PartialEq)]
pub(crate) struct Declared {
    pub name: String,
    pub title: String,
    pub every: Period,
    pub interval: Every,
    pub tags: Vec<String>,
    pub formats: Vec<Format>,
    pub has_alarms: bool,
    /// It is made at the first such time of day after its period.
    pub at: Option<TimeOfDay>,
    /// The mail server that sends it, and to whom, unless to that server's own addresses.
    pub mail: Option<String>,
    pub to: Vec<String>,
}

/// A `<reports>`.
#[derive(PartialEq)]
pub struct Config {
    path: Option<PathBuf>,
    pub(crate) keep: Duration,
    pub(crate) font: Option<Vec<u8>>,
    pub(crate) reports: Vec<Declared>,
}

fn read_interval(node: &Node, book: &TagBook, every: Period, has_totals: bool) -> Every {
    let usual = match every {
        Period::Year => Period::Month,
        Period::Month | Period::Week => Period::Day,
        _ => Period::Hour,
    };
    let interval = node.parse("interval", str::parse).unwrap_or(Every::Calendar(usual));
    if interval == Every::Calendar(Period::Shift) {
        book.period(node, "interval");
    }
    let is_of_weeks = interval == Every::Calendar(Period::Week) && every != Period::Week;
    if interval.usual_length() > Every::Calendar(every).usual_length() || is_of_weeks {
        node.error(
            "interval",
            format!("a {} is not made of such intervals", every.name()),
            "choose a shorter one",
        );
    } else if has_totals && interval.usual_length() % 3_600_000 != 0 {
        node.error(
            "interval",
            "totals are kept by the hour",
            "choose whole hours, or put the totals into a report of their own",
        );
    }
    interval
}

fn read_font(node: &Node) -> Option<Vec<u8>> {
    let path = node.path("font")?;
    let bytes = match path.metadata() {
        Ok(facts) if facts.len() > MAX_FONT || !facts.is_file() => {
            Err(format!("it is no file of up to {} MB", MAX_FONT >> 20))
        }
        _ => std::fs::read(&path).map_err(|error| error.to_string()),
    };
    let checked = bytes.and_then(|bytes| Font::new(Some(&bytes)).map(drop).map(|()| bytes));
    checked
        .map_err(|why| {
            node.error(
                "font",
                format!("cannot use {}: {why}", path.display()),
                "name a .ttf or an .otf file",
            )
        })
        .ok()
}

fn read_tags(node: &Node, book: &TagBook) -> (Vec<String>, bool, String) {
    let (mut names, mut has_totals, mut words) = (Vec::new(), false, String::new());
    for (_, tag) in node.list("tags").into_iter().filter_map(|name| book.find(node, "tags", name)) {
        let is_total = matches!(tag.source, Source::Total(_));
        if matches!(tag.kind, ValueType::Text | ValueType::Time) {
            node.error("tags", format!("\"{}\" is no number", tag.name), "remove it from the list");
        } else if !is_total && tag.details.history.is_none() {
            node.error(
                "tags",
                format!("\"{}\" has no history to report from", tag.name),
                "give it history=\"true\"",
            );
        }
        has_totals |= is_total;
        words += &format!("{}{}{}", tag.name, tag.details.description, tag.details.unit);
        names.push(tag.name.to_string());
    }
    (names, has_totals, words)
}

impl Declared {
    fn read(node: &Node, book: &TagBook, font: Option<&[u8]>) -> Option<Self> {
        let name = node.name().unwrap_or_default();
        if name.starts_with('.') || !name.chars().all(|c| c.is_alphanumeric() || "_-. ".contains(c))
        {
            node.error(
                "name",
                "a report's name becomes that of its files",
                "use letters, digits, - and _, and put other words into title",
            );
        }
        let every = node.required("every").and_then(|_| book.period(node, "every"));
        let (tags, has_totals, words) = read_tags(node, book);
        let interval = read_interval(node, book, every.unwrap_or(Period::Year), has_totals);
        let formats = node
            .parse("format", |text| text.split(',').map(Format::parse).collect())
            .unwrap_or(vec![Format::Pdf]);
        let title = node.text("title").unwrap_or(name);
        let lacking = Font::new(font)
            .ok()
            .and_then(|font| title.chars().chain(words.chars()).find(|letter| !font.has(*letter)));
        if let Some(letter) = lacking.filter(|_| formats.contains(&Format::Pdf)) {
            node.warn(
                "",
                format!("the PDF's font lacks the letter {letter:?}"),
                "give <reports> a font=\"FILE.ttf\" that has it",
            );
        }
        let mail = node.text("mail");
        match mail {
            Some(mail) if !book.mailers.iter().any(|known| known == mail) => {
                node.unknown("mail", "mail server", mail, book.mailers.iter().map(String::as_str))
            }
            Some(_) => {}
            None => node.forbid(&["to"], "needs mail, the name of a <mail> in <servers>"),
        }
        let to = node
            .parse("to", |text| text.split(',').map(parse_address).collect())
            .unwrap_or_default();
        let report = Self {
            name: name.into(),
            title: title.into(),
            has_alarms: node.get("alarms").unwrap_or(true),
            at: node.parse("at", TimeOfDay::parse_start),
            mail: mail.map(String::from),
            every: every?,
            interval,
            tags,
            formats,
            to,
        };
        let cells = Every::Calendar(report.every).usual_length() / interval.usual_length()
            * report.tags.len().max(1) as i64;
        if cells > MAX_CELLS || report.tags.len() > MAX_TAGS {
            node.error(
                "",
                format!(
                    "a report has at most {MAX_TAGS} tags, and {MAX_CELLS} intervals times tags"
                ),
                "give it a longer interval, or split it",
            );
        }
        Some(report)
    }
}

fn parse_address(text: &str) -> Result<String, String> {
    let address = text.trim();
    let is_plain = address.contains('@')
        && !address.contains(|c: char| c.is_whitespace() || c.is_control() || "<>".contains(c));
    if is_plain {
        Ok(address.into())
    } else {
        Err("write addresses such as chief@example.org, with commas between them".into())
    }
}

impl Config {
    pub(crate) fn read(node: &Node, book: &TagBook) -> Self {
        let font = read_font(node);
        let mut reports: Vec<Declared> = Vec::new();
        for child in node.children(&["report"]) {
            let Some(report) = Declared::read(&child, book, font.as_deref()) else { continue };
            if reports.iter().any(|other| other.name == report.name) {
                child.error(
                    "name",
                    format!("duplicate report name \"{}\"", report.name),
                    "rename one of them",
                );
            }
            reports.push(report);
        }
        Self {
            path: node.path("path"),
            keep: node.duration("keep", DAY..=DAY * 36_500).unwrap_or(DAY * 400),
            font,
            reports,
        }
    }

    /// Where its files go. A simulation's never lie among the real ones.
    pub(crate) fn folder(&self, plant: &Plant, is_simulation: bool) -> PathBuf {
        match &self.path {
            _ if is_simulation => plant.storage.path.join("simulated/reports"),
            Some(path) => path.clone(),
            None => plant.storage.path.join("reports"),
        }
    }

    pub(crate) fn keep_millis(&self) -> i64 {
        millis(self.keep)
    }
}

impl fmt::Display for Config {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "kept {}", show_duration(self.keep))?;
        for report in &self.reports {
            let formats: Vec<&str> = report.formats.iter().map(|format| format.name()).collect();
            let interval = match report.interval {
                Every::Calendar(period) => period.name().into(),
                other => show_duration(Duration::from_millis(other.usual_length() as u64)),
            };
            write!(
                f,
                "\n{}: each {} by {interval}, as {}, of {}",
                report.name,
                report.every.name(),
                formats.join(" and "),
                report.tags.join(", ")
            )?;
            if let Some(at) = report.at {
                write!(f, ", at {at}")?;
            }
            if let Some(mail) = &report.mail {
                write!(
                    f,
                    ", mailed by {mail}{}",
                    report.to.iter().map(|to| format!(" to {to}")).collect::<String>()
                )?;
            }
        }
        Ok(())
    }
}
