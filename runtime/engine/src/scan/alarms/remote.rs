//! Other plants' alarms, as links bring them. Each is known here as `LINK/ALARM`, and its own plant judges it.

use super::Alarms;
use crate::scan::{effects::Effects, links::Links};
use std::collections::{BTreeMap, HashSet};
use vigia_core::alarm::{self, AlarmChange, AlarmCommand, AlarmEvent, AlarmKey, AlarmState};
use vigia_core::command::Origin;
use vigia_core::plant::Plant;
use vigia_link::{BACKUP, Request};
use vigia_store::{Book, Level};

/// How many plants an alarm may have come through. Two that bring each other's alarms would go on for ever.
const MAX_HOPS: usize = 3;
const MAX_REMOTE: usize = 100_000;

const UNLISTED: &str = "the server in use does not list it";

#[derive(Default)]
pub struct RemoteAlarms {
    /// The latest event of each that is not normal.
    events: BTreeMap<AlarmKey, AlarmEvent>,
    /// Those that nobody has acknowledged, and that the server in use lacks. They may be its link's other server's,
    /// so they stay until they are acknowledged here.
    unlisted: HashSet<AlarmKey>,
}

/// The link that brings an alarm, and the alarm's name over there.
fn source<'a>(plant: &Plant, name: &'a str) -> Option<(usize, &'a str)> {
    plant
        .links
        .iter()
        .enumerate()
        .filter(|(_, link)| link.brings_alarms)
        .find_map(|(index, link)| Some((index, name.strip_prefix(&*link.name)?.strip_prefix('/')?)))
}

impl RemoteAlarms {
    /// The remote alarms that a command names.
    pub fn find<'a>(
        &'a self,
        name: &str,
        tag: Option<&str>,
    ) -> impl Iterator<Item = &'a AlarmEvent> {
        let from_name = self.events.range((name.into(), None)..);
        let named = from_name.take_while(move |(key, _)| &*key.0 == name);
        named.filter(move |(key, _)| super::is_meant(key, name, tag)).map(|(_, event)| event)
    }

    /// Takes up an event from before a restart or a reload, if it is of a remote alarm.
    pub fn restore(&mut self, plant: &Plant, event: &AlarmEvent) -> bool {
        source(plant, &event.status.alarm)
            .map(|_| self.events.insert(alarm::key(event), event.clone()))
            .is_some()
    }

    fn end(&mut self, mut event: AlarmEvent, why: &str, effects: &mut Effects) {
        event.time = effects.now.wall;
        event.status.state = AlarmState::Normal;
        event.status.active = false;
        event.status.alert = false;
        event.status.reason = Some(why.into());
        self.note(event, effects);
    }

    fn note(&mut self, event: AlarmEvent, effects: &mut Effects) {
        match event.status.state {
            AlarmState::Normal => self.events.remove(&alarm::key(&event)),
            _ => self.events.insert(alarm::key(&event), event.clone()),
        };
        effects.record_event(event);
    }
}

impl Alarms {
    /// Takes an event that a link has brought.
    pub fn take_remote_event(&mut self, link: usize, mut event: AlarmEvent, effects: &mut Effects) {
        event.status.alarm =
            format!("{}/{}", self.plant.links[link].name, event.status.alarm).into();
        self.remote.unlisted.remove(&alarm::key(&event));
        let known = self.remote.events.get(&alarm::key(&event));
        // After a reconnection, the other plant tells again what is known already.
        let is_repeated = known.is_some_and(|known| {
            (known.status.state, known.status.raised, known.time, &known.status.reason)
                == (event.status.state, event.status.raised, event.time, &event.status.reason)
        });
        if known.is_none() && self.remote.events.len() >= MAX_REMOTE {
            self.lost(1, "a link's list of alarms", effects);
        } else if !is_repeated && event.status.alarm.matches('/').count() <= MAX_HOPS {
            self.remote.note(event, effects);
        }
    }

    /// Ends the alarms that went back to normal while the link was down.
    pub fn take_remote_standing(
        &mut self,
        link: usize,
        standing: Vec<AlarmKey>,
        effects: &mut Effects,
    ) {
        let standing: HashSet<AlarmKey> = standing.into_iter().collect();
        let is_over = |(name, tag): &AlarmKey| {
            source(&self.plant, name).is_some_and(|(from, own)| {
                from == link && !standing.contains(&(own.into(), tag.clone()))
            })
        };
        let has_backup = self.plant.links[link].faults.iter().any(|fault| fault.0 == BACKUP);
        let over = self.remote.events.iter().filter(|(key, _)| is_over(key));
        for mut event in over.map(|(_, event)| event.clone()).collect::<Vec<_>>() {
            if has_backup && alarm::awaits_acknowledgement(&event.status) {
                self.remote.unlisted.insert(alarm::key(&event));
                continue;
            }
            event.change = AlarmChange::Cleared;
            event.by = None;
            let why = if has_backup { UNLISTED } else { "it ended while the link was down" };
            self.remote.end(event, why, effects);
        }
    }

    /// Whether another plant's alarm sounds the horn, and whether only simulated ones do. One whose link is
    /// down cannot be acknowledged, so it is silent; the link has an alarm of its own.
    pub(super) fn remote_horn(&self, links: &Links) -> (bool, bool) {
        let is_up = |name: &str| {
            source(&self.plant, name)
                .is_some_and(|(link, _)| links.is_up(self.plant.links[link].devices.start))
        };
        let sounding = || {
            let statuses = self.remote.events.values().map(|event| &event.status);
            statuses.filter(|status| status.state == AlarmState::Unacked && is_up(&status.alarm))
        };
        (sounding().next().is_some(), sounding().all(|status| status.simulated))
    }

    /// Carries out what can be done here, and gives the requests that pass the rest on, each with its link.
    pub fn command_remote(
        &mut self,
        keys: &[AlarmKey],
        command: &AlarmCommand,
        origin: &Origin,
        effects: &mut Effects,
    ) -> Vec<(usize, Request)> {
        let mut requests = Vec::new();
        for key in keys {
            let Some(mut event) = self.remote.events.get(key).cloned() else { continue };
            if *command == AlarmCommand::See {
                event.change = AlarmChange::Seen;
                event.by = Some(origin.to_string());
                event.status.alert = false;
                self.remote.note(event, effects);
            } else if command.acknowledges() && self.remote.unlisted.remove(key) {
                event.change = AlarmChange::Acknowledged;
                event.by = Some(origin.to_string());
                event.status.acknowledged = Some(effects.now.wall);
                event.status.acknowledged_by = event.by.clone();
                effects.log(
                    Book::Audit,
                    Level::Info,
                    format!("{origin} acknowledged alarm {}: done", key.0),
                );
                self.remote.end(event, command.note().ok().flatten().unwrap_or(UNLISTED), effects);
            } else if let Some((link, own)) = source(&self.plant, &event.status.alarm) {
                requests.push((
                    link,
                    Request::Alarm((own.into(), event.status.tag.clone()), command.clone()),
                ));
                let line =
                    format!("{origin} passed on {command:?} for alarm {}", event.status.alarm);
                effects.log(Book::Audit, Level::Info, line);
            }
        }
        requests
    }
}
