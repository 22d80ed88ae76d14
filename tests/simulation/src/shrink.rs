//! Makes a failing history short enough to read.

use crate::design::Design;
use crate::history::Step;
use crate::{Violation, play};
use std::fmt::Write;

fn breaks_again(steps: &[Step], violation: &Violation) -> Option<Violation> {
    play(steps).err().filter(|found| found.promise == violation.promise)
}

/// Leaves out ever smaller runs of steps, for as long as the same promise is broken without them.
fn shrink(mut steps: Vec<Step>, mut violation: Violation) -> (Vec<Step>, Violation) {
    let mut size = steps.len().div_ceil(2);
    loop {
        let before = steps.len();
        let mut end = steps.len();
        while end > 0 {
            let start = end.saturating_sub(size);
            let shorter = [&steps[..start], &steps[end..]].concat();
            if let Some(same) = breaks_again(&shorter, &violation) {
                steps = shorter;
                violation = same;
            }
            end = start;
        }
        if size == 1 && steps.len() == before {
            return (steps, violation);
        }
        size = size.div_ceil(2);
    }
}

/// Makes one wait of several in a row, where the same promise is then still broken.
fn join_waits(mut steps: Vec<Step>, mut violation: Violation) -> (Vec<Step>, Violation) {
    for index in (1..steps.len()).rev() {
        let [Step::Wait(first), Step::Wait(second)] = steps[index - 1..=index] else { continue };
        let joined =
            [&steps[..index - 1], &[Step::Wait(first + second)], &steps[index + 1..]].concat();
        if let Some(same) = breaks_again(&joined, &violation) {
            (steps, violation) = (joined, same);
        }
    }
    (steps, violation)
}

pub fn report(seed: u64, steps: Vec<Step>, violation: Violation) -> String {
    let length = steps.len();
    let (steps, violation) = shrink(steps, violation);
    let (steps, Violation { promise, details }) = join_waits(steps, violation);
    let mut text = format!("seed {seed} breaks the promise that {promise}:\n  {details}\n\n");
    let mut design = Design::default();
    let first_start =
        steps.iter().position(|step| matches!(step, Step::Start)).unwrap_or(steps.len());
    for step in &steps[..first_start] {
        if let Step::Edit(edit) = step {
            design.apply(edit);
        }
    }
    let _ = writeln!(text, "The plant at its first start:\n{}", design.to_xml());
    let _ = writeln!(text, "What happens, shrunk from {length} steps:");
    for (index, step) in steps.iter().enumerate() {
        if index >= first_start || !matches!(step, Step::Edit(_)) {
            let _ = writeln!(text, "  {step}");
        }
    }
    text += "  all faults stop";
    let first = design.to_xml();
    for step in &steps[first_start..] {
        if let Step::Edit(edit) = step {
            design.apply(edit);
        }
    }
    if design.to_xml() != first {
        let _ = write!(text, "\n\nThe plant at the end:\n{}", design.to_xml());
    }
    text
}
