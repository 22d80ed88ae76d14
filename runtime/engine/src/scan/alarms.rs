//! People's commands to alarms, the alarms that have lost their declaration, and the horn.

use super::{Scanner, Waiter};
use crate::Command;
use std::collections::{BTreeSet, HashMap};
use std::{sync::Arc, time::Duration};
use vigia_core::alarm::{
    self, AlarmChange, AlarmCommand, AlarmEvent, AlarmKey, AlarmState, Board, Condition,
};
use vigia_core::command::{Origin, WriteError};
use vigia_core::{Now, plant::Plant};
use vigia_store::{Book, Level};

/// An alarm on the horn's own tag may make it chatter, but never faster than this.
const HORN_PAUSE: Duration = Duration::from_millis(100);

pub(super) struct Alarms {
    pub board: Board,
    /// The alarms that are no longer declared, and stay listed until someone acknowledges them.
    pub undeclared: BTreeSet<AlarmKey>,
    horn: Option<(bool, bool)>,
    horn_due: Option<Duration>,
}

impl Alarms {
    pub fn new(plant: &Arc<Plant>, now: Now) -> Self {
        Self {
            board: Board::new(plant.clone(), now),
            undeclared: BTreeSet::new(),
            horn: None,
            horn_due: None,
        }
    }

    pub fn next_due(&self) -> Option<Duration> {
        let untaken = (!self.board.events.is_empty()).then_some(Duration::ZERO);
        [self.board.next_due(), self.horn_due, untaken].into_iter().flatten().min()
    }
}

pub(super) fn key(plant: &Plant, index: usize) -> AlarmKey {
    let alarm = &plant.alarms[index];
    (alarm.rule.name.clone(), alarm.tag.map(|tag| plant.tag(tag).name.clone()))
}

pub(super) fn indices(plant: &Plant) -> HashMap<AlarmKey, usize> {
    (0..plant.alarms.len()).map(|index| (key(plant, index), index)).collect()
}

/// Whether a command that names an alarm, and perhaps a tag, is meant for this one.
pub(super) fn is_meant(key: &AlarmKey, name: &str, tag: Option<&str>) -> bool {
    &*key.0 == name && (tag.is_none() || key.1.as_deref() == tag)
}

impl Scanner {
    /// The area of each alarm that a command names, and whether the alarm is one of the runtime's own.
    pub(super) fn alarm_areas(&self, name: &str, tag: Option<&str>) -> Vec<(&str, bool)> {
        let mut areas = Vec::new();
        if let Some(&index) = self.alarms.board.find(name, tag).unwrap_or_default().first() {
            let rule = &self.plant.alarms[index].rule;
            areas.push((&*rule.area, matches!(rule.condition, Condition::Fault)));
        }
        let undeclared =
            self.undeclared_alarms().filter(|event| is_meant(&alarm::key(event), name, tag));
        for event in undeclared {
            areas.push((&event.status.area, event.status.kind == Condition::Fault.kind()));
        }
        areas.extend(self.remote_alarms.find(name, tag).map(|event| (&*event.status.area, false)));
        areas
    }

    fn undeclared_alarms(&self) -> impl Iterator<Item = &AlarmEvent> {
        self.alarms.undeclared.iter().filter_map(|key| self.state.alarms.get(key))
    }

    pub(super) fn command_alarm(
        &mut self,
        name: &str,
        tag: Option<&str>,
        command: &AlarmCommand,
        origin: &Origin,
        reply: Waiter,
    ) {
        self.settle();
        let mirrored: Vec<AlarmKey> = self.remote_alarms.find(name, tag).map(alarm::key).collect();
        if !mirrored.is_empty() {
            return self.command_mirrored(&mirrored, command, origin, reply);
        }
        let undeclared: Vec<AlarmKey> =
            self.alarms.undeclared.iter().filter(|key| is_meant(key, name, tag)).cloned().collect();
        let closes = matches!(command, AlarmCommand::Acknowledge | AlarmCommand::See);
        let done = match self.alarms.board.find(name, tag) {
            Ok(indices) => indices
                .into_iter()
                .map(|index| self.command_one(index, command, origin))
                .fold(Ok(()), Result::and),
            Err(why) if undeclared.is_empty() => Err(why),
            Err(_) if closes => Ok(()),
            Err(_) => Err("it is no longer in the descriptor; acknowledge it, and it goes".into()),
        };
        for key in undeclared {
            self.command_undeclared(&key, command, origin);
        }
        let verb = match command {
            AlarmCommand::Acknowledge => "acknowledged",
            AlarmCommand::See => "saw",
            AlarmCommand::Shelve(..) => "shelved",
            AlarmCommand::Unshelve => "unshelved",
            AlarmCommand::OutOfService(_) => "took out of service",
            AlarmCommand::InService => "put in service",
        };
        let on = tag.map(|tag| format!(" on {tag}")).unwrap_or_default();
        let done = done.map_err(WriteError::Failed);
        let result = super::audit::outcome(&done);
        self.log(Book::Audit, Level::Info, format!("{origin} {verb} alarm {name}{on}: {result}"));
        self.answers.push((reply, done));
    }

