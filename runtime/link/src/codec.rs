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

/// Some neighbouring bits of a number.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Field {
    /// The least significant, counted from 0.
    pub low: u8,
    /// How many there are: from 1 to 64.
    pub width: u8,
}

impl Field {
    fn mask(self) -> u64 {
        u64::MAX >> (64 - self.width) << self.low
    }

    fn of(self, number: u64) -> u64 {
        (number & self.mask()) >> self.low
    }
}

/// How a value lies in registers.
#[derive(Clone, Debug, PartialEq)]
pub struct Layout {
    /// The type of what lies there. A boolean may lie in any integer.
    pub kind: ValueType,
    /// Its byte order.
    pub order: Order,
    /// How many registers it takes.
    pub registers: u16,
    /// The bits that hold it, if that is not all of them. A single one is a boolean.
    pub field: Option<Field>,
    /// Text has one letter in each register, and not two.
    pub is_wide: bool,
    /// What few layouts have.
    pub codes: Option<Box<Codes>>,
}

/// The bit patterns that have a meaning of their own.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Codes {
    /// Those for off and for on, if it is a boolean that has them.
    pub states: Option<[u64; 2]>,
    /// Those by which the device says that it has no value.
    pub no_value: Vec<u64>,
}

impl Layout {
    /// A whole value of a type. Text takes one register until told otherwise, and a byte is the low one.
    pub fn new(kind: ValueType, order: Order) -> Self {
        use ValueType::*;
        let registers = match kind {
            I32 | U32 | F32 | Bcd32 | Sm32 => 2,
            I48 | U48 => 3,
            I64 | U64 | F64 => 4,
            _ => 1,
        };
        let field = matches!(kind, I8 | U8).then_some(Field { low: 0, width: 8 });
        Self { kind, order, registers, field, is_wide: false, codes: None }
    }

    /// Whether it is of this type, with its bytes as the specification has them and nothing more to it.
    pub fn is_plain(&self, kind: ValueType) -> bool {
        self.kind == kind && !self.order.swap_bytes && self.field.is_none() && self.codes.is_none()
    }

    /// The codes for off and for on, if it has them.
    pub fn states(&self) -> Option<[u64; 2]> {
        self.codes.as_ref()?.states
    }

    /// The type of its values.
    pub fn value_kind(&self) -> ValueType {
        let is_bit = self.field.is_some_and(|field| field.width == 1);
        if is_bit || self.states().is_some() { ValueType::Bool } else { self.kind }
    }

    /// The bits that hold a number.
    pub fn own_bits(&self) -> Field {
        self.field.unwrap_or(self.all_bits())
    }

    fn all_bits(&self) -> Field {
        Field { low: 0, width: (self.registers.min(4) * 16) as u8 }
    }

    /// The bits that a no-value code is compared with. A single bit has no room for one, so all its registers count.
    pub(crate) fn no_value_bits(&self) -> Field {
        self.field.filter(|field| field.width > 1).unwrap_or(self.all_bits())
    }

    /// For each byte on the wire, the bits that belong to the value.
    pub fn mask(&self) -> Vec<u8> {
        match self.field {
            Some(field) => self.bytes(field.mask()),
            None => vec![0xFF; usize::from(self.registers) * 2],
        }
    }

    /// The least and the greatest whole number that its bits hold.
    pub fn bounds(&self) -> (i128, i128) {
        use ValueType::*;
        let width = u32::from(self.own_bits().width);
        let half = 1 << (width - 1);
        match self.kind {
            I8 | I16 | I32 | I48 | I64 => (-half, half - 1),
            Sm16 | Sm32 => (1 - half, half - 1),
            // The first digit may have fewer than four bits.
            Bcd16 | Bcd32 => (0, (1 << (width % 4)) * 10_i128.pow(width / 4) - 1),
            _ => (0, 2 * half - 1),
        }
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
        let whole = self.bits(bytes);
        if let Some(codes) = &self.codes {
            let code = self.no_value_bits().of(whole);
            if codes.no_value.contains(&code) {
                return Err(reasons::no_value_code(format!("0x{code:04X}")));
            }
        }
        let field = self.own_bits();
        let bits = field.of(whole);
        match self.states() {
            Some([off, on]) if bits == off || bits == on => Ok((bits == on).into()),
            Some([off, on]) => Err(reasons::unknown_code(bits, on, off)),
            None if field.width == 1 => Ok((bits == 1).into()),
            None => self.number(bits, field.width),
        }
    }

