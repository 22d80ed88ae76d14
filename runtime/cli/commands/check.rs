//! `vigia check`.

use super::{Outcome, PlantFile, print, screens, tell};

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    plant: PlantFile,
}

pub fn run(arguments: Arguments) -> Outcome {
    let (loaded, screens) = screens::load(&arguments.plant.path()?, false)?;
    if screens.is_none() && !loaded.plant.screens.is_empty() {
        tell("warning: the screens were not checked, since this build has none of Slint");
    }
    for warning in &loaded.plant.warnings {
        tell(&format!("{warning}\n"));
    }
    super::plan::troubles(&loaded).iter().for_each(|trouble| tell(&format!("warning: {trouble}")));
    print(&loaded.describe())
}
