//! What goes on from the last load under which name, and what an edit has touched.

use super::Scanner;
use crate::Loaded;
use std::collections::HashMap;
use vigia_core::graph::Node;
use vigia_core::tag::{Property, Source, Tag};
use vigia_core::{TagId, plant::Plant};

/// What the descriptor's edit has done to a tag's value, directly or through what it follows from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Edit {
    None,
    /// It may mean something else now.
    Changed,
    /// It stands in for a stored value that no longer fits or has lost its name, so it is not even written on start.
    Displaced,
}

/// For each part of a load, the part of the last load that it continues.
pub(in crate::scan) struct Lineage {
    pub tags: Vec<Option<TagId>>,
    /// The reverse: for each old tag, the new one.
    pub successors: Vec<Option<TagId>>,
    /// Adapters between the same ends.
    pub adapters: Vec<Option<usize>>,
    /// Links with the same name and settings, which stay connected.
    pub links: Vec<Option<usize>>,
    /// Devices with the same name and identity, whose readings still hold.
    pub devices: Vec<Option<usize>>,
    /// For each tag, whether it is read from the same place as before.
    same_place: Vec<bool>,
}

impl Lineage {
    /// That of a start.
    pub fn none(loaded: &Loaded) -> Self {
        let plant = &loaded.plant;
        Self {
            tags: vec![None; plant.tags.len()],
            successors: Vec::new(),
            adapters: vec![None; plant.tag_adapters.len()],
            links: vec![None; plant.links.len()],
            devices: vec![None; plant.devices.len()],
            same_place: vec![false; plant.tags.len()],
        }
    }

    pub fn between(old: &Scanner, loaded: &Loaded) -> Self {
        let mut lineage = Self::none(loaded);
        lineage.match_links(&old.loaded, loaded);
        lineage.match_tags(&old.loaded, loaded);
        lineage.match_adapters(&old.plant, &loaded.plant);
        lineage
    }

    fn match_links(&mut self, before: &Loaded, loaded: &Loaded) {
        let links: HashMap<&str, usize> =
            before.plant.links.iter().map(|link| &*link.name).zip(0..).collect();
        for (index, link) in loaded.plant.links.iter().enumerate() {
            let is_same = |was: &usize| loaded.links[index].has_settings_of(&*before.links[*was]);
            self.links[index] = links.get(&*link.name).copied().filter(is_same);
        }
        let devices: HashMap<&str, usize> =
            before.plant.devices.iter().map(|device| &*device.name).zip(0..).collect();
        for (index, device) in loaded.plant.devices.iter().enumerate() {
            let is_same = |was: &usize| {
                let was = &before.plant.devices[*was];
                was.identity == device.identity || self.links[device.link] == Some(was.link)
            };
            self.devices[index] = devices.get(&*device.name).copied().filter(is_same);
        }
    }

    fn match_tags(&mut self, before: &Loaded, loaded: &Loaded) {
        let plant = &loaded.plant;
        for (old_name, id) in &plant.renamed {
            self.tags[id.index()] = before.plant.names.get(old_name).copied();
        }
        self.successors = vec![None; before.plant.tags.len()];
        for (id, tag) in plant.each_tag() {
            let was = before.plant.names.get(&tag.name).copied().or(self.tags[id.index()]);
            self.tags[id.index()] = was;
            let Some(was) = was else { continue };
            self.successors[was.index()] = Some(id);
            let old_tag = before.plant.tag(was);
            if let (
                Source::Link { device, wiring, .. },
                Source::Link { device: old_device, wiring: old_wiring, .. },
            ) = (&tag.source, &old_tag.source)
            {
                self.same_place[id.index()] = self.devices[*device] == Some(*old_device)
                    && (wiring, tag.kind) == (old_wiring, old_tag.kind)
                    && loaded.links[plant.devices[*device].link].address(id)
                        == before.links[before.plant.devices[*old_device].link].address(was);
            }
        }
    }

