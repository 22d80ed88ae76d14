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

pub(super) struct LinkThread {
    /// The scanner bounds the writes in it.
    commands: Sender<LinkCommand>,
    ending: Arc<Ending>,
}

impl LinkThread {
    pub fn start(index: usize, info: &LinkInfo, config: Arc<dyn LinkConfig>, context: Context, first: VecDeque<LinkCommand>, handle: Handle) -> std::io::Result<Self> {
        let ((commands, inbox), ending, devices) = (mpsc::channel(), Arc::default(), info.devices.len());
        spawn(&format!("link {}", info.name), &ending, move || {
            let sender = handle.clone();
            let out = Outbox::new(move |reports| sender.post(move |scanner| scanner.reports(index, reports)));
            Worker { inbox, waiting: first, out, handle, context, unscanned: BTreeSet::new(), sending: None }.run(&config, devices);
        })?;
        Ok(Self { commands, ending })
    }

    pub fn send(&self, command: LinkCommand) {
        let _ = self.commands.send(command);
    }

    pub fn stop(self) -> Arc<Ending> {
        self.ending
    }
}

struct Worker {
    inbox: Receiver<LinkCommand>,
    waiting: VecDeque<LinkCommand>,
    out: Outbox,
    handle: Handle,
    context: Context,
    unscanned: BTreeSet<TagId>,
    /// The write that the link is sending.
    sending: Option<u64>,
}

impl Worker {
    /// Runs the link, and a fresh one whenever its code panics.
    fn run(mut self, config: &Arc<dyn LinkConfig>, devices: usize) {
        while catch_unwind(AssertUnwindSafe(|| self.drive(config.clone().open(self.context.clone())))).is_err() {
            (0..devices).for_each(|device| self.out.push(Report::Device(device, Presence::Down("its driver crashed, and is started again".into()))));
            self.answer(Err(WriteError::Unknown("the link's driver crashed".into())));
            self.context.clock.sleep(RESTART_PAUSE);
            if !self.receive(Duration::ZERO) {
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

    fn drive(&mut self, mut link: Box<dyn Link>) {
        self.unscanned.iter().for_each(|tag| link.set_scanned(*tag, false, &mut self.out));
        let mut flushed = Duration::ZERO;
        loop {
            self.obey(&mut *link);
            let due = link.step(&mut self.out);
            let now = self.context.clock.mono();
            let wait = if self.waiting.is_empty() { due.saturating_sub(now) } else { Duration::ZERO };
            if self.out.held() == 0 || !wait.is_zero() || self.out.held() >= BATCH || now >= flushed + BATCH_AGE {
                self.out.flush();
                flushed = now.saturating_add(wait).min(Duration::MAX / 2);
            }
            if !self.receive(wait) {
                return;
            }
            if !self.waiting.is_empty() {
                flushed = Duration::ZERO;
            }
        }
    }

    fn obey(&mut self, link: &mut dyn Link) {
        let mut writes = 0;
        while writes < WRITES_IN_A_ROW {
            match self.waiting.pop_front() {
                None => return,
                Some(LinkCommand::Scan(tag, scanned)) => {
                    _ = if scanned { self.unscanned.remove(&tag) } else { self.unscanned.insert(tag) };
                    link.set_scanned(tag, scanned, &mut self.out);
                }
                // One that is past its deadline is left to the scanner, which answers that it expired.
                Some(LinkCommand::Write(Order { id, tag, raw, deadline, ticket })) if self.context.clock.mono() < deadline && ticket.take() => {
                    (self.sending, writes) = (Some(id), writes + 1);
                    let answer = link.write(tag, &raw, deadline, &mut self.out);
                    self.answer(answer);
                }
                Some(LinkCommand::Write(_)) => {}
            }
        }
    }

    fn answer(&mut self, answer: Result<(), WriteError>) {
        self.out.flush();
        if let Some(id) = self.sending.take() {
            self.handle.post(move |scanner| scanner.answered(id, answer));
        }
    }
}
