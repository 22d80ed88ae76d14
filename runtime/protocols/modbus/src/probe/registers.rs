//! Shows what an address holds, read in every way.

use super::Bus;
use crate::Table;
use crate::line::Failure;
use crate::pdu::{self, Exception};
use vigia_core::diagnostic::one_line;
use vigia_core::{Value, ValueType};
use vigia_link::codec::{Layout, ORDERS, Order};
use vigia_link::tool::{Console, Outcome};

pub(super) async fn show(
    bus: &mut Bus,
    unit: u8,
    table: Table,
    address: u16,
    console: &dyn Console,
) -> Outcome {
    use ValueType::*;
    let (name, mut data) = (table.name(), Err(Exception::ADDRESS));
    // The widest read that the device allows.
    for count in [4, 3, 2, 1].into_iter().filter(|count| {
        (*count == 1 || !table.is_bits()) && address.checked_add(count - 1).is_some()
    }) {
        data = match bus.read(unit, table, address, count).await? {
            Ok(bytes) => Ok(bytes),
            Err(Failure::Refused(exception)) => Err(exception),
            Err(Failure::Silent(why) | Failure::Broken(why)) => return Err(why.into()),
        };
        if data.is_ok() {
            break;
        }
    }
    let tag = format!("<tag name=\"{name}{address}\" link=\"device\" {name}=\"{address}\"");
    let data = match data {
        Err(exception) => return console.print(&format!("\n{name} {address}: {exception}\n")),
        Ok(bits) if table.is_bits() => {
            return console
                .print(&format!("{name} {address}: {:<5}  {tag}/>\n", pdu::bit(&bits, 0)));
        }
        Ok(bytes) => bytes,
    };
    let hex: Vec<String> = pdu::words(&data).iter().map(|word| format!("{word:04X}")).collect();
    let mut text = format!(
        "\n{name} {address}: {}\n        {}\n",
        hex.join(" "),
        ORDERS.map(|order| format!("{:>22}", order.0)).concat()
    );
    let decode = |kind, order| {
        let layout = Layout::new(kind, order);
        data.get(..usize::from(layout.registers) * 2).map(|bytes| layout.decode(bytes).ok())
    };
    let shown = |kind, value: Option<Value>| match value {
        Some(Value::Real(x)) if x != 0.0 && !(1e-4..1e9).contains(&x.abs()) => format!("{x:.4e}"),
        Some(Value::Real(x)) if kind == F32 => (x as f32).to_string(),
        other => other.map_or("not a number".into(), |value| value.to_string()),
    };
    for kind in [U16, I16, Sm16, Bcd16, U32, I32, Sm32, Bcd32, F32, U48, I48, U64, I64, F64]
        .into_iter()
        .filter(|kind| decode(*kind, ORDERS[0].1).is_some())
    {
        text += &format!(
            "  {:<5} {}\n",
            kind.name(),
            ORDERS
                .map(|order| format!("{:>22}", shown(kind, decode(kind, order.1).flatten())))
                .concat()
        );
    }
    text += &parts(&data);
    // A float in the wrong order is almost always absurdly large or small.
    for (order, value) in ORDERS.map(|order| (order.0, decode(F32, order.1).flatten())) {
        if value.as_ref().and_then(Value::as_f64).is_some_and(|x| (1e-3..1e7).contains(&x.abs())) {
            text += &format!(
                "  {tag} type=\"f32\" order=\"{order}\"/>  <!-- {} -->\n",
                shown(F32, value)
            );
        }
    }
    console.print(&format!("{text}  {tag} type=\"u16\"/>  <!-- {} -->\n", pdu::words(&data)[0]))
}

/// The first register's bytes and bits, and all the registers as text.
fn parts(data: &[u8]) -> String {
    let (high, low) = (data[0], data[1]);
    let word = u16::from_be_bytes([high, low]);
    let set: Vec<String> =
        (0..16).filter(|bit| word >> bit & 1 == 1).map(|bit| bit.to_string()).collect();
    let text = |order, is_wide| {
        let layout = Layout {
            registers: data.len() as u16 / 2,
            is_wide,
            ..Layout::new(ValueType::Text, order)
        };
        layout.decode(data).map(|text| one_line(&text.to_string())).unwrap_or_default()
    };
    format!(
        "  byte   high: u8 {high}, i8 {}; low: u8 {low}, i8 {}\n  bits   {}\n  string \"{}\"; order=\"BADC\": \"{}\"; letters=\"1\": \"{}\"\n",
        high as i8,
        low as i8,
        if set.is_empty() { "none is set".into() } else { set.join(", ") },
        text(Order::default(), false),
        text(ORDERS[2].1, false),
        text(Order::default(), true),
    )
}
