//! Alarm events in the order in which they leave: the most urgent first, and then the oldest.

use serde::{Deserialize, Serialize};
use serde_json::Value as Json;
use std::cmp::Reverse;
use std::collections::{BTreeMap, HashSet};
use vigia_core::alarm::{PRIORITIES, Priority};

/// An event's place in its queue.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Key {
    urgency: Reverse<Priority>,
    arrival: u64,
}

/// Events in the order in which they are sent, and a count of those that were given up.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(from = "Stored", into = "Stored")]
pub struct Queue {
    events: BTreeMap<Key, Json>,
    arrivals: u64,
    /// How many events were given up, of which the other end has not been told.
    pub omitted: u64,
}

#[derive(Serialize, Deserialize)]
struct Stored {
    waiting: Vec<Json>,
    omitted: u64,
}

impl From<Stored> for Queue {
    fn from(stored: Stored) -> Self {
        let mut queue = Self { omitted: stored.omitted, ..Self::default() };
        for event in stored.waiting {
            queue.push(event, usize::MAX);
        }
        queue
    }
}

impl From<Queue> for Stored {
    fn from(queue: Queue) -> Self {
        Self { waiting: queue.events.into_values().collect(), omitted: queue.omitted }
    }
}

impl Queue {
    /// Adds an event. Past the limit, the oldest of the least urgent events is given up and counted.
    pub fn push(&mut self, event: Json, limit: usize) {
        let named = PRIORITIES.iter().find(|(name, _)| event["priority"] == *name);
        let urgency = Reverse(named.map(|(_, priority)| *priority).unwrap_or_default());
        self.events.insert(Key { urgency, arrival: self.arrivals }, event);
        self.arrivals += 1;
        if self.events.len() > limit
            && let Some((last, _)) = self.events.last_key_value()
            && let Some((&oldest, _)) = self.events.range(Key { arrival: 0, ..*last }..).next()
        {
            self.events.remove(&oldest);
            self.omitted += 1;
        }
    }

    /// Adds those of another queue's events that this one lacks, and its count.
    pub fn absorb(&mut self, other: Self, limit: usize) {
        let own: HashSet<String> = self.events.values().map(Json::to_string).collect();
        for event in other.events.into_values().filter(|event| !own.contains(&event.to_string())) {
            self.push(event, limit);
        }
        self.omitted = self.omitted.saturating_add(other.omitted);
    }

    /// The events, in that order.
    pub fn iter(&self) -> impl Iterator<Item = (Key, &Json)> {
        self.events.iter().map(|(key, event)| (*key, event))
    }

    /// Takes an event out.
    pub fn remove(&mut self, key: Key) -> Option<Json> {
        self.events.remove(&key)
    }

    /// How many events it holds.
    pub fn len(&self) -> usize {
        self.events.len()
    }

    /// Whether it holds no event.
    pub fn is_empty(&self) -> bool {
        self.events.is_empty()
    }

    /// How many events the other end has yet to get, or to get a count of.
    pub fn owed(&self) -> u64 {
        self.omitted.saturating_add(self.events.len() as u64)
    }

    /// The text for the backlog alarm, while it is full and gives events up.
    pub fn overflow(&self, limit: usize) -> Option<String> {
        (self.omitted > 0 && self.len() >= limit).then(|| {
            format!(
                "over {limit} events wait, so the least urgent are only counted; the journal has them all"
            )
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use serde_json::json;

    #[test]
    fn a_full_queue_gives_up_the_least_urgent_and_never_a_late_critical_event() {
        let mut queue = Queue::default();
        let priorities = ["critical", "low", "high", "critical", "low", "critical", "critical"];
        for (number, priority) in priorities.into_iter().enumerate() {
            queue.push(json!({"priority": priority, "number": number}), 3);
        }
        let numbers: Vec<&Json> = queue.iter().map(|(_, event)| &event["number"]).collect();
        assert_eq!(numbers, [3, 5, 6]);
        assert_eq!(queue.omitted, 4);
    }
}
