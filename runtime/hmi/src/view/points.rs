//! The widgets that are on show, and the tags that they follow. A hidden screen has none.

use super::alarms::Alarms;
use super::binding::{Binding, Tie, words};
use super::values::{Feed, record, string};
use slint_interpreter::Value as Slint;
use std::collections::{HashMap, HashSet};
use std::{sync::Arc, time::Instant};
use vigia_core::{Value, plant::Plant, tag::Property};
use vigia_engine::{Handle, TagStatus};

/// How a widget's last command went.
#[derive(Clone, Copy, Default, PartialEq)]
pub enum Progress {
    #[default]
    Idle,
    Pending,
    Done(Instant),
    Failed(Instant),
}

/// All the widgets with one `name` and `tag`.
pub struct Point {
    pub binding: Binding,
    pub feed: Feed,
    pub progress: Progress,
    /// Nothing held it at the last sweep, and nothing has asked for it since.
    doomed: bool,
}

#[derive(Default)]
pub struct Points {
    pub by_key: HashMap<usize, Point>,
    keys: HashMap<(String, String), usize>,
    last_key: usize,
    /// The tags that points follow, with the points that follow each.
    tags: HashMap<Arc<str>, (TagStatus, Vec<usize>)>,
    /// Points whose feeds are out of date.
    pub stale: HashSet<usize>,
    /// The set of tags has changed, so the subscription must.
    pub resubscribe: bool,
    /// How many sweeps are still owed, since widgets came or went.
    pub sweeps: u8,
    pub portuguese: bool,
}

impl Points {
    /// The key of the point for a name and tag, which is made if it is new.
    pub fn find(
        &mut self,
        name: String,
        tag: String,
        plant: &Plant,
        handle: &Handle,
        alarms: &Alarms,
    ) -> usize {
        let id = (name, tag);
        if let Some((key, point)) =
            self.keys.get(&id).and_then(|key| Some((*key, self.by_key.get_mut(key)?)))
        {
            point.doomed = false;
            return key;
        }
        self.last_key += 1;
        let (key, binding) = (self.last_key, Binding::new(plant, &id.0, &id.1));
        for tie in binding.ties() {
            if let Some(Ok(status)) =
                (!self.tags.contains_key(&tie.name)).then(|| handle.status(&tie.name))
            {
                self.tags.insert(tie.name.clone(), (status, Vec::new()));
                self.resubscribe = true;
            }
            self.tags.entry(tie.name.clone()).and_modify(|(_, points)| points.push(key));
        }
        let feed = Feed::new(self.live(key, &binding, Progress::Idle, plant, alarms));
        self.by_key.insert(key, Point { binding, feed, progress: Progress::Idle, doomed: false });
        self.keys.insert(id, key);
        self.sweeps = 2;
        key
    }

    pub fn followed(&self) -> impl Iterator<Item = &Arc<str>> {
        self.tags.keys()
    }

    pub fn statuses(&self) -> impl Iterator<Item = &TagStatus> {
        self.tags.values().map(|(status, _)| status)
    }

    pub fn update(&mut self, status: TagStatus) {
        if let Some((known, points)) = self.tags.get_mut(&status.name) {
            *known = status;
            self.stale.extend(points.iter());
        }
    }

    pub fn touch(&mut self, tag: &str) {
        self.stale.extend(self.tags.get(tag).iter().flat_map(|(_, points)| points));
    }

    pub fn set_progress(&mut self, key: usize, progress: Progress) {
        self.by_key.entry(key).and_modify(|point| point.progress = progress);
        self.stale.insert(key);
    }

    /// What a tie gives now.
    pub fn through(&self, tie: &Tie) -> Result<(Value, bool), String> {
        tie.forward(&self.tags.get(&tie.name).ok_or("the plant has stopped")?.0)
    }

    pub fn refresh(&mut self, plant: &Plant, alarms: &Alarms) {
        for key in std::mem::take(&mut self.stale) {
            if let Some(point) = self.by_key.get(&key) {
                point.feed.set(self.live(key, &point.binding, point.progress, plant, alarms));
            }
        }
    }

    fn live(
        &self,
        key: usize,
        binding: &Binding,
        progress: Progress,
        plant: &Plant,
        alarms: &Alarms,
    ) -> Slint {
        let main = binding.main().ok_or_else(|| binding.missing.clone());
        let shown = main.clone().and_then(|tie| {
            let (value, simulated) = self.through(tie)?;
            let text_tie = binding.text.as_ref().unwrap_or(tie);
            let (text, also_simulated) = self.through(text_tie)?;
            let is_text = binding.text.is_some() || text.as_f64().is_none();
            let unit = binding
                .text
                .as_ref()
                .map(|tie| tie.unit(plant))
                .filter(|unit| !unit.is_empty())
                .map(|unit| format!(" {unit}"));
            // A widget whose adapter gives words is still on or off by its tag.
            let number = value
                .as_f64()
                .or_else(|| self.tags.get(&tie.name)?.0.sample.number())
                .unwrap_or_default();
            Ok((
                number,
                words(&text, text_tie.decimals(plant), self.portuguese)
                    + unit.as_deref().unwrap_or_default(),
                is_text,
                simulated || also_simulated,
            ))
        });
        let (quality, reason) = match &shown {
            Ok((.., simulated)) => (if *simulated { 1 } else { 2 }, ""),
            Err(reason) => (0, reason.as_str()),
        };
        let reason = string(reason);
        let (value, text, is_text, _) = shown.unwrap_or_default();
        let enabled = binding.state.as_ref().is_none_or(|tie| {
            self.through(tie).is_ok_and(|(value, _)| value.as_bool() == Some(true))
        });
        let (alarm, unacked) = main
            .ok()
            .filter(|tie| tie.property == Property::Value)
            .map(|tie| alarms.on_tag(&tie.name))
            .unwrap_or_default();
        let command = match progress {
            Progress::Idle => 0,
            Progress::Pending => 1,
            Progress::Done(_) => 2,
            Progress::Failed(_) => 3,
        };
        record([
            ("key", (key as f64).into()),
            ("quality", quality.into()),
            ("reason", reason),
            ("value", value.into()),
            ("text", string(text)),
            ("is-text", is_text.into()),
            ("disabled", (!enabled).into()),
            ("alarm", alarm.into()),
            ("unacked", unacked.into()),
            ("command", command.into()),
        ])
    }

    /// Forgets the points of widgets that are gone. Some are read without being held, so each is first
    /// prodded, and goes only if nothing has asked for it by the next sweep.
    pub fn sweep(&mut self, keep: impl Fn(usize) -> bool) {
        if self.sweeps == 0 {
            return;
        }
        self.sweeps -= 1;
        self.by_key.retain(|key, point| {
            let is_wanted =
                point.feed.is_held() || point.progress == Progress::Pending || keep(*key);
            if !is_wanted {
                point.feed.prod();
            }
            is_wanted || !std::mem::replace(&mut point.doomed, true)
        });
        self.keys.retain(|_, key| self.by_key.contains_key(key));
        let followed = self.tags.len();
        self.tags.retain(|_, (_, points)| {
            points.retain(|key| self.by_key.contains_key(key));
            !points.is_empty()
        });
        self.resubscribe |= self.tags.len() != followed;
    }
}
