//! What outlives a load of the plant, by name, and its two places on disk: the database and a copy.

mod copy;
pub(crate) mod json;
mod ledger;
mod mending;
mod recovery;
mod store;

pub use recovery::{Restored, peek};
pub(crate) use store::StateStore;

use std::collections::BTreeMap;
use std::sync::Arc;
use vigia_core::alarm::{self, AlarmEvent, AlarmKey, AlarmState};
use vigia_core::{
    Quality, Sample, Timestamp,
    calendar::Progress,
    recipe,
    total::{self, Ledger},
};

/// The state of an alarm that no load names, and since when that is so.
#[derive(Clone, Debug, PartialEq)]
pub struct DormantAlarm {
    /// Its latest event.
    pub event: AlarmEvent,
    /// When its name went away.
    pub since: Timestamp,
}

/// Everything that is kept by name.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct State {
    /// The retained values. A bad one was stored, and is lost.
    pub values: BTreeMap<Arc<str>, Sample>,
    /// For each value whose tag is gone, since when.
    pub dormant_values: BTreeMap<Arc<str>, Timestamp>,
    /// The latest event of each alarm that is not normal.
    pub alarms: BTreeMap<AlarmKey, AlarmEvent>,
    /// The alarms that are no longer declared, and wait for nobody.
    pub dormant_alarms: BTreeMap<AlarmKey, DormantAlarm>,
    /// For each output that should agree with an adapter, the tag that the adapter follows.
    pub leaders: BTreeMap<Arc<str>, Arc<str>>,
    /// The retained tags that a `write-on-start` follows from.
    pub start_sources: BTreeMap<Arc<str>, StartSource>,
    /// The pulses that may have been sent and are not known to be released, by their tags.
    pub pulses: BTreeMap<Arc<str>, PulsePlace>,
    /// The totals, by their tags.
    pub totals: BTreeMap<Arc<str>, Ledger>,
    /// What people have done to recipes, by the names of the set and of the recipe.
    pub recipes: BTreeMap<(Arc<str>, Arc<str>), recipe::Edit>,
    /// How far the plant has followed the clock.
    pub progress: Option<Progress>,
}

/// Where a pulse was sent.
#[derive(Clone, Debug, PartialEq)]
pub struct PulsePlace {
    /// Its device's name.
    pub device: Arc<str>,
    /// That device's [identity](vigia_core::plant::Device::identity).
    pub identity: u64,
    /// Its address there, as its link puts it.
    pub address: String,
}

/// Whether a retained tag's value may go to a device on start.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum StartSource {
    /// It may.
    Trusted,
    /// It came as another such tag went and left its value, so it may be that tag renamed without `was`.
    StandIn,
}

/// One entry of a [`State`] as it now is. `None` removes it.
#[derive(Clone, Debug, PartialEq)]
#[allow(missing_docs, reason = "each is a field of State")]
pub enum Change {
    Value(Arc<str>, Option<Sample>),
    DormantValue(Arc<str>, Option<Timestamp>),
    Alarm(Box<AlarmEvent>),
    DormantAlarm(AlarmKey, Option<Box<DormantAlarm>>),
    Leader(Arc<str>, Option<Arc<str>>),
    StartSource(Arc<str>, Option<StartSource>),
    Pulse(Arc<str>, Option<PulsePlace>),
    Total(Arc<str>, Option<Box<Ledger>>),
    Progress(Progress),
    Recipe(Arc<str>, Arc<str>, Option<recipe::Edit>),
    /// A total's closed period. It is no part of the state, and is stored in one commit with the ledger that has closed it.
    Period(Arc<str>, total::Entry),
}

