//! The new descriptor while it is written. Whatever the real reader refuses is taken out and noted.

use super::source::{Item, Notes};
use quick_xml::escape::partial_escape;
use std::fmt::{self, Display};
use std::ops::Range;
use vigia_core::diagnostic::{Diagnostic, Location};
use vigia_descriptor::files;

const SECTIONS: [(&str, &str); 4] =
    [("links", ""), ("tags", " history=\"true\""), ("adapters", ""), ("alarms", "")];

/// An element to be written.
#[derive(Clone)]
pub(super) struct Xml {
    kind: &'static str,
    attributes: Vec<(&'static str, String)>,
    children: Vec<Xml>,
}

impl Xml {
    pub fn new(kind: &'static str) -> Self {
        Self { kind, attributes: Vec::new(), children: Vec::new() }
    }

    pub fn with(self, name: &'static str, value: impl Display) -> Self {
        self.maybe(name, Some(value))
    }

    pub fn maybe(mut self, name: &'static str, value: Option<impl Display>) -> Self {
        self.attributes.extend(value.map(|value| (name, value.to_string())));
        self
    }

    pub fn around(mut self, children: impl IntoIterator<Item = Self>) -> Self {
        self.children.extend(children);
        self
    }

    pub fn get(&self, name: &str) -> Option<&str> {
        self.attributes.iter().find(|given| given.0 == name).map(|given| &*given.1)
    }
}

fn escape(text: &str) -> String {
    partial_escape(text.replace(char::is_control, " ")).replace('"', "&quot;")
}

impl Display for Xml {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "<{}", self.kind)?;
        for (name, value) in &self.attributes {
            write!(f, " {name}=\"{}\"", escape(value))?;
        }
        if self.children.is_empty() {
            return f.write_str("/>");
        }
        f.write_str(">")?;
        self.children.iter().try_for_each(|child| write!(f, "\n      {child}"))?;
        write!(f, "\n    </{}>", self.kind)
    }
}

struct Entry<'a> {
    section: &'static str,
    origin: Item<'a>,
    /// It in words, such as `tag "level"`.
    what: String,
    xml: Xml,
    /// What takes its place if it is refused.
    fallback: Option<Xml>,
}

pub(super) struct Draft<'a> {
    pub name: String,
    pub scan: f64,
    /// The size that the screen is laid out for, if there is one.
    pub fit: Option<(u32, u32)>,
    entries: Vec<Entry<'a>>,
}

impl<'a> Draft<'a> {
    pub fn new(name: String, scan: f64) -> Self {
        Self { name, scan, fit: None, entries: Vec::new() }
    }

    pub fn add(&mut self, section: &'static str, origin: Item<'a>, what: String, xml: Xml) {
        // A tag keeps its name whatever happens, and is then bad until it gets a source.
        let fallback = (xml.kind == "tag")
            .then(|| Xml::new("tag").maybe("name", xml.get("name")).with("type", "f64"));
        self.entries.push(Entry { section, origin, what, xml, fallback });
    }

    pub fn section(&self, name: &str) -> impl Iterator<Item = &Xml> {
        self.entries.iter().filter(move |entry| entry.section == name).map(|entry| &entry.xml)
    }

    /// The text, and where each entry is in it.
    fn render(&self) -> (String, Vec<(Range<usize>, usize)>) {
        let mut text = format!(
            "<plant name=\"{}\" version=\"1\" scan=\"{}s\">\n  <logs path=\"../logs\" keep=\"7d\"/>\n",
            escape(&self.name),
            self.scan,
        );
        let mut places = Vec::new();
        for (name, attributes) in SECTIONS.iter().filter(|(name, _)| self.section(name).count() > 0)
        {
            text += &format!("\n  <{name}{attributes}>\n");
            for (index, entry) in
                self.entries.iter().enumerate().filter(|(_, entry)| entry.section == *name)
            {
                let start = text.len();
                text += &format!("    {}\n", entry.xml);
                places.push((start..text.len(), index));
            }
            text += &format!("  </{name}>\n");
        }
        if let Some((width, height)) = self.fit {
            text += &format!(
                "\n  <screens fit=\"{width}x{height}\">\n    <screen name=\"Overview\" file=\"../{}\"/>\n  </screens>\n",
                super::SCREEN
            );
        }
        (text + "</plant>\n", places)
    }

    pub fn text(&self) -> String {
        self.render().0
    }

    /// Takes out what `check` refuses, until nothing is. One section goes at a time, since a mistake
    /// in a later one may only follow from an earlier one. It gives the adapters that went, each with the cause.
    pub fn settle(
        &mut self,
        check: super::Check,
        notes: &Notes<'a>,
    ) -> Result<Vec<(Item<'a>, String)>, Diagnostic> {
        let mut adapters = Vec::new();
        loop {
            let (text, places) = self.render();
            let mistakes = check(&Location::whole(files::DESCRIPTOR.into(), text));
            let mut refused: Vec<(usize, &Diagnostic)> = mistakes
                .iter()
                .filter_map(|mistake| {
                    let at = mistake.at.as_ref()?.span.start;
                    let place = places.get(places.partition_point(|place| place.0.end <= at))?;
                    place.0.contains(&at).then_some((place.1, mistake))
                })
                .collect();
            let Some(section) = refused.first().map(|first| self.entries[first.0].section) else {
                return mistakes.into_iter().next().map_or(Ok(adapters), Err);
            };
            refused.retain(|(index, _)| self.entries[*index].section == section);
            refused.sort_by_key(|(index, _)| *index);
            refused.dedup_by_key(|(index, _)| *index);
            for (index, mistake) in refused.into_iter().rev() {
                let entry = &mut self.entries[index];
                let fate = if entry.fallback.is_some() { "has no source" } else { "is left out" };
                notes.add(entry.origin, format!("{} {fate}: {}", entry.what, mistake.cause));
                if section == "adapters" {
                    adapters.push((entry.origin, mistake.cause.clone()));
                }
                match entry.fallback.take() {
                    Some(fallback) => entry.xml = fallback,
                    None => _ = self.entries.remove(index),
                }
            }
        }
    }
}
