//! Which changes are real: those that no edit has caused, and that are not a first value.

use super::truth::{Facts, Truth, Truths};
use crate::design::{DRIVEN, Design, Slot, Source, Switcher};
use std::collections::{BTreeMap, BTreeSet};

/// Something that acts on a change. An adapter goes by its target.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Watcher {
    /// An adapter to a device.
    Adapter(Slot),
    Double(Slot),
    Switcher(Slot),
    Alarm(u8),
    Script,
}

/// What a watcher makes of a tag.
#[derive(Clone, Copy, PartialEq)]
enum View {
    Times(Slot, i32),
    Switch(Switcher),
}

impl View {
    fn tag(self) -> Slot {
        match self {
            Self::Times(tag, _) => tag,
            Self::Switch(switcher) => switcher.from,
        }
    }

    fn value(self, watcher: Watcher, truth: Truth) -> Option<f64> {
        let value =
            if matches!(watcher, Watcher::Adapter(_)) { truth.real() } else { truth.known() }?;
        Some(match self {
            Self::Times(_, gain) => value * f64::from(gain),
            Self::Switch(switcher) => f64::from(value <= f64::from(switcher.limit)),
        })
    }
}

fn watchers(design: &Design) -> BTreeMap<Watcher, View> {
    let mut all = BTreeMap::new();
    for (slot, tag) in design.tags() {
        if let Source::Double(from) = tag.source {
            all.insert(Watcher::Double(slot), View::Times(from, 2));
        }
        if let Some(switcher) = design.switcher(slot) {
            all.insert(Watcher::Switcher(slot), View::Switch(switcher));
        }
    }
    for output in DRIVEN {
        if let Some(adapter) = design.adapter(output) {
            all.insert(Watcher::Adapter(output), View::Times(adapter.from, adapter.gain));
        }
    }
    for (number, alarm) in design.alarms().filter(|(_, alarm)| alarm.limit.is_none()) {
        all.insert(Watcher::Alarm(number), View::Times(alarm.tag, 1));
    }
    all.extend(design.on_change().map(|slot| (Watcher::Script, View::Times(slot, 1))));
    all
}

/// A real change, as one watcher sees it.
#[derive(Debug)]
pub struct Change {
    pub watcher: Watcher,
    pub value: f64,
    /// If not, the rules leave it open whether the watcher acts.
    pub must_act: bool,
}

/// The value that a watcher compares the next one with.
#[derive(Clone, Copy)]
pub struct Baseline {
    pub value: f64,
    /// If not, an edit may have made the next value a first one.
    pub is_certain: bool,
}

/// How far an edit has touched a tag.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Touch {
    Not,
    /// Its declaration is worded differently.
    InForm,
    InMeaning,
}

/// The step from one design to the next.
pub struct Edit<'a> {
    pub before: &'a Design,
    pub design: &'a Design,
    pub is_start: bool,
    /// The tags whose `state` or `provider` the load has moved.
    pub switched: Vec<Slot>,
}

impl Edit<'_> {
    /// Whether a tag goes on with the value that it had.
    pub fn continues(&self, slot: Slot) -> bool {
        !self.is_start && self.design.continues(slot, self.before) && !self.switched.contains(&slot)
    }

    pub fn keeps_place(&self, slot: Slot) -> bool {
        self.continues(slot) && self.design.place(slot) == self.before.place(slot)
    }

    fn touches(&self, keeps_value: impl Fn(Slot) -> bool) -> BTreeMap<Slot, Touch> {
        let Self { before, design, .. } = *self;
        let in_form = |is_reworded| if is_reworded { Touch::InForm } else { Touch::Not };
        let mut touches: BTreeMap<Slot, Touch> = BTreeMap::new();
        for (slot, tag) in design.tags() {
            let own = match (before.tag(slot).filter(|_| self.continues(slot)), tag.source) {
                (Some(earlier), Source::Memory(_)) if keeps_value(slot) => in_form(earlier != tag),
                (_, Source::Memory(_)) => Touch::InMeaning,
                (Some(earlier), source) if earlier.source == source && self.keeps_place(slot) => {
                    in_form(before.name(slot) != design.name(slot))
                }
                _ => Touch::InMeaning,
            };
            let is_switcher_touched = design.switcher(slot).is_some_and(|switcher| {
                before.switcher(slot) != Some(switcher) || touches[&switcher.from] != Touch::Not
            });
            let inputs = tag.source.inputs().into_iter().map(|input| touches[&input]);
            touches.insert(slot, inputs.fold(own.max(in_form(is_switcher_touched)), Touch::max));
        }
        touches
    }
}

