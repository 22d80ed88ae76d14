//! What is done with an event that the other end refuses.

use serde_json::Value as Json;

/// The lengths that the texts of a refused event are cut to, one after the other.
pub const SHORTER: [usize; 3] = [1000, 200, 40];

/// An event with its free texts cut to a length, unless all are that short already.
pub fn shortened(event: &Json, length: usize) -> Option<Json> {
    let mut short = event.clone();
    for field in ["message", "value", "reason"] {
        if let Some(text) = event[field].as_str()
            && text.chars().count() > length
        {
            short[field] = text.chars().take(length - 1).chain(['…']).collect::<String>().into();
        }
    }
    (short != *event).then_some(short)
}

/// Names an event without its message, which may be what was refused.
pub fn subject(event: &Json) -> String {
    let field = |name: &str| event[name].as_str().unwrap_or_default();
    format!("the event \"alarm {} {}\" of {}", field("alarm"), field("change"), field("time"))
}

/// Whether an event is of a server's `refused` alarm. Refusing one raises none, or the alarm would feed itself.
pub fn is_about_a_refusal(event: &Json) -> bool {
    let alarm = event["alarm"].as_str().unwrap_or_default();
    alarm.starts_with("vigia.server.") && alarm.ends_with(".refused")
}
