//! Publishes chosen tags and the alarms to a broker, and takes commands from it.

mod commands;
mod discovery;

use crate::queries::now;
use std::collections::{BTreeMap, HashMap, VecDeque};
use std::sync::{Arc, atomic::Ordering::Relaxed};
use std::time::{Duration, Instant};
use vigia_core::Timestamp;
use vigia_core::alarm::AlarmEvent;
use vigia_core::command::{Origin, Role};
use vigia_core::tag::{Property, Tag};
use vigia_descriptor::{Node, ServiceShape, TagBook};
use vigia_engine::{Command, Event, Interest, Reply, ServiceConfig, ServiceContext, Subscription};
use vigia_links::mqtt::{Broker, Heard, Message, parse_topic};
use vigia_links::{json, remote::Remote};

/// How many messages may await the broker's answer.
const WINDOW: usize = 64;
const LISTEN: Duration = Duration::from_millis(50);
const RETRY: Duration = Duration::from_secs(2);

pub(crate) struct Config {
    remote: Remote,
    prefix: String,
    /// Each tag, and whether it takes commands.
    tags: Vec<(Tag, bool)>,
    alarms: bool,
    /// Home Assistant's discovery prefix.
    discovery: Option<String>,
}

/// A name as one level of a topic.
fn level(name: &str) -> String {
    name.replace(|c: char| c.is_control() || "+#/".contains(c), "_")
}

impl Config {
    pub fn read(node: &Node, book: &TagBook) -> Self {
        let (commands, mut tags) = (node.list("commands"), BTreeMap::new());
        for pattern in node.list("tags") {
            let Some(start) = pattern.strip_suffix('*') else {
                tags.extend(
                    book.find(node, "tags", pattern).map(|(id, tag)| (id, (tag.clone(), false))),
                );
                continue;
            };
            let found: Vec<_> = book
                .names
                .iter()
                .filter(|(name, _)| {
                    name.starts_with(start)
                        && name.starts_with("vigia.") == start.starts_with("vigia.")
                })
                .collect();
            if found.is_empty() {
                node.unknown("tags", "tag", pattern, book.names.keys().map(|name| &**name));
            }
            tags.extend(
                found.into_iter().map(|(_, id)| (*id, (book.tags[id.index()].clone(), false))),
            );
        }
        for (id, tag) in commands.into_iter().filter_map(|name| book.find(node, "commands", name)) {
            if !tag.writable {
                node.error(
                    "commands",
                    format!("tag \"{}\" is not writable", tag.name),
                    "give it writable=\"true\"",
                );
            }
            tags.insert(id, (tag.clone(), true));
        }
        let prefix = node
            .parse("prefix", parse_topic)
            .unwrap_or("vigia".into())
            .trim_end_matches('/')
            .into();
        Self {
            remote: Remote::read(node, [1883, 8883]),
            prefix,
            tags: tags.into_values().collect(),
            alarms: node.get("alarms").unwrap_or(true),
            discovery: node.parse("discovery", parse_topic),
        }
    }

    fn topic(&self, kind: &str, name: &str) -> String {
        format!("{}/{kind}/{}", self.prefix, level(name))
    }
}

struct Publisher<'a> {
    config: &'a Config,
    context: &'a ServiceContext,
    changes: Subscription,
    /// The last message on each topic, for a broker that has lost them.
    retained: BTreeMap<String, String>,
    /// What the broker has yet to confirm, oldest first.
    queue: VecDeque<(String, String)>,
    /// For each command topic, its tag and the time of its last command.
    commands: HashMap<String, (Arc<str>, Timestamp)>,
    warned: Option<Instant>,
}

