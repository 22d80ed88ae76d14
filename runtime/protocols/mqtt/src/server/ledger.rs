//! `NAME.topics.json`: the topics on which the broker may retain something of ours, so that they can be cleared
//! after any edit, also one that was made while the plant was stopped.

use serde::{Deserialize, Serialize};
use std::collections::BTreeSet;
use std::path::PathBuf;
use vigia_export::outbox::{Found, read_stored};

const VERSION: u64 = 1;

#[derive(Serialize, Deserialize)]
struct Stored {
    version: u64,
    topics: BTreeSet<String>,
}

pub struct Ledger {
    path: PathBuf,
    stored: Stored,
    /// Whether there was no file to read, so that nothing is known of earlier runs.
    pub is_new: bool,
    is_changed: bool,
    /// The disk would not give the file, so that must not be written over.
    has_unread_file: bool,
}

impl Ledger {
    /// Reads the file. It fails only on one from a newer release.
    pub fn read(path: PathBuf, warnings: &mut Vec<String>) -> Result<Self, String> {
        let stored = Stored { version: VERSION, topics: BTreeSet::new() };
        let mut ledger =
            Self { path, stored, is_new: true, is_changed: false, has_unread_file: true };
        ledger.is_new = !ledger.absorb_file(warnings)?;
        Ok(ledger)
    }

    /// Takes in the file's topics, unless that has been done, and says whether it has done so now.
    pub fn absorb_file(&mut self, warnings: &mut Vec<String>) -> Result<bool, String> {
        if !self.has_unread_file {
            return Ok(false);
        }
        let found = read_stored(&self.path, VERSION, |json| Stored::deserialize(json))?;
        self.has_unread_file = matches!(found, Found::Unread(_));
        match found {
            Found::Whole(stored) => {
                self.stored.topics.extend(stored.topics);
                return Ok(true);
            }
            Found::Damaged(why) => warnings.push(format!(
                "its list of topics is damaged ({why}), so the broker may retain those of tags that are gone; clear them there"
            )),
            Found::Nothing | Found::Unread(_) => {}
        }
        Ok(false)
    }

    pub fn topics(&self) -> &BTreeSet<String> {
        &self.stored.topics
    }

    pub fn add(&mut self, topic: &str) {
        if !self.stored.topics.contains(topic) {
            self.stored.topics.insert(topic.into());
            self.is_changed = true;
        }
    }

    pub fn remove(&mut self, topic: &str) {
        self.is_changed |= self.stored.topics.remove(topic);
    }

    /// Writes it if it has changed. A disk that takes nothing has its own alarm, and the next call tries again.
    pub fn save(&mut self) {
        if self.is_changed
            && !self.has_unread_file
            && let Ok(bytes) = serde_json::to_vec(&self.stored)
        {
            self.is_changed = vigia_store::replace_privately(&self.path, &bytes).is_err();
        }
    }
}
