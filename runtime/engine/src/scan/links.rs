//! What links report, and the health tags and alarms that follow from it.

use super::Scanner;
use crate::reasons;
use std::{collections::BTreeSet, sync::Arc, time::Duration};
use vigia_core::plant::{Health, Plant};
use vigia_core::{Reason, TagId, Timestamp, Value};
use vigia_link::{Event, Presence, Report};

/// A link, as one load of the plant knows it.
#[derive(Clone)]
pub(crate) struct Sender {
    pub load: u64,
    pub index: usize,
    pub name: Arc<str>,
}

pub(super) struct Links {
    presence: Vec<Presence>,
    /// Each device's tags.
    pub tags: Vec<Vec<TagId>>,
    /// The devices that have had a tag switched since the last settling.
    pub switched: BTreeSet<usize>,
}

impl Links {
    pub fn new(plant: &Plant) -> Self {
        let mut tags = vec![Vec::new(); plant.devices.len()];
        plant.each_tag().for_each(|(id, tag)| {
            tag.device().into_iter().for_each(|device| tags[device].push(id))
        });
        Self { presence: vec![Presence::Unknown; tags.len()], tags, switched: BTreeSet::new() }
    }

    pub fn is_up(&self, device: usize) -> bool {
        self.presence[device] == Presence::Up
    }
}

impl Scanner {
    /// Takes over what was known of a device whose link stays connected through a reload.
    pub(super) fn inherit_device(&mut self, device: usize, old: &Self, was: usize) {
        self.links.presence[device] = old.links.presence[was].clone();
        if let Some(why) = self.why_down(device) {
            self.spoil_device(device, &why);
        }
    }

    fn spoil_device(&mut self, device: usize, why: &Reason) {
        for n in 0..self.links.tags[device].len() {
            self.link_bad(self.links.tags[device][n], why.clone());
        }
    }

    /// The tags that say whether a link, its devices and its members are there.
    pub(super) fn presence_tags(&self, link: usize) -> Vec<TagId> {
        let link = &self.plant.links[link];
        let devices =
            self.plant.devices[link.devices.clone()].iter().map(|device| device.health.up);
        let members = link.members.iter().map(|member| member.1);
        devices.chain(members).chain([link.health.up]).chain(link.bypassed).collect()
    }

    /// While nothing is asked of a device, no news will end its being lost. So a person may, and only then.
    pub(super) fn retire_unasked_device(&mut self, device: usize) {
        let alarm = self.plant.devices[device].lost;
        if !self.faults.lasting.contains_key(&alarm) {
            return;
        }
        if self.links.tags[device].iter().any(|tag| self.tags.is_fed(*tag)) {
            self.faults.incidents.remove(&alarm);
        } else if self.links.presence[device] == Presence::Unknown
            && !self.plant.links[self.plant.devices[device].link].mirrors_alarms
        {
            self.retire_fault(alarm);
        }
    }

    pub(super) fn first_health(&mut self) {
        let (plant, simulated, time) =
            (self.plant.clone(), self.gate.is_simulating(), self.now.wall);
        plant.links.iter().for_each(|link| self.set_bad(link.load, reasons::not_measured()));
        for link in plant.links.iter().filter(|_| simulated) {
            link.members
                .iter()
                .for_each(|member| self.set_value(member.1, true.into(), true, time));
            link.bypassed.into_iter().for_each(|tag| self.set_value(tag, 0.into(), true, time));
        }
        for health in plant
            .links
            .iter()
            .map(|link| link.health)
            .chain(plant.devices.iter().map(|device| device.health))
        {
            self.set_value(health.errors, 0.into(), simulated, time);
            self.set_value(health.missed, 0.into(), simulated, time);
            self.set_value(health.last_error, "".into(), simulated, time);
            if simulated {
                self.set_value(health.up, true.into(), true, time);
                self.set_bad(health.rtt, reasons::link_is_not_opened());
            }
        }
    }

    /// Why a device cannot be reached, if it is known to be down.
    pub(super) fn why_down(&self, device: usize) -> Option<Reason> {
        let Presence::Down(why) = &self.links.presence[device] else { return None };
        let (device, link) =
            (&self.plant.devices[device], &self.plant.links[self.plant.devices[device].link]);
        let others_up = self.links.presence[link.devices.clone()].contains(&Presence::Up);
        Some(if others_up {
            reasons::device_is_down(&device.name, why.clone())
        } else {
            reasons::link_is_down(&link.name, why.clone())
        })
    }

