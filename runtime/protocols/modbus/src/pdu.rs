//! Requests and exceptions, whatever the framing.

use super::{Table, reasons};
use rmodbus::{ModbusProto, client::ModbusRequest};
use std::fmt;
use vigia_core::Reason;

/// A device's refusal.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Exception(pub u8);

impl Exception {
    /// It does not have that function.
    pub const FUNCTION: Self = Self(1);
    /// It does not have that address.
    pub const ADDRESS: Self = Self(2);
    /// It does not take that value or count.
    pub const VALUE: Self = Self(3);
    /// It could not do it.
    pub const FAILURE: Self = Self(4);
    /// It has begun, and will take long.
    pub const WORKING: Self = Self(5);
    /// It is busy.
    pub const BUSY: Self = Self(6);
    /// A gateway has no way to that unit.
    pub const NO_PATH: Self = Self(10);
    /// A gateway's unit did not answer.
    pub const NO_TARGET: Self = Self(11);

    /// Its number and its meaning.
    pub fn reason(self) -> Reason {
        let meaning = match self {
            Self::FUNCTION => reasons::illegal_function(),
            Self::ADDRESS => reasons::illegal_address(),
            Self::VALUE => reasons::illegal_value(),
            Self::FAILURE => reasons::device_failure(),
            Self::WORKING => reasons::still_working(),
            Self::BUSY => reasons::busy(),
            Self::NO_PATH => reasons::no_path(),
            Self::NO_TARGET => reasons::no_target(),
            _ => reasons::other_exception(),
        };
        reasons::exception(format!("{:02X}", self.0), meaning)
    }
}

impl fmt::Display for Exception {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&self.reason())
    }
}

/// What a client asks.
#[derive(Clone, Debug, PartialEq)]
pub enum Request {
    /// Functions 1 to 4: a table, a first address and a count.
    Read(Table, u16, u16),
    /// Function 5.
    WriteCoil(u16, bool),
    /// Function 6.
    WriteRegister(u16, u16),
    /// Function 15.
    WriteCoils(u16, Vec<bool>),
    /// Function 16.
    WriteRegisters(u16, Vec<u16>),
}

/// Registers from their bytes on the wire.
pub fn words(bytes: &[u8]) -> Vec<u16> {
    bytes.chunks_exact(2).map(|pair| u16::from_be_bytes([pair[0], pair[1]])).collect()
}

/// The `n`th of some packed bits.
#[inline]
pub fn bit(bytes: &[u8], n: usize) -> bool {
    bytes[n / 8] >> (n % 8) & 1 == 1
}

impl Request {
    /// Writes the unit id and the request into `body`.
    pub fn encode(&self, unit: u8, body: &mut Vec<u8>) -> Result<(), String> {
        const TCP_HEADER: usize = 6;
        let mut builder = ModbusRequest::new(unit, ModbusProto::TcpUdp);
        match self {
            Self::Read(Table::Coil, start, count) => {
                builder.generate_get_coils(*start, *count, body)
            }
            Self::Read(Table::Discrete, start, count) => {
                builder.generate_get_discretes(*start, *count, body)
            }
            Self::Read(Table::Holding, start, count) => {
                builder.generate_get_holdings(*start, *count, body)
            }
            Self::Read(Table::Input, start, count) => {
                builder.generate_get_inputs(*start, *count, body)
            }
            Self::WriteCoil(address, on) => builder.generate_set_coil(*address, *on, body),
            Self::WriteRegister(address, word) => {
                builder.generate_set_holding(*address, *word, body)
            }
            Self::WriteCoils(start, bits) => builder.generate_set_coils_bulk(*start, bits, body),
            Self::WriteRegisters(start, words) => {
                builder.generate_set_holdings_bulk(*start, words, body)
            }
        }
        .map_err(|error| format!("the request cannot be built: {error}"))?;
        body.drain(..TCP_HEADER);
        Ok(())
    }

    /// Reads a request, or gives the exception that the specification prescribes.
    pub fn decode(pdu: &[u8]) -> Result<Self, Exception> {
        let (function, rest) = pdu
            .split_first()
            .filter(|(function, _)| matches!(function, 1..=6 | 15 | 16))
            .ok_or(Exception::FUNCTION)?;
        let [a, b, c, d, rest @ ..] = rest else { return Err(Exception::VALUE) };
        let (start, count) = (u16::from_be_bytes([*a, *b]), u16::from_be_bytes([*c, *d]));
        let request = match (function, rest) {
            (1..=4, []) => match Table::ALL[usize::from(function - 1)] {
                table if (1..=table.most()).contains(&count) => Self::Read(table, start, count),
                _ => return Err(Exception::VALUE),
            },
            (5, []) if count == 0 || count == 0xFF00 => {
                return Ok(Self::WriteCoil(start, count != 0));
            }
            (6, []) => return Ok(Self::WriteRegister(start, count)),
            (15, [_, data @ ..])
                if (1..=1968).contains(&count) && data.len() == usize::from(count).div_ceil(8) =>
            {
                Self::WriteCoils(start, (0..count.into()).map(|n| bit(data, n)).collect())
            }
            (16, [_, data @ ..])
                if (1..=123).contains(&count) && data.len() == usize::from(count) * 2 =>
            {
                Self::WriteRegisters(start, words(data))
            }
            _ => return Err(Exception::VALUE),
        };
        if u32::from(start) + u32::from(count) > 0x1_0000 {
            Err(Exception::ADDRESS)
        } else {
            Ok(request)
        }
    }

    /// How many bytes of data a read's reply has.
    pub fn data_length(&self) -> Option<usize> {
        let Self::Read(table, _, count) = self else { return None };
        Some(if table.is_bits() {
            usize::from(*count).div_ceil(8)
        } else {
            usize::from(*count) * 2
        })
    }
}

impl fmt::Display for Request {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Read(table, start, 1) => write!(f, "read {} {start}", table.name()),
            Self::Read(table, start, count) => write!(
                f,
                "read {} {start}-{}",
                table.name(),
                u32::from(*start) + u32::from(*count) - 1
            ),
            Self::WriteCoil(address, on) => write!(f, "write coil {address} = {on}"),
            Self::WriteRegister(address, word) => write!(f, "write holding {address} = {word}"),
            Self::WriteCoils(start, bits) => write!(f, "write coils from {start} = {bits:?}"),
            Self::WriteRegisters(start, words) => {
                write!(f, "write holding from {start} = {words:?}")
            }
        }
    }
}
