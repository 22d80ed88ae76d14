//! The whole engine on a virtual clock, with fake devices and no threads. Scenarios and tests run on it.

use crate::reasons;
use crate::scan::{Call, Lane, Mode, Run, Scanner, Write};
use crate::script_host::{self, Access};
use crate::{Command, Loaded, Reply, TagStatus};
use std::collections::{HashMap, VecDeque};
use std::sync::{Arc, Mutex};
use std::time::Duration;
use vigia_core::alarm::{AlarmEvent, AlarmStatus};
use vigia_core::command::{Origin, WriteError};
use vigia_core::plant::{Plant, no_such};
use vigia_core::time::{millis, next_cycle};
use vigia_core::{Now, Reason, Sample, TagId, Timestamp, Value, code::Memory, lock};
use vigia_link::{LinkCommand, Presence, Report};
use vigia_store::{Archive, Book, Level, Records};

/// The most script runs at one instant. Loops that the scanner can see end long before.
const MAX_RUNS: usize = 100_000;

/// A write that reached a fake device.
#[derive(Clone, Debug, PartialEq)]
pub struct SentWrite {
    /// The tag.
    pub tag: Arc<str>,
    /// The value, in the plant's units.
    pub value: Value,
}

struct World {
    scanner: Scanner,
    now: Now,
    /// What each fake device holds for its tags.
    registers: HashMap<TagId, Result<Value, Reason>>,
    presence: Vec<Presence>,
    /// For each scan period, when the fake devices are next read.
    polls: Vec<(Duration, Duration)>,
    runs: VecDeque<Run>,
    sent: Vec<SentWrite>,
    log: Vec<String>,
    archive: Option<Archive>,
}

impl World {
    /// Ends a step, and plays the links' and the store's part in it.
    fn settle(&mut self) {
        loop {
            self.scanner.finish();
            let out = self.scanner.take_work();
            self.runs.extend(out.runs);
            let has_news = self.store(out.records);
            if out.links.is_empty() && !has_news {
                return;
            }
            for (_, command) in out.links {
                match command {
                    LinkCommand::Scan(tag, _) => self.report(tag),
                    LinkCommand::Write(write) if write.ticket.take() => {
                        let tag = self.scanner.plant().tag(write.tag);
                        self.sent.push(SentWrite {
                            tag: tag.name.clone(),
                            value: tag.scale(write.raw.clone()),
                        });
                        self.scanner.answered(write.id, Ok(()));
                        self.registers.insert(write.tag, Ok(write.raw));
                        // A device's reply takes time, which keeps a loop through it from freezing the clock.
                        self.polls.push((Duration::ZERO, self.now.mono + Duration::from_millis(1)));
                    }
                    LinkCommand::Write(_) => {}
                    // A fake device's values are always fresh, and it has no records.
                    LinkCommand::Request(request) => {
                        self.scanner.served(&[request.id], &Ok(Default::default()), true)
                    }
                }
            }
        }
    }

    fn store(&mut self, records: Records) -> bool {
        self.log.extend(
            records
                .lines
                .iter()
                .filter(|(book, _)| *book == Book::Plant)
                .map(|(_, line)| line.text.clone()),
        );
        let Some(archive) = self
            .archive
            .as_mut()
            .filter(|archive| !records.is_empty() || archive.next_due() <= self.now.mono)
        else {
            return false;
        };
        archive.work(records, self.now, false);
        archive.tidy(self.now);
        let has_news = !archive.news.is_empty();
        archive.news.drain(..).for_each(|news| self.scanner.news(news));
        has_news
    }

    fn report(&mut self, id: TagId) {
        self.report_all([id].into());
    }

    /// Has the fake devices report what they hold for these tags.
    fn report_all(&mut self, tags: Vec<TagId>) {
        let plant = self.scanner.plant().clone();
        let mut batches: Vec<Vec<Report>> = vec![Vec::new(); plant.links.len()];
        let mut read: Vec<Vec<TagId>> = vec![Vec::new(); plant.links.len()];
        let tags = tags.into_iter().filter(|id| !plant.tag(*id).details.is_write_only);
        for (id, device) in tags.filter_map(|id| Some((id, plant.tag(id).device()?))) {
            let batch = &mut batches[plant.devices[device].link];
            match self.registers.get(&id).filter(|_| self.presence[device] == Presence::Up) {
                Some(Ok(raw)) => {
                    batch.push(Report::Value(id, raw.clone(), self.now.wall));
                    read[plant.devices[device].link].push(id);
                }
                Some(Err(why)) => batch.push(Report::Bad(id, why.clone())),
                None => {}
            }
        }
        for (link, (mut batch, read)) in batches.into_iter().zip(read).enumerate() {
            if !batch.is_empty() {
                batch.push(Report::Read(read.into()));
                self.scanner.reports(link, batch);
            }
        }
    }

