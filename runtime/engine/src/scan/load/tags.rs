//! Each tag's first sample in a load.

use super::retained::fit;
use super::{Edit, Lineage, Scanner};
use crate::reasons;
use crate::scan::{effects::Effects, gate::Gate, health::HealthTags, links::Links, tags::Table};
use std::collections::HashMap;
use vigia_core::tag::{Property, Source, Tag};
use vigia_core::{
    Now, Quality, Reason, Sample, TagId, Value, ValueType, plant::Plant, together::Earlier,
    types::same,
};

/// A link tag's reading under its new scaling, if the number on the wire can be told exactly.
fn rescaled(value: &Value, before: &Tag, tag: &Tag) -> Option<Value> {
    let raw = before.unscale(value).ok()?;
    match (tag.kind, &raw) {
        (ValueType::F32, Value::Real(x)) => Some(tag.scale((*x as f32).into())),
        (_, Value::Int(n)) if n.unsigned_abs() < 1 << 48 => Some(tag.scale(raw)),
        _ if before.scaling.is_none() => Some(tag.scale(raw)),
        _ => None,
    }
}

/// The tags of a new load, before anything follows them.
pub(super) struct Placer<'a> {
    pub tags: &'a mut Table,
    pub links: &'a mut Links,
    pub effects: &'a mut Effects,
    pub gate: &'a Gate,
    pub plant: &'a Plant,
    pub now: Now,
}

