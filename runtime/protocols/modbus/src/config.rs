//! `<modbus>`, its `<device>`s and their tags.

use super::driver::Client;
use super::frame::Framing;
use super::{Item, Notation, address, item::Scale};
use crate::Table;
use std::{collections::BTreeSet, path::PathBuf};
use std::{sync::Arc, time::Duration};
use vigia_core::tag::Tag;
use vigia_core::{TagId, time::show_duration};
use vigia_descriptor::{LinkShape, Node, Point, TagBook, TagSlot};
use vigia_link::simulator::Simulate;
use vigia_link::transport::Endpoint;
use vigia_link::{Job, LinkConfig, Plan, Running, as_type, describe_backup, supervise};

/// The fault of a link that is asked for more than it can carry.
pub(super) const OVERRUN: &str = "overrun";
/// A link that makes more exchanges than this in a second gets a thread, on which each costs less.
const BUSY: f64 = 200.0;

const TUNING: &[&str] = &[
    "max-read",
    "max-gap",
    "pipeline",
    "turnaround",
    "request-delay",
    "connect-delay",
    "quiet",
    "write-function",
    "coil-function",
    "echo",
    "record",
];

const MINUTE: Duration = Duration::from_secs(60);

/// A table of records in holding registers. Each begins with its time, as a `u32` of seconds since 1970.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Records {
    /// The first register of the first record.
    pub start: u16,
    /// The registers in one record.
    pub size: u16,
    /// How many records there are. One whose time is zero is empty.
    pub count: u16,
    /// The byte order of the time.
    pub order: vigia_link::codec::Order,
}

impl Records {
    fn read(node: &Node, notation: Notation, max_read: u16) -> Option<Self> {
        let whole = |name, range| node.required(name).and_then(|_| node.whole(name, range));
        let (start, size, count) = (
            whole("holding", notation.base..=u16::MAX),
            whole("size", 3..=max_read.max(3)),
            whole("count", 1..=10_000),
        );
        let records = Self {
            order: notation.order,
            start: start? - notation.base,
            size: size?,
            count: count?,
        };
        if u32::from(records.start) + u32::from(records.size) * u32::from(records.count) > 0x1_0000
        {
            node.error(
                "count",
                "the records run past the last address, 65535",
                "check holding, size and count",
            );
            return None;
        }
        Some(records)
    }
}

/// One unit on a line.
#[derive(Clone, Debug, PartialEq)]
pub struct Device {
    /// Its name, unless it is the link itself.
    pub name: Option<String>,
    /// Its unit id.
    pub unit: u8,
    /// How long it may take to reply, besides the time on the wire.
    pub timeout: Duration,
    /// How often a read is tried again before the device counts as lost.
    pub retries: u32,
    /// The most registers in one read. A read of bits may have 16 times as many.
    pub max_read: u16,
    /// The most unused registers that a read may span, even where that is cheaper than another request.
    pub max_gap: u16,
    /// How many reads may be sent at once, over TCP.
    pub pipeline: usize,
    /// How long it takes from the end of a request to the start of its reply, for planning reads and for the simulator.
    pub turnaround: Option<Duration>,
    /// Where it keeps records of past values.
    pub records: Option<Records>,
    /// The pause that it needs between requests.
    pub request_delay: Duration,
    /// The pause that it needs after a connection opens.
    pub connect_delay: Duration,
    /// How long after a timeout a late reply is still expected. Unless given, it is `timeout`, or nothing on TCP.
    pub quiet: Option<Duration>,
    /// The one function that it takes for writing registers: 6 or 16.
    pub write_function: Option<u8>,
    /// The function that it takes for writing a coil: 5 or 15.
    pub coil_function: u8,
    pub(crate) notation: Notation,
}

impl Default for Device {
    fn default() -> Self {
        Self {
            name: None,
            unit: 1,
            timeout: Duration::from_secs(1),
            retries: 1,
            max_read: 125,
            max_gap: 124,
            pipeline: 1,
            turnaround: None,
            records: None,
            request_delay: Duration::ZERO,
            connect_delay: Duration::ZERO,
            quiet: None,
            write_function: None,
            coil_function: 5,
            notation: Notation::default(),
        }
    }
}

