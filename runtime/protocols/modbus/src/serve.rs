//! The device's side of the protocol, for the Modbus server and the simulator.

use super::pdu::{Exception, Request};
use super::{Table, frame::Framing};
use std::time::Duration;

/// What stands behind some unit ids. A coil or discrete is a register that holds 0 or 1.
pub trait Registers {
    /// Whether this unit answers at all.
    fn has_unit(&self, unit: u8) -> bool;
    /// Reads `count` registers.
    fn read(
        &mut self,
        unit: u8,
        table: Table,
        start: u16,
        count: u16,
    ) -> Result<Vec<u16>, Exception>;
    /// Writes registers.
    fn write(&mut self, unit: u8, table: Table, start: u16, words: &[u16])
    -> Result<(), Exception>;
}

/// A write that has waited this long behind other requests is refused, since its client may have given up.
const WRITE_PATIENCE: Duration = Duration::from_secs(1);
/// After a request that took this long, a server looks for what has come meanwhile.
pub(crate) const SLOW: Duration = Duration::from_millis(20);

/// Registers for a request that may have waited this long.
pub(crate) struct AfterWaiting<'a>(pub &'a mut dyn Registers, pub Duration);

impl Registers for AfterWaiting<'_> {
    fn has_unit(&self, unit: u8) -> bool {
        self.0.has_unit(unit)
    }

    fn read(
        &mut self,
        unit: u8,
        table: Table,
        start: u16,
        count: u16,
    ) -> Result<Vec<u16>, Exception> {
        self.0.read(unit, table, start, count)
    }

    fn write(
        &mut self,
        unit: u8,
        table: Table,
        start: u16,
        words: &[u16],
    ) -> Result<(), Exception> {
        if self.1 > WRITE_PATIENCE {
            return Err(Exception::BUSY);
        }
        self.0.write(unit, table, start, words)
    }
}

/// The unit id that reaches all devices on a serial line. None of them answers it.
const BROADCAST: u8 = 0;
/// Function 8 with its first sub-function, which asks for the request back.
const RETURN_QUERY: [u8; 3] = [8, 0, 0];

/// Like [`answer`], with what only the framings of a serial line have: broadcasts, and a request to be sent back.
pub fn answer_in(framing: Framing, registers: &mut dyn Registers, body: &[u8]) -> Option<Vec<u8>> {
    match body {
        _ if framing == Framing::Tcp => answer(registers, body),
        [BROADCAST, request @ ..] => {
            if matches!(request, [5 | 6 | 15 | 16, ..]) {
                // Only a unit that is there carries it out.
                for unit in 1..=u8::MAX {
                    answer(registers, &[&[unit], request].concat());
                }
            }
            None
        }
        [unit, request @ ..] if request.starts_with(&RETURN_QUERY) => {
            registers.has_unit(*unit).then(|| body.to_vec())
        }
        _ => answer(registers, body),
    }
}

/// The reply to a request; both begin with the unit id. There is none for another unit's request.
pub fn answer(registers: &mut dyn Registers, body: &[u8]) -> Option<Vec<u8>> {
    let (&unit, &function) =
        body.first().filter(|unit| registers.has_unit(**unit)).zip(body.get(1))?;
    let mut write = |table, start, words: Vec<u16>| {
        registers.write(unit, table, start, &words).map(|()| body[..6].to_vec())
    };
    let reply = match Request::decode(&body[1..]) {
        Ok(Request::Read(table, start, count)) => {
            registers.read(unit, table, start, count).map(|words| {
                let data: Vec<u8> = match table.is_bits() {
                    true => words
                        .chunks(8)
                        .map(|bits| {
                            bits.iter().rfold(0, |byte, bit| byte << 1 | u8::from(*bit != 0))
                        })
                        .collect(),
                    false => words.iter().flat_map(|word| word.to_be_bytes()).collect(),
                };
                [&[unit, function, data.len() as u8], &data[..]].concat()
            })
        }
        Ok(Request::WriteCoil(address, on)) => write(Table::Coil, address, vec![on.into()]),
        Ok(Request::WriteCoils(start, bits)) => {
            write(Table::Coil, start, bits.into_iter().map(u16::from).collect())
        }
        Ok(Request::WriteRegister(address, word)) => write(Table::Holding, address, vec![word]),
        Ok(Request::WriteRegisters(start, words)) => write(Table::Holding, start, words),
        Err(exception) => Err(exception),
    };
    Some(reply.unwrap_or_else(|exception| vec![unit, function | 0x80, exception.0]))
}
