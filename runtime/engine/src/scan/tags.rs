//! The tags' samples, and their `state` and `provider`.

use super::{LinkCommand, Scanner, adapters::Given};
use crate::TagStatus;
use crate::reasons;
use std::collections::{BTreeSet, HashMap, HashSet};
use std::num::NonZeroU32;
use vigia_core::tag::{Property, Scaling, Source};
use vigia_core::{Now, Quality, Reason, Sample, TagId, Timestamp, Value, plant::Plant};
use vigia_store::Change;

#[derive(Clone, Copy, Default)]
pub(super) struct Flags {
    pub state: bool,
    pub provider: bool,
    /// A write has taken over from the generator that simulates it.
    pub held: bool,
    /// Its link has yet to say anything about it.
    pub unread: bool,
    /// Its first reading is awaited, or that of a tag that it follows from.
    pub is_value_provisional: bool,
    /// An adapter that switches it awaits its first value in that way.
    pub is_switch_provisional: bool,
    /// The graph, an alarm, a script or an output's check depends on it.
    pub followed: bool,
    /// It is on a device, and adapters write it.
    pub output: bool,
    /// It goes to history.
    pub recorded: bool,
    pub retained: bool,
    /// It is in [`Table::dirty`].
    pub dirty: bool,
    /// Its place in [`Table::scalings`], if its value is scaled.
    pub scaling: Option<NonZeroU32>,
}

pub(super) struct Table {
    pub samples: Vec<Sample>,
    pub flags: Vec<Flags>,
    /// Counted from 1. Neighbours share theirs, so a scan need not visit each tag's own model.
    scalings: Vec<Scaling>,
    /// Followed tags that changed since the last settling.
    pub dirty: Vec<TagId>,
    /// Tags that were read since then, if any alarm counts readings.
    pub readings: Vec<TagId>,
    /// The quality that each memory tag had when its scanning was switched off.
    pub paused: HashMap<TagId, Quality>,
    /// The switches that a write or an edit has turned off. Only a change of an adapter's value turns one on.
    pub turned_off: HashSet<(TagId, Property)>,
    /// The change that is being settled gives a value to a tag whose own was lost, or that had none to go by.
    /// So it is a change for adapters too, though they have had no value before it.
    pub replaces_lost_value: bool,
}

impl Table {
    pub fn new(plant: &Plant, now: Now) -> Self {
        let mut scalings = Vec::new();
        let mut share = |scaling: &Scaling| {
            scalings.extend((scalings.last() != Some(scaling)).then_some(*scaling));
            NonZeroU32::new(scalings.len() as u32)
        };
        let flags = plant
            .tags
            .iter()
            .map(|tag| Flags {
                state: true,
                provider: true,
                scaling: tag.scaling.as_deref().and_then(&mut share),
                ..Flags::default()
            })
            .collect();
        let unread = Sample::new(None, Quality::Bad(reasons::not_read_yet().into()), now.wall);
        Self {
            samples: vec![unread; plant.tags.len()],
            flags,
            scalings,
            dirty: Vec::new(),
            readings: Vec::new(),
            paused: HashMap::new(),
            turned_off: HashSet::new(),
            replaces_lost_value: false,
        }
    }

    /// The plant's value for one from the wire.
    #[inline]
    pub fn scale(&self, tag: TagId, raw: Value) -> Value {
        let scaled = self.flags[tag.index()]
            .scaling
            .and_then(|place| Some(self.scalings[place.get() as usize - 1].apply(raw.as_f64()?)));
        scaled.map_or(raw, Value::Real)
    }

    /// Whether a tag takes values from its source.
    #[inline]
    pub fn is_fed(&self, tag: TagId) -> bool {
        let flags = self.flags[tag.index()];
        flags.state && flags.provider
    }
}

impl Scanner {
    /// A tag's sample, by its name.
    pub fn sample(&self, name: &str) -> Option<Sample> {
        self.plant.names.get(name).map(|tag| self.tags.samples[tag.index()].clone())
    }

    /// A tag as it stands.
    pub fn status(&self, tag: TagId) -> TagStatus {
        let Flags { state, provider, .. } = self.tags.flags[tag.index()];
        TagStatus {
            name: self.plant.tag(tag).name.clone(),
            sample: self.tags.samples[tag.index()].clone(),
            state,
            provider,
        }
    }

    pub(super) fn mark_followed_tags(&mut self) {
        for (id, _) in self.plant.each_tag() {
            self.tags.flags[id.index()].followed = self.plant.graph.is_read(id)
                || self.alarms.board.watches(id)
                || self.scripts.watches(id);
        }
        for id in self.outputs.tags() {
            self.tags.flags[id.index()].followed = true;
            self.tags.flags[id.index()].output = true;
        }
    }

    /// A link's tags that it should not read.
    pub fn unscanned(&self, link: usize) -> BTreeSet<TagId> {
        let tags = self.links.tags[self.plant.links[link].devices.clone()].iter().flatten();
        tags.copied().filter(|id| !self.tags.is_fed(*id)).collect()
    }

