//! A plant, and a long history for it, from a seed.

mod machine;

use crate::design::{
    ALARMS, Adapter, Alarm, COMPUTED, DRIVEN, Edit, INPUTS, MAILBOXES, MEMORIES, Memory, Register,
    SERVERS, Server, Slot, Source, Switcher,
};
use crate::devices::Behaviour;
use crate::disk::{Condition, Damage};
use crate::history::{Action, AlarmAction, Mailbox, Person, Sink, Step};
use fastrand::Rng;
use std::time::Duration;
use vigia_core::{command::Role, tag::Property};

struct Generator {
    rng: Rng,
    steps: Vec<Step>,
    /// The servers that this plant may have.
    servers: Vec<Server>,
    /// The percentage of its tags that adapters switch.
    switched: u32,
}

impl Generator {
    fn pick<T: Clone>(&mut self, choices: &[T]) -> T {
        choices[self.rng.usize(..choices.len())].clone()
    }

    fn chance(&mut self, percent: u32) -> bool {
        self.rng.u32(..100) < percent
    }

    /// A tag that something can follow, from those before `end`.
    fn source_before(&mut self, end: Slot) -> Slot {
        let all = [&INPUTS[..], &MEMORIES, &COMPUTED].concat();
        self.pick(&all.into_iter().filter(|slot| *slot < end).collect::<Vec<_>>())
    }

    fn any_tag(&mut self) -> Slot {
        self.pick(&[&INPUTS[..], &MEMORIES, &MEMORIES, &COMPUTED, &DRIVEN, &[Slot::Relay]].concat())
    }

    /// Outputs get factors that any whole value can be sent by.
    fn factor(&mut self, slot: Slot) -> f64 {
        if INPUTS.contains(&slot) { self.pick(&[1.0, 2.0, 10.0]) } else { self.pick(&[1.0, 0.5]) }
    }

    fn declaration(&mut self, slot: Slot) -> Edit {
        let source = if MEMORIES.contains(&slot) {
            let default = self.rng.i32(0..50);
            Source::Memory(Memory {
                default,
                retain: self.chance(80),
                max: 100,
                is_integer: self.chance(20),
            })
        } else if COMPUTED.contains(&slot) {
            let (a, b) = (self.source_before(slot), self.source_before(slot));
            let sensor = self.pick(&INPUTS);
            self.pick(&[
                Source::Sum(a, b),
                Source::Fallback(a, b),
                Source::Fallback(sensor, b),
                Source::Double(a),
            ])
        } else {
            let address = slot as u16 * 4 + self.pick(&[0, 0, 2]);
            Source::Register(Register {
                link: self.rng.usize(..2),
                address,
                factor: self.factor(slot),
            })
        };
        Edit::Declare(slot, source)
    }

    fn adapter(&mut self) -> Adapter {
        let from = self.source_before(Slot::Valve);
        Adapter {
            from,
            gain: self.pick(&[1, 1, 2]),
            hold: self.chance(40),
            write_on_start: self.chance(40),
        }
    }

    fn switcher(&mut self, target: Slot) -> Edit {
        // Outputs get most, as they do in real plants. The first tag has nothing to follow.
        let percent = self.switched * if DRIVEN.contains(&target) { 3 } else { 1 };
        let switcher = (target != Slot::Sp && self.chance(percent)).then(|| Switcher {
            from: self.source_before(target),
            property: self.pick(&[Property::State, Property::Provider]),
            limit: self.pick(&[30, 70, 70, 150]),
        });
        Edit::Switcher(target, switcher)
    }

    fn alarm(&mut self) -> Alarm {
        Alarm {
            tag: self.source_before(Slot::Valve),
            limit: self.chance(70).then(|| self.rng.i32(20..90)),
            is_delayed: self.chance(20),
            has_script: self.chance(30),
            is_wordy: self.chance(15),
        }
    }

    fn server(&mut self) -> Server {
        self.pick(&self.servers.clone())
    }

