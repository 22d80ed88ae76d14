//! One thread for each link.

use super::demands::{Demands, Finished};
use super::{Ending, spawn};
use crate::Handle;
use crate::scan::{Ask, LinkCommand, Order};
use std::collections::{BTreeSet, VecDeque};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::mpsc::{self, Receiver, Sender, TryRecvError};
use std::{sync::Arc, time::Duration};
use vigia_core::schedule::{Arbiter, Class};
use vigia_core::{TagId, command::WriteError, plant::LinkInfo};
use vigia_links::{Context, Link, LinkConfig, Outbox, Presence, Report};

/// A busy link hands its reports over once it has this many, or once the first is this old.
const BATCH: usize = 16_384;
const BATCH_AGE: Duration = Duration::from_millis(1);
const RESTART_PAUSE: Duration = Duration::from_secs(5);

/// A link's part in one load of the plant.
pub(super) struct Assignment {
    pub load: u64,
    pub index: usize,
    pub name: Arc<str>,
    pub config: Arc<dyn LinkConfig>,
    /// The tags that start unscanned, which it must know before it reads anything.
    pub unscanned: BTreeSet<TagId>,
}

enum Instruction {
    Command(LinkCommand),
    Adopt(Assignment),
}

pub(super) struct LinkThread {
    /// The scanner bounds the writes in it.
    instructions: Sender<Instruction>,
    ending: Arc<Ending>,
}

impl LinkThread {
    /// Starts the link once the threads in `after`, which may hold its port, have ended.
    pub fn start(
        info: &LinkInfo,
        assignment: Assignment,
        context: Context,
        after: Vec<Arc<Ending>>,
        handle: Handle,
    ) -> std::io::Result<Self> {
        let ((instructions, inbox), ending, devices) =
            (mpsc::channel(), Arc::default(), info.devices.len());
        spawn(&format!("link {}", info.name), &ending, move || {
            after.iter().for_each(|ending| _ = ending.wait(RESTART_PAUSE));
            let (out, writes, demands) =
                (outbox(&assignment, &handle), VecDeque::new(), Demands::default());
            Worker {
                inbox,
                writes,
                demands,
                out,
                handle,
                context,
                assignment,
                devices,
                link: None,
                closed: None,
                due: Duration::ZERO,
                sending: None,
            }
            .run();
        })?;
        Ok(Self { instructions, ending })
    }

    pub fn send(&self, command: LinkCommand) {
        let _ = self.instructions.send(Instruction::Command(command));
    }

    pub fn adopt(&self, assignment: Assignment) {
        let _ = self.instructions.send(Instruction::Adopt(assignment));
    }

    pub fn stop(self) -> Arc<Ending> {
        self.ending
    }
}

fn outbox(assignment: &Assignment, handle: &Handle) -> Outbox {
    let (load, index, handle) = (assignment.load, assignment.index, handle.clone());
    let name = assignment.name.clone();
    Outbox::new(move |reports| {
        let name = name.clone();
        handle.post(move |scanner| {
            if scanner.load == load {
                scanner.reports(index, reports);
            } else {
                scanner.late_reports(&name, reports);
            }
        });
    })
}

struct Worker {
    inbox: Receiver<Instruction>,
    writes: VecDeque<Order>,
    demands: Demands,
    out: Outbox,
    handle: Handle,
    context: Context,
    assignment: Assignment,
    devices: usize,
    /// It is `None` while the port is closed, and after its code has panicked.
    link: Option<Box<dyn Link>>,
    /// Why the port is closed, if it is.
    closed: Option<String>,
    /// When the link next has periodic work, or is opened.
    due: Duration,
    /// The write that the link is sending.
    sending: Option<u64>,
}

impl Worker {
    /// Runs the link, and a fresh one a while after its code panics.
    fn run(mut self) {
        while catch_unwind(AssertUnwindSafe(|| self.drive())).is_err() {
            self.answer(Err(WriteError::Unknown("the link's driver crashed".into())));
            self.shut("its driver crashed, and is started again");
            self.due = self.context.clock.mono() + RESTART_PAUSE;
        }
    }

    /// Gives the link one exchange at a time, until the plant stops.
    fn drive(&mut self) {
        let (mut arbiter, mut held_since, mut now) =
            (Arbiter::default(), None, self.context.clock.mono());
        loop {
            let is_idle = self.due > now && self.writes.is_empty() && self.demands.is_empty();
            let since = *held_since.get_or_insert(now);
            if is_idle
                || self.out.held() == 0
                || self.out.held() >= BATCH
                || now >= since + BATCH_AGE
            {
                self.out.flush();
                held_since = None;
            }
            if !self.receive(if is_idle { self.due - now } else { Duration::ZERO }) {
                return;
            }
            if is_idle {
                now = self.context.clock.mono();
            }
            match arbiter.next(!self.writes.is_empty(), !self.demands.is_empty(), self.due <= now) {
                // A write may come before the link's first step has opened it.
                Some(Class::Urgent) if self.link.is_none() && self.due <= now => self.step(),
                Some(Class::Urgent) => self.write(now),
                Some(Class::Normal) => self.serve(now),
                Some(Class::Periodic) => self.step(),
                None => {}
            }
            now = self.context.clock.mono();
        }
    }

