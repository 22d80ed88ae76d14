//! Carries alarm events to the store, to scripts and, once they are on disk, to clients.

use super::Scanner;
use crate::Reply;
use std::collections::{BTreeMap, HashMap, HashSet, VecDeque};
use std::{sync::Arc, time::Duration};
use vigia_core::alarm::{
    self, AlarmChange, AlarmCommand, AlarmEvent, AlarmKey, AlarmState, Board, Condition,
};
use vigia_core::command::{Origin, WriteError};
use vigia_core::{Now, plant::Plant};
use vigia_store::{Book, Level};

/// How long clients are kept from an event while the disk stalls.
const DISK_PATIENCE: Duration = Duration::from_millis(500);
/// An alarm on the horn's own tag may make it chatter, but never faster than this.
const HORN_PAUSE: Duration = Duration::from_millis(100);

enum Held {
    Event(Box<AlarmEvent>),
    /// The answer to the command that caused the events before it.
    Answer(Reply, Result<(), WriteError>),
}

pub(super) struct Alarms {
    pub board: Board,
    /// What clients may not hear yet: each with the event number that must be stored, and when patience ends.
    held: VecDeque<(u64, Duration, Held)>,
    sequence: u64,
    stored: u64,
    /// The latest event that clients have heard of each alarm that is not normal.
    told: BTreeMap<AlarmKey, AlarmEvent>,
    /// The runtime's faults that last, so that one that is put back in service raises again.
    faults: HashMap<usize, String>,
    /// Faults that are over at once, and so stay active until they are acknowledged.
    incidents: HashSet<usize>,
    horn: Option<(bool, bool)>,
    horn_due: Option<Duration>,
    lost: u64,
}

impl Alarms {
    pub fn new(plant: &Arc<Plant>, has_store: bool, now: Now) -> Self {
        Self {
            board: Board::new(plant.clone(), now),
            held: VecDeque::new(),
            sequence: 0,
            stored: if has_store { 0 } else { u64::MAX },
            told: BTreeMap::new(),
            faults: HashMap::new(),
            incidents: HashSet::new(),
            horn: None,
            horn_due: None,
            lost: 0,
        }
    }

    pub fn stored(&mut self, sequence: u64) {
        self.stored = self.stored.max(sequence);
    }

    pub fn next_due(&self) -> Option<Duration> {
        let untaken = (!self.board.events.is_empty()).then_some(Duration::ZERO);
        [self.board.next_due(), self.held.front().map(|held| held.1), self.horn_due, untaken]
            .into_iter()
            .flatten()
            .min()
    }
}

fn key(plant: &Plant, index: usize) -> AlarmKey {
    let alarm = &plant.alarms[index];
    (alarm.rule.name.clone(), alarm.tag.map(|tag| plant.tag(tag).name.clone()))
}

fn indices(plant: &Plant) -> HashMap<AlarmKey, usize> {
    (0..plant.alarms.len()).map(|index| (key(plant, index), index)).collect()
}

impl Scanner {
    /// Takes over the alarms of the last load. The faults in `over` were of parts that start afresh.
    pub(super) fn inherit_alarms(&mut self, old: &mut Self, over: &HashSet<usize>) {
        let (indices, mut standing) = (indices(&self.plant), std::mem::take(&mut old.alarms.told));
        let index = |was: usize| indices.get(&key(&old.plant, was)).copied();
        // What clients have yet to hear is newer than what they were told.
        self.alarms.held = std::mem::take(&mut old.alarms.held);
        for (.., held) in &self.alarms.held {
            if let Held::Event(event) = held {
                standing.insert(alarm::key(event), (**event).clone());
            }
        }
        for was in 0..old.plant.alarms.len() {
            if let Some(index) = index(was) {
                self.alarms.board.inherit_timing(index, &mut old.alarms.board, was);
            }
        }
        let lasting = old.alarms.faults.iter().filter(|(was, _)| !over.contains(was));
        self.alarms.faults =
            lasting.filter_map(|(was, message)| Some((index(*was)?, message.clone()))).collect();
        self.alarms.incidents = old.alarms.incidents.iter().filter_map(|was| index(*was)).collect();
        (self.alarms.sequence, self.alarms.stored, self.alarms.lost) =
            (old.alarms.sequence, old.alarms.stored, old.alarms.lost);
        self.start_alarms(
            standing
                .into_values()
                .filter(|event| event.status.state != AlarmState::Normal)
                .collect(),
            false,
        );
    }