/// A change's kind and names. A later change with the same subject replaces it.
type Subject = (&'static str, Arc<str>, Option<Arc<str>>);

impl Change {
    pub(crate) fn subject(&self) -> Subject {
        match self {
            Self::Value(tag, _) => ("value", tag.clone(), None),
            Self::DormantValue(tag, _) => ("dormant-value", tag.clone(), None),
            Self::Alarm(event) => ("alarm", event.status.alarm.clone(), event.status.tag.clone()),
            Self::DormantAlarm((alarm, tag), _) => ("dormant-alarm", alarm.clone(), tag.clone()),
            Self::Leader(tag, _) => ("leader", tag.clone(), None),
            Self::StartSource(tag, _) => ("start-source", tag.clone(), None),
            Self::Pulse(tag, _) => ("pulse", tag.clone(), None),
            Self::Total(tag, _) => ("total", tag.clone(), None),
            Self::Progress(_) => ("progress", "".into(), None),
            Self::Recipe(set, name, _) => ("recipe", set.clone(), Some(name.clone())),
            Self::Period(tag, entry) => {
                ("period", tag.clone(), Some(entry.start.millis().to_string().into()))
            }
        }
    }
}

/// The latest change of each subject.
#[derive(Debug, Default)]
pub struct Changes(BTreeMap<Subject, Change>);

impl Changes {
    /// Adds a change, in place of an earlier one of its subject.
    pub fn add(&mut self, change: Change) {
        self.0.insert(change.subject(), change);
    }

    /// Whether there is none.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = &Change> {
        self.0.values()
    }

    pub(crate) fn take(&mut self) -> impl Iterator<Item = Change> + use<> {
        std::mem::take(&mut self.0).into_values()
    }
}

fn set<K: Ord, V>(map: &mut BTreeMap<K, V>, key: K, value: Option<V>) {
    match value {
        Some(value) => map.insert(key, value),
        None => map.remove(&key),
    };
}

impl State {
    /// Makes a change.
    pub fn apply(&mut self, change: Change) {
        match change {
            Change::Value(tag, sample) => set(&mut self.values, tag, sample),
            Change::DormantValue(tag, since) => set(&mut self.dormant_values, tag, since),
            Change::Alarm(event) => {
                let stands = event.status.state != AlarmState::Normal;
                set(&mut self.alarms, alarm::key(&event), stands.then_some(*event));
            }
            Change::DormantAlarm(key, dormant) => {
                set(&mut self.dormant_alarms, key, dormant.map(|dormant| *dormant));
            }
            Change::Leader(tag, leader) => set(&mut self.leaders, tag, leader),
            Change::StartSource(tag, source) => set(&mut self.start_sources, tag, source),
            Change::Pulse(tag, place) => set(&mut self.pulses, tag, place),
            Change::Total(tag, ledger) => set(&mut self.totals, tag, ledger.map(|ledger| *ledger)),
            Change::Progress(progress) => self.progress = Some(progress),
            Change::Recipe(recipes, name, edit) => set(&mut self.recipes, (recipes, name), edit),
            Change::Period(..) => {}
        }
    }

    /// Takes in what a database holds that could not be read at the start. What has happened since then wins.
    pub fn recover(&mut self, found: &Self) {
        let own = std::mem::replace(self, found.clone());
        for change in own.as_changes() {
            self.apply(change);
        }
    }

    /// The changes that make an empty state into this one.
    pub(crate) fn as_changes(&self) -> Vec<Change> {
        let mut changes = Vec::new();
        for (tag, sample) in &self.values {
            changes.push(Change::Value(tag.clone(), Some(sample.clone())));
        }
        for (tag, since) in &self.dormant_values {
            changes.push(Change::DormantValue(tag.clone(), Some(*since)));
        }
        for event in self.alarms.values() {
            changes.push(Change::Alarm(Box::new(event.clone())));
        }
        for (key, dormant) in &self.dormant_alarms {
            changes.push(Change::DormantAlarm(key.clone(), Some(Box::new(dormant.clone()))));
        }
        for (tag, leader) in &self.leaders {
            changes.push(Change::Leader(tag.clone(), Some(leader.clone())));
        }
        for (tag, source) in &self.start_sources {
            changes.push(Change::StartSource(tag.clone(), Some(*source)));
        }
        for (tag, ledger) in &self.totals {
            changes.push(Change::Total(tag.clone(), Some(Box::new(ledger.clone()))));
        }
        for ((set, name), edit) in &self.recipes {
            changes.push(Change::Recipe(set.clone(), name.clone(), Some(edit.clone())));
        }
        changes.extend(self.progress.map(Change::Progress));
        for (tag, place) in &self.pulses {
            changes.push(Change::Pulse(tag.clone(), Some(place.clone())));
        }
        changes
    }
}

/// What stands for a retained value that cannot be read back.
pub(crate) fn lost(time: Timestamp) -> Sample {
    Sample::new(None, Quality::Bad(crate::reasons::value_is_lost().into()), time)
}
