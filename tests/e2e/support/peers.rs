//! Implementations that we did not write.

use super::{Process, Site, root, until};
use std::os::unix::process::CommandExt;
use std::{path::PathBuf, process::Command};

/// Something that `tests/setup` has built.
pub fn peer(name: &str) -> PathBuf {
    root().join("target/peers").join(name)
}

/// Starts one of the Python peers.
pub fn python(script: &str, arguments: &[&str]) -> Process {
    let process = Process::start(
        Command::new(peer("python/bin/python"))
            .arg(root().join("tests/peers").join(script))
            .args(arguments)
            .process_group(0),
    );
    process.expect("ready");
    process
}

/// Two pseudo-terminals joined like a serial cable. Dropping it unplugs it.
pub struct Cable {
    pub near: String,
    pub far: String,
    _socat: Process,
}

impl Cable {
    pub fn plug(site: &Site) -> Self {
        let [near, far] = ["near", "far"].map(|end| site.path(end));
        [&near, &far].into_iter().for_each(|end| _ = std::fs::remove_file(end));
        let socat = Process::start(
            Command::new("socat")
                .current_dir(site.path(""))
                .args(["pty,raw,echo=0,link=near", "pty,raw,echo=0,link=far"]),
        );
        until("the cable is there", || near.exists() && far.exists());
        Self { near: near.display().to_string(), far: far.display().to_string(), _socat: socat }
    }
}

/// Its ends are removed, since another test's terminals may take their numbers.
impl Drop for Cable {
    fn drop(&mut self) {
        [&self.near, &self.far].into_iter().for_each(|end| _ = std::fs::remove_file(end));
    }
}

/// pymodbus as a device. Dropping it kills it.
pub struct Device(Process);

impl Device {
    pub fn start(framing: &str, port_or_path: &str) -> Self {
        Self(python("device.py", &[framing, port_or_path]))
    }

    /// Sets addresses of unit 1, as in `set("holding 0", "1 2")`.
    pub fn set(&mut self, place: &str, values: &str) -> &mut Self {
        self.set_on(1, place, values)
    }

    pub fn set_on(&mut self, unit: u8, place: &str, values: &str) -> &mut Self {
        assert_eq!(self.0.ask(&format!("set {unit} {place} {values}")), "ok");
        self
    }

    /// Has it stay connected, and answer no more.
    pub fn freeze(&self) {
        self.0.signal(rustix::process::Signal::STOP);
    }

    /// Each write that it has had, as `ADDRESS=VALUE`, with spaces between them.
    pub fn writes(&mut self) -> String {
        self.0.ask("writes")
    }

    /// Has each write take this long.
    pub fn slow_down(&mut self, seconds: f64) {
        assert_eq!(self.0.ask(&format!("slow {seconds}")), "ok");
    }

    pub fn get(&mut self, place: &str, count: usize) -> String {
        self.0.ask(&format!("get 1 {place} {count}"))
    }

    #[track_caller]
    pub fn gets(&mut self, place: &str, values: &str) {
        until(&format!("{place} holds {values}"), || {
            self.get(place, values.split(' ').count()) == values
        });
    }
}

/// An emulated Arduino that runs real StandardFirmata, at the site's `board`. Dropping it unplugs it.
pub struct Board(pub Process, PathBuf);

impl Board {
    pub fn plug(site: &Site, firmware: &str, options: &[&str]) -> Self {
        let image = peer(&format!("firmata/{firmware}/StandardFirmata.cpp.hex"));
        let process = Process::start(
            Command::new(peer("vboard"))
                .arg(image)
                .arg("--link")
                .arg(site.path("board"))
                .args(options),
        );
        process.expect("pty");
        Self(process, site.path("board"))
    }
}

impl Drop for Board {
    fn drop(&mut self) {
        let _ = std::fs::remove_file(&self.1);
    }
}
