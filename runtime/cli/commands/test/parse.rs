//! Scenario files: one step a line.

use std::{ops::Range, time::Duration};
use vigia_core::alarm::{AlarmCommand, AlarmState, STATES};
use vigia_core::calendar::{PERIODS, Period};
use vigia_core::command::{ROLES, Role};
use vigia_core::diagnostic::{Diagnostic, Location, suggest};
use vigia_core::plant::Plant;
use vigia_core::tag::Property;
use vigia_core::time::parse_duration;
use vigia_core::{Timestamp, Value, types::literal};
use vigia_engine::{Command, RecipeCommand};
use vigia_store::Statistic;

const MAX_MISTAKES: usize = 50;

/// Each first word, with the forms that it takes.
const FORMS: [(&str, &str); 21] = [
    ("scenario", "scenario TITLE"),
    ("at", "at 2026-01-31T12:00, as a scenario's first step"),
    ("set", "set TAG VALUE"),
    ("spoil", "spoil TAG"),
    ("write", "write TAG VALUE"),
    ("switch", "switch TAG state|provider true|false"),
    ("fail", "fail LINK"),
    ("restore", "restore LINK"),
    ("wait", "wait 10s"),
    ("off", "off 2h"),
    ("model", "model"),
    ("as", "as viewer|operator|engineer"),
    ("load", "load SET RECIPE"),
    ("save", "save SET RECIPE [TAG VALUE]"),
    ("delete", "delete SET RECIPE"),
    ("note", "note ALARM \"TEXT\""),
    ("ack", "ack ALARM [\"NOTE\"]"),
    ("shelve", "shelve ALARM 10m"),
    ("unshelve", "unshelve ALARM"),
    ("press", "press SCRIPT"),
    (
        "expect",
        "expect TAG = VALUE [within N], TAG < N, TAG is good|bad|simulated, alarm NAME [on TAG] STATE, write TAG = VALUE, no writes, refused TAG VALUE, refused load SET RECIPE, recipe SET RECIPE, history TAG STATISTIC [STATE] [last] PERIOD = N [within N], report NAME [last] TEXT, or log TEXT",
    ),
];

pub enum Step {
    /// A link tag's device holds this, or gives bad quality.
    Device(String, Option<Value>),
    Command(Command),
    Up(String, bool),
    Wait(Duration),
    Value {
        tag: String,
        operator: String,
        value: Value,
        within: f64,
    },
    Quality(String, String),
    Alarm(String, Option<String>, AlarmState),
    Write(String, Value),
    NoWrites,
    Refused(Command),
    Log(String),
    /// The plant is stopped for this long.
    Off(Duration),
    Model,
    As(Role),
    /// The tags of a set have a recipe's values.
    Recipe(String, String),
    /// A statistic of the running period, or of the last.
    History {
        tag: String,
        statistic: Statistic,
        period: Period,
        is_last: bool,
        value: Value,
        within: f64,
    },
    /// A report of the running period, or of the last, has this text.
    Report {
        name: String,
        is_last: bool,
        text: String,
    },
}

impl Step {
    /// Whether the plant needs a store for it.
    pub fn needs_store(&self) -> bool {
        matches!(self, Self::Off(_) | Self::History { .. } | Self::Report { .. })
    }
}

pub struct Scenario {
    pub title: String,
    pub start: Option<Timestamp>,
    pub steps: Vec<(Location, Step)>,
}

/// The words of a line. Quotes hold a word together, and `#` begins a comment.
fn words(line: &str) -> Vec<&str> {
    let (mut words, mut rest) = (Vec::new(), line.trim_start());
    while !rest.is_empty() && !rest.starts_with('#') {
        let end = match rest.strip_prefix('"') {
            Some(inside) => inside.find('"').map_or(rest.len(), |end| end + 2),
            None => rest.find(char::is_whitespace).unwrap_or(rest.len()),
        };
        words.push(&rest[..end]);
        rest = rest[end..].trim_start();
    }
    words
}

fn plain(word: &str) -> String {
    word.trim_matches('"').into()
}

/// A cause and its cure.
type Mistake = (String, String);

struct Parser<'a>(&'a Plant);

