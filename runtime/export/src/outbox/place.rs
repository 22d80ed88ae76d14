//! Where a server that sends alarm events runs, and why it ends.

use std::{path::PathBuf, sync::Arc};
use vigia_core::plant::Plant;
use vigia_engine::{AlarmFeed, ServiceContext};
use vigia_store::HistorySource;

/// Whose files they are, and where its events come from.
pub struct ServerPlace {
    /// The server's name.
    pub name: String,
    /// The folder for the server's own files.
    pub folder: PathBuf,
    /// The way to the journal.
    pub history: HistorySource,
    /// The running load of the plant.
    pub plant: Arc<Plant>,
    /// The server's alarm feed, if it follows alarms.
    pub feed: Option<Arc<AlarmFeed>>,
}

impl ServerPlace {
    /// That of a running server.
    pub fn of(context: &ServiceContext) -> Self {
        Self {
            name: context.name().into(),
            folder: context.folder(),
            history: context.handle.history(),
            plant: context.handle.plant(),
            feed: context.alarms.clone(),
        }
    }

    /// The server's own file of a kind, such as `NAME.topics.json`.
    pub fn file(&self, kind: &str) -> PathBuf {
        self.folder.join(format!("{}.{kind}.json", self.name))
    }
}

/// Why an outbox is closed.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Closing {
    /// The plant stops, or the server's settings were edited.
    Pause,
    /// The descriptor no longer names the server, so the outbox lies dormant from now.
    Removal,
}

impl Closing {
    /// Why a server has been told to stop.
    pub fn of(context: &ServiceContext) -> Self {
        let plant = context.handle.plant();
        let mut followers = plant.services.iter().filter(|service| service.follows_alarms);
        if followers.any(|service| &*service.name == context.name()) {
            Self::Pause
        } else {
            Self::Removal
        }
    }
}