impl Device {
    /// These settings, with what an element overrides.
    fn read(&self, node: &Node, framing: Framing) -> Self {
        let pause = |name| node.duration(name, Duration::ZERO..=MINUTE);
        let mut device = Self {
            turnaround: pause("turnaround").or(self.turnaround),
            records: self.records,
            name: None,
            // On a serial line 0 is the broadcast, which nobody answers.
            unit: node
                .whole("address", u8::from(framing != Framing::Tcp)..=255)
                .unwrap_or(self.unit),
            timeout: node
                .duration("timeout", Duration::from_millis(1)..=MINUTE)
                .unwrap_or(self.timeout),
            retries: node.whole("retries", 0..=10).unwrap_or(self.retries),
            max_read: node.whole("max-read", 1..=125).unwrap_or(self.max_read),
            max_gap: node.whole("max-gap", 0..=124).unwrap_or(self.max_gap),
            pipeline: node.whole("pipeline", 1..=128).unwrap_or(self.pipeline),
            request_delay: pause("request-delay").unwrap_or(self.request_delay),
            connect_delay: pause("connect-delay").unwrap_or(self.connect_delay),
            quiet: pause("quiet").or(self.quiet),
            write_function: node
                .choice("write-function", &[("auto", None), ("6", Some(6)), ("16", Some(16))])
                .unwrap_or(self.write_function),
            coil_function: node
                .choice("coil-function", &[("5", 5), ("15", 15)])
                .unwrap_or(self.coil_function),
            notation: self.notation.read(node),
        };
        device.records = node
            .child("records")
            .and_then(|table| Records::read(&table, device.notation, device.max_read))
            .or(self.records);
        device
    }

    fn summary(&self) -> String {
        let usual = Self::default();
        let mut text = format!(
            "unit {}, timeout {}, retries {}",
            self.unit,
            show_duration(self.timeout),
            self.retries
        );
        let unusual = [
            ("max-read", self.max_read != usual.max_read, self.max_read.to_string()),
            ("max-gap", self.max_gap != usual.max_gap, self.max_gap.to_string()),
            ("pipeline", self.pipeline > 1, self.pipeline.to_string()),
            ("request-delay", !self.request_delay.is_zero(), show_duration(self.request_delay)),
            ("connect-delay", !self.connect_delay.is_zero(), show_duration(self.connect_delay)),
            (
                "turnaround",
                self.turnaround.is_some(),
                show_duration(self.turnaround.unwrap_or_default()),
            ),
            (
                "records",
                self.records.is_some(),
                self.records
                    .map(|table| {
                        format!("{} of {} registers from {}", table.count, table.size, table.start)
                    })
                    .unwrap_or_default(),
            ),
            ("quiet", self.quiet.is_some(), show_duration(self.quiet.unwrap_or_default())),
            (
                "write-function",
                self.write_function.is_some(),
                self.write_function.unwrap_or(0).to_string(),
            ),
            (
                "coil-function",
                self.coil_function != usual.coil_function,
                self.coil_function.to_string(),
            ),
        ];
        unusual
            .iter()
            .filter(|setting| setting.1)
            .for_each(|(name, _, value)| text += &format!(", {name} {value}"));
        text
    }
}

/// A Modbus link.
#[derive(Clone, Debug, PartialEq)]
pub struct Config {
    /// Where it leads, and then its backup, if it has one.
    pub endpoints: Vec<Endpoint>,
    /// How frames are marked and checked.
    pub framing: Framing,
    /// Whether the adapter sends each request back.
    pub echo: bool,
    /// Its units.
    pub devices: Vec<Device>,
    /// Its tags, by rising id.
    pub items: Vec<Item>,
    /// The groups of its tags that are computed together.
    pub groups: Vec<Arc<[TagId]>>,
    /// The lists that have Modicon addresses of six digits.
    long_lists: BTreeSet<PathBuf>,
    /// The holding registers that are declared write-only, each with its device.
    write_only: BTreeSet<(usize, u32)>,
}

