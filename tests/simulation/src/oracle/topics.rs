//! In the end the broker retains the plant as it is, and nothing else. A command from the broker acts once at most.

use super::durability::DiskHealth;
use super::receivers::SAVED;
use super::{Oracle, Receiver};
use crate::design::{MEMORIES, Server};
use crate::{Verdict, ensure};
use serde_json::Value as Json;
use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;
use vigia_core::Sample;

/// A command's own time must be within this many milliseconds of the plant's.
const FRESH: i64 = 10_000;

#[derive(Default)]
pub struct Topics {
    /// Each topic that has been published on.
    used: BTreeSet<String>,
    /// Those that were published on while the disk could not note that.
    unnoted: BTreeSet<String>,
    /// Those that the plant may have no record of, and so may never clear.
    forgotten: BTreeSet<String>,
    /// Once the last command has been obeyed: whether the disk could note that.
    obeyed: Option<bool>,
}

impl Topics {
    pub fn tick(&mut self, now: Duration, disk: &DiskHealth, has_publisher: bool) {
        if has_publisher && disk.has_run_well_for(SAVED, now) {
            self.unnoted.clear();
        }
    }

    pub fn ends(&mut self) {
        self.forgotten.append(&mut self.unnoted);
        self.obeyed.take_if(|is_noted| !*is_noted);
    }

    pub fn list_is_damaged(&mut self) {
        self.forgotten.append(&mut self.used);
    }
}

impl Oracle {
    pub fn published(&mut self, topic: &str, payload: &str) {
        self.topics.used.insert(topic.into());
        if !self.disk.is_dependable(self.now.time) {
            self.topics.unnoted.insert(topic.into());
        }
        let line: Json = serde_json::from_str(payload).unwrap_or_default();
        if let Some(omitted) = line["omitted"].as_u64() {
            self.delivered(Receiver::Broker, &[], omitted);
        } else if line["event"] == "alarm" {
            self.delivered(Receiver::Broker, &[line], 0);
        }
    }

    /// A new command is on its way.
    pub fn requested(&mut self) {
        self.topics.obeyed = None;
    }

    /// A clock that is set back makes an old command look new.
    pub fn clock_is_set(&mut self, seconds: i64) {
        self.topics.obeyed.take_if(|_| seconds < 0);
    }

    /// The publisher passes on the last command, whose time is ahead of the plant's by these milliseconds.
    pub fn obeys(&mut self, topic: &str, value: i32, ahead: i64) -> Verdict {
        self.count("commands obeyed from the broker");
        let is_noted = ahead < 0 || self.disk.is_dependable(self.now.time);
        let is_new = self.topics.obeyed.replace(is_noted).is_none();
        ensure!(is_new, "a replay moves nothing", "{topic} is set to {value} again");
        ensure!(ahead.abs() <= FRESH, "an old command moves nothing", "{topic} is {ahead} ms off");
        let is_its =
            |slot: &_| topic == format!("{}/set/{}", self.design.prefix(), self.design.name(*slot));
        if let Some(slot) = MEMORIES.into_iter().find(is_its) {
            self.set_memory(None, slot, value);
        }
        Ok(())
    }

    pub fn check_topics(
        &mut self,
        retained: &BTreeMap<String, String>,
        sample: impl Fn(&str) -> Sample,
    ) -> Verdict {
        if self.design.server(Server::Mqtt).is_none() {
            return Ok(());
        }
        let prefix = self.design.prefix();
        let mut left = retained.clone();
        let status = left.remove(&format!("{prefix}/status"));
        ensure!(
            status.as_deref() == Some("online"),
            "the publisher comes online",
            "it is {status:?}"
        );
        left.remove(&format!("{prefix}/omitted"));
        let mut take = |topic: &str| -> Json {
            let payload = left.remove(&format!("{prefix}/{topic}")).unwrap_or_default();
            serde_json::from_str(&payload).unwrap_or_default()
        };
        for (slot, _) in self.design.tags() {
            let name = self.design.name(slot);
            let (line, sample) = (take(&format!("tags/{name}")), sample(name));
            let is_right = line["quality"] == sample.quality.name()
                && sample.number().is_none_or(|value| line["value"].as_f64() == Some(value));
            ensure!(
                is_right,
                "the broker has each tag as it is",
                "{name} is {line}, not {sample:?}"
            );
        }
        for ((alarm, tag), state) in self.alarms.states() {
            let line = take(format!("alarms/{alarm}/{tag}").trim_end_matches('/'));
            ensure!(
                line["state"] == state.name(),
                "the broker has each alarm as it is",
                "{alarm} is {line}, not {state:?}"
            );
        }
        for (topic, payload) in left {
            let line: Json = serde_json::from_str(&payload).unwrap_or_default();
            let has_ended =
                topic.starts_with(&format!("{prefix}/alarms/")) && line["state"] == "normal";
            ensure!(
                has_ended || self.topics.forgotten.contains(&topic),
                "the broker retains nothing that is gone",
                "{topic} has {payload}"
            );
        }
        self.count("topics checked at the end");
        Ok(())
    }
}
