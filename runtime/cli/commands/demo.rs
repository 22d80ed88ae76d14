//! `vigia demo`.

use super::{Outcome, PlantFile, run, write_file};

const FILES: &[(&str, &str)] = built_in![
    "config/plant.xml": "config/plant.xml",
    "ui/overview.slint": "ui/overview.slint",
    "scripts/boiler.rhai": "scripts/boiler.rhai",
    "scripts/trip.rhai": "scripts/trip.rhai",
];

pub fn run(options: run::Options) -> Outcome {
    let folder = tempfile::Builder::new().prefix("vigia-demo-").tempdir()?;
    FILES
        .iter()
        .try_for_each(|(path, text)| write_file(&folder.path().join(path), text.as_bytes()))?;
    run::run(run::Arguments { plant: PlantFile { file: Some(folder.path().into()) }, options })
}
