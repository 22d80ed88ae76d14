//! Tag-to-tag adapters, and the writes that they send to devices.

use super::{Mode, Scanner, Write};
use vigia_core::command::{Origin, WriteError};
use vigia_core::tag::Property;
use vigia_core::{TagId, Value, ValueType};

/// A value and whether it is simulated, or why there is none.
type Outcome = Result<(Value, bool), String>;

/// What a tag-to-tag adapter remembers.
#[derive(Default)]
pub(super) struct Follower {
    /// Its last output. It acts only when that changes.
    last: Option<Outcome>,
    /// The last value that could have gone to a device. The first is only noted, unless it writes on start.
    noted: Option<Value>,
    /// Its start was in an earlier load.
    started: bool,
    /// It has one write on its way at most, and keeps the latest value behind it.
    in_flight: bool,
    waiting: Option<Value>,
    /// Its last failure, so that the log gets one line and not one a change.
    error: Option<String>,
}

impl Scanner {
    /// After a reload, an adapter only notes its first value, even if it writes on start.
    pub(super) fn inherit_adapters(&mut self, old: &Self) {
        for (adapter, follower) in self.plant.tag_adapters.iter().zip(&mut self.derived.followers) {
            let target = old.plant.names.get(&self.plant.tag(adapter.to.0).name);
            let started =
                target.is_some_and(|target| old.links.was_ever_up(old.plant.tag(*target).device()));
            // What it has seen while the tags were being taken over was no value of the plant's.
            *follower = Follower { started, ..Follower::default() };
        }
    }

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
        let (tag, outcome) = (
            plant.tag(id),
            self.property(adapter.from)
                .and_then(|(value, simulated)| Ok((adapter.mapping.forward(&value)?, simulated))),
        );
        if self.derived.followers[index].last.replace(outcome.clone()).as_ref() == Some(&outcome) {
            return;
        }
        if property != Property::Value {
            if let Some(on) =
                outcome.ok().and_then(|(value, _)| ValueType::Bool.restate(value).as_bool())
            {
                self.switch(id, property, on);
            }
        } else if tag.device().is_some() && self.mode != Mode::Simulate {
            let allowed =
                outcome.ok().filter(|(_, simulated)| adapter.write_simulated || !simulated);
            self.follow_to_device(index, allowed.map(|(value, _)| tag.shown_kind().restate(value)));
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

    fn follow_to_device(&mut self, index: usize, value: Option<Value>) {
        let adapter = &self.plant.tag_adapters[index];
        let writes_first = adapter.write_on_start && !self.derived.followers[index].started;
        let awaits_device =
            writes_first && !self.links.was_ever_up(self.plant.tag(adapter.to.0).device());
        let follower = &mut self.derived.followers[index];
        let Some(value) = value else {
            follower.waiting = None;
            return;
        };
        let is_due =
            follower.noted.replace(value.clone()).map_or(writes_first, |noted| noted != value);
        if is_due || awaits_device {
            follower.waiting = Some(value);
        }
        if !awaits_device {
            self.send_waiting(index);
        }
    }

    /// Sends the writes on start that waited for this device.
    pub(super) fn device_appeared(&mut self, device: usize) {
        for index in 0..self.plant.tag_adapters.len() {
            if self.plant.tag(self.plant.tag_adapters[index].to.0).device() == Some(device) {
                self.send_waiting(index);
            }
        }
    }

    fn send_waiting(&mut self, index: usize) {
        let (adapter, follower) =
            (&self.plant.tag_adapters[index], &mut self.derived.followers[index]);
        if let Some(value) = follower
            .waiting
            .take_if(|_| !follower.in_flight)
            .filter(|_| self.tags.is_fed(adapter.to.0))
        {
            follower.in_flight = true;
            let origin = Origin::Adapter(self.plant.tag(adapter.from.0).name.clone());
            let write = Write {
                chain: self.scripts.cause.clone(),
                ..Write::new(&self.plant.tag(adapter.to.0).name, Property::Value, value, origin)
            };
            self.write_for_adapter(index, write);
        }
    }

    pub(super) fn adapter_answered(&mut self, index: usize, answer: Result<(), WriteError>) {
        let (follower, error) =
            (&mut self.derived.followers[index], answer.err().map(|error| error.to_string()));
        follower.in_flight = false;
        let is_new = std::mem::replace(&mut follower.error, error.clone()).is_none();
        if let Some(error) = error.filter(|_| is_new) {
            let [from, to] =
                [self.plant.tag_adapters[index].from.0, self.plant.tag_adapters[index].to.0]
                    .map(|tag| &self.plant.tag(tag).name);
            self.warn(format!("the adapter from {from} cannot write to {to}: {error}"));
        }
        self.send_waiting(index);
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
