//! Who gets a bus next. The live links and the planner both decide by this, so a plan tells the truth.
//!
//! The method is WorldFIP's: periodic traffic in rate-monotonic order, with urgent and normal
//! aperiodic queues beside it.

mod analysis;
mod cost;

pub use analysis::{Analysis, Slot, analyse, cycles, timeline};
pub use cost::Cost;

use std::time::Duration;

/// One exchange that repeats.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Task {
    /// How often it is due.
    pub period: Duration,
    /// How long it holds the bus.
    pub cost: Duration,
}

/// The order of exchanges that are ready: the least goes first. That is the shortest period, and
/// among equals the one that has waited longest. So under overload the slowest give way.
#[inline]
pub fn rank(period: Duration, due: Duration) -> (Duration, Duration) {
    (period, due)
}

/// A kind of traffic.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Class {
    /// A write.
    Urgent,
    /// A read on demand.
    Normal,
    /// The scan.
    Periodic,
}

/// How many aperiodic exchanges may pass a waiting scan in a row. After that they alternate with it.
const BURST: u8 = 8;
/// How many periodic exchanges may pass a waiting read on demand.
const PATIENCE: u8 = 4;

/// Shares a bus between the three kinds of traffic, so that none starves.
#[derive(Clone, Copy, Debug, Default)]
pub struct Arbiter {
    /// The turns that the scan is owed.
    debt: u8,
    /// The turns that have passed a waiting read on demand.
    passed: u8,
}

impl Arbiter {
    /// Gives the scan the next turn, if it is ready then.
    pub fn favour_scan(&mut self) {
        self.debt = BURST;
    }

    /// Whose turn it is, given who is ready.
    pub fn next(&mut self, urgent: bool, normal: bool, periodic: bool) -> Option<Class> {
        if !periodic {
            self.debt = 0;
        }
        let may_pass = self.debt < BURST;
        let class = match () {
            () if normal && may_pass && self.passed >= 2 * BURST => Class::Normal,
            () if urgent && may_pass => Class::Urgent,
            () if normal && may_pass && (!periodic || self.passed >= PATIENCE) => Class::Normal,
            () if periodic => Class::Periodic,
            () => return None,
        };
        self.debt =
            if class == Class::Periodic { self.debt.saturating_sub(1) } else { self.debt + 1 };
        self.passed =
            if normal && class != Class::Normal { self.passed.saturating_add(1) } else { 0 };
        Some(class)
    }
}

#[cfg(test)]
mod tests;
