//! Runs every alarm of a plant: conditions, delays and the horn.

mod commands;
mod load;
mod slots;

pub use commands::AlarmCommand;

use super::detector::{Detector, judge};
use super::{AlarmChange, AlarmEvent, AlarmState, AlarmStatus, Condition};
use crate::graph::TagIndex;
use crate::plant::Plant;
use crate::together::Samples;
use crate::{Now, TagId};
use slots::{Record, Slots};
use std::{collections::BTreeSet, ops::Range, sync::Arc, time::Duration};

/// All alarms. None raises or clears by a provisional value. What happens to them collects in [`Board::events`].
pub struct Board {
    plant: Arc<Plant>,
    slots: Slots,
    /// For each limit alarm that is at rest, the values that leave it so. Most changes are judged by this alone,
    /// which is dense and stays in the processor's cache. Whatever happens to the alarm empties its range.
    calm: Vec<Range<f64>>,
    /// The alarms that a tag's change concerns.
    by_change: TagIndex,
    /// The alarms that every reading of a tag concerns, changed or not.
    by_reading: TagIndex,
    timers: BTreeSet<(Duration, usize)>,
    /// How many alarms sound the horn: on real values, and on simulated ones.
    sounding: [usize; 2],
    /// Events not yet taken, each with its alarm's index.
    pub events: Vec<(usize, AlarmEvent)>,
}

impl Board {
    /// A board on which every alarm is normal.
    pub fn new(plant: Arc<Plant>, now: Now) -> Self {
        let (mut by_change, mut by_reading) = (Vec::new(), Vec::new());
        let mut slots = Slots::new(plant.alarms.len());
        for (index, alarm) in (0..).zip(&plant.alarms) {
            let condition = &alarm.rule.condition;
            if matches!(condition, Condition::Fault) {
                continue;
            }
            by_change.extend(alarm.inputs().map(|tag| (tag, index)));
            let counts_readings = matches!(
                condition,
                Condition::Rate(_) | Condition::Stale(_) | Condition::Anomaly(_)
            );
            by_reading.extend(alarm.tag.filter(|_| counts_readings).map(|tag| (tag, index)));
            if counts_readings || matches!(condition, Condition::Change | Condition::Frozen(_)) {
                slots[index as usize].detector = Some(Box::new(Detector::new(now.mono)));
            }
        }
        let (by_change, by_reading) = (
            TagIndex::new(plant.tags.len(), by_change),
            TagIndex::new(plant.tags.len(), by_reading),
        );
        Self {
            plant,
            calm: vec![0.0..0.0; slots.len()],
            slots,
            by_change,
            by_reading,
            timers: BTreeSet::new(),
            sounding: [0; 2],
            events: Vec::new(),
        }
    }

    /// Whether any alarm watches this tag.
    #[inline]
    pub fn watches(&self, tag: TagId) -> bool {
        !self.by_change.get(tag).is_empty()
    }

    /// Whether any alarm cares about readings that change nothing.
    pub fn counts_readings(&self) -> bool {
        !self.by_reading.is_empty()
    }

    /// A tag's value or quality changed.
    #[inline]
    pub fn changed(&mut self, tag: TagId, samples: Samples, now: Now) {
        for position in 0..self.by_change.get(tag).len() {
            let index = self.by_change.get(tag)[position] as usize;
            if samples.newest().get(tag).number().is_some_and(|x| self.calm[index].contains(&x)) {
                continue;
            }
            let moved = self.note_change(index, tag, samples, now);
            self.evaluate(index, samples, now);
            if moved {
                self.apply(index, AlarmChange::Cleared, None, samples, now);
                self.raise(index, samples.newest().get(tag).is_simulated(), samples, now);
            }
        }
    }

    /// A tag was read, whether or not it changed.
    pub fn reading(&mut self, tag: TagId, samples: Samples, now: Now) {
        for position in 0..self.by_reading.get(tag).len() {
            let index = self.by_reading.get(tag)[position] as usize;
            self.note_reading(index, samples, now);
            self.evaluate(index, samples, now);
        }
    }

