//! Where a value is on a device, as a `<tag>` or a server's `<map>` gives it.

use std::fmt;
use vigia_core::{Value, ValueType, types::literal};
use vigia_descriptor::{FromAttribute, Node};
use vigia_link::codec::{Layout, ORDERS, Order};

/// One of Modbus's four address spaces.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Table {
    /// Bits that can be written.
    Coil,
    /// Bits that can only be read.
    Discrete,
    /// Registers that can be written.
    Holding,
    /// Registers that can only be read.
    Input,
}

impl Table {
    /// All four, in the order of the functions that read them, 1 to 4.
    pub const ALL: [Self; 4] = [Self::Coil, Self::Discrete, Self::Holding, Self::Input];

    /// Its attribute.
    pub fn name(self) -> &'static str {
        ["coil", "discrete", "holding", "input"][self as usize]
    }

    /// Whether it holds bits.
    pub fn is_bits(self) -> bool {
        matches!(self, Self::Coil | Self::Discrete)
    }

    /// Whether it can be written.
    pub fn is_writable(self) -> bool {
        matches!(self, Self::Coil | Self::Holding)
    }

    /// The most that the protocol reads at once.
    pub fn most(self) -> u16 {
        if self.is_bits() { 2000 } else { 125 }
    }
}

/// How a manual numbers and orders things. A tag inherits it from its device, and that from its link.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Notation {
    /// The number of the first address: 0 or 1.
    pub base: u16,
    /// The byte order.
    pub order: Order,
}

impl Notation {
    /// This notation, with what an element overrides.
    pub fn read(self, node: &Node) -> Self {
        Self {
            base: node.whole("base", 0..=1).unwrap_or(self.base),
            order: node.choice("order", &ORDERS).unwrap_or(self.order),
        }
    }
}

/// A value's address and layout.
#[derive(Clone, Debug, PartialEq)]
pub struct Place {
    /// Its table.
    pub table: Table,
    /// Its first address, as on the wire.
    pub address: u16,
    /// How it lies there. A coil or discrete counts as one register.
    pub layout: Layout,
}

impl Place {
    /// The address after its last.
    pub fn end(&self) -> u32 {
        u32::from(self.address) + u32::from(self.layout.registers)
    }

    /// Reads it. `kind` is the element's `type`, and `usual` the type of a register that gives none.
    pub fn read(
        node: &Node,
        notation: Notation,
        kind: Option<ValueType>,
        usual: ValueType,
    ) -> Option<Self> {
        let notation = notation.read(node);
        let Some((attribute, table, address)) = read_address(node, notation.base) else {
            ["bit", "length", "no-value"].into_iter().for_each(|name| _ = node.has(name));
            return None;
        };
        let bit = node.whole("bit", 0..=15);
        let is_bit = table.is_bits() || node.has("bit");
        let kind = kind.unwrap_or(if is_bit { ValueType::Bool } else { usual });
        if is_bit && kind != ValueType::Bool {
            node.error(
                "type",
                format!("one bit cannot hold a value of type {}", kind.name()),
                "remove type, or use a whole register",
            );
        } else if kind == ValueType::Time {
            node.error("type", "Modbus has no type for a time", "read its registers as numbers");
        }
        let mut layout = Layout { bit, ..Layout::new(kind, notation.order) };
        if kind == ValueType::Text {
            layout.registers =
                node.required("length").and_then(|_| node.whole("length", 1..=123)).unwrap_or(1);
            node.forbid(&["no-value"], "is for numbers");
        } else if table.is_bits() {
            node.forbid(&["bit", "length", "no-value", "order"], "is for registers");
        } else {
            node.forbid(&["length"], "is for type=\"string\"");
            layout.no_value = node
                .parse("no-value", |text| {
                    text.split(',').map(|code| no_value(code.trim(), &layout)).collect()
                })
                .unwrap_or_default();
        }
        let place = Self { table, address, layout };
        if place.end() > 0x1_0000 {
            node.error(
                attribute,
                "the value runs past the last address, 65535",
                "check the address and the type",
            );
            return None;
        }
        Some(place)
    }
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{} {}", self.table.name(), self.address)?;
        if self.layout.registers > 1 {
            write!(f, "-{}", self.end() - 1)?;
        }
        if let Some(bit) = self.layout.bit {
            write!(f, " bit {bit}")?;
        }
        if !self.table.is_bits() && self.layout.order != Order::default() {
            write!(f, " {}", self.layout.order.name())?;
        }
        self.layout.no_value.iter().try_for_each(|code| write!(f, " no-value 0x{code:04X}"))
    }
}

/// A code in hexadecimal is a bit pattern; any other is a value of the tag's type.
fn no_value(code: &str, layout: &Layout) -> Result<u64, String> {
    let cure = |why: String| format!("{why}; write the raw value, or its bits as in 0x8000");
    let bits = match literal(code) {
        Value::Int(n) if code.contains(['x', 'X']) => n as u64,
        Value::UInt(n) => n,
        value if layout.bit.is_some() => value.as_f64().unwrap_or(f64::MAX) as u64,
        value => layout.bits(&layout.encode(&value, &[]).map_err(cure)?),
    };
    let fits = layout.registers == 4 || bits >> (16 * layout.registers) == 0;
    if fits { Ok(bits) } else { Err(cure(format!("{code} has too many bits"))) }
}

fn read_address(node: &Node, base: u16) -> Option<(&'static str, Table, u16)> {
    let mut given = Table::ALL
        .map(|table| (table.name(), Some(table)))
        .into_iter()
        .chain([("modicon", None)])
        .filter(|(name, _)| node.has(name));
    let Some((attribute, table)) = given.next() else {
        node.error(
            "",
            format!("this <{}> has no Modbus address", node.kind()),
            "add holding, input, coil, discrete or modicon",
        );
        return None;
    };
    for (extra, _) in given {
        node.error(
            extra,
            format!("there is one address, and this has both {attribute} and {extra}"),
            "remove one of them",
        );
    }
    let (table, address) = node.parse(attribute, |text| match table {
        Some(table) => on_the_wire(text, base).map(|address| (table, address)),
        None => modicon(text),
    })?;
    Some((attribute, table, address))
}

fn on_the_wire(text: &str, base: u16) -> Result<u16, String> {
    let number = i64::from_attribute(text)?;
    u16::try_from(number.saturating_sub(base.into())).map_err(|_| match number {
        100_000..=465_536 => format!(
            "addresses end at 65535; for Modicon notation write modicon=\"{}\"",
            if number % 100_000 == 0 { number + 1 } else { number }
        ),
        _ => format!("write an address from {base} to {}", 65_535 + u32::from(base)),
    })
}

fn modicon(text: &str) -> Result<(Table, u16), String> {
    let read = || {
        let (digit, rest) = text.split_at_checked(1).filter(|_| {
            (5..=6).contains(&text.len()) && text.bytes().all(|byte| byte.is_ascii_digit())
        })?;
        let table = [
            ("0", Table::Coil),
            ("1", Table::Discrete),
            ("3", Table::Input),
            ("4", Table::Holding),
        ]
        .into_iter()
        .find(|table| table.0 == digit)?
        .1;
        Some((table, u16::try_from(rest.parse::<i32>().ok()? - 1).ok()?))
    };
    read().ok_or_else(|| "write five or six digits, counted from 1: 00001 coil, 10001 discrete, 30001 input, 40001 or 400001 holding".into())
}
