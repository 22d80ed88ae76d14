//! `vigia import`.

use super::{DEFAULT_PLANT, Outcome, new, print, screens, tell};
use std::path::PathBuf;
use vigia_descriptor::files;
use vigia_engine::LoadError;
use vigia_import::import;

const NOTES: &str = "import-notes.txt";

#[derive(clap::Args)]
pub struct Arguments {
    /// The ESSA project's XML file. The Qt screen that it names must be beside it
    #[arg(value_name = "OLD.xml")]
    project: PathBuf,
    /// A folder that is empty, or does not exist yet
    #[arg(short, long, value_name = "DIR")]
    output: PathBuf,
}

pub fn run(Arguments { project, output }: Arguments) -> Outcome {
    let extensions = vigia::extensions();
    let imported = files::read(&project, None)
        .and_then(|file| import(&file, &|draft| extensions.mistakes_in(draft)))
        .map_err(|mistake| LoadError::from(vec![mistake]))?;
    let notes: String = imported.notes.iter().map(|note| format!("{note}\n")).collect();
    let files = imported.files.iter().map(|(path, contents)| (&**path, &**contents));
    new::write_plant(
        &output,
        files.chain((!notes.is_empty()).then_some((NOTES, notes.as_bytes()))),
    )?;
    print(&notes)?;
    screens::load(&output.join(DEFAULT_PLANT), false)?;
    if !notes.is_empty() {
        tell(&format!("That was not carried over, or differs now. {NOTES} has the same list."));
    }
    tell(&format!(
        "Wrote a plant. Try it with no device:\n  vigia run \"{}\" --simulate",
        output.display()
    ));
    Ok(())
}
