//! A tag on a Modbus device: where it is read, where it is written, and how it is scaled.

use crate::{Device, Notation, Place, Table, address};
use std::{fmt, ops::Range, time::Duration};
use vigia_core::tag::ValidRange;
use vigia_core::{Reason, TagId, Value, ValueType};
use vigia_descriptor::{Node, Point, TagSlot};
use vigia_link::codec::{Codes, Field, Layout, times_power_of_ten};
use vigia_link::layout;

const WRITE_STATES: [&str; 2] = ["write-off", "write-on"];

/// A tag on a device.
#[derive(Clone, Debug, PartialEq)]
pub struct Item {
    /// The tag.
    pub tag: TagId,
    /// Index into [`Config::devices`](crate::Config::devices).
    pub device: usize,
    /// Its address and layout.
    pub place: Place,
    /// Where it is written, if that is not where it is read.
    pub command: Option<Box<Place>>,
    /// The register that gives its power of ten.
    pub scale: Option<Box<Scale>>,
    /// How often it is read.
    pub scan: Duration,
    /// Whether it is read at all.
    pub is_read: bool,
    /// Whether it takes writes.
    pub writable: bool,
    /// Where it is in each of its device's records.
    pub record: Option<u16>,
    /// Index into [`Config::groups`](crate::Config::groups), if it is computed together with others.
    pub group: Option<u32>,
}

/// A scale factor. It is in the same table as its value, and is read in the same request.
#[derive(Clone, Debug, PartialEq)]
pub struct Scale {
    /// Its address and layout.
    pub place: Place,
    /// The valid range of its own tag.
    pub valid: ValidRange,
}

impl Scale {
    /// The power of ten in its registers.
    pub(crate) fn exponent(&self, bytes: &[u8]) -> Result<i64, Reason> {
        let read = || {
            let value = self.place.layout.decode(bytes)?;
            self.valid.check(&value).map(|()| value.as_f64().unwrap_or_default() as i64)
        };
        read().map_err(crate::reasons::scale_is_bad)
    }
}

impl Item {
    /// Reads a `<tag>`.
    pub(crate) fn read(node: &Node, slot: TagSlot, device: &Device) -> Option<(Self, Point)> {
        let is_read = node.get("read").unwrap_or(true);
        let notation = device.notation.read(node);
        let Some(place) = Place::read(node, notation, slot.kind, ValueType::U16) else {
            let others = ["record", "scale-from", "write-holding", "write-coil", "write-bit"];
            others.into_iter().chain(WRITE_STATES).for_each(|name| _ = node.has(name));
            return None;
        };
        let command = read_command(node, &place, notation).map(Box::new);
        let record = device.records.and_then(|table| {
            node.whole("record", 2..=table.size.saturating_sub(place.layout.registers))
        });
        if device.records.is_none() {
            node.forbid(&["record"], "needs <records> in its device");
        }
        let item = Self {
            tag: slot.id,
            device: slot.device,
            writable: slot.writable.unwrap_or(command.is_some() || !is_read),
            place,
            command,
            scale: None,
            scan: slot.scan,
            is_read,
            record,
            group: None,
        };
        item.check(node, device);
        let layout = &item.place.layout;
        let mut point =
            Point { is_write_only: !is_read, ..Point::new(layout.value_kind(), item.writable) };
        if !point.kind.is_numeric() {
            node.forbid(&["scale-from"], "is for numbers");
        } else if node.has("scale-from") {
            point.kind = ValueType::F64;
            node.forbid(&["record"], "does not go with scale-from");
        } else if node.has("bits") {
            point.range = Some((layout.bounds().0 as f64, layout.bounds().1 as f64));
        }
        Some((item, point))
    }

