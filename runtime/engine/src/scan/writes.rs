//! Writes. Each gets exactly one answer, and none is sent after its deadline.

use super::{Chain, LinkCommand, Mode, Scanner};
use crate::Reply;
use std::sync::atomic::{AtomicBool, Ordering};
use std::{collections::BTreeMap, sync::Arc, time::Duration};
use vigia_core::command::Origin;
use vigia_core::command::WriteError::{self, Failed, Unknown};
use vigia_core::diagnostic::quoted;
use vigia_core::tag::{Property, Source};
use vigia_core::{TagId, Value, ValueType};
use vigia_store::{Book, Level};

/// The most writes that wait for one link. Scripts have twice as much room, so that a flood from a
/// client cannot crowd out a protective write.
const MAX_QUEUED: usize = 256;

/// A request to write.
pub(crate) struct Write {
    pub tag: String,
    pub property: Property,
    pub value: Value,
    pub origin: Origin,
    /// The value was worked out from a simulated one.
    pub simulated: bool,
    /// The scripts that led to it.
    pub chain: Chain,
    /// It comes from a timer, so it is computation, and is audited only if it fails or reaches a device.
    pub routine: bool,
    /// It ends the press of a momentary button.
    pub release: bool,
}

impl Write {
    pub fn new(tag: &str, property: Property, value: Value, origin: Origin) -> Self {
        Self {
            tag: tag.into(),
            property,
            value,
            origin,
            simulated: false,
            chain: Chain::default(),
            routine: false,
            release: false,
        }
    }
}

/// The right to send a write or to cancel it. The link and the scanner race for it, and one wins.
#[derive(Clone, Default)]
pub(crate) struct Ticket(Arc<AtomicBool>);

impl Ticket {
    pub fn take(&self) -> bool {
        !self.0.swap(true, Ordering::AcqRel)
    }
}

/// A write on its way to a link.
pub(crate) struct Order {
    pub id: u64,
    pub tag: TagId,
    pub raw: Value,
    pub deadline: Duration,
    pub ticket: Ticket,
}

enum Asker {
    Waiting(Reply),
    Adapter(usize),
    /// An adapter of an earlier load.
    Gone,
}

struct Pending {
    write: Write,
    asker: Asker,
    /// The value before, for the audit log.
    old: String,
    device: usize,
    link: usize,
    /// It is `None` once the link has begun to send.
    deadline: Option<Duration>,
    ticket: Ticket,
}

#[derive(Default)]
pub(super) struct Writes {
    /// By id, which is also by deadline.
    pending: BTreeMap<u64, Pending>,
    next_id: u64,
}

impl Writes {
    /// Before a reload, lets go of the adapters, whose indices will mean others.
    pub fn detach_adapters(&mut self) {
        self.pending
            .values_mut()
            .filter(|pending| matches!(pending.asker, Asker::Adapter(_)))
            .for_each(|pending| pending.asker = Asker::Gone);
    }

    pub fn next_due(&self) -> Option<Duration> {
        self.pending.values().find_map(|pending| pending.deadline)
    }
}

/// What a write that was not refused needs.
enum Route {
    Done,
    Device(TagId, usize, Value),
}

impl Scanner {
    pub fn write(&mut self, write: Write, reply: Reply) {
        self.caused_by(write.chain.clone(), |scanner| {
            scanner.start_write(write, Asker::Waiting(reply))
        });
    }

    pub(super) fn write_for_adapter(&mut self, index: usize, write: Write) {
        self.start_write(write, Asker::Adapter(index));
    }

    pub fn has_pending_writes(&self) -> bool {
        !self.writes.pending.is_empty()
    }

    fn start_write(&mut self, write: Write, asker: Asker) {
        let old = self.shown(&write);
        match self.route(&write) {
            Err(why) => self.conclude(&write, asker, &old, Err(Failed(why))),
            Ok(Route::Done) if write.routine => self.tell(asker, Ok(())),
            Ok(Route::Done) => {
                self.out.records.urgent |= !self.out.records.retained.is_empty()
                    && matches!(write.origin, Origin::Client { .. });
                self.conclude(&write, asker, &old, Ok(()));
            }
            Ok(Route::Device(tag, device, raw)) => {
                let (id, link, ticket) =
                    (self.writes.next_id, self.plant.devices[device].link, Ticket::default());
                let deadline = self.now.mono + self.plant.write_deadline;
                self.writes.next_id += 1;
                self.scripts.expect_cause(
                    tag,
                    self.plant.tag(tag).scale(raw.clone()),
                    &write.chain,
                );
                self.out.links.push((
                    link,
                    LinkCommand::Write(Order { id, tag, raw, deadline, ticket: ticket.clone() }),
                ));
                self.writes.pending.insert(
                    id,
                    Pending { write, asker, old, device, link, deadline: Some(deadline), ticket },
                );
            }
        }
    }

    /// What the written property holds now, in words.
    fn shown(&self, write: &Write) -> String {
        let Some(status) = self.plant.names.get(write.tag.as_str()).map(|id| self.status(*id))
        else {
            return "nothing".into();
        };
        match write.property {
            Property::State => status.state.to_string(),
            Property::Provider => status.provider.to_string(),
            _ => status.sample.current().map_or("bad".into(), quoted),
        }
    }

