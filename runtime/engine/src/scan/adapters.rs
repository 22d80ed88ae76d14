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
    /// The last value that it has given inside the plant. Its source's return with that value is no news.
    pub given: Option<Value>,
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
        if property == Property::Value {
            self.pass_on_provisional(index, is_provisional);
        }
        let outcome = match outcome {
            Ok(_) if is_provisional => {
                Err(format!("{} is provisional", plant.tag(adapter.from.0).name))
            }
            outcome => outcome,
        };
        let follower = &mut self.derived.followers[index];
        let is_news = outcome.as_ref().is_ok_and(|(value, _)| {
            follower.given.replace(value.clone()).as_ref() != Some(value) || follower.last.is_none()
        });
        if is_news {
            follower.last = None;
        } else if !self.shows_last_output(index) {
            return;
        }
        if self.derived.followers[index].last.replace(outcome.clone()).as_ref() == Some(&outcome) {
            return;
        }
        if property != Property::Value {
            if let Some(on) =
                outcome.ok().and_then(|(value, _)| ValueType::Bool.restate(value).as_bool())
            {
                self.switch(id, property, on);
                self.write_output_on_start(id);
            }
        } else if self.tags.is_fed(id) {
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

    /// Whether an adapter's target inside the plant has nothing of anyone else's. If it has, only a
    /// new value takes its place, and not a source that turns bad or provisional, or returns.
    fn shows_last_output(&self, index: usize) -> bool {
        let (id, property) = self.plant.tag_adapters[index].to;
        let tag = self.plant.tag(id);
        property == Property::Value
            && match &self.derived.followers[index].last {
                None => true,
                Some(Err(_)) => self.tags.samples[id.index()].current().is_none(),
                Some(Ok((value, _))) => {
                    let given = tag
                        .accept(&tag.shown_kind().restate(value.clone()))
                        .ok()
                        .map(|raw| tag.scale(raw));
                    given.as_ref() == self.tags.samples[id.index()].current()
                }
            }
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
            return self.write_on_start(index);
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
