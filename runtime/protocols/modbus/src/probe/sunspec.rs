//! Finds a SunSpec device's models, and writes a descriptor for them.

use super::Bus;
use super::models::Model;
use crate::line::Failure;
use crate::{Table, pdu::words};
use std::collections::HashMap;
use vigia_link::tool::Outcome;

/// Where the marker may be.
const BASES: [u16; 3] = [40_000, 0, 50_000];
const MARKER: &[u8] = b"SunS";
/// The registers of the first model, up to the end of its serial number.
pub(super) const IDENTITY: u16 = 66;
const END: u16 = 0xFFFF;
const MAX_MODELS: usize = 200;
/// Some devices take no longer read.
const PIECE: u16 = 60;

pub(super) struct Map {
    models: Vec<Model>,
    /// Why the walk ended before the end marker, if it did.
    broken: Option<String>,
}

async fn read(bus: &mut Bus, unit: u8, start: u16, count: u16) -> Outcome<Result<Vec<u8>, String>> {
    Ok(bus.read(unit, Table::Holding, start, count).await?.map_err(|failure| match failure {
        Failure::Refused(exception) => exception.to_string(),
        Failure::Silent(why) | Failure::Broken(why) => why.into(),
    }))
}

/// The address of the first model, if the unit is a SunSpec device.
pub(super) async fn find(bus: &mut Bus, unit: u8) -> Outcome<Option<u16>> {
    for base in BASES {
        if read(bus, unit, base, 2).await?.is_ok_and(|bytes| bytes == MARKER) {
            return Ok(Some(base + 2));
        }
    }
    Ok(None)
}

async fn read_body(bus: &mut Bus, unit: u8, model: &Model) -> Outcome<Option<Vec<u8>>> {
    let mut bytes = Vec::new();
    for offset in (0..model.length).step_by(PIECE.into()) {
        match read(bus, unit, model.start + offset, PIECE.min(model.length - offset)).await? {
            Ok(piece) => bytes.extend(piece),
            Err(_) => return Ok(None),
        }
    }
    Ok(Some(bytes))
}

pub(super) async fn walk(bus: &mut Bus, unit: u8, mut address: u16) -> Outcome<Map> {
    let mut models = Vec::new();
    let broken = loop {
        let header = match read(bus, unit, address, 2).await? {
            Ok(bytes) => words(&bytes),
            // Some devices end with the marker alone.
            Err(_)
                if read(bus, unit, address, 1).await?.is_ok_and(|bytes| words(&bytes) == [END]) =>
            {
                break None;
            }
            Err(why) => break Some(format!("holding {address} could not be read: {why}")),
        };
        let (id, length) = match header[..] {
            [END | 0, _] => break None,
            [id, length] => (id, length),
            _ => break Some(format!("the reply for holding {address} is cut short")),
        };
        let Some(next) = address
            .checked_add(length)
            .and_then(|end| end.checked_add(2))
            .filter(|next| *next < END)
        else {
            break Some(format!("model {id} at {address} runs past the last address"));
        };
        if models.len() == MAX_MODELS {
            break Some(format!("the device has more than {MAX_MODELS} models"));
        }
        let mut model = Model { id, start: address + 2, length, bytes: None };
        if model.name().is_some() {
            model.bytes = read_body(bus, unit, &model).await?;
        }
        models.push(model);
        address = next;
    };
    Ok(Map { models, broken })
}

impl Map {
    /// A whole descriptor, which can also be included in another.
    pub fn descriptor(&self, bus: &Bus, unit: u8) -> String {
        let mut text =
            format!("<plant>\n  <links>\n    {}\n  </links>\n  <tags>\n", bus.element(unit));
        let device = bus.name.as_ref().map(|name| format!("{name}.")).unwrap_or_default();
        let mut counts: HashMap<&str, usize> = HashMap::new();
        for model in &self.models {
            let place = format!(
                "SunSpec model {}, {} registers from {}",
                model.id, model.length, model.start
            );
            let Some(name) = model.name() else {
                text += &format!("    <!-- {place}: its points are not known here -->\n");
                continue;
            };
            let count = *counts.entry(name).and_modify(|count| *count += 1).or_insert(1);
            text += &format!("    <!-- {place} -->\n");
            let number = if count == 1 { String::new() } else { count.to_string() };
            text += &model.tags(bus.link_name(), &format!("{device}{name}{number}"));
        }
        if let Some(why) = &self.broken {
            text +=
                &format!("    <!-- There may be more models: {} -->\n", why.replace("--", "- -"));
        }
        text + "  </tags>\n</plant>\n"
    }
}
