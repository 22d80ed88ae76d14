//! Applies the plant's files when they are saved, or on SIGHUP. A broken save changes nothing.
//!
//! What is watched is every path that the last load tried to read, whether or not it led to a file.

mod settle;
mod writers;

use super::window;
use crate::commands::tell;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::mpsc::{self, Receiver, SyncSender};
use std::time::{Duration, SystemTime};
use vigia_descriptor::files::{self, Record, Stamp};
use vigia_engine::{Handle, Loaded};
use writers::Writers;

/// How often the files are looked at. That finds what the system does not tell of: a folder that was made
/// or replaced, a link that leads elsewhere, a save on a network drive.
const LOOK: Duration = Duration::from_secs(1);
/// For each this many files, the looks are that much further apart.
const FILES_A_LOOK: usize = 1000;

enum Wake {
    /// Reload if a file has changed.
    Look,
    Reload,
}

#[derive(Clone)]
pub struct Reloader {
    /// One wake that already waits will do for all.
    wakes: SyncSender<()>,
    is_asked: Arc<AtomicBool>,
}

impl Reloader {
    /// Asks for a reload, whether or not a file has changed.
    pub fn reload(&self) {
        self.wake(Wake::Reload);
    }

    fn wake(&self, why: Wake) {
        self.is_asked.fetch_or(matches!(why, Wake::Reload), SeqCst);
        let _ = self.wakes.try_send(());
    }
}

fn stamped(path: PathBuf) -> (PathBuf, Option<Stamp>) {
    let stamp = Stamp::of(&path);
    (path, stamp)
}

/// The screens, and those beside them that they may import. A web server shows them, though no window may.
fn screen_files(loaded: &Loaded) -> Record {
    let mut found = Record::new();
    for screen in &loaded.plant.screens {
        found.extend([stamped(screen.file.clone())]);
        let beside = std::fs::read_dir(screen.file.with_file_name("."));
        for entry in beside.into_iter().flatten().flatten() {
            let path = screen.file.with_file_name(entry.file_name());
            let is_hidden = entry.file_name().as_encoded_bytes().starts_with(b".");
            if !is_hidden && path.extension().is_some_and(|extension| extension == "slint") {
                found.extend([stamped(path)]);
            }
        }
    }
    found
}

/// The files of the load that the plant started with, as they are now.
fn first_files(loaded: &Loaded, window_files: Vec<PathBuf>) -> Record {
    let plant = &loaded.plant;
    let rules = plant.alarms.iter().map(|alarm| &alarm.rule);
    let hooks = rules
        .flat_map(|rule| [&rule.options.on_raise, &rule.options.on_clear, &rule.options.on_ack])
        .flatten();
    let scripts = hooks.chain(plant.jobs.iter().map(|job| &job.script));
    let places: std::collections::BTreeSet<&str> = scripts.map(|script| script.place()).collect();
    let mut found = screen_files(loaded);
    // The place of a script inside the descriptor is no file.
    found.extend(places.into_iter().map(PathBuf::from).filter(|place| place.exists()).map(stamped));
    found.extend(plant.includes.iter().cloned().chain(window_files).map(stamped));
    found.extend([stamped(loaded.path.clone())]);
    found
}

struct Watch {
    handle: Handle,
    descriptor: PathBuf,
    /// The name that the current folder had at the start.
    home: Option<PathBuf>,
    reloader: Reloader,
    /// What the last load read, whether or not it was applied.
    files: Record,
    writers: Option<Writers>,
}

impl Watch {
    fn is_on(&self) -> bool {
        self.handle.plant().watch
    }

    fn follow_files(&mut self) {
        if !self.is_on() {
            self.writers = None;
            return;
        }
        if self.writers.is_none() {
            match Writers::start(self.reloader.clone()) {
                Ok(writers) => self.writers = Some(writers),
                Err(error) => self.handle.warn(format!(
                    "cannot watch the plant's files: {error}; they are still looked at each second"
                )),
            }
        }
        if let Some(writers) = &mut self.writers {
            writers.follow(self.files.keys());
        }
    }

