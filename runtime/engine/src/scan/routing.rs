//! Where a write goes: into the plant or to a device. And where its answer goes.

use super::adapters::{Given, set_given};
use super::effects::Waiter;
use super::load::Lineage;
use super::writes::{Asker, Ended, Pending};
use super::{Chain, Scanner, Write};
use crate::{Loaded, Reply};
use vigia_core::command::Origin;
use vigia_core::command::WriteError::{self, Failed};
use vigia_core::tag::{Property, Source};
use vigia_core::{TagId, Value};

impl Scanner {
    /// Takes a script's write.
    pub fn write(&mut self, write: Write, reply: Reply) {
        let model = self.plant.model.map(|index| &self.plant.jobs[index].name);
        if !matches!(&write.origin, Origin::Script(name) if Some(name) == model) {
            return self.write_for(reply.into(), write);
        }
        // What the model writes is what its device now reports.
        let read = crate::model::fit(&self.plant, &write.tag, write.property, write.value);
        if let Some((id, value)) = read.clone().ok().filter(|(id, _)| self.tags.is_fed(*id)) {
            self.tags.flags[id.index()].held = true;
            let valid = self.plant.tag(id).details.valid.check(&value);
            self.tags.feed(id, valid.map(|()| (value, true)), &mut self.effects);
        }
        self.effects.answer(reply.into(), read.map(drop).map_err(Failed));
    }

    pub(super) fn write_for(&mut self, waiter: Waiter, write: Write) {
        self.caused_by(write.chain.clone(), |scanner| scanner.route(write, Asker::Waiting(waiter)));
    }

    /// Makes a change and settles it apart from all others, so that what follows is put down to its cause.
    pub(super) fn caused_by(&mut self, chain: Chain, change: impl FnOnce(&mut Self)) {
        self.settle();
        self.scripts.cause = chain;
        change(self);
        self.settle();
        self.scripts.cause = Chain::default();
        self.tags.replaces_lost_value = false;
    }

    pub(super) fn route(&mut self, write: Write, asker: Asker) {
        let is_for_device = |id: TagId| {
            write.property == Property::Value
                && self.plant.tag(id).device().is_some()
                && self.tags.flags[id.index()].provider
                && !self.gate.is_simulating()
        };
        let ended = match self.tags.check_write(&write.tag, write.property, &write.value) {
            // A pulse ends by itself, however short the press of its button was.
            Ok((id, _))
                if write.release && is_for_device(id) && self.plant.pulses.contains_key(&id) =>
            {
                self.writer().tell(asker, Ok(()))
            }
            Ok((id, raw)) if !is_for_device(id) => self.carry_out(id, raw, &write, asker),
            _ => {
                let is_a_clients = matches!(write.origin, Origin::Client { .. });
                match self.writer().send(write, asker) {
                    Ok(id) if is_a_clients => return self.output_control().call_off_start(id),
                    Ok(_) => return,
                    Err(ended) => ended,
                }
            }
        };
        self.output_control().take_answer(ended);
    }

    /// Carries out a write that goes to no device.
    fn carry_out(&mut self, id: TagId, raw: Value, write: &Write, asker: Asker) -> Ended {
        let old = self.tags.shown(write);
        let is_total =
            matches!(self.plant.tag(id).source, Source::Total(_)) && self.tags.is_fed(id);
        if is_total && write.property == Property::Value {
            let answer = match write.origin {
                Origin::Client { .. } => self
                    .accountant()
                    .preset(id, raw.as_f64().unwrap_or_default())
                    .map_err(|why| Failed(why.into())),
                _ => Err(Failed("only an engineer can preset a total".into())),
            };
            return self.writer().conclude(write, asker, &old, answer);
        } else if write.property == Property::Value {
            if raw == Value::Bool(true) && self.gate.is_simulating() {
                self.pulses.simulate(id, &write.origin, &mut self.effects);
            }
            self.write_inside(id, self.plant.tag(id).scale(raw), write);
        } else {
            let on = raw == Value::Bool(true);
            self.tags.turned_off.extend((!on).then_some((id, write.property)));
            self.switch(id, write.property, on);
        }
        if write.is_periodic {
            self.writer().tell(asker, Ok(()))
        } else {
            self.writer().conclude(write, asker, &old, Ok(()))
        }
    }

