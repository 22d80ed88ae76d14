//! Sends the writes that begin and end pulses when their time has come, and carries open pulses across loads.

use super::load::Lineage;
use super::writes::Asker;
use super::{Mode, Scanner, Write};
use crate::Loaded;
use std::{sync::Arc, time::Duration};
use vigia_core::{TagId, ValueType};
use vigia_core::{command::Origin, tag::Property};
use vigia_link::{LinkCommand, Presence};

/// How long a release waits for a link that is being opened. News of its device has it sent sooner.
const DEVICE_PATIENCE: Duration = Duration::from_secs(10);

impl Scanner {
    pub(super) fn run_pulses(&mut self) {
        while let Some((number, until)) = self.pulses.delayed.front().map(|first| first.stored)
            && (self.effects.announcer.has_tried(number) || until <= self.now.mono)
            && let Some(delayed) = self.pulses.delayed.pop_front()
        {
            // The gate has let it by already, and a run keeps its mode.
            let link = &self.plant.links[delayed.link];
            let _ = self.gate.pass(delayed.link, link, LinkCommand::Write(delayed.command));
        }
        for name in self.pulses.due(self.now.mono) {
            self.release(&name);
        }
    }

    fn release(&mut self, name: &Arc<str>) {
        let Some(open) = self.pulses.open.get_mut(name) else { return };
        let Some((id, device)) = open.target else { return };
        open.due = None;
        let write = Write {
            ends_pulse: true,
            is_routine: open.has_failed || !matches!(open.origin, Origin::Client { .. }),
            ..Write::new(
                &self.plant.tag(id).name,
                Property::Value,
                false.into(),
                open.origin.clone(),
            )
        };
        if self.gate.is_simulating() {
            self.pulses.close(name, &mut self.effects);
            return self.write_for(crate::Reply::new(drop).into(), write);
        }
        let is_being_reached = self.links.presence[device] == Presence::Unknown
            && self.links.tags[device].iter().any(|tag| self.tags.flags[tag.index()].unread);
        if is_being_reached && !open.is_ending && !std::mem::replace(&mut open.has_waited, true) {
            open.due = Some(self.now.mono + DEVICE_PATIENCE);
        } else if let Err(ended) = self.writer().send(write, Asker::Gone) {
            self.output_control().take_answer(ended);
        }
    }

    /// In a simulation a pulse goes to no device, and ends all the same.
    pub(super) fn simulate_pulse(&mut self, id: TagId, origin: &Origin) {
        if self.gate.is_simulating()
            && let Some(name) = self.pulses.begin(id, origin, &mut self.effects)
        {
            self.pulses.answered(&name, true, &Ok(()), &mut self.effects);
        }
    }

    /// Finds the tag of each open pulse in a new load: the one that is at the place where the pulse went.
    pub(super) fn take_up_pulses(&mut self, lineage: &Lineage) {
        self.pulses.loaded = Some(self.loaded.clone());
        self.pulses.delayed.clear();
        if self.gate.mode() == Mode::Watch {
            return;
        }
        for (name, place) in self.effects.state().pulses.clone() {
            self.pulses.resume(name, place, self.now.mono);
        }
        let plant = self.plant.clone();
        for name in self.pulses.open.keys().cloned().collect::<Vec<_>>() {
            let open = &self.pulses.open[&name];
            let is_there = |id: &TagId| {
                let tag = plant.tag(*id);
                tag.writable
                    && tag.kind == ValueType::Bool
                    && self.pulses.place_of(*id).as_ref() == Some(&open.place)
            };
            let same = open.target.and_then(|(was, _)| lineage.same_place_of(was));
            let named = plant.names.get(&name).copied().filter(is_there);
            let found =
                same.or(named).or_else(|| plant.each_tag().map(|(id, _)| id).find(is_there));
            let target = found.and_then(|id| Some((id, plant.tag(id).device()?)));
            if let Some(open) = self.pulses.open.get_mut(&name) {
                open.target = target;
                open.is_ending = false;
                open.has_failed_to_end = false;
                // A tag that has lost its `pulse` has lost its alarm too, so the next failure must raise another.
                open.has_failed &= found.is_some_and(|id| plant.pulses.contains_key(&id));
            }
            if target.is_none() {
                self.give_up_pulse(&name);
            }
        }
        // Its alarm may be all that is left of a pulse, and then a person ends that.
        for (id, pulse) in &plant.pulses {
            if self.pulses.open_on(*id).is_none() {
                self.alarms.retire_fault(pulse.stuck, self.now);
            }
        }
    }

    fn give_up_pulse(&mut self, name: &Arc<str>) {
        let Some(open) = self.pulses.close(name, &mut self.effects) else { return };
        let message = format!(
            "{} of {} may still be on: the pulse of {name} was not released, and no tag is there any more. Switch it off at the device",
            open.place.address, open.place.device
        );
        self.alarms.add_to_incident(self.plant.builtins.release, message, self.now);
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
