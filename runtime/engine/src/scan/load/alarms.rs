//! Alarm states across loads: they follow a rename, and one that nobody has acknowledged outlives its declaration.

use super::{Edit, Lineage, Scanner};
use crate::scan::alarms::{Alarms, indices, key};
use crate::scan::{effects::Effects, scripts::Scripts};
use std::collections::HashMap;
use std::sync::Arc;
use vigia_core::alarm::{self, AlarmChange, AlarmEvent, AlarmKey, AlarmState, Condition, Rule};
use vigia_core::{Now, code::Script, plant::Plant};
use vigia_store::{Change, DormantAlarm};

/// The reason in the last event of an alarm that has no declaration.
pub(in crate::scan) const UNDECLARED: &str = "it is no longer in the descriptor";

/// Finds a load's alarms by their names, old or new.
struct Finder<'a> {
    plant: &'a Plant,
    indices: HashMap<AlarmKey, usize>,
    /// The alarms' names by their old ones.
    renamed: HashMap<&'a str, &'a Arc<str>>,
}

impl<'a> Finder<'a> {
    fn new(plant: &'a Plant) -> Self {
        let rules = plant.alarms.iter().map(|alarm| &alarm.rule);
        let renamed =
            rules.filter_map(|rule| Some((rule.options.was.as_deref()?, &rule.name))).collect();
        Self { plant, indices: indices(plant), renamed }
    }

    fn find(&self, (name, tag): &AlarmKey) -> Option<usize> {
        let new_name = self.renamed.get(&**name).copied().unwrap_or(name);
        let renamed_tag = tag.as_ref().and_then(|tag| self.plant.renamed.get(tag));
        let new_tag = renamed_tag.map(|id| self.plant.tag(*id).name.clone()).or(tag.clone());
        self.indices.get(&(new_name.clone(), new_tag)).copied()
    }
}

/// The code of the scripts whose failure raises an alarm.
fn code_behind(plant: &Plant, alarm: usize) -> Option<Vec<&str>> {
    fn hooks(rule: &Rule) -> Vec<&Arc<dyn Script>> {
        [&rule.options.on_raise, &rule.options.on_clear, &rule.options.on_ack]
            .into_iter()
            .flatten()
            .collect()
    }
    let job = plant.jobs.iter().find(|job| job.failed == alarm).map(|job| vec![&job.script]);
    let rule = || plant.alarms.iter().find(|other| other.rule.options.script_failed == Some(alarm));
    let scripts = job.or_else(|| Some(hooks(&rule()?.rule)))?;
    Some(scripts.into_iter().map(|script| script.text()).collect())
}

/// The alarms' states, as a load takes them up.
pub(super) struct StoredAlarms<'a> {
    pub alarms: &'a mut Alarms,
    pub scripts: &'a mut Scripts,
    pub effects: &'a mut Effects,
    pub plant: &'a Plant,
    pub now: Now,
}

