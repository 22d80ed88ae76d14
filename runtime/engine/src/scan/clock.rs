//! What goes by the wall clock: schedules, the ends of periods, and scripts that run at a time. While the clock is
//! behind the last time that the plant has seen, none of it moves.

use super::scripts::{Scheduler, Scripts};
use super::totals::{Accountant, Totals};
use super::{alarms::Alarms, effects::Effects, tags::Table};
use crate::reasons;
use std::time::Duration;
use vigia_core::calendar::{Progress, Schedule};
use vigia_core::tag::Source;
use vigia_core::time::{CLOCK_IS_SET, DATE_AND_TIME, millis};
use vigia_core::{Now, TagId, Timestamp, Value, generator::mix, plant::Plant};
use vigia_store::Change;

/// A clock that is set back by up to this many milliseconds is waited for, with no alarm.
const TOLERANCE: i64 = 5000;
/// A script that is later than this many milliseconds was missed.
const LATENESS: i64 = 60_000;
/// A step of the clock is noticed within this time, even if nothing else happens.
const CHECK: Duration = Duration::from_secs(5);
/// How often the progress is stored, besides whenever it decides something.
const STORE: Duration = Duration::from_secs(60);

const WAITING: &str = "Schedules are bad, no period closes, and no script runs at a time";

/// It lasts for the whole run.
#[derive(Default)]
pub(super) struct WallClock {
    progress: Option<Progress>,
    pub is_behind: bool,
    /// When something next happens by the clock. Without a time, everything is looked at.
    next: Option<Timestamp>,
    /// The same for scripts.
    next_script: Option<Timestamp>,
    check_at: Option<Duration>,
    store_at: Duration,
}

impl WallClock {
    /// The time that the calendar goes by, which never runs backwards. There is none while the clock is wrong.
    pub fn time(&self) -> Option<Timestamp> {
        self.progress.filter(|_| !self.is_behind).map(|progress| progress.seen)
    }

    /// Has everything looked at again by a time.
    pub fn wake_at(&mut self, time: Timestamp) {
        self.next = self.next.map(|next| next.min(time));
    }

    pub fn next_due(&self) -> Option<Duration> {
        self.check_at
    }
}

fn hash_of_times(plant: &Plant) -> u64 {
    let times =
        plant.jobs.iter().filter_map(|job| Some(format!("{} {:?};", job.name, job.at.as_ref()?)));
    times.collect::<String>().bytes().fold(0, |hash, byte| mix(hash ^ u64::from(byte)))
}

/// The clock, with all that goes by it.
pub(super) struct Timekeeper<'a> {
    pub clock: &'a mut WallClock,
    pub totals: &'a mut Totals,
    pub scripts: &'a mut Scripts,
    pub tags: &'a mut Table,
    pub alarms: &'a mut Alarms,
    pub effects: &'a mut Effects,
    pub plant: &'a Plant,
    pub now: Now,
}

