//! A plant's folder, and the binary run in it.

use super::{Ran, Running, assert_has, root, until};
use std::path::PathBuf;
use std::process::Command;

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

    /// Like [`Self::run`], on a disk that takes no write while the site has a file named `full`.
    pub fn run_on_small_disk(&self) -> Running {
        if !self.path("full_disk.so").exists() {
            let mut cc = Command::new("cc");
            cc.args(["-Wall", "-Werror", "-shared", "-fPIC", "-o"]).arg(self.path("full_disk.so"));
            Ran::of(cc.arg(root().join("tests/peers/full_disk.c"))).ok();
        }
        Running::start(
            self.command(&["run", "--headless", "--stdio"]).env("LD_PRELOAD", "./full_disk.so"),
        )
    }

    /// Edits the descriptor of a plant that is running, and waits until that is applied.
    #[track_caller]
    pub fn apply(&self, plant: &Running, old: &str, new: &str) {
        let reloads = || plant.process.messages().matches("plant reloaded").count();
        let before = reloads();
        self.edit("config/plant.xml", old, new);
        until("the edit is applied", || reloads() > before);
    }

    /// Starts `vigia run --headless --stdio`.
    pub fn run(&self, more: &[&str]) -> Running {
        Running::start(self.command(&["run", "--headless", "--stdio"]).args(more))
    }
}
