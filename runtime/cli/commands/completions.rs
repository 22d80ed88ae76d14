//! `vigia completions`, `vigia man` and `vigia schema`: files for a shell, for `man` and for an editor.

use super::{Outcome, print};
use std::path::PathBuf;

#[derive(clap::Args)]
pub struct Completions {
    shell: clap_complete::Shell,
}

#[derive(clap::Args)]
pub struct Man {
    /// Write a page for each command into this folder
    #[arg(short, long, value_name = "DIR")]
    output: Option<PathBuf>,
}

pub fn completions(Completions { shell }: Completions, mut command: clap::Command) -> Outcome {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut command, "vigia", &mut script);
    print(&String::from_utf8_lossy(&script))
}

pub fn man(Man { output }: Man, command: clap::Command) -> Outcome {
    if let Some(folder) = output {
        let written = std::fs::create_dir_all(&folder)
            .and_then(|()| clap_mangen::generate_to(command, &folder));
        return written
            .map_err(|error| format!("cannot write to {}: {error}", folder.display()).into());
    }
    let mut page = Vec::new();
    clap_mangen::Man::new(command).render(&mut page)?;
    print(&String::from_utf8_lossy(&page))
}

pub fn schema() -> Outcome {
    print(&vigia::extensions().schema())
}
