//! The scanner: the one owner of tag state. It does no I/O and reads no clock.
//!
//! A driver calls [`Scanner::begin`] with the time, gives it what has arrived, calls
//! [`Scanner::finish`], and then carries out what [`Scanner::take_work`] gives.

mod adapters;
mod alarms;
mod announcer;
mod audit;
mod derive;
mod faults;
mod gate;
mod links;
mod load;
mod outputs;
mod provisional;
mod remote_alarms;
mod requests;
mod rights;
mod scripts;
mod services;
mod subscribers;
mod tags;
mod writes;

pub(crate) use announcer::Waiter;
pub use gate::Mode;
pub(crate) use links::Sender;
pub(crate) use scripts::Chain;
pub use scripts::{Lane, Run};
pub use writes::Write;

use crate::{Command, Loaded, Reply};
use std::{sync::Arc, time::Duration};
use vigia_core::command::{Origin, WriteError};
use vigia_core::{Now, plant::Plant, tag::Property};
use vigia_link::LinkCommand;
use vigia_store::{Book, Change, Level, LogLine, News, Records, State};

/// What the driver must carry out.
#[derive(Default)]
pub struct Work {
    /// What has passed the gate, each with its link.
    pub links: Vec<(usize, LinkCommand)>,
    /// Scripts to run.
    pub runs: Vec<Run>,
    /// What the store must get.
    pub records: Records,
}

/// A running plant, without its threads.
pub struct Scanner {
    loaded: Loaded,
    plant: Arc<Plant>,
    /// How many reloads there have been. A link's report from an earlier load names other tags.
    pub(crate) load: u64,
    /// While a load is put in place, nothing is derived until all first values are there.
    is_loading: bool,
    now: Now,

    // These are made for each load, and take over what is still true from the last.
    tags: tags::Table,
    awaited: provisional::Awaited,
    derived: derive::Derived,
    outputs: outputs::Outputs,
    links: links::Links,
    alarms: alarms::Alarms,
    faults: faults::Faults,
    remote_alarms: remote_alarms::RemoteAlarms,
    scripts: scripts::Scripts,
    subscribers: subscribers::Subscribers,

    // These last for the whole run.
    /// What outlives a load and a run. [`Self::keep`] alone changes it.
    state: State,
    /// The disk has yet to give up what the last run left, so a retained tag that `state` lacks is unknown.
    is_state_unread: bool,
    gate: gate::Gate,
    announcer: announcer::Announcer,
    audit: audit::Routines,
    writes: writes::Writes,
    requests: requests::Requests,
    services: services::Services,
    /// Answers wait for the end of the step, so that a reader sees the change before the answer.
    answers: Vec<(Waiter, Result<(), WriteError>)>,
    runs: Vec<Run>,
    pub(crate) records: Records,
}

impl Scanner {
    /// The model of the load that is running.
    pub fn plant(&self) -> &Arc<Plant> {
        &self.plant
    }

    /// Begins a step.
    pub fn begin(&mut self, now: Now) {
        self.now = now;
    }

    /// Does what is due, follows every change to its end, and tells the subscribers.
    pub fn finish(&mut self) {
        self.generate();
        self.expire_writes();
        self.give_up_awaited();
        self.settle();
        self.check_due_outputs();
        self.alarms.board.tick(&self.tags.samples, self.now);
        self.run_due_scripts();
        self.take_alarm_events();
        self.sound_horn();
        self.sum_up_routines(self.now.mono);
        self.announce();
    }

    /// Takes what the steps since the last call have left to do.
    pub fn take_work(&mut self) -> Work {
        Work {
            links: self.gate.take(),
            runs: std::mem::take(&mut self.runs),
            records: std::mem::take(&mut self.records),
        }
    }

    /// When there is work to do even if nothing arrives.
    pub fn next_due(&self) -> Option<Duration> {
        let is_unsettled = !self.answers.is_empty() || !self.tags.dirty.is_empty();
        [
            is_unsettled.then_some(Duration::ZERO),
            self.derived.next_due(),
            self.awaited.next_due(),
            self.outputs.next_due(),
            self.writes.next_due(),
            self.alarms.next_due(),
            self.announcer.next_due(),
            self.audit.next_due(),
            self.scripts.next_due(),
        ]
        .into_iter()
        .flatten()
        .min()
    }

