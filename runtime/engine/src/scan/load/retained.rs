//! Retained values across loads: they follow a rename, lie dormant while their name is gone, and come back with it.

use super::{Lineage, Scanner};
use crate::scan::{effects::Effects, tags::Table};
use std::sync::Arc;
use vigia_core::tag::{Source, Tag};
use vigia_core::{Now, Value, diagnostic::quoted, plant::Plant, types::same};
use vigia_store::Change;

/// A value as a memory tag would hold it, if the tag can hold it exactly.
pub(super) fn fit(tag: &Tag, value: &Value) -> Result<Value, String> {
    let held = tag.accept(value)?;
    if same(&held, value) {
        Ok(held)
    } else {
        Err(format!("{value} does not fit {}", tag.kind.name()))
    }
}

/// The stored values, as a load takes them up.
pub(super) struct StoredValues<'a> {
    pub effects: &'a mut Effects,
    pub tags: &'a Table,
    pub plant: &'a Plant,
    pub now: Now,
}

impl StoredValues<'_> {
    /// Brings the stored values, and the notes on outputs, in line with the load's names.
    pub fn take_up_retained(&mut self, old: Option<&Scanner>, lineage: &Lineage) {
        let expired = self
            .effects
            .state()
            .dormant_values
            .iter()
            .filter(|(_, since)| self.plant.has_expired(**since, self.now.wall));
        for name in expired.map(|(name, _)| name.clone()).collect::<Vec<_>>() {
            self.effects.inform(format!(
                "the retained value of {name} has lain dormant for history's keep, and is dropped"
            ));
            self.forget_value(name);
        }
        self.follow_renamed_tags();
        if let Some(old) = old {
            self.retain_running_values(old, lineage);
        }
        let plant = self.plant;
        for (name, sample) in self.effects.state().values.clone() {
            let is_named = plant.names.get(&name).is_some_and(|id| plant.tag(*id).is_stored());
            let shown = sample.current().map_or("which is lost".into(), quoted);
            match (is_named, self.effects.state().dormant_values.contains_key(&name)) {
                (true, true) => {
                    self.effects
                        .inform(format!("{name} is back, and so is its retained value, {shown}"));
                    self.effects.keep(Change::DormantValue(name, None));
                }
                (false, false) => {
                    self.effects.warn(format!(
                        "{name} is no longer a retained tag; its value, {shown}, lies dormant. If it has a new name, give that tag was=\"{name}\""
                    ));
                    self.effects.keep(Change::DormantValue(name, Some(self.now.wall)));
                }
                _ => {}
            }
        }
        for name in self.effects.state().leaders.keys().cloned().collect::<Vec<_>>() {
            if !plant.names.get(&name).is_some_and(|id| self.tags.flags[id.index()].output) {
                self.effects.keep(Change::Leader(name, None));
            }
        }
    }

    fn forget_value(&mut self, name: Arc<str>) {
        self.effects.keep(Change::Value(name.clone(), None));
        self.effects.keep(Change::DormantValue(name, None));
    }

    /// What a tag has under its new name already is newer, and stays. The old name's value then lies dormant.
    fn follow_renamed_tags(&mut self) {
        let plant = self.plant;
        let mut renamed: Vec<_> = plant.renamed.iter().collect();
        renamed.sort();
        for (old_name, id) in renamed {
            let name = &plant.tag(*id).name;
            if let Some(sample) = self.effects.state().values.get(old_name).cloned() {
                let is_dormant = |name| self.effects.state().dormant_values.contains_key(name);
                let has_own = self
                    .effects
                    .state()
                    .values
                    .get(name)
                    .is_some_and(|own| own.current().is_some());
                if !has_own || (is_dormant(name) && !is_dormant(old_name)) {
                    self.effects
                        .inform(format!("{name} takes over the retained value of {old_name}"));
                    self.effects.keep(Change::Value(name.clone(), Some(sample)));
                    self.effects.keep(Change::DormantValue(name.clone(), None));
                    self.forget_value(old_name.clone());
                    self.effects.trust_on_start(name);
                } else {
                    self.effects.inform(format!(
                        "{name} has a stored value of its own, so that of {old_name} stays dormant"
                    ));
                }
            }
            if let Some(source) = self.effects.state().start_sources.get(old_name).copied() {
                self.effects.keep(Change::StartSource(name.clone(), Some(source)));
                self.effects.keep(Change::StartSource(old_name.clone(), None));
            }
            if let Some(leader) = self.effects.state().leaders.get(old_name).cloned() {
                self.effects.keep(Change::Leader(name.clone(), Some(leader)));
            }
            self.effects
                .records
                .renames
                .push(vigia_store::Rename { old: old_name.clone(), new: name.clone() });
        }
        for (target, leader) in self.effects.state().leaders.clone() {
            if let Some(id) = plant.renamed.get(&leader) {
                self.effects.keep(Change::Leader(target, Some(plant.tag(*id).name.clone())));
            }
        }
    }

    /// A memory tag that has just been given `retain` keeps what was written to it while it had none.
    fn retain_running_values(&mut self, old: &Scanner, lineage: &Lineage) {
        let plant = self.plant;
        for (id, tag) in plant.each_tag().filter(|(_, tag)| tag.retain) {
            let Some(was) = lineage.tags[id.index()] else { continue };
            let Tag { source: Source::Memory(first), retain: false, .. } = old.plant.tag(was)
            else {
                continue;
            };
            let mut sample = old.tags.samples[was.index()].clone();
            if let Some(quality) = old.tags.paused.get(&was) {
                sample.quality = quality.clone();
            }
            let is_written = old.tags.flags[was.index()].held || sample.value != *first;
            if is_written && sample.current().is_some() {
                self.effects.keep(Change::Value(tag.name.clone(), Some(sample)));
                self.effects.keep(Change::DormantValue(tag.name.clone(), None));
            }
        }
    }
}
