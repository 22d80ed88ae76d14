//! What others may ask of the scanner and tell it, besides commands and links' reports.

use super::{Run, Scanner, ServerNews, Write};
use crate::service::ServiceState;
use crate::{Command, Interest, Reply, Subscription, TagStatus};
use std::collections::BTreeSet;
use std::sync::{Arc, mpsc::SyncSender};
use std::time::Duration;
use vigia_core::command::{Origin, WriteError};
use vigia_core::{Sample, TagId, alarm::AlarmEvent};
use vigia_link::{Findings, Standing};
use vigia_store::{Book, Level};

/// One of those from another thread. A question has the channel for its answer.
pub(crate) enum Call {
    Status(String, SyncSender<Result<TagStatus, String>>),
    Samples(Vec<Arc<str>>, SyncSender<Vec<Option<Sample>>>),
    Statuses(Vec<Arc<str>>, SyncSender<Vec<Option<TagStatus>>>),
    Recipes(SyncSender<Vec<crate::RecipeSet>>),
    StandingAlarms(SyncSender<Vec<AlarmEvent>>),
    Subscribe(Interest, SyncSender<Result<Subscription, String>>),
    IsPermitted(Command, Origin, SyncSender<bool>),
    Judge(Vec<Command>, Origin, SyncSender<Result<(), WriteError>>),
    Log(Book, Level, String),
    Server(Arc<str>, ServerNews),
    ScriptWrite(Write, Reply),
    ScriptEnded(Box<Run>, Result<(), String>),
}

impl Scanner {
    pub(crate) fn call(&mut self, call: Call) {
        match call {
            Call::Status(tag, answer) => {
                _ = answer.send(self.plant.find(&tag).map(|id| self.status(id)))
            }
            Call::Samples(tags, answer) => {
                let of_whole_scan =
                    |name| self.plant.names.get(name).map(|id| self.tags.inputs().get(*id).clone());
                _ = answer.send(tags.iter().map(of_whole_scan).collect())
            }
            Call::Statuses(tags, answer) => {
                let status = |name| self.plant.names.get(name).map(|id| self.status(*id));
                _ = answer.send(tags.iter().map(status).collect())
            }
            Call::Recipes(answer) => _ = answer.send(self.recipes()),
            Call::StandingAlarms(answer) => {
                _ = answer.send(self.standing_alarms().cloned().collect())
            }
            Call::Subscribe(interest, answer) => _ = answer.send(self.subscribe(interest)),
            Call::IsPermitted(command, origin, answer) => {
                _ = answer.send(self.rights().permit(&command, &origin).is_ok())
            }
            Call::Judge(commands, origin, answer) => {
                _ = answer.send(self.judge(&commands, &origin))
            }

            Call::Log(book, level, text) => self.log(book, level, text),
            Call::Server(name, news) => self.server_news(&name, news),
            Call::ScriptWrite(write, reply) => self.write(write, reply),
            Call::ScriptEnded(run, outcome) => self.script_ended(*run, outcome),
        }
    }

    /// A tag's sample, by its name.
    pub fn sample(&self, name: &str) -> Option<Sample> {
        self.plant.names.get(name).map(|tag| self.tags.samples[tag.index()].clone())
    }

    /// A tag as it stands.
    pub fn status(&self, tag: TagId) -> TagStatus {
        self.tags.status(tag)
    }

    /// Whether nothing may be concluded from a tag's value yet.
    pub fn is_provisional(&self, tag: TagId) -> bool {
        self.tags.is_provisional(tag)
    }

    /// The latest event that clients have heard of each alarm that is not normal.
    pub fn standing_alarms(&self) -> impl Iterator<Item = &AlarmEvent> {
        self.effects.announcer.told.values()
    }

    /// Follows the plant, from its present state on.
    pub fn subscribe(&mut self, interest: Interest) -> Result<Subscription, String> {
        interest.tags.iter().flatten().try_for_each(|name| self.plant.find(name).map(drop))?;
        self.settle();
        let lost = self.effects.subscribers.publish();
        self.alarms.lost(lost, "a client", &mut self.effects);
        Ok(self.effects.subscribers.add(interest, &self.tags, self.effects.announcer.told.values()))
    }

    pub(crate) fn store_totals(&mut self) {
        self.accountant().store_all();
    }

    /// Adds a line to a log.
    pub fn log(&mut self, book: Book, level: Level, text: String) {
        self.effects.log(book, level, text);
    }

    /// Takes what a server says of itself.
    pub fn server_news(&mut self, name: &str, news: ServerNews) {
        self.services.take(name, news, &mut self.tags, &mut self.alarms, &mut self.effects);
    }

    pub(crate) fn service_state(&mut self, name: &Arc<str>) -> Arc<ServiceState> {
        self.services.state(name)
    }

    /// A link's tags that it should not read.
    pub fn unscanned(&self, link: usize) -> BTreeSet<TagId> {
        let tags = self.links.tags[self.plant.links[link].devices.clone()].iter().flatten();
        tags.copied().filter(|id| !self.tags.is_fed(*id)).collect()
    }

    /// The alarms that stand for a link.
    pub fn standing(&self, link: usize) -> Standing {
        let link = &self.plant.links[link];
        let lasting = &self.alarms.faults.lasting;
        let devices = self.plant.devices[link.devices.clone()].iter().enumerate();
        Standing {
            lost: devices
                .filter(|(_, device)| lasting.contains_key(&device.lost))
                .map(|(within, _)| within)
                .collect(),
            faults: link
                .faults
                .iter()
                .filter_map(|(name, alarm)| Some((*name, lasting.get(alarm)?.clone())))
                .collect(),
        }
    }

    /// Takes how a script's run has ended.
    pub fn script_ended(&mut self, run: Run, outcome: Result<(), String>) {
        let model = self.plant.model.map(|index| &self.plant.jobs[index].name);
        if self.tags.next_due().is_some() && Some(&run.lane.name) == model {
            self.tags.give_up_awaited(Duration::MAX);
        }
        self.scheduler().script_ended(run, outcome);
    }

    /// Takes how some requests have ended, and whether another plant could store that.
    pub fn served(&mut self, ids: &[u64], outcome: &Result<Findings, WriteError>, is_stored: bool) {
        self.requests.served(ids, outcome, is_stored, &mut self.effects);
    }
}
