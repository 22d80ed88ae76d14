//! The subscribers, and the changes that wait for the end of a step.

use crate::scan::tags::Table;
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

    fn snapshot(&self, tags: &Table) -> impl Iterator<Item = (Option<TagId>, Event)> {
        let all = || tags.plant().each_tag().map(|(id, _)| id).collect();
        let wanted = self.tags.clone().unwrap_or_else(all);
        wanted.into_iter().map(|id| (Some(id), Event::Tag(tags.status(id))))
    }

    fn deliver(&self, events: &[(Option<TagId>, Event)]) -> u64 {
        self.mailbox.deliver(
            events.iter().filter(|event| self.wants(event)).map(|(_, event)| event.clone()),
            &self.interest,
        )
    }
}

#[derive(Default)]
pub struct Subscribers {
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

    /// Sets the subscribers aside for a reload. The log lines and alarm events stay, both the recent and the undelivered.
    pub fn suspend(&mut self) -> Self {
        self.pending.retain(|(tag, _)| tag.is_none());
        self.wanted.clear();
        let mut suspended = Self::default();
        suspended.subscribers = std::mem::take(&mut self.subscribers);
        suspended
    }

    /// Takes them up again in the new load, and tells each the state of its tags.
    pub fn resume(&mut self, mut suspended: Self, tags: &Table) {
        for Subscriber { mailbox, interest, .. } in suspended.subscribers.drain(..) {
            let subscriber = Subscriber::new(mailbox, interest, tags.plant());
            subscriber.deliver(&subscriber.snapshot(tags).collect::<Vec<_>>());
            self.subscribers.push(subscriber);
        }
        self.recount(tags.samples.len());
    }

    /// Adds one, and tells it the recent log lines, the state of its tags and the standing alarms.
    pub fn add<'a>(
        &mut self,
        interest: Interest,
        tags: &Table,
        alarms: impl Iterator<Item = &'a AlarmEvent>,
    ) -> Subscription {
        let subscriber = Subscriber::new(Arc::default(), interest, tags.plant());
        let lines = self.recent.iter().map(|line| (None, Event::Log(line.clone())));
        let alarms = alarms.map(|event| (None, Event::Alarm(Box::new(event.clone()))));
        subscriber
            .deliver(&lines.chain(subscriber.snapshot(tags)).chain(alarms).collect::<Vec<_>>());
        let subscription = Subscription(subscriber.mailbox.clone());
        self.forget_dropped();
        self.subscribers.push(subscriber);
        self.recount(tags.samples.len());
        subscription
    }

    /// Delivers what waits, and returns how many events full queues gave up.
    pub fn publish(&mut self) -> u64 {
        if self.pending.is_empty() {
            return 0;
        }
        if self.forget_dropped() {
            self.recount(self.wanted.len());
        }
        let lost =
            self.subscribers.iter().map(|subscriber| subscriber.deliver(&self.pending)).sum();
        self.pending.clear();
        lost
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
