//! `--stdio`: changes out and commands in, one JSON object a line.

use serde::Deserialize;
use serde_json::{Value as Json, json};
use std::collections::HashMap;
use std::io::{self, BufRead, BufWriter, Read, Write};
use std::sync::{Arc, mpsc};
use std::thread;
use vigia_core::alarm;
use vigia_core::command::{Answer, Origin, WriteError};
use vigia_engine::json;
use vigia_engine::{Command, Event, Handle, Interest, Reply, Subscription, wire};
use vigia_link::FoundPoint;

/// The longest line of input, in bytes.
const MAX_LINE: u64 = 65_536;
/// The most commands whose answers are not yet printed. Past it, input waits.
const MAX_OPEN: usize = 200;

/// What wakes the printer: changes, or an answer with its line, if it has one.
enum Wake {
    Changes,
    Answer(Option<Json>),
}

/// A line of input. Unlike the body of a request to a server, it may have no other fields.
#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
struct Request {
    set: Option<String>,
    ack: Option<String>,
    shelve: Option<String>,
    unshelve: Option<String>,
    out_of_service: Option<String>,
    in_service: Option<String>,
    run: Option<String>,
    browse: Option<String>,
    value: Option<Json>,
    again: Option<bool>,
    property: Option<String>,
    tag: Option<String>,
    #[serde(rename = "for")]
    duration: Option<String>,
    reason: Option<String>,
    user: Option<String>,
    id: Option<Json>,
    values: Option<Json>,
}

impl Request {
    /// The points that it may ask for go to `found`.
    fn command(&self, found: mpsc::SyncSender<Vec<FoundPoint>>) -> Result<Command, String> {
        let verbs = [
            ("set", &self.set),
            ("run", &self.run),
            ("browse", &self.browse),
            ("ack", &self.ack),
            ("shelve", &self.shelve),
            ("unshelve", &self.unshelve),
            ("out-of-service", &self.out_of_service),
            ("in-service", &self.in_service),
        ];
        let mut given = verbs.into_iter().filter_map(|(verb, name)| Some((verb, name.as_ref()?)));
        let (Some((verb, name)), None) = (given.next(), given.next()) else {
            return Err("a command has one of set, ack, shelve, unshelve, out-of-service, in-service, run and browse".into());
        };
        match verb {
            "set" => wire::write(
                name,
                &json!({"value": self.value, "property": self.property, "again": self.again}),
            ),
            "run" => wire::run(name, &json!({"value": self.value, "values": self.values})),
            "browse" => Ok(Command::Browse(name.clone(), found)),
            action => wire::alarm(&json!({
                "alarm": name, "action": action, "tag": self.tag, "for": self.duration, "reason": self.reason,
            })),
        }
    }

    /// A write always has a line. Another command shows in the events that it causes, unless it fails,
    /// is not stored or has an id.
    fn answer(
        &self,
        number: usize,
        answer: Answer,
        points: Option<Vec<FoundPoint>>,
    ) -> Option<Json> {
        let mut line = match (&self.set, &answer) {
            (Some(tag), Ok(done)) => {
                wire::answer(json!({"event": "write", "tag": tag, "ok": true}), *done)
            }
            (Some(tag), Err(_)) => json!({"event": "write", "tag": tag, "ok": false}),
            (None, Ok(done)) => match self.browse.as_ref().zip(points) {
                Some((device, points)) => wire::points_line(device, &points),
                None => wire::done_line(self.id.is_some(), *done)?,
            },
            (None, Err(_)) => json!({"event": "error", "line": number}),
        };
        if let Err(error) = answer {
            line["error"] = json!(error.to_string());
            if self.set.is_some() {
                line["outcome"] = json!(if matches!(error, WriteError::Unknown(_)) {
                    "unknown"
                } else {
                    "failed"
                });
            }
        }
        self.id.iter().for_each(|id| line["id"] = id.clone());
        Some(line)
    }
}

