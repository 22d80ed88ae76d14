//! `<ring>`, its tags, and what it can carry.

use crate::{plan::Forecast, reasons};
use std::{sync::Arc, time::Duration};
use vigia_core::Reason;
use vigia_core::{TagId, ValueType};
use vigia_descriptor::{LinkShape, Node, Point, TagSlot, items};
use vigia_link::simulator::Simulate;
use vigia_link::transport::Endpoint;
use vigia_link::{Job, LinkConfig, Plan, Running, as_type, describe_backup, supervise};
use vigia_ring_node::{MAX_GATEWAYS, MAX_TOKENS, Order, SENSORS};

/// A node's 12 bits span 0 to 25.6 mA, so that a loop can be seen to be outside 4 to 20.
const COUNTS_PER_MA: f64 = 160.0;
/// Outside these a transmitter signals a fault, after NAMUR NE 43.
const SOUND: std::ops::RangeInclusive<f64> = 3.6..=21.0;

/// A tag on the ring.
#[derive(Clone, Debug)]
pub struct Sensor {
    /// The tag.
    pub tag: TagId,
    /// Its node.
    pub node: u8,
    /// Its number there.
    pub number: u8,
    /// How often the node samples it.
    pub scan: Duration,
    /// Its values at 4 and at 20 mA.
    range: (f64, f64),
}

impl Sensor {
    pub(super) fn value(&self, raw: u16) -> Result<f64, Reason> {
        match f64::from(raw) / COUNTS_PER_MA {
            current if SOUND.contains(&current) => Ok(self.range.0
                + (f64::from(raw) - 4.0 * COUNTS_PER_MA) * (self.range.1 - self.range.0)
                    / (16.0 * COUNTS_PER_MA)),
            current if current < 4.0 => Err(reasons::loop_is_broken(format!("{current:.1}"))),
            current => Err(reasons::loop_is_shorted(format!("{current:.1}"))),
        }
    }

    /// What a node reads for a value.
    pub fn raw(&self, value: f64) -> u16 {
        ((4.0 + 16.0 * (value - self.range.0) / (self.range.1 - self.range.0)) * COUNTS_PER_MA)
            .round()
            .clamp(0.0, 4095.0) as u16
    }
}

/// A ring.
pub struct Config {
    /// Its order, which only a descriptor with mistakes lacks.
    pub order: Option<Order>,
    /// Each gateway's id, and where it is reached.
    pub gateways: Vec<(u8, Endpoint)>,
    /// Another way to its one gateway.
    pub backup: Option<Endpoint>,
    /// Whether the nodes have their order already, so that none is sent.
    pub preset: bool,
    pub(super) channel: u8,
    /// Its tags.
    pub sensors: Vec<Sensor>,
}

impl Config {
    /// Reads a `<ring>`.
    pub fn read(node: &Node) -> Self {
        let place = |node: &Node| Endpoint::read(node, "host", 5060, 115_200);
        let mut gateways: Vec<_> = (0..=255)
            .rev()
            .zip(node.children(&["gateway"]))
            .map(|(usual, child)| (child.whole("id", 1..=255).unwrap_or(usual), place(&child)))
            .collect();
        let mut backup = None;
        if gateways.is_empty() {
            gateways.push((node.whole("id", 1..=255).unwrap_or(255), place(node)));
            backup = gateways[0].1.read_backup(node, 5060);
        } else {
            node.forbid(
                &["backup-host"],
                "is for a ring that has its own host, in place of <gateway>s",
            );
        }
        let list = |text: &str| {
            items(text)
                .take(256)
                .map(|id| {
                    id.parse::<u8>().map_err(|_| {
                        "list ids from 1 to 255 in the ring's order, such as 1-20, 25, 21-24"
                            .to_owned()
                    })
                })
                .collect::<Result<Vec<_>, _>>()
        };
        let nodes = node.required("nodes").and_then(|_| node.parse("nodes", list));
        let ids: Vec<u8> = [gateways[0].0]
            .into_iter()
            .chain(nodes.iter().flatten().copied())
            .chain(gateways[1..].iter().rev().map(|gateway| gateway.0))
            .collect();
        let tokens = node
            .whole("tokens", 1..=MAX_TOKENS)
            .unwrap_or((ids.len() / 13).clamp(1, MAX_TOKENS.into()) as u8);
        let order = Order::new(&ids, gateways.len().min(255) as u8, tokens);
        if order.is_none() && nodes.is_some() {
            node.error("nodes", "this is no ring", format!("give each node and gateway its own id from 1 to 255, with at least one node and at most {MAX_GATEWAYS} gateways; gateways count down from 255"));
        }
        Self {
            order,
            gateways,
            backup,
            preset: node.get("preset").unwrap_or(false),
            channel: node.whole("channel", 11..=26).unwrap_or(11),
            sensors: Vec::new(),
        }
    }