impl Facts {
    pub fn baseline(&self, watcher: Watcher) -> Option<Baseline> {
        self.baselines.get(&watcher).copied()
    }

    /// Keeps the baselines that an edit has left alone, and gives the watchers that it has surely changed or removed.
    pub fn load_baselines(
        &mut self,
        edit: &Edit,
        memory_before: &BTreeMap<Slot, Option<i32>>,
    ) -> BTreeSet<Watcher> {
        let Edit { before, design, .. } = *edit;
        let touches = edit.touches(|slot| memory_before.get(&slot) == self.memory.get(&slot));
        let (earlier, present) = (watchers(before), watchers(design));
        let mut edited: BTreeSet<Watcher> = earlier.keys().chain(present.keys()).copied().collect();
        let old_baselines = std::mem::take(&mut self.baselines);
        for (watcher, view) in present {
            let is_same_watcher = match watcher {
                Watcher::Adapter(to) | Watcher::Double(to) | Watcher::Switcher(to) => {
                    design.continues(to, before)
                }
                Watcher::Alarm(alarm) => design.continues_alarm(alarm, before),
                Watcher::Script => true,
            };
            let touch = touches[&view.tag()];
            if !is_same_watcher || earlier.get(&watcher) != Some(&view) || touch == Touch::InMeaning
            {
                continue;
            }
            edited.remove(&watcher);
            let is_target_edited = match watcher {
                Watcher::Adapter(to) => design.register(to) != before.register(to),
                Watcher::Switcher(to) => {
                    design.tag(to).map(|tag| tag.source) != before.tag(to).map(|tag| tag.source)
                }
                _ => false,
            };
            if let Some(old) = old_baselines.get(&watcher) {
                let is_certain = old.is_certain && touch == Touch::Not && !is_target_edited;
                self.baselines.insert(watcher, Baseline { is_certain, ..*old });
            }
        }
        edited
    }

    /// Whatever a load makes of the old readings is the edit's doing, and no real change.
    pub fn take_first_values(&mut self, design: &Design, truths: &Truths) {
        for (watcher, view) in watchers(design) {
            if let Some(value) = view.value(watcher, truths[&view.tag()]) {
                self.baselines.insert(watcher, Baseline { value, is_certain: true });
            }
        }
    }

    /// The change that a watcher sees if its tag is so.
    pub fn change_of(&self, design: &Design, watcher: Watcher, truth: Truth) -> Option<Change> {
        self.change_in(watcher, watchers(design).get(&watcher)?.value(watcher, truth)?)
    }

    fn change_in(&self, watcher: Watcher, value: f64) -> Option<Change> {
        let must_act = match self.baseline(watcher) {
            Some(before) if before.value != value => before.is_certain,
            Some(before) if self.is_rescue && !before.is_certain => false,
            None if self.is_rescue => matches!(watcher, Watcher::Adapter(_)),
            _ => return None,
        };
        Some(Change { watcher, value, must_act })
    }

    pub fn take_changes(&mut self, design: &Design, truths: &Truths) -> Vec<Change> {
        let mut changes = Vec::new();
        for (watcher, view) in watchers(design) {
            if let Some(value) = view.value(watcher, truths[&view.tag()]) {
                changes.extend(self.change_in(watcher, value));
                self.baselines.insert(watcher, Baseline { value, is_certain: true });
            }
        }
        self.is_rescue = false;
        changes
    }
}
