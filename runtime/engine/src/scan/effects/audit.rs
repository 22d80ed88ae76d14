//! The audit log's lines about writes. Routine ones are summed up, so that they do not bury what people did.

use super::Effects;
use crate::scan::Write;
use std::collections::{HashMap, VecDeque};
use std::time::Duration;
use vigia_core::command::{Origin, WriteError};
use vigia_core::tag::Property;
use vigia_store::{Book, Level};

const WINDOW: Duration = Duration::from_secs(600);
/// How many writes in a window get a line each, unless the window before had more.
const LISTED: u32 = 5;

/// Who writes, and which tag.
type Key = (String, String);

/// One writer's writes to one tag, in the window that is open.
struct Routine {
    lines_left: u32,
    /// How many had no line, and the last of those.
    unlisted: u64,
    last: String,
    has_failed: bool,
}

#[derive(Default)]
pub(super) struct Routines {
    open: HashMap<Key, Routine>,
    /// When each window ends, in order.
    ends: VecDeque<(Duration, Key)>,
}

impl Routines {
    pub fn next_due(&self) -> Option<Duration> {
        self.ends.front().map(|end| end.0)
    }

    /// Counts a write, and says whether it gets a line. One that fails after a success does, and the reverse.
    fn count(&mut self, key: Key, what: &str, has_failed: bool, now: Duration) -> bool {
        let routine = self.open.entry(key.clone()).or_insert_with(|| {
            self.ends.push_back((now + WINDOW, key));
            Routine { lines_left: LISTED, unlisted: 0, last: String::new(), has_failed }
        });
        let is_turn = std::mem::replace(&mut routine.has_failed, has_failed) != has_failed;
        if routine.lines_left > 0 || is_turn {
            routine.lines_left = routine.lines_left.saturating_sub(1);
            return true;
        }
        routine.unlisted += 1;
        routine.last = what.into();
        false
    }
}

/// How a write ended, in words.
pub fn outcome(answer: &Result<(), WriteError>) -> String {
    match answer {
        Ok(()) => "done".into(),
        Err(WriteError::Failed(why)) => format!("failed: {why}"),
        Err(other) => other.to_string(),
    }
}

impl Effects {
    /// `new` is the written value in words, and `old` what the property held before.
    pub fn audit_write(
        &mut self,
        write: &Write,
        new: &str,
        old: &str,
        answer: &Result<(), WriteError>,
    ) {
        let target = match write.property {
            Property::State => format!("{} state", write.tag),
            Property::Provider => format!("{} provider", write.tag),
            _ => write.tag.clone(),
        };
        let what = format!("{new} (was {old}): {}", outcome(answer));
        let key = (write.origin.to_string(), target);
        let line = format!("{} wrote {} = {what}", key.0, key.1);
        if write.is_routine && !self.routines.count(key, &what, answer.is_err(), self.now.mono) {
            return;
        }
        let level = if answer.is_ok() { Level::Info } else { Level::Warning };
        if matches!(write.origin, Origin::Script(_)) && !write.is_periodic {
            self.log(Book::Plant, level, line.clone());
        }
        self.log(Book::Audit, level, line);
    }

    /// Ends the windows that are over at this time.
    pub fn sum_up_routines(&mut self, time: Duration) {
        let over = self.routines.ends.iter().take_while(|end| end.0 <= time).count();
        for (_, key) in self.routines.ends.drain(..over).collect::<Vec<_>>() {
            let Some(routine) =
                self.routines.open.remove(&key).filter(|routine| routine.unlisted > 0)
            else {
                continue;
            };
            let Routine { unlisted, last, .. } = &routine;
            let line =
                format!("{} wrote {} {unlisted} more times, the last = {last}", key.0, key.1);
            self.log(Book::Audit, Level::Info, line);
            self.routines
                .open
                .insert(key.clone(), Routine { lines_left: 0, unlisted: 0, ..routine });
            self.routines.ends.push_back((self.now.mono + WINDOW, key));
        }
    }
}
