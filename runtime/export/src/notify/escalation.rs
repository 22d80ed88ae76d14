//! Queues the alarms that nobody has acknowledged in time, each of them once.

use crate::outbox::{Outbox, Rule, occurrence};
use std::collections::{BTreeSet, HashMap};
use std::time::Duration;
use vigia_core::alarm::AlarmState;
use vigia_core::{Now, time::millis};
use vigia_engine::json;

#[derive(Default)]
pub struct Escalation {
    /// When each open occurrence was first seen, so that a clock that is set back delays none.
    noticed: HashMap<String, Duration>,
}

impl Escalation {
    pub fn queue_overdue(&mut self, outbox: &mut Outbox, rule: &Rule, now: Now) {
        let Some(after) = rule.after else { return };
        let mut standing = BTreeSet::new();
        let mut has_queued = false;
        for event in outbox.standing.values() {
            let name = occurrence(event);
            standing.insert(name.clone());
            let is_open = matches!(event.status.state, AlarmState::Unacked | AlarmState::Returned);
            if !is_open || !rule.covers(event) || outbox.kept.escalated.contains(&name) {
                continue;
            }
            let noticed = *self.noticed.entry(name.clone()).or_insert(now.mono);
            let age = now.wall.millis() - event.status.raised.unwrap_or(event.time).millis();
            if age >= millis(after) || now.mono >= noticed + after {
                let mut line = json::from_alarm(event);
                line["change"] = "unacknowledged".into();
                outbox.kept.queue.push(line, rule.limit);
                outbox.kept.escalated.insert(name);
                has_queued = true;
            }
        }
        self.noticed.retain(|name, _| standing.contains(name));
        if has_queued {
            outbox.kept.escalated.retain(|name| standing.contains(name));
            outbox.changed(now);
        }
    }
}