/// Reads `mode`, whose default follows the kind of line.
pub fn read_framing(node: &Node, endpoint: &Endpoint) -> Framing {
    let serial = [("rtu", Framing::Rtu), ("ascii", Framing::Ascii)];
    let network = [
        ("tcp", Framing::Tcp),
        ("rtu", Framing::Rtu),
        ("rtu-over-tcp", Framing::Rtu),
        ("ascii", Framing::Ascii),
    ];
    let modes: &[_] = if matches!(endpoint, Endpoint::Tcp(_)) { &network } else { &serial };
    let framing = node.choice("mode", modes).unwrap_or(modes[0].1);
    if framing == Framing::Rtu && !endpoint.carries_bytes() {
        node.error("bytesize", "RTU needs 8 data bits", "use bytesize=\"8\", or mode=\"ascii\"");
    }
    framing
}

impl Config {
    /// Reads a `<modbus>` link.
    pub fn read(node: &Node) -> Self {
        let mut endpoints = vec![Endpoint::read(node, "host", 502, 9600)];
        endpoints.extend(endpoints[0].read_backup(node, 502));
        let framing = read_framing(node, &endpoints[0]);
        let common = Device::default().read(node, framing);
        let mut devices: Vec<Device> = Vec::new();
        for child in node.children(&["device"]) {
            let device = Device {
                name: Some(child.name().unwrap_or_default().into()),
                ..common.read(&child, framing)
            };
            if let Some(twin) = devices
                .iter()
                .find(|other| other.unit == device.unit)
                .filter(|_| child.has("address"))
            {
                child.error(
                    "address",
                    format!(
                        "device \"{}\" already has address {}",
                        twin.name.as_deref().unwrap_or_default(),
                        twin.unit
                    ),
                    "give each unit its own",
                );
            }
            child.required("address");
            devices.push(device);
        }
        if devices.is_empty() {
            devices.push(common);
        } else {
            node.forbid(&["address"], "belongs on each <device> here");
        }
        Self {
            endpoints,
            framing,
            echo: node.get("echo").unwrap_or(false),
            devices,
            items: Vec::new(),
            groups: Vec::new(),
            long_lists: BTreeSet::new(),
            write_only: BTreeSet::new(),
        }
    }

    /// A tag's position in [`Self::items`].
    pub fn find(&self, tag: TagId) -> Option<usize> {
        self.items.binary_search_by_key(&tag, |item| item.tag).ok()
    }

    /// The scale factor that a tag's `scale-from` names, or the cause and the cure of a mistake.
    fn scale_for(
        &self,
        item: &Item,
        id: TagId,
        tag: &Tag,
    ) -> Result<Scale, (String, &'static str)> {
        let name = &tag.name;
        let is_beside =
            |other: &&Item| (other.device, other.place.table) == (item.device, item.place.table);
        let Some(other) = self.find(id).map(|index| &self.items[index]).filter(is_beside) else {
            let cause = format!(
                "\"{name}\" is not in the same table of the same device, so one request cannot read both"
            );
            return Err((cause, "compute the value in an expression, such as raw * 10 ** sf"));
        };
        if tag.kind.bounds().is_none() || tag.scaling.is_some() || !other.is_read {
            let cause = format!(
                "\"{name}\" is no scale factor, which is a whole number that is read as it is"
            );
            return Err((cause, "give it an integer type, such as i16, and no scaling of its own"));
        }
        let scale = Scale { place: other.place.clone(), valid: tag.details.valid };
        let extent = Item { scale: Some(Box::new(scale.clone())), ..item.clone() }.extent();
        let device = &self.devices[item.device];
        if extent.len() > device.max_read.into() {
            let cause = format!(
                "a request for this tag and \"{name}\" would have {} registers, and max-read is {}",
                extent.len(),
                device.max_read
            );
            return Err((cause, "compute the value in an expression, such as raw * 10 ** sf"));
        }
        if extent.len() > device.max_gap.into()
            && self.widest_gap(item, extent) > device.max_gap.into()
        {
            let cause = format!(
                "a request for this tag and \"{name}\" would span more unused registers than max-gap allows"
            );
            return Err((cause, "raise max-gap, or compute the value in an expression"));
        }
        Ok(scale)
    }

