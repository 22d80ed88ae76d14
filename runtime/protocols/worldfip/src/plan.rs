//! The plan of a WorldFIP bus.

use crate::bus::{Bus, Table};
use serde_json::json;
use std::{collections::BTreeSet, time::Duration};
use vigia_core::{plant::Plant, schedule::Class, time::show_duration};
use vigia_link::plan::{Plan, Sheet, bar, cycles, ms, some};

/// The simulation that is set beside the bound.
const SEEDS: u64 = 20;
const SIMULATED_TRANSACTIONS: usize = 20_000;
const MAX_DRAWN: usize = 64;

impl Plan for Bus {
    fn load(&self) -> f64 {
        self.periodic_load()
    }

    fn sheet(&self, _: &Plant) -> Sheet {
        sheet(self)
    }
}

fn class_name(class: Class) -> &'static str {
    ["urgent", "normal", "periodic"][class as usize]
}

/// What misses its period or its deadline.
fn misses(bus: &Bus, table: &Table) -> BTreeSet<String> {
    let periodic = table.missed.iter().map(|index| bus.variables[*index]).map(|variable| {
        format!(
            "{}'s variables of {}",
            bus.stations[variable.station],
            show_duration(variable.time)
        )
    });
    let late = bus
        .responses(table)
        .into_iter()
        .filter(|response| response.bound.is_none_or(|bound| bound > response.deadline));
    periodic
        .chain(late.map(|response| {
            format!("{}'s {} variables", bus.stations[response.station], class_name(response.class))
        }))
        .collect()
}

/// The least faster rate, and the least stretching of every period and deadline, that would fit.
fn remedies(bus: &Bus) -> Vec<String> {
    let fits = |bus: Bus| misses(&bus, &bus.table()).is_empty();
    let at_rate = |bit: Duration| {
        bit < bus.bit && fits(Bus { bit, turnaround: bus.turnaround.min(bit * 70), ..bus.clone() })
    };
    let rate = [(1000, "1Mb/s"), (400, "2.5Mb/s"), (200, "5Mb/s")]
        .into_iter()
        .find(|rate| at_rate(Duration::from_nanos(rate.0)));
    let stretch = [2, 3, 5, 10, 20, 50, 100].into_iter().find(|times| {
        let mut slower = bus.clone();
        slower.variables.iter_mut().for_each(|variable| variable.time *= *times);
        fits(slower)
    });
    rate.map(|rate| format!("a rate of {}", rate.1))
        .into_iter()
        .chain(stretch.map(|times| format!("periods and deadlines {times} times as long")))
        .collect()
}

fn sheet(bus: &Bus) -> Sheet {
    let table = bus.table();
    let mut text = String::from("  Vigia plans this bus, and has no WorldFIP driver to run it.\n");
    let mut transactions = Vec::new();
    for bytes in bus.variables.iter().map(|variable| variable.bytes).collect::<BTreeSet<_>>() {
        let (time, efficiency) = (ms(bus.transaction(bytes)), bus.efficiency(bytes));
        let rate = efficiency / ms(bus.bit);
        text += &format!(
            "  {bytes} bytes: {:.1} µs a transaction, {:.2}% efficiency, {rate:.2} kb/s\n",
            time * 1000.0,
            efficiency * 100.0
        );
        transactions.push(
            json!({"bytes": bytes, "time": time, "efficiency": efficiency, "kb_per_s": rate}),
        );
    }
    let windows: Vec<Duration> = table.cycles.iter().map(|placed| bus.window(placed)).collect();
    let longest = windows.iter().max().copied().unwrap_or_default();
    text += &format!(
        "  periodic load {:.1}%; {}\n",
        bus.load() * 100.0,
        cycles(table.cycle, table.macro_cycle)
    );
    let picture: String = windows
        .iter()
        .take(MAX_DRAWN)
        .map(|window| bar(window.div_duration_f64(table.cycle)))
        .collect();
    text += &format!(
        "  periodic window of each cycle: {picture}  (the longest is {:.3} ms)\n",
        ms(longest)
    );
    text += &format!(
        "  {:<12}{:<8}{:>10}{:>12}{:>12}{:>12}\n",
        "station", "class", "deadline", "formula", "safe bound", "simulated"
    );
    let (count, mut responses) =
        ((SIMULATED_TRANSACTIONS / bus.variables.len()).max(1), Vec::new());
    let runs: Vec<Vec<Duration>> =
        (0..SEEDS).map(|seed| bus.simulate(&table, seed, count)).collect();
    for response in bus.responses(&table) {
        let own =
            runs.iter().flat_map(|run| run.iter().zip(&bus.variables)).filter(|(_, variable)| {
                (variable.station, variable.class) == (response.station, response.class)
            });
        let (seen, station, class) = (
            own.map(|(time, _)| *time).max().filter(|time| !time.is_zero()),
            &bus.stations[response.station],
            class_name(response.class),
        );
        let [paper, bound, simulated] = [Some(response.paper), response.bound, seen]
            .map(|time| time.map_or("none".into(), |time| format!("{:.3} ms", ms(time))));
        text += &format!(
            "  {station:<12}{class:<8}{:>10}{paper:>12}{bound:>12}{simulated:>12}\n",
            show_duration(response.deadline)
        );
        responses.push(json!({"station": station, "class": class, "deadline": ms(response.deadline), "formula": ms(response.paper), "bound": response.bound.map(ms), "simulated": seen.map(ms)}));
    }
    let missing = misses(bus, &table);
    let remedies = if missing.is_empty() { Vec::new() } else { remedies(bus) };
    let remedy =
        if remedies.is_empty() { "fewer variables".into() } else { remedies.join(", or with ") };
    let trouble = (!missing.is_empty()).then(|| {
        format!(
            "{} may be late; it fits with {remedy}",
            some(missing.iter().map(String::as_str), 10)
        )
    });
    let json = json!({
        "load": bus.load(), "elementary_cycle": ms(table.cycle), "macro_cycle": table.macro_cycle.map(ms), "longest_window": ms(longest),
        "transactions": transactions, "responses": responses, "missing": missing, "remedies": remedies,
    });
    Sheet { text, json, trouble }
}
