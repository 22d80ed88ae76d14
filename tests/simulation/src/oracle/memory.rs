//! Memory tags show what was last written to them, and retained ones do so after any restart.

use super::{Moment, Oracle, Turn};
use crate::design::{self, Design, MEMORIES, Slot};
use crate::{Verdict, ensure};
use std::collections::{BTreeMap, BTreeSet};

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Stored {
    value: i32,
    is_dormant: bool,
}

/// The retained values by name.
type Values = BTreeMap<String, Stored>;

fn store(values: &mut Values, name: &str, value: i32) {
    values.insert(name.into(), Stored { value, is_dormant: false });
}

/// A value follows a rename, unless the new name has one that was in use as lately.
fn follow_rename(values: &mut Values, was: &str, name: &str) {
    let Some(old) = values.get(was).copied() else { return };
    if values.get(name).is_none_or(|own| own.is_dormant && !old.is_dormant) {
        values.remove(was);
        store(values, name, old.value);
    }
}

pub struct Memory {
    /// Each state that the plant may be in. After a crash there are several, until the tags show which it is.
    possible: BTreeSet<Values>,
    /// The states that a crash could still bring back, each with when it was left.
    pub past: Vec<(Moment, Values)>,
    /// What the tags that are not retained hold.
    plain: BTreeMap<Slot, i32>,
    /// Once both places of the state have been damaged: the names that have been set and stored since.
    known_again: Option<BTreeSet<String>>,
    /// The names that lay dormant then, of which nothing at all may be left.
    forgotten: BTreeSet<String>,
    /// The commands that set retained tags.
    commands: BTreeMap<u64, String>,
}

impl Default for Memory {
    fn default() -> Self {
        Self {
            possible: [Values::new()].into(),
            past: Vec::new(),
            plain: BTreeMap::new(),
            known_again: None,
            forgotten: BTreeSet::new(),
            commands: BTreeMap::new(),
        }
    }
}

fn shown(values: &Values, name: &str, tag: design::Memory) -> i32 {
    values
        .get(name)
        .map(|stored| stored.value)
        .filter(|value| *value <= tag.max)
        .unwrap_or(tag.default)
}

impl Memory {
    /// Makes a change in every possible state. Unless it `is_certain`, it may also not have been made.
    fn change(&mut self, now: Moment, is_certain: bool, change: impl Fn(&mut Values)) {
        for before in std::mem::take(&mut self.possible) {
            let mut after = before.clone();
            change(&mut after);
            if !is_certain {
                self.possible.insert(before);
            } else if after != before {
                self.past.push((now, before));
            }
            self.possible.insert(after);
        }
    }

    pub fn has_been_lost(&self) -> bool {
        self.known_again.is_some()
    }

    pub fn may_be_lost(&mut self) {
        self.known_again = Some(BTreeSet::new());
    }

    /// A command was answered as stored.
    pub fn answered(&mut self, number: u64) {
        if let Some(name) = self.commands.remove(&number) {
            self.forgotten.remove(&name);
            if let Some(known) = &mut self.known_again {
                known.insert(name);
            }
        }
    }

    /// Whether a name surely has a stored value.
    pub fn has_value(&self, name: &str) -> bool {
        !self.forgotten.contains(name)
            && self.possible.iter().all(|values| values.contains_key(name))
    }

    /// Whether a tag surely shows its default only because its stored value does not fit.
    pub fn is_displaced(&self, design: &Design, slot: Slot) -> bool {
        let Some(tag) = design.memory(slot).filter(|tag| tag.retain) else { return false };
        let name = design.name(slot);
        !self.forgotten.contains(name)
            && self
                .possible
                .iter()
                .all(|values| values.get(name).is_some_and(|stored| stored.value > tag.max))
    }
}

