//! Plays a history: it moves the clock, passes messages between the real parts, and shows the oracle everything.

mod commands;
mod links;
mod machine;
mod process;
mod reports;
mod servers;

use crate::design::{DRIVEN, Design, SERVERS, machine::LINK};
use crate::devices::{Behaviour, Device};
use crate::disk::{Condition, Disk};
use crate::history::Step;
use crate::oracle::{Oracle, Turn};
use crate::{Tally, Verdict, ensure};
use process::{Process, SharedScanner};
use std::sync::{Arc, Mutex, mpsc};
use std::time::Duration;
use vigia_core::{Now, Timestamp, lock, time::millis};
use vigia_engine::stepping::{PULSE_PATIENCE, Scanner, run_script, tenant};
use vigia_engine::{Event, Interest, Loaded, Mode};
use vigia_export::outbox::Closing;
use vigia_link::LinkCommand;
use vigia_store::{Archive, News, Records};

/// 2026-01-05, at noon in UTC.
const START: i64 = 1_767_614_400_000;
/// How long records take to reach the store, so that a kill can fall in between.
const HANDOVER: Duration = Duration::from_millis(1);
/// Once the faults have stopped, the plant gets at least the first to come to rest, and its sinks at most the second.
const HEALING: (Duration, Duration) = (Duration::from_secs(40), Duration::from_secs(1200));

pub struct World {
    /// It comes before the disk, so that it closes its files before they go.
    process: Option<Process>,
    disk: Disk,
    now: Now,
    /// The descriptor as it is saved.
    design: Design,
    devices: [Device; 4],
    machine: machine::Machine,
    outside: servers::Outside,
    stalled_until: Duration,
    /// The crash that is coming, with the seed of its power cut if it is one.
    crash: Option<Option<u64>>,
    commands: u64,
    oracle: Oracle,
}

impl World {
    pub fn new() -> Self {
        Self {
            process: None,
            disk: Disk::new(),
            now: Now { mono: Duration::ZERO, wall: Timestamp::from_millis(START) },
            design: Design::default(),
            devices: Default::default(),
            machine: Default::default(),
            outside: Default::default(),
            stalled_until: Duration::ZERO,
            crash: None,
            commands: 0,
            oracle: Oracle::default(),
        }
    }

    pub fn play(mut self, steps: &[Step]) -> Verdict<Tally> {
        for step in steps {
            self.step(step)?;
        }
        self.heal()?;
        Ok(std::mem::take(&mut self.oracle.tally))
    }

    fn step(&mut self, step: &Step) -> Verdict {
        match *step {
            Step::Edit(ref edit) => self.design.apply(edit),
            Step::Reload => self.reload()?,
            Step::Start => self.start()?,
            Step::Stop => self.stop()?,
            Step::Crash { after, power_cut } => {
                self.crash = Some(power_cut);
                self.disk.set_fuse(Some(after));
            }
            Step::Wait(time) => {
                self.pass(time)?;
                if self.crash.is_some() {
                    self.die();
                }
            }
            Step::Change(tag, raw) => {
                let design = self.process.as_ref().map_or(&self.design, |process| &process.design);
                if let Some(place) = design.place(tag) {
                    self.devices[place.0].registers.insert(place.1, raw);
                    self.oracle.changed_locally(place);
                }
            }
            Step::Command(person, action) => self.command(person, action)?,
            Step::Device(device, behaviour) => self.devices[device].behaviour = behaviour,
            Step::Reboot(device) => self.reboot(device),
            Step::Machine(behaviour) => {
                self.machine.behaviour = behaviour;
                self.oracle.machine_is_lost();
            }
            Step::Produce(count) => self.machine.count += count,
            Step::Disk(condition) => self.disk.set_condition(condition),
            Step::Stall(time) => self.stalled_until = self.now.mono + time,
            Step::Damage(damage) => {
                if self.process.is_none() && self.oracle.allows(damage) && self.disk.damage(damage)
                {
                    self.oracle.damaged(damage);
                }
            }
            Step::Sink(server, sink) => self.outside.sinks[server as usize] = sink,
            Step::Mailbox(index, answer) => self.outside.mailboxes[index] = answer,
            Step::BrokerRestart => self.outside.broker.restart(),
            Step::Publish { tag, value, ahead } => self.request(tag, value, ahead)?,
            Step::Replay => self.pass_request_on()?,
            Step::Clock(seconds) => {
                self.oracle.clock_is_set(seconds);
                self.now.wall = Timestamp::from_millis(self.now.wall.millis() + seconds * 1000);
            }
        }
        self.note_disk();
        self.has_died();
        Ok(())
    }

