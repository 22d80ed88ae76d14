//! A real folder in memory, behind a model of what a disk has been made to keep of it.

mod calls;

use crate::design::Server;
use fastrand::Rng;
use std::cell::RefCell;
use std::collections::{BTreeMap, HashMap};
use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

const SECTOR: usize = 512;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Condition {
    #[default]
    Sound,
    /// No file can grow.
    Full,
    /// No write or sync works.
    Failing,
    /// Nor can a file be read.
    Unreadable,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Damage {
    DatabaseZeroed,
    DatabaseCut,
    DatabaseDeleted,
    LogZeroed,
    LogCut,
    CopyZeroed,
    CopyCut,
    OutboxCut(Server),
    TopicListCut,
}

impl Damage {
    pub const ALL: [Self; 11] = [
        Self::DatabaseZeroed,
        Self::DatabaseCut,
        Self::DatabaseDeleted,
        Self::LogZeroed,
        Self::LogCut,
        Self::CopyZeroed,
        Self::CopyCut,
        Self::OutboxCut(Server::Webhook),
        Self::OutboxCut(Server::Mail),
        Self::OutboxCut(Server::Mqtt),
        Self::TopicListCut,
    ];

    fn file(self) -> String {
        match self {
            Self::DatabaseZeroed | Self::DatabaseCut | Self::DatabaseDeleted => "vigia.db".into(),
            Self::LogZeroed | Self::LogCut => "vigia.db-wal".into(),
            Self::CopyZeroed | Self::CopyCut => "vigia.state".into(),
            Self::OutboxCut(server) => format!("{}.outbox.json", server.name()),
            Self::TopicListCut => "mqtt.topics.json".into(),
        }
    }
}

enum Call<'a> {
    Read,
    Write(usize, &'a [u8]),
    Sync,
}

#[derive(Default)]
struct File {
    synced: Vec<u8>,
    /// The writes since then, each with its offset.
    unsynced: Vec<(usize, Vec<u8>)>,
}

fn put(contents: &mut Vec<u8>, offset: usize, bytes: &[u8]) {
    contents.resize(contents.len().max(offset + bytes.len()), 0);
    contents[offset..offset + bytes.len()].copy_from_slice(bytes);
}

impl File {
    /// Either nothing that was unsynced is left, or some sectors of it are.
    fn after_power_cut(&self, rng: &mut Rng) -> Vec<u8> {
        let mut contents = self.synced.clone();
        let percent = [0, 0, 50, 95][rng.usize(..4)];
        for (offset, bytes) in &self.unsynced {
            let mut done = 0;
            while done < bytes.len() {
                let end = bytes.len().min(done + SECTOR - (offset + done) % SECTOR);
                if rng.u32(..100) < percent {
                    put(&mut contents, offset + done, &bytes[done..end]);
                }
                done = end;
            }
        }
        contents
    }
}

/// File names, each with its place in [`Model::files`].
type Listing = BTreeMap<PathBuf, usize>;

#[derive(Default)]
struct Model {
    folder: PathBuf,
    device: u64,
    condition: Condition,
    files: Vec<File>,
    /// A file system in memory gives no number out twice.
    by_inode: HashMap<u64, usize>,
    synced_listing: Listing,
    /// How many more writes and syncs the process lives for.
    fuse: Option<u32>,
    /// The folder as it was when the process died. What the process does after that does not count.
    remains: Option<Vec<(PathBuf, usize, Vec<u8>)>>,
}

thread_local! {
    static MODEL: RefCell<Option<Model>> = const { RefCell::new(None) };
}

/// Lets the model see a call, and gives the error that it must fail with. The model's own calls pass unseen.
fn intercept<'a>(
    status: impl FnOnce() -> Option<libc::stat>,
    call: impl FnOnce() -> Call<'a>,
) -> Result<(), i32> {
    let seen = MODEL.try_with(|model| {
        let Ok(mut model) = model.try_borrow_mut() else { return Ok(()) };
        let Some(model) = model.as_mut().filter(|model| model.remains.is_none()) else {
            return Ok(());
        };
        match status().filter(|status| status.st_dev == model.device) {
            Some(status) => model.take(call(), &status),
            None => Ok(()),
        }
    });
    seen.unwrap_or(Ok(()))
}

impl Model {
    fn file(&mut self, inode: u64) -> usize {
        *self.by_inode.entry(inode).or_insert_with(|| {
            self.files.push(File::default());
            self.files.len() - 1
        })
    }

    fn listing(&mut self) -> Listing {
        let entries = fs::read_dir(&self.folder).expect("the folder can be listed").flatten();
        entries
            .map(|entry| (entry.path(), self.file(std::os::unix::fs::DirEntryExt::ino(&entry))))
            .collect()
    }

    fn die(&mut self) {
        let contents = |path: &Path| fs::read(path).expect("a file in memory can be read");
        let listing = self.listing().into_iter();
        self.remains =
            Some(listing.map(|(path, file)| (path.clone(), file, contents(&path))).collect());
    }