    fn step(&mut self) {
        if self.link.is_none() && self.closed.is_none() {
            self.link = Some(self.assignment.config.clone().open(self.context.clone()));
            self.tell_unscanned();
        }
        self.due = self.link.as_mut().map_or(Duration::MAX, |link| link.step(&mut self.out));
    }

    fn tell_unscanned(&mut self) {
        if let Some(link) = &mut self.link {
            self.assignment
                .unscanned
                .iter()
                .for_each(|tag| link.set_scanned(*tag, false, &mut self.out));
        }
    }

    /// One that is past its deadline is left to the scanner, which answers that it expired.
    fn write(&mut self, now: Duration) {
        let Some(Order { id, tag, raw, deadline, .. }) =
            self.writes.pop_front().filter(|order| now < order.deadline && order.ticket.take())
        else {
            return;
        };
        self.sending = Some(id);
        let answer = self.link.as_mut().map(|link| link.write(tag, &raw, deadline, &mut self.out));
        self.answer(
            answer.unwrap_or_else(|| Err(WriteError::Failed("the link is not open".into()))),
        );
        self.due = self.due.min(now);
    }

    fn serve(&mut self, now: Duration) {
        let finished = match &mut self.link {
            Some(link) => self.demands.serve(&mut **link, &mut self.out),
            None => Some(self.demands.abandon("the link is not open")),
        };
        self.finish(finished);
        self.due = if self.link.is_some() { self.due.min(now) } else { self.due };
    }

    /// Takes what has come, waiting for the first. Returns false once the plant has stopped.
    fn receive(&mut self, timeout: Duration) -> bool {
        let mut next = if timeout.is_zero() { None } else { self.inbox.recv_timeout(timeout).ok() };
        loop {
            match next.take().map_or_else(|| self.inbox.try_recv(), Ok) {
                Ok(instruction) => self.obey(instruction),
                Err(error) => return error == TryRecvError::Empty,
            }
        }
    }

    fn obey(&mut self, instruction: Instruction) {
        match instruction {
            Instruction::Command(LinkCommand::Write(order)) => return self.writes.push_back(order),
            Instruction::Command(LinkCommand::Demand(demand)) => {
                let Ask::Port(closed) = &demand.ask else {
                    let refused = self.demands.add(demand);
                    return self.finish(refused);
                };
                self.closed = closed.clone();
                closed.iter().for_each(|why| self.shut(why));
                self.finish(Some((vec![demand], Ok(Vec::new()))));
            }
            Instruction::Command(LinkCommand::Scan(tag, scanned)) => {
                _ = if scanned {
                    self.assignment.unscanned.remove(&tag)
                } else {
                    self.assignment.unscanned.insert(tag)
                };
                self.link.iter_mut().for_each(|link| link.set_scanned(tag, scanned, &mut self.out));
            }
            Instruction::Adopt(assignment) => {
                let abandoned = self.demands.abandon("the plant was reloaded");
                self.finish(Some(abandoned));
                (self.out, self.assignment) = (outbox(&assignment, &self.handle), assignment);
                self.link
                    .take_if(|link| !link.adopt(self.assignment.config.clone(), &mut self.out));
                self.tell_unscanned();
            }
        }
        self.due = Duration::ZERO;
    }

    /// Drops the link, which closes its port.
    fn shut(&mut self, why: &str) {
        self.link = None;
        // The next one reports only the faults that it finds.
        self.assignment
            .config
            .shape()
            .faults
            .into_iter()
            .for_each(|fault| self.out.push(Report::Fault(fault, None)));
        (0..self.devices)
            .for_each(|device| self.out.push(Report::Device(device, Presence::Down(why.into()))));
        let abandoned = self.demands.abandon(why);
        self.finish(Some(abandoned));
    }

    fn finish(&mut self, finished: Option<Finished>) {
        if let Some((demands, outcome)) = finished {
            self.out.flush();
            let is_not_stored = std::mem::take(&mut self.out.is_not_stored);
            self.handle
                .post(move |scanner| scanner.demands_ended(demands, &outcome, is_not_stored));
        }
    }

    fn answer(&mut self, answer: Result<(), WriteError>) {
        self.out.flush();
        let is_not_stored = std::mem::take(&mut self.out.is_not_stored);
        if let Some(id) = self.sending.take() {
            self.handle.post(move |scanner| {
                if is_not_stored {
                    scanner.not_stored_remotely(id);
                }
                scanner.answered(id, answer);
            });
        }
    }
}