    /// Acknowledges those that the person may, and that clients have been told of: nobody has seen the others.
    pub(super) fn acknowledge_all(&mut self, origin: &Origin, reply: Waiter) {
        self.settle();
        let command = AlarmCommand::Acknowledge;
        let is_limited =
            matches!(origin, Origin::Client { rights, .. } if !rights.areas.is_empty());
        let mut verdicts: HashMap<(Arc<str>, &str), bool> = HashMap::new();
        let mut permitted = Vec::new();
        for ((name, tag), event) in &self.announcer.told {
            let judge = || {
                let one = Command::Alarm(
                    name.to_string(),
                    tag.as_deref().map(String::from),
                    command.clone(),
                );
                !is_limited || self.permit(&one, origin).is_ok()
            };
            if *verdicts.entry((name.clone(), &event.status.area)).or_insert_with(judge) {
                permitted.push((name.clone(), tag.clone()));
            }
        }
        let indices = indices(&self.plant);
        let mut mirrored = Vec::new();
        for key in permitted {
            match indices.get(&key) {
                Some(&index) => _ = self.command_one(index, &command, origin),
                None if self.alarms.undeclared.contains(&key) => {
                    self.command_undeclared(&key, &command, origin)
                }
                None => mirrored.push(key),
            }
        }
        // The answer does not wait for other plants, whose links may be down.
        self.command_mirrored(&mirrored, &command, origin, crate::Reply::new(drop).into());
        let which = if is_limited { "the alarms of their areas" } else { "all alarms" };
        self.log(Book::Audit, Level::Info, format!("{origin} acknowledged {which}: done"));
        self.answers.push((reply, Ok(())));
    }

    fn command_one(
        &mut self,
        index: usize,
        command: &AlarmCommand,
        origin: &Origin,
    ) -> Result<(), String> {
        let by = origin.to_string();
        self.alarms.board.command(index, command, &by, &self.tags.samples, self.now)?;
        self.fault_commanded(index, command);
        Ok(())
    }

    fn command_undeclared(&mut self, key: &AlarmKey, command: &AlarmCommand, origin: &Origin) {
        let Some(mut event) = self.state.alarms.get(key).cloned() else { return };
        let status = &mut event.status;
        event.change = match command {
            AlarmCommand::See if status.alert => AlarmChange::Seen,
            AlarmCommand::Acknowledge => {
                self.alarms.undeclared.remove(key);
                status.state = AlarmState::Normal;
                status.active = false;
                status.acknowledged = Some(self.now.wall);
                status.acknowledged_by = Some(origin.to_string());
                status.reason = Some(super::load::UNDECLARED.into());
                AlarmChange::Acknowledged
            }
            _ => return,
        };
        status.alert = false;
        status.seen.get_or_insert(self.now.wall);
        event.time = self.now.wall;
        event.by = Some(origin.to_string());
        self.record_event(event);
    }

    pub(super) fn take_alarm_events(&mut self) {
        for (index, event) in std::mem::take(&mut self.alarms.board.events) {
            // A protective script does not wait for the disk.
            self.run_alarm_script(index, &event);
            self.record_event(event);
        }
    }

    /// Whether the horn should sound, and whether only simulated values say so.
    fn horn(&self) -> (bool, bool) {
        let sounding = || {
            self.undeclared_alarms()
                .map(|event| &event.status)
                .filter(|status| status.state == AlarmState::Unacked)
        };
        let undeclared = (sounding().next().is_some(), sounding().all(|status| status.simulated));
        let sources = [self.alarms.board.horn(), self.mirrored_horn(), undeclared];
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
