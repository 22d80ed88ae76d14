//! `<mqtt>` as a link.

use crate::{driver::Subscriber, parse_topic, reasons};
use std::collections::{BTreeMap, HashMap};
use std::{sync::Arc, time::Duration};
use vigia_access::ServiceEndpoint;
use vigia_core::{Reason, TagId, Value, ValueType, types::literal};
use vigia_descriptor::{LinkShape, Node, Point, TagSlot};
use vigia_engine::json;
use vigia_link::{Job, LinkConfig, Running, as_type, describe_backup, supervise};

/// The usual ports, without TLS and with it.
const PORTS: [u16; 2] = [1883, 8883];

pub(crate) struct Item {
    pub topic: String,
    /// Where the value is in a JSON message, as a pointer.
    pointer: Option<String>,
    kind: ValueType,
    pub max_age: Option<Duration>,
    /// The words for off and on.
    words: [String; 2],
    pub write_topic: Option<String>,
    /// The message of a write, with `{value}` in it.
    write_as: Option<String>,
}

impl Item {
    pub fn decode(&self, payload: &[u8]) -> Result<Value, Reason> {
        let text = std::str::from_utf8(payload).map_err(|_| reasons::not_text())?.trim();
        let value = match &self.pointer {
            Some(pointer) => json::to_value(
                serde_json::from_str::<serde_json::Value>(text)
                    .map_err(|_| reasons::not_json())?
                    .pointer(pointer)
                    .ok_or_else(reasons::lacks_path)?,
            )
            .map_err(Reason::verbatim)?,
            None if text.is_empty() => return Err(reasons::empty_message()),
            None => text.into(),
        };
        let value = match value.as_str().filter(|_| self.kind != ValueType::Text) {
            Some(text) => self
                .words
                .iter()
                .position(|word| word.eq_ignore_ascii_case(text))
                .map_or_else(|| literal(text), |on| (on == 1).into()),
            None => value,
        };
        // A reason quotes the message, which may be long.
        self.kind.admit(&value).map_err(|why| match why.char_indices().nth(200) {
            Some((end, _)) => Reason::verbatim(&why[..end]),
            None => why,
        })
    }

    pub fn encode(&self, value: &Value) -> String {
        let text = if let Value::Bool(on) = value {
            self.words[usize::from(*on)].clone()
        } else {
            value.to_string()
        };
        self.write_as
            .as_ref()
            .map_or(text.clone(), |form| form.replace("{value}", &json::within_quotes(&text)))
    }
}

/// An MQTT link.
pub(crate) struct Config {
    pub broker: ServiceEndpoint,
    pub backup: Option<ServiceEndpoint>,
    max_age: Option<Duration>,
    pub items: BTreeMap<TagId, Item>,
    pub by_topic: HashMap<String, Vec<TagId>>,
}

impl Config {
    /// Reads an `<mqtt>` link.
    pub fn read(node: &Node) -> Self {
        let broker = ServiceEndpoint::read(node, PORTS);
        Self {
            backup: broker.read_backup(node, PORTS),
            broker,
            max_age: node.period("max-age"),
            items: BTreeMap::new(),
            by_topic: HashMap::new(),
        }
    }
}

impl LinkConfig for Config {
    fn shape(&self) -> LinkShape {
        let mut shape = LinkShape {
            summary: self.broker.to_string(),
            opens_quietly: true,
            ..LinkShape::default()
        };
        describe_backup(&mut shape, self.backup.as_ref().map(ServiceEndpoint::address));
        shape
    }

    fn has_settings_of(&self, other: &dyn LinkConfig) -> bool {
        as_type::<Self>(other)
            .is_some_and(|other| self.broker == other.broker && self.backup == other.backup)
    }

    fn read_tag(&mut self, node: &Node, slot: TagSlot) -> Option<Point> {
        let topic = node.required("topic").and_then(|_| node.parse("topic", parse_topic));
        let pointer = node.text("json").map(|path| {
            path.trim_start_matches("$.")
                .replace('~', "~0")
                .replace('/', "~1")
                .replace(']', "")
                .split(['.', '['])
                .map(|step| format!("/{step}"))
                .collect()
        });
        let words = [("off", "false"), ("on", "true")]
            .map(|(name, usual)| node.text(name).unwrap_or(usual).to_owned());
        let (write_topic, write_as) = (
            node.parse("write-topic", parse_topic),
            node.parse("write-as", |text| {
                text.contains("{value}")
                    .then(|| text.into())
                    .ok_or_else(|| "put {value} in it".into())
            }),
        );
        let (max_age, writable) = (
            node.period("max-age").or(self.max_age),
            slot.writable.unwrap_or(write_topic.is_some()),
        );
        if writable && !node.has("write-topic") {
            node.error("writable", "a write needs a topic to go to", "add write-topic");
        }
        let item = Item {
            topic: topic?,
            pointer,
            kind: slot.kind.unwrap_or(if node.has("on") {
                ValueType::Bool
            } else {
                ValueType::F64
            }),
            max_age,
            words,
            write_topic,
            write_as,
        };
        let point = Point { kind: item.kind, writable, range: None };
        self.by_topic.entry(item.topic.clone()).or_default().push(slot.id);
        self.items.insert(slot.id, item);
        Some(point)
    }

    fn address(&self, tag: TagId) -> String {
        self.items
            .get(&tag)
            .map(|item| {
                format!("{} {}", item.topic, item.pointer.as_deref().unwrap_or_default())
                    .trim_end()
                    .into()
            })
            .unwrap_or_default()
    }

    fn run(self: Arc<Self>, job: Job) -> Running {
        supervise::<Subscriber>(self, job)
    }
}
