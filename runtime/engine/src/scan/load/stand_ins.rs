//! A set point that is renamed without `was` shows its default. That must not go to a device on start, at
//! this start or at any later one, until someone has set the tag.

use super::retained::StoredValues;
use std::collections::BTreeSet;
use std::sync::Arc;
use vigia_store::{Change, StartSource};

impl StoredValues<'_> {
    /// Notes the retained tags that writes on start follow from, once the load's values have been taken up.
    pub fn take_up_start_sources(&mut self) {
        if self.effects.is_state_unread {
            return;
        }
        let plant = self.plant;
        let starters = (0..plant.tag_adapters.len()).filter(|index| {
            let adapter = &plant.tag_adapters[*index];
            adapter.write_on_start && adapter.differs.is_some()
        });
        let upstream = plant.upstream_of(starters).tags;
        let retained = upstream.into_iter().map(|id| plant.tag(id)).filter(|tag| tag.retain);
        let names: BTreeSet<&Arc<str>> = retained.map(|tag| &tag.name).collect();
        let mut has_value_left = false;
        let mut has_stand_in_left = false;
        for name in self.effects.state().start_sources.keys().cloned().collect::<Vec<_>>() {
            if !names.contains(&name) {
                has_value_left |= self.effects.state().dormant_values.contains_key(&name);
                has_stand_in_left |= self.effects.is_stand_in(&name);
                self.effects.keep(Change::StartSource(name, None));
            }
        }
        for name in names {
            if !self.effects.state().start_sources.contains_key(name) {
                // A stand-in that gives way to a tag with a stored value has been undone.
                let stands_in = has_value_left
                    || (has_stand_in_left && !self.effects.state().values.contains_key(name));
                let source = if stands_in { StartSource::StandIn } else { StartSource::Trusted };
                self.effects.keep(Change::StartSource(name.clone(), Some(source)));
            }
        }
    }
}
