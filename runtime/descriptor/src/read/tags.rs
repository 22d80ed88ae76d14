//! `<tags>`.

use super::links::{Target, Wiring};
use super::renames::OldNames;
use super::{Reader, duplicate, generator};
use crate::node::comma_cure;
use crate::{FromAttribute, Node, Parts, TagSlot, limits};
use std::{sync::Arc, time::Duration};
use vigia_core::generator::Shape;
use vigia_core::plant::{Device, Names};
use vigia_core::states::States;
use vigia_core::tag::{
    Details, Recording, Scaling, Source, Tag, ValidRange, WRITE_ROLES, WriteRole,
};
use vigia_core::{TagId, Value, ValueType, types::literal};

/// Reads every tag, and gives back their elements for the passes that need all names known.
pub(super) fn read<'a>(
    reader: &mut Reader,
    root: &Node<'a>,
    scan: Duration,
    wiring: &Wiring,
    parts: &mut dyn Parts,
) -> Vec<Node<'a>> {
    let mut declared: Vec<Node> = Vec::new();
    for section in root.children(&["tags"]) {
        let scan = section.period("scan").unwrap_or(scan);
        let (recording, area) = (recording(&section, None), section.text("area"));
        let is_hidden = section.get("hidden");
        for node in section.children(&["tag"]) {
            node.spend(limits::TAGS, 1);
            let name = node.name().unwrap_or_default();
            if let Some(first) = reader.book.names.get(name).filter(|_| !name.is_empty()) {
                duplicate(&node, "tag", name, &declared[first.index()].at("name"));
            }
            let mut tag = Tag::new(
                name,
                ValueType::Any,
                Source::Memory(None),
                node.period("scan").unwrap_or(scan),
            );
            let mut details = Details {
                area: node.text("area").or(area).unwrap_or_default().into(),
                is_hidden: node.get("hidden").or(is_hidden).unwrap_or(false),
                ..details(&node, recording)
            };
            read_source(&node, &mut tag, &mut details, TagId(declared.len() as u32), wiring, parts);
            let shared =
                reader.book.tags.last().map(|last| &last.details).filter(|last| ***last == details);
            tag.details = shared.cloned().unwrap_or_else(|| Arc::new(details));
            (tag.state, tag.provider) =
                (node.get("state").unwrap_or(true), node.get("provider").unwrap_or(true));
            node.has("was");
            node.has("pulse");
            check(&node, &tag);
            reader.book.add(tag);
            declared.push(node.again());
        }
    }
    declared
}

/// The tags that were renamed, by their old names.
pub(super) fn renamed(reader: &Reader, declared: &[Node]) -> Names {
    let mut old_names = OldNames::default();
    let mut renamed = Names::new();
    for (id, node) in (0..).map(TagId).zip(declared) {
        if let Some(old) = old_names.read(&node.again(), |old| reader.book.names.contains_key(old))
        {
            renamed.insert(old.into(), id);
        }
    }
    renamed
}

/// Has the links read what their tags say of other tags.
pub(super) fn finish_link_tags(
    reader: &Reader,
    declared: &[Node],
    devices: &[Device],
    parts: &mut dyn Parts,
) {
    for (id, node) in (0..).map(TagId).zip(declared) {
        if let Some(device) = reader.book.tags[id.index()].device() {
            parts.finish_link_tag(devices[device].link, &node.again(), id, &reader.book);
        }
    }
}

/// Compiles the expressions, which may name tags declared after them.
pub(super) fn compile(reader: &mut Reader, declared: &[Node]) {
    for (index, node) in declared.iter().enumerate() {
        if let Some(expression) = reader.expression(node.again().code("expr")) {
            reader.book.tags[index].source = Source::Computed(expression);
        }
    }
}

/// Whether an attribute of a link tag says where its value is, or how that is decoded.
fn says_where(attribute: &str) -> bool {
    const OTHERS: [&str; 20] = [
        "states",
        "hidden",
        "write-role",
        "divisor",
        "name",
        "was",
        "unit",
        "description",
        "area",
        "min",
        "max",
        "decimals",
        "scan",
        "factor",
        "offset",
        "writable",
        "state",
        "provider",
        "max-age",
        "pulse",
    ];
    !OTHERS.contains(&attribute) && !attribute.starts_with("history")
}

fn recording(node: &Node, inherited: Option<Recording>) -> Option<Recording> {
    let (deadband, interval, around) = (
        node.amount("history-deadband"),
        node.period("history-interval"),
        node.period("history-around-alarm"),
    );
    let tuned = deadband.is_some() || interval.is_some() || around.is_some();
    let base = inherited.unwrap_or_default();
    node.get("history").unwrap_or(tuned || inherited.is_some()).then(|| Recording {
        deadband: deadband.unwrap_or(base.deadband),
        interval: interval.unwrap_or(base.interval),
        around_alarm: around.or(base.around_alarm),
    })
}

