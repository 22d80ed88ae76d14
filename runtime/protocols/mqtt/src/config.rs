//! `<mqtt>` as a link, and its `<device>`s.

use crate::availability::Availability;
use crate::{Login, driver::Subscriber, item::Item};
use std::collections::{BTreeMap, HashMap};
use std::{sync::Arc, time::Duration};
use vigia_core::TagId;
use vigia_descriptor::{LinkShape, Node, Point, TagSlot};
use vigia_link::{Job, LinkConfig, Running, as_type, describe_backup, supervise};

/// The fault that stands while a tag's own availability topic says offline.
pub(crate) const OFFLINE: &str = "offline";

pub(crate) struct Device {
    name: String,
    pub availability: Option<Arc<Availability>>,
    max_age: Option<Duration>,
}

/// An MQTT link.
pub(crate) struct Config {
    pub broker: Login,
    pub backup: Option<Login>,
    /// The link itself, and then its `<device>`s.
    pub devices: Vec<Device>,
    pub items: BTreeMap<TagId, Item>,
    pub by_topic: HashMap<String, Vec<TagId>>,
}

impl Device {
    fn read(node: &Node, name: Option<&str>, max_age: Option<Duration>) -> Self {
        Self {
            name: name.unwrap_or_default().into(),
            availability: Availability::read(node),
            max_age: node.period("max-age").or(max_age),
        }
    }
}

impl Config {
    /// Reads an `<mqtt>` link.
    pub fn read(node: &Node) -> Self {
        let broker = Login::read(node);
        let mut devices = vec![Device::read(node, node.text("name"), None)];
        for child in node.children(&["device"]) {
            devices.push(Device::read(&child, child.name(), devices[0].max_age));
        }
        Self {
            backup: broker.read_backup(node),
            broker,
            devices,
            items: BTreeMap::new(),
            by_topic: HashMap::new(),
        }
    }

    /// What must be online for a device to be.
    pub fn needs(&self, device: usize) -> impl Iterator<Item = &Arc<Availability>> {
        self.devices[0].availability.iter().chain(&self.devices[device].availability)
    }

    /// What must be online for a tag to be read and written.
    pub fn needs_of<'a>(&'a self, item: &'a Item) -> impl Iterator<Item = &'a Arc<Availability>> {
        self.needs(item.device).chain(&item.availability)
    }

    pub fn availabilities(&self) -> impl Iterator<Item = &Arc<Availability>> {
        let of_devices = self.devices.iter().flat_map(|device| &device.availability);
        of_devices.chain(self.items.values().flat_map(|item| &item.availability))
    }
}

impl LinkConfig for Config {
    fn shape(&self) -> LinkShape {
        let mut shape = LinkShape {
            summary: self.broker.to_string(),
            // A second run with the same client id would have the broker drop the first.
            opens_quietly: self.broker.claim().is_none(),
            claim: self.broker.claim(),
            faults: vec![OFFLINE],
            tuning: &[
                "version",
                "client-id",
                "certificate",
                "key",
                "availability-topic",
                "online",
                "offline",
            ],
            ..LinkShape::default()
        };
        describe_backup(&mut shape, self.backup.as_ref().map(|backup| backup.endpoint.address()));
        for device in &self.devices {
            if let Some(availability) = &device.availability {
                shape.summary += &format!("\n{}: available by {}", device.name, availability.topic);
            }
        }
        if self.devices.len() > 1 {
            shape.devices = self.devices.iter().map(|device| device.name.clone()).collect();
        }
        shape
    }

    fn has_settings_of(&self, other: &dyn LinkConfig) -> bool {
        as_type::<Self>(other)
            .is_some_and(|other| self.broker == other.broker && self.backup == other.backup)
    }

    fn read_tag(&mut self, node: &Node, slot: TagSlot) -> Option<Point> {
        let (item, point) = Item::read(node, slot, self.devices[slot.device].max_age)?;
        self.by_topic.entry(item.topic.clone()).or_default().push(slot.id);
        self.items.insert(slot.id, item);
        Some(point)
    }

    fn address(&self, tag: TagId) -> String {
        self.items.get(&tag).map(Item::address).unwrap_or_default()
    }

    fn run(self: Arc<Self>, job: Job) -> Running {
        supervise::<Subscriber>(self, job)
    }
}
