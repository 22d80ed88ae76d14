//! A plant that is driven through `--stdio`.

use super::{PATIENCE, Process};
use rustix::process::Signal;
use serde_json::{Value, json};
use std::{process::Command, time::Instant};

pub struct Running {
    pub process: Process,
    /// Every line that has been read.
    pub seen: Vec<Value>,
}

impl Running {
    pub fn start(command: &mut Command) -> Self {
        Self { process: Process::start(command), seen: Vec::new() }
    }

    /// Reads on to a line that passes the test.
    #[track_caller]
    pub fn next(&mut self, what: &str, test: impl Fn(&Value) -> bool) -> Value {
        let started = Instant::now();
        loop {
            let Some(line) = PATIENCE
                .checked_sub(started.elapsed())
                .and_then(|left| self.process.lines.recv_timeout(left).ok())
            else {
                let last: Vec<String> =
                    self.seen.iter().rev().take(15).map(Value::to_string).collect();
                panic!("{what} never came; the latest lines first:\n{}", last.join("\n"));
            };
            let line: Value = serde_json::from_str(&line).unwrap();
            self.seen.push(line.clone());
            if test(&line) {
                return line;
            }
        }
    }

    /// Waits until the latest line about a tag or an alarm passes the test.
    #[track_caller]
    pub fn latest(&mut self, kind: &str, name: &str, test: impl Fn(&Value) -> bool) -> Value {
        self.seen.extend(
            self.process.lines.try_iter().map(|line| serde_json::from_str::<Value>(&line).unwrap()),
        );
        let is_it = |line: &Value| line["event"] == kind && line[kind] == name;
        match self.seen.iter().rfind(|line| is_it(line)).filter(|line| test(line)) {
            Some(line) => line.clone(),
            None => {
                self.next(&format!("the awaited state of {name}"), |line| is_it(line) && test(line))
            }
        }
    }

    /// Waits until a tag has a value that is not bad. Numbers may be off by a five-hundredth.
    #[track_caller]
    pub fn has(&mut self, tag: &str, value: impl Into<Value>) -> &mut Self {
        let value = value.into();
        let is_close = |seen: &Value| {
            value.is_f64()
                && seen.as_f64().zip(value.as_f64()).is_some_and(|(a, b)| (a - b).abs() < 0.002)
        };
        self.latest("tag", tag, |line| {
            line["quality"] != "bad" && (line["value"] == value || is_close(&line["value"]))
        });
        self
    }

    /// Waits until a tag is bad for a reason with these words.
    #[track_caller]
    pub fn is_bad(&mut self, tag: &str, words: &str) -> &mut Self {
        self.latest("tag", tag, |line| {
            line["quality"] == "bad" && line["reason"].as_str().unwrap().contains(words)
        });
        self
    }

    #[track_caller]
    pub fn alarm(&mut self, alarm: &str, state: &str) -> &mut Self {
        self.latest("alarm", alarm, |line| line["state"] == state);
        self
    }

    pub fn send(&mut self, command: Value) -> &mut Self {
        self.process.say(&command.to_string());
        self
    }

    /// Writes a tag, and gives the answer.
    #[track_caller]
    pub fn try_set(&mut self, tag: &str, value: impl Into<Value>) -> Value {
        self.send(json!({"set": tag, "value": value.into()}))
            .next("an answer", |line| line["event"] == "write" && line["tag"] == tag)
    }

    #[track_caller]
    pub fn set(&mut self, tag: &str, value: impl Into<Value>) -> &mut Self {
        assert_eq!(self.try_set(tag, value), json!({"event": "write", "tag": tag, "ok": true}));
        self
    }

    /// The values that a tag has had, leaving out bad ones.
    pub fn values(&self, tag: &str) -> Vec<Value> {
        self.seen
            .iter()
            .filter(|line| line["event"] == "tag" && line["tag"] == tag && line["quality"] != "bad")
            .map(|line| line["value"].clone())
            .collect()
    }

    #[track_caller]
    pub fn stop(&mut self) {
        assert_eq!(self.process.end(Signal::TERM), Some(0));
        self.seen.extend(
            self.process.lines.iter().map(|line| serde_json::from_str::<Value>(&line).unwrap()),
        );
    }
}
