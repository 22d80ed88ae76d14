//! Starts the threads, and runs the scan thread's loop.

mod link;
mod open_files;
mod parts;
mod pool;
mod service;

use crate::instance::{Instance, tenant};
use crate::scan::{Call, Mode, Scanner, Sender};
use crate::{Command, Handle, Loaded, Reply};
pub use open_files::make_room_for_links;

use link::{LinkHost, RunningLink};
use pool::Pool;
use service::ServiceThread;
use std::sync::mpsc::{self, Receiver, SyncSender};
use std::sync::{Arc, Condvar, Mutex, PoisonError};
use std::{io, time::Duration};
use vigia_core::command::{Origin, Role, WriteError};
use vigia_core::{Clock, Now, lock, plant::Storage};
use vigia_link::{Event, LinkCommand, SystemClock, Tracer};
use vigia_store::{Archive, Book, Level, News, Restored, Store};

/// The most messages that wait for the scan thread. Then links and scripts wait, and commands are refused.
const QUEUE: usize = 1024;
/// The most messages in one step, so that timers and subscribers get their turn.
const STEP: usize = 64;
/// How long a stop waits for scripts, then for writes in flight and for threads, then for the disk.
const SCRIPT_PATIENCE: Duration = Duration::from_secs(5);
/// The longest that a stop or a reload waits for pulses to be released.
pub const PULSE_PATIENCE: Duration = Duration::from_secs(5);
const LINK_PATIENCE: Duration = Duration::from_secs(2);
const DISK_PATIENCE: Duration = Duration::from_secs(10);

/// How a plant is run.
#[derive(Clone, Default)]
pub struct Settings {
    /// How it treats its devices.
    pub mode: Mode,
    /// Whether it leaves no trace: no logs, no history and no servers.
    pub ephemeral: bool,
    /// The links whose frames are shown, by name.
    pub tracers: Vec<(String, Tracer)>,
}

pub(crate) enum Message {
    Call(Call),
    Command(Command, Origin, Reply),
    Links(Vec<(Sender, Event)>),
    News(News),
    /// The sender is told once the load runs.
    Reload(Loaded, SyncSender<()>),
    Stop,
}

/// Tells waiting threads that something has ended.
#[derive(Default)]
pub(crate) struct Ending(Mutex<bool>, Condvar);

impl Ending {
    pub fn wait(&self, timeout: Duration) -> bool {
        *self
            .1
            .wait_timeout_while(lock(&self.0), timeout, |ended| !*ended)
            .unwrap_or_else(PoisonError::into_inner)
            .0
    }
}

/// Marks an end when it is dropped.
struct EndMark(Arc<Ending>);

impl Drop for EndMark {
    fn drop(&mut self) {
        *lock(&self.0.0) = true;
        self.0.1.notify_all();
    }
}

/// Runs `work` on a new thread, and marks its end even if it panics.
fn spawn(name: &str, ending: &Arc<Ending>, work: impl FnOnce() + Send + 'static) -> io::Result<()> {
    let mark = EndMark(ending.clone());
    let run = move || {
        let _mark = mark;
        work();
    };
    // Rhai's frames are large in a debug build. Pages that are never touched cost nothing.
    std::thread::Builder::new()
        .name(name.replace('\0', ""))
        .stack_size(8 << 20)
        .spawn(run)
        .map(drop)
}

/// Opens the store, unless the run leaves no trace, and reads what the last run left.
fn open_store(
    loaded: &Loaded,
    settings: &Settings,
    storage: Storage,
    now: Now,
) -> (Option<Archive>, Restored) {
    let mut tenant = tenant(loaded);
    if settings.mode == Mode::Simulate {
        // A simulation whose store is lost may as well begin afresh.
        tenant.retained.clear();
    }
    match (settings.ephemeral, settings.mode) {
        (true, Mode::Simulate) => (None, Restored::default()),
        (true, _) => (None, vigia_store::peek(&storage.path, &tenant.retained, now.wall)),
        (false, _) => {
            let (archive, restored) = Archive::open(storage, tenant, now);
            (Some(archive), restored)
        }
    }
}