impl Parser<'_> {
    fn known<'k>(
        &self,
        what: &str,
        word: &str,
        names: impl Iterator<Item = &'k str> + Clone,
    ) -> Result<String, Mistake> {
        let name = plain(word);
        if names.clone().any(|known| known == name) {
            Ok(name)
        } else {
            Err((format!("no {what} named \"{name}\""), suggest(&name, names)))
        }
    }

    fn tag(&self, word: &str) -> Result<String, Mistake> {
        self.known("tag", word, self.0.tags.iter().map(|tag| &*tag.name))
    }

    fn alarm(&self, word: &str) -> Result<String, Mistake> {
        self.known("alarm", word, self.0.alarms.iter().map(|alarm| &*alarm.rule.name))
    }

    fn value(&self, word: &str) -> Result<Value, Mistake> {
        let mut states = self.0.each_tag().filter_map(|(_, tag)| tag.details.states.as_ref());
        match literal(word) {
            Value::Text(_) if states.any(|states| states.code(word).is_some()) => Ok(word.into()),
            _ if word.starts_with('"') => Ok(plain(word).into()),
            Value::Text(_) => Err((
                format!("{word} is not a value"),
                "write true, false, a number with a point for decimals, or \"text\" in quotes"
                    .into(),
            )),
            value => Ok(value),
        }
    }

    fn write(&self, tag: &str, value: &str) -> Result<Command, Mistake> {
        Ok(Command::Write(self.tag(tag)?, Property::Value, self.value(value)?))
    }

    fn set(&self, word: &str) -> Result<String, Mistake> {
        self.known("set of recipes", word, self.0.recipes.iter().map(|set| &*set.name))
    }

    fn recipe(&self, set: &str, command: RecipeCommand) -> Result<Command, Mistake> {
        Ok(Command::Recipe(self.set(set)?, command))
    }

    /// `words` are those between the tag and the `=`.
    fn history(
        &self,
        tag: &str,
        words: &[&str],
        value: &str,
        margin: &str,
    ) -> Result<Option<Step>, Mistake> {
        let (words, is_last, period) = match words {
            [words @ .., "last", period] => (words, true, period),
            [words @ .., period] => (words, false, period),
            [] => return Ok(None),
        };
        let (name, state) = match words {
            [name] => (name, None),
            [name, state] => (name, Some(self.value(state)?)),
            _ => return Ok(None),
        };
        let Some((_, period)) = PERIODS.into_iter().find(|known| known.0 == *period) else {
            return Ok(None);
        };
        Ok(Some(Step::History {
            tag: self.tag(tag)?,
            statistic: Statistic::parse(name, state)
                .map_err(|why| (why, "choose one of them".into()))?,
            value: self.value(value)?,
            within: self.value(margin)?.as_f64().unwrap_or_default(),
            period,
            is_last,
        }))
    }

    fn step(&self, words: &[&str]) -> Result<Step, Mistake> {
        let time = |word: &str| parse_duration(word).map_err(|why| (why, "give it a unit".into()));
        let act = |alarm: &str, command| {
            Ok(Step::Command(Command::Alarm(self.alarm(alarm)?, None, command)))
        };
        let is_linked =
            |tag: &str| self.0.find(&plain(tag)).is_ok_and(|id| self.0.tag(id).device().is_some());
        let links = self
            .0
            .links
            .iter()
            .map(|link| &*link.name)
            .chain(self.0.devices.iter().map(|device| &*device.name));
        Ok(match *words {
            ["set", tag, value] | ["set", tag, "=", value] if is_linked(tag) => {
                Step::Device(plain(tag), Some(self.value(value)?))
            }
            ["set" | "write", tag, value] | ["set" | "write", tag, "=", value] => {
                Step::Command(self.write(tag, value)?)
            }
            ["spoil", tag] => Step::Device(self.tag(tag)?, None),
            ["switch", tag, "state", on] => {
                Step::Command(Command::Write(self.tag(tag)?, Property::State, self.value(on)?))
            }
            ["switch", tag, "provider", on] => {
                Step::Command(Command::Write(self.tag(tag)?, Property::Provider, self.value(on)?))
            }
            [verb @ ("fail" | "restore"), link] => {
                Step::Up(self.known("link or device", link, links)?, verb == "restore")
            }
            ["wait", duration] => Step::Wait(time(duration)?),
            ["ack", alarm] => return act(alarm, AlarmCommand::Acknowledge),
            ["ack", alarm, note] => return act(alarm, AlarmCommand::AcknowledgeWith(plain(note))),
            ["note", alarm, note] => return act(alarm, AlarmCommand::Note(plain(note))),
            ["off", duration] => Step::Off(time(duration)?),
            ["model"] => Step::Model,
            ["as", role] => {
                Step::As(ROLES.iter().find(|known| known.0 == role).ok_or_else(|| misuse("as"))?.1)
            }
            ["load", set, name] => {
                Step::Command(self.recipe(set, RecipeCommand::Load(plain(name)))?)
            }
            ["save", set, name] => {
                Step::Command(self.recipe(set, RecipeCommand::Capture(plain(name)))?)
            }
            ["save", set, name, tag, value] => Step::Command(self.recipe(
                set,
                RecipeCommand::Edit(plain(name), vec![(self.tag(tag)?, self.value(value)?)]),
            )?),
            ["delete", set, name] => {
                Step::Command(self.recipe(set, RecipeCommand::Delete(plain(name)))?)
            }
            ["shelve", alarm, duration] => {
                return act(alarm, AlarmCommand::Shelve(time(duration)?, "a scenario".into()));
            }
            ["unshelve", alarm] => return act(alarm, AlarmCommand::Unshelve),
            ["press", script] => Step::Command(Command::Run(
                self.known("script", script, self.0.jobs.iter().map(|job| &*job.name))?,
                Vec::new(),
            )),
            ["expect", ref rest @ ..] => self.expectation(rest)?.ok_or_else(|| misuse("expect"))?,
            _ => return Err(misuse(words[0])),
        })
    }

    fn expectation(&self, words: &[&str]) -> Result<Option<Step>, Mistake> {
        let state = |word: &str| {
            let found = STATES.iter().find(|state| state.0 == word).map(|state| state.1);
            found.ok_or_else(|| {
                (
                    format!("no alarm state named \"{word}\""),
                    suggest(word, STATES.iter().map(|state| state.0)),
                )
            })
        };
        let compare = |tag, operator: &str, value, within| {
            Ok::<_, Mistake>(Step::Value {
                tag: self.tag(tag)?,
                operator: operator.replace("==", "="),
                value: self.value(value)?,
                within,
            })
        };
        Ok(Some(match *words {
            [tag, operator @ ("=" | "==" | "!=" | "<" | "<=" | ">" | ">="), value] => {
                compare(tag, operator, value, 0.0)?
            }
            [tag, "=" | "==", value, "within", margin] => {
                compare(tag, "=", value, self.value(margin)?.as_f64().unwrap_or_default())?
            }
            [tag, "is", quality @ ("good" | "bad" | "simulated")] => {
                Step::Quality(self.tag(tag)?, quality.into())
            }
            ["history", tag, ref words @ .., "=", value] => {
                return self.history(tag, words, value, "0");
            }
            ["history", tag, ref words @ .., "=", value, "within", margin] => {
                return self.history(tag, words, value, margin);
            }
            ["report", name, text] | ["report", name, "last", text] => {
                Step::Report { name: plain(name), is_last: words.len() == 4, text: plain(text) }
            }
            ["recipe", set, name] => Step::Recipe(self.set(set)?, plain(name)),
            ["refused", "load", set, name] => {
                Step::Refused(self.recipe(set, RecipeCommand::Load(plain(name)))?)
            }
            ["no", "writes"] => Step::NoWrites,
            ["alarm", alarm, word] | ["alarm", alarm, "is", word] => {
                Step::Alarm(self.alarm(alarm)?, None, state(word)?)
            }
            ["alarm", alarm, "on", tag, word] => {
                Step::Alarm(self.alarm(alarm)?, Some(self.tag(tag)?), state(word)?)
            }
            ["write", tag, "=", value] | ["write", tag, value] => {
                Step::Write(self.tag(tag)?, self.value(value)?)
            }
            ["refused", tag, value] => Step::Refused(self.write(tag, value)?),
            ["log", ref text @ ..] if !text.is_empty() => Step::Log(plain(&text.join(" "))),
            _ => return Ok(None),
        }))
    }
}

