//! All alarms of a running plant: the declared ones, those that have lost their declaration, and other plants'.

mod commands;
mod faults;
mod remote;

use super::{effects::Effects, links::Links};
use std::collections::{BTreeSet, HashMap};
use std::{sync::Arc, time::Duration};
use vigia_core::alarm::{self, AlarmEvent, AlarmKey, AlarmState, Board, Condition};
use vigia_core::{Now, plant::Plant};
use vigia_store::State;

/// An alarm on the horn's own tag may make it chatter, but never faster than this.
const HORN_PAUSE: Duration = Duration::from_millis(100);

pub(super) struct Alarms {
    plant: Arc<Plant>,
    pub board: Board,
    /// The alarms that are no longer declared, and stay listed until someone acknowledges them.
    pub undeclared: BTreeSet<AlarmKey>,
    pub faults: faults::Faults,
    pub remote: remote::RemoteAlarms,
    horn: Option<(bool, bool)>,
    horn_due: Option<Duration>,
}

impl Alarms {
    pub fn new(plant: &Arc<Plant>, now: Now) -> Self {
        Self {
            board: Board::new(plant.clone(), now),
            undeclared: BTreeSet::new(),
            faults: Default::default(),
            remote: Default::default(),
            plant: plant.clone(),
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

impl Alarms {
    /// The area of each alarm that a command names, and whether the alarm is one of the runtime's own.
    pub fn areas<'a>(
        &'a self,
        name: &str,
        tag: Option<&str>,
        state: &'a State,
    ) -> Vec<(&'a str, bool)> {
        let mut areas = Vec::new();
        if let Some(&index) = self.board.find(name, tag).unwrap_or_default().first() {
            let rule = &self.plant.alarms[index].rule;
            areas.push((&*rule.options.area, matches!(rule.condition, Condition::Fault)));
        }
        for event in
            self.undeclared_events(state).filter(|event| is_meant(&alarm::key(event), name, tag))
        {
            areas.push((&event.status.area, event.status.kind == Condition::Fault.kind()));
        }
        areas.extend(self.remote.find(name, tag).map(|event| (&*event.status.area, false)));
        areas
    }

    fn undeclared_events<'a>(&'a self, state: &'a State) -> impl Iterator<Item = &'a AlarmEvent> {
        self.undeclared.iter().filter_map(|key| state.alarms.get(key))
    }

    /// Whether the horn should sound, and whether only simulated values say so.
    fn horn(&self, links: &Links, state: &State) -> (bool, bool) {
        let sounding = || {
            self.undeclared_events(state)
                .map(|event| &event.status)
                .filter(|status| status.state == AlarmState::Unacked)
        };
        let undeclared = (sounding().next().is_some(), sounding().all(|status| status.simulated));
        let sources = [self.board.horn(), self.remote_horn(links), undeclared];
        let sounds = sources.iter().any(|source| source.0);
        (sounds, sounds && sources.iter().all(|(sounds, simulated)| !sounds || *simulated))
    }

    /// What the horn's tag must be given, if that has changed and the horn need not pause.
    pub fn take_horn_change(&mut self, links: &Links, effects: &Effects) -> Option<(bool, bool)> {
        if self.horn_due.is_some_and(|due| due > effects.now.mono) {
            return None;
        }
        self.horn_due = None;
        let horn = self.horn(links, effects.state());
        (self.horn.replace(horn) != Some(horn)).then_some(horn)
    }

    /// Has the horn pause, if its own change has called for another.
    pub fn pace_horn(&mut self, links: &Links, effects: &Effects) {
        let is_outdated = self.horn != Some(self.horn(links, effects.state()));
        self.horn_due = is_outdated.then_some(effects.now.mono + HORN_PAUSE);
    }
}
