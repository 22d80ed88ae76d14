//! The subscribers, and the changes that wait for the end of a step.

use super::Scanner;
use crate::subscription::{Event, Interest, Mailbox, Subscription, TagStatus};
use std::{collections::VecDeque, sync::Arc};
use vigia_core::{TagId, alarm::AlarmEvent, plant::Plant};
use vigia_store::LogLine;

/// The log lines that a new subscriber is told of, so that it misses nothing from the start.
const RECENT_LINES: usize = 100;

struct Subscriber {
    mailbox: Arc<Mailbox>,
    interest: Interest,
    /// The tags that it wants, in order, unless it wants all.
    tags: Option<Vec<TagId>>,
}

impl Subscriber {
    fn new(mailbox: Arc<Mailbox>, interest: Interest, plant: &Plant) -> Self {
        let mut tags: Option<Vec<TagId>> = interest
            .tags
            .as_ref()
            .map(|names| names.iter().filter_map(|name| plant.names.get(name).copied()).collect());
        tags.iter_mut().for_each(|tags| tags.sort_unstable());
        Self { mailbox, interest, tags }
    }

    fn wants(&self, (tag, event): &(Option<TagId>, Event)) -> bool {
        match event {
            Event::Alarm(_) => self.interest.alarms,
            Event::Log(_) => self.interest.logs,
            _ => self
                .tags
                .as_ref()
                .zip(*tag)
                .is_none_or(|(tags, tag)| tags.binary_search(&tag).is_ok()),
        }
    }

    fn deliver(&self, events: &[(Option<TagId>, Event)]) -> u64 {
        self.mailbox.deliver(
            events.iter().filter(|event| self.wants(event)).map(|(_, event)| event.clone()),
            &self.interest,
        )
    }
}

#[derive(Default)]
pub(super) struct Subscribers {
    subscribers: Vec<Subscriber>,
    /// For each tag, whether anyone wants it. It is empty while nobody wants any.
    wanted: Vec<bool>,
    pending: Vec<(Option<TagId>, Event)>,
    recent: VecDeque<LogLine>,
}

impl Subscribers {
    #[inline]
    pub fn wants(&self, tag: TagId) -> bool {
        self.wanted.get(tag.index()) == Some(&true)
    }

    pub fn tag(&mut self, tag: TagId, status: TagStatus) {
        self.pending.push((Some(tag), Event::Tag(status)));
    }

    pub fn alarm(&mut self, event: Box<AlarmEvent>) {
        self.pending.push((None, Event::Alarm(event)));
    }

    pub fn log(&mut self, line: &LogLine) {
        self.recent.drain(..self.recent.len().saturating_sub(RECENT_LINES));
        self.recent.push_back(line.clone());
        self.pending.push((None, Event::Log(line.clone())));
    }

    /// Takes over the log lines and alarm events of the last load, both the recent and the undelivered.
    pub fn inherit_log(&mut self, old: &mut Self) {
        self.recent = std::mem::take(&mut old.recent);
        self.pending = std::mem::take(&mut old.pending);
        self.pending.retain(|(tag, _)| tag.is_none());
    }

    /// Forgets the subscriptions that nobody holds, and says whether there were any.
    fn forget_dropped(&mut self) -> bool {
        let before = self.subscribers.len();
        self.subscribers.retain(|subscriber| Arc::strong_count(&subscriber.mailbox) > 1);
        self.subscribers.len() != before
    }

    pub fn close(&mut self) {
        self.subscribers
            .drain(..)
            .for_each(|subscriber| subscriber.mailbox.close(&subscriber.interest));
    }

    fn recount(&mut self, tags: usize) {
        self.wanted =
            vec![self.subscribers.iter().any(|subscriber| subscriber.tags.is_none()); tags];
        self.subscribers
            .iter()
            .flat_map(|subscriber| subscriber.tags.iter().flatten())
            .for_each(|tag| self.wanted[tag.index()] = true);
    }
}

/// If the scan thread ends in any way, no reader is left waiting.
impl Drop for Subscribers {
    fn drop(&mut self) {
        self.close();
    }
}

impl Scanner {
    /// Follows the plant, from its present state on.
    pub fn subscribe(&mut self, interest: Interest) -> Result<Subscription, String> {
        interest.tags.iter().flatten().try_for_each(|name| self.plant.find(name).map(drop))?;
        self.settle();
        self.publish();
        let subscriber = Subscriber::new(Arc::default(), interest, &self.plant);
        let lines = self.subscribers.recent.iter().map(|line| (None, Event::Log(line.clone())));
        subscriber.deliver(&lines.chain(self.snapshot(&subscriber)).collect::<Vec<_>>());
        let subscription = Subscription(subscriber.mailbox.clone());
        self.subscribers.forget_dropped();
        self.subscribers.subscribers.push(subscriber);
        self.subscribers.recount(self.plant.tags.len());
        Ok(subscription)
    }

    /// Takes over the subscribers of the last load, and tells each the state of its tags.
    pub(super) fn inherit_subscribers(&mut self, old: &mut Subscribers) {
        for Subscriber { mailbox, interest, .. } in old.subscribers.drain(..) {
            let subscriber = Subscriber::new(mailbox, interest, &self.plant);
            subscriber.deliver(
                &self.snapshot(&subscriber).filter(|(tag, _)| tag.is_some()).collect::<Vec<_>>(),
            );
            self.subscribers.subscribers.push(subscriber);
        }
        self.subscribers.recount(self.plant.tags.len());
    }

    fn snapshot(&self, subscriber: &Subscriber) -> impl Iterator<Item = (Option<TagId>, Event)> {
        let tags = subscriber
            .tags
            .clone()
            .unwrap_or_else(|| self.plant.each_tag().map(|(id, _)| id).collect());
        let alarms =
            self.standing_alarms().map(|event| (None, Event::Alarm(Box::new(event.clone()))));
        tags.into_iter().map(|id| (Some(id), Event::Tag(self.status(id)))).chain(alarms)
    }

    pub(super) fn publish(&mut self) {
        let subscribers = &mut self.subscribers;
        if subscribers.pending.is_empty() {
            return;
        }
        if subscribers.forget_dropped() {
            subscribers.recount(self.plant.tags.len());
        }
        let lost = subscribers
            .subscribers
            .iter()
            .map(|subscriber| subscriber.deliver(&subscribers.pending))
            .sum();
        subscribers.pending.clear();
        self.lost(lost, "a client");
    }
}
