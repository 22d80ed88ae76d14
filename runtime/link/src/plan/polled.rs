//! The plan of a bus with one master.

use super::{Plan, Sheet, bar, cycles, ms, some};
use serde_json::{Value as Json, json};
use std::{collections::BTreeMap, time::Duration};
use vigia_core::schedule::{Analysis, Task, timeline};
use vigia_core::{TagId, plant::Plant, time::show_duration};

const COLUMNS: usize = 64;
/// The most requests that are listed, and the most exchanges that are drawn.
const MAX_LISTED: usize = 60;
const MAX_DRAWN: f64 = 400.0;

/// One request that a link repeats.
pub struct PlannedRequest {
    /// What it reads, for people.
    pub what: String,
    /// Its period and its cost.
    pub task: Task,
    /// The tags that it reads.
    pub tags: Vec<TagId>,
}

/// A bus with one master, which asks for everything.
pub struct Polled {
    /// The requests.
    pub requests: Vec<PlannedRequest>,
    /// Their load, and each one's worst response.
    pub analysis: Analysis,
    /// The longest from giving a write to its answer: the longest read, and then the longest write.
    pub write_delay: Duration,
    /// If the requests do not fit, changes that each would make them.
    pub remedies: Vec<String>,
}

impl Plan for Polled {
    fn load(&self) -> f64 {
        self.analysis.load
    }

    fn sheet(&self, plant: &Plant) -> Sheet {
        sheet(plant, self)
    }
}

/// A row for each period, from the moment at which everything falls due at once.
fn picture(tasks: &[Task]) -> String {
    let rate: f64 = tasks.iter().map(|task| 1.0 / task.period.as_secs_f64()).sum();
    let periods = || tasks.iter().map(|task| task.period);
    let span = periods()
        .filter(|period| period.as_secs_f64() * rate <= MAX_DRAWN)
        .max()
        .or(periods().min())
        .unwrap_or_default();
    let mut rows: BTreeMap<Duration, [f64; COLUMNS]> =
        periods().map(|period| (period, [0.0; COLUMNS])).collect();
    let column = |time: Duration| time.div_duration_f64(span) * COLUMNS as f64;
    for slot in
        timeline(tasks, vec![Duration::ZERO; tasks.len()]).take_while(|slot| slot.start < span)
    {
        let (start, end) = (column(slot.start), column(slot.start + tasks[slot.task].cost));
        for (n, share) in rows.get_mut(&tasks[slot.task].period).into_iter().flatten().enumerate() {
            *share += (end.min(n as f64 + 1.0) - start.max(n as f64)).max(0.0);
        }
    }
    let rows: String = rows
        .into_iter()
        .map(|(period, shares)| {
            format!("  {:>7} {}\n", show_duration(period), String::from_iter(shares.map(bar)))
        })
        .collect();
    format!("{rows}          0{:>width$}\n", show_duration(span), width = COLUMNS - 1)
}

fn sheet(plant: &Plant, plan: &Polled) -> Sheet {
    let analysis = &plan.analysis;
    let (mut requests, mut tags, mut missing) = (Vec::new(), Vec::new(), Vec::new());
    let mut text = format!(
        "  load {:.1}%; {}\n",
        analysis.load * 100.0,
        cycles(analysis.elementary_cycle, analysis.macro_cycle)
    );
    text +=
        &format!("  {:<42}{:>7}{:>11}{:>12}  tags\n", "request", "period", "takes", "worst age");
    for (n, (request, response)) in plan.requests.iter().zip(&analysis.responses).enumerate() {
        let names = || request.tags.iter().map(|tag| &*plant.tag(*tag).name);
        let (Task { period, cost }, age) =
            (request.task, response.map(|response| ms(request.task.period + response)));
        if n < MAX_LISTED {
            let age = age.map_or("misses".into(), |age| format!("{age:.0} ms"));
            text += &format!(
                "  {:<42}{:>7}{:>8.1} ms{age:>12}  {}\n",
                request.what,
                show_duration(period),
                ms(cost),
                some(names(), 2)
            );
        }
        missing.extend(names().filter(|_| age.is_none()));
        tags.extend(
            names().map(|name| json!({"tag": name, "period": ms(period), "worst_age": age})),
        );
        requests.push(json!({"request": request.what, "period": ms(period), "cost": ms(cost), "response": response.map(ms), "tags": names().collect::<Json>()}));
    }
    text.extend(
        (requests.len() > MAX_LISTED)
            .then(|| format!("  and {} more, which --json lists\n", requests.len() - MAX_LISTED)),
    );
    text.extend(
        (!requests.is_empty()).then(|| {
            picture(&plan.requests.iter().map(|request| request.task).collect::<Vec<_>>())
        }),
    );
    text += &format!("  A write is answered within {:.1} ms.\n", ms(plan.write_delay));
    let remedy = if plan.remedies.is_empty() {
        "fewer tags".into()
    } else {
        plan.remedies.join(", or with ")
    };
    let trouble = (!missing.is_empty()).then(|| {
        format!(
            "at a load of {:.0}%, {} would miss scans; it fits with {remedy}",
            analysis.load * 100.0,
            some(missing.iter().copied(), 10)
        )
    });
    let json = json!({
        "load": analysis.load, "elementary_cycle": ms(analysis.elementary_cycle), "macro_cycle": analysis.macro_cycle.map(ms),
        "write_delay": ms(plan.write_delay), "requests": requests, "tags": tags, "missing": missing, "remedies": plan.remedies,
    });
    Sheet { text, json, trouble }
}
