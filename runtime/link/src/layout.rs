//! The attributes that say how a value lies in registers, on any protocol that has them.

use crate::codec::{Codes, Field, Layout, Order};
use std::fmt;
use vigia_core::{Value, ValueType, types::literal};
use vigia_descriptor::{FromAttribute, Node};

/// The attributes that only registers take, but for the codes `on` and `off`.
pub const SHAPES: [&str; 6] = ["bit", "bits", "byte", "length", "letters", "no-value"];
/// The codes of a boolean, for off and for on.
pub const STATES: [&str; 2] = ["off", "on"];

const MAX_TEXT_REGISTERS: u16 = 123;

/// Reads a layout. `kind` is the element's `type`, and `usual` the type of a whole register that gives none.
pub fn read(node: &Node, order: Order, kind: Option<ValueType>, usual: ValueType) -> Layout {
    let is_part = ["bit", "bits", "on", "off"].map(|name| node.has(name)).contains(&true);
    let kind = match kind {
        Some(ValueType::Bool) if is_part => ValueType::U16,
        Some(kind) => kind,
        None if node.has("byte") => ValueType::U8,
        None if is_part => ValueType::U16,
        None => usual,
    };
    let mut layout = Layout::new(kind, order);
    if kind == ValueType::Text {
        if !node.has("length") {
            node.error("type", "a string needs length", "add length=\"...\", in registers");
        }
        layout.registers = node.whole("length", 1..=MAX_TEXT_REGISTERS).unwrap_or(1);
        layout.is_wide = node.choice("letters", &[("2", false), ("1", true)]).unwrap_or(false);
        node.forbid(&["no-value", "bit", "bits", "byte", "on", "off"], "is for numbers");
        return layout;
    }
    node.forbid(&["length", "letters"], "is for type=\"string\"");
    if kind == ValueType::Time {
        node.error("type", "registers have no type for a time", "read them as numbers");
    }
    if layout.field.is_none() {
        node.forbid(&["byte"], "is for type=\"u8\" or \"i8\"");
    } else if let Some(low) = node.choice("byte", &[("low", 0), ("high", 8)]) {
        layout.field = Some(Field { low, width: 8 });
    }
    if kind.bounds().is_none() {
        node.forbid(&["bit", "bits", "on", "off"], "needs an integer type, such as u16 or u32");
    } else {
        read_field(node, &mut layout);
    }
    let codes = Codes {
        no_value: read_no_value(node, &layout),
        states: read_states(node, STATES, &layout),
    };
    layout.codes = (codes != Codes::default()).then(|| Box::new(codes));
    layout
}

fn read_field(node: &Node, layout: &mut Layout) {
    let within = layout.own_bits();
    let cure = || {
        let wider = if within.width < 32 {
            "; for a wider word add a type, such as type=\"u32\""
        } else {
            ""
        };
        format!("its {} has the bits 0 to {}{wider}", layout.kind.name(), within.width - 1)
    };
    let number = |text: &str| {
        let bit = u8::try_from(i64::from_attribute(text.trim())?).ok();
        bit.filter(|bit| *bit < within.width).ok_or_else(cure)
    };
    let bit = node.parse("bit", |text| Ok([number(text)?; 2]));
    let bits = node.parse("bits", |text| {
        let (first, last) = text.split_once(['-', '\u{2013}']).unwrap_or((text, text));
        if !text.contains(['-', '\u{2013}']) && i64::from_attribute(text).is_err() {
            return Err("write the first bit and the last, as in 4-7".into());
        }
        Ok([number(first)?, number(last)?])
    });
    if bit.is_some() {
        node.forbid(&["bits"], "does not go with bit");
    }
    if let Some([a, b]) = bit.or(bits) {
        layout.field = Some(Field { low: within.low + a.min(b), width: a.abs_diff(b) + 1 });
    }
}

/// Reads the codes for off and for on from two attributes, if they are given.
pub fn read_states(node: &Node, names: [&'static str; 2], layout: &Layout) -> Option<[u64; 2]> {
    if !names.map(|name| node.has(name)).contains(&true) || layout.kind.bounds().is_none() {
        return None;
    }
    let width = layout.own_bits().width;
    let code = |text: &str| match literal(text) {
        Value::Int(n) if (text.contains(['x', 'X']) || width == 1) && n >> width.min(63) == 0 => {
            Ok(n as u64)
        }
        Value::Int(n) => layout.whole_bits(n.into()),
        _ => Err("write the number that the device uses, such as 4 or 0xFF00".into()),
    };
    let [off, on] = names.map(|name| node.required(name).and_then(|_| node.parse(name, code)));
    if off.is_some() && off == on {
        node.error(names[1], "on and off have the same code", "give each its own");
    }
    Some([off.unwrap_or(0), on.unwrap_or(1)])
}

/// A code in hexadecimal is a bit pattern, and so is any code of a single bit's register. Another is a value of the type.
fn read_no_value(node: &Node, layout: &Layout) -> Vec<u64> {
    let cure = |why: String| format!("{why}; write the raw value, or its bits as in 0x8000");
    let code = |text: &str| {
        let bits = match literal(text) {
            Value::Int(n) if text.contains(['x', 'X']) => n as u64,
            Value::UInt(n) => n,
            value if layout.value_kind() == ValueType::Bool && layout.field.is_some() => {
                value.as_f64().unwrap_or(f64::MAX) as u64
            }
            value => {
                layout.bits(&layout.encode(&value, &[]).map_err(cure)?) >> layout.own_bits().low
            }
        };
        let width = layout.no_value_bits().width;
        let fits = width == 64 || bits >> width == 0;
        if fits { Ok(bits) } else { Err(cure(format!("{text} has too many bits"))) }
    };
    let codes = |text: &str| text.split(',').map(|text| code(text.trim())).collect();
    node.parse("no-value", codes).unwrap_or_default()
}

/// All that sets it apart from a plain value of its tag's type. Each remark begins with a space.
impl fmt::Display for Layout {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self.field {
            Some(Field { low, width: 1 }) => write!(f, " bit {low}")?,
            Some(Field { low, width }) => write!(f, " bits {low}-{}", low + width - 1)?,
            None => {}
        }
        if self.order != Order::default() {
            write!(f, " {}", self.order.name())?;
        }
        if self.is_wide {
            f.write_str(" one letter a register")?;
        }
        if let Some([off, on]) = self.states() {
            write!(f, " on {on} off {off}")?;
        }
        let mut no_value = self.codes.iter().flat_map(|codes| &codes.no_value);
        no_value.try_for_each(|code| write!(f, " no-value 0x{code:04X}"))
    }
}
