//! How a board takes up the alarms of an earlier load or run.

use super::commands::LONGEST_SHELVING;
use super::{Board, Record};
use crate::alarm::machine::Machine;
use crate::alarm::{AlarmChange, AlarmState, AlarmStatus, Condition, awaits_acknowledgement};
use crate::{Now, plant::Plant, together::Samples};
use std::time::Duration;

impl Board {
    /// Takes up an alarm as it was before a restart, or before a reload.
    pub fn restore(&mut self, index: usize, status: AlarmStatus, restarted: bool, now: Now) {
        let left = status
            .shelved_until
            .map(|until| Duration::from_millis((until.millis() - now.wall.millis()).max(0) as u64));
        let rule = &self.plant.alarms[index].rule;
        let tag = self.plant.alarms[index].tag.map(|tag| self.plant.tag(tag));
        let machine = Machine {
            active: status.active,
            unacked: awaits_acknowledgement(&status),
            shelved: left.is_some(),
            suppressed: status.state == AlarmState::Suppressed && rule.options.suppress.is_some(),
            out_of_service: status.state == AlarmState::OutOfService,
        };
        let record = Record {
            alert_ends: rule.options.life_gui.filter(|_| status.alert).map(|life| now.mono + life),
            // The wall clock may have stepped back since.
            shelving_ends: left.map(|left| now.mono + left.min(LONGEST_SHELVING)),
            status: AlarmStatus {
                state: machine.state(),
                priority: rule.options.priority,
                area: rule.options.area.clone(),
                help: rule.options.help.clone(),
                text: tag.zip(status.value.as_ref()).and_then(|(tag, value)| tag.words(value)),
                ..status
            },
        };
        self.sounding[usize::from(record.status.simulated)] +=
            usize::from(machine.state() == AlarmState::Unacked);
        let slot = &mut self.slots[index];
        (slot.machine, slot.resumed, slot.record) =
            (machine, machine.active && restarted, Some(Box::new(record)));
        self.schedule(index, Samples::latest(&[]), now);
    }

    /// Takes over the running times of an alarm from before a reload, once it is restored.
    /// `is_edited` says that an edit has changed what its tag's values mean.
    pub fn inherit(&mut self, index: usize, old: &mut Self, was: usize, is_edited: bool, now: Now) {
        let essence = |plant: &Plant, index: usize| {
            let rule = &plant.alarms[index].rule;
            (rule.condition.describe(&plant.tags), rule.options.delay, rule.options.off_delay)
        };
        let before = &mut old.slots[was];
        let slot = &mut self.slots[index];
        slot.resumed = before.resumed;
        let is_timed = before.flips.is_some() || before.detector.is_some();
        if is_timed && essence(&self.plant, index) == essence(&old.plant, was) {
            let forgets = is_edited
                && !matches!(self.plant.alarms[index].rule.condition, Condition::Stale(_));
            slot.flips = before.flips;
            slot.detector = before.detector.take();
            slot.inherited = !forgets;
            if let Some(detector) = slot.detector.as_mut().filter(|_| forgets) {
                detector.forget_values();
            }
        }
        // These run on the monotonic clock, which a step of the wall clock has not moved.
        if let (Some(record), Some(before)) = (&mut slot.record, &before.record) {
            record.shelving_ends = record.shelving_ends.and(before.shelving_ends);
            record.alert_ends = record.alert_ends.map(|ends| before.alert_ends.unwrap_or(ends));
            self.schedule(index, Samples::latest(&[]), now);
        }
        old.slots.free_if_at_rest(was);
        self.slots.free_if_at_rest(index);
    }

    /// Judges every alarm once, on the plant's first samples.
    pub fn start(&mut self, samples: Samples, now: Now) {
        for index in 0..self.slots.len() {
            if let Some(tag) = self.plant.alarms[index].tag.filter(|_| !self.slots[index].inherited)
            {
                self.note_change(index, tag, samples, now);
                self.note_reading(index, samples, now);
            }
            // A `change` alarm ends when it is acknowledged. One that was of another type then has not ended yet.
            if matches!(self.plant.alarms[index].rule.condition, Condition::Change)
                && self.state(index) == AlarmState::Acked
            {
                self.apply(index, AlarmChange::Cleared, None, samples, now);
            }
            self.evaluate(index, samples, now);
        }
    }
}
