//! Where links run: most as tasks on one thread, and each that blocks on a thread of its own.

use super::{EndMark, Ending, Message, spawn};
use crate::{Handle, scan::Sender};
use std::sync::{Arc, Mutex, mpsc::SyncSender};
use std::{io, time::Duration};
use tokio::sync::{Notify, mpsc, oneshot, watch};
use tokio::time::Instant;
use vigia_core::lock;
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

/// Hands the events of many links to the scan thread together. While that thread's queue is full, this blocks
/// the links' thread, so no more events pile up.
struct Gatherer {
    queue: SyncSender<Message>,
    /// The events that wait, and when more may be handed over.
    waiting: Mutex<(Vec<(Sender, Event)>, Instant)>,
    has_waiting: Notify,
}

impl Gatherer {
    /// An event that comes after a pause goes at once.
    fn add(&self, sender: Sender, event: Event) {
        let (events, free_at) = &mut *lock(&self.waiting);
        events.push((sender, event));
        if Instant::now() >= *free_at {
            self.hand_over(events, free_at);
        } else if events.len() == 1 {
            self.has_waiting.notify_one();
        }
    }

    fn hand_over(&self, events: &mut Vec<(Sender, Event)>, free_at: &mut Instant) {
        if !events.is_empty() {
            let _ = self.queue.send(Message::Links(std::mem::take(events)));
            *free_at = Instant::now() + GATHERING;
        }
    }

    /// Hands over the events that no later one takes along.
    async fn run(self: Arc<Self>) {
        loop {
            self.has_waiting.notified().await;
            let free_at = lock(&self.waiting).1;
            tokio::time::sleep_until(free_at).await;
            let (events, free_at) = &mut *lock(&self.waiting);
            self.hand_over(events, free_at);
        }
    }
}

/// The thread that links share. It ends when this is dropped.
struct Reactor {
    runtime: tokio::runtime::Handle,
    gatherer: Arc<Gatherer>,
    _stop: oneshot::Sender<()>,
}

impl Reactor {
    fn start(handle: Handle) -> io::Result<Self> {
        let runtime = Context::runtime()?;
        let gatherer = Arc::new(Gatherer {
            queue: handle.queue,
            waiting: Mutex::new((Vec::new(), Instant::now())),
            has_waiting: Notify::new(),
        });
        let (stop, stopped) = oneshot::channel();
        runtime.spawn(gatherer.clone().run());
        let reactor = Self { runtime: runtime.handle().clone(), gatherer, _stop: stop };
        spawn("vigia links", &Arc::default(), move || {
            let _ = runtime.block_on(stopped);
            runtime.shutdown_background();
        })?;
        Ok(reactor)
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
            let gatherer = self.reactor()?.gatherer.clone();
            Ok(Box::new(move |event| gatherer.add(sender.clone(), event)))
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
