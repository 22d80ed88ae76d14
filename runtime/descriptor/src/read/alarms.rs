//! `<alarms>`.

use super::renames::OldNames;
use super::{Reader, Taken, scripts, system};
use crate::{Node, limits};
use std::{collections::HashSet, sync::Arc, time::Duration};
use vigia_core::alarm::{Alarm, Condition, Limit, Options, PRIORITIES, Priority, Rate, Rule};
use vigia_core::tag::{Source, Tag};
use vigia_core::{TagId, states::States};

const MAX_HELP: usize = 1000;

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Limit(Limit),
    Expression,
    State,
    Change,
    Deviation,
    Rate,
    Stale,
    Frozen,
    Anomaly,
    Bits,
}

const KINDS: [(&str, Kind); 13] = [
    ("minmin", Kind::Limit(Limit::MinMin)),
    ("min", Kind::Limit(Limit::Min)),
    ("max", Kind::Limit(Limit::Max)),
    ("maxmax", Kind::Limit(Limit::MaxMax)),
    ("expr", Kind::Expression),
    ("state", Kind::State),
    ("change", Kind::Change),
    ("deviation", Kind::Deviation),
    ("rate", Kind::Rate),
    ("stale", Kind::Stale),
    ("frozen", Kind::Frozen),
    ("anomaly", Kind::Anomaly),
    ("bits", Kind::Bits),
];

impl Kind {
    fn measures(self) -> bool {
        matches!(self, Self::Limit(_) | Self::Deviation | Self::Rate | Self::Anomaly)
    }
}

/// Reads every alarm, and says whether the horn may use the machine's audio.
pub(super) fn read(reader: &mut Reader, root: &Node) -> bool {
    let (mut taken, mut sound) = (Taken::default(), true);
    let mut old_names = OldNames::default();
    let names = declared_names(root);
    for section in root.children(&["alarms"]) {
        sound &= section.get("sound").unwrap_or(true);
        let (area, life_gui) = (section.text("area"), section.get("life-gui"));
        for node in section.children(&["alarm"]) {
            let name = node.name().unwrap_or_default();
            taken.take(&node, "alarm", name);
            let kind = match node.has("type") {
                false if node.has("expr") => Some(Kind::Expression),
                false if node.has("bits") => Some(Kind::Bits),
                _ => node.required("type").and_then(|_| node.choice("type", &KINDS)),
            };
            let tags = watched(reader, &node, kind);
            node.spend(limits::ALARMS, tags.len().max(1));
            let condition = kind.and_then(|kind| condition(reader, &node, kind, &tags));
            if kind.is_none() {
                node.excuse();
            }
            let urgent = matches!(kind, Some(Kind::Limit(Limit::MinMin | Limit::MaxMax)));
            let priority = node.choice("priority", PRIORITIES).unwrap_or(if urgent {
                Priority::High
            } else {
                Priority::Medium
            });
            let condition = condition.unwrap_or(Condition::Fault);
            let mut options = Options { priority, ..Options::default() };
            options.was = old_names.read(&node, |old| names.contains(old)).map(Arc::from);
            if kind.is_none_or(Kind::measures) {
                options.deadband = node.amount("deadband").unwrap_or(0.0);
            }
            if kind != Some(Kind::Change) {
                (options.delay, options.off_delay) = (
                    node.get("delay").unwrap_or_default(),
                    node.get("off-delay").unwrap_or_default(),
                );
            }
            options.message = node.text("message").map(String::from);
            options.help = node.parse("help", |text| match text.chars().count() {
                ..=MAX_HELP => Ok(text.into()),
                _ => Err(format!("shorten it to {MAX_HELP} letters")),
            });
            options.area = node
                .text("area")
                .or(area)
                .or(tags.first().map(|tag| &*reader.book.tags[tag.index()].details.area))
                .unwrap_or_default()
                .into();
            options.life_gui = node.get("life-gui").or(life_gui);
            options.suppress = reader.expression(node.code("suppress"));
            [options.on_raise, options.on_clear, options.on_ack] =
                ["on-raise", "on-clear", "on-ack"].map(|hook| scripts::hook(reader, &node, hook));
            if options.has_scripts() {
                options.script_failed =
                    Some(system::script_fault(reader, name, options.was.as_deref()));
            }
            check_deadband(&node, &condition, options.deadband);
            let last = reader.alarms.last().map(|last| &last.rule.options);
            let options = last
                .filter(|last| last.is_same(&options))
                .cloned()
                .unwrap_or_else(|| Arc::new(options));
            let rule = Rule { name: name.into(), condition, options };
            let tags =
                if tags.is_empty() { vec![None] } else { tags.into_iter().map(Some).collect() };
            if let Condition::LimitFrom(_, from) = rule.condition {
                system::limit_alarm(reader, &rule, from);
            }
            let rules = if kind == Some(Kind::Bits) {
                bit_rules(reader, &node, &rule, &tags, &mut taken)
            } else {
                vec![rule]
            };
            for rule in rules {
                reader
                    .alarms
                    .extend(tags.iter().map(|tag| Alarm { rule: rule.clone(), tag: *tag }));
            }
        }
    }
    sound
}

