//! Which messages count as commands, and the marks that keep one from being obeyed twice.

use super::Config;
use crate::Message;
use serde::{Deserialize, Serialize};
use serde_json::Value as Json;
use std::collections::{BTreeMap, HashMap};
use std::path::{Path, PathBuf};
use std::{sync::Arc, time::Duration};
use vigia_core::{Now, Timestamp};
use vigia_engine::{Command, wire};
use vigia_export::outbox::{Found, read_stored};

/// A command's own time must be within this many milliseconds of the plant's.
const FRESH: i64 = 10_000;
/// A flood of ignored commands must not fill the disk, so the log has one line in this time.
const QUIET: Duration = Duration::from_secs(1);
const VERSION: u64 = 1;

/// For each tag, the time in milliseconds that its next command must be later than.
#[derive(Default)]
pub struct Marks(HashMap<Arc<str>, i64>);

/// `NAME.commands.json`: the marks that were ahead of the plant's clock. The time of a start covers all others.
#[derive(Serialize, Deserialize)]
struct MarksAhead {
    version: u64,
    marks: BTreeMap<String, i64>,
}

pub struct Commands {
    /// The tag of each command topic.
    tags: HashMap<String, Arc<str>>,
    pub marks: Marks,
    path: PathBuf,
    warned: Option<Duration>,
}

/// The command in a message's body.
fn parse(tag: &str, body: &Json) -> Result<Command, String> {
    if body.get("tag").is_some_and(|named| named != tag) {
        return Err("its \"tag\" is not that of its topic; leave it out".into());
    }
    wire::write(tag, body)
}

/// A command's time, if it is neither retained, old, nor a repetition.
fn judge(message: &Message, body: &Json, mark: i64, now: i64) -> Result<i64, String> {
    let time = body["time"].as_str().and_then(|time| time.parse().ok()).map(Timestamp::millis);
    match time {
        _ if message.retained => Err("it is retained".into()),
        None => Err(r#"write it as {"value": 1, "time": "2026-01-31T12:00:00.000Z"}"#.into()),
        Some(time) if (time - now).abs() > FRESH => {
            Err("its time is not within 10 s of the plant's; check both clocks".into())
        }
        Some(time) if time <= mark => {
            Err("its time is not after the last command's, or the plant's start".into())
        }
        Some(time) => Ok(time),
    }
}

/// The marks in the files of all publishers, since this one may have been renamed. `None` says that one cannot be read.
fn stored_marks(folder: &Path) -> Option<BTreeMap<String, i64>> {
    let mut all: BTreeMap<String, i64> = BTreeMap::new();
    for file in std::fs::read_dir(folder).into_iter().flatten().flatten() {
        if !file.file_name().to_string_lossy().ends_with(".commands.json") {
            continue;
        }
        let found = read_stored(&file.path(), VERSION, |json| MarksAhead::deserialize(json));
        if matches!(found, Ok(Found::Unread(_))) {
            return None;
        } else if let Ok(Found::Whole(stored)) = found {
            for (tag, time) in stored.marks {
                all.entry(tag).and_modify(|mark| *mark = time.max(*mark)).or_insert(time);
            }
        }
    }
    Some(all)
}

impl Commands {
    pub fn new(config: &Config, path: PathBuf, mut marks: Marks, now: Now) -> Self {
        let stored = stored_marks(&path.with_file_name("."));
        let start = now.wall.millis();
        let mut tags = HashMap::new();
        for tag in config.tags.iter().filter(|tag| tag.takes_commands) {
            let first = match &stored {
                Some(ahead) => ahead.get(&*tag.name).map_or(start, |mark| start.max(*mark)),
                None => start + FRESH,
            };
            let mark = marks.0.entry(tag.name.clone()).or_insert(first);
            // No fresh command is so far ahead, so the clock has been set back, and the mark would refuse them all.
            if *mark > start + FRESH {
                *mark = start;
            }
            tags.insert(config.topic("set", &tag.name), tag.name.clone());
        }
        Self { tags, marks, path, warned: None }
    }

    pub fn is_empty(&self) -> bool {
        self.tags.is_empty()
    }

    /// The command in a message, if it is to be obeyed.
    pub fn obey(
        &mut self,
        message: &Message,
        now: Now,
        warnings: &mut Vec<String>,
    ) -> Option<Command> {
        let tag = self.tags.get(&message.topic)?.clone();
        let admitted = self.admit(&tag, message, now.wall.millis());
        if let Err(why) = &admitted
            && self.warned.is_none_or(|at| now.mono >= at + QUIET)
        {
            self.warned = Some(now.mono);
            warnings.push(format!("a command on {} was ignored: {why}", message.topic));
        }
        admitted.ok()
    }

    fn admit(&mut self, tag: &Arc<str>, message: &Message, now: i64) -> Result<Command, String> {
        let body: Json = serde_json::from_slice(&message.payload).unwrap_or_default();
        let marks = &mut self.marks.0;
        let time = judge(message, &body, marks.get(tag).copied().unwrap_or(now), now)?;
        let command = parse(tag, &body)?;
        marks.insert(tag.clone(), time);
        if time > now {
            let ahead = marks.iter().filter(|(_, mark)| **mark > now);
            let marks = ahead.map(|(tag, mark)| (tag.to_string(), *mark)).collect();
            // A disk that takes nothing has its own alarm, and stops no command.
            if let Ok(bytes) = serde_json::to_vec(&MarksAhead { version: VERSION, marks }) {
                let _ = vigia_store::replace_privately(&self.path, &bytes);
            }
        }
        Ok(command)
    }
}
