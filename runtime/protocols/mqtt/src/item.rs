//! A tag on a topic: what a message says of it, and the message that writes it.

use crate::availability::Availability;
use crate::path::Path;
use crate::{parse_topic, reasons};
use serde_json::Value as Json;
use std::{cell::OnceCell, sync::Arc, time::Duration};
use vigia_core::{Reason, Value, ValueType, types::literal};
use vigia_descriptor::{Node, Point, TagSlot};
use vigia_engine::json;

/// A reason may quote the message, and is cut at this many letters.
const MAX_REASON: usize = 200;

pub(crate) struct Item {
    /// Its device, counted within the link.
    pub device: usize,
    pub topic: String,
    path: Option<Path>,
    kind: ValueType,
    pub max_age: Option<Duration>,
    /// Its own, besides its device's and its link's.
    pub availability: Option<Arc<Availability>>,
    /// The words for off and on.
    words: [String; 2],
    pub write_topic: Option<String>,
    /// The message of a write, with `{value}` in it.
    write_as: Option<String>,
}

/// A message's bytes, which are parsed once for all the tags on its topic.
pub(crate) struct Payload<'a> {
    text: Option<&'a str>,
    json: OnceCell<Option<Json>>,
}

impl<'a> Payload<'a> {
    pub fn new(bytes: &'a [u8]) -> Self {
        // Some firmware sends the zero that ends a string in C.
        let text = str::from_utf8(bytes).ok().map(|text| text.trim_end_matches('\0').trim());
        Self { text, json: OnceCell::new() }
    }

    pub fn text(&self) -> Result<&'a str, Reason> {
        self.text.ok_or_else(reasons::not_text)
    }

    pub fn json(&self) -> Result<&Json, Reason> {
        let text = self.text()?;
        self.json
            .get_or_init(|| serde_json::from_str(text).ok())
            .as_ref()
            .ok_or_else(reasons::not_json)
    }
}

fn read_path(node: &Node) -> Option<Path> {
    let (path, flaw) = Path::parse(node.text("json")?);
    if let Some(flaw) = flaw {
        let cure = "write it as in meters[1].power, probe[\"PM2.5\"] or [0].v";
        node.warn("json", format!("this JSON path can never match: {flaw}"), cure);
    }
    Some(path)
}

fn parse_form(text: &str) -> Result<String, String> {
    if text.contains("{value}") { Ok(text.into()) } else { Err("put {value} in it".into()) }
}

impl Item {
    /// `max_age` is its device's.
    pub fn read(node: &Node, slot: TagSlot, max_age: Option<Duration>) -> Option<(Self, Point)> {
        let topic = node.required("topic").and_then(|_| node.parse("topic", parse_topic));
        let write_topic = node.parse("write-topic", parse_topic);
        let writable = slot.writable.unwrap_or(write_topic.is_some());
        if writable && !node.has("write-topic") {
            node.error("writable", "a write needs a topic to go to", "add write-topic");
        }
        let item = Self {
            device: slot.device,
            path: read_path(node),
            kind: slot.kind.unwrap_or(if node.has("on") {
                ValueType::Bool
            } else {
                ValueType::F64
            }),
            max_age: node.period("max-age").or(max_age),
            availability: Availability::read(node),
            words: [("off", "false"), ("on", "true")]
                .map(|(name, usual)| node.text(name).unwrap_or(usual).to_owned()),
            write_topic,
            write_as: node.parse("write-as", parse_form),
            topic: topic?,
        };
        let point = Point::new(item.kind, writable);
        Some((item, point))
    }

    pub fn address(&self) -> String {
        self.path.as_ref().map_or(self.topic.clone(), |path| format!("{} {path}", self.topic))
    }

    /// Its value in a message. One that lacks its path says nothing of it.
    pub fn decode(&self, payload: &Payload) -> Result<Option<Value>, Reason> {
        let value = match &self.path {
            None if payload.text()?.is_empty() => return Err(reasons::empty_message()),
            None => payload.text()?.into(),
            Some(path) => match path.find(payload.json()?) {
                None => {
                    return match path.reached(payload.json()?) {
                        Json::Object(_) | Json::Array(_) => Ok(None),
                        Json::Null => Err(reasons::null_value()),
                        other => {
                            Err(reasons::value_on_the_way(format!("{:.40}", other.to_string())))
                        }
                    };
                }
                Some(Json::Null) => return Err(reasons::null_value()),
                Some(found) => {
                    let whole = payload.json()?;
                    json::to_value(found)
                        .map_err(|_| reasons::not_a_value(path.keys_near(whole)))?
                }
            },
        };
        let value = self.understand(value)?;
        self.kind.admit(&value).map(Some).map_err(|why| {
            let why = match why.char_indices().nth(MAX_REASON) {
                Some((end, _)) => Reason::verbatim(&why[..end]),
                None => why,
            };
            let is_word = matches!(value, Value::Bool(_) | Value::Text(_));
            if is_word && self.kind.is_numeric() { reasons::not_a_number(why) } else { why }
        })
    }

    /// Why a message has said nothing of it.
    pub fn why_unheard(&self, payload: &Payload) -> Option<Reason> {
        let path = self.path.as_ref()?;
        Some(reasons::lacks_path(&self.topic, path, path.keys_near(payload.json().ok()?)))
    }

    /// Turns words and codes into what they stand for.
    fn understand(&self, value: Value) -> Result<Value, Reason> {
        if self.kind == ValueType::Text {
            return Ok(value);
        }
        let is_code = self.kind == ValueType::Bool && value.as_str().is_none();
        let text = value.as_str().map(String::from).or(is_code.then(|| value.to_string()));
        let Some(text) = text else { return Ok(value) };
        if let Some(on) = self.words.iter().position(|word| word.eq_ignore_ascii_case(&text)) {
            return Ok((on == 1).into());
        }
        let [off, on] = &self.words;
        let is_number = |word: &str| word.parse::<f64>().is_ok();
        if self.kind == ValueType::Bool && [off, on, &text].iter().all(|word| is_number(word)) {
            return Err(reasons::neither_code(format!("{text:.40}"), on, off));
        }
        Ok(literal(&text))
    }

    pub fn encode(&self, value: &Value) -> String {
        let text = match value {
            Value::Bool(on) => self.words[usize::from(*on)].clone(),
            other => other.to_string(),
        };
        self.write_as
            .as_ref()
            .map_or(text.clone(), |form| form.replace("{value}", &json::within_quotes(&text)))
    }
}