    fn write_inside(&mut self, id: TagId, value: Value, write: &Write) {
        let plant = self.plant.clone();
        let tag = plant.tag(id);
        let is_memory = matches!(tag.source, Source::Memory(_));
        let shown = self.tags.samples[id.index()].current();
        let is_repeated = shown == Some(&value) && !self.tags.is_provisional(id);
        let stored = self.effects.state().values.get(&tag.name);
        let is_lost = stored.map_or(self.effects.is_state_unread, |kept| kept.current().is_none());
        let is_unfed = shown.is_none() && plant.graph.feeders(id).next().is_some();
        let stands_in = matches!(write.origin, Origin::Client { .. })
            && (is_unfed || self.tags.is_provisional(id));
        self.tags.replaces_lost_value |= (tag.retain && is_lost) || stands_in;
        self.tags.flags[id.index()].held = true;
        set_given(&mut self.followers, &self.plant, id, Given::Replaced);
        self.tags.set_provisional(id, false);
        self.tags.set_switch_provisional(id, false);
        self.tags.feed(id, Ok((value, write.simulated || !is_memory)), &mut self.effects);
        if is_repeated && is_memory && write.insists {
            self.output_control().insist_on(id);
        }
        // A value that equals the default is no change, and yet it must outlast an edit of the default.
        if tag.retain && !write.is_periodic {
            self.tags.retain(id, &mut self.effects);
        }
    }

    /// After a reload, sends a write that was recalled to its tag as that is now named, if it `stands`, or else fails it.
    pub(super) fn resume_write(&mut self, pending: Pending, target: Option<TagId>, stands: bool) {
        let Pending { mut write, mut asker, old, .. } = pending;
        if let Asker::Output(_) = asker {
            asker = target.map_or(Asker::Gone, Asker::Output);
        }
        match target.filter(|id| stands && (write.ends_pulse || self.tags.is_fed(*id))) {
            Some(id) if write.ends_pulse => {
                write.tag = self.plant.tag(id).name.to_string();
                let _ = self.writer().send(write, asker);
            }
            Some(id) => {
                write.tag = self.plant.tag(id).name.to_string();
                self.route(write, asker);
            }
            None => {
                let why = "the plant was reloaded before it could be sent, and the edit touched it";
                let ended = self.writer().conclude(&write, asker, &old, Err(Failed(why.into())));
                self.output_control().take_answer(ended);
            }
        }
    }

    /// Takes a link's answer to a write.
    pub fn answered(&mut self, id: u64, answer: Result<(), WriteError>) {
        self.output_control().answered(id, answer);
    }

    /// Fails every write that is not yet sent, but for the releases of pulses.
    pub fn cancel_writes(&mut self, why: &str) {
        self.output_control().cancel(why, |pending| !pending.ends_pulse());
    }

    pub(super) fn run_pulses(&mut self) {
        self.releaser().send_stored();
        for name in self.pulses.due(self.now.mono) {
            let Some(write) = self.releaser().release(&name) else { continue };
            if self.gate.is_simulating() {
                self.write(write, Reply::new(drop));
            } else if let Err(ended) = self.writer().send(write, Asker::Gone) {
                self.output_control().take_answer(ended);
            }
        }
    }

    /// Begins the end of all pulses, for a stop.
    pub fn end_pulses(&mut self) {
        for open in self.pulses.open.values_mut() {
            open.end(self.now.mono);
        }
    }

    /// Begins the end of the pulses whose tags a load would move or remove. That load should wait for it.
    pub fn end_pulses_moved_by(&mut self, loaded: &Loaded) {
        if self.pulses.open.is_empty() {
            return;
        }
        let lineage = Lineage::between(self, loaded);
        for open in self.pulses.open.values_mut() {
            if !open.has_failed_to_end
                && open.target.is_some_and(|(was, _)| lineage.same_place_of(was).is_none())
            {
                open.end(self.now.mono);
            }
        }
    }

    /// Whether a pulse that is being ended has been neither released nor found stuck.
    pub fn has_ending_pulses(&self) -> bool {
        self.pulses.are_ending()
    }
}
