//! `vigia history`.

use super::period::{self, Period};
use super::{Outcome, PlantFile, printable, tell};
use std::io::IsTerminal;
use std::time::Duration;
use vigia_core::diagnostic::one_line;
use vigia_core::time::{millis, parse_duration};
use vigia_core::{Sample, Timestamp, Value};
use vigia_store::History;

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    plant: PlantFile,
    /// A tag; give it again for more
    #[arg(long, value_name = "NAME", required = true)]
    tag: Vec<String>,
    #[command(flatten)]
    period: period::Arguments,
    /// Give the time-weighted mean, min and max of each interval
    #[arg(long, value_name = "TIME", value_parser = interval)]
    every: Option<Duration>,
}

pub fn interval(text: &str) -> Result<Duration, String> {
    Some(parse_duration(text)?)
        .filter(|time| millis(*time) > 0)
        .ok_or_else(|| "an interval is at least 1ms".into())
}

/// Text that a spreadsheet will not take for a formula.
fn inert(text: &str) -> String {
    let is_risky = text.trim_start().starts_with(['=', '+', '-', '@', '＝', '＋', '－', '＠'])
        || text.starts_with(['\t', '\r', '\n']);
    if is_risky { format!("'{text}") } else { text.into() }
}

fn cell(value: Option<&Value>) -> String {
    value.map(|value| value.as_str().map_or_else(|| value.to_string(), inert)).unwrap_or_default()
}

type Row<'a> = &'a mut dyn FnMut(&[&str]);

fn raw(history: &History, tag: &str, period: &Period, row: Row) -> Outcome {
    let (from, to) = (
        period.from.unwrap_or(Timestamp::from_millis(i64::MIN)),
        period.to.unwrap_or(Timestamp::from_millis(i64::MAX)),
    );
    let (name, mut before, mut rows) = (inert(tag), None::<Sample>, 0);
    history.samples(tag, from, to, |sample| {
        if sample.time < from {
            before = Some(sample.clone());
        } else {
            row(&[&sample.time.to_string(), &name, &cell(sample.current()), sample.quality.name()]);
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
    tag: &str,
    (from, to): (Option<Timestamp>, Timestamp),
    width: i64,
    row: Row,
) -> Outcome {
    let Some(from) = from.or(history.first(tag)?.map(|first| period::floor(first, width))) else {
        return Ok(());
    };
    for bucket in history.reduce(tag, from, to, width)? {
        let quality = match bucket.range {
            None => "bad",
            Some(_) if bucket.simulated => "simulated",
            Some(_) => "good",
        };
        let [mean, min, max] =
            [bucket.mean(), bucket.range.map(|range| range.0), bucket.range.map(|range| range.1)]
                .map(|x| cell(x.map(Value::Real).as_ref()));
        let coverage = (bucket.known() * 1000 / bucket.length) as f64 / 10.0;
        row(&[
            &bucket.start.to_string(),
            &inert(tag),
            &mean,
            quality,
            &min,
            &max,
            &coverage.to_string(),
        ]);
    }
    Ok(())
}

pub fn run(arguments: Arguments) -> Outcome {
    const COLUMNS: [&str; 7] = ["time", "tag", "value", "quality", "min", "max", "coverage"];
    let loaded = arguments.plant.load()?;
    let period = &arguments.period.resolve(&loaded)?;
    let history = period.open(&loaded)?;
    arguments.tag.iter().try_for_each(|tag| period::check_recorded(&loaded, &history, tag))?;
    let (mut csv, mut written) = (csv::Writer::from_writer(std::io::stdout().lock()), Ok(()));
    // A file or a pipe gets each text as it was stored.
    let is_terminal = std::io::stdout().is_terminal();
    let shown = |cell: &&str| if is_terminal { printable(cell) } else { (*cell).to_owned() };
    let mut row = |cells: &[&str]| {
        if written.is_ok() {
            written = csv.write_record(cells.iter().map(shown));
        }
    };
    row(&COLUMNS[..if arguments.every.is_some() { 7 } else { 4 }]);
    for tag in &arguments.tag {
        let is_text = loaded.plant.find(tag).is_ok_and(|id| {
            matches!(
                loaded.plant.tag(id).kind,
                vigia_core::ValueType::Text | vigia_core::ValueType::Time
            )
        });
        match arguments.every {
            Some(_) if is_text => {
                return Err(format!(
                    "tag \"{tag}\" is no number, so it has no mean; leave out --every"
                )
                .into());
            }
            Some(every) => reduced(
                &history,
                tag,
                (period.from, period.end(&loaded, &history)),
                millis(every),
                &mut row,
            )?,
            None => raw(&history, tag, period, &mut row)?,
        }
    }
    match written.and_then(|()| Ok(csv.flush()?)).map_err(csv::Error::into_kind) {
        Err(csv::ErrorKind::Io(error)) if error.kind() != std::io::ErrorKind::BrokenPipe => {
            Err(error.into())
        }
        _ => Ok(()),
    }
}
