//! What clients ask of a link besides writes: fresh values, stored records, its points, and its port.

use super::effects::{Effects, Waiter};
use super::{gate::Gate, links::Links, tags::Table};
use crate::reasons;
use std::collections::BTreeMap;
use std::sync::{Arc, mpsc::SyncSender};
use vigia_core::TagId;
use vigia_core::command::{Origin, WriteError};
use vigia_core::plant::{Plant, no_such};
use vigia_link::{ClientRequest, Findings, FoundPoint, LinkCommand, Record, Request};
use vigia_store::{Book, Import, Level};

/// A command that waits for requests to one link or to several.
struct Asking {
    reply: Waiter,
    unanswered: usize,
    /// It has the first failure.
    outcome: Result<(), WriteError>,
    taker: Option<Taker>,
}

/// Who takes what a request finds.
enum Taker {
    Records(Pull),
    Points(SyncSender<Vec<FoundPoint>>),
}

/// Where a device's records go.
struct Pull {
    /// Who pulls which, for the audit log.
    what: String,
    /// The load whose tags they name.
    plant: Arc<Plant>,
    stored: SyncSender<Result<usize, String>>,
}

impl Pull {
    fn finish(self, outcome: &Result<Findings, WriteError>, effects: &mut Effects) {
        let result = match outcome {
            Ok(findings) => format!("{} values", findings.records.len()),
            Err(error) => format!("failed: {error}"),
        };
        effects.log(Book::Audit, Level::Info, format!("{}: {result}", self.what));
        let Ok(findings) = outcome else { return };
        let named = |(id, time, raw): &Record| {
            let tag = self.plant.tag(*id);
            let value = tag.scale(raw.clone());
            tag.details.valid.check(&value).ok().map(|()| (tag.name.clone(), *time, value))
        };
        let records = findings.records.iter().filter_map(named).collect();
        effects.records.imports.push(Import { records, done: self.stored });
    }
}

/// The requests that links have yet to answer.
#[derive(Default)]
pub(super) struct Requests {
    /// By the id of each one's first request.
    commands: BTreeMap<u64, Asking>,
    /// For each request, its command.
    open: BTreeMap<u64, u64>,
    next_id: u64,
}

impl Requests {
    /// Takes how some requests have ended, and whether another plant could store that.
    pub fn served(
        &mut self,
        ids: &[u64],
        outcome: &Result<Findings, WriteError>,
        is_stored: bool,
        effects: &mut Effects,
    ) {
        for id in ids {
            let Some(first) = self.open.remove(id) else { continue };
            let Some(mut asking) = self.commands.remove(&first) else { continue };
            asking.unanswered -= 1;
            if let (Ok(()), Err(error)) = (&asking.outcome, outcome) {
                asking.outcome = Err(error.clone());
            }
            if !is_stored {
                asking.reply.not_stored();
            }
            match (asking.taker.take(), outcome) {
                (Some(Taker::Records(pull)), _) => pull.finish(outcome, effects),
                (Some(Taker::Points(found)), Ok(findings)) => {
                    _ = found.try_send(findings.points.clone())
                }
                _ => {}
            }
            if asking.unanswered == 0 {
                effects.answer(asking.reply, asking.outcome);
            } else {
                self.commands.insert(first, asking);
            }
        }
    }

    pub fn abandon(&mut self, effects: &mut Effects) {
        let ids: Vec<u64> = self.open.keys().copied().collect();
        let why = "the plant stopped before the link answered";
        self.served(&ids, &Err(WriteError::Unknown(why.into())), true, effects);
    }
}

/// The requests, with what making one takes.
pub(super) struct Requester<'a> {
    pub requests: &'a mut Requests,
    pub gate: &'a mut Gate,
    pub effects: &'a mut Effects,
    pub plant: &'a Arc<Plant>,
    pub tags: &'a Table,
    pub links: &'a Links,
}

