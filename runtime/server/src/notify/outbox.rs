//! Which alarm events someone is told of, and when. It does no I/O and reads no clock.

use serde::{Deserialize, Serialize};
use serde_json::Value as Json;
use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::time::Duration;
use vigia_core::alarm::{self, AlarmChange, AlarmEvent, AlarmKey, AlarmState, Priority};
use vigia_core::{Now, time::millis};
use vigia_links::json;

pub const VERSION: u32 = 1;
/// The most events that are kept. Past that, a digest only counts the rest.
const MAX_WAITING: usize = 1000;
/// Events that come within this time of the first go in its message.
const GATHER: Duration = Duration::from_secs(2);
/// At most this many messages leave in this time.
const BURST: (usize, Duration) = (3, Duration::from_secs(60));
const LONGEST_RETRY: Duration = Duration::from_secs(300);

#[derive(Clone, Debug)]
pub struct Rule {
    pub priority: Priority,
    pub areas: Vec<String>,
    pub changes: Vec<AlarmChange>,
    /// With this, it tells only of alarms that stay unacknowledged for so long.
    pub after: Option<Duration>,
}

/// What survives a restart.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Kept {
    pub version: u32,
    /// The time of the latest event that was taken, and the events of that time.
    pub seen: i64,
    latest: BTreeSet<String>,
    pub waiting: Vec<Json>,
    pub omitted: u64,
    /// The occurrences that have been escalated.
    escalated: BTreeSet<String>,
}

pub struct Outbox {
    pub kept: Kept,
    rule: Rule,
    unacknowledged: BTreeMap<AlarmKey, AlarmEvent>,
    /// When what waits may leave.
    due: Duration,
    sent: VecDeque<Duration>,
    failures: u32,
}

fn occurrence(event: &AlarmEvent) -> String {
    format!(
        "{} {} {}",
        event.status.alarm,
        event.status.tag.as_deref().unwrap_or_default(),
        event.status.raised.unwrap_or_default()
    )
}

impl Outbox {
    pub fn new(rule: Rule, kept: Kept) -> Self {
        Self {
            kept: Kept { version: VERSION, ..kept },
            rule,
            unacknowledged: BTreeMap::new(),
            due: Duration::ZERO,
            sent: VecDeque::new(),
            failures: 0,
        }
    }

    fn queue(&mut self, line: Json, now: Now) {
        if self.kept.waiting.is_empty() {
            self.due = self.due.max(now.mono + GATHER);
        }
        match self.kept.waiting.len() < MAX_WAITING {
            true => self.kept.waiting.push(line),
            false => self.kept.omitted += 1,
        }
    }

    /// Takes an event. One from the past, which `may_be_known`, is skipped if it was taken before.
    pub fn take(&mut self, event: &AlarmEvent, may_be_known: bool, now: Now) {
        if self.rule.after.is_none() && !self.is_news(event, may_be_known, now) {
            return;
        }
        let (status, rule) = (&event.status, &self.rule);
        if status.priority < rule.priority
            || !(rule.areas.is_empty() || rule.areas.contains(&status.area))
        {
            return;
        } else if rule.after.is_some() {
            let is_open = matches!(status.state, AlarmState::Unacked | AlarmState::Returned);
            _ = if is_open {
                self.unacknowledged.insert(alarm::key(event), event.clone())
            } else {
                self.unacknowledged.remove(&alarm::key(event))
            };
            return;
        }
        // An alarm whose shelving or suppression ends is as good as raised, and one that is hidden is not.
        let is_revealed =
            matches!(event.change, AlarmChange::Unshelved | AlarmChange::Unsuppressed)
                && status.state == AlarmState::Unacked;
        let is_hidden = matches!(status.state, AlarmState::Shelved | AlarmState::Suppressed)
            && matches!(event.change, AlarmChange::Raised | AlarmChange::Cleared);
        if !is_hidden
            && rule.changes.contains(&if is_revealed { AlarmChange::Raised } else { event.change })
        {
            self.queue(json::from_alarm(event), now);
        }
    }

    /// Notes every event as seen, whether or not it is told of, so that a wider rule does not bring old ones back.
    fn is_news(&mut self, event: &AlarmEvent, may_be_known: bool, now: Now) -> bool {
        let (name, time) =
            (format!("{} {}", occurrence(event), event.change.name()), event.time.millis());
        let (kept, now) = (&mut self.kept, now.wall.millis());
        // On a clock that has gone back, what has only just happened seems older than what was seen.
        let is_fresh = now < kept.seen && (now - 60_000..=now).contains(&time);
        if (may_be_known && time < kept.seen && !is_fresh)
            || (time == kept.seen && kept.latest.contains(&name))
        {
            return false;
        }
        if std::mem::replace(&mut kept.seen, time) != time {
            kept.latest.clear();
        }
        kept.latest.insert(name)
    }

