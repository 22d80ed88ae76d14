//! Tag-to-tag adapters: what each makes of its source, and when that is news.

use super::Scanner;
use crate::reasons;
use vigia_core::{Reason, TagId, Value, ValueType};
use vigia_core::{command::Origin, tag::Property};

/// A value and whether it is simulated, or why there is none.
type Outcome = Result<(Value, bool), Reason>;

/// What an adapter's value is, beside the one before it.
#[derive(Clone, Copy, PartialEq)]
enum News {
    /// It is the first since the start, or since an edit that touched the adapter.
    First,
    Same,
    Change,
}

/// What an adapter last did to its target inside the plant.
#[derive(Clone, Default, PartialEq)]
pub(super) enum Given {
    #[default]
    Nothing,
    Outcome(Outcome),
    /// A write or another adapter has taken the place of what it gave. Only a change takes the target back.
    Replaced,
}

impl Given {
    fn switch(on: bool) -> Self {
        Self::Outcome(Ok((on.into(), false)))
    }
}

/// What a tag-to-tag adapter remembers.
#[derive(Clone, Default)]
pub(super) struct Follower {
    /// The value that it compares the next with. Without one, the next is its first.
    pub last: Option<Value>,
    /// Whether its source still gives that value.
    pub is_current: bool,
    /// Whether its source is provisional.
    pub is_provisional: bool,
    pub given: Given,
}

impl Follower {
    /// Its value, while its source gives one that it may use.
    pub fn current(&self) -> Option<&Value> {
        self.last.as_ref().filter(|_| self.is_current)
    }
}

impl Scanner {
    fn property(&self, (id, property): (TagId, Property)) -> Outcome {
        let (sample, flags) = (self.tags.inputs().get(id), self.tags.flags[id.index()]);
        match (property, sample.current()) {
            (Property::State | Property::Provider, _) if flags.is_switch_provisional => {
                Err(reasons::provisional(&self.plant.tag(id).name))
            }
            (Property::State, _) => Ok((flags.state.into(), false)),
            (Property::Provider, _) => Ok((flags.provider.into(), false)),
            (_, Some(_)) if self.tags.is_provisional_input(id) => {
                Err(reasons::provisional(&self.plant.tag(id).name))
            }
            (_, Some(value)) => Ok((value.clone(), sample.is_simulated())),
            (_, None) => Err(Reason::for_bad_input(&self.plant.tag(id).name, sample)),
        }
    }

    pub(super) fn adapt(&mut self, index: usize) {
        let plant = self.plant.clone();
        let adapter = &plant.tag_adapters[index];
        self.derived.followers[index].is_provisional = match adapter.from {
            (source, Property::Value) => self.tags.is_provisional_input(source),
            (source, _) => self.tags.flags[source.index()].is_switch_provisional,
        };
        let outcome = self
            .property(adapter.from)
            .and_then(|(value, simulated)| Ok((adapter.mapping.forward(&value)?, simulated)));
        if adapter.to.1 != Property::Value {
            let value = outcome.ok().map(|(value, _)| ValueType::Bool.restate(value));
            self.follow_to_switch(index, value.and_then(|value| value.as_bool()));
        } else if adapter.differs.is_some() && !self.gate.is_simulating() {
            let usable =
                outcome.ok().filter(|(_, simulated)| adapter.write_simulated || !simulated);
            let kind = plant.tag(adapter.to.0).shown_kind();
            self.follow_to_device(index, usable.map(|(value, _)| kind.restate(value)));
        } else {
            self.follow_to_tag(index, outcome);
        }
    }

    /// Notes an adapter's value, or that it has none for now.
    fn note_value(&mut self, index: usize, value: Option<Value>) -> Option<News> {
        let follower = &mut self.derived.followers[index];
        follower.is_current = value.is_some();
        Some(match follower.last.replace(value?) {
            before @ Some(_) if before == follower.last => News::Same,
            None if !self.tags.replaces_lost_value => News::First,
            _ => News::Change,
        })
    }

