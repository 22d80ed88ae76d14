//! Each receiver gets every alarm event that was announced, or a count of those that it does not.
//! PostgreSQL gets each exactly once.

use super::Oracle;
use super::durability::{DiskHealth, hits_database};
use crate::design::{Design, Server};
use crate::disk::Damage;
use crate::{Verdict, ensure};
use serde_json::Value as Json;
use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;
use vigia_core::alarm::{AlarmChange, AlarmEvent, AlarmState};

/// A server has saved what it must keep within this time.
pub const SAVED: Duration = Duration::from_secs(15);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Receiver {
    Webhook,
    Mailbox(usize),
    Broker,
    Database,
}

impl Receiver {
    const ALL: [Self; 5] =
        [Self::Webhook, Self::Mailbox(0), Self::Mailbox(1), Self::Broker, Self::Database];

    fn server(self) -> Server {
        match self {
            Self::Webhook => Server::Webhook,
            Self::Mailbox(_) => Server::Mail,
            Self::Broker => Server::Mqtt,
            Self::Database => Server::Postgres,
        }
    }

    /// People are told only of an alarm that raises.
    fn wants(self, event: &AlarmEvent) -> bool {
        matches!(self, Self::Broker | Self::Database)
            || (event.change, event.status.state) == (AlarmChange::Raised, AlarmState::Unacked)
    }
}

/// The alarm, the tag, the change and the time.
type Name = [String; 4];

fn name(event: &AlarmEvent) -> Name {
    let tag = event.status.tag.as_deref().unwrap_or_default();
    [&event.status.alarm, tag, event.change.name(), &event.time.to_string()].map(String::from)
}

struct Awaited {
    name: Name,
    announced: Duration,
    is_in_journal: bool,
    is_in_outbox: bool,
}

#[derive(Default)]
struct Account {
    awaited: Vec<Awaited>,
    delivered: BTreeSet<Name>,
    omitted: u64,
    /// When the plant last lacked its server.
    last_absent: Duration,
}

pub struct Receivers {
    accounts: BTreeMap<Receiver, Account>,
    /// How often each event has happened and is not in PostgreSQL. Two can have one name.
    uninserted: BTreeMap<Name, u32>,
}

impl Default for Receivers {
    fn default() -> Self {
        let accounts = Receiver::ALL.map(|receiver| (receiver, Account::default())).into();
        Self { accounts, uninserted: BTreeMap::new() }
    }
}

impl Receivers {
    pub fn recorded(&mut self, event: &AlarmEvent) {
        *self.uninserted.entry(name(event)).or_default() += 1;
    }

    pub fn expect(
        &mut self,
        design: &Design,
        event: &AlarmEvent,
        is_in_journal: bool,
        now: Duration,
    ) {
        for (receiver, account) in &mut self.accounts {
            if design.server(receiver.server()).is_some() && receiver.wants(event) {
                account.awaited.push(Awaited {
                    name: name(event),
                    announced: now,
                    is_in_journal,
                    is_in_outbox: false,
                });
            }
        }
    }

    pub fn tick(&mut self, now: Duration, disk: &DiskHealth, design: &Design) {
        for (receiver, account) in &mut self.accounts {
            if design.server(receiver.server()).is_none() {
                account.last_absent = now;
            } else if disk.has_run_well_for(SAVED, now) && now >= account.last_absent + SAVED {
                for awaited in
                    account.awaited.iter_mut().filter(|awaited| now >= awaited.announced + SAVED)
                {
                    awaited.is_in_journal = true;
                    awaited.is_in_outbox = *receiver != Receiver::Database;
                }
            }
        }
    }

    /// What no file had yet is lost with the process.
    pub fn ends(&mut self) {
        for account in self.accounts.values_mut() {
            account.awaited.retain(|awaited| awaited.is_in_journal || awaited.is_in_outbox);
        }
    }

    /// A damaged file raises an alarm that says where to look.
    pub fn damaged(&mut self, damage: Damage) {
        for (receiver, account) in &mut self.accounts {
            if damage == Damage::OutboxCut(receiver.server()) {
                account.awaited.clear();
            } else if hits_database(damage) {
                account.awaited.retain(|awaited| awaited.is_in_outbox);
            }
        }
    }

    fn account(&mut self, receiver: Receiver) -> &mut Account {
        self.accounts.entry(receiver).or_default()
    }
}

impl Oracle {
    pub fn delivered(&mut self, receiver: Receiver, events: &[Json], omitted: u64) {
        self.refused(receiver, events, omitted);
        for _ in events {
            self.count(match receiver {
                Receiver::Mailbox(_) => "events checked in mailboxes",
                Receiver::Broker => "events checked at the broker",
                _ => "events checked at the webhook",
            });
        }
    }

    /// An address has refused a message for good, so that is not owed to it any more.
    pub fn refused(&mut self, receiver: Receiver, events: &[Json], omitted: u64) {
        let account = self.receivers.account(receiver);
        account.omitted += omitted;
        for event in events {
            let field = |name: &str| event[name].as_str().unwrap_or_default().into();
            account.delivered.insert(["alarm", "tag", "change", "time"].map(field));
        }
    }

    pub fn inserted(&mut self, events: &[AlarmEvent]) -> Verdict {
        for event in events {
            self.count("events checked in PostgreSQL");
            self.receivers.account(Receiver::Database).delivered.insert(name(event));
            let left = self.receivers.uninserted.get_mut(&name(event));
            ensure!(left.is_some(), "PostgreSQL gets only what has happened", "it got {event}");
            // A database that is mended begins with the alarms that stand.
            let is_repeated = left.filter(|left| **left > 0).map(|left| *left -= 1).is_none();
            ensure!(
                !is_repeated || self.disk.was_ever_damaged,
                "PostgreSQL gets each event once",
                "it got {event} again"
            );
        }
        Ok(())
    }

    pub fn check_receivers(&self) -> Verdict {
        for (receiver, Account { awaited, delivered, omitted, .. }) in &self.receivers.accounts {
            let names = awaited.iter().map(|awaited| &awaited.name);
            let missing: BTreeSet<&Name> =
                names.filter(|name| !delivered.contains(*name)).collect();
            ensure!(
                missing.len() as u64 <= *omitted,
                "a sink gets every event or a count",
                "{receiver:?} lacks {missing:?}, and was told of {omitted}"
            );
        }
        Ok(())
    }
}
