//! A message's words, from a template and the events that it tells of.

use serde_json::Value as Json;
use vigia_core::{Timestamp, alarm::PRIORITIES, diagnostic::one_line, time::local};
use vigia_descriptor::Node;

const FIELDS: [&str; 12] = [
    "plant", "count", "text", "alarm", "tag", "message", "value", "priority", "area", "state",
    "change", "time",
];
/// The most events that a digest lists, the most urgent first.
const MAX_LISTED: usize = 100;

/// One message's events.
pub struct Letter<'a> {
    pub plant: &'a str,
    pub events: &'a [Json],
    /// How many more there were.
    pub omitted: u64,
}

/// The pieces of a template: text, and the name of the field after it. Other braces are text.
fn pieces(template: &str) -> impl Iterator<Item = (&str, Option<&str>)> {
    template.split_inclusive('}').map(|piece| {
        let field =
            piece.strip_suffix('}').and_then(|piece| piece.rsplit_once('{')).filter(|(_, name)| {
                !name.is_empty() && name.bytes().all(|byte| byte.is_ascii_lowercase())
            });
        field.map_or((piece, None), |(text, name)| (text, Some(name)))
    })
}

pub fn read(node: &Node, attribute: &'static str, usual: &str) -> String {
    let template = node.text(attribute).unwrap_or(usual);
    pieces(template)
        .filter_map(|piece| piece.1)
        .filter(|name| !FIELDS.contains(name))
        .for_each(|name| node.unknown(attribute, "field", name, FIELDS));
    template.into()
}

impl Letter<'_> {
    /// Fills a template in for one event. What is filled in is never read again as a template.
    fn fill(
        &self,
        template: &str,
        event: &Json,
        own: &dyn Fn(&str) -> Option<String>,
        escape: fn(&str) -> String,
    ) -> String {
        let field = |name: &str| {
            own(name).unwrap_or_else(|| match (name, &event[name]) {
                ("plant", _) => self.plant.into(),
                ("count", _) => (self.events.len() as u64 + self.omitted).to_string(),
                ("time", Json::String(time)) => time
                    .parse::<Timestamp>()
                    .map(|time| local(time).format("%Y-%m-%d %H:%M:%S %:z").to_string())
                    .unwrap_or_default(),
                ("message", Json::String(text)) if event["simulated"] == true => {
                    format!("{} (simulated)", one_line(text))
                }
                (_, Json::String(text)) => one_line(text),
                (_, Json::Null) => String::new(),
                (_, other) => other.to_string(),
            })
        };
        pieces(template)
            .map(|(text, name)| {
                format!("{text}{}", name.map(|name| escape(&field(name))).unwrap_or_default())
            })
            .collect()
    }

    /// Fills a template in for the whole message. `{text}` has a `line` for each event, and the rest is of the most urgent.
    pub fn write(&self, template: &str, line: &str, escape: fn(&str) -> String) -> String {
        let mut events: Vec<&Json> = self.events.iter().collect();
        events.sort_by_key(|event| {
            std::cmp::Reverse(PRIORITIES.iter().position(|known| event["priority"] == known.0))
        });
        let (count, worst) =
            (events.len() as u64 + self.omitted, events.first().copied().unwrap_or_default());
        let mut lines: Vec<String> = events
            .iter()
            .take(MAX_LISTED)
            .map(|event| self.fill(line, event, &|_| None, str::to_owned))
            .collect();
        lines
            .extend((count > lines.len() as u64).then(|| {
                format!("and {} more, which the journal has", count - lines.len() as u64)
            }));
        let own = |name: &str| match name {
            "text" => Some(lines.join("\n")),
            "message" if count > 1 => Some(format!(
                "{} (and {} more)",
                self.fill("{message}", worst, &|_| None, str::to_owned),
                count - 1
            )),
            _ => None,
        };
        self.fill(template, worst, &own, escape)
    }
}
