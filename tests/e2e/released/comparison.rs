//! Whether today's JSON still says all that a release's said.

use serde_json::{Value, json};
use std::collections::BTreeMap;
use vigia::Timestamp;

/// The runtime's own tags whose values differ from run to run.
const MEASUREMENTS: [&str; 4] = [".rtt", ".load", ".missed", ".errors"];

/// The tag or alarm that a line is about, or the prefix of a part's health tags.
fn subject(line: &Value) -> &str {
    line["alarm"].as_str().or(line["tag"].as_str()).or(line["health"].as_str()).unwrap_or_default()
}

pub fn is_the_runtimes_own(line: &Value) -> bool {
    subject(line).starts_with("vigia.")
}

fn is_measurement(line: &Value) -> bool {
    is_the_runtimes_own(line) && MEASUREMENTS.iter().any(|end| subject(line).ends_with(end))
}

fn is_time(text: &str) -> bool {
    text.len() == "2026-01-31T12:00:00.000Z".len() && text.parse::<Timestamp>().is_ok()
}

/// Today's may have more fields, other times, and more items about the runtime's own tags and alarms.
pub fn compare(recorded: &Value, today: &Value) -> Result<(), String> {
    match (recorded, today) {
        _ if is_measurement(recorded) && subject(recorded) == subject(today) => Ok(()),
        (Value::Object(fields), Value::Object(todays_fields)) => {
            for (name, value) in fields {
                let Some(todays_value) = todays_fields.get(name) else {
                    return Err(format!("{name} is missing from {today}"));
                };
                compare(value, todays_value).map_err(|why| format!("{name}: {why}"))?;
            }
            Ok(())
        }
        (Value::Array(items), Value::Array(todays_items)) => compare_lists(items, todays_items),
        (Value::String(old), Value::String(new)) if is_time(old) && is_time(new) => Ok(()),
        _ if recorded == today => Ok(()),
        _ => Err(format!("{recorded} has become {today}")),
    }
}

fn compare_lists(recorded: &[Value], today: &[Value]) -> Result<(), String> {
    let (own, others): (Vec<_>, Vec<_>) =
        recorded.iter().partition(|item| is_the_runtimes_own(item));
    let (todays_own, todays_others): (Vec<_>, Vec<_>) =
        today.iter().partition(|item| is_the_runtimes_own(item));
    for (item, todays_item) in others.iter().zip(&todays_others) {
        compare(item, todays_item)?;
    }
    if others.len() != todays_others.len() {
        return Err(format!("{} has become {}", json!(others), json!(todays_others)));
    }
    let mut rest = todays_own.iter();
    for item in own {
        if !rest.any(|todays_item| compare(item, todays_item).is_ok()) {
            return Err(format!("{item} is missing from {}", json!(todays_own)));
        }
    }
    Ok(())
}

/// Compares lines that came unasked. Only those of one kind about one subject have an order.
pub fn compare_lines(recorded: &[Value], today: &[Value]) -> Result<(), String> {
    let mut groups: BTreeMap<(&str, &str), [Vec<Value>; 2]> = BTreeMap::new();
    for (side, lines) in [recorded, today].into_iter().enumerate() {
        for line in lines {
            let key = (line["event"].as_str().unwrap(), subject(line));
            let group = &mut groups.entry(key).or_default()[side];
            if group.is_empty() || !is_measurement(line) {
                group.push(line.clone());
            }
        }
    }
    for ((event, subject), [recorded, today]) in groups {
        compare_lists(&recorded, &today).map_err(|why| format!("{event} {subject}: {why}"))?;
    }
    Ok(())
}

#[test]
fn only_more_fields_other_times_and_more_of_the_runtimes_own_lines_are_let_pass() {
    let level =
        json!({"event": "tag", "tag": "level", "value": 1.0, "time": "2026-01-31T12:00:00.000Z"});
    let horn = json!({"event": "tag", "tag": "vigia.horn", "value": false});
    let with = |line: &Value, field: &str, value: Value| {
        let mut line = line.clone();
        line[field] = value;
        line
    };
    let passes = |today: &[Value]| compare_lines(&[level.clone(), horn.clone()], today).is_ok();

    assert!(passes(&[horn.clone(), with(&level, "text", json!("Low"))]));
    assert!(passes(&[horn.clone(), with(&level, "time", json!("2030-01-01T00:00:00.000Z"))]));
    assert!(passes(&[horn.clone(), level.clone(), with(&horn, "tag", json!("vigia.new"))]));

    assert!(!passes(&[horn.clone(), with(&level, "value", json!(1))]));
    assert!(!passes(&[horn.clone(), with(&level, "time", json!(1_769_860_800))]));
    assert!(!passes(&[horn.clone(), json!({"event": "tag", "tag": "level", "value": 1.0})]));
    assert!(!passes(&[horn.clone(), level.clone(), level.clone()]));
    assert!(!passes(&[with(&horn, "value", json!(true)), level.clone()]));
    assert!(!passes(&[horn.clone(), with(&level, "tag", json!("other"))]));
}
