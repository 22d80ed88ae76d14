//! Says whether the runtime keeps its promises, from what goes into it and what comes out.
//!
//! It works from the design and from the manual's rules. Of the runtime it uses only the types that it is shown.

mod alarms;
mod chimes;
mod commands;
mod durability;
mod inner_adapters;
mod memory;
mod pulses;
mod readings;
mod receivers;
mod reports;
mod settings;
mod stand_ins;
mod starts;
mod switches;
mod topics;
mod truth;
mod watchers;
mod writes;

pub use receivers::Receiver;

use crate::design::{Design, Server, Slot};
use crate::disk::Damage;
use crate::{Tally, Verdict, ensure};
use std::collections::BTreeMap;
use std::{path::Path, time::Duration};
use vigia_core::Timestamp;
use vigia_core::alarm::AlarmEvent;
use vigia_core::command::Answer;
use vigia_core::tag::Property;
use vigia_engine::{RecipeSet, TagStatus, stepping::Run};

/// What one step of the scanner has put out.
pub struct Turn<'a> {
    pub status: &'a dyn Fn(&str) -> TagStatus,
    /// It is asked only where the rules leave that open.
    pub is_provisional: &'a dyn Fn(&str) -> bool,
    /// The alarm events on their way to the disk, and those that clients were told of.
    pub recorded: Vec<&'a AlarmEvent>,
    pub announced: Vec<AlarmEvent>,
    pub runs: &'a [Run],
    pub recipes: &'a dyn Fn() -> Vec<RecipeSet>,
    pub wall: Timestamp,
    /// By the numbers of their commands.
    pub answers: Vec<(u64, Answer)>,
}

/// A point in the history: the number of a step of the scanner, and its time.
#[derive(Clone, Copy, Debug, Default, PartialEq, PartialOrd)]
struct Moment {
    turn: u64,
    time: Duration,
}

/// A load that the next turn is the first of.
struct Load {
    design: Design,
    is_start: bool,
    /// It applies the stored state that the start could not read.
    is_recovery: bool,
}

#[derive(Default)]
pub struct Oracle {
    pub tally: Tally,
    now: Moment,
    /// The design that is running, or that ran last.
    design: Design,
    load: Option<Load>,
    disk: durability::DiskHealth,
    facts: truth::Facts,
    memory: memory::Memory,
    stand_ins: stand_ins::StandIns,
    starts: starts::Starts,
    writes: writes::Writes,
    alarms: alarms::Alarms,
    receivers: receivers::Receivers,
    topics: topics::Topics,
    pulses: pulses::Pulses,
    counter: readings::Counter,
    settings: settings::Settings,
    reports: reports::Reports,
    chimes: chimes::Chimes,
    open: BTreeMap<u64, commands::Open>,
    /// The commands that were answered as stored.
    stored: Vec<u64>,
}

impl Oracle {
    pub fn count(&mut self, what: &'static str) {
        *self.tally.entry(what).or_default() += 1;
    }

    /// Time has passed, or the disk's condition has changed.
    pub fn tick(&mut self, time: Duration, is_disk_troubled: bool) {
        self.now.time = time;
        self.disk.note(time, is_disk_troubled);
        if is_disk_troubled {
            self.reports.surely_noted.clear();
        }
        if let Some(time) = self.disk.surely_stored_until(time) {
            self.is_stored(|moment| moment.time <= time);
        }
        self.receivers.tick(time, &self.disk, &self.design);
        self.topics.tick(time, &self.disk, self.design.server(Server::Mqtt).is_some());
        self.follow_outputs();
    }

    /// All that happened at the chosen moments is on disk.
    fn is_stored(&mut self, is_chosen: impl Fn(Moment) -> bool) {
        self.memory.past.retain(|past| !is_chosen(past.0));
        self.alarms.past.retain(|past| !is_chosen(past.0));
        self.stand_ins.unstored_load.take_if(|load| is_chosen(*load));
        self.settings.past.retain(|past| !is_chosen(past.0));
        self.chimes.mark_stored(&is_chosen);
        self.pulses.mark_stored(&is_chosen);
        self.counter.mark_stored(&is_chosen);
        self.writes.mark_stored(is_chosen);
    }

    pub fn starts(&mut self, design: &Design, is_unreadable: bool) {
        self.load = Some(Load { design: design.clone(), is_start: true, is_recovery: false });
        self.disk.starts(self.now.time, is_unreadable);
        self.note_losses();
    }

    pub fn reloads(&mut self, design: &Design) {
        let is_recovery = std::mem::take(&mut self.disk.is_recovering);
        self.load = Some(Load { design: design.clone(), is_start: false, is_recovery });
        self.disk.is_blind &= !is_recovery;
    }

    /// The process has died.
    pub fn ended(&mut self, is_power_cut: bool) {
        self.disk.ends(is_power_cut);
        self.open.clear();
        self.reports.surely_noted.clear();
        self.receivers.ends();
        self.topics.ends();
        self.writes.ends();
        self.pulses.ends();
        self.chimes.ends();
        self.counter.ends();
        self.alarms.ends();
    }

