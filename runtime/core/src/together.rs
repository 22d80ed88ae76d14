//! Tags that are computed together. What is computed from them sees a whole scan of their device, and never half of one.

use crate::graph::Node;
use crate::plant::Plant;
use crate::{Sample, TagId};
use std::collections::{BTreeMap, HashMap};

/// What a tag was before a scan that has read it, and has yet to read the tags that are computed with it.
#[derive(Clone, Debug, PartialEq)]
pub struct Earlier {
    /// Its sample then.
    pub sample: Sample,
    /// Whether that was provisional.
    pub is_provisional: bool,
}

/// The tags whose scan is half done.
pub type PartialScans = HashMap<TagId, Earlier>;

/// Every tag's sample.
#[derive(Clone, Copy)]
pub struct Samples<'a> {
    latest: &'a [Sample],
    partial: Option<&'a PartialScans>,
    provisional: &'a [bool],
}

impl<'a> Samples<'a> {
    /// As they were last read, with none provisional.
    pub fn latest(latest: &'a [Sample]) -> Self {
        Self { latest, partial: None, provisional: &[] }
    }

    /// As the last whole scans left them. `provisional` says of each tag whether its latest sample is so.
    #[inline]
    pub fn of_whole_scans(
        latest: &'a [Sample],
        partial: &'a PartialScans,
        provisional: &'a [bool],
    ) -> Self {
        Self { latest, partial: Some(partial).filter(|partial| !partial.is_empty()), provisional }
    }

    /// The same tags as they were last read, whether or not their scan is whole.
    #[inline]
    pub fn newest(self) -> Self {
        Self { partial: None, ..self }
    }

    /// Whether any scan is half done.
    pub fn has_partial(self) -> bool {
        self.partial.is_some()
    }

    /// Whether nothing may be concluded from a tag's sample yet.
    #[inline]
    pub fn is_provisional(self, tag: TagId) -> bool {
        match self.earlier(tag) {
            Some(earlier) => earlier.is_provisional,
            None => self.provisional.get(tag.index()) == Some(&true),
        }
    }

    /// What stands in for a tag's latest sample, if anything does.
    #[inline]
    fn earlier(self, tag: TagId) -> Option<&'a Earlier> {
        self.partial?.get(&tag)
    }

    /// The last number that a tag has had, though it may be bad now.
    pub fn last_number(self, tag: TagId) -> Option<f64> {
        self.get(tag).value.as_ref()?.as_f64()
    }

    /// A tag's sample.
    #[inline]
    pub fn get(self, tag: TagId) -> &'a Sample {
        self.earlier(tag).map_or(&self.latest[tag.index()], |earlier| &earlier.sample)
    }
}

/// Sets of tags that follow from devices. Two sets become one where something reads a tag of each.
struct Sets {
    /// For each tag in a set, another in the same. Following these leads to the one that stands for the set.
    parents: HashMap<TagId, TagId>,
}

impl Sets {
    fn root(&mut self, mut tag: TagId) -> TagId {
        while let Some(&parent) = self.parents.get(&tag).filter(|parent| **parent != tag) {
            let grandparent = self.parents[&parent];
            self.parents.insert(tag, grandparent);
            tag = grandparent;
        }
        tag
    }

    fn join(&mut self, a: TagId, b: TagId) {
        for tag in [a, b] {
            self.parents.entry(tag).or_insert(tag);
        }
        let (a, b) = (self.root(a), self.root(b));
        self.parents.insert(a, b);
    }

    /// Joins those of the inputs that follow from a device, and gives the first of them.
    fn join_inputs(&mut self, plant: &Plant, inputs: impl Iterator<Item = TagId>) -> Option<TagId> {
        let mut first = None;
        for input in inputs {
            if plant.tag(input).device().is_none() && !self.parents.contains_key(&input) {
                continue;
            }
            match first {
                Some(first) => self.join(input, first),
                None => first = Some(input),
            }
        }
        first
    }
}

/// The groups of tags that have one device and one period, and that meet in an expression, in the target of adapters,
/// in an alarm or in a script's `on-change`. Each has at least two tags, by rising id.
pub fn groups(plant: &Plant) -> Vec<Vec<TagId>> {
    let mut sets = Sets { parents: HashMap::new() };
    // For each target of adapters, one of their sources that follows from a device.
    let mut sources: HashMap<TagId, TagId> = HashMap::new();
    for node in plant.graph.nodes() {
        let (target, input) = match *node {
            Node::Compute(id) => {
                (id, sets.join_inputs(plant, plant.tag(id).source.inputs().iter().copied()))
            }
            Node::Adapt(index) => {
                let adapter = &plant.tag_adapters[index];
                let target = adapter.to.0;
                let inputs = [sources.get(&target).copied(), Some(adapter.from.0)];
                let input = sets.join_inputs(plant, inputs.into_iter().flatten());
                sources.extend(input.map(|input| (target, input)));
                (target, input)
            }
        };
        // A device's tag changes only when the device says so.
        if let Some(input) = input.filter(|_| plant.tag(target).device().is_none()) {
            sets.join(target, input);
        }
    }
    for alarm in &plant.alarms {
        sets.join_inputs(plant, alarm.inputs());
    }
    for job in &plant.jobs {
        sets.join_inputs(plant, job.on_change.iter().copied());
    }

    let mut members: Vec<TagId> = sets.parents.keys().copied().collect();
    members.sort_unstable();
    let mut groups: BTreeMap<_, Vec<TagId>> = BTreeMap::new();
    for id in members {
        let tag = plant.tag(id);
        if let Some(device) = tag.device() {
            groups.entry((device, tag.scan, sets.root(id))).or_default().push(id);
        }
    }
    groups.into_values().filter(|group| group.len() > 1).collect()
}
