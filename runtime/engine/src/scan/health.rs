//! The tags that count a link's and a device's failures and missed scans, and give its round-trip time.

use super::{effects::Effects, tags::Table};
use crate::reasons;
use vigia_core::plant::{Health, Plant};
use vigia_core::{TagId, Value};

pub(super) struct HealthTags<'a> {
    pub tags: &'a mut Table,
    pub effects: &'a mut Effects,
    pub plant: &'a Plant,
}

impl HealthTags<'_> {
    /// Gives them their first values.
    pub fn begin(&mut self, simulated: bool) {
        let (plant, time) = (self.plant, self.effects.now.wall);
        plant
            .links
            .iter()
            .for_each(|link| self.tags.set_bad(link.load, reasons::not_measured(), self.effects));
        for link in plant.links.iter().filter(|_| simulated) {
            link.members.iter().for_each(|member| {
                self.tags.set_value(member.1, true.into(), true, time, self.effects)
            });
            link.bypassed
                .into_iter()
                .for_each(|tag| self.tags.set_value(tag, 0.into(), true, time, self.effects));
        }
        for health in plant
            .links
            .iter()
            .map(|link| link.health)
            .chain(plant.devices.iter().map(|device| device.health))
        {
            self.tags.set_value(health.errors, 0.into(), simulated, time, self.effects);
            self.tags.set_value(health.missed, 0.into(), simulated, time, self.effects);
            self.tags.set_value(health.last_error, "".into(), simulated, time, self.effects);
            if simulated {
                self.tags.set_value(health.up, true.into(), true, time, self.effects);
                self.tags.set_bad(health.rtt, reasons::link_is_not_opened(), self.effects);
            }
        }
    }

    /// A device's health tags, and its link's if they are others.
    fn healths(&self, device: usize) -> impl Iterator<Item = Health> + use<> {
        let device = &self.plant.devices[device];
        let link = self.plant.links[device.link].health;
        std::iter::once(device.health).chain((link.up != device.health.up).then_some(link))
    }

    pub fn set(&mut self, device: usize, value: Value, which: fn(Health) -> TagId) {
        self.healths(device).for_each(|health| {
            self.tags.set_value(
                which(health),
                value.clone(),
                false,
                self.effects.now.wall,
                self.effects,
            )
        });
    }

    pub fn count(&mut self, device: usize, more: u64, which: fn(Health) -> TagId) {
        for tag in self.healths(device).map(which) {
            let total = self.tags.samples[tag.index()].number().unwrap_or_default() as u64 + more;
            self.tags.set_value(tag, total.into(), false, self.effects.now.wall, self.effects);
        }
    }
}
