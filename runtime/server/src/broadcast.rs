//! Follows the plant once for all of a server's subscribers, so that the scan pays for one, and each line is made once.

use crate::queries::missing;
use std::collections::{BTreeMap, HashMap, HashSet};
use std::sync::{Arc, mpsc};
use std::time::Duration;
use vigia_core::alarm::{self, AlarmKey, AlarmState};
use vigia_core::plant::Plant;
use vigia_engine::json;
use vigia_engine::{Event, Handle, Interest, Subscription};

/// The most tags that the clients may follow, all together.
const MAX_FOLLOWED: usize = 200_000;
/// Past this many, the broadcaster's subscriptions are made into one.
const MAX_FEEDS: usize = 32;
/// The most lines in one delivery.
const LOT: usize = 5000;
/// Changes gather for this long, so that a busy plant wakes each client at most 50 times a second.
const PAUSE: Duration = Duration::from_millis(20);

/// Where one client's lines go. It must not block.
pub trait Sink: Send + Sync {
    /// Takes the next lines.
    fn deliver(&self, lines: &[&str]);
    /// Whether its client has left.
    fn is_gone(&self) -> bool;
}

/// Gets the state of what was asked for, before any change to it is delivered.
pub type First = Box<dyn FnOnce(Result<&[&str], String>) + Send>;

enum Message {
    Follow(Arc<dyn Sink>, Vec<Arc<str>>, bool, First),
    Wake,
    End,
}

/// A tag, or with `None` the alarms.
type Topic = Option<Arc<str>>;

struct Follower {
    sink: Arc<dyn Sink>,
    topics: HashSet<Topic>,
}

/// Its queue is bounded by the clients' quotas of open requests.
pub struct Broadcaster(mpsc::Sender<Message>);

impl Broadcaster {
    /// Starts its thread.
    pub fn start(handle: &Handle) -> Result<Self, String> {
        let (send, inbox) = mpsc::channel();
        let wake = send.clone();
        let waker: Arc<dyn Fn() + Send + Sync> = Arc::new(move || _ = wake.send(Message::Wake));
        let interest = Interest { waker: Some(waker), ..Interest::everything() };
        let alarms = handle
            .subscribe_with(Interest { tags: Some(Vec::new()), ..interest.clone() })
            .map_err(|error| error.to_string())?;
        let state = State {
            plant: handle.plant(),
            handle: handle.clone(),
            interest,
            alarms,
            feeds: Vec::new(),
            latest: HashMap::new(),
            standing: BTreeMap::new(),
            followers: Vec::new(),
            audience: HashMap::new(),
        };
        std::thread::Builder::new()
            .name("subscribers".into())
            .spawn(move || state.run(&inbox))
            .map_err(|error| error.to_string())?;
        Ok(Self(send))
    }

    /// Adds to what a client follows.
    pub fn follow(&self, sink: Arc<dyn Sink>, tags: Vec<Arc<str>>, alarms: bool, first: First) {
        let _ = self.0.send(Message::Follow(sink, tags, alarms, first));
    }
}

impl Drop for Broadcaster {
    fn drop(&mut self) {
        let _ = self.0.send(Message::End);
    }
}

struct State {
    handle: Handle,
    plant: Arc<Plant>,
    interest: Interest,
    alarms: Subscription,
    feeds: Vec<Subscription>,
    /// The line of each tag that is followed.
    latest: HashMap<Arc<str>, Arc<str>>,
    standing: BTreeMap<AlarmKey, Arc<str>>,
    followers: Vec<Follower>,
    /// The followers of each topic, by their indices.
    audience: HashMap<Topic, Vec<usize>>,
}

impl State {
    fn run(mut self, inbox: &mpsc::Receiver<Message>) {
        loop {
            let first = inbox.recv_timeout(Duration::from_secs(5)).ok();
            for message in first.into_iter().chain(inbox.try_iter()) {
                match message {
                    Message::Follow(sink, tags, alarms, first) => {
                        self.follow(sink, tags, alarms, first)
                    }
                    Message::Wake => {}
                    Message::End => return,
                }
            }
            self.spread(Vec::new());
            let is_wasteful = (self.prune()
                && self.audience.keys().flatten().count() < self.latest.len())
                || self.feeds.len() > MAX_FEEDS;
            if is_wasteful || !Arc::ptr_eq(&self.plant, &self.handle.plant()) {
                self.renew();
            }
            std::thread::sleep(PAUSE);
        }
    }

