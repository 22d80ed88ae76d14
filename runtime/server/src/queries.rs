//! What servers ask of the plant for their clients, as JSON. None of it holds up a server's thread.

use QueryError::Unavailable;
use serde_json::{Value as Json, json};
use std::sync::Arc;
use vigia_core::command::{Answer, WriteError};
use vigia_core::{
    Quality, Sample, Timestamp,
    plant::Plant,
    tag::{Tag, WRITE_ROLES},
};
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
        let mut line = json!({
            "tag": &*tag.name, "type": tag.shown_kind().name(), "writable": tag.writable, "unit": details.unit, "description": details.description,
            "min": details.min, "max": details.max, "decimals": tag.decimals(), "area": details.area, "history": details.history.is_some(),
        });
        if let Some(states) = &details.states {
            line["states"] = states
                .iter()
                .map(|(code, words)| json!({"value": code, "text": &**words}))
                .collect();
        }
        if details.is_hidden {
            line["hidden"] = json!(true);
        }
        if let Some((role, _)) = WRITE_ROLES[1..].iter().find(|role| role.1 == details.write_role) {
            line["write_role"] = json!(role);
        }
        line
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
        let statuses = handle.statuses(tags.clone())?;
        Ok(tags
            .iter()
            .zip(statuses)
            .map(|(tag, status)| {
                status.map_or_else(|| missing(tag), |status| status.reading_json())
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

/// Answers a [question to history](Handle::ask_history).
pub async fn history(context: &ServiceContext, request: &Json) -> Result<Json, QueryError> {
    let (handle, request, _turn) =
        (context.handle.clone(), request.clone(), READERS.acquire().await);
    blocking(move || Ok(handle.ask_history(&request)?)).await
}

/// Makes a report in one format, and gives its file's name and bytes.
pub async fn report(
    handle: &Handle,
    name: String,
    at: Option<Timestamp>,
    format: String,
) -> Result<(String, Vec<u8>), QueryError> {
    let (handle, _turn) = (handle.clone(), READERS.acquire().await);
    blocking(move || Ok(handle.make_report(&name, at, Some(&format))?.files.remove(0))).await
}
