//! Values to and from the bytes of registers.

use crate::reasons;
use vigia_core::{Reason, Value, ValueType};

/// The order in which a value's bytes arrive, where A is the most significant.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Order {
    swap_words: bool,
    swap_bytes: bool,
}

/// The orders by their names. They extend to 64 bits: `CDAB` sends the least significant word first.
pub const ORDERS: [(&str, Order); 4] = [
    ("ABCD", Order { swap_words: false, swap_bytes: false }),
    ("CDAB", Order { swap_words: true, swap_bytes: false }),
    ("BADC", Order { swap_words: false, swap_bytes: true }),
    ("DCBA", Order { swap_words: true, swap_bytes: true }),
];

impl Order {
    /// Its name.
    pub fn name(self) -> &'static str {
        ORDERS.iter().find(|order| order.1 == self).map_or("", |order| order.0)
    }

    /// Where the `n`th most significant of `length` bytes is on the wire.
    #[inline]
    fn position(self, n: usize, length: usize) -> usize {
        let word = if self.swap_words { length / 2 - 1 - n / 2 } else { n / 2 };
        word * 2 + ((n % 2) ^ usize::from(self.swap_bytes))
    }
}

/// How a value lies in registers.
#[derive(Clone, Debug, PartialEq)]
pub struct Layout {
    /// Its type.
    pub kind: ValueType,
    /// Its byte order.
    pub order: Order,
    /// How many registers it takes.
    pub registers: u16,
    /// The one bit that holds it, from 0.
    pub bit: Option<u8>,
    /// The bit patterns by which the device says that it has no value.
    pub no_value: Box<[u64]>,
}

impl Layout {
    /// A whole value of a type. Text takes one register until told otherwise.
    pub fn new(kind: ValueType, order: Order) -> Self {
        use ValueType::*;
        let registers = match kind {
            I32 | U32 | F32 => 2,
            I64 | U64 | F64 => 4,
            _ => 1,
        };
        Self { kind, order, registers, bit: None, no_value: Box::default() }
    }

    /// Whether it is of this type, with its bytes as the specification has them and nothing more to it.
    pub fn is_plain(&self, kind: ValueType) -> bool {
        self.kind == kind
            && !self.order.swap_bytes
            && self.bit.is_none()
            && self.no_value.is_empty()
    }

    /// The bits of a number, from its bytes on the wire.
    #[inline]
    pub fn bits(&self, bytes: &[u8]) -> u64 {
        (0..bytes.len())
            .fold(0, |bits, n| bits << 8 | u64::from(bytes[self.order.position(n, bytes.len())]))
    }

    fn bytes(&self, bits: u64) -> Vec<u8> {
        let mut bytes = vec![0; usize::from(self.registers) * 2];
        let length = bytes.len();
        for n in 0..length {
            bytes[self.order.position(n, length)] = (bits >> (8 * (length - 1 - n))) as u8;
        }
        bytes
    }

    /// The value in exactly this layout's registers, or why they hold none.
    #[inline]
    pub fn decode(&self, bytes: &[u8]) -> Result<Value, Reason> {
        if self.kind == ValueType::Text {
            return Ok(self.decode_text(bytes).into());
        }
        let bits = self.bits(bytes);
        if self.no_value.contains(&bits) {
            return Err(reasons::no_value_code(format!("0x{bits:04X}")));
        }
        let real = |x: f64| if x.is_finite() { Ok(x.into()) } else { Err(reasons::device_sent(x)) };
        Ok(match self.kind {
            ValueType::Bool => self.bit.map_or(bits != 0, |bit| bits >> bit & 1 == 1).into(),
            ValueType::I16 => (bits as i16).into(),
            ValueType::I32 => (bits as i32).into(),
            ValueType::I64 => (bits as i64).into(),
            ValueType::F32 => return real(f32::from_bits(bits as u32).into()),
            ValueType::F64 => return real(f64::from_bits(bits)),
            _ => bits.into(),
        })
    }

    /// Text ends at the first zero, loses its padding, and is UTF-8 or else Latin-1.
    fn decode_text(&self, bytes: &[u8]) -> String {
        let ordered = (0..bytes.len()).map(|n| bytes[n ^ usize::from(self.order.swap_bytes)]);
        let bytes: Vec<u8> = ordered.take_while(|byte| *byte != 0).collect();
        let text = String::from_utf8(bytes)
            .unwrap_or_else(|error| error.into_bytes().into_iter().map(char::from).collect());
        text.trim_end_matches(' ').into()
    }

    /// The registers for a value. For a single bit, `around` is the register that it is set in.
    pub fn encode(&self, value: &Value, around: &[u8]) -> Result<Vec<u8>, String> {
        Ok(self.bytes(match (self.kind.admit(value)?, self.bit) {
            (Value::Text(text), _) => return self.encode_text(&text),
            (Value::Bool(on), Some(bit)) => self.bits(around) & !(1 << bit) | u64::from(on) << bit,
            (Value::Bool(on), None) => on.into(),
            (Value::Int(n), _) => n as u64,
            (Value::UInt(n), _) => n,
            (Value::Real(x), _) if self.kind == ValueType::F32 => (x as f32).to_bits().into(),
            (Value::Real(x), _) => x.to_bits(),
            (other, _) => return Err(format!("{other} has no form in registers")),
        }))
    }

    fn encode_text(&self, text: &str) -> Result<Vec<u8>, String> {
        let room = usize::from(self.registers) * 2;
        if text.len() > room {
            return Err(format!(
                "the text has {} bytes, and its registers hold {room}",
                text.len()
            ));
        }
        Ok((0..room)
            .map(|n| {
                text.as_bytes().get(n ^ usize::from(self.order.swap_bytes)).copied().unwrap_or(0)
            })
            .collect())
    }
}
