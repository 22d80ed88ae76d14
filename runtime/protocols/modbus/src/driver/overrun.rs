//! Measures a link's load, and notices when it is asked for more than it can carry.

use crate::config::OVERRUN;
use std::time::Duration;
use vigia_link::{Report, Reporter};

const WINDOW: Duration = Duration::from_secs(5);

/// Counts exchanges and missed scans over a few seconds, so that one hiccup raises nothing.
#[derive(Default)]
pub(super) struct Overrun {
    began: Duration,
    busy: Duration,
    exchanges: u64,
    missed: u64,
    excused: bool,
    /// It is `None` until it has been reported, since the alarm may stand from an earlier run.
    raised: Option<bool>,
    load: Option<u8>,
}

impl Overrun {
    /// Time lost to a failed exchange is that device's trouble, and has an alarm of its own.
    pub fn excuse(&mut self) {
        self.excused = true;
    }

    pub fn exchanged(&mut self, time: Duration) {
        (self.exchanges, self.busy) = (self.exchanges + 1, self.busy + time);
    }

    pub fn miss(&mut self, device: usize, scans: u64, reporter: &mut Reporter) {
        if scans > 0 {
            self.missed += scans;
            reporter.push(Report::Missed(device, scans));
        }
    }

    pub fn is_due(&self, now: Duration) -> bool {
        now >= self.began + WINDOW
    }

    /// Ends a window. It is an overrun if a tenth of the scans were missed, or any on a line that was never idle.
    pub fn judge(&mut self, now: Duration, reporter: &mut Reporter) {
        let load = (self.busy.div_duration_f64(now - self.began) * 100.0).round().min(100.0) as u8;
        if self.load != Some(load) {
            reporter.push(Report::Load(load));
        }
        let raised = self.missed > 0
            && (self.raised == Some(true)
                || (!self.excused && (self.missed * 9 >= self.exchanges || load >= 90)));
        let is_clear_cut = raised || self.missed == 0 || self.raised.is_some();
        if is_clear_cut && self.raised.replace(raised) != Some(raised) {
            let message = "it misses scans, and its slowest tags give way first; `vigia plan` tells what would fit";
            reporter.push(Report::Fault(OVERRUN, raised.then(|| message.into())));
        }
        *self = Self { began: now, raised: self.raised, load: Some(load), ..Self::default() };
    }
}
