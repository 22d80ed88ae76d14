//! Notices a link that is asked for more than it can carry.

use crate::{Outbox, Report, modbus::config::OVERRUN};
use std::time::Duration;

const WINDOW: Duration = Duration::from_secs(5);

/// Counts reads and missed scans over a few seconds, so that one hiccup raises nothing.
#[derive(Default)]
pub(super) struct Overrun {
    ends: Duration,
    reads: u64,
    missed: u64,
    excused: bool,
    raised: bool,
}

impl Overrun {
    /// Time lost to a failed exchange is that device's trouble, and has an alarm of its own.
    pub fn excuse(&mut self) {
        self.excused = true;
    }

    /// Notes a read, and the scans of its block that were skipped before it.
    pub fn count(&mut self, device: usize, missed: u64, now: Duration, out: &mut Outbox) {
        if missed > 0 {
            out.push(Report::Missed(device, missed));
        }
        (self.reads, self.missed) = (self.reads + 1, self.missed + missed);
        if now < self.ends {
            return;
        }
        let percent = self.missed * 100 / (self.reads + self.missed);
        let raised = if self.raised {
            self.missed > 0
        } else {
            percent >= 10 && !self.excused && !self.ends.is_zero()
        };
        if raised != self.raised {
            let message = format!(
                "the link missed {percent}% of its scans; give some tags a longer scan, or raise the baud rate"
            );
            out.push(Report::Fault(OVERRUN, raised.then(|| message.into())));
        }
        *self = Self { ends: now + WINDOW, raised, ..Self::default() };
    }
}
