//! What the engine asks of a server. Servers live in a higher crate, and reach the plant through a handle.

use crate::Handle;
use std::sync::{Arc, atomic::AtomicBool};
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
