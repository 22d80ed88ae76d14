//! Whether a device has the value that its adapter gives it, and the alarm `vigia.TAG.differs`.

use super::comeback::{Comeback, MAX_RESTORES};
use super::{Mode, OutputControl};
use std::time::Duration;
use vigia_core::{TagId, Value, diagnostic::quoted, types::same};
use vigia_store::Change;

/// Why a difference would be a fault.
#[derive(Clone, Debug, PartialEq)]
pub(in crate::scan) enum Doubt {
    /// No write of the value is known to have been made.
    Unwritten,
    /// The write failed, or its outcome is unknown.
    Failed(String),
    /// The device has been away.
    CameBack,
    /// The tag has been switched off, so nothing is known of what the device did meanwhile.
    Unscanned,
    /// An edit has changed what the device should have.
    Edited,
    /// The write on start was not made, since an edit has put a default in place of a stored value.
    Withheld,
    /// The device had the value, and the adapter has `hold`.
    Changed,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub(super) enum Standing {
    /// The adapter has not written, or the device has since changed the register by itself.
    #[default]
    Free,
    /// The write was confirmed, and the value has yet to be read back.
    Written,
    /// The device has had the value since this time.
    Agreed(Duration),
    InDoubt(Doubt),
}

#[derive(Clone, Default)]
pub(super) struct Agreement {
    pub standing: Standing,
    /// What the device should have, in the plant's units.
    pub wanted: Option<Value>,
    /// That value was due in this run, or the device was seen to have it. Only then may `hold` write it.
    pub is_asked_for: bool,
    /// The value that was due last was never sent, so the write in flight is not of it.
    pub was_dropped: bool,
    /// The tag has not been read since the last write was answered, so its reading shows nothing.
    is_stale: bool,
    pub comeback: Comeback,
}

impl Agreement {
    /// A value is due.
    pub fn want(&mut self, value: Value) {
        self.wanted = Some(value);
        self.is_asked_for = true;
        self.was_dropped = false;
        self.comeback.begin_afresh();
    }

    pub fn drop_due_value(&mut self) {
        self.was_dropped = true;
    }

    /// Takes a value that is not written, and says whether it takes the place of another.
    pub fn expect(&mut self, value: Value) -> bool {
        self.wanted.replace(value.clone()).is_some_and(|before| !same(&before, &value))
    }

    pub fn leave_agreement(&mut self, now: Duration) {
        if let Standing::Agreed(since) = self.standing {
            self.comeback.value_was_kept_for(now - since);
        }
    }
}

impl OutputControl<'_> {
    pub(super) fn agreement(&mut self, id: TagId) -> Option<&mut Agreement> {
        let output = self.outputs.by_tag.get_mut(&id).filter(|_| self.gate.mode() == Mode::Live)?;
        Some(&mut output.agreement)
    }

    /// Also notes on disk whether the output is followed, so that the next run goes on comparing it.
    fn set_standing(&mut self, id: TagId, standing: Standing) {
        let now = self.now.mono;
        let is_free = standing == Standing::Free;
        let Some(agreement) = self.agreement(id) else { return };
        agreement.leave_agreement(now);
        agreement.standing = standing;
        let adapter = &self.plant.tag_adapters[self.outputs.by_tag[&id].leader];
        let leader = (!is_free).then(|| self.plant.tag(adapter.from.0).name.clone());
        let name = &self.plant.tag(id).name;
        if self.effects.state().leaders.get(name) != leader.as_ref() {
            self.effects.keep(Change::Leader(name.clone(), leader));
        }
    }

    pub fn doubt(&mut self, id: TagId, doubt: Doubt) {
        if matches!(doubt, Doubt::Failed(_)) {
            self.schedule_check(id);
            if let Some(agreement) = self.agreement(id) {
                agreement.is_stale = true;
            }
        }
        self.set_standing(id, Standing::InDoubt(doubt));
    }

    pub(super) fn has_differs_alarm(&self, id: TagId) -> bool {
        let alarm = self.plant.tag_adapters[self.outputs.by_tag[&id].leader].differs;
        alarm.is_some_and(|alarm| self.alarms.faults.lasting.contains_key(&alarm))
    }

