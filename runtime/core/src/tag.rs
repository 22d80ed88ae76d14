//! What the descriptor says about one tag.

use crate::states::States;
use crate::total::Total;
use crate::{Reason, Value, ValueType, code::Expression, generator::Generator, reasons};
use std::{sync::Arc, time::Duration};

/// A tag's index. It is private to one load of a plant.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct TagId(pub u32);

impl TagId {
    /// The position in [`crate::plant::Plant::tags`].
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

/// Where a tag's value comes from.
#[derive(Clone)]
pub enum Source {
    /// A device on a link.
    Link {
        /// Index into [`crate::plant::Plant::devices`].
        device: usize,
        /// A hash of the attributes that say where it is on the device, and how it is read.
        wiring: u32,
        /// What stands in for the device when simulating.
        generator: Option<Box<Generator>>,
    },
    /// Writes alone, after this first value.
    Memory(Option<Value>),
    /// A function of time.
    Generated(Box<Generator>),
    /// An expression over other tags.
    Computed(Arc<dyn Expression>),
    /// What another tag has added up to.
    Total(Box<Total>),
    /// The total of this tag, which also gives its coverage and its last period.
    PartOfTotal(TagId),
    /// The clock, by the periods that this tag has as text.
    Schedule(TagId),
    /// The runtime itself.
    System,
}

impl Source {
    /// The tags that it is worked out from.
    pub fn inputs(&self) -> &[TagId] {
        match self {
            Self::Computed(expression) => expression.inputs(),
            Self::Total(total) => std::slice::from_ref(&total.of),
            Self::PartOfTotal(input) | Self::Schedule(input) => std::slice::from_ref(input),
            _ => &[],
        }
    }

    /// Whether it is worked out from other tags, and so has a place in the graph.
    pub fn is_derived(&self) -> bool {
        matches!(self, Self::Computed(_)) || !self.inputs().is_empty()
    }
}

impl PartialEq for Source {
    fn eq(&self, other: &Self) -> bool {
        match (self, other) {
            (
                Self::Link { device, wiring, generator },
                Self::Link { device: other, wiring: other_wiring, generator: other_generator },
            ) => (device, wiring, generator) == (other, other_wiring, other_generator),
            (Self::Memory(first), Self::Memory(other)) => first == other,
            (Self::Generated(generator), Self::Generated(other)) => generator == other,
            (Self::Computed(expression), Self::Computed(other)) => {
                expression.text() == other.text()
            }
            (Self::Total(total), Self::Total(other)) => {
                (total.kind, total.reset) == (other.kind, other.reset)
            }
            (Self::PartOfTotal(_), Self::PartOfTotal(_))
            | (Self::Schedule(_), Self::Schedule(_))
            | (Self::System, Self::System) => true,
            _ => false,
        }
    }
}

/// Value = raw × factor + offset.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Scaling {
    factor: f64,
    offset: f64,
    /// Dividing 51 by 10 gives 5.1, where multiplying by 0.1 gives 5.1000000000000005.
    divisor: Option<f64>,
}

impl Scaling {
    /// A scaling whose `factor` is not zero.
    pub fn new(factor: f64, offset: f64) -> Self {
        let divisor = Some((1.0 / factor).round()).filter(|d| d.abs() > 1.0 && 1.0 / d == factor);
        Self { factor, offset, divisor }
    }

    /// From the device's number to the plant's.
    #[inline]
    pub fn apply(&self, raw: f64) -> f64 {
        match self.divisor {
            Some(d) => (raw + self.offset * d) / d,
            None => raw * self.factor + self.offset,
        }
    }

    /// From the plant's number to the device's.
    fn undo(&self, value: f64) -> f64 {
        self.divisor.map_or((value - self.offset) / self.factor, |d| (value - self.offset) * d)
    }

    /// The factor and the offset.
    pub fn terms(&self) -> (f64, f64) {
        (self.factor, self.offset)
    }
}

/// Which of a tag's samples go into history.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Recording {
    /// A number is stored once it is this far from the last one stored.
    pub deadband: f64,
    /// The least time between stored values.
    pub interval: Duration,
    /// Store only from this long before one of its alarms raises until this long after it clears.
    pub around_alarm: Option<Duration>,
}

/// The readings that can be true. Any other is bad.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct ValidRange {
    /// The least.
    pub min: Option<f64>,
    /// The greatest.
    pub max: Option<f64>,
}