    fn note_disk(&mut self) {
        let is_troubled =
            self.disk.condition() != Condition::Sound || self.now.mono < self.stalled_until;
        self.oracle.tick(self.now.mono, is_troubled);
    }

    /// Ends the process if the disk has seen it die, so that nothing that it did afterwards counts.
    fn has_died(&mut self) -> bool {
        let has_died = self.disk.has_killed();
        if has_died {
            self.oracle.count("crashes within a disk operation");
            self.die();
        }
        has_died
    }

    fn die(&mut self) {
        let power_cut = self.crash.take().flatten();
        self.disk.kill();
        self.process = None;
        self.disk.settle(power_cut);
        self.oracle.count(if power_cut.is_some() { "power cuts" } else { "kills" });
        self.oracle.ended(power_cut.is_some());
    }

    fn start(&mut self) -> Verdict {
        if self.process.is_some() {
            return Ok(());
        }
        let loaded = process::load(&self.design, self.disk.site());
        let is_unreadable = self.disk.condition() == Condition::Unreadable;
        self.oracle.starts(&self.design, is_unreadable);
        self.disk.unseen(|folder| self.oracle.check_files(folder))?;
        let (mut archive, restored) =
            Archive::open(loaded.plant.storage.clone(), tenant(&loaded), self.now);
        if self.disk.has_killed() {
            return Ok(());
        }
        let is_unread = restored.is_unread;
        ensure!(
            is_unreadable || !is_unread,
            "the state is read if the disk allows it",
            "it is not"
        );
        let mut scanner = Scanner::start(&loaded, Mode::Live, restored, true, self.now);
        let alarms = Interest { tags: Some(Vec::new()), ..Interest::everything() };
        let announcements = scanner.subscribe(alarms).expect("it names no tag");
        announcements.drain();
        self.oracle.restored(scanner.standing_alarms(), is_unread)?;
        let news = std::mem::take(&mut archive.news);
        let mut process = Process {
            design: self.design.clone(),
            loaded,
            scanner: SharedScanner(Arc::new(Mutex::new(scanner))),
            announcements,
            answers: mpsc::channel(),
            links: Default::default(),
            machine: Default::default(),
            reports: Default::default(),
            runs: Default::default(),
            memories: Default::default(),
            archive,
            records: [(self.now.mono + HANDOVER, Records::default())].into(),
            servers: Default::default(),
        };
        process.links.iter_mut().for_each(|link| link.reload(false, self.now.mono));
        process.tell_unscanned();
        self.process = Some(process);
        self.turn(|_| ())?;
        self.follow_load_with_servers()?;
        self.hear(news)
    }

    fn reload(&mut self) -> Verdict {
        if self.process.is_none() {
            return Ok(());
        }
        self.apply(self.design.clone(), process::load(&self.design, self.disk.site()))
    }

    fn apply(&mut self, design: Design, loaded: Loaded) -> Verdict {
        self.end_pulses(|scanner| scanner.end_pulses_moved_by(&loaded))?;
        let Some(process) = &mut self.process else { return Ok(()) };
        self.oracle.count("reloads");
        process.loaded = loaded;
        let before = std::mem::replace(&mut process.design, design.clone());
        self.oracle.reloads(&design);
        let kept = lock(&process.scanner.0).reload(&process.loaded);
        for (index, link) in process.links.iter_mut().enumerate() {
            let is_same = design.links[index] == before.links[index];
            ensure!(
                kept[index].is_some() == is_same,
                "exactly the unchanged links stay connected",
                "link{index}"
            );
            link.reload(is_same, self.now.mono);
        }
        process.machine.reload(kept.get(LINK).is_some_and(Option::is_some));
        process.tell_unscanned();
        self.turn(|_| ())?;
        self.follow_load_with_servers()
    }

    /// Waits for the pulses that `end` chooses, as the runtime's own thread does.
    fn end_pulses(&mut self, end: impl Fn(&mut Scanner)) -> Verdict {
        const STEP: Duration = Duration::from_millis(100);
        for _ in 0..PULSE_PATIENCE.as_millis() / STEP.as_millis() {
            self.turn(&end)?;
            if !self
                .process
                .as_ref()
                .is_some_and(|process| lock(&process.scanner.0).has_ending_pulses())
            {
                break;
            }
            self.oracle.pulses_may_end(STEP);
            self.pass(STEP)?;
        }
        Ok(())
    }

