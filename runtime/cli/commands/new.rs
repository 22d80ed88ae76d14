//! `vigia new`.

use super::{Outcome, tell, write_file};
use std::path::{Path, PathBuf};

#[derive(clap::Args)]
pub struct Arguments {
    /// A folder that is empty, or does not exist yet
    #[arg(value_name = "DIR")]
    folder: PathBuf,
}

const FILES: [(&str, &str); 7] = [
    ("config/plant.xml", include_str!("../template/plant.xml")),
    ("config/plant.scenario", include_str!("../template/plant.scenario")),
    ("ui/overview.slint", include_str!("../template/overview.slint")),
    ("scripts/stop-pump.rhai", include_str!("../template/stop-pump.rhai")),
    ("logs/README.md", include_str!("../../../logs/README.md")),
    (".gitignore", "/logs/*\n!/logs/README.md\n"),
    // Slint's editor preview reads this copy. The runtime always uses its own.
    (
        ".vscode/settings.json",
        "{\n  \"slint.libraryPaths\": { \"vigia\": \".vigia/vigia.slint\" }\n}\n",
    ),
];

pub fn run(Arguments { folder }: Arguments) -> Outcome {
    if std::fs::read_dir(&folder).is_ok_and(|mut entries| entries.next().is_some()) {
        return Err(format!("{} is not empty; name a new folder", folder.display()).into());
    }
    FILES.iter().try_for_each(|(path, text)| write_file(&folder.join(path), text.as_bytes()))?;
    write_library(&folder.join(".vigia"))?;
    tell(&format!("Wrote a plant. Run it with:\n  cd \"{}\" && vigia run", folder.display()));
    Ok(())
}

#[cfg(feature = "hmi")]
fn write_library(folder: &Path) -> Outcome {
    vigia_hmi::library_files()
        .into_iter()
        .try_for_each(|(path, contents)| write_file(&folder.join(path), contents))
}

#[cfg(not(feature = "hmi"))]
fn write_library(_: &Path) -> Outcome {
    Ok(())
}
