//! `vigia history`.

use super::period::{self, Period};
use super::{Outcome, PlantFile, printable, tell};
use std::io::IsTerminal;
use std::time::Duration;
use vigia_core::diagnostic::{inert, one_line};
use vigia_core::time::{millis, parse_duration};
use vigia_core::{Sample, Timestamp, Value, ValueType, plant::Plant, types::literal};
use vigia_store::{Every, History, Question, Statistic};

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    plant: PlantFile,
    /// A tag; give it again for more
    #[arg(long, value_name = "NAME", required = true)]
    tag: Vec<String>,
    #[command(flatten)]
    period: period::Arguments,
    /// Give one row for each hour, shift, day, week, month or year, or for each time such as 15m
    #[arg(long, value_name = "INTERVAL", value_parser = str::parse::<Every>)]
    every: Option<Every>,
    /// What each row has: mean, sum, difference, time (seconds in a state), count or total [default: total for a total, otherwise mean]
    #[arg(long, value_name = "NAME")]
    statistic: Option<String>,
    /// The value or the state that time and count are for
    #[arg(long, value_name = "VALUE", requires = "statistic", allow_hyphen_values = true)]
    state: Option<String>,
}

pub fn interval(text: &str) -> Result<Duration, String> {
    Some(parse_duration(text)?)
        .filter(|time| millis(*time) > 0)
        .ok_or_else(|| "an interval is at least 1ms".into())
}

fn cell(value: Option<&Value>) -> String {
    value.map(|value| value.as_str().map_or_else(|| value.to_string(), inert)).unwrap_or_default()
}

type Row<'a> = &'a mut dyn FnMut(&[&str]);

/// With `has_words`, each row ends in the words for its value.
fn raw(
    history: &History,
    plant: &Plant,
    tag: &str,
    period: &Period,
    has_words: bool,
    row: Row,
) -> Outcome {
    history.check_recorded(plant, tag)?;
    let (from, to) = (
        period.from.unwrap_or(Timestamp::from_millis(i64::MIN)),
        period.to.unwrap_or(Timestamp::from_millis(i64::MAX)),
    );
    let (name, mut before, mut rows) = (inert(tag), None::<Sample>, 0);
    history.samples(tag, from, to, |sample| {
        if sample.time < from {
            before = Some(sample.clone());
        } else {
            let words = inert(
                &sample
                    .current()
                    .and_then(|value| plant.tag(*plant.names.get(tag)?).words(value))
                    .unwrap_or_default(),
            );
            let cells = [
                &sample.time.to_string(),
                &name,
                &cell(sample.current()),
                sample.quality.name(),
                &words,
            ];
            row(&cells[..4 + usize::from(has_words)]);
            rows += 1;
        }
    })?;
    if let Some(before) = before.filter(|_| rows == 0) {
        tell(&format!(
            "{tag} did not change in this period: it has been {} since {}",
            before.current().map_or("bad".into(), |value| one_line(&value.to_string())),
            before.time
        ));
    }
    Ok(())
}

fn reduced(
    history: &History,
    plant: &Plant,
    tag: &str,
    arguments: &Arguments,
    (from, to): (Option<Timestamp>, Timestamp),
    row: Row,
) -> Outcome {
    let known = plant.names.get(tag).map(|id| plant.tag(*id));
    if arguments.statistic.as_deref().is_none_or(|name| name == "mean")
        && known.is_some_and(|tag| matches!(tag.kind, ValueType::Text | ValueType::Time))
    {
        return Err(
            format!("tag \"{tag}\" is no number, so it has no mean; leave out --every").into()
        );
    }
    let statistic = match &arguments.statistic {
        Some(name) => Statistic::parse(name, arguments.state.as_deref().map(literal))?,
        None => Statistic::usual(plant, tag),
    };
    let from = match (from, arguments.every) {
        (Some(from), _) => from,
        (None, every) => match (history.beginning(plant, tag, &statistic)?, every) {
            (Some(first), Some(Every::Millis(width))) => period::floor(first, width),
            (first, _) => first.unwrap_or(to),
        },
    };
    for interval in
        history.answer(plant, &Question { tag, statistic, from, to, every: arguments.every })?
    {
        let (min, max) = interval.range.unzip();
        let [value, min, max] =
            [interval.value, min, max].map(|x| cell(x.map(Value::Real).as_ref()));
        row(&[
            &interval.start.to_string(),
            &inert(tag),
            &value,
            interval.quality(),
            &min,
            &max,
            &interval.coverage.to_string(),
        ]);
    }
    Ok(())
}

pub fn run(arguments: Arguments) -> Outcome {
    let loaded = arguments.plant.load()?;
    let period = &arguments.period.resolve(&loaded)?;
    let history = period.open(&loaded)?;
    let plant = &loaded.plant;
    let is_reduced = arguments.every.is_some() || arguments.statistic.is_some();
    for tag in arguments
        .tag
        .iter()
        .filter(|tag| !is_reduced || Statistic::usual(plant, tag) != Statistic::Total)
    {
        history.check_recorded(plant, tag)?;
    }
    let (mut csv, mut written) = (csv::Writer::from_writer(std::io::stdout().lock()), Ok(()));
    // A file or a pipe gets each text as it was stored.
    let is_terminal = std::io::stdout().is_terminal();
    let shown = |cell: &&str| if is_terminal { printable(cell) } else { (*cell).to_owned() };
    let mut row = |cells: &[&str]| {
        if written.is_ok() {
            written = csv.write_record(cells.iter().map(shown));
        }
    };
    let has_words = arguments
        .tag
        .iter()
        .any(|tag| plant.find(tag).is_ok_and(|id| plant.tag(id).details.states.is_some()));
    let more: &[&str] = if is_reduced {
        &["min", "max", "coverage"]
    } else if has_words {
        &["text"]
    } else {
        &[]
    };
    row(&[&["time", "tag", "value", "quality"], more].concat());
    for tag in &arguments.tag {
        if is_reduced {
            reduced(
                &history,
                plant,
                tag,
                &arguments,
                (period.from, period.end(&loaded, &history)),
                &mut row,
            )?;
        } else {
            raw(&history, plant, tag, period, has_words, &mut row)?;
        }
    }
    match written.and_then(|()| Ok(csv.flush()?)).map_err(csv::Error::into_kind) {
        Err(csv::ErrorKind::Io(error)) if error.kind() != std::io::ErrorKind::BrokenPipe => {
            Err(error.into())
        }
        _ => Ok(()),
    }
}