impl Publisher<'_> {
    fn alarm(&self, event: &AlarmEvent) -> (String, String) {
        let tag =
            event.status.tag.as_ref().map(|tag| format!("/{}", level(tag))).unwrap_or_default();
        (
            format!("{}{tag}", self.config.topic("alarms", &event.status.alarm)),
            json::from_alarm(event).to_string(),
        )
    }

    fn obey(&mut self, message: &Message) {
        let Some((tag, last)) = self.commands.get_mut(&message.topic) else { return };
        let handle =
            self.context.handle.acting_as(Origin::account("client", "mqtt", Role::Operator.into()));
        match commands::judge(message, *last, now()) {
            Ok((value, time)) => {
                *last = time;
                handle.submit(
                    Command::Write(tag.to_string(), Property::Value, value),
                    Reply::new(drop),
                );
            }
            // A flood of them must not fill the disk.
            Err(_) if self.warned.is_some_and(|at| at.elapsed() < Duration::from_secs(1)) => {}
            Err(why) => {
                self.warned = Some(Instant::now());
                handle.warn(format!("a command on {} was ignored: {why}", message.topic));
            }
        }
    }

    fn serve(&mut self) -> Result<(), String> {
        let status = format!("{}/status", self.config.prefix);
        let broker = Broker::connect(&self.config.remote, Some((&status, "offline")))?;
        broker.subscribe(&format!("{}/set/+", self.config.prefix));
        // What was confirmed is older than what was not, and "online" vouches for both.
        self.retained
            .iter()
            .filter(|(topic, _)| **topic != status)
            .for_each(|(topic, text)| self.queue.push_front((topic.clone(), text.clone())));
        self.retained.clear();
        let (mut sent, mut is_online, mut stopped) = (0, false, None);
        let mut is_refused = false;
        while !stopped.is_some_and(|at: Instant| self.queue.is_empty() || at.elapsed() > RETRY) {
            if self.queue.is_empty() {
                for event in self.changes.drain() {
                    match event {
                        Event::Tag(tag) => self.queue.push_back((
                            self.config.topic("tags", &tag.name),
                            tag.to_json().to_string(),
                        )),
                        Event::Alarm(event) => self.queue.push_back(self.alarm(&event)),
                        _ => {}
                    }
                }
                self.queue.extend(
                    (!std::mem::replace(&mut is_online, true))
                        .then(|| (status.clone(), "online".into())),
                );
            }
            if stopped.is_none() && self.context.stop.load(Relaxed) {
                stopped = Some(Instant::now());
                is_online = true;
                self.queue.push_back((status.clone(), "offline".into()));
            }
            for (topic, text) in self.queue.iter().take(WINDOW).skip(sent) {
                sent += 1;
                broker.publish(topic, text, true)?;
            }
            match broker.next(LISTEN)? {
                Some(Heard::Message(message)) => self.obey(&message),
                Some(Heard::Taken(answer)) => {
                    sent = sent.saturating_sub(1);
                    let Some(message) = self.queue.pop_front() else { continue };
                    // One topic that the broker refuses must not hold up the others.
                    match answer {
                        Err(why) if !is_refused => {
                            is_refused = true;
                            self.context.report(Err(format!("{}: {why}", message.0)));
                        }
                        Ok(()) if message.0 == status && !is_refused => self.context.report(Ok(())),
                        _ => {}
                    }
                    self.retained.insert(message.0, message.1);
                }
                _ => {}
            }
        }
        Ok(())
    }
}

impl ServiceConfig for Config {
    fn shape(&self) -> ServiceShape {
        let mut summary = format!(
            "{}, under {}{}",
            self.remote,
            self.prefix,
            if self.alarms { ", with alarms" } else { "" }
        );
        summary.extend(self.discovery.iter().map(|root| format!(", discovery under {root}")));
        for (tag, commanded) in &self.tags {
            summary +=
                &format!("\n{}{}", tag.name, if *commanded { ", takes commands" } else { "" });
            summary.extend(self.discovery.iter().map(|_| {
                format!(
                    ": {} {} {}",
                    tag.shown_kind().name(),
                    tag.details.unit,
                    tag.details.description
                )
            }));
        }
        ServiceShape { summary, ..ServiceShape::default() }
    }

    fn run(self: Arc<Self>, context: &ServiceContext) -> Result<(), String> {
        let interest = Interest {
            tags: Some(self.tags.iter().map(|(tag, _)| tag.name.clone()).collect()),
            alarms: self.alarms,
            depth: 1000,
            ..Interest::default()
        };
        let commands = self
            .tags
            .iter()
            .filter(|tag| tag.1)
            .map(|(tag, _)| (self.topic("set", &tag.name), (tag.name.clone(), now())))
            .collect();
        let changes = context.handle.subscribe_with(interest).map_err(|error| error.to_string())?;
        let mut publisher = Publisher {
            config: &self,
            context,
            changes,
            retained: BTreeMap::new(),
            queue: VecDeque::new(),
            commands,
            warned: None,
        };
        // The broker may still retain an alarm that has ended since the last run.
        let past: Vec<_> = crate::queries::journal(context, Timestamp::from_millis(0))
            .iter()
            .filter(|_| self.alarms)
            .map(|event| publisher.alarm(event))
            .collect();
        let plant = context.handle.plant().name.clone();
        publisher.retained.extend(
            self.discovery
                .iter()
                .flat_map(|root| {
                    self.tags
                        .iter()
                        .map(|(tag, commanded)| self.announce(root, &plant, tag, *commanded))
                })
                .chain(past),
        );
        while let Err(why) = publisher.serve() {
            context.report(Err(why));
            publisher.queue.retain(|(topic, _)| *topic != format!("{}/status", self.prefix));
            if !context.pause(RETRY) {
                break;
            }
        }
        Ok(())
    }
}
