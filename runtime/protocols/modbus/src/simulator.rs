//! Plays a descriptor's Modbus devices.

use crate::pdu::{Exception, words};
use crate::{Config, Device, Item, Place, Table, listen, serve::Registers};
use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::atomic::AtomicBool;
use std::sync::{Arc, Mutex};
use std::{ops::Range, time::Duration};
use vigia_core::generator::{Generator, Shape};
use vigia_core::tag::{Source, Tag};
use vigia_core::{Clock, Now, Timestamp, Value, ValueType, lock};
use vigia_link::SystemClock;
use vigia_link::codec::{Layout, times_power_of_ten};
use vigia_link::simulator::{DeviceValues, Simulator, Stage, stand_in};
use vigia_link::transport::{self, Endpoint, Port, PseudoTerminal};

static NEVER_STOP: AtomicBool = AtomicBool::new(false);

/// A tag as its device holds it.
struct Point {
    unit: u8,
    item: Item,
    tag: Tag,
    generator: Generator,
    values: DeviceValues,
}

/// A register's value, and which of its bits that is for.
type Written = (u16, u16);

/// The devices behind one address or port.
#[derive(Default)]
struct Devices {
    units: BTreeMap<u8, Device>,
    points: Vec<Point>,
    /// What clients have written, which from then on stands in place of the generators.
    written: Mutex<HashMap<(u8, Table, u32), Written>>,
}

#[derive(Clone)]
struct Player {
    devices: Arc<Devices>,
    dead: Arc<Mutex<BTreeSet<u8>>>,
    clock: Arc<SystemClock>,
}

impl Point {
    /// Its registers, when its scale factor is `exponent`.
    fn registers(&self, now: Now, exponent: i64) -> Vec<u16> {
        let layout = &self.item.place.layout;
        let encode = |value: Value| {
            let mut raw = self.tag.unscale(&self.tag.shown_kind().restate(value)).ok()?;
            if self.item.scale.is_some() {
                raw = times_power_of_ten(raw.as_f64()?, exponent.saturating_neg()).ok()?.into();
            }
            layout.encode(&raw, &[]).ok()
        };
        let held = lock(&self.values).get(&self.item.tag).cloned();
        let bytes = match held.unwrap_or_else(|| self.generator.at(now)) {
            Value::Real(x) if self.tag.kind == ValueType::Bool => encode((x >= 0.5).into()),
            // As much of a text as fits.
            Value::Text(text) => {
                (0..=text.len()).rev().find_map(|end| encode(text.get(..end)?.into()))
            }
            value => encode(value),
        };
        words(&bytes.unwrap_or_default())
    }
}

fn bytes(registers: &[u16]) -> Vec<u8> {
    registers.iter().flat_map(|word| word.to_be_bytes()).collect()
}

impl Player {
    /// A device takes its `turnaround` to answer.
    fn think(&self, unit: u8) {
        std::thread::sleep(
            self.devices.units.get(&unit).and_then(|device| device.turnaround).unwrap_or_default(),
        );
    }

    /// What a unit holds at some addresses.
    fn registers(&self, unit: u8, table: Table, asked: Range<u32>) -> Vec<u16> {
        let mut reply = vec![0; asked.len()];
        for point in self.devices.points.iter().filter(|point| point.unit == unit) {
            let place = &point.item.place;
            if place.table != table
                || place.end() <= asked.start
                || u32::from(place.address) >= asked.end
            {
                continue;
            }
            let exponent = point
                .item
                .scale
                .as_ref()
                .and_then(|scale| scale.exponent(&self.scale_bytes(unit, &scale.place)).ok());
            let own = point.registers(self.clock.now(), exponent.unwrap_or(0));
            for ((address, mask), word) in place.masks().zip(own) {
                if let Some(register) =
                    address.checked_sub(asked.start).and_then(|n| reply.get_mut(n as usize))
                {
                    *register = *register & !mask | word;
                }
            }
        }
        let records =
            if table == Table::Holding { self.records(unit, &asked) } else { HashMap::new() };
        let written = lock(&self.devices.written);
        for (address, register) in asked.zip(&mut reply) {
            if let Some(word) = records.get(&address) {
                *register = *word;
            }
            if let Some((word, mask)) = written.get(&(unit, table, address)) {
                *register = *register & !mask | word;
            }
        }
        reply
    }

