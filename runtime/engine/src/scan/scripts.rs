//! Decides when scripts run, and notices those that fail or trigger each other for ever.

use super::effects::{Effects, Waiter};
use super::{alarms::Alarms, tags::Table};
use std::collections::HashMap;
use std::{sync::Arc, time::Duration};
use vigia_core::alarm::{AlarmChange, AlarmEvent};
use vigia_core::code::{Script, Trigger};
use vigia_core::command::{Origin, WriteError};
use vigia_core::graph::TagIndex;
use vigia_core::plant::{Plant, no_such};
use vigia_core::{Now, TagId, Value, time::next_cycle, types::same};
use vigia_store::{Book, Level};

/// How many scripts may follow from one another's writes before they count as a loop.
const MAX_CHAIN: u32 = 100;
/// The most runs that wait on one lane.
const MAX_WAITING: usize = 100;
/// Start scripts and timers wait for the first reading of every tag, but no longer than this.
const START_PATIENCE: Duration = Duration::from_secs(10);

/// Runs that share their `state` and go one after another: a script's, or an alarm's on one tag.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Lane {
    pub(crate) name: Arc<str>,
    pub(crate) tag: Option<Arc<str>>,
    pub(crate) is_alarm: bool,
}

/// The scripts whose writes led to something.
#[derive(Clone, Default)]
pub(crate) struct Chain {
    length: u32,
    names: Vec<Arc<str>>,
}

/// One run of a script.
pub struct Run {
    /// The runs that it shares its memory with.
    pub lane: Lane,
    /// Why it runs.
    pub trigger: Trigger,
    pub(crate) script: Arc<dyn Script>,
    pub(crate) chain: Chain,
    /// The button that waits for it.
    reply: Option<Waiter>,
}

pub(super) struct Scripts {
    /// The runs that the driver has yet to take.
    pub runs: Vec<Run>,
    by_change: TagIndex,
    /// The last usable value of each watched tag.
    last: HashMap<TagId, Value>,
    /// Each periodic job, and when it is due.
    timers: Vec<(usize, Duration)>,
    /// Until the start: when patience ends, and the first tag that may still be unread.
    starting: Option<(Duration, usize)>,
    has_started: bool,
    runs_model: bool,
    stopping: bool,
    /// How many runs each lane has waiting or running.
    busy: HashMap<Lane, usize>,
    /// For each failure alarm, the runs whose last try failed, with their errors.
    failing: HashMap<usize, HashMap<(Lane, &'static str), String>>,
    /// By name and period, when each timer was due before a reload, so that it keeps its beat.
    beats: HashMap<(Arc<str>, Option<Duration>), Duration>,
    /// What led to the changes that are being settled.
    pub cause: Chain,
    /// Values that scripts have sent to devices, and that will come back as changes.
    expected: HashMap<TagId, (Value, Chain)>,
}

impl Scripts {
    pub fn new(plant: &Plant, runs_model: bool, now: Now) -> Self {
        let watched = (0..)
            .zip(&plant.jobs)
            .flat_map(|(index, job)| job.on_change.iter().map(move |tag| (*tag, index)));
        Self {
            by_change: TagIndex::new(plant.tags.len(), watched.collect()),
            runs: Vec::new(),
            last: HashMap::new(),
            timers: Vec::new(),
            starting: Some((now.mono + START_PATIENCE, 0)),
            has_started: false,
            runs_model,
            stopping: false,
            busy: HashMap::new(),
            failing: HashMap::new(),
            beats: HashMap::new(),
            cause: Chain::default(),
            expected: HashMap::new(),
        }
    }

    /// Takes over from the last load: its runs go on, and its start scripts are not run again.
    pub fn inherit(&mut self, old: &mut Self, old_plant: &Plant) {
        let beat = |(index, due): &(usize, Duration)| {
            let job = &old_plant.jobs[*index];
            ((job.name.clone(), job.every), *due)
        };
        self.beats = std::mem::take(&mut old.beats);
        self.beats.extend(old.timers.iter().map(beat));
        self.busy = std::mem::take(&mut old.busy);
        self.runs = std::mem::take(&mut old.runs);
        self.has_started = old.has_started;
    }

