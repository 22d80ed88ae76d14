//! `<publish>`: messages in a form of the user's own, sent at a period or on each change.

use crate::parse_topic;
use serde_json::Value as Json;
use std::collections::HashMap;
use std::{sync::Arc, time::Duration};
use vigia_core::{Quality, Sample, Value, ValueType, states::States, tag::Tag};
use vigia_descriptor::{Node, TagBook};
use vigia_engine::json;

const MAX_MESSAGES: usize = 1000;
const MAX_TEXT: usize = 64 << 10;
const PERIODS: std::ops::RangeInclusive<Duration> =
    Duration::from_millis(100)..=Duration::from_secs(366 * 86_400);

#[derive(PartialEq)]
enum Piece {
    Text(String),
    Field(Field),
}

/// A tag's value in a message.
#[derive(PartialEq)]
struct Field {
    tag: Arc<str>,
    /// It stands between the quotes of a JSON string.
    is_quoted: bool,
    /// The tag's `decimals`, if it has them.
    decimals: Option<u8>,
    /// It is an `f32`, of which only the first digits mean anything.
    is_single: bool,
    states: Option<Arc<States>>,
}

impl Field {
    fn new(tag: &Tag, is_quoted: bool) -> Self {
        Self {
            tag: tag.name.clone(),
            is_quoted,
            decimals: tag.details.decimals,
            is_single: tag.kind == ValueType::F32,
            states: tag.details.states.clone(),
        }
    }

    fn rounded(&self, value: &Value) -> Value {
        if let Some(states) = self.states.as_ref().filter(|_| self.is_quoted) {
            return (*states.words(value)).into();
        }
        let (x, digits) = match (value, self.decimals) {
            (Value::Real(x), Some(decimals)) => (*x, format!("{x:.*}", usize::from(decimals))),
            (Value::Real(x), None) if self.is_single => (*x, (*x as f32).to_string()),
            _ => return value.clone(),
        };
        Value::Real(digits.parse().unwrap_or(x))
    }
}

#[derive(PartialEq)]
pub(super) struct Declared {
    pub topic: String,
    /// With none, it is sent whenever it changes.
    pub every: Option<Duration>,
    pub retain: bool,
    pieces: Vec<Piece>,
    /// Whether it is a JSON object or list, which can say that a value is not known.
    is_json: bool,
}

/// Whether a JSON string is open after some text, given whether one was before it.
fn is_quoted_after(text: &str, mut is_quoted: bool) -> bool {
    let mut letters = text.chars();
    while let Some(letter) = letters.next() {
        match letter {
            '\\' => _ = letters.next(),
            '"' => is_quoted = !is_quoted,
            _ => {}
        }
    }
    is_quoted
}

/// What stands in braces is a tag's name, unless it is empty or has a quote, as JSON's own objects have.
fn read_pieces(text: &str, node: &Node, book: &TagBook) -> Vec<Piece> {
    let mut parts = text.split('{');
    let mut plain = parts.next().unwrap_or_default().to_owned();
    let (mut pieces, mut is_quoted) = (Vec::new(), false);
    for part in parts {
        let is_name =
            |(inside, _): &(&str, &str)| !inside.trim().is_empty() && !inside.contains('"');
        let Some((inside, rest)) = part.split_once('}').filter(is_name) else {
            plain += &format!("{{{part}");
            continue;
        };
        is_quoted = is_quoted_after(&plain, is_quoted);
        pieces.push(Piece::Text(std::mem::replace(&mut plain, rest.into())));
        let tag = book.find(node, "", inside.trim());
        pieces.extend(tag.map(|(_, tag)| Piece::Field(Field::new(tag, is_quoted))));
    }
    pieces.push(Piece::Text(plain));
    pieces
}

/// Reads a publisher's `<publish>` elements.
pub(super) fn read(server: &Node, book: &TagBook) -> Vec<Declared> {
    let mut all = Vec::new();
    for node in server.children(&["publish"]) {
        all.extend(Declared::read(&node, book));
        if all.len() > MAX_MESSAGES {
            node.error(
                "",
                format!("a publisher has at most {MAX_MESSAGES} messages"),
                "put several values in one",
            );
            break;
        }
    }
    all
}

