//! The whole engine on a virtual clock, with fake devices and no threads. Scenarios and tests run on it.

mod world;

use crate::scan::{Lane, Mode, Scanner};
use crate::{Command, Loaded, Model, RecipeSet, Reply, TagStatus, reasons, script_host};
use std::collections::{HashMap, VecDeque};
use std::sync::{Arc, Mutex};
use std::time::Duration;
use vigia_core::alarm::{AlarmEvent, AlarmStatus};
use vigia_core::command::{Origin, WriteError};
use vigia_core::plant::{Plant, no_such};
use vigia_core::{Now, Reason, Timestamp, Value, code::Memory, lock, time::millis};
use vigia_link::{Presence, simulator::DeviceValues};
use vigia_store::{Archive, Records};
use world::{Registers, Shared, World};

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

/// A plant whose devices are fakes that hold what they are given, and whose time moves only on request.
pub struct VirtualPlant {
    world: Shared,
    plant: Arc<Plant>,
    memories: HashMap<Lane, Memory>,
    /// The process model while it runs, with what it works on and the time of its next step.
    model: Option<(Model, DeviceValues, Duration)>,
}

impl VirtualPlant {
    /// Starts a plant at a wall-clock time. With `stored`, it keeps its logs and history on disk as usual.
    pub fn start(loaded: &Loaded, mode: Mode, wall: Timestamp, stored: bool) -> Self {
        Self::start_at(loaded, mode, Now { mono: Duration::ZERO, wall }, stored, Registers::new())
    }

    fn start_at(loaded: &Loaded, mode: Mode, now: Now, stored: bool, registers: Registers) -> Self {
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
            registers,
            presence: vec![Presence::Unknown; plant.devices.len()],
            polls: periods.into_iter().map(|period| (period, now.mono + period)).collect(),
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
        let mut plant = Self {
            world: Shared(Arc::new(Mutex::new(world))),
            plant,
            memories: HashMap::new(),
            model: None,
        };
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
            let step = self.model.as_ref().map(|(.., due)| *due);
            let reached = self.with(|world| {
                let polls = world
                    .polls
                    .iter()
                    .map(|poll| poll.1)
                    .chain(world.archive.as_ref().map(Archive::next_due));
                let next = polls
                    .chain(world.scanner.next_due())
                    .chain(step)
                    .min()
                    .unwrap_or(end)
                    .clamp(world.now.mono, end);
                world.move_to(next);
                next
            });
            if step == Some(reached) {
                self.step_model();
            }
            if reached == end {
                return;
            }
        }
    }

    /// From now on, the plant's model plays its devices.
    pub fn start_model(&mut self) -> Result<(), String> {
        let values = DeviceValues::default();
        let model = Model::of(&self.plant, &values).ok_or("the plant has no <model>")?;
        self.model = Some((model, values, self.elapsed()));
        self.step_model();
        self.with(|world| world.report_all(world.registers.keys().copied().collect()));
        Ok(())
    }

    /// The devices' new values are read at their next scan.
    fn step_model(&mut self) {
        let Some((model, values, due)) = &mut self.model else { return };
        let world = &mut *lock(&self.world.0);
        for (id, tag) in self.plant.each_tag() {
            let value = match tag.source {
                vigia_core::tag::Source::Memory(_) => world.scanner.status(id).sample.value,
                _ => {
                    world.registers.get(&id).cloned().and_then(Result::ok).map(|raw| tag.scale(raw))
                }
            };
            lock(values).extend(value.map(|value| (id, value)));
        }
        *due += model.period();
        world.log.extend(model.step(world.now.wall).unwrap_or_else(|why| vec![why]));
        for (id, value) in
            lock(values).iter().filter(|(id, _)| self.plant.tag(**id).device().is_some())
        {
            // One that the scenario has spoiled stays so.
            if world.registers.get(id).is_none_or(Result::is_ok) {
                world.registers.insert(*id, self.plant.tag(*id).unscale(value));
            }
        }
    }

    /// Stops a plant that is stored, and starts it again after a time. Its devices keep what they hold.
    pub fn restart(&mut self, loaded: &Loaded, after: Duration) {
        self.stop();
        let (now, registers, sent, log) = {
            let world = &mut *lock(&self.world.0);
            let wall = Timestamp::from_millis(world.now.wall.millis() + millis(after));
            (
                Now { mono: world.now.mono + after, wall },
                std::mem::take(&mut world.registers),
                std::mem::take(&mut world.sent),
                std::mem::take(&mut world.log),
            )
        };
        let model = self.model.take().map(|(model, values, _)| (model, values, now.mono));
        *self = Self { model, ..Self::start_at(loaded, Mode::Live, now, true, registers) };
        self.with(|world| {
            world.sent.splice(..0, sent);
            world.log.splice(..0, log);
        });
    }

    /// Has all that has happened stored, and gives the time.
    pub fn flush(&mut self) -> Timestamp {
        self.with(|world| world.scanner.store_totals());
        let world = &mut *lock(&self.world.0);
        world
            .archive
            .iter_mut()
            .for_each(|archive| archive.work(Records::default(), world.now, true));
        world.now.wall
    }

    /// The sets of recipes, each compared with the plant.
    pub fn recipes(&self) -> Vec<RecipeSet> {
        lock(&self.world.0).scanner.recipes()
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
            let successor = |was: vigia_core::TagId| {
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
            Ok(words @ Value::Text(_)) if tag.details.states.is_some() => Ok(tag.accept(&words)?),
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

    /// Gives a command as someone else.
    pub fn command_as(&mut self, command: Command, origin: Origin) -> Result<(), WriteError> {
        let (reply, answer) = Reply::channel();
        self.with(|world| world.scanner.command(command, origin, reply));
        // A recipe takes a step for each of its devices' answers.
        while lock(&self.world.0).scanner.is_loading_recipe() {
            self.with(|_| ());
        }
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