    /// Goes on from the last values of the tags for which `successor` gives their new ids.
    pub fn inherit_last_values(&mut self, old: &Self, successor: impl Fn(TagId) -> Option<TagId>) {
        let inherited =
            old.last.iter().filter_map(|(was, value)| Some((successor(*was)?, value.clone())));
        self.last = inherited.filter(|(tag, _)| self.watches(*tag)).collect();
    }

    /// Takes over the failures behind an alarm of the last load.
    pub fn inherit_failures(&mut self, alarm: usize, old: &Self, was: usize) {
        self.failing.extend(old.failing.get(&was).map(|failures| (alarm, failures.clone())));
    }

    /// Has the next run that goes well end a failure alarm from an earlier run of the plant.
    pub fn await_good_run(&mut self, alarm: usize) {
        self.failing.entry(alarm).or_default();
    }

    pub fn is_failing(&self, alarm: usize) -> bool {
        self.failing.contains_key(&alarm)
    }

    pub fn forget_failures(&mut self, alarm: usize) {
        self.failing.remove(&alarm);
    }

    /// Whether the start is over, and no stop has begun.
    pub fn takes_timers(&self) -> bool {
        self.starting.is_none() && !self.stopping
    }

    pub fn is_stopping(&self) -> bool {
        self.stopping
    }

    /// Whether any script runs or waits to.
    pub fn is_busy(&self) -> bool {
        !self.busy.is_empty()
    }

    pub fn watches(&self, tag: TagId) -> bool {
        !self.by_change.get(tag).is_empty()
    }

    pub fn next_due(&self) -> Option<Duration> {
        self.timers
            .iter()
            .map(|timer| timer.1)
            .chain(self.starting.map(|starting| starting.0))
            .min()
    }

    pub fn expect_cause(&mut self, tag: TagId, value: Value, chain: &Chain) {
        match chain.length {
            0 => self.expected.remove(&tag),
            _ => self.expected.insert(tag, (value, chain.clone())),
        };
    }

    #[inline]
    pub fn take_cause(&mut self, tag: TagId, value: &Value) -> Option<Chain> {
        if self.expected.is_empty() {
            return None;
        }
        // A real number may have lost digits in the device's 32 bits.
        let is_close = |a: &Value| {
            same(a, value)
                || a.as_f64().zip(value.as_f64()).is_some_and(|(a, b)| a as f32 == b as f32)
        };
        self.expected.remove(&tag).filter(|(written, _)| is_close(written)).map(|(_, chain)| chain)
    }
}

/// The scripts, with what running one takes.
pub(super) struct Scheduler<'a> {
    pub scripts: &'a mut Scripts,
    pub alarms: &'a mut Alarms,
    pub effects: &'a mut Effects,
    pub plant: &'a Plant,
    pub tags: &'a Table,
    pub now: Now,
}