/// Starts a plant. It runs until [`Handle::stop`].
pub fn start(loaded: &Loaded, settings: Settings) -> io::Result<Handle> {
    let zone = &loaded.plant.calendar.zone;
    if zone.name().is_some() {
        zone.show();
    }
    let clock = Arc::new(SystemClock::default());
    let (queue, inbox) = mpsc::sync_channel(QUEUE);
    let folder = loaded.store_folder(settings.mode == Mode::Simulate);
    let handle = Handle {
        queue,
        folder: folder.as_path().into(),
        ending: Arc::default(),
        caller: crate::handle::Caller::first(Origin::program("program", "library", Role::Engineer)),
        mode: settings.mode,
        loaded: Arc::new(Mutex::new(loaded.clone())),
    };
    let storage = Storage { path: folder, ..loaded.plant.storage.clone() };
    let is_live = settings.mode == Mode::Live && !settings.ephemeral;
    let instance = is_live.then(|| Instance::claim(loaded)).transpose()?;
    let (mut archive, restored) = open_store(loaded, &settings, storage, clock.now());
    let mut scanner =
        Scanner::start(loaded, settings.mode, restored, archive.is_some(), clock.now());
    let how = if settings.mode == Mode::Simulate { ", simulated" } else { "" };
    scanner.log(
        Book::Plant,
        Level::Info,
        format!("plant {:?} started from {}{how}", loaded.plant.name, loaded.path.display()),
    );
    archive
        .iter_mut()
        .flat_map(|archive| archive.news.extract_if(.., |news| !matches!(news, News::Recovered(_))))
        .for_each(|news| scanner.news(news));
    for service in loaded
        .plant
        .services
        .iter()
        .filter(|service| service.forwards && settings.mode == Mode::Live)
    {
        archive.iter_mut().for_each(|archive| archive.hold_for(&service.name));
    }
    let teller = handle.clone();
    let store = archive
        .map(|archive| {
            Store::start(archive, clock.clone(), move |news| {
                _ = teller.queue.send(Message::News(news))
            })
        })
        .transpose()?;
    let mut thread = ScanThread {
        loaded: loaded.clone(),
        next_load: None,
        reloaders: Vec::new(),
        scanner,
        inbox,
        pool: Pool::new(handle.clone()),
        links: Vec::new(),
        link_host: LinkHost::new(handle.clone()),
        services: Vec::new(),
        retired: Vec::new(),
        store,
        clock,
        settings,
        handle: handle.clone(),
    };
    thread.start_parts(&[])?;
    spawn("vigia scan", &handle.ending, move || {
        thread.run();
        drop(instance);
    })?;
    Ok(handle)
}

struct ScanThread {
    loaded: Loaded,
    /// A load that waits for the end of the pulses that it would move, and until when it does.
    next_load: Option<(Loaded, Duration)>,
    /// Those who wait for that load.
    reloaders: Vec<SyncSender<()>>,
    scanner: Scanner,
    inbox: Receiver<Message>,
    /// A link is `None` if the gate bars it, or no thread could be had for it.
    links: Vec<Option<RunningLink>>,
    link_host: LinkHost,
    services: Vec<ServiceThread>,
    /// The links and servers that a reload has told to stop, and that may not have ended yet.
    retired: Vec<Arc<Ending>>,
    pool: Pool,
    store: Option<Store>,
    clock: Arc<SystemClock>,
    settings: Settings,
    handle: Handle,
}

