//! A plant's tags as registers.

use super::{Config, Map};
use crate::frame::Framing;
use crate::pdu::{Exception, words};
use crate::{Table, serve::Registers};
use std::collections::BTreeSet;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use vigia_core::{Sample, Value, tag::Property};
use vigia_engine::{Command, Handle};

/// One client's view of the plant.
pub(super) struct Served<'a> {
    pub config: &'a Config,
    pub handle: Handle,
    /// Set once a reload has retired the server, whose maps then no longer say what may be written.
    pub stop: &'a AtomicBool,
}

impl<'a> Served<'a> {
    /// The maps in a range of addresses, all of which must be in use.
    fn maps(&self, table: Table, start: u16, count: usize) -> Result<Vec<&'a Map>, Exception> {
        let used = self.config.index.range((table, start)..=(table, start + (count - 1) as u16));
        if used.clone().count() < count {
            return Err(Exception::ADDRESS);
        }
        let mut indices: Vec<usize> = used.flat_map(|(_, maps)| maps).copied().collect();
        let mut seen = BTreeSet::new();
        indices.retain(|index| seen.insert(*index));
        Ok(indices.into_iter().map(|index| &self.config.maps[index]).collect())
    }
}

/// A tag's registers, or `None` if its value is bad, simulated or too large for them.
fn encode(map: &Map, sample: Option<Sample>) -> Option<Vec<u16>> {
    let value =
        sample.filter(|sample| map.serves_simulated || !sample.is_simulated())?.current()?.clone();
    let raw = map.wire.unscale(&map.wire.shown_kind().restate(value)).ok()?;
    map.place.layout.encode(&raw, &[]).ok().map(|bytes| words(&bytes))
}

impl Registers for Served<'_> {
    fn has_unit(&self, unit: u8) -> bool {
        // Over TCP, 0 and 255 mean "whoever has this address".
        unit == self.config.unit || (self.config.framing == Framing::Tcp && matches!(unit, 0 | 255))
    }

    fn read(&mut self, _: u8, table: Table, start: u16, count: u16) -> Result<Vec<u16>, Exception> {
        let maps = self.maps(table, start, count.into())?;
        let samples = self
            .handle
            .read_many(maps.iter().map(|map| map.wire.name.clone()).collect())
            .map_err(|_| Exception::FAILURE)?;
        let mut reply = vec![0; count.into()];
        for (map, sample) in maps.into_iter().zip(samples) {
            for (address, word) in (usize::from(map.place.address)..)
                .zip(encode(map, sample).ok_or(Exception::FAILURE)?)
            {
                if let Some(register) =
                    address.checked_sub(start.into()).and_then(|offset| reply.get_mut(offset))
                {
                    *register |= word;
                }
            }
        }
        Ok(reply)
    }

    /// Nothing is written unless every value is whole, writable and in range.
    fn write(&mut self, _: u8, table: Table, start: u16, words: &[u16]) -> Result<(), Exception> {
        let bytes: Vec<u8> = words.iter().flat_map(|word| word.to_be_bytes()).collect();
        let decode = |map: &'_ Map| -> Result<Value, Exception> {
            let offset = usize::from(
                map.place
                    .address
                    .checked_sub(start)
                    .filter(|_| map.wire.writable)
                    .ok_or(Exception::ADDRESS)?,
            );
            let own = bytes
                .get(offset * 2..(offset + usize::from(map.place.layout.registers)) * 2)
                .ok_or(Exception::ADDRESS)?;
            let value = map.wire.scale(map.place.layout.decode(own).map_err(|_| Exception::VALUE)?);
            map.wire
                .accept(&value)
                .and_then(|_| map.kind.admit(&map.kind.restate(value)))
                .map_err(|_| Exception::VALUE)
        };
        let mut writes = Vec::new();
        for map in self.maps(table, start, words.len())? {
            writes.push(Command::Write(map.wire.name.to_string(), Property::Value, decode(map)?));
        }
        if self.stop.load(Relaxed) || self.handle.check_together(&writes).is_err() {
            return Err(Exception::FAILURE);
        }
        for write in writes {
            self.handle.command(write).map_err(|_| Exception::FAILURE)?;
        }
        Ok(())
    }
}
