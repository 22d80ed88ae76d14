//! The tags' samples and flags.

mod partial;
mod provisional;
mod switches;

use super::{Write, effects::Effects};
use crate::TagStatus;
use crate::reasons;
use std::collections::{HashMap, HashSet};
use std::{num::NonZeroU32, sync::Arc};
use vigia_core::tag::{Property, Scaling, Source};
use vigia_core::together::{PartialScans, Samples};
use vigia_core::{Now, Quality, Reason, Sample, TagId, Timestamp, Value, plant::Plant};
use vigia_core::{ValueType, diagnostic::quoted, graph::Agenda};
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
    /// It is computed together with others of its device.
    pub is_grouped: bool,
    /// It is in [`Table::partial`].
    pub is_partial: bool,
    /// It has a valid range.
    pub is_validated: bool,
    /// It goes to history.
    pub recorded: bool,
    pub retained: bool,
    /// It is in [`Table::dirty`].
    pub dirty: bool,
    /// Its place in [`Table::scalings`], if its value is scaled.
    pub scaling: Option<NonZeroU32>,
}

pub(super) struct Table {
    plant: Arc<Plant>,
    pub samples: Vec<Sample>,
    pub flags: Vec<Flags>,
    /// Counted from 1. Neighbours share theirs, so a scan need not visit each tag's own model.
    scalings: Vec<Scaling>,
    /// What is computed goes by what these tags were before their scan, until that is whole.
    pub partial: PartialScans,
    /// For each tag, whether its value or its switch is provisional.
    provisional: Vec<bool>,
    awaited: provisional::Awaited,
    /// Followed tags that changed since the last settling.
    pub dirty: Vec<TagId>,
    /// Tags that were read since then, if any alarm counts readings.
    pub readings: Vec<TagId>,
    pub counts_readings: bool,
    /// The nodes of the graph that changes have reached.
    pub agenda: Agenda,
    /// The quality that each memory tag had when its scanning was switched off.
    pub paused: HashMap<TagId, Quality>,
    /// The switches that a write or an edit has turned off. Only a change of an adapter's value turns one on.
    pub turned_off: HashSet<(TagId, Property)>,
    /// The change that is being settled gives a value to a tag whose own was lost, or that had none to go by.
    /// So it is a change for adapters too, though they have had no value before it.
    pub replaces_lost_value: bool,
}

