//! What the engine asks of a link. All of it has passed the engine's gate.

use std::sync::atomic::{AtomicBool, Ordering};
use std::{sync::Arc, time::Duration};
use vigia_core::alarm::{AlarmCommand, AlarmKey};
use vigia_core::{Reason, TagId, Value, command::Origin};

/// The right to send a write or to cancel it. The link and the scanner race for it, and one wins.
#[derive(Clone, Default)]
pub struct Ticket(Arc<AtomicBool>);

impl Ticket {
    /// Says whether the caller is the one that wins.
    pub fn take(&self) -> bool {
        !self.0.swap(true, Ordering::AcqRel)
    }

    /// Whether someone has won already.
    pub fn is_taken(&self) -> bool {
        self.0.load(Ordering::Acquire)
    }
}

/// A write on its way to a link.
pub struct WriteCommand {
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

/// What a client may ask of a link, besides a write.
#[derive(Clone, PartialEq)]
pub enum Request {
    /// A fresh reading.
    Fetch {
        /// The tags, in order.
        tags: Vec<TagId>,
        /// Whether others that ask for the same may share the exchange.
        may_share: bool,
    },
    /// The stored records of a device, counted within the link.
    Records(usize),
    /// The points of a device, counted within the link.
    Browse(usize),
    /// A command for the plant whose alarm this is.
    Alarm(AlarmKey, AlarmCommand),
    /// Closes the port, for this reason.
    ClosePort(Reason),
    /// Opens it again.
    OpenPort,
}

/// A request, and who waits for it.
pub struct ClientRequest {
    /// The number by which it is answered.
    pub id: u64,
    /// Clients take turns by this.
    pub client: String,
    /// What is asked.
    pub request: Request,
}

/// What a link is asked to do.
pub enum LinkCommand {
    /// Write a tag.
    Write(WriteCommand),
    /// Start or stop reading a tag.
    Scan(TagId, bool),
    /// Something else that a client waits for.
    Request(ClientRequest),
}

impl LinkCommand {
    /// Whether it moves nothing.
    pub fn only_reads(&self) -> bool {
        match self {
            Self::Write(_) => false,
            Self::Scan(..) => true,
            Self::Request(ClientRequest { request, .. }) => {
                matches!(request, Request::Fetch { .. } | Request::Records(_) | Request::Browse(_))
            }
        }
    }
}
