//! The one place where rights are checked. Every client's command passes here, by whatever way it came.

use super::Scanner;
use crate::Command;
use vigia_core::alarm::{AlarmCommand, Condition};
use vigia_core::command::{Origin, Role, WriteError};
use vigia_core::tag::{Property, Source};
use vigia_core::{Value, ValueType};
use vigia_store::{Book, Level};

/// What a command asks of whoever gives it.
struct Need<'a> {
    role: Role,
    /// The command, in words.
    what: String,
    /// The area that it acts in. The empty one is only for accounts that are not limited to areas.
    area: Option<&'a str>,
}

/// What rights depend on in an alarm.
struct AlarmScope<'a> {
    area: &'a str,
    /// Whether it is one of the runtime's own faults.
    is_fault: bool,
}

impl Scanner {
    /// Says why a command is not permitted. One that names nothing is left to fail as that.
    pub fn permit(&self, command: &Command, origin: &Origin) -> Result<(), String> {
        let Origin::Client { rights, .. } = origin else { return Ok(()) };
        let Need { role, what, area } = self.need(command);
        if rights.role < role {
            return Err(format!("{what} needs a login with the role {}", role.name()));
        }
        let is_foreign =
            |area: &&str| !rights.areas.is_empty() && !rights.areas.iter().any(|own| own == area);
        match area.filter(is_foreign) {
            Some("") => Err(format!("{what} needs an account that is not limited to areas")),
            Some(area) => Err(format!("{what} needs an account for the area {area}")),
            None => Ok(()),
        }
    }

    fn need(&self, command: &Command) -> Need<'_> {
        let plant = &self.plant;
        match command {
            Command::Fetch(..) => Need { role: Role::Viewer, what: "reading".into(), area: None },
            Command::Write(tag, property, _) | Command::Release(tag, property, _) => Need {
                role: if *property == Property::Value { Role::Operator } else { Role::Engineer },
                what: format!("writing {tag}"),
                area: plant.names.get(tag.as_str()).map(|id| &*plant.tag(*id).details.area),
            },
            Command::Alarm(name, _, action) => {
                let role = match action {
                    AlarmCommand::OutOfService(_) | AlarmCommand::InService => Role::Engineer,
                    _ => Role::Operator,
                };
                // The runtime's own faults belong to no area, and any operator may acknowledge them.
                let is_noting = matches!(action, AlarmCommand::Acknowledge | AlarmCommand::See);
                let scope = self.alarm_scope(name).filter(|scope| !(scope.is_fault && is_noting));
                let what = format!("commanding alarm {name}");
                Need { role, what, area: scope.map(|scope| scope.area) }
            }
            // It acts only on the alarms of the account's own areas.
            Command::AcknowledgeAll => {
                Need { role: Role::Operator, what: "acknowledging all alarms".into(), area: None }
            }
            Command::Run(name, _) => Need {
                role: Role::Operator,
                what: format!("running script {name}"),
                area: plant.jobs.iter().find(|job| *job.name == **name).map(|job| &*job.area),
            },
            Command::PullRecords(device, _) => Need {
                role: Role::Operator,
                what: format!("pulling the records of {device}"),
                area: None,
            },
            Command::Port(link, _) => Need {
                role: Role::Engineer,
                what: format!("switching the port of {link}"),
                area: Some(""),
            },
        }
    }

    fn alarm_scope(&self, name: &str) -> Option<AlarmScope<'_>> {
        let mut rules = self.plant.alarms.iter().map(|alarm| &alarm.rule);
        if let Some(rule) = rules.find(|rule| *rule.name == *name) {
            let is_fault = matches!(rule.condition, Condition::Fault);
            return Some(AlarmScope { area: &rule.area, is_fault });
        }
        self.mirror.area(name).map(|area| AlarmScope { area, is_fault: false })
    }

    /// Judges commands that belong together, before the first is given. A refusal is audited.
    /// Of several writes, each must also be one that its tag takes.
    pub(crate) fn judge(
        &mut self,
        commands: &[Command],
        origin: &Origin,
    ) -> Result<(), WriteError> {
        for command in commands {
            if let Err(why) = self.permit(command, origin) {
                self.log(Book::Audit, Level::Warning, format!("{origin} was denied: {why}"));
                return Err(WriteError::Denied(why));
            }
        }
        if commands.len() == 1 {
            return Ok(());
        }
        for command in commands {
            if let Command::Write(tag, property, value) = command
                && let Err(why) = self.takes_write(tag, *property, value)
            {
                let why = format!("{tag}: {why}; nothing was written");
                self.log(Book::Audit, Level::Warning, format!("{origin} could not write {why}"));
                return Err(WriteError::Failed(why));
            }
        }
        Ok(())
    }

    fn takes_write(&self, name: &str, property: Property, value: &Value) -> Result<(), String> {
        let id = self.plant.find(name)?;
        let tag = self.plant.tag(id);
        let status = self.status(id);
        if matches!(tag.source, Source::System) {
            return Err("it belongs to the runtime, and is read-only".into());
        }
        if property != Property::Value {
            return ValueType::Bool.admit(value).map(drop);
        }
        if !tag.writable && (status.provider || matches!(tag.source, Source::Memory(_))) {
            return Err("it is read-only".into());
        }
        if !status.state {
            return Err("it is not scanned; switch its state on first".into());
        }
        tag.accept(value).map(drop)
    }
}