fn print_all(
    changes: &Subscription,
    wakes: &mpsc::Receiver<Wake>,
    open: &mpsc::Receiver<()>,
) -> io::Result<()> {
    let (mut out, mut states) = (BufWriter::new(io::stdout()), HashMap::new());
    // Once the plant has stopped, only what has already come is printed.
    while let Some(first) =
        if changes.is_finished() { wakes.try_recv().ok() } else { wakes.recv().ok() }
    {
        let woken: Vec<Wake> = std::iter::once(first).chain(wakes.try_iter()).collect();
        for event in changes.drain() {
            match event {
                Event::Tag(status) => writeln!(out, "{}", status.to_json())?,
                Event::Alarm(event)
                    if states.insert(alarm::key(&event), event.status.state)
                        != Some(event.status.state) =>
                {
                    writeln!(out, "{}", json::from_alarm(&event))?
                }
                _ => {}
            }
        }
        for answer in woken
            .into_iter()
            .filter_map(|wake| if let Wake::Answer(line) = wake { Some(line) } else { None })
        {
            answer.into_iter().try_for_each(|line| writeln!(out, "{line}"))?;
            let _ = open.try_recv();
        }
        out.flush()?;
    }
    Ok(())
}

fn read_all(
    handle: &Handle,
    wake: &mpsc::Sender<Wake>,
    open: &mpsc::SyncSender<()>,
) -> io::Result<()> {
    let mut input = io::stdin().lock();
    for number in 1.. {
        let mut bytes = Vec::new();
        if input.by_ref().take(MAX_LINE).read_until(b'\n', &mut bytes)? == 0 {
            break;
        }
        let is_cut = bytes.len() as u64 == MAX_LINE && !bytes.ends_with(b"\n");
        let text = bytes.strip_prefix("\u{FEFF}".as_bytes()).unwrap_or(&bytes).trim_ascii();
        let request = match is_cut {
            true => input
                .skip_until(b'\n')
                .map(|_| Err(format!("a line has at most {MAX_LINE} bytes")))?,
            false if text.is_empty() => continue,
            false => serde_json::from_slice::<Request>(text).map_err(|error| {
                format!(
                    "{error}; write it as {{\"set\":\"TAG\",\"value\":1}} or {{\"ack\":\"ALARM\"}}"
                )
            }),
        };
        let (_, wake) = (open.send(()), wake.clone());
        match request {
            Err(why) => {
                _ = wake.send(Wake::Answer(Some(
                    json!({"event": "error", "line": number, "error": why}),
                )))
            }
            Ok(request) => {
                let (found, points) = mpsc::sync_channel(1);
                let command = request.command(found);
                let handle = handle.acting_as(Origin::client(
                    request.user.as_deref().unwrap_or("client"),
                    "stdio",
                ));
                let answer = move |answer: Answer| {
                    _ = wake.send(Wake::Answer(request.answer(
                        number,
                        answer,
                        points.try_recv().ok(),
                    )))
                };
                match command {
                    Ok(command) => handle.submit(command, Reply::new(answer)),
                    Err(why) => answer(Err(WriteError::Failed(why))),
                }
            }
        }
    }
    Ok(())
}

/// `printing` is dropped once the last line is out.
pub fn start(handle: &Handle, printing: mpsc::Sender<()>) {
    let ((wake, wakes), (opened, open)) = (mpsc::channel(), mpsc::sync_channel(MAX_OPEN));
    let on_change = wake.clone();
    let interest = Interest {
        waker: Some(Arc::new(move || _ = on_change.send(Wake::Changes))),
        ..Interest::everything()
    };
    let Ok(changes) = handle.subscribe_with(interest) else { return };
    let (printer, reader) = (handle.clone(), handle.clone());
    thread::spawn(move || {
        if let Err(error) = print_all(&changes, &wakes, &open) {
            printer.warn(format!("standard output is closed ({error}); the plant runs on"));
        }
        drop(printing);
    });
    thread::spawn(move || read_all(&reader, &wake, &opened));
}
