//! A tag's `state` and `provider` move only by a person, by an edit of them, or by their adapter.
//! A change of that adapter's value always moves them. Its first value does not switch on what someone has switched off.

use super::truth::Truths;
use super::watchers::{Change, Watcher};
use super::{Oracle, Turn};
use crate::design::{Design, Slot};
use crate::{Verdict, ensure};
use std::collections::BTreeMap;
use vigia_core::tag::Property;

const PROPERTIES: [Property; 2] = [Property::State, Property::Provider];

#[derive(Default)]
pub struct Switches {
    pub off: Vec<(Slot, Property)>,
    /// Those that a person or an edit has switched off.
    turned_off: Vec<(Slot, Property)>,
    /// What each tag's switcher last gave.
    given: BTreeMap<Slot, bool>,
}

impl Switches {
    pub fn is_on(&self, slot: Slot, property: Property) -> bool {
        !self.off.contains(&(slot, property))
    }

    pub fn has_been_given(&self, slot: Slot) -> bool {
        self.given.contains_key(&slot)
    }

    fn set(&mut self, switch: (Slot, Property), on: bool) {
        self.off.retain(|off| *off != switch);
        self.off.extend((!on).then_some(switch));
    }

    /// A switch stays as it was left, unless it was edited. Gives the tags that the edit has switched.
    pub fn load(&mut self, before: &Design, design: &Design, is_start: bool) -> Vec<Slot> {
        let old = std::mem::take(self);
        let mut switched = Vec::new();
        for (slot, tag) in design.tags() {
            let earlier = before.tag(slot).filter(|_| !is_start && design.continues(slot, before));
            for property in PROPERTIES {
                let switch = (slot, property);
                let is_declared_off = tag.off == Some(property);
                let was_off = old.off.contains(&switch);
                let is_edited = earlier.map(|old| (old.off == Some(property)) != is_declared_off);
                let (is_off, is_turned_off) = match is_edited {
                    Some(false) => (was_off, old.turned_off.contains(&switch)),
                    Some(true) => (is_declared_off, is_declared_off),
                    None => (is_declared_off, false),
                };
                self.off.extend(is_off.then_some(switch));
                self.turned_off.extend(is_turned_off.then_some(switch));
                switched.extend((is_off != was_off).then_some(slot));
                if let Some((new, earlier)) = design.switcher(slot).zip(before.switcher(slot))
                    && (new.from, new.property) == (earlier.from, earlier.property)
                    && new.property == property
                    && design.continues(new.from, before)
                    && is_edited == Some(false)
                {
                    self.given.extend(old.given.get(&slot).map(|on| (slot, *on)));
                }
            }
        }
        switched
    }

    /// The switches that are shown otherwise than they were left. Only an adapter can have moved one.
    fn moved(&self, design: &Design, turn: &Turn) -> Verdict<Vec<(Slot, Property, bool)>> {
        let mut moved = Vec::new();
        for (slot, _) in design.tags() {
            let status = (turn.status)(design.name(slot));
            for (property, on) in PROPERTIES.into_iter().zip([status.state, status.provider]) {
                if on != self.is_on(slot, property) {
                    ensure!(
                        design.switcher(slot).is_some_and(|switcher| switcher.property == property),
                        "a switch moves only with cause",
                        "{property:?} of {} is {on}",
                        status.name
                    );
                    moved.push((slot, property, on));
                }
            }
        }
        Ok(moved)
    }

    /// Takes what adapters have switched in a load. Whether they were right is judged once the truths are known.
    pub fn take_shown(&mut self, design: &Design, turn: &Turn) -> Verdict<Vec<Slot>> {
        let moved = self.moved(design, turn)?;
        for (slot, property, on) in &moved {
            self.set((*slot, *property), *on);
        }
        Ok(moved.into_iter().map(|(slot, ..)| slot).collect())
    }
}

impl Oracle {
    /// A person switches a tag.
    pub(super) fn switch(&mut self, slot: Slot, property: Property, on: bool) {
        self.count("switches of state and provider");
        self.move_switch(slot, property, on);
        let turned_off = &mut self.facts.switches.turned_off;
        turned_off.retain(|switch| *switch != (slot, property));
        turned_off.extend((!on).then_some((slot, property)));
    }

    fn move_switch(&mut self, slot: Slot, property: Property, on: bool) {
        let was_fed = self.facts.is_fed(slot);
        self.facts.switches.set((slot, property), on);
        if was_fed != self.facts.is_fed(slot) {
            self.facts.source_is_switched(&self.design, slot, self.now.time);
            self.writes.revoke(slot);
            self.writes.forget_comeback(slot);
        }
    }

    /// Takes what adapters have switched in this turn. Whether they were right is judged once the truths are known.
    pub(super) fn take_switches(&mut self, turn: &Turn) -> Verdict<Vec<Slot>> {
        let moved = self.facts.switches.moved(&self.design, turn)?;
        for (slot, property, on) in &moved {
            self.count("switches by adapters");
            self.move_switch(*slot, *property, *on);
        }
        Ok(moved.into_iter().map(|(slot, ..)| slot).collect())
    }

    pub(super) fn check_switchers(
        &mut self,
        truths: &Truths,
        changes: &[Change],
        moved: &[Slot],
    ) -> Verdict {
        let switches = &mut self.facts.switches;
        for (slot, _) in self.design.tags() {
            let Some(switcher) = self.design.switcher(slot) else { continue };
            let is_on = switches.is_on(slot, switcher.property);
            let stays = !moved.contains(&slot);
            let value = truths[&switcher.from].known().map(|x| x <= f64::from(switcher.limit));
            let change = changes.iter().find(|change| change.watcher == Watcher::Switcher(slot));
            let is_right = match (value, change) {
                (None, _) => stays,
                (Some(on), Some(change)) => is_on == on || (stays && !change.must_act),
                (Some(on), None) => {
                    let is_new = switches.given.get(&slot) != Some(&on);
                    let is_kept_off =
                        on && switches.turned_off.contains(&(slot, switcher.property));
                    if is_new && !is_kept_off { is_on == on } else { stays }
                }
            };
            ensure!(
                is_right,
                "an adapter switches its target as the rules say",
                "{:?} of {} is {is_on}, and its adapter has {value:?}",
                switcher.property,
                self.design.name(slot)
            );
            switches.given.extend(value.map(|on| (slot, on)));
        }
        switches.turned_off.retain(|switch| switches.off.contains(switch));
        Ok(())
    }
}
