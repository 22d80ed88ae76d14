//! Finds out what the last run left, from the database and from its copy. It changes no file.

use super::copy::{self, Found, Mark};
use super::{State, lost, mending};
use crate::db::{self, Contents, Fault, Log};
use std::{path::Path, sync::Arc};
use vigia_core::Timestamp;

/// What the last run left.
#[derive(Default)]
pub struct Restored {
    /// The state. A retained value that is lost is bad in it.
    pub state: State,
    /// The state may well be on disk, but could not be read. So nothing is known of any retained value.
    pub is_unread: bool,
    /// The id of the journal's last event.
    pub last_event: i64,
}

/// What must be done with the database.
#[derive(Debug, PartialEq)]
pub(super) enum Repair {
    /// Nothing. It is sound, or there has never been one.
    None,
    /// It may have lost commits, so it must be given the state, and its ids must jump.
    Mend,
    /// It must be set aside, being damaged in this way, and a new one be given the state.
    Replace(String),
    /// Neither it nor the copy could be read, so it must be looked at again.
    Reread,
    /// It is from a newer release, as this says, and must be left alone.
    Leave(String),
}

pub(super) struct Survey {
    pub restored: Restored,
    pub generation: i64,
    pub repair: Repair,
    /// What an alarm must say.
    pub alarm: Option<String>,
    /// What the log must say.
    pub note: Option<String>,
}

/// Says, after what was wrong with the database, what became of the state.
pub(super) fn fate(state: &State) -> String {
    match state.values.values().any(|sample| sample.current().is_none()) {
        true => {
            "Retained values that could not be recovered are bad; set them, or restore a backup"
                .into()
        }
        false => format!("Retained values and alarm states were taken from {}", copy::FILE),
    }
}

/// A state in which nothing is known of these retained tags.
fn unknown(retained: &[Arc<str>], now: Timestamp) -> State {
    let values = retained.iter().map(|tag| (tag.clone(), lost(now))).collect();
    State { values, ..State::default() }
}

/// A state that may be out of date, so that none of its values can be trusted.
fn in_doubt(state: State, retained: &[Arc<str>], now: Timestamp) -> State {
    let mut names = retained.to_vec();
    names.extend(state.values.keys().cloned());
    State { values: unknown(&names, now).values, ..state }
}

/// Whether a database lacks something because SQLite's log was damaged, and not because a backup was restored.
fn has_lost_commits(contents: &Contents, copy: &State, mark: &Mark, log: Log) -> bool {
    let is_older = contents.generation < mark.generation;
    match log {
        Log::Absent => false,
        // A checkpoint that was cut short may have moved the commit's number, and not all of its pages.
        Log::Damaged => is_older || contents.state != *copy,
        Log::Empty => is_older && mark.log.is_some(),
        Log::Salted(salt) => is_older && mark.log == Some(salt),
    }
}

/// Like [`db::inspect`], but a database that has lost its log is read whole, since that may have been half moved into it.
fn inspect(
    folder: &Path,
    is_alone: bool,
    copy: &Found,
    log: Log,
) -> Result<Option<Contents>, Fault> {
    let Some(contents) = db::inspect(folder, is_alone)? else { return Ok(None) };
    let is_behind =
        matches!(copy, Found::Whole(state, mark) if has_lost_commits(&contents, state, mark, log));
    if is_alone && (is_behind || log == Log::Damaged) {
        db::check_whole(folder)?;
    }
    Ok(Some(contents))
}

/// `is_alone` says that no other process has the database open.
pub(super) fn survey(
    folder: &Path,
    retained: &[Arc<str>],
    is_alone: bool,
    now: Timestamp,
) -> Survey {
    let path = folder.join(db::FILE);
    let name = path.display();
    let copy = copy::read(folder);
    let log = db::log(folder);
    let database = inspect(folder, is_alone, &copy, log);
    let mut survey = Survey {
        restored: Restored::default(),
        generation: 0,
        repair: Repair::Mend,
        alarm: None,
        note: None,
    };
    if let Ok(Some(contents)) = &database {
        survey.generation = contents.generation;
        survey.restored.last_event = contents.last_event;
    }
    let mut trouble = None;
    survey.restored.state = match (database, copy) {
        (Ok(Some(contents)), Found::Whole(state, mark))
            if mark.is_ahead || has_lost_commits(&contents, &state, &mark, log) =>
        {
            trouble = Some(format!("{name} was damaged, and has lost its latest history"));
            state
        }
        (Ok(Some(contents)), Found::Missing | Found::Unreadable) if log == Log::Damaged => {
            trouble = Some(format!("{name}-wal was damaged, and the latest history is lost"));
            in_doubt(contents.state, retained, now)
        }
        (Ok(Some(contents)), Found::Unreadable) if mending::is_unfinished(folder) => {
            trouble = Some(format!("{name} was damaged, and now {} is too", copy::FILE));
            in_doubt(contents.state, retained, now)
        }
        (Ok(Some(contents)), copy) => {
            let is_older = |mark: &Mark| contents.generation < mark.generation;
            // One that has no copy beside it may be a backup too, and a backup's ids must jump.
            if matches!(copy, Found::Unreadable)
                || matches!(&copy, Found::Whole(_, mark) if !is_older(mark))
            {
                survey.repair = Repair::None;
            } else if let Found::Whole(_, mark) = copy {
                let text = format!(
                    "{name} is older than the last run, so it is taken for a restored backup, and its values and alarm states apply"
                );
                // After a kill, the cause may also be that someone removed SQLite's log.
                match mark.log {
                    Some(_) => survey.alarm = Some(text),
                    None => survey.note = Some(text),
                }
            } else {
                survey.note = Some(format!(
                    "{name} has no {} beside it, so it is taken for a restored backup or an earlier release's, and its values and alarm states apply",
                    copy::FILE
                ));
            }
            contents.state
        }
        (Ok(None), Found::Missing) => {
            survey.repair = Repair::None;
            State::default()
        }
        (Ok(None), Found::Whole(state, mark)) => {
            if mark == Mark::default() {
                // The very first start was cut short.
                survey.repair = Repair::None;
            } else {
                trouble = Some(format!("{name} is missing, and a new one has begun"));
            }
            state
        }
        (Ok(None), Found::Unreadable) => {
            trouble = Some(format!("{name} is missing, and {} is damaged", copy::FILE));
            unknown(retained, now)
        }
        (Err(fault), copy) => {
            let has_copy = matches!(copy, Found::Whole(..));
            survey.repair = match fault {
                Fault::Damaged(why) => Repair::Replace(why),
                Fault::Newer(_) => Repair::Leave(format!("{name} is not used: {fault}")),
                Fault::Disk(_) | Fault::Locked if has_copy => Repair::Mend,
                Fault::Disk(_) | Fault::Locked => Repair::Reread,
            };
            match copy {
                Found::Whole(state, mark) => {
                    survey.generation = mark.generation;
                    state
                }
                _ if matches!(survey.repair, Repair::Replace(_)) => unknown(retained, now),
                _ => {
                    survey.restored.is_unread = true;
                    State::default()
                }
            }
        }
    };
    if let Some(trouble) = trouble {
        survey.alarm = Some(format!("{trouble}. {}", fate(&survey.restored.state)));
    }
    survey
}

/// What a start would find in a folder, for a run that stores nothing. The plant may be running.
pub fn peek(folder: &Path, retained: &[Arc<str>], now: Timestamp) -> Restored {
    survey(folder, retained, false, now).restored
}
