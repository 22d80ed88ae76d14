//! Writes. Each gets exactly one answer, and none is sent after its deadline.

use super::adapters::Given;
use super::{Chain, LinkCommand, Scanner, Waiter};
use crate::Reply;
use std::{collections::BTreeMap, time::Duration};
use vigia_core::command::Origin;
use vigia_core::command::WriteError::{self, Failed, Unknown};
use vigia_core::diagnostic::quoted;
use vigia_core::tag::{Property, Source};
use vigia_core::{TagId, Value, ValueType};
use vigia_link::{Ticket, WriteCommand};

const EXPIRED: &str = "it expired before it could be sent";

/// The most writes that wait for one link. Scripts have twice as much room, so that a flood from a
/// client cannot crowd out a protective write.
const MAX_QUEUED: usize = 256;

/// A request to write.
pub struct Write {
    pub(crate) tag: String,
    pub(crate) property: Property,
    pub(crate) value: Value,
    pub(crate) origin: Origin,
    /// The value was worked out from a simulated one.
    pub(crate) simulated: bool,
    /// The scripts that led to it.
    pub(crate) chain: Chain,
    /// It comes from a timer, so it is computation, and is audited only if it fails or reaches a device.
    pub(crate) is_periodic: bool,
    /// No person and no alarm is behind it, so many such are summed up in the audit log.
    pub(crate) is_routine: bool,
    /// It ends the press of a momentary button.
    pub(crate) release: bool,
    /// If the tag has the value already, it is meant for the devices that lack it.
    pub(crate) insists: bool,
    /// When it expires, if it has been waiting already.
    pub(crate) deadline: Option<Duration>,
}

impl Write {
    pub(crate) fn new(tag: &str, property: Property, value: Value, origin: Origin) -> Self {
        Self {
            tag: tag.into(),
            property,
            value,
            origin,
            simulated: false,
            chain: Chain::default(),
            is_periodic: false,
            is_routine: false,
            release: false,
            insists: false,
            deadline: None,
        }
    }
}

enum Asker {
    Waiting(Waiter),
    /// The adapters of this output.
    Output(TagId),
    /// An adapter whose output a reload has removed.
    Gone,
}

/// A write that has been handed to a link.
pub(super) struct Pending {
    write: Write,
    asker: Asker,
    /// The value before, for the audit log.
    old: String,
    /// Its tag, as the load that it was made in counts them.
    pub tag: TagId,
    /// Its link and its device, for as long as it may be waiting there.
    queue: Option<(usize, usize)>,
    ticket: Ticket,
}

impl Pending {
    pub fn is_an_adapters(&self) -> bool {
        !matches!(self.asker, Asker::Waiting(_))
    }

    fn deadline(&self) -> Option<Duration> {
        self.queue.and(self.write.deadline)
    }
}

#[derive(Default)]
pub(super) struct Writes {
    /// In the order in which they were made.
    pending: BTreeMap<u64, Pending>,
    next_id: u64,
}

impl Writes {
    /// After a reload, has the answers to adapters' writes go to the outputs that `successor` gives.
    pub fn follow_outputs(&mut self, successor: impl Fn(TagId) -> Option<TagId>) {
        for pending in self.pending.values_mut() {
            if let Asker::Output(was) = pending.asker {
                pending.asker = successor(was).map_or(Asker::Gone, Asker::Output);
            }
        }
    }

    pub fn next_due(&self) -> Option<Duration> {
        self.pending.values().filter_map(Pending::deadline).min()
    }
}

/// What a write that was not refused needs.
enum Route {
    Done,
    Device(TagId, usize, Value),
}

impl Scanner {
    /// Takes a script's write.
    pub fn write(&mut self, write: Write, reply: Reply) {
        self.write_for(reply.into(), write);
    }

    pub(super) fn write_for(&mut self, waiter: Waiter, write: Write) {
        self.caused_by(write.chain.clone(), |scanner| {
            scanner.start_write(write, Asker::Waiting(waiter))
        });
    }

    pub(super) fn write_for_output(&mut self, id: TagId, write: Write) {
        self.start_write(write, Asker::Output(id));
    }

    pub(super) fn has_pending_writes(&self) -> bool {
        !self.writes.pending.is_empty()
    }

