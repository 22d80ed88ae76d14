//! Other plants' alarms, as links bring them. Each is known here as `LINK/ALARM`, and its own plant judges it.

use super::{Scanner, Waiter};
use std::collections::{BTreeMap, HashSet};
use vigia_core::alarm::{self, AlarmChange, AlarmCommand, AlarmEvent, AlarmKey, AlarmState};
use vigia_core::command::Origin;
use vigia_core::plant::Plant;
use vigia_link::Request;
use vigia_store::{Book, Level};

/// How many plants an alarm may have come through. Two that mirror each other would go on for ever.
const MAX_HOPS: usize = 3;
const MAX_MIRRORED: usize = 100_000;

/// The latest event of each mirrored alarm that is not normal.
#[derive(Default)]
pub(super) struct RemoteAlarms(BTreeMap<AlarmKey, AlarmEvent>);

/// The link that brings an alarm, and the alarm's name over there.
fn source<'a>(plant: &Plant, name: &'a str) -> Option<(usize, &'a str)> {
    plant
        .links
        .iter()
        .enumerate()
        .filter(|(_, link)| link.mirrors_alarms)
        .find_map(|(index, link)| Some((index, name.strip_prefix(&*link.name)?.strip_prefix('/')?)))
}

impl RemoteAlarms {
    /// The mirrored alarms that a command names.
    pub fn find<'a>(
        &'a self,
        name: &str,
        tag: Option<&str>,
    ) -> impl Iterator<Item = &'a AlarmEvent> {
        let from_name = self.0.range((name.into(), None)..);
        let named = from_name.take_while(move |(key, _)| &*key.0 == name);
        named
            .filter(move |(key, _)| super::alarms::is_meant(key, name, tag))
            .map(|(_, event)| event)
    }

    /// Takes up an event from before a restart or a reload, if it is of a mirrored alarm.
    pub fn restore(&mut self, plant: &Plant, event: &AlarmEvent) -> bool {
        source(plant, &event.status.alarm)
            .map(|_| self.0.insert(alarm::key(event), event.clone()))
            .is_some()
    }
}

impl Scanner {
    fn note_remote_event(&mut self, event: AlarmEvent) {
        match event.status.state {
            AlarmState::Normal => self.remote_alarms.0.remove(&alarm::key(&event)),
            _ => self.remote_alarms.0.insert(alarm::key(&event), event.clone()),
        };
        self.record_event(event);
    }

    pub(super) fn remote_alarm(&mut self, link: usize, mut event: AlarmEvent) {
        event.status.alarm =
            format!("{}/{}", self.plant.links[link].name, event.status.alarm).into();
        // After a reconnection, the other plant tells again what is known already.
        let is_known = self.remote_alarms.0.get(&alarm::key(&event)).is_some_and(|known| {
            (known.status.state, known.status.raised, known.time)
                == (event.status.state, event.status.raised, event.time)
        });
        if self.remote_alarms.0.len() >= MAX_MIRRORED
            && !self.remote_alarms.0.contains_key(&alarm::key(&event))
        {
            self.lost(1, "a link's list of alarms");
        } else if !is_known && event.status.alarm.matches('/').count() <= MAX_HOPS {
            self.note_remote_event(event);
        }
    }

    /// Ends the alarms that went back to normal while the link was down.
    pub(super) fn remote_standing(&mut self, link: usize, standing: Vec<AlarmKey>) {
        let standing: HashSet<AlarmKey> = standing.into_iter().collect();
        let is_over = |(name, tag): &AlarmKey| {
            source(&self.plant, name).is_some_and(|(from, own)| {
                from == link && !standing.contains(&(own.into(), tag.clone()))
            })
        };
        for mut event in self
            .remote_alarms
            .0
            .iter()
            .filter(|(key, _)| is_over(key))
            .map(|(_, event)| event.clone())
            .collect::<Vec<_>>()
        {
            (event.change, event.time, event.by) = (AlarmChange::Cleared, self.now.wall, None);
            (event.status.state, event.status.active, event.status.alert) =
                (AlarmState::Normal, false, false);
            event.status.reason = Some("it ended while the link was down".into());
            self.note_remote_event(event);
        }
    }

    /// Whether a mirrored alarm sounds the horn, and whether only simulated ones do. One whose link is
    /// down cannot be acknowledged, so it is silent; the link has an alarm of its own.
    pub(super) fn mirrored_horn(&self) -> (bool, bool) {
        let is_up = |name: &str| {
            source(&self.plant, name)
                .is_some_and(|(link, _)| self.links.is_up(self.plant.links[link].devices.start))
        };
        let sounding = || {
            self.remote_alarms
                .0
                .values()
                .map(|event| &event.status)
                .filter(|status| status.state == AlarmState::Unacked && is_up(&status.alarm))
        };
        (sounding().next().is_some(), sounding().all(|status| status.simulated))
    }

    pub(super) fn command_mirrored(
        &mut self,
        keys: &[AlarmKey],
        command: &AlarmCommand,
        origin: &Origin,
        reply: Waiter,
    ) {
        let mut requests = Vec::new();
        for key in keys {
            let Some(mut event) = self.remote_alarms.0.get(key).cloned() else { continue };
            if *command == AlarmCommand::See {
                (event.change, event.by, event.status.alert) =
                    (AlarmChange::Seen, Some(origin.to_string()), false);
                self.note_remote_event(event);
            } else if let Some((link, own)) = source(&self.plant, &event.status.alarm) {
                requests.push((
                    link,
                    Request::Alarm((own.into(), event.status.tag.clone()), command.clone()),
                ));
                self.log(
                    Book::Audit,
                    Level::Info,
                    format!("{origin} passed on {command:?} for alarm {}", event.status.alarm),
                );
            }
        }
        self.request_all(requests, origin, reply);
    }
}
