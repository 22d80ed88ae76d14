//! `vigia new`, and the folder that `vigia import` writes too.

use super::{Outcome, tell, write_file};
use std::path::{Path, PathBuf};
use vigia_descriptor::schema;

#[derive(clap::Args)]
pub struct Arguments {
    /// A folder that is empty, or does not exist yet
    #[arg(value_name = "DIR")]
    folder: PathBuf,
    /// The kind of plant
    #[arg(long, value_enum, default_value_t)]
    template: Template,
}

#[derive(clap::ValueEnum, Clone, Copy, Default)]
enum Template {
    /// A simulated tank, which needs no device
    #[default]
    Minimal,
    /// A knob, an LED and a button on an Arduino with StandardFirmata
    Arduino,
    /// A pump house on a Modbus device, which `vigia sim` can play
    Modbus,
}

impl Template {
    fn files(self) -> &'static [(&'static str, &'static str)] {
        match self {
            Self::Minimal => built_in![
                "config/plant.xml": "runtime/cli/templates/minimal/plant.xml",
                "config/plant.scenario": "runtime/cli/templates/minimal/plant.scenario",
                "ui/overview.slint": "runtime/cli/templates/minimal/overview.slint",
                "scripts/stop-pump.rhai": "runtime/cli/templates/stop-pump.rhai",
            ],
            Self::Arduino => built_in![
                "config/plant.xml": "examples/arduino/config/plant.xml",
                "config/board.scenario": "examples/arduino/config/board.scenario",
                "ui/board.slint": "examples/arduino/ui/board.slint",
                "scripts/warn.rhai": "examples/arduino/scripts/warn.rhai",
                "README.md": "examples/arduino/README.md",
            ],
            Self::Modbus => built_in![
                "config/plant.xml": "runtime/cli/templates/modbus/plant.xml",
                "config/plant.scenario": "runtime/cli/templates/modbus/plant.scenario",
                "ui/overview.slint": "runtime/cli/templates/modbus/overview.slint",
                "scripts/stop-pump.rhai": "runtime/cli/templates/stop-pump.rhai",
            ],
        }
    }

    fn next_step(self) -> &'static str {
        match self {
            Self::Minimal => "vigia run",
            Self::Arduino => {
                "vigia run      # README.md has the wiring; with no board, add --simulate"
            }
            Self::Modbus => {
                "vigia sim      # plays its device; then `vigia run` in a second terminal"
            }
        }
    }
}

const COMMON: [(&str, &str); 3] = [
    ("logs/README.md", include_str!("../../../logs/README.md")),
    (".gitignore", "/logs/*\n!/logs/README.md\n"),
    // Slint's editor preview reads this copy. The runtime always uses its own.
    (
        ".vscode/settings.json",
        "{\n  \"slint.libraryPaths\": { \"vigia\": \".vigia/vigia.slint\" }\n}\n",
    ),
];

pub fn run(Arguments { folder, template }: Arguments) -> Outcome {
    write_plant(&folder, template.files().iter().map(|(path, text)| (*path, text.as_bytes())))?;
    tell(&format!(
        "Wrote a plant. Next:\n  cd \"{}\"\n  {}",
        folder.display(),
        template.next_step()
    ));
    Ok(())
}

/// Writes a plant's own files into a new folder, with those that every plant has.
pub(super) fn write_plant<'a>(
    folder: &Path,
    files: impl Iterator<Item = (&'a str, &'a [u8])>,
) -> Outcome {
    if std::fs::read_dir(folder).is_ok_and(|mut entries| entries.next().is_some()) {
        return Err(format!("{} is not empty; name a new folder", folder.display()).into());
    }
    for (path, contents) in files.chain(COMMON.map(|(path, text)| (path, text.as_bytes()))) {
        let named = (path == super::DEFAULT_PLANT)
            .then(|| schema::named_in(&String::from_utf8_lossy(contents)));
        write_file(&folder.join(path), named.as_ref().map_or(contents, String::as_bytes))?;
    }
    write_file(&folder.join(schema::FILE), vigia::extensions().schema().as_bytes())?;
    #[cfg(feature = "hmi")]
    for (path, contents) in vigia_hmi::library_files() {
        write_file(&folder.join(".vigia").join(path), contents)?;
    }
    ["ui", "scripts"].iter().try_for_each(|part| Ok(std::fs::create_dir_all(folder.join(part))?))
}
