//! What clients ask of a link besides writes: fresh values, stored records, and its port.

use super::{LinkCommand, Scanner, Waiter, gate::Refusal};
use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, mpsc::SyncSender};
use vigia_core::alarm::{AlarmCommand, AlarmKey};
use vigia_core::command::{Origin, WriteError};
use vigia_core::{TagId, lock, plant::no_such};
use vigia_links::Record;
use vigia_store::{Book, Import, Level};

/// What is asked of a link.
#[derive(Clone, PartialEq)]
pub enum Ask {
    /// These tags, in order, and whether others that ask for the same may share the exchange.
    Fetch(Vec<TagId>, bool),
    /// The records of a device, counted within the link.
    Records(usize),
    /// Pass a command on to the plant whose alarm this is.
    Alarm(AlarmKey, AlarmCommand),
    /// Open the port; or close it, with the reason.
    Port(Option<String>),
}

type Done = dyn FnOnce(&mut Scanner, Result<Vec<Record>, WriteError>) + Send;

/// Something asked of a link, and who waits for it.
pub struct Demand {
    /// What is asked.
    pub ask: Ask,
    /// Clients take turns by this.
    pub client: String,
    /// Runs on the scan thread, after what the link has read is in.
    pub done: Box<Done>,
}

impl Scanner {
    pub(super) fn demand(
        &mut self,
        link: usize,
        ask: Ask,
        origin: &Origin,
        done: impl FnOnce(&mut Self, Result<Vec<Record>, WriteError>) + Send + 'static,
    ) {
        let demand = Demand { ask, client: origin.to_string(), done: Box::new(done) };
        let passed = self.gate.pass(link, &self.plant.links[link], LinkCommand::Demand(demand));
        if let Err(Refusal(command, why)) = passed
            && let LinkCommand::Demand(demand) = *command
        {
            (demand.done)(self, Err(WriteError::Failed(why.into())));
        }
    }

    /// Takes how some demands have ended, and whether another plant said that it could not store that.
    pub(crate) fn demands_ended(
        &mut self,
        demands: Vec<Demand>,
        outcome: &Result<Vec<Record>, WriteError>,
        is_not_stored: bool,
    ) {
        let first_answer = self.answers.len();
        for demand in demands {
            (demand.done)(self, outcome.clone());
        }
        if is_not_stored {
            self.answers[first_answer..].iter_mut().for_each(|(waiter, _)| waiter.not_stored());
        }
    }

    /// Makes several demands, and answers once the last is done, with the first failure.
    pub(super) fn demand_all(&mut self, asks: Vec<(usize, Ask)>, origin: &Origin, reply: Waiter) {
        if asks.is_empty() {
            return self.answers.push((reply, Ok(())));
        }
        let shared = Arc::new(Mutex::new((asks.len(), Ok(()), Some(reply))));
        for (link, ask) in asks {
            let shared = shared.clone();
            self.demand(link, ask, origin, move |scanner, outcome| {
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
                return self.answers.push((reply, Err(WriteError::Failed(why))));
            }
            by_link.entry(self.plant.devices[device].link).or_default().push(id);
        }
        by_link.values_mut().for_each(|tags| tags.sort_unstable());
        self.demand_all(
            by_link.into_iter().map(|(link, tags)| (link, Ask::Fetch(tags, merge))).collect(),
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
        self.demand(link, Ask::Records(device), origin, move |scanner, outcome| {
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
                self.demand_all(
                    vec![(link, Ask::Port((!open).then(|| format!("{origin} closed its port"))))],
                    origin,
                    reply,
                );
            }
            Err(error) => self.answers.push((reply, Err(error))),
        }
    }
}