    /// The plant has stopped of its own accord.
    pub fn stopped(&mut self, is_disk_sound: bool) {
        if is_disk_sound && !self.disk.is_blind {
            self.is_stored(|_| true);
        }
        self.ended(false);
    }

    pub fn allows(&self, damage: Damage) -> bool {
        self.disk.allows(damage)
    }

    pub fn damaged(&mut self, damage: Damage) {
        self.count("damaged files");
        self.disk.damaged(damage);
        self.receivers.damaged(damage);
        if damage == Damage::TopicListCut {
            self.topics.list_is_damaged();
        }
        if durability::hits_database(damage) {
            self.alarms.journal.clear();
        }
    }

    /// With both of its places damaged, the state may be gone.
    fn note_losses(&mut self) {
        if self.disk.may_have_lost_state() {
            self.memory.may_be_lost();
            self.writes.forget_outputs();
            self.pulses.may_be_forgotten();
            self.counter = Default::default();
            self.settings.may_be_lost();
            self.chimes = Default::default();
        }
    }

    pub fn switched_off(&self) -> Vec<(Slot, Property)> {
        self.facts.switches.off.clone()
    }

    pub fn judge(&mut self, turn: &Turn) -> Verdict {
        self.now.turn += 1;
        let mut truths = Vec::new();
        let load = self.load.take();
        let mut moved = Vec::new();
        if let Some(load) = &load {
            truths.push(self.judge_load(load, turn)?);
        } else {
            moved = self.take_switches(turn)?;
            self.facts.note_held(&self.design, turn);
            self.check_memory(turn)?;
        }
        self.facts.follow_inner_adapters(&self.design, turn, self.now.time);
        let present = self.facts.truths(&self.design, self.now.time);
        self.facts.check_shown(&self.design, turn)?;
        let changes = self.facts.take_changes(&self.design, &present);
        self.check_switchers(&present, &changes, &moved)?;
        self.permit_adapters(&changes);
        self.make_starts(&present);
        self.follow_outputs();
        truths.push(present);
        self.check_alarms(turn, &truths, &changes, load.is_some())?;
        self.check_runs(turn, &changes)?;
        self.pulses.hear(&turn.recorded);
        self.check_readings(turn)?;
        self.check_settings(turn, load.is_some_and(|load| load.is_start))?;
        self.check_answers(turn)
    }

    /// Puts a new design on the old readings, and gives what the tags are then.
    fn judge_load(&mut self, load: &Load, turn: &Turn) -> Verdict<truth::Truths> {
        let (design, now) = (&load.design, self.now.time);
        let before = std::mem::replace(&mut self.design, design.clone());
        let memory_before = self.facts.memory.clone();
        let mut switched = self.facts.switches.load(&before, design, load.is_start);
        let moved = self.facts.switches.take_shown(design, turn)?;
        switched.extend(&moved);
        self.facts.note_held(design, turn);
        self.load_memory(&before, load.is_start);
        self.check_memory(turn)?;
        let edit = watchers::Edit { before: &before, design, is_start: load.is_start, switched };
        self.facts.load_readings(&edit, now);
        let edited = self.facts.load_baselines(&edit, &memory_before);
        self.facts.load_inner_adapters(&edit, turn, now);
        let truths = self.facts.truths(design, now);
        self.facts.take_first_values(design, &truths);
        self.check_switchers(&truths, &[], &moved)?;
        for tag in &edit.switched {
            self.writes.revoke(*tag);
        }
        self.load_stand_ins(&before, load.is_start);
        self.load_writes(&before);
        self.load_starts(&before, load, &edited);
        self.make_starts(&truths);
        self.facts.reopen(&before, design, now);
        Ok(truths)
    }

    /// Looks into the files of a plant that is not running.
    pub fn check_files(&mut self, folder: &Path) -> Verdict {
        self.check_journal(folder)?;
        let files = std::fs::read_dir(folder).into_iter().flatten().flatten();
        let audits = files.filter(|file| file.file_name().to_string_lossy().starts_with("audit."));
        let days: Vec<Vec<u8>> =
            audits.filter_map(|file| std::fs::read(file.path()).ok()).collect();
        // A clock that leaps about may have made so many days that the oldest is purged.
        if days.len() < 7 {
            let text = String::from_utf8_lossy(&days.concat()).into_owned();
            for number in &self.stored {
                let is_there = text.contains(&format!("person{number} "));
                ensure!(
                    is_there,
                    "a stored command is in the audit log",
                    "command {number} is not"
                );
            }
        }
        Ok(())
    }

    pub fn check_machine(&mut self, coils: [bool; 2], count: i32) -> Verdict {
        self.check_coils(coils)?;
        self.check_count(count)
    }

    /// What must hold once the plant has come to rest.
    pub fn check_rest(&self) -> Verdict {
        ensure!(self.open.is_empty(), "each command has one answer", "{:?} have none", self.open);
        ensure!(
            !self.disk.is_blind,
            "the state is read once the disk allows it",
            "it is still unread"
        );
        let disk = self.alarms.is_active("vigia.disk");
        ensure!(!disk, "storing resumes by itself", "vigia.disk is still active");
        Ok(())
    }
}