    /// Raises one of the runtime's own alarms with a message, or clears it.
    pub fn fault(&mut self, index: usize, message: Option<&str>, now: Now) {
        let machine = self.slots[index].machine;
        match message {
            Some(message) if machine.is_watching() && !machine.active => {
                self.record(index).status.message = message.into();
                self.raise(index, false, Samples::latest(&[]), now);
            }
            Some(_) => {}
            None => _ = self.apply(index, AlarmChange::Cleared, None, Samples::latest(&[]), now),
        }
    }

    /// When [`Self::tick`] next has work.
    pub fn next_due(&self) -> Option<Duration> {
        self.timers.first().map(|timer| timer.0)
    }

    /// Ends the delays, shelvings and alert windows that are due.
    pub fn tick(&mut self, samples: Samples, now: Now) {
        while let Some(&(_, index)) = self.timers.first().filter(|timer| timer.0 <= now.mono) {
            let over = |end: Option<Duration>| end.is_some_and(|end| end <= now.mono);
            let ends = self.slots[index]
                .record
                .as_ref()
                .map(|record| (record.alert_ends, record.shelving_ends));
            let (alert_ends, shelving_ends) = ends.unwrap_or_default();
            if over(alert_ends) {
                self.apply(index, AlarmChange::NotSeen, None, samples, now);
            }
            if over(shelving_ends) {
                self.apply(index, AlarmChange::Unshelved, None, samples, now);
            }
            if matches!(self.plant.alarms[index].rule.condition, Condition::Rate(_)) {
                self.note_reading(index, samples, now);
            }
            self.evaluate(index, samples, now);
            self.schedule(index, samples, now);
        }
    }

    /// Whether the horn should sound, and whether only simulated values say so.
    pub fn horn(&self) -> (bool, bool) {
        (self.sounding != [0, 0], self.sounding[0] == 0 && self.sounding[1] > 0)
    }

    /// An alarm's state.
    pub fn state(&self, index: usize) -> AlarmState {
        self.slots[index].machine.state()
    }

    /// An alarm's status, if anything ever happened to it.
    pub fn status(&self, index: usize) -> Option<&AlarmStatus> {
        self.slots[index].record.as_ref().map(|record| &record.status)
    }

    fn note_change(&mut self, index: usize, tag: TagId, samples: Samples, now: Now) -> bool {
        let alarm = &self.plant.alarms[index];
        let detector = self.slots[index].detector.as_mut();
        let detector =
            detector.filter(|_| alarm.tag == Some(tag) && !samples.newest().is_provisional(tag));
        detector.is_some_and(|detector| {
            detector.changed(&alarm.rule.condition, samples.newest().get(tag), now.mono)
        })
    }

    fn note_reading(&mut self, index: usize, samples: Samples, now: Now) {
        let alarm = &self.plant.alarms[index];
        if let (Some(detector), Some(tag)) = (&mut self.slots[index].detector, alarm.tag)
            && !samples.newest().is_provisional(tag)
        {
            detector.reading(&alarm.rule.condition, samples.newest().get(tag), now.mono);
        }
    }

