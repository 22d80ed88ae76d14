//! Each command has one answer, and is carried out only for someone who has the right at that moment.

use super::{Moment, Oracle, Turn};
use crate::design::Slot;
use crate::history::{Action, AlarmAction, Person};
use crate::{Verdict, ensure};
use vigia_core::command::{Role, WriteError};

/// A command that has no answer yet.
#[derive(Debug)]
pub struct Open {
    given: Moment,
    /// Whether it must be permitted. One to alarms is judged by the events that it causes.
    is_permitted: Option<bool>,
}

impl Person {
    /// Whether they may do something that needs a role, to something in an area.
    pub(super) fn may(self, role: Role, area: Option<u8>) -> bool {
        self.role >= role && (self.area.is_none() || self.area == area)
    }
}

impl Oracle {
    /// A person is about to give a command.
    pub fn commands(&mut self, number: u64, person: Person, action: Action) {
        let area = |slot: Slot| self.design.tag(slot).and_then(|tag| tag.area);
        let is_permitted = match action {
            Action::Set(tag, _) => Some(person.may(Role::Operator, area(tag))),
            Action::Switch(tag, ..) => Some(person.may(Role::Engineer, area(tag))),
            Action::Jog(_) | Action::Adjust(..) | Action::LoadRecipe(_) => {
                Some(person.may(Role::Operator, None))
            }
            Action::Port { .. } => Some(person.may(Role::Engineer, None)),
            Action::AcknowledgeAll => Some(person.role >= Role::Operator),
            Action::Alarm(..) => (person == Person::ENGINEER).then_some(true),
        };
        let given = Moment { turn: self.now.turn + 1, ..self.now };
        self.open.insert(number, Open { given, is_permitted });
        match action {
            _ if is_permitted == Some(false) => self.count("commands without the right"),
            Action::Set(tag, value) if self.design.memory(tag).is_some() => {
                self.set_memory(Some(number), tag, value)
            }
            Action::Set(tag, value) if self.design.register(tag).is_none() => {
                self.write_over(tag, value)
            }
            Action::Set(tag, value) => self.permit_person(number, tag, value),
            Action::Switch(tag, property, on) => self.switch(tag, property, on),
            Action::Jog(on) => self.permit_jog(number, on),
            Action::Adjust(setting, value) => self.adjust(setting, value),
            Action::LoadRecipe(recipe) => self.permit_load(number, recipe),
            Action::Port { .. } => {}
            Action::AcknowledgeAll => self.alarms.take_command(None, person, Role::Operator),
            Action::Alarm(alarm, action) => {
                let role = match action {
                    AlarmAction::Acknowledge | AlarmAction::Note | AlarmAction::Shelve => {
                        Role::Operator
                    }
                    AlarmAction::OutOfService | AlarmAction::InService => Role::Engineer,
                };
                self.alarms.take_command(Some(self.design.alarm_name(alarm).into()), person, role);
            }
        }
    }

    pub(super) fn check_answers(&mut self, turn: &Turn) -> Verdict {
        for (number, answer) in &turn.answers {
            let Some(Open { given, is_permitted }) = self.open.remove(number) else {
                return Err(crate::Violation {
                    promise: "each command has one answer",
                    details: format!("command {number} has a second"),
                });
            };
            let is_denied = matches!(answer, Err(WriteError::Denied(_)));
            ensure!(
                is_permitted != Some(is_denied),
                "a command is denied exactly when the right is lacking",
                "command {number} got {answer:?}"
            );
            match answer {
                Ok(done) if done.is_stored => {
                    self.is_stored(|moment| moment.turn <= given.turn);
                    self.memory.answered(*number);
                    self.stored.push(*number);
                }
                Ok(_) => {
                    self.count("answers that were not stored");
                    let is_sound = self.disk.is_dependable(self.now.time);
                    ensure!(
                        !is_sound,
                        "a sound disk stores each command",
                        "command {number} is not stored"
                    );
                }
                Err(_) => {}
            }
        }
        Ok(())
    }
}