    fn start_write(&mut self, write: Write, asker: Asker) {
        let old = self.shown(&write);
        match self.route(&write) {
            Err(why) => self.conclude(&write, asker, &old, Err(Failed(why))),
            Ok(Route::Done) if write.is_periodic => self.tell(asker, Ok(())),
            Ok(Route::Done) => self.conclude(&write, asker, &old, Ok(())),
            Ok(Route::Device(tag, device, raw)) => self.send(write, asker, old, (tag, device, raw)),
        }
    }

    fn send(
        &mut self,
        mut write: Write,
        asker: Asker,
        old: String,
        (tag, device, raw): (TagId, usize, Value),
    ) {
        let deadline = *write.deadline.get_or_insert(self.now.mono + self.plant.write_deadline);
        if deadline <= self.now.mono {
            return self.conclude(&write, asker, &old, Err(Failed(EXPIRED.into())));
        }
        let link = self.plant.devices[device].link;
        let id = self.writes.next_id;
        let ticket = Ticket::default();
        let value = self.plant.tag(tag).scale(raw.clone());
        let command = WriteCommand {
            id,
            tag,
            raw,
            cause: write.origin.clone(),
            deadline,
            ticket: ticket.clone(),
        };
        if let Err(why) = self.gate.pass(link, &self.plant.links[link], LinkCommand::Write(command))
        {
            return self.conclude(&write, asker, &old, Err(Failed(why.into())));
        }
        self.writes.next_id += 1;
        if matches!(write.origin, Origin::Client { .. }) {
            self.call_off_start(tag);
        }
        self.scripts.expect_cause(tag, value, &write.chain);
        let queue = Some((link, device));
        self.writes.pending.insert(id, Pending { write, asker, old, tag, queue, ticket });
    }

    /// Before a reload, takes back from the links every write that they have not begun to send.
    pub(super) fn recall_writes(&mut self) -> Vec<Pending> {
        let unsent = |_: &u64, pending: &mut Pending| {
            pending.queue.take().is_some() && pending.ticket.take()
        };
        self.writes.pending.extract_if(.., unsent).map(|(_, pending)| pending).collect()
    }

