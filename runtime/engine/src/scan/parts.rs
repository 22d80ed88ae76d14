//! Lends each part of the scanner the others that it needs.

use super::health::HealthTags;
use super::outputs::OutputControl;
use super::requests::Requester;
use super::{Scanner, rights::Rights, scripts::Scheduler, writes::Writer};
use super::{
    adapters::Adapters, calculator::Calculator, clock::Timekeeper, devices::Devices,
    releases::Releaser, totals::Accountant,
};

impl Scanner {
    #[inline]
    pub(super) fn rights(&self) -> Rights<'_> {
        Rights { plant: &self.plant, alarms: &self.alarms, effects: &self.effects }
    }

    #[inline]
    pub(super) fn health(&mut self) -> HealthTags<'_> {
        let Self { tags, effects, plant, .. } = self;
        HealthTags { tags, effects, plant }
    }

    #[inline]
    pub(super) fn devices(&mut self) -> Devices<'_> {
        let Self { links, tags, alarms, effects, plant, .. } = self;
        Devices { links, tags, alarms, effects, plant }
    }

    #[inline]
    pub(super) fn calculator(&mut self) -> Calculator<'_> {
        let Self { generators, tags, effects, plant, gate, clock, .. } = self;
        Calculator {
            generators,
            tags,
            effects,
            plant,
            mode: gate.mode(),
            is_clock_behind: clock.is_behind,
        }
    }

    #[inline]
    pub(super) fn adapters(&mut self) -> Adapters<'_> {
        let Self { followers, tags, effects, plant, gate, .. } = self;
        Adapters { followers, tags, effects, plant, is_simulating: gate.is_simulating() }
    }

    #[inline]
    pub(super) fn accountant(&mut self) -> Accountant<'_> {
        let Self { totals, clock, tags, effects, plant, .. } = self;
        Accountant { totals, clock, tags, effects, plant }
    }

    #[inline]
    pub(super) fn timekeeper(&mut self) -> Timekeeper<'_> {
        let Self { clock, totals, scripts, tags, alarms, effects, plant, now, .. } = self;
        Timekeeper { clock, totals, scripts, tags, alarms, effects, plant, now: *now }
    }

    #[inline]
    pub(super) fn scheduler(&mut self) -> Scheduler<'_> {
        let Self { scripts, alarms, effects, plant, tags, now, .. } = self;
        Scheduler { scripts, alarms, effects, plant, tags, now: *now }
    }

    #[inline]
    pub(super) fn requester(&mut self) -> Requester<'_> {
        let Self { requests, gate, effects, plant, tags, links, .. } = self;
        Requester { requests, gate, effects, plant, tags, links }
    }

    #[inline]
    pub(super) fn writer(&mut self) -> Writer<'_> {
        let Self { writes, pulses, gate, scripts, alarms, effects, tags, links, .. } = self;
        Writer { writes, pulses, gate, scripts, alarms, effects, tags, links }
    }

    #[inline]
    pub(super) fn releaser(&mut self) -> Releaser<'_> {
        let Self { pulses, gate, alarms, effects, tags, links, plant, .. } = self;
        Releaser { pulses, gate, alarms, effects, tags, links, plant }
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
            followers: &self.followers,
            links: &self.links,
            loaded: &self.loaded,
            plant: &self.plant,
            now: self.now,
        }
    }
}
