//! A plant's process model, run for devices that are only played: those of `vigia sim`, and of a scenario.

use std::sync::{Arc, Mutex};
use std::time::Duration;
use vigia_core::code::{Host, Memory, Trigger};
use vigia_core::command::WriteError::{self, Failed};
use vigia_core::plant::{Job, Plant};
use vigia_core::tag::{Property, Source, Tag};
use vigia_core::{Quality, Sample, TagId, Timestamp, Value, ValueType, lock};
use vigia_link::simulator::DeviceValues;

/// What a device's tag holds before the model or a write has set it.
pub(crate) fn at_rest(tag: &Tag) -> Value {
    let raw = if tag.kind == ValueType::Text { "".into() } else { tag.kind.restate(0.into()) };
    tag.scale(tag.kind.admit(&raw).unwrap_or(raw))
}

/// A model's value as its device would hold it.
pub(crate) fn fit(
    plant: &Plant,
    name: &str,
    property: Property,
    value: Value,
) -> Result<(TagId, Value), String> {
    let id = plant.find(name)?;
    let tag = plant.tag(id);
    if tag.device().is_none() || property != Property::Value {
        return Err("a model writes only the values of link tags".into());
    }
    Ok((id, tag.scale(tag.unscale(&tag.shown_kind().restate(value))?)))
}

struct Devices {
    plant: Arc<Plant>,
    values: DeviceValues,
    lines: Mutex<Vec<String>>,
}

impl Host for Devices {
    fn read(&self, name: &str) -> Option<Sample> {
        let id = *self.plant.names.get(name)?;
        let tag = self.plant.tag(id);
        let value = lock(&self.values).get(&id).cloned().or_else(|| match &tag.source {
            Source::Link { .. } => Some(at_rest(tag)),
            Source::Memory(first) => first.clone(),
            _ => None,
        });
        let quality = if value.is_some() {
            Quality::Good
        } else {
            Quality::Bad("a model reads only link tags and memory tags".into())
        };
        Some(Sample::new(value, quality, Timestamp::default()))
    }

    fn write(
        &self,
        name: &str,
        property: Property,
        value: Value,
        _: bool,
    ) -> Result<(), WriteError> {
        let (id, value) = fit(&self.plant, name, property, value).map_err(Failed)?;
        lock(&self.values).insert(id, value);
        Ok(())
    }

    fn log(&self, text: &str) {
        lock(&self.lines).push(format!("model: {text}"));
    }
}

/// A running model.
pub struct Model {
    job: Job,
    devices: Arc<Devices>,
    memory: Memory,
    has_started: bool,
}

impl Model {
    /// A plant's model, if it has one. A link tag with no generator begins at rest.
    pub fn of(plant: &Arc<Plant>, values: &DeviceValues) -> Option<Self> {
        let job = plant.jobs[plant.model?].clone();
        for (id, tag) in plant
            .each_tag()
            .filter(|(_, tag)| matches!(tag.source, Source::Link { generator: None, .. }))
        {
            lock(values).entry(id).or_insert_with(|| at_rest(tag));
        }
        let devices =
            Devices { plant: plant.clone(), values: values.clone(), lines: Mutex::default() };
        Some(Self { job, devices: devices.into(), memory: None, has_started: false })
    }

    /// The time between its steps.
    pub fn period(&self) -> Duration {
        self.job.every.unwrap_or_default()
    }

    /// Takes one step, and gives the lines that it has logged. An error names the file and the line.
    pub fn step(&mut self, time: Timestamp) -> Result<Vec<String>, String> {
        let kind = if std::mem::replace(&mut self.has_started, true) { "timer" } else { "start" };
        let trigger = Trigger {
            kind,
            time,
            tag: None,
            alarm: None,
            by: None,
            data: Vec::new(),
            period: self.job.every,
        };
        let ran = self.job.script.run(self.devices.clone(), &trigger, &mut self.memory);
        let lines = std::mem::take(&mut *lock(&self.devices.lines));
        ran.map(|()| lines).map_err(|why| format!("the model failed at {why}"))
    }
}