    /// After the reload, sends such a write to its tag as that is now named, if it `stands`, or else fails it.
    pub(super) fn resume_write(&mut self, pending: Pending, target: Option<TagId>, stands: bool) {
        let Pending { mut write, mut asker, old, .. } = pending;
        if let Asker::Output(_) = asker {
            asker = target.map_or(Asker::Gone, Asker::Output);
        }
        match target.filter(|id| stands && self.tags.is_fed(*id)) {
            Some(id) => {
                write.tag = self.plant.tag(id).name.to_string();
                self.start_write(write, asker);
            }
            None => {
                let why = "the plant was reloaded before it could be sent, and the edit touched it";
                self.conclude(&write, asker, &old, Err(Failed(why.into())));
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

    /// Says why a tag does not take a write, or else gives the tag and the value for the wire.
    pub(super) fn check_write(
        &self,
        name: &str,
        property: Property,
        value: &Value,
    ) -> Result<(TagId, Value), String> {
        let id = self.plant.find(name)?;
        let (tag, flags) = (self.plant.tag(id), self.tags.flags[id.index()]);
        if matches!(tag.source, Source::System) {
            return Err(format!("{name} belongs to the runtime, and is read-only"));
        }
        if property != Property::Value {
            return Ok((id, ValueType::Bool.admit(value)?));
        }
        if !tag.writable && (flags.provider || matches!(tag.source, Source::Memory(_))) {
            return Err(format!("{name} is read-only"));
        }
        if !flags.state {
            return Err(format!("{name} is not scanned; switch its state on first"));
        }
        Ok((id, tag.accept(value)?))
    }

    /// Checks a write, and carries it out if it stays inside the plant.
    fn route(&mut self, write: &Write) -> Result<Route, String> {
        let (id, raw) = self.check_write(&write.tag, write.property, &write.value)?;
        if write.property != Property::Value {
            let on = raw == Value::Bool(true);
            self.tags.turned_off.extend((!on).then_some((id, write.property)));
            self.switch(id, write.property, on);
            return Ok(Route::Done);
        }
        let plant = self.plant.clone();
        let (tag, flags) = (plant.tag(id), self.tags.flags[id.index()]);
        let Some(device) = tag.device().filter(|_| flags.provider && !self.gate.is_simulating())
        else {
            self.write_inside(id, tag.scale(raw), write);
            return Ok(Route::Done);
        };
        let link = plant.devices[device].link;
        let room = if write.release || matches!(write.origin, Origin::Script(_)) {
            2 * MAX_QUEUED
        } else {
            MAX_QUEUED
        };
        let is_queued_there =
            |pending: &&Pending| pending.queue.is_some_and(|queue| queue.0 == link);
        match self.why_down(device) {
            Some(why) => Err(why.into()),
            None if self.writes.pending.values().filter(is_queued_there).count() >= room => {
                Err(format!("{room} writes already wait for link {}", plant.links[link].name))
            }
            None => Ok(Route::Device(id, device, raw)),
        }
    }

    /// Carries out a write that goes to no device.
    fn write_inside(&mut self, id: TagId, value: Value, write: &Write) {
        let plant = self.plant.clone();
        let tag = plant.tag(id);
        let is_memory = matches!(tag.source, Source::Memory(_));
        let shown = self.tags.samples[id.index()].current();
        let is_repeated = shown == Some(&value) && !self.is_provisional(id);
        let stored = self.state.values.get(&tag.name);
        let is_lost = stored.map_or(self.is_state_unread, |kept| kept.current().is_none());
        let is_unfed = shown.is_none() && plant.graph.feeders(id).next().is_some();
        let stands_in =
            matches!(write.origin, Origin::Client { .. }) && (is_unfed || self.is_provisional(id));
        self.tags.replaces_lost_value = (tag.retain && is_lost) || stands_in;
        self.tags.flags[id.index()].held = true;
        self.set_given(id, Given::Replaced);
        self.set_provisional(id, false);
        self.set_switch_provisional(id, false);
        self.feed(id, Ok((value, write.simulated || !is_memory)));
        if is_repeated && is_memory && write.insists {
            self.insist_on(id);
        }
        // A value that equals the default is no change, and yet it must outlast an edit of the default.
        if tag.retain && !write.is_periodic {
            self.retain(id);
        }
    }

    fn conclude(&mut self, write: &Write, asker: Asker, old: &str, answer: Result<(), WriteError>) {
        self.audit_write(write, old, &answer);
        if write.release && answer.is_err() {
            let outcome = super::audit::outcome(&answer);
            let message = format!("{} may still be on; its button's release {outcome}", write.tag);
            self.fresh_incident(self.plant.builtins.release, message);
        }
        self.tell(asker, answer);
    }

    fn tell(&mut self, asker: Asker, answer: Result<(), WriteError>) {
        match asker {
            Asker::Waiting(reply) => self.answers.push((reply, answer)),
            Asker::Output(id) => self.output_answered(id, answer),
            Asker::Gone => {}
        }
    }

    /// Takes a link's word, before its answer, that another plant has carried a write out and could not store it.
    pub(super) fn not_stored_remotely(&mut self, id: u64) {
        if let Some(Pending { asker: Asker::Waiting(waiter), .. }) =
            self.writes.pending.get_mut(&id)
        {
            waiter.not_stored();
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
            pending.queue = None;
            cancelled.extend(pending.ticket.take().then_some(*id));
        }
        cancelled.into_iter().for_each(|id| self.answered(id, Err(Failed(why.into()))));
    }

    pub(super) fn expire_writes(&mut self) {
        let now = self.now.mono;
        if self.writes.next_due().is_some_and(|due| due <= now) {
            self.cancel(EXPIRED, |pending| {
                pending.deadline().is_some_and(|deadline| deadline <= now)
            });
        }
    }

    pub(super) fn refuse_queued_writes(&mut self, device: usize, why: &str) {
        self.cancel(why, |pending| pending.queue.is_some_and(|queue| queue.1 == device));
    }

    pub(super) fn refuse_writes_to(&mut self, tag: TagId) {
        let why = "its tag was switched off before it could be sent";
        self.cancel(why, |pending| pending.queue.is_some() && pending.tag == tag);
    }

    /// Fails every write that is not yet sent.
    pub fn cancel_writes(&mut self, why: &str) {
        self.cancel(why, |_| true);
    }

    pub(super) fn abandon_writes(&mut self) {
        // An adapter may follow an answer with the value that waited behind it.
        while let Some(&id) = self.writes.pending.keys().next() {
            self.cancel_writes("the plant has stopped");
            self.answered(id, Err(Unknown("the plant stopped before the device answered".into())));
        }
    }
}
