//! The one path by which a load takes effect, at a start and at a reload. Everything is matched by name.
//!
//! A reload first puts the new plant on the old readings. Whatever differs then, the edit has caused, and it
//! becomes the value that later ones are compared with. Whatever differs afterwards is a real change.

mod adapters;
mod alarms;
mod edits;
mod retained;
mod stand_ins;
mod tags;

pub(super) use alarms::UNDECLARED;

use super::{Mode, Scanner, gate::Gate};
use crate::Loaded;
use edits::Edit;
pub(super) use edits::Lineage;
use std::mem::take;
use vigia_core::{Now, TagId, plant::Plant};
use vigia_store::Restored;

/// Whether a load is the one that the run started with. It comes again when the stored state is read late.
fn is_first_load(old: Option<&Scanner>, plant: &Plant) -> bool {
    old.is_none_or(|old| std::ptr::eq(&*old.plant, plant))
}

impl Scanner {
    fn blank(loaded: &Loaded, mode: Mode, now: Now) -> Self {
        let plant = loaded.plant.clone();
        let mut scanner = Self {
            load: 0,
            now,
            tags: super::tags::Table::new(&plant, now),
            generators: super::calculator::Generators::new(&plant, mode, now),
            followers: vec![Default::default(); plant.tag_adapters.len()],
            outputs: super::outputs::Outputs::new(&plant),
            links: super::links::Links::new(&plant),
            alarms: super::alarms::Alarms::new(&plant, now),
            scripts: super::scripts::Scripts::new(&plant, mode == Mode::Simulate, now),
            effects: Default::default(),
            gate: Gate::new(mode),
            writes: Default::default(),
            pulses: Default::default(),
            clock: Default::default(),
            totals: Default::default(),
            loadings: Vec::new(),
            requests: Default::default(),
            services: Default::default(),
            loaded: loaded.clone(),
            plant,
        };
        scanner.effects.now = now;
        scanner
    }

    /// A scanner that has judged the plant's first values. Without `has_store`, nothing waits for a disk.
    pub fn start(
        loaded: &Loaded,
        mode: Mode,
        restored: Restored,
        has_store: bool,
        now: Now,
    ) -> Self {
        let mut scanner = Self::blank(loaded, mode, now);
        if !has_store {
            scanner.effects.announcer.stored(u64::MAX);
        }
        scanner.services.journal_end = restored.last_event;
        // A simulation that cannot read its store may as well begin afresh.
        scanner.effects.restore(restored.state, restored.is_unread && mode != Mode::Simulate);
        scanner.take_over(None, &Lineage::none(loaded));
        scanner.finish();
        scanner
    }

    /// Goes over to a new load, between two steps whose work has been taken.
    /// Returns, for each new link, the old one that stays connected for it.
    pub fn reload(&mut self, loaded: &Loaded) -> Vec<Option<usize>> {
        let unsent = self.writes.recall();
        self.accountant().store_all();
        let mut old = std::mem::replace(self, Self::blank(loaded, self.gate.mode(), self.now));
        self.load = old.load + 1;
        self.effects = take(&mut old.effects);
        self.writes = take(&mut old.writes);
        self.pulses = take(&mut old.pulses);
        self.clock = take(&mut old.clock);
        self.loadings = take(&mut old.loadings);
        self.requests = take(&mut old.requests);
        self.services = take(&mut old.services);
        self.scripts.inherit(&mut old.scripts, &old.plant);
        let subscribers = self.effects.subscribers.suspend();
        self.services.drop_unnamed_feeds(&self.plant.services);
        let lineage = Lineage::between(&old, loaded);
        self.writes.follow_outputs(|was| lineage.successors[was.index()]);
        self.take_over(Some(&mut old), &lineage);
        for write in unsent {
            let was = write.tag;
            let target = lineage.successors[was.index()];
            let keeps_leader = |id| {
                let leader = self.outputs.leader(id);
                leader.is_some_and(|leader| lineage.adapters[leader] == old.outputs.leader(was))
            };
            let stands = target.filter(|id| {
                lineage.is_same_target(&old.plant, &self.plant, *id)
                    && (!write.is_an_adapters() || keeps_leader(*id))
            });
            self.resume_write(write, target, stands.is_some());
        }
        self.settle();
        self.sound_horn();
        self.effects.subscribers.resume(subscribers, &self.tags);
        lineage.links
    }

