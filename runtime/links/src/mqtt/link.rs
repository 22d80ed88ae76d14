//! `<mqtt>` as a link.

use super::{Broker, Heard, Message, parse_topic};
use crate::remote::Remote;
use crate::{Context, Link, LinkConfig, Outbox, Presence, Report, json};
use std::collections::{BTreeMap, HashMap, VecDeque};
use std::{sync::Arc, time::Duration};
use vigia_core::{
    TagId, Text, Value, ValueType, command::WriteError, time::show_duration, types::literal,
};
use vigia_descriptor::{LinkShape, Node, Point, TagSlot};

const RETRY: Duration = Duration::from_secs(2);
/// How long a write may wait while the link listens, and then for the broker.
const LISTEN: Duration = Duration::from_millis(20);
const PATIENCE: Duration = Duration::from_secs(3);

struct Item {
    topic: String,
    /// Where the value is in a JSON message, as a pointer.
    pointer: Option<String>,
    kind: ValueType,
    max_age: Option<Duration>,
    /// The words for off and on.
    words: [String; 2],
    write_topic: Option<String>,
    /// The message of a write, with `{value}` in it.
    write_as: Option<String>,
}

impl Item {
    fn decode(&self, payload: &[u8]) -> Result<Value, String> {
        let text = std::str::from_utf8(payload).map_err(|_| "the message is not text")?.trim();
        let value = match &self.pointer {
            Some(pointer) => json::to_value(
                serde_json::from_str::<serde_json::Value>(text)
                    .map_err(|_| "the message is not JSON")?
                    .pointer(pointer)
                    .ok_or("the message lacks this JSON path")?,
            )?,
            None if text.is_empty() => return Err("the message is empty".into()),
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
        self.kind.admit(&value).map_err(|why| why.chars().take(200).collect())
    }

    fn encode(&self, value: &Value) -> String {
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
pub struct Config {
    remote: Remote,
    max_age: Option<Duration>,
    items: BTreeMap<TagId, Item>,
    by_topic: HashMap<String, Vec<TagId>>,
}

impl Config {
    /// Reads an `<mqtt>` link.
    pub fn read(node: &Node) -> Self {
        Self {
            remote: Remote::read(node, [1883, 8883]),
            max_age: node.period("max-age"),
            items: BTreeMap::new(),
            by_topic: HashMap::new(),
        }
    }
}

impl LinkConfig for Config {
    fn shape(&self) -> LinkShape {
        LinkShape { summary: self.remote.to_string(), opens_quietly: true, ..LinkShape::default() }
    }

    fn has_settings_of(&self, other: &dyn LinkConfig) -> bool {
        crate::link::as_type::<Self>(other).is_some_and(|other| self.remote == other.remote)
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

    fn open(self: Arc<Self>, context: Context) -> Box<dyn Link> {
        Box::new(Listener {
            config: self,
            context,
            broker: None,
            presence: Presence::Unknown,
            due: Duration::ZERO,
            unasked: Vec::new(),
            asked: VecDeque::new(),
            expiry: HashMap::new(),
        })
    }
}

struct Listener {
    config: Arc<Config>,
    context: Context,
    broker: Option<Broker>,
    presence: Presence,
    /// When it next connects, or looks for values that are too old.
    due: Duration,
    /// The topics that are yet to be subscribed to, and those whose answers are awaited.
    unasked: Vec<String>,
    asked: VecDeque<String>,
    expiry: HashMap<TagId, Duration>,
}

impl Listener {
    fn set_presence(&mut self, presence: Presence, out: &mut Outbox) {
        if std::mem::replace(&mut self.presence, presence) != self.presence {
            out.push(Report::Device(0, self.presence.clone()));
        }
    }

    fn lose(&mut self, why: Text, out: &mut Outbox) {
        (self.broker, self.due) = (None, self.context.clock.mono() + RETRY);
        self.expiry.clear();
        out.push(Report::Failure(0, why.clone()));
        self.set_presence(Presence::Down(why), out);
    }

    fn spoil(&self, topic: &str, why: &str, out: &mut Outbox) {
        self.config
            .by_topic
            .get(topic)
            .into_iter()
            .flatten()
            .for_each(|tag| out.push(Report::Bad(*tag, format!("{why} {topic}").into())));
    }

    fn take(&mut self, message: &Message, out: &mut Outbox) {
        let now = self.context.clock.now();
        self.context.trace('<', &[], || {
            format!(
                "{} {:.200}",
                message.topic,
                vigia_core::diagnostic::one_line(&String::from_utf8_lossy(&message.payload))
            )
        });
        // What the broker had kept comes straight after its answer, and may be of any age.
        let is_old = message.retained && now.mono < self.due;
        for (tag, item) in self
            .config
            .by_topic
            .get(&message.topic)
            .into_iter()
            .flatten()
            .map(|tag| (*tag, &self.config.items[tag]))
            .filter(|(_, item)| !is_old || item.max_age.is_none())
        {
            self.expiry.extend(item.max_age.map(|age| (tag, now.mono + age)));
            out.push(item.decode(&message.payload).map_or_else(
                |why| Report::Bad(tag, why.into()),
                |value| Report::Value(tag, value, now.wall),
            ));
            out.push(Report::Read([tag].into()));
        }
    }

    /// Hears one thing, and gives it back if it answers a write.
    fn hear(
        &mut self,
        timeout: Duration,
        out: &mut Outbox,
    ) -> Result<Option<Result<(), String>>, String> {
        match self.broker.as_ref().ok_or("the broker is not connected")?.next(timeout)? {
            Some(Heard::Taken(answer)) => return Ok(Some(answer)),
            Some(Heard::Message(message)) => self.take(&message, out),
            Some(Heard::Subscribed(granted)) => {
                self.due = self.context.clock.mono() + Duration::from_secs(1);
                self.asked
                    .pop_front()
                    .filter(|_| !granted)
                    .into_iter()
                    .for_each(|topic| self.spoil(&topic, "the broker refuses to send", out));
            }
            _ => {}
        }
        Ok(None)
    }

    fn work(&mut self, out: &mut Outbox) -> Result<(), String> {
        if self.broker.is_none() {
            self.broker = Some(Broker::connect(&self.config.remote, None)?);
            (self.unasked, self.asked) =
                (self.config.by_topic.keys().cloned().collect(), VecDeque::new());
            self.set_presence(Presence::Up, out);
            for (tag, item) in &self.config.items {
                let why = format!("no message has come yet on {}", item.topic);
                out.push(Report::Unread(*tag, why.into()));
            }
        }
        while let Some(topic) = self
            .unasked
            .pop_if(|topic| self.broker.as_ref().is_some_and(|broker| broker.subscribe(topic)))
        {
            self.asked.push_back(topic);
        }
        self.hear(LISTEN, out)?;
        let now = self.context.clock.mono();
        for (tag, _) in self.expiry.extract_if(|_, expiry| *expiry < now) {
            out.push(Report::Bad(
                tag,
                format!(
                    "no message has come for {}",
                    show_duration(self.config.items[&tag].max_age.unwrap_or_default())
                )
                .into(),
            ));
        }
        Ok(())
    }
}

impl Link for Listener {
    fn step(&mut self, out: &mut Outbox) -> Duration {
        let now = self.context.clock.mono();
        if self.broker.is_none() && now < self.due {
            return self.due;
        }
        if let Err(why) = self.work(out) {
            self.lose(why.into(), out);
        }
        out.flush();
        now
    }

    fn write(
        &mut self,
        tag: TagId,
        value: &Value,
        _: Duration,
        out: &mut Outbox,
    ) -> Result<(), WriteError> {
        let (item, until) = (&self.config.items[&tag], self.context.clock.mono() + PATIENCE);
        let broker =
            self.broker.as_ref().ok_or(WriteError::Failed("the broker is not connected".into()))?;
        broker
            .publish(item.write_topic.as_deref().unwrap_or_default(), &item.encode(value), false)
            .map_err(WriteError::Failed)?;
        let why = loop {
            match self.hear(LISTEN, out) {
                Ok(Some(answer)) => return answer.map_err(WriteError::Failed),
                Ok(None) if self.context.clock.mono() < until => out.flush(),
                other => {
                    break other.err().unwrap_or("the broker did not confirm the message".into());
                }
            }
        };
        self.lose(why.as_str().into(), out);
        Err(WriteError::Unknown(why))
    }

    fn set_scanned(&mut self, tag: TagId, scanned: bool, _: &mut Outbox) {
        self.unasked
            .extend(self.config.items.get(&tag).filter(|_| scanned).map(|item| item.topic.clone()));
    }

    fn adopt(&mut self, config: Arc<dyn std::any::Any + Send + Sync>, out: &mut Outbox) -> bool {
        let Ok(config) = config.downcast::<Config>() else { return false };
        let now = self.context.clock.mono();
        // A value is no younger for the reload.
        let heard = |(tag, expiry): (&TagId, &Duration)| {
            let item = &self.config.items[tag];
            Some((&item.topic, *expiry - item.max_age?))
        };
        let heard: HashMap<&String, Duration> = self.expiry.iter().filter_map(heard).collect();
        let expiry = |(tag, item): (&TagId, &Item)| {
            Some((*tag, *heard.get(&item.topic).unwrap_or(&now) + item.max_age?))
        };
        self.expiry =
            config.items.iter().filter(|_| self.broker.is_some()).filter_map(expiry).collect();
        (self.unasked, self.config) = (config.by_topic.keys().cloned().collect(), config);
        out.push(Report::Device(0, self.presence.clone()));
        true
    }
}
