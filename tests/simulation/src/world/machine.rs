//! The machine, and the link to it. A scan of it takes two requests.

use super::World;
use crate::Verdict;
use crate::design::machine::{DOSES, Feedback, LINK, WHOLE};
use crate::devices::Behaviour;
use std::{collections::VecDeque, sync::Arc, time::Duration};
use vigia_core::command::WriteError;
use vigia_core::{Reason, Value};
use vigia_link::{Presence, Report, WriteCommand};

const SCAN: Duration = Duration::from_secs(1);
/// It is long, so that much happens between the two requests of a scan.
const REQUEST: Duration = Duration::from_millis(400);

#[derive(Default)]
pub struct Machine {
    pub behaviour: Behaviour,
    pub coils: [bool; 2],
    pub count: i32,
}

enum Exchange {
    First,
    /// The second request, with what the device held for it when the scan began.
    Second(i32),
    /// A write by its id, its coil and its value, with the answer that it will get.
    Write(u64, usize, bool, Result<(), WriteError>),
    /// The write of a recipe's value.
    Dose(u64, Result<(), WriteError>),
}

#[derive(Default)]
pub struct MachineLink {
    /// Each with its tag's name.
    pub writes: VecDeque<(WriteCommand, Arc<str>)>,
    busy: Option<(Duration, Exchange)>,
    is_up: Option<bool>,
    poll_at: Duration,
}

impl MachineLink {
    pub fn next_due(&self) -> Duration {
        match &self.busy {
            Some((until, _)) => *until,
            None if self.writes.is_empty() => self.poll_at,
            None => Duration::ZERO,
        }
    }

    /// A scan that is half done begins again.
    pub fn reload(&mut self, is_kept: bool) {
        self.busy.take_if(|busy| !matches!(busy.1, Exchange::Write(..) | Exchange::Dose(..)));
        self.poll_at = Duration::ZERO;
        self.is_up.take_if(|_| !is_kept);
    }
}

impl World {
    pub(super) fn work_machine(&mut self) -> Verdict {
        let Some(process) = &mut self.process else { return Ok(()) };
        let Some(design) = &process.design.machine else { return Ok(()) };
        let (link, now) = (&mut process.machine, self.now.mono);
        match link.busy.take() {
            Some((_, Exchange::First)) => return self.read_machine(None),
            Some((_, Exchange::Second(high))) => return self.read_machine(Some(high)),
            Some((_, Exchange::Write(id, coil, on, answer))) => {
                self.oracle.coil_answered(coil, on, answer.is_ok());
                return self.turn(|scanner| scanner.answered(id, answer));
            }
            Some((_, Exchange::Dose(id, answer))) => {
                self.oracle.dose_answered(answer.is_ok());
                return self.turn(|scanner| scanner.answered(id, answer));
            }
            None => {}
        }
        let Some((write, name)) = link.writes.pop_front() else {
            link.busy = Some((now + Duration::from_millis(3), Exchange::First));
            link.poll_at = now + SCAN;
            return self.oracle.check_releases(self.machine.behaviour == Behaviour::Sound);
        };
        if now >= write.deadline || !write.ticket.take() {
            return Ok(());
        }
        if let Some(index) = DOSES.iter().position(|dose| **dose == *name) {
            let (takes, answer) = self.machine.behaviour.write(design.timeout);
            link.busy = Some((now + takes, Exchange::Dose(write.id, answer)));
            return self.oracle.dose_written(index, &write.raw, &write.cause);
        }
        let coil = design.jog.expect("a write that can still be taken is of this load").coil;
        let on = write.raw == Value::Bool(true);
        let (takes, answer) = self.machine.behaviour.write(design.timeout);
        let acts = self.machine.behaviour.acts();
        if acts {
            self.machine.coils[coil] = on;
        }
        link.busy = Some((now + takes, Exchange::Write(write.id, coil, on, answer)));
        self.oracle.coil_written(coil, on, acts, &write.cause)
    }

    /// Reports the reply to a scan's first request, or to the second, which has `high`.
    fn read_machine(&mut self, high: Option<i32>) -> Verdict {
        let Some(process) = &mut self.process else { return Ok(()) };
        let Some(design) = &process.design.machine else { return Ok(()) };
        let (link, machine) = (&mut process.machine, &self.machine);
        let id = |name: &str| process.loaded.plant.names[name];
        let value = |name: &str, value: Value| Report::Value(id(name), value, self.now.wall);
        let is_up = machine.behaviour.answers_reads();
        let mut reports = Vec::new();
        if link.is_up.replace(is_up) != Some(is_up) {
            let lost = Presence::Down(Reason::verbatim("no answer"));
            reports.push(Report::Device(0, if is_up { Presence::Up } else { lost }));
        }
        match high {
            _ if !is_up => self.oracle.machine_is_lost(),
            None => {
                let low = machine.count % WHOLE;
                reports.extend([Report::Partial([id("low")].into()), value("low", low.into())]);
                reports.push(value("count", machine.count.into()));
                if let Some(jog) = design.jog.filter(|jog| jog.feedback != Feedback::None) {
                    reports.push(value(design.jog_name(), machine.coils[jog.coil].into()));
                }
                link.busy = Some((self.now.mono + REQUEST, Exchange::Second(WHOLE - low)));
            }
            Some(high) => reports.extend([
                Report::Partial([id("high")].into()),
                value("high", high.into()),
                Report::Complete([id("low"), id("high")].into()),
            ]),
        }
        self.turn(|scanner| scanner.reports(LINK, reports))
    }
}
