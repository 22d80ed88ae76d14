//! What links report, and the tags and alarms that follow from it.

use super::links::Sender;
use super::{Chain, Scanner};
use crate::reasons;
use std::time::Duration;
use vigia_core::{Reason, TagId, Timestamp, Value};
use vigia_link::{Event, Presence, Report};

impl Scanner {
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
                Report::Partial(tags) => {
                    self.settle();
                    self.tags.begin_partial(&tags);
                }
                Report::Complete(tags) => tags.iter().for_each(|tag| self.tags.end_partial(*tag)),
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
                Report::Member(member, presence) => self.devices().member(link, member, presence),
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
        if self.tags.flags[tag.index()].dirty {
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
        self.tags.set_provisional(tag, false);
        self.tags.set_value(tag, value, simulated, time, &mut self.effects);
    }

    fn link_bad(&mut self, tag: TagId, why: Reason) {
        if self.takes_report(tag) {
            self.tags.spoil(tag, why, &mut self.effects);
        }
    }

    fn presence(&mut self, device: usize, presence: Presence) {
        let before = self.devices().show(device, &presence);
        if let Some(why) = self.links.why_down(device) {
            self.settle();
            self.tags.spoil_all(&self.links.tags[device], &why, &mut self.effects);
            self.output_control().cancel(&why, |pending| pending.waits_for(device));
        }
        self.pulses.device_changed(device, self.now.mono);
        self.devices().judge(device, &before, &presence);
        match presence {
            Presence::Down(_) => self.output_control().device_changed(device, false),
            Presence::Up if before != Presence::Up => {
                // A write on start that has waited for this device must not send a fallback for what is about to be read.
                if self.outputs.owes_starts() && self.links.is_polled(device) {
                    for &tag in &self.links.tags[device] {
                        if self.tags.is_fed(tag)
                            && self.tags.samples[tag.index()].current().is_none()
                        {
                            self.tags.await_again(tag, self.now.mono);
                        }
                    }
                }
                self.output_control().device_changed(device, true)
            }
            _ => {}
        }
    }
}
