//! Topics on which devices say whether they are there, most often by their last will.

use crate::item::Payload;
use crate::{parse_topic, reasons};
use std::collections::{HashMap, HashSet};
use std::{sync::Arc, time::Duration};
use vigia_core::Reason;
use vigia_descriptor::Node;

/// The words that are taken unless others are given, for offline and for online.
const USUAL: [&[&str]; 2] = [&["offline", "false", "0"], &["online", "true", "1"]];

#[derive(Debug, PartialEq, Eq, Hash)]
pub(crate) struct Availability {
    pub topic: String,
    /// The words for offline and for online.
    words: [Option<String>; 2],
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum State {
    /// What the broker may have kept on the topic has not had its time to come.
    Pending,
    /// It says so, or has never said anything.
    Online,
    Offline(Reason),
}

impl Availability {
    /// Reads `availability-topic`, `online` and `offline`.
    pub fn read(node: &Node) -> Option<Arc<Self>> {
        if !node.has("availability-topic") {
            node.forbid(&["online", "offline"], "needs availability-topic");
            return None;
        }
        let words = ["offline", "online"].map(|name| node.text(name).map(String::from));
        let availability = Self { words, topic: node.parse("availability-topic", parse_topic)? };
        if availability.words[1].as_ref().is_some_and(|online| {
            availability.words[0]
                .as_ref()
                .is_some_and(|offline| offline.eq_ignore_ascii_case(online))
        }) {
            node.error("online", "online and offline have the same word", "give each its own");
        }
        Some(Arc::new(availability))
    }

    /// What a message says, alone or as the `state` of a JSON object.
    fn judge(&self, payload: &Payload) -> State {
        let whole = payload.text().unwrap_or("what is not text");
        let inner = payload.json().ok().and_then(|json| json["state"].as_str());
        let is_said = |word: &str| {
            [Some(whole), inner].into_iter().flatten().any(|said| said.eq_ignore_ascii_case(word))
        };
        let given = self.words.iter().position(|word| word.as_deref().is_some_and(is_said));
        let usual = || {
            (0..2).find(|&on| self.words[on].is_none() && USUAL[on].iter().copied().any(is_said))
        };
        let said = format!("{:.60}", inner.unwrap_or(whole));
        match given.or_else(usual) {
            Some(1) => State::Online,
            Some(_) => State::Offline(reasons::offline(&self.topic, said)),

            None => {
                let [offline, online] =
                    [0, 1].map(|on| self.words[on].as_deref().unwrap_or(USUAL[on][0]));
                State::Offline(reasons::unknown_availability(&self.topic, said, online, offline))
            }
        }
    }
}

/// What one connection has heard on each availability topic.
#[derive(Default)]
pub(crate) struct Watch {
    topics: HashMap<String, Vec<(Arc<Availability>, State)>>,
    /// The topics that count as online from a time on, if they have said nothing by then.
    silent: Vec<(Duration, String)>,
    /// The topics that are known to be used. One of these that is silent does not count as online.
    pub used: HashSet<String>,
}

impl Watch {
    /// Watches these from now on. What was heard of each is kept.
    pub fn follow<'a>(&mut self, wanted: impl Iterator<Item = &'a Arc<Availability>>) {
        let old = Self { topics: std::mem::take(&mut self.topics), ..Self::default() };
        for availability in wanted {
            let known = self.topics.entry(availability.topic.clone()).or_default();
            if known.iter().all(|(other, _)| other != availability) {
                known.push((availability.clone(), old.state(availability).clone()));
            }
        }
    }

    pub fn has(&self, topic: &str) -> bool {
        self.topics.contains_key(topic)
    }

    pub fn topics(&self) -> impl Iterator<Item = &String> {
        self.topics.keys()
    }

    fn state(&self, availability: &Availability) -> &State {
        let mut known = self.topics.get(&availability.topic).into_iter().flatten();
        known
            .find(|(other, _)| **other == *availability)
            .map_or(&State::Pending, |(_, state)| state)
    }

    /// The state of something that needs all of these to be online.
    pub fn state_of<'a>(&self, needed: impl Iterator<Item = &'a Arc<Availability>>) -> State {
        let mut all = State::Online;
        for availability in needed {
            match self.state(availability) {
                State::Online => {}
                State::Pending => all = State::Pending,
                offline => return offline.clone(),
            }
        }
        all
    }

    /// Gives each watcher of a topic the state that `next` finds, and says whether any has changed.
    fn update(
        &mut self,
        topic: &str,
        next: impl Fn(&Availability, &State) -> Option<State>,
    ) -> bool {
        let mut has_changed = false;
        for (availability, state) in self.topics.get_mut(topic).into_iter().flatten() {
            if let Some(new) = next(availability, state).filter(|new| new != state) {
                *state = new;
                has_changed = true;
            }
        }
        has_changed
    }

    /// Takes a message, and says whether it has changed anything. An empty one only clears the topic.
    pub fn hear(&mut self, topic: &str, payload: &Payload) -> bool {
        if !self.has(topic) || payload.text().is_ok_and(str::is_empty) {
            return false;
        }
        self.used.insert(topic.into());
        self.update(topic, |availability, _| Some(availability.judge(payload)))
    }

    /// A device has just sent a value, so its silence on this topic does not mean that it is gone.
    pub fn vouch_for(&mut self, topic: &str) -> bool {
        let is_silent = |state: &State| match state {
            State::Online => false,
            State::Pending => true,
            State::Offline(why) => *why == reasons::not_heard_since(topic),
        };
        self.update(topic, |_, state| is_silent(state).then_some(State::Online))
    }

    /// A topic cannot be heard, for this reason.
    pub fn spoil(&mut self, topic: &str, why: &Reason) -> bool {
        self.update(topic, |_, _| Some(State::Offline(why.clone())))
    }

    /// The broker has granted a topic. What it has kept there comes before `until`.
    pub fn subscribed(&mut self, topic: &str, until: Duration) {
        if self.topics.contains_key(topic) {
            self.silent.push((until, topic.into()));
        }
    }

    pub fn next_due(&self) -> Duration {
        self.silent.first().map_or(Duration::MAX, |first| first.0)
    }

    /// Ends the wait for the topics that have had their time, and says whether that has changed anything.
    pub fn stop_waiting(&mut self, now: Duration) -> bool {
        let count = self.silent.partition_point(|(until, _)| *until <= now);
        let mut has_changed = false;
        for (_, topic) in self.silent.drain(..count).collect::<Vec<_>>() {
            let next = if self.used.contains(&topic) {
                State::Offline(reasons::not_heard_since(&topic))
            } else {
                State::Online
            };
            has_changed |=
                self.update(&topic, |_, state| (*state == State::Pending).then(|| next.clone()));
        }
        has_changed
    }
}
