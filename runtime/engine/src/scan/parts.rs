//! Lends each part of the scanner the others that it needs.

use super::health::HealthTags;
use super::outputs::OutputControl;
use super::requests::Requester;
use super::{Scanner, rights::Rights, scripts::Scheduler, writes::Writer};

impl Scanner {
    #[inline]
    pub(super) fn rights(&self) -> Rights<'_> {
        Rights { plant: &self.plant, alarms: &self.alarms, effects: &self.effects }
    }

    #[inline]
    pub(super) fn health(&mut self) -> HealthTags<'_> {
        HealthTags { tags: &mut self.tags, effects: &mut self.effects, plant: &self.plant }
    }

    #[inline]
    pub(super) fn scheduler(&mut self) -> Scheduler<'_> {
        Scheduler {
            scripts: &mut self.scripts,
            alarms: &mut self.alarms,
            effects: &mut self.effects,
            plant: &self.plant,
            tags: &self.tags,
            now: self.now,
        }
    }

    #[inline]
    pub(super) fn requester(&mut self) -> Requester<'_> {
        Requester {
            requests: &mut self.requests,
            gate: &mut self.gate,
            effects: &mut self.effects,
            plant: &self.plant,
            tags: &self.tags,
            links: &self.links,
        }
    }

    #[inline]
    pub(super) fn writer(&mut self) -> Writer<'_> {
        Writer {
            writes: &mut self.writes,
            pulses: &mut self.pulses,
            gate: &mut self.gate,
            scripts: &mut self.scripts,
            alarms: &mut self.alarms,
            effects: &mut self.effects,
            tags: &self.tags,
            links: &self.links,
        }
    }

    #[inline]
    pub(super) fn output_control(&mut self) -> OutputControl<'_> {
        OutputControl {
            outputs: &mut self.outputs,
            writes: &mut self.writes,
            pulses: &mut self.pulses,
            gate: &mut self.gate,
            scripts: &mut self.scripts,
            alarms: &mut self.alarms,
            effects: &mut self.effects,
            tags: &mut self.tags,
            followers: &self.derived.followers,
            links: &self.links,
            loaded: &self.loaded,
            plant: &self.plant,
            now: self.now,
        }
    }
}
