//! The webhook's receiver gets every alarm that was announced, or a count of those that it does not.

use super::Oracle;
use super::durability::{DiskHealth, hits_database};
use crate::disk::Damage;
use crate::{Verdict, ensure};
use serde_json::Value as Json;
use std::collections::BTreeSet;
use std::time::Duration;
use vigia_core::alarm::{AlarmChange, AlarmEvent, AlarmState};

/// An outbox has saved an event within this time.
const SAVED: Duration = Duration::from_secs(15);

/// The alarm, the tag and the time.
type Name = [String; 3];

struct Awaited {
    name: Name,
    announced: Duration,
    is_in_journal: bool,
    is_in_outbox: bool,
}

#[derive(Default)]
pub struct Expected {
    awaited: Vec<Awaited>,
    delivered: BTreeSet<Name>,
    omitted: u64,
    /// When the plant last had no webhook.
    last_absent: Duration,
}

impl Expected {
    pub fn expect(&mut self, event: &AlarmEvent, is_in_journal: bool, now: Duration) {
        let status = &event.status;
        if event.change == AlarmChange::Raised && status.state == AlarmState::Unacked {
            let name = [
                status.alarm.to_string(),
                status.tag.as_deref().unwrap_or_default().into(),
                event.time.to_string(),
            ];
            self.awaited.push(Awaited { name, announced: now, is_in_journal, is_in_outbox: false });
        }
    }

    pub fn tick(&mut self, now: Duration, disk: &DiskHealth, has_webhook: bool) {
        if !has_webhook {
            self.last_absent = now;
        } else if disk.has_run_well_for(SAVED, now) && now >= self.last_absent + SAVED {
            for awaited in
                self.awaited.iter_mut().filter(|awaited| now >= awaited.announced + SAVED)
            {
                awaited.is_in_outbox = true;
            }
        }
    }

    /// What no file had yet is lost with the process.
    pub fn ends(&mut self) {
        self.awaited.retain(|awaited| awaited.is_in_journal || awaited.is_in_outbox);
    }

    /// A damaged outbox raises an alarm that says where to look.
    pub fn damaged(&mut self, damage: Damage) {
        if damage == Damage::OutboxCut {
            self.awaited.clear();
        } else if hits_database(damage) {
            self.awaited.retain(|awaited| awaited.is_in_outbox);
        }
    }
}

impl Oracle {
    pub fn delivered(&mut self, events: &[Json], omitted: u64) {
        self.sink.omitted += omitted;
        for event in events {
            self.count("events checked at the sink");
            self.sink.delivered.insert(
                ["alarm", "tag", "time"]
                    .map(|field| event[field].as_str().unwrap_or_default().into()),
            );
        }
    }

    pub fn check_sink(&self) -> Verdict {
        let Expected { awaited, delivered, omitted, .. } = &self.sink;
        let missing: BTreeSet<&Name> = awaited
            .iter()
            .map(|awaited| &awaited.name)
            .filter(|name| !delivered.contains(*name))
            .collect();
        ensure!(
            missing.len() as u64 <= *omitted,
            "a sink gets every event or a count",
            "it lacks {missing:?}, and was told of {omitted}"
        );
        Ok(())
    }
}
