//! Totals: what flowed, was counted, ran or started, and how much of the time that is known for.

use crate::calendar::{Calendar, Period};
use crate::{TagId, Timestamp, time::millis};
use std::time::Duration;

/// By how many milliseconds the time that was counted may differ from what the clock says has passed.
const SLACK: i64 = 5000;
const HOUR: f64 = 3_600_000.0;

/// What a total adds up.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    /// A rate, which is for this much time.
    Integral(Duration),
    /// The steps of a counter, which may go back to 0 at this count.
    Counter(Option<f64>),
    /// The hours for which something is on.
    Runtime,
    /// How often it turns on.
    Starts,
}

impl Kind {
    /// Its name in a descriptor.
    pub fn name(self) -> &'static str {
        match self {
            Self::Integral(_) => "integral",
            Self::Counter(_) => "counter",
            Self::Runtime => "runtime",
            Self::Starts => "starts",
        }
    }
}

/// A `<total>`.
#[derive(Clone, Debug, PartialEq)]
pub struct Total {
    /// What it adds up.
    pub kind: Kind,
    /// Its input.
    pub of: TagId,
    /// After how long it begins again.
    pub reset: Option<Period>,
    /// The tag with its coverage. One that only keeps another's slices has none.
    pub coverage: Option<TagId>,
    /// The total that keeps the same input by [slices](Period::Slice), from which any stretch of the calendar can be summed.
    pub slices: Option<TagId>,
    /// If it resets, the tags with the last period's sum and coverage.
    pub previous: Option<(TagId, TagId)>,
}

impl Total {
    /// What its sum means. A stored one that meant something else is not gone on with.
    pub fn meaning(&self) -> String {
        format!("{} {}", self.kind.name(), self.reset.map_or("ever", Period::name))
    }
}

/// One period's sum.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Sum {
    /// What was added up.
    pub value: f64,
    /// The milliseconds for which the input is known.
    pub known: i64,
    /// Those for which it is not.
    pub unknown: i64,
    /// Whether a simulated value has gone into it.
    pub is_simulated: bool,
}

impl Sum {
    /// That of two periods together.
    pub fn and(self, other: Self) -> Self {
        Self {
            value: self.value + other.value,
            known: self.known + other.known,
            unknown: self.unknown + other.unknown,
            is_simulated: self.is_simulated || other.is_simulated,
        }
    }

    /// Counts as unknown what a step of the clock, or an edit of the calendar, has left out of this many milliseconds.
    pub fn stretch_to(&mut self, length: i64) {
        if length - self.known - self.unknown > SLACK {
            self.unknown = length - self.known;
        }
    }

    /// The percentage of its time for which the input is known. It is rounded down to a tenth, so 100 means all.
    pub fn coverage(&self) -> f64 {
        if self.unknown == 0 {
            100.0
        } else {
            (self.known * 1000 / (self.known + self.unknown)) as f64 / 10.0
        }
    }
}

/// A period's sum, with its place in time.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Entry {
    /// When the period begins.
    pub start: Timestamp,
    /// When it ends.
    pub end: Timestamp,
    /// See [`Ledger::lap`].
    pub lap: u32,
    /// Its sum.
    pub sum: Sum,
}

/// What is remembered of a counter, or of what starts.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Baseline {
    /// The last reading.
    pub last: f64,
    /// Whether it was simulated. The step between such a reading and a real one is no count.
    pub is_simulated: bool,
    /// If it was a drop or a rollover, the reading before it.
    pub before_drop: Option<f64>,
    /// For how many milliseconds the input has been unknown since, unless a period has ended meanwhile.
    pub gap: Option<i64>,
}

/// All that a total stores.
#[derive(Clone, Debug, PartialEq)]
pub struct Ledger {
    /// See [`Total::meaning`].
    pub meaning: String,
    /// Says where the input comes from and how it is scaled. A baseline holds only while that stays.
    pub basis: String,
    /// The time that it has been brought up to.
    pub time: Timestamp,
    /// How often an engineer has set the clock back. A period that is gone through again has a sum for each time.
    pub lap: u32,
    /// The period that is running.
    pub running: Sum,
    /// The one before it, once there is one.
    pub previous: Option<Sum>,
    /// The input's last reading, for the kinds that need one.
    pub baseline: Option<Baseline>,
}

/// A usable value of a total's input.
#[derive(Clone, Copy, PartialEq)]
pub struct Input {
    /// The number. True is 1.
    pub value: f64,
    /// Whether it is simulated.
    pub is_simulated: bool,
}

/// What a counter's reading has shown, besides its count.
#[derive(PartialEq)]
pub enum Step {
    /// It has gone on, or has rolled over.
    Onward,
    /// It has dropped from this, so it may be a new meter.
    Dropped(f64),
}

impl Ledger {
    /// One that begins now. What its period has had before is unknown.
    pub fn new(total: &Total, calendar: &Calendar, now: Timestamp) -> Self {
        let start = total.reset.map_or(now, |reset| calendar.bounds(reset, now).0);
        let running = Sum { unknown: now.millis() - start.millis(), ..Sum::default() };
        Self {
            meaning: total.meaning(),
            basis: String::new(),
            time: now,
            lap: 0,
            running,
            previous: None,
            baseline: None,
        }
    }

