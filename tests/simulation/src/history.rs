//! What can happen to a plant, and a long run of it from a seed.

use crate::design::{
    Adapter, Alarm, COMPUTED, DRIVEN, Edit, INPUTS, MEMORIES, Memory, Register, Slot, Source,
};
use crate::devices::Behaviour;
use crate::disk::{Condition, Damage};
use fastrand::Rng;
use std::{fmt, time::Duration};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum AlarmAction {
    Acknowledge,
    Shelve,
    OutOfService,
    InService,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Sink {
    Works,
    IsDown,
    /// It refuses any message that is long.
    IsChoosy,
}

#[derive(Clone, Debug)]
pub enum Step {
    /// The descriptor is changed, and not yet applied.
    Edit(Edit),
    Reload,
    Start,
    Stop,
    /// The process dies after this many more disk operations, or else at the end of the next wait.
    /// With a seed the power is cut, and the seed says which unsynced writes survive.
    Crash {
        after: u32,
        power_cut: Option<u64>,
    },
    Wait(Duration),
    /// A tag's register changes in its device.
    Change(Slot, i32),
    Set {
        tag: Slot,
        value: i32,
        is_permitted: bool,
    },
    Alarm(u8, AlarmAction),
    AcknowledgeAll,
    Device(usize, Behaviour),
    /// A device loses its registers, so quickly that only its connection breaks.
    Reboot(usize),
    Disk(Condition),
    /// The disk takes nothing for this long, and then all of it.
    Stall(Duration),
    /// It happens only while the plant is stopped.
    Damage(Damage),
    Sink(Sink),
    /// The wall clock is set by this many seconds.
    Clock(i64),
}

impl fmt::Display for Step {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Edit(edit) => write!(f, "the descriptor is edited: {edit:?}"),
            Self::Reload => write!(f, "the plant reloads"),
            Self::Start => write!(f, "the plant starts"),
            Self::Stop => write!(f, "the plant is stopped"),
            Self::Crash { after, power_cut } => {
                let what =
                    if power_cut.is_some() { "the power is cut" } else { "the plant is killed" };
                write!(
                    f,
                    "{what} after {after} more disk operations, or at the end of the next wait"
                )
            }
            Self::Wait(time) => write!(f, "{time:?} pass"),
            Self::Change(tag, raw) => write!(f, "the register of {tag:?} becomes {raw}"),
            Self::Set { tag, value, is_permitted: true } => {
                write!(f, "an operator sets {tag:?} to {value}")
            }
            Self::Set { tag, value, .. } => write!(f, "a viewer tries to set {tag:?} to {value}"),
            Self::Alarm(number, action) => {
                write!(f, "an operator commands alarm{number}: {action:?}")
            }
            Self::AcknowledgeAll => write!(f, "an operator acknowledges all alarms"),
            Self::Device(device, behaviour) => write!(f, "device{device} turns {behaviour:?}"),
            Self::Reboot(device) => write!(f, "device{device} restarts, and its outputs are 0"),
            Self::Disk(condition) => write!(f, "the disk turns {condition:?}"),
            Self::Stall(time) => write!(f, "the disk stalls for {time:?}"),
            Self::Damage(damage) => write!(f, "a file is damaged: {damage:?}"),
            Self::Sink(sink) => write!(f, "the webhook's receiver: {sink:?}"),
            Self::Clock(seconds) => write!(f, "the clock is set by {seconds:+} s"),
        }
    }
}

struct Generator {
    rng: Rng,
    steps: Vec<Step>,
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

    fn alarm(&mut self) -> Alarm {
        Alarm {
            tag: self.source_before(Slot::Valve),
            limit: self.chance(70).then(|| self.rng.i32(20..90)),
            is_delayed: self.chance(20),
            has_script: self.chance(30),
            is_wordy: self.chance(15),
        }
    }

    fn plant(&mut self) {
        let mut edits = Vec::new();
        for slot in [&INPUTS[..], &MEMORIES, &COMPUTED, &DRIVEN, &[Slot::Relay]].concat() {
            edits.push(self.declaration(slot));
        }
        for output in DRIVEN {
            edits.push(Edit::Adapter(output, Some(self.adapter())));
        }
        for number in 0..4 {
            edits.push(Edit::Alarm(number, Some(self.alarm())));
        }
        edits.push(Edit::OnChangeScript(Some(self.source_before(Slot::Valve))));
        edits.push(Edit::TimerScript(self.chance(20)));
        edits.push(Edit::Webhook(Some(0)));
        for edit in edits {
            if self.chance(92) {
                self.steps.push(Step::Edit(edit));
            }
        }
    }

