//! The calendar, and what goes by it: `<total>`, `<schedule>`, and the times of scripts.

use super::{Reader, system};
use crate::{Node, limits};
use std::{sync::Arc, time::Duration};
use vigia_core::alarm::Priority;
use vigia_core::calendar::{Calendar, DailyTimes, Days, Period, Schedule, TimeOfDay, Zone};
use vigia_core::plant::{ClockWatch, Job, Names};
use vigia_core::tag::{Details, Source, Tag, WriteRole};
use vigia_core::total::{Kind, Total};
use vigia_core::{TagId, ValueType};

/// The most times of day at which one script runs.
const MAX_TIMES: usize = 100;

pub(super) fn read(root: &Node) -> Calendar {
    Calendar {
        zone: root.parse("timezone", Zone::named).unwrap_or_default(),
        day_starts: root.parse("day-starts", TimeOfDay::parse_start).unwrap_or_default(),
        shifts: root.parse("shifts", times_of_day).unwrap_or_default(),
    }
}

fn times_of_day(text: &str) -> Result<Vec<TimeOfDay>, String> {
    match text.split(',').count() {
        ..=MAX_TIMES => text.split(',').map(TimeOfDay::parse_start).collect(),
        _ => Err(format!("write at most {MAX_TIMES} times")),
    }
}

/// A script's `at`, `days` and `make-up`.
pub(super) fn daily_times(node: &Node) -> Option<DailyTimes> {
    if !node.has("at") {
        node.forbid(&["days", "make-up"], "needs at");
        return None;
    }
    let (days, makes_up) =
        (node.parse("days", str::parse).unwrap_or(Days::ALL), node.get("make-up").unwrap_or(false));
    let times = node.parse("at", times_of_day)?;
    Some(DailyTimes { times, days, makes_up })
}

/// Gives totals and schedules their sources and the tags that belong to them, once all others are declared.
pub(super) fn finish_tags(reader: &mut Reader, declared: &[Node], renamed: &mut Names) {
    for (id, node) in (0..).map(TagId).zip(declared) {
        let node = node.again();
        let mut owner = Owner { reader, renamed, node: &node, id };
        let source = if let Some(total) = node.children(&["total"]).next() {
            owner.total(&total).map(|total| Source::Total(Box::new(total)))
        } else {
            node.children(&["schedule"])
                .next()
                .map(|schedule| Source::Schedule(owner.periods(&schedule)))
        };
        if let Some(source) = source {
            reader.book.tags[id.index()].source = source;
        }
    }
}

/// A tag that has others which belong to it.
struct Owner<'a, 'r> {
    reader: &'a mut Reader<'r>,
    renamed: &'a mut Names,
    node: &'a Node<'a>,
    id: TagId,
}

impl Owner<'_, '_> {
    fn tag(&self) -> &Tag {
        &self.reader.book.tags[self.id.index()]
    }

    /// Adds `NAME.part`, which follows the owner's renames. `what` says what it is.
    fn add(&mut self, part: &str, what: &str, tag: Tag, details: Details) -> TagId {
        let owner = self.tag();
        let name = format!("{}.{part}", owner.name);
        if self.reader.book.names.contains_key(&*name) {
            self.node.error(
                "name",
                format!("this needs the name \"{name}\" for {what}, and another tag has it"),
                "rename one of them",
            );
        }
        let title = if owner.details.description.is_empty() {
            &*owner.name
        } else {
            &owner.details.description
        };
        let details = Details {
            description: format!("{title}: {what}"),
            area: owner.details.area.clone(),
            is_hidden: owner.details.is_hidden || details.is_hidden,
            ..details
        };
        self.node.spend(limits::TAGS, 1);
        let id = self.reader.book.add(Tag { name: name.into(), details: Arc::new(details), ..tag });
        if let Some(old) =
            self.node.text("was").filter(|old| self.renamed.get(*old) == Some(&self.id))
        {
            self.renamed.insert(format!("{old}.{part}").into(), id);
        }
        id
    }

