//! Samples and events as rows of their tables.

use super::failure::{Failure, patiently};
use serde_json::Value as Json;
use tokio_postgres::Transaction;
use vigia_core::{Sample, Timestamp, Value, alarm::AlarmEvent, plant::Plant};

const SAMPLES: &str = "INSERT INTO vigia_samples (time, plant, tag, value, text, quality)
    SELECT timestamptz 'epoch' + time * interval '1 ms', $1, tag, value, text, quality
    FROM unnest($2::int8[], $3::text[], $4::float8[], $5::text[], $6::text[]) AS lot (time, tag, value, text, quality)";
const EVENTS: &str = "INSERT INTO vigia_events (time, plant, alarm, tag, change, state, priority, area, message, value, simulated, by_user)
    SELECT time, $1, alarm, tag, change, state, priority, area, message, value, simulated, by FROM json_to_recordset($2::text::json)
    AS lot (time timestamptz, alarm text, tag text, change text, state text, priority text, area text, message text, value text, simulated bool, by text)";

/// About how many bytes a sample takes on the line, apart from its texts.
pub const SAMPLE_BYTES: usize = 44;

pub trait Row: Sized {
    /// Its texts, which must fit the database's encoding.
    fn texts(&mut self) -> Vec<&mut String>;
    /// About how many bytes it takes on the line.
    fn bytes(&self) -> usize;
    /// Names it for an alarm.
    fn name(&self) -> String;
    async fn insert(rows: &[Self], plant: &str, into: &Transaction<'_>) -> Result<u64, Failure>;
}

pub struct SampleRow {
    time: Timestamp,
    tag: String,
    value: Option<f64>,
    /// What the sample has that a double cannot hold, or the words of its state.
    text: Option<String>,
    quality: &'static str,
}

impl SampleRow {
    pub fn new(tag: &str, sample: &Sample, plant: &Plant) -> Self {
        let words = |value| Some(plant.tag(*plant.names.get(tag)?).words(value)?.to_string());
        let is_exact = |value: &Value| {
            matches!(value, Value::Real(_)) || value.as_f64().is_some_and(|x| x.abs() < 9e15)
        };
        let text = match sample.quality.reason() {
            Some(reason) => Some(reason.into()),
            None => sample
                .current()
                .and_then(|value| words(value).or((!is_exact(value)).then(|| value.to_string()))),
        };
        let quality = sample.quality.name();
        Self { time: sample.time, tag: tag.into(), value: sample.number(), text, quality }
    }
}

impl Row for SampleRow {
    fn texts(&mut self) -> Vec<&mut String> {
        std::iter::once(&mut self.tag).chain(&mut self.text).collect()
    }

    fn bytes(&self) -> usize {
        SAMPLE_BYTES + self.tag.len() + self.text.as_ref().map_or(0, String::len)
    }

    fn name(&self) -> String {
        format!("the sample of {} at {}", self.tag, self.time)
    }

    async fn insert(rows: &[Self], plant: &str, into: &Transaction<'_>) -> Result<u64, Failure> {
        let times: Vec<i64> = rows.iter().map(|row| row.time.millis()).collect();
        let tags: Vec<&str> = rows.iter().map(|row| &*row.tag).collect();
        let values: Vec<Option<f64>> = rows.iter().map(|row| row.value).collect();
        let texts: Vec<Option<&str>> = rows.iter().map(|row| row.text.as_deref()).collect();
        let qualities: Vec<&str> = rows.iter().map(|row| row.quality).collect();
        patiently(into.execute(SAMPLES, &[&plant, &times, &tags, &values, &texts, &qualities]))
            .await
    }
}

pub struct EventRow(Json);

impl EventRow {
    pub fn new(event: &AlarmEvent) -> Self {
        let mut line = vigia_engine::json::from_alarm(event);
        // The table has no column for a note.
        if let Some(note) = event.note() {
            line["message"] = format!("{} (note: {note})", event.status.message).into();
        }
        Self(line)
    }
}

impl Row for EventRow {
    fn texts(&mut self) -> Vec<&mut String> {
        let mut texts = Vec::new();
        for (_, field) in self.0.as_object_mut().into_iter().flatten() {
            if let Json::String(text) = field {
                texts.push(text);
            }
        }
        texts
    }

    fn bytes(&self) -> usize {
        self.0.to_string().len()
    }

    fn name(&self) -> String {
        let field = |name: &str| self.0[name].as_str().unwrap_or_default();
        format!("the event \"alarm {} {}\" of {}", field("alarm"), field("change"), field("time"))
    }

    async fn insert(rows: &[Self], plant: &str, into: &Transaction<'_>) -> Result<u64, Failure> {
        let lines: Json = rows.iter().map(|row| row.0.clone()).collect();
        patiently(into.execute(EVENTS, &[&plant, &lines.to_string()])).await
    }
}