impl Table {
    pub fn new(plant: &Arc<Plant>, now: Now) -> Self {
        let mut scalings = Vec::new();
        let mut share = |scaling: &Scaling| {
            scalings.extend((scalings.last() != Some(scaling)).then_some(*scaling));
            NonZeroU32::new(scalings.len() as u32)
        };
        let mut flags: Vec<Flags> = plant
            .tags
            .iter()
            .map(|tag| Flags {
                state: true,
                provider: true,
                is_validated: tag.details.valid.is_limited(),
                scaling: tag.scaling.as_deref().and_then(&mut share),
                ..Flags::default()
            })
            .collect();
        for tag in plant.together.iter().flatten() {
            flags[tag.index()].is_grouped = true;
        }
        let unread = Sample::new(None, Quality::Bad(reasons::not_read_yet().into()), now.wall);
        Self {
            samples: vec![unread; plant.tags.len()],
            flags,
            scalings,
            partial: PartialScans::new(),
            provisional: vec![false; plant.tags.len()],
            awaited: Default::default(),
            dirty: Vec::new(),
            readings: Vec::new(),
            counts_readings: false,
            agenda: Agenda::all(&plant.graph),
            plant: plant.clone(),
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

    pub fn plant(&self) -> &Plant {
        &self.plant
    }

    /// A tag as it stands.
    pub fn status(&self, tag: TagId) -> TagStatus {
        let Flags { state, provider, .. } = self.flags[tag.index()];
        let (model, sample) = (self.plant.tag(tag), &self.samples[tag.index()]);
        let coverage = self.plant.coverage_of(tag).and_then(|id| self.samples[id.index()].number());
        TagStatus {
            name: model.name.clone(),
            sample: sample.clone(),
            state,
            provider,
            text: sample.current().and_then(|value| model.words(value)),
            coverage: coverage.filter(|percent| *percent < 100.0),
        }
    }

    #[inline(always)]
    pub fn set_value(
        &mut self,
        tag: TagId,
        value: Value,
        simulated: bool,
        time: Timestamp,
        effects: &mut Effects,
    ) {
        let sample = &mut self.samples[tag.index()];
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
        self.changed(tag, effects);
    }

    pub fn set_bad(&mut self, tag: TagId, why: Reason, effects: &mut Effects) {
        let (sample, quality) = (&mut self.samples[tag.index()], Quality::Bad(why.into()));
        if sample.quality != quality {
            (sample.quality, sample.time) = (quality, effects.now.wall);
            self.changed(tag, effects);
        }
    }

    /// A link says that it cannot read a tag.
    pub fn spoil(&mut self, tag: TagId, why: Reason, effects: &mut Effects) {
        self.flags[tag.index()].unread = false;
        if self.is_fed(tag) {
            self.set_provisional(tag, false);
            self.set_bad(tag, why, effects);
        }
    }

    /// All of a device's tags turn bad in one moment.
    pub fn spoil_all(&mut self, tags: &[TagId], why: &Reason, effects: &mut Effects) {
        tags.iter().for_each(|tag| self.spoil(*tag, why.clone(), effects));
        tags.iter().for_each(|tag| self.end_partial(*tag));
    }

    /// Has the adapters that feed a tag run again, after those that switch it.
    pub fn adapt_again(&mut self, id: TagId) {
        self.agenda.feed_again(&self.plant.graph, id);
    }

    /// Gives a tag what a generator, an expression, an adapter or a write has for it.
    pub fn feed(
        &mut self,
        tag: TagId,
        outcome: Result<(Value, bool), Reason>,
        effects: &mut Effects,
    ) {
        match outcome {
            Ok((value, simulated)) => {
                self.set_value(tag, value, simulated, effects.now.wall, effects)
            }
            Err(why) => self.set_bad(tag, why, effects),
        }
        if self.counts_readings {
            self.readings.push(tag);
        }
    }

    /// Has all that follows a tag look at it again.
    #[inline]
    pub fn revisit(&mut self, id: TagId) {
        let flags = &mut self.flags[id.index()];
        if flags.followed {
            if !std::mem::replace(&mut flags.dirty, true) {
                self.dirty.push(id);
            }
            if !flags.is_partial {
                self.agenda.changed(&self.plant.graph, id);
            }
        }
    }

    #[inline(always)]
    fn changed(&mut self, id: TagId, effects: &mut Effects) {
        let Flags { retained, followed, recorded, .. } = self.flags[id.index()];
        if retained {
            self.retain(id, effects);
        }
        if followed || recorded || effects.subscribers.wants(id) {
            self.pass_on_change(id, effects);
        }
    }

    pub fn pass_on_change(&mut self, id: TagId, effects: &mut Effects) {
        self.revisit(id);
        if self.flags[id.index()].recorded {
            let (tag, sample) = (self.plant.tag(id), &self.samples[id.index()]);
            effects.records.samples.push((tag.name.clone(), tag.details.clone(), sample.clone()));
        }
        if effects.subscribers.wants(id) {
            effects.subscribers.tag(id, self.status(id));
        }
    }

    /// Stores a retained tag's value, unless it is bad.
    pub fn retain(&self, id: TagId, effects: &mut Effects) {
        let sample = &self.samples[id.index()];
        if sample.current().is_some() {
            let name = self.plant.tag(id).name.clone();
            effects.keep(Change::Value(name.clone(), Some(sample.clone())));
            effects.trust_on_start(&name);
        }
    }

    /// The samples that expressions, adapters and alarms go by.
    #[inline]
    pub fn inputs(&self) -> Samples<'_> {
        Samples::of_whole_scans(&self.samples, &self.partial, &self.provisional)
    }

    /// What the written property holds now, in words.
    pub fn shown(&self, write: &Write) -> String {
        let Some(status) = self.plant.names.get(write.tag.as_str()).map(|id| self.status(*id))
        else {
            return "nothing".into();
        };
        match write.property {
            Property::State => status.state.to_string(),
            Property::Provider => status.provider.to_string(),
            _ => status.sample.current().map_or("bad".into(), |value| self.worded(write, value)),
        }
    }

    /// A value of the written property for a log, with the words of its state if it has any.
    pub fn worded(&self, write: &Write, value: &Value) -> String {
        let tag =
            self.plant.names.get(write.tag.as_str()).filter(|_| write.property == Property::Value);
        match tag
            .and_then(|id| self.plant.tag(*id).words(value))
            .filter(|words| **words != value.to_string())
        {
            Some(words) => format!("{} ({words})", quoted(value)),
            None => quoted(value),
        }
    }

    /// Says why a tag does not take a write, or else gives the tag and the value for the wire.
    pub fn check_write(
        &self,
        name: &str,
        property: Property,
        value: &Value,
    ) -> Result<(TagId, Value), String> {
        let id = self.plant.find(name)?;
        let (tag, flags) = (self.plant.tag(id), self.flags[id.index()]);
        if matches!(tag.source, Source::System) {
            return Err(format!("{name} belongs to the runtime, and is read-only"));
        }
        if property != Property::Value {
            return Ok((id, ValueType::Bool.admit(value)?));
        }
        if !tag.writable && (flags.provider || matches!(tag.source, Source::Memory(_))) {
            return Err(format!("{name} is read-only"));
        }
        if !flags.state {
            return Err(format!("{name} is not scanned; switch its state on first"));
        }
        Ok((id, tag.accept(value)?))
    }
}