impl ValidRange {
    /// Whether it shuts out any reading.
    pub fn is_limited(&self) -> bool {
        *self != Self::default()
    }

    /// Says why a scaled reading cannot be true, if it cannot.
    pub fn check(&self, value: &Value) -> Result<(), Reason> {
        match (value.as_f64(), self.min, self.max) {
            (Some(x), Some(min), _) if x < min => Err(reasons::below_valid_min(value, min)),
            (Some(x), _, Some(max)) if x > max => Err(reasons::above_valid_max(value, max)),
            _ => Ok(()),
        }
    }
}

/// The least role that may write a tag's value. Scripts and tag-to-tag adapters need none.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum WriteRole {
    /// An operator.
    #[default]
    Operator,
    /// An engineer.
    Engineer,
    /// No person and no client.
    None,
}

/// The write roles by their names.
pub const WRITE_ROLES: [(&str, WriteRole); 3] = [
    ("operator", WriteRole::Operator),
    ("engineer", WriteRole::Engineer),
    ("none", WriteRole::None),
];

/// What most tags have in common with their neighbours.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Details {
    /// The engineering unit.
    pub unit: String,
    /// What it measures or drives.
    pub description: String,
    /// The part of the plant, for accounts that are limited to some.
    pub area: String,
    /// The low end of its scale, and the least value that may be written.
    pub min: Option<f64>,
    /// The high end of its scale, and the greatest value that may be written.
    pub max: Option<f64>,
    /// The readings that can be true.
    pub valid: ValidRange,
    /// Its device takes writes to it, and is never asked for it.
    pub is_write_only: bool,
    /// Who may write it.
    pub write_role: WriteRole,
    /// Words for its codes.
    pub states: Option<Arc<States>>,
    /// It is left off generated pages.
    pub is_hidden: bool,
    /// Its text must be a [schedule](crate::calendar::Schedule).
    pub holds_schedule: bool,
    /// Digits shown after the point.
    pub decimals: Option<u8>,
    /// What goes into history.
    pub history: Option<Recording>,
}

/// One tag.
#[derive(Clone, PartialEq)]
pub struct Tag {
    /// Its unique name.
    pub name: Arc<str>,
    /// Its type; for a scaled tag, the type on the wire.
    pub kind: ValueType,
    /// Where its value comes from.
    pub source: Source,
    /// How often it is read or generated.
    pub scan: Duration,
    /// Whether it takes writes.
    pub writable: bool,
    /// Whether its value survives a restart.
    pub retain: bool,
    /// Whether it starts scanned.
    pub state: bool,
    /// Whether it starts fed by its source.
    pub provider: bool,
    /// From the wire's number to the plant's.
    pub scaling: Option<Box<Scaling>>,
    /// Shared between neighbours that say the same, which is most of a large plant.
    pub details: Arc<Details>,
}

impl Tag {
    /// A read-only tag with no details.
    pub fn new(name: &str, kind: ValueType, source: Source, scan: Duration) -> Self {
        Self {
            name: name.into(),
            kind,
            source,
            scan,
            writable: false,
            retain: false,
            state: true,
            provider: true,
            scaling: None,
            details: Arc::default(),
        }
    }

    /// The type of its values as the plant sees them.
    pub fn shown_kind(&self) -> ValueType {
        if self.scaling.is_some() { ValueType::F64 } else { self.kind }
    }

    /// Whether it has a stored value, which can be lost.
    pub fn is_stored(&self) -> bool {
        self.retain || matches!(self.source, Source::Total(_))
    }

    /// The device that it lives on.
    pub fn device(&self) -> Option<usize> {
        match self.source {
            Source::Link { device, .. } => Some(device),
            _ => None,
        }
    }

    /// The plant's value for one from the wire.
    #[inline]
    pub fn scale(&self, raw: Value) -> Value {
        match (&self.scaling, raw.as_f64()) {
            (Some(scaling), Some(x)) => Value::Real(scaling.apply(x)),
            _ => raw,
        }
    }

    /// The wire's value for one of the plant's, if it fits the type.
    pub fn unscale(&self, value: &Value) -> Result<Value, Reason> {
        let Some(scaling) = &self.scaling else { return self.kind.admit(value) };
        let x = ValueType::F64.admit(value)?.as_f64().unwrap_or_default();
        self.kind
            .admit(&scaling.undo(x).into())
            .map_err(|why| reasons::scaled_does_not_fit(value, why))
    }

