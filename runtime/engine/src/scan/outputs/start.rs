//! `write-on-start`. The write is owed from the start on, and is made once: when its adapter has a value, its device
//! answers, and each adapter that switches its output, or what it follows from, has had a value.

use super::{OutputControl, Outputs};
use crate::scan::adapters::Given;
use std::collections::{BTreeMap, BTreeSet};
use vigia_core::{TagId, Value};

#[derive(Default)]
pub(super) struct Starts {
    /// The adapters that have yet to make theirs, each with the switching adapters that it waits for.
    owed: BTreeMap<usize, BTreeSet<usize>>,
    /// The outputs for which one may have fallen due.
    to_review: BTreeSet<TagId>,
}

impl Outputs {
    pub fn owe_start(&mut self, adapter: usize, switchers: BTreeSet<usize>) {
        self.starts.owed.insert(adapter, switchers);
    }

    /// The switching adapters that an adapter's write on start waits for, if it owes one.
    pub fn owed_start(&self, adapter: usize) -> Option<&BTreeSet<usize>> {
        self.starts.owed.get(&adapter)
    }

    pub fn owes_starts(&self) -> bool {
        !self.starts.owed.is_empty()
    }

    /// Something that a write on start may wait for has happened.
    pub fn review_start(&mut self, id: TagId) {
        if self.owes_starts() {
            self.starts.to_review.insert(id);
        }
    }
}

impl OutputControl<'_> {
    /// A switching adapter has had its first value.
    pub fn review_starts_behind(&mut self, switcher: usize) {
        let Starts { owed, to_review } = &mut self.outputs.starts;
        let waiting = owed.iter().filter(|(_, switchers)| switchers.contains(&switcher));
        to_review.extend(waiting.map(|(adapter, _)| self.plant.tag_adapters[*adapter].to.0));
    }

    /// Whether an adapter owes a write on start that waits for no switch.
    fn is_start_cleared(&self, adapter: usize) -> bool {
        let is_decided = |switcher: &usize| self.followers[*switcher].given != Given::Nothing;
        self.outputs.owed_start(adapter).is_some_and(|switchers| switchers.iter().all(is_decided))
    }

    /// For an output that is switched off the write is made in vain, so that no later switch sets it off.
    fn awaits_device(&self, id: TagId) -> bool {
        let is_absent = |device| self.links.is_polled(device) && !self.links.is_up(device);
        self.tags.is_fed(id) && self.plant.tag(id).device().is_none_or(is_absent)
    }

    /// It runs once the graph has settled, so that no write is of a half-way value.
    pub fn make_due_starts(&mut self) {
        while let Some(id) = self.outputs.starts.to_review.pop_first() {
            if self.awaits_device(id) {
                continue;
            }
            let plant = self.plant;
            for adapter in plant.graph.feeders(id) {
                if let Some(value) = self.followers[adapter].current()
                    && self.is_start_cleared(adapter)
                {
                    self.outputs.starts.owed.remove(&adapter);
                    self.command_output(adapter, value.clone());
                }
            }
        }
    }

    /// An adapter's value has changed. That takes the place of its write on start, unless both must wait for the device.
    pub fn change_output(&mut self, adapter: usize, value: Value) {
        let id = self.plant.tag_adapters[adapter].to.0;
        if self.is_start_cleared(adapter) && self.awaits_device(id) {
            if let Some(output) = self.led_output(adapter) {
                output.agreement.expect(value);
            }
            return;
        }
        self.outputs.starts.owed.remove(&adapter);
        self.command_output(adapter, value);
    }

    /// Someone has written an output, which a write on start must not undo.
    pub fn call_off_start(&mut self, id: TagId) {
        for adapter in self.plant.graph.feeders(id) {
            self.outputs.starts.owed.remove(&adapter);
        }
    }
}
