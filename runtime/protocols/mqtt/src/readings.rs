//! Turns one connection's messages into reports. What comes for a device that is not online is held back.

use crate::availability::{State, Watch};
use crate::config::{Config, OFFLINE};
use crate::item::{Item, Payload};
use crate::{Message, reasons};
use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::{sync::Arc, time::Duration};
use vigia_core::{Now, Reason, TagId, Value};
use vigia_link::{Report, Reporter, Standing};

/// A device may send its state just before it says that it is online. A reading as recent as this then counts.
const RECENT: Duration = Duration::from_secs(5);

/// What comes before the topics in the message of the [`OFFLINE`] fault.
const OFFLINE_TOPICS: &str = "offline: ";

/// When a message came.
#[derive(Clone, Copy)]
struct Arrival {
    time: Now,
    /// The broker had kept it, so it may be of any age.
    is_old: bool,
}

struct Reading {
    value: Result<Value, Reason>,
    arrival: Arrival,
}

pub(crate) struct Readings {
    config: Arc<Config>,
    pub watch: Watch,
    /// The tags that are not online, each with its state and the latest reading that has come for it.
    waiting: BTreeMap<TagId, (State, Option<Reading>)>,
    /// A hash of the last message on each topic, or `None` if that no longer counts. To subscribe again brings what the
    /// broker has kept, and that must not take the place of anything newer.
    latest: HashMap<String, Option<u64>>,
    /// The topics that the [`OFFLINE`] fault stands for, once it has been reported.
    fault: Option<BTreeSet<String>>,
}

impl Readings {
    /// All tags wait until the first [review](Self::review).
    pub fn new(config: Arc<Config>) -> Self {
        let mut watch = Watch::default();
        watch.follow(config.availabilities());
        let waiting = config.items.keys().map(|tag| (*tag, (State::Pending, None))).collect();
        Self { config, watch, waiting, latest: HashMap::new(), fault: None }
    }

    /// Counts a topic as used if an alarm that stands may be for what it said.
    pub fn recall(&mut self, standing: &Standing) {
        let devices = standing.lost.iter().filter_map(|index| self.config.devices.get(*index));
        let of_devices = devices
            .flat_map(|device| &device.availability)
            .map(|availability| availability.topic.clone());
        let lists =
            standing.faults.iter().filter_map(|(_, message)| message.split_once(OFFLINE_TOPICS));
        let of_tags = lists.flat_map(|(_, list)| list.split(", ")).map(String::from);
        self.watch.used.extend(of_devices.chain(of_tags));
    }

    /// Notes a message, unless it is one that the broker had kept and that has been overtaken.
    fn is_news(&mut self, message: &Message) -> bool {
        let mut hasher = DefaultHasher::new();
        message.payload.hash(&mut hasher);
        let hash = Some(hasher.finish());
        match self.latest.get_mut(&message.topic) {
            Some(latest) if message.retained => return *latest == hash,
            Some(latest) => *latest = hash,
            None if self.config.by_topic.contains_key(&message.topic)
                || self.watch.has(&message.topic) =>
            {
                self.latest.insert(message.topic.clone(), hash);
            }
            None => {}
        }
        true
    }

    /// Takes the tags of a new load. Those that are online keep the values that the plant has for them.
    pub fn reload(&mut self, config: Arc<Config>) {
        self.watch.follow(config.availabilities());
        let is_waiting = |item: &Item| self.watch.state_of(config.needs_of(item)) != State::Online;
        let waiting = config.items.iter().filter(|(_, item)| is_waiting(item));
        self.waiting = waiting.map(|(tag, _)| (*tag, (State::Pending, None))).collect();
        self.config = config;
    }

    /// The topics to subscribe to, from the last to the first. Those of availability come first.
    pub fn topics(&self) -> Vec<String> {
        let watched: BTreeSet<&String> = self.watch.topics().collect();
        let others = self.config.by_topic.keys().filter(|topic| !watched.contains(topic));
        others.chain(watched.iter().copied()).cloned().collect()
    }

    /// Why a tag takes no write now.
    pub fn why_unwritable(&self, item: &Item) -> Option<String> {
        match self.watch.state_of(self.config.needs_of(item)) {
            State::Online => None,
            State::Pending => Some("it is not yet known whether the device is online".into()),
            State::Offline(why) => Some(format!("the device is offline: {why}")),
        }
    }

    pub fn hear(&mut self, message: &Message, time: Now, reporter: &mut Reporter) {
        if !self.is_news(message) {
            return;
        }
        let (topic, payload) = (message.topic.as_str(), &Payload::new(&message.payload));
        let arrival = Arrival { time, is_old: message.retained };
        let config = self.config.clone();
        let mut has_changed = self.watch.hear(topic, payload);
        if !arrival.is_old {
            let items =
                config.by_topic.get(topic).into_iter().flatten().map(|tag| &config.items[tag]);
            for availability in items.flat_map(|item| config.needs_of(item)) {
                has_changed |= self.watch.vouch_for(&availability.topic);
            }
        }
        if has_changed {
            self.review(time, reporter);
        }
        let mut read = Vec::new();
        for &tag in config.by_topic.get(topic).into_iter().flatten() {
            let item = &config.items[&tag];
            if let Some(value) = item.decode(payload).transpose() {
                read.extend(self.take(tag, Reading { value, arrival }, reporter));
            } else if !self.waiting.contains_key(&tag)
                && let Some(why) = item.why_unheard(payload)
            {
                reporter.push(Report::StillUnread(tag, why));
            }
        }
        if !read.is_empty() {
            reporter.push(Report::Read(read.into()));
        }
    }

