//! Alarms: what the descriptor declares, the states of ISA-18.2, and the board that runs them.

mod backlog;
mod board;
mod detector;
mod machine;
mod status;

pub use backlog::{AlarmKey, Backlog, key};
pub use board::{AlarmCommand, Board, label};
pub use detector::ANOMALY_READINGS;
pub use status::{
    AlarmChange, AlarmEvent, AlarmState, AlarmStatus, CHANGES, PRIORITIES, Priority, STATES,
    awaits_acknowledgement,
};

use crate::code::{Expression, Script};
use crate::{TagId, Value, time::show_duration};
use std::{sync::Arc, time::Duration};

/// One of ESSA's four limits.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Limit {
    /// Very low.
    MinMin,
    /// Low.
    Min,
    /// High.
    Max,
    /// Very high.
    MaxMax,
}

impl Limit {
    /// Whether it raises at or above its value.
    pub fn is_high(self) -> bool {
        matches!(self, Self::Max | Self::MaxMax)
    }

    fn words(self) -> &'static str {
        if self.is_high() { "is at or above" } else { "is at or below" }
    }
}

/// How fast a value may move.
#[derive(Clone)]
pub struct Rate {
    /// The change that raises.
    pub change: f64,
    /// The time that `change` is counted in.
    pub per: Duration,
    /// The least time between the two readings that are compared.
    pub window: Duration,
}

/// What raises an alarm.
#[derive(Clone)]
pub enum Condition {
    /// The value is at or beyond a limit.
    Limit(Limit, f64),
    /// The same, for a limit that is in a tag.
    LimitFrom(Limit, TagId),
    /// The tag is bad. Each alarm whose limit is in a tag has one of these on that tag.
    Bad,
    /// This bit of the value is set.
    Bit(u8),
    /// An expression is true.
    Expression(Arc<dyn Expression>),
    /// The value equals this one.
    State(Value),
    /// The value changed. It stays active until acknowledged.
    Change,
    /// The value is at least this far from another tag's.
    Deviation(TagId, f64),
    /// The value moves this fast, up or down.
    Rate(Arc<Rate>),
    /// No reading arrived for this long.
    Stale(Duration),
    /// Readings stayed the same for this long.
    Frozen(Duration),
    /// A reading is more than this far from the mean of the four before it.
    Anomaly(f64),
    /// The runtime reports a fault of its own.
    Fault,
}

impl Condition {
    /// Its limit, if it has one. `last` gives the last value that a tag has had.
    #[inline]
    pub fn limit(&self, last: impl FnOnce(TagId) -> Option<f64>) -> Option<(Limit, f64)> {
        match self {
            Self::Limit(limit, value) => Some((*limit, *value)),
            Self::LimitFrom(limit, tag) => Some((*limit, last(*tag)?)),
            _ => None,
        }
    }

    /// The `type` in a descriptor.
    pub fn kind(&self) -> &'static str {
        match self {
            Self::Limit(limit, _) | Self::LimitFrom(limit, ..) => match limit {
                Limit::MinMin => "minmin",
                Limit::Min => "min",
                Limit::Max => "max",
                Limit::MaxMax => "maxmax",
            },
            Self::Bad => "bad",
            Self::Bit(_) => "bits",
            Self::Expression(_) => "expr",
            Self::State(_) => "state",
            Self::Change => "change",
            Self::Deviation(..) => "deviation",
            Self::Rate(_) => "rate",
            Self::Stale(_) => "stale",
            Self::Frozen(_) => "frozen",
            Self::Anomaly(_) => "anomaly",
            Self::Fault => "fault",
        }
    }

    /// The condition in words, to follow a tag's name.
    pub fn describe(&self, tags: &[crate::tag::Tag]) -> String {
        match self {
            Self::Limit(limit, value) => format!("{} {value}", limit.words()),
            Self::LimitFrom(limit, tag) => {
                format!("{} {}", limit.words(), tags[tag.index()].name)
            }
            Self::Bad => "is bad".into(),
            Self::Bit(bit) => format!("has bit {bit} set"),
            Self::Expression(expression) => expression.text().into(),
            Self::State(value) => format!("is {value}"),
            Self::Change => "changed".into(),
            Self::Deviation(other, by) => {
                format!("is {by} or more from {}", tags[other.index()].name)
            }
            Self::Rate(rate) => {
                format!("moves by {} or more in {}", rate.change, show_duration(rate.per))
            }
            Self::Stale(time) => format!("has not been read for {}", show_duration(*time)),
            Self::Frozen(time) => format!("has not changed for {}", show_duration(*time)),
            Self::Anomaly(margin) => {
                format!("is more than {margin} from the mean of its last four readings")
            }
            Self::Fault => "fault".into(),
        }
    }
}

