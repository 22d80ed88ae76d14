//! One thread for each link.

use super::{Ending, spawn};
use crate::Handle;
use crate::scan::{LinkCommand, Order};
use std::collections::{BTreeSet, VecDeque};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::{sync::Arc, time::Duration};
use vigia_core::{TagId, command::WriteError, plant::LinkInfo};
use vigia_links::{Context, Link, LinkConfig, Outbox, Presence, Report};

/// A busy link hands its reports over once it has this many, or once the first is this old.
const BATCH: usize = 16_384;
const BATCH_AGE: Duration = Duration::from_millis(1);
/// The most writes in a row before the scan gets a turn.
const WRITES_IN_A_ROW: usize = 4;
const RESTART_PAUSE: Duration = Duration::from_secs(5);

/// A link's part in one load of the plant.
pub(super) struct Assignment {
    pub load: u64,
    pub index: usize,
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
            Worker {
                out: outbox(&assignment, &handle),
                inbox,
                waiting: VecDeque::new(),
                handle,
                context,
                assignment,
                sending: None,
            }
            .run(devices);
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
    Outbox::new(move |reports| {
        handle.post(move |scanner| {
            if scanner.load == load {
                scanner.reports(index, reports);
            }
        });
    })
}

struct Worker {
    inbox: Receiver<Instruction>,
    waiting: VecDeque<Instruction>,
    out: Outbox,
    handle: Handle,
    context: Context,
    assignment: Assignment,
    /// The write that the link is sending.
    sending: Option<u64>,
}

impl Worker {
    /// Runs the link, and a fresh one whenever its code panics or it cannot adopt a new load.
    fn run(mut self, devices: usize) {
        loop {
            match catch_unwind(AssertUnwindSafe(|| {
                self.drive(self.assignment.config.clone().open(self.context.clone()))
            })) {
                Ok(false) => return,
                Ok(true) => continue,
                Err(_) => {}
            }
            (0..devices).for_each(|device| {
                self.out.push(Report::Device(
                    device,
                    Presence::Down("its driver crashed, and is started again".into()),
                ))
            });
            self.answer(Err(WriteError::Unknown("the link's driver crashed".into())));
            if !self.receive(RESTART_PAUSE) {
                return;
            }
        }
    }

    /// Waits for commands, and returns false once the plant has stopped.
    fn receive(&mut self, mut timeout: Duration) -> bool {
        loop {
            match self.inbox.recv_timeout(std::mem::take(&mut timeout)) {
                Ok(command) => self.waiting.push_back(command),
                Err(error) => return error == RecvTimeoutError::Timeout,
            }
        }
    }

    /// Returns true if the link must be opened again, and false once the plant has stopped.
    fn drive(&mut self, mut link: Box<dyn Link>) -> bool {
        self.assignment
            .unscanned
            .iter()
            .for_each(|tag| link.set_scanned(*tag, false, &mut self.out));
        let mut flushed = Duration::ZERO;
        loop {
            if !self.obey(&mut *link) {
                return true;
            }
            let due = link.step(&mut self.out);
            let now = self.context.clock.mono();
            let wait =
                if self.waiting.is_empty() { due.saturating_sub(now) } else { Duration::ZERO };
            if self.out.held() == 0
                || !wait.is_zero()
                || self.out.held() >= BATCH
                || now >= flushed + BATCH_AGE
            {
                self.out.flush();
                flushed = now.saturating_add(wait).min(Duration::MAX / 2);
            }
            if !self.receive(wait) {
                return false;
            }
            if !self.waiting.is_empty() {
                flushed = Duration::ZERO;
            }
        }
    }

    /// Carries out what waits. Returns false if the link could not adopt a new load.
    fn obey(&mut self, link: &mut dyn Link) -> bool {
        let mut writes = 0;
        while let Some(instruction) =
            (writes < WRITES_IN_A_ROW).then(|| self.waiting.pop_front()).flatten()
        {
            match instruction {
                Instruction::Adopt(assignment) => {
                    (self.out, self.assignment) = (outbox(&assignment, &self.handle), assignment);
                    if !link.adopt(self.assignment.config.clone(), &mut self.out) {
                        return false;
                    }
                    self.assignment
                        .unscanned
                        .iter()
                        .for_each(|tag| link.set_scanned(*tag, false, &mut self.out));
                }
                Instruction::Command(LinkCommand::Scan(tag, scanned)) => {
                    _ = if scanned {
                        self.assignment.unscanned.remove(&tag)
                    } else {
                        self.assignment.unscanned.insert(tag)
                    };
                    link.set_scanned(tag, scanned, &mut self.out);
                }
                // One that is past its deadline is left to the scanner, which answers that it expired.
                Instruction::Command(LinkCommand::Write(Order {
                    id,
                    tag,
                    raw,
                    deadline,
                    ticket,
                })) => {
                    if self.context.clock.mono() < deadline && ticket.take() {
                        (self.sending, writes) = (Some(id), writes + 1);
                        let answer = link.write(tag, &raw, deadline, &mut self.out);
                        self.answer(answer);
                    }
                }
            }
        }
        true
    }

    fn answer(&mut self, answer: Result<(), WriteError>) {
        self.out.flush();
        if let Some(id) = self.sending.take() {
            self.handle.post(move |scanner| scanner.answered(id, answer));
        }
    }
}
