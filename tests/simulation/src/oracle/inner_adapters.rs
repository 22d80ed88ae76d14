//! What adapters inside the plant do to their targets. What a person writes over one stands until the adapter's value
//! changes. A tag is provisional while the adapter that switches it waits for its first value.

use super::truth::{Facts, Truth};
use super::watchers::{Edit, Watcher};
use super::{Oracle, Turn};
use crate::design::{Design, Slot, Source};
use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;
use vigia_core::tag::Property;

#[derive(Default)]
pub struct Targets {
    pub written_over: BTreeMap<Slot, f64>,
    /// Those of them that a change may have taken back, which shows once they are scanned.
    in_doubt: BTreeSet<Slot>,
    /// The tags whose switcher has yet to have its first value, from a source that is provisional.
    pub undecided: BTreeSet<Slot>,
    /// The tags that someone has written in this run, which may have ended their being provisional.
    written: BTreeSet<Slot>,
}

impl Facts {
    /// Someone writes a tag inside the plant.
    pub fn is_written(&mut self, design: &Design, slot: Slot, now: Duration) {
        self.is_rescue = self.truths(design, now)[&slot].known().is_none();
        self.targets.written.insert(slot);
    }

    pub fn load_inner_adapters(&mut self, edit: &Edit, turn: &Turn, now: Duration) {
        let Edit { before, design, .. } = *edit;
        self.targets.written.retain(|_| !edit.is_start);
        self.targets.written_over.retain(|slot, _| {
            let source = design.tag(*slot).map(|tag| tag.source);
            !edit.is_start
                && design.continues(*slot, before)
                && source == before.tag(*slot).map(|tag| tag.source)
                && matches!(source, Some(Source::Double(from)) if design.continues(from, before))
        });
        for (slot, _) in design.tags() {
            self.follow_switcher(design, slot, turn, now);
            if !self.stands(design, slot, turn) {
                self.targets.written_over.remove(&slot);
            }
        }
    }

    /// Goes through the tags in order, since each may follow from those before it.
    pub fn follow_inner_adapters(&mut self, design: &Design, turn: &Turn, now: Duration) {
        for (slot, tag) in design.tags() {
            self.follow_switcher(design, slot, turn, now);
            let Source::Double(from) = tag.source else { continue };
            if !self.targets.written_over.contains_key(&slot) {
                continue;
            }
            let change =
                self.change_of(design, Watcher::Double(slot), self.truths(design, now)[&from]);
            self.targets.in_doubt.extend(change.as_ref().map(|_| slot));
            if change.is_some_and(|change| change.must_act) || !self.stands(design, slot, turn) {
                self.targets.written_over.remove(&slot);
            }
        }
    }

    /// Whether what was written over a tag outlasts its switches, and any change that the rules leave open.
    fn stands(&mut self, design: &Design, slot: Slot, turn: &Turn) -> bool {
        let shown = Truth::of(&(turn.status)(design.name(slot)).sample);
        let written = self.targets.written_over.get(&slot).copied();
        let is_taken_back =
            self.is_scanned(slot) && self.targets.in_doubt.remove(&slot) && shown.real() != written;
        self.switches.is_on(slot, Property::Provider) && !is_taken_back
    }

    fn follow_switcher(&mut self, design: &Design, slot: Slot, turn: &Turn, now: Duration) {
        let is_undecided = design.switcher(slot).is_some_and(|switcher| {
            let is_shown_so = || (turn.is_provisional)(design.name(slot));
            let lacks_first_value = match self.baseline(Watcher::Switcher(slot)) {
                Some(baseline) => !baseline.is_certain && is_shown_so(),
                None => !self.targets.written.contains(&slot) || is_shown_so(),
            };
            lacks_first_value && self.truths(design, now)[&switcher.from] == Truth::Provisional
        });
        if is_undecided {
            self.targets.undecided.insert(slot);
        } else {
            self.targets.undecided.remove(&slot);
        }
    }
}

impl Oracle {
    /// A person writes a computed tag, or the target of an adapter inside the plant.
    pub(super) fn write_over(&mut self, slot: Slot, value: i32) {
        let is_target =
            self.design.tag(slot).is_some_and(|tag| matches!(tag.source, Source::Double(_)));
        if !self.facts.is_scanned(slot) || (self.facts.is_fed(slot) && !is_target) {
            return;
        }
        let truth = self.facts.truths(&self.design, self.now.time)[&slot];
        if is_target && truth.known() == Some(value.into()) {
            self.permit_repetition(slot);
        }
        self.facts.is_written(&self.design, slot, self.now.time);
        if self.facts.is_fed(slot) {
            self.count("adapters' targets written over");
            self.facts.targets.written_over.insert(slot, value.into());
        }
    }
}
