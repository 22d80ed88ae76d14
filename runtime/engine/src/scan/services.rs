//! What servers report, and the health tags and alarms that follow from it.

use super::{Scanner, alarms::Alarms, effects::Effects, tags::Table};
use crate::service::ServiceState;
use crate::{AlarmFeed, Interest};
use std::{collections::HashMap, sync::Arc};
use vigia_core::plant::Service;
use vigia_store::Cursor;

/// What servers keep from one load to the next, by their names.
#[derive(Default)]
pub(super) struct Services {
    pub journal_end: i64,
    feeds: HashMap<Arc<str>, Arc<AlarmFeed>>,
    states: HashMap<Arc<str>, Arc<ServiceState>>,
    /// What each last said was refused.
    refusals: HashMap<Arc<str>, String>,
}

/// What a server says of itself.
pub enum ServerNews {
    /// It works, or does not for this reason.
    Status(Result<(), String>),
    /// How much it has yet to send, and why that is too much if it is.
    Backlog(u64, Option<String>),
    /// The other end has refused this.
    Refused(String),
    /// It has sent history on up to here.
    Forwarded(Cursor),
}

impl Services {
    /// Shows a server's news in its tags and alarms.
    pub fn take(
        &mut self,
        name: &str,
        news: ServerNews,
        tags: &mut Table,
        alarms: &mut Alarms,
        effects: &mut Effects,
    ) {
        let services = &tags.plant().services;
        let Some(service) = services.iter().find(|service| &*service.name == name).cloned() else {
            return;
        };
        match news {
            ServerNews::Status(status) => {
                let failure = status.err();
                let last_error = tags.samples[service.last_error.index()].value.as_ref();
                // An alarm that stands keeps its first message.
                if let Some(why) = &failure
                    && alarms.faults.lasting.contains_key(&service.failed)
                    && last_error.and_then(|last| last.as_str()) != Some(why)
                {
                    effects.warn(format!("server {name} still does not work: {why}"));
                }
                tags.feed(service.up, Ok((failure.is_none().into(), false)), effects);
                if failure.is_some() || tags.samples[service.last_error.index()].value.is_none() {
                    let text = failure.as_deref().unwrap_or_default();
                    tags.feed(service.last_error, Ok((text.into(), false)), effects);
                }
                let message = failure.map(|why| format!("server {name} does not work: {why}"));
                alarms.fault(service.failed, message, effects.now);
            }
            ServerNews::Backlog(waiting, trouble) => {
                let Some((tag, alarm)) = service.backlog else { return };
                tags.feed(tag, Ok((waiting.into(), false)), effects);
                alarms.fault(
                    alarm,
                    trouble.map(|why| format!("server {name} is behind: {why}")),
                    effects.now,
                );
            }
            ServerNews::Refused(what) => {
                let message = format!("server {name}: {what}");
                let last = self.refusals.insert(service.name, message.clone());
                if last.is_some_and(|last| last != message) {
                    effects.warn(message.clone());
                }
                alarms.incident(service.refused, message, effects.now);
            }
            ServerNews::Forwarded(cursor) => {
                _ = effects.records.forwarded.insert(service.name, cursor)
            }
        }
    }

    pub fn state(&mut self, name: &Arc<str>) -> Arc<ServiceState> {
        self.states.entry(name.clone()).or_default().clone()
    }

    /// Ends the feeds that nobody will read.
    pub fn drop_unnamed_feeds(&mut self, services: &[Service]) {
        self.feeds.retain(|name, _| {
            services.iter().any(|service| service.name == *name && service.follows_alarms)
        });
    }
}

impl Scanner {
    /// The feed of a server that follows alarms.
    pub fn alarm_feed(&mut self, name: &str) -> Option<Arc<AlarmFeed>> {
        let service = self
            .plant
            .services
            .iter()
            .find(|service| &*service.name == name && service.follows_alarms)?
            .clone();
        if !self.services.feeds.contains_key(name) {
            let alarms = Interest { tags: Some(Vec::new()), ..Interest::everything() };
            let (live, journal_end) = (self.subscribe(alarms).ok()?, self.services.journal_end);
            let mut feed = AlarmFeed { standing: Vec::new(), journal_end, live };
            feed.standing = feed.drain();
            self.services.feeds.insert(service.name, Arc::new(feed));
        }
        self.services.feeds.get(name).cloned()
    }
}