    /// Relative paths start at the current folder. If another plant's folder has taken its name, that one is meant.
    fn return_home(&self) {
        if let Some(home) = &self.home
            && self.descriptor.is_relative()
            && std::env::current_dir().ok().as_ref() != Some(home)
            && home.join(&self.descriptor).exists()
        {
            let _ = std::env::set_current_dir(home);
        }
    }

    fn run(mut self, wakes: &Receiver<()>) {
        loop {
            let looks_apart = LOOK * (1 + self.files.len() / FILES_A_LOOK) as u32;
            let _ = wakes.recv_timeout(if self.is_on() { looks_apart } else { Duration::MAX });
            self.return_home();
            let is_asked = self.reloader.is_asked.swap(false, SeqCst);
            if is_asked || (self.is_on() && settle::has_changed(&self.files)) {
                self.reload();
            }
        }
    }

    /// Loads until no file has changed under the load, and then applies it or tells its mistakes.
    fn reload(&mut self) {
        loop {
            std::thread::sleep(settle::STEPS);
            self.return_home();
            let (loaded, read) = files::record(|| load(&self.descriptor));
            self.files = read;
            self.follow_files();
            if !self.wait_until_whole(loaded.is_ok()) {
                continue;
            }
            match loaded.and_then(|loaded| self.apply(&loaded)) {
                Ok(()) => return super::memory::release_soon(),
                Err(mistakes) if self.wait_until_whole(false) => return self.report(&mistakes),
                Err(_) => {}
            }
        }
    }

    fn wait_until_whole(&self, is_right: bool) -> bool {
        settle::wait_until_whole(&self.files, self.writers.as_ref(), is_right)
    }

    fn apply(&mut self, loaded: &Loaded) -> Result<(), String> {
        let (applied, read) = files::record(|| match window::reload(loaded) {
            Some(shown) => shown.map(drop),
            None => self.handle.reload(loaded).map_err(|error| error.to_string()),
        });
        self.files.extend(read);
        self.follow_files();
        applied
    }

    fn report(&self, mistakes: &str) {
        tell(mistakes);
        window::show_error(mistakes);
        let gist: Vec<&str> = mistakes.lines().take(2).map(str::trim).collect();
        self.handle.warn(format!(
            "the saved files were not applied, and the plant runs on as it was: {}",
            gist.join(" at ")
        ));
    }
}

fn load(descriptor: &Path) -> Result<Loaded, String> {
    let loaded = Loaded::load(descriptor, &vigia::extensions(), |_| Vec::new());
    let loaded = loaded.map_err(|mistakes| mistakes.to_string())?;
    files::add_to_record(screen_files(&loaded));
    Ok(loaded)
}

/// `began` is when the plant's files began to be read. One that was saved since then is applied at once.
pub fn start(
    began: SystemTime,
    loaded: Loaded,
    window_files: Vec<PathBuf>,
    handle: Handle,
) -> Reloader {
    let (wakes, woken) = mpsc::sync_channel(1);
    let reloader = Reloader { wakes, is_asked: Arc::default() };
    let mut watch = Watch {
        handle,
        files: first_files(&loaded, window_files),
        descriptor: loaded.path,
        home: std::env::current_dir().ok(),
        reloader: reloader.clone(),
        writers: None,
    };
    watch.follow_files();
    let since_start = began..SystemTime::now();
    let is_newer = |stamp: &Stamp| since_start.contains(&stamp.changed);
    if watch.is_on() && watch.files.values().flatten().any(is_newer) {
        reloader.reload();
    }
    let thread = std::thread::Builder::new().name("vigia reload".into()).stack_size(8 << 20);
    let _ = thread.spawn(move || watch.run(&woken));
    reloader
}
