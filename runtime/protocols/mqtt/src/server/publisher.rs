//! What the publisher keeps from one connection to the next, and how it follows the plant.

use super::Config;
use super::commands::{Commands, Marks};
use super::ledger::Ledger;
use super::messages::{Declared, Values};
use super::picture::Picture;
use super::suspects::Suspects;
use std::collections::{BTreeSet, HashSet};
use std::{any::Any, sync::Arc, time::Duration};
use vigia_core::alarm::{self, AlarmState, Priority};
use vigia_core::{Now, plant::Plant};
use vigia_engine::{Event, Interest, ServiceConfig, Subscription};
use vigia_export::outbox::{Closing, Outbox, OutboxMemory, Queue, Rule, ServerPlace, ServerReport};

/// The most alarm events that wait.
const MAX_WAITING: usize = 10_000;
/// How many changes of tags wait in order. Past this, each tag keeps only its latest.
const MAX_CHANGES: usize = 1000;
/// How many of the journal's last events are searched for the alarms that have ended.
const RECENT_EVENTS: usize = 10_000;
/// How often the files and the backlog are brought up to date.
const UPKEEP: Duration = Duration::from_millis(500);

/// What a publisher hands to the next one of its name in the same run, since the disk may be full.
/// A run of the plant begins with the default.
#[derive(Default)]
pub struct PublisherMemory {
    pub(super) outbox: OutboxMemory,
    ledger: Option<Ledger>,
    marks: Marks,
}

/// An `<mqtt>` server without its thread, its clock and its network.
///
/// While there is a connection, a [`Session`](super::Session) has it. In between, it must [`follow`](Self::follow)
/// the plant a few times a second. To drop it unclosed is what a kill does.
pub struct Publisher {
    pub(super) config: Arc<Config>,
    pub(super) commands: Commands,
    pub(super) picture: Picture,
    pub(super) ledger: Ledger,
    pub(super) suspects: Suspects,
    pub(super) report: ServerReport,
    /// The topics that may differ from the picture, once the alarm events that wait have been sent.
    pub(super) unsettled: BTreeSet<String>,
    /// The alarm events, unless they are not published.
    pub(super) outbox: Option<Outbox>,
    /// What an earlier publisher's outbox left, while this one has none.
    outbox_memory: OutboxMemory,
    changes: Subscription,
    /// The tags that have topics of their own.
    published: HashSet<Arc<str>>,
    /// What the declared messages are filled with.
    pub(super) values: Values,
    /// The time that it was last given.
    pub(super) now: Now,
    next_upkeep: Duration,
    backlog: Option<(u64, Option<String>)>,
}

impl Publisher {
    /// Opens the files of a loaded `<mqtt>`. It fails for another kind of server, and on a file from a newer release.
    pub fn open(
        config: Arc<dyn ServiceConfig>,
        place: &ServerPlace,
        subscribe: impl FnOnce(Interest) -> Result<Subscription, String>,
        memory: PublisherMemory,
        now: Now,
    ) -> Result<Self, String> {
        let config: Arc<Config> =
            (config as Arc<dyn Any + Send + Sync>).downcast().map_err(|_| "it is no <mqtt>")?;
        let published: HashSet<Arc<str>> = config.tags.iter().map(|tag| tag.name.clone()).collect();
        let followed = published.iter().chain(config.messages.iter().flat_map(Declared::tags));
        let changes = subscribe(Interest {
            tags: Some(followed.cloned().collect()),
            depth: MAX_CHANGES,
            ..Interest::default()
        })?;
        let mut report = ServerReport::default();
        let ledger = match memory.ledger {
            Some(ledger) => ledger,
            None => Ledger::read(place.file("topics"), &mut report.notices.warnings)?,
        };
        let mut publisher = Self {
            commands: Commands::new(&config, place.file("commands"), memory.marks, now),
            picture: Picture::new(config.clone(), place.plant.clone()),
            config,
            ledger,
            suspects: Suspects::default(),
            report,
            unsettled: BTreeSet::new(),
            outbox: None,
            outbox_memory: memory.outbox,
            changes,
            published,
            values: Values::default(),
            now,
            next_upkeep: Duration::ZERO,
            backlog: None,
        };
        if publisher.config.alarms {
            publisher.open_outbox(place)?;
        }
        publisher.warn_of_collisions();
        publisher.follow(place.plant.clone(), now);
        Ok(publisher)
    }

