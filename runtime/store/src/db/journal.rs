//! Alarm events and controllers' records in their tables.

use rusqlite::{Connection, Params, Result, Row, params};
use std::sync::Arc;
use vigia_core::alarm::{AlarmEvent, AlarmState, CHANGES, PRIORITIES, STATES};
use vigia_core::{Quality, Sample, Timestamp, Value, ValueType};

pub(crate) fn type_of(value: &Value) -> &'static str {
    match value {
        Value::Bool(_) => ValueType::Bool,
        Value::Int(_) => ValueType::I64,
        Value::UInt(_) => ValueType::U64,
        Value::Real(_) => ValueType::F64,
        Value::Time(_) => ValueType::Time,
        _ => ValueType::Text,
    }
    .name()
}

pub(super) fn value(row: &Row) -> Result<Option<Value>> {
    let stored =
        row.get::<_, Option<String>>("value_type")?.zip(row.get::<_, Option<String>>("value")?);
    Ok(stored.and_then(|(kind, text)| parse_value(&kind, &text)))
}

/// The value that was stored as the name of its type and its text.
pub(crate) fn parse_value(kind: &str, text: &str) -> Option<Value> {
    ValueType::NAMES.iter().find(|known| known.0 == kind)?.1.parse(text).ok()
}

pub(super) fn add(db: &Connection, event: &AlarmEvent) -> Result<()> {
    let (s, time) = (&event.status, |time: Option<Timestamp>| time.map(Timestamp::millis));
    let (alarm, tag) = (&*s.alarm, s.tag.as_deref());
    db.prepare_cached("INSERT INTO events VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)")?.execute(params![
        event.time.millis(), event.change.name(), event.by,
        alarm, tag, s.kind, s.state.name(), s.active,
        s.priority.name(), s.message, s.area,
        s.value.as_ref().map(type_of), s.value.as_ref().map(Value::to_string), s.simulated, s.alert,
        time(s.raised), time(s.seen), time(s.acknowledged), s.acknowledged_by, time(s.cleared),
        time(s.shelved_until), s.reason,
    ])?;
    if s.state == AlarmState::Normal {
        return end_standing(db, event);
    }
    let row = params![alarm, tag.unwrap_or_default(), db.last_insert_rowid()];
    db.prepare_cached("REPLACE INTO standing VALUES (?, ?, ?)")?.execute(row).map(drop)
}

/// Takes an event's alarm off the list of those that are not normal.
pub(super) fn end_standing(db: &Connection, event: &AlarmEvent) -> Result<()> {
    let key = [&*event.status.alarm, event.status.tag.as_deref().unwrap_or_default()];
    db.prepare_cached("DELETE FROM standing WHERE alarm = ? AND tag = ?")?.execute(key).map(drop)
}

pub(super) fn event(row: &Row) -> Result<AlarmEvent> {
    fn named<T: Copy + Default>(row: &Row, column: &str, names: &[(&str, T)]) -> Result<T> {
        let name: String = row.get(column)?;
        Ok(names.iter().find(|known| known.0 == name).map(|known| known.1).unwrap_or_default())
    }
    let time =
        |column| row.get::<_, Option<i64>>(column).map(|millis| millis.map(Timestamp::from_millis));
    let mut event = AlarmEvent::default();
    (event.time, event.change, event.by) =
        (time("time")?.unwrap_or_default(), named(row, "change", CHANGES)?, row.get("by")?);
    let s = &mut event.status;
    (s.alarm, s.tag, s.kind) = (row.get("alarm")?, row.get("tag")?, row.get("type")?);
    (s.state, s.active, s.priority) =
        (named(row, "state", STATES)?, row.get("active")?, named(row, "priority", PRIORITIES)?);
    (s.message, s.area, s.value) = (row.get("message")?, row.get("area")?, value(row)?);
    (s.simulated, s.alert, s.reason) =
        (row.get("simulated")?, row.get("alert")?, row.get("reason")?);
    (s.raised, s.seen, s.cleared, s.shelved_until) =
        (time("raised")?, time("seen")?, time("cleared")?, time("shelved_until")?);
    (s.acknowledged, s.acknowledged_by) = (time("acknowledged")?, row.get("acknowledged_by")?);
    Ok(event)
}

/// The events that a `WHERE` clause of ours picks.
pub(super) fn events(
    db: &Connection,
    clause: &'static str,
    values: impl Params,
) -> Result<Vec<AlarmEvent>> {
    db.prepare(&format!("SELECT * FROM events WHERE {clause}"))?.query_map(values, event)?.collect()
}

pub(super) fn standing(db: &Connection) -> Result<Vec<AlarmEvent>> {
    events(db, "id IN (SELECT event FROM standing) ORDER BY id", [])
}

/// Adds the records that are not there yet, and counts them.
pub(super) fn import(db: &Connection, records: &[(Arc<str>, Timestamp, Value)]) -> Result<usize> {
    let mut sorted: Vec<_> = records.iter().collect();
    sorted.sort_by_key(|(tag, time, _)| (tag, *time));
    let mut added = 0;
    for (index, (tag, time, value)) in sorted.iter().enumerate() {
        let until = sorted
            .get(index + 1)
            .filter(|next| next.0 == *tag)
            .map_or(time.millis() + 1, |next| next.1.millis());
        db.prepare_cached(
            "UPDATE records SET until = ?3 WHERE tag = ?1 AND time = ?2 AND until < ?3",
        )?
        .execute(params![tag, time.millis(), until])?;
        let mut add =
            db.prepare_cached("INSERT OR IGNORE INTO records VALUES (NULL, ?, ?, ?, ?, ?)")?;
        added +=
            add.execute(params![tag, time.millis(), until, type_of(value), value.to_string()])?;
    }
    Ok(added)
}

/// A tag's records that reach into a period, in order, each with the time until which it holds.
pub(super) fn records(
    db: &Connection,
    tag: &str,
    from: i64,
    to: i64,
) -> Result<Vec<(Sample, Timestamp)>> {
    let time = |row: &Row, column| row.get(column).map(Timestamp::from_millis);
    let record = |row: &Row| {
        Ok((Sample::new(value(row)?, Quality::Good, time(row, "time")?), time(row, "until")?))
    };
    db.prepare("SELECT * FROM records WHERE tag = ? AND until > ? AND time <= ? ORDER BY time")?
        .query_map(params![tag, from, to], record)?
        .collect()
}