impl Declared {
    fn read(node: &Node, book: &TagBook) -> Option<Self> {
        let topic = node.required("topic").and_then(|_| node.parse("topic", parse_topic));
        let (every, retain) =
            (node.duration("every", PERIODS), node.get("retain").unwrap_or(false));
        let text = node.inline_code().map_or("", |code| code.text.trim());
        if !(1..=MAX_TEXT).contains(&text.len()) {
            let cause = format!("a message has from 1 to {MAX_TEXT} bytes");
            node.error("", cause, "write it inside the element, as in {\"level\": {tank.level}}");
            return None;
        }
        let mistakes = node.mistakes();
        let pieces = read_pieces(text, node, book);
        let is_json = matches!(&pieces[0], Piece::Text(start) if start.starts_with(['{', '[']));
        let message = Self { topic: topic?, every, retain, pieces, is_json };
        if is_json
            && node.mistakes() == mistakes
            && let Some(Err(error)) =
                message.text(|_| None).map(|text| serde_json::from_str::<Json>(&text))
        {
            let cure = "put each key in double quotes, and commas between the fields";
            node.error("", format!("this message begins as JSON, and is not: {error}"), cure);
        }
        Some(message)
    }

    pub fn tags(&self) -> impl Iterator<Item = &Arc<str>> {
        self.pieces.iter().filter_map(|piece| match piece {
            Piece::Field(field) => Some(&field.tag),
            Piece::Text(_) => None,
        })
    }

    /// The message with these values. Only JSON can be sent while one of them is not known.
    fn text<'v>(&self, value_of: impl Fn(&str) -> Option<&'v Value>) -> Option<String> {
        let mut text = String::new();
        for piece in &self.pieces {
            let field = match piece {
                Piece::Text(plain) => {
                    text += plain;
                    continue;
                }
                Piece::Field(field) => field,
            };
            text += &match value_of(&field.tag).map(|value| field.rounded(value)) {
                value if !self.is_json => value?.to_string(),
                Some(value) if field.is_quoted => json::within_quotes(&value.to_string()),
                value => json::from_value(value.as_ref()).to_string(),
            };
        }
        Some(text)
    }
}

/// The good values of the tags that the messages have.
#[derive(Default)]
pub(super) struct Values {
    good: HashMap<Arc<str>, Value>,
    /// How often they have changed.
    changes: u64,
}

impl Values {
    pub fn set(&mut self, tag: &Arc<str>, sample: &Sample) {
        match sample.value.clone().filter(|_| sample.quality == Quality::Good) {
            Some(value) => self.good.insert(tag.clone(), value),
            None => self.good.remove(tag),
        };
        self.changes += 1;
    }
}

/// Where one message stands in one connection.
#[derive(Clone, Default)]
pub(super) struct Turn {
    due: Duration,
    /// For one that is sent on change: what was sent last, and the count of changes when that was looked at.
    last: Option<String>,
    looked_at: Option<u64>,
}

impl Turn {
    /// The text to send now, if it is the message's turn.
    pub fn take(&mut self, message: &Declared, values: &Values, now: Duration) -> Option<String> {
        let text = || message.text(|tag| values.good.get(tag));
        let Some(every) = message.every else {
            if self.looked_at.replace(values.changes) == Some(values.changes) {
                return None;
            }
            let before = std::mem::replace(&mut self.last, text());
            return self.last.clone().filter(|text| before.as_ref() != Some(text));
        };
        if now < self.due {
            return None;
        }
        // A period that was missed is not made up.
        self.due = if self.due + every > now { self.due + every } else { now + every };
        text()
    }

    /// Has a message that is sent on change go again, as it must after a refusal.
    pub fn forget(&mut self) {
        self.last = None;
        self.looked_at = None;
    }
}
