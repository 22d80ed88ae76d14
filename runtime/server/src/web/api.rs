//! The JSON API.

use super::{Answer, Refusal, State, guard::Caller};
use crate::queries;
use axum::extract::{Path, Query};
use axum::response::{IntoResponse, Response};
use axum::{Extension, Json, http::StatusCode};
use serde_json::{Value, json};
use std::{collections::HashMap, time::Duration};
use vigia_core::command::{Origin, WriteError};
use vigia_core::{plant::RESERVED, tag::Property};
use vigia_engine::Command;
use vigia_links::json;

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
    let (user, role) = match caller.handle.origin() {
        Origin::Client { user, rights, .. } => {
            (caller.token.as_ref().map(|_| &**user), rights.role.name())
        }
        _ => (None, "viewer"),
    };
    let devices = plant.devices.iter().map(|device| (&device.name, device.health.up));
    let part = |(name, up): (&std::sync::Arc<str>, _)| json!({"name": &**name, "health": plant.tag(up).name.trim_end_matches("up")});
    Json(json!({
        "name": &*plant.name, "simulated": site.context.simulate, "user": user, "role": role, "accounts": plant.access.is_some(), "reserved": RESERVED,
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
    Ok(Json(
        queries::blocking(move || caller.handle.status(&name).map_err(|error| error.to_string()))
            .await
            .map_err(not_found)?
            .to_json(),
    ))
}

async fn command(caller: &Caller, command: Command) -> Response {
    let Err(error) = queries::command(&caller.handle, command).await else {
        return Json(json!({"ok": true})).into_response();
    };
    let status = match error {
        WriteError::Denied(_) => StatusCode::FORBIDDEN,
        WriteError::Unknown(_) => StatusCode::GATEWAY_TIMEOUT,
        _ => StatusCode::CONFLICT,
    };
    (
        status,
        Json(json!({"ok": false, "error": error.to_string(), "outcome": queries::kind(&error)})),
    )
        .into_response()
}

pub(super) async fn write(
    caller: Who,
    Path(name): Path<String>,
    Json(body): Json<Value>,
) -> Answer<Response> {
    caller.handle.plant().find(&name).map_err(not_found)?;
    Ok(command(&caller, Command::Write(name, Property::Value, json::to_value(&body["value"])?))
        .await)
}

pub(super) async fn alarms(caller: Who) -> Answer {
    Ok(Json(queries::alarms(&caller.handle).await?))
}

pub(super) async fn command_alarm(caller: Who, Json(body): Json<Value>) -> Answer<Response> {
    let (alarm, tag) = (
        body["alarm"].as_str().ok_or("the body needs \"alarm\"".to_owned())?,
        body["tag"].as_str().map(String::from),
    );
    Ok(command(
        &caller,
        Command::Alarm(
            alarm.into(),
            tag,
            json::to_alarm_command(body["action"].as_str().unwrap_or_default(), &body)?,
        ),
    )
    .await)
}

pub(super) async fn run(
    caller: Who,
    Path(name): Path<String>,
    Json(body): Json<Value>,
) -> Answer<Response> {
    let values = body["values"]
        .as_array()
        .into_iter()
        .flatten()
        .map(json::to_value)
        .collect::<Result<_, _>>()?;
    Ok(command(&caller, Command::Run(name, values)).await)
}

pub(super) async fn history(site: State, Query(query): Parameters) -> Answer {
    Ok(Json(queries::history(&site.context, &query.into_iter().collect()).await?))
}