    fn plant(&mut self) {
        let mut edits = Vec::new();
        for slot in [&INPUTS[..], &MEMORIES, &COMPUTED, &DRIVEN, &[Slot::Relay]].concat() {
            edits.push(self.declaration(slot));
            edits.extend(self.area(30).map(|area| Edit::Area(slot, Some(area))));
            let switcher = self.switcher(slot);
            if let Edit::Switcher(_, Some(Switcher { property, .. })) = switcher {
                edits.extend(self.chance(30).then_some(Edit::Off(slot, Some(property))));
                edits.push(switcher);
            }
        }
        for output in DRIVEN {
            edits.push(Edit::Adapter(output, Some(self.adapter())));
        }
        for number in 0..ALARMS {
            edits.push(Edit::Alarm(number, Some(self.alarm())));
        }
        edits.push(Edit::OnChangeScript(Some(self.source_before(Slot::Valve))));
        edits.push(Edit::TimerScript(self.chance(20)));
        edits.extend(self.servers.iter().map(|server| Edit::Server(*server, Some(0))));
        for edit in edits {
            if self.chance(92) {
                self.steps.push(Step::Edit(edit));
            }
        }
    }

    fn edit(&mut self) {
        let (tag, memory, link) = (self.any_tag(), self.pick(&MEMORIES), self.rng.usize(..2));
        let edit = match self.rng.u32(..26) {
            0 => self.declaration(tag),
            1 | 2 => {
                self.steps.extend([Step::Edit(Edit::Remove(tag)), Step::Reload]);
                self.wait();
                Edit::PutBack(tag)
            }
            3 => Edit::Remove(tag),
            4 | 5 => Edit::PutBack(tag),
            6 | 7 => Edit::Rename { tag, number: self.rng.u8(..3), says_was: self.chance(70) },
            8 => Edit::Factor(tag, self.factor(tag)),
            9 => Edit::Default(memory, self.rng.i32(0..50)),
            10 => Edit::Retain(memory, self.chance(70)),
            11 if self.chance(50) => Edit::Max(memory, self.pick(&[50, 100])),
            11 => Edit::Integer(memory, self.chance(50)),
            12 => Edit::Adapter(self.pick(&DRIVEN), self.chance(85).then(|| self.adapter())),
            13 => Edit::Alarm(self.rng.u8(..ALARMS), self.chance(80).then(|| self.alarm())),
            14 if self.chance(50) => Edit::TimerScript(self.chance(30)),
            14 => Edit::OnChangeScript(self.chance(80).then(|| self.source_before(Slot::Valve))),
            15 | 16 => Edit::Timeout { link, seconds: self.pick(&[1, 2, 3, 15]) },
            17 => Edit::Host { link, device: link + self.pick(&[0, 2]) },
            18 => Edit::RenameAlarm {
                alarm: self.rng.u8(..ALARMS),
                number: self.rng.u8(..3),
                says_was: self.chance(70),
            },
            19 => {
                let kind = self.pick(&[INPUTS, MEMORIES, MEMORIES]);
                Edit::Swap { tags: [self.pick(&kind), self.pick(&kind)], says_was: self.chance(50) }
            }
            21 => {
                let off = self.pick(&[Property::State, Property::Provider]);
                self.steps.extend([Step::Edit(Edit::Off(tag, Some(off))), Step::Reload]);
                self.wait();
                Edit::Off(tag, self.chance(20).then_some(off))
            }
            20 => Edit::Area(tag, self.area(70)),
            22 => self.switcher(tag),
            23 => {
                let output = self.pick(&DRIVEN);
                self.switcher(output)
            }
            _ => Edit::Server(self.server(), self.chance(85).then(|| self.rng.u8(..3))),
        };
        self.steps.push(Step::Edit(edit));
    }

    fn wait(&mut self) {
        let millis = self.pick(&[0, 1, 2, 5, 30, 200, 700, 1100, 1100, 2500, 6000, 12_000]);
        self.steps.push(Step::Wait(Duration::from_millis(millis)));
    }

    fn area(&mut self, percent: u32) -> Option<u8> {
        self.chance(percent).then(|| self.rng.u8(..2))
    }

