//! Fake devices, and links that behave towards the scanner as the real link threads do.

use crate::design::{Design, Slot};
use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::time::Duration;
use vigia_core::command::WriteError::{self, Failed, Unknown};
use vigia_link::{ClientRequest, WriteCommand};

/// The device's number, and an address in it.
pub type Place = (usize, u16);

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Behaviour {
    #[default]
    Sound,
    /// A write takes a second and a half.
    Slow,
    /// It refuses connections.
    Absent,
    /// It takes requests, and neither acts nor answers.
    Silent,
    /// It answers each write with an exception.
    Refusing,
    /// It carries writes out, and never confirms them.
    Mute,
}

const ROUND_TRIP: Duration = Duration::from_millis(3);
const SLOW_WRITE: Duration = Duration::from_millis(1500);

impl Behaviour {
    pub fn answers_reads(self) -> bool {
        !matches!(self, Self::Absent | Self::Silent)
    }

    /// Whether it carries writes out.
    pub fn acts(self) -> bool {
        matches!(self, Self::Sound | Self::Slow | Self::Mute)
    }

    /// How long a read takes.
    pub fn read(self, timeout: Duration) -> Duration {
        if self == Self::Silent { timeout } else { ROUND_TRIP }
    }

    /// How long a write takes, and its answer.
    pub fn write(self, timeout: Duration) -> (Duration, Result<(), WriteError>) {
        match self {
            Self::Sound => (ROUND_TRIP, Ok(())),
            Self::Slow => (SLOW_WRITE, Ok(())),
            Self::Absent => (ROUND_TRIP, Err(Failed("connection refused".into()))),
            Self::Refusing => (ROUND_TRIP, Err(Failed("exception 04".into()))),
            Self::Silent | Self::Mute => (timeout, Err(Unknown("no reply".into()))),
        }
    }
}

#[derive(Default)]
pub struct Device {
    pub behaviour: Behaviour,
    pub registers: BTreeMap<u16, i32>,
}

impl Device {
    pub fn get(&self, address: u16) -> i32 {
        self.registers.get(&address).copied().unwrap_or_default()
    }
}

/// What a link is waiting for.
pub enum Exchange {
    Poll,
    /// A write by its id, with the answer that it will get.
    Write(u64, Result<(), WriteError>),
}

#[derive(Default)]
pub struct Link {
    /// Whether the device answers, if the link has found that out.
    pub is_up: Option<bool>,
    /// What it has last reported of each tag.
    pub reported: BTreeMap<Slot, i32>,
    /// Each with the tag that its id stood for when it was made.
    pub writes: VecDeque<(WriteCommand, Slot)>,
    /// The exchange on the wire, and when it ends.
    pub busy: Option<(Duration, Exchange)>,
    pub poll_at: Duration,
    /// The device has restarted since the last exchange.
    pub is_broken: bool,
    pub unscanned: BTreeSet<Slot>,
    /// The commands to open or close its port.
    pub requests: VecDeque<ClientRequest>,
    pub is_closed: bool,
}

impl Link {
    pub fn next_due(&self) -> Duration {
        match &self.busy {
            Some((until, _)) => *until,
            None if self.writes.is_empty() && self.requests.is_empty() => self.poll_at,
            None => Duration::ZERO,
        }
    }

    pub fn has_writes(&self) -> bool {
        !self.writes.is_empty() || matches!(self.busy, Some((_, Exchange::Write(..))))
    }

    pub fn set_scanned(&mut self, tag: Slot, is_scanned: bool, now: Duration) {
        if is_scanned {
            self.unscanned.remove(&tag)
        } else {
            self.unscanned.insert(tag)
        };
        self.reported.remove(&tag);
        self.poll_at = now;
    }

    /// Goes on after a reload. A link that is not `kept` is a new one, which begins once the old one has ended.
    pub fn reload(&mut self, kept: bool, now: Duration) {
        self.reported.clear();
        self.poll_at = now;
        if !kept {
            self.is_up = None;
            self.is_broken = false;
            self.is_closed = false;
            self.busy.take_if(|busy| matches!(busy.1, Exchange::Poll));
        }
    }
}

/// The tags on a link, with their addresses.
pub fn tags_on(design: &Design, link: usize) -> Vec<(Slot, u16)> {
    let registers = design.tags().filter_map(|(slot, _)| Some((slot, design.register(slot)?)));
    registers
        .filter(|(_, register)| register.link == link)
        .map(|(slot, register)| (slot, register.address))
        .collect()
}
