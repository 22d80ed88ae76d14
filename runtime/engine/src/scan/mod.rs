//! The scanner: the one owner of tag state. It does no I/O and reads no clock.
//!
//! A driver calls [`Scanner::begin`] with the time, gives it what has arrived, calls
//! [`Scanner::finish`], and then carries out what [`Scanner::take_work`] gives.
//!
//! Each part has its own state. One that needs others borrows just those for a call, as `parts.rs` shows. The
//! scanner itself only passes things between them: a step, a command, a report, and a change on its way through the graph.

mod adapters;
mod alarms;
mod calculator;
mod calls;
mod clock;
mod commands;
mod devices;
mod effects;
mod gate;
mod health;
mod links;
mod load;
mod outputs;
mod parts;
mod pulses;
mod recipes;
mod releases;
mod reports;
mod requests;
mod rights;
mod routing;
mod scripts;
mod services;
mod settling;
mod switches;
mod tags;
mod totals;
mod writes;

pub(crate) use calls::Call;
pub use gate::Mode;
pub(crate) use links::Sender;
pub(crate) use scripts::Chain;
pub use scripts::{Lane, Run};
pub use services::ServerNews;
pub use writes::Write;

use crate::Loaded;
use std::{sync::Arc, time::Duration};
use vigia_core::{Now, plant::Plant};
use vigia_link::LinkCommand;
use vigia_store::{News, Records};

/// What the driver must carry out.
#[derive(Default)]
pub struct Work {
    /// What has passed the gate, each with its link.
    pub links: Vec<(usize, LinkCommand)>,
    /// Scripts to run.
    pub runs: Vec<Run>,
    /// What the store must get.
    pub records: Records,
}

/// A running plant, without its threads.
pub struct Scanner {
    loaded: Loaded,
    plant: Arc<Plant>,
    /// How many reloads there have been. A link's report from an earlier load names other tags.
    pub(crate) load: u64,
    now: Now,

    // These are made for each load, and take over what is still true from the last.
    tags: tags::Table,
    generators: calculator::Generators,
    followers: Vec<adapters::Follower>,
    outputs: outputs::Outputs,
    links: links::Links,
    alarms: alarms::Alarms,
    scripts: scripts::Scripts,
    totals: totals::Totals,

    // These last for the whole run.
    effects: effects::Effects,
    gate: gate::Gate,
    writes: writes::Writes,
    pulses: pulses::Pulses,
    clock: clock::WallClock,
    loadings: Vec<recipes::Loading>,
    requests: requests::Requests,
    services: services::Services,
}

impl Scanner {
    /// The model of the load that is running.
    pub fn plant(&self) -> &Arc<Plant> {
        &self.plant
    }

    /// Begins a step.
    pub fn begin(&mut self, now: Now) {
        self.now = now;
        self.effects.now = now;
        self.timekeeper().read_clock();
    }

    /// Does what is due, follows every change to its end, and tells the subscribers.
    pub fn finish(&mut self) {
        self.calculator().generate();
        self.timekeeper().follow_clock();
        self.output_control().expire_writes();
        self.load_recipes();
        self.tags.give_up_awaited(self.now.mono);
        self.settle();
        self.run_pulses();
        self.output_control().check_due_outputs();
        self.alarms.board.tick(self.tags.inputs(), self.now);
        self.scheduler().run_due_scripts();
        self.timekeeper().run_timed_scripts();
        self.timekeeper().plan_clock();
        self.take_alarm_events();
        self.sound_horn();
        self.effects.sum_up_routines(self.now.mono);
        self.announce();
    }

    /// Takes what the steps since the last call have left to do.
    pub fn take_work(&mut self) -> Work {
        Work {
            links: self.gate.take(),
            runs: std::mem::take(&mut self.scripts.runs),
            records: std::mem::take(&mut self.effects.records),
        }
    }

    /// When there is work to do even if nothing arrives.
    pub fn next_due(&self) -> Option<Duration> {
        let is_unsettled = !self.tags.dirty.is_empty()
            || self.loadings.iter().any(|loading| !loading.is_waiting());
        [
            is_unsettled.then_some(Duration::ZERO),
            self.generators.next_due(),
            self.clock.next_due(),
            self.totals.next_due(),
            self.tags.next_due(),
            self.outputs.next_due(),
            self.writes.next_due(),
            self.pulses.next_due(),
            self.alarms.next_due(),
            self.effects.next_due(),
            self.scripts.next_due(),
        ]
        .into_iter()
        .flatten()
        .min()
    }

    fn take_alarm_events(&mut self) {
        for (index, event) in std::mem::take(&mut self.alarms.board.events) {
            // A protective script does not wait for the disk.
            self.scheduler().run_alarm_script(index, &event);
            self.effects.record_event(event);
        }
    }

    fn sound_horn(&mut self) {
        if let Some((sounds, simulated)) = self.alarms.take_horn_change(&self.links, &self.effects)
        {
            self.tags.feed(
                self.plant.builtins.horn,
                Ok((sounds.into(), simulated)),
                &mut self.effects,
            );
            self.settle();
            self.alarms.pace_horn(&self.links, &self.effects);
        }
    }

    fn announce(&mut self) {
        let lost = self.effects.announce();
        self.alarms.lost(lost, "a client", &mut self.effects);
    }

    /// Takes what the store has to say. After [`News::Recovered`], the same load must be applied again.
    pub fn news(&mut self, news: News) {
        let builtins = self.plant.builtins;
        match news {
            News::Stored(sequence) => self.effects.announcer.stored(sequence),
            News::NotStored(sequence) => self.effects.announcer.not_stored(sequence),
            News::Disk(trouble) => self.alarms.fault(builtins.disk, trouble, self.now),
            News::Refused(why) => self.alarms.fault(builtins.database, Some(why), self.now),
            News::Damaged(why) => self.alarms.fresh_incident(builtins.database, why, self.now),
            News::Recovered(found) => self.effects.recover(&found),
            News::Note(text) => self.effects.warn(text),
            News::Lost(count) => self.alarms.lost(count, "the disk", &mut self.effects),
        }
    }

    /// Whether a write or an answer is still open.
    pub fn has_open_commands(&self) -> bool {
        self.writes.first_open().is_some()
            || !self.loadings.is_empty()
            || self.effects.announcer.holds_answers()
    }

    /// Whether any script runs or waits to.
    pub fn has_running_scripts(&self) -> bool {
        self.scripts.is_busy()
    }

    /// Begins a stop: from now on, no timer and no change runs a script.
    pub fn run_stop_scripts(&mut self) {
        self.scheduler().run_stop_scripts();
    }

    /// Ends the run: gives up what is still open, and leaves the last records for the store.
    pub fn stop(&mut self) {
        self.output_control().abandon_writes();
        self.announce();
        self.load_recipes();
        self.accountant().store_all();
        self.timekeeper().store_progress();
        self.requests.abandon(&mut self.effects);
        self.effects.sum_up_routines(Duration::MAX);
        self.effects.inform("plant stopped".into());
        self.finish();
    }

    /// Tells clients whatever the store was still awaited for, and ends every subscription.
    pub fn close(&mut self) {
        self.effects.announcer.not_stored(u64::MAX);
        self.announce();
        self.effects.subscribers.close();
    }
}