    fn renew(&mut self) {
        let wanted: HashSet<Arc<str>> = self.audience.keys().flatten().cloned().collect();
        self.latest.retain(|tag, _| wanted.contains(tag));
        (self.feeds, self.plant) = (Vec::new(), self.handle.plant());
        self.feed(wanted.into_iter().collect());
    }

    fn feed(&mut self, tags: Vec<Arc<str>>) {
        let (known, unknown): (Vec<_>, Vec<_>) =
            tags.into_iter().partition(|tag| self.plant.names.contains_key(tag));
        if !known.is_empty() {
            self.feeds.extend(self.handle.subscribe_with(Interest {
                tags: Some(known),
                alarms: false,
                ..self.interest.clone()
            }));
        }
        self.spread(
            unknown.into_iter().map(|tag| (missing(&tag).to_string().into(), Some(tag))).collect(),
        );
    }

    /// Delivers these lines, each with its topic, and then what the plant has sent.
    fn spread(&mut self, mut lines: Vec<(Arc<str>, Topic)>) {
        for event in self.feeds.iter().chain([&self.alarms]).flat_map(Subscription::drain) {
            match event {
                Event::Tag(status) => {
                    lines.push((status.to_json().to_string().into(), Some(status.name)))
                }
                Event::Alarm(event) => {
                    let (key, line) = (
                        alarm::key(&event),
                        Arc::<str>::from(json::from_alarm(&event).to_string()),
                    );
                    _ = if event.status.state == AlarmState::Normal {
                        self.standing.remove(&key)
                    } else {
                        self.standing.insert(key, line.clone())
                    };
                    lines.push((line, None));
                }
                _ => {}
            }
        }
        lines.retain(|(line, tag)| {
            tag.as_ref().is_none_or(|tag| {
                self.latest.insert(tag.clone(), line.clone()).as_ref() != Some(line)
            })
        });
        if !lines.is_empty() {
            // A client whose account has just changed must not get these.
            self.handle.review_sessions();
        }
        let mut lots = vec![Vec::new(); if lines.is_empty() { 0 } else { self.followers.len() }];
        for (line, tag) in &lines {
            self.audience
                .get(tag)
                .into_iter()
                .flatten()
                .for_each(|follower| lots[*follower].push(&**line));
        }
        self.followers
            .iter()
            .zip(lots)
            .for_each(|(follower, own)| own.chunks(LOT).for_each(|lot| follower.sink.deliver(lot)));
    }

    fn follow(&mut self, sink: Arc<dyn Sink>, tags: Vec<Arc<str>>, alarms: bool, first: First) {
        if !Arc::ptr_eq(&self.plant, &self.handle.plant()) {
            self.renew();
        }
        let new: Vec<Arc<str>> =
            tags.iter().filter(|tag| !self.latest.contains_key(*tag)).cloned().collect();
        if self.latest.len() + new.len() > self.plant.tags.len().max(MAX_FOLLOWED) {
            return first(Err(format!("more than {MAX_FOLLOWED} tags would be followed")));
        }
        self.feed(new);
        let lines = tags
            .iter()
            .filter_map(|tag| self.latest.get(tag))
            .chain(self.standing.values().filter(|_| alarms));
        first(Ok(&lines.map(|line| &**line).collect::<Vec<_>>()));
        let index = self
            .followers
            .iter()
            .position(|follower| Arc::ptr_eq(&follower.sink, &sink))
            .unwrap_or(self.followers.len());
        self.followers.extend(
            (index == self.followers.len()).then(|| Follower { sink, topics: HashSet::new() }),
        );
        for topic in tags
            .into_iter()
            .map(Some)
            .chain(alarms.then_some(None))
            .filter(|topic| self.followers[index].topics.insert(topic.clone()))
        {
            self.audience.entry(topic).or_default().push(index);
        }
    }

    /// Forgets the clients that have gone, and says whether there were any.
    fn prune(&mut self) -> bool {
        let has_lost =
            self.followers.extract_if(.., |follower| follower.sink.is_gone()).count() > 0;
        if has_lost {
            self.audience.clear();
            for (index, follower) in self.followers.iter().enumerate() {
                follower
                    .topics
                    .iter()
                    .for_each(|topic| self.audience.entry(topic.clone()).or_default().push(index));
            }
        }
        has_lost
    }
}