    /// Lets time pass within the running period, with the input at one value.
    pub fn hold(&mut self, total: &Total, input: Option<Input>, elapsed: i64) {
        let Some(Input { value, is_simulated }) = input else {
            self.running.unknown += elapsed;
            if let Some(Baseline { gap: Some(gap), .. }) = &mut self.baseline {
                *gap += elapsed;
            }
            return;
        };
        // One that never resets begins at its first reading, if that comes soon.
        if total.reset.is_none() && self.running.known == 0 && self.running.unknown <= SLACK {
            self.running.unknown = 0;
        }
        self.running.known += elapsed;
        self.running.is_simulated |= is_simulated;
        match total.kind {
            Kind::Integral(per) => {
                self.running.value += value * elapsed as f64 / millis(per) as f64
            }
            Kind::Runtime if value != 0.0 => self.running.value += elapsed as f64 / HOUR,
            _ => {}
        }
    }

    /// Lets `elapsed` milliseconds pass, which end at `now` by the clock, and closes the period if that is over.
    /// The two differ where the clock was stepped. It gives the period that it has closed.
    pub fn advance(
        &mut self,
        total: &Total,
        calendar: &Calendar,
        input: Option<Input>,
        mut elapsed: i64,
        now: Timestamp,
    ) -> Option<Entry> {
        let mut closed = None;
        let mut began = None;
        if let Some(reset) = total.reset {
            let (first, end) = calendar.bounds(reset, self.time);
            began = Some(first);
            if now >= end {
                let before = (elapsed - (now.millis() - end.millis())).max(0);
                self.hold(total, input, before);
                let length = end.millis() - first.millis();
                self.running.stretch_to(length);
                // Nor is a period right that has had more than its time, as under a clock that was behind.
                if self.running.known - length > SLACK {
                    self.running.unknown += self.running.known - length;
                }
                let (start, _) = calendar.bounds(reset, now);
                began = Some(start);
                closed = Some(Entry { start: first, end, lap: self.lap, sum: self.running });
                // Where whole periods have gone by, nothing is known of the last of them.
                let skipped = Sum { unknown: 1, ..Sum::default() };
                self.previous = Some(if start <= end { self.running } else { skipped });
                let since_start = now.millis() - start.millis();
                elapsed = (elapsed - before).min(since_start);
                self.running = Sum { unknown: since_start - elapsed, ..Sum::default() };
                if let Some(baseline) = self.baseline.as_mut().filter(|_| input.is_none()) {
                    baseline.gap = None;
                }
            }
        }
        self.hold(total, input, elapsed);
        self.time = now;
        if let Some(began) = began {
            self.running.stretch_to(now.millis() - began.millis());
        }
        closed
    }

    /// Takes a reading.
    pub fn read(&mut self, total: &Total, input: Input) -> Step {
        let rollover = match total.kind {
            Kind::Integral(_) | Kind::Runtime => return Step::Onward,
            Kind::Counter(rollover) => rollover,
            Kind::Starts => None,
        };
        let value = input.value;
        self.running.is_simulated |= input.is_simulated;
        let baseline = Baseline {
            last: value,
            is_simulated: input.is_simulated,
            before_drop: None,
            gap: Some(0),
        };
        let before = self
            .baseline
            .replace(baseline)
            .filter(|before| before.is_simulated == input.is_simulated);
        let Some(before) = before else { return Step::Onward };
        if total.kind == Kind::Starts {
            self.running.value += f64::from(before.last == 0.0 && value != 0.0);
            return Step::Onward;
        }
        let wrapped = |from: f64, to: f64| {
            rollover.and_then(|end| {
                // A long step hardly ever ends at exactly 0, and a device that restarts often does.
                let longest = if to == 0.0 { (end / 100.0).max(100.0) } else { end };
                Some(end - from + to).filter(|step| (0.0..longest.min(end / 2.0)).contains(step))
            })
        };
        let (step, outcome) = match (before.before_drop, wrapped(before.last, value)) {
            // It is back where it was, so it had only dropped for a moment. If that passed for a rollover, it is taken back.
            (Some(earlier), _) if value >= earlier => {
                (value - earlier - wrapped(earlier, before.last).unwrap_or(0.0), Step::Onward)
            }
            _ if value >= before.last => (value - before.last, Step::Onward),
            (_, Some(step)) => (step, Step::Onward),
            (_, None) => (0.0, Step::Dropped(before.last)),
        };
        self.running.value = (self.running.value + step).max(self.running.value.min(0.0));
        let before_drop = if value < before.last {
            Some(before.last)
        } else {
            before.before_drop.filter(|_| value == before.last)
        };
        self.baseline = Some(Baseline { before_drop, ..baseline });
        // A counter has gone on counting while it could not be read.
        if let Some(gap) = before.gap.filter(|_| outcome == Step::Onward) {
            let gap = gap.min(self.running.unknown);
            self.running.unknown -= gap;
            self.running.known += gap;
        }
        outcome
    }

    /// Gives the running period a sum, for which a person answers.
    pub fn preset(&mut self, value: f64) {
        self.running =
            Sum { value, known: self.running.known + self.running.unknown, ..Sum::default() };
    }
}
