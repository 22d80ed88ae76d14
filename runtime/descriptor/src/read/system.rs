//! The tags and alarms that the runtime adds to every plant.

use super::Reader;
use std::{collections::HashMap, sync::Arc, time::Duration};
use vigia_core::adapter::TagAdapter;
use vigia_core::alarm::{Alarm, Condition, Options, Priority, Rule};
use vigia_core::plant::{Builtins, Health, Names, RESERVED};
use vigia_core::tag::{Details, Property, Source, Tag};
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
    add(
        &mut reader.alarms,
        &format!("{RESERVED}{name}"),
        Options { priority, ..Options::default() },
        tag,
    )
}

fn add(alarms: &mut Vec<Alarm>, name: &str, options: Options, tag: Option<TagId>) -> usize {
    let rule = Rule { name: name.into(), condition: Condition::Fault, options: options.into() };
    alarms.push(Alarm { rule, tag });
    alarms.len() - 1
}

/// Adds the alarm for a failure of another alarm's scripts. It follows that alarm's renames.
pub(super) fn script_fault(reader: &mut Reader, alarm: &str, was: Option<&str>) -> usize {
    let name = |alarm: &str| format!("{RESERVED}alarm.{alarm}.script");
    let was = was.map(|old| name(old).into());
    let options = Options { was, priority: Priority::High, ..Options::default() };
    add(&mut reader.alarms, &name(alarm), options, None)
}

/// Adds the alarm for a limit that is in a bad tag. It follows the renames of the alarm that has the limit.
pub(super) fn limit_alarm(reader: &mut Reader, of: &Rule, tag: TagId) {
    let name = |alarm: &str| Arc::from(format!("{RESERVED}alarm.{alarm}.limit"));
    let options = Options {
        was: of.options.was.as_deref().map(name),
        message: Some(format!(
            "{{tag}} is bad, so the alarm {} keeps its last limit, if it has had one",
            of.name
        )),
        area: of.options.area.clone(),
        ..Options::default()
    };
    let rule = Rule { name: name(&of.name), condition: Condition::Bad, options: options.into() };
    reader.alarms.push(Alarm { rule, tag: Some(tag) });
}

/// Adds an alarm about a device's tag. It follows that tag's renames.
pub(super) fn output_fault(reader: &mut Reader, id: TagId, was: Option<&str>, what: &str) -> usize {
    let name = |tag: &str| format!("{RESERVED}{tag}.{what}");
    let tag = &reader.book.tags[id.index()];
    let options = Options {
        was: was.map(|old| name(old).into()),
        priority: Priority::High,
        area: tag.details.area.clone(),
        ..Options::default()
    };
    add(&mut reader.alarms, &name(&tag.name), options, Some(id))
}

/// Gives each device tag that an adapter writes its alarm.
pub(super) fn output_alarms(reader: &mut Reader, adapters: &mut [TagAdapter], renamed: &Names) {
    let old_names: HashMap<TagId, &str> = renamed.iter().map(|(old, id)| (*id, &**old)).collect();
    let mut made: HashMap<TagId, usize> = HashMap::new();
    for adapter in adapters {
        let (id, property) = adapter.to;
        if property == Property::Value && reader.book.tags[id.index()].device().is_some() {
            let make = || output_fault(reader, id, old_names.get(&id).copied(), "differs");
            adapter.differs = Some(*made.entry(id).or_insert_with(make));
        }
    }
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
