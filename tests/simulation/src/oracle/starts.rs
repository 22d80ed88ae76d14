//! A write on start is made once: when its source has a value, its device answers, and any adapter that switches
//! its output or its source has had a value. An edit of any of these calls it off, and so does a person's write to the output.

use super::stand_ins::sources_of_start;
use super::truth::Truths;
use super::watchers::{Change, Watcher};
use super::{Load, Oracle};
use crate::design::{DRIVEN, Design, Slot};
use std::collections::{BTreeMap, BTreeSet};

#[derive(Clone, Copy, PartialEq)]
enum Owed {
    Surely,
    /// The rules leave it open whether an edit has called it off.
    Perhaps,
}

#[derive(Default)]
pub struct Starts {
    owed: BTreeMap<Slot, Owed>,
    /// The descriptor has been edited at some time, so a retained tag may stand in for another.
    has_been_edited: bool,
}

impl Starts {
    pub fn call_off(&mut self, output: Slot) {
        self.owed.remove(&output);
    }
}

impl Oracle {
    pub(super) fn load_starts(&mut self, before: &Design, load: &Load, edited: &BTreeSet<Watcher>) {
        let design = &self.design;
        let is_other = design != before;
        self.starts.has_been_edited |= is_other && *before != Design::default();
        let earlier = std::mem::take(&mut self.starts.owed);
        for output in DRIVEN {
            let is_displaced = sources_of_start(design, output).any(|slot| {
                (self.memory.is_displaced(design, slot) && self.facts.memory[&slot].is_some())
                    || self.stand_ins.has(design.name(slot))
            });
            let may_be_displaced =
                self.starts.has_been_edited && sources_of_start(design, output).next().is_some();
            let is_edited = edited.contains(&Watcher::Adapter(output))
                || edited.contains(&Watcher::Switcher(output));
            let owed = match earlier.get(&output) {
                _ if !design.adapter(output).is_some_and(|adapter| adapter.write_on_start) => {
                    continue;
                }
                _ if is_displaced => continue,
                _ if load.is_start && may_be_displaced => Owed::Perhaps,
                _ if load.is_start => Owed::Surely,
                None => continue,
                Some(_) if is_edited && !load.is_recovery => continue,
                Some(_) if is_other => Owed::Perhaps,
                Some(owed) => *owed,
            };
            self.starts.owed.insert(output, owed);
        }
    }

    fn awaits_switcher(&self, output: Slot) -> bool {
        let design = &self.design;
        let Some(adapter) = design.adapter(output) else { return false };
        design.tags().any(|(slot, _)| {
            design.switcher(slot).is_some()
                && !self.facts.switches.has_been_given(slot)
                && (design.follows(output, slot) || design.follows(adapter.from, slot))
        })
    }

    fn awaits_device(&self, output: Slot) -> bool {
        let link = self.design.register(output).map(|register| register.link);
        self.facts.is_fed(output) && link.is_some_and(|link| self.facts.links[link] != Some(true))
    }

    /// A change waits only with a write on start that waits for its device. Otherwise it takes that write's place.
    pub(super) fn permit_adapters(&mut self, changes: &[Change]) {
        for change in changes {
            let Watcher::Adapter(output) = change.watcher else { continue };
            let waits = self.awaits_device(output) && !self.awaits_switcher(output);
            let mut is_due = change.must_act;
            match self.starts.owed.get_mut(&output) {
                Some(Owed::Surely) if waits => continue,
                Some(Owed::Perhaps) if waits => is_due = false,
                Some(owed) if !change.must_act => *owed = Owed::Perhaps,
                _ => self.starts.call_off(output),
            }
            self.permit_adapter(output, change.value, is_due, "writes by adapters");
        }
    }

    pub(super) fn make_starts(&mut self, truths: &Truths) {
        for (output, owed) in self.starts.owed.clone() {
            if let Some(adapter) = self.design.adapter(output)
                && let Some(value) = truths[&adapter.from].real()
                && !self.awaits_switcher(output)
                && !self.awaits_device(output)
            {
                self.starts.call_off(output);
                let value = value * f64::from(adapter.gain);
                self.permit_adapter(output, value, owed == Owed::Surely, "writes on start");
            }
        }
    }
}
