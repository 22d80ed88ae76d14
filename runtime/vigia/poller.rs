//! Runs a program's own [`LinkType`] as a link of the engine.

use super::link::{Element, LinkType, ReadError};
use std::collections::{BTreeMap, BTreeSet};
use std::{sync::Arc, time::Duration};
use vigia_core::{Reason, TagId, Value, ValueType, time::next_cycle};
use vigia_descriptor::{LinkShape, Node, Point, TagSlot};
use vigia_link::{
    Context, Driver, Failure, Host, Job, LinkConfig, Loss, Report, Reporter, Rounds, Running, Sent,
    supervise,
};

vigia_core::reasons! {
    element_has_a_mistake() = "its element has a mistake";
}

struct Place<A> {
    address: A,
    scan: Duration,
    kind: ValueType,
}

pub(super) struct Config<T: LinkType> {
    /// It is `None` after a mistake, and such a plant never runs.
    settings: Option<T>,
    tags: BTreeMap<TagId, Place<T::Address>>,
    /// The tags that are computed together.
    groups: Vec<Arc<[TagId]>>,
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

pub(super) fn read<T: LinkType>(node: &Node) -> Config<T> {
    Config { settings: ask(node, T::from_element), tags: BTreeMap::new(), groups: Vec::new() }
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
        Some(Point::new(kind, slot.writable.unwrap_or(false)))
    }

    fn group_tags(&mut self, group: &[TagId]) {
        self.groups.push(group.into());
    }

    fn address(&self, tag: TagId) -> String {
        self.tags.get(&tag).map(|place| place.address.to_string()).unwrap_or_default()
    }

    /// The program's code blocks.
    fn needs_thread(&self) -> bool {
        true
    }

    fn run(self: Arc<Self>, job: Job) -> Running {
        supervise::<Poller<T>>(self, job)
    }
}

impl<T: LinkType> Config<T> {
    fn settings(&self) -> Result<&T, Loss> {
        self.settings.as_ref().ok_or_else(|| Loss::Lost(element_has_a_mistake()))
    }
}

struct Connection<T: LinkType> {
    line: T::Connection,
    /// The reading after a write has found the device gone. The write's answer stands all the same.
    loss: Option<Loss>,
}

struct Poller<T: LinkType> {
    config: Arc<Config<T>>,
    context: Context,
    /// When each tag that is scanned is next read.
    due: BTreeSet<(Duration, TagId)>,
    rounds: Rounds,
    /// Whether the rounds know which tags are scanned.
    is_planned: bool,
}

impl<T: LinkType> Poller<T> {
    /// Makes the tags due that a round waits for.
    fn follow_rounds(&mut self, reporter: &mut Reporter) {
        if !std::mem::replace(&mut self.is_planned, true) {
            self.rounds.plan(self.due.iter().map(|(_, tag)| std::slice::from_ref(tag)), reporter);
        }
        let called = self.rounds.take_called();
        if !called.is_empty() {
            let now = self.context.clock.mono();
            let call = |&(at, tag): &(Duration, TagId)| {
                (if called.contains(&tag) { at.min(now) } else { at }, tag)
            };
            self.due = self.due.iter().map(call).collect();
        }
    }

    fn read(
        &mut self,
        connection: &mut Connection<T>,
        tag: TagId,
        reporter: &mut Reporter,
    ) -> Result<(), Loss> {
        let Some(place) = self.config.tags.get(&tag) else { return Ok(()) };
        reporter.flush();
        let value = match self.config.settings()?.read(&mut connection.line, &place.address) {
            Ok(value) => place.kind.admit(&value),
            Err(ReadError::Tag(why)) => Err(Reason::verbatim(why)),
            Err(ReadError::Lost(why)) => return Err(Reason::verbatim(why).into()),
        };
        reporter.answered(0);
        let time = self.context.clock.now().wall;
        self.rounds.read(tag, reporter, |reporter| match value {
            Ok(value) => {
                reporter.push(Report::Value(tag, value, time));
                reporter.push(Report::Read([tag].into()));
            }
            Err(why) => reporter.push(Report::Bad(tag, why)),
        });
        Ok(())
    }
}

impl<T: LinkType> Driver for Poller<T> {
    type Config = Config<T>;
    type Connection = Connection<T>;

    fn new(config: Arc<Config<T>>, context: Context) -> Self {
        let due = config.tags.keys().map(|tag| (Duration::ZERO, *tag)).collect();
        Self { rounds: Rounds::new(&config.groups), is_planned: false, config, context, due }
    }

    async fn connect(config: Arc<Config<T>>, _: Host, _: Context) -> Result<Connection<T>, Loss> {
        Ok(Connection { line: config.settings()?.connect().map_err(Reason::verbatim)?, loss: None })
    }

    fn next_due(
        &mut self,
        connection: Option<&Connection<T>>,
        reporter: &mut Reporter,
    ) -> Duration {
        self.follow_rounds(reporter);
        match connection {
            Some(Connection { loss: None, .. }) => {
                self.due.first().map_or(Duration::MAX, |next| next.0)
            }
            _ => Duration::ZERO,
        }
    }

    async fn listen(connection: &mut Connection<T>) -> Result<(), Loss> {
        match connection.loss.take() {
            Some(loss) => Err(loss),
            None => std::future::pending().await,
        }
    }

    async fn poll(
        &mut self,
        connection: &mut Connection<T>,
        reporter: &mut Reporter,
    ) -> Result<(), Loss> {
        if let Some(loss) = connection.loss.take() {
            return Err(loss);
        }
        let now = self.context.clock.mono();
        if let Some(&(at, tag)) = self.due.first() {
            self.read(connection, tag, reporter)?;
            self.due.pop_first();
            self.due.insert((next_cycle(at, self.config.tags[&tag].scan, now), tag));
        }
        Ok(())
    }

    async fn write(
        &mut self,
        connection: &mut Connection<T>,
        tag: TagId,
        value: &Value,
        _: Duration,
        reporter: &mut Reporter,
    ) -> Result<Sent, Failure> {
        let place = self
            .config
            .tags
            .get(&tag)
            .ok_or_else(|| Failure::failed("the tag is not on this link"))?;
        let answer = self.config.settings()?.write(&mut connection.line, &place.address, value);
        connection.loss = self.read(connection, tag, reporter).err();
        answer.map(|()| Sent::Confirmed).map_err(Failure::Answer)
    }

    async fn fetch(
        &mut self,
        connection: &mut Connection<T>,
        tags: &mut Vec<TagId>,
        reporter: &mut Reporter,
    ) -> Result<(), Failure> {
        match tags.pop() {
            Some(tag) => Ok(self.read(connection, tag, reporter)?),
            None => Ok(()),
        }
    }

    fn set_scanned(
        &mut self,
        _: Option<&mut Connection<T>>,
        tag: TagId,
        is_scanned: bool,
        _: &mut Reporter,
    ) {
        self.is_planned = false;
        self.due.retain(|(_, other)| *other != tag);
        self.due.extend(is_scanned.then_some((Duration::ZERO, tag)));
    }

    /// The program may have read anything from its element, so the device is opened afresh.
    async fn reload(
        &mut self,
        config: Arc<Config<T>>,
        connection: &mut Option<Connection<T>>,
        _: &mut Reporter,
    ) -> Result<(), Loss> {
        *connection = None;
        *self = Self::new(config, self.context.clone());
        Ok(())
    }

    fn disconnected(&mut self, _: &mut Reporter) {
        self.is_planned = false;
        self.due = self.due.iter().map(|(_, tag)| (Duration::ZERO, *tag)).collect();
    }
}