    pub(super) fn start_alarms(&mut self, standing: Vec<AlarmEvent>, restarted: bool) {
        let indices = if standing.is_empty() { HashMap::new() } else { indices(&self.plant) };
        for mut event in standing {
            match indices.get(&alarm::key(&event)) {
                Some(&index) => {
                    self.alarms.board.restore(index, event.status.clone(), restarted, self.now);
                    event.status = self.alarms.board.status(index).cloned().unwrap_or_default();
                    if event.status.state != AlarmState::Normal {
                        self.alarms.told.insert(alarm::key(&event), event);
                    }
                }
                None if self.mirror.restore(&self.plant, &event) => {
                    _ = self.alarms.told.insert(alarm::key(&event), event)
                }
                None => {
                    (event.change, event.time, event.by) =
                        (AlarmChange::OutOfService, self.now.wall, None);
                    (event.status.state, event.status.reason) =
                        (AlarmState::Normal, Some("it is no longer in the descriptor".into()));
                    (event.status.active, event.status.alert) = (false, false);
                    self.record_event(event);
                }
            }
        }
        self.alarms.board.start(&self.tags.samples, self.now);
        self.tags.readings.clear();
    }

    /// Clears the faults from before a restart that nothing has reported again.
    pub(super) fn clear_old_faults(&mut self) {
        for (index, alarm) in self.plant.alarms.iter().enumerate() {
            if matches!(alarm.rule.condition, Condition::Fault)
                && !self.alarms.faults.contains_key(&index)
            {
                self.alarms.board.fault(index, None, self.now);
            }
        }
    }

    /// Raises one of the runtime's own alarms, or clears it.
    pub(super) fn fault(&mut self, index: usize, message: Option<String>) {
        self.alarms.board.fault(index, message.as_deref(), self.now);
        match message {
            Some(message) => self.alarms.faults.insert(index, message),
            None => self.alarms.faults.remove(&index),
        };
    }

    /// Raises one of the runtime's own alarms until it is acknowledged.
    pub(super) fn incident(&mut self, index: usize, message: String) {
        // Each failed release is news, since it may be of another output.
        if self.alarms.incidents.insert(index) || index == self.plant.builtins.release {
            self.alarms.board.fault(index, None, self.now);
        }
        self.fault(index, Some(message));
    }

    /// Counts records that a full queue gave up.
    pub fn lost(&mut self, count: u64, reader: &str) {
        self.alarms.lost += count;
        if count > 0 {
            self.incident(
                self.plant.builtins.overflow,
                format!("{reader} fell behind, and events were lost: {} so far", self.alarms.lost),
            );
        }
    }

    pub fn standing_alarms(&self) -> impl Iterator<Item = &AlarmEvent> {
        self.alarms.told.values()
    }

    pub(super) fn command_alarm(
        &mut self,
        name: &str,
        tag: Option<&str>,
        command: &AlarmCommand,
        origin: &Origin,
    ) -> Result<(), String> {
        self.settle();
        let found = self.alarms.board.find(name, tag);
        let done = found.and_then(|indices| {
            indices
                .into_iter()
                .map(|index| self.command_one(index, command, origin))
                .fold(Ok(()), Result::and)
        });
        let verb = match command {
            AlarmCommand::Acknowledge => "acknowledged",
            AlarmCommand::See => "saw",
            AlarmCommand::Shelve(..) => "shelved",
            AlarmCommand::Unshelve => "unshelved",
            AlarmCommand::OutOfService(_) => "took out of service",
            AlarmCommand::InService => "put in service",
        };
        let (on, result) = (
            tag.map(|tag| format!(" on {tag}")).unwrap_or_default(),
            done.as_ref().map_or_else(|why| format!("failed: {why}"), |()| "done".into()),
        );
        self.log(Book::Audit, Level::Info, format!("{origin} {verb} alarm {name}{on}: {result}"));
        done
    }