fn valid_range(node: &Node) -> ValidRange {
    let (min, max) = (node.get("valid-min"), node.get("valid-max"));
    if let (Some(min), Some(max)) = (min, max)
        && min > max
    {
        let cause = format!("valid-max ({max}) is below valid-min ({min})");
        node.error("valid-max", cause, "swap them");
    }
    ValidRange { min, max }
}

fn details(node: &Node, inherited: Option<Recording>) -> Details {
    let (min, max) = (node.get("min"), node.get("max"));
    if let (Some(min), Some(max)) = (min, max)
        && min >= max
    {
        node.error(
            "max",
            format!("max ({max}) is not above min ({min})"),
            "swap them, or widen the range",
        );
    }
    Details {
        unit: node.text("unit").unwrap_or_default().into(),
        description: node.text("description").unwrap_or_default().into(),
        area: String::new(),
        valid: valid_range(node),
        is_write_only: false,
        write_role: node.choice("write-role", &WRITE_ROLES).unwrap_or_default(),
        holds_schedule: false,
        states: node.parse("states", str::parse).map(Arc::new),
        is_hidden: false,
        min,
        max,
        decimals: node.whole("decimals", 0..=12),
        history: recording(node, inherited),
    }
}

fn read_source(
    node: &Node,
    tag: &mut Tag,
    details: &mut Details,
    id: TagId,
    wiring: &Wiring,
    parts: &mut dyn Parts,
) {
    let kind = node.choice("type", &ValueType::NAMES);
    let (writable, generator) = (node.get("writable"), node.child("generator"));
    tag.retain = node.get("retain").unwrap_or(false);
    let given = [
        ("link", node.has("link")),
        ("expr", node.has("expr")),
        ("value", node.has("value")),
        ("<generator>", generator.is_some() && !node.has("link")),
        // These two are read once all tags are declared.
        ("<total>", node.child("total").inspect(Node::excuse).is_some()),
        ("<schedule>", node.child("schedule").inspect(Node::excuse).is_some()),
    ];
    let mut sources = given.iter().filter(|source| source.1).map(|source| source.0);
    let source = sources.next();
    if let Some((first, second)) = source.zip(sources.next()) {
        node.error(
            second,
            format!("a tag has one source, and this has both {first} and {second}"),
            "remove one of them",
        );
    }
    let mut has_registers = false;
    match source {
        Some("link") => {
            let Some((link, within, device)) = find_device(node, wiring) else {
                return unreadable(node, generator, tag);
            };
            has_registers = wiring.links[link].1.has_registers;
            let writable = writable.or(node.has("pulse").then_some(true));
            let slot = TagSlot { id, device: within, scan: tag.scan, kind, writable };
            let Some(point) = parts.read_link_tag(link, node, slot) else {
                read_scaling(node, tag);
                tag.writable = true;
                return generator.iter().for_each(Node::excuse);
            };
            (tag.kind, tag.writable) = (point.kind, point.writable);
            details.is_write_only = point.is_write_only;
            read_scaling(node, tag);
            if let Some((low, high)) = point.range {
                let [low, high] =
                    [low, high].map(|end| tag.scale(end.into()).as_f64().unwrap_or(end));
                details.min.get_or_insert(low.min(high));
                details.max.get_or_insert(low.max(high));
            }
            let generator = generator
                .and_then(|node| generator::read(&node, Some(tag.shown_kind()), details, tag.scan));
            let tuning = wiring.links[link].1.tuning;
            let wiring =
                node.fingerprint(|name| says_where(name) && !tuning.contains(&name)) as u32;
            tag.source = Source::Link { device, wiring, generator: generator.map(Box::new) };
        }
        Some("expr") => {
            // The expression is compiled later; until then the tag is marked as nobody's to write.
            (tag.kind, tag.source) = (kind.unwrap_or(ValueType::Any), Source::System);
            generator.iter().for_each(Node::excuse);
        }
        Some("<total>") => {
            (tag.kind, tag.source, tag.writable) = (ValueType::F64, Source::System, true);
            if details.write_role == WriteRole::Operator {
                node.forbid(&["write-role"], "cannot let an operator preset a total");
                details.write_role = WriteRole::Engineer;
            }
            node.forbid(&["type", "writable", "states"], "is not for a total");
        }
        Some("<schedule>") => {
            (tag.kind, tag.source) = (ValueType::Bool, Source::System);
            node.forbid(&["type", "writable"], "is not for a schedule");
        }
        Some("<generator>") => {
            let Some(generator) =
                generator.and_then(|node| generator::read(&node, kind, details, tag.scan))
            else {
                return;
            };
            tag.kind = kind.unwrap_or(match &generator.shape {
                Shape::Date | Shape::Time => ValueType::Text,
                Shape::DateTime => ValueType::Time,
                Shape::Sequence(values) => natural_type(&values[0]),
                _ => ValueType::F64,
            });
            tag.source = Source::Generated(Box::new(generator));
        }
        _ => {
            generator.iter().for_each(Node::excuse);
            read_memory(node, tag, kind);
            tag.writable = writable.unwrap_or(true);
        }
    }
    if let Some(kind) = kind.filter(|kind| kind.is_for_registers() && !has_registers) {
        let cause =
            format!("{} says how a number lies in registers, and this tag has none", kind.name());
        node.error("type", cause, "use a plain type, such as i32");
    }
    if !matches!(source, Some("link" | "expr")) {
        node.forbid(&["valid-min", "valid-max"], "is for a link tag or a computed one");
    }
    if writable == Some(true) && matches!(source, Some("expr" | "<generator>")) {
        node.error(
            "writable",
            "a computed or generated tag cannot be writable",
            "remove it; such a tag takes writes while its provider is off",
        );
    }
}