impl StoredAlarms<'_> {
    /// Takes over what the last load knew of its faults, besides their states.
    fn take_up_faults(&mut self, old: &Scanner, finder: &Finder) {
        for (was, message) in &old.alarms.faults.lasting {
            let Some(index) = finder.find(&key(&old.plant, *was)) else { continue };
            self.alarms.faults.lasting.insert(index, message.clone());
            if old.alarms.faults.incidents.contains(was) {
                self.alarms.faults.incidents.insert(index);
            }
            self.scripts.inherit_failures(index, &old.scripts, *was);
        }
    }

    pub fn take_up_alarms(&mut self, old: Option<&mut Scanner>, lineage: &Lineage, edits: &[Edit]) {
        if old.is_none()
            && self.effects.state().alarms.is_empty()
            && self.effects.state().dormant_alarms.is_empty()
        {
            return;
        }
        let plant = self.plant;
        let finder = Finder::new(plant);
        if let Some(old) = &old {
            self.take_up_faults(old, &finder);
        }
        for event in self.effects.state().alarms.values().cloned().collect::<Vec<_>>() {
            self.take_up_alarm(event, &finder, old.is_none());
        }
        for (key, dormant) in self.effects.state().dormant_alarms.clone() {
            self.wake_alarm(key, dormant, &finder, old.is_none());
        }
        let Some(old) = old else { return };
        for was in 0..old.plant.alarms.len() {
            let Some(index) = finder.find(&key(&old.plant, was)) else { continue };
            let is_edited = plant.alarms[index].tag.is_some_and(|tag| {
                edits[tag.index()] != Edit::None
                    || lineage.tags[tag.index()] != old.plant.alarms[was].tag
            });
            self.alarms.board.inherit(index, &mut old.alarms.board, was, is_edited, self.now);
            // Whoever edits a script that failed has answered for it.
            if self.scripts.is_failing(index)
                && code_behind(plant, index) != code_behind(&old.plant, was)
            {
                self.scripts.forget_failures(index);
                self.alarms.fault(index, None, self.now);
            }
        }
    }

    fn take_up_alarm(&mut self, event: AlarmEvent, finder: &Finder, is_start: bool) {
        let own_key = alarm::key(&event);
        let found = finder.find(&own_key).map(|index| (index, key(self.plant, index)));
        match found {
            Some((index, new_key)) if new_key == own_key => {
                let restored = self.restore_alarm(index, &event, is_start);
                if restored.status.state != event.status.state {
                    self.record_change(restored, AlarmChange::Unsuppressed);
                } else if let Some(told) = self.effects.announcer.told.get_mut(&own_key) {
                    told.status.priority = restored.status.priority;
                    told.status.area = restored.status.area;
                    told.status.help = restored.status.help;
                    told.status.text = restored.status.text;
                }
            }
            Some((index, new_key)) if !self.effects.state().alarms.contains_key(&new_key) => {
                let on = new_key.1.map(|tag| format!(" on {tag}")).unwrap_or_default();
                self.end_listing(
                    event.clone(),
                    AlarmChange::Renamed,
                    format!("it is now {}{on}", new_key.0),
                );
                let restored = self.restore_alarm(index, &event, is_start);
                self.record_change(restored, AlarmChange::Renamed);
            }
            _ if self.alarms.remote.restore(self.plant, &event) => {}
            _ if alarm::awaits_acknowledgement(&event.status) => self.keep_undeclared(event),
            _ => {
                let dormant = DormantAlarm { event: event.clone(), since: self.now.wall };
                self.effects.keep(Change::DormantAlarm(own_key, Some(Box::new(dormant))));
                self.end_listing(event, AlarmChange::OutOfService, UNDECLARED.into());
            }
        }
    }

    fn keep_undeclared(&mut self, mut event: AlarmEvent) {
        self.alarms.undeclared.insert(alarm::key(&event));
        let on = event.status.tag.as_ref().map(|tag| format!(" on {tag}")).unwrap_or_default();
        self.effects.inform(format!(
            "alarm {}{on} is no longer in the descriptor, and stays listed until it is acknowledged",
            event.status.alarm
        ));
        if event.status.state == AlarmState::Suppressed {
            event.status.state =
                if event.status.active { AlarmState::Unacked } else { AlarmState::Returned };
            self.record_change(event, AlarmChange::Unsuppressed);
        }
    }

    fn wake_alarm(
        &mut self,
        own_key: AlarmKey,
        dormant: DormantAlarm,
        finder: &Finder,
        is_start: bool,
    ) {
        let found = finder.find(&own_key);
        let has_expired = self.plant.has_expired(dormant.since, self.now.wall);
        if found.is_some() || has_expired {
            self.effects.keep(Change::DormantAlarm(own_key, None));
        }
        let is_free =
            |index: &usize| !self.effects.state().alarms.contains_key(&key(self.plant, *index));
        if let Some(index) = found.filter(|_| !has_expired).filter(is_free) {
            let restored = self.restore_alarm(index, &dormant.event, is_start);
            self.record_change(restored, AlarmChange::Restored);
        }
    }

    /// Gives a declared alarm the state in an event, and returns that event as it then stands.
    fn restore_alarm(&mut self, index: usize, event: &AlarmEvent, is_start: bool) -> AlarmEvent {
        let mut event = event.clone();
        if alarm::key(&event) != key(self.plant, index) {
            alarm::label(&mut event.status, self.plant, index);
        }
        self.alarms.board.restore(index, event.status.clone(), is_start, self.now);
        event.status = self.alarms.board.status(index).cloned().unwrap_or_default();
        let is_fault = matches!(self.plant.alarms[index].rule.condition, Condition::Fault);
        if is_fault && event.status.active && !self.alarms.faults.lasting.contains_key(&index) {
            self.alarms.faults.lasting.insert(index, event.status.message.clone());
            let is_a_scripts = code_behind(self.plant, index).is_some();
            if is_a_scripts {
                self.scripts.await_good_run(index);
            }
            // The script may never run again.
            if is_a_scripts || self.is_incident(index) {
                self.alarms.faults.incidents.insert(index);
            }
        }
        event
    }

    /// Whether a fault is of a kind that is over at once.
    fn is_incident(&self, index: usize) -> bool {
        let own = self.plant.builtins;
        [own.database, own.overflow, own.release, own.script_loop].contains(&index)
            || self.plant.services.iter().any(|service| service.refused == index)
    }

    fn record_change(&mut self, mut event: AlarmEvent, change: AlarmChange) {
        event.change = change;
        event.time = self.now.wall;
        event.by = None;
        self.effects.record_event(event);
    }

    fn end_listing(&mut self, mut event: AlarmEvent, change: AlarmChange, reason: String) {
        event.status.state = AlarmState::Normal;
        event.status.active = false;
        event.status.alert = false;
        event.status.reason = Some(reason);
        self.record_change(event, change);
    }
}
