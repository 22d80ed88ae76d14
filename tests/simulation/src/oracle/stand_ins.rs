//! A set point that has taken the place of a stored one, without `was`, is not written on start until it is set.

use super::{Moment, Oracle};
use crate::design::{DRIVEN, Design, MEMORIES, Slot};
use std::collections::BTreeSet;

#[derive(Default)]
pub struct StandIns {
    names: BTreeSet<String>,
    /// When the last load was, unless the disk surely knows of it.
    pub unstored_load: Option<Moment>,
}

impl StandIns {
    pub fn has(&self, name: &str) -> bool {
        self.names.contains(name)
    }

    pub fn is_set(&mut self, name: &str) {
        self.names.remove(name);
    }
}

/// The retained tags that an output's write on start follows from, also by whether the output is switched on.
pub fn sources_of_start(design: &Design, output: Slot) -> impl Iterator<Item = Slot> {
    let adapter = design.adapter(output).filter(|adapter| adapter.write_on_start);
    MEMORIES.into_iter().filter(move |slot| {
        design.memory(*slot).is_some_and(|tag| tag.retain)
            && adapter.is_some_and(|adapter| {
                design.follows(adapter.from, *slot) || design.follows(output, *slot)
            })
    })
}

fn start_sources(design: &Design) -> impl Iterator<Item = Slot> {
    DRIVEN.into_iter().flat_map(|output| sources_of_start(design, output))
}

impl Oracle {
    pub(super) fn load_stand_ins(&mut self, before: &Design, is_start: bool) {
        let design = &self.design;
        let stand_ins = &mut self.stand_ins;
        let may_have_missed_load = stand_ins.unstored_load.replace(self.now).is_some() && is_start;
        if may_have_missed_load
            || self.disk.is_blind
            || self.disk.may_have_lost_state()
            || self.memory.has_been_lost()
        {
            return stand_ins.names.clear();
        }
        let is_left_dormant = |slot: Slot| {
            let name = before.name(slot);
            design.named(name).is_none()
                && design.new_name(name) == name
                && self.memory.has_value(name)
        };
        let has_lost_source = start_sources(before).any(is_left_dormant);
        let is_new =
            |slot: Slot| start_sources(before).all(|old| before.name(old) != design.name(slot));
        let stands_in = |slot: &Slot| {
            design.was(*slot).is_none()
                && (stand_ins.has(design.name(*slot)) || (has_lost_source && is_new(*slot)))
        };
        stand_ins.names =
            start_sources(design).filter(stands_in).map(|slot| design.name(slot).into()).collect();
    }
}
