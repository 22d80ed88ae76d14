//! What each tag truly is, by what the links have said.

use super::watchers::{Baseline, Edit, Watcher};
use super::{Turn, inner_adapters::Targets, switches::Switches};
use crate::design::{Design, Slot, Source};
use crate::{Verdict, ensure};
use std::collections::BTreeMap;
use std::time::Duration;
use vigia_core::tag::Property;

/// How long a first reading is awaited.
const PATIENCE: Duration = Duration::from_secs(10);

#[derive(Clone, Copy, Debug, PartialEq)]
enum Reading {
    AwaitedUntil(Duration),
    Bad,
    Raw(i32),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Truth {
    Provisional,
    Bad,
    Known(f64),
    /// It is held, or follows from a value that is.
    Simulated(f64),
}

impl Truth {
    pub fn known(self) -> Option<f64> {
        if let Self::Known(value) | Self::Simulated(value) = self { Some(value) } else { None }
    }

    /// The value, if it may be written to a device.
    pub fn real(self) -> Option<f64> {
        if let Self::Known(value) = self { Some(value) } else { None }
    }

    pub fn of(sample: &vigia_core::Sample) -> Self {
        match sample.number() {
            None => Self::Bad,
            Some(value) if sample.is_simulated() => Self::Simulated(value),
            Some(value) => Self::Known(value),
        }
    }
}

pub type Truths = BTreeMap<Slot, Truth>;

#[derive(Default)]
pub struct Facts {
    readings: BTreeMap<Slot, Reading>,
    /// Whether each link has found its device there.
    pub links: [Option<bool>; 2],
    /// What the memory tags show, which has been checked.
    pub memory: BTreeMap<Slot, Option<i32>>,
    pub switches: Switches,
    pub targets: Targets,
    /// What the tags show that their sources do not feed.
    held: Truths,
    pub baselines: BTreeMap<Watcher, Baseline>,
    /// The command of this turn gives a value to a tag that had none to go by.
    pub is_rescue: bool,
}

/// A computed tag's value, from those of its inputs.
fn compute(source: Source, input: impl Fn(Slot) -> Truth) -> Truth {
    let sum = |a: Truth, b: Truth| match (a, b, a.known().zip(b.known())) {
        (Truth::Known(a), Truth::Known(b), _) => Truth::Known(a + b),
        (.., Some((a, b))) => Truth::Simulated(a + b),
        (.., None) => Truth::Bad,
    };
    match source {
        Source::Sum(a, b) => sum(input(a), input(b)),
        Source::Fallback(a, b) => input(if input(a) == Truth::Bad { b } else { a }),
        Source::Double(a) => sum(input(a), input(a)),
        Source::Register(_) | Source::Memory(_) => Truth::Bad,
    }
}

fn shown(design: &Design, slot: Slot, turn: &Turn) -> Truth {
    Truth::of(&(turn.status)(design.name(slot)).sample)
}

impl Facts {
    pub fn is_fed(&self, slot: Slot) -> bool {
        self.is_scanned(slot) && self.switches.is_on(slot, Property::Provider)
    }

    pub fn is_scanned(&self, slot: Slot) -> bool {
        self.switches.is_on(slot, Property::State)
    }

    /// A tag has begun or ceased to be fed.
    pub fn source_is_switched(&mut self, design: &Design, slot: Slot, now: Duration) {
        if let Some(register) = design.register(slot) {
            let is_awaited = self.is_fed(slot) && self.links[register.link] != Some(false);
            let reading =
                if is_awaited { Reading::AwaitedUntil(now + PATIENCE) } else { Reading::Bad };
            self.readings.insert(slot, reading);
        }
    }

    pub fn note_held(&mut self, design: &Design, turn: &Turn) {
        let held = |(slot, _): &(Slot, _)| (*slot, shown(design, *slot, turn));
        self.held = self.switches.off.iter().map(held).collect();
    }

    pub fn read(&mut self, slot: Slot, raw: i32) {
        self.readings.insert(slot, Reading::Raw(raw));
    }

    pub fn raw(&self, slot: Slot) -> Option<i32> {
        if let Reading::Raw(raw) = self.readings.get(&slot)? { Some(*raw) } else { None }
    }

