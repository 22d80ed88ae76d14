//! What servers report, and the health tags and alarms that follow from it.

use super::Scanner;
use crate::service::ServiceState;
use crate::{AlarmFeed, Interest};
use std::{collections::HashMap, sync::Arc};
use vigia_core::plant::Service;

/// What servers keep from one load to the next, by their names.
#[derive(Default)]
pub(super) struct Services {
    pub journal_end: i64,
    feeds: HashMap<Arc<str>, Arc<AlarmFeed>>,
    states: HashMap<Arc<str>, Arc<ServiceState>>,
    /// What each last said was refused.
    refusals: HashMap<Arc<str>, String>,
}

impl Scanner {
    fn service(&self, name: &str) -> Option<Service> {
        self.plant.services.iter().find(|service| &*service.name == name).cloned()
    }

    /// Takes a server's word that it works, or why it does not.
    pub fn service_status(&mut self, name: &str, status: Result<(), String>) {
        let Some(Service { up, failed, last_error, .. }) = self.service(name) else { return };
        self.feed(up, Ok((status.is_ok().into(), false)));
        if status.is_err() || self.tags.samples[last_error.index()].value.is_none() {
            self.feed(
                last_error,
                Ok((status.clone().err().unwrap_or_default().as_str().into(), false)),
            );
        }
        self.fault(failed, status.err().map(|why| format!("server {name} does not work: {why}")));
    }

    /// Takes how much a server has yet to send, and why that is too much if it is.
    pub fn service_backlog(&mut self, name: &str, waiting: u64, trouble: Option<String>) {
        let Some((tag, alarm)) = self.service(name).and_then(|service| service.backlog) else {
            return;
        };
        self.feed(tag, Ok((waiting.into(), false)));
        self.fault(alarm, trouble.map(|why| format!("server {name} is behind: {why}")));
    }

    /// Takes what the other end has refused a server.
    pub fn service_refused(&mut self, name: &str, what: &str) {
        let Some(service) = self.service(name) else { return };
        let message = format!("server {name}: {what}");
        let last = self.services.refusals.insert(service.name, message.clone());
        if last.is_some_and(|last| last != message) {
            self.warn(message.clone());
        }
        self.incident(service.refused, message);
    }

    /// The feed of a server that follows alarms.
    pub fn alarm_feed(&mut self, name: &str) -> Option<Arc<AlarmFeed>> {
        let service = self.service(name).filter(|service| service.follows_alarms)?;
        if !self.services.feeds.contains_key(name) {
            let alarms = Interest { tags: Some(Vec::new()), ..Interest::everything() };
            let (live, journal_end) = (self.subscribe(alarms).ok()?, self.services.journal_end);
            let mut feed = AlarmFeed { standing: Vec::new(), journal_end, live };
            feed.standing = feed.drain();
            self.services.feeds.insert(service.name, Arc::new(feed));
        }
        self.services.feeds.get(name).cloned()
    }

    pub(crate) fn service_state(&mut self, name: &Arc<str>) -> Arc<ServiceState> {
        self.services.states.entry(name.clone()).or_default().clone()
    }

    /// Ends the feeds that nobody will read.
    pub(super) fn drop_unnamed_feeds(&mut self) {
        let services = &self.plant.services;
        self.services.feeds.retain(|name, _| {
            services.iter().any(|service| service.name == *name && service.follows_alarms)
        });
    }
}