    fn set_presence(&mut self, device: usize, presence: Presence) {
        let plant = self.scanner.plant().clone();
        let link = plant.devices[device].link;
        self.presence[device] = presence.clone();
        self.scanner.reports(
            link,
            vec![Report::Device(device - plant.links[link].devices.start, presence)],
        );
        self.report_all(
            plant
                .each_tag()
                .filter(|(_, tag)| tag.device() == Some(device))
                .map(|(id, _)| id)
                .collect(),
        );
    }

    fn move_to(&mut self, mono: Duration) {
        self.now = Now {
            mono,
            wall: Timestamp::from_millis(
                self.now.wall.millis() + millis(mono) - millis(self.now.mono),
            ),
        };
        self.scanner.begin(self.now);
        let due: Vec<Duration> =
            self.polls.iter().filter(|poll| poll.1 <= mono).map(|poll| poll.0).collect();
        self.polls.retain_mut(|(period, at)| {
            let is_due = *at <= mono;
            *at = if is_due { next_cycle(*at, *period, mono) } else { *at };
            !(is_due && period.is_zero())
        });
        let plant = self.scanner.plant().clone();
        let changed = |id: TagId| matches!(self.registers.get(&id), Some(Ok(raw)) if self.scanner.status(id).sample.value != Some(plant.tag(id).scale(raw.clone())));
        let is_read = |id: TagId| {
            due.contains(&plant.tag(id).scan) || (due.contains(&Duration::ZERO) && changed(id))
        };
        if !due.is_empty() {
            self.report_all(plant.each_tag().map(|(id, _)| id).filter(|id| is_read(*id)).collect());
        }
    }
}

#[derive(Clone)]
struct Shared(Arc<Mutex<World>>);

impl Access for Shared {
    fn sample(&self, tag: &str) -> Option<Sample> {
        lock(&self.0).scanner.sample(tag)
    }

    fn write(&self, write: Write) -> Result<(), WriteError> {
        let (reply, answer) = Reply::channel();
        self.call(Call::ScriptWrite(write, reply));
        answer.try_recv().unwrap_or_else(|_| Err(WriteError::Unknown("no answer".into()))).map(drop)
    }

    fn log(&self, line: String) {
        self.call(Call::Log(Book::Plant, Level::Info, line));
    }

    fn ended(&self, run: Run, outcome: Result<(), String>) {
        self.call(Call::ScriptEnded(Box::new(run), outcome));
    }
}

impl Shared {
    fn call(&self, call: Call) {
        let mut world = lock(&self.0);
        world.scanner.call(call);
        world.settle();
    }
}

/// A plant whose devices are fakes that hold what they are given, and whose time moves only on request.
pub struct VirtualPlant {
    world: Shared,
    plant: Arc<Plant>,
    memories: HashMap<Lane, Memory>,
}

impl VirtualPlant {
    /// Starts a plant at a wall-clock time. With `stored`, it keeps its logs and history on disk as usual.
    pub fn start(loaded: &Loaded, mode: Mode, wall: Timestamp, stored: bool) -> Self {
        let now = Now { mono: Duration::ZERO, wall };
        let plant = loaded.plant.clone();
        let open = || Archive::open(plant.storage.clone(), crate::instance::tenant(loaded), now);
        let (archive, restored) = stored.then(open).unzip();
        let mut periods: Vec<Duration> = plant
            .tags
            .iter()
            .filter(|tag| tag.device().is_some() && mode != Mode::Simulate)
            .map(|tag| tag.scan)
            .collect();
        periods.sort_unstable();
        periods.dedup();
        let mut world = World {
            scanner: Scanner::start(loaded, mode, restored.unwrap_or_default(), stored, now),
            now,
            registers: HashMap::new(),
            presence: vec![Presence::Unknown; plant.devices.len()],
            polls: periods.into_iter().map(|period| (period, period)).collect(),
            runs: VecDeque::new(),
            sent: Vec::new(),
            log: Vec::new(),
            archive,
        };
        world
            .archive
            .iter_mut()
            .flat_map(|archive| archive.news.drain(..))
            .for_each(|news| world.scanner.news(news));
        (0..plant.devices.len())
            .filter(|_| mode != Mode::Simulate)
            .for_each(|device| world.set_presence(device, Presence::Up));
        let mut plant =
            Self { world: Shared(Arc::new(Mutex::new(world))), plant, memories: HashMap::new() };
        plant.with(|_| ());
        plant
    }

    /// Does something, and then everything that follows from it at the same instant.
    fn with<T>(&mut self, act: impl FnOnce(&mut World) -> T) -> T {
        let result = act(&mut lock(&self.world.0));
        lock(&self.world.0).settle();
        for run in std::iter::from_fn(|| lock(&self.world.0).runs.pop_front()).take(MAX_RUNS) {
            let memory = self.memories.entry(run.lane.clone()).or_default();
            script_host::run(&self.world, run, memory);
        }
        result
    }

    /// Lets time pass.
    pub fn wait(&mut self, time: Duration) {
        let end = self.elapsed() + time;
        loop {
            let reached = self.with(|world| {
                let polls = world
                    .polls
                    .iter()
                    .map(|poll| poll.1)
                    .chain(world.archive.as_ref().map(Archive::next_due));
                let next = polls
                    .chain(world.scanner.next_due())
                    .min()
                    .unwrap_or(end)
                    .clamp(world.now.mono, end);
                world.move_to(next);
                next
            });
            if reached == end {
                return;
            }
        }
    }

