//! `vigia probe`. It sends only requests that read.

use super::{Outcome, escape, print, tell};
use std::{any::Any, ops::RangeInclusive, sync::Arc, time::Duration};
use vigia_core::{Value, ValueType, diagnostic::Location};
use vigia_engine::Loaded;
use vigia_links::firmata::session::{Session, Trouble};
use vigia_links::modbus::Table;
use vigia_links::modbus::codec::{Layout, ORDERS};
use vigia_links::modbus::line::{Failure, Line};
use vigia_links::modbus::pdu::{self, Exception, Request};
use vigia_links::{Context, Outbox, SystemClock, firmata, modbus};

#[derive(clap::Subcommand)]
pub enum Arguments {
    /// Finds the units that answer, or shows registers in every type and word order
    Modbus(Modbus),
    /// Shows a board's firmware, pins and modes
    Firmata(Wire),
}

/// The attributes of a link, which mean what they do in a descriptor.
#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("line").required(true).args(["host", "port"]))]
pub struct Wire {
    /// A host, such as 192.168.1.10:502
    #[arg(long)]
    host: Option<String>,
    /// A serial port, or auto
    #[arg(long)]
    port: Option<String>,
    #[arg(long)]
    baudrate: Option<String>,
    #[arg(long)]
    bytesize: Option<String>,
    /// N, E or O
    #[arg(long)]
    parity: Option<String>,
    #[arg(long)]
    stopbits: Option<String>,
    /// [default: 100ms when looking for units, otherwise 1s]
    #[arg(long)]
    timeout: Option<String>,
    /// Print each frame
    #[arg(long)]
    trace: bool,
}

#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("table").args(["holding", "input", "coil", "discrete"]))]
pub struct Modbus {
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

impl Wire {
    fn attributes(&self, more: &[(&str, Option<&str>)]) -> String {
        let own = [
            ("host", &self.host),
            ("port", &self.port),
            ("baudrate", &self.baudrate),
            ("bytesize", &self.bytesize),
            ("parity", &self.parity),
            ("stopbits", &self.stopbits),
        ];
        let all = own
            .map(|(name, value)| (name, value.as_deref()))
            .into_iter()
            .chain(more.iter().copied());
        all.filter_map(|(name, value)| Some(format!(" {name}=\"{}\"", escape(value?)))).collect()
    }

