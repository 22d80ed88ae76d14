//! One connection of the publisher: what it sends next, and what it does with the broker's answers.

use super::publisher::Publisher;
use crate::outbox::Key;
use crate::outbox::refusal::{SHORTER, is_about_a_refusal, shortened, subject};
use serde_json::{Value as Json, json};
use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet, VecDeque};
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};
use vigia_core::{Quality, Sample};
use vigia_engine::now;
use vigia_links::mqtt::{Broker, Heard};

/// How many messages may await the broker's answer.
const WINDOW: usize = 64;
const LISTEN: Duration = Duration::from_millis(50);
/// How often what the broker refused is tried again.
const RETRY: Duration = Duration::from_secs(10);
/// How long a stop waits for the last messages.
const FAREWELL: Duration = Duration::from_secs(1);
const TOO_LARGE: &str =
    "the broker does not take it; raise its Maximum Packet Size, or look in its log";

#[derive(Clone, Copy, PartialEq)]
enum Purpose {
    /// An alarm event from the outbox.
    Event(Key),
    /// This many events were omitted.
    Count(u64),
    /// What a topic should retain, or nothing to clear it.
    State,
    /// `online` or `offline`.
    Status,
}

struct Outgoing {
    topic: String,
    payload: String,
    purpose: Purpose,
}

struct Session<'a, 'b> {
    publisher: &'a mut Publisher<'b>,
    broker: Broker,
    /// Tags' lines in the order of their changes.
    changes: VecDeque<(String, String)>,
    /// What the broker has yet to answer, oldest first.
    in_flight: VecDeque<Outgoing>,
    /// A suspect that waits until nothing else is in flight.
    held_back: Option<Outgoing>,
    /// When the message in flight left, if it travels alone.
    alone_since: Option<Instant>,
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
    has_sent_status: bool,
    is_online: bool,
    stopped: Option<Instant>,
    reported: Option<Result<(), String>>,
}

/// Connects, and publishes until the server must stop or the connection fails.
pub fn serve(publisher: &mut Publisher) -> Result<(), String> {
    let config = publisher.config;
    let broker = Broker::connect(&config.remote, Some((&config.status_topic(), "offline")))?;
    let mut session = Session::new(publisher, broker);
    let served = session.run();
    if served.is_err() {
        for message in session.in_flight.iter().filter(|sent| sent.purpose != Purpose::Status) {
            let suspects = &mut session.publisher.suspects;
            suspects.unanswered(&message.topic, message.payload.len(), session.alone_since);
        }
    }
    served
}

impl<'a, 'b> Session<'a, 'b> {
    /// Begins by sending everything, since the broker may have lost it, and by clearing what is no longer ours.
    fn new(publisher: &'a mut Publisher<'b>, broker: Broker) -> Self {
        publisher.tag_changes();
        let Publisher { config, picture, ledger, unsettled, .. } = &mut *publisher;
        let own = [config.status_topic(), config.omitted_topic()];
        let is_other =
            |topic: &&String| !picture.lines.contains_key(*topic) && !own.contains(topic);
        unsettled.extend(ledger.topics().iter().filter(is_other).cloned());
        unsettled.extend(picture.alarm_topics().cloned());
        for topic in picture.lines.keys().chain([&config.status_topic()]) {
            ledger.add(topic);
        }
        ledger.save();
        Self {
            changes: picture.lines.clone().into_iter().collect(),
            publisher,
            broker,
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
            has_sent_status: false,
            is_online: false,
            stopped: None,
            reported: None,
        }
    }

    fn run(&mut self) -> Result<(), String> {
        self.subscribe();
        let mut retried = Instant::now();
        loop {
            let is_stopping = self.publisher.context.stop.load(Relaxed);
            self.publisher.follow();
            self.publisher.unsettled.extend(self.just_told.drain(..));
            // The first picture is whole before changes follow it, so that `online` is never put off.
            if self.changes.is_empty() && self.has_sent_status && self.stopped.is_none() {
                self.changes.extend(self.publisher.tag_changes());
            }
            if retried.elapsed() >= RETRY && !is_stopping {
                retried = Instant::now();
                self.retry();
            }
            self.send()?;
            if is_stopping && self.stopped.is_none() {
                self.stopped = Some(Instant::now());
                self.publish(self.status("offline"))?;
            }
            if self.stopped.is_some_and(|at| self.in_flight.is_empty() || at.elapsed() > FAREWELL) {
                return Ok(());
            }
            match self.broker.next(LISTEN)? {
                Some(Heard::Message(message)) if !is_stopping => {
                    self.publisher.commands.obey(&message)
                }
                Some(Heard::Taken(answer)) => self.answered(answer),
                Some(Heard::Subscribed(is_granted)) => self.is_subscription_refused = !is_granted,
                _ => {}
            }
            self.report();
        }
    }

