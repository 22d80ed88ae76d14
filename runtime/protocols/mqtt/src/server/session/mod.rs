//! One connection of the publisher: what it sends next, and what it does with the broker's answers.

mod refusals;

use super::messages::Turn;
use super::publisher::Publisher;
use crate::Heard;
use serde_json::json;
use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet, VecDeque};
use std::{sync::Arc, time::Duration};
use vigia_core::{Now, plant::Plant};
use vigia_engine::Command;
use vigia_export::outbox::{Key, ServerReport};

/// How many messages may await the broker's answer.
const WINDOW: usize = 64;
/// How often what the broker refused is tried again.
const RETRY: Duration = Duration::from_secs(10);
/// How long a stop waits for the last messages.
const FAREWELL: Duration = Duration::from_secs(1);

#[derive(Clone, Copy, PartialEq)]
enum Purpose {
    /// An alarm event from the outbox.
    Event(Key),
    /// This many events were omitted.
    Count(u64),
    /// What a topic should retain, or nothing to clear it.
    State,
    /// A message that the descriptor declares.
    Declared { retain: bool },
    /// `online` or `offline`.
    Status,
    /// `offline`, as the first message while there are suspects. A line that drops everything must convict none.
    Probe,
}

struct Outgoing {
    topic: String,
    payload: String,
    purpose: Purpose,
}

impl Outgoing {
    fn is_status(&self) -> bool {
        matches!(self.purpose, Purpose::Status | Purpose::Probe)
    }
}

/// What a session asks of a broker. The answers go to [`Session::hear`].
pub trait Connection {
    /// The most bytes that the broker takes in a message on a topic, if it takes any.
    fn room(&self, topic: &str) -> Option<usize>;
    /// Asks for the messages on some topics.
    fn subscribe(&mut self, filter: &str);
    /// Publishes a message. After an error the connection is of no more use.
    fn publish(&mut self, topic: &str, payload: &str, retain: bool) -> Result<(), String>;
}

/// A publisher while it is connected.
pub struct Session<C> {
    /// The connection, for its owner to listen to.
    pub connection: C,
    publisher: Publisher,
    /// Tags' lines in the order of their changes.
    changes: VecDeque<(String, String)>,
    /// One for each declared message, and which of them is looked at first.
    turns: Vec<Turn>,
    first_turn: usize,
    /// What the broker has yet to answer, oldest first.
    in_flight: VecDeque<Outgoing>,
    /// A suspect that waits until nothing else is in flight.
    held_back: Option<Outgoing>,
    /// When the message in flight left, if it travels alone.
    alone_since: Option<Duration>,
    /// The events that are in flight or parked.
    busy: BTreeSet<Key>,
    /// Events that were refused before the broker had taken anything, which may be the fault of the login.
    parked: Vec<Key>,
    is_counting: bool,
    /// Events and tags take turns, so that a flood of one does not starve the other.
    is_events_turn: bool,
    /// The last event that was sent on each alarm's topic.
    told: HashMap<String, String>,
    /// The topics of the events that were sent since the plant was last followed.
    just_told: Vec<String>,
    /// The topics whose last message was too large, which has been said.
    oversized: HashSet<String>,
    /// The topics that the broker refuses, and why.
    refused: BTreeMap<String, String>,
    is_subscription_refused: bool,
    has_taken_any: bool,
    owes_probe: bool,
    has_sent_status: bool,
    is_online: bool,
    retry_at: Duration,
    stopped: Option<Duration>,
    reported: Option<Result<(), String>>,
}

impl<C: Connection> Session<C> {
    /// Begins by sending everything, since the broker may have lost it, and by clearing what is no longer ours.
    pub fn new(mut publisher: Publisher, connection: C, now: Now) -> Self {
        publisher.now = now;
        publisher.tag_changes();
        publisher.unsettle_leftovers();
        let config = publisher.config.clone();
        if config.has_own_topics {
            publisher.note_topic(&config.status_topic());
        }
        let Publisher { picture, unsettled, .. } = &mut publisher;
        unsettled.extend(picture.alarm_topics().cloned());
        let mut session = Self {
            changes: picture.lines.clone().into_iter().collect(),
            owes_probe: config.has_own_topics && !publisher.suspects.is_empty(),
            turns: vec![Turn::default(); config.messages.len()],
            first_turn: 0,
            publisher,
            connection,
            in_flight: VecDeque::new(),
            held_back: None,
            alone_since: None,
            busy: BTreeSet::new(),
            parked: Vec::new(),
            is_counting: false,
            is_events_turn: false,
            told: HashMap::new(),
            just_told: Vec::new(),
            oversized: HashSet::new(),
            refused: BTreeMap::new(),
            is_subscription_refused: false,
            has_taken_any: false,
            has_sent_status: !config.has_own_topics,
            is_online: !config.has_own_topics,
            retry_at: now.mono + RETRY,
            stopped: None,
            reported: None,
        };
        session.subscribe();
        session
    }

