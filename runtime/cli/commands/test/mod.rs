//! `vigia test`: a plant's logic against its scenarios.

mod parse;
mod past;

use super::{Failure, Outcome, PlantFile, print};
use parse::{Scenario, Step};
use std::path::{Path, PathBuf};
use vigia_core::alarm::AlarmState;
use vigia_core::diagnostic::Diagnostic;
use vigia_core::diagnostic::quoted;
use vigia_core::{
    Value,
    command::{Origin, Role, WriteError},
    time::show_duration,
    types::same,
};
use vigia_engine::{Command, LoadError, Loaded, Mode, SentWrite, VirtualPlant};

#[derive(clap::Args)]
pub struct Arguments {
    /// The descriptor [default: config/plant.xml], and .scenario files [default: those beside it]
    #[arg(value_name = "FILE")]
    files: Vec<PathBuf>,
}

/// A running scenario, with the writes and log lines that no step has yet claimed.
struct Play {
    virtual_plant: VirtualPlant,
    loaded: Loaded,
    /// Who gives the commands.
    role: Role,
    writes: Vec<SentWrite>,
    log: Vec<String>,
}

fn holds(actual: &Value, operator: &str, expected: &Value, within: f64) -> bool {
    let numbers = actual.as_f64().zip(expected.as_f64());
    // A decimal fraction is seldom exact in binary.
    let is_close = |(a, b): (f64, f64)| {
        (a - b).abs()
            <= within.max(if matches!(actual, Value::Real(_)) { b.abs() * 1e-9 } else { 0.0 })
    };
    let is_equal = same(actual, expected) || numbers.is_some_and(is_close);
    match operator {
        "=" => is_equal,
        "!=" => !is_equal,
        _ => numbers.is_some_and(|(a, b)| {
            if is_equal { operator.ends_with('=') } else { (a < b) == operator.starts_with('<') }
        }),
    }
}

impl Play {
    fn command(&mut self, command: &Command) -> Result<(), WriteError> {
        self.virtual_plant
            .command_as(command.clone(), Origin::account("operator", "scenario", self.role.into()))
    }

    fn expect_recipe(&self, set: &str, name: &str) -> Result<(), String> {
        let recipes = self
            .virtual_plant
            .recipes()
            .into_iter()
            .filter(|known| &*known.name == set)
            .flat_map(|set| set.recipes);
        match recipes.into_iter().find(|recipe| &*recipe.name == name) {
            Some(recipe) if recipe.differs.is_empty() => Ok(()),
            Some(recipe) => Err(format!(
                "expected the recipe {name}; actual: it differs in {}",
                recipe.differs.join(", ")
            )),
            None => Err(format!("{set} has no recipe named \"{name}\"")),
        }
    }

    fn reading(&self, tag: &str) -> Result<(Option<Value>, String), String> {
        let sample = self.virtual_plant.tag(tag)?.sample;
        let words = sample.current().map_or_else(
            || format!("bad: {}", sample.quality.reason().unwrap_or_default()),
            |value| format!("{} ({})", quoted(value), sample.quality.name()),
        );
        Ok((sample.current().cloned(), words))
    }

    fn unclaimed_writes(&self) -> String {
        let writes: Vec<String> = self
            .writes
            .iter()
            .take(10)
            .map(|write| format!("{} = {}", write.tag, quoted(&write.value)))
            .collect();
        if writes.is_empty() {
            "no writes".into()
        } else {
            format!("the writes {}", writes.join(", "))
        }
    }