    /// Stops as the runtime's own thread does: what is on the wire gets two seconds.
    fn stop(&mut self) -> Verdict {
        for server in SERVERS {
            self.close_server(server, Closing::Pause)?;
        }
        if self.process.is_some() {
            self.oracle.stops();
        }
        self.turn(Scanner::run_stop_scripts)?;
        self.pass(Duration::ZERO)?;
        self.turn(|scanner| scanner.cancel_writes("the plant has stopped"))?;
        self.end_pulses(Scanner::end_pulses)?;
        self.turn(|scanner| scanner.cancel_writes("the plant has stopped"))?;
        for _ in 0..20 {
            if self
                .process
                .as_ref()
                .is_some_and(|process| lock(&process.scanner.0).has_open_commands())
            {
                self.pass(Duration::from_millis(100))?;
            }
        }
        self.turn(Scanner::stop)?;
        let Some(process) = &mut self.process else { return Ok(()) };
        for (_, records) in process.records.drain(..) {
            process.archive.work(records, self.now, false);
        }
        process.archive.work(Records::default(), self.now, true);
        self.process = None;
        if !self.disk.has_killed() {
            self.oracle.stopped(self.disk.condition() == Condition::Sound);
        }
        Ok(())
    }

    /// Takes one step of the scanner, has the oracle judge it, and hands its work on.
    fn turn(&mut self, act: impl FnOnce(&mut Scanner)) -> Verdict {
        let Some(process) = self.process.as_mut().filter(|_| !self.disk.has_killed()) else {
            return Ok(());
        };
        let mut scanner = lock(&process.scanner.0);
        scanner.begin(self.now);
        act(&mut scanner);
        scanner.finish();
        let work = scanner.take_work();
        let alarm = |event| if let Event::Alarm(event) = event { Some(*event) } else { None };
        let id = |name: &str| scanner.plant().names[name];
        self.oracle.judge(&Turn {
            status: &|name| scanner.status(id(name)),
            is_provisional: &|name| scanner.is_provisional(id(name)),
            recorded: work.records.events.events().iter().collect(),
            announced: process.announcements.drain().into_iter().filter_map(alarm).collect(),
            runs: &work.runs,
            recipes: &|| scanner.recipes(),
            wall: self.now.wall,
            answers: process.answers.1.try_iter().collect(),
        })?;
        let slot =
            |id| process.design.named(&scanner.plant().tag(id).name).expect("it is declared");
        for (link, command) in work.links {
            if link == LINK {
                let LinkCommand::Write(write) = command else {
                    unreachable!("the machine is only written")
                };
                let name = scanner.plant().tag(write.tag).name.clone();
                process.machine.writes.push_back((write, name));
                continue;
            }
            let link = &mut process.links[link];
            match command {
                LinkCommand::Write(write) => {
                    let tag = slot(write.tag);
                    link.writes.push_back((write, tag));
                }
                LinkCommand::Scan(id, is_scanned) => {
                    link.set_scanned(slot(id), is_scanned, self.now.mono)
                }
                LinkCommand::Request(request) => link.requests.push_back(request),
            }
        }
        process.runs.extend(work.runs);
        if !work.records.is_empty() {
            process.records.push_back((self.now.mono + HANDOVER, work.records));
        }
        Ok(())
    }

    fn hear(&mut self, news: Vec<News>) -> Verdict {
        if self.disk.has_killed() {
            return Ok(());
        }
        for news in news {
            let is_recovery = matches!(news, News::Recovered(_));
            if let Some(process) = self.process.as_ref().filter(|_| is_recovery) {
                let (scanner, design) = (process.scanner.clone(), process.design.clone());
                let loaded = process.loaded.clone();
                self.turn(|scanner| scanner.news(news))?;
                self.oracle.recovered(lock(&scanner.0).standing_alarms())?;
                self.apply(design, loaded)?;
            } else {
                self.turn(|scanner| scanner.news(news))?;
            }
        }
        Ok(())
    }

    fn store_due(&self, process: &Process) -> Duration {
        let waiting = process.records.front().map(|lot| lot.0);
        waiting.unwrap_or(process.archive.next_due()).max(self.stalled_until)
    }