    pub(super) fn acknowledge_all(&mut self, origin: &Origin) -> Result<(), String> {
        self.log(Book::Audit, Level::Info, format!("{origin} acknowledged all alarms: done"));
        // Only those that clients have been told of: nobody has seen the others.
        let indices = indices(&self.plant);
        let shown: Vec<usize> =
            self.alarms.told.keys().filter_map(|key| indices.get(key).copied()).collect();
        self.command_mirrored("", None, &AlarmCommand::Acknowledge, origin, Reply::new(drop));
        shown
            .into_iter()
            .try_for_each(|index| self.command_one(index, &AlarmCommand::Acknowledge, origin))
    }

    fn command_one(
        &mut self,
        index: usize,
        command: &AlarmCommand,
        origin: &Origin,
    ) -> Result<(), String> {
        self.alarms.board.command(
            index,
            command,
            &origin.to_string(),
            &self.tags.samples,
            self.now,
        )?;
        if *command == AlarmCommand::Acknowledge && self.alarms.incidents.remove(&index) {
            if index == self.plant.builtins.overflow {
                self.warn(format!("{} events have been lost since the start", self.alarms.lost));
            }
            self.fault(index, None);
        }
        if *command == AlarmCommand::InService
            && matches!(self.plant.alarms[index].rule.condition, Condition::Fault)
        {
            self.fault(index, self.alarms.faults.get(&index).cloned());
        }
        Ok(())
    }

    pub(super) fn answer_once_stored(&mut self, reply: Reply, answer: Result<(), WriteError>) {
        self.take_alarm_events();
        self.alarms.held.push_back((
            self.alarms.sequence,
            self.now.mono + DISK_PATIENCE,
            Held::Answer(reply, answer),
        ));
    }

    pub(super) fn take_alarm_events(&mut self) {
        for (index, event) in std::mem::take(&mut self.alarms.board.events) {
            // A protective script does not wait for the disk.
            self.run_alarm_script(index, &event);
            self.record_event(event);
        }
    }

    pub(super) fn record_event(&mut self, event: AlarmEvent) {
        let is_trouble = matches!(
            event.change,
            AlarmChange::Raised | AlarmChange::Resumed | AlarmChange::NotSeen
        );
        let level = if is_trouble { Level::Warning } else { Level::Info };
        [Book::Plant, Book::Alarms]
            .into_iter()
            .for_each(|book| self.log(book, level, event.to_string()));
        self.alarms.sequence += 1;
        self.out.records.sequence = self.alarms.sequence;
        self.alarms.lost += u64::from(self.out.records.events.push(event.clone()));
        self.alarms.held.push_back((
            self.alarms.sequence,
            self.now.mono + DISK_PATIENCE,
            Held::Event(Box::new(event)),
        ));
    }

    pub(super) fn release_alarm_events(&mut self) {
        while self.alarms.held.front().is_some_and(|(sequence, until, _)| {
            *sequence <= self.alarms.stored || *until <= self.now.mono
        }) {
            match self.alarms.held.pop_front().map(|held| held.2) {
                Some(Held::Event(event)) => {
                    match event.status.state {
                        AlarmState::Normal => self.alarms.told.remove(&alarm::key(&event)),
                        _ => self.alarms.told.insert(alarm::key(&event), (*event).clone()),
                    };
                    self.outlets.alarm(event);
                }
                Some(Held::Answer(reply, answer)) => self.answers.push((reply, answer)),
                None => {}
            }
        }
    }

    /// Whether the horn should sound, and whether only simulated values say so.
    fn horn(&self) -> (bool, bool) {
        let sources = [self.alarms.board.horn(), self.mirrored_horn()];
        let sounds = sources.iter().any(|source| source.0);
        (sounds, sounds && sources.iter().all(|(sounds, simulated)| !sounds || *simulated))
    }

    pub(super) fn sound_horn(&mut self) {
        let (sounds, simulated) = self.horn();
        if self.alarms.horn_due.is_some_and(|due| due > self.now.mono) {
            return;
        }
        self.alarms.horn_due = None;
        if self.alarms.horn.replace((sounds, simulated)) != Some((sounds, simulated)) {
            self.feed(self.plant.builtins.horn, Ok((sounds.into(), simulated)));
            self.settle();
            self.alarms.horn_due =
                (self.horn() != (sounds, simulated)).then_some(self.now.mono + HORN_PAUSE);
        }
    }
}
