//! The widgets that are on show, and the tags that they follow. A hidden screen has none.

use super::alarms::Alarms;
use super::binding::{Binding, Tie, words};
use super::shell::Shell;
use super::values::{Feed, record, string};
use crate::reasons;
use slint_interpreter::Value as Slint;
use std::collections::{HashMap, HashSet};
use std::sync::Arc;
use std::time::{Duration, Instant};
use vigia_core::{Reason, Value, tag::Property};
use vigia_engine::TagStatus;

/// How long "done" and "failed" stay on a widget.
const DONE_SHOWN: Duration = Duration::from_millis(1200);
const FAILED_SHOWN: Duration = Duration::from_secs(10);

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
struct Point {
    binding: Binding,
    feed: Feed,
    progress: Progress,
    /// Nothing held it at the last sweep, and nothing has asked for it since.
    doomed: bool,
}

#[derive(Default)]
pub struct Points {
    by_key: HashMap<usize, Point>,
    keys: HashMap<(String, String), usize>,
    last_key: usize,
    /// The tags that points follow, with the points that follow each.
    tags: HashMap<Arc<str>, (TagStatus, Vec<usize>)>,
    /// Those that hold limits, and how often one has changed.
    limit_tags: HashSet<Arc<str>>,
    limit_changes: i32,
    /// Points whose feeds are out of date.
    stale: HashSet<usize>,
    /// The set of tags has changed, so the subscription must.
    pub resubscribe: bool,
    /// How many sweeps are still owed, since widgets came or went.
    sweeps: u8,
}

impl Points {
    /// The key of the point for a name and tag, which is made if it is new.
    pub fn find(&mut self, name: String, tag: String, shell: &Shell, alarms: &Alarms) -> usize {
        let id = (name, tag);
        if let Some((key, point)) =
            self.keys.get(&id).and_then(|key| Some((*key, self.by_key.get_mut(key)?)))
        {
            point.doomed = false;
            return key;
        }
        self.last_key += 1;
        let (key, binding) = (self.last_key, Binding::new(shell.plant(), &id.0, &id.1));
        let limits = binding.main().map(|tie| tie.limit_tags(shell.plant())).unwrap_or_default();
        for name in binding.ties().map(|tie| &tie.name).chain(&limits) {
            if let Some(Ok(status)) =
                (!self.tags.contains_key(name)).then(|| shell.handle().status(name))
            {
                self.tags.insert(name.clone(), (status, Vec::new()));
                self.resubscribe = true;
            }
            self.tags.entry(name.clone()).and_modify(|(_, points)| points.push(key));
        }
        self.limit_tags.extend(limits);
        let feed = Feed::new(self.live(key, &binding, Progress::Idle, shell, alarms));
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
            if known.sample.value != status.sample.value && self.limit_tags.contains(&status.name) {
                self.limit_changes = self.limit_changes.wrapping_add(1);
            }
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

    /// Clears the marks of commands that ended a while ago.
    pub fn clear_old_progress(&mut self) {
        for (key, point) in &mut self.by_key {
            let is_over = match point.progress {
                Progress::Done(at) => at.elapsed() > DONE_SHOWN,
                Progress::Failed(at) => at.elapsed() > FAILED_SHOWN,
                Progress::Idle | Progress::Pending => false,
            };
            if is_over {
                point.progress = Progress::Idle;
                self.stale.insert(*key);
            }
        }
    }

    /// Has every point shown afresh.
    pub fn touch_all(&mut self) {
        self.stale = self.by_key.keys().copied().collect();
    }

    /// What a widget is tied to, while it is on show.
    pub fn binding(&self, key: usize) -> Option<&Binding> {
        self.by_key.get(&key).map(|point| &point.binding)
    }

    pub fn feed(&self, key: usize) -> Option<&Feed> {
        self.by_key.get(&key).map(|point| &point.feed)
    }

    /// A page was left, and its widgets go with it.
    pub fn expect_departures(&mut self) {
        self.sweeps = 3;
    }

    /// What a tie gives now.
    pub fn through(&self, tie: &Tie) -> Result<(Value, bool), Reason> {
        tie.forward(&self.tags.get(&tie.name).ok_or_else(reasons::plant_has_stopped)?.0)
    }

    pub fn refresh(&mut self, shell: &Shell, alarms: &Alarms) {
        if !self.limit_tags.is_empty() {
            shell.set("limit-changes", self.limit_changes.into());
        }
        for key in std::mem::take(&mut self.stale) {
            if let Some(point) = self.by_key.get(&key) {
                point.feed.set(self.live(key, &point.binding, point.progress, shell, alarms));
            }
        }
    }

    fn live(
        &self,
        key: usize,
        binding: &Binding,
        progress: Progress,
        shell: &Shell,
        alarms: &Alarms,
    ) -> Slint {
        let plant = shell.plant();
        let main =
            binding.main().ok_or_else(|| binding.missing.clone().unwrap_or_else(reasons::no_tag));
        let shown = main.clone().and_then(|tie| {
            let (value, simulated) = self.through(tie)?;
            let text_tie = binding.text.as_ref().unwrap_or(tie);
            let (text, also_simulated) = self.through(text_tie)?;
            let text = text_tie
                .states(plant)
                .map(|states| Value::from(&*states.words(&text)))
                .unwrap_or(text);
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
                words(&text, text_tie.decimals(plant), shell.is_portuguese())
                    + unit.as_deref().unwrap_or_default(),
                is_text,
                simulated || also_simulated,
            ))
        });
        let (quality, reason) = match &shown {
            Ok((.., simulated)) => (if *simulated { 1 } else { 2 }, ""),
            Err(reason) => (0, &**reason),
        };
        let reason = string(reason);
        let (value, text, is_text, _) = shown.unwrap_or_default();
        let enabled = binding.state.as_ref().is_none_or(|tie| {
            self.through(tie).is_ok_and(|(value, _)| value.as_bool() == Some(true))
        });
        let coverage = binding.main().and_then(|tie| self.tags.get(&tie.name)?.0.coverage);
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
            (
                "partial",
                string(coverage.map(|percent| format!("{}%", percent.floor())).unwrap_or_default()),
            ),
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