    fn store(&mut self) -> Verdict {
        let Some(process) = &mut self.process else { return Ok(()) };
        let records = process.records.pop_front().map(|lot| lot.1).unwrap_or_default();
        process.archive.work(records, self.now, false);
        process.archive.tidy(self.now);
        let news = std::mem::take(&mut process.archive.news);
        self.hear(news)
    }

    fn run_script(&mut self) -> Verdict {
        let Some(process) = &mut self.process else { return Ok(()) };
        let Some(run) = process.runs.pop_front() else { return Ok(()) };
        match run.trigger.kind {
            "at" => self.oracle.chimes(run.trigger.time)?,
            _ => self.oracle.script_writes(&run.trigger),
        }
        lock(&process.scanner.0).begin(self.now);
        let memory = process.memories.entry(run.lane.clone()).or_default();
        run_script(&process.scanner, run, memory);
        self.turn(|_| ())
    }

    /// Lets time pass, and has each part do what falls due.
    fn pass(&mut self, time: Duration) -> Verdict {
        const MOST_AT_ONE_TIME: u32 = 10_000;
        type Job = fn(&mut World) -> Verdict;
        let end = self.now.mono + time;
        let mut at_this_time = 0;
        while let Some(process) = &self.process {
            let jobs: [(Option<Duration>, Job); 8] = [
                (lock(&process.scanner.0).next_due(), |world| world.turn(|_| ())),
                (process.runs.front().map(|_| Duration::ZERO), Self::run_script),
                (Some(process.links[0].next_due()), |world| world.work_link(0)),
                (Some(process.links[1].next_due()), |world| world.work_link(1)),
                (
                    process.design.machine.as_ref().map(|_| process.machine.next_due()),
                    Self::work_machine,
                ),
                (process.design.machine.as_ref().map(|_| process.reports.due), Self::step_reports),
                (Some(self.store_due(process)), Self::store),
                (process.servers.next_due(), Self::step_servers),
            ];
            let timed =
                jobs.into_iter().filter_map(|(due, job)| Some((due?.max(self.now.mono), job)));
            let Some((due, job)) = timed.min_by_key(|job| job.0).filter(|job| job.0 <= end) else {
                break;
            };
            at_this_time = if due == self.now.mono { at_this_time + 1 } else { 0 };
            ensure!(
                at_this_time < MOST_AT_ONE_TIME,
                "the runtime comes to rest",
                "it spins at {due:?}"
            );
            self.move_to(due);
            job(self)?;
            self.has_died();
        }
        self.move_to(end);
        Ok(())
    }

    fn move_to(&mut self, mono: Duration) {
        self.note_disk();
        let wall = self.now.wall.millis() + millis(mono) - millis(self.now.mono);
        self.now = Now { mono, wall: Timestamp::from_millis(wall) };
        self.note_disk();
    }

    fn check_sinks(&mut self) -> Verdict {
        self.oracle.check_receivers()?;
        let Some(process) = &self.process else { return Ok(()) };
        let scanner = lock(&process.scanner.0);
        let sample = |name: &str| scanner.sample(name).expect("the tag is declared");
        self.oracle.check_topics(&self.outside.broker.retained, sample)
    }

    /// Ends every fault, and checks what must hold in the end.
    fn heal(&mut self) -> Verdict {
        self.crash = None;
        self.disk.set_fuse(None);
        self.disk.set_condition(Condition::Sound);
        self.devices.iter_mut().for_each(|device| device.behaviour = Behaviour::Sound);
        self.machine.behaviour = Behaviour::Sound;
        self.outside.heal();
        self.design.put_servers_back();
        self.reload()?;
        self.start()?;
        self.switch_all_on()?;
        // An adapter may switch something off again, once its source is read.
        self.pass(HEALING.0)?;
        self.switch_all_on()?;
        let end = self.now.mono + HEALING.1;
        self.pass(HEALING.0)?;
        while self.check_sinks().is_err() && self.now.mono < end {
            self.pass(HEALING.0)?;
        }
        self.check_sinks()?;
        for output in DRIVEN {
            if let Some((device, address)) = self.design.place(output) {
                self.oracle.check_output(output, self.devices[device].get(address))?;
            }
        }
        self.oracle.check_machine(self.machine.coils, self.machine.count)?;
        self.oracle.check_rest()?;
        self.oracle.check_reports(self.now.wall)?;
        self.stop()?;
        self.check_periods()?;
        self.start()
    }
}
