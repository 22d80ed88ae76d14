//! `<logs>`, `<history>`, `<accounts>` and `<screens>`.

use super::{Reader, Taken};
use crate::{Node, files};
use std::time::Duration;
use vigia_core::plant::{Access, Look, Screen, Storage};

const DAY: Duration = Duration::from_secs(86_400);

pub(super) fn storage(reader: &Reader, root: &Node) -> Storage {
    let (logs, history) = (root.child("logs"), root.child("history"));
    let (logs, history) = (logs.as_ref(), history.as_ref());
    let keep = logs.and_then(|logs| logs.duration("keep", DAY..=DAY * 36_500)).unwrap_or(DAY * 7);
    let commit = history.and_then(|node| {
        node.duration("commit", Duration::from_millis(100)..=Duration::from_secs(600))
    });
    Storage {
        path: logs
            .and_then(|logs| logs.path("path"))
            .unwrap_or_else(|| files::resolve(reader.path, "logs")),
        keep_days: keep.as_secs().div_ceil(DAY.as_secs()) as usize,
        history_keep: history
            .and_then(|node| node.duration("keep", DAY / 24..=DAY * 36_500))
            .unwrap_or(DAY * 365),
        history_size: history.and_then(|node| node.parse("size", size)).unwrap_or(1_000_000_000),
        history_commit: commit.unwrap_or(Duration::from_secs(5)),
    }
}

fn size(text: &str) -> Result<u64, String> {
    let upper = text.to_ascii_uppercase();
    [("MB", 1e6), ("GB", 1e9)]
        .iter()
        .find_map(|(unit, bytes)| {
            Some(upper.strip_suffix(unit)?.trim().parse::<f64>().ok()? * bytes)
        })
        .filter(|bytes| (1e6..=1e15).contains(bytes))
        .map(|bytes| bytes as u64)
        .ok_or_else(|| "write a size of 1MB or more, such as 500MB or 2GB".into())
}

pub(super) fn screens(root: &Node) -> (Vec<Screen>, Look) {
    let (mut taken, mut screens, mut look) = (Taken::default(), Vec::new(), Look::default());
    let mut screen = |node: Node| {
        let (name, file) = (node.text("name"), node.required("file").and(node.path("file"))?);
        let name = name.map_or_else(
            || file.file_stem().unwrap_or_default().to_string_lossy().into(),
            String::from,
        );
        taken.take(&node, "screen", name.clone());
        if name.is_empty() || name.starts_with('@') {
            node.error("name", "a screen's name cannot be empty or begin with @", "rename it");
        }
        Some(Screen { name, file, at: node.at("file") })
    };
    for section in root.children(&["screens"]) {
        look.dark =
            section.choice("theme", &[("light", false), ("dark", true)]).unwrap_or(look.dark);
        look.portuguese =
            section.choice("language", &[("en", false), ("pt", true)]).or(look.portuguese);
        look.fit = section.parse("fit", vigia_core::plant::parse_size).or(look.fit);
        screens.extend(section.children(&["screen"]).filter_map(&mut screen));
    }
    (screens, look)
}

pub(super) fn access(reader: &Reader, root: &Node) -> Option<Access> {
    let node = root.child("accounts")?;
    let (locks, idle) = (
        node.get("lock-screen").unwrap_or(false),
        node.period("idle").unwrap_or(Duration::from_secs(300)),
    );
    Some(Access {
        file: node.path("file").unwrap_or_else(|| files::resolve(reader.path, "accounts.json")),
        screen_idle: locks.then_some(idle),
    })
}
