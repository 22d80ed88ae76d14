//! The running state of each alarm. A plant may have 100,000, so one that is at rest takes no room.

use crate::alarm::{AlarmStatus, detector::Detector, machine::Machine};
use std::ops::{Index, IndexMut};
use std::{sync::LazyLock, time::Duration};

/// The running state of one alarm.
#[derive(Clone, Default)]
pub(super) struct Slot {
    pub machine: Machine,
    /// It was active before a restart, and its condition has not been judged since.
    pub resumed: bool,
    /// Its detector goes on from before a reload, with the values that it has seen.
    pub inherited: bool,
    /// When a delayed raise or clear takes effect.
    pub flips: Option<Duration>,
    /// Its entry in the board's timers.
    pub due: Option<Duration>,
    pub detector: Option<Box<Detector>>,
    pub record: Option<Box<Record>>,
}

#[derive(Clone)]
pub(super) struct Record {
    pub status: AlarmStatus,
    pub alert_ends: Option<Duration>,
    pub shelving_ends: Option<Duration>,
}

static AT_REST: LazyLock<Slot> = LazyLock::new(Slot::default);

pub(super) struct Slots(Vec<Option<Box<Slot>>>);

impl Slots {
    pub fn new(count: usize) -> Self {
        Self(vec![None; count])
    }

    pub fn len(&self) -> usize {
        self.0.len()
    }

    /// Gives up a slot's room if nothing has ever happened to its alarm, and nothing is about to.
    pub fn free_if_at_rest(&mut self, index: usize) {
        self.0[index].take_if(|slot| {
            slot.machine == Machine::default()
                && !slot.resumed
                && slot.flips.is_none()
                && slot.due.is_none()
                && slot.detector.is_none()
                && slot.record.is_none()
        });
    }
}

impl Index<usize> for Slots {
    type Output = Slot;
    fn index(&self, index: usize) -> &Slot {
        self.0[index].as_deref().unwrap_or(&AT_REST)
    }
}

impl IndexMut<usize> for Slots {
    fn index_mut(&mut self, index: usize) -> &mut Slot {
        self.0[index].get_or_insert_default()
    }
}