    fn finish_pulses(&mut self) {
        while lock(&self.world.0).scanner.has_ending_pulses() {
            self.wait(Duration::from_millis(10));
        }
    }

    /// The time since the start.
    pub fn elapsed(&self) -> Duration {
        lock(&self.world.0).now.mono
    }

    /// Moves the wall clock alone, as setting the time does.
    #[cfg(test)]
    pub fn step_clock(&mut self, millis: i64) {
        self.with(|world| {
            world.now.wall = Timestamp::from_millis(world.now.wall.millis() + millis);
            world.scanner.begin(world.now);
        });
    }

    /// Goes over to a new load with the same links, as saving the plant's file does.
    #[cfg(test)]
    pub fn reload(&mut self, loaded: &Loaded) {
        self.with(|world| world.scanner.end_pulses_moved_by(loaded));
        self.finish_pulses();
        let before = std::mem::replace(&mut self.plant, loaded.plant.clone());
        self.with(|world| {
            let successor = |was: TagId| {
                let name = &before.tag(was).name;
                loaded.plant.names.get(name).or(loaded.plant.renamed.get(name)).copied()
            };
            let registers = std::mem::take(&mut world.registers).into_iter();
            world.registers =
                registers.filter_map(|(was, raw)| Some((successor(was)?, raw))).collect();
            world.scanner.reload(loaded);
        });
    }

    /// Has a link tag's device report a value in the plant's units, or bad quality.
    pub fn set_device_value(
        &mut self,
        tag: &str,
        value: Result<Value, &str>,
    ) -> Result<(), String> {
        let id = self.plant.find(tag)?;
        let tag = self.plant.tag(id);
        tag.device().ok_or_else(|| format!("{} is not a link tag", tag.name))?;
        let raw = match value {
            Ok(value) => Ok(tag.unscale(&value)?),
            Err(why) => Err(Reason::verbatim(why)),
        };
        self.with(|world| {
            world.registers.insert(id, raw);
            world.report(id);
        });
        Ok(())
    }

    /// Fails a link or a device, or brings it back.
    pub fn set_up(&mut self, name: &str, up: bool) -> Result<(), String> {
        let plant = self.plant.clone();
        let link =
            plant.links.iter().find(|link| &*link.name == name).map(|link| link.devices.clone());
        let device = plant
            .devices
            .iter()
            .position(|device| &*device.name == name)
            .map(|index| index..index + 1);
        let devices = link.or(device).ok_or_else(|| {
            no_such("link or device", name, plant.devices.iter().map(|device| &*device.name))
        })?;
        let presence = if up { Presence::Up } else { Presence::Down(reasons::failed_on_purpose()) };
        self.with(|world| devices.for_each(|device| world.set_presence(device, presence.clone())));
        Ok(())
    }

    /// Gives a command, as an operator.
    pub fn command(&mut self, command: Command) -> Result<(), WriteError> {
        self.command_as(command, Origin::client("operator", "scenario"))
    }

    pub(crate) fn command_as(
        &mut self,
        command: Command,
        origin: Origin,
    ) -> Result<(), WriteError> {
        let (reply, answer) = Reply::channel();
        self.with(|world| world.scanner.command(command, origin, reply));
        answer.try_recv().unwrap_or_else(|_| Err(WriteError::Unknown("no answer".into()))).map(drop)
    }

    /// A tag as it stands.
    pub fn tag(&self, name: &str) -> Result<TagStatus, String> {
        Ok(lock(&self.world.0).scanner.status(self.plant.find(name)?))
    }

    /// The alarms that are not normal.
    pub fn alarms(&self) -> Vec<AlarmStatus> {
        lock(&self.world.0)
            .scanner
            .standing_alarms()
            .map(|event: &AlarmEvent| event.status.clone())
            .collect()
    }

    /// Follows every tag and alarm.
    #[cfg(test)]
    pub fn subscribe(&mut self) -> Result<crate::Subscription, String> {
        self.with(|world| world.scanner.subscribe(crate::Interest::everything()))
    }

    /// The writes that have reached devices since this was last called.
    pub fn take_writes(&mut self) -> Vec<SentWrite> {
        std::mem::take(&mut lock(&self.world.0).sent)
    }

    /// The lines of the plant's log since this was last called.
    pub fn take_log(&mut self) -> Vec<String> {
        std::mem::take(&mut lock(&self.world.0).log)
    }

    /// Runs the stop scripts, and closes the store. Dropping a plant instead is like a power cut.
    pub fn stop(&mut self) {
        self.with(|world| world.scanner.run_stop_scripts());
        self.with(|world| world.scanner.end_pulses());
        self.finish_pulses();
        self.with(|world| world.scanner.stop());
        let mut world = lock(&self.world.0);
        if let Some(mut archive) = world.archive.take() {
            archive.work(Records::default(), world.now, true);
        }
    }
}
