//! What can happen to a plant.

use crate::design::{Edit, MAILBOXES, Server, Slot, machine::Setting};
use crate::devices::Behaviour;
use crate::disk::{Condition, Damage};
use std::{fmt, time::Duration};
use vigia_core::{command::Role, tag::Property};

/// An account, as it is when it gives a command.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Person {
    pub role: Role,
    /// The one area that it is limited to.
    pub area: Option<u8>,
}

impl Person {
    pub const ENGINEER: Self = Self { role: Role::Engineer, area: None };
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Action {
    Set(Slot, i32),
    Switch(Slot, Property, bool),
    Port {
        link: usize,
        is_open: bool,
    },
    Alarm(u8, AlarmAction),
    AcknowledgeAll,
    Jog(bool),
    /// With no value, a recipe is deleted.
    Adjust(Setting, Option<i32>),
    LoadRecipe(u8),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum AlarmAction {
    Acknowledge,
    Note,
    Shelve,
    OutOfService,
    InService,
}

/// How the other end of a server behaves.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Sink {
    #[default]
    Works,
    IsDown,
    /// It refuses any message that is long.
    IsChoosy,
    /// It does so too, but a broker hangs up in place of announcing its limit.
    IsTouchy,
    /// It takes a message, and the connection breaks before its answer.
    IsMute,
}

/// What the mail server answers for one address.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Mailbox {
    #[default]
    Takes,
    PutsOff,
    Refuses,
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
    Command(Person, Action),
    Device(usize, Behaviour),
    /// A device loses its registers, so quickly that only its connection breaks.
    Reboot(usize),
    Machine(Behaviour),
    /// The machine counts so many more, and shifts as many between its two registers.
    Produce(i32),
    Disk(Condition),
    /// The disk takes nothing for this long, and then all of it.
    Stall(Duration),
    /// It happens only while the plant is stopped.
    Damage(Damage),
    Sink(Server, Sink),
    Mailbox(usize, Mailbox),
    /// The broker loses its connections and all that it retained.
    BrokerRestart,
    /// A command comes by the broker, from a client whose clock is ahead by this many seconds.
    Publish {
        tag: Slot,
        value: i32,
        ahead: i64,
    },
    /// The last such command comes once more.
    Replay,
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
            Self::Command(Person { role, area }, action) => {
                let area = area.map(|area| format!(" of area{area}")).unwrap_or_default();
                write!(f, "the {}{area} commands: {action:?}", role.name())
            }
            Self::Device(device, behaviour) => write!(f, "device{device} turns {behaviour:?}"),
            Self::Reboot(device) => write!(f, "device{device} restarts, and its outputs are 0"),
            Self::Machine(behaviour) => write!(f, "the machine turns {behaviour:?}"),
            Self::Produce(count) => write!(f, "the machine makes {count}"),
            Self::Disk(condition) => write!(f, "the disk turns {condition:?}"),
            Self::Stall(time) => write!(f, "the disk stalls for {time:?}"),
            Self::Damage(damage) => write!(f, "a file is damaged: {damage:?}"),
            Self::Sink(server, sink) => write!(f, "the other end of {server:?}: {sink:?}"),
            Self::Mailbox(index, answer) => write!(f, "{}: {answer:?}", MAILBOXES[*index]),
            Self::BrokerRestart => write!(f, "the broker restarts, and retains nothing"),
            Self::Publish { tag, value, ahead } => {
                write!(f, "a client that is {ahead} s ahead sets {tag:?} to {value} by MQTT")
            }
            Self::Replay => write!(f, "the last MQTT command comes again"),
            Self::Clock(seconds) => write!(f, "the clock is set by {seconds:+} s"),
        }
    }
}