    fn command_filter(&self) -> String {
        format!("{}/set/+", self.publisher.config.prefix)
    }

    fn subscribe(&self) {
        if !self.publisher.commands.is_empty() {
            self.broker.subscribe(&self.command_filter());
        }
    }

    /// Asks again for all that was refused, since the broker's access list may have been mended.
    fn retry(&mut self) {
        if self.is_subscription_refused {
            self.subscribe();
        }
        let config = self.publisher.config;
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
        while self.in_flight.len() < WINDOW && self.alone_since.is_none() && self.stopped.is_none()
        {
            let Some(message) = self.held_back.take().or_else(|| self.next()) else { break };
            let is_suspect = self.publisher.suspects.has(&message.topic);
            if is_suspect && !self.in_flight.is_empty() {
                self.held_back = Some(message);
                break;
            }
            if let Some(message) = self.fitted(message) {
                self.alone_since = is_suspect.then(Instant::now);
                self.publish(message)?;
            }
        }
        Ok(())
    }

    fn publish(&mut self, message: Outgoing) -> Result<(), String> {
        if !message.payload.is_empty() {
            self.publisher.ledger.add(&message.topic);
        }
        self.broker.publish(&message.topic, &message.payload, true)?;
        self.in_flight.push_back(message);
        Ok(())
    }

    fn next(&mut self) -> Option<Outgoing> {
        self.is_events_turn = !self.is_events_turn;
        if (self.is_events_turn || self.changes.is_empty())
            && let Some(message) =
                self.next_event().or_else(|| self.next_count()).or_else(|| self.next_state())
        {
            return Some(message);
        }
        if let Some((topic, payload)) = self.changes.pop_front() {
            return Some(Outgoing { topic, payload, purpose: Purpose::State });
        }
        let was_sent = std::mem::replace(&mut self.has_sent_status, true);
        (!was_sent).then(|| self.status("online"))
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
            payload: json!({"omitted": omitted, "time": now().to_string()}).to_string(),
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

    fn fits(&self, topic: &str, payload: &str) -> bool {
        self.broker.room(topic) >= Some(payload.len())
            && !self.publisher.suspects.is_blamed(topic, payload.len())
    }

    /// The message if the broker takes one of its size, and otherwise what can stand in for it.
    fn fitted(&mut self, message: Outgoing) -> Option<Outgoing> {
        let Outgoing { topic, payload, purpose } = &message;
        if *purpose == Purpose::Status || self.fits(topic, payload) {
            self.oversized.remove(topic);
            return Some(message);
        }
        let line: Json = serde_json::from_str(payload).unwrap_or_default();
        let mut smaller: Vec<String> = Vec::new();
        if line["event"] == "alarm" {
            let shorter = SHORTER.into_iter().filter_map(|length| shortened(&line, length));
            smaller.extend(shorter.map(|event| event.to_string()));
        } else if let Some(tag) = line["tag"].as_str() {
            // The tag's last value must not stay retained as good.
            let bad = Sample::new(None, Quality::Bad("too large for the broker".into()), now());
            smaller.push(vigia_links::json::from_sample(tag, &bad).to_string());
        }
        if *purpose == Purpose::State {
            smaller.push(String::new());
        }
        let stand_in = smaller.into_iter().find(|payload| self.fits(topic, payload));
        let size = payload.len();
        match purpose {
            Purpose::Event(key) if stand_in.is_none() => self.set_aside(*key, &message, TOO_LARGE),
            Purpose::Event(_) => {
                self.refusal(
                    &line,
                    format!("{} is sent with its text cut short: {TOO_LARGE}", subject(&line)),
                );
            }
            _ if self.oversized.insert(topic.clone()) => {
                self.refusal(
                    &line,
                    format!("a message of {size} bytes on {topic} is skipped: {TOO_LARGE}"),
                );
            }
            _ => {}
        }
        Some(Outgoing { payload: stand_in?, ..message })
    }

    fn set_aside(&mut self, key: Key, message: &Outgoing, why: &str) {
        self.busy.remove(&key);
        self.told.remove(&message.topic);
        self.publisher.edit_queue(|queue| queue.omitted += u64::from(queue.remove(key).is_some()));
        let line: Json = serde_json::from_str(&message.payload).unwrap_or_default();
        let text = format!(
            "{} on {} is set aside, and the journal has it: {why}",
            subject(&line),
            message.topic
        );
        self.refusal(&line, text);
    }

    fn refusal(&mut self, line: &Json, text: String) {
        let notices = &mut self.publisher.notices;
        if is_about_a_refusal(line) {
            notices.warnings.push(text);
        } else {
            notices.refusals.push(text);
        }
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
            Purpose::State => {}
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
                return self.publisher.notices.warnings.push(warning);
            }
            _ => {}
        }
        self.refused.insert(message.topic, why);
    }

    fn report(&mut self) {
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
            self.publisher.context.report(status);
        }
    }
}
