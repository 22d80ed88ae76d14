//! The lines of the built-in pages.

use super::alarm_lines::{alarm_line, journal, rules};
use super::alarms::{Alarms, is_annunciated};
use super::values::{record, string};
use super::{screen_names, shell::Shell};
use crate::Screens;
use slint_interpreter::Value as Slint;
use std::{collections::HashMap, rc::Rc};
use vigia_core::alarm::{AlarmStatus, Condition};
use vigia_core::tag::WriteRole;
use vigia_core::tag::{Source, Tag};
use vigia_core::time::{local, show_duration};
use vigia_core::{TagId, Timestamp, ValueType};

/// Stands between an alarm's name and its tag's in a line's key. Neither can hold it.
pub const KEY_SEPARATOR: char = '\n';

/// A line of a list: see `Line` in `bridge.slint`.
#[derive(Clone, Default)]
pub struct Line {
    pub key: String,
    pub tag: String,
    pub title: String,
    pub note: String,
    pub time: Option<Timestamp>,
    pub status: String,
    pub level: i32,
    pub unacked: bool,
    pub simulated: bool,
    pub kind: i32,
    pub help: String,
}

impl Line {
    pub fn new(title: impl Into<String>, note: impl Into<String>) -> Self {
        Self { title: title.into(), note: note.into(), ..Self::default() }
    }

    fn has(&self, word: &str) -> bool {
        [&self.title, &self.note, &self.status, &self.tag]
            .iter()
            .any(|text| text.to_lowercase().contains(word))
    }

    pub fn to_slint(&self, now: Timestamp) -> Slint {
        let stamp = |time| {
            local(time)
                .format(if local(time).date_naive() == local(now).date_naive() {
                    "%H:%M:%S"
                } else {
                    vigia_core::time::DATE_AND_TIME
                })
                .to_string()
        };
        record([
            ("key", string(&self.key)),
            ("tag", string(&self.tag)),
            ("title", string(self.title.replace('\n', " "))),
            ("note", string(&self.note)),
            ("time", string(self.time.map(stamp).unwrap_or_default())),
            ("status", string(&self.status)),
            ("level", self.level.into()),
            ("unacked", self.unacked.into()),
            ("simulated", self.simulated.into()),
            ("kind", self.kind.into()),
            ("help", string(&self.help)),
        ])
    }
}

pub(super) fn joined<const N: usize>(parts: [String; N]) -> String {
    parts.into_iter().filter(|part| !part.is_empty()).collect::<Vec<_>>().join("  ·  ")
}

/// The tile that suits a tag: see `overview.slint`.
fn tile(tag: &Tag) -> i32 {
    let has_range = tag.details.min.is_some() && tag.details.max.is_some();
    // A stray tap must not preset a total.
    let is_control = tag.writable
        && tag.details.write_role != WriteRole::None
        && !matches!(tag.source, Source::Total(_));
    match tag.shown_kind() {
        ValueType::Bool => i32::from(is_control),
        _ if is_control
            && tag.details.states.as_ref().is_some_and(|states| states.iter().count() <= 3) =>
        {
            8
        }
        _ if tag.details.states.is_some() => 6 + i32::from(is_control),
        ValueType::Text | ValueType::Time => 6 + i32::from(is_control),
        _ => 2 + 2 * i32::from(is_control) + i32::from(!has_range),
    }
}

/// What the lists are made from.
pub struct Sources<'a> {
    pub shell: &'a Shell,
    pub screens: &'a Screens,
    pub alarms: &'a Alarms,
}

