//! Publishes chosen tags and the alarms to a broker, and takes commands from it.

mod commands;
mod discovery;
mod ledger;
mod messages;
mod picture;
mod publisher;
mod session;
mod suspects;
mod thread;

pub use publisher::{Publisher, PublisherMemory};
pub use session::{Connection, Session};

use crate::{Login, parse_topic};
use messages::Declared;
use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;
use vigia_core::tag::{Details, Tag};
use vigia_core::{ValueType, time::show_duration};
use vigia_descriptor::{Node, ServiceShape, TagBook};
use vigia_engine::{ServiceConfig, ServiceContext, same_settings};

#[derive(PartialEq)]
pub(crate) struct Config {
    login: Login,
    /// Whether it has topics under its prefix. One that only sends declared messages has none, since a cloud may hang up at them.
    has_own_topics: bool,
    messages: Vec<Declared>,
    prefix: String,
    tags: Vec<Published>,
    alarms: bool,
    /// Home Assistant's discovery prefix.
    discovery: Option<String>,
}

/// What the publisher uses of a tag. An edit of anything else leaves it connected.
#[derive(PartialEq)]
struct Published {
    name: Arc<str>,
    kind: ValueType,
    decimals: usize,
    details: Arc<Details>,
    takes_commands: bool,
    /// Whether another tag has the same topic.
    shares_topic: bool,
}

impl Published {
    fn new(tag: &Tag, takes_commands: bool) -> Self {
        Self {
            name: tag.name.clone(),
            kind: tag.shown_kind(),
            decimals: tag.decimals(),
            details: tag.details.clone(),
            takes_commands,
            shares_topic: false,
        }
    }
}

/// A name as one level of a topic.
fn level(name: &str) -> String {
    name.replace(|c: char| c.is_control() || "+#/".contains(c), "_")
}

fn read_tags(node: &Node, book: &TagBook) -> Vec<Published> {
    let mut tags = BTreeMap::new();
    for pattern in node.list("tags") {
        let Some(start) = pattern.strip_suffix('*') else {
            if let Some((id, tag)) = book.find(node, "tags", pattern) {
                tags.insert(id, Published::new(tag, false));
            }
            continue;
        };
        let mut is_found = false;
        for (name, id) in book.names.iter() {
            if name.starts_with(start) && name.starts_with("vigia.") == start.starts_with("vigia.")
            {
                tags.insert(*id, Published::new(&book.tags[id.index()], false));
                is_found = true;
            }
        }
        if !is_found {
            node.unknown("tags", "tag", pattern, book.names.keys().map(|name| &**name));
        }
    }
    for name in node.list("commands") {
        let Some((id, tag)) = book.find(node, "commands", name) else { continue };
        if !tag.writable {
            let cause = format!("tag \"{}\" is not writable", tag.name);
            node.error("commands", cause, "give it writable=\"true\"");
        }
        tags.insert(id, Published::new(tag, true));
    }
    tags.into_values().collect()
}

/// Takes commands from the tags that share a topic, since a command there could be meant for either.
fn disarm_collisions(node: &Node, tags: &mut [Published]) {
    let mut owners = HashMap::new();
    for index in 0..tags.len() {
        let level = level(&tags[index].name);
        let first = *owners.entry(level.clone()).or_insert(index);
        if first == index {
            continue;
        }
        let cause = format!(
            "the tags \"{}\" and \"{}\" share the topic tags/{level}, so neither takes commands or is announced",
            tags[first].name, tags[index].name
        );
        node.warn("tags", cause, "rename one of them");
        for shared in [first, index] {
            tags[shared].takes_commands = false;
            tags[shared].shares_topic = true;
        }
    }
}

impl Config {
    pub fn read(node: &Node, book: &TagBook) -> Self {
        let mut tags = read_tags(node, book);
        disarm_collisions(node, &mut tags);
        let prefix = node.parse("prefix", parse_topic).unwrap_or("vigia".into());
        let messages = messages::read(node, book);
        let alarms = node.get("alarms");
        let has_own_topics =
            messages.is_empty() || !tags.is_empty() || node.has("prefix") || alarms == Some(true);
        Self {
            login: Login::read(node),
            has_own_topics,
            messages,
            prefix: prefix.trim_end_matches('/').into(),
            tags,
            alarms: alarms.unwrap_or(has_own_topics),
            discovery: node.parse("discovery", parse_topic),
        }
    }

    fn topic(&self, kind: &str, name: &str) -> String {
        format!("{}/{kind}/{}", self.prefix, level(name))
    }

    fn alarm_topic(&self, alarm: &str, tag: Option<&str>) -> String {
        match tag {
            Some(tag) => format!("{}/{}", self.topic("alarms", alarm), level(tag)),
            None => self.topic("alarms", alarm),
        }
    }

    fn status_topic(&self) -> String {
        format!("{}/status", self.prefix)
    }

    fn omitted_topic(&self) -> String {
        format!("{}/omitted", self.prefix)
    }
}

impl ServiceConfig for Config {
    fn shape(&self) -> ServiceShape {
        let mut summary = self.login.to_string();
        if self.has_own_topics {
            summary += &format!(", under {}", self.prefix);
        }
        if self.alarms {
            summary += ", with alarms";
        }
        if let Some(root) = &self.discovery {
            summary += &format!(", discovery under {root}");
        }
        for tag in &self.tags {
            summary += &format!("\n{}", tag.name);
            if tag.takes_commands {
                summary += ", takes commands";
            }
            if self.discovery.is_some() {
                let Details { unit, description, .. } = &*tag.details;
                summary += &format!(": {} {unit} {description}", tag.kind.name());
            }
        }
        for message in &self.messages {
            let when = message
                .every
                .map_or("on change".into(), |every| format!("every {}", show_duration(every)));
            summary += &format!("\na message on {}, {when}", message.topic);
        }
        ServiceShape {
            summary,
            claim: self.login.claim(),
            waiting: self.alarms.then_some("events"),
            follows_alarms: self.alarms,
            ..ServiceShape::default()
        }
    }

    fn has_settings_of(&self, other: &dyn ServiceConfig) -> bool {
        same_settings(self, other)
    }

    fn run(self: Arc<Self>, context: &ServiceContext) -> Result<(), String> {
        thread::run(self, context)
    }
}