    /// Checks a write, and carries it out if it stays inside the plant.
    fn route(&mut self, write: &Write) -> Result<Route, String> {
        let plant = self.plant.clone();
        let id = plant.find(&write.tag)?;
        let (tag, flags) = (plant.tag(id), self.tags.flags[id.index()]);
        if matches!(tag.source, Source::System) {
            return Err(format!("{} belongs to the runtime, and is read-only", tag.name));
        }
        if write.property != Property::Value {
            self.switch(
                id,
                write.property,
                ValueType::Bool.admit(&write.value)? == Value::Bool(true),
            );
            return Ok(Route::Done);
        }
        let is_memory = matches!(tag.source, Source::Memory(_));
        if !tag.writable && (flags.provider || is_memory) {
            return Err(format!("{} is read-only", tag.name));
        }
        if !flags.state {
            return Err(format!("{} is not scanned; switch its state on first", tag.name));
        }
        let raw = tag.accept(&write.value)?;
        let Some(device) = tag.device().filter(|_| flags.provider && self.mode != Mode::Simulate)
        else {
            self.tags.flags[id.index()].held = true;
            self.feed(id, Ok((tag.scale(raw), write.simulated || !is_memory)));
            return Ok(Route::Done);
        };
        let link = plant.devices[device].link;
        let room = if write.release || matches!(write.origin, Origin::Script(_)) {
            2 * MAX_QUEUED
        } else {
            MAX_QUEUED
        };
        match self.why_down(device) {
            _ if self.mode == Mode::Watch => {
                Err("this run only watches, and writes to no device".into())
            }
            Some(why) => Err(why),
            None if self.writes.pending.values().filter(|pending| pending.link == link).count()
                >= room =>
            {
                Err(format!("{room} writes already wait for link {}", plant.links[link].name))
            }
            None => Ok(Route::Device(id, device, raw)),
        }
    }

    fn conclude(&mut self, write: &Write, asker: Asker, old: &str, answer: Result<(), WriteError>) {
        let property = match write.property {
            Property::State => " state",
            Property::Provider => " provider",
            _ => "",
        };
        let (level, result) = match &answer {
            Ok(()) => (Level::Info, "done".into()),
            Err(Failed(why)) => (Level::Warning, format!("failed: {why}")),
            Err(unknown) => (Level::Warning, unknown.to_string()),
        };
        let line = format!(
            "{} wrote {}{property} = {} (was {old}): {result}",
            write.origin,
            write.tag,
            quoted(&write.value)
        );
        if matches!(write.origin, Origin::Script(_)) && !write.routine {
            self.log(Book::Plant, level, line.clone());
        }
        self.log(Book::Audit, level, line);
        if write.release && answer.is_err() {
            self.incident(
                self.plant.builtins.release,
                format!("{} may still be on; its button's release {result}", write.tag),
            );
        }
        self.tell(asker, answer);
    }

    fn tell(&mut self, asker: Asker, answer: Result<(), WriteError>) {
        match asker {
            Asker::Waiting(reply) => self.answers.push((reply, answer)),
            Asker::Adapter(index) => self.adapter_answered(index, answer),
            Asker::Gone => {}
        }
    }

    /// Takes a link's answer to a write.
    pub fn answered(&mut self, id: u64, answer: Result<(), WriteError>) {
        if let Some(Pending { write, asker, old, .. }) = self.writes.pending.remove(&id) {
            self.conclude(&write, asker, &old, answer);
        }
    }

    /// Fails those of the chosen writes that the link has not begun to send.
    fn cancel(&mut self, why: &str, chosen: impl Fn(&Pending) -> bool) {
        let mut cancelled = Vec::new();
        for (id, pending) in self.writes.pending.iter_mut().filter(|(_, pending)| chosen(pending)) {
            pending.deadline = None;
            cancelled.extend(pending.ticket.take().then_some(*id));
        }
        cancelled.into_iter().for_each(|id| self.answered(id, Err(Failed(why.into()))));
    }

    pub(super) fn expire_writes(&mut self) {
        let now = self.now.mono;
        if self.writes.next_due().is_some_and(|due| due <= now) {
            self.cancel("it expired before it could be sent", |pending| {
                pending.deadline.is_some_and(|deadline| deadline <= now)
            });
        }
    }

    pub(super) fn refuse_queued_writes(&mut self, device: usize, why: &str) {
        self.cancel(why, |pending| pending.device == device);
    }

    /// Fails every write that is not yet sent.
    pub fn cancel_writes(&mut self, why: &str) {
        self.cancel(why, |_| true);
    }

    pub fn abandon_writes(&mut self) {
        // An adapter may follow an answer with the value that waited behind it.
        while let Some(&id) = self.writes.pending.keys().next() {
            self.cancel_writes("the plant has stopped");
            self.answered(id, Err(Unknown("the plant stopped before the device answered".into())));
        }
    }
}
