//! The one place where rights are checked. Every client's command passes here, by whatever way it came.

use super::{alarms::Alarms, effects::Effects};
use crate::Command;
use std::collections::HashMap;
use vigia_core::alarm::{AlarmCommand, AlarmKey};
use vigia_core::command::{Origin, Role};
use vigia_core::{
    plant::Plant,
    tag::{Property, WriteRole},
};

/// What a command asks of whoever gives it.
struct Need<'a> {
    /// With none, no client may.
    role: Option<Role>,
    /// The command, in words.
    what: String,
    /// The areas that it acts in. The empty one is only for accounts that are not limited to areas.
    areas: Vec<&'a str>,
}

/// What rights are judged by.
pub(super) struct Rights<'a> {
    pub plant: &'a Plant,
    pub alarms: &'a Alarms,
    pub effects: &'a Effects,
}

pub(super) fn is_limited_to_areas(origin: &Origin) -> bool {
    matches!(origin, Origin::Client { rights, .. } if !rights.areas.is_empty())
}

impl Rights<'_> {
    /// The alarms that someone may acknowledge, and that clients have been told of: nobody has seen the others.
    pub fn acknowledgeable(&self, origin: &Origin) -> Vec<AlarmKey> {
        let mut verdicts: HashMap<(&str, &str), bool> = HashMap::new();
        let mut permitted = Vec::new();
        for ((name, tag), event) in &self.effects.announcer.told {
            let judge = || {
                let one = Command::Alarm(
                    name.to_string(),
                    tag.as_deref().map(String::from),
                    AlarmCommand::Acknowledge,
                );
                !is_limited_to_areas(origin) || self.permit(&one, origin).is_ok()
            };
            if *verdicts.entry((name, &event.status.area)).or_insert_with(judge) {
                permitted.push((name.clone(), tag.clone()));
            }
        }
        permitted
    }

    /// Says why a command is not permitted. One that names nothing is left to fail as that.
    pub fn permit(&self, command: &Command, origin: &Origin) -> Result<(), String> {
        let Origin::Client { rights, .. } = origin else { return Ok(()) };
        let Need { role, what, areas } = self.need(command);
        let Some(role) = role else {
            return Err(format!("{what} is only for the plant's own scripts and adapters"));
        };
        if rights.role < role {
            return Err(format!("{what} needs a login with the role {}", role.name()));
        }
        let is_foreign =
            |area: &&str| !rights.areas.is_empty() && !rights.areas.iter().any(|own| own == area);
        match areas.into_iter().find(is_foreign) {
            Some("") => Err(format!("{what} needs an account that is not limited to areas")),
            Some(area) => Err(format!("{what} needs an account for the area {area}")),
            None => Ok(()),
        }
    }

    fn need_to_write(&self, tag: &str, property: Property) -> Need<'_> {
        let details = self.plant.names.get(tag).map(|id| &self.plant.tag(*id).details);
        let role = match details.map(|details| details.write_role).unwrap_or_default() {
            _ if property != Property::Value => Some(Role::Engineer),
            WriteRole::Operator => Some(Role::Operator),
            WriteRole::Engineer => Some(Role::Engineer),
            WriteRole::None => None,
        };
        Need {
            role,
            what: format!("writing {tag}"),
            areas: Vec::from_iter(details.map(|details| &*details.area)),
        }
    }

    fn need(&self, command: &Command) -> Need<'_> {
        let plant = &self.plant;
        match command {
            Command::Fetch(..) => {
                Need { role: Some(Role::Viewer), what: "reading".into(), areas: Vec::new() }
            }
            Command::Write(tag, property, _) | Command::Release(tag, property, _) => {
                self.need_to_write(tag, *property)
            }
            Command::Enter(tag, _) => self.need_to_write(tag, Property::Value),
            Command::Alarm(name, tag, action) => {
                let role = match action {
                    AlarmCommand::OutOfService(_) | AlarmCommand::InService => Role::Engineer,
                    _ => Role::Operator,
                };
                // Any operator may acknowledge one of the runtime's own faults, if it belongs to no area.
                let is_noting = action.acknowledges()
                    || matches!(action, AlarmCommand::See | AlarmCommand::Note(_));
                let mut areas = self.alarms.areas(name, tag.as_deref(), self.effects.state());
                areas.retain(|(area, is_fault)| !(*is_fault && is_noting && area.is_empty()));
                let what = format!("commanding alarm {name}");
                Need {
                    role: Some(role),
                    what,
                    areas: areas.into_iter().map(|(area, _)| area).collect(),
                }
            }
            // It acts only on the alarms of the account's own areas.
            Command::AcknowledgeAll => Need {
                role: Some(Role::Operator),
                what: "acknowledging all alarms".into(),
                areas: Vec::new(),
            },
            Command::Run(name, _) => Need {
                role: Some(Role::Operator),
                what: format!("running script {name}"),
                areas: plant
                    .jobs
                    .iter()
                    .filter(|job| *job.name == **name)
                    .map(|job| &*job.area)
                    .collect(),
            },
            Command::PullRecords(device, _) => Need {
                role: Some(Role::Operator),
                what: format!("pulling the records of {device}"),
                areas: Vec::new(),
            },
            Command::Recipe(name, _) => {
                let mut need = Need {
                    role: Some(Role::Operator),
                    what: format!("using the recipes {name}"),
                    areas: Vec::new(),
                };
                for id in
                    plant.recipes.iter().filter(|set| *set.name == **name).flat_map(|set| &set.tags)
                {
                    let own = self.need_to_write(&plant.tag(*id).name, Property::Value);
                    need.role = need.role.zip(own.role).map(|(a, b)| a.max(b));
                    need.areas.extend(own.areas);
                }
                need
            }
            Command::Browse(device, _) => Need {
                role: Some(Role::Engineer),
                what: format!("browsing {device}"),
                areas: vec![""],
            },
            Command::Port(link, _) => Need {
                role: Some(Role::Engineer),
                what: format!("switching the port of {link}"),
                areas: vec![""],
            },
        }
    }
}
