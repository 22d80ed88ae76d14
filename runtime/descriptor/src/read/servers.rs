//! `<servers>`. Each type's own attributes are read by its own crate.

use super::links::{Wiring, is_supported};
use super::{Reader, Taken, entries, system};
use crate::{Node, Parts, limits};
use vigia_core::ValueType;
use vigia_core::alarm::Priority;
use vigia_core::plant::Service;

impl Wiring {
    pub fn read_services(
        &mut self,
        reader: &mut Reader,
        root: &Node,
        has_accounts: bool,
        parts: &mut dyn Parts,
    ) -> Vec<Service> {
        let (mut services, mut taken) = (Vec::new(), Taken::default());
        let kinds = parts.service_kinds();
        // Reports run as a server does, and have a section of their own.
        let mut in_servers = [&kinds[..], parts.omitted_service_kinds()].concat();
        in_servers.retain(|kind| *kind != "reports");
        for node in entries(root, "servers", &in_servers).chain(root.children(&["reports"])) {
            if !is_supported(&node, &kinds) {
                continue;
            }
            let name = if node.has("name") { node.name().unwrap_or_default() } else { node.kind() };
            taken.take(&node, "server", name);
            node.spend(limits::SERVERS, 1);
            reader.book.mailers.extend((node.kind() == "mail").then(|| name.to_owned()));
            let shape = parts.read_service(&node, &reader.book);
            if let Some(why) = shape.needs_accounts.filter(|_| !has_accounts) {
                node.error(
                    "listen",
                    why,
                    "add <accounts/> to the plant, and make one with `vigia user add`",
                );
            }
            self.claim(&node, shape.claim, name, "give this server another one");
            let up =
                system::tag(reader, &format!("server.{name}.up"), ValueType::Bool, "", "It works");
            let failed =
                system::fault(reader, &format!("server.{name}.failed"), Priority::Medium, Some(up));
            let last_error = system::tag(
                reader,
                &format!("server.{name}.last_error"),
                ValueType::Text,
                "",
                "Latest failure",
            );
            let backlog = shape.waiting.map(|unit| {
                let waiting = system::tag(
                    reader,
                    &format!("server.{name}.waiting"),
                    ValueType::U64,
                    unit,
                    "Waiting to be sent",
                );
                (
                    waiting,
                    system::fault(
                        reader,
                        &format!("server.{name}.backlog"),
                        Priority::High,
                        Some(waiting),
                    ),
                )
            });
            let refused = system::fault(
                reader,
                &format!("server.{name}.refused"),
                Priority::Medium,
                Some(up),
            );
            services.push(Service {
                refused,
                follows_alarms: shape.follows_alarms,
                serves_simulation: shape.serves_simulation,
                last_error,
                backlog,
                forwards: shape.forwards,
                reports: shape.reports,
                name: name.into(),
                summary: format!("{} {}", node.kind(), shape.summary),
                up,
                failed,
            });
        }
        services
    }
}
