//! A change on its way through the graph, and then to alarms, scripts and outputs.

use super::{Scanner, adapters::Effect};
use vigia_core::{TagId, command::Origin, graph::Node, tag::Source};

impl Scanner {
    /// Carries changes through the graph, and only then to alarms and scripts, which so see no half-way state.
    pub(super) fn settle(&mut self) {
        self.derive();
        self.output_control().make_due_starts();
        // One change may switch one tag of a device off and another on.
        while let Some(device) = self.links.switched.pop_first() {
            self.devices().retire_if_unasked(device);
        }
        for index in 0..self.tags.dirty.len() {
            let tag = self.tags.dirty[index];
            self.tags.flags[tag.index()].dirty = false;
            self.alarms.board.changed(tag, self.tags.inputs(), self.now);
            self.scheduler().run_change_scripts(tag);
            if self.tags.flags[tag.index()].output {
                self.output_control().compare_output(tag);
            }
        }
        self.tags.dirty.clear();
        for &tag in &self.tags.readings {
            self.alarms.board.reading(tag, self.tags.inputs(), self.now);
        }
        self.tags.readings.clear();
        self.take_alarm_events();
    }

    /// Runs each node that a change has reached, once and in order.
    pub(super) fn derive(&mut self) {
        while let Some(node) = self.tags.agenda.next(&self.plant.graph) {
            match node {
                Node::Compute(tag) => self.compute(tag),
                Node::Adapt(index) => self.adapt(index),
            }
        }
    }

    pub(super) fn compute(&mut self, id: TagId) {
        match self.plant.tag(id).source {
            Source::Total(_) => self.accountant().update(id),
            Source::Schedule(_) => self.timekeeper().update_schedule(id),
            Source::Computed(_) => self.calculator().evaluate(id),
            // A total gives its parts their values.
            _ => {}
        }
    }

    fn adapt(&mut self, index: usize) {
        let effect = self.adapters().adapt(index);
        let adapter = &self.plant.tag_adapters[index];
        let (target, property) = adapter.to;
        match effect {
            Effect::Nothing => {}
            Effect::Switch { turn, is_first } => {
                if let Some(on) = turn {
                    self.switch(target, property, on);
                }
                if is_first {
                    self.output_control().review_starts_behind(index);
                }
            }
            Effect::Device(value) => self.output_control().follow_adapter(index, value),
            Effect::SimulatedOn => {
                let origin = Origin::Adapter(self.plant.tag(adapter.from.0).name.clone());
                self.pulses.simulate(target, &origin, &mut self.effects);
            }
        }
    }
}
