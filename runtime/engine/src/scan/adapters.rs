//! Tag-to-tag adapters: what each makes of its source, and when that is news.

use super::{effects::Effects, tags::Table};
use crate::reasons;
use vigia_core::{Reason, TagId, Value, ValueType};
use vigia_core::{plant::Plant, tag::Property};

/// A value and whether it is simulated, or why there is none.
type Outcome = Result<(Value, bool), Reason>;

/// What an adapter's value is, beside the one before it.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum News {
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

/// Notes that a tag no longer has what its adapters gave it.
pub(super) fn set_given(followers: &mut [Follower], plant: &Plant, id: TagId, given: Given) {
    for index in plant.graph.feeders(id) {
        followers[index].given = given.clone();
    }
}

/// What an adapter's run leaves for other parts to do.
pub(super) enum Effect {
    Nothing,
    /// It has a value for a switch. `turn` has that if the switch must follow it.
    Switch {
        turn: Option<bool>,
        is_first: bool,
    },
    /// It has this for its device, or nothing that may be written.
    Device(Option<(News, Value)>),
    /// It has set a simulated device's tag to true, which may begin a pulse.
    SimulatedOn,
}

/// The adapters, with what running one takes.
pub(super) struct Adapters<'a> {
    pub followers: &'a mut [Follower],
    pub tags: &'a mut Table,
    pub effects: &'a mut Effects,
    pub plant: &'a Plant,
    pub is_simulating: bool,
}

impl Adapters<'_> {
    fn property(&self, (id, property): (TagId, Property)) -> Outcome {
        let (sample, flags) = (self.tags.inputs().get(id), self.tags.flags[id.index()]);
        match (property, sample.current()) {
            (Property::State | Property::Provider, _) if flags.is_switch_provisional => {
                Err(reasons::provisional(&self.plant.tag(id).name))
            }
            (Property::State, _) => Ok((flags.state.into(), false)),
            (Property::Provider, _) => Ok((flags.provider.into(), false)),
            (_, Some(_)) if self.tags.inputs().is_provisional(id) => {
                Err(reasons::provisional(&self.plant.tag(id).name))
            }
            (_, Some(value)) => Ok((value.clone(), sample.is_simulated())),
            (_, None) => Err(Reason::for_bad_input(&self.plant.tag(id).name, sample)),
        }
    }

    pub fn adapt(&mut self, index: usize) -> Effect {
        let plant = self.plant;
        let adapter = &plant.tag_adapters[index];
        self.followers[index].is_provisional = match adapter.from {
            (source, Property::Value) => self.tags.inputs().is_provisional(source),
            (source, _) => self.tags.flags[source.index()].is_switch_provisional,
        };
        let outcome = self
            .property(adapter.from)
            .and_then(|(value, simulated)| Ok((adapter.mapping.forward(&value)?, simulated)));
        if adapter.to.1 != Property::Value {
            let value = outcome.ok().map(|(value, _)| ValueType::Bool.restate(value));
            self.follow_to_switch(index, value.and_then(|value| value.as_bool()))
        } else if adapter.differs.is_some() && !self.is_simulating {
            let usable =
                outcome.ok().filter(|(_, simulated)| adapter.write_simulated || !simulated);
            let kind = plant.tag(adapter.to.0).shown_kind();
            let value = usable.map(|(value, _)| kind.restate(value));
            Effect::Device(self.note_value(index, value.clone()).zip(value))
        } else {
            self.follow_to_tag(index, outcome)
        }
    }

    /// Notes an adapter's value, or that it has none for now.
    fn note_value(&mut self, index: usize, value: Option<Value>) -> Option<News> {
        let follower = &mut self.followers[index];
        follower.is_current = value.is_some();
        Some(match follower.last.replace(value?) {
            before @ Some(_) if before == follower.last => News::Same,
            None if !self.tags.replaces_lost_value => News::First,
            _ => News::Change,
        })
    }

    fn follow_to_switch(&mut self, index: usize, on: Option<bool>) -> Effect {
        let plant = self.plant;
        let (id, property) = plant.tag_adapters[index].to;
        let news = self.note_value(index, on.map(Value::from));
        let mut effect = Effect::Nothing;
        if let Some(on) = on {
            let given = Given::switch(on);
            let before = std::mem::replace(&mut self.followers[index].given, given.clone());
            let turns = news == Some(News::Change)
                || (before != given && !(on && self.is_kept_off(id, property)));
            effect =
                Effect::Switch { turn: turns.then_some(on), is_first: before == Given::Nothing };
        }
        let is_provisional = plant.graph.switchers(id).any(|index| {
            let follower = &self.followers[index];
            follower.is_provisional && follower.last.is_none()
        });
        self.tags.set_switch_provisional(id, is_provisional);
        effect
    }

    /// Whether a write, an edit or an adapter has a switch off, so that only a change may turn it on.
    fn is_kept_off(&self, id: TagId, property: Property) -> bool {
        self.tags.turned_off.contains(&(id, property))
            || self.plant.graph.switchers(id).any(|index| {
                self.plant.tag_adapters[index].to.1 == property
                    && self.followers[index].given == Given::switch(false)
            })
    }

    fn follow_to_tag(&mut self, index: usize, outcome: Outcome) -> Effect {
        let plant = self.plant;
        let id = plant.tag_adapters[index].to.0;
        let news = self.note_value(index, outcome.as_ref().ok().map(|(value, _)| value.clone()));
        let given = &mut self.followers[index].given;
        if news == Some(News::Change) {
            *given = Given::Nothing;
        }
        if !self.tags.is_fed(id) {
            return Effect::Nothing;
        }
        let is_due = match given {
            // Its switch may yet turn out to be off, and then it must still hold what it has.
            Given::Nothing => !self.tags.flags[id.index()].is_switch_provisional,
            Given::Outcome(given) => *given != outcome,
            Given::Replaced => false,
        };
        let effect = if is_due { self.give(index, outcome) } else { Effect::Nothing };
        let is_provisional = plant.graph.feeders(id).any(|index| {
            let follower = &self.followers[index];
            follower.is_provisional && follower.given != Given::Replaced
        });
        self.tags.set_provisional(id, is_provisional);
        effect
    }

    /// Puts an adapter's outcome into its target inside the plant.
    fn give(&mut self, index: usize, outcome: Outcome) -> Effect {
        let plant = self.plant;
        let id = plant.tag_adapters[index].to.0;
        for other in plant.graph.feeders(id) {
            let given = &mut self.followers[other].given;
            // Where several adapters have no value, the first that gets one gives it.
            if matches!(given, Given::Outcome(earlier) if earlier.is_ok() || outcome.is_ok()) {
                *given = Given::Replaced;
            }
        }
        self.followers[index].given = Given::Outcome(outcome.clone());
        let tag = plant.tag(id);
        let is_stand_in = tag.device().is_some();
        self.tags.flags[id.index()].held = is_stand_in;
        let accepted = outcome.and_then(|(value, simulated)| {
            let raw = tag.accept(&tag.shown_kind().restate(value))?;
            Ok((tag.scale(raw), simulated || is_stand_in))
        });
        let is_on = matches!(accepted, Ok((Value::Bool(true), _)));
        self.tags.feed(id, accepted, self.effects);
        if is_stand_in && is_on { Effect::SimulatedOn } else { Effect::Nothing }
    }
}