    pub(super) fn why_unread(&self, device: Option<usize>) -> Reason {
        device.and_then(|device| self.why_down(device)).unwrap_or_else(reasons::not_read_yet)
    }

    /// Takes a message from a link.
    pub(crate) fn link_event(&mut self, sender: &Sender, event: Event) {
        match event {
            Event::Reports(reports) if sender.load == self.load => {
                self.reports(sender.index, reports)
            }
            Event::Reports(reports) => self.late_reports(&sender.name, reports),
            Event::Written { id, answer, is_stored } => {
                if !is_stored {
                    self.not_stored_remotely(id);
                }
                self.answered(id, answer);
            }
            Event::Served { ids, outcome, is_stored } => self.served(&ids, &outcome, is_stored),
        }
    }

    /// Takes what a link reported before it knew of a reload. Only what names no tag still means the same.
    fn late_reports(&mut self, name: &str, mut reports: Vec<Report>) {
        reports.retain(|report| {
            matches!(report, Report::Fault(..) | Report::Alarm(_) | Report::Note(_))
        });
        if let Some(link) = self.plant.links.iter().position(|link| &*link.name == name) {
            self.reports(link, reports);
        }
    }

    /// Takes what a link reports.
    pub fn reports(&mut self, link: usize, reports: Vec<Report>) {
        let first_device = self.plant.links[link].devices.start;
        for report in reports {
            match report {
                Report::Value(tag, raw, time) => self.link_value(tag, raw, false, time),
                Report::Simulated(tag, raw, time) => self.link_value(tag, raw, true, time),
                Report::Load(percent) => self.set_value(
                    self.plant.links[link].load,
                    u16::from(percent).into(),
                    false,
                    self.now.wall,
                ),
                Report::Alarm(event) => self.remote_alarm(link, *event),
                Report::Standing(alarms) => self.remote_standing(link, alarms),
                Report::Bad(tag, why) => self.link_bad(tag, why),
                Report::Unread(tag, why) => {
                    if self.takes_report(tag) {
                        self.set_bad(tag, why);
                    }
                }
                Report::Reconnected(device) => self.device_reconnected(first_device + device),
                Report::Read(tags) => {
                    self.outputs_read(&tags);
                    if self.alarms.board.counts_readings() {
                        let fed: Vec<TagId> =
                            tags.iter().copied().filter(|tag| self.tags.is_fed(*tag)).collect();
                        self.tags.readings.extend(fed);
                    }
                }
                Report::Device(device, presence) => self.presence(first_device + device, presence),
                Report::Member(member, presence) => self.member(link, member, presence),
                Report::Failure(device, why) => {
                    self.count(first_device + device, 1, |health| health.errors);
                    self.set_health(first_device + device, Value::Text(why.into()), |health| {
                        health.last_error
                    });
                }
                Report::Missed(device, count) => {
                    self.count(first_device + device, count, |health| health.missed)
                }
                Report::RoundTrip(device, time) => {
                    let millis = (time + Duration::from_micros(500)).as_millis() as u64;
                    self.set_health(first_device + device, millis.into(), |health| health.rtt);
                }
                Report::Fault(name, message) => {
                    let link = &self.plant.links[link];
                    let message = message.map(|message| format!("link {}: {message}", link.name));
                    if let Some(&(_, alarm)) = link.faults.iter().find(|fault| fault.0 == name) {
                        self.fault(alarm, message);
                    }
                }
                Report::Note(text) => {
                    self.inform(format!("link {}: {text}", self.plant.links[link].name))
                }
            }
        }
        self.settle();
    }

    /// Says whether a tag takes a report. A second change in one batch must not hide the first from alarms.
    #[inline]
    fn takes_report(&mut self, tag: TagId) -> bool {
        self.tags.flags[tag.index()].unread = false;
        if self.tags.flags[tag.index()].dirty && !self.is_loading {
            self.settle();
        }
        self.tags.is_fed(tag)
    }

    #[inline]
    fn link_value(&mut self, tag: TagId, raw: Value, simulated: bool, time: Timestamp) {
        if !self.takes_report(tag) {
            return;
        }
        match self.tags.scale(tag, raw) {
            Value::Real(x) if !x.is_finite() => self.link_bad(tag, reasons::value_comes_to(x)),
            value => match self.scripts.take_cause(tag, &value) {
                Some(chain) => self.caused_by(chain, |scanner| {
                    // What was settled first may have switched the tag off.
                    if scanner.tags.is_fed(tag) {
                        scanner.take_reading(tag, value, simulated, time);
                    }
                }),
                None => self.take_reading(tag, value, simulated, time),
            },
        }
    }

