//! The state in its tables: `retained`, `standing` and `notes`.

use super::feed::JUMP;
use super::journal::{self, type_of};
use crate::state::{Change, State, json, lost};
use rusqlite::{Connection, Result, params};
use vigia_core::{Quality, Sample, Timestamp, Value, alarm};

/// A database from before there were notes gets the table when it is opened. Its own release passes over it.
pub(super) const NOTES: &str =
    "CREATE TABLE IF NOT EXISTS notes (subject TEXT PRIMARY KEY, line TEXT NOT NULL) WITHOUT ROWID";

pub(super) fn read(db: &Connection) -> Result<State> {
    let mut state = State::default();
    for event in journal::standing(db)? {
        state.alarms.insert(alarm::key(&event), event);
    }
    let mut retained = db.prepare("SELECT * FROM retained")?;
    let mut rows = retained.query([])?;
    while let Some(row) = rows.next()? {
        let time = Timestamp::from_millis(row.get("time")?);
        let sample = match journal::value(row)? {
            Some(value) => Sample::new(Some(value), Quality::usable(row.get("simulated")?), time),
            None => lost(time),
        };
        state.values.insert(row.get("tag")?, sample);
    }
    if db.prepare("SELECT 1 FROM sqlite_schema WHERE name = 'notes'")?.exists([])? {
        let mut notes = db.prepare("SELECT line FROM notes")?;
        for line in notes.query_map([], |row| row.get::<_, String>(0))? {
            // A kind of note that only a later release knows is passed over.
            if let Some(change) = json::read(&line?) {
                state.apply(change);
            }
        }
    }
    Ok(state)
}

/// Stores a change. That of an alarm is stored with its event, and not here.
pub(super) fn change(db: &Connection, change: &Change) -> Result<()> {
    match change {
        Change::Alarm(_) => 0,
        Change::Period(tag, entry) => super::periods::add(db, tag, entry)?,
        Change::Value(tag, None) => {
            db.prepare_cached("DELETE FROM retained WHERE tag = ?")?.execute([tag])?
        }
        Change::Value(tag, Some(sample)) => {
            let kind = sample.current().map_or("lost", type_of);
            let text = sample.current().map(Value::to_string).unwrap_or_default();
            let row = params![tag, kind, text, sample.is_simulated(), sample.time.millis()];
            db.prepare_cached("REPLACE INTO retained VALUES (?, ?, ?, ?, ?)")?.execute(row)?
        }
        Change::DormantValue(_, None)
        | Change::DormantAlarm(_, None)
        | Change::Leader(_, None)
        | Change::Total(_, None)
        | Change::Recipe(_, _, None)
        | Change::Pulse(_, None) => db
            .prepare_cached("DELETE FROM notes WHERE subject = ?")?
            .execute([json::subject(change)])?,
        _ => db
            .prepare_cached("REPLACE INTO notes VALUES (?, ?)")?
            .execute([json::subject(change), json::write(change)])?,
    };
    Ok(())
}

/// Makes the tables hold exactly this state.
pub(super) fn replace(db: &Connection, state: &State) -> Result<()> {
    db.execute_batch("DELETE FROM retained; DELETE FROM notes")?;
    let mut missing = state.alarms.clone();
    for event in journal::standing(db)? {
        let key = alarm::key(&event);
        if missing.get(&key) == Some(&event) {
            missing.remove(&key);
        } else {
            journal::end_standing(db, &event)?;
        }
    }
    missing.values().try_for_each(|event| journal::add(db, event))?;
    state.as_changes().iter().try_for_each(|entry| change(db, entry))
}

/// A server may have sent on rows that the database has since lost. Their ids must not be given out again.
/// The ids jump as far as the clock says, so that a backup which is restored twice does not jump to the same ones.
pub(super) fn skip_lost_ids(db: &Connection, now: Timestamp) -> Result<()> {
    const MOST_JUMPS: i64 = 1 << 30;
    let minutes = (now.millis() / 60_000).clamp(1, MOST_JUMPS);
    for table in ["batches", "events", "records"] {
        let sql =
            "UPDATE sqlite_sequence SET seq = seq + ?1 * max(1, ?2 - seq / ?1) WHERE name = ?3";
        if db.execute(sql, params![JUMP, minutes, table])? == 0 {
            db.execute(
                "INSERT INTO sqlite_sequence (seq, name) VALUES (?, ?)",
                params![JUMP * minutes, table],
            )?;
        }
    }
    Ok(())
}
