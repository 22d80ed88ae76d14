//! Finds a message at which the broker hangs up each time, as some do at a size or a topic that they never announced.

use std::collections::HashMap;
use std::time::Duration;

/// How many connections in a row one message must end before it is blamed.
const STRIKES: u32 = 3;
/// A connection that lasts longer than this after a message was not ended by it.
const PROMPT: Duration = Duration::from_secs(2);
/// After this, a message of a blamed size is tried again.
const PARDON: Duration = Duration::from_secs(3600);

/// Both maps have at most one entry for each topic that is published.
#[derive(Default)]
pub struct Suspects {
    /// The topics that were on their way when a connection ended, and how often each was alone then.
    strikes: HashMap<String, u32>,
    /// For a topic, the size of the message that was blamed, and when.
    blamed: HashMap<String, (usize, Duration)>,
}

impl Suspects {
    pub fn is_empty(&self) -> bool {
        self.strikes.is_empty()
    }

    /// Whether a message on this topic must travel alone.
    pub fn has(&self, topic: &str) -> bool {
        self.strikes.contains_key(topic)
    }

    /// Whether the broker is known to hang up at such a message.
    pub fn is_blamed(&self, topic: &str, size: usize, now: Duration) -> bool {
        self.blamed.get(topic).is_some_and(|(least, at)| size >= *least && now < *at + PARDON)
    }

    /// Notes that the broker answered a message.
    pub fn answered(&mut self, topic: &str) {
        self.strikes.remove(topic);
    }

    /// Notes that the connection ended with a message unanswered. `alone_since` is given if it travelled alone.
    pub fn unanswered(
        &mut self,
        topic: &str,
        size: usize,
        alone_since: Option<Duration>,
        now: Duration,
    ) {
        let strikes = self.strikes.entry(topic.into()).or_default();
        *strikes = if alone_since.is_some_and(|at| now < at + PROMPT) { *strikes + 1 } else { 0 };
        if *strikes >= STRIKES {
            *strikes = 0;
            // The next message on the topic is likely to be much the same, and must not need three more tries.
            self.blamed.insert(topic.into(), (size - size / 4, now));
        }
    }
}
