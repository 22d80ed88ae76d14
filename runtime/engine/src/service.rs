//! What the engine asks of a server. Servers live in a higher crate, and reach the plant through a handle.

use crate::scan::{Call, ServerNews};
use crate::{Event, Handle, Parcel, Report, ReportRequest, Subscription, Undelivered};
use std::any::{Any, TypeId};
use std::collections::HashMap;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::{
    sync::{Arc, Mutex},
    time::{Duration, Instant},
};
use vigia_core::{alarm::AlarmEvent, lock, plant::Plant};
use vigia_descriptor::{Node, ServiceShape, TagBook};
use vigia_store::HistoryError;

type Read = dyn Fn(&Node, &TagBook) -> Arc<dyn ServiceConfig> + Send + Sync;

/// An element of `<servers>`, and its reader.
#[derive(Clone)]
pub struct ServiceType {
    /// The element's name.
    pub element: &'static str,
    /// Reads it. Mistakes are reported on the node.
    pub read: Arc<Read>,
}

/// A server's settings.
pub trait ServiceConfig: Any + Send + Sync {
    /// What the rest of the plant must know about it.
    fn shape(&self) -> ServiceShape;
    /// Whether a reload has left its settings as they were, so that it may run on. See [`same_settings`].
    fn has_settings_of(&self, other: &dyn ServiceConfig) -> bool;
    /// Serves until told to stop, on a thread of its own. After an error, which raises its alarm, it is run again.
    fn run(self: Arc<Self>, context: &ServiceContext) -> Result<(), String>;
    /// Sends a test message in a plant's name, if it is a server that sends messages.
    fn send_test(&self, _plant: &str) -> Option<Result<(), String>> {
        None
    }
    /// The addresses that it mails to, if it is a mail server.
    fn recipients(&self) -> Vec<String> {
        Vec::new()
    }
    /// Mails files.
    fn send_parcel(&self, _parcel: &Parcel) -> Result<(), Undelivered> {
        Err(Undelivered::Refused("this server sends no mail".into()))
    }
    /// Makes a report, if that is one of its own.
    fn make_report(
        &self,
        _plant: &Plant,
        _request: &ReportRequest,
    ) -> Option<Result<Report, HistoryError>> {
        None
    }
}

/// Compares two servers' settings by their type's own equality.
pub fn same_settings<T: ServiceConfig + PartialEq>(own: &T, other: &dyn ServiceConfig) -> bool {
    (other as &dyn Any).downcast_ref() == Some(own)
}

/// Every alarm event, with no gap and none twice, for as long as the loads of this run name its server.
pub struct AlarmFeed {
    /// The latest event of each alarm that was not normal when the feed began.
    pub standing: Vec<AlarmEvent>,
    /// The id of the journal's last event from before this run. No event up to it comes through the feed.
    pub journal_end: i64,
    pub(crate) live: Subscription,
}

impl AlarmFeed {
    /// Takes the events that wait.
    pub fn drain(&self) -> Vec<AlarmEvent> {
        let alarm = |event| if let Event::Alarm(event) = event { Some(*event) } else { None };
        self.live.drain().into_iter().filter_map(alarm).collect()
    }
}

/// What a server keeps under its name while it is stopped and started again.
#[derive(Default)]
pub(crate) struct ServiceState {
    /// Held by the thread that runs the server.
    pub running: Mutex<()>,
    kept: Mutex<HashMap<TypeId, Arc<dyn Any + Send + Sync>>>,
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
    /// Its alarm events, if its shape asks for them.
    pub alarms: Option<Arc<AlarmFeed>>,
    pub(crate) name: Arc<str>,
    pub(crate) state: Arc<ServiceState>,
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

    /// State that belongs to the server's name, and so outlives a failure, an edit and a load that lacks the name.
    /// Two runs of one name never overlap.
    pub fn state<T: Default + Send + 'static>(&self) -> Arc<Mutex<T>> {
        let mut all = lock(&self.state.kept);
        let own = all.entry(TypeId::of::<T>()).or_insert_with(|| Arc::<Mutex<T>>::default());
        own.clone().downcast().unwrap_or_default()
    }

    fn tell(&self, news: ServerNews) {
        self.handle.post(Call::Server(self.name.clone(), news));
    }

    /// Says that the other end refused something, which was set aside. The alarm stands until it is acknowledged.
    pub fn refused(&self, what: String) {
        self.tell(ServerNews::Refused(what));
    }

    /// Says how much waits to be sent, and why that is too much if it is.
    pub fn backlog(&self, waiting: u64, trouble: Option<String>) {
        self.tell(ServerNews::Backlog(waiting, trouble));
    }

    /// Says how far it has sent history on. The store keeps what follows.
    pub fn forwarded(&self, cursor: vigia_store::Cursor) {
        self.tell(ServerNews::Forwarded(cursor));
    }

    /// The folder in which it may keep files of its own.
    pub fn folder(&self) -> std::path::PathBuf {
        self.handle.folder.to_path_buf()
    }

    /// Says that the server works, or why it does not.
    pub fn report(&self, status: Result<(), String>) {
        self.tell(ServerNews::Status(status));
    }
}
