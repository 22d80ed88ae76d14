//! Runs a program's own [`LinkType`] as a link of the engine.

use super::link::{Element, LinkType, ReadError};
use std::collections::{BTreeMap, BTreeSet};
use std::{sync::Arc, time::Duration};
use vigia_core::{TagId, Value, ValueType, command::WriteError, time::next_cycle};
use vigia_descriptor::{LinkShape, Node, Point, TagSlot};
use vigia_links::{Context, Link, LinkConfig, Outbox, Presence, Report};

const RETRY: Duration = Duration::from_secs(1);

struct Place<A> {
    address: A,
    scan: Duration,
    kind: ValueType,
}

struct Config<T: LinkType> {
    /// It is `None` after a mistake, and such a plant never runs.
    settings: Option<T>,
    tags: BTreeMap<TagId, Place<T::Address>>,
}

/// Has the program read an element. A refusal that it has not explained is a mistake all the same.
fn ask<R>(node: &Node, read: impl FnOnce(&Element) -> Option<R>) -> Option<R> {
    let before = node.mistakes();
    let result = read(&Element(node));
    if result.is_none() {
        node.excuse();
        if node.mistakes() == before {
            node.error(
                "",
                format!("its type of link refuses this <{}>", node.kind()),
                "check its attributes",
            );
        }
    }
    result
}

pub(super) fn read<T: LinkType>(node: &Node) -> Box<dyn LinkConfig> {
    Box::new(Config { settings: ask(node, T::from_element), tags: BTreeMap::new() })
}

impl<T: LinkType> LinkConfig for Config<T> {
    fn shape(&self) -> LinkShape {
        LinkShape {
            summary: self.settings.as_ref().map(T::to_string).unwrap_or_default(),
            ..LinkShape::default()
        }
    }

    fn read_tag(&mut self, node: &Node, slot: TagSlot) -> Option<Point> {
        let Some(settings) = &self.settings else {
            node.excuse();
            return None;
        };
        let (address, kind) =
            (ask(node, |tag| settings.address(tag))?, slot.kind.unwrap_or(ValueType::F64));
        self.tags.insert(slot.id, Place { address, scan: slot.scan, kind });
        Some(Point { kind, writable: slot.writable.unwrap_or(false), range: None })
    }

    fn address(&self, tag: TagId) -> String {
        self.tags.get(&tag).map(|place| place.address.to_string()).unwrap_or_default()
    }

    fn open(self: Arc<Self>, context: Context) -> Box<dyn Link> {
        let due = self.tags.keys().map(|tag| (Duration::ZERO, *tag)).collect();
        Box::new(Poller {
            config: self,
            context,
            connection: None,
            retry_at: Duration::ZERO,
            is_up: false,
            due,
        })
    }
}

struct Poller<T: LinkType> {
    config: Arc<Config<T>>,
    context: Context,
    connection: Option<T::Connection>,
    retry_at: Duration,
    is_up: bool,
    /// When each tag that is scanned is next read.
    due: BTreeSet<(Duration, TagId)>,
}

impl<T: LinkType> Poller<T> {
    fn lose(&mut self, why: String, out: &mut Outbox) {
        (self.connection, self.is_up, self.retry_at) =
            (None, false, self.context.clock.mono() + RETRY);
        self.due = self.due.iter().map(|(_, tag)| (Duration::ZERO, *tag)).collect();
        out.push(Report::Failure(0, why.as_str().into()));
        out.push(Report::Device(0, Presence::Down(why.into())));
    }

    /// Reads a tag, and says whether the device is still there.
    fn read(&mut self, tag: TagId, out: &mut Outbox) -> bool {
        let (Some(settings), Some(connection), Some(place)) =
            (&self.config.settings, &mut self.connection, self.config.tags.get(&tag))
        else {
            return false;
        };
        out.flush();
        let value = match settings.read(connection, &place.address) {
            Ok(value) => place.kind.admit(&value),
            Err(ReadError::Tag(why)) => Err(why),
            Err(ReadError::Lost(why)) => {
                self.lose(why, out);
                return false;
            }
        };
        if !std::mem::replace(&mut self.is_up, true) {
            out.push(Report::Device(0, Presence::Up));
        }
        match value {
            Ok(value) => {
                out.push(Report::Value(tag, value, self.context.clock.now().wall));
                out.push(Report::Read([tag].into()));
            }
            Err(why) => out.push(Report::Bad(tag, why.into())),
        }
        true
    }
}

impl<T: LinkType> Link for Poller<T> {
    fn step(&mut self, out: &mut Outbox) -> Duration {
        let now = self.context.clock.mono();
        if let Some(settings) = self
            .config
            .settings
            .as_ref()
            .filter(|_| self.connection.is_none() && now >= self.retry_at)
        {
            match settings.connect() {
                Ok(connection) => self.connection = Some(connection),
                Err(why) => self.lose(why, out),
            }
        }
        if let Some(&(at, tag)) = self.due.first().filter(|(at, _)| *at <= now)
            && self.read(tag, out)
        {
            self.due.pop_first();
            self.due.insert((next_cycle(at, self.config.tags[&tag].scan, now), tag));
        }
        match self.connection {
            Some(_) => self.due.first().map_or(Duration::MAX, |next| next.0),
            None => self.retry_at,
        }
    }

    fn write(
        &mut self,
        tag: TagId,
        value: &Value,
        _: Duration,
        out: &mut Outbox,
    ) -> Result<(), WriteError> {
        let (Some(settings), Some(connection), Some(place)) =
            (&self.config.settings, &mut self.connection, self.config.tags.get(&tag))
        else {
            return Err(WriteError::Failed("the link is down".into()));
        };
        let answer = settings.write(connection, &place.address, value);
        self.read(tag, out);
        answer
    }

    fn set_scanned(&mut self, tag: TagId, scanned: bool, _: &mut Outbox) {
        self.due.retain(|(_, other)| *other != tag);
        self.due.extend(scanned.then_some((Duration::ZERO, tag)));
    }

    fn fetch(&mut self, tags: &mut Vec<TagId>, out: &mut Outbox) -> Result<(), String> {
        let is_read = tags.pop().is_none_or(|tag| self.read(tag, out));
        is_read.then_some(()).ok_or_else(|| "the link is down".into())
    }
}
