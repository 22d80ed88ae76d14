//! `<pci>` in `<servers>`: its stations and its own functions.

use crate::frame::{FIRST_OWN, FUNCTIONS, PORT};
use chrono::NaiveTime;
use std::sync::Arc;
use vigia_descriptor::{Node, TagBook};
use vigia_server::Listener;

/// In a function's tags, this stands for the device of the request's station.
const STATION: &str = "{station}";

#[derive(PartialEq)]
pub struct Station {
    pub number: u32,
    pub device: Arc<str>,
    /// When its records are pulled, in local time.
    pub hours: Vec<NaiveTime>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    Read,
    ReadFresh,
    Write,
    Script,
}

#[derive(PartialEq)]
pub struct Function {
    pub name: String,
    pub code: u32,
    pub kind: Kind,
    /// Its tags, or its one script.
    pub names: Vec<String>,
}

impl Kind {
    pub fn name(self) -> &'static str {
        ["read", "read fresh", "write", "script"][self as usize]
    }
}

impl Function {
    pub fn needs_station(&self) -> bool {
        self.names.iter().any(|name| name.contains(STATION))
    }

    pub fn tags(&self, device: &str) -> Vec<Arc<str>> {
        self.names.iter().map(|name| name.replace(STATION, device).into()).collect()
    }

    fn read(node: &Node, stations: &[Station], book: &TagBook) -> Option<Self> {
        let (name, code) = (
            node.name(),
            node.required("code").and_then(|_| node.whole("code", FIRST_OWN..=i32::MAX as u32)),
        );
        let read = if node.get("fresh").unwrap_or(true) { Kind::ReadFresh } else { Kind::Read };
        let given: Vec<_> = [("read", read), ("write", Kind::Write), ("script", Kind::Script)]
            .into_iter()
            .filter(|way| node.has(way.0))
            .collect();
        let [(attribute, kind)] = given[..] else {
            node.error("", "a function does one thing", "give it one of read, write and script");
            return None;
        };
        let function = Self {
            name: name?.into(),
            code: code?,
            kind,
            names: node.list(attribute).into_iter().map(String::from).collect(),
        };
        if kind == Kind::Script {
            if !matches!(&function.names[..], [script] if book.buttons.iter().any(|known| **known == **script))
            {
                node.unknown(
                    "script",
                    "script with on=\"button\"",
                    &function.names.join(", "),
                    book.buttons.iter().map(|name| &**name),
                );
            }
            return Some(function);
        }
        // One mistake is enough: it is most likely the same for each station.
        let devices = stations
            .iter()
            .map(|station| &*station.device)
            .chain((!function.needs_station() || stations.is_empty()).then_some(STATION));
        for name in devices.flat_map(|device| function.tags(device)) {
            if !book.find(node, attribute, &name)?.1.writable && kind == Kind::Write {
                node.error(
                    attribute,
                    format!("tag \"{name}\" is not writable"),
                    "give it writable=\"true\"",
                );
                return None;
            }
        }
        Some(function)
    }
}

#[derive(PartialEq)]
pub struct Config {
    pub listener: Listener,
    /// Whether equal fresh reads share an exchange.
    pub merge: bool,
    pub stations: Vec<Station>,
    pub functions: Vec<Function>,
}

fn read_station(node: &Node, book: &TagBook) -> Option<Station> {
    let number = node.required("number").and_then(|_| node.whole("number", 1..=u32::MAX));
    let hour = |text: &str| {
        NaiveTime::parse_from_str(text.trim(), "%H:%M")
            .map_err(|_| "write times of day, such as 06:00, 18:00".to_owned())
    };
    let hours =
        node.parse("scan-at", |text| text.split(',').map(hour).collect()).unwrap_or_default();
    let device = node.required("device")?;
    if !book.devices.iter().any(|known| &**known == device) {
        node.unknown("device", "device", device, book.devices.iter().map(|name| &**name));
        return None;
    }
    Some(Station { number: number?, device: device.into(), hours })
}

impl Config {
    pub fn read(node: &Node, book: &TagBook) -> Self {
        let (mut stations, mut functions) = (Vec::<Station>::new(), Vec::<Function>::new());
        for child in node.children(&["station"]) {
            let Some(station) = read_station(&child, book) else { continue };
            if stations.iter().any(|other| other.number == station.number) {
                child.error(
                    "number",
                    format!("there is already a station {}", station.number),
                    "give each its own number",
                );
            }
            stations.push(station);
        }
        if stations.is_empty() {
            stations.extend((1..).zip(&book.devices).map(|(number, device)| Station {
                number,
                device: device.clone(),
                hours: Vec::new(),
            }));
        }
        for child in node.children(&["function"]) {
            let Some(function) = Function::read(&child, &stations, book) else { continue };
            let mut known = FUNCTIONS
                .iter()
                .copied()
                .chain(functions.iter().map(|other| (&*other.name, other.code)));
            if let Some((name, code)) =
                known.find(|(name, code)| *name == function.name || *code == function.code)
            {
                child.error(
                    "name",
                    format!("this clashes with {name}, code {code}"),
                    "give each function its own name and code",
                );
            }
            functions.push(function);
        }
        Self {
            listener: Listener::read(node, PORT, 600),
            merge: node.get("merge").unwrap_or(true),
            stations,
            functions,
        }
    }

    pub fn describe(&self) -> String {
        let mut text = String::from(if self.merge { "" } else { ", no merging" });
        for Station { number, device, hours } in &self.stations {
            text += &format!("\nstation {number}: {device}");
            text.extend(hours.iter().map(|hour| format!(", scan at {}", hour.format("%H:%M"))));
        }
        text.extend(self.functions.iter().map(|function| {
            format!(
                "\nfunction {} {}: {} {}",
                function.code,
                function.name,
                function.kind.name(),
                function.names.join(", ")
            )
        }));
        text
    }
}