impl Placer<'_> {
    fn may_open(&self, link: usize) -> bool {
        self.gate.bars(&self.plant.links[link]).is_none()
    }

    /// Takes over what was known of a device whose link stays connected through a reload.
    fn inherit_device(&mut self, device: usize, old: &Scanner, was: usize) {
        self.links.presence[device] = old.links.presence[was].clone();
        if let Some(why) = self.links.why_down(device) {
            self.tags.spoil_all(&self.links.tags[device], &why, self.effects);
        }
    }

    /// Gives each tag its first sample, and says what the edit has done to each.
    pub fn place_tags(&mut self, old: Option<&Scanner>, lineage: &Lineage) -> Vec<Edit> {
        let plant = self.plant;
        let awaited = old.map(|old| old.tags.awaited_tags()).unwrap_or_default();
        let simulated = self.gate.is_simulating();
        HealthTags { tags: self.tags, effects: self.effects, plant }.begin(simulated);
        let mut edits = Vec::with_capacity(plant.tags.len());
        for (id, tag) in plant.each_tag() {
            let mut edit = self.place_first_value(id);
            match old.zip(lineage.tags[id.index()]) {
                Some((old, was)) => {
                    // A tag that goes on as it was is not edited, even if its stored value still does not fit.
                    edit = match self.carry_over(id, old, was, lineage, &awaited) {
                        Edit::None => Edit::None,
                        other => edit.max(other),
                    };
                    self.carry_over_turned_off(id, old, was);
                }
                None => {
                    self.switch_both(id, tag.state, tag.provider);
                    edit = edit.max(if old.is_some() { Edit::Changed } else { Edit::None });
                }
            }
            edits.push(edit);
        }
        for (index, link) in plant.links.iter().enumerate() {
            if let Some(old) = old.filter(|_| lineage.links[index].is_some()) {
                for device in link.devices.clone() {
                    if let Some(was) = lineage.devices[device] {
                        self.inherit_device(device, old, was);
                    }
                }
            }
            let is_other = old.is_some() && lineage.devices[link.devices.clone()].contains(&None);
            for tag in self.links.presence_tags(index) {
                if is_other {
                    edits[tag.index()] = Edit::Changed;
                }
                if lineage.tags[tag.index()].is_none() && self.may_open(index) {
                    self.tags.await_reading(tag, self.now.mono);
                }
            }
        }
        for (id, _) in plant.each_tag() {
            // One that was given up on before the reload is not awaited again.
            let was = lineage.tags[id.index()].filter(|_| lineage.is_same_place(id));
            let was_unread =
                old.zip(was).is_some_and(|(old, was)| old.tags.flags[was.index()].unread);
            if self.tags.flags[id.index()].unread && !was_unread {
                self.tags.await_reading(id, self.now.mono);
            }
        }
        edits
    }

    /// Gives a tag what the descriptor or the store has for it.
    fn place_first_value(&mut self, id: TagId) -> Edit {
        let plant = self.plant;
        let tag = plant.tag(id);
        let stored = self.effects.state().values.get(&tag.name).filter(|_| tag.retain).cloned();
        let mut edit = Edit::None;
        if tag.retain && stored.is_none() && self.effects.is_state_unread {
            self.tags.set_bad(id, reasons::state_is_unread(), self.effects);
            return edit;
        }
        if let Some(sample) = stored {
            match sample.current().map(|value| fit(tag, value)) {
                Some(Ok(value)) => {
                    self.tags.set_value(
                        id,
                        value,
                        sample.is_simulated(),
                        self.now.wall,
                        self.effects,
                    );
                    return edit;
                }
                None => {
                    self.tags.set_bad(
                        id,
                        Reason::of(&sample).unwrap_or_else(reasons::never_written),
                        self.effects,
                    );
                    return edit;
                }
                Some(Err(why)) => {
                    self.effects
                        .warn(format!("the retained value of {} is not used: {why}", tag.name));
                    edit = Edit::Displaced;
                }
            }
        }
        match &tag.source {
            Source::Memory(Some(value)) => {
                self.tags.set_value(id, value.clone(), false, self.now.wall, self.effects)
            }
            Source::Memory(None) => self.tags.set_bad(id, reasons::never_written(), self.effects),
            Source::Link { generator: None, .. }
                if self.gate.is_simulating() && plant.model.is_some() =>
            {
                // Nothing is concluded from it until the model has had its first step.
                self.tags.await_reading(id, self.now.mono);
                self.tags.set_value(
                    id,
                    crate::model::at_rest(tag),
                    true,
                    self.now.wall,
                    self.effects,
                )
            }
            Source::Link { .. } if tag.details.is_write_only && !self.gate.is_simulating() => {
                self.tags.set_bad(id, reasons::write_only(), self.effects);
            }
            Source::Link { generator: None, .. } if self.gate.is_simulating() => {
                self.tags.set_bad(id, reasons::no_generator(), self.effects);
            }
            Source::Link { .. } if self.gate.is_simulating() => {}
            Source::Link { device, .. } => {
                match self.gate.bars(&plant.links[plant.devices[*device].link]) {
                    Some(why) => self.tags.set_bad(id, why, self.effects),
                    None => self.tags.flags[id.index()].unread = true,
                }
            }
            _ => {}
        }
        edit
    }

    /// Takes over a tag from the last load. What the descriptor says wins only where it was edited.
    fn carry_over(
        &mut self,
        id: TagId,
        old: &Scanner,
        was: TagId,
        lineage: &Lineage,
        awaited: &HashMap<TagId, std::time::Duration>,
    ) -> Edit {
        let plant = self.plant;
        let (tag, before) = (&plant.tag(id), old.plant.tag(was));
        let flags = old.tags.flags[was.index()];
        let state = if tag.state == before.state { flags.state } else { tag.state };
        let provider = if tag.provider == before.provider { flags.provider } else { tag.provider };
        let first = self.tags.samples[id.index()].value.clone();
        let is_switched_alike = (state, provider) == (flags.state, flags.provider);
        // A memory tag's value outlasts a switch. Any other tag must get its own from its source again.
        let may_go_on = is_switched_alike || matches!(tag.source, Source::Memory(_));
        let Some(sample) = self.old_sample(id, first, old, was, lineage).filter(|_| may_go_on)
        else {
            self.switch_both(id, state, provider);
            return Edit::Changed;
        };
        self.switch_both(id, flags.state, flags.provider);
        self.tags.samples[id.index()] = sample;
        self.tags.flags[id.index()].held = flags.held;
        self.tags.flags[id.index()].unread = flags.unread;
        self.tags.paused.extend(old.tags.paused.get(&was).map(|quality| (id, quality.clone())));
        self.switch_both(id, state, provider);
        if let Some(until) = awaited.get(&was) {
            self.tags.await_until(id, *until);
        }
        let is_same = match tag.source {
            Source::Memory(_) => tag.kind == before.kind,
            Source::Link { .. } if self.gate.is_simulating() => tag.scaling == before.scaling,
            _ => lineage.keeps_sample(Some(old), plant, id),
        };
        let edit = if is_same && is_switched_alike { Edit::None } else { Edit::Changed };
        // The link's first round after the reload ends a scan that was half done.
        if let Some(earlier) = old.tags.partial.get(&was)
            && self.tags.flags[id.index()].is_grouped
            && self.tags.is_fed(id)
        {
            let unread =
                Sample::new(None, Quality::Bad(reasons::not_read_yet().into()), self.now.wall);
            let meaningless = Earlier { sample: unread, is_provisional: true };
            self.tags
                .keep_earlier(id, if edit == Edit::None { earlier.clone() } else { meaningless });
        }
        edit
    }

    /// An edit that switches a tag off counts as someone's doing so.
    fn carry_over_turned_off(&mut self, id: TagId, old: &Scanner, was: TagId) {
        if self.tags.is_fed(id) {
            return;
        }
        let (tag, before) = (self.plant.tag(id), old.plant.tag(was));
        for (property, is_on, was_on) in [
            (Property::State, tag.state, before.state),
            (Property::Provider, tag.provider, before.provider),
        ] {
            let is_turned_off = if is_on == was_on {
                old.tags.turned_off.contains(&(was, property))
            } else {
                !is_on
            };
            self.tags.turned_off.extend(is_turned_off.then_some((id, property)));
        }
    }

    fn switch_both(&mut self, id: TagId, state: bool, provider: bool) {
        self.tags.switch(id, Property::State, state, self.links, self.now.wall);
        self.tags.switch(id, Property::Provider, provider, self.links, self.now.wall);
    }

    /// A tag's sample from before a reload, as far as it is still true. `first` is the value that it has otherwise.
    fn old_sample(
        &self,
        id: TagId,
        first: Option<Value>,
        old: &Scanner,
        was: TagId,
        lineage: &Lineage,
    ) -> Option<Sample> {
        let (tag, before) = (self.plant.tag(id), old.plant.tag(was));
        let mut sample = old.tags.samples[was.index()].clone();
        match (&tag.source, &before.source) {
            (Source::Memory(declared), Source::Memory(declared_before)) => {
                let is_alike = |a: &Option<Value>, b: &Option<Value>| match (a, b) {
                    (Some(a), Some(b)) => same(a, b),
                    _ => a == b,
                };
                let goes_on = match (tag.retain, &sample.value) {
                    (true, value) => is_alike(value, &first),
                    (false, None) => declared.is_none(),
                    (false, Some(_)) => is_alike(declared, declared_before),
                };
                sample.value = sample.value.map(|value| fit(tag, &value)).transpose().ok()?;
                goes_on.then_some(sample)
            }
            (Source::Link { .. }, Source::Link { .. }) if !lineage.is_same_place(id) => None,
            (Source::Link { .. }, Source::Link { .. }) if tag.scaling == before.scaling => {
                Some(sample)
            }
            (Source::Link { .. }, Source::Link { .. }) if old.tags.is_fed(was) => {
                if let Some(value) = &sample.value {
                    sample.value = Some(rescaled(value, before, tag)?);
                    sample.time = self.now.wall;
                }
                Some(sample)
            }
            (Source::Generated(_), Source::Generated(_))
            | (Source::Computed(_), Source::Computed(_))
            | (Source::Total(_), Source::Total(_))
            | (Source::PartOfTotal(_), Source::PartOfTotal(_))
            | (Source::Schedule(_), Source::Schedule(_))
            | (Source::System, Source::System) => (tag.kind == before.kind).then_some(sample),
            _ => None,
        }
    }

    /// The links that a reload closes and opens again know nothing until they have read again.
    pub fn reopen_links(&mut self, lineage: &Lineage) {
        let plant = self.plant;
        for (index, link) in plant.links.iter().enumerate() {
            if lineage.links[index].is_some() || !self.may_open(index) {
                continue;
            }
            let mut tags = self.links.presence_tags(index);
            for device in link.devices.clone() {
                for id in self.links.tags[device]
                    .iter()
                    .filter(|id| self.tags.is_fed(**id))
                    .copied()
                    .collect::<Vec<_>>()
                {
                    self.tags.flags[id.index()].unread = true;
                    tags.push(id);
                }
                self.tags.set_bad(
                    plant.devices[device].health.rtt,
                    reasons::not_read_yet(),
                    self.effects,
                );
            }
            self.tags.set_bad(link.health.rtt, reasons::not_read_yet(), self.effects);
            for id in tags {
                self.tags.await_reading(id, self.now.mono);
                self.tags.set_bad(id, reasons::not_read_yet(), self.effects);
                self.tags.end_partial(id);
            }
        }
    }

    /// From here on, a change of a retained tag is stored. Its first value is not: it is stored already, or a default.
    pub fn start_retaining(&mut self) {
        for (flags, tag) in self.tags.flags.iter_mut().zip(&self.plant.tags) {
            flags.retained = tag.retain;
        }
    }

    /// Gives history each tag's first sample, and ends that of the tags that no longer have any.
    pub fn start_recording(&mut self, old: Option<&Scanner>, lineage: &Lineage) {
        let plant = self.plant;
        for (id, tag) in plant.each_tag() {
            if tag.details.history.is_some() {
                self.tags.flags[id.index()].recorded = true;
                let sample = &self.tags.samples[id.index()];
                let sample =
                    Sample::new(sample.value.clone(), sample.quality.clone(), self.now.wall);
                self.effects.records.samples.push((tag.name.clone(), tag.details.clone(), sample));
            }
        }
        let Some(old) = old else { return };
        for (was, before) in old.plant.each_tag().filter(|(_, tag)| tag.details.history.is_some()) {
            match lineage.successors[was.index()].map(|id| plant.tag(id)) {
                Some(tag) if tag.details.history.is_some() => {}
                tag => self.effects.records.ended.push(tag.unwrap_or(before).name.clone()),
            }
        }
    }
}
