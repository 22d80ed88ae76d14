//! Which messages count as commands.

use serde_json::Value as Json;
use vigia_core::{Timestamp, Value};
use vigia_links::json;
use vigia_links::mqtt::Message;

/// A command's own time must be within this many milliseconds of the plant's.
const FRESH: i64 = 10_000;

/// A command's value and time, if it is neither retained, old, nor a repetition.
pub(super) fn judge(
    message: &Message,
    after: Timestamp,
    now: Timestamp,
) -> Result<(Value, Timestamp), String> {
    let command: Json = serde_json::from_slice(&message.payload).unwrap_or_default();
    let time: Option<Timestamp> = command["time"].as_str().and_then(|time| time.parse().ok());
    match time {
        _ if message.retained => Err("it is retained".into()),
        None => Err(r#"write it as {"value": 1, "time": "2026-01-31T12:00:00.000Z"}"#.into()),
        Some(time) if (time.millis() - now.millis()).abs() > FRESH => {
            Err("its time is not within 10 s of the plant's; check both clocks".into())
        }
        Some(time) if time <= after => {
            Err("its time is not after the last command's, or the plant's start".into())
        }
        Some(time) => Ok((json::to_value(&command["value"])?, time)),
    }
}