    #[inline]
    pub(super) fn set_value(&mut self, tag: TagId, value: Value, simulated: bool, time: Timestamp) {
        let sample = &mut self.tags.samples[tag.index()];
        let same_quality = matches!(
            (&sample.quality, simulated),
            (Quality::Good, false) | (Quality::Simulated, true)
        );
        if !same_quality {
            sample.quality = Quality::usable(simulated);
        } else if sample.value.as_ref() == Some(&value) {
            return;
        }
        (sample.value, sample.time) = (Some(value), time);
        self.changed(tag);
    }

    pub(super) fn set_bad(&mut self, tag: TagId, why: Reason) {
        let (sample, quality) = (&mut self.tags.samples[tag.index()], Quality::Bad(why.into()));
        if sample.quality != quality {
            (sample.quality, sample.time) = (quality, self.now.wall);
            self.changed(tag);
        }
    }

    /// Gives a tag what a generator, an expression, an adapter or a write has for it.
    pub(super) fn feed(&mut self, tag: TagId, outcome: Result<(Value, bool), Reason>) {
        match outcome {
            Ok((value, simulated)) => self.set_value(tag, value, simulated, self.now.wall),
            Err(why) => self.set_bad(tag, why),
        }
        if self.alarms.board.counts_readings() {
            self.tags.readings.push(tag);
        }
    }

    /// Has all that follows a tag look at it again.
    #[inline]
    pub(super) fn revisit(&mut self, id: TagId) {
        let flags = &mut self.tags.flags[id.index()];
        if flags.followed {
            if !std::mem::replace(&mut flags.dirty, true) {
                self.tags.dirty.push(id);
            }
            self.derived.agenda.changed(&self.plant.graph, id);
        }
    }

    #[inline]
    fn changed(&mut self, id: TagId) {
        if self.tags.flags[id.index()].retained {
            self.retain(id);
        }
        self.pass_on_change(id);
    }

    #[inline]
    fn pass_on_change(&mut self, id: TagId) {
        self.revisit(id);
        if self.tags.flags[id.index()].recorded {
            let (tag, sample) = (self.plant.tag(id), &self.tags.samples[id.index()]);
            self.records.samples.push((tag.name.clone(), tag.details.clone(), sample.clone()));
        }
        if self.subscribers.wants(id) {
            self.subscribers.tag(id, self.status(id));
        }
    }

    /// Stores a retained tag's value, unless it is bad.
    pub(super) fn retain(&mut self, id: TagId) {
        let sample = &self.tags.samples[id.index()];
        if sample.current().is_some() {
            let name = self.plant.tag(id).name.clone();
            self.keep(Change::Value(name.clone(), Some(sample.clone())));
            self.trust_on_start(&name);
        }
    }

    /// Switches a tag's `state` or `provider`.
    pub(super) fn switch(&mut self, id: TagId, property: Property, on: bool) {
        let was_fed = self.tags.is_fed(id);
        let flags = &mut self.tags.flags[id.index()];
        let flag = if property == Property::State { &mut flags.state } else { &mut flags.provider };
        if *flag == on {
            return;
        }
        *flag = on;
        if on {
            self.tags.turned_off.remove(&(id, property));
        }
        let flags = &mut self.tags.flags[id.index()];
        (flags.held, flags.unread) = (false, false);
        let (flags, is_fed, plant) = (*flags, self.tags.is_fed(id), self.plant.clone());
        let (tag, sample) = (plant.tag(id), &mut self.tags.samples[id.index()]);
        let is_memory = matches!(tag.source, Source::Memory(_));
        let quality = match () {
            () if !flags.state => {
                self.tags.paused.entry(id).or_insert(sample.quality.clone());
                Quality::Bad(reasons::not_scanned().into())
            }
            () if is_memory => self.tags.paused.remove(&id).unwrap_or(sample.quality.clone()),
            // A value that is only held no longer tells what the source is doing.
            () if !is_fed && sample.current().is_some() => Quality::Simulated,
            () if !is_fed => Quality::Bad(reasons::provider_is_off().into()),
            () if tag.device().is_some() => Quality::Bad(self.why_unread(tag.device()).into()),
            () => sample.quality.clone(),
        };
        let sample = &mut self.tags.samples[id.index()];
        (sample.quality, sample.time) = (quality, self.now.wall);
        if self.is_loading {
            return;
        }
        if !is_fed {
            self.set_provisional(id, false);
        }
        if let Some(device) = tag.device().filter(|_| was_fed != is_fed) {
            self.follow_switch(id, device);
        }
        // A memory tag's value outlasts its `state` being off.
        if on && (property == Property::Provider || !is_memory) {
            self.set_given(id, Given::Nothing);
        }
        if is_fed {
            self.refresh(id);
        }
        // A switch gives no value, so it must not store a default over what is retained.
        self.pass_on_change(id);
    }

    /// Has a device's tag begin or cease to be read and written.
    fn follow_switch(&mut self, id: TagId, device: usize) {
        let is_fed = self.tags.is_fed(id);
        let link = self.plant.devices[device].link;
        let scan = LinkCommand::Scan(id, is_fed);
        // A link that is not open has nothing to start or stop.
        let is_open = self.gate.pass(link, &self.plant.links[link], scan).is_ok();
        self.links.switched.insert(device);
        if !is_fed {
            self.refuse_writes_to(id);
            self.output_switched_off(id);
            return;
        }
        self.output_switched_on(id);
        if is_open && self.why_down(device).is_none() {
            self.await_reading(id, None);
        }
    }
}
