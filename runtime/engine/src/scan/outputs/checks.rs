//! When each output's difference from its device has lasted long enough to be judged.

use super::{Mode, OutputControl};
use std::time::Duration;
use vigia_core::TagId;

/// A difference must last this long, and two of the tag's scans more.
const DELAY: Duration = Duration::from_secs(3);

impl OutputControl<'_> {
    pub(super) fn delay(&self, id: TagId) -> Duration {
        DELAY + self.plant.tag(id).scan * 2
    }

    /// Has the output judged after its delay, unless a check is coming already.
    pub(super) fn schedule_check(&mut self, id: TagId) {
        let at = self.now.mono + self.delay(id);
        let is_live = self.gate.mode() == Mode::Live;
        if let Some(output) = self.outputs.by_tag.get_mut(&id).filter(|_| is_live) {
            self.outputs.checks.insert((*output.check_at.get_or_insert(at), id));
        }
    }

    pub(super) fn cancel_check(&mut self, id: TagId) {
        let output = self.outputs.by_tag.get_mut(&id);
        if let Some(at) = output.and_then(|output| output.check_at.take()) {
            self.outputs.checks.remove(&(at, id));
        }
    }

    /// Has the output judged after a whole delay from now.
    pub(super) fn restart_check(&mut self, id: TagId) {
        self.cancel_check(id);
        self.schedule_check(id);
    }

    pub fn check_due_outputs(&mut self) {
        while let Some(&(_, id)) =
            self.outputs.checks.first().filter(|check| check.0 <= self.now.mono)
        {
            self.cancel_check(id);
            self.check_output(id);
        }
    }
}
