//! Plays a descriptor's Modbus devices.

use crate::pdu::{Exception, words};
use crate::{Config, Device, Place, Table, listen, serve::Registers};
use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::atomic::AtomicBool;
use std::sync::{Arc, Mutex};
use std::time::Duration;
use vigia_core::generator::Generator;
use vigia_core::tag::Tag;
use vigia_core::{Clock, Now, Timestamp, Value, ValueType, lock};
use vigia_link::simulator::{Simulator, Stage, stand_in};
use vigia_link::transport::{self, Endpoint, Port, PseudoTerminal};
use vigia_link::{SystemClock, codec::Layout};

static NEVER_STOP: AtomicBool = AtomicBool::new(false);

/// A tag as its device holds it.
struct Point {
    unit: u8,
    place: Place,
    tag: Tag,
    generator: Generator,
    /// Its place in each stored record.
    record: Option<u16>,
}

/// The devices behind one address or port.
#[derive(Default)]
struct Devices {
    units: BTreeMap<u8, Device>,
    points: Vec<Point>,
    /// What clients have written, which from then on stands in place of the generators.
    written: Mutex<HashMap<(u8, Table, u16), u16>>,
}

#[derive(Clone)]
struct Player {
    devices: Arc<Devices>,
    dead: Arc<Mutex<BTreeSet<u8>>>,
    clock: Arc<SystemClock>,
}

impl Point {
    fn registers(&self, now: Now) -> Vec<u16> {
        let value = match self.generator.at(now) {
            Value::Real(x) if self.tag.kind == ValueType::Bool => (x >= 0.5).into(),
            Value::Text(text) => text
                [..text.floor_char_boundary(usize::from(self.place.layout.registers) * 2)]
                .into(),
            value => value,
        };
        let raw = self.tag.unscale(&self.tag.shown_kind().restate(value));
        raw.ok()
            .and_then(|raw| self.place.layout.encode(&raw, &[0, 0]).ok())
            .map(|bytes| words(&bytes))
            .unwrap_or_default()
    }
}

impl Player {
    /// A device takes its `turnaround` to answer.
    fn think(&self, unit: u8) {
        std::thread::sleep(
            self.devices.units.get(&unit).and_then(|device| device.turnaround).unwrap_or_default(),
        );
    }

    /// A device's stored records, by address: one for each whole hour, the newest first.
    fn records(&self, unit: u8, asked: &std::ops::Range<u32>) -> HashMap<u32, u16> {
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
                    .filter_map(|point| Some((point, point.record?)))
                {
                    registers.extend((start + u32::from(offset)..).zip(point.registers(then)));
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
        let (mut reply, asked) =
            (vec![0; count.into()], u32::from(start)..u32::from(start) + u32::from(count));
        let is_asked = |point: &&Point| {
            (point.unit, point.place.table) == (unit, table)
                && point.place.end() > asked.start
                && u32::from(point.place.address) < asked.end
        };
        for point in self.devices.points.iter().filter(is_asked) {
            for (address, word) in (u32::from(point.place.address)..)
                .zip(point.registers(self.clock.now()))
                .filter(|(address, _)| asked.contains(address))
            {
                let register = &mut reply[(address - asked.start) as usize];
                *register = if point.place.layout.bit.is_some() { *register | word } else { word };
            }
        }
        let records =
            if table == Table::Holding { self.records(unit, &asked) } else { HashMap::new() };
        self.think(unit);
        let written = lock(&self.devices.written);
        Ok(asked
            .zip(reply)
            .map(|(address, word)| {
                written
                    .get(&(unit, table, address as u16))
                    .or(records.get(&address))
                    .copied()
                    .unwrap_or(word)
            })
            .collect())
    }

    fn write(
        &mut self,
        unit: u8,
        table: Table,
        start: u16,
        words: &[u16],
    ) -> Result<(), Exception> {
        self.think(unit);
        lock(&self.devices.written).extend(
            (start..=u16::MAX).zip(words).map(|(address, word)| ((unit, table, address), *word)),
        );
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
        devices.points.extend(config.items.iter().enumerate().map(|(index, item)| {
            let tag = stage.plant.tag(item.tag).clone();
            let generator = stand_in(&tag, index);
            Point {
                unit: config.devices[item.device].unit,
                place: item.place.clone(),
                record: item.record,
                tag,
                generator,
            }
        }));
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
