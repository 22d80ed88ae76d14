//! Tags and alarms as JSON, the same for `--stdio`, PCI and every other server.

use serde_json::{Value as Json, json};
use vigia_core::alarm::{AlarmCommand, AlarmEvent, CHANGES, PRIORITIES, STATES};
use vigia_core::{Quality, Sample, Timestamp, Value, time::parse_duration};

/// A value, or null.
pub fn from_value(value: Option<&Value>) -> Json {
    match value {
        None => Json::Null,
        Some(Value::Bool(on)) => json!(on),
        Some(Value::Int(n)) => json!(n),
        Some(Value::UInt(n)) => json!(n),
        Some(Value::Real(x)) => json!(x),
        Some(other) => json!(other.to_string()),
    }
}

/// A value that a tag could hold.
pub fn to_value(json: &Json) -> Result<Value, String> {
    let whole = json.as_i64().map(Value::from).or(json.as_u64().map(Value::from));
    let found = whole
        .or(json.as_f64().map(Value::from))
        .or(json.as_bool().map(Value::from))
        .or(json.as_str().map(Value::from));
    found.ok_or_else(|| "a \"value\" is true, false, a number or a string".into())
}

/// A tag's line.
pub fn from_sample(tag: &str, sample: &Sample) -> Json {
    let mut line = json!({"event": "tag", "tag": tag, "value": from_value(sample.value.as_ref()), "quality": sample.quality.name(), "time": sample.time.to_string()});
    sample.quality.reason().into_iter().for_each(|reason| line["reason"] = json!(reason));
    line
}

fn time(json: &Json) -> Option<Timestamp> {
    json.as_str()?.parse().ok()
}

/// The sample in a tag's line. What is not plainly good or simulated is bad.
pub fn to_sample(line: &Json) -> Option<Sample> {
    let value = to_value(&line["value"]).ok();
    let quality = match line["quality"].as_str().filter(|_| value.is_some()) {
        Some("good") => Quality::Good,
        Some("simulated") => Quality::Simulated,
        _ => Quality::Bad(
            line["reason"]
                .as_str()
                .unwrap_or("no reason was given")
                .chars()
                .take(500)
                .collect::<String>()
                .into(),
        ),
    };
    Some(Sample::new(value, quality, time(&line["time"])?))
}

/// One interval of an answer from history.
pub fn from_interval(interval: &vigia_store::Interval) -> Json {
    let (min, max) = interval.range.unzip();
    json!({"time": interval.start.to_string(), "value": interval.value, "quality": interval.quality(), "min": min, "max": max, "coverage": interval.coverage})
}

/// An alarm's line.
pub fn from_alarm(event: &AlarmEvent) -> Json {
    let status = &event.status;
    let mut line = json!({
        "event": "alarm", "alarm": &*status.alarm, "tag": status.tag.as_deref(), "state": status.state.name(),
        "change": event.change.name(), "time": event.time.to_string(), "type": status.kind, "priority": status.priority.name(),
        "message": status.message, "value": from_value(status.value.as_ref()), "simulated": status.simulated,
        "active": status.active, "alert": status.alert,
    });
    let times = [
        ("raised", status.raised),
        ("seen", status.seen),
        ("acknowledged", status.acknowledged),
        ("cleared", status.cleared),
        ("shelved_until", status.shelved_until),
    ];
    let area = Some(status.area.clone()).filter(|area| !area.is_empty());
    let texts = [
        ("by", event.by.clone()),
        ("acknowledged_by", status.acknowledged_by.clone()),
        ("reason", status.reason.clone()),
        ("area", area),
        ("help", status.help.as_deref().map(String::from)),
        ("text", status.text.as_deref().map(String::from)),
    ];
    let optional = texts
        .into_iter()
        .chain(times.map(|(name, time)| (name, time.map(|time| time.to_string()))));
    optional.filter(|field| field.1.is_some()).for_each(|(name, text)| line[name] = json!(text));
    line
}

/// The event in an alarm's line.
pub fn to_alarm(line: &Json) -> Option<AlarmEvent> {
    fn named<T: Copy>(json: &Json, names: &[(&str, T)]) -> Option<T> {
        names.iter().find(|known| json == known.0).map(|known| known.1)
    }
    let (text, flag) = (
        |field: &str| line[field].as_str().map(|text| text.chars().take(1000).collect::<String>()),
        |field: &str| line[field] == true,
    );
    let mut event = AlarmEvent::default();
    (event.change, event.time, event.by) =
        (named(&line["change"], CHANGES).unwrap_or_default(), time(&line["time"])?, text("by"));
    let s = &mut event.status;
    (s.alarm, s.tag, s.state) =
        (text("alarm")?.into(), text("tag").map(Into::into), named(&line["state"], STATES)?);
    (s.kind, s.priority, s.message) = (
        text("type").unwrap_or_default(),
        named(&line["priority"], PRIORITIES).unwrap_or_default(),
        text("message").unwrap_or_default(),
    );
    (s.value, s.simulated, s.active, s.alert) =
        (to_value(&line["value"]).ok(), flag("simulated"), flag("active"), flag("alert"));
    (s.area, s.reason, s.acknowledged_by) =
        (text("area").unwrap_or_default(), text("reason"), text("acknowledged_by"));
    s.help = text("help").map(Into::into);
    s.text = text("text").map(Into::into);
    [s.raised, s.seen, s.acknowledged, s.cleared, s.shelved_until] =
        ["raised", "seen", "acknowledged", "cleared", "shelved_until"]
            .map(|field| time(&line[field]));
    Some(event)
}

/// An alarm command as an object with `action`, and `for` and `reason` where it has them.
pub fn from_alarm_command(command: &AlarmCommand) -> Json {
    match command {
        AlarmCommand::Acknowledge => json!({"action": "ack"}),
        AlarmCommand::AcknowledgeWith(note) => json!({"action": "ack", "reason": note}),
        AlarmCommand::Note(note) => json!({"action": "note", "reason": note}),
        AlarmCommand::See => json!({"action": "see"}),
        AlarmCommand::Shelve(time, reason) => {
            json!({"action": "shelve", "for": vigia_core::time::show_duration(*time), "reason": reason})
        }
        AlarmCommand::Unshelve => json!({"action": "unshelve"}),
        AlarmCommand::OutOfService(reason) => json!({"action": "out-of-service", "reason": reason}),
        AlarmCommand::InService => json!({"action": "in-service"}),
    }
}

/// The alarm command with this name. `details` may have its `for` and its `reason`.
pub fn to_alarm_command(action: &str, details: &Json) -> Result<AlarmCommand, String> {
    let reason: String = details["reason"].as_str().unwrap_or_default().into();
    Ok(match action {
        "ack" if reason.trim().is_empty() => AlarmCommand::Acknowledge,
        "ack" => AlarmCommand::AcknowledgeWith(reason),
        "note" => AlarmCommand::Note(reason),
        "see" => AlarmCommand::See,
        "shelve" => AlarmCommand::Shelve(
            parse_duration(details["for"].as_str().ok_or("shelve needs \"for\", such as \"1h\"")?)?,
            reason,
        ),
        "unshelve" => AlarmCommand::Unshelve,
        "out-of-service" => AlarmCommand::OutOfService(reason),
        "in-service" => AlarmCommand::InService,
        _ => {
            return Err(
                "the actions are ack, note, see, shelve, unshelve, out-of-service and in-service"
                    .into(),
            );
        }
    })
}

/// Text as it may stand between the quotes of a JSON string.
pub fn within_quotes(text: &str) -> String {
    let quoted = Json::from(text).to_string();
    quoted[1..quoted.len() - 1].into()
}
