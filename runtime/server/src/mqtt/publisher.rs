//! What the publisher keeps from one connection to the next, and how it follows the plant.

use super::Config;
use super::commands::Commands;
use super::ledger::Ledger;
use super::picture::Picture;
use super::suspects::Suspects;
use crate::outbox::{Closing, Notices, Outbox, OutboxMemory, OutboxPlace, Queue, Rule};
use std::collections::BTreeSet;
use std::time::Duration;
use vigia_core::alarm::{self, AlarmState, Priority};
use vigia_core::{Clock, lock};
use vigia_engine::{Event, Interest, ServiceContext, Subscription};
use vigia_links::SystemClock;
use vigia_store::History;

/// The most alarm events that wait.
const MAX_WAITING: usize = 10_000;
/// How many changes of tags wait in order. Past this, each tag keeps only its latest.
const MAX_CHANGES: usize = 1000;
/// How many of the journal's last events are searched for the alarms that have ended.
const RECENT_EVENTS: usize = 10_000;
const RETRY: Duration = Duration::from_secs(2);
/// How often the files and the backlog are brought up to date.
const UPKEEP: Duration = Duration::from_millis(500);

/// The ledger outlives an edit in memory too, since the disk may be full.
type LedgerMemory = Option<Ledger>;

pub struct Publisher<'a> {
    pub config: &'a Config,
    pub context: &'a ServiceContext,
    pub commands: Commands,
    pub picture: Picture<'a>,
    pub ledger: Ledger,
    pub suspects: Suspects,
    pub notices: Notices,
    /// The topics that may differ from the picture, once the alarm events that wait have been sent.
    pub unsettled: BTreeSet<String>,
    /// The alarm events, unless they are not published.
    pub outbox: Option<Outbox>,
    changes: Subscription,
    clock: SystemClock,
    next_upkeep: Duration,
    backlog: Option<(u64, Option<String>)>,
}

impl<'a> Publisher<'a> {
    pub fn open(config: &'a Config, context: &'a ServiceContext) -> Result<Self, String> {
        let interest = Interest {
            tags: Some(config.tags.iter().map(|tag| tag.name.clone()).collect()),
            depth: MAX_CHANGES,
            ..Interest::default()
        };
        let changes = context.handle.subscribe_with(interest).map_err(|error| error.to_string())?;
        let ledger = match lock(&context.state::<LedgerMemory>()).take() {
            Some(ledger) => ledger,
            None => Ledger::read(context)?,
        };
        let mut publisher = Self {
            config,
            context,
            commands: Commands::new(config, context),
            picture: Picture::new(config, context.handle.plant()),
            ledger,
            suspects: Suspects::default(),
            notices: Notices::default(),
            unsettled: BTreeSet::new(),
            outbox: None,
            changes,
            clock: SystemClock::default(),
            next_upkeep: Duration::ZERO,
            backlog: None,
        };
        if config.alarms {
            publisher.open_outbox()?;
        }
        publisher.warn_of_collisions();
        publisher.follow();
        Ok(publisher)
    }

    fn open_outbox(&mut self) -> Result<(), String> {
        let rule = Rule {
            priority: Priority::Low,
            areas: Vec::new(),
            changes: None,
            after: None,
            limit: MAX_WAITING,
        };
        let place = OutboxPlace::of(self.context)?;
        let memory = std::mem::take(&mut *lock(&self.context.state::<OutboxMemory>()));
        let outbox = Outbox::open(place, rule, memory, self.clock.now())?;
        // An alarm that has ended keeps its last line, and one whose declaration is gone has its topic cleared.
        let recent = History::open(&self.context.folder())
            .and_then(|history| history.latest_events(RECENT_EVENTS));
        let is_first = std::mem::take(&mut self.ledger.is_new);
        for event in recent.unwrap_or_default() {
            if event.status.state == AlarmState::Normal
                && !outbox.standing.contains_key(&alarm::key(&event))
            {
                let topic = self.picture.set_alarm(event);
                if is_first {
                    self.ledger.add(&topic);
                }
            }
        }
        for event in outbox.standing.values() {
            self.picture.set_alarm(event.clone());
        }
        self.outbox = Some(outbox);
        Ok(())
    }

    fn warn_of_collisions(&mut self) {
        self.notices.warnings.extend(self.picture.collisions());
    }

    /// Takes the tags' changes into the picture, and gives each with its topic.
    pub fn tag_changes(&mut self) -> Vec<(String, String)> {
        let mut changes = Vec::new();
        for event in self.changes.drain() {
            if let Event::Tag(tag) = event {
                let topic = self.config.topic("tags", &tag.name);
                let line = tag.to_json().to_string();
                self.picture.lines.insert(topic.clone(), line.clone());
                changes.push((topic, line));
            }
        }
        changes
    }

    /// Takes reloads and alarm events, and now and then saves and reports.
    pub fn follow(&mut self) {
        let now = self.clock.now();
        if let Some(changed) = self.picture.follow(self.context.handle.plant()) {
            self.unsettled.extend(changed);
            self.warn_of_collisions();
        }
        if let Some(outbox) = &mut self.outbox {
            for event in outbox.fill(now) {
                self.unsettled.insert(self.picture.set_alarm(event));
            }
        }
        if now.mono < self.next_upkeep {
            return;
        }
        self.next_upkeep = now.mono + UPKEEP;
        self.ledger.save();
        if let Some(outbox) = &mut self.outbox {
            outbox.save(now);
            std::mem::take(&mut outbox.notices).tell(self.context);
            let backlog = (outbox.kept.waiting(), outbox.kept.queue.overflow(MAX_WAITING));
            if self.backlog.as_ref() != Some(&backlog) {
                self.context.backlog(backlog.0, backlog.1.clone());
                self.backlog = Some(backlog);
            }
        }
        std::mem::take(&mut self.notices).tell(self.context);
    }

    /// Changes the queue of alarm events.
    pub fn edit_queue(&mut self, edit: impl FnOnce(&mut Queue)) {
        if let Some(outbox) = &mut self.outbox {
            edit(&mut outbox.kept.queue);
            outbox.changed(self.clock.now());
        }
    }

    /// Follows the plant until it is time for a new connection, and says whether the server may go on.
    pub fn wait_to_retry(&mut self) -> bool {
        let until = self.clock.mono() + RETRY;
        while self.clock.mono() < until {
            self.follow();
            if !self.context.pause(UPKEEP) {
                return false;
            }
        }
        true
    }

    pub fn close(mut self) {
        if let Some(outbox) = self.outbox {
            let memory = outbox.close(Closing::of(self.context), self.clock.now());
            memory.warn_of_stranded(self.context);
            *lock(&self.context.state::<OutboxMemory>()) = memory;
        }
        self.notices.tell(self.context);
        self.ledger.save();
        *lock(&self.context.state::<LedgerMemory>()) = Some(self.ledger);
    }
}
