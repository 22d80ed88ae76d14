//! ESSA's `<comm>` as links.

use super::draft::{Draft, Xml};
use super::source::{Item, Notes};

const DEFAULT_PORT: &str = "/dev/ttyACM0";
const LINE: [&str; 5] = ["baudrate", "bytesize", "parity", "stopbits", "mode"];

fn port<'a>(comm: Item<'a>) -> &'a str {
    comm.field("port").unwrap_or(DEFAULT_PORT)
}

/// ESSA pastes these into Python, so a word may stand in quotes.
fn setting<'a>(comm: Item<'a>, name: &'static str) -> Option<&'a str> {
    comm.field(name).map(|text| text.trim_matches(['"', '\'']))
}

pub(super) fn carry<'a>(comms: &[Item<'a>], draft: &mut Draft<'a>, notes: &Notes<'a>) {
    let is = |comm: Item, kind: &str| {
        comm.field("type")
            .is_some_and(|given| given.to_lowercase().trim_end_matches("link") == kind)
    };
    let mut lines: Vec<Vec<Item>> = Vec::new();
    for &comm in comms {
        notes.add_unknown(
            comm,
            "type name port baudrate address bytesize parity stopbits timeout mode",
        );
        let what = format!("link \"{}\"", comm.field("name").unwrap_or_default());
        if is(comm, "arduino") {
            if let Some(rate) = comm.field("baudrate").filter(|rate| *rate != "57600") {
                let why = "ESSA ignores it, and talks at Firmata's 57600, as Vigia does";
                notes.add(comm, format!("the baudrate {rate} of {what} is left out: {why}"));
            }
            let link =
                Xml::new("firmata").maybe("name", comm.field("name")).with("port", port(comm));
            draft.add("links", comm, what, link);
        } else if !is(comm, "modbus") {
            let kind = comm.field("type").unwrap_or_default();
            notes.add(
                comm,
                format!("{what} is left out: its type \"{kind}\" is neither Arduino nor Modbus"),
            );
        } else if let Some(line) = lines.iter_mut().find(|line| port(line[0]) == port(comm)) {
            if LINE.iter().any(|name| setting(comm, name) != setting(line[0], name)) {
                notes.add(comm, format!("{what} takes the line settings of the first on its port"));
            }
            line.push(comm);
        } else {
            lines.push(vec![comm]);
        }
    }
    for line in lines {
        let name = line[0].field("name").unwrap_or_default();
        draft.add("links", line[0], format!("link \"{name}\""), modbus(name, &line));
    }
}

/// ESSA has a `<comm>` for each unit. Those on one port are the devices of one link.
fn modbus(name: &str, units: &[Item]) -> Xml {
    let name = if units.len() == 1 { name.into() } else { format!("{name}-line") };
    let link = Xml::new("modbus").with("name", name).with("port", port(units[0]));
    let link = LINE.iter().fold(link, |link, name| link.maybe(name, setting(units[0], name)));
    // ESSA writes even one register with function 16.
    let link = link.with("write-function", 16);
    let unit = |xml: Xml, comm: Item| {
        xml.with("address", comm.field("address").unwrap_or("1"))
            .maybe("timeout", comm.field("timeout"))
    };
    match units {
        [only] => unit(link, *only),
        _ => link.around(
            units
                .iter()
                .map(|comm| unit(Xml::new("device").maybe("name", comm.field("name")), *comm)),
        ),
    }
}
