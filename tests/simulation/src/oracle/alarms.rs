//! Alarms raise and clear only with cause, end only by a reading or a person, and outlast any restart.

use super::truth::Truths;
use super::watchers::{Change, Watcher};
use super::{Moment, Oracle, Turn};
use crate::design::Alarm;
use crate::history::Person;
use crate::{Verdict, ensure};
use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::path::Path;
use vigia_core::alarm::{AlarmChange, AlarmEvent, AlarmState};
use vigia_core::{Timestamp, command::Role};
use vigia_store::History;

/// An alarm's name and its tag's.
type Key = (String, String);
/// The state of each alarm that is not normal, and whether it is active.
type Listing = BTreeMap<Key, (AlarmState, bool)>;

#[derive(Clone, Default)]
pub struct Snapshot {
    listed: Listing,
    /// The alarms that were out of service when their declaration went.
    dormant: BTreeSet<Key>,
}

struct Commanded {
    /// The alarm that it names, unless it is for all.
    name: Option<String>,
    person: Person,
    needed: Role,
}

#[derive(Default)]
pub struct Alarms {
    present: Snapshot,
    /// What a crash could still bring back, each with when it was left.
    pub past: Vec<(Moment, Snapshot)>,
    /// What the disk may hold, while this run cannot read it.
    unread: Vec<Snapshot>,
    /// A run that could not read the disk has ended, and may or may not have written to it.
    is_unsure: bool,
    /// The alarms that have had an event in this run.
    touched: BTreeSet<Key>,
    unannounced: VecDeque<(Moment, AlarmEvent)>,
    /// The events that the journal must have.
    pub journal: Vec<AlarmEvent>,
    /// The command of this turn.
    commanded: Option<Commanded>,
    /// What the links have found in this turn.
    pub link_news: Vec<(usize, Option<bool>)>,
    pub is_stopping: bool,
}

fn key(event: &AlarmEvent) -> Key {
    (event.status.alarm.to_string(), event.status.tag.as_deref().unwrap_or_default().into())
}

fn listing<'a>(events: impl Iterator<Item = &'a AlarmEvent>) -> Listing {
    events.map(|event| (key(event), (event.status.state, event.status.active))).collect()
}

fn is_unacknowledged(state: AlarmState) -> bool {
    matches!(state, AlarmState::Unacked | AlarmState::Returned)
}

impl Alarms {
    pub fn is_active(&self, name: &str) -> bool {
        self.present.listed.iter().any(|(key, (_, is_active))| key.0 == name && *is_active)
    }

    pub fn take_command(&mut self, name: Option<String>, person: Person, needed: Role) {
        self.commanded = Some(Commanded { name, person, needed });
    }

    pub fn states(&self) -> impl Iterator<Item = (&Key, AlarmState)> {
        self.present.listed.iter().map(|(key, (state, _))| (key, *state))
    }

    pub fn ends(&mut self) {
        self.unannounced.clear();
        self.touched.clear();
        self.link_news.clear();
        self.commanded = None;
        self.is_stopping = false;
        self.is_unsure |= !self.unread.is_empty();
        self.unread.clear();
    }
}

impl Oracle {
    pub fn stops(&mut self) {
        self.alarms.is_stopping = true;
    }

