//! What each tag-to-tag adapter and each output takes over from the last load.

use super::edits::{self, Edit, Lineage};
use crate::scan::Scanner;
use crate::scan::adapters::{Follower, Given};
use crate::scan::outputs::{Doubt, Succession};
use vigia_core::TagId;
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
                old,
                was,
                is_same_target: lineage.is_same_target(old, self, id),
                adapters: &lineage.adapters,
            });
            self.take_up_output(id, succession);
        }
        for (index, adapter) in plant.tag_adapters.iter().enumerate() {
            let was = lineage.adapters[index];
            let is_open = old.is_none_or(|old| was.is_some_and(|was| old.outputs.owes_start(was)));
            if adapter.write_on_start && adapter.differs.is_some() && is_open {
                self.take_up_start(index, old, lineage, edits);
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
        let has_what_it_was_given = match property {
            Property::State => tag.state == before.state,
            Property::Provider => tag.provider == before.provider,
            _ => lineage.keeps_sample(Some(old), &self.plant, id) && old.tags.is_fed(old_id),
        };
        if !has_what_it_was_given {
            follower.given = Given::Nothing;
        }
        follower
    }

    /// A write on start that has yet to be made stays owed, unless an edit would be what sets it off or gives its value.
    fn take_up_start(
        &mut self,
        index: usize,
        old: Option<&Self>,
        lineage: &Lineage,
        edits: &[Edit],
    ) {
        let id = self.plant.tag_adapters[index].to.0;
        let own = edits::of_adapter(&self.plant, index, old, lineage, edits);
        // What is withheld must not pass in silence.
        match own.max(self.edit_of_switchers(id, old, lineage, edits)) {
            Edit::Displaced => self.doubt(id, Doubt::Withheld),
            Edit::Changed if !self.is_first_load(old) => self.doubt(id, Doubt::Edited),
            Edit::Changed | Edit::None => self.outputs.owe_start(index),
        }
    }

    /// What the edit has done to the adapters that switch an output.
    fn edit_of_switchers(
        &self,
        id: TagId,
        old: Option<&Self>,
        lineage: &Lineage,
        edits: &[Edit],
    ) -> Edit {
        let count = |scanner: &Self, id| scanner.plant.graph.switchers(id).count();
        let earlier = old.zip(lineage.tags[id.index()]);
        let has_lost_one = earlier.is_some_and(|(old, was)| count(old, was) > count(self, id));
        let switchers = self.plant.graph.switchers(id);
        switchers
            .map(|index| edits::of_adapter(&self.plant, index, old, lineage, edits))
            .fold(if has_lost_one { Edit::Changed } else { Edit::None }, Edit::max)
    }
}
