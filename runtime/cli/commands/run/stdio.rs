//! `--stdio`: changes out and commands in, one JSON object a line.

use serde::Deserialize;
use serde_json::{Value as Json, json};
use std::collections::HashMap;
use std::io::{self, BufRead, BufWriter, Read, Write};
use std::sync::{Arc, mpsc};
use std::thread;
use vigia_core::alarm::{self, AlarmCommand, AlarmEvent};
use vigia_core::command::{Origin, WriteError};
use vigia_core::tag::{PROPERTIES, Property};
use vigia_core::{Value, time::parse_duration};
use vigia_engine::{Command, Event, Handle, Interest, Reply, Subscription, TagStatus};

/// The longest line of input, in bytes.
const MAX_LINE: u64 = 65_536;
/// The most commands whose answers are not yet printed. Past it, input waits.
const MAX_OPEN: usize = 200;

/// What wakes the printer: changes, or an answer with its line, if it has one.
enum Wake {
    Changes,
    Answer(Option<Json>),
}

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
    value: Option<Json>,
    property: Option<String>,
    tag: Option<String>,
    #[serde(rename = "for")]
    duration: Option<String>,
    reason: Option<String>,
    user: Option<String>,
    id: Option<Json>,
}

fn from_json(value: Option<&Json>) -> Result<Value, String> {
    let found = value.and_then(|value| {
        let whole = value.as_i64().map(Value::from).or(value.as_u64().map(Value::from));
        whole
            .or(value.as_f64().map(Value::from))
            .or(value.as_bool().map(Value::from))
            .or(value.as_str().map(Value::from))
    });
    found.ok_or_else(|| "set needs a \"value\" that is true, false, a number or a string".into())
}

fn to_json(value: Option<&Value>) -> Json {
    match value {
        None => Json::Null,
        Some(Value::Bool(on)) => json!(on),
        Some(Value::Int(n)) => json!(n),
        Some(Value::UInt(n)) => json!(n),
        Some(Value::Real(x)) => json!(x),
        Some(other) => json!(other.to_string()),
    }
}

impl Request {
    fn command(&self) -> Result<Command, String> {
        let verbs = [
            &self.set,
            &self.run,
            &self.ack,
            &self.shelve,
            &self.unshelve,
            &self.out_of_service,
            &self.in_service,
        ];
        let [name] = &verbs.into_iter().flatten().cloned().collect::<Vec<_>>()[..] else {
            return Err("a command has one of set, ack, shelve, unshelve, out-of-service, in-service and run".into());
        };
        let reason = self.reason.clone().unwrap_or_default();
        let action = match self {
            Self { set: Some(_), property, .. } => {
                let named = |name: &String| {
                    PROPERTIES.iter().find(|known| known.0 == name).map(|known| known.1)
                };
                let property = property
                    .as_ref()
                    .map_or(Some(Property::Value), named)
                    .ok_or("\"property\" is value, state or provider")?;
                return Ok(Command::Write(name.clone(), property, from_json(self.value.as_ref())?));
            }
            Self { run: Some(_), .. } => return Ok(Command::Run(name.clone())),
            Self { ack: Some(_), .. } => AlarmCommand::Acknowledge,
            Self { shelve: Some(_), duration, .. } => AlarmCommand::Shelve(
                parse_duration(duration.as_ref().ok_or("shelve needs \"for\", such as \"1h\"")?)?,
                reason,
            ),
            Self { unshelve: Some(_), .. } => AlarmCommand::Unshelve,
            Self { out_of_service: Some(_), .. } => AlarmCommand::OutOfService(reason),
            _ => AlarmCommand::InService,
        };
        Ok(Command::Alarm(name.clone(), self.tag.clone(), action))
    }

    /// A write always has a line. Another command shows in the events that it causes, unless it fails or has an id.
    fn answer(&self, number: usize, answer: Result<(), WriteError>) -> Option<Json> {
        let mut line = match (&self.set, &answer) {
            (Some(tag), _) => json!({"event": "write", "tag": tag, "ok": answer.is_ok()}),
            (None, Ok(())) => self.id.as_ref().map(|_| json!({"event": "done"}))?,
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

fn tag_line(status: &TagStatus) -> Json {
    let sample = &status.sample;
    let mut line = json!({"event": "tag", "tag": &*status.name, "value": to_json(sample.value.as_ref()), "quality": sample.quality.name(), "time": sample.time.to_string()});
    sample.quality.reason().into_iter().for_each(|reason| line["reason"] = json!(reason));
    [("state", status.state), ("provider", status.provider)]
        .into_iter()
        .filter(|property| !property.1)
        .for_each(|(name, _)| line[name] = json!(false));
    line
}

fn alarm_line(event: &AlarmEvent) -> Json {
    let status = &event.status;
    let mut line = json!({
        "event": "alarm", "alarm": &*status.alarm, "tag": status.tag.as_deref(), "state": status.state.name(),
        "change": event.change.name(), "time": event.time.to_string(), "type": status.kind, "priority": status.priority.name(),
        "message": status.message, "value": to_json(status.value.as_ref()), "simulated": status.simulated,
    });
    let optional = [
        ("by", event.by.as_deref()),
        ("reason", status.reason.as_deref()),
        ("area", Some(&*status.area).filter(|area| !area.is_empty())),
    ];
    optional
        .into_iter()
        .filter(|field| field.1.is_some())
        .for_each(|(name, text)| line[name] = json!(text));
    line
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
                Event::Tag(status) => writeln!(out, "{}", tag_line(&status))?,
                Event::Alarm(event)
                    if states.insert(alarm::key(&event), event.status.state)
                        != Some(event.status.state) =>
                {
                    writeln!(out, "{}", alarm_line(&event))?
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
                let (command, handle) = (
                    request.command(),
                    handle.acting_as(Origin::client(
                        request.user.as_deref().unwrap_or("client"),
                        "stdio",
                    )),
                );
                let answer =
                    move |answer| _ = wake.send(Wake::Answer(request.answer(number, answer)));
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