    /// The samples that an alarm goes by. One that names a single tag does not wait for the rest of its scan.
    fn samples_for<'a>(&self, index: usize, all: Samples<'a>) -> Samples<'a> {
        if !all.has_partial() {
            return all;
        }
        let mut inputs = self.plant.alarms[index].inputs();
        let first = inputs.next();
        if inputs.any(|input| Some(input) != first) { all } else { all.newest() }
    }

    fn follow_suppression(&mut self, index: usize, all: Samples, now: Now) {
        let Some(expression) = &self.plant.alarms[index].rule.options.suppress else { return };
        let samples = self.samples_for(index, all);
        if is_settled(expression.inputs(), samples) {
            // An expression that cannot be judged hides nothing.
            let hide =
                expression.evaluate(samples).is_ok_and(|(value, _)| value.as_bool() == Some(true));
            let change = if hide { AlarmChange::Suppressed } else { AlarmChange::Unsuppressed };
            self.apply(index, change, None, all, now);
        }
    }

    /// Whether an alarm's condition holds and whether a simulated value says so, if that can be told.
    fn verdict(&self, index: usize, all: Samples, now: Now) -> Option<(bool, bool)> {
        let (alarm, slot) = (&self.plant.alarms[index], &self.slots[index]);
        let samples = self.samples_for(index, all);
        let is_settled = |tags: &[TagId]| is_settled(tags, samples);
        let can_be_judged = match &alarm.rule.condition {
            Condition::Expression(expression) => is_settled(expression.inputs()),
            Condition::Deviation(other, _) => {
                is_settled(alarm.tag.as_slice()) && is_settled(&[*other])
            }
            // A limit that is only being read again is still the last one.
            Condition::LimitFrom(_, other) => {
                is_settled(alarm.tag.as_slice())
                    && (is_settled(&[*other])
                        || samples.get(*other).current().is_none()
                            && samples.last_number(*other).is_some())
            }
            // It is about the very lack of a reading.
            Condition::Stale(_) => true,
            _ => is_settled(alarm.tag.as_slice()),
        };
        judge(alarm, slot.detector.as_deref(), slot.machine.active, samples, now.mono)
            .filter(|_| can_be_judged && slot.machine.is_watching())
    }

    fn evaluate(&mut self, index: usize, samples: Samples, now: Now) {
        self.follow_suppression(index, samples, now);
        let verdict = self.verdict(index, samples, now);
        let (alarm, slot) = (&self.plant.alarms[index], &mut self.slots[index]);
        let active = slot.machine.active;
        let resumed = verdict.is_some() && std::mem::take(&mut slot.resumed) && active;
        match verdict {
            Some((holds, simulated)) if holds != active => {
                let delay =
                    if holds { alarm.rule.options.delay } else { alarm.rule.options.off_delay };
                if *slot.flips.get_or_insert(now.mono + delay) <= now.mono {
                    slot.flips = None;
                    if holds {
                        self.raise(index, simulated, samples, now);
                    } else {
                        self.apply(index, AlarmChange::Cleared, None, samples, now);
                    }
                }
            }
            _ if resumed => _ = self.apply(index, AlarmChange::Resumed, None, samples, now),
            _ if slot.flips.is_none() && slot.detector.is_none() => {
                if let (Condition::Limit(limit, value), None, false) =
                    (&alarm.rule.condition, &alarm.rule.options.suppress, active)
                {
                    self.calm[index] =
                        if limit.is_high() { f64::MIN..*value } else { value.next_up()..f64::MAX };
                }
                return self.slots.free_if_at_rest(index);
            }
            _ => slot.flips = None,
        }
        self.schedule(index, samples, now);
    }

    fn raise(&mut self, index: usize, simulated: bool, samples: Samples, now: Now) {
        if self.slots[index].machine.is_watching() {
            self.slots[index].resumed = false;
            self.record(index).status.simulated = simulated;
            self.apply(index, AlarmChange::Raised, None, samples, now);
        }
    }

    fn record(&mut self, index: usize) -> &mut Record {
        let plant = &self.plant;
        self.slots[index].record.get_or_insert_with(|| {
            let mut status = AlarmStatus::default();
            label(&mut status, plant, index);
            Box::new(Record { status, alert_ends: None, shelving_ends: None })
        })
    }

    /// Applies a change and reports it, unless it means nothing in the alarm's state.
    fn apply(
        &mut self,
        index: usize,
        change: AlarmChange,
        by: Option<&str>,
        samples: Samples,
        now: Now,
    ) -> bool {
        use AlarmChange::*;
        let slot = &mut self.slots[index];
        let before = slot.machine.state();
        let meant = match change {
            Noted => true,
            Seen | NotSeen => slot.record.as_ref().is_some_and(|record| record.status.alert),
            _ => slot.machine.apply(change) || matches!(change, Resumed | Shelved),
        };
        if !meant {
            return false;
        }
        let (machine, plant) = (slot.machine, self.plant.clone());
        let (alarm, state) = (&plant.alarms[index], machine.state());
        let record = self.record(index);
        let status = &mut record.status;
        (status.state, status.active) = (state, machine.active);
        match change {
            Raised => {
                label(status, &plant, index);
                status.value = alarm
                    .tag
                    .filter(|_| !matches!(alarm.rule.condition, Condition::Fault))
                    .and_then(|tag| samples.newest().get(tag).current().cloned());
                let tag = alarm.tag.map(|tag| plant.tag(tag));
                status.text =
                    tag.zip(status.value.as_ref()).and_then(|(tag, value)| tag.words(value));
                if let Condition::LimitFrom(_, from) = alarm.rule.condition
                    && alarm.rule.options.message.is_none()
                    && let Some((_, limit)) =
                        alarm.rule.condition.limit(|_| samples.last_number(from))
                {
                    status.message += &format!(" ({limit})");
                }
                (status.raised, status.seen, status.cleared) = (Some(now.wall), None, None);
            }
            Cleared => status.cleared = Some(now.wall),
            Acknowledged => {
                (status.acknowledged, status.acknowledged_by) =
                    (Some(now.wall), by.map(String::from))
            }
            Unshelved => (status.shelved_until, record.shelving_ends) = (None, None),
            _ => {}
        }
        if matches!(change, Seen | Acknowledged) {
            status.seen.get_or_insert(now.wall);
        }
        // A note stays with its occurrence.
        if !machine.shelved
            && !machine.out_of_service
            && matches!(change, Raised | Unshelved | InService)
        {
            status.reason = None;
        }
        let (was_sounding, sounds) = (before == AlarmState::Unacked, state == AlarmState::Unacked);
        if sounds && !was_sounding {
            (status.acknowledged, status.acknowledged_by) = (None, None);
            status.alert = alarm.rule.options.life_gui != Some(Duration::ZERO);
            record.alert_ends =
                alarm.rule.options.life_gui.filter(|_| status.alert).map(|life| now.mono + life);
        } else if matches!(change, Seen | NotSeen)
            || !matches!(state, AlarmState::Unacked | AlarmState::Returned)
        {
            (status.alert, record.alert_ends) = (false, None);
        }
        let event =
            AlarmEvent { change, time: now.wall, by: by.map(String::from), status: status.clone() };
        let sounding = &mut self.sounding[usize::from(event.status.simulated)];
        *sounding = *sounding + usize::from(sounds) - usize::from(was_sounding);
        self.events.push((index, event));
        self.schedule(index, samples, now);
        true
    }

    fn schedule(&mut self, index: usize, samples: Samples, now: Now) {
        self.calm[index] = 0.0..0.0;
        let (alarm, slot) = (&self.plant.alarms[index], &mut self.slots[index]);
        let scan = alarm.tag.map_or(Duration::ZERO, |tag| self.plant.tag(tag).scan);
        let waits_for_tag = matches!(alarm.rule.condition, Condition::Rate(_))
            && alarm.tag.is_some_and(|tag| samples.newest().is_provisional(tag));
        let detector = slot
            .detector
            .as_ref()
            .filter(|_| !waits_for_tag)
            .and_then(|detector| detector.due(&alarm.rule.condition, scan, now.mono));
        let record =
            slot.record.iter().flat_map(|record| [record.alert_ends, record.shelving_ends]);
        let due = record.chain([slot.flips, detector]).flatten().min();
        if due != slot.due {
            if let Some(old) = std::mem::replace(&mut slot.due, due) {
                self.timers.remove(&(old, index));
            }
            self.timers.extend(due.map(|due| (due, index)));
        }
    }
}

