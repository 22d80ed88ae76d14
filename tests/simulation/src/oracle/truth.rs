//! What each tag truly is, by what the links have said, and which changes of that are real.

use super::Turn;
use crate::design::{DRIVEN, Design, Slot, Source};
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

    fn of(sample: &vigia_core::Sample) -> Self {
        match sample.number() {
            None => Self::Bad,
            Some(value) if sample.is_simulated() => Self::Simulated(value),
            Some(value) => Self::Known(value),
        }
    }
}

pub type Truths = BTreeMap<Slot, Truth>;

/// Something that acts on a change.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Watcher {
    Adapter(Slot),
    Alarm(u8),
    Script,
}

impl Watcher {
    fn value_in(self, truth: Truth) -> Option<f64> {
        if matches!(self, Self::Adapter(_)) { truth.real() } else { truth.known() }
    }
}

/// A real change, as one watcher sees it.
#[derive(Debug)]
pub struct Change {
    pub watcher: Watcher,
    pub value: f64,
    /// If not, the rules leave it open whether the watcher acts.
    pub must_act: bool,
}

#[derive(Clone, Copy)]
struct Baseline {
    value: f64,
    is_certain: bool,
}

/// How far an edit has touched a tag.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Touch {
    Not,
    /// Its declaration is worded differently.
    InForm,
    InMeaning,
}

#[derive(Default)]
pub struct Facts {
    readings: BTreeMap<Slot, Reading>,
    pub is_link_down: [bool; 2],
    /// What the memory tags show, which has been checked.
    pub memory: BTreeMap<Slot, Option<i32>>,
    pub switched_off: Vec<(Slot, Property)>,
    /// What the tags show that their sources do not feed.
    held: Truths,
    baselines: BTreeMap<Watcher, Baseline>,
    /// The command of this turn gives a value to a tag whose own was lost.
    pub is_rescue: bool,
}

