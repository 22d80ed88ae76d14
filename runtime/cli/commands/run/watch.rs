//! Applies the plant's files when they are saved, or on SIGHUP. A broken save changes nothing.

use super::window;
use crate::commands::tell;
use notify::event::{AccessKind, AccessMode, ModifyKind};
use notify::{EventKind, RecursiveMode, Watcher};
use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::sync::mpsc::{self, SyncSender};
use std::time::{Duration, SystemTime};
use vigia_engine::{Handle, Loaded};

/// An editor saves in several steps. They are over once nothing has happened for this long.
const SETTLE: Duration = Duration::from_millis(80);

pub struct Reloader(SyncSender<()>);

impl Reloader {
    /// Asks for a reload. One that already waits will do for both.
    pub fn reload(&self) {
        let _ = self.0.try_send(());
    }
}

fn files(loaded: &Loaded, screen_files: &[PathBuf]) -> BTreeSet<PathBuf> {
    let plant = &loaded.plant;
    let hooks = plant
        .alarms
        .iter()
        .flat_map(|alarm| [&alarm.rule.on_raise, &alarm.rule.on_clear, &alarm.rule.on_ack])
        .flatten();
    let scripts: BTreeSet<&Path> = hooks
        .chain(plant.jobs.iter().map(|job| &job.script))
        .map(|script| Path::new(script.place()))
        .collect();
    let files = scripts
        .into_iter()
        .chain(screen_files.iter().chain(&plant.includes).map(PathBuf::as_path))
        .chain([loaded.path.as_path()]);
    files.filter_map(|file| file.canonicalize().ok()).collect()
}

fn watch(
    loaded: &Loaded,
    screen_files: &[PathBuf],
    reloader: Reloader,
) -> notify::Result<impl Watcher + use<>> {
    let files = files(loaded, screen_files);
    let known = files.clone();
    let is_ours = move |path: &PathBuf| {
        let is_hidden =
            path.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(b"."));
        known.contains(path)
            || (!is_hidden
                && path
                    .extension()
                    .is_some_and(|extension| extension == "slint" || extension == "rhai"))
    };
    let mut watcher = notify::recommended_watcher(move |event: notify::Result<notify::Event>| {
        let is_save = |kind| {
            matches!(
                kind,
                EventKind::Create(_)
                    | EventKind::Modify(
                        ModifyKind::Data(_) | ModifyKind::Name(_) | ModifyKind::Any
                    )
                    | EventKind::Access(AccessKind::Close(AccessMode::Write))
            )
        };
        if event.is_ok_and(|event| is_save(event.kind) && event.paths.iter().any(&is_ours)) {
            reloader.reload();
        }
    })?;
    // Folders are watched, because editors replace files.
    files
        .iter()
        .filter_map(|file| file.parent())
        .collect::<BTreeSet<_>>()
        .into_iter()
        .try_for_each(|folder| watcher.watch(folder, RecursiveMode::NonRecursive))?;
    Ok(watcher)
}

/// A file with a mistake is added to `others`: it may be new to the plant, and its mending must be noticed.
fn reload(
    path: &Path,
    handle: &Handle,
    others: &mut Vec<PathBuf>,
) -> Result<(Loaded, Vec<PathBuf>), String> {
    let loaded = Loaded::load(path, &vigia::extensions(), |_| Vec::new()).map_err(|error| {
        others.extend(error.files());
        others.sort();
        others.dedup();
        error.to_string()
    })?;
    let screen_files = window::reload(&loaded).unwrap_or_else(|| {
        handle.reload(&loaded).map(|()| Vec::new()).map_err(|error| error.to_string())
    })?;
    Ok((loaded, screen_files))
}

/// `began` is when the plant's files began to be read. One that was saved since then is applied at once.
pub fn start(
    began: SystemTime,
    mut loaded: Loaded,
    mut screen_files: Vec<PathBuf>,
    handle: Handle,
) -> Reloader {
    let (ask, asked) = mpsc::sync_channel(1);
    let reloader = Reloader(ask.clone());
    let rewatch = move |loaded: &Loaded, screen_files: &[PathBuf], handle: &Handle| {
        let watcher =
            loaded.plant.watch.then(|| watch(loaded, screen_files, Reloader(ask.clone())))?;
        watcher
            .map_err(|error| {
                handle.warn(format!(
                    "cannot watch the plant's files: {error}; SIGHUP still applies them"
                ))
            })
            .ok()
    };
    let mut watcher = rewatch(&loaded, &screen_files, &handle);
    let is_newer = |file: &PathBuf| {
        file.metadata()
            .and_then(|file| file.modified())
            .is_ok_and(|saved| (began..SystemTime::now()).contains(&saved))
    };
    if loaded.plant.watch && files(&loaded, &screen_files).iter().any(is_newer) {
        reloader.reload();
    }
    let work = move || {
        while asked.recv().is_ok() {
            while asked.recv_timeout(SETTLE).is_ok() {}
            let outcome = reload(&loaded.path, &handle, &mut screen_files)
                .map(|applied| (loaded, screen_files) = applied);
            // The old one goes only once the new one watches, so no save falls between them.
            drop(std::mem::replace(&mut watcher, rewatch(&loaded, &screen_files, &handle)));
            match outcome {
                Ok(()) => super::memory::release(),
                Err(mistakes) => {
                    tell(&mistakes);
                    window::show_error(&mistakes);
                    let gist: Vec<&str> = mistakes.lines().take(2).map(str::trim).collect();
                    handle.warn(format!(
                        "the saved files were not applied, and the plant runs on as it was: {}",
                        gist.join(" at ")
                    ));
                }
            }
        }
    };
    let _ = std::thread::Builder::new().name("vigia reload".into()).stack_size(8 << 20).spawn(work);
    reloader
}