impl Oracle {
    /// A person's command has a number, and a program's has none.
    pub(super) fn set_memory(&mut self, number: Option<u64>, slot: Slot, value: i32) {
        let Some(tag) =
            self.design.memory(slot).filter(|tag| value <= tag.max && self.facts.is_scanned(slot))
        else {
            return;
        };
        if number.is_some() && self.facts.memory.get(&slot) == Some(&Some(value)) {
            self.permit_repetition(slot);
        }
        self.facts.is_written(&self.design, slot, self.now.time);
        self.stand_ins.is_set(self.design.name(slot));
        if tag.retain {
            let name = self.design.name(slot);
            let next = Moment { turn: self.now.turn + 1, ..self.now };
            self.memory.change(next, true, |values| store(values, name, value));
            self.memory.commands.extend(number.map(|number| (number, name.into())));
        } else {
            self.memory.plain.insert(slot, value);
        }
    }

    pub(super) fn load_memory(&mut self, before: &Design, is_start: bool) {
        let (memory, design) = (&mut self.memory, &self.design);
        if is_start {
            memory.possible.extend(memory.past.drain(..).map(|past| past.1));
        }
        let is_retained = |name: &str| {
            design.named(name).and_then(|slot| design.memory(slot)).is_some_and(|tag| tag.retain)
        };
        if self.disk.may_have_lost_state() {
            let names = memory.possible.iter().flat_map(Values::keys);
            memory.forgotten.extend(names.filter(|name| !is_retained(name)).cloned());
        }
        memory.plain.clear();
        for slot in MEMORIES {
            let Some(tag) = design.memory(slot) else { continue };
            let name = design.name(slot);
            if let Some(was) = design.was(slot) {
                memory.change(self.now, !self.disk.is_blind, |values| {
                    follow_rename(values, was, name)
                });
                if memory.forgotten.contains(was) {
                    memory.forgotten.insert(name.into());
                }
            }
            let earlier =
                before.memory(slot).filter(|_| !is_start && design.continues(slot, before));
            let running = earlier.zip(self.facts.memory.get(&slot).copied().flatten());
            match running {
                Some((earlier, value)) if tag.retain && !earlier.retain => {
                    memory.change(self.now, value != earlier.default, |values| {
                        store(values, name, value)
                    });
                }
                Some((earlier, value)) if earlier.default == tag.default && value <= tag.max => {
                    memory.plain.insert(slot, value);
                }
                _ => {}
            }
        }
        memory.change(self.now, !self.disk.is_blind, |values| {
            values.iter_mut().for_each(|(name, stored)| stored.is_dormant = !is_retained(name));
        });
    }

    pub(super) fn check_memory(&mut self, turn: &Turn) -> Verdict {
        let memory = &mut self.memory;
        self.facts.memory.clear();
        for slot in MEMORIES {
            let Some(tag) = self.design.memory(slot) else { continue };
            let name = self.design.name(slot);
            let sample = (turn.status)(name).sample;
            // A tag that is not scanned is bad, and still has its value.
            let value =
                if self.facts.is_scanned(slot) { sample.current() } else { sample.value.as_ref() };
            let value = value.and_then(|value| value.as_f64()).map(|value| value as i32);
            self.facts.memory.insert(slot, value);
            match value {
                _ if !tag.retain => {
                    let right = memory.plain.get(&slot).copied().unwrap_or(tag.default);
                    ensure!(
                        value == Some(right),
                        "a memory tag holds what was written",
                        "{name} is {value:?}, not {right}"
                    );
                }
                None => {
                    let may_be_lost =
                        memory.known_again.as_ref().is_some_and(|known| !known.contains(name));
                    ensure!(
                        may_be_lost || self.disk.is_blind,
                        "a retained value survives damage to one file",
                        "{name} is bad"
                    );
                }
                Some(value) if value == tag.default && memory.forgotten.contains(name) => {}
                Some(value) => {
                    let right: BTreeSet<i32> =
                        memory.possible.iter().map(|values| shown(values, name, tag)).collect();
                    ensure!(
                        right.contains(&value),
                        "a retained tag shows its stored value",
                        "{name} is {value}, and not one of {right:?}"
                    );
                    let others =
                        memory.possible.extract_if(.., |values| shown(values, name, tag) != value);
                    memory.past.extend(others.map(|values| (self.now, values)));
                }
            }
        }
        Ok(())
    }
}
