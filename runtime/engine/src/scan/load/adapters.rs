//! What each tag-to-tag adapter and each output takes over from the last load.

use super::edits::{self, Edit, Lineage};
use crate::scan::Scanner;
use crate::scan::adapters::{Follower, Given};
use crate::scan::outputs::{Doubt, OutputControl, Succession};
use crate::scan::tags::Table;
use std::collections::BTreeSet;
use vigia_core::tag::Property;

/// What each adapter remembers after a reload.
pub(super) fn followers(
    tags: &Table,
    old: &Scanner,
    lineage: &Lineage,
    edits: &[Edit],
) -> Vec<Follower> {
    let follower = |(index, was): (usize, &Option<usize>)| {
        was.map(|was| follower_after(tags, index, old, was, lineage, edits)).unwrap_or_default()
    };
    lineage.adapters.iter().enumerate().map(follower).collect()
}

fn follower_after(
    tags: &Table,
    index: usize,
    old: &Scanner,
    was: usize,
    lineage: &Lineage,
    edits: &[Edit],
) -> Follower {
    let plant = tags.plant();
    let mut follower = old.followers[was].clone();
    if edits::of_adapter(plant, index, Some(old), lineage, edits) != Edit::None {
        follower.last = None;
    }
    let (id, property) = plant.tag_adapters[index].to;
    let old_id = old.plant.tag_adapters[was].to.0;
    let (tag, before) = (plant.tag(id), old.plant.tag(old_id));
    let stands = match property {
        Property::State => tag.state == before.state,
        Property::Provider => tag.provider == before.provider,
        // The adapter gives its value again, since the target may take it otherwise now.
        _ if follower.given != Given::Replaced => false,
        _ => {
            lineage.keeps_sample(Some(old), plant, id)
                && old.tags.flags[old_id.index()].provider
                && tags.samples[id.index()].value == old.tags.samples[old_id.index()].value
        }
    };
    if !stands {
        follower.given = Given::Nothing;
    }
    follower
}

pub(super) fn take_up_outputs(
    control: &mut OutputControl,
    old: Option<&Scanner>,
    lineage: &Lineage,
    edits: &[Edit],
) {
    let plant = control.plant;
    for id in control.outputs.tags() {
        let succession = old.zip(lineage.tags[id.index()]).map(|(old, was)| Succession {
            old: &old.outputs,
            was,
            was_fed: old.tags.is_fed(was),
            is_same_target: lineage.is_same_target(&old.plant, plant, id),
            adapters: &lineage.adapters,
        });
        control.take_up_output(id, succession);
    }
    for (index, adapter) in plant.tag_adapters.iter().enumerate() {
        let earlier = old.zip(lineage.adapters[index]);
        let owed = earlier.and_then(|(old, was)| old.outputs.owed_start(was));
        if adapter.write_on_start && adapter.differs.is_some() && (old.is_none() || owed.is_some())
        {
            take_up_start(control, index, owed.map_or(0, BTreeSet::len), old, lineage, edits);
        }
    }
}

/// A write on start that has yet to be made stays owed, unless an edit would be what sets it off or gives its value.
/// It has waited for `switchers_before` switching adapters.
fn take_up_start(
    control: &mut OutputControl,
    index: usize,
    switchers_before: usize,
    old: Option<&Scanner>,
    lineage: &Lineage,
    edits: &[Edit],
) {
    let plant = control.plant;
    let id = plant.tag_adapters[index].to.0;
    let switchers = plant.upstream_of([index]).switchers;
    let removal = if switchers.len() < switchers_before { Edit::Changed } else { Edit::None };
    let edit_of = |index: &usize| edits::of_adapter(plant, *index, old, lineage, edits);
    // What is withheld must not pass in silence.
    match switchers.iter().chain([&index]).map(edit_of).fold(removal, Edit::max) {
        Edit::Displaced => control.doubt(id, Doubt::Withheld),
        Edit::Changed if !super::is_first_load(old, plant) => control.doubt(id, Doubt::Edited),
        Edit::Changed | Edit::None => control.outputs.owe_start(index, switchers),
    }
}