impl ScanThread {
    fn run(mut self) {
        self.scanner.finish();
        self.dispatch();
        while self.turn(Duration::MAX, false) {}
        self.reloaders.clear();
        self.scanner.run_stop_scripts();
        self.services.iter().for_each(ServiceThread::stop);
        self.wind_down(SCRIPT_PATIENCE, Scanner::has_running_scripts);
        self.scanner.cancel_writes("the plant has stopped");
        self.scanner.end_pulses();
        self.wind_down(PULSE_PATIENCE, Scanner::has_ending_pulses);
        self.scanner.cancel_writes("the plant has stopped");
        self.wind_down(LINK_PATIENCE, Scanner::has_open_commands);
        let Self {
            mut scanner,
            inbox,
            links,
            link_host,
            services,
            retired,
            store,
            clock,
            pool,
            ..
        } = self;
        drop((inbox, pool));
        let endings: Vec<_> = links
            .into_iter()
            .flatten()
            .map(RunningLink::stop)
            .chain(services.iter().map(ServiceThread::ending))
            .chain(retired)
            .collect();
        // A release that went unanswered raises an alarm, which must still reach the disk.
        scanner.stop();
        if let Some(store) = store {
            store.send(&mut scanner.take_work().records);
            store.close(DISK_PATIENCE);
        }
        scanner.close();
        let until = clock.mono() + LINK_PATIENCE;
        endings.iter().for_each(|ending| _ = ending.wait(until.saturating_sub(clock.mono())));
        drop(link_host);
    }

    fn wind_down(&mut self, patience: Duration, is_busy: fn(&Scanner) -> bool) {
        let until = self.clock.mono() + patience;
        self.dispatch();
        while is_busy(&self.scanner) && self.clock.mono() < until {
            self.turn(until, true);
        }
    }

    /// Sleeps until something arrives or is due, and takes one step. Returns false when told to stop.
    fn turn(&mut self, until: Duration, stopping: bool) -> bool {
        let until = self.next_load.as_ref().filter(|_| !stopping).map_or(until, |next| next.1);
        let due = self.scanner.next_due().map_or(until, |due| due.min(until));
        let mut first = self.inbox.recv_timeout(due.saturating_sub(self.clock.mono())).ok();
        self.scanner.begin(self.clock.now());
        let mut goes_on = true;
        for _ in 0..STEP {
            let Some(message) = first.take().or_else(|| self.inbox.try_recv().ok()) else { break };
            match message {
                Message::Reload(..) if stopping => {}
                Message::Reload(loaded, reloader) => {
                    self.reloaders.push(reloader);
                    self.reload_soon(loaded);
                }
                Message::News(news) => {
                    let needs_reload = matches!(news, News::Recovered(_)) && !stopping;
                    self.scanner.news(news);
                    if needs_reload {
                        self.reload(self.loaded.clone());
                    }
                }
                Message::Links(events) => {
                    for (sender, event) in events {
                        self.scanner.link_event(&sender, event);
                    }
                }
                Message::Call(call) => self.scanner.call(call),
                Message::Command(.., reply) if stopping => {
                    reply.give(Err(WriteError::Failed("the plant is stopping".into())))
                }
                Message::Command(command, origin, reply) => {
                    self.scanner.command(command, origin, reply)
                }
                Message::Stop => goes_on = false,
            }
        }
        if !stopping {
            self.reload_if_ready();
        }
        self.scanner.finish();
        self.dispatch();
        goes_on
    }

    fn reload_soon(&mut self, loaded: Loaded) {
        self.next_load = Some((loaded, self.clock.mono() + PULSE_PATIENCE));
        self.reload_if_ready();
    }

    fn reload_if_ready(&mut self) {
        let Some((loaded, until)) = self.next_load.take() else { return };
        self.scanner.end_pulses_moved_by(&loaded);
        if self.scanner.has_ending_pulses() && self.clock.mono() < until {
            self.next_load = Some((loaded, until));
        } else {
            self.reload(loaded);
            for reloader in self.reloaders.drain(..) {
                _ = reloader.send(());
            }
        }
    }

    fn dispatch(&mut self) {
        let mut work = self.scanner.take_work();
        for (link, command) in work.links {
            match (self.links.get(link), command) {
                (Some(Some(link)), command) => link.send(command),
                (_, LinkCommand::Request(request)) => {
                    let failure = WriteError::Failed("the link is not open".into());
                    self.scanner.served(&[request.id], &Err(failure), true);
                }
                _ => {}
            }
        }
        work.runs.into_iter().for_each(|run| self.pool.run(run));
        if !work.records.is_empty() {
            let lost = self.store.as_ref().map_or(0, |store| store.send(&mut work.records));
            self.scanner.news(News::Lost(lost));
        }
    }
}
