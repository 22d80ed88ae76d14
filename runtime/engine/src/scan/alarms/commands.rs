//! People's commands to this plant's own alarms.

use super::{Alarms, indices, is_meant};
use crate::scan::effects::{Effects, outcome};
use vigia_core::alarm::{AlarmChange, AlarmCommand, AlarmKey, AlarmState};
use vigia_core::command::{Origin, WriteError};
use vigia_core::together::Samples;
use vigia_store::{Book, Level};

impl Alarms {
    /// Acts on an alarm, on one of its tags or on all of them, and audits that.
    pub fn command(
        &mut self,
        (name, tag): (&str, Option<&str>),
        command: &AlarmCommand,
        origin: &Origin,
        samples: Samples,
        effects: &mut Effects,
    ) -> Result<(), WriteError> {
        let undeclared: Vec<AlarmKey> =
            self.undeclared.iter().filter(|key| is_meant(key, name, tag)).cloned().collect();
        let closes =
            command.acknowledges() || matches!(command, AlarmCommand::See | AlarmCommand::Note(_));
        let note = command.note().map_err(WriteError::Failed)?;
        let done = match self.board.find(name, tag) {
            Ok(indices) if note.is_some() => {
                self.worth_a_note(indices, !undeclared.is_empty()).into_iter().try_for_each(
                    |index| self.command_declared(index, command, origin, samples, effects),
                )
            }
            Ok(indices) => indices
                .into_iter()
                .map(|index| self.command_declared(index, command, origin, samples, effects))
                .fold(Ok(()), Result::and),
            Err(why) if undeclared.is_empty() => Err(why),
            Err(_) if closes => Ok(()),
            Err(_) => Err("it is no longer in the descriptor; acknowledge it, and it goes".into()),
        };
        for key in undeclared {
            self.command_undeclared(&key, command, origin, effects);
        }
        let verb = match command {
            AlarmCommand::Acknowledge | AlarmCommand::AcknowledgeWith(_) => "acknowledged",
            AlarmCommand::Note(_) => "wrote a note on",
            AlarmCommand::See => "saw",
            AlarmCommand::Shelve(..) => "shelved",
            AlarmCommand::Unshelve => "unshelved",
            AlarmCommand::OutOfService(_) => "took out of service",
            AlarmCommand::InService => "put in service",
        };
        let on = tag.map(|tag| format!(" on {tag}")).unwrap_or_default();
        let done = done.map_err(WriteError::Failed);
        effects.log(
            Book::Audit,
            Level::Info,
            format!("{origin} {verb} alarm {name}{on}: {}", outcome(&done)),
        );
        done
    }

    /// Of an alarm's tags, a note is for those on which it stands, or else for the one on which it raised last.
    fn worth_a_note(&self, mut indices: Vec<usize>, stands_elsewhere: bool) -> Vec<usize> {
        let latest = indices
            .iter()
            .copied()
            .max_by_key(|index| self.board.status(*index).and_then(|status| status.raised));
        indices.retain(|index| self.board.state(*index) != AlarmState::Normal);
        indices.extend(latest.filter(|_| indices.is_empty() && !stands_elsewhere));
        indices
    }

    /// Acknowledges these alarms, and gives back those that are other plants'.
    pub fn acknowledge_each(
        &mut self,
        keys: Vec<AlarmKey>,
        origin: &Origin,
        samples: Samples,
        effects: &mut Effects,
    ) -> Vec<AlarmKey> {
        let command = AlarmCommand::Acknowledge;
        let indices = indices(&self.plant);
        let mut remote = Vec::new();
        for key in keys {
            match indices.get(&key) {
                Some(&index) => {
                    _ = self.command_declared(index, &command, origin, samples, effects)
                }
                None if self.undeclared.contains(&key) => {
                    self.command_undeclared(&key, &command, origin, effects)
                }
                None => remote.push(key),
            }
        }
        remote
    }

    fn command_declared(
        &mut self,
        index: usize,
        command: &AlarmCommand,
        origin: &Origin,
        samples: Samples,
        effects: &mut Effects,
    ) -> Result<(), String> {
        self.board.command(index, command, &origin.to_string(), samples, effects.now)?;
        self.fault_commanded(index, command, effects);
        Ok(())
    }

    fn command_undeclared(
        &mut self,
        key: &AlarmKey,
        command: &AlarmCommand,
        origin: &Origin,
        effects: &mut Effects,
    ) {
        let Some(mut event) = effects.state().alarms.get(key).cloned() else { return };
        let status = &mut event.status;
        event.change = match command {
            AlarmCommand::See if status.alert => AlarmChange::Seen,
            AlarmCommand::Note(_) => AlarmChange::Noted,
            AlarmCommand::Acknowledge | AlarmCommand::AcknowledgeWith(_) => {
                self.undeclared.remove(key);
                status.state = AlarmState::Normal;
                status.active = false;
                status.acknowledged = Some(effects.now.wall);
                status.acknowledged_by = Some(origin.to_string());
                status.reason = Some(crate::scan::load::UNDECLARED.into());
                AlarmChange::Acknowledged
            }
            _ => return,
        };
        if let Ok(Some(note)) = command.note() {
            status.reason = Some(note.into());
        }
        if event.change != AlarmChange::Noted {
            status.alert = false;
            status.seen.get_or_insert(effects.now.wall);
        }
        event.time = effects.now.wall;
        event.by = Some(origin.to_string());
        effects.record_event(event);
    }
}
