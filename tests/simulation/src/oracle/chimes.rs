//! A script at a time runs once for it, also across restarts and steps of the clock.

use super::{Moment, Oracle};
use crate::{Verdict, ensure};
use vigia_core::Timestamp;

/// The minute of the day at which it is due.
const DUE: i64 = 12 * 60 + 1;

/// The days for which it has run, each with when, until that is surely stored.
#[derive(Default)]
pub struct Chimes(Vec<(i64, Option<Moment>)>);

impl Chimes {
    pub fn mark_stored(&mut self, is_stored: impl Fn(Moment) -> bool) {
        for (_, ran) in &mut self.0 {
            ran.take_if(|ran| is_stored(*ran));
        }
    }

    pub fn ends(&mut self) {
        self.0.retain(|(_, ran)| ran.is_none());
    }
}

impl Oracle {
    pub fn chimes(&mut self, time: Timestamp) -> Verdict {
        let day = (time.millis() / 60_000 - DUE) / 1440;
        let is_new = self.chimes.0.iter().all(|(other, _)| *other != day);
        ensure!(is_new, "a script runs once for its time", "it runs again at {time}");
        self.chimes.0.push((day, Some(self.now)));
        self.count("scripts run at a time");
        Ok(())
    }
}
