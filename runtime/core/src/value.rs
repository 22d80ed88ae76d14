//! A value, its quality and its time, which never part.

use crate::{Timestamp, reason::Coded};
use std::{cmp::Ordering, fmt, ops::Deref, sync::Arc};

/// Immutable text that is cheap to clone. It is one pointer wide, which keeps a [`Sample`] small.
#[derive(Clone, Default)]
pub struct Text(Arc<Words>);

#[derive(Default)]
struct Words {
    text: String,
    /// What it says, if it is a [`Reason`](crate::Reason).
    code: Option<Box<Coded>>,
}

impl Text {
    pub(crate) fn coded(text: String, code: Coded) -> Self {
        Self(Arc::new(Words { text, code: Some(Box::new(code)) }))
    }

    pub(crate) fn code(&self) -> Option<&Coded> {
        self.0.code.as_deref()
    }
}

impl Deref for Text {
    type Target = str;
    fn deref(&self) -> &str {
        &self.0.text
    }
}

impl PartialEq for Text {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0) || **self == **other
    }
}

impl Eq for Text {}

impl PartialOrd for Text {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl Ord for Text {
    fn cmp(&self, other: &Self) -> Ordering {
        (**self).cmp(other)
    }
}

impl From<&str> for Text {
    fn from(text: &str) -> Self {
        text.to_owned().into()
    }
}

impl From<String> for Text {
    fn from(text: String) -> Self {
        Self(Arc::new(Words { text, code: None }))
    }
}

impl fmt::Display for Text {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.0.text.fmt(f)
    }
}

impl fmt::Debug for Text {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.0.text.fmt(f)
    }
}

/// What a tag holds.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Value {
    /// On or off.
    Bool(bool),
    /// A whole number.
    Int(i64),
    /// A whole number above `i64::MAX`. Smaller ones are always [`Value::Int`].
    UInt(u64),
    /// A real number. A tag never holds NaN or an infinity.
    Real(f64),
    /// Text.
    Text(Text),
    /// A date and time.
    Time(Timestamp),
}

impl Value {
    /// The value as a number; a boolean counts as 0 or 1.
    #[inline]
    pub fn as_f64(&self) -> Option<f64> {
        match *self {
            Self::Bool(b) => Some(f64::from(u8::from(b))),
            Self::Int(n) => Some(n as f64),
            Self::UInt(n) => Some(n as f64),
            Self::Real(x) => Some(x),
            Self::Text(_) | Self::Time(_) => None,
        }
    }

    /// The value as on or off; any number but zero is on.
    pub fn as_bool(&self) -> Option<bool> {
        self.as_f64().map(|x| x != 0.0)
    }

    /// The text, if the value is text.
    pub fn as_str(&self) -> Option<&str> {
        match self {
            Self::Text(text) => Some(text),
            _ => None,
        }
    }
}

impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Bool(b) => b.fmt(f),
            Self::Int(n) => n.fmt(f),
            Self::UInt(n) => n.fmt(f),
            Self::Real(x) if *x != 0.0 && !(1e-9..1e21).contains(&x.abs()) => write!(f, "{x:e}"),
            Self::Real(x) => x.fmt(f),
            Self::Text(text) => text.fmt(f),
            Self::Time(time) => time.fmt(f),
        }
    }
}

macro_rules! value_from {
    ($variant:ident: $($source:ty),+) => {$(
        impl From<$source> for Value {
            fn from(value: $source) -> Self {
                Self::$variant(value.into())
            }
        }
    )+};
}
value_from!(Bool: bool);
value_from!(Int: i16, u16, i32, u32, i64);
value_from!(Real: f32, f64);
value_from!(Text: &str, String);
value_from!(Time: Timestamp);

impl From<u64> for Value {
    #[inline]
    fn from(n: u64) -> Self {
        i64::try_from(n).map_or(Self::UInt(n), Self::Int)
    }
}

/// How far a value can be trusted.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Quality {
    /// It came from its real source.
    Good,
    /// It was generated or substituted, or derived from such a value.
    Simulated,
    /// It is unknown, for this reason.
    Bad(Text),
}

impl Quality {
    /// `good`, `simulated` or `bad`.
    pub fn name(&self) -> &'static str {
        match self {
            Self::Good => "good",
            Self::Simulated => "simulated",
            Self::Bad(_) => "bad",
        }
    }

    /// Why the value is bad, if it is.
    pub fn reason(&self) -> Option<&str> {
        match self {
            Self::Bad(reason) => Some(reason),
            _ => None,
        }
    }

    #[doc(hidden)]
    pub fn usable(simulated: bool) -> Self {
        if simulated { Self::Simulated } else { Self::Good }
    }
}

/// The state of a tag at one time.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Sample {
    /// The value. Under bad quality it is the last usable one, if there was any.
    pub value: Option<Value>,
    /// How far the value can be trusted.
    pub quality: Quality,
    /// When the value or the quality last changed.
    pub time: Timestamp,
}

impl Sample {
    #[doc(hidden)]
    pub fn new(value: Option<Value>, quality: Quality, time: Timestamp) -> Self {
        Self { value, quality, time }
    }

    /// The value, unless its quality is bad.
    #[inline]
    pub fn current(&self) -> Option<&Value> {
        match self.quality {
            Quality::Bad(_) => None,
            _ => self.value.as_ref(),
        }
    }

    /// The value as a number, unless its quality is bad.
    #[inline]
    pub fn number(&self) -> Option<f64> {
        self.current()?.as_f64()
    }

    /// Whether the quality is [`Quality::Simulated`].
    pub fn is_simulated(&self) -> bool {
        matches!(self.quality, Quality::Simulated)
    }
}
