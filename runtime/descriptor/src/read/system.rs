//! The tags and alarms that the runtime adds to every plant.

use super::Reader;
use std::{sync::Arc, time::Duration};
use vigia_core::alarm::{Alarm, Condition, Priority, Rule};
use vigia_core::plant::{Builtins, Health, RESERVED};
use vigia_core::tag::{Details, Source, Tag};
use vigia_core::{TagId, ValueType};

pub(super) fn tag(
    reader: &mut Reader,
    name: &str,
    kind: ValueType,
    unit: &str,
    description: &str,
) -> TagId {
    let mut tag =
        Tag::new(&format!("{RESERVED}{name}"), kind, Source::System, Duration::from_secs(1));
    tag.details = Arc::new(Details {
        unit: unit.into(),
        description: description.into(),
        ..Details::default()
    });
    reader.book.add(tag)
}

/// Adds an alarm that the runtime raises itself, and gives its index.
pub(super) fn fault(
    reader: &mut Reader,
    name: &str,
    priority: Priority,
    tag: Option<TagId>,
) -> usize {
    reader.alarms.push(Alarm {
        rule: Arc::new(Rule::new(&format!("{RESERVED}{name}"), Condition::Fault, priority)),
        tag,
    });
    reader.alarms.len() - 1
}

pub(super) fn builtins(reader: &mut Reader) -> Builtins {
    Builtins {
        horn: tag(reader, "horn", ValueType::Bool, "", "An alarm is active and unacknowledged"),
        disk: fault(reader, "disk", Priority::High, None),
        database: fault(reader, "database", Priority::High, None),
        overflow: fault(reader, "overflow", Priority::High, None),
        release: fault(reader, "release", Priority::High, None),
        script_loop: fault(reader, "script-loop", Priority::High, None),
    }
}

pub(super) fn health(reader: &mut Reader, name: &str) -> Health {
    let mut add = |part: &str, kind, unit, description| {
        tag(reader, &format!("{name}.{part}"), kind, unit, description)
    };
    Health {
        up: add("up", ValueType::Bool, "", "It answers"),
        rtt: add("rtt", ValueType::U32, "ms", "Round-trip time"),
        errors: add("errors", ValueType::U64, "", "Failed exchanges"),
        last_error: add("last_error", ValueType::Text, "", "Latest failure"),
        missed: add("missed", ValueType::U64, "", "Scans missed"),
    }
}
