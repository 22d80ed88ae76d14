//! Worst-case response times on a bus that never interrupts an exchange.
//!
//! They are worked out, not read from a table, so periods with a huge common multiple cost nothing.

use super::{Task, rank};
use std::{collections::BTreeMap, time::Duration};

/// A busy stretch longer than this many periods is taken for an overload.
const MOST_ROUNDS: u128 = 10_000;

/// What a set of tasks does to a bus.
#[derive(Clone, Debug, PartialEq)]
pub struct Analysis {
    /// The share of the bus's time that they need. It may be above 1.
    pub load: f64,
    /// For each task, the longest from being due to being done, unless it can be later than its period.
    pub responses: Vec<Option<Duration>>,
    /// The greatest common divisor of the periods.
    pub elementary_cycle: Duration,
    /// Their least common multiple, after which the pattern repeats, unless it is over a year.
    pub macro_cycle: Option<Duration>,
}

fn gcd(a: u128, b: u128) -> u128 {
    if b == 0 { a } else { gcd(b, a % b) }
}

fn duration(nanos: u128) -> Duration {
    Duration::from_nanos(u64::try_from(nanos).unwrap_or(u64::MAX))
}

/// The elementary cycle and the macro-cycle of some periods.
pub fn cycles(periods: impl Iterator<Item = Duration> + Clone) -> (Duration, Option<Duration>) {
    const YEAR: u128 = 365 * 86_400 * 1_000_000_000;
    let mut nanos = periods.map(|period| period.as_nanos().max(1));
    let multiple = |a: u128, b: u128| Some(a / gcd(a, b) * b).filter(|multiple| *multiple <= YEAR);
    (duration(nanos.clone().fold(0, gcd)), nanos.try_fold(1, multiple).map(duration))
}

/// The tasks of one period, in nanoseconds.
struct Level {
    period: u128,
    sum: u128,
    least: u128,
    most: u128,
}

/// The least `t` from `start` on for which `demand(t) <= t`, unless that is past `limit`.
fn settle(start: u128, limit: u128, demand: impl Fn(u128) -> u128) -> Option<u128> {
    let mut time = start;
    while demand(time) > time && time <= limit {
        time = demand(time);
    }
    Some(time).filter(|time| *time <= limit)
}

/// The critical instant: a slower task has just taken the bus, and all others fall due. Every round of the
/// busy stretch is looked at, since an exchange that runs over can delay the next round more than the first.
fn response(faster: &[Level], own: &Level, blocking: u128) -> Option<u128> {
    let ahead = |time: u128| {
        blocking + faster.iter().map(|level| (time / level.period + 1) * level.sum).sum::<u128>()
    };
    let mut worst = 0;
    for round in 0..MOST_ROUNDS {
        let (due, work) = (round * own.period, (round + 1) * own.sum);
        let last_starts = settle(due, due + own.period - own.least.min(own.period), |time| {
            ahead(time) + work - own.least
        })?;
        worst = worst.max(last_starts + own.least - due);
        if settle(last_starts, due + own.period, |time| ahead(time.saturating_sub(1)) + work)
            .is_some()
        {
            return Some(worst).filter(|worst| *worst <= own.period);
        }
    }
    None
}

/// Analyses a set of tasks.
pub fn analyse(tasks: &[Task]) -> Analysis {
    let mut by_period: BTreeMap<u128, Level> = BTreeMap::new();
    for (period, cost) in
        tasks.iter().map(|task| (task.period.as_nanos().max(1), task.cost.as_nanos()))
    {
        let level =
            by_period.entry(period).or_insert(Level { period, sum: 0, least: cost, most: cost });
        (level.sum, level.least, level.most) =
            (level.sum + cost, level.least.min(cost), level.most.max(cost));
    }
    let (levels, mut load, mut responses) =
        (by_period.into_values().collect::<Vec<_>>(), 0.0, BTreeMap::new());
    for (index, level) in levels.iter().enumerate() {
        load += level.sum as f64 / level.period as f64;
        let blocking = levels[index + 1..].iter().map(|slower| slower.most).max().unwrap_or(0);
        responses.insert(
            level.period,
            (load <= 1.0)
                .then(|| response(&levels[..index], level, blocking))
                .flatten()
                .map(duration),
        );
    }
    let (elementary_cycle, macro_cycle) = cycles(tasks.iter().map(|task| task.period));
    Analysis {
        load,
        responses: tasks.iter().map(|task| responses[&task.period.as_nanos().max(1)]).collect(),
        elementary_cycle,
        macro_cycle,
    }
}

/// One exchange on the bus.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Slot {
    /// Index into the tasks.
    pub task: usize,
    /// When it fell due.
    pub due: Duration,
    /// When it took the bus.
    pub start: Duration,
}

/// The exchanges in the order in which a link makes them, when each task first falls due at its phase.
pub fn timeline(tasks: &[Task], phases: Vec<Duration>) -> impl Iterator<Item = Slot> {
    let (mut dues, mut now) = (phases, Duration::ZERO);
    std::iter::from_fn(move || {
        let start = now.max(*dues.iter().min()?);
        let task = (0..tasks.len())
            .filter(|task| dues[*task] <= start)
            .min_by_key(|task| rank(tasks[*task].period, dues[*task]))?;
        let due = dues[task];
        (dues[task], now) =
            (crate::time::next_cycle(due, tasks[task].period, start), start + tasks[task].cost);
        Some(Slot { task, due, start })
    })
}