    /// Follows the plant, and sends what is due. After an error the session must be ended.
    pub fn step(&mut self, plant: Arc<Plant>, now: Now) -> Result<(), String> {
        self.publisher.follow(plant, now);
        self.publisher.unsettled.extend(self.just_told.drain(..));
        if self.stopped.is_some() {
            return Ok(());
        }
        // The first picture is whole before changes follow it, so that `online` is never put off.
        if self.changes.is_empty() && self.has_sent_status {
            self.changes.extend(self.publisher.tag_changes());
        }
        if now.mono >= self.retry_at {
            self.retry_at = now.mono + RETRY;
            self.retry();
        }
        self.send()
    }

    /// Takes what the broker sent, and gives the command in it if there is one to obey.
    pub fn hear(&mut self, heard: Heard, now: Now) -> Option<Command> {
        self.publisher.now = now;
        match heard {
            Heard::Message(message) if self.stopped.is_none() => {
                let Publisher { commands, report, .. } = &mut self.publisher;
                return commands.obey(&message, now, &mut report.notices.warnings);
            }
            Heard::Taken(answer) => self.answered(answer),
            Heard::Subscribed(is_granted) => self.is_subscription_refused = !is_granted,
            _ => {}
        }
        self.note_status();
        None
    }

    /// Takes what the plant has yet to be told.
    pub fn take_report(&mut self) -> ServerReport {
        self.publisher.take_report()
    }

    /// Says `offline`, once, and sends nothing after that.
    pub fn stop(&mut self) -> Result<(), String> {
        if self.stopped.is_none() {
            self.stopped = Some(self.now());
            if self.publisher.config.has_own_topics {
                self.publish(self.status("offline"))?;
            }
        }
        Ok(())
    }

    /// Whether a stop has had its answers, or has waited long enough for them.
    pub fn has_stopped(&self) -> bool {
        self.stopped.is_some_and(|at| self.in_flight.is_empty() || self.now() > at + FAREWELL)
    }

    /// Drops the connection. If that `has_failed`, what was on its way comes under suspicion.
    pub fn end(mut self, has_failed: bool, now: Now) -> Publisher {
        let unanswered = self.in_flight.iter().filter(|sent| !sent.is_status());
        for Outgoing { topic, payload, .. } in unanswered.filter(|_| has_failed) {
            self.publisher.suspects.unanswered(topic, payload.len(), self.alone_since, now.mono);
        }
        self.publisher
    }

    fn now(&self) -> Duration {
        self.publisher.now.mono
    }

    fn command_filter(&self) -> String {
        format!("{}/set/+", self.publisher.config.prefix)
    }

    fn subscribe(&mut self) {
        if !self.publisher.commands.is_empty() {
            let filter = self.command_filter();
            self.connection.subscribe(&filter);
        }
    }

    /// Asks again for all that was refused, since the broker's access list may have been mended.
    fn retry(&mut self) {
        if self.is_subscription_refused {
            self.subscribe();
        }
        let config = self.publisher.config.clone();
        for topic in self.refused.keys() {
            if *topic == config.status_topic() {
                self.has_sent_status = false;
            } else if *topic == config.omitted_topic() {
                self.is_counting = self.in_flight.iter().any(|sent| sent.topic == *topic);
            } else {
                self.told.remove(topic);
                self.publisher.unsettled.insert(topic.clone());
            }
        }
        for (turn, message) in self.turns.iter_mut().zip(&config.messages) {
            if self.refused.contains_key(&message.topic) {
                turn.forget();
            }
        }
        for key in self.parked.drain(..) {
            self.busy.remove(&key);
        }
    }

    fn status(&self, word: &str) -> Outgoing {
        let topic = self.publisher.config.status_topic();
        Outgoing { topic, payload: word.into(), purpose: Purpose::Status }
    }

    /// Sends until the window is full, or nothing is left.
    fn send(&mut self) -> Result<(), String> {
        while self.in_flight.len() < WINDOW && self.alone_since.is_none() {
            let Some(message) = self.held_back.take().or_else(|| self.next()) else { break };
            let is_suspect = self.publisher.suspects.has(&message.topic);
            if is_suspect && !self.in_flight.is_empty() {
                self.held_back = Some(message);
                break;
            }
            if let Some(message) = self.fitted(message) {
                self.alone_since = is_suspect.then_some(self.now());
                self.publish(message)?;
            }
        }
        Ok(())
    }

    fn publish(&mut self, message: Outgoing) -> Result<(), String> {
        let retain = match message.purpose {
            Purpose::Declared { retain } => retain,
            _ if message.payload.is_empty() => true,
            _ => {
                self.publisher.note_topic(&message.topic);
                true
            }
        };
        self.connection.publish(&message.topic, &message.payload, retain)?;
        self.in_flight.push_back(message);
        Ok(())
    }

    fn next(&mut self) -> Option<Outgoing> {
        if std::mem::take(&mut self.owes_probe) {
            return Some(Outgoing { purpose: Purpose::Probe, ..self.status("offline") });
        }
        self.is_events_turn = !self.is_events_turn;
        if (self.is_events_turn || self.changes.is_empty())
            && let Some(message) = self
                .next_event()
                .or_else(|| self.next_count())
                .or_else(|| self.next_state())
                .or_else(|| self.next_declared())
        {
            return Some(message);
        }
        if let Some((topic, payload)) = self.changes.pop_front() {
            return Some(Outgoing { topic, payload, purpose: Purpose::State });
        }
        let was_sent = std::mem::replace(&mut self.has_sent_status, true);
        (!was_sent).then(|| self.status("online"))
    }

