//! Writes to devices. Each gets exactly one answer, and none is sent after its deadline.

use super::effects::{Effects, Waiter, outcome};
use super::pulses::{Delayed, Pulses, Turn};
use super::scripts::{Chain, Scripts};
use super::{alarms::Alarms, gate::Gate, links::Links, tags::Table};
use std::{collections::BTreeMap, sync::Arc, time::Duration};
use vigia_core::command::Origin;
use vigia_core::command::WriteError::{self, Failed};
use vigia_core::{TagId, Value, tag::Property};
use vigia_link::{LinkCommand, Ticket, WriteCommand};

pub(super) const EXPIRED: &str = "it expired before it could be sent";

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
    /// It is the release of a pulse, which no switch of its tag holds back.
    pub(crate) ends_pulse: bool,
    /// It is a write of true to a tag that has a `pulse`.
    pub(crate) begins_pulse: bool,
    /// The open pulse that it begins or ends, once it is on its way.
    pub(crate) pulse: Option<Arc<str>>,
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
            ends_pulse: false,
            begins_pulse: false,
            pulse: None,
            insists: false,
            deadline: None,
        }
    }
}

pub(super) enum Asker {
    Waiting(Waiter),
    /// The adapters of this output.
    Output(TagId),
    /// Nobody: it is the release of a pulse, or of an adapter whose output a reload has removed.
    Gone,
}

/// A write that has been handed to a link.
pub(super) struct Pending {
    pub write: Write,
    pub asker: Asker,
    /// The value before, for the audit log.
    pub old: String,
    /// Its tag, as the load that it was made in counts them.
    pub tag: TagId,
    /// Its link and its device, for as long as it may be waiting there.
    queue: Option<(usize, usize)>,
    ticket: Ticket,
}

impl Pending {
    pub fn is_an_adapters(&self) -> bool {
        !matches!(self.asker, Asker::Waiting(_)) && !self.ends_pulse()
    }

    pub fn ends_pulse(&self) -> bool {
        self.write.ends_pulse
    }

    /// Whether it may still be waiting for this device.
    pub fn waits_for(&self, device: usize) -> bool {
        self.queue.is_some_and(|queue| queue.1 == device)
    }

    /// When it expires, while it may still be waiting.
    pub fn deadline(&self) -> Option<Duration> {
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

    fn queued_for(&self, link: usize) -> usize {
        self.pending
            .values()
            .filter(|pending| pending.queue.is_some_and(|queue| queue.0 == link))
            .count()
    }

    /// The oldest write that has no answer.
    pub fn first_open(&self) -> Option<u64> {
        self.pending.keys().next().copied()
    }

    /// Before a reload, takes back from the links every write that they have not begun to send.
    pub fn recall(&mut self) -> Vec<Pending> {
        let unsent = |_: &u64, pending: &mut Pending| {
            pending.queue.take().is_some() && pending.ticket.take()
        };
        self.pending.extract_if(.., unsent).map(|(_, pending)| pending).collect()
    }

    /// Keeps the links from sending the chosen writes, and gives those that they had not begun. Each needs an answer.
    pub fn cancel(&mut self, chosen: impl Fn(&Pending) -> bool) -> Vec<u64> {
        let mut cancelled = Vec::new();
        for (id, pending) in self.pending.iter_mut().filter(|(_, pending)| chosen(pending)) {
            pending.queue = None;
            cancelled.extend(pending.ticket.take().then_some(*id));
        }
        cancelled
    }

    /// Takes a link's word, before its answer, that another plant has carried a write out and could not store it.
    pub fn not_stored_remotely(&mut self, id: u64) {
        if let Some(Pending { asker: Asker::Waiting(waiter), .. }) = self.pending.get_mut(&id) {
            waiter.not_stored();
        }
    }

    pub fn next_due(&self) -> Option<Duration> {
        self.pending.values().filter_map(Pending::deadline).min()
    }
}

/// A write has ended. If it was an adapter's, this has its output and its answer.
#[must_use = "an output waits for its answer"]
pub(super) struct Ended(pub Option<(TagId, Result<(), WriteError>)>);

/// The writes, with what sending and ending one takes.
pub(super) struct Writer<'a> {
    pub writes: &'a mut Writes,
    pub gate: &'a mut Gate,
    pub pulses: &'a mut Pulses,
    pub scripts: &'a mut Scripts,
    pub alarms: &'a mut Alarms,
    pub effects: &'a mut Effects,
    pub tags: &'a Table,
    pub links: &'a Links,
}

