//! What the tests share. They wait for conditions and never for a set time, so a slow machine only makes them slow.

mod display;
mod peers;
mod process;
mod running;

pub use display::Display;
pub use peers::{Board, Cable, Device, peer, python};
pub use process::Process;
pub use running::Running;

use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::atomic::{AtomicU16, Ordering};
use std::time::{Duration, Instant};

pub const PATIENCE: Duration = Duration::from_secs(30);

pub fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
}

/// The folders of the demo, and of each example that can run.
pub fn example_plants() -> Vec<String> {
    let examples = std::fs::read_dir(root().join("examples")).unwrap().flatten();
    examples
        .filter(|entry| entry.path().join("config").exists())
        .map(|entry| format!("examples/{}", entry.file_name().display()))
        .filter(|folder| !folder.ends_with("hydro-unit"))
        .chain(["", "examples/gas-lift/server", "examples/gas-lift/client"].map(String::from))
        .collect()
}

/// The manual's blocks of code in one language.
pub fn manual_blocks(language: &str) -> Vec<String> {
    let pages = std::fs::read_dir(root().join("docs")).unwrap().flatten().map(|entry| entry.path());
    let pages = pages
        .chain([root().join("README.md")])
        .filter_map(|path| std::fs::read_to_string(path).ok());
    let fence = format!("```{language}\n");
    let blocks = |page: String| {
        page.split(&fence)
            .skip(1)
            .map(|rest| rest.split("```").next().unwrap().into())
            .collect::<Vec<_>>()
    };
    pages.flat_map(blocks).collect()
}

/// The manual's XML, each piece as a whole descriptor.
pub fn manual_descriptors() -> Vec<String> {
    let whole = |block: String| {
        if block.starts_with("<plant") { block } else { format!("<plant>\n{block}</plant>") }
    };
    manual_blocks("xml").into_iter().map(whole).collect()
}

#[track_caller]
pub fn until(what: &str, mut holds: impl FnMut() -> bool) {
    let started = Instant::now();
    while !holds() {
        assert!(started.elapsed() < PATIENCE, "waited in vain until {what}");
        std::thread::sleep(Duration::from_millis(25));
    }
}

/// A port on loopback that is free, and below those that the system hands out by itself.
pub fn free_port() -> u16 {
    static NEXT: AtomicU16 = AtomicU16::new(0);
    let ports = std::iter::repeat_with(|| {
        20_000 + (std::process::id() % 50) as u16 * 200 + NEXT.fetch_add(1, Ordering::Relaxed)
    });
    ports.take(1000).find(|port| std::net::TcpListener::bind(("127.0.0.1", *port)).is_ok()).unwrap()
}

/// A finished command.
#[derive(Debug)]
pub struct Ran {
    pub status: i32,
    pub out: String,
    pub err: String,
}

impl Ran {
    pub fn of(command: &mut Command) -> Self {
        let output = command
            .output()
            .unwrap_or_else(|error| panic!("cannot run {command:?}: {error}; run tests/setup"));
        let text = |bytes: Vec<u8>| String::from_utf8_lossy(&bytes).into();
        Self {
            status: output.status.code().unwrap_or(-1),
            out: text(output.stdout),
            err: text(output.stderr),
        }
    }

    #[track_caller]
    pub fn ok(self) -> String {
        assert_eq!(self.status, 0, "{}{}", self.out, self.err);
        self.out
    }

    /// The message of a command that ended with status 1.
    #[track_caller]
    pub fn refused(self) -> String {
        assert_eq!(self.status, 1, "{}{}", self.out, self.err);
        self.err
    }
}

#[track_caller]
pub fn assert_has(text: &str, parts: &[&str]) {
    parts.iter().for_each(|part| assert!(text.contains(part), "{part:?} is not in:\n{text}"));
}

/// A plant in a folder of its own.
pub struct Site(tempfile::TempDir);

impl Site {
    pub fn empty() -> Self {
        Self(tempfile::Builder::new().prefix("vigia plant ").tempdir().unwrap())
    }

    pub fn new(body: &str) -> Self {
        let site = Self::empty();
        site.describe(body);
        site
    }

    /// A copy of the demo, or of an example.
    pub fn copy_of(folder: &str) -> Self {
        let site = Self::empty();
        for part in ["config", "ui", "scripts"] {
            for file in
                std::fs::read_dir(root().join(folder).join(part)).into_iter().flatten().flatten()
            {
                site.write(
                    &format!("{part}/{}", file.file_name().display()),
                    &std::fs::read_to_string(file.path()).unwrap(),
                );
            }
        }
        site
    }

    pub fn describe(&self, body: &str) {
        self.write("config/plant.xml", &format!("<plant name='Test' scan='100ms'>\n<logs path='../logs'/><alarms sound='false'/>\n{body}\n</plant>\n"));
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, text: &str) -> &Self {
        std::fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        std::fs::write(self.path(name), text).unwrap();
        self
    }

    pub fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap()
    }

    /// Edits a file, and saves it as most editors do: under another name first.
    #[track_caller]
    pub fn edit(&self, name: &str, old: &str, new: &str) {
        assert_has(&self.read(name), &[old]);
        self.write("draft", &self.read(name).replace(old, new));
        std::fs::rename(self.path("draft"), self.path(name)).unwrap();
    }

    /// All days of one log.
    pub fn log(&self, book: &str) -> String {
        let mut files: Vec<_> = std::fs::read_dir(self.path("logs"))
            .into_iter()
            .flatten()
            .flatten()
            .map(|file| file.path())
            .collect();
        files.retain(|path| {
            path.extension() == Some("log".as_ref())
                && path.file_name().unwrap().to_string_lossy().starts_with(&format!("{book}."))
        });
        files.sort();
        files.iter().map(|path| std::fs::read_to_string(path).unwrap()).collect()
    }

    #[track_caller]
    pub fn logs(&self, book: &str, text: &str) {
        until(&format!("the {book} log has {text:?}"), || self.log(book).contains(text));
    }

    /// `vigia` in this folder, with no display.
    pub fn command(&self, arguments: &[&str]) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_vigia"));
        command
            .args(arguments)
            .current_dir(self.0.path())
            .env_remove("DISPLAY")
            .env_remove("WAYLAND_DISPLAY")
            .env("LC_ALL", "C")
            .env("TZ", "UTC");
        command
    }

    pub fn vigia(&self, arguments: &[&str]) -> Ran {
        Ran::of(&mut self.command(arguments))
    }

    /// Makes an account from `NAME --role ROLE`, with the password `NAME password`.
    pub fn add_user(&self, grant: &str) {
        let words: Vec<&str> = grant.split(' ').collect();
        self.write("typed", &format!("{} password\n", words[0]));
        let typed = std::fs::File::open(self.path("typed")).unwrap();
        let done = self.command(&["user", "add"]).args(words).stdin(typed).output().unwrap();
        assert!(done.status.success(), "{}", String::from_utf8_lossy(&done.stderr));
    }

    /// Starts `vigia run --headless --stdio`.
    pub fn run(&self, more: &[&str]) -> Running {
        Running::start(self.command(&["run", "--headless", "--stdio"]).args(more))
    }
}