    /// Has an output compared afresh if its alarm stands, which may be from a state that was read late.
    pub fn follow_output_in_alarm(&mut self, id: TagId) {
        if self.has_differs_alarm(id)
            && self.agreement(id).is_some_and(|agreement| {
                matches!(agreement.standing, Standing::Free | Standing::Agreed(_))
            })
        {
            self.doubt(id, Doubt::Unwritten);
        }
    }

    /// A link has just read these tags.
    pub fn outputs_read(&mut self, tags: &[TagId]) {
        if self.outputs.by_tag.is_empty() {
            return;
        }
        for id in tags {
            if self.tags.flags[id.index()].output {
                self.output_read(*id);
            }
        }
    }

    fn output_read(&mut self, id: TagId) {
        let Some(agreement) = self.agreement(id) else { return };
        if std::mem::take(&mut agreement.is_stale)
            && matches!(agreement.standing, Standing::InDoubt(_))
        {
            self.tags.revisit(id);
        }
    }

    pub(super) fn output_written(&mut self, id: TagId) {
        let Some(agreement) = self.agreement(id) else { return };
        agreement.is_stale = true;
        let is_wanted = agreement.is_asked_for && !agreement.was_dropped;
        // Such a value does not stay, or cannot be read back, so there is nothing to compare.
        if is_wanted
            && (self.plant.pulses.contains_key(&id) || self.plant.tag(id).details.is_write_only)
        {
            self.set_standing(id, Standing::Free);
            self.cancel_check(id);
            self.set_differs(id, None);
        } else if is_wanted {
            self.set_standing(id, Standing::Written);
            self.restart_check(id);
        }
    }

    pub fn output_switched_off(&mut self, id: TagId) {
        let Some(output) = self.outputs.by_tag.get_mut(&id) else { return };
        output.waiting = None;
        if matches!(output.agreement.standing, Standing::Agreed(_) | Standing::Written) {
            self.doubt(id, Doubt::Unscanned);
        }
        self.outputs.review_start(id);
    }

    pub(super) fn output_edited(&mut self, id: TagId) {
        let Some(agreement) = self.agreement(id) else { return };
        agreement.is_asked_for = false;
        if !matches!(agreement.standing, Standing::Free | Standing::InDoubt(Doubt::Withheld)) {
            self.doubt(id, Doubt::Edited);
        }
    }

    fn set_differs(&mut self, id: TagId, message: Option<String>) {
        if let Some(alarm) = self.plant.tag_adapters[self.outputs.by_tag[&id].leader].differs {
            self.alarms.fault(alarm, message, self.now);
        }
    }

    /// Takes in whatever is new about an output: a reading, an answer, or its source.
    pub fn compare_output(&mut self, id: TagId) {
        let now = self.now.mono;
        let Some(output) = self.outputs.by_tag.get(&id).filter(|output| !output.in_flight) else {
            return;
        };
        let holds = self.plant.tag_adapters[output.leader].hold;
        let (Some(reading), has_wanted) = (self.reading(id).cloned(), self.has_wanted(id)) else {
            return;
        };
        let Some(agreement) = self.agreement(id) else { return };
        agreement.is_stale &= !agreement.comeback.note_reading(reading, now);
        let Some(has_wanted) = has_wanted else { return };
        let comeback = &mut agreement.comeback;
        comeback.set_by_other.take_if(|_| has_wanted);
        let may_have_restarted = comeback.suspects_restart(now);
        let is_first_reading = std::mem::take(&mut comeback.is_reopened);
        match (&agreement.standing, has_wanted) {
            (Standing::Free, _) | (Standing::Agreed(_), true) => return,
            (Standing::InDoubt(_), true) if agreement.is_stale => {
                return self.schedule_check(id);
            }
            (_, true) => {
                comeback.is_back = false;
                comeback.has_just_restored = false;
                agreement.is_asked_for = true;
                self.set_standing(id, Standing::Agreed(now));
                self.cancel_check(id);
                return self.set_differs(id, None);
            }
            (Standing::Agreed(_), false) if may_have_restarted || is_first_reading => {
                comeback.is_back = true;
                self.doubt(id, Doubt::CameBack);
            }
            (Standing::Agreed(_), false) if holds => self.doubt(id, Doubt::Changed),
            (Standing::Agreed(_), false) => return self.set_standing(id, Standing::Free),
            (Standing::Written, false) => return self.schedule_check(id),
            (Standing::InDoubt(_), false) => comeback.is_back |= may_have_restarted,
        }
        self.schedule_check(id);
        self.restore(id);
    }

