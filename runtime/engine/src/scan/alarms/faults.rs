//! The runtime's own alarms. Like any other, one ends only by news that it is over, or by a person.

use super::Alarms;
use crate::scan::effects::Effects;
use std::collections::{HashMap, HashSet};
use vigia_core::Now;
use vigia_core::alarm::{AlarmCommand, AlarmState, Condition};

#[derive(Default)]
pub struct Faults {
    /// The message of each fault that lasts, so that one that is put back in service raises again.
    pub lasting: HashMap<usize, String>,
    /// The faults that no news may ever end, and which so end when they are acknowledged.
    pub incidents: HashSet<usize>,
}

/// How many bytes of earlier messages an incident keeps.
const MAX_EARLIER: usize = 700;

impl Alarms {
    /// Raises one of the runtime's own alarms, or clears it.
    pub fn fault(&mut self, index: usize, message: Option<String>, now: Now) {
        self.faults.incidents.remove(&index);
        self.board.fault(index, message.as_deref(), now);
        match message {
            Some(message) => self.faults.lasting.insert(index, message),
            None => self.faults.lasting.remove(&index),
        };
    }

    /// Raises one of the runtime's own alarms until it is acknowledged.
    pub fn incident(&mut self, index: usize, message: String, now: Now) {
        if self.board.state(index) == AlarmState::Acked {
            self.fault(index, None, now);
        }
        self.fault(index, Some(message), now);
        self.faults.incidents.insert(index);
    }

    /// Raises it anew even if it stands, since this message may be about something else.
    pub fn fresh_incident(&mut self, index: usize, message: String, now: Now) {
        self.fault(index, None, now);
        self.incident(index, message, now);
    }

    /// Raises it anew with one more message. Those that nobody has acknowledged stay behind that.
    pub fn add_to_incident(&mut self, index: usize, message: String, now: Now) {
        let earlier = self
            .faults
            .lasting
            .get(&index)
            .filter(|_| self.board.state(index) != AlarmState::Acked);
        let message = match earlier {
            Some(earlier) if earlier.starts_with(&message) => earlier.clone(),
            Some(earlier) if earlier.len() > MAX_EARLIER => {
                format!("{message}. The journal has earlier cases")
            }
            Some(earlier) => format!("{message}. {earlier}"),
            None => message,
        };
        self.fresh_incident(index, message, now);
    }

    /// Leaves the ending of a fault to a person, since no more news of it will come.
    pub fn retire_fault(&mut self, index: usize, now: Now) {
        if self.board.state(index) == AlarmState::Acked {
            self.fault(index, None, now);
        } else if self.faults.lasting.contains_key(&index) {
            self.faults.incidents.insert(index);
        }
    }

    /// Counts records that a full queue gave up.
    pub fn lost(&mut self, count: u64, reader: &str, effects: &mut Effects) {
        effects.lost_events += count;
        if count > 0 {
            let message = format!(
                "{reader} fell behind, and events were lost: {} so far",
                effects.lost_events
            );
            self.incident(self.plant.builtins.overflow, message, effects.now);
        }
    }

    /// Follows up on a person's command to an alarm, which may be one of these.
    pub fn fault_commanded(&mut self, index: usize, command: &AlarmCommand, effects: &mut Effects) {
        match command {
            _ if command.acknowledges() && self.faults.incidents.contains(&index) => {
                if index == self.plant.builtins.overflow && effects.lost_events > 0 {
                    effects.warn(format!(
                        "{} events have been lost since the start",
                        effects.lost_events
                    ));
                }
                self.fault(index, None, effects.now);
            }
            AlarmCommand::InService
                if matches!(self.plant.alarms[index].rule.condition, Condition::Fault) =>
            {
                let message = self.faults.lasting.get(&index).map(String::as_str);
                self.board.fault(index, message, effects.now);
            }
            _ => {}
        }
    }
}
