//! Values that come from inside the plant: generators and expressions.

use super::{Mode, effects::Effects, tags::Table};
use std::collections::BTreeMap;
use std::time::Duration;
use vigia_core::generator::Generator;
use vigia_core::tag::{Source, Tag};
use vigia_core::{Now, Reason, TagId, Value, ValueType, plant::Plant, time::next_cycle};

pub(super) struct Generators {
    /// For each scan period, when it is next due and its generated tags.
    cycles: BTreeMap<Duration, (Duration, Vec<TagId>)>,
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

impl Generators {
    pub fn new(plant: &Plant, mode: Mode, now: Now) -> Self {
        let mut cycles = BTreeMap::new();
        for (id, tag) in plant.each_tag().filter(|(_, tag)| generator(tag, mode).is_some()) {
            cycles.entry(tag.scan).or_insert((now.mono, Vec::new())).1.push(id);
        }
        Self { cycles }
    }

    pub fn next_due(&self) -> Option<Duration> {
        self.cycles.values().map(|cycle| cycle.0).min()
    }
}

/// What working out a tag's value takes.
pub(super) struct Calculator<'a> {
    pub generators: &'a mut Generators,
    pub tags: &'a mut Table,
    pub effects: &'a mut Effects,
    pub plant: &'a Plant,
    pub mode: Mode,
    pub is_clock_behind: bool,
}

impl Calculator<'_> {
    pub fn generate(&mut self) {
        let mut cycles = std::mem::take(&mut self.generators.cycles);
        let now = self.effects.now.mono;
        for (period, (due, tags)) in cycles.iter_mut().filter(|(_, cycle)| cycle.0 <= now) {
            tags.iter().for_each(|tag| self.generate_tag(*tag));
            *due = next_cycle(*due, *period, now);
        }
        self.generators.cycles = cycles;
    }

    pub fn generate_tag(&mut self, id: TagId) {
        let tag = self.plant.tag(id);
        let Some(generator) = generator(tag, self.mode).filter(|_| self.tags.is_fed(id)) else {
            return;
        };
        if generator.is_clock() && self.is_clock_behind {
            return self.tags.set_bad(id, crate::reasons::clock_is_behind(), self.effects);
        }
        let held = self.tags.samples[id.index()]
            .current()
            .filter(|_| self.tags.flags[id.index()].held)
            .cloned();
        let value = match generator.at(self.effects.now) {
            // A wave is on for its upper half.
            Value::Real(x) if tag.kind == ValueType::Bool => (x >= 0.5).into(),
            value => value,
        };
        let simulated = !generator.is_clock() || tag.device().is_some();
        self.tags.feed(
            id,
            held.map_or_else(|| fit(tag, value), Ok).map(|value| (value, simulated)),
            self.effects,
        );
    }

    pub fn evaluate(&mut self, id: TagId) {
        let tag = self.plant.tag(id);
        if let (Source::Computed(expression), true) = (&tag.source, self.tags.is_fed(id)) {
            let outcome = expression.evaluate(self.tags.inputs());
            let outcome = outcome.and_then(|(value, simulated)| {
                let value = fit(tag, value)?;
                tag.details.valid.check(&value).map(|()| (value, simulated))
            });
            let is_provisional =
                expression.inputs().iter().any(|input| self.tags.inputs().is_provisional(*input));
            self.tags.set_provisional(id, is_provisional);
            self.tags.feed(id, outcome, self.effects);
        }
    }
}
