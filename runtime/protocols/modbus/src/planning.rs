//! What Modbus exchanges cost, and whether a link's tags fit its line.

use super::blocks::Block;
use super::frame::Framing;
use super::line::silence;
use super::{Config, Item};
use std::time::Duration;
use vigia_core::schedule::{Cost, Task, analyse};
use vigia_core::time::show_duration;
use vigia_link::plan::{PlannedRequest, Polled};
use vigia_link::transport::Endpoint;

/// A byte on a 100 Mb/s network.
const NETWORK_BYTE: Duration = Duration::from_nanos(80);
const BAUD_RATES: [u32; 11] =
    [1200, 2400, 4800, 9600, 19_200, 38_400, 57_600, 115_200, 230_400, 460_800, 921_600];

impl Config {
    /// The cost of reading from a device: the request, its turnaround, the reply, and the silence after it.
    pub fn cost(&self, device: usize) -> Cost {
        let (device, character) = (&self.devices[device], self.endpoints[0].character_time());
        let usual = Duration::from_millis(if character.is_zero() { 1 } else { 5 });
        let pauses =
            device.turnaround.unwrap_or(usual) + silence(character).max(device.request_delay);
        let (character, framing) = (character.max(NETWORK_BYTE), self.framing);
        let characters = framing.characters(6) + framing.characters(3);
        Cost {
            fixed: character * characters as u32 + pauses,
            per_byte: character * if framing == Framing::Ascii { 2 } else { 1 },
        }
    }

    fn write_cost(&self, item: &Item) -> Duration {
        let (cost, registers) =
            (self.cost(item.device), u32::from(item.write_place().layout.registers));
        let own = if self.devices[item.device].write_function == Some(6) {
            cost.of(3) * registers
        } else {
            cost.of(4 + 2 * registers as usize)
        };
        let reads =
            u32::from(item.write_place().layout.field.is_some()) + u32::from(item.scale.is_some());
        own + cost.of(2 * registers as usize) * reads
    }

    fn requests(&self) -> Vec<PlannedRequest> {
        let of_device = |device: usize| {
            (0..)
                .zip(&self.items)
                .filter(|(_, item)| item.device == device)
                .map(|(index, _)| index)
                .collect()
        };
        let request = |block: Block| PlannedRequest {
            what: format!("unit {}: {}", self.devices[block.device].unit, block.request()),
            task: Task {
                period: block.period,
                cost: self.cost(block.device).of(block.request().data_length().unwrap_or(0)),
            },
            tags: block.tags.to_vec(),
        };
        (0..self.devices.len())
            .flat_map(|device| Block::plan(self, of_device(device), Duration::ZERO))
            .map(request)
            .collect()
    }

    pub(super) fn exchanges_a_second(&self) -> f64 {
        self.requests().iter().map(|request| 1.0 / request.task.period.as_secs_f64()).sum()
    }

    fn fits_if(&self, change: impl FnOnce(&mut Self)) -> bool {
        let mut changed = self.clone();
        change(&mut changed);
        analyse(&changed.requests().iter().map(|request| request.task).collect::<Vec<_>>())
            .responses
            .iter()
            .all(Option::is_some)
    }

    /// `missing` holds the periods that miss.
    fn remedies(&self, missing: &[Duration]) -> Vec<String> {
        let periods = || {
            (0..8).flat_map(|power| [1, 2, 5].map(|n| Duration::from_millis(n * 10u64.pow(power))))
        };
        let slowed = |period: Duration, only_missing: bool| {
            self.fits_if(|config| {
                config
                    .items
                    .iter_mut()
                    .filter(|item| !only_missing || missing.contains(&item.scan))
                    .for_each(|item| item.scan = item.scan.max(period))
            })
        };
        let own = periods()
            .find(|period| slowed(*period, true))
            .map(|period| format!("a scan of {} for the tags that miss", show_duration(period)));
        let all = || {
            periods()
                .find(|period| slowed(*period, false))
                .map(|period| format!("a scan of at least {} for every tag", show_duration(period)))
        };
        let at_baud = |baud: &u32| {
            self.fits_if(|config| {
                if let Endpoint::Serial(serial) = &mut config.endpoints[0] {
                    serial.baud = *baud;
                }
            })
        };
        own.or_else(all)
            .into_iter()
            .chain(BAUD_RATES.into_iter().find(at_baud).map(|baud| format!("baudrate {baud}")))
            .collect()
    }

    pub(super) fn polled(&self) -> Polled {
        let requests = self.requests();
        let analysis = analyse(&requests.iter().map(|request| request.task).collect::<Vec<_>>());
        let mut missing: Vec<Duration> = requests
            .iter()
            .zip(&analysis.responses)
            .filter(|(_, response)| response.is_none())
            .map(|(request, _)| request.task.period)
            .collect();
        missing.dedup();
        let longest_read =
            requests.iter().map(|request| request.task.cost).max().unwrap_or_default();
        let longest_write =
            self.items.iter().filter(|item| item.writable).map(|item| self.write_cost(item)).max();
        let write_delay = longest_read + longest_write.unwrap_or(self.cost(0).of(3));
        Polled {
            remedies: if missing.is_empty() { Vec::new() } else { self.remedies(&missing) },
            requests,
            analysis,
            write_delay,
        }
    }
}
