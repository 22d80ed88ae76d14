//! What is known of each link's devices.

use crate::reasons;
use std::{collections::BTreeSet, sync::Arc};
use vigia_core::{Reason, TagId, plant::Plant, tag::Tag};
use vigia_link::Presence;

/// A link, as one load of the plant knows it.
#[derive(Clone)]
pub(crate) struct Sender {
    pub load: u64,
    pub index: usize,
    pub name: Arc<str>,
}

pub(super) struct Links {
    plant: Arc<Plant>,
    pub presence: Vec<Presence>,
    /// Each device's tags that are read, and those that are only written.
    pub tags: Vec<Vec<TagId>>,
    pub write_only: Vec<Vec<TagId>>,
    /// The devices that have had a tag switched since the last settling.
    pub switched: BTreeSet<usize>,
}

impl Links {
    pub fn new(plant: &Arc<Plant>) -> Self {
        let mut tags = vec![Vec::new(); plant.devices.len()];
        let mut write_only = tags.clone();
        for (id, tag) in plant.each_tag() {
            if let Some(device) = tag.device() {
                let list = if tag.details.is_write_only { &mut write_only } else { &mut tags };
                list[device].push(id);
            }
        }
        Self {
            plant: plant.clone(),
            presence: vec![Presence::Unknown; tags.len()],
            tags,
            write_only,
            switched: BTreeSet::new(),
        }
    }

    pub fn is_up(&self, device: usize) -> bool {
        self.presence[device] == Presence::Up
    }

    /// Whether a device is read at all. Only then is it known to be there.
    pub fn is_polled(&self, device: usize) -> bool {
        !self.tags[device].is_empty()
    }

    /// The tags that say whether a link, its devices and its members are there.
    pub fn presence_tags(&self, link: usize) -> Vec<TagId> {
        let link = &self.plant.links[link];
        let devices =
            self.plant.devices[link.devices.clone()].iter().map(|device| device.health.up);
        let members = link.members.iter().map(|member| member.1);
        devices.chain(members).chain([link.health.up]).chain(link.bypassed).collect()
    }

    /// Why a device cannot be reached, if it is known to be down.
    pub fn why_down(&self, device: usize) -> Option<Reason> {
        let Presence::Down(why) = &self.presence[device] else { return None };
        let (device, link) =
            (&self.plant.devices[device], &self.plant.links[self.plant.devices[device].link]);
        let others_up = self.presence[link.devices.clone()].contains(&Presence::Up);
        Some(if others_up {
            reasons::device_is_down(&device.name, why.clone())
        } else {
            reasons::link_is_down(&link.name, why.clone())
        })
    }

    pub fn why_unread(&self, tag: &Tag) -> Reason {
        if tag.details.is_write_only {
            return reasons::write_only();
        }
        tag.device().and_then(|device| self.why_down(device)).unwrap_or_else(reasons::not_read_yet)
    }
}