impl Scheduler<'_> {
    fn trigger(&self, kind: &'static str, tag: Option<TagId>) -> Trigger {
        let tag = tag
            .map(|tag| (self.plant.tag(tag).name.clone(), self.tags.samples[tag.index()].clone()));
        Trigger {
            kind,
            time: self.now.wall,
            tag,
            alarm: None,
            by: None,
            data: Vec::new(),
            period: None,
        }
    }

    fn run_job(&mut self, index: usize, trigger: Trigger, reply: Option<Waiter>) {
        let job = &self.plant.jobs[index];
        let trigger = Trigger { period: job.every, ..trigger };
        let lane = Lane { name: job.name.clone(), tag: None, is_alarm: false };
        // A timer that is still busy skips a beat.
        if trigger.kind != "timer" || !self.scripts.busy.contains_key(&lane) {
            self.queue(Run {
                lane,
                script: job.script.clone(),
                trigger,
                chain: Chain::default(),
                reply,
            });
        }
    }

    fn queue(&mut self, mut run: Run) {
        let (cause, name) = (&self.scripts.cause, &run.lane.name);
        let is_repeat = cause.names.contains(name);
        if is_repeat && cause.length >= MAX_CHAIN {
            let message = format!(
                "these scripts trigger each other for ever, and were stopped: {}",
                cause.names.join(", ")
            );
            return self.alarms.incident(self.plant.builtins.script_loop, message, self.now);
        }
        run.chain = Chain {
            length: cause.length + 1,
            names: cause.names.iter().chain((!is_repeat).then_some(name)).cloned().collect(),
        };
        let waiting = self.scripts.busy.entry(run.lane.clone()).or_default();
        *waiting += 1;
        if *waiting > MAX_WAITING {
            let why = format!(
                "{}: {MAX_WAITING} runs already wait, so this one was skipped",
                run.script.place()
            );
            return self.script_ended(run, Err(why));
        }
        self.scripts.runs.push(run);
    }

    pub fn run_alarm_script(&mut self, index: usize, event: &AlarmEvent) {
        let alarm = &self.plant.alarms[index];
        let (kind, script) = match event.change {
            AlarmChange::Raised | AlarmChange::Resumed => ("raise", &alarm.rule.options.on_raise),
            AlarmChange::Cleared => ("clear", &alarm.rule.options.on_clear),
            AlarmChange::Acknowledged => ("ack", &alarm.rule.options.on_ack),
            _ => return,
        };
        if let Some(script) = script.clone() {
            let lane = Lane {
                name: alarm.rule.name.clone(),
                tag: event.status.tag.clone(),
                is_alarm: true,
            };
            let trigger = Trigger {
                alarm: Some(event.status.clone()),
                by: event.by.clone(),
                ..self.trigger(kind, alarm.tag)
            };
            self.queue(Run { lane, script, trigger, chain: Chain::default(), reply: None });
        }
    }

    /// A tag's first value is no change, and nor is a change of quality alone.
    #[inline]
    pub fn run_change_scripts(&mut self, tag: TagId) {
        let is_whole = !self.tags.flags[tag.index()].is_partial;
        let Some(value) = self.tags.samples[tag.index()]
            .current()
            .filter(|_| self.scripts.watches(tag) && is_whole && !self.tags.is_provisional(tag))
        else {
            return;
        };
        let last = self.scripts.last.insert(tag, value.clone());
        if last.map_or(self.tags.replaces_lost_value, |last| !same(&last, value))
            && !self.scripts.stopping
        {
            for position in 0..self.scripts.by_change.get(tag).len() {
                self.run_job(
                    self.scripts.by_change.get(tag)[position] as usize,
                    self.trigger("change", Some(tag)),
                    None,
                );
            }
        }
    }

    pub fn run_due_scripts(&mut self) {
        let (plant, now) = (self.plant, self.now.mono);
        if let Some((patience, from)) = self.scripts.starting {
            let unread = self.tags.flags[from..]
                .iter()
                .position(|flags| flags.unread)
                .filter(|_| now < patience);
            self.scripts.starting = unread.map(|offset| (patience, from + offset));
            if unread.is_none() {
                let idle_model = plant.model.filter(|_| !self.scripts.runs_model);
                let is_in_use = |index: usize| idle_model != Some(index);
                let beats = std::mem::take(&mut self.scripts.beats);
                let due = |job: &vigia_core::plant::Job| {
                    beats
                        .get(&(job.name.clone(), job.every))
                        .copied()
                        .or(job.every.map(|period| now + period))
                };
                self.scripts.timers = plant
                    .jobs
                    .iter()
                    .enumerate()
                    .filter(|(index, _)| is_in_use(*index))
                    .filter_map(|(index, job)| Some((index, due(job)?)))
                    .collect();
                let is_first = !std::mem::replace(&mut self.scripts.has_started, true);
                (0..plant.jobs.len())
                    .filter(|index| is_first && plant.jobs[*index].on_start && is_in_use(*index))
                    .for_each(|index| self.run_job(index, self.trigger("start", None), None));
            }
        }
        for position in 0..self.scripts.timers.len() {
            let (index, due) = self.scripts.timers[position];
            if let Some(period) = plant.jobs[index].every.filter(|_| due <= now) {
                self.scripts.timers[position].1 = next_cycle(due, period, now);
                self.run_job(index, self.trigger("timer", None), None);
            }
        }
    }

    pub fn run_at(&mut self, index: usize) {
        self.run_job(index, self.trigger("at", None), None);
    }

    pub fn run_stop_scripts(&mut self) {
        (self.scripts.stopping, self.scripts.starting, self.scripts.timers) =
            (true, None, Vec::new());
        for index in 0..self.plant.jobs.len() {
            if self.plant.jobs[index].on_stop {
                self.run_job(index, self.trigger("stop", None), None);
            }
        }
    }

    /// Runs a script for a button. The answer comes when it has ended.
    pub fn press(&mut self, name: &str, data: Vec<Value>, origin: &Origin, reply: Waiter) {
        let jobs = &self.plant.jobs;
        let why = match jobs.iter().position(|job| &*job.name == name) {
            Some(index) if jobs[index].on_button => {
                self.effects.log(
                    Book::Audit,
                    Level::Info,
                    format!(
                        "{origin} ran script {name} with [{}]",
                        data.iter().map(Value::to_string).collect::<Vec<_>>().join(", ")
                    ),
                );
                return self.run_job(
                    index,
                    Trigger { data, by: Some(origin.to_string()), ..self.trigger("button", None) },
                    Some(reply),
                );
            }
            Some(_) => format!("script \"{name}\" is not for a button; add on=\"button\" to it"),
            None => no_such("script", name, jobs.iter().map(|job| &*job.name)),
        };
        self.effects.answer(reply, Err(WriteError::Failed(why)));
    }

    /// A failure's alarm lasts until that same script, on the same event, runs well.
    pub fn script_ended(&mut self, run: Run, outcome: Result<(), String>) {
        let Run { lane, trigger, reply, .. } = run;
        match self.scripts.busy.get_mut(&lane) {
            Some(waiting @ 2..) => *waiting -= 1,
            _ => _ = self.scripts.busy.remove(&lane),
        }
        if let Some(reply) = reply {
            self.effects.answer(reply, outcome.clone().map_err(WriteError::Failed));
        }
        if outcome.is_ok() && self.scripts.failing.is_empty() {
            return;
        }
        let alarm = match lane.is_alarm {
            true => self
                .plant
                .alarms
                .iter()
                .find(|alarm| alarm.rule.name == lane.name)
                .and_then(|alarm| alarm.rule.options.script_failed),
            false => self.plant.jobs.iter().find(|job| job.name == lane.name).map(|job| job.failed),
        };
        let Some(alarm) = alarm else { return };
        let (failing, message) = (
            self.scripts.failing.entry(alarm).or_default(),
            outcome.err().map(|why| format!("script {} failed at {why}", lane.name)),
        );
        match message {
            Some(message) => {
                let is_first = failing.is_empty();
                // The alarm's own event tells of the first failure, and a timer's would fill the log.
                if failing
                    .insert((lane, trigger.kind), message.clone())
                    .is_none_or(|last| last != message && trigger.kind != "timer")
                    && !is_first
                {
                    self.effects.warn(message.clone());
                }
                self.alarms.fault(alarm, Some(message), self.now);
            }
            None => {
                failing.remove(&(lane, trigger.kind));
                if failing.is_empty() {
                    self.scripts.failing.remove(&alarm);
                    self.alarms.fault(alarm, None, self.now);
                }
            }
        }
    }
}
