//! Recorded conversations, played again.

use super::comparison::{compare, compare_lines};
use super::{json_lines, read, releases};
use crate::support::*;
use serde_json::Value;
use std::path::Path;
use std::process::Command;

fn play(exchange: &Path) -> Vec<Value> {
    let mut player = Command::new(peer("python/bin/python"));
    player.arg(root().join("tests/released/play.py"));
    player.arg(env!("CARGO_BIN_EXE_vigia")).arg(exchange);
    player.env("PYTHONPATH", root().join("tests/peers")).env("PYTHONUTF8", "1");
    json_lines(&Ran::of(&mut player).ok())
}

/// Each request that was answered, with its answer.
fn answers(exchange: &[Value]) -> Vec<(&Value, &Value)> {
    let mut answers = Vec::new();
    for pair in exchange.windows(2) {
        if let Some(answer) = pair[1].get("answer") {
            answers.push((&pair[0], answer));
        }
    }
    answers
}

fn heard(exchange: &[Value], channel: &str) -> Vec<Value> {
    let entries = exchange.iter().filter(|entry| entry["heard"] == channel);
    entries.map(|entry| entry["line"].clone()).collect()
}

fn replay(channel: &str) {
    for release in releases() {
        let path = release.join(format!("exchanges/{channel}.jsonl"));
        let recorded = json_lines(&read(&path));
        assert!(!heard(&recorded, channel).is_empty());
        let today = play(&path);

        let mut changes = Vec::new();
        assert_eq!(answers(&recorded).len(), answers(&today).len());
        for ((request, old), (_, new)) in answers(&recorded).into_iter().zip(answers(&today)) {
            if let Err(why) = compare(old, new) {
                changes.push(format!("the answer to {request}: {why}"));
            }
        }
        for channel in ["stdio", "web", "pci"] {
            if let Err(why) = compare_lines(&heard(&recorded, channel), &heard(&today, channel)) {
                changes.push(format!("the lines by {channel}: {why}"));
            }
        }
        assert!(changes.is_empty(), "{}:\n{}", path.display(), changes.join("\n"));
    }
}

#[test]
fn stdio_answers_as_each_release_did() {
    replay("stdio");
}

#[test]
fn the_web_api_answers_as_each_release_did() {
    replay("web");
}

#[test]
fn pci_answers_as_each_release_did() {
    replay("pci");
}
