//! The tags' samples, and their `state` and `provider`.

use super::{LinkCommand, Mode, Scanner};
use crate::TagStatus;
use std::{collections::HashMap, num::NonZeroU32, sync::Arc};
use vigia_core::tag::{Property, Scaling, Source};
use vigia_core::{Now, Quality, Sample, TagId, Text, Timestamp, Value, plant::Plant};

#[derive(Clone, Copy, Default)]
pub(super) struct Flags {
    pub state: bool,
    pub provider: bool,
    /// A write has taken over from the generator that simulates it.
    pub held: bool,
    /// Its link has yet to say anything about it.
    pub unread: bool,
    /// The graph, an alarm or a script depends on it.
    pub followed: bool,
    /// It goes to history, or is retained.
    pub stored: bool,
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
    paused: HashMap<TagId, Quality>,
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
        let unread = Sample::new(None, Quality::Bad("not read yet".into()), now.wall);
        Self {
            samples: vec![unread; plant.tags.len()],
            flags,
            scalings,
            dirty: Vec::new(),
            readings: Vec::new(),
            paused: HashMap::new(),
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
    pub fn sample(&self, name: &str) -> Option<Sample> {
        self.plant.names.get(name).map(|tag| self.tags.samples[tag.index()].clone())
    }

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
    }

    pub(super) fn first_values(&mut self, mut retained: HashMap<Arc<str>, Sample>) {
        let (plant, time) = (self.plant.clone(), self.now.wall);
        for (id, tag) in plant.each_tag() {
            let kept = retained.remove(&tag.name).filter(|_| tag.retain).and_then(|kept| {
                let value = tag.accept(kept.value.as_ref()?);
                let value = value
                    .map_err(|why| {
                        self.warn(format!("the retained value of {} is not used: {why}", tag.name))
                    })
                    .ok()?;
                Some((value, kept.is_simulated()))
            });
            match (&tag.source, kept) {
                (_, Some((value, simulated))) => self.set_value(id, value, simulated, time),
                (Source::Memory(Some(value)), _) => self.set_value(id, value.clone(), false, time),
                (Source::Memory(None), _) => {
                    self.set_bad(id, "nothing has been written to it".into())
                }
                (Source::Link { generator: None, .. }, _) if self.mode == Mode::Simulate => {
                    self.set_bad(id, "it has no <generator> to simulate it".into())
                }
                (Source::Link { .. }, _) => {
                    self.tags.flags[id.index()].unread = self.mode != Mode::Simulate
                }
                _ => {}
            }
            self.switch(id, Property::State, tag.state);
            self.switch(id, Property::Provider, tag.provider);
        }
    }

    /// Takes over a tag from the last load. What the descriptor says wins only where it was edited.
    pub(super) fn inherit_tag(&mut self, id: TagId, old: &Self, was: TagId, same_source: bool) {
        let plant = self.plant.clone();
        let (tag, before, flags) = (plant.tag(id), old.plant.tag(was), old.tags.flags[was.index()]);
        let kept =
            |new: bool, declared: bool, running: bool| if new == declared { running } else { new };
        let (state, provider) = (
            kept(tag.state, before.state, flags.state),
            kept(tag.provider, before.provider, flags.provider),
        );
        self.switch(id, Property::State, state);
        self.switch(id, Property::Provider, provider);
        if same_source && (state, provider) == (flags.state, flags.provider) {
            self.tags.samples[id.index()] = old.tags.samples[was.index()].clone();
            (self.tags.flags[id.index()].held, self.tags.flags[id.index()].unread) =
                (flags.held, flags.unread);
            self.tags.paused.extend(old.tags.paused.get(&was).map(|quality| (id, quality.clone())));
        }
    }

    /// Gives history each tag's first sample. Until now, values were still being put in place.
    pub(super) fn start_recording(&mut self) {
        for (id, tag) in self.plant.each_tag() {
            self.tags.flags[id.index()].stored = tag.retain || tag.details.history.is_some();
            if tag.details.history.is_some() {
                let sample = &self.tags.samples[id.index()];
                let sample =
                    Sample::new(sample.value.clone(), sample.quality.clone(), self.now.wall);
                self.out.records.samples.push((tag.name.clone(), tag.details.clone(), sample));
            }
        }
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

    pub(super) fn set_bad(&mut self, tag: TagId, why: Text) {
        let (sample, quality) = (&mut self.tags.samples[tag.index()], Quality::Bad(why));
        if sample.quality != quality {
            (sample.quality, sample.time) = (quality, self.now.wall);
            self.changed(tag);
        }
    }

    /// Gives a tag what a generator, an expression, an adapter or a write has for it.
    pub(super) fn feed(&mut self, tag: TagId, outcome: Result<(Value, bool), String>) {
        match outcome {
            Ok((value, simulated)) => self.set_value(tag, value, simulated, self.now.wall),
            Err(why) => self.set_bad(tag, why.into()),
        }
        if self.alarms.board.counts_readings() {
            self.tags.readings.push(tag);
        }
    }

    #[inline]
    fn changed(&mut self, id: TagId) {
        let flags = &mut self.tags.flags[id.index()];
        if flags.followed && !std::mem::replace(&mut flags.dirty, true) {
            self.tags.dirty.push(id);
        }
        let Flags { followed, stored, .. } = *flags;
        if followed {
            self.derived.agenda.changed(&self.plant.graph, id);
        }
        if stored {
            self.store(id);
        }
        if self.outlets.wants(id) {
            self.outlets.tag(id, self.status(id));
        }
    }

    fn store(&mut self, id: TagId) {
        let (tag, sample) = (self.plant.tag(id), &self.tags.samples[id.index()]);
        if tag.details.history.is_some() {
            self.out.records.samples.push((tag.name.clone(), tag.details.clone(), sample.clone()));
        }
        if tag.retain && sample.current().is_some() {
            self.out.records.retained.insert(tag.name.clone(), sample.clone());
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
        (flags.held, flags.unread) = (false, false);
        let (flags, is_fed, plant) = (*flags, self.tags.is_fed(id), self.plant.clone());
        let (tag, sample) = (plant.tag(id), &mut self.tags.samples[id.index()]);
        let is_memory = matches!(tag.source, Source::Memory(_));
        let quality = match () {
            () if !flags.state => {
                self.tags.paused.entry(id).or_insert(sample.quality.clone());
                Quality::Bad("it is not scanned".into())
            }
            () if is_memory => self.tags.paused.remove(&id).unwrap_or(sample.quality.clone()),
            // A value that is only held no longer tells what the source is doing.
            () if !is_fed && sample.current().is_some() => Quality::Simulated,
            () if !is_fed => {
                Quality::Bad("its provider is off, and nothing has been written to it".into())
            }
            () if tag.device().is_some() => Quality::Bad(self.why_unread(tag.device())),
            () => sample.quality.clone(),
        };
        let sample = &mut self.tags.samples[id.index()];
        (sample.quality, sample.time) = (quality, self.now.wall);
        if let Some(device) =
            tag.device().filter(|_| was_fed != is_fed && self.mode != Mode::Simulate)
        {
            self.out.links.push((plant.devices[device].link, LinkCommand::Scan(id, is_fed)));
        }
        if is_fed {
            self.refresh(id);
        }
        self.changed(id);
    }
}