    #[inline]
    fn take_reading(&mut self, tag: TagId, value: Value, simulated: bool, time: Timestamp) {
        self.set_provisional(tag, false);
        self.set_value(tag, value, simulated, time);
    }

    fn link_bad(&mut self, tag: TagId, why: Reason) {
        if self.takes_report(tag) {
            self.set_provisional(tag, false);
            self.set_bad(tag, why);
        }
    }

    /// A device's health tags, and its link's if they are others.
    fn healths(&self, device: usize) -> impl Iterator<Item = Health> + use<> {
        let device = &self.plant.devices[device];
        let link = self.plant.links[device.link].health;
        std::iter::once(device.health).chain((link.up != device.health.up).then_some(link))
    }

    fn set_health(&mut self, device: usize, value: Value, which: fn(Health) -> TagId) {
        self.healths(device)
            .for_each(|health| self.set_value(which(health), value.clone(), false, self.now.wall));
    }

    fn count(&mut self, device: usize, more: u64, which: fn(Health) -> TagId) {
        for tag in self.healths(device).map(which) {
            let total = self.tags.samples[tag.index()].number().unwrap_or_default() as u64 + more;
            self.set_value(tag, total.into(), false, self.now.wall);
        }
    }

    fn presence(&mut self, index: usize, presence: Presence) {
        let plant = self.plant.clone();
        let (device, link) = (&plant.devices[index], &plant.links[plant.devices[index].link]);
        let was_up =
            std::mem::replace(&mut self.links.presence[index], presence.clone()) == Presence::Up;
        for (health, devices) in
            [(device.health, index..index + 1), (link.health, link.devices.clone())]
        {
            let states = &self.links.presence[devices];
            let (is_known, is_up) = (
                states.iter().any(|state| *state != Presence::Unknown),
                states.contains(&Presence::Up),
            );
            if is_up || !states.contains(&Presence::Unknown) {
                self.set_provisional(health.up, false);
            }
            self.feed(
                health.up,
                if is_known {
                    Ok((is_up.into(), false))
                } else {
                    Err(reasons::nothing_is_scanned())
                },
            );
            if !is_up {
                self.set_bad(health.rtt, reasons::no_answer());
            }
        }
        if let Some(why) = self.why_down(index) {
            self.spoil_device(index, &why);
            self.refuse_queued_writes(index, &why);
        }
        match presence {
            Presence::Unknown => self.retire_unasked_device(index),
            Presence::Down(why) => {
                self.fault(device.lost, Some(format!("{} is lost: {why}", device.name)));
                self.device_changed(index, false);
            }
            Presence::Up => {
                self.fault(device.lost, None);
                if !was_up {
                    self.inform(format!("{} is up", device.name));
                    self.device_changed(index, true);
                }
            }
        }
    }

    /// An alarm stands while its member is unknown.
    fn member(&mut self, link: usize, index: usize, presence: Presence) {
        let plant = self.plant.clone();
        let (link, (name, up, lost)) = (&plant.links[link], &plant.links[link].members[index]);
        match presence {
            Presence::Unknown => self.set_bad(*up, reasons::not_known()),
            Presence::Up => {
                self.set_provisional(*up, false);
                self.feed(*up, Ok((true.into(), false)));
                self.fault(*lost, None)
            }
            Presence::Down(why) => {
                self.set_provisional(*up, false);
                self.feed(*up, Ok((false.into(), false)));
                self.fault(*lost, Some(format!("{name} of {} is lost: {why}", link.name)))
            }
        }
        let known: Vec<f64> = link
            .members
            .iter()
            .filter_map(|member| self.tags.samples[member.1.index()].number())
            .collect();
        let count = known.iter().filter(|up| **up == 0.0).count() as u16;
        link.bypassed.into_iter().for_each(|tag| {
            if known.len() == link.members.len() {
                self.set_provisional(tag, false);
            }
            self.feed(
                tag,
                if known.is_empty() {
                    Err(reasons::not_known())
                } else {
                    Ok((count.into(), false))
                },
            )
        });
    }
}
