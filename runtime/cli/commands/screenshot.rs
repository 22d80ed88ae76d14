//! `vigia screenshot`.

use super::{Outcome, PlantFile, screens::LookOptions};
use std::{path::PathBuf, time::Duration};
use vigia_core::time::parse_duration;

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    plant: PlantFile,
    /// The PNG file to write
    #[arg(short, long, value_name = "PNG")]
    output: PathBuf,
    /// A screen, or alarms, journal, trends, analysis, tags or links [default: the first screen]
    #[arg(long, value_name = "NAME")]
    screen: Option<String>,
    /// Width and height, in pixels
    #[arg(long, default_value = "800x480", value_parser = vigia_core::plant::parse_size)]
    size: (u32, u32),
    /// How long the plant runs first
    #[arg(long, default_value = "1s", value_parser = parse_duration)]
    after: Duration,
    /// Feed link tags from their generators, and open no port
    #[arg(long)]
    simulate: bool,
    #[command(flatten)]
    look: LookOptions,
}

#[cfg(feature = "hmi")]
pub fn run(arguments: Arguments) -> Outcome {
    use vigia_engine::{Mode, Settings};
    let (loaded, screens) = super::screens::load(&arguments.plant.path()?, true)?;
    // A picture moves no output, and leaves the logs to the plant that may be running.
    let mode = if arguments.simulate { Mode::Simulate } else { Mode::Watch };
    let handle =
        vigia_engine::start(&loaded, Settings { mode, ephemeral: true, ..Settings::default() })?;
    let setup = arguments.look.setup(&handle);
    let opened = screens.ok_or("it has no screens".into()).and_then(|screens| {
        vigia_hmi::Offscreen::open(screens, setup, arguments.screen.as_deref(), arguments.size)
    });
    let picture = opened.map(|screen| screen.picture_after(arguments.after));
    handle.stop();
    super::write_file(&arguments.output, &picture?.to_png()?)
}

#[cfg(not(feature = "hmi"))]
pub fn run(_: Arguments) -> Outcome {
    Err("this build has no screens; build it without --no-default-features".to_owned().into())
}
