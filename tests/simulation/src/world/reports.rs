//! The machine's daily report, and the closed periods that it is made from.

use super::{World, process};
use crate::Verdict;
use crate::design::Server;
use crate::history::Sink;
use std::{any::Any, time::Duration};
use vigia_core::Timestamp;
use vigia_engine::{Parcel, Undelivered};
use vigia_report::{Config, Dispatcher, Surroundings};
use vigia_store::{History, Question, Statistic};

const TICK: Duration = Duration::from_secs(2);

#[derive(Default)]
pub struct Reports {
    dispatcher: Dispatcher,
    pub due: Duration,
}

impl World {
    pub(super) fn step_reports(&mut self) -> Verdict {
        let Some(process) = &mut self.process else { return Ok(()) };
        process.reports.due = self.now.mono + TICK;
        if self.oracle.is_clock_wrong() {
            return Ok(());
        }
        let loaded = &process.loaded;
        let service: &dyn Any = loaded.service("reports").expect("a machine has reports");
        let config: &Config = service.downcast_ref().expect("they are its own");
        let around = Surroundings {
            loaded,
            name: "reports",
            is_simulation: false,
            now: self.now.wall,
            settling: 7000,
        };
        let mut subjects = Vec::new();
        let send = |_: &str, parcel: &Parcel| {
            if self.outside.sinks[Server::Mail as usize] == Sink::IsDown || self.disk.has_killed() {
                return Err(Undelivered::Delayed("it is down".into()));
            }
            subjects.push(parcel.subject.to_owned());
            Ok(())
        };
        let has_run = process.reports.dispatcher.step(config, &around, send).is_ok();
        if has_run && !self.disk.has_killed() {
            self.oracle.reports_run(self.now.wall);
        }
        subjects.iter().try_for_each(|subject| self.oracle.report_mailed(subject, self.now.wall))
    }

    /// Adds up what a stopped plant has stored of its total's periods.
    pub(super) fn check_periods(&mut self) -> Verdict {
        if self.design.machine.is_none() {
            return Ok(());
        }
        let plant = process::load(&self.design, self.disk.site()).plant;
        let [from, to] = [0, 1 << 41].map(Timestamp::from_millis);
        let question = Question { tag: "made", statistic: Statistic::Total, from, to, every: None };
        let sum = self
            .disk
            .unseen(|folder| History::open(folder).ok()?.answer(&plant, &question).ok()?[0].value);
        self.oracle.check_periods(sum)
    }
}
