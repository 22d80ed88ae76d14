//! A seeded radio channel at 250 kb/s, on which the real node logic runs in virtual time.
//!
//! Stations stand in a circle, and hear those within [`RANGE`] places. A frame is lost by chance, or if another
//! that its addressee can hear overlaps it. Times are microseconds.

use std::{cmp::Reverse, collections::BinaryHeap};
use vigia_core::generator::mix;
use vigia_ring_node::{DEPTH, Frame, Gateway, Node, Order, Slot, Table};

/// How many places a radio reaches on each side.
const RANGE: usize = DEPTH;
const BYTE: u64 = 32;
/// The bytes that IEEE 802.15.4 puts around a payload.
const OVERHEAD: u64 = 17;
/// From listening to sending. What begins meanwhile goes unnoticed.
const TURNAROUND: u64 = 192;

#[allow(clippy::large_enum_variant, reason = "there are few of them")]
enum Logic {
    Node(Node),
    Gateway(Gateway),
}

struct Station {
    logic: Logic,
    is_alive: bool,
    life: u8,
    /// When it is next polled. Other entries for it in the agenda are void.
    due: u64,
}

#[derive(Clone, Copy)]
struct Burst {
    from: usize,
    start: u64,
    end: u64,
    frame: Frame,
}

/// The channel, and all that is on it.
pub struct Medium {
    /// The time.
    pub now: u64,
    /// The share of frames that is lost by chance.
    pub loss: f64,
    /// What the gateways have told their hosts and nobody has taken yet, each with its time and gateway.
    pub told: Vec<(u64, u8, Slot)>,
    stations: Vec<Station>,
    places: [Option<u8>; 256],
    /// When a station's frame ends (false), or it is polled (true).
    agenda: BinaryHeap<Reverse<(u64, bool, usize)>>,
    air: Vec<Burst>,
    dice: u64,
}

impl Station {
    fn node(&self) -> &Node {
        match &self.logic {
            Logic::Node(node) | Logic::Gateway(Gateway { node, .. }) => node,
        }
    }
}

impl Medium {
    /// Stations that stand in this order. Unless it is `preset`, they do not know it.
    pub fn new(order: &Order, preset: bool, seed: u64) -> Self {
        let mut medium = Self {
            now: 0,
            loss: 0.0,
            told: Vec::new(),
            stations: Vec::new(),
            places: [None; 256],
            agenda: BinaryHeap::new(),
            air: Vec::new(),
            dice: mix(seed),
        };
        for (place, id) in order.ids().iter().enumerate() {
            let life = medium.roll() as u8;
            let node =
                Node::new(*id, life, if preset { order.table(place) } else { Table::default() });
            let logic = if order.is_gateway(place) {
                Logic::Gateway(Gateway::new(node, preset.then_some(*order)))
            } else {
                Logic::Node(node)
            };
            let due = medium.roll() % 200_000;
            medium.stations.push(Station { logic, is_alive: true, life, due });
            medium.places[usize::from(*id)] = Some(place as u8);
            medium.agenda.push(Reverse((due, true, place)));
        }
        medium
    }

    fn roll(&mut self) -> u64 {
        self.dice = self.dice.wrapping_add(1);
        mix(self.dice)
    }

    fn place(&self, id: u8) -> Option<usize> {
        self.places[usize::from(id)].map(usize::from)
    }

    fn living(&self, id: u8) -> Option<usize> {
        self.place(id).filter(|place| self.stations[*place].is_alive)
    }

    /// A living node's or gateway's logic.
    pub fn node(&self, id: u8) -> Option<&Node> {
        self.living(id).map(|place| self.stations[place].node())
    }

    /// Does something to a living gateway.
    pub fn with_gateway<T>(&mut self, id: u8, act: impl FnOnce(&mut Gateway) -> T) -> Option<T> {
        let place = self.living(id)?;
        let Logic::Gateway(gateway) = &mut self.stations[place].logic else { return None };
        let result = act(gateway);
        self.schedule(place);
        Some(result)
    }

