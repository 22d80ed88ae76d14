//! Where links run: most as tasks on one thread, and each that blocks on a thread of its own.

use super::{EndMark, Ending, Message, spawn};
use crate::{Handle, scan::Sender};
use std::{io, sync::Arc, time::Duration};
use tokio::sync::{mpsc, oneshot, watch};
use vigia_link::{Assignment, Context, Event, Instruction, Job, LinkCommand, LinkConfig, Sink};

/// How long a new link waits for each old one, which may hold its port.
const HANDOVER: Duration = Duration::from_secs(5);
/// While events keep coming, the scan thread is woken at most this often.
const GATHERING: Duration = Duration::from_millis(1);

pub(super) struct RunningLink {
    instructions: mpsc::UnboundedSender<Instruction>,
    ending: Arc<Ending>,
    /// It keeps this through reloads.
    pub has_thread: bool,
}

impl RunningLink {
    pub fn send(&self, command: LinkCommand) {
        let _ = self.instructions.send(Instruction::Command(command));
    }

    pub fn reload(&self, assignment: Assignment) {
        let _ = self.instructions.send(Instruction::Reload(assignment));
    }

    pub fn stop(self) -> Arc<Ending> {
        self.ending
    }
}

/// The thread that links share. It ends when this is dropped.
struct Reactor {
    runtime: tokio::runtime::Handle,
    events: mpsc::UnboundedSender<(Sender, Event)>,
    _stop: oneshot::Sender<()>,
}

impl Reactor {
    fn start(handle: Handle) -> io::Result<Self> {
        let runtime = Context::runtime()?;
        let (events, gathered) = mpsc::unbounded_channel();
        let (stop, stopped) = oneshot::channel();
        runtime.spawn(pass_events_on(gathered, handle));
        let reactor = Self { runtime: runtime.handle().clone(), events, _stop: stop };
        spawn("vigia links", &Arc::default(), move || {
            let _ = runtime.block_on(stopped);
            runtime.shutdown_background();
        })?;
        Ok(reactor)
    }
}

/// Hands the events of many links to the scan thread together. While that thread's queue is full, this blocks
/// the links' thread, so no more events pile up.
async fn pass_events_on(mut events: mpsc::UnboundedReceiver<(Sender, Event)>, handle: Handle) {
    let mut last = None;
    while let Some(first) = events.recv().await {
        let now = tokio::time::Instant::now();
        if let Some(next) = last.map(|last| last + GATHERING).filter(|next| now < *next) {
            tokio::time::sleep_until(next).await;
        }
        let mut batch = vec![first];
        while let Ok(event) = events.try_recv() {
            batch.push(event);
        }
        let _ = handle.queue.send(Message::Links(batch));
        last = Some(tokio::time::Instant::now());
    }
}

/// Opens once the links and servers that a load has retired have ended.
#[derive(Clone)]
pub(super) struct Handover(watch::Receiver<bool>);

impl Handover {
    pub fn after(retired: Vec<Arc<Ending>>) -> io::Result<Self> {
        let (open, is_open) = watch::channel(retired.is_empty());
        if !retired.is_empty() {
            spawn("vigia handover", &Arc::default(), move || {
                for ending in retired {
                    ending.wait(HANDOVER);
                }
                let _ = open.send(true);
            })?;
        }
        Ok(Self(is_open))
    }
}

/// Starts a plant's links.
pub(super) struct LinkHost {
    handle: Handle,
    /// It is started for the first link that needs it.
    reactor: Option<Reactor>,
}

impl LinkHost {
    pub fn new(handle: Handle) -> Self {
        Self { handle, reactor: None }
    }

    fn reactor(&mut self) -> io::Result<&Reactor> {
        let reactor =
            self.reactor.take().map_or_else(|| Reactor::start(self.handle.clone()), Ok)?;
        Ok(self.reactor.insert(reactor))
    }

    /// Where a link's events go.
    pub fn sink(&mut self, sender: Sender, has_thread: bool) -> io::Result<Sink> {
        if has_thread {
            let queue = self.handle.queue.clone();
            Ok(Box::new(move |event| _ = queue.send(Message::Links(vec![(sender.clone(), event)]))))
        } else {
            let events = self.reactor()?.events.clone();
            Ok(Box::new(move |event| _ = events.send((sender.clone(), event))))
        }
    }

    pub fn start(
        &mut self,
        name: &str,
        assignment: Assignment,
        context: Context,
        Handover(mut handover): Handover,
    ) -> io::Result<RunningLink> {
        let (instructions, inbox) = mpsc::unbounded_channel();
        let ending = Arc::<Ending>::default();
        let has_thread = context.has_thread;
        let config: Arc<dyn LinkConfig> = assignment.config.clone();
        let link = config.run(Job { assignment, context, instructions: inbox });
        let link = async move {
            let _ = handover.wait_for(|is_open| *is_open).await;
            link.await;
        };
        if has_thread {
            let runtime = Context::runtime()?;
            spawn(&format!("link {name}"), &ending, move || runtime.block_on(link))?;
        } else {
            let mark = EndMark(ending.clone());
            self.reactor()?.runtime.spawn(async move {
                let _mark = mark;
                link.await;
            });
        }
        Ok(RunningLink { instructions, ending, has_thread })
    }
}