impl Requester<'_> {
    /// Makes several requests, and answers once the last is done, with the first failure.
    pub fn request_all(&mut self, requests: Vec<(usize, Request)>, origin: &Origin, reply: Waiter) {
        self.send(requests, origin, reply, None);
    }

    fn send(
        &mut self,
        requests: Vec<(usize, Request)>,
        origin: &Origin,
        reply: Waiter,
        taker: Option<Taker>,
    ) {
        if requests.is_empty() {
            return self.effects.answer(reply, Ok(()));
        }
        let first = self.requests.next_id;
        let asking = Asking { reply, unanswered: requests.len(), outcome: Ok(()), taker };
        self.requests.commands.insert(first, asking);
        for (link, request) in requests {
            let id = self.requests.next_id;
            self.requests.next_id += 1;
            self.requests.open.insert(id, first);
            let request = ClientRequest { id, client: origin.to_string(), request };
            if let Err(why) =
                self.gate.pass(link, &self.plant.links[link], LinkCommand::Request(request))
            {
                self.requests.served(
                    &[id],
                    &Err(WriteError::Failed(why.into())),
                    true,
                    self.effects,
                );
            }
        }
    }

    pub fn fetch(&mut self, names: &[Arc<str>], merge: bool, origin: &Origin, reply: Waiter) {
        let mut by_link: BTreeMap<usize, Vec<TagId>> = BTreeMap::new();
        for name in names {
            let id = match self.plant.find(name) {
                Ok(id) => id,
                Err(why) => return self.effects.answer(reply, Err(WriteError::Failed(why))),
            };
            let Some(device) = self
                .plant
                .tag(id)
                .device()
                .filter(|_| self.tags.is_fed(id) && !self.gate.is_simulating())
                .filter(|_| !self.plant.tag(id).details.is_write_only)
            else {
                continue;
            };
            if let Some(why) = self.links.why_down(device) {
                return self.effects.answer(reply, Err(WriteError::Failed(why.into())));
            }
            by_link.entry(self.plant.devices[device].link).or_default().push(id);
        }
        by_link.values_mut().for_each(|tags| tags.sort_unstable());
        self.request_all(
            by_link
                .into_iter()
                .map(|(link, tags)| (link, Request::Fetch { tags, may_share: merge }))
                .collect(),
            origin,
            reply,
        );
    }

    /// A device's link, and its number within that. A link's own name stands for its first device.
    fn find_device(&self, name: &str) -> Result<(usize, usize), WriteError> {
        let plant = &self.plant;
        let device = plant.devices.iter().position(|device| &*device.name == name).or_else(|| {
            plant.links.iter().find(|link| &*link.name == name).map(|link| link.devices.start)
        });
        let device = device.ok_or_else(|| {
            WriteError::Failed(no_such(
                "link or device",
                name,
                plant.devices.iter().map(|device| &*device.name),
            ))
        })?;
        Ok((
            plant.devices[device].link,
            device - plant.links[plant.devices[device].link].devices.start,
        ))
    }

    pub fn pull_records(
        &mut self,
        name: &str,
        stored: SyncSender<Result<usize, String>>,
        origin: &Origin,
        reply: Waiter,
    ) {
        let (link, device) = match self.find_device(name) {
            Ok(found) => found,
            Err(error) => return self.effects.answer(reply, Err(error)),
        };
        let what = format!("{origin} pulled the records of {name}");
        let pull = Pull { what, plant: self.plant.clone(), stored };
        self.send(
            vec![(link, Request::Records(device))],
            origin,
            reply,
            Some(Taker::Records(pull)),
        );
    }

    pub fn browse(
        &mut self,
        name: &str,
        found: SyncSender<Vec<FoundPoint>>,
        origin: &Origin,
        reply: Waiter,
    ) {
        match self.find_device(name) {
            Ok((link, device)) => self.send(
                vec![(link, Request::Browse(device))],
                origin,
                reply,
                Some(Taker::Points(found)),
            ),
            Err(error) => self.effects.answer(reply, Err(error)),
        }
    }

    pub fn switch_port(&mut self, name: &str, open: bool, origin: &Origin, reply: Waiter) {
        match self.find_device(name) {
            Ok((link, _)) => {
                self.effects.log(
                    Book::Audit,
                    Level::Info,
                    format!(
                        "{origin} {} the port of link {}",
                        if open { "opened" } else { "closed" },
                        self.plant.links[link].name
                    ),
                );
                let request = if open {
                    Request::OpenPort
                } else {
                    Request::ClosePort(reasons::port_is_closed(origin))
                };
                self.request_all(vec![(link, request)], origin, reply);
            }
            Err(error) => self.effects.answer(reply, Err(error)),
        }
    }
}
