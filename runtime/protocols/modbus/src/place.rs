//! Where a value is on a device, as a `<tag>` or a server's `<map>` gives it.

use crate::{address, pdu::words};
use std::fmt;
use vigia_core::ValueType;
use vigia_descriptor::Node;
use vigia_link::codec::{Layout, ORDERS, Order};
use vigia_link::layout;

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

    /// Reads it, in the element's own notation. `kind` is the element's `type`, and `usual` the type of a register that gives none.
    pub fn read(
        node: &Node,
        notation: Notation,
        kind: Option<ValueType>,
        usual: ValueType,
    ) -> Option<Self> {
        let Some((attribute, table, address)) = address::read(node, notation.base) else {
            layout::SHAPES.into_iter().chain(layout::STATES).for_each(|name| _ = node.has(name));
            return None;
        };
        let layout = if table.is_bits() {
            if let Some(kind) = kind.filter(|kind| *kind != ValueType::Bool) {
                let cause = format!("one bit cannot hold a value of type {}", kind.name());
                node.error("type", cause, "remove type, or use a whole register");
            }
            node.forbid(&layout::SHAPES, "is for registers");
            node.forbid(&["order"], "is for registers");
            if node.kind() != "tag" || !node.has("write-holding") {
                node.forbid(&layout::STATES, "is for registers");
            }
            Layout::new(ValueType::Bool, Order::default())
        } else {
            layout::read(node, notation.order, kind, usual)
        };
        address::check_range(node, attribute, layout.registers);
        Self { table, address, layout }.within_table(node, attribute)
    }

    /// Refuses a place that has addresses past the last.
    pub(crate) fn within_table(self, node: &Node, attribute: &str) -> Option<Self> {
        if self.end() > 0x1_0000 {
            let cause = "the value runs past the last address, 65535";
            node.error(attribute, cause, "check the address and the type");
            return None;
        }
        Some(self)
    }

    /// Each of its addresses, with the bits there that belong to it.
    pub(crate) fn masks(&self) -> impl Iterator<Item = (u32, u16)> + use<> {
        (u32::from(self.address)..).zip(words(&self.layout.mask()))
    }
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{} {}", self.table.name(), self.address)?;
        if self.layout.registers > 1 {
            write!(f, "-{}", self.end() - 1)?;
        }
        self.layout.fmt(f)
    }
}
