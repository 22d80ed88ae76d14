//! What clients ask of a link besides writes: fresh values, stored records, and its port.

use super::{LinkCommand, Scanner, Waiter};
use crate::reasons;
use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, mpsc::SyncSender};
use vigia_core::command::{Origin, WriteError};
use vigia_core::{TagId, lock, plant::no_such};
use vigia_link::{ClientRequest, Findings, Record, Request};
use vigia_store::{Book, Import, Level};

type Done = dyn FnOnce(&mut Scanner, Result<Findings, WriteError>) + Send;

/// The requests that links have yet to answer, each with what is done then.
#[derive(Default)]
pub(super) struct Requests {
    open: BTreeMap<u64, Box<Done>>,
    next_id: u64,
}

impl Scanner {
    /// `done` runs after what the link has read is in.
    fn request(
        &mut self,
        link: usize,
        request: Request,
        origin: &Origin,
        done: impl FnOnce(&mut Self, Result<Findings, WriteError>) + Send + 'static,
    ) {
        let id = self.requests.next_id;
        self.requests.next_id += 1;
        let request = ClientRequest { id, client: origin.to_string(), request };
        match self.gate.pass(link, &self.plant.links[link], LinkCommand::Request(request)) {
            Ok(()) => _ = self.requests.open.insert(id, Box::new(done)),
            Err(why) => done(self, Err(WriteError::Failed(why.into()))),
        }
    }

    /// Takes how some requests have ended, and whether another plant could store that.
    pub fn served(&mut self, ids: &[u64], outcome: &Result<Findings, WriteError>, is_stored: bool) {
        let first_answer = self.answers.len();
        for id in ids {
            if let Some(done) = self.requests.open.remove(id) {
                done(self, outcome.clone());
            }
        }
        if !is_stored {
            self.answers[first_answer..].iter_mut().for_each(|(waiter, _)| waiter.not_stored());
        }
    }

    pub(super) fn abandon_requests(&mut self) {
        let ids: Vec<u64> = self.requests.open.keys().copied().collect();
        let why = "the plant stopped before the link answered";
        self.served(&ids, &Err(WriteError::Unknown(why.into())), true);
    }

    /// Makes several requests, and answers once the last is done, with the first failure.
    pub(super) fn request_all(
        &mut self,
        requests: Vec<(usize, Request)>,
        origin: &Origin,
        reply: Waiter,
    ) {
        if requests.is_empty() {
            return self.answers.push((reply, Ok(())));
        }
        let shared = Arc::new(Mutex::new((requests.len(), Ok(()), Some(reply))));
        for (link, request) in requests {
            let shared = shared.clone();
            self.request(link, request, origin, move |scanner, outcome| {
                let (open, answer, reply) = &mut *lock(&shared);
                (*open, *answer) = (*open - 1, answer.clone().and(outcome.map(drop)));
                scanner
                    .answers
                    .extend(reply.take_if(|_| *open == 0).map(|reply| (reply, answer.clone())));
            });
        }
    }

    pub(super) fn fetch(
        &mut self,
        names: &[Arc<str>],
        merge: bool,
        origin: &Origin,
        reply: Waiter,
    ) {
        let mut by_link: BTreeMap<usize, Vec<TagId>> = BTreeMap::new();
        for name in names {
            let id = match self.plant.find(name) {
                Ok(id) => id,
                Err(why) => return self.answers.push((reply, Err(WriteError::Failed(why)))),
            };
            let Some(device) = self
                .plant
                .tag(id)
                .device()
                .filter(|_| self.tags.is_fed(id) && !self.gate.is_simulating())
            else {
                continue;
            };
            if let Some(why) = self.why_down(device) {
                return self.answers.push((reply, Err(WriteError::Failed(why.into()))));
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

    pub(super) fn pull_records(
        &mut self,
        name: &str,
        stored: SyncSender<Result<usize, String>>,
        origin: &Origin,
        reply: Waiter,
    ) {
        let ((link, device), plant) = match self.find_device(name) {
            Ok(found) => (found, self.plant.clone()),
            Err(error) => return self.answers.push((reply, Err(error))),
        };
        let what = format!("{origin} pulled the records of {name}");
        self.request(link, Request::Records(device), origin, move |scanner, outcome| {
            let outcome = outcome.map(|findings| findings.records);
            let result = outcome.as_ref().map_or_else(
                |error| format!("failed: {error}"),
                |records| format!("{} values", records.len()),
            );
            scanner.log(Book::Audit, Level::Info, format!("{what}: {result}"));
            let named = |(id, time, raw): Record| {
                (plant.tag(id).name.clone(), time, plant.tag(id).scale(raw))
            };
            let answer = outcome.map(|records| {
                scanner.records.imports.push(Import {
                    records: records.into_iter().map(named).collect(),
                    done: stored,
                })
            });
            scanner.answers.push((reply, answer));
        });
    }

    pub(super) fn switch_port(&mut self, name: &str, open: bool, origin: &Origin, reply: Waiter) {
        match self.find_device(name) {
            Ok((link, _)) => {
                self.log(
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
            Err(error) => self.answers.push((reply, Err(error))),
        }
    }
}
