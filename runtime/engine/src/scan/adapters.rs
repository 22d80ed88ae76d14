//! Tag-to-tag adapters: what each makes of its source, and when that is news.

use super::Scanner;
use vigia_core::tag::Property;
use vigia_core::{TagId, Value, ValueType};

/// A value and whether it is simulated, or why there is none.
type Outcome = Result<(Value, bool), String>;

/// What a tag-to-tag adapter remembers.
#[derive(Clone, Default)]
pub(super) struct Follower {
    /// Its last output. It acts only when that changes.
    pub last: Option<Outcome>,
    /// The last value that it has had for a target inside the plant. Its source's return with that is no news.
    pub given: Option<Value>,
    /// An edit has touched it, so its next value is its first.
    pub is_edited: bool,
    /// The last value that could have gone to a device. The first is only noted.
    pub noted: Option<Value>,
    /// Whether that value still comes from a source that may be written to a device.
    pub is_current: bool,
    /// It writes on start, and has yet to do so.
    pub owes_start: bool,
    /// Its source is provisional, and so its target inside the plant is too.
    pub is_provisional: bool,
}

impl Scanner {
    fn property(&self, (id, property): (TagId, Property)) -> Outcome {
        let (sample, flags) = (&self.tags.samples[id.index()], self.tags.flags[id.index()]);
        match (property, sample.current()) {
            (Property::State, _) => Ok((flags.state.into(), false)),
            (Property::Provider, _) => Ok((flags.provider.into(), false)),
            (_, Some(value)) => Ok((value.clone(), sample.is_simulated())),
            (_, None) => Err(match sample.quality.reason().unwrap_or_default() {
                // Down a chain, the reason keeps naming the tag where the trouble began.
                passed_on if passed_on.contains(" is bad: ") => passed_on.into(),
                reason => format!("{} is bad: {reason}", self.plant.tag(id).name),
            }),
        }
    }

    pub(super) fn adapt(&mut self, index: usize) {
        let plant = self.plant.clone();
        let adapter = &plant.tag_adapters[index];
        let (id, property) = adapter.to;
        let tag = plant.tag(id);
        let is_provisional =
            adapter.from.1 == Property::Value && self.is_provisional(adapter.from.0);
        let outcome = self
            .property(adapter.from)
            .and_then(|(value, simulated)| Ok((adapter.mapping.forward(&value)?, simulated)));
        if adapter.differs.is_some() && !self.gate.is_simulating() {
            let usable =
                outcome.ok().filter(|(_, simulated)| adapter.write_simulated || !simulated);
            let value = usable
                .filter(|_| !is_provisional)
                .map(|(value, _)| tag.shown_kind().restate(value));
            return self.follow_to_device(index, value, is_provisional);
        }
        let outcome = match outcome {
            Ok(_) if is_provisional => {
                Err(format!("{} is provisional", plant.tag(adapter.from.0).name))
            }
            outcome => outcome,
        };
        if property == Property::Value {
            self.pass_on_provisional(index, is_provisional);
            self.follow_to_tag(index, outcome);
        } else if let Some(on) =
            outcome.ok().and_then(|(value, _)| ValueType::Bool.restate(value).as_bool())
        {
            self.follow_to_switch(index, on);
        }
    }

    /// A first value leaves alone a switch that someone has turned off.
    fn follow_to_switch(&mut self, index: usize, on: bool) {
        let (id, property) = self.plant.tag_adapters[index].to;
        let (tag, flags) = (self.plant.tag(id), self.tags.flags[id.index()]);
        let (is_declared_on, is_on) = match property {
            Property::State => (tag.state, flags.state),
            _ => (tag.provider, flags.provider),
        };
        let follower = &mut self.derived.followers[index];
        let before = follower.given.replace(on.into()).and_then(|given| given.as_bool());
        let is_first = std::mem::take(&mut follower.is_edited) || before.is_none();
        let is_turned_off = before.unwrap_or(is_declared_on) && !is_on;
        if before != Some(on) && !(is_first && is_turned_off) {
            self.switch(id, property, on);
        }
        self.write_output_on_start(id);
    }