    fn follow_to_switch(&mut self, index: usize, on: Option<bool>) {
        let plant = self.plant.clone();
        let (id, property) = plant.tag_adapters[index].to;
        let news = self.note_value(index, on.map(Value::from));
        if let Some(on) = on {
            let given = Given::switch(on);
            let before = std::mem::replace(&mut self.derived.followers[index].given, given.clone());
            if news == Some(News::Change)
                || (before != given && !(on && self.is_kept_off(id, property)))
            {
                self.switch(id, property, on);
            }
            if before == Given::Nothing {
                self.output_control().review_starts_behind(index);
            }
        }
        let is_provisional = plant.graph.switchers(id).any(|index| {
            let follower = &self.derived.followers[index];
            follower.is_provisional && follower.last.is_none()
        });
        self.set_switch_provisional(id, is_provisional);
    }

    /// Whether a write, an edit or an adapter has a switch off, so that only a change may turn it on.
    fn is_kept_off(&self, id: TagId, property: Property) -> bool {
        self.tags.turned_off.contains(&(id, property))
            || self.plant.graph.switchers(id).any(|index| {
                self.plant.tag_adapters[index].to.1 == property
                    && self.derived.followers[index].given == Given::switch(false)
            })
    }

    fn follow_to_tag(&mut self, index: usize, outcome: Outcome) {
        let plant = self.plant.clone();
        let id = plant.tag_adapters[index].to.0;
        let news = self.note_value(index, outcome.as_ref().ok().map(|(value, _)| value.clone()));
        let given = &mut self.derived.followers[index].given;
        if news == Some(News::Change) {
            *given = Given::Nothing;
        }
        if !self.tags.is_fed(id) {
            return;
        }
        let is_due = match given {
            // Its switch may yet turn out to be off, and then it must still hold what it has.
            Given::Nothing => !self.tags.flags[id.index()].is_switch_provisional,
            Given::Outcome(given) => *given != outcome,
            Given::Replaced => false,
        };
        if is_due {
            self.give(index, outcome);
        }
        let is_provisional = plant.graph.feeders(id).any(|index| {
            let follower = &self.derived.followers[index];
            follower.is_provisional && follower.given != Given::Replaced
        });
        self.set_provisional(id, is_provisional);
    }

    /// Puts an adapter's outcome into its target inside the plant.
    fn give(&mut self, index: usize, outcome: Outcome) {
        let plant = self.plant.clone();
        let id = plant.tag_adapters[index].to.0;
        for other in plant.graph.feeders(id) {
            let given = &mut self.derived.followers[other].given;
            // Where several adapters have no value, the first that gets one gives it.
            if matches!(given, Given::Outcome(earlier) if earlier.is_ok() || outcome.is_ok()) {
                *given = Given::Replaced;
            }
        }
        self.derived.followers[index].given = Given::Outcome(outcome.clone());
        let tag = plant.tag(id);
        let is_stand_in = tag.device().is_some();
        self.tags.flags[id.index()].held = is_stand_in;
        let accepted = outcome.and_then(|(value, simulated)| {
            let raw = tag.accept(&tag.shown_kind().restate(value))?;
            Ok((tag.scale(raw), simulated || is_stand_in))
        });
        if is_stand_in && matches!(accepted, Ok((Value::Bool(true), _))) {
            let source = plant.tag(plant.tag_adapters[index].from.0);
            self.simulate_pulse(id, &Origin::Adapter(source.name.clone()));
        }
        self.tags.feed(id, accepted, &mut self.effects);
    }

    /// `value` is `None` while nothing may be written.
    fn follow_to_device(&mut self, index: usize, value: Option<Value>) {
        match self.note_value(index, value.clone()).zip(value) {
            None if self.derived.followers[index].is_provisional => {}
            None => self.output_control().source_failed(index),
            Some((News::First, value)) => self.output_control().note_first_value(index, value),
            Some((News::Same, _)) => self.output_control().source_returned(index),
            Some((News::Change, value)) => self.output_control().change_output(index, value),
        }
        self.outputs.review_start(self.plant.tag_adapters[index].to.0);
    }

    /// Notes that a tag no longer has what its adapters gave it.
    pub(super) fn set_given(&mut self, id: TagId, given: Given) {
        for index in self.plant.graph.feeders(id) {
            self.derived.followers[index].given = given.clone();
        }
    }

    /// Has the adapters that feed a tag run again, after those that switch it.
    pub(super) fn adapt_again(&mut self, id: TagId) {
        self.tags.agenda.feed_again(&self.plant.graph, id);
    }
}
