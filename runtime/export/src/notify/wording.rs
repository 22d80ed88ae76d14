//! A message's words, from a template and the events that it tells of.

use serde_json::{Value as Json, json};
use vigia_core::{Timestamp, diagnostic::one_line, time::local};
use vigia_descriptor::Node;

const FIELDS: [&str; 14] = [
    "plant", "count", "text", "alarm", "tag", "message", "value", "priority", "area", "state",
    "change", "time", "note", "help",
];
/// The most events that a digest lists, the most urgent first.
const MAX_LISTED: usize = 100;

/// One message's events.
pub struct Letter<'a> {
    /// The plant's name.
    pub plant: &'a str,
    /// The events as their `--stdio` lines, the most urgent first. There are none if it only tells a count.
    pub events: &'a [Json],
    /// How many more there were, which no message will have.
    pub omitted: u64,
    /// The one recipient of a mail that the others have had already.
    pub only_to: Option<&'a str>,
    /// The template for each event.
    pub(super) line: &'a str,
    pub(super) time: Timestamp,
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
                ("note", _) => one_line(event["reason"].as_str().unwrap_or_default()),
                ("value", _) if event["text"].is_string() => {
                    one_line(event["text"].as_str().unwrap_or_default())
                }
                ("count", _) => self.count().to_string(),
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

    /// The message as text: a line for each event.
    pub fn text(&self) -> String {
        let line = |event: &Json| {
            // A template need not ask for these.
            let has_note = event["reason"].is_string()
                && (event["change"] == "noted" || event["change"] == "acknowledged");
            let has_help = event["help"].is_string() && event["change"] == "raised";
            let mut template = self.line.to_owned();
            for (field, _) in [("{note}", has_note), ("{help}", has_help)]
                .iter()
                .filter(|(field, is_due)| *is_due && !self.line.contains(field))
            {
                template += &format!(" ({field})");
            }
            self.fill(&template, event, &|_| None, str::to_owned)
        };
        let mut lines: Vec<String> = self.events.iter().take(MAX_LISTED).map(line).collect();
        let rest = self.count() - lines.len() as u64;
        if lines.is_empty() {
            lines.push(format!("{rest} alarm events were left out, which the journal has"));
        } else if rest > 0 {
            lines.push(format!("and {rest} more, which the journal has"));
        }
        lines.join("\n")
    }

    fn count(&self) -> u64 {
        self.omitted.saturating_add(self.events.len() as u64)
    }

    /// Fills a template in for the whole message. Its fields, but for `{text}`, are of the most urgent event.
    pub(super) fn write(&self, template: &str, escape: fn(&str) -> String) -> String {
        let text = self.text();
        let only_count = json!({"message": text, "time": self.time.to_string()});
        let worst = self.events.first().unwrap_or(&only_count);
        let own = |name: &str| match name {
            "text" => Some(text.clone()),
            "message" if !self.events.is_empty() && self.count() > 1 => {
                let message = self.fill("{message}", worst, &|_| None, str::to_owned);
                Some(format!("{message} (and {} more)", self.count() - 1))
            }
            _ => None,
        };
        self.fill(template, worst, &own, escape)
    }
}
