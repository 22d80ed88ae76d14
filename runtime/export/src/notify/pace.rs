//! When the next message of one queue may leave, and how many events it may have.

use std::collections::VecDeque;
use std::time::Duration;

/// Events that come within this time of the first go in its message.
const GATHER: Duration = Duration::from_secs(2);
/// At most this many digests begin in a minute. The parts of one that was split count as one.
const BURST: usize = 3;
const MINUTE: Duration = Duration::from_secs(60);
const BETWEEN_PARTS: Duration = Duration::from_millis(250);
const LONGEST_RETRY: Duration = Duration::from_secs(300);
/// The longest wait that the other end may ask for.
const LONGEST_WAIT: Duration = Duration::from_secs(86_400);

#[derive(Default)]
pub struct Pace {
    /// Why the last message did not leave.
    pub failure: Option<String>,
    failures: u32,
    /// When the next message may leave. It is `None` while nothing waits.
    due: Option<Duration>,
    /// A wait that the other end asked for, which counts from the first step after its answer.
    asked: Option<Duration>,
    /// When the last minute's digests began.
    begun: VecDeque<Duration>,
    /// How many events are left of the digest that is leaving in parts.
    left: usize,
    /// The most events in a message, since a larger one was refused.
    size: Option<usize>,
    /// Whether the last message was taken. After two in a row, a larger size is tried.
    was_taken: bool,
    /// Whether it waits only because a message with nothing but a count was refused.
    is_count_refused: bool,
}

impl Pace {
    /// Whether a message should leave now, from a queue with these many events and omitted ones.
    pub fn is_due(&mut self, events: usize, omitted: u64, now: Duration) -> bool {
        if let Some(wait) = self.asked.take() {
            self.due = self.due.max(Some(now + wait));
        }
        if events == 0 {
            self.left = 0;
            if omitted == 0 {
                self.due = None;
                return false;
            }
        } else if std::mem::take(&mut self.is_count_refused) {
            self.due = None;
        }
        self.begun.retain(|begun| now < *begun + MINUTE);
        let due = *self.due.get_or_insert(now + GATHER);
        now >= due && (self.left > 0 || self.begun.len() < BURST)
    }

    /// The most events for the next message.
    pub fn size(&self) -> usize {
        self.size.unwrap_or(usize::MAX)
    }

    /// Whether a digest has more parts to come.
    pub fn is_midway(&self) -> bool {
        self.left > 0
    }

    /// Notes that a message with these many events was refused.
    pub fn split(&mut self, events: usize) {
        self.size = Some(events.div_ceil(2));
        self.was_taken = false;
    }

    /// Notes that a message was taken, which had `events` of the `waiting` ones.
    pub fn taken(&mut self, events: usize, waiting: usize, now: Duration) {
        self.failure = None;
        self.failures = 0;
        self.is_count_refused = false;
        if self.was_taken {
            self.size = self.size.and_then(|size| size.checked_mul(2));
        }
        self.was_taken = !self.was_taken;
        if self.left == 0 {
            self.begun.push_back(now);
            self.left = waiting;
        }
        self.left = self.left.saturating_sub(events);
        if self.left == 0 {
            self.size = None;
        }
        self.due = (waiting > events).then_some(now + BETWEEN_PARTS);
    }

    /// Notes that an event was set aside.
    pub fn set_aside(&mut self, now: Duration) {
        self.due = Some(now + BETWEEN_PARTS);
    }

    /// Notes that a message did not arrive, and how long the other end asks to be left alone.
    pub fn failed(&mut self, why: String, asked: Option<Duration>, now: Duration) {
        let retry = GATHER * 2_u32.pow(self.failures.min(10));
        self.due = Some(now + retry.min(LONGEST_RETRY));
        self.asked = asked.map(|wait| wait.min(LONGEST_WAIT));
        self.failures = self.failures.saturating_add(1);
        self.failure = Some(why);
        self.is_count_refused = false;
    }

    /// Notes that a message with nothing but a count was refused. The next event does not wait for its retry.
    pub fn count_refused(&mut self, why: String, now: Duration) {
        self.failed(why, None, now);
        self.is_count_refused = true;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_hour_of_flood_is_three_messages_a_minute() {
        let mut pace = Pace::default();
        let mut waiting = 0;
        let mut messages = 0;
        for now in (0..3600).map(Duration::from_secs) {
            waiting += 30;
            if pace.is_due(waiting, 0, now) {
                pace.taken(waiting, waiting, now);
                waiting = 0;
                messages += 1;
            }
        }
        assert_eq!(messages, 180);
    }

    #[test]
    fn a_wait_that_was_asked_for_counts_from_the_answer() {
        let mut pace = Pace::default();
        pace.failed("busy".into(), Some(Duration::from_secs(600)), Duration::ZERO);
        let due = [10, 609, 610].map(|now| pace.is_due(1, 0, Duration::from_secs(now)));
        assert_eq!(due, [false, false, true]);
    }
}
