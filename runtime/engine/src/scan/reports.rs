//! What links report, and the tags and alarms that follow from it.

use super::links::Sender;
use super::{Chain, Scanner};
use crate::reasons;
use std::time::Duration;
use vigia_core::{Reason, TagId, Timestamp, Value};
use vigia_link::{Event, Presence, Report};

impl Scanner {
    /// Takes over what was known of a device whose link stays connected through a reload.
    pub(super) fn inherit_device(&mut self, device: usize, old: &Self, was: usize) {
        self.links.presence[device] = old.links.presence[was].clone();
        if let Some(why) = self.links.why_down(device) {
            self.spoil_device(device, &why);
        }
    }

    fn spoil_device(&mut self, device: usize, why: &Reason) {
        // They all turn bad in one moment.
        if !self.is_loading {
            self.settle();
        }
        for n in 0..self.links.tags[device].len() {
            self.link_bad(self.links.tags[device][n], why.clone());
        }
        for n in 0..self.links.tags[device].len() {
            self.end_partial(self.links.tags[device][n]);
        }
    }

    /// While nothing is asked of a device, no news will end its being lost. So a person may, and only then.
    pub(super) fn retire_unasked_device(&mut self, device: usize) {
        let alarm = self.plant.devices[device].lost;
        if !self.alarms.faults.lasting.contains_key(&alarm) {
            return;
        }
        if self.links.tags[device].iter().any(|tag| self.tags.is_fed(*tag)) {
            self.alarms.faults.incidents.remove(&alarm);
        } else if self.links.presence[device] == Presence::Unknown
            && !self.plant.links[self.plant.devices[device].link].brings_alarms
        {
            self.alarms.retire_fault(alarm, self.now);
        }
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
                    self.writes.not_stored_remotely(id);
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
                Report::Integers(values, time) => {
                    for (tag, raw) in values {
                        self.link_value(tag, raw.into(), false, time);
                    }
                }
                Report::Simulated(tag, raw, time) => self.link_value(tag, raw, true, time),
                Report::Load(percent) => self.tags.set_value(
                    self.plant.links[link].load,
                    u16::from(percent).into(),
                    false,
                    self.now.wall,
                    &mut self.effects,
                ),
                Report::Alarm(event) => {
                    self.alarms.take_remote_event(link, *event, &mut self.effects)
                }
                Report::Standing(alarms) => {
                    self.alarms.take_remote_standing(link, alarms, &mut self.effects)
                }
                Report::Bad(tag, why) => self.link_bad(tag, why),
                Report::Unread(tag, why) => {
                    if self.takes_report(tag) {
                        self.tags.set_bad(tag, why, &mut self.effects);
                    }
                }
                Report::StillUnread(tag, why) => {
                    if self.tags.samples[tag.index()].value.is_none() && self.takes_report(tag) {
                        self.tags.set_bad(tag, why, &mut self.effects);
                    }
                }
                Report::Partial(tags) => self.begin_partial(&tags),
                Report::Complete(tags) => tags.iter().for_each(|tag| self.end_partial(*tag)),
                Report::Reconnected(device) => {
                    self.output_control().device_reconnected(first_device + device)
                }
                Report::Read(tags) => {
                    self.output_control().outputs_read(&tags);
                    if self.alarms.board.counts_readings() {
                        let fed: Vec<TagId> =
                            tags.iter().copied().filter(|tag| self.tags.is_fed(*tag)).collect();
                        self.tags.readings.extend(fed);
                    }
                    self.end_moment();
                }
                Report::Device(device, presence) => {
                    self.presence(first_device + device, presence);
                    // Each of its tags may be reported next, and none may then be settled apart from the others.
                    if !self.plant.together.is_empty() {
                        self.end_moment();
                    }
                }
                Report::Member(member, presence) => self.member(link, member, presence),
                Report::Failure(device, why) => {
                    self.health().count(first_device + device, 1, |health| health.errors);
                    self.health().set(first_device + device, Value::Text(why.into()), |health| {
                        health.last_error
                    });
                }
                Report::Missed(device, count) => {
                    self.health().count(first_device + device, count, |health| health.missed)
                }
                Report::RoundTrip(device, time) => {
                    let millis = (time + Duration::from_micros(500)).as_millis() as u64;
                    self.health().set(first_device + device, millis.into(), |health| health.rtt);
                }
                Report::Fault(name, message) => {
                    let link = &self.plant.links[link];
                    let message = message.map(|message| format!("link {}: {message}", link.name));
                    if let Some(&(_, alarm)) = link.faults.iter().find(|fault| fault.0 == name) {
                        self.alarms.fault(alarm, message, self.now);
                    }
                }
                Report::Note(text) => {
                    self.effects.inform(format!("link {}: {text}", self.plant.links[link].name))
                }
            }
        }
        self.end_moment();
    }

    /// Follows all that one reply or one message has brought, before any of the next is taken.
    fn end_moment(&mut self) {
        self.settle();
        self.scripts.cause = Chain::default();
    }

    /// Says whether a tag takes a report. A second change in one batch must not hide the first from alarms.
    #[inline(always)]
    fn takes_report(&mut self, tag: TagId) -> bool {
        self.tags.flags[tag.index()].unread = false;
        if self.tags.flags[tag.index()].dirty && !self.is_loading {
            self.settle();
        }
        self.tags.is_fed(tag)
    }

    #[inline(always)]
    fn link_value(&mut self, tag: TagId, raw: Value, simulated: bool, time: Timestamp) {
        if !self.takes_report(tag) {
            return;
        }
        let value = self.tags.scale(tag, raw);
        if self.tags.flags[tag.index()].is_validated
            && let Err(why) = self.plant.tag(tag).details.valid.check(&value)
        {
            return self.link_bad(tag, why);
        }
        match value {
            Value::Real(x) if !x.is_finite() => self.link_bad(tag, reasons::value_comes_to(x)),
            value => match self.scripts.take_cause(tag, &value) {
                // It cannot be settled apart from the rest of its reply, so all of that is put down to its cause.
                Some(chain) if self.tags.flags[tag.index()].is_grouped => {
                    self.scripts.cause = chain;
                    self.take_reading(tag, value, simulated, time);
                }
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

    #[inline(always)]
    fn take_reading(&mut self, tag: TagId, value: Value, simulated: bool, time: Timestamp) {
        self.set_provisional(tag, false);
        self.tags.set_value(tag, value, simulated, time, &mut self.effects);
    }

    fn link_bad(&mut self, tag: TagId, why: Reason) {
        if self.takes_report(tag) {
            self.set_provisional(tag, false);
            self.tags.set_bad(tag, why, &mut self.effects);
        }
    }

    fn presence(&mut self, index: usize, presence: Presence) {
        let plant = self.plant.clone();
        let (device, link) = (&plant.devices[index], &plant.links[plant.devices[index].link]);
        let before = std::mem::replace(&mut self.links.presence[index], presence.clone());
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
            self.tags.feed(
                health.up,
                if is_known {
                    Ok((is_up.into(), false))
                } else if self.links.tags[index].iter().any(|tag| self.tags.is_fed(*tag)) {
                    Err(reasons::not_known())
                } else {
                    Err(reasons::nothing_is_scanned())
                },
                &mut self.effects,
            );
            if !is_up {
                self.tags.set_bad(health.rtt, reasons::no_answer(), &mut self.effects);
            }
        }
        if let Some(why) = self.links.why_down(index) {
            self.spoil_device(index, &why);
            self.cancel(&why, |pending| pending.waits_for(index));
        }
        self.pulses.device_changed(index, self.now.mono);
        match presence {
            Presence::Unknown => self.retire_unasked_device(index),
            Presence::Down(why) => {
                // An alarm that stands from before a start or an edit keeps its first message.
                if before == Presence::Unknown
                    && self.alarms.faults.lasting.contains_key(&device.lost)
                {
                    self.effects.warn(format!("{} is still lost: {why}", device.name));
                }
                self.alarms.fault(
                    device.lost,
                    Some(format!("{} is lost: {why}", device.name)),
                    self.now,
                );
                self.output_control().device_changed(index, false);
            }
            Presence::Up => {
                self.alarms.fault(device.lost, None, self.now);
                if before != Presence::Up {
                    self.effects.inform(format!("{} is up", device.name));
                    self.output_control().device_changed(index, true);
                }
            }
        }
    }

    /// An alarm stands while its member is unknown.
    fn member(&mut self, link: usize, index: usize, presence: Presence) {
        let plant = self.plant.clone();
        let (link, (name, up, lost)) = (&plant.links[link], &plant.links[link].members[index]);
        match presence {
            Presence::Unknown => self.tags.set_bad(*up, reasons::not_known(), &mut self.effects),
            Presence::Up => {
                self.set_provisional(*up, false);
                self.tags.feed(*up, Ok((true.into(), false)), &mut self.effects);
                self.alarms.fault(*lost, None, self.now)
            }
            Presence::Down(why) => {
                self.set_provisional(*up, false);
                self.tags.feed(*up, Ok((false.into(), false)), &mut self.effects);
                self.alarms.fault(
                    *lost,
                    Some(format!("{name} of {} is lost: {why}", link.name)),
                    self.now,
                )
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
            self.tags.feed(
                tag,
                if known.is_empty() {
                    Err(reasons::not_known())
                } else {
                    Ok((count.into(), false))
                },
                &mut self.effects,
            )
        });
    }
}
