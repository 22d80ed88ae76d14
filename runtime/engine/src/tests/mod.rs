//! Short stories about whole plants, most of them in virtual time.

mod adapters;
mod alarms;
mod calendar;
mod descriptor;
mod devices;
mod outputs;
mod reloads;
mod scripts;
mod tags;
mod threads;
mod year;

use crate::{Command, Event, Extensions, LoadError, Loaded, Mode, Subscription, VirtualPlant};
use std::{path::Path, time::Duration};
use vigia_core::alarm::{AlarmCommand, AlarmStatus};
use vigia_core::{Timestamp, Value, command::WriteError, diagnostic::Location, tag::Property};

const PLC: &str = "<links><modbus name='plc' host='plc'/></links>";

fn link_types() -> Extensions {
    Extensions {
        links: vec![vigia_modbus::link_type(), vigia_firmata::link_type()],
        omitted_services: vec!["web"],
        ..Extensions::default()
    }
}

fn try_load(folder: &Path, body: &str, extensions: &Extensions) -> Result<Loaded, LoadError> {
    Loaded::from_source(
        &Location::whole(folder.join("plant.xml"), format!("<plant scan='100ms'>{body}</plant>")),
        extensions,
        |_| Vec::new(),
    )
}

struct Story {
    body: String,
    loaded: Loaded,
    plant: VirtualPlant,
    changes: Subscription,
    events: Vec<Event>,
}

impl Story {
    fn start(body: &str, mode: Mode, folder: Option<&Path>) -> Self {
        let loaded = try_load(folder.unwrap_or(Path::new("")), body, &link_types()).unwrap();
        let mut plant = VirtualPlant::start(
            &loaded,
            mode,
            Timestamp::from_millis(1_767_614_400_000),
            folder.is_some(),
        );
        let changes = plant.subscribe().unwrap();
        let events =
            changes.drain().into_iter().filter(|event| matches!(event, Event::Alarm(_))).collect();
        Self { body: body.into(), loaded, plant, changes, events }
    }

    /// A plant with the link "plc", these tags, and more sections.
    fn new(tags: &str, more: &str) -> Self {
        Self::start(&format!("{PLC}<tags>{tags}</tags>{more}"), Mode::Live, None)
    }

    fn wait(&mut self, millis: u64) -> &mut Self {
        self.plant.wait(Duration::from_millis(millis));
        self
    }

    fn reload(&mut self) -> &mut Self {
        self.plant.reload(&self.loaded);
        self
    }

    /// Replaces some of the descriptor's text, and reloads.
    fn edit(&mut self, old: &str, new: &str) -> &mut Self {
        assert!(self.body.contains(old), "{old} is not in {}", self.body);
        self.body = self.body.replace(old, new);
        let folder = self.loaded.path.parent().unwrap();
        self.loaded = try_load(folder, &self.body, &link_types()).unwrap();
        self.reload()
    }

    /// Has the device report a value.
    fn set(&mut self, tag: &str, value: impl Into<Value>) -> &mut Self {
        self.plant.set_device_value(tag, Ok(value.into())).unwrap();
        self
    }

    fn spoil(&mut self, tag: &str) -> &mut Self {
        self.plant.set_device_value(tag, Err("broken")).unwrap();
        self
    }

    fn link(&mut self, up: bool) -> &mut Self {
        self.plant.set_up("plc", up).unwrap();
        self
    }

    fn try_write(&mut self, tag: &str, value: impl Into<Value>) -> Result<(), WriteError> {
        self.plant.command(Command::Write(tag.into(), Property::Value, value.into()))
    }

    fn write(&mut self, tag: &str, value: impl Into<Value>) -> &mut Self {
        self.try_write(tag, value).unwrap();
        self
    }

    /// Enters a value, as a person does at a screen.
    fn enter(&mut self, tag: &str, value: impl Into<Value>) -> &mut Self {
        self.plant.command(Command::Enter(tag.into(), value.into())).unwrap();
        self
    }

    fn switch(&mut self, tag: &str, property: Property, on: bool) -> &mut Self {
        self.plant.command(Command::Write(tag.into(), property, on.into())).unwrap();
        self
    }

    fn act(&mut self, alarm: &str, command: AlarmCommand) -> &mut Self {
        self.plant.command(Command::Alarm(alarm.into(), None, command)).unwrap();
        self
    }

    fn ack(&mut self, alarm: &str) -> &mut Self {
        self.act(alarm, AlarmCommand::Acknowledge)
    }

    /// A tag as "5", "5 simulated" or "bad: why".
    fn get(&self, tag: &str) -> String {
        let sample = self.plant.tag(tag).unwrap().sample;
        match sample.current() {
            Some(value) => {
                format!("{value}{}", if sample.is_simulated() { " simulated" } else { "" })
            }
            None => format!("bad: {}", sample.quality.reason().unwrap()),
        }
    }

    fn alarm(&self, name: &str) -> AlarmStatus {
        self.plant.alarms().into_iter().find(|status| &*status.alarm == name).unwrap_or_default()
    }

    fn state(&self, alarm: &str) -> &'static str {
        self.alarm(alarm).state.name()
    }

    /// What has happened to an alarm since the start.
    fn history(&mut self, alarm: &str) -> Vec<&'static str> {
        self.events.extend(self.changes.drain());
        self.events
            .iter()
            .filter_map(|event| {
                if let Event::Alarm(event) = event {
                    (&*event.status.alarm == alarm).then_some(event.change.name())
                } else {
                    None
                }
            })
            .collect()
    }

    /// Every value that a tag has had since the start.
    fn changes_of(&mut self, tag: &str) -> Vec<String> {
        self.events.extend(self.changes.drain());
        let shown = |status: &crate::TagStatus| {
            status.sample.current().map_or("bad".into(), Value::to_string)
        };
        self.events
            .iter()
            .filter_map(|event| {
                if let Event::Tag(status) = event {
                    (&*status.name == tag).then(|| shown(status))
                } else {
                    None
                }
            })
            .collect()
    }

    /// What has reached devices since this was last called.
    fn sent(&mut self) -> Vec<String> {
        self.plant
            .take_writes()
            .iter()
            .map(|write| format!("{}={}", write.tag, write.value))
            .collect()
    }
}

const NOTHING: [&str; 0] = [];
