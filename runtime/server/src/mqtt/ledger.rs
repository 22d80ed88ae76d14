//! `NAME.topics.json`: the topics on which the broker may retain something of ours, so that they can be cleared
//! after any edit, also one that was made while the plant was stopped.

use serde::{Deserialize, Serialize};
use serde_json::Value as Json;
use std::collections::BTreeSet;
use std::path::PathBuf;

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
}

impl Ledger {
    /// Reads the file. It fails only on one from a newer release.
    pub fn read(path: PathBuf, warnings: &mut Vec<String>) -> Result<Self, String> {
        let mut stored = None;
        if let Ok(bytes) = std::fs::read(&path) {
            let json: Json = serde_json::from_slice(&bytes).unwrap_or_default();
            if json["version"].as_u64() > Some(VERSION) {
                let path = path.display();
                return Err(format!(
                    "{path} is from a newer Vigia; use that, or move the file away"
                ));
            }
            stored = serde_json::from_value(json).ok();
            if stored.is_none() {
                warnings.push(format!(
                    "{} is damaged, so the broker may retain topics of tags that are gone; clear them there",
                    path.display()
                ));
            }
        }
        let is_new = stored.is_none();
        let stored = stored.unwrap_or(Stored { version: VERSION, topics: BTreeSet::new() });
        Ok(Self { path, stored, is_new, is_changed: false })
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
            && let Ok(bytes) = serde_json::to_vec(&self.stored)
        {
            self.is_changed = vigia_store::replace_privately(&self.path, &bytes).is_err();
        }
    }
}