    fn next_declared(&mut self) -> Option<Outgoing> {
        let (now, count) = (self.now(), self.turns.len());
        let Publisher { config, values, .. } = &self.publisher;
        for index in (self.first_turn..count).chain(0..self.first_turn) {
            let message = &config.messages[index];
            if let Some(payload) = self.turns[index].take(message, values, now) {
                self.first_turn = index + 1;
                return Some(Outgoing {
                    topic: message.topic.clone(),
                    payload,
                    purpose: Purpose::Declared { retain: message.retain },
                });
            }
        }
        None
    }

    fn next_event(&mut self) -> Option<Outgoing> {
        if self.parked.len() >= WINDOW {
            return None;
        }
        let queue = &self.publisher.outbox.as_ref()?.kept.queue;
        let (key, event) = queue.iter().find(|(key, _)| !self.busy.contains(key))?;
        let alarm = event["alarm"].as_str().unwrap_or_default();
        let topic = self.publisher.config.alarm_topic(alarm, event["tag"].as_str());
        let payload = event.to_string();
        self.busy.insert(key);
        self.told.insert(topic.clone(), payload.clone());
        self.just_told.push(topic.clone());
        Some(Outgoing { topic, payload, purpose: Purpose::Event(key) })
    }

    fn next_count(&mut self) -> Option<Outgoing> {
        let omitted = self.publisher.outbox.as_ref()?.kept.queue.omitted;
        if omitted == 0 || std::mem::replace(&mut self.is_counting, true) {
            return None;
        }
        Some(Outgoing {
            topic: self.publisher.config.omitted_topic(),
            payload: json!({"omitted": omitted, "time": self.publisher.now.wall.to_string()})
                .to_string(),
            purpose: Purpose::Count(omitted),
        })
    }

    /// The next topic that differs from the picture. It comes after the events, which are older.
    fn next_state(&mut self) -> Option<Outgoing> {
        while let Some(topic) = self.publisher.unsettled.pop_first() {
            let payload = self.publisher.picture.payload(&topic);
            if self.told.get(&topic) == Some(&payload) {
                continue;
            }
            self.told.remove(&topic);
            if !payload.is_empty() || self.publisher.ledger.topics().contains(&topic) {
                return Some(Outgoing { topic, payload, purpose: Purpose::State });
            }
        }
        None
    }

    fn answered(&mut self, answer: Result<(), String>) {
        let Some(message) = self.in_flight.pop_front() else { return };
        self.alone_since = None;
        self.publisher.suspects.answered(&message.topic);
        match answer {
            Ok(()) => self.taken(&message),
            Err(why) => self.denied(message, why),
        }
    }

    fn taken(&mut self, message: &Outgoing) {
        self.refused.remove(&message.topic);
        match message.purpose {
            Purpose::Event(key) => {
                self.busy.remove(&key);
                self.publisher.edit_queue(|queue| _ = queue.remove(key));
            }
            Purpose::Count(count) => {
                self.is_counting = false;
                self.publisher.edit_queue(|queue| queue.omitted -= count);
            }
            Purpose::State if message.payload.is_empty() => self.cleared(&message.topic),
            Purpose::State | Purpose::Probe | Purpose::Declared { .. } => {}
            Purpose::Status => self.is_online = true,
        }
        if !std::mem::replace(&mut self.has_taken_any, true) {
            self.retry();
        }
    }

    fn cleared(&mut self, topic: &str) {
        let is_wanted = !self.publisher.picture.payload(topic).is_empty();
        if !is_wanted && !self.in_flight.iter().any(|later| later.topic == topic) {
            self.publisher.ledger.remove(topic);
        }
    }

    /// One topic that the broker refuses must not hold up the others.
    fn denied(&mut self, message: Outgoing, why: String) {
        match message.purpose {
            Purpose::Event(key) if self.has_taken_any => {
                return self.set_aside(key, &message, &why);
            }
            Purpose::Event(key) => self.parked.push(key),
            Purpose::State if message.payload.is_empty() && self.has_taken_any => {
                self.refused.remove(&message.topic);
                self.cleared(&message.topic);
                let warning = format!("{} could not be cleared: {why}", message.topic);
                return self.publisher.report.notices.warnings.push(warning);
            }
            _ => {}
        }
        self.refused.insert(message.topic, why);
    }

    fn note_status(&mut self) {
        let status = if self.is_subscription_refused {
            Err(format!(
                "the broker refused the subscription to {}, so no command arrives; check its access list",
                self.command_filter()
            ))
        } else if let Some((topic, why)) = self.refused.first_key_value() {
            Err(format!("{topic}: {why}"))
        } else if self.is_online && self.stopped.is_none() {
            Ok(())
        } else {
            return;
        };
        if self.reported.as_ref() != Some(&status) {
            self.reported = Some(status.clone());
            self.publisher.report.status = Some(status);
        }
    }
}