    /// Gives a living node a reading, and says whether it lives.
    pub fn sample(&mut self, id: u8, sensor: u8, raw: u16) -> bool {
        let logic = self.living(id).map(|place| &mut self.stations[place].logic);
        if let Some(Logic::Node(node)) = logic {
            node.sample(sensor, raw);
            true
        } else {
            false
        }
    }

    /// Cuts a station's power, or gives it back. It keeps only its table, its order and its count of starts.
    pub fn power(&mut self, id: u8, on: bool) {
        let Some(place) = self.place(id).filter(|place| self.stations[*place].is_alive != on)
        else {
            return;
        };
        let station = &mut self.stations[place];
        (station.is_alive, station.life) = (on, station.life.wrapping_add(on.into()));
        let node = Node::new(id, station.life, station.node().table());
        station.logic = if let Logic::Gateway(gateway) = &station.logic {
            Logic::Gateway(Gateway::new(node, gateway.order()))
        } else {
            Logic::Node(node)
        };
        self.schedule(place);
    }

    fn schedule(&mut self, place: usize) {
        let station = &mut self.stations[place];
        let due = match &station.logic {
            _ if !station.is_alive => u64::MAX,
            Logic::Node(node) => node.due(),
            Logic::Gateway(gateway) => gateway.due(self.now),
        };
        // A poll that comes early does nothing, and so a timer that is put off needs no new entry.
        if due.max(self.now + 1) < station.due {
            station.due = due.max(self.now + 1);
            self.agenda.push(Reverse((station.due, true, place)));
        }
    }

    fn hears(&self, a: usize, b: usize) -> bool {
        a.abs_diff(b).min(self.stations.len() - a.abs_diff(b)) <= RANGE
    }

    fn send(&mut self, from: usize, frame: Frame) {
        let (start, now) = (self.now + TURNAROUND, self.now);
        let end = start + (OVERHEAD + frame.encode().1 as u64) * BYTE;
        self.air.retain(|burst| burst.end + 2000 > now);
        self.air.push(Burst { from, start, end, frame });
        self.agenda.push(Reverse((end, false, from)));
    }

    fn land(&mut self, from: usize) {
        let Some(&burst) =
            self.air.iter().find(|burst| (burst.from, burst.end) == (from, self.now))
        else {
            return;
        };
        let Some(to) = self
            .living(burst.frame.to)
            .filter(|to| self.hears(from, *to) && self.stations[from].is_alive)
        else {
            return;
        };
        let is_garbled = self.air.iter().any(|other| {
            other.from != from
                && other.start < burst.end
                && other.end > burst.start
                && self.hears(other.from, to)
        });
        let (bytes, length) = burst.frame.encode();
        let is_lost = is_garbled || (self.roll() as f64) < self.loss * u64::MAX as f64;
        let Some(frame) = Frame::decode(burst.frame.to, &bytes[..length]).filter(|_| !is_lost)
        else {
            return;
        };
        let answer = match &mut self.stations[to].logic {
            Logic::Node(node) => node.receive(self.now, &frame),
            Logic::Gateway(gateway) => {
                gateway.receive(self.now, &frame, |slot| self.told.push((self.now, frame.to, slot)))
            }
        };
        answer.into_iter().for_each(|answer| self.send(to, answer));
        self.schedule(to);
    }

    fn poll(&mut self, place: usize) {
        let is_clear = !self.air.iter().any(|burst| {
            burst.end > self.now
                && (burst.from == place
                    || (burst.start <= self.now && self.hears(burst.from, place)))
        });
        let station = &mut self.stations[place];
        station.due = u64::MAX;
        let frame = match &mut station.logic {
            _ if !station.is_alive => None,
            Logic::Node(node) => node.poll(self.now, is_clear),
            Logic::Gateway(gateway) => gateway.poll(self.now, is_clear),
        };
        frame.into_iter().for_each(|frame| self.send(place, frame));
        self.schedule(place);
    }

    /// Lets time pass.
    pub fn run_until(&mut self, until: u64) {
        while let Some(&Reverse((time, polls, place))) =
            self.agenda.peek().filter(|next| next.0.0 <= until)
        {
            self.agenda.pop();
            self.now = time;
            if !polls {
                self.land(place);
            } else if self.stations[place].due == time {
                self.poll(place);
            }
        }
        self.now = self.now.max(until);
    }
}
