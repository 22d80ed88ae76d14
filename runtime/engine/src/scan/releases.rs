//! Sends the writes that begin and end pulses when their time has come, and carries open pulses across loads.

use super::load::Lineage;
use super::{
    Mode, Write, alarms::Alarms, effects::Effects, gate::Gate, links::Links, pulses::Pulses,
    tags::Table,
};
use crate::Loaded;
use std::{sync::Arc, time::Duration};
use vigia_core::{TagId, ValueType};
use vigia_core::{command::Origin, plant::Plant, tag::Property};
use vigia_link::{LinkCommand, Presence};

/// How long a release waits for a link that is being opened. News of its device has it sent sooner.
const DEVICE_PATIENCE: Duration = Duration::from_secs(10);

/// The pulses, with what timing one takes.
pub(super) struct Releaser<'a> {
    pub pulses: &'a mut Pulses,
    pub gate: &'a mut Gate,
    pub alarms: &'a mut Alarms,
    pub effects: &'a mut Effects,
    pub tags: &'a Table,
    pub links: &'a Links,
    pub plant: &'a Plant,
}

impl Releaser<'_> {
    /// Sends the writes of true whose pulses are on disk, or have waited long enough for it.
    pub fn send_stored(&mut self) {
        while let Some((number, until)) = self.pulses.delayed.front().map(|first| first.stored)
            && (self.effects.announcer.has_tried(number) || until <= self.effects.now.mono)
            && let Some(delayed) = self.pulses.delayed.pop_front()
        {
            // The gate has let it by already, and a run keeps its mode.
            let link = &self.plant.links[delayed.link];
            let _ = self.gate.pass(delayed.link, link, LinkCommand::Write(delayed.command));
        }
    }

    /// The write that releases a pulse which is due, unless that must wait for its link to open.
    pub fn release(&mut self, name: &Arc<str>) -> Option<Write> {
        let open = self.pulses.open.get_mut(name)?;
        let (id, device) = open.target?;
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
            self.pulses.close(name, self.effects);
            return Some(write);
        }
        let is_being_reached = self.links.presence[device] == Presence::Unknown
            && self.links.tags[device].iter().any(|tag| self.tags.flags[tag.index()].unread);
        if is_being_reached && !open.is_ending && !std::mem::replace(&mut open.has_waited, true) {
            open.due = Some(self.effects.now.mono + DEVICE_PATIENCE);
            return None;
        }
        Some(write)
    }

    /// Finds the tag of each open pulse in a new load: the one that is at the place where the pulse went.
    pub fn take_up(&mut self, loaded: &Loaded, lineage: &Lineage) {
        self.pulses.loaded = Some(loaded.clone());
        self.pulses.delayed.clear();
        if self.gate.mode() == Mode::Watch {
            return;
        }
        for (name, place) in self.effects.state().pulses.clone() {
            self.pulses.resume(name, place, self.effects.now.mono);
        }
        let plant = self.plant;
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
                self.give_up(&name);
            }
        }
        // Its alarm may be all that is left of a pulse, and then a person ends that.
        for (id, pulse) in &plant.pulses {
            if self.pulses.open_on(*id).is_none() {
                self.alarms.retire_fault(pulse.stuck, self.effects.now);
            }
        }
    }

    fn give_up(&mut self, name: &Arc<str>) {
        let Some(open) = self.pulses.close(name, self.effects) else { return };
        let message = format!(
            "{} of {} may still be on: the pulse of {name} was not released, and no tag that is written there is left. Switch it off at the device",
            open.place.address, open.place.device
        );
        self.alarms.add_to_incident(self.plant.builtins.release, message, self.effects.now);
    }
}