fn misuse(verb: &str) -> Mistake {
    match FORMS.iter().find(|form| form.0 == verb) {
        Some((_, forms)) => (format!("this is no form of {verb}"), format!("write: {forms}")),
        None => (format!("no step named \"{verb}\""), suggest(verb, FORMS.map(|form| form.0))),
    }
}

/// Reads a file's scenarios, or all its mistakes.
pub fn parse(file: &Location, plant: &Plant) -> Result<Vec<Scenario>, Vec<Diagnostic>> {
    let (mut scenarios, mut mistakes, mut offset) = (Vec::<Scenario>::new(), Vec::new(), 0);
    for line in file.file.text.split_inclusive('\n') {
        let span: Range<usize> =
            offset + line.len() - line.trim_start().len()..offset + line.trim_end().len();
        offset += line.len();
        let mut words = words(line);
        let Some(verb) = words.first().map(|verb| verb.to_lowercase()) else { continue };
        words[0] = &verb;
        if verb == "scenario" || scenarios.is_empty() {
            let title = if verb == "scenario" {
                words[1..].join(" ")
            } else {
                file.file.path.display().to_string()
            };
            scenarios.push(Scenario { title, start: None, steps: Vec::new() });
        }
        let Some(scenario) = scenarios.last_mut().filter(|_| verb != "scenario") else { continue };
        let read = match verb.as_str() {
            "at" if scenario.steps.is_empty() => plain(&words[1..].join(" "))
                .parse()
                .map(|time| scenario.start = Some(time))
                .map_err(|why| (why, "give a date and a time".into())),
            _ => Parser(plant)
                .step(&words)
                .map(|step| scenario.steps.push((file.at(span.clone()), step))),
        };
        mistakes.extend(
            read.err()
                .filter(|_| mistakes.len() < MAX_MISTAKES)
                .map(|(cause, cure)| Diagnostic::new(file.at(span), cause, cure)),
        );
    }
    let expects = |(_, step): &(Location, Step)| {
        !matches!(
            step,
            Step::Device(..)
                | Step::Command(_)
                | Step::Up(..)
                | Step::Wait(_)
                | Step::Off(_)
                | Step::Model
                | Step::As(_)
        )
    };
    let idle = scenarios.iter().find(|scenario| !scenario.steps.iter().any(expects));
    if mistakes.is_empty() && (scenarios.is_empty() || idle.is_some()) {
        mistakes.push(Diagnostic::new(
            idle.and_then(|scenario| scenario.steps.last())
                .map_or(file.at(0..0), |step| step.0.clone()),
            "a scenario in this file expects nothing, so it could never fail",
            "give each one an expect line",
        ));
    }
    if mistakes.is_empty() { Ok(scenarios) } else { Err(mistakes) }
}
