//! Plays a descriptor's devices, so that a plant can be built at a desk.

mod modbus;
mod ring;

use std::sync::{Arc, Mutex};
use std::{any::Any, collections::BTreeSet, path::PathBuf, time::Duration};
use vigia_core::generator::{Generator, Shape};
use vigia_core::tag::{Source, Tag};
use vigia_core::{ValueType, lock};
use vigia_engine::Loaded;
use vigia_links::{terminal::PseudoTerminal, transport::Serial};

/// A tag's own generator. Without one, an input moves gently, and an output rests until it is written.
fn stand_in(tag: &Tag, index: usize) -> Generator {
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
    /// One line for each link: where it is played, or that it is not.
    pub summary: Vec<String>,
    units: BTreeSet<u8>,
    dead: Arc<Mutex<BTreeSet<u8>>>,
    terminals: Vec<PathBuf>,
}

impl Simulator {
    /// Listens wherever the plant's Modbus links and rings connect. A ring loses this share of its frames, by the seed.
    pub fn start(loaded: &Loaded, loss: f64, seed: u64) -> Result<Self, String> {
        let mut simulator = Self::default();
        simulator.play_modbus(loaded)?;
        for (info, config) in loaded.plant.links.iter().zip(&loaded.links) {
            let config = &**config as &dyn Any;
            if let Some(ring) = config.downcast_ref() {
                simulator.play_ring(&loaded.plant, ring, loss, seed)?;
                simulator.summary.push(format!(
                    "{}: {}, on a simulated medium",
                    info.name,
                    info.summary.lines().next().unwrap_or_default()
                ));
            } else if !config.is::<vigia_links::modbus::Config>() {
                simulator.summary.push(format!(
                    "{}: not played; `vigia run --simulate` stands in for it",
                    info.name
                ));
            }
        }
        if simulator.units.is_empty() {
            return Err(
                "the plant has no Modbus link or ring to play; try `vigia run --simulate`".into()
            );
        }
        Ok(simulator)
    }

    fn terminal(&mut self, serial: &Serial) -> Result<PseudoTerminal, String> {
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
                    "the commands are `kill N` and `revive N`, where N is a unit or a node".into(),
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
