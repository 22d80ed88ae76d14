//! The device's side of the protocol, for the Modbus server and the simulator.

use super::Table;
use super::pdu::{Exception, Request};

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
