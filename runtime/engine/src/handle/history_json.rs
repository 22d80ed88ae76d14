//! Questions to history as JSON, the same for `--stdio`, the web and PCI.

use crate::Error::{self, Refused, Unavailable};
use crate::{Handle, json, now};
use serde_json::{Value as Json, json};
use vigia_core::{Sample, Timestamp, types::literal};
use vigia_store::{Every, Statistic};

/// The most samples or intervals in one answer.
const MAX_ROWS: usize = 10_000;

#[doc(hidden)]
impl Handle {
    /// Answers `{"tag", "from", "to", "every", "statistic", "state"}`. The period is the last hour unless given.
    pub fn ask_history(&self, request: &Json) -> Result<Json, Error> {
        let tag = request["tag"].as_str().ok_or(Refused("history needs a \"tag\"".into()))?;
        let fields = request.as_object().into_iter().flat_map(|fields| fields.keys());
        if let Some(slip) = fields
            .filter(|field| *field != "state" && *field != "statistic")
            .find(|field| field.starts_with("stat"))
        {
            return Err(Refused(format!(
                "there is no field \"{slip:.40}\"; write statistic or state"
            )));
        }
        let text = |field: &str| {
            (!request[field].is_null()).then(|| request[field].as_str().unwrap_or_default())
        };
        let time = |field| text(field).map(crate::wire::time).transpose().map_err(Refused);
        let to = time("to")?.unwrap_or(now());
        let from = time("from")?.unwrap_or(Timestamp::from_millis(to.millis() - 3_600_000));
        let every = text("every").map(str::parse::<Every>).transpose().map_err(Refused)?;
        let state =
            request["state"].as_str().map(literal).or(json::to_value(&request["state"]).ok());
        let statistic = match text("statistic") {
            Some(name) => Some(Statistic::parse(name, state).map_err(Refused)?),
            None if state.is_some() => {
                return Err(Refused("\"state\" goes with the \"statistic\" time or count".into()));
            }
            None => every.map(|_| Statistic::usual(&self.plant(), tag)),
        };
        if from > to
            || every.is_some_and(|every| {
                (to.millis() - from.millis()) / every.usual_length() > MAX_ROWS as i64
            })
        {
            return Err(Refused(format!(
                "\"from\" must be before \"to\", with at most {MAX_ROWS} intervals between them"
            )));
        }
        let (rows, next) = match statistic {
            Some(statistic) => (
                self.statistic(tag, statistic, from, to, every)?
                    .iter()
                    .map(json::from_interval)
                    .collect(),
                None,
            ),
            None => samples(self, tag, from, to)?,
        };
        Ok(json!({"tag": tag, "samples": rows, "next": next.map(|time| time.to_string())}))
    }

    /// Reads the date or the time that a report is asked for.
    pub fn report_time(&self, text: Option<&str>) -> Result<Option<Timestamp>, Error> {
        text.map(|text| self.plant().calendar.time_within(text)).transpose().map_err(Refused)
    }
}

/// A tag's stored samples, and the time of the first that is left out.
fn samples(
    handle: &Handle,
    name: &str,
    from: Timestamp,
    to: Timestamp,
) -> Result<(Vec<Json>, Option<Timestamp>), Error> {
    let (plant, history) = (handle.plant(), handle.history().reader().map_err(Unavailable)?);
    history.check_recorded(&plant, name)?;
    let tag = plant.names.get(name).map(|id| plant.tag(*id));
    let to = to.min(history.complete_until(now(), plant.storage.history_commit)).max(from);
    let (mut rows, mut next) = (Vec::new(), None);
    let take = |sample: &Sample| {
        if rows.len() == MAX_ROWS {
            next.get_or_insert(sample.time);
            return;
        }
        let mut row = json!({"time": sample.time.to_string(), "value": json::from_value(sample.current()), "quality": sample.quality.name()});
        if let Some(words) = tag.zip(sample.current()).and_then(|(tag, value)| tag.words(value)) {
            row["text"] = json!(&*words);
        }
        rows.push(row);
    };
    history.samples(name, from, to, take).map_err(Unavailable)?;
    Ok((rows, next))
}