    /// Judges a difference that has had its time.
    pub(super) fn check_output(&mut self, id: TagId) {
        let has_wanted = self.has_wanted(id);
        let differs = has_wanted == Some(false);
        let Some(output) = self.outputs.by_tag.get_mut(&id) else { return };
        let holds = self.plant.tag_adapters[output.leader].hold;
        let (in_flight, has_failed) = (output.in_flight, output.has_failed);
        output.agreement.comeback.has_just_restored = false;
        let doubt = match output.agreement.standing.clone() {
            Standing::Free | Standing::Agreed(_) => return,
            // A source that never rests must not hide that its writes fail.
            Standing::InDoubt(_) if in_flight && has_failed => {
                Doubt::Failed("its device does not take it".into())
            }
            _ if in_flight => return,
            // Some devices report only changes, so by now the reading must do.
            Standing::InDoubt(_) if has_wanted == Some(true) => {
                return self.output_read(id);
            }
            Standing::InDoubt(failed @ Doubt::Failed(_)) => failed,
            Standing::InDoubt(doubt) if differs => doubt,
            Standing::InDoubt(_) => return,
            Standing::Written if differs && output.agreement.comeback.is_back => Doubt::CameBack,
            Standing::Written if differs && holds => Doubt::Changed,
            // The reading is from before the write: the link may be waiting for a device that has gone.
            Standing::Written if differs && output.agreement.is_stale => {
                return self.schedule_check(id);
            }
            // The device took the write. What it then made of the register is its own affair.
            Standing::Written => {
                if differs {
                    self.set_standing(id, Standing::Free);
                }
                return self.set_differs(id, None);
            }
        };
        if !in_flight {
            self.set_standing(id, Standing::InDoubt(doubt.clone()));
            if differs && self.restore(id) {
                return;
            }
        }
        self.set_differs(id, Some(self.explain_difference(id, &doubt)));
    }

    fn explain_difference(&self, id: TagId, doubt: &Doubt) -> String {
        let output = &self.outputs.by_tag[&id];
        let name = &self.plant.tag(id).name;
        let source = &self.plant.tag(self.plant.tag_adapters[output.leader].from.0).name;
        let wanted = output.agreement.wanted.as_ref().map_or("its value".into(), quoted);
        let has = self.tags.samples[id.index()].current().map_or("unknown".into(), quoted);
        let why = match doubt {
            Doubt::Failed(why) => format!("the write failed ({why})"),
            Doubt::CameBack if output.agreement.comeback.has_given_up() => {
                format!("the device has not kept it after {MAX_RESTORES} more writes")
            }
            Doubt::CameBack => "the device came back without it".into(),
            Doubt::Unwritten => "no write of that value has reached the device".into(),
            Doubt::Unscanned => "it changed while the tag was switched off".into(),
            Doubt::Edited => "an edit made them differ, and an edit writes nothing".into(),
            Doubt::Withheld => {
                return format!(
                    "A stored set point is lost, so {name} was not written on start. Enter the right value, or add was=\"OLD\" to a renamed tag. {name} was {has}, and {source} gave {wanted}"
                );
            }
            Doubt::Changed => "something else has changed it".into(),
        };
        // The alarm may stand while all of this changes, so its advice has neither a value nor a name.
        format!(
            "{name} was {has} when its adapter from {source} gave {wanted}: {why}. Check the device, then enter the set point again, or write the output"
        )
    }
}