    fn follow_to_tag(&mut self, index: usize, outcome: Outcome) {
        let plant = self.plant.clone();
        let id = plant.tag_adapters[index].to.0;
        let tag = plant.tag(id);
        let follower = &mut self.derived.followers[index];
        let is_change = outcome.as_ref().is_ok_and(|(value, _)| {
            let before = follower.given.replace(value.clone());
            !std::mem::take(&mut follower.is_edited)
                && before.is_some_and(|before| before != *value)
        });
        if !is_change && !self.shows_last_output(index) {
            return;
        }
        let last = self.derived.followers[index].last.replace(outcome.clone());
        if (is_change || last.as_ref() != Some(&outcome)) && self.tags.is_fed(id) {
            let is_stand_in = tag.device().is_some();
            let accept = |(value, simulated): (Value, bool)| {
                Ok((
                    tag.scale(tag.accept(&tag.shown_kind().restate(value))?),
                    simulated || is_stand_in,
                ))
            };
            self.tags.flags[id.index()].held = is_stand_in;
            self.feed(id, outcome.and_then(accept));
        }
    }

    /// Whether an adapter's target inside the plant has nothing of anyone else's. If it has, only a change takes
    /// its place: not a first value, nor a source that turns bad or provisional, or returns.
    fn shows_last_output(&self, index: usize) -> bool {
        let id = self.plant.tag_adapters[index].to.0;
        let (tag, shown) = (self.plant.tag(id), self.tags.samples[id.index()].current());
        match &self.derived.followers[index].last {
            Some(Ok((value, _))) if shown.is_some() => {
                let given = tag.accept(&tag.shown_kind().restate(value.clone()));
                given.ok().map(|raw| tag.scale(raw)).as_ref() == shown
            }
            Some(Err(_)) => shown.is_none(),
            _ => true,
        }
    }

    /// Whether a tag has no value because an adapter has none to give it.
    pub(super) fn lacks_adapters_value(&self, id: TagId) -> bool {
        self.tags.samples[id.index()].current().is_none()
            && self.plant.tag_adapters.iter().any(|adapter| adapter.to == (id, Property::Value))
    }

    fn pass_on_provisional(&mut self, index: usize, is_provisional: bool) {
        let follower = &mut self.derived.followers[index];
        if std::mem::replace(&mut follower.is_provisional, is_provisional) == is_provisional {
            return;
        }
        let target = self.plant.tag_adapters[index].to.0;
        let count = self.derived.provisional_feeds.entry(target).or_default();
        *count = if is_provisional { *count + 1 } else { *count - 1 };
        let has_any = *count > 0;
        self.set_provisional(target, has_any);
    }

    /// `value` is `None` while nothing may be written.
    fn follow_to_device(&mut self, index: usize, value: Option<Value>, is_provisional: bool) {
        let follower = &mut self.derived.followers[index];
        follower.is_current = value.is_some();
        let Some(value) = value else {
            if !is_provisional {
                self.source_failed(index);
            }
            return;
        };
        let before = follower.noted.replace(value.clone());
        if follower.owes_start {
            let id = self.plant.tag_adapters[index].to.0;
            let is_change = before.as_ref().is_some_and(|before| *before != value);
            if is_change && self.awaits_switch(id) {
                // Only the write on start waits for that, and this change takes its place.
                self.derived.followers[index].owes_start = false;
                return self.command_output(index, value);
            }
            self.write_on_start(index);
            if before.is_none() && self.awaits_switch(id) {
                self.note_first_value(index, value);
            }
            return;
        }
        match before {
            Some(before) if before == value => self.source_returned(index),
            None if !self.tags.replaces_lost_value => self.note_first_value(index, value),
            _ => self.command_output(index, value),
        }
    }

    /// Makes an adapter's write on start, if it owes one, has a value for it, and its device answers.
    pub(super) fn write_on_start(&mut self, index: usize) {
        let id = self.plant.tag_adapters[index].to.0;
        let is_up = self.plant.tag(id).device().is_some_and(|device| self.links.is_up(device));
        // For an output that is switched off it is made in vain, so that no later switch sets it off.
        let is_due = (is_up || !self.tags.is_fed(id)) && !self.awaits_switch(id);
        let follower = &mut self.derived.followers[index];
        if let Some(value) =
            follower.noted.clone().filter(|_| follower.owes_start && follower.is_current && is_due)
        {
            follower.owes_start = false;
            self.command_output(index, value);
        }
    }

    /// Has the adapters that feed a tag give it their values again.
    pub(super) fn adapt_again(&mut self, id: TagId) {
        for index in 0..self.plant.tag_adapters.len() {
            if self.plant.tag_adapters[index].to == (id, Property::Value) {
                self.derived.followers[index].last = None;
                self.adapt(index);
            }
        }
    }
}