    /// The most unused registers in a row, among some of an item's table.
    fn widest_gap(&self, item: &Item, addresses: std::ops::Range<u32>) -> usize {
        let mut is_used = vec![false; addresses.len()];
        for other in self.items.iter().filter(|other| other.is_read && other.device == item.device)
        {
            let own = u32::from(other.place.address)..other.place.end();
            for address in own.filter(|address| {
                other.place.table == item.place.table && addresses.contains(address)
            }) {
                is_used[(address - addresses.start) as usize] = true;
            }
        }
        is_used.split(|is_used| *is_used).map(<[bool]>::len).max().unwrap_or(0)
    }
}

impl LinkConfig for Config {
    fn shape(&self) -> LinkShape {
        let mut shape = LinkShape {
            summary: format!("{} {}", self.framing.name(), self.endpoints[0]),
            devices: self.devices.iter().filter_map(|device| device.name.clone()).collect(),
            faults: vec![OVERRUN],
            opens_quietly: true,
            has_registers: true,
            tuning: TUNING,
            claim: self.endpoints[0].claim(),
            ..LinkShape::default()
        };
        describe_backup(&mut shape, self.endpoints.get(1));
        if self.echo {
            shape.summary += ", echo";
        }
        for device in &self.devices {
            shape.summary +=
                &device.name.as_ref().map_or(", ".into(), |name| format!("\n{name}: "));
            shape.summary += &device.summary();
        }
        shape
    }

    fn has_settings_of(&self, other: &dyn LinkConfig) -> bool {
        as_type::<Self>(other).is_some_and(|other| {
            self.endpoints == other.endpoints
                && self.framing == other.framing
                && self.echo == other.echo
                && self.devices == other.devices
        })
    }

    fn read_tag(&mut self, node: &Node, slot: TagSlot) -> Option<Point> {
        let (item, point) = Item::read(node, slot, &self.devices[slot.device])?;
        if let Some(list) = node.list_file()
            && node.text("modicon").is_some_and(|text| text.len() == 6)
        {
            self.long_lists.insert(list.into());
        }
        if !item.is_read && item.place.table == Table::Holding {
            self.write_only.extend(item.place.masks().map(|(address, _)| (item.device, address)));
        }
        self.items.push(item);
        Some(point)
    }

    fn finish_tag(&mut self, node: &Node, tag: TagId, tags: &TagBook) {
        if node.list_file().is_some_and(|list| self.long_lists.contains(list)) {
            address::warn_of_mixed_digits(node);
        }
        if let Some(item) = self.find(tag).map(|index| &self.items[index])
            && let Some(command) =
                item.command.as_ref().filter(|command| command.layout.field.is_some())
            && command.masks().any(|(address, _)| self.write_only.contains(&(item.device, address)))
        {
            let cause = "another tag declares this register write-only, so its other bits cannot be read and kept";
            node.error(
                "write-holding",
                cause,
                "write the whole register: with write-on and write-off, or from an expression",
            );
        }
        if node.has("scale-from")
            && let Some(index) = self.find(tag)
            && let Some((id, other)) = tags.named(node, "scale-from")
        {
            match self.scale_for(&self.items[index], id, other) {
                Ok(scale) => self.items[index].scale = Some(Box::new(scale)),
                Err((cause, cure)) => node.error("scale-from", cause, cure),
            }
        }
    }

    fn group_tags(&mut self, group: &[TagId]) {
        for tag in group {
            if let Some(index) = self.find(*tag) {
                self.items[index].group = Some(self.groups.len() as u32);
            }
        }
        self.groups.push(group.into());
    }

    fn address(&self, tag: TagId) -> String {
        self.find(tag).map(|index| self.items[index].to_string()).unwrap_or_default()
    }

    fn plan(&self) -> Option<Box<dyn Plan>> {
        Some(Box::new(self.polled()))
    }

    fn simulator(&self) -> Option<Simulate> {
        Some(crate::simulator::play)
    }

    fn needs_thread(&self) -> bool {
        self.endpoints[0].is_serial() || self.exchanges_a_second() > BUSY
    }

    fn run(self: Arc<Self>, job: Job) -> Running {
        supervise::<Client>(self, job)
    }
}