/// An `<alarm>`. Each of its tags has a copy, so it is small.
#[derive(Clone)]
pub struct Rule {
    /// Its name.
    pub name: Arc<str>,
    /// What raises it.
    pub condition: Condition,
    /// Shared between neighbours that say the same, which is most of a large plant.
    pub options: Arc<Options>,
}

/// The rest of what an `<alarm>` says.
#[derive(Clone, Default)]
pub struct Options {
    /// The name that it had before.
    pub was: Option<Arc<str>>,
    /// How far back from the limit the value must go before it clears.
    pub deadband: f64,
    /// How long the condition must hold before it raises.
    pub delay: Duration,
    /// How long the condition must be gone before it clears.
    pub off_delay: Duration,
    /// How urgent it is.
    pub priority: Priority,
    /// What the operator reads. Without one, the condition is put into words.
    pub message: Option<String>,
    /// What the operator should do.
    pub help: Option<Arc<str>>,
    /// The part of the plant.
    pub area: String,
    /// While this is true, the alarm does not apply.
    pub suppress: Option<Arc<dyn Expression>>,
    /// How long the alert window stays. Without it, until it is seen.
    pub life_gui: Option<Duration>,
    /// Runs when it raises.
    pub on_raise: Option<Arc<dyn Script>>,
    /// Runs when it clears.
    pub on_clear: Option<Arc<dyn Script>>,
    /// Runs when it is acknowledged.
    pub on_ack: Option<Arc<dyn Script>>,
    /// The alarm that says one of those scripts failed.
    pub script_failed: Option<usize>,
}

impl Options {
    /// Whether it has any script.
    pub fn has_scripts(&self) -> bool {
        self.on_raise.is_some() || self.on_clear.is_some() || self.on_ack.is_some()
    }

    /// Whether two alarms may share one of these. Code is never compared.
    pub fn is_same(&self, other: &Self) -> bool {
        let has_code = |options: &Self| options.suppress.is_some() || options.has_scripts();
        !has_code(self)
            && !has_code(other)
            && self.was == other.was
            && self.deadband == other.deadband
            && self.delay == other.delay
            && self.off_delay == other.off_delay
            && self.priority == other.priority
            && self.message == other.message
            && self.help == other.help
            && self.area == other.area
            && self.life_gui == other.life_gui
    }
}

/// A rule on one tag, which has a state of its own.
#[derive(Clone)]
pub struct Alarm {
    /// The rule.
    pub rule: Rule,
    /// The tag. An expression or a fault may have none.
    pub tag: Option<TagId>,
}

impl Alarm {
    /// Every tag that its condition or its suppression reads.
    pub fn inputs(&self) -> impl Iterator<Item = TagId> {
        let others = match &self.rule.condition {
            Condition::Expression(expression) => expression.inputs(),
            Condition::Deviation(other, _) | Condition::LimitFrom(_, other) => {
                std::slice::from_ref(other)
            }
            _ => &[],
        };
        let suppress = self.rule.options.suppress.iter().flat_map(|expression| expression.inputs());
        self.tag.iter().chain(others).chain(suppress).copied()
    }
}
