//! A line of input, and the line that answers it.

use serde::Deserialize;
use serde_json::{Value as Json, json};
use std::sync::mpsc;
use vigia_core::command::{Answer, Origin, WriteError};
use vigia_engine::{Command, Handle, Reply, wire};
use vigia_link::FoundPoint;

/// Unlike the body of a request to a server, it may have no other fields.
#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub struct Request {
    set: Option<String>,
    ack: Option<String>,
    note: Option<String>,
    shelve: Option<String>,
    unshelve: Option<String>,
    out_of_service: Option<String>,
    in_service: Option<String>,
    run: Option<String>,
    browse: Option<String>,
    recipe: Option<String>,
    history: Option<String>,
    report: Option<String>,

    value: Option<Json>,
    again: Option<bool>,
    property: Option<String>,
    tag: Option<String>,
    #[serde(rename = "for")]
    duration: Option<String>,
    reason: Option<String>,
    values: Option<Json>,
    load: Option<String>,
    save: Option<String>,
    delete: Option<String>,
    from: Option<String>,
    to: Option<String>,
    every: Option<String>,
    statistic: Option<String>,
    state: Option<Json>,
    at: Option<String>,
    user: Option<String>,
    id: Option<Json>,
}

impl Request {
    /// What it asks for, and of what.
    fn verb(&self) -> Result<(&'static str, &str), String> {
        let verbs = [
            ("set", &self.set),
            ("ack", &self.ack),
            ("note", &self.note),
            ("shelve", &self.shelve),
            ("unshelve", &self.unshelve),
            ("out-of-service", &self.out_of_service),
            ("in-service", &self.in_service),
            ("run", &self.run),
            ("browse", &self.browse),
            ("recipe", &self.recipe),
            ("history", &self.history),
            ("report", &self.report),
        ];
        let mut given = verbs.into_iter().filter_map(|(verb, name)| Some((verb, name.as_deref()?)));
        given
            .next()
            .filter(|_| given.next().is_none())
            .ok_or_else(|| format!("a command has one of {}", verbs.map(|verb| verb.0).join(", ")))
    }

    /// The points that it may ask for go to `found`.
    fn command(&self, found: mpsc::SyncSender<Vec<FoundPoint>>) -> Result<Command, String> {
        match self.verb()? {
            ("set", tag) => wire::write(
                tag,
                &json!({"value": self.value, "property": self.property, "again": self.again}),
            ),
            ("run", script) => {
                wire::run(script, &json!({"value": self.value, "values": self.values}))
            }
            ("browse", device) => Ok(Command::Browse(device.into(), found)),
            ("recipe", set) => wire::recipe(
                set,
                &json!({"load": self.load, "save": self.save, "delete": self.delete, "value": self.value, "values": self.values}),
            ),
            (action, alarm) => wire::alarm(
                &json!({"alarm": alarm, "action": action, "tag": self.tag, "for": self.duration, "reason": self.reason}),
            ),
        }
    }

    /// Answers it if it is a question, and no command. The input waits meanwhile.
    fn ask(&self, handle: &Handle) -> Option<Result<Json, String>> {
        let is_command = self.load.is_some()
            || self.save.is_some()
            || self.delete.is_some()
            || self.values.is_some();
        let answer = match self.verb().ok()? {
            ("recipe", set) if !is_command => handle.recipe_set(set).map(|set| set.to_json()),
            ("history", tag) => {
                let question = json!({"tag": tag, "from": self.from, "to": self.to, "every": self.every, "statistic": self.statistic, "state": self.state});
                handle.ask_history(&question).map(|mut line| {
                    line["event"] = json!("history");
                    line
                })
            }
            ("report", name) => handle.report_time(self.at.as_deref()).and_then(|at| handle.keep_report(name, at)).map(|files| {
                json!({"event": "report", "report": name, "files": files.iter().map(|path| path.display().to_string()).collect::<Json>()})
            }),
            _ => return None,
        };
        Some(answer.map_err(|error| error.to_string()))
    }

    /// A write always has a line. Another command shows in the events that it causes, unless it fails, is not stored or has an id.
    fn line(&self, number: usize, answer: Answer) -> Option<Json> {
        let mut line = match (&self.set, &answer) {
            (Some(tag), Ok(done)) => {
                wire::answer(json!({"event": "write", "tag": tag, "ok": true}), *done)
            }
            (Some(tag), Err(_)) => json!({"event": "write", "tag": tag, "ok": false}),
            (None, Ok(done)) => wire::done_line(self.id.is_some() || self.recipe.is_some(), *done)?,
            (None, Err(_)) => json!({"event": "error", "line": number}),
        };
        if let Err(error) = answer {
            line["error"] = json!(error.to_string());
            if self.set.is_some() || self.load.is_some() {
                line["outcome"] = json!(if matches!(error, WriteError::Unknown(_)) {
                    "unknown"
                } else {
                    "failed"
                });
            }
        }
        Some(line)
    }

    /// Has the plant take it, and gives its answer's line to `print`, on any thread. `number` is that of its own line.
    pub fn carry_out(
        self,
        number: usize,
        handle: &Handle,
        print: impl FnOnce(Option<Json>) + Send + 'static,
    ) {
        let handle =
            handle.acting_as(Origin::client(self.user.as_deref().unwrap_or("client"), "stdio"));
        let id = self.id.clone();
        let print = move |mut line: Option<Json>| {
            if let Some((line, id)) = line.as_mut().zip(id) {
                line["id"] = id;
            }
            print(line)
        };
        let (found, points) = mpsc::sync_channel(1);
        let command = match self.ask(&handle) {
            Some(Ok(line)) => return print(Some(line)),
            Some(Err(why)) => Err(why),
            None => self.command(found),
        };
        let take = move |answer: Answer| match self.browse.as_ref().zip(points.try_recv().ok()) {
            Some((device, points)) => print(Some(wire::points_line(device, &points))),
            None => print(self.line(number, answer)),
        };
        match command {
            Ok(command) => handle.submit(command, Reply::new(take)),
            Err(why) => take(Err(WriteError::Failed(why))),
        }
    }
}
