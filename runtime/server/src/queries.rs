//! What servers ask of the plant for their clients, as JSON. None of it holds up a server's thread.

use QueryError::{Invalid, Unavailable};
use serde_json::{Value as Json, json};
use std::sync::Arc;
use vigia_core::command::{Answer, WriteError};
use vigia_core::time::{millis, parse_duration};
use vigia_core::{Quality, Sample, Timestamp, plant::Plant, tag::Tag};
use vigia_engine::json;
pub use vigia_engine::now;
use vigia_engine::{Command, Error, Handle, Reply, ServiceContext};

/// The most tags or samples in one answer.
pub const MAX_ROWS: usize = 10_000;
/// History may be slow, and must leave threads for the quick questions.
static READERS: tokio::sync::Semaphore = tokio::sync::Semaphore::const_new(2);

/// Why a question has no answer.
#[derive(Debug, PartialEq, thiserror::Error)]
pub enum QueryError {
    /// The question is wrong, and it is no use to ask it again.
    #[error("{0}")]
    Invalid(String),
    /// The plant or its history cannot answer now.
    #[error("{0}")]
    Unavailable(String),
}

impl From<Error> for QueryError {
    fn from(error: Error) -> Self {
        match error {
            Error::Refused(why) => Self::Invalid(why),
            other => Self::Unavailable(other.to_string()),
        }
    }
}

/// Runs work that blocks, off the server's thread.
pub async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> Result<T, QueryError> + Send + 'static,
) -> Result<T, QueryError> {
    tokio::task::spawn_blocking(work)
        .await
        .unwrap_or_else(|error| Err(Unavailable(error.to_string())))
}

/// Gives a command at once. Only its answer is waited for.
pub fn command(handle: &Handle, command: Command) -> impl Future<Output = Answer> + use<> {
    let (send, answer) = tokio::sync::oneshot::channel();
    handle.submit(command, Reply::new(move |answer| _ = send.send(answer)));
    async { answer.await.unwrap_or_else(|_| Err(WriteError::Unknown(Error::Stopped.to_string()))) }
}

/// The `kind` of a command's error.
pub fn kind(error: &WriteError) -> &'static str {
    match error {
        WriteError::Unknown(_) => "unknown",
        WriteError::Denied(_) => "denied",
        _ => "failed",
    }
}

/// The line of a tag that does not exist.
pub fn missing(tag: &str) -> Json {
    json::from_sample(
        tag,
        &Sample::new(None, Quality::Bad("the server has no such tag".into()), now()),
    )
}

/// What the descriptor says of tags, from number `first` on.
pub fn describe(plant: &Plant, device: Option<usize>, first: usize) -> Json {
    let line = |tag: &Tag| {
        let details = &tag.details;
        json!({
            "tag": &*tag.name, "type": tag.shown_kind().name(), "writable": tag.writable, "unit": details.unit, "description": details.description,
            "min": details.min, "max": details.max, "decimals": tag.decimals(), "area": details.area, "history": details.history.is_some(),
        })
    };
    plant
        .tags
        .iter()
        .filter(|tag| device.is_none() || tag.device() == device)
        .skip(first)
        .take(MAX_ROWS)
        .map(line)
        .collect()
}

/// The lines of some tags.
pub async fn read(handle: &Handle, tags: Vec<Arc<str>>) -> Result<Json, QueryError> {
    let handle = handle.clone();
    blocking(move || {
        let samples = handle.read_many(tags.clone())?;
        Ok(tags
            .iter()
            .zip(samples)
            .map(|(tag, sample)| {
                sample.map_or_else(|| missing(tag), |sample| json::from_sample(tag, &sample))
            })
            .collect())
    })
    .await
}

/// The lines of the alarms that are not normal.
pub async fn alarms(handle: &Handle) -> Result<Json, QueryError> {
    let handle = handle.clone();
    blocking(move || Ok(handle.standing()?.iter().map(json::from_alarm).collect())).await
}

/// Answers `{"tag", "from", "to", "every"}`. The period is the last hour unless given.
pub async fn history(context: &ServiceContext, request: &Json) -> Result<Json, QueryError> {
    let tag = request["tag"].as_str().ok_or(Invalid("history needs a \"tag\"".into()))?.to_owned();
    let time = |field: &str| {
        request
            .get(field)
            .map(|time| time.as_str().unwrap_or_default().parse::<Timestamp>())
            .transpose()
            .map_err(Invalid)
    };
    let to = time("to")?.unwrap_or(now());
    let from = time("from")?.unwrap_or(Timestamp::from_millis(to.millis() - 3_600_000));
    let every = request
        .get("every")
        .map(|every| parse_duration(every.as_str().unwrap_or_default()).map(millis))
        .transpose()
        .map_err(Invalid)?;
    if from > to
        || every.is_some_and(|every| {
            every == 0 || (to.millis() - from.millis()) / every > MAX_ROWS as i64
        })
    {
        return Err(Invalid(format!(
            "\"from\" must be before \"to\", with at most {MAX_ROWS} intervals between them"
        )));
    }
    let (plant, history, _turn) =
        (context.handle.plant(), context.handle.history(), READERS.acquire().await);
    blocking(move || {
        let (history, mut rows, mut next) = (history.reader().map_err(Unavailable)?, Vec::new(), None);
        if history.first(&tag).map_err(Unavailable)?.is_none() && plant.tag(plant.find(&tag).map_err(Invalid)?).details.history.is_none() {
            return Err(Invalid(format!("tag \"{tag}\" has no history; give it history=\"true\"")));
        }
        let to = to.min(history.complete_until(now(), plant.storage.history_commit)).max(from);
        match every {
            Some(every) => rows.extend(history.reduce(&tag, from, to, every).map_err(Unavailable)?.iter().map(|bucket| {
                let quality = if bucket.range.is_none() { "bad" } else if bucket.simulated { "simulated" } else { "good" };
                json!({"time": bucket.start.to_string(), "value": bucket.mean(), "quality": quality, "min": bucket.range.map(|range| range.0), "max": bucket.range.map(|range| range.1)})
            })),
            None => history.samples(&tag, from, to, |sample| match rows.len() < MAX_ROWS {
                true => rows.push(json!({"time": sample.time.to_string(), "value": json::from_value(sample.current()), "quality": sample.quality.name()})),
                false => _ = next.get_or_insert(sample.time),
            }).map_err(Unavailable)?,
        }
        Ok(json!({"tag": tag, "samples": rows, "next": next.map(|time| time.to_string())}))
    })
    .await
}