    fn check(&self, node: &Node, device: &Device) {
        let table = self.write_place().table;
        if self.writable && !table.is_writable() {
            let cause = format!("Modbus cannot write to the {} table", table.name());
            node.error(
                "writable",
                cause,
                "use holding or coil, add write-holding or write-coil, or remove writable",
            );
        }
        let registers = self.place.layout.registers;
        if self.is_read && registers > device.max_read {
            let cause = format!(
                "this value takes {registers} registers, and its device's max-read is {}",
                device.max_read
            );
            node.error("type", cause, "raise max-read; a value is never split between requests");
        }
        if !self.is_read {
            node.forbid(&["write-holding", "write-coil", "scale-from"], "needs a tag that is read");
            if self.place.layout.field.is_some() {
                let cause =
                    "a part of a register cannot be written unless the rest of it can be read";
                node.error(
                    "read",
                    cause,
                    "write the whole register: with the codes on and off, or from an expression",
                );
            }
        }
    }

    /// Where it is written.
    pub fn write_place(&self) -> &Place {
        self.command.as_deref().unwrap_or(&self.place)
    }

    /// The addresses that one request must read for it.
    pub fn extent(&self) -> Range<u32> {
        let other = self.scale.as_ref().map_or(&self.place, |scale| &scale.place);
        self.place.address.min(other.address).into()..self.place.end().max(other.end())
    }

    /// Its value, from the registers of its [extent](Self::extent).
    #[inline]
    pub(crate) fn decode(&self, bytes: &[u8]) -> Result<Value, Reason> {
        let Some(scale) = &self.scale else { return self.place.layout.decode(bytes) };
        let own = |place: &Place| {
            let offset = (u32::from(place.address) - self.extent().start) as usize * 2;
            &bytes[offset..offset + usize::from(place.layout.registers) * 2]
        };
        let raw = self.place.layout.decode(own(&self.place))?.as_f64().unwrap_or_default();
        times_power_of_ten(raw, scale.exponent(own(&scale.place))?).map(Value::Real)
    }
}

impl fmt::Display for Item {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.place.fmt(f)?;
        if let Some(scale) = &self.scale {
            write!(f, " as {}, scaled from {}", self.place.layout.kind.name(), scale.place)?;
        }
        self.command.iter().try_for_each(|command| write!(f, ", written to {command}"))
    }
}

/// Reads where a tag is written, if it has `write-holding` or `write-coil`.
fn read_command(node: &Node, place: &Place, notation: Notation) -> Option<Place> {
    let is_hex = node.text("radix").map(|radix| radix == "16");
    let address = |name| node.parse(name, |text| address::on_the_wire(text, notation.base, is_hex));
    let is_boolean = place.layout.value_kind() == ValueType::Bool;
    if !node.has("write-holding") {
        node.forbid(&["write-bit", "write-on", "write-off"], "needs write-holding");
        if node.has("write-coil") && !is_boolean {
            node.error(
                "write-coil",
                "a coil cannot hold this tag's number",
                "add bit, or the codes on and off",
            );
        }
        let layout = Layout::new(ValueType::Bool, Default::default());
        return Some(Place { table: Table::Coil, address: address("write-coil")?, layout });
    }
    node.forbid(&["write-coil"], "does not go with write-holding");
    let has_own_shape = node.has("write-bit") | node.has("write-on") | node.has("write-off");
    let mut layout = place.layout.clone();
    if !is_boolean {
        node.forbid(&["write-bit", "write-on", "write-off"], "is for a boolean");
    } else if has_own_shape || place.table.is_bits() {
        layout = Layout::new(ValueType::U16, notation.order);
        layout.field = node.whole("write-bit", 0..=15).map(|low| Field { low, width: 1 });
        let names = if has_own_shape { WRITE_STATES } else { layout::STATES };
        let states = layout::read_states(node, names, &layout);
        let states = states.or(layout.field.is_none().then_some([0, 1]));
        layout.codes = states.map(|_| Box::new(Codes { states, ..Codes::default() }));
    }
    Place { table: Table::Holding, address: address("write-holding")?, layout }
        .within_table(node, "write-holding")
}