    pub fn link_found(&mut self, design: &Design, link: usize, is_up: Option<bool>) {
        self.links[link] = is_up;
        for (slot, _) in
            crate::devices::tags_on(design, link).into_iter().filter(|_| is_up == Some(false))
        {
            self.readings.insert(slot, Reading::Bad);
        }
    }

    pub fn truths(&self, design: &Design, now: Duration) -> Truths {
        let mut truths = Truths::new();
        for (slot, tag) in design.tags() {
            let truth = match tag.source {
                _ if self.targets.undecided.contains(&slot) => Truth::Provisional,
                _ if self.is_fed(slot) && self.targets.written_over.contains_key(&slot) => {
                    Truth::Known(self.targets.written_over[&slot])
                }
                _ if !self.is_fed(slot) => self.held.get(&slot).copied().unwrap_or(Truth::Bad),
                Source::Register(register) => match self.readings[&slot] {
                    Reading::AwaitedUntil(end) if now < end => Truth::Provisional,
                    Reading::AwaitedUntil(_) | Reading::Bad => Truth::Bad,
                    Reading::Raw(raw) => Truth::Known(f64::from(raw) * register.factor),
                },
                Source::Memory(_) => {
                    self.memory[&slot].map_or(Truth::Bad, |value| Truth::Known(value.into()))
                }
                source
                    if source.inputs().iter().any(|input| truths[input] == Truth::Provisional) =>
                {
                    Truth::Provisional
                }
                source => compute(source, |input| truths[&input]),
            };
            truths.insert(slot, truth);
        }
        truths
    }

    /// Every value that is shown as good was read, or rightly computed from what is shown.
    pub fn check_shown(&self, design: &Design, turn: &Turn) -> Verdict {
        let shown = |slot| shown(design, slot, turn);
        for (slot, written) in &self.targets.written_over {
            ensure!(
                shown(*slot) == Truth::Known(*written) || !self.is_scanned(*slot),
                "what is written over an adapter's target stands until the adapter's value changes",
                "{} shows {:?}, not {written}",
                design.name(*slot),
                shown(*slot)
            );
        }
        for (slot, tag) in design.tags() {
            let right = match (tag.source, self.readings.get(&slot)) {
                _ if !self.is_scanned(slot) => Truth::Bad,
                (Source::Memory(_), _) => continue,
                _ if self.targets.written_over.contains_key(&slot) => continue,
                // To the runtime this is a memory tag, which holds its value.
                (Source::Double(_), _)
                    if !self.is_fed(slot) || self.targets.undecided.contains(&slot) =>
                {
                    continue;
                }
                _ if !self.is_fed(slot) => shown(slot).known().map_or(Truth::Bad, Truth::Simulated),
                (Source::Register(register), Some(Reading::Raw(raw))) => {
                    Truth::Known(f64::from(*raw) * register.factor)
                }
                (source, _) => compute(source, shown),
            };
            let is_right = shown(slot) == Truth::Bad || shown(slot) == right;
            ensure!(
                is_right,
                "a good value was read or rightly computed",
                "{} shows {:?}, not {right:?}",
                design.name(slot),
                shown(slot)
            );
        }
        Ok(())
    }

    /// A reading outlasts a load if it is of the same place.
    pub fn load_readings(&mut self, edit: &Edit, now: Duration) {
        for link in 0..2 {
            if edit.is_start || edit.design.links[link] != edit.before.links[link] {
                self.links[link] = None;
            }
        }
        for (slot, tag) in edit.design.tags().filter(|(slot, _)| !edit.keeps_place(*slot)) {
            if let Source::Register(register) = tag.source {
                let reading = match self.links[register.link] {
                    Some(false) => Reading::Bad,
                    _ => Reading::AwaitedUntil(now + PATIENCE),
                };
                self.readings.insert(slot, reading);
            }
        }
    }

    /// A link whose settings were edited knows nothing until it has read again.
    pub fn reopen(&mut self, before: &Design, design: &Design, now: Duration) {
        for link in (0..2).filter(|link| design.links[*link] != before.links[*link]) {
            for (slot, _) in crate::devices::tags_on(design, link) {
                if !matches!(self.readings[&slot], Reading::AwaitedUntil(end) if now < end) {
                    self.readings.insert(slot, Reading::AwaitedUntil(now + PATIENCE));
                }
            }
        }
    }
}
