//! A deep queue of alarm events, for a reader that may fall behind.

use super::AlarmEvent;
use std::collections::{HashMap, VecDeque};
use std::sync::Arc;

/// How many events wait before any is given up.
const DEPTH: usize = 50_000;

/// An alarm's name and its tag's, which together identify it across loads.
pub type AlarmKey = (Arc<str>, Option<Arc<str>>);

/// The key of an event's alarm.
pub fn key(event: &AlarmEvent) -> AlarmKey {
    (event.status.alarm.clone(), event.status.tag.clone())
}

/// Past its depth, each alarm keeps only its first and its latest event.
#[derive(Default)]
pub struct Backlog {
    queue: VecDeque<AlarmEvent>,
    /// For each alarm that spoke since the queue filled, where its latest event is, once it has two.
    late: HashMap<AlarmKey, Option<usize>>,
}

impl Backlog {
    /// Adds an event, and says whether an earlier one was given up for it.
    pub fn push(&mut self, event: AlarmEvent) -> bool {
        if self.queue.len() >= DEPTH {
            match self.late.get(&key(&event)) {
                Some(&Some(latest)) => {
                    self.queue[latest] = event;
                    return true;
                }
                seen => _ = self.late.insert(key(&event), seen.map(|_| self.queue.len())),
            }
        }
        self.queue.push_back(event);
        false
    }

    /// The events, oldest first.
    pub fn events(&self) -> &VecDeque<AlarmEvent> {
        &self.queue
    }

    /// Takes them all.
    pub fn take(&mut self) -> VecDeque<AlarmEvent> {
        std::mem::take(self).queue
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Timestamp, alarm::AlarmStatus};

    #[test]
    fn past_its_depth_each_alarm_keeps_its_first_and_latest_event() {
        let event = |alarm: &str, n| AlarmEvent {
            time: Timestamp::from_millis(n),
            status: AlarmStatus { alarm: alarm.into(), ..Default::default() },
            ..Default::default()
        };
        let mut backlog = Backlog::default();
        assert!((0..DEPTH).all(|_| !backlog.push(event("noisy", 0))));
        let lost = [("a", 1), ("b", 2), ("a", 3), ("a", 4), ("a", 5)]
            .map(|(alarm, n)| backlog.push(event(alarm, n)));
        assert_eq!(lost, [false, false, false, true, true]);
        assert_eq!(
            backlog.take().iter().skip(DEPTH).map(|event| event.time.millis()).collect::<Vec<_>>(),
            [1, 2, 5]
        );
    }
}
