//! A reader's queue of changes. The scan thread fills it and never waits for the reader.

use std::collections::{HashMap, VecDeque};
use std::sync::{Arc, Condvar, Mutex, PoisonError};
use std::time::Duration;
use vigia_core::alarm::{AlarmEvent, Backlog};
use vigia_core::{Sample, lock};
use vigia_store::LogLine;

/// The most log lines that wait for a reader. The oldest give way; the files have them all.
const MAX_LINES: usize = 1000;

/// A tag as it stands.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct TagStatus {
    /// Its name.
    pub name: Arc<str>,
    /// Its value, quality and time.
    pub sample: Sample,
    /// Whether it is scanned.
    pub state: bool,
    /// Whether its source feeds it.
    pub provider: bool,
    /// The words for its value, if it has `states`.
    pub text: Option<Arc<str>>,
    /// For a total that is incomplete, the percentage of its period for which its input is known.
    pub coverage: Option<f64>,
}

impl TagStatus {
    /// Its line without `state` and `provider`.
    #[doc(hidden)]
    pub fn reading_json(&self) -> serde_json::Value {
        let mut line = crate::json::from_sample(&self.name, &self.sample);
        if let Some(text) = self.text.as_deref() {
            line["text"] = text.into();
        }
        if let Some(coverage) = self.coverage {
            line["coverage"] = coverage.into();
        }
        line
    }

    #[doc(hidden)]
    pub fn to_json(&self) -> serde_json::Value {
        let mut line = self.reading_json();
        [("state", self.state), ("provider", self.provider)]
            .into_iter()
            .filter(|property| !property.1)
            .for_each(|(name, _)| line[name] = false.into());
        line
    }
}

/// Something that changed.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Event {
    /// A tag's value, quality, state or provider.
    Tag(TagStatus),
    /// An alarm.
    Alarm(Box<AlarmEvent>),
    #[doc(hidden)]
    Log(LogLine),
}

/// What a subscription asks for.
#[derive(Clone, Default)]
pub struct Interest {
    /// These tags, or all.
    pub tags: Option<Vec<Arc<str>>>,
    /// Whether it wants alarm events.
    pub alarms: bool,
    /// Whether it wants the plant's log.
    pub logs: bool,
    /// How many tag changes wait in order. Past this, each tag keeps only its latest.
    pub depth: usize,
    /// Called on the scan thread when the queue stops being empty, and when the plant stops. It must not block.
    pub waker: Option<Arc<dyn Fn() + Send + Sync>>,
}

impl Interest {
    /// Every change of every tag and alarm.
    pub fn everything() -> Self {
        Self { alarms: true, depth: 100_000, ..Self::default() }
    }
}

#[derive(Default)]
struct Inbox {
    /// In the order in which they happened.
    events: VecDeque<Event>,
    /// For a reader that is behind: where each tag's latest change is, counted from the first event ever.
    latest: HashMap<Arc<str>, u64>,
    taken: u64,
    /// Alarm events that came while the reader was behind. They follow `events`.
    late_alarms: Backlog,
    /// Where the last late alarms that joined `events` end.
    alarms_moved_until: u64,
    lines: VecDeque<LogLine>,
    closed: bool,
}

impl Inbox {
    fn is_empty(&self) -> bool {
        self.events.is_empty() && self.lines.is_empty() && self.late_alarms.events().is_empty()
    }

    fn push(&mut self, event: Event, depth: usize) -> bool {
        let behind = self.events.len() >= depth;
        match event {
            Event::Log(line) => {
                self.lines.drain(..self.lines.len().saturating_sub(MAX_LINES));
                self.lines.push_back(line);
            }
            Event::Alarm(event) if behind || !self.late_alarms.events().is_empty() => {
                return self.late_alarms.push(*event);
            }
            Event::Tag(status) if behind || !self.latest.is_empty() => {
                match self.latest.get(&status.name).and_then(|at| at.checked_sub(self.taken)) {
                    Some(index) => self.events[index as usize] = Event::Tag(status),
                    None => {
                        self.latest
                            .insert(status.name.clone(), self.taken + self.events.len() as u64);
                        self.events.push_back(Event::Tag(status));
                    }
                }
            }
            event => self.events.push_back(event),
        }
        false
    }

