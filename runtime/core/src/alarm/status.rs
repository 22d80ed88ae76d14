//! What others are told about an alarm.

use crate::{Timestamp, Value};
use std::sync::Arc;

macro_rules! named {
    ($(#[$doc:meta])* $name:ident, $table:ident { $($(#[$vdoc:meta])* $variant:ident = $text:literal,)+ }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
        #[non_exhaustive]
        pub enum $name { $($(#[$vdoc])* $variant,)+ }

        #[doc = concat!("Every [`", stringify!($name), "`] by its name.")]
        pub const $table: &[(&str, $name)] = &[$(($text, $name::$variant),)+];

        impl $name {
            /// The name used in descriptors, logs and `--stdio`.
            pub fn name(self) -> &'static str {
                match self { $(Self::$variant => $text,)+ }
            }
        }
    };
}

named! {
    /// The state of an alarm.
    AlarmState, STATES {
        /// Nothing is wrong.
        #[default]
        Normal = "normal",
        /// Active, and not yet acknowledged.
        Unacked = "unacked",
        /// Active, and acknowledged.
        Acked = "acked",
        /// Cleared, but not yet acknowledged.
        Returned = "returned",
        /// Silenced by an operator for a time. Its scripts still run.
        Shelved = "shelved",
        /// Not applicable now, by its `suppress` expression.
        Suppressed = "suppressed",
        /// Switched off for maintenance.
        OutOfService = "out-of-service",
    }
}

named! {
    /// How urgent an alarm is. A greater one is more urgent.
    Priority, PRIORITIES {
        /// It can wait.
        Low = "low",
        /// It needs attention soon.
        #[default]
        Medium = "medium",
        /// It needs attention now.
        High = "high",
        /// People or equipment are in danger.
        Critical = "critical",
    }
}

named! {
    /// What happened to an alarm.
    AlarmChange, CHANGES {
        /// Its condition began.
        #[default]
        Raised = "raised",
        /// It was active before a restart, and still is.
        Resumed = "resumed",
        /// Its condition ended.
        Cleared = "cleared",
        /// Someone acknowledged it.
        Acknowledged = "acknowledged",
        /// Someone closed its alert window.
        Seen = "seen",
        /// Its alert window closed by itself.
        NotSeen = "not seen",
        /// Someone shelved it.
        Shelved = "shelved",
        /// Its shelving ran out, or someone ended it.
        Unshelved = "unshelved",
        /// Its `suppress` expression became true.
        Suppressed = "suppressed",
        /// Its `suppress` expression is no longer true.
        Unsuppressed = "unsuppressed",
        /// Someone took it out of service.
        OutOfService = "out of service",
        /// Someone put it back in service.
        InService = "in service",
        /// It or its tag has a new name. It ends under the old one, and goes on under the new.
        Renamed = "renamed",
        /// It is in the descriptor again, with the state that it had.
        Restored = "restored",
        /// Someone has written a note on it.
        Noted = "noted",
    }
}

/// An alarm on one tag, with its latest occurrence.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct AlarmStatus {
    /// The alarm's name.
    pub alarm: Arc<str>,
    /// The tag's name, if it has one.
    pub tag: Option<Arc<str>>,
    /// Its `type`, or `fault` for one of the runtime's own.
    pub kind: String,
    /// Its state.
    pub state: AlarmState,
    /// Whether its condition holds, even if it is shelved.
    pub active: bool,
    /// How urgent it is.
    pub priority: Priority,
    /// What the operator reads.
    pub message: String,
    /// The part of the plant.
    pub area: String,
    /// The tag's value when it raised.
    pub value: Option<Value>,
    /// Whether a simulated value raised it.
    pub simulated: bool,
    /// Whether its alert window should be open.
    pub alert: bool,
    /// When it raised.
    pub raised: Option<Timestamp>,
    /// When an operator saw it.
    pub seen: Option<Timestamp>,
    /// When it was acknowledged.
    pub acknowledged: Option<Timestamp>,
    /// Who acknowledged it.
    pub acknowledged_by: Option<String>,
    /// When it cleared.
    pub cleared: Option<Timestamp>,
    /// When its shelving ends.
    pub shelved_until: Option<Timestamp>,
    /// Why it is shelved or out of service, or else the latest note on it.
    pub reason: Option<String>,
    /// What the operator should do. The journal does not keep it.
    pub help: Option<Arc<str>>,
    /// The words for `value`, if its tag has `states`. The journal does not keep them.
    pub text: Option<Arc<str>>,
}

/// One thing that happened to an alarm.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct AlarmEvent {
    /// What happened.
    pub change: AlarmChange,
    /// When.
    pub time: Timestamp,
    /// Who did it, if anyone did.
    pub by: Option<String>,
    /// The alarm afterwards.
    pub status: AlarmStatus,
}

impl AlarmEvent {
    /// The note that it brings, if it is an acknowledgement or a note.
    pub fn note(&self) -> Option<&str> {
        self.status
            .reason
            .as_deref()
            .filter(|_| matches!(self.change, AlarmChange::Noted | AlarmChange::Acknowledged))
    }
}

impl std::fmt::Display for AlarmEvent {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        let status = &self.status;
        write!(f, "alarm {} {}", status.alarm, self.change.name())?;
        if let Some(by) = &self.by {
            write!(f, " by {by}")?;
        }
        write!(f, ": {} [{} {}", status.message, status.priority.name(), status.kind)?;
        match (&status.tag, &status.value) {
            (Some(tag), _) if status.text.is_some() => {
                write!(f, ", {tag} was {}", status.text.as_deref().unwrap_or_default())?
            }
            (Some(tag), Some(Value::Real(x))) if (1e-3..1e6).contains(&x.abs()) => {
                write!(f, ", {tag} was {}", *x as f32)?
            }
            (Some(tag), Some(value)) => write!(f, ", {tag} was {value}")?,
            (Some(tag), None) => write!(f, ", {tag}")?,
            _ => {}
        }
        if status.simulated {
            f.write_str(", simulated")?;
        }
        if let Some(reason) = &status.reason {
            write!(f, ", reason: {reason}")?;
        }
        if let Some(until) = status.shelved_until {
            write!(f, ", until {until}")?;
        }
        write!(f, ", now {}]", status.state.name())
    }
}

/// Whether an alarm has been announced, and nobody has acknowledged it. A suppressed one may be so too.
pub fn awaits_acknowledgement(status: &AlarmStatus) -> bool {
    match status.state {
        AlarmState::Unacked | AlarmState::Returned => true,
        AlarmState::Suppressed => {
            status.raised.is_some()
                && status.acknowledged.is_none()
                && status.shelved_until.is_none()
        }
        _ => false,
    }
}
