//! Home Assistant's discovery messages.

use super::{Config, Published};
use serde_json::json;
use vigia_core::ValueType;

impl Config {
    /// The topic and the message by which Home Assistant learns of a tag. One that is not good is unavailable there.
    pub(super) fn announce(&self, root: &str, plant: &str, tag: &Published) -> (String, String) {
        let id = |name: &str| {
            name.bytes()
                .map(|byte| {
                    if byte.is_ascii_alphanumeric() {
                        char::from(byte).into()
                    } else {
                        format!("_{byte:02x}")
                    }
                })
                .collect::<String>()
        };
        let (state, details, kind) = (self.topic("tags", &tag.name), &tag.details, tag.kind);
        let mut entity = json!({
            "name": if details.description.is_empty() { &tag.name } else { &*details.description }, "unique_id": id(&state), "state_topic": state,
            "value_template": if kind == ValueType::Bool { "{{ 'ON' if value_json.value else 'OFF' }}" } else { "{{ value_json.value }}" },
            "availability_mode": "all", "device": {"identifiers": [id(&self.prefix)], "name": plant},
            "availability": [{"topic": format!("{}/status", self.prefix)}, {"topic": state, "value_template": "{{ 'online' if value_json.quality == 'good' else 'offline' }}"}],
        });
        let (component, value) = match (kind, tag.takes_commands, details.min.zip(details.max)) {
            (ValueType::Bool, true, _) => ("switch", "{{ 'true' if value == 'ON' else 'false' }}"),
            (ValueType::Bool, false, _) => ("binary_sensor", ""),
            (_, true, Some((min, max))) => {
                (entity["min"], entity["max"], entity["step"]) =
                    (json!(min), json!(max), json!(1.0 / 10_f64.powi(tag.decimals.min(3) as i32)));
                ("number", "{{ value }}")
            }
            _ => ("sensor", ""),
        };
        if component == "sensor" && details.states.is_some() {
            entity["value_template"] = json!("{{ value_json.text }}");
        }
        if !value.is_empty() {
            entity["command_topic"] = json!(self.topic("set", &tag.name));
            entity["command_template"] =
                json!(format!(r#"{{"value": {value}, "time": "{{{{ utcnow().isoformat() }}}}"}}"#));
        }
        if !details.unit.is_empty() && kind != ValueType::Bool && details.states.is_none() {
            entity["unit_of_measurement"] = json!(details.unit);
        }
        (
            format!("{root}/{component}/{}/{}/config", id(&self.prefix), id(&tag.name)),
            entity.to_string(),
        )
    }
}
