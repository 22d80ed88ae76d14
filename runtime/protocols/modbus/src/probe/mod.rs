//! `vigia probe modbus`.

mod models;
mod registers;
mod sunspec;

use crate::line::{Failure, Line};
use crate::pdu::{Exception, Request};
use crate::{Config, Table};
use std::{ops::RangeInclusive, time::Duration};
use vigia_link::probe::Wire;
use vigia_link::tool::{Console, Outcome, Tool};
use vigia_link::{Context, Reporter};

/// How long each unit has to answer a search, unless a timeout is given.
const SEARCH_TIMEOUT: Duration = Duration::from_millis(100);

/// Finds the units that answer and the tags of SunSpec devices, or shows registers in every type and word order
#[derive(clap::Parser)]
#[command(name = "modbus")]
#[command(group = clap::ArgGroup::new("table").args(["holding", "input", "coil", "discrete", "sunspec"]))]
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
    /// Print only a descriptor for the first SunSpec device among the units
    #[arg(long)]
    sunspec: bool,
    /// What to call a SunSpec device's link, and to put before the names of its tags
    #[arg(long, value_parser = name, conflicts_with_all = ["holding", "input", "coil", "discrete"])]
    name: Option<String>,
    /// How many addresses to show
    #[arg(long, default_value_t = 1, value_parser = clap::value_parser!(u16).range(1..=120))]
    count: u16,
}

fn name(text: &str) -> Result<String, String> {
    let is_plain = text.starts_with(|first: char| first.is_ascii_alphabetic())
        && text.chars().all(|letter| letter.is_ascii_alphanumeric() || letter == '_');
    if is_plain {
        Ok(text.into())
    } else {
        Err("write letters, digits and _, such as roof1".into())
    }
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
    /// How long the next replies may take.
    timeout: Duration,
    /// The attributes of a link to it.
    link: String,
    /// What the user calls the device.
    name: Option<String>,
}

impl Bus {
    fn link_name(&self) -> &str {
        self.name.as_deref().unwrap_or("device")
    }

    fn element(&self, unit: u8) -> String {
        format!("<modbus name=\"{}\"{} address=\"{unit}\"/>", self.link_name(), self.link)
    }

    async fn read(
        &mut self,
        unit: u8,
        table: Table,
        start: u16,
        count: u16,
    ) -> Outcome<Result<Vec<u8>, Failure>> {
        let (config, timeout) = (&self.config, self.timeout);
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
    let timeout = wire.timeout();
    let config = wire.config("modbus", &[mode, ("timeout", timeout)], Config::read)?;
    let mut bus = Bus {
        timeout: config.devices[0].timeout,
        config,
        context: wire.context(console),
        line: None,
        link: wire.attributes(&[mode]),
        name: arguments.name.clone(),
    };
    if arguments.sunspec {
        return describe_sunspec(&mut bus, arguments.address.unwrap_or(1..=1), console).await;
    }
    let Some((table, start)) = wanted else {
        let brief = if timeout.is_some() { bus.timeout } else { SEARCH_TIMEOUT };
        return find_units(&mut bus, arguments.address.unwrap_or(1..=247), brief, console).await;
    };
    for unit in arguments.address.unwrap_or(1..=1) {
        console.print(&format!("{}\n", bus.element(unit)))?;
        for address in start..=start.saturating_add(arguments.count - 1) {
            registers::show(&mut bus, unit, table, address, console).await?;
        }
    }
    Ok(())
}

async fn describe_sunspec(
    bus: &mut Bus,
    units: RangeInclusive<u8>,
    console: &dyn Console,
) -> Outcome {
    for unit in units {
        if let Some(first) = sunspec::find(bus, unit).await? {
            let map = sunspec::walk(bus, unit, first).await?;
            return console.print(&map.descriptor(bus, unit));
        }
    }
    let why = "no unit has \"SunS\" in holding 40000, 0 or 50000; switch SunSpec on in the device, and check --address";
    Err(why.to_owned().into())
}

/// Prints the tags of a unit that is a SunSpec device. `seen` has the devices so far, since one may answer as many units.
async fn recognise(
    bus: &mut Bus,
    unit: u8,
    seen: &mut Vec<Vec<u8>>,
    console: &dyn Console,
) -> Outcome {
    let Some(first) = sunspec::find(bus, unit).await? else { return Ok(()) };
    bus.timeout = bus.config.devices[0].timeout;
    // The first model has the maker, the type and the serial number.
    let identity =
        bus.read(unit, Table::Holding, first, sunspec::IDENTITY).await?.unwrap_or_default();
    if !identity.is_empty() && seen.contains(&identity) {
        return console.print(&format!("unit {unit} is a SunSpec device that was shown above\n"));
    }
    seen.push(identity);
    let map = sunspec::walk(bus, unit, first).await?;
    console.print(&format!("unit {unit} is a SunSpec device:\n{}", map.descriptor(bus, unit)))
}

async fn find_units(
    bus: &mut Bus,
    units: RangeInclusive<u8>,
    timeout: Duration,
    console: &dyn Console,
) -> Outcome {
    console.tell(&format!(
        "Asking units {} to {} for holding register 0...",
        units.start(),
        units.end()
    ));
    let (mut found, mut last_failure) = (0, String::new());
    let mut seen = Vec::new();
    for unit in units {
        bus.timeout = timeout;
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
        recognise(bus, unit, &mut seen, console).await?;
    }
    if found == 0 {
        Err(format!("no unit answered; the last try gave: {last_failure}").into())
    } else {
        Ok(())
    }
}
