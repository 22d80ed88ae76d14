//! `<adapters>`, and the sorting of the graph that they form with the expressions.

use super::{Reader, entries};
use crate::Node;
use vigia_core::adapter::{
    Case, Direction, Mapping, Scale, TagAdapter, WidgetAdapter, WidgetProperty,
};
use vigia_core::graph::Graph;
use vigia_core::tag::{PROPERTIES, Property, Source, Tag};
use vigia_core::{TagId, Value, ValueType};

const DIRECTIONS: [(&str, Direction); 3] =
    [("to-widget", Direction::ToWidget), ("to-tag", Direction::ToTag), ("both", Direction::Both)];
const WIDGET_PROPERTIES: [(&str, WidgetProperty); 3] = [
    ("value", WidgetProperty::Value),
    ("text", WidgetProperty::Text),
    ("state", WidgetProperty::State),
];

pub(super) fn read(
    reader: &Reader,
    root: &Node,
    declared: &[Node],
) -> (Vec<TagAdapter>, Vec<WidgetAdapter>, Graph) {
    let (mut to_tags, mut to_widgets, mut places) =
        (Vec::new(), Vec::<WidgetAdapter>::new(), Vec::new());
    let mut by_widget = std::collections::HashMap::new();
    for node in entries(root, "adapters", &["continuous", "range", "discrete"]) {
        let from = end(reader, &node, "tag", "tag-property");
        if node.has("to") {
            if let Some(adapter) = tag_adapter(reader, &node, from) {
                refuse_idle_hold(&node, &adapter, reader, declared);
                to_tags.push(adapter);
                places.push(node.again());
            }
        } else if let Some(adapter) = widget_adapter(&node, from) {
            let others: &mut Vec<usize> = by_widget.entry(adapter.widget.clone()).or_default();
            let mut earlier = others.iter().map(|index| &to_widgets[*index]);
            if let Some(first) = earlier.find(|first| rivals(first, &adapter)) {
                if node.is_past_help() {
                    continue;
                }
                let cause = format!(
                    "{} already connects this property of widget \"{}\"",
                    first.at.seen_from(&adapter.at),
                    adapter.widget
                );
                node.error(
                    "widget",
                    cause,
                    "remove one, or give them different widget-property or direction",
                );
            } else {
                others.push(to_widgets.len());
            }
            to_widgets.push(adapter);
        }
    }
    let graph = Graph::new(&reader.book.tags, &to_tags).unwrap_or_else(|loops| {
        for around in loops {
            let names: Vec<&str> = around
                .iter()
                .chain(&around[..1])
                .map(|tag| &*reader.book.tags[tag.index()].name)
                .collect();
            let closing = to_tags.iter().position(|adapter| {
                adapter.to.0 == around[0] && Some(&adapter.from.0) == around.last()
            });
            let (node, attribute) = closing.map_or_else(
                || (&declared[around[0].index()], "expr"),
                |index| (&places[index], "to"),
            );
            node.error(
                attribute,
                format!("these tags form a loop: {}", names.join(" -> ")),
                "remove one of the adapters or references in it",
            );
        }
        Graph::default()
    });
    (to_tags, to_widgets, graph)
}

/// `hold` needs a value that stays, and that can be read back.
fn refuse_idle_hold(node: &Node, adapter: &TagAdapter, reader: &Reader, declared: &[Node]) {
    let target = adapter.to.0.index();
    let tag = &reader.book.tags[target];
    let why = match declared.get(target).and_then(|node| node.peek("pulse")) {
        Some(_) => "has a pulse",
        None if tag.details.is_write_only => "is never read",
        None => return,
    };
    if adapter.hold {
        node.error(
            "hold",
            format!("\"{}\" {why}, so its value cannot be held", tag.name),
            "remove hold",
        );
    }
}

/// Whether two adapters of one widget would fight over a property.
fn rivals(a: &WidgetAdapter, b: &WidgetAdapter) -> bool {
    let overlap = a.direction == b.direction
        || a.direction == Direction::Both
        || b.direction == Direction::Both;
    overlap && a.widget_property == b.widget_property
}

#[derive(Clone, Copy)]
struct End<'a> {
    id: TagId,
    tag: &'a Tag,
    property: Property,
}

impl End<'_> {
    fn kind(self) -> ValueType {
        if self.property == Property::Value { self.tag.shown_kind() } else { ValueType::Bool }
    }

    fn refuse_read_only(self, node: &Node, attribute: &str) {
        let cure = match self.tag.source {
            Source::Link { .. } | Source::Memory(_) => "add writable=\"true\" to the tag",
            _ => "write to a memory tag or a writable link tag instead",
        };
        node.error(attribute, format!("tag \"{}\" is read-only", self.tag.name), cure);
    }
}

fn end<'a>(
    reader: &'a Reader,
    node: &Node,
    attribute: &'static str,
    property: &'static str,
) -> Option<End<'a>> {
    let property = node.choice(property, &PROPERTIES).unwrap_or_default();
    reader.book.named(node, attribute).map(|(id, tag)| End { id, tag, property })
}

