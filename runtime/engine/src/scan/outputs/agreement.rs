//! Whether a device has the value that its adapter gives it: the alarm `vigia.TAG.differs`, and `hold`.

use super::{Mode, Scanner};
use std::time::Duration;
use vigia_core::{TagId, Value, ValueType, diagnostic::quoted, types::same};
use vigia_store::Change;

/// A difference must last this long, and two of the tag's scans more.
const DELAY: Duration = Duration::from_secs(3);
/// How often `hold` writes a value that does not stay.
const MAX_RESTORES: u8 = 3;
/// A value that the device has kept for this long has stayed.
const STAYED: Duration = Duration::from_secs(2);

/// Why a difference would be a fault.
#[derive(Clone, Debug, PartialEq)]
pub(in crate::scan) enum Doubt {
    /// No write of the value is known to have been made.
    Unwritten,
    /// The write failed, or its outcome is unknown.
    Failed(String),
    /// The device has been away.
    CameBack,
    /// An edit has changed what the device should have.
    Edited,
    /// The device had the value, and the adapter has `hold`.
    Changed,
}

#[derive(Clone, Debug, Default, PartialEq)]
enum Standing {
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
    standing: Standing,
    /// What the device should have, in the plant's units.
    wanted: Option<Value>,
    /// That value was due in this run, or the device was seen to have it. Only then may `hold` write it.
    is_asked_for: bool,
    /// The value that was due last was never sent, so the write in flight is not of it.
    was_dropped: bool,
    /// The tag has been read since the last write was answered.
    is_read_back: bool,
    is_away: bool,
    /// The device has come back, and has not had the value since.
    is_back: bool,
    /// Its link has been opened anew, and a difference in the first reading is put down to a restart of the device.
    is_reopened: bool,
    /// A difference that shows before this time is put down to a restart of the device.
    restart_suspected_until: Duration,
    /// The last reading since the adapter wrote or the device came back.
    last_reading: Option<Value>,
    /// What something else has set the register to. A device that comes back with this has lost nothing.
    set_by_other: Option<Value>,
    restores: u8,
    /// The next write of `hold` waits for the check.
    has_just_restored: bool,
    pub check_at: Option<Duration>,
}

impl Agreement {
    /// A value is due.
    pub fn want(&mut self, value: Value) {
        self.wanted = Some(value);
        self.is_asked_for = true;
        self.was_dropped = false;
        self.is_back = false;
        self.restores = 0;
        self.last_reading = None;
        self.set_by_other = None;
    }

    fn note_reading(&mut self, reading: Value, now: Duration) {
        let has_moved = self.last_reading.as_ref().is_some_and(|last| !same(last, &reading));
        self.is_read_back |= has_moved;
        if has_moved && now >= self.restart_suspected_until {
            self.set_by_other = Some(reading.clone());
        } else {
            self.set_by_other.take_if(|set| !same(set, &reading));
        }
        self.last_reading = Some(reading);
    }

    pub fn drop_due_value(&mut self) {
        self.was_dropped = true;
    }

    /// Takes a value that is not written, and says whether it takes the place of another.
    pub fn expect(&mut self, value: Value) -> bool {
        self.wanted.replace(value.clone()).is_some_and(|before| !same(&before, &value))
    }

    fn leave_agreement(&mut self, now: Duration) {
        if matches!(self.standing, Standing::Agreed(since) if now >= since + STAYED) {
            self.restores = 0;
        }
    }
}

impl Scanner {
    fn agreement(&mut self, id: TagId) -> Option<&mut Agreement> {
        let output = self.outputs.by_tag.get_mut(&id).filter(|_| self.gate.mode() == Mode::Live)?;
        Some(&mut output.agreement)
    }

    fn delay(&self, id: TagId) -> Duration {
        DELAY + self.plant.tag(id).scan * 2
    }

    /// Sets when a difference is judged, unless that is set already. `None` calls it off.
    fn schedule_check(&mut self, id: TagId, delay: Option<Duration>) {
        let at = delay.map(|delay| self.now.mono + delay);
        let Some(agreement) = self.agreement(id) else { return };
        match (agreement.check_at, at) {
            (None, Some(at)) => {
                agreement.check_at = Some(at);
                self.outputs.checks.insert((at, id));
            }
            (Some(before), None) => {
                agreement.check_at = None;
                self.outputs.checks.remove(&(before, id));
            }
            _ => {}
        }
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
        if self.state.leaders.get(name) != leader.as_ref() {
            self.keep(Change::Leader(name.clone(), leader));
        }
    }

    pub(in crate::scan) fn doubt(&mut self, id: TagId, doubt: Doubt) {
        if matches!(doubt, Doubt::Failed(_)) {
            self.schedule_check(id, Some(self.delay(id)));
            if let Some(agreement) = self.agreement(id) {
                agreement.is_read_back = false;
            }
        }
        self.set_standing(id, Standing::InDoubt(doubt));
    }

    pub(super) fn has_differs_alarm(&self, id: TagId) -> bool {
        let alarm = self.plant.tag_adapters[self.outputs.by_tag[&id].leader].differs;
        alarm.is_some_and(|alarm| self.faults.lasting.contains_key(&alarm))
    }