    /// Has someone give a command. Most have the role that it needs, and some are limited to an area.
    fn command(&mut self, needed: Role, action: Action) {
        let role =
            if self.chance(90) { needed } else { self.pick(&[Role::Viewer, Role::Operator]) };
        let person = Person { role, area: self.area(12) };
        self.steps.push(Step::Command(person, action));
    }

    fn set(&mut self, tag: Slot) {
        let action = Action::Set(tag, self.rng.i32(0..=100));
        self.command(Role::Operator, action);
    }

    fn change(&mut self, tags: &[Slot]) {
        let step = Step::Change(self.pick(tags), self.rng.i32(0..=100));
        self.steps.push(step);
    }

    fn work(&mut self) {
        use AlarmAction::*;
        match self.rng.u32(..23) {
            0..7 => self.change(&INPUTS),
            7 => self.change(&DRIVEN),
            8..14 => {
                let tag = self.pick(&MEMORIES);
                // A second value soon after the first waits behind its write.
                if self.chance(30) {
                    self.set(tag);
                    self.steps.push(Step::Wait(Duration::from_millis(20)));
                }
                self.set(tag);
                if self.chance(10) {
                    let repetition = self.steps[self.steps.len() - 1].clone();
                    self.steps.extend([Step::Wait(Duration::from_secs(7)), repetition]);
                }
            }
            14 => {
                let tag = self.pick(&[Slot::Valve, Slot::Fan, Slot::Relay, Slot::Relay]);
                self.set(tag);
            }
            15 => self.command(Role::Operator, Action::AcknowledgeAll),
            21 | 22 => {
                let tag = self.pick(&COMPUTED);
                self.set(tag);
            }
            16 if self.servers.contains(&Server::Mqtt) => self.broker_command(),
            _ => {
                let action = self.pick(&[
                    Acknowledge,
                    Acknowledge,
                    Note,
                    Shelve,
                    OutOfService,
                    InService,
                    InService,
                ]);
                let action = Action::Alarm(self.rng.u8(..ALARMS), action);
                self.command(Role::Engineer, action);
            }
        }
    }

    /// Mostly switches a tag or a port off, and on again a few steps later.
    fn switch(&mut self) {
        let (tag, link) = (self.any_tag(), self.rng.usize(..2));
        let property = self.pick(&[
            Some(Property::State),
            Some(Property::Provider),
            Some(Property::Provider),
            None,
        ]);
        let action = |on| match property {
            Some(property) => Action::Switch(tag, property, on),
            None => Action::Port { link, is_open: on },
        };
        if self.chance(85) {
            self.command(Role::Engineer, action(false));
        }
        while self.chance(70) {
            match self.rng.u32(..6) {
                0 => self.set(tag),
                1 => self.edit_and_reload(),
                2 => self.device_fault(),
                _ => self.work(),
            }
            self.wait();
        }
        if self.chance(80) {
            self.command(Role::Engineer, action(true));
        }
    }

    fn broker_command(&mut self) {
        let (tag, value) = (self.pick(&MEMORIES), self.rng.i32(0..=100));
        let ahead = self.pick(&[-30, -1, 0, 0, 0, 8, 8]);
        self.steps.push(Step::Publish { tag, value, ahead });
        match self.rng.u32(..4) {
            0 => self.restart(),
            1 => self.edit_and_reload(),
            _ => {}
        }
        self.wait();
        self.steps.push(Step::Replay);
    }

    fn edit_and_reload(&mut self) {
        while self.chance(20) {
            self.edit();
        }
        self.edit();
        self.steps.push(Step::Reload);
    }

    fn sink_fault(&mut self) {
        use {Mailbox::*, Sink::*};
        let step = match self.server() {
            Server::Mail if self.chance(60) => Step::Mailbox(
                self.rng.usize(..MAILBOXES.len()),
                self.pick(&[Takes, PutsOff, PutsOff, Refuses]),
            ),
            Server::Mqtt if self.chance(20) => Step::BrokerRestart,
            server => Step::Sink(
                server,
                self.pick(&[Works, Works, Works, IsDown, IsDown, IsChoosy, IsTouchy, IsMute]),
            ),
        };
        self.steps.push(step);
    }

