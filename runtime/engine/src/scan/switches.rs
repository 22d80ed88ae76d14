//! Switching a tag's `state` and `provider`.

use super::{
    LinkCommand, Scanner,
    adapters::{Given, set_given},
};
use vigia_core::TagId;
use vigia_core::tag::{Property, Source};

impl Scanner {
    /// Switches a tag's `state` or `provider`.
    pub(super) fn switch(&mut self, id: TagId, property: Property, on: bool) {
        let was_fed = self.tags.is_fed(id);
        if !self.tags.switch(id, property, on, &self.links, self.now.wall) {
            return;
        }
        let (is_fed, plant) = (self.tags.is_fed(id), self.plant.clone());
        let tag = plant.tag(id);
        let is_memory = matches!(tag.source, Source::Memory(_));
        if !is_fed {
            self.tags.set_provisional(id, false);
            self.tags.end_partial(id);
        }
        if let Some(device) = tag.device().filter(|_| was_fed != is_fed) {
            self.follow_switch(id, device);
        }
        // A memory tag's value outlasts its `state` being off.
        if on && (property == Property::Provider || !is_memory) {
            set_given(&mut self.followers, &self.plant, id, Given::Nothing);
        }
        if is_fed {
            self.calculator().generate_tag(id);
            self.compute(id);
            self.tags.adapt_again(id);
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
            self.output_control().cancel(why, |pending| {
                pending.waits_for(device) && pending.tag == id && !pending.ends_pulse()
            });
            self.output_control().output_switched_off(id);
            return;
        }
        self.output_control().output_switched_on(id);
        let is_read = !self.plant.tag(id).details.is_write_only;
        if is_open && is_read && self.links.why_down(device).is_none() {
            self.tags.await_again(id, self.now.mono);
        }
    }
}
