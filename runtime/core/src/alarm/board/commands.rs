//! What an operator can do to an alarm.

use super::Board;
use crate::alarm::{AlarmChange, Condition};
use crate::plant::no_such;
use crate::time::{millis, show_duration};
use crate::{Now, Timestamp, together::Samples};
use std::time::Duration;

/// The longest that an alarm may be shelved. For longer, take it out of service.
pub(super) const LONGEST_SHELVING: Duration = Duration::from_secs(24 * 3600);

/// What an operator can do to an alarm.
#[derive(Clone, Debug, PartialEq)]
pub enum AlarmCommand {
    /// Acknowledge it.
    Acknowledge,
    /// Acknowledge it, with a note.
    AcknowledgeWith(String),
    /// Write a note on it, whatever its state.
    Note(String),
    /// Close its alert window, without acknowledging.
    See,
    /// Silence it for a time, with a reason.
    Shelve(Duration, String),
    /// End its shelving.
    Unshelve,
    /// Switch it off, with a reason.
    OutOfService(String),
    /// Switch it on again.
    InService,
}

impl AlarmCommand {
    /// Whether it acknowledges.
    pub fn acknowledges(&self) -> bool {
        matches!(self, Self::Acknowledge | Self::AcknowledgeWith(_))
    }

    /// Its note, or what is wrong with that.
    pub fn note(&self) -> Result<Option<&str>, String> {
        match self {
            Self::AcknowledgeWith(note) | Self::Note(note)
                if (1..=500).contains(&note.trim().len()) =>
            {
                Ok(Some(note.trim()))
            }
            Self::AcknowledgeWith(_) | Self::Note(_) => {
                Err("a note has from 1 to 500 bytes".into())
            }
            _ => Ok(None),
        }
    }
}

impl Board {
    /// The alarms with this name, on one tag or on all of theirs.
    pub fn find(&self, name: &str, tag: Option<&str>) -> Result<Vec<usize>, String> {
        let alarms = &self.plant.alarms;
        let mut found: Vec<usize> =
            (0..alarms.len()).filter(|index| &*alarms[*index].rule.name == name).collect();
        if found.is_empty() {
            return Err(no_such("alarm", name, alarms.iter().map(|alarm| &*alarm.rule.name)));
        }
        let Some(tag) = tag else { return Ok(found) };
        found.retain(|index| alarms[*index].tag.is_some_and(|id| &*self.plant.tag(id).name == tag));
        if found.is_empty() {
            Err(format!("alarm \"{name}\" does not watch a tag named \"{tag}\""))
        } else {
            Ok(found)
        }
    }

    /// Carries out an operator's command. One that is already fulfilled does nothing.
    pub fn command(
        &mut self,
        index: usize,
        command: &AlarmCommand,
        by: &str,
        samples: Samples,
        now: Now,
    ) -> Result<(), String> {
        let machine = self.slots[index].machine;
        if let Some(note) = command.note()? {
            self.record(index).status.reason = Some(note.into());
        }
        let change = match command {
            AlarmCommand::Shelve(_, reason) | AlarmCommand::OutOfService(reason)
                if !(1..=500).contains(&reason.trim().len()) =>
            {
                return Err("give a reason, of at most 500 bytes".into());
            }
            AlarmCommand::Shelve(time, _) if time.is_zero() || *time > LONGEST_SHELVING => {
                return Err(format!(
                    "shelve for more than 0s and at most {}; for longer, take it out of service",
                    show_duration(LONGEST_SHELVING)
                ));
            }
            AlarmCommand::Shelve(..) if !machine.is_watching() => {
                return Err(format!("it is {}, and so cannot be shelved", machine.state().name()));
            }
            AlarmCommand::Shelve(time, reason) => {
                let record = self.record(index);
                record.shelving_ends = Some(now.mono + *time);
                record.status.shelved_until =
                    Some(Timestamp::from_millis(now.wall.millis() + millis(*time)));
                record.status.reason = Some(reason.clone());
                AlarmChange::Shelved
            }
            AlarmCommand::OutOfService(reason) => {
                self.record(index).status.reason = Some(reason.clone());
                AlarmChange::OutOfService
            }
            AlarmCommand::Acknowledge | AlarmCommand::AcknowledgeWith(_) => {
                AlarmChange::Acknowledged
            }
            AlarmCommand::Note(_) => AlarmChange::Noted,
            AlarmCommand::See => AlarmChange::Seen,
            AlarmCommand::Unshelve => AlarmChange::Unshelved,
            AlarmCommand::InService => AlarmChange::InService,
        };
        let applied = self.apply(index, change, Some(by), samples, now);
        // Someone else may have acknowledged it first, and the note must not be lost for that.
        if !applied && matches!(command, AlarmCommand::AcknowledgeWith(_)) {
            self.apply(index, AlarmChange::Noted, Some(by), samples, now);
        }
        if applied
            && change == AlarmChange::Acknowledged
            && matches!(self.plant.alarms[index].rule.condition, Condition::Change)
        {
            self.apply(index, AlarmChange::Cleared, None, samples, now);
        }
        self.evaluate(index, samples, now);
        Ok(())
    }
}