fn tag_adapter(reader: &Reader, node: &Node, from: Option<End>) -> Option<TagAdapter> {
    node.forbid(
        &["widget", "widget-property", "direction"],
        "does not go with to, which makes the adapter tag to tag",
    );
    let to = end(reader, node, "to", "to-property");
    let mapping = mapping(node, from, to.map_or(ValueType::Any, End::kind));
    let (write_on_start, write_simulated) =
        (node.get("write-on-start").unwrap_or(false), node.get("write-simulated").unwrap_or(false));
    let hold = node.get("hold").unwrap_or(false);
    let (from, to) = (from?, to?);
    let is_inside = matches!(to.tag.source, Source::Memory(_)) && to.tag.kind != ValueType::Any;
    if hold && (is_inside || to.property != Property::Value) {
        node.error(
            "hold",
            "hold is for an adapter that writes the value of a link tag",
            "remove it; what is inside the plant cannot lose its value",
        );
    }
    let takes_writes = match to.tag.source {
        Source::System => false,
        Source::Total(_) => to.property != Property::Value,
        Source::Memory(_) => true,
        _ => to.tag.writable || to.property != Property::Value,
    };
    if !takes_writes {
        to.refuse_read_only(node, "to");
    }
    let is_time = |end: End| end.kind() == ValueType::Time;
    let is_open = |end: End| matches!(end.kind(), ValueType::Text | ValueType::Any);
    if matches!(mapping, Mapping::Continuous(_))
        && is_time(from) != is_time(to)
        && !is_open(from)
        && !is_open(to)
    {
        node.error(
            "to",
            format!(
                "a value of type {} cannot go to a tag of type {}",
                from.kind().name(),
                to.kind().name()
            ),
            "give both the same type",
        );
    }
    Some(TagAdapter {
        from: (from.id, from.property),
        to: (to.id, to.property),
        mapping,
        write_on_start,
        write_simulated,
        hold,
        differs: None,
    })
}

fn widget_adapter(node: &Node, from: Option<End>) -> Option<WidgetAdapter> {
    let direction = node.choice("direction", &DIRECTIONS).unwrap_or(Direction::ToWidget);
    let widget_property =
        node.choice("widget-property", &WIDGET_PROPERTIES).unwrap_or(WidgetProperty::Value);
    let gives = match widget_property {
        WidgetProperty::Value => ValueType::Any,
        WidgetProperty::Text => ValueType::Text,
        WidgetProperty::State => ValueType::Bool,
    };
    let mapping = mapping(node, from, gives);
    let (widget, from) = (node.required("widget")?.into(), from?);
    if direction != Direction::ToWidget
        && from.property == Property::Value
        && !from.tag.writable
        && from.tag.provider
    {
        from.refuse_read_only(node, "direction");
    }
    Some(WidgetAdapter {
        tag: from.id,
        tag_property: from.property,
        mapping,
        widget,
        widget_property,
        direction,
        at: node.at("widget"),
    })
}

/// Reads the mapping, whose results must be of type `gives`.
fn mapping(node: &Node, from: Option<End>, gives: ValueType) -> Mapping {
    let mapping = match node.kind() {
        "range" => Mapping::Range(cases(node, gives)),
        "discrete" => {
            Mapping::Discrete { on: result(node, "true", gives), off: result(node, "false", gives) }
        }
        _ => Mapping::Continuous(node.child("scale").and_then(|scale| read_scale(&scale))),
    };
    if let Some(from) = from.filter(|from| matches!(from.kind(), ValueType::Text | ValueType::Time))
        && mapping != Mapping::Continuous(None)
    {
        let cause = format!(
            "this adapter needs a number or a bool, and \"{}\" is of type {}",
            from.tag.name,
            from.kind().name()
        );
        node.error("tag", cause, "use <continuous> with no <scale>");
    }
    mapping
}

fn result(node: &Node, attribute: &'static str, kind: ValueType) -> Value {
    let text = node.verbatim(attribute).or_else(|| node.required(attribute));
    let parsed = text.map(|text| {
        kind.parse(text)
            .map_err(|why| node.error(attribute, why, "give a value that the other end can take"))
    });
    parsed.and_then(Result::ok).unwrap_or(Value::Bool(false))
}

fn read_scale(node: &Node) -> Option<Scale> {
    let span = |low: &'static str, high: &'static str| {
        let ends = node.need::<f64>(low).zip(node.need(high));
        if ends.is_some_and(|(a, b)| a == b) {
            node.error(
                high,
                format!("the scale has zero width: {low} equals {high}"),
                "make them differ",
            );
        }
        ends
    };
    span("min", "max").zip(span("new-min", "new-max")).map(|(from, to)| Scale { from, to })
}

fn cases(node: &Node, gives: ValueType) -> Vec<Case> {
    let (mut cases, mut open) = (Vec::<Case>::new(), false);
    for case in node.children(&["case"]) {
        let upto = case.get("upto");
        let below = cases.last().and_then(|last| last.upto);
        if open || upto.zip(below).is_some_and(|(upto, below)| upto <= below) {
            case.error(
                "upto",
                "this case can never be reached",
                "list cases by rising upto, with the one that has none last",
            );
        }
        open |= !case.has("upto");
        cases.push(Case { upto, value: result(&case, "value", gives) });
    }
    if cases.is_empty() {
        node.error("", "<range> has no cases", "add <case upto=\"40\" value=\"Cold\"/> and so on");
    }
    cases
}
