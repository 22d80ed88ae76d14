//! Adapters: mappings between a tag and a widget, or another tag.

use crate::{Reason, TagId, Value, ValueType, reasons};
use crate::{diagnostic::Location, tag::Property, types::same};

/// A straight line through two points. Neither span is zero. It does not clamp.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Scale {
    /// `min` and `max`.
    pub from: (f64, f64),
    /// `new-min` and `new-max`.
    pub to: (f64, f64),
}

fn stretch(x: f64, from: (f64, f64), to: (f64, f64)) -> f64 {
    to.0 + (x - from.0) * (to.1 - to.0) / (from.1 - from.0)
}

/// One band of a range adapter.
#[derive(Clone, Debug, PartialEq)]
pub struct Case {
    /// The top of the band, inclusive. The last case may have none.
    pub upto: Option<f64>,
    /// What the band maps to.
    pub value: Value,
}

/// How a value changes on its way.
#[derive(Clone, Debug, PartialEq)]
pub enum Mapping {
    /// Unchanged, or scaled.
    Continuous(Option<Scale>),
    /// By the first band that holds it.
    Range(Vec<Case>),
    /// One value for on and one for off.
    Discrete {
        /// For true.
        on: Value,
        /// For false.
        off: Value,
    },
}

fn number(value: &Value) -> Result<f64, Reason> {
    ValueType::F64.restate(value.clone()).as_f64().ok_or_else(|| reasons::not_a_number(value))
}

/// A widget may hand back as text what the descriptor gave as a number.
fn matches(a: &Value, b: &Value) -> bool {
    same(a, b) || a.to_string() == b.to_string()
}

impl Mapping {
    /// From the tag to the other end.
    pub fn forward(&self, value: &Value) -> Result<Value, Reason> {
        match self {
            Self::Continuous(None) => Ok(value.clone()),
            Self::Continuous(Some(scale)) => {
                ValueType::F64.admit(&stretch(number(value)?, scale.from, scale.to).into())
            }
            Self::Range(cases) => {
                let x = number(value)?;
                let case = cases.iter().find(|case| case.upto.is_none_or(|upto| x <= upto));
                case.map(|case| case.value.clone()).ok_or_else(|| reasons::above_every_case(value))
            }
            Self::Discrete { on, off } => Ok(if number(value)? == 0.0 { off } else { on }.clone()),
        }
    }

    /// From a widget back to the tag. A range gives the `upto` of the case that matches.
    pub fn reverse(&self, value: &Value) -> Result<Value, String> {
        match self {
            Self::Continuous(None) => Ok(value.clone()),
            Self::Continuous(Some(scale)) => {
                Ok(stretch(number(value)?, scale.to, scale.from).into())
            }
            Self::Range(cases) => match cases.iter().find(|case| matches(&case.value, value)) {
                Some(Case { upto: Some(upto), .. }) => Ok((*upto).into()),
                Some(_) => {
                    Err(format!("the case \"{value}\" has no upto, so it stands for no one number"))
                }
                None => Err(format!("no case has the value \"{value}\"")),
            },
            Self::Discrete { on, .. } if matches(on, value) => Ok(true.into()),
            Self::Discrete { off, .. } if matches(off, value) => Ok(false.into()),
            Self::Discrete { on, off } => {
                Err(format!("\"{value}\" is neither \"{on}\" nor \"{off}\""))
            }
        }
    }
}

/// Which way values go between a tag and a widget.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    /// The widget shows the tag.
    ToWidget,
    /// The widget commands the tag.
    ToTag,
    /// Both. Only the operator's own action is written, so nothing echoes.
    Both,
}

/// The part of a widget that an adapter reaches.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum WidgetProperty {
    /// Its number, or its on/off.
    Value,
    /// Its text.
    Text,
    /// Whether it is enabled.
    State,
}

/// An adapter between a tag and a widget.
#[derive(Clone, Debug)]
pub struct WidgetAdapter {
    /// The tag.
    pub tag: TagId,
    /// Which of the tag's properties.
    pub tag_property: Property,
    /// The mapping from the tag to the widget.
    pub mapping: Mapping,
    /// A widget's `name`, or a public property of a screen.
    pub widget: String,
    /// Which of the widget's properties.
    pub widget_property: WidgetProperty,
    /// Which way values go.
    pub direction: Direction,
    /// Where the descriptor names the widget.
    pub at: Location,
}

/// An adapter from one tag to another.
#[derive(Clone, Debug)]
pub struct TagAdapter {
    /// The tag that leads.
    pub from: (TagId, Property),
    /// The tag that follows.
    pub to: (TagId, Property),
    /// The mapping between them.
    pub mapping: Mapping,
    /// Whether the first value after a start is written to a device too, and not only changes.
    pub write_on_start: bool,
    /// Whether simulated values may be written to a device.
    pub write_simulated: bool,
    /// Whether its value is written again when the device comes back without it.
    pub hold: bool,
    /// If it writes to a device, the alarm that says the device does not have its value.
    pub differs: Option<usize>,
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_scale_runs_both_ways_and_does_not_clamp() {
        let mapping = Mapping::Continuous(Some(Scale { from: (4.0, 20.0), to: (100.0, 0.0) }));
        assert_eq!(mapping.forward(&8.into()), Ok(75.0.into()));
        assert_eq!(mapping.forward(&0.into()), Ok(125.0.into()));
        assert_eq!(mapping.reverse(&75.into()), Ok(8.0.into()));
    }

    #[test]
    fn upto_is_inclusive_and_an_open_case_has_no_reverse() {
        let case = |upto, value: &str| Case { upto, value: value.into() };
        let mapping = Mapping::Range(vec![
            case(Some(40.0), "Cold"),
            case(Some(90.0), "Warm"),
            case(None, "Hot"),
        ]);
        for (x, word) in [(40.0, "Cold"), (40.1, "Warm"), (90.0, "Warm"), (1e9, "Hot")] {
            assert_eq!(mapping.forward(&x.into()), Ok(word.into()));
        }
        assert_eq!(mapping.reverse(&"Warm".into()), Ok(90.0.into()));
        assert!(mapping.reverse(&"Hot".into()).is_err());
    }

    #[test]
    fn a_discrete_adapter_takes_back_only_its_two_values() {
        let mapping = Mapping::Discrete { on: "Firing".into(), off: 0.into() };
        assert_eq!(mapping.forward(&true.into()), Ok("Firing".into()));
        assert_eq!(mapping.reverse(&"0".into()), Ok(false.into()));
        assert!(mapping.reverse(&"Maybe".into()).is_err());
    }
}
