//! All that the scanner leaves for the disk and for clients: the stored state, log lines, events and answers.

mod announcer;
mod audit;
mod subscribers;

pub(super) use announcer::Waiter;
pub(super) use audit::outcome;

use announcer::Announcer;
use std::sync::Arc;
use std::time::Duration;
use subscribers::Subscribers;
use vigia_core::{Now, command::WriteError};
use vigia_store::{Book, Change, Level, LogLine, Records, StartSource, State};

/// It lasts for the whole run.
#[derive(Default)]
pub(super) struct Effects {
    /// The time of the present step.
    pub now: Now,
    /// What outlives a load and a run. [`Self::keep`] alone changes it.
    state: State,
    /// The disk has yet to give up what the last run left, so a retained tag that `state` lacks is unknown.
    pub is_state_unread: bool,
    pub records: Records,
    pub announcer: Announcer,
    pub subscribers: Subscribers,
    routines: audit::Routines,
    /// Answers wait for the end of the step, so that a reader sees the change before the answer.
    answers: Vec<(Waiter, Result<(), WriteError>)>,
    /// How many records full queues have given up in this run.
    pub lost_events: u64,
}

impl Effects {
    /// Takes up what the last run left.
    pub fn restore(&mut self, state: State, is_unread: bool) {
        self.announcer.told = state.alarms.clone();
        self.state = state;
        self.is_state_unread = is_unread;
    }

    /// Takes in the state that could not be read at the start. It takes effect with the reload that must follow.
    pub fn recover(&mut self, found: &State) {
        for (key, event) in
            found.alarms.iter().filter(|(key, _)| !self.state.alarms.contains_key(key))
        {
            self.announcer.told.insert(key.clone(), event.clone());
            self.subscribers.alarm(Box::new(event.clone()));
        }
        self.state.recover(found);
        self.is_state_unread = false;
        self.inform("the stored values and alarm states can be read again".into());
    }

    pub fn state(&self) -> &State {
        &self.state
    }

    /// Changes what outlives a load, here and on disk. An alarm's change goes to the disk with its event.
    pub fn keep(&mut self, change: Change) {
        if !matches!(change, Change::Alarm(_)) {
            self.records.changes.add(change.clone());
        }
        self.state.apply(change);
    }

    pub fn inform(&mut self, text: String) {
        self.log(Book::Plant, Level::Info, text);
    }

    pub fn warn(&mut self, text: String) {
        self.log(Book::Plant, Level::Warning, text);
    }

    pub fn log(&mut self, book: Book, level: Level, text: String) {
        let line = LogLine { time: self.now.wall, level, text };
        if book == Book::Plant {
            self.subscribers.log(&line);
        }
        self.records.lines.push((book, line));
    }

    pub fn is_stand_in(&self, name: &str) -> bool {
        self.state.start_sources.get(name) == Some(&StartSource::StandIn)
    }

    /// A tag has been given a value, or has taken over that of its old name.
    pub fn trust_on_start(&mut self, name: &Arc<str>) {
        if self.is_stand_in(name) {
            self.keep(Change::StartSource(name.clone(), Some(StartSource::Trusted)));
        }
    }

    pub fn answer(&mut self, waiter: Waiter, outcome: Result<(), WriteError>) {
        self.answers.push((waiter, outcome));
    }

    pub fn next_due(&self) -> Option<Duration> {
        let unanswered = (!self.answers.is_empty()).then_some(Duration::ZERO);
        [unanswered, self.announcer.next_due(), self.routines.next_due()]
            .into_iter()
            .flatten()
            .min()
    }
}