    fn take(&mut self, call: Call, status: &libc::stat) -> Result<(), i32> {
        if matches!(call, Call::Read) {
            return if self.condition == Condition::Unreadable { Err(libc::EIO) } else { Ok(()) };
        }
        match &mut self.fuse {
            Some(0) => {
                self.die();
                return Ok(());
            }
            Some(left) => *left -= 1,
            None => {}
        }
        let length = status.st_size as usize;
        match (call, self.condition) {
            (_, Condition::Failing | Condition::Unreadable) => return Err(libc::EIO),
            (Call::Write(offset, bytes), Condition::Full) if offset + bytes.len() > length => {
                return Err(libc::ENOSPC);
            }
            (Call::Write(offset, bytes), _) => {
                let file = self.file(status.st_ino);
                self.files[file].unsynced.push((offset, bytes.to_vec()));
            }
            _ if status.st_mode & libc::S_IFMT == libc::S_IFDIR => {
                self.synced_listing = self.listing()
            }
            _ => {
                let file = self.file(status.st_ino);
                let File { synced, unsynced } = &mut self.files[file];
                unsynced.drain(..).for_each(|(offset, bytes)| put(synced, offset, &bytes));
                synced.resize(length, 0);
            }
        }
        Ok(())
    }

    /// Makes the folder hold exactly these files.
    fn lay_out(&mut self, files: Vec<(PathBuf, usize, Vec<u8>)>) {
        for path in self.listing().into_keys() {
            fs::remove_file(path).expect("a file in memory can be removed");
        }
        self.by_inode.clear();
        for (path, file, contents) in files {
            fs::write(&path, contents).expect("there is room in memory");
            self.by_inode.insert(path.metadata().expect("it was just written").ino(), file);
        }
    }
}

/// The disk of this thread's simulation.
pub struct Disk(tempfile::TempDir);

fn with_model<T>(act: impl FnOnce(&mut Model) -> T) -> T {
    MODEL.with_borrow_mut(|model| act(model.as_mut().expect("a disk exists")))
}

impl Disk {
    pub fn new() -> Self {
        let site = tempfile::tempdir_in("/dev/shm").expect("the simulation needs /dev/shm");
        let folder = site.path().join("logs");
        fs::create_dir(&folder).expect("there is room in memory");
        let device = folder.metadata().expect("it was just made").dev();
        MODEL.set(Some(Model { folder, device, ..Model::default() }));
        Self(site)
    }

    /// The folder that has `logs` in it.
    pub fn site(&self) -> &Path {
        self.0.path()
    }

    pub fn condition(&self) -> Condition {
        with_model(|model| model.condition)
    }

    pub fn set_condition(&self, condition: Condition) {
        with_model(|model| model.condition = condition);
    }

    pub fn set_fuse(&self, operations: Option<u32>) {
        with_model(|model| model.fuse = operations);
    }

    /// Whether the fuse has run out.
    pub fn has_killed(&self) -> bool {
        with_model(|model| model.remains.is_some())
    }

    /// Has the process die now, unless it has already.
    pub fn kill(&self) {
        with_model(|model| {
            if model.remains.is_none() {
                model.die();
            }
        });
    }

    /// Once the dead process has closed its files, puts the folder back to what the kill or the power cut left.
    pub fn settle(&self, power_cut: Option<u64>) {
        with_model(|model| {
            let mut remains = model.remains.take().expect("the process is dead");
            model.fuse = None;
            if let Some(seed) = power_cut {
                let mut rng = Rng::with_seed(seed);
                if rng.bool() {
                    model.synced_listing =
                        remains.iter().map(|(path, file, _)| (path.clone(), *file)).collect();
                }
                remains.clear();
                for (path, file) in &model.synced_listing {
                    let synced = model.files[*file].after_power_cut(&mut rng);
                    remains.push((path.clone(), *file, synced.clone()));
                    model.files[*file] = File { synced, unsynced: Vec::new() };
                }
            }
            model.lay_out(remains);
        });
    }

    /// Damages a file, and says whether there was anything to damage.
    pub fn damage(&self, damage: Damage) -> bool {
        with_model(|model| {
            let path = model.folder.join(damage.file());
            let Some(mut contents) = fs::read(&path).ok().filter(|bytes| !bytes.is_empty()) else {
                return false;
            };
            match damage {
                Damage::DatabaseDeleted => {
                    model.synced_listing.remove(&path);
                    return fs::remove_file(path).is_ok();
                }
                Damage::DatabaseZeroed | Damage::LogZeroed | Damage::CopyZeroed => contents.fill(0),
                _ => contents.truncate(contents.len() / 2),
            }
            fs::write(&path, &contents).expect("there is room in memory");
            let file = model.listing()[&path];
            model.files[file] = File { synced: contents, unsynced: Vec::new() };
            true
        })
    }

    /// Runs something of the simulation's own, which the disk's condition does not touch.
    pub fn unseen<T>(&self, act: impl FnOnce(&Path) -> T) -> T {
        with_model(|model| act(&model.folder))
    }
}

impl Drop for Disk {
    fn drop(&mut self) {
        MODEL.set(None);
    }
}
