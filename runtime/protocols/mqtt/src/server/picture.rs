//! What the broker should retain now: the latest line of each tag and alarm, and the discovery messages.

use super::Config;
use std::collections::{BTreeMap, HashMap, HashSet};
use std::sync::Arc;
use vigia_core::alarm::{self, AlarmEvent, AlarmKey, AlarmState};
use vigia_core::plant::Plant;
use vigia_engine::json;

pub struct Picture {
    config: Arc<Config>,
    plant: Arc<Plant>,
    declared: HashSet<AlarmKey>,
    /// By topic, the tags' lines and the discovery messages.
    pub lines: BTreeMap<String, String>,
    /// By topic, the latest event of each alarm that has that topic.
    alarms: BTreeMap<String, BTreeMap<AlarmKey, AlarmEvent>>,
}

fn declared(plant: &Plant) -> impl Iterator<Item = AlarmKey> {
    plant
        .alarms
        .iter()
        .map(|alarm| (alarm.rule.name.clone(), alarm.tag.map(|tag| plant.tag(tag).name.clone())))
}

impl Picture {
    pub fn new(config: Arc<Config>, plant: Arc<Plant>) -> Self {
        let declared = declared(&plant).collect();
        let mut picture =
            Self { config, plant, declared, lines: BTreeMap::new(), alarms: BTreeMap::new() };
        picture.announce();
        picture
    }

    /// Goes over to the running load of the plant, and gives the topics that this changes.
    pub fn follow(&mut self, plant: Arc<Plant>) -> Option<Vec<String>> {
        if Arc::ptr_eq(&plant, &self.plant) {
            return None;
        }
        self.declared = declared(&plant).collect();
        self.plant = plant;
        let mut changed = self.announce();
        for (topic, events) in std::mem::take(&mut self.alarms) {
            if !events.values().all(|event| self.is_kept(event)) {
                changed.push(topic);
            }
            for event in events.into_values() {
                self.set_alarm(event);
            }
        }
        Some(changed)
    }

    /// Words the discovery messages, and gives the topics of those that are new.
    fn announce(&mut self) -> Vec<String> {
        let mut changed = Vec::new();
        let Some(root) = &self.config.discovery else { return changed };
        for tag in self.config.tags.iter().filter(|tag| !tag.shares_topic) {
            let (topic, text) = self.config.announce(root, &self.plant.name, tag);
            if self.lines.insert(topic.clone(), text.clone()) != Some(text) {
                changed.push(topic);
            }
        }
        changed
    }

    /// A warning for each alarm that has the topic of another.
    pub fn collisions(&self) -> Vec<String> {
        let name = |(alarm, tag): &AlarmKey| match tag {
            Some(tag) => format!("\"{alarm}\" on \"{tag}\""),
            None => format!("\"{alarm}\""),
        };
        let mut owners = HashMap::new();
        let mut warnings = Vec::new();
        for key in declared(&self.plant).filter(|_| self.config.alarms) {
            let topic = self.config.alarm_topic(&key.0, key.1.as_deref());
            if let Some(other) = owners.insert(topic.clone(), key.clone()) {
                let (first, second) = (name(&other), name(&key));
                warnings.push(format!(
                    "the alarms {first} and {second} share the topic {topic}; rename one of them"
                ));
            }
        }
        warnings
    }

    /// Whether an alarm still has a topic: it stands, is declared, or is of another plant that a link mirrors.
    fn is_kept(&self, event: &AlarmEvent) -> bool {
        let is_of_link = |link: &str| {
            event.status.alarm.strip_prefix(link).is_some_and(|rest| rest.starts_with('/'))
        };
        event.status.state != AlarmState::Normal
            || self.declared.contains(&alarm::key(event))
            || self.plant.links.iter().any(|link| is_of_link(&link.name))
    }

    /// Notes an alarm's latest event, and gives its topic.
    pub fn set_alarm(&mut self, event: AlarmEvent) -> String {
        let topic = self.config.alarm_topic(&event.status.alarm, event.status.tag.as_deref());
        let is_kept = self.is_kept(&event);
        let events = self.alarms.entry(topic.clone()).or_default();
        if is_kept {
            events.insert(alarm::key(&event), event);
        } else {
            events.remove(&alarm::key(&event));
        }
        if events.is_empty() {
            self.alarms.remove(&topic);
        }
        topic
    }

    pub fn alarm_topics(&self) -> impl Iterator<Item = &String> {
        self.alarms.keys()
    }

    /// What a topic should retain. It is empty for one that should be cleared.
    pub fn payload(&self, topic: &str) -> String {
        // Where alarms share a topic, one that has ended must not hide one that stands.
        let rank = |event: &&AlarmEvent| (event.status.state != AlarmState::Normal, event.time);
        match self.alarms.get(topic).and_then(|events| events.values().max_by_key(rank)) {
            Some(event) => json::from_alarm(event).to_string(),
            None => self.lines.get(topic).cloned().unwrap_or_default(),
        }
    }
}