    fn pop(&mut self) -> Option<Event> {
        if self.events.len() <= 1 {
            self.latest.clear();
        }
        // Late alarms get their turn even if tags never stop coming, one lot at a time.
        if !self.late_alarms.events().is_empty() && self.taken >= self.alarms_moved_until {
            self.events.extend(
                self.late_alarms.take().into_iter().map(|event| Event::Alarm(Box::new(event))),
            );
            self.alarms_moved_until = self.taken + self.events.len() as u64;
        }
        self.lines
            .pop_front()
            .map(Event::Log)
            .or_else(|| self.events.pop_front().inspect(|_| self.taken += 1))
    }
}

/// The queue, as the scan thread holds it.
#[derive(Default)]
pub(crate) struct Mailbox {
    inbox: Mutex<Inbox>,
    filled: Condvar,
}

impl Mailbox {
    /// Adds events, and returns how many alarm events had to be given up.
    pub fn deliver(&self, events: impl Iterator<Item = Event>, interest: &Interest) -> u64 {
        let mut inbox = lock(&self.inbox);
        let was_empty = inbox.is_empty();
        let lost = events.map(|event| u64::from(inbox.push(event, interest.depth))).sum();
        if was_empty && !inbox.is_empty() {
            drop(inbox);
            self.wake(interest);
        }
        lost
    }

    pub fn close(&self, interest: &Interest) {
        lock(&self.inbox).closed = true;
        self.wake(interest);
    }

    fn wake(&self, interest: &Interest) {
        self.filled.notify_all();
        interest.waker.iter().for_each(|wake| wake());
    }
}

/// Changes, as an iterator that waits for the next one and ends when the plant stops.
///
/// It begins with the state of each tag, and the latest event of each alarm that is not normal.
/// A reader that falls 100,000 events behind gets only the latest change of each tag.
pub struct Subscription(pub(crate) Arc<Mailbox>);

impl Subscription {
    /// The next change, or `None` if none comes in time or the plant has stopped.
    pub fn next_timeout(&self, timeout: Duration) -> Option<Event> {
        let woken = self.0.filled.wait_timeout_while(lock(&self.0.inbox), timeout, |inbox| {
            inbox.is_empty() && !inbox.closed
        });
        woken.unwrap_or_else(PoisonError::into_inner).0.pop()
    }

    /// The changes that wait now, without waiting for more.
    pub fn drain(&self) -> Vec<Event> {
        let mut inbox = lock(&self.0.inbox);
        let taken = Inbox { closed: inbox.closed, ..Inbox::default() };
        let mut taken = std::mem::replace(&mut *inbox, taken);
        drop(inbox);
        std::iter::from_fn(|| taken.pop()).collect()
    }

    /// Whether the plant has stopped and every change has been read.
    pub fn is_finished(&self) -> bool {
        let inbox = lock(&self.0.inbox);
        inbox.closed && inbox.is_empty()
    }
}

impl Iterator for Subscription {
    type Item = Event;

    fn next(&mut self) -> Option<Event> {
        self.next_timeout(Duration::MAX)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use vigia_core::Quality;

    #[test]
    fn a_reader_that_falls_behind_gets_each_latest_value_and_every_alarm_event() {
        let tag = |name: &str, n: i64| {
            Event::Tag(TagStatus {
                name: name.into(),
                sample: Sample::new(Some(n.into()), Quality::Good, Default::default()),
                state: true,
                provider: true,
                text: None,
                coverage: None,
            })
        };
        let alarm = || Event::Alarm(Box::default());
        let (mailbox, interest) =
            (Arc::<Mailbox>::default(), Interest { depth: 2, ..Interest::default() });
        let events =
            [tag("a", 1), tag("a", 2), tag("a", 3), alarm(), tag("b", 4), tag("a", 5), alarm()];
        assert_eq!(mailbox.deliver(events.into_iter(), &interest), 0);
        mailbox.close(&interest);
        assert_eq!(
            Subscription(mailbox).collect::<Vec<_>>(),
            [tag("a", 1), tag("a", 2), tag("a", 5), tag("b", 4), alarm(), alarm()]
        );
    }
}
