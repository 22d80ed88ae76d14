//! The types that a tag may declare, and what fits in each.

use crate::{Reason, Value, reasons};

/// The longest text that a tag holds, in bytes.
const MAX_TEXT: usize = 4096;

/// A tag's declared type.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs, reason = "the variants are the types' own names")]
pub enum ValueType {
    Bool,
    I8,
    U8,
    I16,
    U16,
    I32,
    U32,
    I48,
    U48,
    I64,
    U64,
    F32,
    F64,
    /// Four decimal digits, each in four bits.
    Bcd16,
    /// Eight such digits.
    Bcd32,
    /// A sign bit, and 15 bits of magnitude.
    Sm16,
    /// A sign bit, and 31 bits of magnitude.
    Sm32,
    Text,
    Time,
    /// Whatever an expression gives.
    Any,
}

impl ValueType {
    /// The types by their names in a descriptor.
    pub const NAMES: [(&str, Self); 19] = [
        ("bool", Self::Bool),
        ("i8", Self::I8),
        ("u8", Self::U8),
        ("i16", Self::I16),
        ("u16", Self::U16),
        ("i32", Self::I32),
        ("u32", Self::U32),
        ("i48", Self::I48),
        ("u48", Self::U48),
        ("i64", Self::I64),
        ("u64", Self::U64),
        ("f32", Self::F32),
        ("f64", Self::F64),
        ("bcd16", Self::Bcd16),
        ("bcd32", Self::Bcd32),
        ("sm16", Self::Sm16),
        ("sm32", Self::Sm32),
        ("string", Self::Text),
        ("time", Self::Time),
    ];

    /// The name in a descriptor.
    pub fn name(self) -> &'static str {
        Self::NAMES.iter().find(|(_, kind)| *kind == self).map_or("any", |(name, _)| name)
    }

    /// The least and greatest value of an integer type.
    pub fn bounds(self) -> Option<(i128, i128)> {
        Some(match self {
            Self::I8 => (i8::MIN.into(), i8::MAX.into()),
            Self::U8 => (0, u8::MAX.into()),
            Self::I48 => (-(1 << 47), (1 << 47) - 1),
            Self::U48 => (0, (1 << 48) - 1),
            Self::Bcd16 => (0, 9999),
            Self::Bcd32 => (0, 99_999_999),
            Self::Sm16 => ((-i16::MAX).into(), i16::MAX.into()),
            Self::Sm32 => ((-i32::MAX).into(), i32::MAX.into()),
            Self::I16 => (i16::MIN.into(), i16::MAX.into()),
            Self::U16 => (0, u16::MAX.into()),
            Self::I32 => (i32::MIN.into(), i32::MAX.into()),
            Self::U32 => (0, u32::MAX.into()),
            Self::I64 => (i64::MIN.into(), i64::MAX.into()),
            Self::U64 => (0, u64::MAX.into()),
            _ => return None,
        })
    }

    /// Whether it names a way to lay a number into registers, and so means nothing anywhere else.
    pub fn is_for_registers(self) -> bool {
        matches!(self, Self::Bcd16 | Self::Bcd32 | Self::Sm16 | Self::Sm32)
    }

    /// Whether its values may be numbers.
    pub fn is_numeric(self) -> bool {
        !matches!(self, Self::Bool | Self::Text | Self::Time)
    }

    /// Takes a written value if it fits. Integers round; nothing wraps or clamps.
    pub fn admit(self, value: &Value) -> Result<Value, Reason> {
        let refuse = || match value {
            Value::Text(_) => reasons::text_not_of_type(value, self.name()),
            _ => reasons::not_of_type(value, self.name()),
        };
        match (self, value) {
            (_, Value::Real(x)) if !x.is_finite() => Err(reasons::not_finite(x)),
            (_, Value::Text(text)) if text.len() > MAX_TEXT => {
                Err(reasons::text_too_long(MAX_TEXT))
            }
            (Self::Any, _)
            | (Self::Bool, Value::Bool(_))
            | (Self::Text, Value::Text(_))
            | (Self::Time, Value::Time(_)) => Ok(value.clone()),
            (Self::Time, Value::Text(text)) => {
                text.parse().map(Value::Time).map_err(Reason::verbatim)
            }
            (Self::Text | Self::Time, _)
            | (_, Value::Bool(_) | Value::Text(_) | Value::Time(_)) => Err(refuse()),
            (Self::Bool, _) => value
                .as_f64()
                .filter(|x| *x == 0.0 || *x == 1.0)
                .map(|x| Value::Bool(x == 1.0))
                .ok_or_else(refuse),
            (Self::F32, Value::Real(x)) if x.abs() > f32::MAX.into() => {
                Err(reasons::does_not_fit(value, self.name()))
            }
            (Self::F32 | Self::F64, _) => value.as_f64().map(Value::Real).ok_or_else(refuse),
            (_, Value::Int(n)) => self.whole((*n).into(), value),
            (_, Value::UInt(n)) => self.whole((*n).into(), value),
            (_, Value::Real(x)) => self.whole(x.round() as i128, value),
        }
    }

    fn whole(self, n: i128, given: &Value) -> Result<Value, Reason> {
        let (least, most) = self.bounds().unwrap_or_default();
        if !(least..=most).contains(&n) {
            return Err(reasons::out_of_bounds(given, self.name(), least, most));
        }
        Ok(i64::try_from(n).map_or(Value::UInt(n as u64), Value::Int))
    }

    /// Restates a value in this type's family (on/off, number, text), as an adapter needs.
    /// What cannot be restated is returned as it is, for [`Self::admit`] to refuse.
    pub fn restate(self, value: Value) -> Value {
        match (self, &value) {
            (Self::Any, _) | (Self::Text, Value::Text(_)) => value,
            (Self::Text, _) => value.to_string().into(),
            (_, Value::Text(text)) => match literal(text) {
                Value::Text(_) => value,
                other => self.restate(other),
            },
            (Self::Bool, _) => value.as_bool().map_or(value, Value::Bool),
            (_, Value::Bool(b)) => Value::Int((*b).into()),
            _ => value,
        }
    }

    /// Reads a value of this type from text.
    pub fn parse(self, text: &str) -> Result<Value, String> {
        let value =
            if matches!(self, Self::Text | Self::Time) { text.into() } else { literal(text) };
        Ok(self.admit(&value)?)
    }
}