    fn open_outbox(&mut self, place: &ServerPlace) -> Result<(), String> {
        let rule = Rule {
            priority: Priority::Low,
            areas: Vec::new(),
            changes: None,
            after: None,
            limit: MAX_WAITING,
        };
        let outbox = Outbox::open(place, rule, std::mem::take(&mut self.outbox_memory), self.now)?;
        // An alarm that has ended keeps its last line, and one whose declaration is gone has its topic cleared.
        let recent =
            place.history.reader().and_then(|history| history.latest_events(RECENT_EVENTS));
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
        self.report.notices.warnings.extend(self.picture.collisions());
    }

    /// Takes the tags' changes into the picture, and gives each with its topic.
    pub(super) fn tag_changes(&mut self) -> Vec<(String, String)> {
        let mut changes = Vec::new();
        for event in self.changes.drain() {
            let Event::Tag(tag) = event else { continue };
            if !self.config.messages.is_empty() {
                self.values.set(&tag.name, &tag.sample);
            }
            if self.published.contains(&tag.name) {
                let topic = self.config.topic("tags", &tag.name);
                let line = tag.to_json().to_string();
                self.picture.lines.insert(topic.clone(), line.clone());
                changes.push((topic, line));
            }
        }
        changes
    }

    /// Takes reloads and alarm events, and now and then saves and reports.
    pub fn follow(&mut self, plant: Arc<Plant>, now: Now) {
        self.now = now;
        if let Some(changed) = self.picture.follow(plant) {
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
        if self.ledger.absorb_file(&mut self.report.notices.warnings) == Ok(true) {
            self.unsettle_leftovers();
        }
        self.ledger.save();
        if let Some(outbox) = &mut self.outbox {
            outbox.save(now);
            self.report.notices.append(&mut outbox.notices);
            let backlog = (outbox.kept.waiting(), outbox.kept.queue.overflow(MAX_WAITING));
            if self.backlog.as_ref() != Some(&backlog) {
                self.report.backlog = Some(backlog.clone());
                self.backlog = Some(backlog);
            }
        }
    }

    /// Has each topic that it has ever used, and that is no tag's now, brought up to date or cleared.
    pub(super) fn unsettle_leftovers(&mut self) {
        let own = [self.config.status_topic(), self.config.omitted_topic()];
        let is_left =
            |topic: &&String| !self.picture.lines.contains_key(*topic) && !own.contains(topic);
        self.unsettled.extend(self.ledger.topics().iter().filter(is_left).cloned());
    }

    /// Puts a topic on disk before its first message leaves, so that it can be cleared after any kill.
    /// All others of the picture go with it, so that a flood costs one write.
    pub(super) fn note_topic(&mut self, topic: &str) {
        if !self.ledger.topics().contains(topic) {
            let picture = self.picture.lines.keys().chain(self.picture.alarm_topics());
            for topic in picture.map(String::as_str).chain([topic]) {
                self.ledger.add(topic);
            }
            self.ledger.save();
        }
    }

    /// Takes what the plant has yet to be told.
    pub fn take_report(&mut self) -> ServerReport {
        std::mem::take(&mut self.report)
    }

    /// Changes the queue of alarm events.
    pub(super) fn edit_queue(&mut self, edit: impl FnOnce(&mut Queue)) {
        if let Some(outbox) = &mut self.outbox {
            edit(&mut outbox.kept.queue);
            outbox.changed(self.now);
        }
    }

    /// Takes the last events and saves. The next [`Self::open`] of this name in this run needs what it gives.
    pub fn close(mut self, closing: Closing, now: Now) -> PublisherMemory {
        let outbox = self.outbox.map_or(self.outbox_memory, |outbox| outbox.close(closing, now));
        self.ledger.save();
        PublisherMemory { outbox, ledger: Some(self.ledger), marks: self.commands.marks }
    }
}
