//! Values that come from inside the plant: generators and expressions, in the order of the graph.

use super::adapters::Follower;
use super::{Mode, Scanner};
use std::collections::BTreeMap;
use std::time::Duration;
use vigia_core::generator::Generator;
use vigia_core::graph::Node;
use vigia_core::tag::{Source, Tag};
use vigia_core::{Now, Reason, TagId, Value, ValueType, plant::Plant, time::next_cycle};

pub(super) struct Derived {
    /// For each scan period, when it is next due and its generated tags.
    cycles: BTreeMap<Duration, (Duration, Vec<TagId>)>,
    pub followers: Vec<Follower>,
}

fn generator(tag: &Tag, mode: Mode) -> Option<&Generator> {
    match &tag.source {
        Source::Generated(generator) => Some(generator),
        Source::Link { generator, .. } if mode == Mode::Simulate => generator.as_deref(),
        _ => None,
    }
}

/// A derived value as its tag can hold it.
fn fit(tag: &Tag, value: Value) -> Result<Value, Reason> {
    tag.unscale(&tag.shown_kind().restate(value)).map(|raw| tag.scale(raw))
}

impl Derived {
    pub fn new(plant: &Plant, mode: Mode, now: Now) -> Self {
        let mut cycles = BTreeMap::new();
        for (id, tag) in plant.each_tag().filter(|(_, tag)| generator(tag, mode).is_some()) {
            cycles.entry(tag.scan).or_insert((now.mono, Vec::new())).1.push(id);
        }
        Self { cycles, followers: plant.tag_adapters.iter().map(|_| Follower::default()).collect() }
    }

    pub fn next_due(&self) -> Option<Duration> {
        self.cycles.values().map(|cycle| cycle.0).min()
    }
}

impl Scanner {
    pub(super) fn generate(&mut self) {
        let mut cycles = std::mem::take(&mut self.derived.cycles);
        let now = self.now.mono;
        for (period, (due, tags)) in cycles.iter_mut().filter(|(_, cycle)| cycle.0 <= now) {
            tags.iter().for_each(|tag| self.generate_tag(*tag));
            *due = next_cycle(*due, *period, now);
        }
        self.derived.cycles = cycles;
    }

    fn generate_tag(&mut self, id: TagId) {
        let tag = self.plant.tag(id);
        let Some(generator) = generator(tag, self.gate.mode()).filter(|_| self.tags.is_fed(id))
        else {
            return;
        };
        if generator.is_clock() && self.clock.is_behind {
            return self.tags.set_bad(id, crate::reasons::clock_is_behind(), &mut self.effects);
        }
        let held = self.tags.samples[id.index()]
            .current()
            .filter(|_| self.tags.flags[id.index()].held)
            .cloned();
        let value = match generator.at(self.now) {
            // A wave is on for its upper half.
            Value::Real(x) if tag.kind == ValueType::Bool => (x >= 0.5).into(),
            value => value,
        };
        let simulated = !generator.is_clock() || tag.device().is_some();
        self.tags.feed(
            id,
            held.map_or_else(|| fit(tag, value), Ok).map(|value| (value, simulated)),
            &mut self.effects,
        );
    }

    /// Has a tag's source give it a value again.
    pub(super) fn refresh(&mut self, id: TagId) {
        self.generate_tag(id);
        self.compute(id);
        self.adapt_again(id);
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

    fn compute(&mut self, id: TagId) {
        match self.plant.tag(id).source {
            Source::Total(_) => self.update_total(id),
            Source::Schedule(_) => self.update_schedule(id),
            Source::Computed(_) => self.evaluate(id),
            // A total gives its parts their values.
            _ => {}
        }
    }

    fn evaluate(&mut self, id: TagId) {
        let tag = self.plant.tag(id);
        if let (Source::Computed(expression), true) = (&tag.source, self.tags.is_fed(id)) {
            let outcome = expression.evaluate(self.tags.inputs());
            let outcome = outcome.and_then(|(value, simulated)| {
                let value = fit(tag, value)?;
                tag.details.valid.check(&value).map(|()| (value, simulated))
            });
            let is_provisional =
                expression.inputs().iter().any(|input| self.tags.is_provisional_input(*input));
            self.set_provisional(id, is_provisional);
            self.tags.feed(id, outcome, &mut self.effects);
        }
    }
}