fn is_settled(tags: &[TagId], samples: Samples) -> bool {
    !tags.iter().any(|tag| samples.is_provisional(*tag))
}

/// Fills in what the descriptor says about an alarm. A fault keeps the message that it was given.
pub fn label(status: &mut AlarmStatus, plant: &Plant, index: usize) {
    let alarm = &plant.alarms[index];
    let rule = &alarm.rule;
    status.alarm = rule.name.clone();
    status.tag = alarm.tag.map(|tag| plant.tag(tag).name.clone());
    (status.kind, status.priority, status.area) =
        (rule.condition.kind().into(), rule.options.priority, rule.options.area.clone());
    status.help = rule.options.help.clone();
    let words = |value| plant.tag(alarm.tag?).words(value);
    status.message = match (&rule.options.message, &rule.condition, &status.tag) {
        (_, Condition::Fault, _) => return,
        (Some(message), _, tag) => message.replace("{tag}", tag.as_deref().unwrap_or_default()),
        (None, Condition::Expression(_), _) | (None, _, None) => {
            rule.condition.describe(&plant.tags)
        }
        (None, Condition::State(value), Some(tag)) if words(value).is_some() => {
            format!("{tag} is {}", words(value).unwrap_or_default())
        }
        (None, condition, Some(tag)) => format!("{tag} {}", condition.describe(&plant.tags)),
    };
}
