//! What the reader needs from the crates that implement links and servers.

use crate::Node;
use std::time::Duration;
use vigia_core::calendar::{PERIODS, Period};
use vigia_core::plant::Names;
use vigia_core::tag::Tag;
use vigia_core::{TagId, ValueType};

/// Something that only one link or server may hold, such as a serial port.
#[derive(Clone, Debug, PartialEq)]
pub struct Claim {
    /// The attribute that names it.
    pub attribute: &'static str,
    /// Its name.
    pub what: String,
}

/// What the rest of the plant must know about a link.
#[derive(Clone, Debug, Default)]
pub struct LinkShape {
    /// Its settings, for people.
    pub summary: String,
    /// Its devices' names. With none, the link is its own one device.
    pub devices: Vec<String>,
    /// Parts of it that can be lost one by one, such as a ring's nodes. Each gets a tag and an alarm.
    pub members: Vec<String>,
    /// The faults that it may report, besides a lost device. Each becomes an alarm.
    pub faults: Vec<&'static str>,
    /// Whether it brings another plant's alarms.
    pub brings_alarms: bool,
    /// Whether its values lie in registers.
    pub has_registers: bool,
    /// Whether opening it moves nothing and resets nothing. Only then may a run that just watches open it.
    pub opens_quietly: bool,
    /// Its type's own attributes that say how a device is talked to, and not which it is or what its values mean.
    /// An edit of one leaves the readings standing.
    pub tuning: &'static [&'static str],
    /// What it holds alone.
    pub claim: Option<Claim>,
}

/// What the rest of the plant must know about a server.
#[derive(Clone, Debug, Default)]
pub struct ServiceShape {
    /// Why it may not run in a plant that has no accounts, if it may not.
    pub needs_accounts: Option<String>,
    /// The names of the reports that it makes.
    pub reports: Vec<String>,
    /// If it has a backlog, the unit in which that is counted.
    pub waiting: Option<&'static str>,
    /// Whether it sends history on, which must then be kept for it.
    pub forwards: bool,
    /// Whether it sends alarm events on. If so, it gets a feed of them.
    pub follows_alarms: bool,
    /// Whether it runs in a simulation too. Only one that marks what is simulated, and speaks when asked, may.
    pub serves_simulation: bool,
    /// Its settings, for people.
    pub summary: String,
    /// What it holds alone.
    pub claim: Option<Claim>,
}

/// A tag that is being given to a link.
#[derive(Clone, Copy, Debug)]
pub struct TagSlot {
    /// The tag.
    pub id: TagId,
    /// Its device, counted within the link.
    pub device: usize,
    /// How often it should be read.
    pub scan: Duration,
    /// Its `type`, if it has one.
    pub kind: Option<ValueType>,
    /// Its `writable`, if it has one. A `pulse` implies it.
    pub writable: Option<bool>,
}

/// What a link makes of a tag.
#[derive(Clone, Copy, Debug)]
pub struct Point {
    /// The type on the wire.
    pub kind: ValueType,
    /// Whether it takes writes.
    pub writable: bool,
    /// The range that the wire's value has by nature, such as 0 to 1 for PWM.
    pub range: Option<(f64, f64)>,
    /// Whether it is never read.
    pub is_write_only: bool,
}

impl Point {
    /// One that is read, and whose range is that of its type.
    pub fn new(kind: ValueType, writable: bool) -> Self {
        Self { kind, writable, range: None, is_write_only: false }
    }
}

/// What a column of another program's list seems to hold.
#[derive(Clone, Copy, Debug)]
pub struct ColumnGuess {
    /// The attribute to map it to.
    pub attribute: &'static str,
    /// What it says of a tag, such as `address`. One column of each kind is proposed.
    pub kind: &'static str,
    /// What to check about it, as sentences that each begin with a full stop.
    pub remark: &'static str,
}

/// The tags declared so far.
#[derive(Default)]
pub struct TagBook {
    /// Whether the plant declares shifts.
    pub has_shifts: bool,
    /// The names of its mail servers.
    pub mailers: Vec<String>,
    /// By index.
    pub tags: Vec<Tag>,
    /// By name.
    pub names: Names,
    /// The devices' names, in order.
    pub devices: Vec<std::sync::Arc<str>>,
    /// The scripts that a client may run.
    pub buttons: Vec<std::sync::Arc<str>>,
}

impl TagBook {
    /// The tag with a name that stands in an attribute. An unknown one is reported.
    pub fn find(&self, node: &Node, attribute: &str, name: &str) -> Option<(TagId, &Tag)> {
        let id = self.names.get(name).copied();
        if id.is_none() {
            node.unknown(attribute, "tag", name, self.names.keys().map(|name| &**name));
        }
        id.map(|id| (id, &self.tags[id.index()]))
    }

    /// The tag that a required attribute names.
    pub fn named(&self, node: &Node, attribute: &'static str) -> Option<(TagId, &Tag)> {
        self.find(node, attribute, node.required(attribute)?)
    }

    /// The period of the calendar that an attribute names.
    pub fn period(&self, node: &Node, attribute: &'static str) -> Option<Period> {
        let period = node.choice(attribute, &PERIODS)?;
        if period == Period::Shift && !self.has_shifts {
            node.error(
                attribute,
                "the plant has no shifts",
                "give <plant> the times at which they begin, as in shifts=\"06:00, 14:00, 22:00\"",
            );
        }
        Some(period)
    }

    pub(crate) fn add(&mut self, tag: Tag) -> TagId {
        let id = TagId(self.tags.len() as u32);
        self.names.entry(tag.name.clone()).or_insert(id);
        self.tags.push(tag);
        id
    }
}

/// Reads links and servers, and keeps their settings. Mistakes are reported on the node.
pub trait Parts {
    /// The elements that `<links>` may hold.
    fn link_kinds(&self) -> Vec<&'static str>;
    /// Those that this build was made without.
    fn omitted_link_kinds(&self) -> &[&'static str] {
        &[]
    }
    /// The link types' built-in templates: XML files whose root holds `<template>`s.
    fn templates(&self) -> Vec<&'static str>;
    /// Guesses at a column of a list, by the letters of its heading in lower case and by its first cells.
    fn guess_column(&self, heading: &str, cells: &[String]) -> Option<ColumnGuess>;
    /// Reads the next link.
    fn read_link(&mut self, node: &Node) -> LinkShape;
    /// Reads the attributes that place a tag on a link, which is counted in the order of reading.
    fn read_link_tag(&mut self, link: usize, node: &Node, slot: TagSlot) -> Option<Point>;
    /// Reads those of a link tag's attributes that name other tags, once all are declared.
    fn finish_link_tag(&mut self, link: usize, node: &Node, tag: TagId, tags: &TagBook);

    /// Tells a link of a group of its tags that are computed together.
    fn group_link_tags(&mut self, link: usize, group: &[TagId]);

    /// The elements that `<servers>` may hold.
    fn service_kinds(&self) -> Vec<&'static str>;
    /// Those that this build was made without.
    fn omitted_service_kinds(&self) -> &[&'static str] {
        &[]
    }
    /// Reads the next server.
    fn read_service(&mut self, node: &Node, tags: &TagBook) -> ServiceShape;
}
