//! The one place where rights are checked. Every client's command passes here, by whatever way it came.

use super::Scanner;
use crate::Command;
use vigia_core::alarm::{AlarmCommand, Condition};
use vigia_core::command::{Origin, Role};
use vigia_core::tag::Property;

impl Scanner {
    /// Says why a command is not permitted. One that names nothing is left to fail as that.
    pub fn permit(&self, command: &Command, origin: &Origin) -> Result<(), String> {
        let Origin::Client { rights, .. } = origin else { return Ok(()) };
        let plant = &self.plant;
        let (role, what, area): (_, _, Option<&str>) = match command {
            Command::Fetch(..) | Command::Alarm(.., AlarmCommand::See) => return Ok(()),
            Command::Write(tag, property, _) | Command::Release(tag, property, _) => {
                let role =
                    if *property == Property::Value { Role::Operator } else { Role::Engineer };
                (
                    role,
                    format!("writing {tag}"),
                    plant.names.get(tag.as_str()).map(|id| &*plant.tag(*id).details.area),
                )
            }
            Command::Alarm(name, tag, action) => {
                let role =
                    if matches!(action, AlarmCommand::OutOfService(_) | AlarmCommand::InService) {
                        Role::Engineer
                    } else {
                        Role::Operator
                    };
                let rule =
                    plant.alarms.iter().map(|alarm| &alarm.rule).find(|rule| *rule.name == **name);
                // The runtime's own faults belong to no area, and any operator may acknowledge them.
                let is_anyones = *action == AlarmCommand::Acknowledge
                    && rule.is_some_and(|rule| matches!(rule.condition, Condition::Fault));
                (
                    role,
                    format!("commanding alarm {name}"),
                    rule.map(|rule| &*rule.area)
                        .or(self.alarm_areas(name, tag.as_deref()).first().map(|area| area.0))
                        .filter(|_| !is_anyones),
                )
            }
            Command::AcknowledgeAll => {
                (Role::Operator, "acknowledging all alarms".into(), Some(""))
            }
            Command::Run(name, _) => (
                Role::Operator,
                format!("running script {name}"),
                plant.jobs.iter().find(|job| *job.name == **name).map(|job| &*job.area),
            ),
            Command::PullRecords(device, _) => {
                (Role::Operator, format!("pulling the records of {device}"), None)
            }
            Command::Port(link, _) => {
                (Role::Engineer, format!("switching the port of {link}"), Some(""))
            }
        };
        match area
            .filter(|area| !rights.areas.is_empty() && !rights.areas.iter().any(|own| own == area))
        {
            _ if rights.role < role => {
                Err(format!("{what} needs a login with the role {}", role.name()))
            }
            Some("") => Err(format!("{what} needs an account that is not limited to areas")),
            Some(area) => Err(format!("{what} needs an account for the area {area}")),
            None => Ok(()),
        }
    }
}
