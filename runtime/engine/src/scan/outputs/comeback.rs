//! Tells a device that has lost its value, by an outage or a restart, from one that something else has set.
//! Only the first is written again by `hold`.

use super::OutputControl;
use super::agreement::{Doubt, Standing};
use std::time::Duration;
use vigia_core::{TagId, Value, diagnostic::quoted, types::same};

/// How often `hold` writes a value that does not stay.
pub(super) const MAX_RESTORES: u8 = 3;
/// A value that the device has kept for this long has stayed.
const STAYED: Duration = Duration::from_secs(2);

#[derive(Clone, Default)]
pub(super) struct Comeback {
    is_away: bool,
    /// The device has come back, and has not had the value since.
    pub is_back: bool,
    /// Its link has been opened anew, and a difference in the first reading is put down to a restart of the device.
    pub is_reopened: bool,
    /// A difference that shows before this time is put down to a restart of the device.
    restart_suspected_until: Duration,
    /// The last reading since the adapter wrote or the device came back.
    last_reading: Option<Value>,
    /// What something else has set the register to. A device that comes back with this has lost nothing.
    pub set_by_other: Option<Value>,
    restores: u8,
    /// The next write of `hold` waits for the check.
    pub has_just_restored: bool,
}

impl Comeback {
    /// A new value is due, so what became of the last one no longer matters.
    pub fn begin_afresh(&mut self) {
        self.is_back = false;
        self.restores = 0;
        self.last_reading = None;
        self.set_by_other = None;
    }

    pub fn suspects_restart(&self, now: Duration) -> bool {
        now < self.restart_suspected_until
    }

    /// Takes a reading, and says whether it differs from the last.
    pub fn note_reading(&mut self, reading: Value, now: Duration) -> bool {
        let has_moved = self.last_reading.as_ref().is_some_and(|last| !same(last, &reading));
        if has_moved && !self.suspects_restart(now) {
            self.set_by_other = Some(reading.clone());
        } else {
            self.set_by_other.take_if(|set| !same(set, &reading));
        }
        self.last_reading = Some(reading);
        has_moved
    }

    pub fn value_was_kept_for(&mut self, time: Duration) {
        if time >= STAYED {
            self.restores = 0;
        }
    }

    pub fn has_given_up(&self) -> bool {
        self.restores >= MAX_RESTORES
    }

    /// Counts a write by `hold`, and says whether one is due.
    fn take_restore(&mut self) -> bool {
        let is_due = self.is_back
            && self.set_by_other.is_none()
            && !self.has_given_up()
            && !self.has_just_restored;
        if is_due {
            // That restart is now dealt with, so a change after this write has been read back is someone else's.
            self.restart_suspected_until = Duration::ZERO;
            self.last_reading = None;
            self.restores += 1;
            self.has_just_restored = true;
        }
        is_due
    }
}

impl OutputControl<'_> {
    pub(super) fn output_lost(&mut self, id: TagId) {
        let now = self.now.mono;
        let Some(agreement) = self.agreement(id) else { return };
        agreement.leave_agreement(now);
        agreement.comeback.is_away = true;
        if matches!(agreement.standing, Standing::Agreed(_) | Standing::Written) {
            self.cancel_check(id);
            self.doubt(id, Doubt::CameBack);
        }
    }

    pub(super) fn output_reached(&mut self, id: TagId) {
        let Some(agreement) = self.agreement(id) else { return };
        agreement.comeback.last_reading = None;
        if std::mem::take(&mut agreement.comeback.is_away) {
            agreement.comeback.is_back = true;
            agreement.comeback.has_just_restored = false;
        } else {
            agreement.comeback.is_reopened = true;
            agreement.comeback.is_back |= agreement.standing == Standing::Written;
        }
    }

    /// What its register did while it was switched off is not known, so a return in that time sets off no `hold`.
    pub fn output_switched_on(&mut self, id: TagId) {
        if let Some(agreement) = self.agreement(id) {
            agreement.comeback =
                Comeback { is_away: agreement.comeback.is_away, ..Comeback::default() };
        }
    }

    pub(super) fn output_reconnected(&mut self, id: TagId) {
        let until = self.now.mono + self.delay(id);
        let Some(agreement) = self.agreement(id) else { return };
        agreement.comeback.restart_suspected_until = until;
        if matches!(
            agreement.standing,
            Standing::Written | Standing::InDoubt(Doubt::Failed(_) | Doubt::Unwritten)
        ) {
            agreement.comeback.is_back = true;
            // The reading at hand is from before, and the device may yet turn out to be gone.
            self.restart_check(id);
        }
    }

    /// Writes the value again if `hold` allows that now, and says whether it did.
    pub(super) fn restore(&mut self, id: TagId) -> bool {
        let leader = self.outputs.by_tag[&id].leader;
        let may_write = self.plant.tag_adapters[leader].hold && self.followers[leader].is_current;
        let Some(agreement) = self.agreement(id) else { return false };
        let Some(value) = agreement.wanted.clone() else { return false };
        if !(may_write && agreement.is_asked_for && agreement.comeback.take_restore()) {
            return false;
        }
        agreement.was_dropped = false;
        let name = &self.plant.tag(id).name;
        self.effects.inform(format!(
            "{name} came back without {}, so its adapter writes that again",
            quoted(&value)
        ));
        self.queue_output(id, value);
        true
    }
}