impl Sources<'_> {
    fn source_of(&self, id: TagId) -> String {
        match &self.shell.plant().tag(id).source {
            Source::Link { device, .. } => {
                let device = &self.shell.plant().devices[*device];
                format!(
                    "{} {}",
                    device.name,
                    self.shell.setup.loaded.links[device.link].address(id)
                )
            }
            Source::Memory(_) => self.shell.say("memory", "memória").into(),
            Source::Generated(_) => self.shell.say("generator", "gerador").into(),
            Source::Computed(expression) => format!("= {}", expression.text().trim()),
            Source::Total(_) | Source::PartOfTotal(_) => "total".into(),
            Source::Schedule(_) => self.shell.say("schedule", "horário").into(),
            Source::System => "Vigia".into(),
        }
    }

    fn tags(&self, chosen: impl Fn(&Tag) -> bool) -> Vec<Line> {
        let line = |(id, tag): (TagId, &Tag)| Line {
            tag: tag.name.to_string(),
            kind: tile(tag),
            ..Line::new(&*tag.name, joined([tag.details.description.clone(), self.source_of(id)]))
        };
        self.shell.plant().each_tag().filter(|(_, tag)| chosen(tag)).map(line).collect()
    }

    fn links(&self) -> Vec<Line> {
        let (plant, mut lines) = (self.shell.plant(), Vec::new());
        let line = |up: TagId, title: &str, note: &str, kind| Line {
            key: plant.tag(up).name.trim_end_matches("up").into(),
            kind,
            ..Line::new(title, note)
        };
        for (link, config) in plant.links.iter().zip(&self.shell.setup.loaded.links) {
            let mut summary = link.summary.lines();
            let planned =
                config.plan().map(|plan| format!("{:.0}", plan.load() * 100.0)).unwrap_or_default();
            lines.push(Line {
                tag: planned,
                ..line(link.health.up, &link.name, summary.next().unwrap_or_default(), 0)
            });
            for device in
                plant.devices[link.devices.clone()].iter().filter(|device| device.name != link.name)
            {
                let note = summary
                    .next()
                    .and_then(|text| text.split_once(": "))
                    .map_or("", |parts| parts.1);
                lines.push(line(
                    device.health.up,
                    &format!("{} › {}", link.name, device.name),
                    note,
                    0,
                ));
            }
        }
        lines.extend(plant.services.iter().map(|service| {
            line(service.up, &service.name, service.summary.lines().next().unwrap_or_default(), 1)
        }));
        lines
    }

    fn about(&self, name: &str) -> Vec<Line> {
        let plant = self.shell.plant();
        let Some(&id) = plant.names.get(name) else { return Vec::new() };
        let tag = plant.tag(id);
        let is_scanned = matches!(tag.source, Source::Link { .. } | Source::Generated(_));
        let every = if is_scanned {
            format!("{} {}", self.shell.say("every", "a cada"), show_duration(tag.scan))
        } else {
            String::new()
        };
        let mut lines = vec![Line::new(
            self.shell.say("Source", "Origem"),
            joined([self.source_of(id), tag.kind.name().into(), every]),
        )];
        let range = tag
            .details
            .min
            .zip(tag.details.max)
            .map(|(min, max)| format!("{min} … {max} {}", tag.details.unit));
        lines.extend(range.map(|range| Line::new(self.shell.say("Range", "Faixa"), range)));
        for rule in
            plant.alarms.iter().filter(|alarm| alarm.tag == Some(id)).map(|alarm| &alarm.rule)
        {
            let condition = match rule.condition {
                Condition::Limit(limit, value) => format!(
                    "{} {value} {}",
                    if limit.is_high() { "≥" } else { "≤" },
                    tag.details.unit
                ),
                ref other => other.describe(&plant.tags),
            };
            lines.push(Line::new(
                format!("{} {}", self.shell.say("Alarm", "Alarme"), rule.name),
                condition,
            ));
        }
        lines
    }

    fn lines(&self, list: &str, filter: &str) -> Vec<Line> {
        let ranked = |chosen: fn(&AlarmStatus) -> bool| {
            self.alarms
                .ranked(chosen)
                .into_iter()
                .map(|status| alarm_line(self.shell, status))
                .collect::<Vec<_>>()
        };
        let is_users = |tag: &Tag| !tag.name.starts_with(vigia_core::plant::RESERVED);
        match list {
            "alarms" => ranked(is_annunciated),
            "silenced" => ranked(|status| !is_annunciated(status)),
            "rules" => rules(self.shell, self.alarms),
            "warnings" => {
                let logged: Vec<_> = self
                    .alarms
                    .warnings
                    .iter()
                    .map(|line| Line { time: Some(line.time), ..Line::new(&line.text, "") })
                    .collect();
                [ranked(|_| true), logged].concat()
            }
            "journal" => journal(self.shell, self.alarms),
            "tags" => self.tags(|_| true),
            "tiles" => self.tags(|tag| is_users(tag) && !tag.details.is_hidden),
            "numbers" => self.tags(|tag| {
                !tag.details.is_hidden && !matches!(tag.kind, ValueType::Text | ValueType::Time)
            }),
            "links" => self.links(),
            "about" => self.about(filter),
            "screens" => {
                let title = |name: &str| {
                    if name.starts_with('@') {
                        self.shell.say("Overview", "Visão geral").into()
                    } else {
                        name.to_owned()
                    }
                };
                screen_names(self.screens)
                    .into_iter()
                    .map(|name| Line { title: title(&name), key: name, ..Line::default() })
                    .collect()
            }
            _ => Vec::new(),
        }
    }
}

/// Lists by their name and filter. They are kept, so that scrolling costs nothing.
#[derive(Default)]
pub struct Lists(HashMap<(String, String), Rc<Vec<Line>>>);

impl Lists {
    /// The lines of a list that hold every word of the filter.
    pub fn get(&mut self, sources: &Sources, list: &str, filter: &str) -> Rc<Vec<Line>> {
        const MOST_KEPT: usize = 8;
        let id = (list.to_owned(), filter.to_owned());
        if let Some(lines) = self.0.get(&id) {
            return lines.clone();
        }
        let lines = Rc::new(if filter.is_empty() || list == "about" {
            sources.lines(list, filter)
        } else {
            let words = filter.to_lowercase();
            self.get(sources, list, "")
                .iter()
                .filter(|line| words.split_whitespace().all(|word| line.has(word)))
                .cloned()
                .collect()
        });
        if self.0.len() >= MOST_KEPT {
            self.0.retain(|(_, filter), _| filter.is_empty());
        }
        self.0.insert(id, lines.clone());
        lines
    }

    /// Forgets the lists that alarms are in.
    pub fn forget_alarms(&mut self) {
        self.0
            .retain(|(list, _), _| matches!(list.as_str(), "tags" | "tiles" | "numbers" | "links"));
    }
}
