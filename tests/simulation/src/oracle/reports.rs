//! Each day that ends gets its report, after its end, and a second time only after a fault.

use super::Oracle;
use crate::{Verdict, ensure};
use std::collections::BTreeSet;
use vigia_core::Timestamp;

const DAY: i64 = 86_400_000;

/// Days are counted from 1970.
#[derive(Default)]
pub struct Reports {
    /// The first day on which the reports ran on a sound disk.
    first: Option<i64>,
    mailed: BTreeSet<i64>,
    /// Those that were mailed since the last crash or trouble with the disk.
    pub surely_noted: BTreeSet<i64>,
}

impl Oracle {
    pub fn is_clock_wrong(&self) -> bool {
        self.alarms.is_active("vigia.clock")
    }

    pub fn reports_run(&mut self, wall: Timestamp) {
        if self.disk.is_dependable(self.now.time) {
            self.reports.first.get_or_insert(wall.millis() / DAY);
        }
    }

    pub fn report_mailed(&mut self, subject: &str, wall: Timestamp) -> Verdict {
        let date = subject.split_once(", ").and_then(|(_, period)| {
            format!("{}T00:00:00Z", &period[..10]).parse::<Timestamp>().ok()
        });
        let day = date.expect("a subject has its period").millis() / DAY;
        let is_first = self.reports.surely_noted.insert(day);
        ensure!(
            is_first || self.disk.was_ever_damaged,
            "a report is mailed once",
            "{subject} comes again at {wall}"
        );
        self.reports.mailed.insert(day);
        self.count("reports mailed");
        Ok(())
    }

    pub fn check_reports(&self, wall: Timestamp) -> Verdict {
        let Some(first) = self.reports.first.filter(|_| !self.is_clock_wrong()) else {
            return Ok(());
        };
        let missing = (first..wall.millis() / DAY).find(|day| !self.reports.mailed.contains(day));
        ensure!(
            missing.is_none(),
            "each report that fell due is mailed",
            "that of day {missing:?} is not"
        );
        Ok(())
    }
}