/// Reads text as a boolean or a number where it is one, and as text otherwise.
pub fn literal(text: &str) -> Value {
    let word = text.trim();
    let hex = word.strip_prefix("0x").or_else(|| word.strip_prefix("0X"));
    if word.eq_ignore_ascii_case("true") || word.eq_ignore_ascii_case("false") {
        Value::Bool(word.len() == 4)
    } else if let Ok(n) = word.parse::<i64>() {
        n.into()
    } else if let Ok(n) = hex.map_or_else(|| word.parse(), |digits| u64::from_str_radix(digits, 16))
    {
        n.into()
    } else {
        word.parse().ok().filter(|x: &f64| x.is_finite()).map_or_else(|| text.into(), Value::Real)
    }
}

/// Whether two values mean the same, so that 1, 1.0 and true are equal.
pub fn same(a: &Value, b: &Value) -> bool {
    match (a, b) {
        (Value::Int(_) | Value::UInt(_), Value::Int(_) | Value::UInt(_)) => a == b,
        _ => a == b || a.as_f64().is_some_and(|x| Some(x) == b.as_f64()),
    }
}

#[cfg(test)]
mod tests {
    use super::{ValueType::*, *};

    #[test]
    fn integers_round_and_never_wrap() {
        assert_eq!(I16.admit(&(-99.6).into()), Ok(Value::Int(-100)));
        assert_eq!(U64.admit(&u64::MAX.into()), Ok(Value::UInt(u64::MAX)));
        for (kind, value) in
            [(I16, 40000.0), (U16, -1.0), (U16, 65535.5), (I64, 1e19), (F32, 1e39), (F64, f64::NAN)]
        {
            assert!(kind.admit(&value.into()).is_err(), "{value} as {kind:?}");
        }
    }

    #[test]
    fn a_write_of_another_family_is_refused_but_an_adapter_may_restate_it() {
        for (kind, value, restated) in [
            (U16, Value::Bool(true), Value::Int(1)),
            (Bool, 2.into(), true.into()),
            (F64, "1.5".into(), 1.5.into()),
            (Text, 7.into(), "7".into()),
        ] {
            assert!(kind.admit(&value).is_err());
            assert_eq!(kind.admit(&kind.restate(value)), Ok(restated));
        }
    }
}