    /// Escalates what is overdue, and says whether a message should leave now.
    pub fn is_due(&mut self, now: Now) -> bool {
        let is_overdue = |event: &&AlarmEvent| {
            self.rule.after.is_some_and(|after| {
                now.wall.millis() - event.status.raised.unwrap_or(event.time).millis()
                    >= millis(after)
            })
        };
        let new: Vec<AlarmEvent> = self
            .unacknowledged
            .values()
            .filter(is_overdue)
            .filter(|event| !self.kept.escalated.contains(&occurrence(event)))
            .cloned()
            .collect();
        if !new.is_empty() {
            let open: BTreeSet<String> = self.unacknowledged.values().map(occurrence).collect();
            self.kept.escalated.retain(|name| open.contains(name));
        }
        for event in new {
            let mut line = json::from_alarm(&event);
            line["change"] = "unacknowledged".into();
            self.kept.escalated.insert(occurrence(&event));
            self.queue(line, now);
        }
        self.sent.retain(|at| now.mono < *at + BURST.1);
        !self.kept.waiting.is_empty() && now.mono >= self.due && self.sent.len() < BURST.0
    }

    /// Notes what became of the message with all that waits.
    pub fn answered(&mut self, is_taken: bool, now: Now) {
        if is_taken {
            (self.kept.waiting, self.kept.omitted, self.failures) = Default::default();
            self.sent.push_back(now.mono);
        } else {
            self.due = now.mono + (GATHER * 2_u32.pow(self.failures.min(10))).min(LONGEST_RETRY);
            self.failures += 1;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use vigia_core::Timestamp;

    fn at(seconds: u64) -> Now {
        Now {
            mono: Duration::from_secs(seconds),
            wall: Timestamp::from_millis(seconds as i64 * 1000),
        }
    }

    fn raised(name: &str, seconds: u64) -> AlarmEvent {
        let mut event = AlarmEvent::default();
        (event.time, event.status.raised) = (at(seconds).wall, Some(at(seconds).wall));
        (event.status.alarm, event.status.state) = (name.into(), AlarmState::Unacked);
        event
    }

    fn outbox(after: Option<u64>, kept: Kept) -> Outbox {
        Outbox::new(
            Rule {
                priority: Priority::Medium,
                areas: Vec::new(),
                changes: vec![AlarmChange::Raised],
                after: after.map(Duration::from_secs),
            },
            kept,
        )
    }

    #[test]
    fn an_hour_of_flood_is_three_messages_a_minute_which_miss_nothing() {
        let (mut outbox, mut sizes) = (outbox(None, Kept::default()), Vec::new());
        for second in 1..3700 {
            (0..30)
                .filter(|_| second <= 3600)
                .for_each(|n| outbox.take(&raised(&format!("a{n}"), second), false, at(second)));
            if outbox.is_due(at(second)) {
                sizes.push(outbox.kept.waiting.len() as u64 + outbox.kept.omitted);
                outbox.answered(true, at(second));
            }
        }
        assert!(sizes.len() <= 183 && sizes.iter().sum::<u64>() == 108_000, "{sizes:?}");
    }

    #[test]
    fn a_restart_neither_repeats_nor_loses_an_event() {
        let mut first = outbox(None, Kept::default());
        first.take(&raised("a", 5), false, at(5));
        let mut second = outbox(None, first.kept);
        [raised("old", 4), raised("a", 5), raised("b", 5), raised("c", 6), raised("c", 6)]
            .iter()
            .for_each(|event| second.take(event, true, at(9)));
        assert_eq!(
            second.kept.waiting.iter().map(|line| &line["alarm"]).collect::<Vec<_>>(),
            ["a", "b", "c"]
        );
    }

    #[test]
    fn a_wider_rule_brings_nothing_back_and_a_clock_that_is_behind_hides_nothing() {
        let (mut first, mut minor) = (outbox(None, Kept::default()), raised("minor", 900));
        minor.status.priority = Priority::Low;
        first.take(&minor, false, at(900));
        let mut second = outbox(None, first.kept);
        second.rule.priority = Priority::Low;
        [minor, raised("at boot", 100)].iter().for_each(|event| second.take(event, true, at(101)));
        assert_eq!(
            second.kept.waiting.iter().map(|line| &line["alarm"]).collect::<Vec<_>>(),
            ["at boot"]
        );
    }

    #[test]
    fn only_an_alarm_left_unacknowledged_escalates_and_only_once() {
        let (mut first, mut answered, mut minor) =
            (outbox(Some(600), Kept::default()), raised("answered", 0), raised("minor", 0));
        minor.status.priority = Priority::Low;
        [&raised("left", 0), &answered, &minor]
            .into_iter()
            .for_each(|event| first.take(event, false, at(0)));
        answered.status.state = AlarmState::Acked;
        first.take(&answered, false, at(10));
        assert_eq!([599, 600, 602].map(|second| first.is_due(at(second))), [false, false, true]);
        assert_eq!(
            first.kept.waiting.iter().map(|line| &line["alarm"]).collect::<Vec<_>>(),
            ["left"]
        );
        first.answered(true, at(602));
        let mut second = outbox(Some(600), first.kept);
        second.take(&raised("left", 0), true, at(700));
        assert_eq!([700, 9000].map(|time| second.is_due(at(time))), [false; 2]);
    }
}
