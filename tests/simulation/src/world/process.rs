//! One run of the runtime: its real parts, and what stands in for their threads.

use super::servers::Servers;
use crate::design::Design;
use crate::devices::Link;
use std::collections::{HashMap, VecDeque};
use std::sync::{Arc, Mutex, mpsc};
use std::{path::Path, time::Duration};
use vigia_core::command::{Answer, WriteError};
use vigia_core::{Sample, code::Memory, diagnostic::Location, lock};
use vigia_engine::stepping::{Access, Lane, Run, Scanner, Write};
use vigia_engine::{Loaded, Reply, Subscription};
use vigia_store::{Archive, Book, Level, Records};

pub fn load(design: &Design, site: &Path) -> Loaded {
    let extensions = vigia_catalog::built_in(None);
    let file = Location::whole(site.join("plant.xml"), design.to_xml());
    Loaded::from_source(&file, &extensions, |_| Vec::new())
        .expect("every design is a right descriptor")
}

#[derive(Clone)]
pub struct SharedScanner(pub Arc<Mutex<Scanner>>);

impl Access for SharedScanner {
    fn sample(&self, tag: &str) -> Option<Sample> {
        lock(&self.0).sample(tag)
    }

    /// With no thread of its own, a script cannot wait for the device. Its write goes on without it.
    fn write(&self, write: Write) -> Result<(), WriteError> {
        lock(&self.0).write(write, Reply::new(drop));
        Ok(())
    }

    fn log(&self, line: String) {
        lock(&self.0).log(Book::Plant, Level::Info, line);
    }

    fn ended(&self, run: Run, outcome: Result<(), String>) {
        lock(&self.0).script_ended(run, outcome);
    }
}

type Channel<T> = (mpsc::Sender<T>, mpsc::Receiver<T>);

pub struct Process {
    pub design: Design,
    pub loaded: Loaded,
    pub scanner: SharedScanner,
    /// A client's view of the alarms.
    pub announcements: Subscription,
    /// Answers, by the numbers of their commands.
    pub answers: Channel<(u64, Answer)>,
    pub links: [Link; 2],
    pub machine: super::machine::MachineLink,
    pub reports: super::reports::Reports,
    pub runs: VecDeque<Run>,
    pub memories: HashMap<Lane, Memory>,
    pub archive: Archive,
    /// What waits for the store's thread, and when each lot reaches it.
    pub records: VecDeque<(Duration, Records)>,
    pub servers: Servers,
}

impl Process {
    /// Tells each link which tags a load begins without.
    pub fn tell_unscanned(&mut self) {
        let scanner = lock(&self.scanner.0);
        let slot = |id| self.design.named(&scanner.plant().tag(id).name);
        for (index, link) in self.links.iter_mut().enumerate() {
            link.unscanned = scanner.unscanned(index).into_iter().filter_map(slot).collect();
        }
    }
}
