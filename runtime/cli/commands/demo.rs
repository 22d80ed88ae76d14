//! `vigia demo`.

use super::{Outcome, PlantFile, run, write_file};

macro_rules! built_in {
    ($($path:literal),+) => { [$(($path, include_str!(concat!("../../../", $path)))),+] };
}

const FILES: [(&str, &str); 4] =
    built_in!["config/plant.xml", "ui/overview.slint", "scripts/boiler.rhai", "scripts/trip.rhai"];

pub fn run(options: run::Options) -> Outcome {
    let folder = tempfile::Builder::new().prefix("vigia-demo-").tempdir()?;
    FILES
        .iter()
        .try_for_each(|(path, text)| write_file(&folder.path().join(path), text.as_bytes()))?;
    run::run(run::Arguments { plant: PlantFile { file: Some(folder.path().into()) }, options })
}
