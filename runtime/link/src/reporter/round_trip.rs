//! Smooths a round-trip time, and gives only real changes, so that an idle plant stays idle.

use std::time::Duration;

#[derive(Default)]
pub(super) struct RoundTrip {
    mean: Duration,
    reported: Option<Duration>,
}

impl RoundTrip {
    /// Has the next time reported, whatever it is.
    pub fn forget(&mut self) {
        self.reported = None;
    }

    /// Takes a time, and gives the mean if that should be reported.
    pub fn add(&mut self, time: Duration) -> Option<Duration> {
        self.mean = if self.reported.is_some() { (self.mean * 7 + time) / 8 } else { time };
        let is_close =
            |old: Duration| old.abs_diff(self.mean) <= (old / 5).max(Duration::from_millis(1));
        if self.reported.is_some_and(is_close) {
            return None;
        }
        self.reported = Some(self.mean);
        self.reported
    }
}
