//! The JSON API.

use super::{Answer, Refusal, State, guard::Caller};
use axum::extract::{Path, Query};
use axum::http::header::{CONTENT_DISPOSITION, CONTENT_TYPE};
use axum::response::{IntoResponse, Response};
use axum::{Extension, Json, http::StatusCode};
use serde_json::{Value, json};
use std::{collections::HashMap, time::Duration};
use vigia_core::command::{self, Origin, WriteError};
use vigia_core::plant::RESERVED;
use vigia_engine::{Command, RecipeSet, media_type, wire};
use vigia_server::queries::{self, QueryError};

type Who = Extension<Caller>;
pub(super) type Parameters = Query<HashMap<String, String>>;

pub(super) fn not_found(why: String) -> Refusal {
    Refusal(StatusCode::NOT_FOUND, why)
}

pub(super) async fn health(site: State) -> Answer {
    let answered = tokio::time::timeout(
        Duration::from_secs(2),
        queries::read(&site.context.handle, Vec::new()),
    )
    .await;
    answered
        .ok()
        .and_then(Result::ok)
        .map(|_| Json(json!({"ok": true})))
        .ok_or(Refusal(StatusCode::SERVICE_UNAVAILABLE, "the scan does not answer".into()))
}

pub(super) async fn plant(site: State, caller: Who) -> Json<Value> {
    let plant = caller.handle.plant();
    let origin = caller.handle.origin();
    let (user, role) = match &origin {
        Origin::Client { user, rights, .. } => {
            (caller.token.as_ref().map(|_| &**user), rights.role.name())
        }
        _ => (None, "viewer"),
    };
    let devices = plant.devices.iter().map(|device| (&device.name, device.health.up));
    let part = |(name, up): (&std::sync::Arc<str>, _)| json!({"name": &**name, "health": plant.tag(up).name.trim_end_matches("up")});
    Json(json!({
        "name": &*plant.name, "simulated": site.context.simulate, "user": user, "role": role, "accounts": plant.access.is_some(), "reserved": RESERVED,
        "timezone": plant.calendar.zone.name(), "reports": caller.handle.loaded().reports(),
        "screens": site.screens.works() && !plant.screens.is_empty(), "parts": devices.chain(plant.services.iter().map(|service| (&service.name, service.up))).map(part).collect::<Value>(),
    }))
}

pub(super) async fn tags(caller: Who, query: Parameters) -> Answer {
    let first = query
        .get("first")
        .map_or(Ok(0), |first| first.parse())
        .map_err(|_| "first is a whole number".to_owned())?;
    let mut tags = queries::describe(&caller.handle.plant(), None, first);
    let names = tags
        .as_array()
        .into_iter()
        .flatten()
        .filter_map(|tag| tag["tag"].as_str())
        .map(Into::into)
        .collect();
    let mut samples = queries::read(&caller.handle, names).await?;
    for (tag, sample) in
        tags.as_array_mut().into_iter().flatten().zip(samples.as_array_mut().into_iter().flatten())
    {
        tag.as_object_mut()
            .zip(sample.as_object_mut())
            .into_iter()
            .for_each(|(tag, sample)| tag.append(sample));
    }
    Ok(Json(tags))
}

pub(super) async fn tag(Extension(caller): Who, Path(name): Path<String>) -> Answer {
    caller.handle.plant().find(&name).map_err(not_found)?;
    Ok(Json(queries::blocking(move || Ok(caller.handle.status(&name)?)).await?.to_json()))
}

/// The status and the body that tell how a command went.
fn outcome(answer: command::Answer) -> (StatusCode, Value) {
    let error = match answer {
        Ok(done) => return (StatusCode::OK, wire::answer(json!({"ok": true}), done)),
        Err(error) => error,
    };
    let status = match error {
        WriteError::Denied(_) => StatusCode::FORBIDDEN,
        WriteError::Unknown(_) => StatusCode::GATEWAY_TIMEOUT,
        _ => StatusCode::CONFLICT,
    };
    (status, json!({"ok": false, "error": error.to_string(), "outcome": queries::kind(&error)}))
}

async fn command(caller: &Caller, command: Command) -> Answer<Response> {
    let (status, body) = outcome(queries::command(&caller.handle, command).await);
    Ok((status, Json(body)).into_response())
}

pub(super) async fn write(
    caller: Who,
    Path(name): Path<String>,
    Json(body): Json<Value>,
) -> Answer<Response> {
    caller.handle.plant().find(&name).map_err(not_found)?;
    command(&caller, wire::write(&name, &body)?).await
}

pub(super) async fn alarms(caller: Who) -> Answer {
    Ok(Json(queries::alarms(&caller.handle).await?))
}

pub(super) async fn command_alarm(caller: Who, Json(body): Json<Value>) -> Answer<Response> {
    command(&caller, wire::alarm(&body)?).await
}

pub(super) async fn run(
    caller: Who,
    Path(name): Path<String>,
    Json(body): Json<Value>,
) -> Answer<Response> {
    command(&caller, wire::run(&name, &body)?).await
}

pub(super) async fn history(site: State, Query(query): Parameters) -> Answer {
    Ok(Json(queries::history(&site.context, &query.into_iter().collect()).await?))
}

pub(super) async fn recipes(Extension(caller): Who) -> Answer {
    let sets = queries::blocking(move || Ok(caller.handle.recipes()?)).await?;
    Ok(Json(sets.iter().map(RecipeSet::to_json).collect()))
}

pub(super) async fn command_recipe(
    caller: Who,
    Path(name): Path<String>,
    Json(body): Json<Value>,
) -> Answer<Response> {
    command(&caller, wire::recipe(&name, &body)?).await
}

pub(super) async fn report(
    caller: Who,
    Path(name): Path<String>,
    query: Parameters,
) -> Answer<Response> {
    let at =
        caller.handle.report_time(query.get("at").map(String::as_str)).map_err(QueryError::from)?;
    let format = query.get("format").map_or("pdf", String::as_str);
    let (file, bytes) = queries::report(&caller.handle, name, at, format.into()).await?;
    let plain = file.replace(|c: char| !c.is_ascii_alphanumeric() && !"-.+".contains(c), "_");
    let headers = [
        (CONTENT_TYPE, media_type(&file).into()),
        (CONTENT_DISPOSITION, format!("attachment; filename=\"{plain}\"")),
    ];
    Ok((headers, bytes).into_response())
}

#[cfg(test)]
mod tests {
    use super::*;
    use vigia_core::command::Done;

    #[test]
    fn a_command_that_is_not_stored_is_done_and_says_so() {
        assert_eq!(outcome(Ok(Done::new(true))), (StatusCode::OK, json!({"ok": true})));
        let unstored = json!({"ok": true, "stored": false});
        assert_eq!(outcome(Ok(Done::new(false))), (StatusCode::OK, unstored));
    }
}
