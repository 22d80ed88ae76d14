//! `vigia probe modbus`.

use crate::line::{Failure, Line};
use crate::pdu::{self, Exception, Request};
use crate::{Config, Table};
use std::{ops::RangeInclusive, time::Duration};
use vigia_core::{Value, ValueType};
use vigia_link::codec::{Layout, ORDERS};
use vigia_link::probe::Wire;
use vigia_link::tool::{Console, Outcome, Tool};
use vigia_link::{Context, Reporter};

/// Finds the units that answer, or shows registers in every type and word order
#[derive(clap::Parser)]
#[command(name = "modbus")]
#[command(group = clap::ArgGroup::new("table").args(["holding", "input", "coil", "discrete"]))]
pub struct Probe {
    #[command(flatten)]
    wire: Wire,
    /// tcp, rtu or ascii
    #[arg(long)]
    mode: Option<String>,
    /// The unit, or a range such as 1-10 [default: 1 when reading, otherwise 1-247]
    #[arg(long, value_parser = units)]
    address: Option<RangeInclusive<u8>>,
    /// The first holding register, as on the wire
    #[arg(long)]
    holding: Option<u16>,
    /// The first input register
    #[arg(long)]
    input: Option<u16>,
    /// The first coil
    #[arg(long)]
    coil: Option<u16>,
    /// The first discrete input
    #[arg(long)]
    discrete: Option<u16>,
    /// How many addresses to show
    #[arg(long, default_value_t = 1, value_parser = clap::value_parser!(u16).range(1..=120))]
    count: u16,
}

fn units(text: &str) -> Result<RangeInclusive<u8>, String> {
    let (first, last) = text.split_once('-').unwrap_or((text, text));
    let range = first.parse().and_then(|first| Ok(first..=last.parse()?));
    range
        .ok()
        .filter(|range| !range.is_empty())
        .ok_or_else(|| "write a unit from 0 to 255, or a range such as 1-10".into())
}

struct Bus {
    config: Config,
    context: Context,
    line: Option<Line>,
}

impl Bus {
    async fn read(
        &mut self,
        unit: u8,
        table: Table,
        start: u16,
        count: u16,
    ) -> Outcome<Result<Vec<u8>, Failure>> {
        let (config, timeout) = (&self.config, self.config.devices[0].timeout);
        let line = match self.line.take() {
            Some(line) => line,
            None => {
                let patience = timeout.max(Duration::from_secs(2));
                Line::open(&self.context, &config.endpoints[0], config.framing, false, patience)
                    .await?
            }
        };
        let reply = self
            .line
            .insert(line)
            .exchange(unit, &Request::Read(table, start, count), timeout, &mut Reporter::unheard())
            .await
            .map(<[u8]>::to_vec);
        self.line.take_if(|_| matches!(reply, Err(Failure::Broken(_))));
        Ok(reply)
    }
}

impl Tool for Probe {
    async fn run(self, console: &dyn Console) -> Outcome {
        probe(self, console).await
    }
}

async fn probe(arguments: Probe, console: &dyn Console) -> Outcome {
    let starts = [arguments.coil, arguments.discrete, arguments.holding, arguments.input];
    let wanted =
        Table::ALL.into_iter().zip(starts).find_map(|(table, start)| Some((table, start?)));
    let (wire, mode) = (&arguments.wire, ("mode", arguments.mode.as_deref()));
    let timeout = wire.timeout().or(wanted.is_none().then_some("100ms"));
    let config = wire.config("modbus", &[mode, ("timeout", timeout)], Config::read)?;
    let mut bus = Bus { config, context: wire.context(console), line: None };
    let Some((table, start)) = wanted else {
        return find_units(&mut bus, arguments.address.unwrap_or(1..=247), console).await;
    };
    for unit in arguments.address.unwrap_or(1..=1) {
        console.print(&format!(
            "<modbus name=\"device\"{} address=\"{unit}\"/>\n",
            wire.attributes(&[mode])
        ))?;
        for address in start..=start.saturating_add(arguments.count - 1) {
            show(&mut bus, unit, table, address, console).await?;
        }
    }
    Ok(())
}

async fn find_units(bus: &mut Bus, units: RangeInclusive<u8>, console: &dyn Console) -> Outcome {
    console.tell(&format!(
        "Asking units {} to {} for holding register 0...",
        units.start(),
        units.end()
    ));
    let (mut found, mut last_failure) = (0, String::new());
    for unit in units {
        let how = match bus.read(unit, Table::Holding, 0, 1).await? {
            Ok(_) => String::new(),
            Err(Failure::Refused(Exception::NO_PATH | Exception::NO_TARGET)) => continue,
            Err(Failure::Refused(exception)) => format!(", with {exception}"),
            Err(Failure::Silent(why) | Failure::Broken(why)) => {
                last_failure = why.into();
                continue;
            }
        };
        found += 1;
        console.print(&format!("unit {unit} answers{how}\n"))?;
    }
    if found == 0 {
        Err(format!("no unit answered; the last try gave: {last_failure}").into())
    } else {
        Ok(())
    }
}

/// Shows what an address holds, read as every type and in every order.
async fn show(
    bus: &mut Bus,
    unit: u8,
    table: Table,
    address: u16,
    console: &dyn Console,
) -> Outcome {
    use ValueType::*;
    let (name, mut data) = (table.name(), Err(Exception::ADDRESS));
    // The widest read that the device allows.
    for count in [4, 2, 1].into_iter().filter(|count| {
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
        "\n{name} {address}: {}\n      {}\n",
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
    for kind in [U16, I16, U32, I32, F32, U64, I64, F64]
        .into_iter()
        .filter(|kind| decode(*kind, ORDERS[0].1).is_some())
    {
        text += &format!(
            "  {} {}\n",
            kind.name(),
            ORDERS
                .map(|order| format!("{:>22}", shown(kind, decode(kind, order.1).flatten())))
                .concat()
        );
    }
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