    #[inline]
    fn number(&self, bits: u64, width: u8) -> Result<Value, Reason> {
        use ValueType::*;
        let real = |x: f64| if x.is_finite() { Ok(x.into()) } else { Err(reasons::device_sent(x)) };
        let sign = 1 << (width - 1);
        Ok(match self.kind {
            Bool => (bits != 0).into(),
            I8 | I16 | I32 | I48 | I64 => ((bits << (64 - width)) as i64 >> (64 - width)).into(),
            Sm16 | Sm32 if bits & sign != 0 => (-((bits ^ sign) as i64)).into(),
            Bcd16 | Bcd32 => match format!("{bits:X}").parse::<i64>() {
                Ok(number) => number.into(),
                Err(_) => return Err(reasons::not_decimal(format!("0x{bits:04X}"))),
            },
            F32 => return real(f32::from_bits(bits as u32).into()),
            F64 => return real(f64::from_bits(bits)),
            _ => bits.into(),
        })
    }

    /// Text loses its padding and ends at its first zero. It is UTF-8 or else Latin-1, and UTF-16 if it is wide.
    fn decode_text(&self, bytes: &[u8]) -> String {
        let ordered: Vec<u8> =
            (0..bytes.len()).map(|n| bytes[n ^ usize::from(self.order.swap_bytes)]).collect();
        let text = if self.is_wide {
            let letters: Vec<u16> =
                ordered.as_chunks().0.iter().copied().map(u16::from_be_bytes).collect();
            String::from_utf16_lossy(without_padding(&letters, &[0, 0xFF, 0xFFFF]))
        } else {
            String::from_utf8(without_padding(&ordered, &[0, 0xFF]).into())
                .unwrap_or_else(|error| error.into_bytes().into_iter().map(char::from).collect())
        };
        text.trim_end_matches(' ').into()
    }

    /// The registers for a value. For a field, `around` has the registers that it is set in, or is empty for zeros.
    pub fn encode(&self, value: &Value, around: &[u8]) -> Result<Vec<u8>, String> {
        let bits = match self.value_kind().admit(value)? {
            Value::Text(text) => return self.encode_text(&text),
            Value::Bool(on) => self.states().map_or(on.into(), |states| states[usize::from(on)]),
            Value::Int(n) => self.whole_bits(n.into())?,
            Value::UInt(n) => self.whole_bits(n.into())?,
            Value::Real(x) if self.kind == ValueType::F32 => (x as f32).to_bits().into(),
            Value::Real(x) => x.to_bits(),
            other => return Err(format!("{other} has no form in registers")),
        };
        let field = self.own_bits();
        Ok(self.bytes(self.bits(around) & !field.mask() | bits << field.low))
    }

    /// The bits of a whole number, as if its field began at bit 0.
    pub fn whole_bits(&self, n: i128) -> Result<u64, String> {
        let (least, most) = self.bounds();
        let width = self.own_bits().width;
        if !(least..=most).contains(&n) {
            return Err(format!("{n} does not fit its {width} bits ({least} to {most})"));
        }
        Ok(match self.kind {
            ValueType::Sm16 | ValueType::Sm32 if n < 0 => 1 << (width - 1) | -n as u64,
            ValueType::Bcd16 | ValueType::Bcd32 => {
                n.to_string().bytes().fold(0, |bits, digit| bits << 4 | u64::from(digit - b'0'))
            }
            _ => n as u64 & Field { low: 0, width }.mask(),
        })
    }

    fn encode_text(&self, text: &str) -> Result<Vec<u8>, String> {
        let (bytes, size, what): (Vec<u8>, _, _) = if self.is_wide {
            (text.encode_utf16().flat_map(u16::to_be_bytes).collect(), 2, "letters")
        } else {
            (text.into(), 1, "bytes")
        };
        let room = usize::from(self.registers) * 2;
        if bytes.len() > room {
            let (has, holds) = (bytes.len() / size, room / size);
            return Err(format!("the text has {has} {what}, and its registers hold {holds}"));
        }
        let byte = |n: usize| bytes.get(n ^ usize::from(self.order.swap_bytes)).copied();
        Ok((0..room).map(|n| byte(n).unwrap_or(0)).collect())
    }
}

/// Drops the padding at both ends, and all from the first zero on. The first of `padding` is zero.
fn without_padding<'a, T: PartialEq>(letters: &'a [T], padding: &[T]) -> &'a [T] {
    let start = letters.iter().take_while(|letter| padding.contains(letter)).count();
    let text = letters[start..].split(|letter| *letter == padding[0]).next().unwrap_or_default();
    let end = text.iter().rposition(|letter| !padding.contains(letter)).map_or(0, |last| last + 1);
    &text[..end]
}

/// The greatest power of ten that a scale factor may give.
const MAX_EXPONENT: i64 = 22;

/// A number times ten to the power of a scale factor. Dividing gives 5.1 for 51 and -1, where multiplying would not.
pub fn times_power_of_ten(x: f64, exponent: i64) -> Result<f64, Reason> {
    if !(-MAX_EXPONENT..=MAX_EXPONENT).contains(&exponent) {
        return Err(reasons::absurd_scale(exponent));
    }
    let power = 10_f64.powi(exponent.abs() as i32);
    Ok(if exponent < 0 { x / power } else { x * power })
}