    /// The registers of a scale factor, which has none of its own.
    fn scale_bytes(&self, unit: u8, place: &Place) -> Vec<u8> {
        let is_it = |point: &&Point| {
            point.unit == unit && point.item.place == *place && point.item.scale.is_none()
        };
        let mut own = self
            .devices
            .points
            .iter()
            .find(is_it)
            .map(|point| point.registers(self.clock.now(), 0))
            .unwrap_or_default();
        own.resize(place.layout.registers.into(), 0);
        let written = lock(&self.devices.written);
        for (address, register) in (u32::from(place.address)..).zip(&mut own) {
            if let Some((word, mask)) = written.get(&(unit, place.table, address)) {
                *register = *register & !mask | word;
            }
        }
        bytes(&own)
    }

    /// Has a tag that is read elsewhere than it is written show what has been written to it.
    fn follow_command(&self, point: &Point, command: &Place) {
        let given =
            self.registers(point.unit, command.table, command.address.into()..command.end());
        let place = &point.item.place;
        let Ok(value) = command.layout.decode(&bytes(&given)) else { return };
        let Ok(state) = place.layout.encode(&value, &[]) else { return };
        let mut written = lock(&self.devices.written);
        for ((address, mask), word) in place.masks().zip(words(&state)) {
            let known = written.entry((point.unit, place.table, address)).or_default();
            *known = (known.0 & !mask | word, known.1 | mask);
        }
    }

    /// Moves what has been written into the values that a model works on, for the tags that have such a value.
    fn hand_to_model(&self, unit: u8) {
        let is_written = |place: &Place| {
            place.masks().any(|(address, _)| {
                lock(&self.devices.written).contains_key(&(unit, place.table, address))
            })
        };
        let mut taken = Vec::new();
        for point in self
            .devices
            .points
            .iter()
            .filter(|point| point.unit == unit && is_written(&point.item.place))
        {
            let place = &point.item.place;
            let given = self.registers(unit, place.table, place.address.into()..place.end());
            let exponent =
                point.item.scale.as_ref().map(|scale| {
                    scale.exponent(&self.scale_bytes(unit, &scale.place)).unwrap_or(0)
                });
            let raw = place.layout.decode(&bytes(&given)).ok().and_then(|raw| match exponent {
                Some(exponent) => times_power_of_ten(raw.as_f64()?, exponent).ok().map(Value::from),
                None => Some(raw),
            });
            if let Some((held, raw)) = lock(&point.values).get_mut(&point.item.tag).zip(raw) {
                *held = point.tag.scale(raw);
                taken.extend(
                    place.masks().map(|(address, mask)| ((unit, place.table, address), mask)),
                );
            }
        }
        let mut written = lock(&self.devices.written);
        for (register, mask) in taken {
            written.entry(register).and_modify(|known| *known = (known.0 & !mask, known.1 & !mask));
        }
        written.retain(|_, known| known.1 != 0);
    }

    /// A device's stored records, by address: one for each whole hour, the newest first.
    fn records(&self, unit: u8, asked: &Range<u32>) -> HashMap<u32, u16> {
        let (mut registers, Some(table)) =
            (HashMap::new(), self.devices.units.get(&unit).and_then(|device| device.records))
        else {
            return HashMap::new();
        };
        for n in 0..u32::from(table.count) {
            let (start, seconds) = (
                u32::from(table.start) + n * u32::from(table.size),
                (self.clock.now().wall.millis() / 3_600_000 - i64::from(n)) * 3600,
            );
            if start < asked.end && start + u32::from(table.size) > asked.start {
                let then = Now {
                    mono: Duration::from_secs(
                        seconds.unsigned_abs() + seconds.unsigned_abs() / 3600,
                    ),
                    wall: Timestamp::from_millis(seconds * 1000),
                };
                registers.extend(
                    (start..).zip(words(
                        &Layout::new(ValueType::U32, table.order)
                            .encode(&seconds.into(), &[])
                            .unwrap_or_default(),
                    )),
                );
                for (point, offset) in self
                    .devices
                    .points
                    .iter()
                    .filter(|point| point.unit == unit)
                    .filter_map(|point| Some((point, point.item.record?)))
                {
                    registers.extend((start + u32::from(offset)..).zip(point.registers(then, 0)));
                }
            }
        }
        registers
    }
}

/// A pseudo-terminal that is as slow as a wire.
struct Paced {
    terminal: PseudoTerminal,
    character: Duration,
}

impl Port for Paced {
    fn send(&mut self, bytes: &[u8]) -> std::io::Result<()> {
        std::thread::sleep(self.character * bytes.len() as u32);
        self.terminal.send(bytes)
    }

