//! The scanner: the one owner of tag state. It does no I/O and reads no clock.
//!
//! A driver calls [`Scanner::begin`] with the time, gives it what has arrived, calls
//! [`Scanner::finish`], and then carries out what is in [`Scanner::out`].

mod adapters;
mod alarms;
mod demands;
mod derive;
mod links;
mod mirror;
mod outlets;
mod reload;
mod rights;
mod scripts;
mod services;
mod tags;
mod writes;

pub(crate) use demands::{Ask, Demand};
pub(crate) use scripts::{Chain, Lane, Run};
pub(crate) use writes::{Order, Write};

use crate::{Command, Reply};
use std::{sync::Arc, time::Duration};
use vigia_core::command::{Origin, WriteError};
use vigia_core::{Now, TagId, plant::Plant};
use vigia_store::{Book, Level, LogLine, News, Records, Restored};

/// How a plant treats its devices.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Mode {
    /// It reads and writes them.
    #[default]
    Live,
    /// It reads them, and refuses every write to them.
    Watch,
    /// It opens no port; generators stand in for them.
    Simulate,
}

/// What a link is asked to do.
pub(crate) enum LinkCommand {
    Write(Order),
    Scan(TagId, bool),
    Demand(Demand),
}

/// What the driver must carry out.
#[derive(Default)]
pub(crate) struct Outputs {
    pub links: Vec<(usize, LinkCommand)>,
    pub runs: Vec<Run>,
    pub records: Records,
}

pub(crate) struct Scanner {
    plant: Arc<Plant>,
    mode: Mode,
    /// How many reloads there have been. A link's report from an earlier load names other tags.
    pub load: u64,
    now: Now,
    tags: tags::Table,
    derived: derive::Derived,
    links: links::Links,
    alarms: alarms::Alarms,
    mirror: mirror::Mirror,
    writes: writes::Writes,
    scripts: scripts::Scripts,
    outlets: outlets::Outlets,
    services: services::Services,
    /// Answers wait for the end of the step, so that a reader sees the change before the answer.
    answers: Vec<(Reply, Result<(), WriteError>)>,
    pub out: Outputs,
}

impl Scanner {
    fn blank(plant: Arc<Plant>, mode: Mode, has_store: bool, now: Now) -> Self {
        let mut scanner = Self {
            tags: tags::Table::new(&plant, now),
            derived: derive::Derived::new(&plant, mode, now),
            links: links::Links::new(&plant),
            alarms: alarms::Alarms::new(&plant, has_store, now),
            mirror: mirror::Mirror::default(),
            writes: writes::Writes::default(),
            scripts: scripts::Scripts::new(&plant, now),
            outlets: outlets::Outlets::default(),
            services: services::Services::default(),
            answers: Vec::new(),
            out: Outputs::default(),
            plant,
            mode,
            load: 0,
            now,
        };
        scanner.mark_followed_tags();
        scanner
    }

    /// A scanner that has judged the plant's first values. With no `restored`, there is no store to wait for.
    pub fn new(plant: Arc<Plant>, mode: Mode, restored: Option<Restored>, now: Now) -> Self {
        let mut scanner = Self::blank(plant, mode, restored.is_some(), now);
        let restored = restored.unwrap_or_default();
        scanner.services.journal_end = restored.last_event;
        scanner.first_values(restored.retained);
        scanner.first_health();
        scanner.generate();
        scanner.derive();
        scanner.start_alarms(restored.alarms, true);
        scanner.start_recording();
        scanner.finish();
        scanner
    }

    pub fn plant(&self) -> &Arc<Plant> {
        &self.plant
    }

    pub fn begin(&mut self, now: Now) {
        self.now = now;
    }

    /// Does what is due, follows every change to its end, and tells the subscribers.
    pub fn finish(&mut self) {
        self.generate();
        self.expire_writes();
        self.settle();
        self.alarms.board.tick(&self.tags.samples, self.now);
        self.run_due_scripts();
        self.take_alarm_events();
        self.sound_horn();
        self.release_alarm_events();
        self.publish();
        self.answers.drain(..).for_each(|(reply, answer)| reply.give(answer));
    }

    /// When there is work to do even if nothing arrives.
    pub fn next_due(&self) -> Option<Duration> {
        [
            self.derived.next_due(),
            self.writes.next_due(),
            self.alarms.next_due(),
            self.scripts.next_due(),
        ]
        .into_iter()
        .flatten()
        .min()
    }

    /// Carries changes through the graph, and only then to alarms and scripts, which so see no half-way state.
    fn settle(&mut self) {
        self.derive();
        for index in 0..self.tags.dirty.len() {
            let tag = self.tags.dirty[index];
            self.tags.flags[tag.index()].dirty = false;
            self.alarms.board.changed(tag, &self.tags.samples, self.now);
            self.run_change_scripts(tag);
        }
        self.tags.dirty.clear();
        for tag in self.tags.readings.drain(..) {
            self.alarms.board.reading(tag, &self.tags.samples, self.now);
        }
        self.take_alarm_events();
    }

    pub fn command(&mut self, command: Command, origin: Origin, reply: Reply) {
        if let Err(why) = self.permit(&command, &origin) {
            self.log(Book::Audit, Level::Warning, format!("{origin} was denied: {why}"));
            return self.answers.push((reply, Err(WriteError::Denied(why))));
        }
        let done = match command {
            Command::Fetch(tags, merge) => return self.fetch(&tags, merge, &origin, reply),
            Command::PullRecords(device, done) => {
                return self.pull_records(&device, done, &origin, reply);
            }
            Command::Port(name, open) => return self.switch_port(&name, open, &origin, reply),
            Command::Alarm(alarm, tag, command) if self.mirror.has(&alarm) => {
                return self.command_mirrored(&alarm, tag.as_deref(), &command, &origin, reply);
            }
            Command::Write(tag, property, value) => {
                return self.write(Write::new(&tag, property, value, origin), reply);
            }
            Command::Release(tag, property, value) => {
                return self.write(
                    Write { release: true, ..Write::new(&tag, property, value, origin) },
                    reply,
                );
            }
            Command::Run(script, data) => return self.press(&script, data, &origin, reply),
            Command::Alarm(alarm, tag, command) => {
                self.command_alarm(&alarm, tag.as_deref(), &command, &origin)
            }
            Command::AcknowledgeAll => self.acknowledge_all(&origin),
        };
        self.answer_once_stored(reply, done.map_err(WriteError::Failed));
    }

    pub fn news(&mut self, news: News) {
        let builtins = self.plant.builtins;
        match news {
            News::Stored(sequence) => self.alarms.stored(sequence),
            News::Disk(trouble) => self.fault(builtins.disk, trouble),
            News::Refused(why) => self.fault(builtins.database, Some(why)),
            News::Replaced(why) => self.incident(builtins.database, why),
            News::Lost(count) => self.lost(count, "the disk"),
        }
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
            self.outlets.log(&line);
        }
        self.out.records.lines.push((book, line));
    }

    /// Answers whatever is still open, and ends every subscription.
    pub fn close(&mut self) {
        self.abandon_writes();
        self.alarms.stored(u64::MAX);
        self.finish();
        self.outlets.close();
    }
}