    fn device_fault(&mut self) {
        use Behaviour::*;
        let device = self.rng.usize(..2);
        let behaviour = self.pick(&[
            Sound, Sound, Sound, Sound, Slow, Slow, Absent, Absent, Silent, Refusing, Mute,
        ]);
        self.steps.push(Step::Device(device, behaviour));
        if self.chance(35) {
            self.steps.push(Step::Reboot(device));
        }
    }

    fn disk_fault(&mut self) {
        use Condition::*;
        let step = match self.chance(25) {
            true => Step::Stall(Duration::from_millis(self.pick(&[100, 600, 3000]))),
            false => Step::Disk(
                self.pick(&[Sound, Sound, Sound, Sound, Sound, Full, Full, Failing, Unreadable]),
            ),
        };
        self.steps.push(step);
    }

    fn clock_step(&mut self) {
        let seconds = self.pick(&[-172_800, -3600, -20, 20, 3600, 172_800]);
        self.steps.push(Step::Clock(seconds));
    }

    fn restart(&mut self) {
        if self.chance(30) {
            self.steps.push(Step::Stop);
        } else {
            let power_cut = self.chance(50).then(|| self.rng.u64(..));
            let crash = Step::Crash {
                after: self.pick(&[0, 1, 2, 3, 5, 8, 12, 16, 20, 1000, 1000]),
                power_cut,
            };
            self.steps.push(crash);
            match self.rng.u32(..6) {
                0 => self.steps.extend([Step::Stop, Step::Start]),
                1 => {
                    self.edit();
                    self.steps.push(Step::Reload);
                }
                _ => self.work(),
            }
            self.wait();
        }
        while self.chance(40) {
            match self.rng.u32(..7) {
                0 => self.edit(),
                1 => self.device_fault(),
                2 => self.disk_fault(),
                3 => {
                    // This one falls into the start, and perhaps into the mending of a file.
                    let crash = Step::Crash {
                        after: self.rng.u32(..40),
                        power_cut: self.chance(50).then(|| self.rng.u64(..)),
                    };
                    self.steps.extend([crash, Step::Start, Step::Wait(Duration::from_millis(5))]);
                }
                _ => {
                    let damage = self.pick(&Damage::ALL);
                    self.steps.push(Step::Damage(damage));
                }
            }
        }
        self.steps.push(Step::Start);
    }
}

/// Each seed leaves out some kinds of fault, so that the others get deep into their corners.
pub fn generate(seed: u64) -> Vec<Step> {
    let mut rng = Rng::with_seed(vigia_core::generator::mix(seed));
    let mut servers = SERVERS.to_vec();
    rng.shuffle(&mut servers);
    servers.truncate(rng.usize(1..=2));
    let switched = [0, 10, 25][rng.usize(..3)];
    let mut generator = Generator { rng, steps: Vec::new(), servers, switched };
    generator.plant();
    let has_machine = generator.chance(50);
    if has_machine {
        generator.declare_jog();
    }
    generator.steps.push(Step::Start);

    type Kind = fn(&mut Generator);
    let mut kinds: Vec<Kind> = vec![Generator::work; 10];
    let faults: [(Kind, usize); 7] = [
        (Generator::edit_and_reload, 6),
        (Generator::device_fault, 5),
        (Generator::disk_fault, 2),
        (Generator::restart, 3),
        (Generator::sink_fault, 2),
        (Generator::clock_step, 1),
        (Generator::switch, 2),
    ];
    for (kind, most) in faults {
        kinds.extend(std::iter::repeat_n(kind, generator.rng.usize(..=most)));
    }
    if has_machine {
        kinds.extend([Generator::work_machine as Kind; 6]);
    }
    for _ in 0..generator.rng.usize(30..120) {
        generator.pick(&kinds)(&mut generator);
        if generator.chance(75) {
            generator.wait();
        }
    }
    generator.steps
}
