//! People's commands.

use super::World;
use crate::Verdict;
use crate::design::machine::{DOSES, HOURS, Setting};
use crate::history::{Action, AlarmAction, Person};
use std::time::Duration;
use vigia_core::alarm::AlarmCommand;
use vigia_core::command::{Origin, Rights};
use vigia_engine::{Command, RecipeCommand, Reply};

fn alarm_command(action: AlarmAction) -> AlarmCommand {
    match action {
        AlarmAction::Acknowledge => AlarmCommand::Acknowledge,
        AlarmAction::Note => AlarmCommand::Note("looked at".into()),
        AlarmAction::Shelve => AlarmCommand::Shelve(Duration::from_secs(20), "noisy".into()),
        AlarmAction::OutOfService => AlarmCommand::OutOfService("repair".into()),
        AlarmAction::InService => AlarmCommand::InService,
    }
}

fn adjustment(setting: Setting, value: Option<i32>) -> Command {
    let recipe = |command| Command::Recipe("mix".into(), command);
    match (setting, value) {
        (Setting::Recipe(number), None) => recipe(RecipeCommand::Delete(number.to_string())),
        (Setting::Recipe(number), Some(first)) => {
            let values =
                DOSES.into_iter().zip(first..).map(|(tag, value)| (tag.into(), value.into()));
            recipe(RecipeCommand::Edit(number.to_string(), values.collect()))
        }
        (Setting::Hours, index) => Command::Enter(
            "open.periods".into(),
            format!("mon-sun {}", HOURS[index.unwrap_or(0) as usize].2).into(),
        ),
        (Setting::Limit, limit) => Command::Enter("limit".into(), limit.unwrap_or(0).into()),
    }
}

impl World {
    pub(super) fn command(&mut self, person: Person, action: Action) -> Verdict {
        let Some(process) = &self.process else { return Ok(()) };
        let design = &process.design;
        let command = match action {
            Action::Set(tag, _) | Action::Switch(tag, ..) if design.tag(tag).is_none() => {
                return Ok(());
            }
            Action::Set(tag, value) => Command::Enter(design.name(tag).into(), value.into()),
            Action::Switch(tag, property, on) => {
                Command::Write(design.name(tag).into(), property, on.into())
            }
            Action::Port { link, is_open } => Command::Port(format!("link{link}"), is_open),
            Action::Alarm(alarm, action) => {
                Command::Alarm(design.alarm_name(alarm).into(), None, alarm_command(action))
            }
            Action::Jog(on) => {
                match design.machine.as_ref().filter(|machine| machine.jog.is_some()) {
                    Some(machine) => Command::Enter(machine.jog_name().into(), on.into()),
                    None => return Ok(()),
                }
            }
            Action::Adjust(..) | Action::LoadRecipe(_) if design.machine.is_none() => return Ok(()),
            Action::Adjust(setting, value) => adjustment(setting, value),
            Action::LoadRecipe(number) => {
                Command::Recipe("mix".into(), RecipeCommand::Load(number.to_string()))
            }
            Action::AcknowledgeAll => Command::AcknowledgeAll,
        };
        self.commands += 1;
        let (number, answers) = (self.commands, process.answers.0.clone());
        let reply = Reply::new(move |answer| _ = answers.send((number, answer)));
        let areas = person.area.iter().map(|area| format!("area{area}")).collect();
        let origin = Origin::account(
            &format!("person{number}"),
            "simulation",
            Rights { role: person.role, areas },
        );
        self.oracle.commands(number, person, action);
        self.turn(|scanner| scanner.command(command, origin, reply))
    }

    /// Has an engineer switch on all that is off.
    pub(super) fn switch_all_on(&mut self) -> Verdict {
        for (tag, property) in self.oracle.switched_off() {
            self.command(Person::ENGINEER, Action::Switch(tag, property, true))?;
        }
        for link in 0..self.design.links.len() {
            self.command(Person::ENGINEER, Action::Port { link, is_open: true })?;
        }
        Ok(())
    }
}
