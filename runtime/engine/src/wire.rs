//! Commands as JSON, the same for `--stdio`, the web, PCI and MQTT.
//!
//! A field that a command does not know is ignored, unless it looks like a mistyped one whose absence would
//! make it another command: a write of the value in place of a property, an alarm on all of its tags in place
//! of one, or a script with no values.

use crate::json;
use crate::{Command, RecipeCommand};
use serde_json::{Value as Json, json};
use vigia_core::Value;
use vigia_core::command::Done;
use vigia_core::tag::{PROPERTIES, Property};
use vigia_core::{
    Timestamp,
    time::{millis, parse_duration},
};

/// A write to a tag, from `{"value"}` with an optional `"property"` or `"again"`.
pub fn write(tag: &str, body: &Json) -> Result<Command, String> {
    let (property, value) = (property(body)?, json::to_value(&body["value"])?);
    if body["again"] == true && property == Property::Value {
        return Ok(Command::Enter(tag.into(), value));
    }
    Ok(Command::Write(tag.into(), property, value))
}

/// A command to an alarm, from `{"alarm", "action"}` with `"tag"`, `"for"` and `"reason"` as needed.
pub fn alarm(body: &Json) -> Result<Command, String> {
    let alarm = text(body, "alarm")?;
    let tag = match optional(body, "tag")? {
        None => None,
        Some(Json::String(tag)) => Some(tag.clone()),
        Some(_) => return Err("\"tag\" is a tag's name, in quotes".into()),
    };
    let action = json::to_alarm_command(body["action"].as_str().unwrap_or_default(), body)?;
    Ok(Command::Alarm(alarm.into(), tag, action))
}

/// A run of a script, from a body with optional `"values"`.
pub fn run(script: &str, body: &Json) -> Result<Command, String> {
    Ok(Command::Run(script.into(), values(body)?))
}

/// Reads a time, `now`, or a time ago such as `2h`.
pub fn time(text: &str) -> Result<Timestamp, String> {
    let ago = text
        .ends_with(char::is_alphabetic)
        .then(|| parse_duration(text.trim_start_matches('-')).ok())
        .flatten();
    ago.map_or_else(
        || if text == "now" { Ok(crate::now()) } else { text.parse() },
        |ago| Ok(Timestamp::from_millis(crate::now().millis() - millis(ago))),
    )
}

/// A command for a set of recipes, from `{"load"}`, `{"delete"}`, or `{"save"}` with optional `"values"` by their tags.
pub fn recipe(set: &str, body: &Json) -> Result<Command, String> {
    let given: Vec<&str> =
        ["load", "save", "delete"].into_iter().filter(|verb| !body[verb].is_null()).collect();
    let [verb] = given[..] else {
        return Err("a command for a recipe has one of load, save and delete".into());
    };
    let mut fields = body.as_object().into_iter().flatten().filter(|(_, value)| !value.is_null());
    if let Some((other, _)) = fields.find(|(field, _)| *field != verb && *field != "values") {
        return Err(format!(
            "a command for a recipe has no field \"{other:.40}\"; its values go into \"values\""
        ));
    }
    let name = text(body, verb)?.to_owned();
    let command = match (verb, optional(body, "values")?) {
        ("load", None) => RecipeCommand::Load(name),
        ("delete", None) => RecipeCommand::Delete(name),
        ("save", None) => RecipeCommand::Capture(name),
        ("save", Some(Json::Object(values))) => {
            let value = |(tag, value): (&String, &Json)| Ok((tag.clone(), json::to_value(value)?));
            RecipeCommand::Edit(name, values.iter().map(value).collect::<Result<_, String>>()?)
        }
        _ => return Err("\"values\" goes with save, as in {\"values\": {\"limit\": 70}}".into()),
    };
    Ok(Command::Recipe(set.into(), command))
}

/// The `"values"` of a script, or of a write to several tags.
pub fn values(body: &Json) -> Result<Vec<Value>, String> {
    const FORM: &str = "write the values as {\"values\": [1, 2]}";
    let is_empty = body.is_null() || body.as_array().is_some_and(Vec::is_empty);
    if !is_empty && !body.is_object() {
        return Err(format!("the command is not an object; {FORM}"));
    }
    match optional(body, "values")? {
        None => Ok(Vec::new()),
        Some(Json::Array(values)) => values.iter().map(json::to_value).collect(),
        Some(_) => Err(format!("\"values\" is not a list; {FORM}")),
    }
}

/// The `"property"` that a write is for.
pub fn property(body: &Json) -> Result<Property, String> {
    let Some(name) = optional(body, "property")? else { return Ok(Property::Value) };
    match PROPERTIES.iter().find(|known| name == known.0) {
        Some((_, property)) => Ok(*property),
        None => Err("\"property\" is value, state or provider".into()),
    }
}

/// A field that must be there, and must be a string.
pub fn text<'a>(body: &'a Json, field: &str) -> Result<&'a str, String> {
    body[field].as_str().ok_or_else(|| format!("the data needs a string \"{field}\""))
}

/// The answer to a command that was carried out. It gains `"stored": false` if that is so.
pub fn answer(mut answer: Json, done: Done) -> Json {
    if !done.is_stored {
        answer["stored"] = Json::Bool(false);
    }
    answer
}

/// The `--stdio` line of a command that is no write. With no id, only one that is not stored has a line.
pub fn done_line(has_id: bool, done: Done) -> Option<Json> {
    (has_id || !done.is_stored).then(|| answer(json!({"event": "done"}), done))
}

/// The line that tells a device's points. Each has the attributes of a tag that would read it.
pub fn points_line(device: &str, points: &[vigia_link::FoundPoint]) -> Json {
    let point = |point: &vigia_link::FoundPoint| {
        let mut line = json!({"writable": point.writable, "description": point.description});
        for (attribute, value) in &point.attributes {
            line[attribute] = json!(value);
        }
        line
    };
    json!({"event": "points", "device": device, "points": points.iter().map(point).collect::<Json>()})
}

/// A field that may be absent or null, as long as no other looks meant to be it.
fn optional<'a>(body: &'a Json, field: &str) -> Result<Option<&'a Json>, String> {
    if !body[field].is_null() {
        return Ok(Some(&body[field]));
    }
    for (other, content) in body.as_object().into_iter().flatten() {
        if !content.is_null() && !content.is_object() && resembles(other, field) {
            return Err(format!("there is no field {other:?}; did you mean \"{field}\"?"));
        }
    }
    Ok(None)
}

/// Whether a name is a field's with a slip of the hand, cut short as in `prop`, or drawn out as in `tagName`.
fn resembles(name: &str, field: &str) -> bool {
    let name = name.to_lowercase();
    let slips = if field.len() > 3 { 2 } else { 1 };
    let is_cut_short = name.len() >= 3 && field.starts_with(&name);
    let is_drawn_out = name.starts_with(&field[..field.len().min(6)]);
    is_cut_short || is_drawn_out || strsim::osa_distance(&name, field) <= slips
}

#[cfg(test)]
mod tests;
