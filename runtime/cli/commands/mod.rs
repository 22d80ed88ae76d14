//! One file for each subcommand, and the little that they share.

/// Files of a plant that are built into the binary: each one's path in the plant, and in the repository.
macro_rules! built_in {
    ($($path:literal: $source:literal,)+) => { &[$(($path, include_str!(concat!("../../../", $source)))),+] };
}

pub mod certificate;
pub mod check;
pub mod completions;
pub mod demo;
pub mod history;
pub mod import;
pub mod new;
pub mod notify;
mod period;
pub mod plan;
pub mod ports;
pub mod report;
pub mod run;
mod screens;
pub mod screenshot;
pub mod sim;
pub mod test;
pub mod tools;
pub mod user;

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use vigia_engine::{LoadError, Loaded};

const DEFAULT_PLANT: &str = vigia_descriptor::files::DESCRIPTOR;

/// Why a command ends with status 1, ready to print.
pub struct Failure(pub String);

pub type Outcome<T = ()> = Result<T, Failure>;

impl From<String> for Failure {
    fn from(message: String) -> Self {
        Self(format!("error: {message}"))
    }
}

impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        error.to_string().into()
    }
}

impl From<vigia_store::HistoryError> for Failure {
    fn from(error: vigia_store::HistoryError) -> Self {
        error.to_string().into()
    }
}

impl From<LoadError> for Failure {
    fn from(error: LoadError) -> Self {
        Self(error.to_string())
    }
}

/// The descriptor that a command works on.
#[derive(clap::Args, Clone, Default)]
pub struct PlantFile {
    /// The descriptor, or the plant's folder [default: config/plant.xml]
    #[arg(value_name = "FILE")]
    file: Option<PathBuf>,
}

impl PlantFile {
    fn path(&self) -> Outcome<PathBuf> {
        match &self.file {
            Some(folder) if folder.join(DEFAULT_PLANT).exists() => Ok(folder.join(DEFAULT_PLANT)),
            Some(file) => Ok(file.clone()),
            None if Path::new(DEFAULT_PLANT).exists() => Ok(DEFAULT_PLANT.into()),
            None => Err(format!("there is no {DEFAULT_PLANT} here\n  `vigia demo` shows a plant, `vigia new DIR` writes one, and `vigia run FILE` runs yours").into()),
        }
    }

    /// The plant, without its screens.
    fn load(&self) -> Outcome<Loaded> {
        Ok(Loaded::load(&self.path()?, &vigia::extensions(), |_| Vec::new())?)
    }
}

/// Text that cannot steer a terminal. Lines and tabs stay, and the escapes are JSON's, so that JSON stays valid.
fn printable(text: &str) -> String {
    let mut shown = String::with_capacity(text.len());
    for c in text.chars() {
        let reorders = matches!(c, '\u{2028}'..='\u{202E}' | '\u{2066}'..='\u{2069}');
        if reorders || (c.is_control() && c != '\n' && c != '\t') {
            shown += &format!("\\u{:04x}", u32::from(c));
        } else {
            shown.push(c);
        }
    }
    shown
}

/// Prints a message. One that nobody can read is no reason to stop.
pub fn tell(message: &str) {
    let _ = writeln!(io::stderr(), "{}", printable(message));
}

/// Prints a result. A reader that has had enough, such as `head`, is no failure.
fn print(text: &str) -> Outcome {
    match io::stdout().write_all(printable(text).as_bytes()).and_then(|()| io::stdout().flush()) {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => Err(error.into()),
        _ => Ok(()),
    }
}

/// Writes a file, and the folders that lead to it.
fn write_file(path: &Path, contents: &[u8]) -> Outcome {
    let written = path
        .parent()
        .map_or(Ok(()), std::fs::create_dir_all)
        .and_then(|()| std::fs::write(path, contents));
    written.map_err(|error| format!("cannot write {}: {error}", path.display()).into())
}

/// Text as it may stand in XML or HTML.
fn escape(text: &str) -> String {
    text.replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
        .replace('"', "&quot;")
        .replace('\'', "&#39;")
}
