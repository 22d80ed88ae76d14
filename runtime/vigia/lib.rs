//! Vigia runs a plant from an XML descriptor: it scans its links, follows its alarms, runs its scripts
//! and keeps its logs. This crate lets a Rust program do so.
//!
//! ```
//! # fn main() -> Result<(), Box<dyn std::error::Error>> {
//! # let folder = tempfile::tempdir()?;
//! # let path = folder.path().join("plant.xml");
//! # std::fs::write(&path, r#"<plant><tags><tag name="target" value="60"/></tags></plant>"#)?;
//! let runtime = vigia::Plant::load(path)?.start()?;
//! let changes = runtime.subscribe_to(&["target"])?;
//! runtime.write("target", 75.0)?;
//! assert_eq!(runtime.read("target")?.number(), Some(75.0));
//! runtime.stop();
//! assert_eq!(changes.count(), 2); // its first state, and the change
//! # Ok(())
//! # }
//! ```
//!
//! A [`Loader`] adds a program's own [link types](LinkType) and functions for scripts. With the feature `hmi`,
//! `Runtime::window` puts Vigia's widgets into the program's own Slint window.
//!
//! Only what this crate documents is public. The `vigia-*` crates under it may change in any release.

mod link;
mod loader;
mod poller;
#[cfg(test)]
mod tests;
#[cfg(feature = "hmi")]
mod window;

use std::{io, ops::Deref, path::Path};
use vigia_engine::{Extensions, Loaded, Mode, Settings};

pub use link::{Element, LinkType, ReadError};
pub use loader::Loader;
pub use vigia_core::alarm::{AlarmChange, AlarmEvent, AlarmState, AlarmStatus, Priority};
pub use vigia_core::command::{Done, WriteError};
pub use vigia_core::{Quality, Sample, Text, Timestamp, Value, tag::Property};
pub use vigia_engine::{
    Error, Event, Handle, LoadError, Recipe, RecipeSet, Subscription, TagStatus,
};
/// Slint's interpreter, whose instance a [`Window`] is.
#[cfg(feature = "hmi")]
pub use vigia_hmi::slint_interpreter;
pub use vigia_store::{Every, Interval, Statistic};
#[cfg(feature = "hmi")]
pub use window::Window;

#[doc(hidden)]
pub fn extensions() -> Extensions {
    #[cfg(feature = "hmi")]
    return vigia_catalog::built_in(Some(vigia_hmi::open_viewer));
    #[cfg(not(feature = "hmi"))]
    vigia_catalog::built_in(None)
}

/// A descriptor and its scripts, read and found right.
#[derive(Clone)]
pub struct Plant(Loaded);

impl Plant {
    /// Reads a descriptor. The error lists all its mistakes. Screens are read only for a `<web>` server's viewers.
    pub fn load(path: impl AsRef<Path>) -> Result<Self, LoadError> {
        Loader::new().load(path)
    }

    /// Starts it on threads of its own. A device that is missing is no error: its tags are bad until it comes.
    pub fn start(&self) -> io::Result<Runtime> {
        self.run(Mode::Live)
    }

    /// Starts it with generators in place of its devices. No port is opened, and it has logs of its own.
    pub fn simulate(&self) -> io::Result<Runtime> {
        self.run(Mode::Simulate)
    }

    fn run(&self, mode: Mode) -> io::Result<Runtime> {
        vigia_engine::start(&self.0, Settings { mode, ..Settings::default() }).map(Runtime)
    }
}

/// A running plant, which stops when this is dropped. It has every method of a [`Handle`].
#[must_use = "the plant stops when its runtime is dropped"]
pub struct Runtime(Handle);

impl Runtime {
    /// A handle for another thread.
    pub fn handle(&self) -> Handle {
        self.0.clone()
    }

    /// Goes over to a new load of the plant. Unchanged links stay connected; values, alarm states,
    /// handles and subscriptions are kept.
    pub fn reload(&self, plant: &Plant) -> Result<(), Error> {
        self.0.reload(&plant.0)
    }
}

impl Deref for Runtime {
    type Target = Handle;
    fn deref(&self) -> &Handle {
        &self.0
    }
}

impl Drop for Runtime {
    fn drop(&mut self) {
        self.0.stop();
    }
}
