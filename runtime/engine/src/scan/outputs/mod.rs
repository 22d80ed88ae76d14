//! The device tags that adapters write: one write at a time for each, and the latest value behind it.

mod agreement;
mod answers;
mod checks;
mod comeback;
mod reading;
mod start;

pub(super) use agreement::Doubt;

use super::writes::{Asker, Ended, Writes};
use super::{
    Mode, Write, alarms::Alarms, effects::Effects, gate::Gate, links::Links, scripts::Scripts,
    tags::Table,
};
use super::{
    adapters::{Follower, News},
    pulses::Pulses,
};
use crate::Loaded;
use agreement::Agreement;
use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;
use vigia_core::command::Origin;
use vigia_core::{Now, TagId, Value, plant::Plant, tag::Property};

/// A value that is due, and waits for the write before it.
#[derive(Clone)]
struct Waiting {
    value: Value,
    deadline: Duration,
    chain: super::Chain,
}

#[derive(Clone)]
pub(super) struct Output {
    /// The adapter that wrote it last.
    leader: usize,
    in_flight: bool,
    waiting: Option<Waiting>,
    /// Whether its last write failed, so that the log gets one line and not one a change.
    has_failed: bool,
    agreement: Agreement,
    /// When its difference from its device is judged.
    check_at: Option<Duration>,
}

pub(super) struct Outputs {
    by_tag: BTreeMap<TagId, Output>,
    /// When each output's difference from its device has lasted long enough.
    checks: BTreeSet<(Duration, TagId)>,
    starts: start::Starts,
}

impl Outputs {
    pub fn new(plant: &Plant) -> Self {
        let mut by_tag: BTreeMap<TagId, Output> = BTreeMap::new();
        for (index, adapter) in plant.tag_adapters.iter().enumerate() {
            if adapter.differs.is_some() {
                by_tag.entry(adapter.to.0).or_insert(Output {
                    leader: index,
                    in_flight: false,
                    waiting: None,
                    has_failed: false,
                    agreement: Agreement::default(),
                    check_at: None,
                });
            }
        }
        Self { by_tag, checks: BTreeSet::new(), starts: Default::default() }
    }

    pub fn next_due(&self) -> Option<Duration> {
        self.checks.first().map(|check| check.0)
    }

    /// The adapter that wrote an output last.
    pub fn leader(&self, id: TagId) -> Option<usize> {
        self.by_tag.get(&id).map(|output| output.leader)
    }

    pub fn tags(&self) -> Vec<TagId> {
        self.by_tag.keys().copied().collect()
    }
}

/// How an output of the last load goes on in this one.
pub(super) struct Succession<'a> {
    pub old: &'a Outputs,
    pub was: TagId,
    pub was_fed: bool,
    /// Whether the tag is still the same place on the same device, with the same scaling.
    pub is_same_target: bool,
    /// For each adapter, the one that it continues.
    pub adapters: &'a [Option<usize>],
}

/// The outputs, with what writing and judging one takes.
pub(super) struct OutputControl<'a> {
    pub outputs: &'a mut Outputs,
    pub writes: &'a mut Writes,
    pub gate: &'a mut Gate,
    pub pulses: &'a mut Pulses,
    pub scripts: &'a mut Scripts,
    pub alarms: &'a mut Alarms,
    pub effects: &'a mut Effects,
    pub tags: &'a mut Table,
    pub followers: &'a [Follower],
    pub links: &'a Links,
    pub loaded: &'a Loaded,
    pub plant: &'a Plant,
    pub now: Now,
}