    fn receive(&mut self, buffer: &mut [u8], timeout: Duration) -> std::io::Result<usize> {
        self.terminal
            .receive(buffer, timeout)
            .inspect(|count| std::thread::sleep(self.character * *count as u32))
    }
}

impl Registers for Player {
    fn has_unit(&self, unit: u8) -> bool {
        self.devices.units.contains_key(&unit) && !lock(&self.dead).contains(&unit)
    }

    fn read(
        &mut self,
        unit: u8,
        table: Table,
        start: u16,
        count: u16,
    ) -> Result<Vec<u16>, Exception> {
        self.think(unit);
        Ok(self.registers(unit, table, u32::from(start)..u32::from(start) + u32::from(count)))
    }

    fn write(
        &mut self,
        unit: u8,
        table: Table,
        start: u16,
        words: &[u16],
    ) -> Result<(), Exception> {
        self.think(unit);
        let addresses = u32::from(start)..u32::from(start) + words.len() as u32;
        let changes = addresses
            .clone()
            .zip(words)
            .map(|(address, word)| ((unit, table, address), (*word, u16::MAX)));
        lock(&self.devices.written).extend(changes);
        for point in self.devices.points.iter().filter(|point| point.unit == unit) {
            if let Some(command) = &point.item.command
                && command.table == table
                && command.masks().any(|(address, _)| addresses.contains(&address))
            {
                self.follow_command(point, command);
            }
        }
        self.hand_to_model(unit);
        Ok(())
    }
}

/// Links that lead to one place share its devices.
pub(super) fn play(simulator: &mut Simulator, stage: &Stage) -> Result<(), String> {
    let mut lines: Vec<(&Config, Devices)> = Vec::new();
    for (link, config) in stage.links_of::<Config>() {
        let at = lines
            .iter()
            .position(|(known, _)| known.endpoints[0] == config.endpoints[0])
            .unwrap_or(lines.len());
        lines.extend((at == lines.len()).then(|| (config, Devices::default())));
        let devices = &mut lines[at].1;
        devices.units.extend(config.devices.iter().map(|device| (device.unit, device.clone())));
        let scales: Vec<&Place> =
            config.items.iter().filter_map(|item| Some(&item.scale.as_ref()?.place)).collect();
        for (index, item) in config.items.iter().enumerate() {
            let tag = stage.plant.tag(item.tag).clone();
            let mut generator = stand_in(&tag, index);
            // A scale factor stays at 0 unless it has a generator of its own.
            if scales.contains(&&item.place)
                && matches!(tag.source, Source::Link { generator: None, .. })
            {
                generator.shape = Shape::Sequence(vec![0.into()]);
            }
            let unit = config.devices[item.device].unit;
            devices.points.push(Point {
                unit,
                item: item.clone(),
                tag,
                generator,
                values: stage.values.clone(),
            });
        }
        let units: Vec<String> =
            config.devices.iter().map(|device| device.unit.to_string()).collect();
        let how = format!(
            "{} on {}, unit {}, {} tags",
            config.framing.name(),
            config.endpoints[0],
            units.join(", "),
            config.items.len()
        );
        simulator.plays(stage, link, &how, config.devices.iter().map(|device| device.unit));
    }
    let clock = Arc::<SystemClock>::default();
    for (config, devices) in lines {
        let player =
            Player { devices: devices.into(), dead: simulator.dead_units(), clock: clock.clone() };
        config
            .endpoints
            .iter()
            .try_for_each(|endpoint| serve(simulator, endpoint, config, player.clone()))?;
    }
    Ok(())
}

fn serve(
    simulator: &mut Simulator,
    endpoint: &Endpoint,
    config: &Config,
    mut player: Player,
) -> Result<(), String> {
    let (framing, echo) = (config.framing, config.echo);
    match endpoint {
        Endpoint::Tcp(address) => {
            let listener = transport::listen(address)?;
            std::thread::spawn(move || {
                listen::accept(&listener, framing, echo, &NEVER_STOP, |_| player.clone())
            });
        }
        Endpoint::Serial(serial) => {
            let mut terminal = Paced {
                terminal: simulator.terminal(serial)?,
                character: endpoint.character_time(),
            };
            // A client that has gone leaves replies unread, until a send times out. That ends nothing.
            std::thread::spawn(move || {
                while listen::serve(&mut terminal, framing, echo, &mut player, &NEVER_STOP, || ())
                    .is_err()
                {
                    std::thread::sleep(Duration::from_millis(100));
                }
            });
        }
    }
    Ok(())
}
