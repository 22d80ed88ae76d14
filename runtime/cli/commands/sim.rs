//! `vigia sim`.

use super::{Outcome, PlantFile, print, tell};
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};
use std::io::{BufRead, Read};
use std::{
    sync::mpsc,
    thread,
    time::{Duration, Instant},
};
use vigia_core::{lock, plant::Plant, types::literal};
use vigia_engine::Model;
use vigia_link::simulator::{DeviceValues, Simulator, Stage};

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    plant: PlantFile,
    /// Stop after this long
    #[arg(long = "for", value_name = "TIME", value_parser = vigia_core::time::parse_duration)]
    duration: Option<Duration>,
    /// The percentage of its frames that a ring loses
    #[arg(long, value_name = "PERCENT", default_value_t = 0, value_parser = clap::value_parser!(u8).range(0..=100))]
    loss: u8,
    /// The seed of a ring's medium
    #[arg(long, default_value_t = 1)]
    seed: u64,
}

/// A failure is told once, until the model has another.
fn run_model(mut model: Model) {
    let (mut due, mut failure) = (Instant::now(), None);
    loop {
        match model.step(vigia_engine::now()) {
            Ok(lines) => lines.iter().for_each(|line| tell(line)),
            Err(why) if failure.as_ref() == Some(&why) => {}
            Err(why) => tell(&format!("error: {}", failure.insert(why))),
        }
        due = (due + model.period()).max(Instant::now());
        thread::sleep(due.saturating_duration_since(Instant::now()));
    }
}

/// Gives a value to a device's tag, or to the model's own copy of a memory tag.
fn set(plant: &Plant, values: &DeviceValues, words: &str) -> Result<String, String> {
    let (name, text) = words.trim().split_once(' ').ok_or("write set TAG VALUE")?;
    let id = plant.find(name)?;
    let tag = plant.tag(id);
    let value = tag.scale(tag.accept(&literal(text.trim()))?);
    lock(values).insert(id, value.clone());
    Ok(format!("{name} is {value}"))
}

pub fn run(arguments: Arguments) -> Outcome {
    let mut signals = signal_hook::iterator::Signals::new([SIGINT, SIGTERM, SIGHUP])?;
    let loaded = arguments.plant.load()?;
    vigia_engine::make_room_for_links(loaded.links.len()).unwrap_or_else(|why| tell(&why));
    let values = DeviceValues::default();
    let model = Model::of(&loaded.plant, &values);
    let simulator = Simulator::start(&Stage {
        plant: &loaded.plant,
        links: &loaded.links,
        loss: f64::from(arguments.loss) / 100.0,
        seed: arguments.seed,
        values: values.clone(),
    })?;
    if let Some(model) = model {
        thread::spawn(move || run_model(model));
    }
    print(&simulator.summary().map(|line| format!("{line}\n")).collect::<String>())?;
    tell(
        "These devices are simulated. Type `set TAG VALUE`, or `kill N` or `revive N` for a unit or a node; Ctrl-C ends it.",
    );
    // A line is a command, and `None` is the end.
    let (send, lines) = mpsc::sync_channel(16);
    let (on_signal, on_time) = (send.clone(), send.clone());
    thread::spawn(move || signals.forever().next().map(|_| on_signal.send(None)));
    thread::spawn(move || arguments.duration.map(thread::sleep).map(|()| on_time.send(None)));
    thread::spawn(move || {
        let mut line = Vec::new();
        while std::io::stdin()
            .lock()
            .take(256)
            .read_until(b'\n', &mut line)
            .is_ok_and(|count| count > 0)
        {
            let _ =
                send.send(Some(String::from_utf8_lossy(&std::mem::take(&mut line)).into_owned()));
        }
    });
    for line in lines.iter().map_while(|line| line).filter(|line| !line.trim().is_empty()) {
        match line
            .trim()
            .strip_prefix("set ")
            .map_or_else(|| simulator.obey(&line), |rest| set(&loaded.plant, &values, rest))
        {
            Ok(done) => print(&(done + "\n"))?,
            Err(why) => tell(&format!("error: {why}")),
        }
    }
    Ok(())
}
