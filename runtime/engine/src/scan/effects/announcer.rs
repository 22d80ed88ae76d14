//! Keeps alarm events and answers from clients until the disk has them.

use super::Effects;
use crate::{Command, Reply};
use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;
use vigia_core::alarm::{self, AlarmChange, AlarmEvent, AlarmKey, AlarmState};
use vigia_core::command::{Done, Origin, WriteError};
use vigia_store::{Book, Change, Level};

/// How long clients are kept waiting while the disk stalls.
const DISK_PATIENCE: Duration = Duration::from_millis(500);

/// What must be on disk before a command is answered.
#[derive(Clone, Copy, PartialEq)]
enum Needs {
    Nothing,
    /// The retained values and alarm states that changed in its own step, if any did.
    OwnChanges,
    /// All of those that have changed up to now.
    State,
    /// Those, and its line in the audit log.
    Audit,
    /// It is known already that it is not stored.
    NoUse,
}

/// Someone who waits for an answer.
pub(crate) struct Waiter {
    reply: Reply,
    needs: Needs,
}

impl From<Reply> for Waiter {
    fn from(reply: Reply) -> Self {
        Self { reply, needs: Needs::Nothing }
    }
}

impl Waiter {
    pub fn for_command(reply: Reply, command: &Command, origin: &Origin) -> Self {
        let needs = match (command, origin) {
            (Command::Fetch(..) | Command::Browse(..), _) => Needs::Nothing,
            (_, Origin::Client { is_program: false, .. }) => Needs::Audit,
            (Command::Write(..) | Command::Enter(..) | Command::Release(..), _) => {
                Needs::OwnChanges
            }
            _ => Needs::State,
        };
        Self { reply, needs }
    }

    pub fn not_stored(&mut self) {
        self.needs = Needs::NoUse;
    }
}

enum Message {
    Event(Box<AlarmEvent>),
    Answer(Reply, Result<(), WriteError>),
}

struct Held {
    /// The number that the store must have reached.
    sequence: u64,
    patience_ends: Duration,
    message: Message,
}

#[derive(Default)]
pub struct Announcer {
    held: VecDeque<Held>,
    sequence: u64,
    stored: u64,
    /// The store has tried all up to this number, and failed.
    not_stored: u64,
    /// The latest event that clients have heard of each alarm that is not normal.
    pub told: BTreeMap<AlarmKey, AlarmEvent>,
}

impl Announcer {
    pub fn stored(&mut self, sequence: u64) {
        self.stored = self.stored.max(sequence);
    }

    pub fn not_stored(&mut self, sequence: u64) {
        self.not_stored = self.not_stored.max(sequence);
    }

    /// Whether the store has taken all up to this number, or has failed to.
    pub fn has_tried(&self, sequence: u64) -> bool {
        sequence <= self.stored.max(self.not_stored)
    }

    pub fn next_due(&self) -> Option<Duration> {
        self.held.front().map(|held| held.patience_ends)
    }

    pub fn holds_answers(&self) -> bool {
        self.held.iter().any(|held| matches!(held.message, Message::Answer(..)))
    }

    fn hold(&mut self, message: Message, now: Duration) {
        let patience_ends = now + DISK_PATIENCE;
        self.held.push_back(Held { sequence: self.sequence, patience_ends, message });
    }

    fn next_released(&mut self, now: Duration) -> Option<Held> {
        let first = self.held.front()?;
        if self.has_tried(first.sequence) || first.patience_ends <= now {
            self.held.pop_front()
        } else {
            None
        }
    }
}

impl Effects {
    /// Sends an alarm event on its way to the logs, the disk and then the clients.
    pub fn record_event(&mut self, event: AlarmEvent) {
        let is_trouble = matches!(
            event.change,
            AlarmChange::Raised | AlarmChange::Resumed | AlarmChange::NotSeen
        );
        let level = if is_trouble { Level::Warning } else { Level::Info };
        for book in [Book::Plant, Book::Alarms] {
            self.log(book, level, event.to_string());
        }
        let mut stored = event.clone();
        stored.status.help = None;
        stored.status.text = None;
        self.keep(Change::Alarm(Box::new(stored.clone())));
        self.announcer.sequence += 1;
        self.records.sequence = self.announcer.sequence;
        self.lost_events += u64::from(self.records.events.push(stored));
        self.announcer.hold(Message::Event(Box::new(event)), self.now.mono);
    }

    /// Has all that is kept so far stored at once. Gives its number, and until when it is worth waiting for.
    pub fn store_now(&mut self) -> (u64, Duration) {
        self.announcer.sequence += 1;
        self.records.sequence = self.announcer.sequence;
        self.records.is_awaited = true;
        (self.announcer.sequence, self.now.mono + DISK_PATIENCE)
    }

    /// Ends a step: tells the subscribers what has changed, and gives the answers that wait for nothing more.
    /// Returns how many events the subscribers' queues gave up.
    pub fn announce(&mut self) -> u64 {
        let mut ready = Vec::new();
        let has_changes =
            !self.records.changes.is_empty() || !self.records.events.events().is_empty();
        for (Waiter { reply, needs }, outcome) in std::mem::take(&mut self.answers) {
            if matches!(needs, Needs::Nothing | Needs::NoUse)
                || (needs == Needs::OwnChanges && !has_changes)
            {
                ready.push((reply, outcome.map(|()| Done::new(needs != Needs::NoUse))));
                continue;
            }
            // A refusal has changed nothing, and only keeps its place among the answers.
            if outcome.is_ok() {
                self.store_now();
                self.records.is_audited |= needs == Needs::Audit;
            }
            self.announcer.hold(Message::Answer(reply, outcome), self.now.mono);
        }
        while let Some(held) = self.announcer.next_released(self.now.mono) {
            match held.message {
                Message::Event(event) => {
                    match event.status.state {
                        AlarmState::Normal => self.announcer.told.remove(&alarm::key(&event)),
                        _ => self.announcer.told.insert(alarm::key(&event), (*event).clone()),
                    };
                    self.subscribers.alarm(event);
                }
                Message::Answer(reply, outcome) => {
                    let is_stored = held.sequence <= self.announcer.stored;
                    ready.push((reply, outcome.map(|()| Done::new(is_stored))));
                }
            }
        }
        let lost = self.subscribers.publish();
        for (reply, answer) in ready {
            reply.answer(answer);
        }
        lost
    }
}