    /// Reads the link as a descriptor would, so that both take and refuse the same.
    fn config<T: Any + Clone>(
        &self,
        element: &str,
        more: &[(&str, Option<&str>)],
    ) -> Outcome<(T, Context)> {
        let text = format!(
            "<plant><links>\n<{element} name=\"device\"{}/>\n</links></plant>",
            self.attributes(more)
        );
        let loaded = Loaded::from_source(
            &Location::whole("(the command line)".into(), text),
            &vigia::extensions(),
            |_| Vec::new(),
        )?;
        let config = (&*loaded.links[0] as &dyn Any)
            .downcast_ref::<T>()
            .ok_or("this build lacks that link type".to_owned())?;
        let tracer = self.trace.then(|| super::run::tracer("device"));
        Ok((config.clone(), Context { tracer, ..Context::new(Arc::new(SystemClock::default())) }))
    }
}

pub fn run(arguments: Arguments) -> Outcome {
    match arguments {
        Arguments::Modbus(arguments) => probe_modbus(arguments),
        Arguments::Firmata(wire) => probe_firmata(&wire),
    }
}

struct Bus {
    config: modbus::Config,
    context: Context,
    line: Option<Line>,
}

impl Bus {
    fn read(
        &mut self,
        unit: u8,
        table: Table,
        start: u16,
        count: u16,
    ) -> Outcome<Result<Vec<u8>, Failure>> {
        let (config, timeout) = (&self.config, self.config.devices[0].timeout);
        let line = self.line.take().map_or_else(
            || {
                Line::open(
                    &self.context,
                    &config.endpoints[0],
                    config.framing,
                    false,
                    timeout.max(Duration::from_secs(2)),
                )
            },
            Ok,
        )?;
        let reply = self
            .line
            .insert(line)
            .exchange(unit, &Request::Read(table, start, count), timeout, &mut Outbox::new(drop))
            .map(<[u8]>::to_vec);
        self.line.take_if(|_| matches!(reply, Err(Failure::Broken(_))));
        Ok(reply)
    }
}

fn probe_modbus(arguments: Modbus) -> Outcome {
    let starts = [arguments.coil, arguments.discrete, arguments.holding, arguments.input];
    let wanted =
        Table::ALL.into_iter().zip(starts).find_map(|(table, start)| Some((table, start?)));
    let (wire, mode) = (&arguments.wire, ("mode", arguments.mode.as_deref()));
    let timeout = wire.timeout.as_deref().or(wanted.is_none().then_some("100ms"));
    let (config, context) = wire.config("modbus", &[mode, ("timeout", timeout)])?;
    let mut bus = Bus { config, context, line: None };
    let Some((table, start)) = wanted else {
        return find_units(&mut bus, arguments.address.unwrap_or(1..=247));
    };
    for unit in arguments.address.unwrap_or(1..=1) {
        print(&format!(
            "<modbus name=\"device\"{} address=\"{unit}\"/>\n",
            wire.attributes(&[mode])
        ))?;
        (start..=start.saturating_add(arguments.count - 1))
            .try_for_each(|address| show(&mut bus, unit, table, address))?;
    }
    Ok(())
}

fn find_units(bus: &mut Bus, units: RangeInclusive<u8>) -> Outcome {
    tell(&format!("Asking units {} to {} for holding register 0...", units.start(), units.end()));
    let (mut found, mut last_failure) = (0, String::new());
    for unit in units {
        let how = match bus.read(unit, Table::Holding, 0, 1)? {
            Ok(_) => String::new(),
            Err(Failure::Refused(Exception::NO_PATH | Exception::NO_TARGET)) => continue,
            Err(Failure::Refused(exception)) => format!(", with {exception}"),
            Err(Failure::Silent(why) | Failure::Broken(why)) => {
                last_failure = why;
                continue;
            }
        };
        found += 1;
        print(&format!("unit {unit} answers{how}\n"))?;
    }
    if found == 0 {
        Err(format!("no unit answered; the last try gave: {last_failure}").into())
    } else {
        Ok(())
    }
}

/// Shows what an address holds, read as every type and in every order.
fn show(bus: &mut Bus, unit: u8, table: Table, address: u16) -> Outcome {
    use ValueType::*;
    let (name, mut data) = (table.name(), Err(Exception::ADDRESS));
    // The widest read that the device allows.
    for count in [4, 2, 1].into_iter().filter(|count| {
        (*count == 1 || !table.is_bits()) && address.checked_add(count - 1).is_some()
    }) {
        data = match bus.read(unit, table, address, count)? {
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
        Err(exception) => return print(&format!("\n{name} {address}: {exception}\n")),
        Ok(bits) if table.is_bits() => {
            return print(&format!("{name} {address}: {:<5}  {tag}/>\n", pdu::bit(&bits, 0)));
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
    print(&format!("{text}  {tag} type=\"u16\"/>  <!-- {} -->\n", pdu::words(&data)[0]))
}

fn probe_firmata(wire: &Wire) -> Outcome {
    /// A board that resets when its port opens is deaf for a few seconds.
    const TRIES: usize = 6;
    let (config, context) =
        wire.config::<firmata::Config>("firmata", &[("timeout", wire.timeout.as_deref())])?;
    let why = |(Trouble::Silent(why) | Trouble::Broken(why))| why;
    let mut session = Session::open(&config, &context)?;
    let board = (1..TRIES)
        .fold(session.greet(), |greeted, _| greeted.or_else(|_| session.greet()))
        .map_err(why)?;
    let mut text = format!(
        "{}, with {} pins\n\npin  analog  now      can be\n",
        board.firmware,
        board.modes.len()
    );
    for (pin, modes) in (0..).zip(&board.modes).filter(|(_, modes)| !modes.is_empty()) {
        let channel = board
            .channels
            .get(usize::from(pin))
            .copied()
            .flatten()
            .map(|channel| format!("A{channel}"))
            .unwrap_or_default();
        let able: Vec<String> = modes
            .iter()
            .map(
                |(mode, bits)| {
                    if *bits > 1 { format!("{mode} ({bits} bits)") } else { mode.to_string() }
                },
            )
            .collect();
        text += &format!(
            "{pin:>3}  {channel:<6}  {:<7}  {}\n",
            session.pin(pin).map_err(why)?.0.to_string(),
            able.join(", ")
        );
    }
    print(&text)
}
