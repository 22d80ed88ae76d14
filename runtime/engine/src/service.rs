//! What the engine asks of a server. Servers live in a higher crate, and reach the plant through a handle.

use crate::Handle;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::{
    sync::Arc,
    time::{Duration, Instant},
};
use vigia_descriptor::{Node, ServiceShape, TagBook};

/// An element of `<servers>`, and its reader.
#[derive(Clone, Copy)]
pub struct ServiceType {
    /// The element's name.
    pub element: &'static str,
    /// Reads it. Mistakes are reported on the node.
    pub read: fn(&Node, &TagBook) -> Arc<dyn ServiceConfig>,
}

/// A server's settings.
pub trait ServiceConfig: Send + Sync {
    /// What the rest of the plant must know about it.
    fn shape(&self) -> ServiceShape;
    /// Serves until told to stop, on a thread of its own. After an error, which raises its alarm, it is run again.
    fn run(self: Arc<Self>, context: &ServiceContext) -> Result<(), String>;
    /// Sends a test message in a plant's name, if it is a server that sends messages.
    fn send_test(&self, _plant: &str) -> Option<Result<(), String>> {
        None
    }
}

/// A running server's way to the plant.
#[derive(Clone)]
pub struct ServiceContext {
    /// The plant.
    pub handle: Handle,
    /// Set when the server must return.
    pub stop: Arc<AtomicBool>,
    /// Whether the plant is only simulated.
    pub simulate: bool,
    pub(crate) name: Arc<str>,
}

impl ServiceContext {
    /// The server's name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Waits, unless the server must stop, and says whether it may go on.
    pub fn pause(&self, time: Duration) -> bool {
        let started = Instant::now();
        while let Some(left) =
            time.checked_sub(started.elapsed()).filter(|_| !self.stop.load(Relaxed))
        {
            std::thread::sleep(left.min(Duration::from_millis(250)));
        }
        !self.stop.load(Relaxed)
    }

    /// For a server that must tell nobody of a simulation: if this is one, it waits for its end.
    pub fn sits_out_simulation(&self) -> bool {
        self.simulate && !self.pause(Duration::MAX)
    }

    /// Says how much waits to be sent, and why that is too much if it is.
    pub fn backlog(&self, waiting: u64, trouble: Option<String>) {
        let name = self.name.clone();
        self.handle.post(move |scanner| scanner.service_backlog(&name, waiting, trouble));
    }

    /// Says how far it has sent history on. The store keeps what follows.
    pub fn forwarded(&self, cursor: vigia_store::Cursor) {
        let name = self.name.clone();
        self.handle.post(move |scanner| _ = scanner.out.records.forwarded.insert(name, cursor));
    }

    /// The folder with the plant's history.
    pub fn folder(&self) -> std::path::PathBuf {
        self.handle.loaded().store_folder(self.simulate)
    }

    /// Says that the server works, or why it does not.
    pub fn report(&self, status: Result<(), String>) {
        let name = self.name.clone();
        self.handle.post(move |scanner| scanner.service_status(&name, status));
    }
}