    /// Has an output compared afresh if its alarm stands, which may be from a state that was read late.
    pub(in crate::scan) fn follow_output_in_alarm(&mut self, id: TagId) {
        if self.has_differs_alarm(id)
            && self.agreement(id).is_some_and(|agreement| {
                matches!(agreement.standing, Standing::Free | Standing::Agreed(_))
            })
        {
            self.doubt(id, Doubt::Unwritten);
        }
    }

    /// A link has just read these tags.
    pub(in crate::scan) fn outputs_read(&mut self, tags: &[TagId]) {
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
        let is_first = !std::mem::replace(&mut agreement.is_read_back, true);
        if is_first && matches!(agreement.standing, Standing::InDoubt(Doubt::Failed(_))) {
            self.revisit(id);
        }
    }

    pub(super) fn output_written(&mut self, id: TagId) {
        let Some(agreement) = self.agreement(id) else { return };
        agreement.is_read_back = false;
        if agreement.is_asked_for && !agreement.was_dropped {
            self.set_standing(id, Standing::Written);
            self.schedule_check(id, None);
            self.schedule_check(id, Some(self.delay(id)));
        }
    }

    pub(super) fn output_edited(&mut self, id: TagId) {
        let Some(agreement) = self.agreement(id) else { return };
        agreement.is_asked_for = false;
        if agreement.standing != Standing::Free {
            self.doubt(id, Doubt::Edited);
        }
    }

    pub(super) fn output_lost(&mut self, id: TagId) {
        let now = self.now.mono;
        let Some(agreement) = self.agreement(id) else { return };
        agreement.leave_agreement(now);
        agreement.is_away = true;
        if matches!(agreement.standing, Standing::Agreed(_) | Standing::Written) {
            self.schedule_check(id, None);
            self.doubt(id, Doubt::CameBack);
        }
    }

    pub(super) fn output_reached(&mut self, id: TagId) {
        let Some(agreement) = self.agreement(id) else { return };
        agreement.last_reading = None;
        if std::mem::take(&mut agreement.is_away) {
            agreement.is_back = true;
            agreement.has_just_restored = false;
        } else {
            agreement.is_reopened = true;
            agreement.is_back |= agreement.standing == Standing::Written;
        }
    }

    pub(super) fn output_reconnected(&mut self, id: TagId) {
        let until = self.now.mono + self.delay(id);
        let Some(agreement) = self.agreement(id) else { return };
        agreement.restart_suspected_until = until;
        if matches!(
            agreement.standing,
            Standing::Written | Standing::InDoubt(Doubt::Failed(_) | Doubt::Unwritten)
        ) {
            agreement.is_back = true;
            // The reading at hand is from before, and the device may yet turn out to be gone.
            self.schedule_check(id, None);
            self.schedule_check(id, Some(self.delay(id)));
        }
    }

    /// Whether a device's reading is the wanted value, as far as the wire can tell them apart.
    fn is_wanted(&self, id: TagId, reading: &Value, wanted: &Value) -> bool {
        let tag = self.plant.tag(id);
        let (Ok(has), Ok(wants)) = (tag.unscale(reading), tag.unscale(wanted)) else {
            return false;
        };
        let (Value::Real(a), Some(b)) = (&has, wants.as_f64()) else { return same(&has, &wants) };
        if tag.kind == ValueType::F32 {
            return *a as f32 == b as f32;
        }
        let link = tag.device().map(|device| &self.loaded.links[self.plant.devices[device].link]);
        match link.and_then(|link| link.resolution(id)) {
            Some(step) => (a - b).abs() <= step,
            // The other end may round, so only what a screen would show counts.
            None => {
                let difference = reading.as_f64().zip(wanted.as_f64()).map(|(a, b)| (a - b).abs());
                *a as f32 == b as f32
                    || difference.is_some_and(|by| by <= 0.5 / 10_f64.powi(tag.decimals() as i32))
            }
        }
    }

    fn reading(&self, id: TagId) -> Option<&Value> {
        self.tags.samples[id.index()].current().filter(|_| self.tags.is_fed(id))
    }

    /// Whether the device has the wanted value, if that can be told now.
    fn has_wanted(&self, id: TagId) -> Option<bool> {
        let reading = self.reading(id)?;
        let wanted = self.outputs.by_tag.get(&id)?.agreement.wanted.as_ref()?;
        Some(self.is_wanted(id, reading, wanted))
    }

    fn set_differs(&mut self, id: TagId, message: Option<String>) {
        if let Some(alarm) = self.plant.tag_adapters[self.outputs.by_tag[&id].leader].differs {
            self.fault(alarm, message);
        }
    }

