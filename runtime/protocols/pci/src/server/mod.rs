//! A PCI server. `docs/pci.md` is its specification.
//!
//! The source's five roles: `session` reads and writes, `functions` is local and remote (where the
//! links' own threads do the waiting), and the pulling of records at set hours, here, is internal.

mod config;
mod functions;
mod session;

pub(crate) use config::Config;

use session::Session;
use std::collections::HashMap;
use std::sync::{Arc, Mutex, Weak};
use vigia_core::{command::Origin, lock};
use vigia_descriptor::ServiceShape;
use vigia_engine::{ServiceConfig, ServiceContext, same_settings};
use vigia_server::{Authenticator, Broadcaster};

/// Where a request waits. Each has its own quota, so that none waits behind another.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Queue {
    Local,
    History,
    /// Logins, scripts and alarm commands, which may take a while.
    Commands,
    Link(usize),
}

/// The number of open requests in each queue.
type Counts = Mutex<HashMap<Queue, usize>>;

struct Server {
    config: Arc<Config>,
    context: ServiceContext,
    authenticator: Arc<Authenticator>,
    broadcaster: Broadcaster,
    open: Counts,
    sessions: Mutex<Vec<Weak<Session>>>,
}

impl Server {
    /// A warning for station 0: it goes to every client that may look.
    fn tell_all(&self, text: &str) {
        let line = serde_json::json!([{"event": "notice", "text": text}]).to_string();
        let sessions: Vec<_> = lock(&self.sessions).iter().filter_map(Weak::upgrade).collect();
        sessions
            .iter()
            .filter(|session| session.is_let_in(self))
            .for_each(|session| session.warn_all(&line));
    }

    /// Pulls the records of the stations whose hour this minute is.
    fn pull_due(self: &Arc<Self>, minute: &str) {
        for station in self.config.stations.iter().filter(|station| {
            station.hours.iter().any(|hour| hour.format("%H:%M").to_string() == minute)
        }) {
            let (server, device) = (self.clone(), station.device.clone());
            tokio::spawn(async move {
                let handle = server.context.handle.acting_as(Origin::client("scan-at", "pci"));
                if let Err(error) = functions::pull(&server, &handle, &device).await {
                    let text = format!("the records of {device} were not pulled: {error}");
                    server.tell_all(&text);
                    handle.warn(text);
                }
            });
        }
    }
}

impl ServiceConfig for Config {
    fn shape(&self) -> ServiceShape {
        self.listener.shape(&self.describe())
    }

    fn has_settings_of(&self, other: &dyn ServiceConfig) -> bool {
        same_settings(self, other)
    }

    fn run(self: Arc<Self>, context: &ServiceContext) -> Result<(), String> {
        let authenticator = Authenticator::new(context, "pci", self.listener.guest);
        let broadcaster = Broadcaster::start(&context.handle)?;
        let server = Arc::new(Server {
            config: self.clone(),
            context: context.clone(),
            authenticator,
            broadcaster,
            open: Counts::default(),
            sessions: Mutex::default(),
        });
        let (internal, mut last) = (server.clone(), String::new());
        let chore = move || {
            let minute = chrono::Local::now().format("%H:%M").to_string();
            if minute != last && !internal.context.simulate {
                internal.pull_due(&minute);
            }
            last = minute;
        };
        self.listener.serve(context, chore, move |visitor| session::serve(server.clone(), visitor))
    }
}
