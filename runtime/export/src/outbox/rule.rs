//! Which alarm events a server sends.

use std::time::Duration;
use vigia_core::alarm::{AlarmChange, AlarmEvent, AlarmState, Priority};

/// What an event must be like to be sent.
#[derive(Clone, Debug, PartialEq)]
pub struct Rule {
    /// The least priority.
    pub priority: Priority,
    /// The areas, or none for all.
    pub areas: Vec<String>,
    /// The changes that people are told of. Without them it is every event, those of hidden alarms too.
    pub changes: Option<Vec<AlarmChange>>,
    /// With this, it tells only of alarms that stay unacknowledged for so long.
    pub after: Option<Duration>,
    /// The most events that wait.
    pub limit: usize,
}

impl Rule {
    /// Whether the event's alarm has the priority and the area.
    pub fn covers(&self, event: &AlarmEvent) -> bool {
        let status = &event.status;
        status.priority >= self.priority
            && (self.areas.is_empty() || self.areas.contains(&status.area))
    }

    /// Whether an event is sent as it happens.
    pub fn wants(&self, event: &AlarmEvent) -> bool {
        // An alarm whose shelving or suppression ends is as good as raised, and one that is hidden is not.
        match (event.change, event.status.state) {
            (AlarmChange::Unshelved | AlarmChange::Unsuppressed, AlarmState::Unacked) => {
                self.wants_as(event, AlarmChange::Raised)
            }
            (
                AlarmChange::Raised | AlarmChange::Cleared,
                AlarmState::Shelved | AlarmState::Suppressed,
            ) if self.changes.is_some() => false,
            (change, _) => self.wants_as(event, change),
        }
    }

    /// Whether a standing alarm's latest event is sent by an outbox that may have missed its raising.
    pub fn wants_standing(&self, event: &AlarmEvent) -> bool {
        let is_open = matches!(event.status.state, AlarmState::Unacked | AlarmState::Returned);
        self.wants(event) || (is_open && self.wants_as(event, AlarmChange::Raised))
    }

    fn wants_as(&self, event: &AlarmEvent, change: AlarmChange) -> bool {
        self.after.is_none()
            && self.covers(event)
            && self.changes.as_ref().is_none_or(|changes| changes.contains(&change))
    }
}