/// After a mistake in its link, a tag passes every later check, so that it is reported once.
fn unreadable(node: &Node, generator: Option<Node>, tag: &mut Tag) {
    tag.writable = true;
    node.excuse();
    generator.iter().for_each(Node::excuse);
}

fn find_device(node: &Node, wiring: &Wiring) -> Option<(usize, usize, usize)> {
    let name = node.required("link")?;
    match wiring.targets.get(name) {
        Some(&Target::Device { link, within, index }) => return Some((link, within, index)),
        Some(&Target::Bus(link)) => {
            let devices = wiring.links[link].1.devices.join(", ");
            node.error(
                "link",
                format!("link \"{name}\" carries devices"),
                format!("name one of them: {devices}"),
            );
        }
        Some(Target::Unreadable) => {}
        None => node.unknown("link", "link", name, wiring.targets.keys().map(String::as_str)),
    }
    None
}

fn read_scaling(node: &Node, tag: &mut Tag) {
    let (factor, offset) = (node.get("factor").unwrap_or(1.0), node.get("offset").unwrap_or(0.0));
    let divisor = node.parse("divisor", |text| {
        Some(f64::from_attribute(text)?)
            .filter(|divisor| *divisor != 0.0)
            .ok_or("write a number other than 0, such as 10".into())
    });
    let factor: f64 = factor / divisor.unwrap_or(1.0);
    if factor == 0.0 {
        node.error(
            "factor",
            "a factor of 0 would make every value the same",
            "give the size of one count, such as 0.1",
        );
    } else if !tag.kind.is_numeric() {
        node.forbid(
            &["factor", "divisor", "offset"],
            &format!("cannot scale a tag of type {}", tag.kind.name()),
        );
    } else if (factor, offset) != (1.0, 0.0) {
        tag.scaling = Some(Box::new(Scaling::new(factor, offset)));
    }
}

/// The type of a memory tag that gives none. Numbers are reals, so that `value="0"` does not round later writes.
pub(super) fn natural_type(value: &Value) -> ValueType {
    match value {
        Value::Bool(_) => ValueType::Bool,
        Value::Text(_) => ValueType::Text,
        _ => ValueType::F64,
    }
}

fn read_memory(node: &Node, tag: &mut Tag, kind: Option<ValueType>) {
    let Some(text) = node.verbatim("value") else {
        if !node.has("type") {
            node.error("", format!("tag \"{}\" has no source", tag.name), "give it a link, a value, an expr, a <generator>, or a type alone for an empty memory tag");
        }
        tag.kind = kind.unwrap_or(ValueType::Any);
        return;
    };
    let states = node.text("states").and_then(|text| text.parse::<States>().ok());
    let code = states.and_then(|states| states.code(text)).map(|code| code.to_string());
    let text = code.as_deref().unwrap_or(text);
    let is_number = ["min", "max", "decimals"].into_iter().any(|name| node.has(name))
        || comma_cure(text).is_some();
    tag.kind = match kind {
        Some(kind) => kind,
        None if node.has("type") => ValueType::Any,
        None if is_number => ValueType::F64,
        None => natural_type(&literal(text)),
    };
    match tag.kind.parse(text) {
        Ok(value) => tag.source = Source::Memory(Some(value)),
        Err(why) => node.error(
            "value",
            why,
            comma_cure(text).unwrap_or_else(|| "change the value or the type".into()),
        ),
    }
}

fn check(node: &Node, tag: &Tag) {
    if matches!(tag.kind, ValueType::Text | ValueType::Time) {
        node.forbid(&["states"], "is for a number or a boolean");
    }
    if !tag.kind.is_numeric() {
        node.forbid(
            &["min", "max", "decimals", "history-deadband", "valid-min", "valid-max"],
            &format!("means nothing for a tag of type {}", tag.kind.name()),
        );
    } else if let Source::Memory(Some(value)) = &tag.source
        && let Err(why) = tag.accept(value)
    {
        node.error("value", why, "change the value or the range");
    }
    if tag.retain && !matches!(tag.source, Source::Memory(_)) {
        node.error(
            "retain",
            "only a memory tag can be retained",
            "remove it; this tag's source gives its value after a restart",
        );
    }
}