    /// A start must find the alarms as they were at some moment since the last that was stored.
    pub fn restored<'a>(
        &mut self,
        standing: impl Iterator<Item = &'a AlarmEvent>,
        is_unread: bool,
    ) -> Verdict {
        let alarms = &mut self.alarms;
        let listed = listing(standing);
        alarms.commanded = None;
        alarms.past.push((
            Moment { turn: self.now.turn + 1, ..self.now },
            std::mem::take(&mut alarms.present),
        ));
        let possible: Vec<Snapshot> = alarms.past.iter().map(|past| past.1.clone()).collect();
        let is_unsure = std::mem::take(&mut alarms.is_unsure) || self.disk.may_have_lost_state();
        self.disk.is_blind = is_unread;
        if is_unread {
            alarms.unread = if is_unsure { vec![Snapshot::default()] } else { possible };
            return Ok(());
        }
        let matching = possible.iter().filter(|snapshot| snapshot.listed == listed && !is_unsure);
        let dormant = matching.map(|snapshot| snapshot.dormant.clone()).reduce(|a, b| &a & &b);
        let last = possible.last().map(|snapshot| &snapshot.listed);
        ensure!(
            dormant.is_some() || is_unsure,
            "alarm states survive a restart",
            "it has {listed:?}, after {last:?}"
        );
        alarms.present = Snapshot { listed, dormant: dormant.unwrap_or_default() };
        Ok(())
    }

    /// The disk can be read again, so the alarms that waited there for someone must be listed.
    pub fn recovered<'a>(&mut self, standing: impl Iterator<Item = &'a AlarmEvent>) -> Verdict {
        let alarms = &mut self.alarms;
        let listed = listing(standing);
        let possible = std::mem::take(&mut alarms.unread);
        for key in possible
            .iter()
            .flat_map(|snapshot| snapshot.listed.keys())
            .filter(|key| !alarms.touched.contains(*key))
        {
            let is_sure = possible.iter().all(|snapshot| snapshot.listed.contains_key(key));
            let is_kept = !is_sure || listed.contains_key(key) || self.disk.may_have_lost_state();
            ensure!(is_kept, "alarm states survive a restart", "{key:?} is gone");
        }
        alarms
            .present
            .listed
            .extend(listed.into_iter().filter(|(key, _)| !alarms.touched.contains(key)));
        alarms.past.push((Moment { turn: self.now.turn + 1, ..self.now }, alarms.present.clone()));
        self.disk.is_recovering = true;
        Ok(())
    }

    fn declared(&self, key: &Key) -> Option<(u8, Alarm)> {
        self.design.alarms().find(|(number, alarm)| {
            self.design.alarm_name(*number) == key.0 && self.design.name(alarm.tag) == key.1
        })
    }

    pub(super) fn check_alarms(
        &mut self,
        turn: &Turn,
        truths: &[Truths],
        changes: &[Change],
        is_load: bool,
    ) -> Verdict {
        let before = self.alarms.present.clone();
        for event in &turn.recorded {
            self.check_cause(event, truths, changes, is_load)?;
            self.check_right(event)?;
            self.check_ending(event, turn)?;
            self.take_event(event);
        }
        if !turn.recorded.is_empty() {
            self.alarms.past.push((self.now, before));
        }
        self.alarms.commanded = None;
        self.alarms.link_news.clear();
        for event in &turn.announced {
            self.take_announcement(event);
        }
        self.check_raised(turn, &truths[truths.len() - 1], changes)
    }

    fn check_cause(
        &self,
        event: &AlarmEvent,
        truths: &[Truths],
        changes: &[Change],
        is_load: bool,
    ) -> Verdict {
        let is_raise = matches!(event.change, AlarmChange::Raised | AlarmChange::Resumed);
        if !is_raise && event.change != AlarmChange::Cleared {
            return Ok(());
        }
        let lost = (0..2).find(|link| *event.status.alarm == format!("vigia.link{link}.lost"));
        let has_cause = match (self.declared(&key(event)), lost) {
            (Some((_, Alarm { tag, limit: Some(limit), .. })), _) => {
                let mut values = truths.iter().filter_map(|truths| truths[&tag].known());
                values.any(|value| (value >= f64::from(limit)) == is_raise)
            }
            (Some((number, _)), _) => {
                let has_changed =
                    changes.iter().any(|change| change.watcher == Watcher::Alarm(number));
                // One that was a limit alarm when it was acknowledged ends with the edit.
                let is_answered = self.alarms.commanded.is_some()
                    || (is_load && event.status.state == AlarmState::Normal);
                has_changed || (!is_raise && is_answered)
            }
            (_, Some(link)) => {
                let is_unasked = crate::devices::tags_on(&self.design, link)
                    .iter()
                    .all(|(slot, _)| !self.facts.is_fed(*slot));
                self.alarms.link_news.contains(&(link, Some(!is_raise)))
                    || (is_unasked && event.status.state == AlarmState::Normal)
            }
            _ => true,
        };
        ensure!(
            has_cause,
            "an alarm raises and clears only by a reading",
            "{event}, with {truths:?}"
        );
        Ok(())
    }

    /// What an alarm is called now, by any `was`.
    fn successor(&self, (alarm, tag): &Key) -> Key {
        let new_tag = self.design.new_name(tag);
        if let Some(what @ ("differs" | "stuck")) = alarm.strip_prefix(&format!("vigia.{tag}.")) {
            (format!("vigia.{new_tag}.{what}"), new_tag.into())
        } else {
            (self.design.new_alarm_name(alarm).into(), new_tag.into())
        }
    }

    /// Whether the command of this turn is for an event's alarm, from someone who may give it.
    fn is_commanded(&self, event: &AlarmEvent) -> bool {
        let Some(Commanded { name, person, needed }) = &self.alarms.commanded else { return false };
        let status = &event.status;
        let area = match self.declared(&key(event)) {
            Some((_, alarm)) => self.design.tag(alarm.tag).and_then(|tag| tag.area),
            None => status.area.strip_prefix("area").and_then(|number| number.parse().ok()),
        };
        // Any operator may acknowledge one of the runtime's own alarms that has no area.
        let area = if status.alarm.starts_with("vigia.") { area.or(person.area) } else { area };
        name.as_ref().is_none_or(|name| **name == *status.alarm) && person.may(*needed, area)
    }

    fn check_right(&self, event: &AlarmEvent) -> Verdict {
        let is_right = event.by.is_none() || self.is_commanded(event);
        ensure!(is_right, "only someone with the right commands an alarm", "{event}");
        Ok(())
    }

    /// An unacknowledged alarm leaves the list only by a person, or for its new name.
    fn check_ending(&self, event: &AlarmEvent, turn: &Turn) -> Verdict {
        let own = key(event);
        let Some((before, _)) = self.alarms.present.listed.get(&own).copied() else {
            return Ok(());
        };
        let is_commanded = self.is_commanded(event);
        let successor = self.successor(&own);
        let goes_on = successor != own
            && turn
                .recorded
                .iter()
                .any(|other| key(other) == successor && other.status.state == before);
        let has_ended = is_unacknowledged(before) && !is_unacknowledged(event.status.state);
        ensure!(
            !has_ended || is_commanded || goes_on,
            "an alarm ends only by a reading or a person",
            "{event}"
        );
        let is_needed = self.declared(&own).is_some()
            || (self.declared(&successor).is_some() && !self.alarms.touched.contains(&successor));
        let is_back =
            before == AlarmState::OutOfService && event.status.state != before && is_needed;
        ensure!(
            !is_back || is_commanded || goes_on,
            "only a person puts an alarm back in service",
            "{event}"
        );
        Ok(())
    }

    fn take_event(&mut self, event: &AlarmEvent) {
        self.receivers.recorded(event);
        let own = key(event);
        let is_declared = self.declared(&own).is_some();
        let alarms = &mut self.alarms;
        let before = match event.status.state {
            AlarmState::Normal => alarms.present.listed.remove(&own),
            state => alarms.present.listed.insert(own.clone(), (state, event.status.active)),
        };
        if !is_declared
            && event.change != AlarmChange::Renamed
            && before.is_some_and(|before| before.0 == AlarmState::OutOfService)
        {
            alarms.present.dormant.insert(own.clone());
        } else if event.status.state == AlarmState::OutOfService
            || (is_declared && event.change == AlarmChange::Renamed)
        {
            alarms.present.dormant.remove(&own);
        }
        alarms.touched.insert(own);
        alarms.unannounced.push_back((self.now, event.clone()));
    }

    fn take_announcement(&mut self, event: &AlarmEvent) {
        // A recovery also tells clients of the alarms that it has found.
        let Some((recorded, _)) =
            self.alarms.unannounced.front().filter(|front| front.1 == *event).cloned()
        else {
            return;
        };
        self.alarms.unannounced.pop_front();
        let is_stored = self.disk.is_dependable(self.now.time);
        if event.change == AlarmChange::Raised
            && &*event.status.alarm == "vigia.database"
            && self.disk.was_ever_damaged
        {
            self.alarms.journal.clear();
        }
        if is_stored {
            self.is_stored(|moment| moment.turn <= recorded.turn);
            self.alarms.journal.push(event.clone());
        }
        if !self.alarms.is_stopping {
            self.receivers.expect(&self.design, event, is_stored, self.now.time);
        }
    }

    /// No alarm that should be active is not.
    fn check_raised(&self, turn: &Turn, truths: &Truths, changes: &[Change]) -> Verdict {
        for (number, alarm) in self.design.alarms() {
            let own =
                (self.design.alarm_name(number).to_owned(), self.design.name(alarm.tag).to_owned());
            let (state, is_active) =
                self.alarms.present.listed.get(&own).copied().unwrap_or_default();
            if state == AlarmState::OutOfService {
                continue;
            }
            ensure!(
                !self.alarms.present.dormant.contains(&own),
                "an alarm comes back with its state",
                "{own:?} is in service"
            );
            let is_right = match alarm.limit {
                Some(limit) => {
                    is_active
                        || alarm.is_delayed
                        || truths[&alarm.tag].known().is_none_or(|value| value < f64::from(limit))
                }
                None => {
                    let must_raise = changes
                        .iter()
                        .any(|change| change.watcher == Watcher::Alarm(number) && change.must_act);
                    !must_raise
                        || turn
                            .recorded
                            .iter()
                            .any(|event| key(event) == own && event.change == AlarmChange::Raised)
                }
            };
            ensure!(is_right, "no alarm is missed", "{own:?} is not raised, with {truths:?}");
        }
        Ok(())
    }

    pub(super) fn check_journal(&mut self, folder: &Path) -> Verdict {
        if self.alarms.journal.is_empty() {
            return Ok(());
        }
        let [first, last] = [i64::MIN, i64::MAX].map(Timestamp::from_millis);
        let stored =
            History::open(folder).and_then(|history| history.events(first, last, u32::MAX));
        for event in &self.alarms.journal {
            let is_it = |other: &AlarmEvent| {
                (key(other), other.time, other.change) == (key(event), event.time, event.change)
            };
            let is_there = stored.as_ref().is_ok_and(|stored| stored.iter().any(is_it));
            ensure!(
                is_there,
                "an announced event is in the journal",
                "{event} is not ({:?})",
                stored.as_ref().err()
            );
            *self.tally.entry("alarm events checked in the journal").or_default() += 1;
        }
        Ok(())
    }
}