/// A fault word's alarms, `NAME.0` and so on. Each has its bit's words in its message.
fn bit_rules(
    reader: &Reader,
    node: &Node,
    rule: &Rule,
    tags: &[Option<TagId>],
    taken: &mut Taken,
) -> Vec<Rule> {
    let bits: States =
        node.required("bits").and_then(|_| node.parse("bits", str::parse)).unwrap_or_default();
    let mut width = 64;
    for tag in tags.iter().flatten().map(|id| &reader.book.tags[id.index()]) {
        if !tag.kind.is_numeric() || tag.scaling.is_some() {
            node.error(
                "tags",
                format!("\"{}\" is not a whole number as its device has it", tag.name),
                "name an unscaled tag, such as a u16",
            );
        } else if let Some((least, most)) = tag.kind.bounds() {
            width = width.min(i64::from((most - least).ilog2()) + 1);
        }
    }
    let mut rules = Vec::new();
    for (bit, words) in bits.iter() {
        if !(0..width).contains(&bit) {
            node.error(
                "bits",
                format!("this word has no bit {bit}"),
                format!("its bits are 0 to {}", width - 1),
            );
            continue;
        }
        let name = format!("{}.{bit}", rule.name);
        taken.take(node, "alarm", name.clone());
        node.spend(limits::ALARMS, tags.len());
        let options = Options {
            was: rule.options.was.as_ref().map(|old| format!("{old}.{bit}").into()),
            message: Some(format!(
                "{}: {words}",
                rule.options.message.as_deref().unwrap_or("{tag}")
            )),
            ..(*rule.options).clone()
        };
        rules.push(Rule {
            name: name.into(),
            condition: Condition::Bit(bit as u8),
            options: options.into(),
        });
    }
    rules
}

fn declared_names<'a>(root: &Node<'a>) -> HashSet<&'a str> {
    let mut names = HashSet::new();
    for section in root.children(&["alarms"]) {
        section.excuse();
        for alarm in section.children(&["alarm"]) {
            alarm.excuse();
            names.extend(alarm.text("name"));
        }
    }
    names
}

fn check_deadband(node: &Node, condition: &Condition, deadband: f64) {
    let size = match condition {
        Condition::Deviation(_, size) | Condition::Anomaly(size) => *size,
        Condition::Rate(rate) => rate.change,
        _ => return,
    };
    if deadband >= size {
        node.error(
            "deadband",
            "with a value no greater than its deadband, this alarm could never clear",
            "raise value, or lower deadband",
        );
    }
}

fn needs_number(node: &Node, attribute: &str, tag: &Tag) {
    if !tag.kind.is_numeric() {
        let cause = format!(
            "this alarm needs a number, and \"{}\" is of type {}",
            tag.name,
            tag.kind.name()
        );
        node.error(attribute, cause, "use type=\"state\" or type=\"change\"");
    }
}

fn watched(reader: &Reader, node: &Node, kind: Option<Kind>) -> Vec<TagId> {
    let names = node.list("tags");
    if kind == Some(Kind::Expression) && names.len() > 1 {
        node.error(
            "tags",
            "an expression alarm has one state",
            "name only the tag that it should be shown on",
        );
    } else if kind != Some(Kind::Expression) && node.required("tags").is_some() && names.is_empty()
    {
        node.error("tags", "the list of tags is empty", "name the tags, with commas between them");
    }
    let mut seen = HashSet::new();
    let mut tags = Vec::new();
    for (id, tag) in names.into_iter().filter_map(|name| reader.book.find(node, "tags", name)) {
        if !seen.insert(id) {
            node.error("tags", format!("tag \"{}\" is listed twice", tag.name), "remove one");
        } else if kind.is_some_and(Kind::measures) {
            needs_number(node, "tags", tag);
        } else if kind == Some(Kind::Stale)
            && (tag.source.is_derived() || matches!(tag.source, Source::System))
        {
            node.error(
                "tags",
                format!("\"{}\" is never read, so it cannot go stale", tag.name),
                "watch its inputs, or use type=\"frozen\"",
            );
        }
        tags.push(id);
    }
    tags
}

fn condition(reader: &Reader, node: &Node, kind: Kind, tags: &[TagId]) -> Option<Condition> {
    const SECOND: Duration = Duration::from_secs(1);
    let amount = || node.required("value").and_then(|_| node.amount("value"));
    let time = || node.required("value").and_then(|_| node.period("value"));
    Some(match kind {
        Kind::Limit(limit) if node.has("value-from") => {
            node.forbid(&["value"], "does not go with value-from, whose tag holds the limit");
            let (from, tag) = reader.book.named(node, "value-from")?;
            needs_number(node, "value-from", tag);
            if tags.contains(&from) {
                node.error(
                    "value-from",
                    "a tag cannot be its own limit",
                    "name the tag that holds the limit",
                );
            }
            Condition::LimitFrom(limit, from)
        }
        // Each bit gets a rule of its own.
        Kind::Bits => Condition::Bit(0),
        Kind::Limit(limit) => Condition::Limit(limit, node.need("value")?),
        Kind::Expression => Condition::Expression(
            node.required("expr").and_then(|_| reader.expression(node.code("expr")))?,
        ),
        Kind::State => {
            node.required("value")?;
            let tags = tags.iter().map(|tag| &reader.book.tags[tag.index()]);
            let values = node.parse("value", |text| {
                tags.map(|tag| tag.state(text).map_or_else(|| tag.shown_kind().parse(text), Ok))
                    .collect::<Result<Vec<_>, _>>()
            })?;
            Condition::State(values.into_iter().next()?)
        }
        Kind::Change => Condition::Change,
        Kind::Deviation => {
            let (by, (other, tag)) = (amount(), reader.book.named(node, "from")?);
            needs_number(node, "from", tag);
            Condition::Deviation(other, by?)
        }
        Kind::Rate => {
            let (per, window) =
                (node.period("per").unwrap_or(SECOND), node.period("window").unwrap_or(SECOND));
            Condition::Rate(Arc::new(Rate { change: amount()?, per, window }))
        }
        Kind::Stale => Condition::Stale(time()?),
        Kind::Frozen => Condition::Frozen(time()?),
        Kind::Anomaly => Condition::Anomaly(amount()?),
    })
}