    fn total(&mut self, node: &Node) -> Option<Total> {
        let kinds =
            [Kind::Integral(Duration::ZERO), Kind::Counter(None), Kind::Runtime, Kind::Starts]
                .map(|kind| (kind.name(), kind));
        let kind = node.required("kind").and_then(|_| node.choice("kind", &kinds));
        let (per, reset) = (node.period("per"), self.reader.book.period(node, "reset"));
        let rollover = node.amount("rollover");
        let input = self.reader.book.named(node, "of").map(|(id, tag)| (id, tag.kind));
        let ((of, input), kind) = input.zip(kind)?;
        if matches!(input, ValueType::Text | ValueType::Time) {
            node.error(
                "of",
                format!("a tag of type {} cannot be added up", input.name()),
                "name a number or a boolean",
            );
        }
        let kind = match kind {
            Kind::Integral(_) if !node.has("per") => {
                node.error(
                    "",
                    "an integral needs per, the time that its input's rate is for",
                    "for m³/h or kW add per=\"1h\", and for L/s per=\"1s\"",
                );
                return None;
            }
            Kind::Integral(_) => Kind::Integral(per?),
            Kind::Counter(_) => Kind::Counter(rollover),
            other => other,
        };
        if !matches!(kind, Kind::Integral(_)) {
            node.forbid(&["per"], "is for an integral");
        }
        if !matches!(kind, Kind::Counter(_)) {
            node.forbid(&["rollover"], "is for a counter");
        }
        let counts_wholes =
            input.bounds().is_some() && self.reader.book.tags[of.index()].scaling.is_none();
        let details = Arc::make_mut(&mut self.reader.book.tags[self.id.index()].details);
        if kind == Kind::Starts || (matches!(kind, Kind::Counter(_)) && counts_wholes) {
            details.decimals.get_or_insert(0);
        } else if kind == Kind::Runtime && details.unit.is_empty() {
            details.unit = "h".into();
        }
        let own = self.tag();
        let part = Tag::new("", ValueType::F64, Source::PartOfTotal(self.id), own.scan);
        let sum = (*own.details).clone();
        let percent = Details {
            unit: "%".into(),
            min: Some(0.0),
            max: Some(100.0),
            decimals: Some(1),
            is_hidden: true,
            ..Details::default()
        };
        let coverage = self.add("coverage", "its coverage", part.clone(), percent.clone());
        let previous = reset.map(|_| {
            let previous = self.add("previous", "the last period", part.clone(), sum.clone());
            (
                previous,
                self.add(
                    "previous.coverage",
                    "the last period's coverage",
                    part,
                    Details { history: sum.history, ..percent },
                ),
            )
        });
        let slices = Total {
            kind,
            of,
            reset: Some(Period::Slice),
            coverage: None,
            slices: None,
            previous: None,
        };
        let tag = Tag::new("", ValueType::F64, Source::Total(Box::new(slices)), self.tag().scan);
        let slices = self.add(
            "this_hour",
            "this hour",
            tag,
            Details { is_hidden: true, history: None, ..sum },
        );
        Some(Total { kind, of, reset, coverage: Some(coverage), slices: Some(slices), previous })
    }

    /// Adds the retained tag that has a schedule's periods as text.
    fn periods(&mut self, node: &Node) -> TagId {
        let entries: Vec<String> =
            node.children(&["on", "off"]).filter_map(|entry| entry_text(&entry)).collect();
        let text = entries.join("; ");
        if let Err(why) = text.parse::<Schedule>() {
            node.error("", why, "shorten it");
        }
        let own = self.tag();
        let tag = Tag {
            writable: true,
            retain: true,
            ..Tag::new("", ValueType::Text, Source::Memory(Some(text.into())), own.scan)
        };
        let details = Details {
            holds_schedule: true,
            write_role: own.details.write_role,
            ..Details::default()
        };
        self.add("periods", "its periods", tag, details)
    }
}

/// An `<on>` or an `<off>` as an operator would type it.
fn entry_text(node: &Node) -> Option<String> {
    let is_date = |text: &str| {
        text.starts_with(|first: char| first.is_ascii_digit())
            && !text.contains(';')
            && format!("{text} off").parse::<Schedule>().is_ok()
    };
    let date = node.parse("date", |text| {
        if is_date(text) {
            Ok(text)
        } else {
            Err("write it as 2026-12-25, or as 12-25 for each year".into())
        }
    });
    if node.kind() == "off" {
        return node.required("date").and(date).map(|date| format!("{date} off"));
    }
    let days = node.parse("days", str::parse).unwrap_or(Days::ALL);
    if node.has("date") {
        node.forbid(&["days"], "does not go with date");
    }
    let from = node.required("from").and_then(|_| node.parse("from", TimeOfDay::parse_start));
    let (from, to) =
        from.zip(node.required("to").and_then(|_| node.parse("to", str::parse::<TimeOfDay>)))?;
    if from == to {
        node.error(
            "to",
            "this period begins when it ends",
            "for a whole day write from=\"00:00\" to=\"24:00\"",
        );
        return None;
    }
    Some(format!("{} {from}-{to}", date.map_or(days.to_string(), String::from)))
}

/// Adds the guard against a wrong clock, if anything goes by the clock.
pub(super) fn watch(reader: &mut Reader, root: &Node, jobs: &[Job]) -> Option<ClockWatch> {
    let is_timed = |tag: &Tag| matches!(tag.source, Source::Total(_) | Source::Schedule(_));
    if !reader.book.tags.iter().any(is_timed)
        && jobs.iter().all(|job| job.at.is_none())
        && root.count("reports") == 0
    {
        return None;
    }
    let accept = system::tag(
        reader,
        "clock.accept",
        ValueType::Bool,
        "",
        "The clock is right, though it is behind",
    );
    let tag = &mut reader.book.tags[accept.index()];
    tag.source = Source::Memory(Some(false.into()));
    tag.writable = true;
    Arc::make_mut(&mut tag.details).write_role = WriteRole::Engineer;
    Some(ClockWatch { behind: system::fault(reader, "clock", Priority::High, None), accept })
}