    fn placer(&mut self) -> tags::Placer<'_> {
        let Self { tags, links, effects, gate, plant, now, .. } = self;
        tags::Placer { tags, links, effects, gate, plant, now: *now }
    }

    fn mark_followed_tags(&mut self) {
        self.tags.counts_readings = self.alarms.board.counts_readings();
        for (id, _) in self.plant.each_tag() {
            self.tags.flags[id.index()].followed = self.plant.graph.is_read(id)
                || self.alarms.board.watches(id)
                || self.scripts.watches(id);
        }
        for id in self.outputs.tags() {
            self.tags.flags[id.index()].followed = true;
            self.tags.flags[id.index()].output = true;
        }
    }

    fn take_over(&mut self, mut old: Option<&mut Self>, lineage: &Lineage) {
        self.mark_followed_tags();
        let is_first_load = is_first_load(old.as_deref(), &self.plant);
        let Self { effects, tags, plant, now, .. } = self;
        let mut values = retained::StoredValues { effects, tags, plant, now: *now };
        values.take_up_retained(old.as_deref(), lineage);
        values.take_up_start_sources();
        super::recipes::follow_renames(plant, effects);
        let mut edits = self.placer().place_tags(old.as_deref(), lineage);
        if is_first_load {
            for (id, _) in
                self.plant.each_tag().filter(|(_, tag)| self.effects.is_stand_in(&tag.name))
            {
                edits[id.index()] = Edit::Displaced;
            }
        }
        edits::spread(&self.plant, old.as_deref(), lineage, &mut edits);
        if let Some(old) = old.as_deref() {
            self.followers = adapters::followers(&self.tags, old, lineage, &edits);
            let unedited = |was: TagId| {
                lineage.successors[was.index()].filter(|id| edits[id.index()] == Edit::None)
            };
            self.scripts.inherit_last_values(&old.scripts, unedited);
        }
        adapters::take_up_outputs(&mut self.output_control(), old.as_deref(), lineage, &edits);
        let Self { alarms, scripts, effects, plant, now, .. } = self;
        let mut alarms = alarms::StoredAlarms { alarms, scripts, effects, plant, now: *now };
        alarms.take_up_alarms(old.as_deref_mut(), lineage, &edits);
        let loaded = self.loaded.clone();
        self.releaser().take_up(&loaded, lineage);
        self.timekeeper().take_up(is_first_load);
        self.accountant().take_up(old.as_ref().map(|old| &old.totals), &lineage.tags);
        self.placer().start_retaining();
        self.calculator().generate();
        self.derive();
        self.placer().start_recording(old.as_deref(), lineage);
        self.judge_first_values(old.as_deref(), lineage);
        if old.is_some() {
            self.placer().reopen_links(lineage);
        }
        for device in 0..self.plant.devices.len() {
            self.devices().retire_if_unasked(device);
        }
    }

    /// Has alarms, scripts and outputs see the load's first values.
    fn judge_first_values(&mut self, old: Option<&Self>, lineage: &Lineage) {
        self.alarms.board.start(self.tags.inputs(), self.now);
        self.tags.readings.clear();
        for id in take(&mut self.tags.dirty) {
            self.tags.flags[id.index()].dirty = false;
        }
        let plant = self.plant.clone();
        for (id, _) in plant.each_tag() {
            self.scheduler().run_change_scripts(id);
            // A generator, say, may have moved on while the plant was loaded.
            let before =
                old.zip(lineage.tags[id.index()]).map(|(old, was)| &old.tags.samples[was.index()]);
            if before
                .is_some_and(|before| before.current() != self.tags.samples[id.index()].current())
            {
                self.tags.revisit(id);
            }
        }
        for id in self.outputs.tags() {
            self.output_control().follow_output_in_alarm(id);
            self.output_control().compare_output(id);
        }
        self.settle();
    }
}