    /// Carries changes through the graph, and only then to alarms and scripts, which so see no half-way state.
    fn settle(&mut self) {
        self.derive();
        self.make_due_starts();
        // One change may switch one tag of a device off and another on.
        while let Some(device) = self.links.switched.pop_first() {
            self.retire_unasked_device(device);
        }
        for index in 0..self.tags.dirty.len() {
            let tag = self.tags.dirty[index];
            self.tags.flags[tag.index()].dirty = false;
            self.alarms.board.changed(tag, &self.tags.samples, self.now);
            self.run_change_scripts(tag);
            if self.tags.flags[tag.index()].output {
                self.compare_output(tag);
            }
        }
        self.tags.dirty.clear();
        for tag in self.tags.readings.drain(..) {
            self.alarms.board.reading(tag, &self.tags.samples, self.now);
        }
        self.take_alarm_events();
    }

    /// Carries out a client's command, if it is permitted.
    pub fn command(&mut self, command: Command, origin: Origin, reply: Reply) {
        let reply = Waiter::for_command(reply, &command, &origin);
        if let Err(why) = self.permit(&command, &origin) {
            self.log(Book::Audit, Level::Warning, format!("{origin} was denied: {why}"));
            return self.answers.push((reply, Err(WriteError::Denied(why))));
        }
        match command {
            Command::Fetch(tags, merge) => self.fetch(&tags, merge, &origin, reply),
            Command::PullRecords(device, done) => self.pull_records(&device, done, &origin, reply),
            Command::Port(name, open) => self.switch_port(&name, open, &origin, reply),
            Command::Write(tag, property, value) => {
                self.write_for(reply, Write::new(&tag, property, value, origin));
            }
            Command::Enter(tag, value) => {
                let write =
                    Write { insists: true, ..Write::new(&tag, Property::Value, value, origin) };
                self.write_for(reply, write);
            }
            Command::Release(tag, property, value) => {
                let write = Write { release: true, ..Write::new(&tag, property, value, origin) };
                self.write_for(reply, write);
            }
            Command::Run(script, data) => self.press(&script, data, &origin, reply),
            Command::Alarm(alarm, tag, command) => {
                self.command_alarm(&alarm, tag.as_deref(), &command, &origin, reply);
            }
            Command::AcknowledgeAll => self.acknowledge_all(&origin, reply),
        }
    }

    /// Takes what the store has to say. After [`News::Recovered`], the same load must be applied again.
    pub fn news(&mut self, news: News) {
        let builtins = self.plant.builtins;
        match news {
            News::Stored(sequence) => self.announcer.stored(sequence),
            News::NotStored(sequence) => self.announcer.not_stored(sequence),
            News::Disk(trouble) => self.fault(builtins.disk, trouble),
            News::Refused(why) => self.fault(builtins.database, Some(why)),
            News::Damaged(why) => self.fresh_incident(builtins.database, why),
            News::Recovered(found) => self.recover(&found),
            News::Note(text) => self.warn(text),
            News::Lost(count) => self.lost(count, "the disk"),
        }
    }

    /// Changes what outlives a load, here and on disk. An alarm's change goes to the disk with its event.
    fn keep(&mut self, change: Change) {
        if !matches!(change, Change::Alarm(_)) {
            self.records.changes.add(change.clone());
        }
        self.state.apply(change);
    }

    pub(crate) fn inform(&mut self, text: String) {
        self.log(Book::Plant, Level::Info, text);
    }

    pub(crate) fn warn(&mut self, text: String) {
        self.log(Book::Plant, Level::Warning, text);
    }

    pub(crate) fn log(&mut self, book: Book, level: Level, text: String) {
        let line = LogLine { time: self.now.wall, level, text };
        if book == Book::Plant {
            self.subscribers.log(&line);
        }
        self.records.lines.push((book, line));
    }

    /// Whether a write or an answer is still open.
    pub fn has_open_commands(&self) -> bool {
        self.has_pending_writes() || self.announcer.holds_answers()
    }

    /// Ends the run: gives up what is still open, and leaves the last records for the store.
    pub fn stop(&mut self) {
        self.abandon_writes();
        self.abandon_requests();
        self.sum_up_routines(Duration::MAX);
        self.inform("plant stopped".into());
        self.finish();
    }

    /// Tells clients whatever the store was still awaited for, and ends every subscription.
    pub fn close(&mut self) {
        self.announcer.not_stored(u64::MAX);
        self.announce();
        self.subscribers.close();
    }
}
