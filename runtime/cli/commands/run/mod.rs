//! `vigia run`.

mod horn;
mod memory;
mod stdio;
mod systemd;
mod watch;
mod window;

use super::screens::{self, LookOptions};
use super::{Outcome, PlantFile, period, tell};
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};
use std::sync::{Arc, mpsc};
use std::{rc::Rc, thread, time::Duration};
use vigia_core::diagnostic::suggest;
use vigia_engine::{Event, Handle, Interest, Loaded, Mode, Settings};
use vigia_link::Tracer;

/// How long the last lines are waited for, if nobody reads them.
const OUTPUT_PATIENCE: Duration = Duration::from_secs(2);

#[derive(clap::Args, Default)]
pub struct Arguments {
    #[command(flatten)]
    pub plant: PlantFile,
    #[command(flatten)]
    pub options: Options,
}

#[derive(clap::Args, Default)]
pub struct Options {
    /// Open no window
    #[arg(long)]
    headless: bool,
    /// Print each change as a line of JSON, and take commands the same way
    #[arg(long)]
    stdio: bool,
    /// Feed link tags from their generators, and open no port
    #[arg(long)]
    simulate: bool,
    /// Stop after this long
    #[arg(long = "for", value_name = "TIME", value_parser = vigia_core::time::parse_duration)]
    duration: Option<Duration>,
    /// Fill the display, and refuse to close
    #[arg(long, conflicts_with = "headless")]
    kiosk: bool,
    /// Print each frame of a link, with its time and meaning
    #[arg(long, value_name = "NAME")]
    trace_link: Vec<String>,
    #[command(flatten)]
    look: LookOptions,
}

pub(super) fn tracer(link: &str) -> Tracer {
    let link = link.to_owned();
    Arc::new(move |line| {
        tell(&format!(
            "{} {link} {line}",
            vigia_core::time::local(period::now()).format("%H:%M:%S%.3f")
        ))
    })
}

fn settings(options: &Options, loaded: &Loaded) -> Outcome<Settings> {
    let links = || loaded.plant.links.iter().map(|link| &*link.name);
    if let Some(unknown) = options.trace_link.iter().find(|name| !links().any(|link| link == *name))
    {
        return Err(
            format!("no link named \"{unknown}\" to trace; {}", suggest(unknown, links())).into()
        );
    }
    let tracers = options.trace_link.iter().map(|name| (name.clone(), tracer(name))).collect();
    Ok(Settings {
        mode: if options.simulate { Mode::Simulate } else { Mode::Live },
        ephemeral: false,
        tracers,
    })
}

/// Copies the plant's log to standard error. `printing` is dropped when the plant has stopped.
fn show_log(handle: &Handle, printing: mpsc::Sender<()>) {
    let Ok(lines) = handle.subscribe_with(Interest {
        tags: Some(Vec::new()),
        logs: true,
        ..Interest::default()
    }) else {
        return;
    };
    thread::spawn(move || {
        lines.for_each(|event| {
            if let Event::Log(line) = event {
                tell(&line.to_string())
            }
        });
        drop(printing);
    });
}

pub fn run(Arguments { plant, options }: Arguments) -> Outcome {
    let mut signals = signal_hook::iterator::Signals::new([SIGINT, SIGTERM, SIGHUP])?;
    memory::return_large_blocks();
    let began = std::time::SystemTime::now();
    let obstacle = (!options.headless).then(|| window::obstacle(options.kiosk)).flatten();
    let (loaded, screens) = if options.headless || obstacle.is_some() {
        (plant.load()?, None)
    } else {
        screens::load(&plant.path()?, true)?
    };
    memory::release();
    let handle = vigia_engine::start(&loaded, settings(&options, &loaded)?)?;
    let (printing, printed) = mpsc::channel();
    if options.stdio {
        stdio::start(&handle, printing.clone());
    }
    show_log(&handle, printing);
    obstacle.into_iter().for_each(|why| window::go_headless(&why));
    horn::start(&handle);
    let (window, screen_files) = window::open(screens, &handle, &options);
    let reloader = watch::start(began, loaded, screen_files, handle.clone());
    memory::release_soon();
    systemd::ready(&handle);
    let (stop, stopped) = mpsc::channel();
    let end = Arc::new(move || {
        let _ = stop.send(());
        window::close();
    });
    let on_time = end.clone();
    if let Some(duration) = options.duration {
        thread::spawn(move || {
            thread::sleep(duration);
            on_time();
        });
    }
    thread::spawn(move || {
        signals
            .forever()
            .for_each(|signal| if signal == SIGHUP { reloader.reload() } else { end() })
    });
    let finish = Rc::new(move |is_closed: bool| {
        // The scan thread ends by itself only if it crashed, and then a supervisor must be able to tell.
        while !is_closed && stopped.recv_timeout(Duration::from_secs(5)).is_err() {
            if handle.wait(Duration::ZERO) {
                return Err("the scan thread crashed; the lines above say why".to_owned().into());
            }
        }
        systemd::stopping();
        handle.stop();
        let _ = printed.recv_timeout(OUTPUT_PATIENCE);
        Ok(())
    });
    let go_on = finish.clone();
    let is_closed = window.show(move || go_on(false).is_ok());
    finish(is_closed)
}
