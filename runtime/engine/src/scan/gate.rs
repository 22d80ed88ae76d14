//! The one gate for all that can move something or tell the outside.
//!
//! A command reaches a link only through [`Gate::pass`], and a link or a server is started only if the gate
//! admits it. So no driver and no server needs to know the mode.

use super::{Ask, Demand};
use std::sync::atomic::{AtomicBool, Ordering};
use std::{sync::Arc, time::Duration};
use vigia_core::plant::{LinkInfo, Service};
use vigia_core::{TagId, Value, command::Origin};

/// How a plant treats its devices.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Mode {
    /// It reads and writes them.
    #[default]
    Live,
    /// It reads those that can be read without disturbing them, and writes to none.
    Watch,
    /// It opens no port; generators stand in for them.
    Simulate,
}

/// The right to send a write or to cancel it. The link and the scanner race for it, and one wins.
#[derive(Clone, Default)]
pub struct Ticket(Arc<AtomicBool>);

impl Ticket {
    /// Says whether the caller is the one that wins.
    pub fn take(&self) -> bool {
        !self.0.swap(true, Ordering::AcqRel)
    }
}

/// A write on its way to a link.
pub struct Order {
    /// The number by which it is answered.
    pub id: u64,
    /// The tag.
    pub tag: TagId,
    /// The value on the wire.
    pub raw: Value,
    /// Who asked for it.
    pub cause: Origin,
    /// It is not sent from this time on.
    pub deadline: Duration,
    /// It is sent only by whoever takes this.
    pub ticket: Ticket,
}

/// What a link is asked to do.
pub enum LinkCommand {
    /// Write a tag.
    Write(Order),
    /// Start or stop reading a tag.
    Scan(TagId, bool),
    /// Something else that a client waits for.
    Demand(Demand),
}

impl LinkCommand {
    fn only_reads(&self) -> bool {
        match self {
            Self::Write(_) => false,
            Self::Scan(..) => true,
            Self::Demand(demand) => matches!(demand.ask, Ask::Fetch(..) | Ask::Records(_)),
        }
    }
}

/// A command that the gate has not passed, and why.
pub(super) struct Refusal(pub Box<LinkCommand>, pub &'static str);

#[derive(Default)]
pub(super) struct Gate {
    mode: Mode,
    passed: Vec<(usize, LinkCommand)>,
}

impl Gate {
    pub fn new(mode: Mode) -> Self {
        Self { mode, passed: Vec::new() }
    }

    pub fn mode(&self) -> Mode {
        self.mode
    }

    pub fn is_simulating(&self) -> bool {
        self.mode == Mode::Simulate
    }

    /// Why a link may not be opened, if it may not.
    pub fn bars(&self, link: &LinkInfo) -> Option<&'static str> {
        match self.mode {
            Mode::Live => None,
            Mode::Watch if link.opens_quietly => None,
            Mode::Watch => {
                Some("this run only watches, and opening its link would disturb the device")
            }
            Mode::Simulate => Some("a simulation opens no link"),
        }
    }

    pub fn admits(&self, service: &Service) -> bool {
        match self.mode {
            Mode::Live => true,
            Mode::Watch => false,
            Mode::Simulate => service.serves_simulation,
        }
    }

    /// Lets a command go to its link, which has this index.
    pub fn pass(
        &mut self,
        index: usize,
        link: &LinkInfo,
        command: LinkCommand,
    ) -> Result<(), Refusal> {
        let why = match self.mode == Mode::Watch && !command.only_reads() {
            true => Some("this run only watches, and writes to no device"),
            false => self.bars(link),
        };
        match why {
            Some(why) => return Err(Refusal(Box::new(command), why)),
            None => self.passed.push((index, command)),
        }
        Ok(())
    }

    pub fn take(&mut self) -> Vec<(usize, LinkCommand)> {
        std::mem::take(&mut self.passed)
    }
}

impl super::Scanner {
    /// Whether the driver may open a link.
    pub fn may_open(&self, link: usize) -> bool {
        self.gate.bars(&self.plant.links[link]).is_none()
    }

    /// Whether the driver may run a server.
    pub fn may_run(&self, service: &Service) -> bool {
        self.gate.admits(service)
    }
}
