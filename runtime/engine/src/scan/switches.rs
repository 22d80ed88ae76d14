//! Switching a tag's `state` and `provider`.

use super::{LinkCommand, Scanner, adapters::Given};
use crate::reasons;
use std::collections::BTreeSet;
use vigia_core::tag::{Property, Source};
use vigia_core::{Quality, TagId};
use vigia_link::Standing;

impl Scanner {
    /// A link's tags that it should not read.
    pub fn unscanned(&self, link: usize) -> BTreeSet<TagId> {
        let tags = self.links.tags[self.plant.links[link].devices.clone()].iter().flatten();
        tags.copied().filter(|id| !self.tags.is_fed(*id)).collect()
    }

    /// The alarms that stand for a link.
    pub fn standing(&self, link: usize) -> Standing {
        let link = &self.plant.links[link];
        let lasting = &self.alarms.faults.lasting;
        let devices = self.plant.devices[link.devices.clone()].iter().enumerate();
        Standing {
            lost: devices
                .filter(|(_, device)| lasting.contains_key(&device.lost))
                .map(|(within, _)| within)
                .collect(),
            faults: link
                .faults
                .iter()
                .filter_map(|(name, alarm)| Some((*name, lasting.get(alarm)?.clone())))
                .collect(),
        }
    }

    /// Switches a tag's `state` or `provider`.
    pub(super) fn switch(&mut self, id: TagId, property: Property, on: bool) {
        let was_fed = self.tags.is_fed(id);
        let flags = &mut self.tags.flags[id.index()];
        let flag = if property == Property::State { &mut flags.state } else { &mut flags.provider };
        if *flag == on {
            return;
        }
        *flag = on;
        if on {
            self.tags.turned_off.remove(&(id, property));
        }
        let flags = &mut self.tags.flags[id.index()];
        (flags.held, flags.unread) = (false, false);
        let (flags, is_fed, plant) = (*flags, self.tags.is_fed(id), self.plant.clone());
        let (tag, sample) = (plant.tag(id), &mut self.tags.samples[id.index()]);
        let is_memory = matches!(tag.source, Source::Memory(_));
        let quality = match () {
            () if !flags.state => {
                self.tags.paused.entry(id).or_insert(sample.quality.clone());
                Quality::Bad(reasons::not_scanned().into())
            }
            () if is_memory => self.tags.paused.remove(&id).unwrap_or(sample.quality.clone()),
            // A value that is only held no longer tells what the source is doing.
            () if !is_fed && sample.current().is_some() => Quality::Simulated,
            () if !is_fed => Quality::Bad(reasons::provider_is_off().into()),
            () if tag.device().is_some() => Quality::Bad(self.links.why_unread(tag).into()),
            () => sample.quality.clone(),
        };
        let sample = &mut self.tags.samples[id.index()];
        (sample.quality, sample.time) = (quality, self.now.wall);
        if self.is_loading {
            return;
        }
        if !is_fed {
            self.set_provisional(id, false);
            self.end_partial(id);
        }
        if let Some(device) = tag.device().filter(|_| was_fed != is_fed) {
            self.follow_switch(id, device);
        }
        // A memory tag's value outlasts its `state` being off.
        if on && (property == Property::Provider || !is_memory) {
            self.set_given(id, Given::Nothing);
        }
        if is_fed {
            self.refresh(id);
        }
        // A switch gives no value, so it must not store a default over what is retained.
        self.tags.pass_on_change(id, &mut self.effects);
    }

    /// Has a device's tag begin or cease to be read and written.
    fn follow_switch(&mut self, id: TagId, device: usize) {
        let is_fed = self.tags.is_fed(id);
        let link = self.plant.devices[device].link;
        let scan = LinkCommand::Scan(id, is_fed);
        // A link that is not open has nothing to start or stop.
        let is_open = self.gate.pass(link, &self.plant.links[link], scan).is_ok();
        self.links.switched.insert(device);
        if !is_fed {
            let why = "its tag was switched off before it could be sent";
            self.cancel(why, |pending| {
                pending.waits_for(device) && pending.tag == id && !pending.ends_pulse()
            });
            self.output_control().output_switched_off(id);
            return;
        }
        self.output_control().output_switched_on(id);
        let is_read = !self.plant.tag(id).details.is_write_only;
        if is_open && is_read && self.links.why_down(device).is_none() {
            self.await_reading(id, None);
        }
    }
}
