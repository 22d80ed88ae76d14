//! Plays a descriptor's devices, so that a plant can be built at a desk.

use crate::transport::{PseudoTerminal, Serial};
use crate::{LinkConfig, as_type};
use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::{Arc, Mutex};
use std::{path::PathBuf, time::Duration};
use vigia_core::generator::{Generator, Shape};
use vigia_core::tag::{Source, Tag};
use vigia_core::{TagId, Value, ValueType, lock, plant::Plant};

/// Starts to play all links of one type, and calls [`Simulator::plays`] for each.
pub type Simulate = fn(&mut Simulator, &Stage) -> Result<(), String>;

/// What played devices hold, in the plant's units. It takes the place of their generators.
pub type DeviceValues = Arc<Mutex<HashMap<TagId, Value>>>;

/// What is to be played.
pub struct Stage<'a> {
    /// The plant.
    pub plant: &'a Plant,
    /// The settings of its links.
    pub links: &'a [Arc<dyn LinkConfig>],
    /// The share of its frames that a radio loses.
    pub loss: f64,
    /// The seed that chooses those.
    pub seed: u64,
    /// What a model or a person has set.
    pub values: DeviceValues,
}

impl Stage<'_> {
    /// The links of one type, each with its index.
    pub fn links_of<T: LinkConfig>(&self) -> impl Iterator<Item = (usize, &T)> {
        let links = self.links.iter().enumerate();
        links.filter_map(|(index, config)| Some((index, as_type(&**config)?)))
    }
}

/// A tag's own generator. Without one, an input moves gently, and an output rests until it is written.
pub fn stand_in(tag: &Tag, index: usize) -> Generator {
    if let Source::Link { generator: Some(own), .. } = &tag.source {
        return (**own).clone();
    }
    let (least, most) =
        tag.kind.bounds().map_or((-1e30, 1e30), |(least, most)| (least as f64, most as f64));
    let [a, b] = [least, most].map(|raw| tag.scale(raw.into()).as_f64().unwrap_or(raw));
    let min = tag
        .details
        .min
        .unwrap_or(tag.details.max.map_or(0.0, |max| if max > 0.0 { 0.0 } else { max - 100.0 }))
        .clamp(a.min(b), a.max(b));
    let max = tag.details.max.unwrap_or(min + 100.0).clamp(min, a.max(b));
    let valid = tag.details.valid;
    let (low, high) = (valid.min.unwrap_or(f64::MIN), valid.max.unwrap_or(f64::MAX));
    let (min, max) = (min.clamp(low, high), max.clamp(low, high));
    let (shape, min, max) = match tag.kind {
        ValueType::Text => (Shape::Sequence(vec!["SIM".into()]), 0.0, 0.0),
        ValueType::Bool => (Shape::Square, 0.0, if tag.writable { 0.0 } else { 1.0 }),
        _ if tag.writable => (Shape::Sine, min, min),
        _ => (Shape::Sine, min + (max - min) * 0.3, min + (max - min) * 0.7),
    };
    Generator { shape, min, max, period: Duration::from_secs(20 + index as u64 % 17) }
}

/// The simulated devices. They answer until the process ends.
#[derive(Default)]
pub struct Simulator {
    /// For each link, where it is played or that it is not.
    summary: BTreeMap<usize, String>,
    units: BTreeSet<u8>,
    dead: Arc<Mutex<BTreeSet<u8>>>,
    terminals: Vec<PathBuf>,
}

impl Simulator {
    /// Listens wherever the plant's links connect, for each type of link that can be played.
    pub fn start(stage: &Stage) -> Result<Self, String> {
        let mut simulator = Self::default();
        for (index, config) in stage.links.iter().enumerate() {
            match config.simulator() {
                Some(_) if simulator.summary.contains_key(&index) => {}
                Some(simulate) => simulate(&mut simulator, stage)?,
                None => {
                    let how = "not played; `vigia run --simulate` stands in for it";
                    simulator.plays(stage, index, how, []);
                }
            }
        }
        if simulator.units.is_empty() {
            return Err(
                "the plant has no Modbus link or ring to play; try `vigia run --simulate`".into()
            );
        }
        Ok(simulator)
    }

    /// Notes how a link is played, and the numbers of the units on it that can be killed.
    pub fn plays(
        &mut self,
        stage: &Stage,
        link: usize,
        how: &str,
        units: impl IntoIterator<Item = u8>,
    ) {
        self.summary.insert(link, format!("{}: {how}", stage.plant.links[link].name));
        self.units.extend(units);
    }

    /// One line for each link.
    pub fn summary(&self) -> impl Iterator<Item = &str> {
        self.summary.values().map(String::as_str)
    }

    /// The units that are killed at any moment.
    pub fn dead_units(&self) -> Arc<Mutex<BTreeSet<u8>>> {
        self.dead.clone()
    }

    /// Makes a serial port's stand-in, which is removed when the simulator ends.
    pub fn terminal(&mut self, serial: &Serial) -> Result<PseudoTerminal, String> {
        let path = serial
            .path
            .clone()
            .ok_or("port=\"auto\" cannot be played; give the link a port such as /tmp/rs485")?;
        PseudoTerminal::create(&path).inspect(|_| self.terminals.push(path))
    }

    /// Carries out `kill N` or `revive N`, and says what it did.
    pub fn obey(&self, line: &str) -> Result<String, String> {
        let (verb, unit) = match line.split_whitespace().collect::<Vec<_>>()[..] {
            [verb @ ("kill" | "revive"), unit] => {
                (verb, unit.parse().ok().filter(|unit| self.units.contains(unit)))
            }
            _ => {
                return Err(
                    "the commands are `set TAG VALUE`, and `kill N` and `revive N`, where N is a unit or a node".into(),
                );
            }
        };
        let unit = unit.ok_or_else(|| format!("no such unit; the units are {:?}", self.units))?;
        _ = if verb == "kill" {
            lock(&self.dead).insert(unit)
        } else {
            lock(&self.dead).remove(&unit)
        };
        Ok(format!("unit {unit} {}", if verb == "kill" { "is silent" } else { "answers" }))
    }
}

impl Drop for Simulator {
    fn drop(&mut self) {
        self.terminals.iter().for_each(|path| _ = std::fs::remove_file(path));
    }
}
