//! `<scripts>`, and the scripts on alarms.

use super::{Reader, Taken, entries, system};
use crate::{Node, files};
use std::{path::PathBuf, sync::Arc, time::Duration};
use vigia_core::alarm::Priority;
use vigia_core::code::{Code, Script};
use vigia_core::plant::{Job, RESERVED};

fn from_file(reader: &Reader, node: &Node, attribute: &'static str) -> Option<Arc<dyn Script>> {
    let path = node.required(attribute).and(node.path(attribute))?;
    let compile = |path: &PathBuf| {
        let file = reader
            .keep(files::read(path, Some(node.at(attribute))).map_err(|mistake| vec![mistake]))?;
        reader.script(Code { text: &file.file.text, at: file.clone() })
    };
    reader.script_files.borrow_mut().entry(path).or_insert_with_key(compile).clone()
}

fn file_or_inline(
    reader: &Reader,
    node: &Node,
    attribute: &'static str,
    inline: Option<Code>,
) -> Option<Arc<dyn Script>> {
    match (node.has(attribute), inline) {
        (true, Some(_)) => {
            node.error(attribute, "this script is given both as a file and inline", "keep one")
        }
        (true, None) => return from_file(reader, node, attribute),
        (false, Some(code)) => return reader.script(code),
        (false, None) => {}
    }
    None
}

/// An alarm's script: a file in the attribute, or code in the child of the same name.
pub(super) fn hook(reader: &Reader, alarm: &Node, name: &'static str) -> Option<Arc<dyn Script>> {
    file_or_inline(reader, alarm, name, alarm.child(name).and_then(|child| child.inline_code()))
}

pub(super) fn read(reader: &mut Reader, root: &Node) -> Vec<Job> {
    const EVENTS: [&str; 3] = ["start", "stop", "button"];
    let (mut jobs, mut taken) = (Vec::new(), Taken::default());
    for node in entries(root, "scripts", &["script"]) {
        let name = node.name().unwrap_or_default();
        taken.take(&node, "script", name);
        let area = node.text("area").unwrap_or_default().into();
        let events: Vec<String> = node.list("on").into_iter().map(str::to_lowercase).collect();
        for event in events.iter().filter(|event| !EVENTS.contains(&event.as_str())) {
            node.unknown("on", "event", event, EVENTS);
        }
        let [on_start, on_stop, on_button] =
            EVENTS.map(|event| events.iter().any(|given| given == event));
        let watched = node
            .list("on-change")
            .into_iter()
            .filter_map(|tag| reader.book.find(&node, "on-change", tag));
        let (on_change, every) = (watched.map(|(id, _)| id).collect(), node.period("every"));
        if events.is_empty()
            && node.list("on-change").is_empty()
            && !node.has("every")
            && !node.has("at")
        {
            node.error(
                "",
                format!("nothing runs script \"{name}\""),
                "add on=\"start\", on=\"stop\", on=\"button\", on-change=\"TAG\", every=\"1s\" or at=\"06:00\"",
            );
        }
        let at = super::calendar::daily_times(&node);
        if !node.has("file") && node.inline_code().is_none() {
            node.error(
                "",
                format!("script \"{name}\" has no code"),
                "add file=\"...\", or write the code inside the element",
            );
        }
        if let Some(script) = file_or_inline(reader, &node, "file", node.inline_code()) {
            let failed = system::fault(reader, &format!("script.{name}"), Priority::High, None);
            jobs.push(Job {
                name: name.into(),
                script,
                on_start,
                on_stop,
                on_button,
                on_change,
                area,
                every,
                at,
                failed,
            });
        }
    }
    jobs
}

/// Adds the `<model>` to the scripts, and gives its index.
pub(super) fn model(reader: &mut Reader, root: &Node, jobs: &mut Vec<Job>) -> Option<usize> {
    let node = root.child("model")?;
    let every = node
        .duration("every", Duration::from_millis(10)..=Duration::from_secs(3600))
        .unwrap_or(Duration::from_millis(200));
    if !node.has("file") && node.inline_code().is_none() {
        node.error(
            "",
            "the model has no code",
            "add file=\"...\", or write the code inside the element",
        );
    }
    let script = file_or_inline(reader, &node, "file", node.inline_code())?;
    jobs.push(Job {
        name: format!("{RESERVED}model").into(),
        script,
        on_start: true,
        on_stop: false,
        on_button: false,
        on_change: Vec::new(),
        area: String::new(),
        every: Some(every),
        at: None,
        failed: system::fault(reader, "model", Priority::High, None),
    });
    Some(jobs.len() - 1)
}

/// The names of the scripts that a client may run.
pub(super) fn buttons(root: &Node) -> Vec<Arc<str>> {
    let sections = root.children(&["scripts"]).inspect(Node::excuse);
    let scripts = sections.flat_map(|section| section.children(&["script"])).inspect(Node::excuse);
    scripts
        .filter(|node| node.list("on").iter().any(|event| event.eq_ignore_ascii_case("button")))
        .filter_map(|node| node.text("name").map(Arc::from))
        .collect()
}