impl OutputControl<'_> {
    /// The output that an adapter writes, if the adapter was the last to do so.
    fn led_output(&mut self, adapter: usize) -> Option<&mut Output> {
        let output = self.outputs.by_tag.get_mut(&self.plant.tag_adapters[adapter].to.0)?;
        (output.leader == adapter).then_some(output)
    }

    /// Takes up an output as the last load or the last run left it.
    pub fn take_up_output(&mut self, id: TagId, succession: Option<Succession>) {
        let plant = self.plant;
        let stored = self.effects.state().leaders.get(&plant.tag(id).name).cloned();
        let Some(output) = self.outputs.by_tag.get_mut(&id) else { return };
        let source = |adapter: &usize| &plant.tag(plant.tag_adapters[*adapter].from.0).name;
        let named =
            plant.graph.feeders(id).find(|adapter| Some(source(adapter)) == stored.as_ref());
        output.leader = named.unwrap_or(output.leader);
        let earlier =
            succession.as_ref().and_then(|from| Some((from, from.old.by_tag.get(&from.was)?)));
        let Some((from, before)) = earlier else {
            if stored.is_some() {
                self.doubt(id, Doubt::Unwritten);
            }
            return;
        };
        let same_leader =
            plant.graph.feeders(id).find(|adapter| from.adapters[*adapter] == Some(before.leader));
        let is_left_alone = from.is_same_target && same_leader.is_some();
        *output = Output {
            leader: same_leader.unwrap_or(output.leader),
            waiting: before.waiting.clone().filter(|_| is_left_alone),
            ..before.clone()
        };
        self.outputs.checks.extend(output.check_at.map(|at| (at, id)));
        if !is_left_alone {
            self.output_edited(id);
        }
        if !self.tags.is_fed(id) {
            self.output_switched_off(id);
        } else if !from.was_fed {
            self.output_switched_on(id);
        }
    }

    /// An adapter's value is due to go to its device.
    fn command_output(&mut self, adapter: usize, value: Value) {
        let id = self.plant.tag_adapters[adapter].to.0;
        let Some(output) =
            self.outputs.by_tag.get_mut(&id).filter(|_| self.gate.mode() == Mode::Live)
        else {
            return;
        };
        output.leader = adapter;
        output.agreement.want(value.clone());
        self.queue_output(id, value);
    }

    /// A person has entered the value that a tag has already, which asks for it where a device lacks it.
    pub fn insist_on(&mut self, source: TagId) {
        for adapter in self.plant.downstream_of(source) {
            if self.led_output(adapter).is_some()
                && self.has_differs_alarm(self.plant.tag_adapters[adapter].to.0)
                && let Some(value) = self.followers[adapter].current()
            {
                self.command_output(adapter, value.clone());
            }
        }
    }

    fn queue_output(&mut self, id: TagId, value: Value) {
        let Some(output) = self.outputs.by_tag.get_mut(&id) else { return };
        let deadline = self.now.mono + self.plant.write_deadline;
        output.waiting = Some(Waiting { value, deadline, chain: self.scripts.cause.clone() });
        self.doubt(id, Doubt::Unwritten);
        self.send_waiting(id);
    }

    fn send_waiting(&mut self, id: TagId) {
        let Some(output) = self.outputs.by_tag.get_mut(&id) else { return };
        let Some(waiting) = output.waiting.take_if(|_| !output.in_flight) else { return };
        if !self.tags.is_fed(id) {
            return;
        }
        output.in_flight = true;
        let source = self.plant.tag(self.plant.tag_adapters[output.leader].from.0);
        let origin = Origin::Adapter(source.name.clone());
        let write = Write {
            chain: waiting.chain,
            deadline: Some(waiting.deadline),
            is_routine: true,
            ..Write::new(&self.plant.tag(id).name, Property::Value, waiting.value, origin)
        };
        if let Err(ended) = self.writer().send(write, Asker::Output(id)) {
            self.take_answer(ended);
        }
    }

    /// Takes how a write has ended, if it was an adapter's.
    pub fn take_answer(&mut self, ended: Ended) {
        let Some((id, answer)) = ended.0 else { return };
        let Some(output) = self.outputs.by_tag.get_mut(&id) else { return };
        output.in_flight = false;
        let is_last = output.waiting.is_none();
        let had_failed = std::mem::replace(&mut output.has_failed, answer.is_err());
        if let Some(error) = answer.as_ref().err().filter(|_| !had_failed) {
            let from = &self.plant.tag(self.plant.tag_adapters[output.leader].from.0).name;
            let to = &self.plant.tag(id).name;
            self.effects.warn(format!("the adapter from {from} cannot write to {to}: {error}"));
        }
        match answer {
            Ok(()) if is_last => self.output_written(id),
            Ok(()) => {}
            Err(error) => self.doubt(id, Doubt::Failed(error.to_string())),
        }
        self.send_waiting(id);
        self.compare_output(id);
    }

    /// Takes what an adapter has for its device, or that it has nothing that may be written.
    pub fn follow_adapter(&mut self, adapter: usize, value: Option<(News, Value)>) {
        match value {
            None if self.followers[adapter].is_provisional => {}
            None => self.source_failed(adapter),
            Some((News::First, value)) => self.note_first_value(adapter, value),
            Some((News::Same, _)) => self.source_returned(adapter),
            Some((News::Change, value)) => self.change_output(adapter, value),
        }
        self.outputs.review_start(self.plant.tag_adapters[adapter].to.0);
    }

    /// An adapter's source has turned bad or simulated, so what waits is not sent.
    fn source_failed(&mut self, adapter: usize) {
        let Some(output) = self.led_output(adapter) else { return };
        if output.waiting.take().is_some() {
            output.agreement.drop_due_value();
        }
    }

    /// An adapter's source is usable again, with the value that it had.
    fn source_returned(&mut self, adapter: usize) {
        if self.led_output(adapter).is_some() {
            self.compare_output(self.plant.tag_adapters[adapter].to.0);
        }
    }

    /// An adapter has its first value after a start or an edit. That is not written.
    fn note_first_value(&mut self, adapter: usize, value: Value) {
        let id = self.plant.tag_adapters[adapter].to.0;
        let Some(output) = self.led_output(adapter) else { return };
        if output.agreement.expect(value) {
            self.output_edited(id);
        }
        self.compare_output(id);
    }

    /// Tells a device's outputs that it has gone, or that it answers.
    pub fn device_changed(&mut self, device: usize, is_up: bool) {
        for id in self.outputs_on(device) {
            if is_up {
                self.output_reached(id);
                self.outputs.review_start(id);
            } else {
                self.output_lost(id);
            }
        }
    }

    /// A device's connection was made anew, so it may have restarted.
    pub fn device_reconnected(&mut self, device: usize) {
        for id in self.outputs_on(device) {
            self.output_reconnected(id);
        }
    }

    fn outputs_on(&self, device: usize) -> Vec<TagId> {
        let tags = self.links.tags[device].iter().chain(&self.links.write_only[device]).copied();
        tags.filter(|tag| self.tags.flags[tag.index()].output).collect()
    }
}
