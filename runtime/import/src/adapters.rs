//! ESSA's `<adapter>`. Its `<widget>` may name a tag, whatever its direction says.

use super::draft::Xml;
use super::python;
use super::screen::Form;
use super::source::{Item, Notes, number};
use super::tags::Tag;
use std::collections::BTreeMap;
use vigia_core::{Value, types::literal};

const KNOWN: &str = "type name id startValue widget widgetProprierty widgetProperty tag tagProprierty \
    tagProperty direction scale limits condition conditions Cond1 Cond2 Cond3 Cond4 valueTrue valueFalse DiscretValues";
const BANDS: [(&str, &str); 4] =
    [("minimum", "Cond1"), ("average", "Cond2"), ("maximum", "Cond3"), ("limit", "Cond4")];

#[derive(Clone, Copy, PartialEq)]
enum Direction {
    ToWidget,
    ToTag,
    Both,
    TagToTag,
}

enum Mapping<'a> {
    /// The ends of the old scale, and of the new.
    Continuous(Option<[[&'a str; 2]; 2]>),
    /// Each band's top and its value.
    Range(Vec<(&'a str, &'a str)>),
    Discrete {
        on: &'a str,
        off: &'a str,
    },
}

impl<'a> Mapping<'a> {
    fn read(item: Item<'a>) -> Result<Self, String> {
        let need =
            |part: Item<'a>, name| part.field(name).ok_or_else(|| format!("it has no <{name}>"));
        match item.field("type").unwrap_or_default().to_lowercase().trim_start_matches("adapter") {
            "continuous" => {
                let ends = |scale| -> Result<_, String> {
                    Ok([
                        [need(scale, "minimum")?, need(scale, "maximum")?],
                        [need(scale, "newMinimum")?, need(scale, "newMaximum")?],
                    ])
                };
                Ok(Self::Continuous(item.child("scale").map(ends).transpose()?))
            }
            "discret" | "discrete" => {
                let values = item.child("DiscretValues").unwrap_or(item);
                Ok(Self::Discrete {
                    on: need(values, "valueTrue")?,
                    off: need(values, "valueFalse")?,
                })
            }
            "range" => {
                let limits = item.child("limits").unwrap_or(item);
                let conditions =
                    item.child("condition").or(item.child("conditions")).unwrap_or(item);
                let listed = python::dictionary(conditions.text());
                let mut bands = Vec::new();
                for (limit, name) in BANDS {
                    let Some(top) = limits.field(limit) else { continue };
                    let value =
                        conditions.field(name).or(listed.as_ref().and_then(|all| all.get(name)));
                    bands.push((
                        top,
                        value.ok_or(format!("its <{limit}> has no {name} that can be read"))?,
                    ));
                }
                Ok(Self::Range(bands))
            }
            _ => Err(format!("its type \"{}\" is unknown", item.field("type").unwrap_or_default())),
        }
    }

    fn gives_text(&self) -> bool {
        let is_text = |value: &str| matches!(literal(value), Value::Text(_));
        match self {
            Self::Continuous(_) => false,
            Self::Range(bands) => bands.iter().any(|band| is_text(band.1)),
            Self::Discrete { on, off } => is_text(on) || is_text(off),
        }
    }

    /// ESSA maps a value the same way whichever way it goes, and Vigia maps back towards a tag.
    /// This is the mapping whose reverse does what this one does, if there is one.
    fn turned(&self) -> Option<Self> {
        match *self {
            Self::Continuous(scale) => Some(Self::Continuous(scale.map(|[old, new]| [new, old]))),
            Self::Discrete { on, off } => {
                number(on).and(number(off)).map(|_| Self::Continuous(Some([[off, on], ["0", "1"]])))
            }
            Self::Range(_) => None,
        }
    }

    fn xml(&self, tag: &str, property: &str) -> Xml {
        let from = |kind| {
            Xml::new(kind)
                .with("tag", tag)
                .maybe("tag-property", (property != "value").then_some(property))
        };
        match self {
            Self::Continuous(scale) => from("continuous").around(scale.map(|[old, new]| {
                let scale = Xml::new("scale").with("min", old[0]).with("max", old[1]);
                scale.with("new-min", new[0]).with("new-max", new[1])
            })),
            Self::Range(bands) => from("range").around(
                bands
                    .iter()
                    .map(|(top, value)| Xml::new("case").with("upto", top).with("value", value)),
            ),
            Self::Discrete { on, off } => from("discrete").with("true", on).with("false", off),
        }
    }
}

/// A name, and one of its properties.
type End<'a> = (&'a str, &'static str);

/// Carries one adapter over. It may become two, and a tag between them.
pub(super) struct Carrier<'a, 'r> {
    pub item: Item<'a>,
    pub tags: &'r mut BTreeMap<&'a str, Tag<'a>>,
    pub notes: &'r Notes<'a>,
}

impl<'a> Carrier<'a, '_> {
    pub fn what(&self) -> String {
        format!(
            "adapter \"{}\"",
            self.item.field("name").or(self.item.field("id")).unwrap_or_default()
        )
    }

    fn note(&self, text: String) {
        self.notes.add(self.item, format!("{} {text}", self.what()));
    }

    fn end(&self, name: &'static str, spellings: [&'static str; 2]) -> Result<End<'a>, String> {
        let given =
            spellings.iter().find_map(|spelling| self.item.field(spelling)).unwrap_or_default();
        let property = match given.to_lowercase().as_str() {
            "" | "value" | "bool" => "value",
            "state" => "state",
            "provider" => "provider",
            "text" => "text",
            _ => return Err(format!("the property \"{given}\" is unknown")),
        };
        Ok((self.item.field(name).ok_or_else(|| format!("it has no <{name}>"))?, property))
    }

    /// Its elements, each with its section; or why it is left out.
    pub fn carry(&mut self, form: Option<&Form>) -> Result<Vec<(&'static str, Xml)>, String> {
        self.notes.add_unknown(self.item, KNOWN);
        let direction = match self.item.field("direction").unwrap_or("1") {
            "1" | "t->w" => Direction::ToWidget,
            "2" | "w->t" => Direction::ToTag,
            "3" | "t<->w" | "w<->t" => Direction::Both,
            "4" | "t->t" => Direction::TagToTag,
            other => return Err(format!("its direction \"{other}\" is none of 1 to 4")),
        };
        let of_tag =
            |(name, property): End<'a>| (name, if property == "text" { "value" } else { property });
        let tag = of_tag(self.end("tag", ["tagProprierty", "tagProperty"])?);
        let widget = self.end("widget", ["widgetProprierty", "widgetProperty"])?;
        let mapping = Mapping::read(self.item)?;
        // A name that is both a tag's and a widget's means the widget, so with no screen it cannot be told.
        let is_no_widget = form.is_some_and(|form| !form.mentions(widget.0));
        if !self.tags.contains_key(tag.0) {
            Err(format!("there is no tag \"{}\"", tag.0))
        } else if self.tags.contains_key(widget.0)
            && (direction == Direction::TagToTag || is_no_widget)
        {
            Ok(vec![("adapters", self.between_tags(tag, of_tag(widget), direction, &mapping))])
        } else if !form.is_some_and(|form| form.has_widget(widget.0)) {
            Err(format!("its widget \"{}\" is missing from the screen", widget.0))
        } else if widget.1 == "provider" {
            Err("a widget has no provider".into())
        } else {
            Ok(self.with_widget(tag, widget, direction, &mapping))
        }
    }

    fn is_input(&self, (name, property): End) -> bool {
        property == "value" && self.tags[name].is_input()
    }

    fn mark_written(&mut self, (name, property): End, gets_text: bool) {
        if let Some(tag) = self.tags.get_mut(name) {
            tag.usage.is_written |= property == "value";
            tag.usage.gets_text |= property == "value" && gets_text;
            tag.usage.has_provider_switch |= property == "provider";
        }
    }

    fn towards_tag(&mut self, from: (&str, &str), to: End, mapping: &Mapping) -> Xml {
        self.mark_written(to, mapping.gives_text());
        if to.1 == "state" {
            self.note(format!(
                "switches the state of \"{}\" alone; ESSA could also set its value",
                to.0
            ));
        }
        mapping
            .xml(from.0, from.1)
            .with("to", to.0)
            .maybe("to-property", (to.1 != "value").then_some(to.1))
    }

    fn between_tags(
        &mut self,
        tag: End,
        other: End,
        direction: Direction,
        mapping: &Mapping,
    ) -> Xml {
        let follows = match direction {
            Direction::Both => self.is_input(other) || !self.tags[tag.0].is_read(),
            _ => direction == Direction::ToTag,
        };
        let (from, to) = if follows { (other, tag) } else { (tag, other) };
        if direction == Direction::Both && !self.is_input(from) {
            self.note(format!(
                "goes only from \"{}\" to \"{}\": both ways would be a loop",
                from.0, to.0
            ));
        }
        self.towards_tag(from, to, mapping)
    }

    fn with_widget(
        &mut self,
        tag: End,
        widget: End,
        direction: Direction,
        mapping: &Mapping,
    ) -> Vec<(&'static str, Xml)> {
        let tie = |adapter: Xml, property: &str, direction: Option<&str>| {
            let property = (property != "value").then_some(property);
            let adapter = adapter.with("widget", widget.0).maybe("widget-property", property);
            ("adapters", adapter.maybe("direction", direction))
        };
        let plain = Mapping::Continuous(None);
        let shown = if mapping.gives_text() && widget.1 == "value" { "text" } else { widget.1 };
        let commands = matches!(direction, Direction::ToTag | Direction::Both);
        if commands && self.is_input(tag) {
            self.note(format!("only shows \"{}\", which is an input", tag.0));
        }
        if !commands || self.is_input(tag) {
            return vec![tie(mapping.xml(tag.0, tag.1), shown, None)];
        }
        self.mark_written(tag, widget.1 == "text" && matches!(mapping, Mapping::Continuous(None)));
        match (direction, mapping.turned()) {
            (Direction::Both, _) if shown != widget.1 => vec![
                tie(mapping.xml(tag.0, tag.1), shown, None),
                tie(plain.xml(tag.0, tag.1), "value", Some("both")),
            ],
            (Direction::Both, _) => {
                if !matches!(mapping, Mapping::Continuous(None)) {
                    self.note(
                        "maps back towards its tag; ESSA mapped the same way in both directions"
                            .into(),
                    );
                }
                vec![tie(mapping.xml(tag.0, tag.1), shown, Some("both"))]
            }
            (_, Some(turned)) => vec![tie(turned.xml(tag.0, tag.1), widget.1, Some("to-tag"))],
            (_, None) => {
                let between = format!("{}.position", widget.0);
                vec![
                    ("tags", Xml::new("tag").with("name", &between).with("value", 0)),
                    tie(plain.xml(&between, "value"), widget.1, Some("both")),
                    ("adapters", self.towards_tag((&between, "value"), tag, mapping)),
                ]
            }
        }
    }
}
