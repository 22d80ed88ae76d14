//! What the system tells of writes to the plant's files: that there was one, and whether it is over.

use super::{Reloader, Wake};
use notify::event::{AccessKind, AccessMode, ModifyKind, RenameMode};
use notify::{Event, EventKind, RecommendedWatcher, RecursiveMode, Watcher};
use std::collections::{BTreeSet, HashMap, HashSet};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};
use vigia_core::lock;
use vigia_descriptor::files::Stamp;

/// The most files whose last write is remembered. Past it, all are forgotten.
const MAX_REMEMBERED: usize = 20_000;

/// How a file was last written, where that says whether it is whole.
#[derive(Clone, Copy, PartialEq)]
pub enum LastWrite {
    /// Its writer has not closed it.
    Open,
    /// It was written under another name, and then given this one. It had this stamp then.
    Renamed(Option<Stamp>),
}

#[derive(Default)]
struct Seen {
    /// The plant's files, as the system names them.
    followed: HashSet<PathBuf>,
    /// Of any file in their folders, since the next save may name it.
    last_writes: HashMap<PathBuf, LastWrite>,
}

impl Seen {
    /// Takes an event, and says whether one of the plant's files may have changed.
    fn take(&mut self, event: &Event) -> bool {
        if event.need_rescan() || self.last_writes.len() >= MAX_REMEMBERED {
            self.last_writes.clear();
            return true;
        }
        let Some(path) = event.paths.last() else { return false };
        let last_write = match event.kind {
            // Only Linux also tells when the file is closed.
            EventKind::Modify(ModifyKind::Data(_)) if cfg!(target_os = "linux") => {
                Some(LastWrite::Open)
            }
            EventKind::Modify(ModifyKind::Name(RenameMode::To | RenameMode::Both)) => {
                Some(LastWrite::Renamed(Stamp::of(path)))
            }
            EventKind::Modify(ModifyKind::Metadata(_)) => return self.followed.contains(path),
            EventKind::Access(AccessKind::Close(AccessMode::Write)) => None,
            EventKind::Access(_) => return false,
            _ => None,
        };
        match last_write {
            Some(last_write) => self.last_writes.insert(path.clone(), last_write),
            None => self.last_writes.remove(path),
        };
        self.followed.contains(path)
    }
}

pub struct Writers {
    watcher: RecommendedWatcher,
    folders: BTreeSet<PathBuf>,
    seen: Arc<Mutex<Seen>>,
}

/// A file's path in its real folder, and the path that it leads to if it is a link.
fn real_paths(file: &Path) -> impl Iterator<Item = PathBuf> {
    let folder = file.with_file_name(".").canonicalize().ok();
    let named = folder.zip(file.file_name()).map(|(folder, name)| folder.join(name));
    named.into_iter().chain(file.canonicalize().ok())
}

impl Writers {
    pub fn start(reloader: Reloader) -> notify::Result<Self> {
        let seen = Arc::<Mutex<Seen>>::default();
        let shared = seen.clone();
        let watcher = notify::recommended_watcher(move |event: notify::Result<Event>| {
            if event.is_ok_and(|event| lock(&shared).take(&event)) {
                reloader.wake(Wake::Look);
            }
        })?;
        Ok(Self { watcher, folders: BTreeSet::new(), seen })
    }

    /// Watches these files from now on. Their folders are watched, because editors replace files.
    pub fn follow<'a>(&mut self, files: impl Iterator<Item = &'a PathBuf>) {
        let followed: HashSet<PathBuf> = files.flat_map(|file| real_paths(file)).collect();
        let folders: BTreeSet<PathBuf> =
            followed.iter().filter_map(|file| file.parent()).map(Path::to_path_buf).collect();
        for unused in self.folders.difference(&folders) {
            let _ = self.watcher.unwatch(unused);
        }
        let mut seen = lock(&self.seen);
        seen.followed = followed;
        seen.last_writes.retain(|file, _| file.parent().is_some_and(|own| folders.contains(own)));
        drop(seen);
        // Each is watched anew, since another folder may have taken its name.
        // In one that cannot be watched, the regular look finds a save.
        for folder in &folders {
            let _ = self.watcher.watch(folder, RecursiveMode::NonRecursive);
        }
        self.folders = folders;
    }

    pub fn last_write(&self, file: &Path) -> Option<LastWrite> {
        let real = file.canonicalize().ok()?;
        lock(&self.seen).last_writes.get(&real).copied()
    }
}
