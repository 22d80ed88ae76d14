//! What each tag-to-tag adapter and each output takes over from the last load.

use super::edits::{self, Edit, Lineage};
use crate::scan::Scanner;
use crate::scan::adapters::{Follower, Given};
use crate::scan::outputs::{Doubt, Succession};
use std::collections::BTreeSet;
use vigia_core::tag::Property;

impl Scanner {
    pub(super) fn take_up_adapters(
        &mut self,
        old: Option<&Self>,
        lineage: &Lineage,
        edits: &[Edit],
    ) {
        let plant = self.plant.clone();
        if let Some(old) = old {
            for (index, was) in lineage.adapters.iter().enumerate() {
                if let Some(was) = *was {
                    self.derived.followers[index] =
                        self.follower_after(index, old, was, lineage, edits);
                }
            }
        }
        for id in self.outputs.tags() {
            let succession = old.zip(lineage.tags[id.index()]).map(|(old, was)| Succession {
                old: &old.outputs,
                was,
                was_fed: old.tags.is_fed(was),
                is_same_target: lineage.is_same_target(old, self, id),
                adapters: &lineage.adapters,
            });
            self.output_control().take_up_output(id, succession);
        }
        for (index, adapter) in plant.tag_adapters.iter().enumerate() {
            let earlier = old.zip(lineage.adapters[index]);
            let owed = earlier.and_then(|(old, was)| old.outputs.owed_start(was));
            if adapter.write_on_start
                && adapter.differs.is_some()
                && (old.is_none() || owed.is_some())
            {
                self.take_up_start(index, owed.map_or(0, BTreeSet::len), old, lineage, edits);
            }
        }
    }

    fn follower_after(
        &self,
        index: usize,
        old: &Self,
        was: usize,
        lineage: &Lineage,
        edits: &[Edit],
    ) -> Follower {
        let mut follower = old.derived.followers[was].clone();
        if edits::of_adapter(&self.plant, index, Some(old), lineage, edits) != Edit::None {
            follower.last = None;
        }
        let (id, property) = self.plant.tag_adapters[index].to;
        let old_id = old.plant.tag_adapters[was].to.0;
        let (tag, before) = (self.plant.tag(id), old.plant.tag(old_id));
        let stands = match property {
            Property::State => tag.state == before.state,
            Property::Provider => tag.provider == before.provider,
            // The adapter gives its value again, since the target may take it otherwise now.
            _ if follower.given != Given::Replaced => false,
            _ => {
                lineage.keeps_sample(Some(old), &self.plant, id)
                    && old.tags.flags[old_id.index()].provider
                    && self.tags.samples[id.index()].value == old.tags.samples[old_id.index()].value
            }
        };
        if !stands {
            follower.given = Given::Nothing;
        }
        follower
    }

    /// A write on start that has yet to be made stays owed, unless an edit would be what sets it off or gives its value.
    /// It has waited for `switchers_before` switching adapters.
    fn take_up_start(
        &mut self,
        index: usize,
        switchers_before: usize,
        old: Option<&Self>,
        lineage: &Lineage,
        edits: &[Edit],
    ) {
        let id = self.plant.tag_adapters[index].to.0;
        let switchers = self.plant.upstream_of([index]).switchers;
        let removal = if switchers.len() < switchers_before { Edit::Changed } else { Edit::None };
        let edit_of = |index: &usize| edits::of_adapter(&self.plant, *index, old, lineage, edits);
        // What is withheld must not pass in silence.
        match switchers.iter().chain([&index]).map(edit_of).fold(removal, Edit::max) {
            Edit::Displaced => self.output_control().doubt(id, Doubt::Withheld),
            Edit::Changed if !self.is_first_load(old) => {
                self.output_control().doubt(id, Doubt::Edited)
            }
            Edit::Changed | Edit::None => self.outputs.owe_start(index, switchers),
        }
    }
}
