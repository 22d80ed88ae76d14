//! Whole plants under seeded faults. `docs/simulation.md` says what is real here, and what is checked.
//!
//! usage: vigia-simulation FIRST_SEED COUNT

mod design;
mod devices;
mod disk;
mod generator;
mod history;
mod oracle;
mod shrink;
mod world;

use history::Step;
use std::collections::BTreeMap;
use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::process::ExitCode;

/// A broken promise.
#[derive(Debug)]
struct Violation {
    /// Which kind, in words that are the same for every history.
    promise: &'static str,
    details: String,
}

type Verdict<T = ()> = Result<T, Violation>;

/// Fails with a violation unless a condition holds.
#[macro_export]
macro_rules! ensure {
    ($holds:expr, $promise:literal, $($details:tt)+) => {
        if !$holds {
            return Err($crate::Violation { promise: $promise, details: format!($($details)+) });
        }
    };
}

/// How often each thing of interest has happened, to show that the checks had something to check.
type Tally = BTreeMap<&'static str, u64>;

/// Plays a history to its end, and then lets the faults stop.
fn play(steps: &[Step]) -> Verdict<Tally> {
    let played = catch_unwind(AssertUnwindSafe(|| world::World::new().play(steps)));
    played.unwrap_or_else(|panic| {
        let text = panic.downcast_ref::<String>().map(String::as_str);
        let details = text.or(panic.downcast_ref::<&str>().copied()).unwrap_or_default().into();
        Err(Violation { promise: "the runtime does not crash", details })
    })
}

/// Plays seeds until one fails. The error has that seed, and its history at its shortest.
fn search(seeds: Range<u64>) -> Result<Tally, String> {
    let mut total = Tally::new();
    for seed in seeds {
        let steps = generator::generate(seed);
        match play(&steps) {
            Ok(tally) => {
                for (what, count) in tally {
                    *total.entry(what).or_default() += count;
                }
            }
            Err(violation) => return Err(shrink::report(seed, steps, violation)),
        }
    }
    Ok(total)
}

fn main() -> ExitCode {
    let numbers: Result<Vec<u64>, _> = std::env::args().skip(1).map(|text| text.parse()).collect();
    let Ok(&[first, count]) = numbers.as_deref() else {
        eprintln!("usage: vigia-simulation FIRST_SEED COUNT");
        return ExitCode::from(2);
    };
    match search(first..first + count) {
        Ok(tally) => {
            println!("{count} seeds from {first} on kept every promise");
            for (what, count) in tally {
                println!("{count:>10} {what}");
            }
            ExitCode::SUCCESS
        }
        Err(report) => {
            println!("{report}");
            ExitCode::FAILURE
        }
    }
}

#[cfg(test)]
mod tests {
    fn keeps_its_promises(seeds: std::ops::Range<u64>) {
        let tally = super::search(seeds).unwrap_or_else(|report| panic!("{report}"));
        for what in [
            "writes by adapters",
            "writes by people",
            "writes by scripts",
            "writes by hold",
            "writes on start",
            "answers that were not stored",
            "alarm events checked in the journal",
            "events checked at the webhook",
            "events checked in mailboxes",
            "mails put off for one address",
            "events checked at the broker",
            "topics checked at the end",
            "commands obeyed from the broker",
            "events checked in PostgreSQL",
            "outputs checked at the end",
            "kills",
            "power cuts",
            "crashes within a disk operation",
            "damaged files",
            "reloads",
            "commands without the right",
            "switches of state and provider",
            "switches by adapters",
            "adapters' targets written over",
            "due values sent",
            "ports closed",
            "set points entered again",
            "pulses",
            "pulses released after a restart",
            "scans seen half done",
            "totals checked at the end",
            "periods checked at the end",
            "recipes loaded",
            "recipes that failed to load",
            "reports mailed",
            "scripts run at a time",
        ] {
            assert!(tally.contains_key(what), "these seeds have no {what}: {tally:#?}");
        }
    }

    #[test]
    fn the_first_seeds_keep_every_promise() {
        keeps_its_promises(0..60);
    }

    #[test]
    fn the_next_seeds_keep_every_promise() {
        keeps_its_promises(60..120);
    }
}
