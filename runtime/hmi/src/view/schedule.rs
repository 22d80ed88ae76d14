//! The texts that the editor of a schedule works on.

use super::values::{as_number, list, string, text, whole};
use super::{View, wall};
use slint_interpreter::Value as Slint;
use vigia_core::calendar::Days;
use vigia_core::time::{days_later, local};

/// An entry with its days in order, and joined into ranges.
fn tidy(entry: &str) -> String {
    let tidied = entry
        .split_once(' ')
        .and_then(|(days, hours)| Some(format!("{} {hours}", days.parse::<Days>().ok()?)));
    tidied.unwrap_or(entry.into())
}

pub fn work_out(_: &View, name: &str, a: &[Slint]) -> Slint {
    let periods = text(a, 0);
    let mut entries: Vec<&str> =
        periods.split([';', '\n']).map(str::trim).filter(|entry| !entry.is_empty()).collect();
    match name {
        "entries" => list(entries.into_iter().map(string)),
        "spliced" => {
            let (index, entry) = (whole(a, 1).min(entries.len()), tidy(&text(a, 2)));
            entries.splice(
                index..entries.len().min(index + 1),
                Some(&*entry).filter(|entry| !entry.is_empty()),
            );
            string(entries.join("; "))
        }
        "with-item" => {
            let item = text(a, 1);
            let others = periods.split(',').filter(|other| *other != item && !other.is_empty());
            string(
                others
                    .chain((a.get(2) == Some(&true.into())).then_some(&*item))
                    .collect::<Vec<_>>()
                    .join(","),
            )
        }
        _ => string(
            local(days_later(wall(), as_number(a.first()) as i64)).format("%Y-%m-%d").to_string(),
        ),
    }
}