    /// Nothing can be known of the tags on a topic, nor of a device that says there whether it is online.
    pub fn spoil(&mut self, topic: &str, why: &Reason, now: Now, reporter: &mut Reporter) {
        if let Some(latest) = self.latest.get_mut(topic) {
            *latest = None;
        }
        if self.watch.spoil(topic, why) {
            self.review(now, reporter);
        }
        for &tag in self.config.clone().by_topic.get(topic).into_iter().flatten() {
            let arrival = Arrival { time: now, is_old: false };
            self.take(tag, Reading { value: Err(why.clone()), arrival }, reporter);
            reporter.cancel_expiry(tag);
        }
    }

    /// Reports a reading or holds it back. Gives the tag if it was reported.
    fn take(&mut self, tag: TagId, reading: Reading, reporter: &mut Reporter) -> Option<TagId> {
        let max_age = self.config.items[&tag].max_age;
        if reading.arrival.is_old && max_age.is_some() {
            return None;
        }
        if let Some((_, held)) = self.waiting.get_mut(&tag) {
            *held = Some(reading);
            return None;
        }
        let Reading { value, arrival: Arrival { time, .. } } = reading;
        if let Some(max_age) = max_age {
            reporter.expire(tag, time.mono, max_age);
        }
        reporter.push(match value {
            Ok(value) => Report::Value(tag, value, time.wall),
            Err(why) => Report::Bad(tag, why),
        });
        Some(tag)
    }

    /// Brings the devices, the tags and the fault up to what the availability topics say.
    pub fn review(&mut self, now: Now, reporter: &mut Reporter) {
        let config = self.config.clone();
        for device in 0..config.devices.len() {
            match self.watch.state_of(config.needs(device)) {
                State::Pending => {}
                State::Online => _ = reporter.answered(device),
                State::Offline(why) => _ = reporter.lost(device, why),
            }
        }
        let mut released = Vec::new();
        for (&tag, item) in &config.items {
            let state = self.watch.state_of(config.needs_of(item));
            if self.waiting.get(&tag).map_or(&State::Online, |(known, _)| known) != &state {
                released
                    .extend(self.change(tag, state, now, reporter).map(|reading| (tag, reading)));
            }
        }
        let read: Vec<TagId> = released
            .into_iter()
            .filter_map(|(tag, reading)| self.take(tag, reading, reporter))
            .collect();
        if !read.is_empty() {
            reporter.push(Report::Read(read.into()));
        }
        self.review_fault(reporter);
    }

    /// Gives a tag a new state. If that is online, it gives the reading that was held for it, if that still counts.
    fn change(
        &mut self,
        tag: TagId,
        state: State,
        now: Now,
        reporter: &mut Reporter,
    ) -> Option<Reading> {
        let item = &self.config.items[&tag];
        let before = self.waiting.remove(&tag);
        reporter.cancel_expiry(tag);
        if state != State::Online {
            if let State::Offline(why) = &state
                && !reporter.is_down(item.device)
            {
                reporter.push(Report::Bad(tag, why.clone()));
            }
            self.waiting.insert(tag, (state, None));
            return None;
        }
        let (was, held) = before?;
        let oldest = item.max_age.map_or(RECENT, |max_age| max_age.min(RECENT));
        let is_recent = |arrival: Arrival| !arrival.is_old && now.mono < arrival.time.mono + oldest;
        let held = held.filter(|reading| {
            is_recent(reading.arrival) || was == State::Pending && item.max_age.is_none()
        });
        if held.is_none()
            && was != State::Pending
            && let Some(latest) = self.latest.get_mut(&item.topic)
        {
            *latest = None;
        }
        if held.is_none() {
            reporter.push(Report::Unread(tag, reasons::no_message_yet(&item.topic)));
        }
        held
    }

    /// The fault stands until each topic that raised it has had its say.
    fn review_fault(&mut self, reporter: &mut Reporter) {
        let mut offline = BTreeSet::new();
        let mut is_pending = false;
        for item in self.config.items.values() {
            match self.watch.state_of(item.availability.iter()) {
                State::Online => {}
                State::Pending => is_pending = true,
                State::Offline(_) => {
                    offline.extend(item.availability.iter().map(|own| own.topic.clone()))
                }
            }
        }
        if offline.is_empty() && is_pending || self.fault.as_ref() == Some(&offline) {
            return;
        }
        // One more that goes offline raises it anew, since it may have been acknowledged for the others.
        let has_grown =
            self.fault.as_ref().is_some_and(|known| !known.is_empty() && !offline.is_subset(known));
        if offline.is_empty() || has_grown {
            reporter.push(Report::Fault(OFFLINE, None));
        }
        if !offline.is_empty() {
            let topics: Vec<&str> = offline.iter().map(String::as_str).collect();
            reporter.push(Report::Fault(
                OFFLINE,
                Some(format!("{OFFLINE_TOPICS}{:.900}", topics.join(", "))),
            ));
        }
        self.fault = Some(offline);
    }
}