    fn edit(&mut self) {
        let (tag, memory, link) = (self.any_tag(), self.pick(&MEMORIES), self.rng.usize(..2));
        let edit = match self.rng.u32(..19) {
            0 => self.declaration(tag),
            1 | 2 => {
                self.steps.extend([Step::Edit(Edit::Remove(tag)), Step::Reload]);
                self.wait();
                Edit::PutBack(tag)
            }
            3 => Edit::Remove(tag),
            4 | 5 => Edit::PutBack(tag),
            6 | 7 => {
                Edit::Rename { tag, number: self.steps.len() as u32, says_was: self.chance(70) }
            }
            8 => Edit::Factor(tag, self.factor(tag)),
            9 => Edit::Default(memory, self.rng.i32(0..50)),
            10 => Edit::Retain(memory, self.chance(70)),
            11 if self.chance(50) => Edit::Max(memory, self.pick(&[50, 100])),
            11 => Edit::Integer(memory, self.chance(50)),
            12 => Edit::Adapter(self.pick(&DRIVEN), self.chance(85).then(|| self.adapter())),
            13 => Edit::Alarm(self.rng.u8(..4), self.chance(80).then(|| self.alarm())),
            14 if self.chance(50) => Edit::TimerScript(self.chance(30)),
            14 => Edit::OnChangeScript(self.chance(80).then(|| self.source_before(Slot::Valve))),
            15 | 16 => Edit::Timeout { link, seconds: self.pick(&[1, 2, 3, 15]) },
            17 => Edit::Host { link, device: link + self.pick(&[0, 2]) },
            _ => Edit::Webhook(self.chance(85).then(|| self.rng.u8(..3))),
        };
        self.steps.push(Step::Edit(edit));
    }

    fn wait(&mut self) {
        let millis = self.pick(&[0, 1, 2, 5, 30, 200, 700, 1100, 1100, 2500, 6000, 12_000]);
        self.steps.push(Step::Wait(Duration::from_millis(millis)));
    }

    fn set(&mut self, tag: Slot) {
        let step = Step::Set { tag, value: self.rng.i32(0..=100), is_permitted: self.chance(95) };
        self.steps.push(step);
    }

    fn work(&mut self) {
        let step = match self.rng.u32(..20) {
            0..7 => Step::Change(self.pick(&INPUTS), self.rng.i32(0..=100)),
            7 => Step::Change(self.pick(&DRIVEN), self.rng.i32(0..=100)),
            8..14 => {
                let tag = self.pick(&MEMORIES);
                // A second value soon after the first waits behind its write.
                if self.chance(30) {
                    self.set(tag);
                    self.steps.push(Step::Wait(Duration::from_millis(20)));
                }
                return self.set(tag);
            }
            14 => {
                let tag = self.pick(&[Slot::Valve, Slot::Fan, Slot::Relay, Slot::Relay]);
                return self.set(tag);
            }
            15 => Step::AcknowledgeAll,
            _ => {
                use AlarmAction::*;
                Step::Alarm(
                    self.rng.u8(..4),
                    self.pick(&[
                        Acknowledge,
                        Acknowledge,
                        Shelve,
                        OutOfService,
                        InService,
                        InService,
                    ]),
                )
            }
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
    let mut generator =
        Generator { rng: Rng::with_seed(vigia_core::generator::mix(seed)), steps: Vec::new() };
    generator.plant();
    generator.steps.push(Step::Start);
    let mut kinds = vec![0; 10];
    for kind in 1..=6 {
        let most = [0, 6, 5, 2, 3, 1, 1][kind];
        kinds.extend(std::iter::repeat_n(kind, generator.rng.usize(..=most)));
    }
    for _ in 0..generator.rng.usize(30..120) {
        match generator.pick(&kinds) {
            0 => generator.work(),
            1 => {
                while generator.chance(20) {
                    generator.edit();
                }
                generator.edit();
                generator.steps.push(Step::Reload);
            }
            2 => generator.device_fault(),
            3 => generator.disk_fault(),
            4 => generator.restart(),
            5 => {
                let sink = generator.pick(&[Sink::Works, Sink::IsDown, Sink::IsChoosy]);
                generator.steps.push(Step::Sink(sink));
            }
            _ => {
                let seconds = generator.pick(&[-172_800, -3600, -20, 20, 3600, 172_800]);
                generator.steps.push(Step::Clock(seconds));
            }
        }
        if generator.chance(75) {
            generator.wait();
        }
    }
    generator.steps
}