    /// The ids of its nodes and gateways, in order.
    pub fn ids(&self) -> &[u8] {
        self.order.as_ref().map_or(&[], Order::ids)
    }

    pub(super) fn member(&self, id: u8) -> String {
        format!(
            "{}{id}",
            if self.gateways.iter().any(|gateway| gateway.0 == id) { "gateway" } else { "node" }
        )
    }

    pub(super) fn forecast(&self) -> Option<Forecast> {
        let table = self.order?.table(0);
        // In a crowded ring, one slot in 16 is kept for reports.
        let (rotation, capacity) =
            (Duration::from_micros(table.rotation()), 3.75e6 / table.gap() as f64);
        let busiest = self
            .ids()
            .iter()
            .map(|id| self.sensors.iter().filter(|sensor| sensor.node == *id).count())
            .max()
            .unwrap_or(0);
        // Nodes take turns, and one that has nothing to send still has its turn.
        let delay =
            rotation * 2 + Duration::from_secs_f64((busiest * self.ids().len()) as f64 / capacity);
        let tags: Vec<_> = self.sensors.iter().map(|sensor| (sensor.tag, sensor.scan)).collect();
        Some(Forecast {
            rotation,
            capacity,
            demand: tags.iter().map(|tag| 1.0 / tag.1.as_secs_f64()).sum(),
            delay,
            tags,
        })
    }
}

impl LinkConfig for Config {
    fn shape(&self) -> LinkShape {
        let gateways: Vec<String> =
            self.gateways.iter().map(|(id, place)| format!("{id} at {place}")).collect();
        let (tokens, ids) = (self.order.map_or(0, |order| order.counts()[1]), self.ids());
        let summary = format!(
            "of {} on channel {}, {tokens} tokens, gateway {}\n{}order {ids:?}",
            ids.len(),
            self.channel,
            gateways.join(" and "),
            if self.preset { "preset " } else { "" }
        );
        let mut shape = LinkShape {
            summary,
            // Sending the order forms the ring anew.
            opens_quietly: self.preset,
            members: ids.iter().map(|id| self.member(*id)).collect(),
            claim: self.gateways[0].1.claim(),
            ..LinkShape::default()
        };
        describe_backup(&mut shape, self.backup.as_ref());
        shape
    }

    fn has_settings_of(&self, other: &dyn LinkConfig) -> bool {
        as_type::<Self>(other).is_some_and(|other| {
            self.order == other.order
                && self.gateways == other.gateways
                && self.backup == other.backup
                && self.preset == other.preset
                && self.channel == other.channel
        })
    }

    fn read_tag(&mut self, node: &Node, slot: TagSlot) -> Option<Point> {
        let whole = |name, range| node.required(name).and_then(|_| node.whole(name, range));
        let (id, number, min, max) = (
            whole("node", 1..=255),
            whole("sensor", 0..=SENSORS as u8 - 1),
            node.need("min"),
            node.need("max"),
        );
        node.forbid(&["type", "writable", "factor", "offset"], "is not for a ring's tag, which is read-only and scaled from min at 4 mA to max at 20 mA");
        let sensor = Sensor {
            tag: slot.id,
            node: id?,
            number: number?,
            scan: slot.scan,
            range: (min?, max?),
        };
        if self.order.is_some()
            && (!self.ids().contains(&sensor.node)
                || self.gateways.iter().any(|gateway| gateway.0 == sensor.node))
        {
            node.error(
                "node",
                format!("the ring has no node {}", sensor.node),
                "add it to the ring's nodes",
            );
        } else if self
            .sensors
            .iter()
            .any(|other| (other.node, other.number) == (sensor.node, sensor.number))
        {
            node.error(
                "sensor",
                "another tag has this sensor already",
                "give each its own, or compute one from the other",
            );
        }
        self.sensors.push(sensor);
        Some(Point::new(ValueType::F64, false))
    }

    fn address(&self, tag: TagId) -> String {
        let sensor = self
            .sensors
            .binary_search_by_key(&tag, |sensor| sensor.tag)
            .map(|index| &self.sensors[index]);
        sensor
            .map(|Sensor { node, number, range, .. }| {
                format!("node {node} sensor {number}, {} to {}", range.0, range.1)
            })
            .unwrap_or_default()
    }

    fn plan(&self) -> Option<Box<dyn Plan>> {
        Some(Box::new(self.forecast()?))
    }

    fn simulator(&self) -> Option<Simulate> {
        Some(crate::simulator::play)
    }

    fn needs_thread(&self) -> bool {
        self.gateways.iter().any(|(_, endpoint)| endpoint.is_serial())
    }

    fn run(self: Arc<Self>, job: Job) -> Running {
        supervise::<crate::driver::Ring>(self, job)
    }
}
