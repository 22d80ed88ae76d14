//! Nothing is computed from half of a scan, a write-only tag shows nothing, and a total neither loses nor invents a count.

use super::{Moment, Oracle, Turn};
use crate::design::machine::{Feedback, WHOLE};
use crate::{Verdict, ensure};

#[derive(Default)]
pub struct Counter {
    /// A reading that the total has begun from, and when, until that is surely stored.
    begun: Option<(f64, Option<Moment>)>,
    /// The total as it was last shown.
    made: Option<f64>,
}

impl Counter {
    pub fn mark_stored(&mut self, is_stored: impl Fn(Moment) -> bool) {
        if let Some((_, since)) = &mut self.begun {
            since.take_if(|since| is_stored(*since));
        }
    }

    pub fn ends(&mut self) {
        self.begun.take_if(|(_, since)| since.is_some());
    }
}

impl Oracle {
    pub(super) fn check_readings(&mut self, turn: &Turn) -> Verdict {
        let Some(machine) = &self.design.machine else { return Ok(()) };
        let number = |name: &str| (turn.status)(name).sample.number();
        let whole = number("whole");
        let is_torn =
            whole.is_some_and(|whole| whole != f64::from(WHOLE)) || self.alarms.is_active("torn");
        ensure!(!is_torn, "no value is from two moments", "whole is {whole:?}");
        let is_write_only = machine.jog.is_some_and(|jog| jog.feedback == Feedback::None);
        ensure!(
            !is_write_only || number(machine.jog_name()).is_none(),
            "a write-only tag shows no value",
            "it has one"
        );
        self.counter.made = number("made");
        if let Some((made, count)) = self.counter.made.zip(number("count")) {
            let is_invented = made > count;
            ensure!(!is_invented, "a total invents no count", "it is {made} of {count}");
            self.counter.begun.get_or_insert((count, Some(self.now)));
        }
        if number("low").zip(number("high")).is_some_and(|(low, high)| Some(low + high) != whole) {
            self.count("scans seen half done");
        }
        Ok(())
    }

    /// Unless a database was replaced, the stored periods add up to the total that never resets.
    pub fn check_periods(&mut self, sum: Option<f64>) -> Verdict {
        if let Some(made) = self.counter.made.filter(|_| !self.disk.was_ever_damaged) {
            ensure!(
                sum.unwrap_or(0.0) == made,
                "each count is in one period",
                "they have {sum:?} of {made}"
            );
            self.count("periods checked at the end");
        }
        Ok(())
    }

    pub(super) fn check_count(&mut self, count: i32) -> Verdict {
        let Some((first, _)) = self.counter.begun else { return Ok(()) };
        let (made, least) = (self.counter.made, f64::from(count) - first);
        ensure!(
            made.is_some_and(|made| made >= least),
            "a total loses no count",
            "it is {made:?}, of at least {least}"
        );
        self.count("totals checked at the end");
        Ok(())
    }
}
