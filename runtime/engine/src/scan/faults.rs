//! The runtime's own alarms. Like any other, one ends only by news that it is over, or by a person.

use super::Scanner;
use std::collections::{HashMap, HashSet};
use vigia_core::alarm::{AlarmCommand, AlarmState, Condition};

#[derive(Default)]
pub(super) struct Faults {
    /// The message of each fault that lasts, so that one that is put back in service raises again.
    pub lasting: HashMap<usize, String>,
    /// The faults that no news may ever end, and which so end when they are acknowledged.
    pub incidents: HashSet<usize>,
    /// How many records full queues have given up in this run.
    pub lost: u64,
}

impl Scanner {
    /// Raises one of the runtime's own alarms, or clears it.
    pub(super) fn fault(&mut self, index: usize, message: Option<String>) {
        self.faults.incidents.remove(&index);
        self.alarms.board.fault(index, message.as_deref(), self.now);
        match message {
            Some(message) => self.faults.lasting.insert(index, message),
            None => self.faults.lasting.remove(&index),
        };
    }

    /// Raises one of the runtime's own alarms until it is acknowledged.
    pub(super) fn incident(&mut self, index: usize, message: String) {
        if self.alarms.board.state(index) == AlarmState::Acked {
            self.fault(index, None);
        }
        self.fault(index, Some(message));
        self.faults.incidents.insert(index);
    }

    /// Raises it anew even if it stands, since this message may be about something else.
    pub(super) fn fresh_incident(&mut self, index: usize, message: String) {
        self.fault(index, None);
        self.incident(index, message);
    }

    /// Leaves the ending of a fault to a person, since no more news of it will come.
    pub(super) fn retire_fault(&mut self, index: usize) {
        if self.alarms.board.state(index) == AlarmState::Acked {
            self.fault(index, None);
        } else if self.faults.lasting.contains_key(&index) {
            self.faults.incidents.insert(index);
        }
    }

    /// Counts records that a full queue gave up.
    pub fn lost(&mut self, count: u64, reader: &str) {
        self.faults.lost += count;
        if count > 0 {
            let message =
                format!("{reader} fell behind, and events were lost: {} so far", self.faults.lost);
            self.incident(self.plant.builtins.overflow, message);
        }
    }

    /// Follows up on a person's command to an alarm, which may be one of these.
    pub(super) fn fault_commanded(&mut self, index: usize, command: &AlarmCommand) {
        match command {
            AlarmCommand::Acknowledge if self.faults.incidents.contains(&index) => {
                if index == self.plant.builtins.overflow && self.faults.lost > 0 {
                    self.warn(format!(
                        "{} events have been lost since the start",
                        self.faults.lost
                    ));
                }
                self.fault(index, None);
            }
            AlarmCommand::InService
                if matches!(self.plant.alarms[index].rule.condition, Condition::Fault) =>
            {
                let message = self.faults.lasting.get(&index).map(String::as_str);
                self.alarms.board.fault(index, message, self.now);
            }
            _ => {}
        }
    }
}
