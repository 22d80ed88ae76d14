//! The servers that send to the outside, run as their threads would run them, and their other ends.

mod broker;
mod letters;
mod postgres;

use super::World;
use crate::Verdict;
use crate::design::{MAILBOXES, SERVERS, Server};
use crate::history::{Mailbox, Sink};
use std::collections::BTreeMap;
use std::{sync::Arc, time::Duration};
use vigia_core::lock;
use vigia_engine::stepping::ServerNews;
use vigia_engine::{Loaded, ServiceConfig};
use vigia_export::outbox::{Closing, OutboxMemory, ServerPlace, ServerReport};
use vigia_export::{Forwarder, Notifier};
use vigia_mqtt::PublisherMemory;

const TICK: Duration = Duration::from_millis(700);
/// The most bytes of events that a choosy sink takes at once.
const CHOOSY_LIMIT: usize = 1200;

/// The other ends, which outlive the plant's process.
#[derive(Default)]
pub struct Outside {
    pub sinks: [Sink; SERVERS.len()],
    pub mailboxes: [Mailbox; MAILBOXES.len()],
    pub broker: broker::Broker,
    marks: postgres::Marks,
}

impl Outside {
    fn sink(&self, server: Server) -> Sink {
        self.sinks[server as usize]
    }

    /// A receiver's limit and an unknown address are no faults, so they stay.
    pub fn heal(&mut self) {
        for sink in self.sinks.iter_mut().filter(|sink| matches!(sink, Sink::IsDown | Sink::IsMute))
        {
            *sink = Sink::Works;
        }
        for mailbox in self.mailboxes.iter_mut().filter(|mailbox| **mailbox == Mailbox::PutsOff) {
            *mailbox = Mailbox::Takes;
        }
        // If every address is refused, so is the login.
        if !self.mailboxes.contains(&Mailbox::Takes) {
            self.mailboxes[0] = Mailbox::Takes;
        }
    }
}

/// The servers of one run.
#[derive(Default)]
pub struct Servers {
    /// The settings of each that runs.
    running: BTreeMap<Server, Arc<dyn ServiceConfig>>,
    notifiers: BTreeMap<Server, Notifier>,
    outbox_memories: BTreeMap<Server, OutboxMemory>,
    publisher: Option<broker::Publishing>,
    publisher_memory: PublisherMemory,
    forwarder: Forwarder,
    step_at: Duration,
}

impl Servers {
    pub fn next_due(&self) -> Option<Duration> {
        (!self.running.is_empty()).then_some(self.step_at)
    }
}

fn settings(loaded: &Loaded, server: Server) -> Option<Arc<dyn ServiceConfig>> {
    let index = loaded.plant.services.iter().position(|other| *other.name == server.name())?;
    Some(loaded.services[index].clone())
}

impl World {
    /// Closes the servers that the running load has changed or removed, and opens those that it lacks.
    pub(super) fn follow_load_with_servers(&mut self) -> Verdict {
        for server in SERVERS {
            let Some(process) = &self.process else { break };
            let wanted = settings(&process.loaded, server);
            match (process.servers.running.get(&server), &wanted) {
                (Some(running), Some(wanted)) if wanted.has_settings_of(&**running) => continue,
                (_, Some(_)) => self.close_server(server, Closing::Pause)?,
                (_, None) => self.close_server(server, Closing::Removal)?,
            }
            if let Some(config) = wanted {
                self.open_server(server, config);
            }
        }
        Ok(())
    }

    fn open_server(&mut self, server: Server, config: Arc<dyn ServiceConfig>) {
        let Some(process) = &mut self.process else { return };
        let plant = process.loaded.plant.clone();
        let feed = lock(&process.scanner.0).alarm_feed(&server.name());
        let place = ServerPlace {
            name: server.name(),
            folder: plant.storage.path.clone(),
            history: vigia_store::HistorySource::in_folder(&plant.storage.path),
            plant,
            feed,
        };
        let servers = &mut process.servers;
        servers.running.insert(server, config.clone());
        match server {
            Server::Webhook | Server::Mail => {
                let memory = servers.outbox_memories.remove(&server).unwrap_or_default();
                let opened = Notifier::open(&*config, &place, memory, self.now);
                servers.notifiers.insert(server, opened.expect("the outbox is of this release"));
            }
            Server::Mqtt => self.open_publisher(config, &place),
            Server::Postgres => servers.forwarder = Forwarder::default(),
        }
    }

    pub(super) fn close_server(&mut self, server: Server, closing: Closing) -> Verdict {
        let Some(process) = &mut self.process else { return Ok(()) };
        let servers = &mut process.servers;
        servers.running.remove(&server);
        if let Some(notifier) = servers.notifiers.remove(&server) {
            servers.outbox_memories.insert(server, notifier.close(closing, self.now));
        }
        if server == Server::Mqtt { self.close_publisher(closing) } else { Ok(()) }
    }

    pub(super) fn step_servers(&mut self) -> Verdict {
        let Some(process) = &mut self.process else { return Ok(()) };
        process.servers.step_at = self.now.mono + TICK;
        for server in process.servers.running.keys().copied().collect::<Vec<_>>() {
            let report = match server {
                Server::Webhook | Server::Mail => self.notify(server),
                Server::Mqtt => self.publish(),
                Server::Postgres => self.forward()?,
            };
            self.tell(server, report)?;
        }
        Ok(())
    }

    fn tell(&mut self, server: Server, report: ServerReport) -> Verdict {
        if report == ServerReport::default() {
            return Ok(());
        }
        let name = server.name();
        self.turn(|scanner| {
            if let Some(status) = report.status {
                scanner.server_news(&name, ServerNews::Status(status));
            }
            if let Some((waiting, trouble)) = report.backlog {
                scanner.server_news(&name, ServerNews::Backlog(waiting, trouble));
            }
            for refusal in report.notices.refusals {
                scanner.server_news(&name, ServerNews::Refused(refusal));
            }
        })
    }
}