impl Timekeeper<'_> {
    fn accountant(&mut self) -> Accountant<'_> {
        let Self { totals, clock, tags, effects, plant, .. } = self;
        Accountant { totals, clock, tags, effects, plant }
    }

    fn scheduler(&mut self) -> Scheduler<'_> {
        let Self { scripts, alarms, effects, plant, tags, now, .. } = self;
        Scheduler { scripts, alarms, effects, plant, tags, now: *now }
    }

    /// At a load, takes up what the last run has stored, if that can be read.
    pub fn take_up(&mut self, is_first_load: bool) {
        let is_new = self.clock.progress.is_none() && !is_first_load;
        self.clock.next = None;
        self.clock.next_script = None;
        self.clock.check_at = None;
        if self.plant.clock.is_none() {
            self.clock.progress = None;
            self.clock.is_behind = false;
        }
        self.read_clock();
        // An edit that brings the first script with a time has missed no run.
        if let Some(progress) = self.clock.progress.as_mut().filter(|_| is_new) {
            progress.scripts = progress.seen;
        }
    }

    /// Judges the clock, at the start of a step.
    pub fn read_clock(&mut self) {
        let Some(watch) = self.plant.clock.filter(|_| !self.effects.is_state_unread) else {
            return;
        };
        let now = self.now.wall;
        let stored = self.effects.state().progress;
        let progress = self.clock.progress.get_or_insert(stored.unwrap_or(Progress {
            seen: now,
            scripts: now,
            times: 0,
        }));
        let is_behind = now < CLOCK_IS_SET || now.millis() < progress.seen.millis() - TOLERANCE;
        if progress.seen < CLOCK_IS_SET {
            progress.scripts = now;
        }
        progress.seen = progress.seen.max(now);
        let seen = progress.seen;
        if std::mem::replace(&mut self.clock.is_behind, is_behind) == is_behind
            && self.clock.check_at.is_some()
        {
            return;
        }
        self.clock.next = None;
        self.clock.next_script = None;
        let shown = |time| self.plant.calendar.zone.local(time).format(DATE_AND_TIME);
        let message = match now < CLOCK_IS_SET {
            true => format!(
                "the clock has not been set: it shows {}. {WAITING}. Set the clock",
                shown(now)
            ),
            false => format!(
                "the clock shows {}, and the plant has already seen {}. {WAITING}. Set the clock; or, if it is right, write true to vigia.clock.accept",
                shown(now),
                shown(seen)
            ),
        };
        self.alarms.fault(watch.behind, is_behind.then_some(message), self.now);
    }

    /// Does what is due by the clock.
    pub fn follow_clock(&mut self) {
        let Some(watch) = self.plant.clock else { return };
        if self.tags.samples[watch.accept.index()].current() == Some(&Value::Bool(true)) {
            self.tags.feed(watch.accept, Ok((false.into(), false)), self.effects);
            self.accept_clock();
        }
        if self.clock.next.is_none_or(|next| Some(next) <= self.clock.time()) {
            self.clock.next = Some(Timestamp::from_millis(i64::MAX));
            let plant = self.plant;
            for (id, tag) in plant.each_tag() {
                match tag.source {
                    Source::Total(_) => self.accountant().update(id),
                    Source::Schedule(_) => self.update_schedule(id),
                    _ => {}
                }
            }
            self.clock.store_at = Duration::ZERO;
        }
        self.accountant().update_due();
        if self.now.mono >= self.clock.store_at {
            self.store_progress();
        }
    }

    /// An engineer says that the clock is right, so it was wrong when it was ahead.
    fn accept_clock(&mut self) {
        let now = self.now.wall;
        if self.clock.is_behind && now >= CLOCK_IS_SET {
            self.effects.warn("the clock is accepted, and the calendar goes on from it".into());
            self.clock.progress =
                Some(Progress { seen: now, scripts: now, times: hash_of_times(self.plant) });
            self.accountant().set_back(now);
            self.read_clock();
        }
    }

    pub fn store_progress(&mut self) {
        self.clock.store_at = self.now.mono + STORE;
        if let Some(progress) = self.clock.progress.filter(|_| !self.clock.is_behind) {
            self.effects.keep(Change::Progress(progress));
        }
    }

    pub fn update_schedule(&mut self, id: TagId) {
        let Source::Schedule(periods) = self.plant.tag(id).source else { return };
        let sample = &self.tags.samples[periods.index()];
        let schedule = sample.current().and_then(|text| text.as_str()?.parse::<Schedule>().ok());
        let outcome = match (schedule, self.clock.time()) {
            (None, _) => Err(reasons::periods_are_bad()),
            (_, None) => Err(reasons::clock_is_behind()),
            (Some(schedule), Some(time)) => {
                let (is_on, until) = schedule.state(&self.plant.calendar.zone, time);
                self.clock.wake_at(until);
                Ok((is_on.into(), sample.is_simulated()))
            }
        };
        if self.tags.is_fed(id) {
            self.tags.feed(id, outcome, self.effects);
        }
    }

    /// Runs each script whose time has come since this was last done. Like start scripts, they wait for the first readings.
    pub fn run_timed_scripts(&mut self) {
        let Some(time) = self.clock.time().filter(|_| self.scripts.takes_timers()) else { return };
        let Some(progress) = &mut self.clock.progress else { return };
        let since = std::mem::replace(&mut progress.scripts, time);
        if self.clock.next_script.is_some_and(|next| time < next) {
            return;
        }
        let plant = self.plant;
        // A time that was edited in while the plant was off has not been missed.
        let times = hash_of_times(plant);
        let is_edited = std::mem::replace(&mut progress.times, times) != times;
        let mut soonest = Timestamp::from_millis(i64::MAX);
        for (index, job) in plant.jobs.iter().enumerate() {
            let Some(at) = &job.at else { continue };
            let (last, next) = at.last_and_next(&plant.calendar.zone, time);
            soonest = next.map_or(soonest, |next| next.min(soonest));
            let Some(due) = last.filter(|due| *due > since) else { continue };
            if at.makes_up && !is_edited || time.millis() - due.millis() <= LATENESS {
                self.scheduler().run_at(index);
            } else {
                let due = plant.calendar.zone.local(due).format(DATE_AND_TIME);
                let why = if at.makes_up {
                    "the scripts' times have been edited since"
                } else {
                    "it has no make-up"
                };
                self.effects.warn(format!(
                    "script {} was not run at {due}, and is not run now: {why}",
                    job.name
                ));
            }
            self.store_progress();
            self.effects.store_now();
        }
        self.clock.next_script = Some(soonest);
        if is_edited {
            self.store_progress();
        }
    }

    /// Works out when the clock is next looked at, at the end of a step.
    pub fn plan_clock(&mut self) {
        if self.plant.clock.is_none() {
            return;
        }
        let script = self.clock.next_script.filter(|_| self.scripts.takes_timers());
        let next =
            self.clock.next.into_iter().chain(script).min().filter(|_| !self.clock.is_behind);
        let left =
            next.map_or(i64::MAX, |next| next.millis().saturating_sub(self.now.wall.millis()));
        self.clock.check_at =
            Some(self.now.mono + Duration::from_millis(left.clamp(1, millis(CHECK)) as u64));
    }
}
