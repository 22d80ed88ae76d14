//! `--stdio`: changes out and commands in, one JSON object a line.

mod request;

use request::Request;
use serde_json::{Value as Json, json};
use std::collections::HashMap;
use std::io::{self, BufRead, BufWriter, Read, Write};
use std::sync::{Arc, mpsc};
use std::thread;
use vigia_core::alarm;
use vigia_engine::json;
use vigia_engine::{Event, Handle, Interest, Subscription};

/// The longest line of input, in bytes.
const MAX_LINE: u64 = 65_536;
/// The most commands whose answers are not yet printed. Past it, input waits.
const MAX_OPEN: usize = 200;

/// What wakes the printer: changes, or an answer with its line, if it has one.
enum Wake {
    Changes,
    Answer(Option<Json>),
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
                        != Some(event.status.state)
                        || event.change == alarm::AlarmChange::Noted =>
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
                request.carry_out(number, handle, move |line| _ = wake.send(Wake::Answer(line)))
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