    fn match_adapters(&mut self, before: &Plant, plant: &Plant) {
        let mut by_ends: HashMap<_, Vec<usize>> = HashMap::new();
        for (was, adapter) in before.tag_adapters.iter().enumerate().rev() {
            by_ends.entry((adapter.from, adapter.to)).or_default().push(was);
        }
        for (index, adapter) in plant.tag_adapters.iter().enumerate() {
            let old_end = |(tag, property): (TagId, _)| Some((self.tags[tag.index()]?, property));
            let ends = old_end(adapter.from).zip(old_end(adapter.to));
            self.adapters[index] = ends.and_then(|ends| by_ends.get_mut(&ends)?.pop());
        }
    }

    /// The tag that continues an old one, if a write to it would go to the same place.
    pub fn same_place_of(&self, was: TagId) -> Option<TagId> {
        self.successors[was.index()].filter(|id| self.is_same_place(*id))
    }

    pub fn is_same_place(&self, id: TagId) -> bool {
        self.same_place[id.index()]
    }

    /// Whether a write that was meant for a tag before the reload would do the same now.
    pub fn is_same_target(&self, old: &Plant, new: &Plant, id: TagId) -> bool {
        let is_scaled_alike = |was| old.tag(was).scaling == new.tag(id).scaling;
        self.is_same_place(id) && self.tags[id.index()].is_some_and(is_scaled_alike)
    }

    /// Whether a tag is declared with the source and the type that it had.
    pub fn keeps_sample(&self, old: Option<&Scanner>, plant: &Plant, id: TagId) -> bool {
        let Some((old, was)) = old.zip(self.tags[id.index()]) else { return false };
        let (tag, before) = (plant.tag(id), old.plant.tag(was));
        let is_in_other_zone = plant.calendar.zone != old.plant.calendar.zone;
        match tag.source {
            Source::Link { .. } => self.is_same_place(id) && tag.scaling == before.scaling,
            Source::Schedule(_) if is_in_other_zone => false,
            Source::Generated(ref generator) if is_in_other_zone && generator.is_clock() => false,
            _ => {
                tag.kind == before.kind
                    && tag.source == before.source
                    && tag.details.valid == before.details.valid
            }
        }
    }
}

/// What the edit has done to an adapter's output.
pub(super) fn of_adapter(
    plant: &Plant,
    index: usize,
    old: Option<&Scanner>,
    lineage: &Lineage,
    edits: &[Edit],
) -> Edit {
    let adapter = &plant.tag_adapters[index];
    let range = |target: &Tag| {
        (adapter.to.1 == Property::Value).then_some((target.details.min, target.details.max))
    };
    let is_same = old.is_none_or(|old| {
        lineage.adapters[index].map(|was| &old.plant.tag_adapters[was]).is_some_and(|before| {
            (&before.mapping, before.write_simulated) == (&adapter.mapping, adapter.write_simulated)
                && old.plant.tag(before.to.0).shown_kind() == plant.tag(adapter.to.0).shown_kind()
                && before.differs.is_some() == adapter.differs.is_some()
                && (adapter.differs.is_some()
                    || range(old.plant.tag(before.to.0)) == range(plant.tag(adapter.to.0)))
        })
    });
    edits[adapter.from.0.index()].max(if is_same { Edit::None } else { Edit::Changed })
}

/// Carries each tag's edit on to all that follows from it inside the plant.
pub(super) fn spread(plant: &Plant, old: Option<&Scanner>, lineage: &Lineage, edits: &mut [Edit]) {
    for node in plant.graph.nodes() {
        let (target, edit) = match *node {
            Node::Compute(id) => {
                let inputs = plant.tag(id).source.inputs().iter();
                (id, inputs.map(|input| edits[input.index()]).max().unwrap_or(Edit::None))
            }
            // A device's tag changes only when the device says so.
            Node::Adapt(index) if plant.tag_adapters[index].differs.is_some() => continue,
            Node::Adapt(index) => {
                (plant.tag_adapters[index].to.0, of_adapter(plant, index, old, lineage, edits))
            }
        };
        edits[target.index()] = edits[target.index()].max(edit);
    }
}