impl Writer<'_> {
    /// Hands a write to its tag's link and gives the tag, or else ends the write as failed.
    pub fn send(&mut self, mut write: Write, asker: Asker) -> Result<TagId, Ended> {
        let old = self.tags.shown(&write);
        let ticket = Ticket::default();
        match self.pass_gate(&mut write, &ticket) {
            Ok((tag, queue)) => {
                let pending = Pending { write, asker, old, tag, queue: Some(queue), ticket };
                self.writes.pending.insert(self.writes.next_id, pending);
                self.writes.next_id += 1;
                Ok(tag)
            }
            Err(why) => Err(self.conclude(&write, asker, &old, Err(Failed(why)))),
        }
    }

    /// Gives the write's tag, with its link and its device.
    fn pass_gate(
        &mut self,
        write: &mut Write,
        ticket: &Ticket,
    ) -> Result<(TagId, (usize, usize)), String> {
        let tags = self.tags;
        let plant = tags.plant();
        let (tag, raw) = if write.ends_pulse {
            let tag = plant.find(&write.tag)?;
            self.count_for_pulse(write, self.pulses.open_on(tag));
            (tag, write.value.clone())
        } else {
            self.tags.check_write(&write.tag, write.property, &write.value)?
        };
        let device = plant.tag(tag).device().ok_or("the tag is on no device")?;
        let link = plant.devices[device].link;
        if let Some(why) = self.links.why_down(device) {
            return Err(why.into());
        }
        // To begin one again and again would keep it on until the reload could wait no longer.
        if raw == Value::Bool(true) && self.pulses.are_ending() && plant.pulses.contains_key(&tag) {
            return Err("the plant is about to reload or stop; try again in a moment".into());
        }
        let is_protective =
            write.release || write.ends_pulse || matches!(write.origin, Origin::Script(_));
        let room = if is_protective { 2 * MAX_QUEUED } else { MAX_QUEUED };
        if self.writes.queued_for(link) >= room {
            return Err(format!("{room} writes already wait for link {}", plant.links[link].name));
        }
        let now = self.effects.now.mono;
        let deadline = *write.deadline.get_or_insert(now + plant.write_deadline);
        if deadline <= now {
            return Err(EXPIRED.into());
        }
        let value = plant.tag(tag).scale(raw.clone());
        let cause = write.origin.clone();
        let command = WriteCommand {
            id: self.writes.next_id,
            tag,
            raw,
            cause,
            deadline,
            ticket: ticket.clone(),
        };
        self.gate.admits_writes(&plant.links[link])?;
        let stored = self.follow_pulse(write, tag, &command.raw);
        match stored {
            Some(stored) => self.pulses.delayed.push_back(Delayed { stored, link, command }),
            None => self.gate.pass(link, &plant.links[link], LinkCommand::Write(command))?,
        }
        self.scripts.expect_cause(tag, value, &write.chain);
        Ok((tag, (link, device)))
    }

    fn count_for_pulse(&mut self, write: &mut Write, name: Option<Arc<str>>) {
        if let Some(name) = name.filter(|_| write.pulse.is_none()) {
            self.pulses.sent(&name);
            write.pulse = Some(name);
        }
    }

    /// Notes a write that begins or ends a pulse. If it must wait for the disk, this says for what.
    fn follow_pulse(
        &mut self,
        write: &mut Write,
        tag: TagId,
        raw: &Value,
    ) -> Option<(u64, Duration)> {
        let open = self.pulses.open_on(tag);
        // A write that a reload hands on keeps the length that its pulse had when it was asked for.
        let is_handed_on = write.begins_pulse;
        let begun = (*raw == Value::Bool(true))
            .then(|| self.pulses.begin(tag, &write.origin, is_handed_on, self.effects))
            .flatten();
        write.begins_pulse |= begun.is_some();
        if begun.is_some() && open.is_none() {
            self.count_for_pulse(write, begun);
            return Some(self.effects.store_now());
        }
        self.count_for_pulse(write, open);
        // Writes to one tag keep their order.
        self.pulses
            .delayed
            .iter()
            .rfind(|delayed| delayed.command.tag == tag)
            .map(|delayed| delayed.stored)
    }

    /// Takes a write off the count of its pulse, and raises or clears that pulse's alarm.
    fn end_for_pulse(&mut self, write: &Write, answer: &Result<(), WriteError>) {
        let Some(name) = &write.pulse else { return };
        let plant = self.tags.plant();
        let target = self.pulses.open.get(name).and_then(|open| open.target);
        let stuck = target.and_then(|(id, _)| plant.pulses.get(&id)).map(|pulse| pulse.stuck);
        // Once an edit has taken `pulse` away, a write of true is meant to stay, and so ends the pulse as false does.
        let (on, now) = (write.begins_pulse, self.effects.now);
        let message = || {
            format!(
                "{} may still be on; the release of its pulse {}. It is tried again while its tag stays",
                write.tag,
                outcome(answer)
            )
        };
        match (self.pulses.answered(name, on, answer, self.effects), stuck) {
            (Turn::Stuck, Some(alarm)) => self.alarms.fault(alarm, Some(message()), now),
            (Turn::Stuck, None) => {
                self.alarms.add_to_incident(plant.builtins.release, message(), now)
            }
            (Turn::Closed, Some(alarm)) if !on && answer.is_ok() => {
                self.alarms.fault(alarm, None, now)
            }
            _ => {}
        }
    }

    /// Audits a write, and answers it. `old` is what its target held before.
    pub fn conclude(
        &mut self,
        write: &Write,
        asker: Asker,
        old: &str,
        answer: Result<(), WriteError>,
    ) -> Ended {
        self.effects.audit_write(write, &self.tags.worded(write, &write.value), old, &answer);
        self.end_for_pulse(write, &answer);
        if write.release && answer.is_err() {
            let message =
                format!("{} may still be on; its button's release {}", write.tag, outcome(&answer));
            self.alarms.add_to_incident(
                self.tags.plant().builtins.release,
                message,
                self.effects.now,
            );
        }
        self.tell(asker, answer)
    }

    /// Answers a write, and leaves no line in the audit log.
    pub fn tell(&mut self, asker: Asker, answer: Result<(), WriteError>) -> Ended {
        match asker {
            Asker::Waiting(reply) => self.effects.answer(reply, answer),
            Asker::Output(id) => return Ended(Some((id, answer))),
            Asker::Gone => {}
        }
        Ended(None)
    }

    /// Takes a link's answer to a write.
    pub fn answered(&mut self, id: u64, answer: Result<(), WriteError>) -> Ended {
        match self.writes.pending.remove(&id) {
            Some(Pending { write, asker, old, .. }) => self.conclude(&write, asker, &old, answer),
            None => Ended(None),
        }
    }
}