    /// The value of its state that has these words.
    pub fn state(&self, words: &str) -> Option<Value> {
        Some(self.shown_kind().restate(self.details.states.as_ref()?.code(words)?.into()))
    }

    /// The wire's value for a write, if it fits the type and the range.
    pub fn accept(&self, value: &Value) -> Result<Value, Reason> {
        if let Some(states) = &self.details.states {
            let is_listed = states.iter().any(|(code, _)| value.as_f64() == Some(code as f64));
            let has_range = self.details.min.or(self.details.max).is_some();
            if let Some(state) = value.as_str().and_then(|words| self.state(words)) {
                return self.accept(&state);
            } else if value.as_str().is_some()
                || !(is_listed || has_range || self.shown_kind() == ValueType::Bool)
            {
                return Err(reasons::no_such_state(value, states));
            }
        }
        let raw = self.unscale(value)?;
        if let Some(text) = raw.as_str().filter(|_| self.details.holds_schedule) {
            text.parse::<crate::calendar::Schedule>().map_err(Reason::verbatim)?;
        }
        // Rounding may carry a value that was inside the range out of it.
        let rounded = self.scale(raw.clone()).as_f64();
        for (x, slack) in [(value.as_f64(), 0.0), (rounded, 1e-12)] {
            let Some(x) = x else { continue };
            if let Some(min) = self.details.min.filter(|min| x < min - min.abs() * slack) {
                return Err(reasons::below_min(Value::Real(x), min));
            }
            if let Some(max) = self.details.max.filter(|max| x > max + max.abs() * slack) {
                return Err(reasons::above_max(Value::Real(x), max));
            }
        }
        Ok(raw)
    }

    /// The words for one of its values, if it has states.
    pub fn words(&self, value: &Value) -> Option<Arc<str>> {
        self.details.states.as_ref().map(|states| states.words(value))
    }

    /// The digits worth showing after the point.
    pub fn decimals(&self) -> usize {
        let span = self.details.max.zip(self.details.min).map(|(max, min)| max - min);
        match (self.details.decimals, self.kind.bounds(), &self.scaling) {
            (Some(digits), ..) => digits.into(),
            (_, Some(_), None) => 0,
            (_, Some(_), Some(scaling)) => {
                (-scaling.factor.abs().log10() - 1e-9).ceil().clamp(0.0, 6.0) as usize
            }
            _ => span.map_or(2, decimals_for),
        }
    }
}

/// The digits worth showing after the point, on a scale of this span.
pub fn decimals_for(span: f64) -> usize {
    (3.0 - span.abs().log10()).ceil().clamp(0.0, 6.0) as usize
}

/// Something about a tag that can be read and written.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Property {
    /// Its value.
    #[default]
    Value,
    /// Whether it is scanned. While it is not, its quality is bad.
    State,
    /// Whether its source feeds it. While it does not, the tag holds what is written, marked simulated.
    Provider,
}

/// The properties by their names in a descriptor.
pub const PROPERTIES: [(&str, Property); 3] =
    [("value", Property::Value), ("state", Property::State), ("provider", Property::Provider)];

#[cfg(test)]
mod tests {
    use super::*;

    fn tag(kind: ValueType) -> Tag {
        Tag::new("t", kind, Source::Memory(None), Duration::ZERO)
    }

    #[test]
    fn tenths_reach_the_wire_exactly_and_come_back_clean() {
        let tag = Tag { scaling: Some(Box::new(Scaling::new(0.1, 0.0))), ..tag(ValueType::I16) };
        for (value, wire) in [(5.1, 51), (5.8, 58), (6.6, 66), (8.2, 82), (9.7, 97)] {
            assert_eq!(tag.accept(&value.into()), Ok(Value::Int(wire)));
            assert_eq!(tag.scale(wire.into()), Value::Real(value));
        }
        assert!(tag.accept(&4000.into()).is_err());
        assert_eq!(tag.decimals(), 1);
    }

    #[test]
    fn a_write_outside_the_range_is_refused_even_if_only_rounding_takes_it_there() {
        let details = Details { min: Some(0.0), max: Some(10.5), ..Details::default() };
        let tag = Tag { details: details.into(), ..tag(ValueType::I16) };
        assert_eq!(tag.accept(&10.4.into()), Ok(Value::Int(10)));
        assert_eq!(&*tag.accept(&10.5.into()).unwrap_err(), "11 is above the tag's max, 10.5");
        assert_eq!(&*tag.accept(&(-0.2).into()).unwrap_err(), "-0.2 is below the tag's min, 0");
    }
}