/// Each watcher, with its tag and what it multiplies that by.
fn watchers(design: &Design) -> BTreeMap<Watcher, (Slot, i32)> {
    let mut all = BTreeMap::new();
    for output in DRIVEN {
        all.extend(
            design
                .adapter(output)
                .map(|adapter| (Watcher::Adapter(output), (adapter.from, adapter.gain))),
        );
    }
    for (number, alarm) in design.alarms().filter(|(_, alarm)| alarm.limit.is_none()) {
        all.insert(Watcher::Alarm(number), (alarm.tag, 1));
    }
    all.extend(design.on_change().map(|slot| (Watcher::Script, (slot, 1))));
    all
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

impl Facts {
    pub fn is_fed(&self, slot: Slot) -> bool {
        self.switched_off.iter().all(|(off, _)| *off != slot)
    }

    pub fn is_scanned(&self, slot: Slot) -> bool {
        !self.switched_off.contains(&(slot, Property::State))
    }

    pub fn switch(
        &mut self,
        design: &Design,
        slot: Slot,
        property: Property,
        on: bool,
        now: Duration,
    ) {
        let was_fed = self.is_fed(slot);
        self.switched_off.retain(|off| *off != (slot, property));
        self.switched_off.extend((!on).then_some((slot, property)));
        if let Some(register) = design.register(slot).filter(|_| was_fed != self.is_fed(slot)) {
            let is_awaited = on && !self.is_link_down[register.link];
            let reading =
                if is_awaited { Reading::AwaitedUntil(now + PATIENCE) } else { Reading::Bad };
            self.readings.insert(slot, reading);
        }
    }

    /// A switch stays as someone left it, unless it was edited. Gives the tags that the edit has switched.
    pub fn load_switches(&mut self, before: &Design, design: &Design, is_start: bool) -> Vec<Slot> {
        let were_off = std::mem::take(&mut self.switched_off);
        let mut switched = Vec::new();
        for (slot, tag) in design.tags() {
            let earlier = before.tag(slot).filter(|_| !is_start && design.continues(slot, before));
            for property in [Property::State, Property::Provider] {
                let is_declared_off = tag.off == Some(property);
                let was_off = were_off.contains(&(slot, property));
                let is_unedited =
                    earlier.is_some_and(|old| (old.off == Some(property)) == is_declared_off);
                let is_off = if is_unedited { was_off } else { is_declared_off };
                self.switched_off.extend(is_off.then_some((slot, property)));
                switched.extend((is_off != was_off).then_some(slot));
            }
        }
        switched
    }

    pub fn note_held(&mut self, design: &Design, turn: &Turn) {
        let held = |(slot, _): &(Slot, _)| (*slot, Truth::of(&(turn.sample)(design.name(*slot))));
        self.held = self.switched_off.iter().map(held).collect();
    }

    pub fn read(&mut self, slot: Slot, raw: i32) {
        self.readings.insert(slot, Reading::Raw(raw));
    }

    pub fn raw(&self, slot: Slot) -> Option<i32> {
        if let Reading::Raw(raw) = self.readings.get(&slot)? { Some(*raw) } else { None }
    }

    pub fn link_found(&mut self, design: &Design, link: usize, is_up: Option<bool>) {
        self.is_link_down[link] = is_up == Some(false);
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
        let shown = |slot| Truth::of(&(turn.sample)(design.name(slot)));
        for (slot, tag) in design.tags() {
            let right = match (tag.source, self.readings.get(&slot)) {
                _ if !self.is_scanned(slot) => Truth::Bad,
                (Source::Memory(_), _) => continue,
                // To the runtime this is a memory tag, which holds its value.
                (Source::Double(_), _) if !self.is_fed(slot) => continue,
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

    /// Puts a new design on the old readings. What that changes is the edit's doing, and no real change.
    pub fn load(
        &mut self,
        before: &Design,
        design: &Design,
        is_start: bool,
        memory: &BTreeMap<Slot, Option<i32>>,
        switched: &[Slot],
        now: Duration,
    ) {
        let mut touches: BTreeMap<Slot, Touch> = BTreeMap::new();
        if is_start {
            self.is_link_down = [false; 2];
        }
        for (slot, tag) in design.tags() {
            let earlier = before.tag(slot).filter(|_| !is_start && design.continues(slot, before));
            let earlier = earlier.filter(|_| !switched.contains(&slot));
            let is_same_place = earlier.is_some() && design.place(slot) == before.place(slot);
            let own = match (earlier, tag.source) {
                (Some(earlier), Source::Memory(_))
                    if memory.get(&slot) == self.memory.get(&slot) =>
                {
                    if earlier == tag {
                        Touch::Not
                    } else {
                        Touch::InForm
                    }
                }
                (_, Source::Memory(_)) => Touch::InMeaning,
                (Some(earlier), source) if earlier.source == source && is_same_place => {
                    if before.name(slot) == design.name(slot) { Touch::Not } else { Touch::InForm }
                }
                _ => Touch::InMeaning,
            };
            let touch =
                tag.source.inputs().iter().map(|input| touches[input]).fold(own, Touch::max);
            touches.insert(slot, touch);
            if let Source::Register(register) = tag.source
                && !is_same_place
            {
                let stays_down = self.is_link_down[register.link]
                    && design.links[register.link] == before.links[register.link];
                self.readings.insert(
                    slot,
                    if stays_down { Reading::Bad } else { Reading::AwaitedUntil(now + PATIENCE) },
                );
            }
        }
        let truths = self.truths(design, now);
        let earlier = watchers(before);
        let old_baselines = std::mem::take(&mut self.baselines);
        for (watcher, (slot, gain)) in watchers(design) {
            let is_same_watcher = match watcher {
                Watcher::Adapter(output) => design.continues(output, before),
                Watcher::Alarm(alarm) => design.continues_alarm(alarm, before),
                Watcher::Script => true,
            };
            let goes_on = is_same_watcher && earlier.get(&watcher) == Some(&(slot, gain));
            let is_rescaled = matches!(watcher, Watcher::Adapter(output) if design.register(output) != before.register(output));
            let baseline = match (
                watcher.value_in(truths[&slot]),
                touches[&slot].max(if is_rescaled { Touch::InForm } else { Touch::Not }),
                old_baselines.get(&watcher).filter(|_| goes_on),
            ) {
                (Some(value), ..) => Baseline { value: value * f64::from(gain), is_certain: true },
                (_, Touch::Not, Some(old)) => *old,
                (_, Touch::InForm, Some(old)) => Baseline { is_certain: false, ..*old },
                _ => continue,
            };
            self.baselines.insert(watcher, baseline);
        }
    }

    /// A link whose settings were edited knows nothing until it has read again.
    pub fn reopen(&mut self, before: &Design, design: &Design, now: Duration) {
        for link in (0..2).filter(|link| design.links[*link] != before.links[*link]) {
            self.is_link_down[link] = false;
            for (slot, _) in crate::devices::tags_on(design, link) {
                if !matches!(self.readings[&slot], Reading::AwaitedUntil(end) if now < end) {
                    self.readings.insert(slot, Reading::AwaitedUntil(now + PATIENCE));
                }
            }
        }
    }

    pub fn baseline(&self, watcher: Watcher) -> Option<f64> {
        self.baselines.get(&watcher).map(|baseline| baseline.value)
    }

    pub fn take_changes(&mut self, design: &Design, now: Duration) -> Vec<Change> {
        let truths = self.truths(design, now);
        let is_rescue = std::mem::take(&mut self.is_rescue);
        let mut changes = Vec::new();
        for (watcher, (slot, gain)) in watchers(design) {
            let Some(value) = watcher.value_in(truths[&slot]).map(|value| value * f64::from(gain))
            else {
                continue;
            };
            match self.baselines.insert(watcher, Baseline { value, is_certain: true }) {
                Some(before) if before.value != value => {
                    changes.push(Change { watcher, value, must_act: before.is_certain })
                }
                Some(before) if is_rescue && !before.is_certain => {
                    changes.push(Change { watcher, value, must_act: false })
                }
                None if is_rescue => changes.push(Change { watcher, value, must_act: false }),
                _ => {}
            }
        }
        changes
    }
}
