//! What the tests share. They wait for conditions and never for a set time, so a slow machine only makes them slow.

mod display;
mod peers;
mod process;
mod running;
mod services;
mod site;

pub use display::Display;
pub use peers::{Board, Cable, Device, peer, python};
pub use process::Process;
pub use running::Running;
pub use services::{Mosquitto, Postgres};
pub use site::Site;

use std::path::Path;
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
