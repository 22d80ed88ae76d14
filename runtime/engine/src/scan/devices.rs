//! The tags and alarms that say whether devices, and a ring's members, are there.

use super::{alarms::Alarms, effects::Effects, links::Links, tags::Table};
use crate::reasons;
use vigia_core::plant::Plant;
use vigia_link::Presence;

pub(super) struct Devices<'a> {
    pub links: &'a mut Links,
    pub tags: &'a mut Table,
    pub alarms: &'a mut Alarms,
    pub effects: &'a mut Effects,
    pub plant: &'a Plant,
}

impl Devices<'_> {
    /// While nothing is asked of a device, no news will end its being lost. So a person may, and only then.
    pub fn retire_if_unasked(&mut self, device: usize) {
        let alarm = self.plant.devices[device].lost;
        if !self.alarms.faults.lasting.contains_key(&alarm) {
            return;
        }
        if self.links.tags[device].iter().any(|tag| self.tags.is_fed(*tag)) {
            self.alarms.faults.incidents.remove(&alarm);
        } else if self.links.presence[device] == Presence::Unknown
            && !self.plant.links[self.plant.devices[device].link].brings_alarms
        {
            self.alarms.retire_fault(alarm, self.effects.now);
        }
    }

    /// Shows a device's presence in its health tags, and gives what it was before.
    pub fn show(&mut self, index: usize, presence: &Presence) -> Presence {
        let plant = self.plant;
        let (device, link) = (&plant.devices[index], &plant.links[plant.devices[index].link]);
        let before = std::mem::replace(&mut self.links.presence[index], presence.clone());
        for (health, devices) in
            [(device.health, index..index + 1), (link.health, link.devices.clone())]
        {
            let states = &self.links.presence[devices];
            let (is_known, is_up) = (
                states.iter().any(|state| *state != Presence::Unknown),
                states.contains(&Presence::Up),
            );
            if is_up || !states.contains(&Presence::Unknown) {
                self.tags.set_provisional(health.up, false);
            }
            self.tags.feed(
                health.up,
                if is_known {
                    Ok((is_up.into(), false))
                } else if self.links.tags[index].iter().any(|tag| self.tags.is_fed(*tag)) {
                    Err(reasons::not_known())
                } else {
                    Err(reasons::nothing_is_scanned())
                },
                self.effects,
            );
            if !is_up {
                self.tags.set_bad(health.rtt, reasons::no_answer(), self.effects);
            }
        }
        before
    }

    /// Raises or clears a device's alarm.
    pub fn judge(&mut self, index: usize, before: &Presence, presence: &Presence) {
        let device = &self.plant.devices[index];
        match presence {
            Presence::Unknown => self.retire_if_unasked(index),
            Presence::Down(why) => {
                // An alarm that stands from before a start or an edit keeps its first message.
                if *before == Presence::Unknown
                    && self.alarms.faults.lasting.contains_key(&device.lost)
                {
                    self.effects.warn(format!("{} is still lost: {why}", device.name));
                }
                self.alarms.fault(
                    device.lost,
                    Some(format!("{} is lost: {why}", device.name)),
                    self.effects.now,
                );
            }
            Presence::Up => {
                self.alarms.fault(device.lost, None, self.effects.now);
                if *before != Presence::Up {
                    self.effects.inform(format!("{} is up", device.name));
                }
            }
        }
    }

    /// An alarm stands while its member is unknown.
    pub fn member(&mut self, link: usize, index: usize, presence: Presence) {
        let plant = self.plant;
        let (link, (name, up, lost)) = (&plant.links[link], &plant.links[link].members[index]);
        match presence {
            Presence::Unknown => self.tags.set_bad(*up, reasons::not_known(), self.effects),
            Presence::Up => {
                self.tags.set_provisional(*up, false);
                self.tags.feed(*up, Ok((true.into(), false)), self.effects);
                self.alarms.fault(*lost, None, self.effects.now)
            }
            Presence::Down(why) => {
                self.tags.set_provisional(*up, false);
                self.tags.feed(*up, Ok((false.into(), false)), self.effects);
                self.alarms.fault(
                    *lost,
                    Some(format!("{name} of {} is lost: {why}", link.name)),
                    self.effects.now,
                )
            }
        }
        let known: Vec<f64> = link
            .members
            .iter()
            .filter_map(|member| self.tags.samples[member.1.index()].number())
            .collect();
        let count = known.iter().filter(|up| **up == 0.0).count() as u16;
        link.bypassed.into_iter().for_each(|tag| {
            if known.len() == link.members.len() {
                self.tags.set_provisional(tag, false);
            }
            self.tags.feed(
                tag,
                if known.is_empty() {
                    Err(reasons::not_known())
                } else {
                    Ok((count.into(), false))
                },
                self.effects,
            )
        });
    }
}