    /// Takes a step. An error tells what was expected and what there was.
    fn step(&mut self, step: &Step) -> Result<(), String> {
        self.writes.extend(self.virtual_plant.take_writes());
        self.log.extend(self.virtual_plant.take_log());
        if let Some(failure) = self.log.iter().find(|line| line.starts_with("the model failed at "))
        {
            return Err(failure.clone());
        }
        let (passed, expected, actual) = match step {
            Step::Device(tag, value) => {
                return self
                    .virtual_plant
                    .set_device_value(tag, value.clone().ok_or("the scenario spoiled it"));
            }
            Step::Command(command) => {
                return self.command(command).map_err(|error| format!("it was refused: {error}"));
            }
            Step::Off(time) => {
                self.virtual_plant.restart(&self.loaded, *time);
                return Ok(());
            }
            Step::Model => return self.virtual_plant.start_model(),
            Step::As(role) => {
                self.role = *role;
                return Ok(());
            }
            Step::Recipe(set, name) => return self.expect_recipe(set, name),
            Step::History { tag, statistic, period, is_last, value, within } => {
                let actual = past::statistic(
                    &mut self.virtual_plant,
                    &self.loaded,
                    tag,
                    statistic,
                    *period,
                    *is_last,
                )?;
                (
                    actual.is_some_and(|x| holds(&x.into(), "=", value, *within)),
                    quoted(value),
                    actual.map_or("nothing is known".into(), |x| x.to_string()),
                )
            }
            Step::Report { name, is_last, text } => {
                let actual = past::report(&mut self.virtual_plant, &self.loaded, name, *is_last)?;
                (
                    actual.contains(text),
                    format!("a report with {text:?}"),
                    format!("{actual:.2000}"),
                )
            }
            Step::Up(link, up) => return self.virtual_plant.set_up(link, *up),
            Step::Wait(time) => {
                self.virtual_plant.wait(*time);
                return Ok(());
            }
            Step::Value { tag, operator, value, within } => {
                let (actual, words) = self.reading(tag)?;
                let state = self.virtual_plant.tag(tag)?.text.filter(|_| value.as_str().is_some());
                let actual = state.map(|words| Value::from(&*words)).or(actual);
                (
                    actual.is_some_and(|actual| holds(&actual, operator, value, *within)),
                    format!("{tag} {operator} {}", quoted(value)),
                    words,
                )
            }
            Step::Quality(tag, quality) => (
                self.virtual_plant.tag(tag)?.sample.quality.name() == quality,
                format!("{tag} to be {quality}"),
                self.reading(tag)?.1,
            ),
            Step::Alarm(alarm, tag, state) => {
                let (plant, standing) = (&self.loaded.plant, self.virtual_plant.alarms());
                let tags = plant
                    .alarms
                    .iter()
                    .filter(|known| *known.rule.name == **alarm)
                    .map(|known| known.tag.map(|id| &plant.tag(id).name));
                let state_on = |name| {
                    standing
                        .iter()
                        .find(|status| *status.alarm == **alarm && status.tag.as_ref() == name)
                        .map_or(AlarmState::Normal, |status| status.state)
                };
                let states: Vec<AlarmState> = tags
                    .filter(|name| tag.is_none() || name.map(|name| &**name) == tag.as_deref())
                    .map(state_on)
                    .collect();
                // With several tags, an alarm is normal if all are, and in any other state if one is.
                let passed = states.contains(state)
                    && (*state != AlarmState::Normal || states.iter().all(|other| other == state));
                let actual = states.iter().map(|state| state.name()).collect::<Vec<_>>().join(", ");
                (
                    passed,
                    format!("alarm {alarm} to be {}", state.name()),
                    if states.is_empty() { "it does not watch that tag".into() } else { actual },
                )
            }
            Step::Write(tag, value) => {
                let found = self
                    .writes
                    .iter()
                    .position(|write| *write.tag == **tag && holds(&write.value, "=", value, 0.0));
                (
                    found.map(|index| self.writes.remove(index)).is_some(),
                    format!("a write of {} to {tag}", quoted(value)),
                    self.unclaimed_writes(),
                )
            }
            Step::NoWrites => (self.writes.is_empty(), "no writes".into(), self.unclaimed_writes()),
            Step::Refused(command) => {
                (self.command(command).is_err(), "a refusal".into(), "the write was done".into())
            }
            Step::Log(text) => {
                let (found, last) = (
                    self.log.iter().position(|line| line.contains(text)),
                    self.log.last().cloned(),
                );
                (
                    found.map(|index| self.log.drain(..=index)).is_some(),
                    format!("a log line with {text:?}"),
                    last.map_or("no line".into(), |line| format!("last, {line:?}")),
                )
            }
        };
        if passed { Ok(()) } else { Err(format!("expected {expected}; actual: {actual}")) }
    }
}

fn play(scenario: &Scenario, loaded: &Loaded, folder: &Path) -> Result<(), Diagnostic> {
    let is_stored = scenario.steps.iter().any(|(_, step)| step.needs_store());
    let loaded = if is_stored { past::stored_in(loaded, folder) } else { loaded.clone() };
    let start = scenario.start.or("2026-01-05 12:00".parse().ok()).unwrap_or_default();
    let mut play = Play {
        virtual_plant: VirtualPlant::start(&loaded, Mode::Live, start, is_stored),
        loaded,
        role: Role::Engineer,
        writes: Vec::new(),
        log: Vec::new(),
    };
    scenario.steps.iter().try_for_each(|(at, step)| {
        play.step(step).map_err(|why| {
            let failing = play
                .virtual_plant
                .alarms()
                .into_iter()
                .find(|status| status.kind == "fault" && status.message.starts_with("script "));
            let hint =
                failing.map(|status| format!("; note that {}", status.message)).unwrap_or_default();
            Diagnostic::new(
                at.clone(),
                why,
                format!("{} into the scenario{hint}", show_duration(play.virtual_plant.elapsed())),
            )
        })
    })
}

pub fn run(arguments: Arguments) -> Outcome {
    let is_scenario = |path: &PathBuf| {
        path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("scenario"))
    };
    let (mut files, mut others): (Vec<_>, Vec<_>) =
        arguments.files.into_iter().partition(is_scenario);
    if others.len() > 1 {
        return Err(format!(
            "{} is neither the one descriptor nor a .scenario file",
            others[1].display()
        )
        .into());
    }
    let beside =
        files.first().map(|file| file.with_file_name("plant.xml")).filter(|path| path.exists());
    let loaded = PlantFile { file: others.pop().or(beside) }.load()?;
    loaded.plant.calendar.zone.show();
    if files.is_empty() {
        let folder = vigia_descriptor::files::resolve(&loaded.path, ".");
        files = std::fs::read_dir(&folder)?
            .flatten()
            .map(|entry| entry.path())
            .filter(is_scenario)
            .collect();
        files.sort();
        files.first().ok_or_else(|| {
            format!("there is no .scenario file in {}; write one, or name one", folder.display())
        })?;
    }
    let read = |path: &PathBuf| {
        parse::parse(
            &vigia_descriptor::files::read(path, None).map_err(|mistake| vec![mistake])?,
            &loaded.plant,
        )
    };
    let scenarios =
        files.iter().map(read).collect::<Result<Vec<_>, _>>().map_err(LoadError::from)?;
    let (mut passed, mut failed) = (0, 0);
    for scenario in scenarios.iter().flatten() {
        let outcome = play(scenario, &loaded, tempfile::tempdir()?.path());
        *if outcome.is_ok() { &mut passed } else { &mut failed } += 1;
        print(&outcome.map_or_else(
            |failure| format!("FAIL {}\n{failure}\n", scenario.title),
            |()| format!("ok   {}\n", scenario.title),
        ))?;
    }
    print(&format!("{passed} passed, {failed} failed\n"))?;
    if failed == 0 { Ok(()) } else { Err(Failure("error: a scenario failed".into())) }
}