    /// Takes in whatever is new about an output: a reading, an answer, or its source.
    pub(in crate::scan) fn compare_output(&mut self, id: TagId) {
        let now = self.now.mono;
        let Some(output) = self.outputs.by_tag.get(&id).filter(|output| !output.in_flight) else {
            return;
        };
        let holds = self.plant.tag_adapters[output.leader].hold;
        let (Some(reading), has_wanted) = (self.reading(id).cloned(), self.has_wanted(id)) else {
            return;
        };
        let Some(agreement) = self.agreement(id) else { return };
        agreement.note_reading(reading, now);
        let Some(has_wanted) = has_wanted else { return };
        agreement.set_by_other.take_if(|_| has_wanted);
        let may_have_restarted = now < agreement.restart_suspected_until;
        let is_first_reading = std::mem::take(&mut agreement.is_reopened);
        match (&agreement.standing, has_wanted) {
            (Standing::Free, _) | (Standing::Agreed(_), true) => return,
            // A reading from before a failed write does not show that the write was needless.
            (Standing::InDoubt(Doubt::Failed(_)), true) if !agreement.is_read_back => {
                return self.schedule_check(id, Some(self.delay(id)));
            }
            (_, true) => {
                agreement.is_back = false;
                agreement.is_asked_for = true;
                agreement.has_just_restored = false;
                self.set_standing(id, Standing::Agreed(now));
                self.schedule_check(id, None);
                return self.set_differs(id, None);
            }
            (Standing::Agreed(_), false) if may_have_restarted || is_first_reading => {
                agreement.is_back = true;
                self.doubt(id, Doubt::CameBack);
            }
            (Standing::Agreed(_), false) if holds => self.doubt(id, Doubt::Changed),
            (Standing::Agreed(_), false) => return self.set_standing(id, Standing::Free),
            (Standing::Written, false) => return self.schedule_check(id, Some(self.delay(id))),
            (Standing::InDoubt(_), false) => agreement.is_back |= may_have_restarted,
        }
        self.schedule_check(id, Some(self.delay(id)));
        self.restore(id);
    }

    /// Writes the value again if `hold` allows that now, and says whether it did.
    fn restore(&mut self, id: TagId) -> bool {
        let leader = self.outputs.by_tag[&id].leader;
        let may_write =
            self.plant.tag_adapters[leader].hold && self.derived.followers[leader].is_current;
        let Some(agreement) = self.agreement(id) else { return false };
        let is_due = may_write
            && agreement.is_back
            && agreement.set_by_other.is_none()
            && agreement.is_asked_for
            && agreement.restores < MAX_RESTORES
            && !agreement.has_just_restored;
        let Some(value) = agreement.wanted.clone().filter(|_| is_due) else { return false };
        // That restart is now dealt with, so a change after this write has been read back is someone else's.
        agreement.restart_suspected_until = Duration::ZERO;
        agreement.last_reading = None;
        agreement.restores += 1;
        agreement.has_just_restored = true;
        agreement.was_dropped = false;
        let name = &self.plant.tag(id).name;
        self.inform(format!(
            "{name} came back without {}, so its adapter writes that again",
            quoted(&value)
        ));
        self.queue_output(id, value);
        true
    }

    pub(in crate::scan) fn check_due_outputs(&mut self) {
        while let Some(&(_, id)) =
            self.outputs.checks.first().filter(|check| check.0 <= self.now.mono)
        {
            self.schedule_check(id, None);
            self.check_output(id);
        }
    }

    /// Judges a difference that has had its time.
    fn check_output(&mut self, id: TagId) {
        let has_wanted = self.has_wanted(id);
        let differs = has_wanted == Some(false);
        let Some(output) = self.outputs.by_tag.get_mut(&id) else { return };
        let holds = self.plant.tag_adapters[output.leader].hold;
        let (in_flight, has_failed) = (output.in_flight, output.has_failed);
        output.agreement.has_just_restored = false;
        let doubt = match output.agreement.standing.clone() {
            Standing::Free | Standing::Agreed(_) => return,
            // A source that never rests must not hide that its writes fail.
            Standing::InDoubt(_) if in_flight && has_failed => {
                Doubt::Failed("its device does not take it".into())
            }
            _ if in_flight => return,
            // Some devices report only changes, so by now the reading must do.
            Standing::InDoubt(Doubt::Failed(_)) if has_wanted == Some(true) => {
                return self.output_read(id);
            }
            Standing::InDoubt(failed @ Doubt::Failed(_)) => failed,
            Standing::InDoubt(doubt) if differs => doubt,
            Standing::InDoubt(_) => return,
            Standing::Written if differs && output.agreement.is_back => Doubt::CameBack,
            Standing::Written if differs && holds => Doubt::Changed,
            // The reading is from before the write: the link may be waiting for a device that has gone.
            Standing::Written if differs && !output.agreement.is_read_back => {
                return self.schedule_check(id, Some(self.delay(id)));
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
            Doubt::CameBack if output.agreement.restores >= MAX_RESTORES => {
                format!("the device has not kept it after {MAX_RESTORES} more writes")
            }
            Doubt::CameBack => "the device came back without it".into(),
            Doubt::Unwritten => "no write of that value has reached the device".into(),
            Doubt::Edited => "an edit made them differ, and an edit writes nothing".into(),
            Doubt::Changed => "something else has changed it".into(),
        };
        // The alarm may stand while all of this changes, so its advice has neither a value nor a name.
        format!(
            "{name} was {has} when its adapter from {source} gave {wanted}: {why}. Check the device, then enter the set point again, or write the output"
        )
    }
}
