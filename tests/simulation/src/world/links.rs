//! The exchanges between the links and the devices.

use super::World;
use crate::Verdict;
use crate::design::Slot;
use crate::devices::{Behaviour, Exchange, Link, tags_on};
use std::time::Duration;
use vigia_core::command::WriteError::Failed;
use vigia_core::{Reason, TagId};
use vigia_link::{ClientRequest, Presence, Report, Request};

const SCAN: Duration = Duration::from_secs(1);

impl World {
    pub(super) fn reboot(&mut self, device: usize) {
        let first_output = Slot::Valve as u16 * 4;
        self.devices[device].registers.retain(|address, _| *address < first_output);
        let Some(process) = &mut self.process else { return };
        for (link, settings) in process.links.iter_mut().zip(process.design.links) {
            link.is_broken |= settings.device == device;
        }
    }

    /// Ends the exchange that is over, or begins the next.
    pub(super) fn work_link(&mut self, index: usize) -> Verdict {
        let Some(process) = &mut self.process else { return Ok(()) };
        let settings = process.design.links[index];
        let device = &mut self.devices[settings.device];
        let link = &mut process.links[index];
        let now = self.now.mono;
        match link.busy.take() {
            Some((_, Exchange::Poll)) => return self.poll(index),
            Some((_, Exchange::Write(id, answer))) => {
                link.poll_at = now;
                return self.turn(|scanner| scanner.answered(id, answer));
            }
            None => {}
        }
        if let Some(request) = link.requests.pop_front() {
            return self.switch_port(index, request);
        }
        let Some((write, tag)) = link.writes.pop_front() else {
            let behaviour = if link.is_closed { Behaviour::Absent } else { device.behaviour };
            let takes = behaviour.read(settings.timeout);
            link.busy = Some((now + takes, Exchange::Poll));
            let has_writes = process.links.iter().any(Link::has_writes);
            return if has_writes { Ok(()) } else { self.oracle.check_nothing_is_due() };
        };
        if now >= write.deadline || !write.ticket.take() {
            return Ok(());
        }
        if link.is_closed {
            return self.turn(|scanner| {
                scanner.answered(write.id, Err(Failed("the link is not open".into())))
            });
        }
        let (takes, answer) = device.behaviour.write(settings.timeout);
        let raw = write.raw.as_f64().expect("every tag is a number") as i32;
        let place =
            process.design.place(tag).expect("a write that can still be taken is of this load");
        if device.behaviour.acts() {
            device.registers.insert(place.1, raw);
        }
        link.busy = Some((now + takes, Exchange::Write(write.id, answer)));
        self.oracle.sent(tag, raw, &write.cause)
    }

    fn switch_port(&mut self, index: usize, request: ClientRequest) -> Verdict {
        let Some(process) = &mut self.process else { return Ok(()) };
        let link = &mut process.links[index];
        link.is_closed = request.request != Request::OpenPort;
        link.poll_at = self.now.mono;
        let mut reports = Vec::new();
        if link.is_closed {
            link.is_up = Some(false);
            reports.push(Report::Device(0, Presence::Down(Reason::verbatim("its port is closed"))));
            self.oracle.count("ports closed");
            self.oracle.link_found(index, Some(false));
        }
        self.turn(|scanner| {
            scanner.reports(index, reports);
            scanner.served(&[request.id], &Ok(Default::default()), true);
        })
    }

    fn poll(&mut self, index: usize) -> Verdict {
        let Some(process) = &mut self.process else { return Ok(()) };
        let device = &self.devices[process.design.links[index].device];
        let link = &mut process.links[index];
        let mut tags = tags_on(&process.design, index);
        tags.retain(|(slot, _)| !link.unscanned.contains(slot));
        link.poll_at = self.now.mono + SCAN;
        if link.is_closed {
            return Ok(());
        } else if tags.is_empty() {
            if link.is_up.take().is_none() {
                return Ok(());
            }
            self.oracle.link_found(index, None);
            return self.turn(|scanner| {
                scanner.reports(index, vec![Report::Device(0, Presence::Unknown)])
            });
        }
        let is_up = device.behaviour.answers_reads();
        let mut reports = Vec::new();
        if std::mem::take(&mut link.is_broken) && is_up && link.is_up == Some(true) {
            reports.push(Report::Reconnected(0));
            self.oracle.link_found(index, Some(true));
        }
        if link.is_up.replace(is_up) != Some(is_up) {
            link.reported.clear();
            reports.push(Report::Device(
                0,
                if is_up { Presence::Up } else { Presence::Down(Reason::verbatim("no answer")) },
            ));
            self.oracle.link_found(index, Some(is_up));
        }
        let id = |slot: Slot| -> TagId { process.loaded.plant.names[process.design.name(slot)] };
        for (slot, address) in tags.iter().copied().filter(|_| is_up) {
            let raw = device.get(address);
            if link.reported.insert(slot, raw) != Some(raw) {
                reports.push(Report::Value(id(slot), raw.into(), self.now.wall));
                self.oracle.read(slot, raw);
            }
        }
        if is_up {
            reports.push(Report::Read(tags.iter().map(|(slot, _)| id(*slot)).collect()));
        }
        if reports.is_empty() {
            Ok(())
        } else {
            self.turn(|scanner| scanner.reports(index, reports))
        }
    }
}
