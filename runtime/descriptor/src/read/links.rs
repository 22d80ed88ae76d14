//! `<links>`. Each type's own attributes are read by its own crate.

use super::{Reader, Taken, entries, system};
use crate::{Claim, LinkShape, Node, Parts, limits};
use std::collections::HashMap;
use vigia_core::ValueType;
use vigia_core::alarm::Priority;
use vigia_core::plant::{Device, LinkInfo};

/// The [tuning](LinkShape::tuning) attributes that any type of link may have.
const TUNING: [&str; 12] = [
    "timeout",
    "retries",
    "backup-host",
    "baudrate",
    "max-age",
    "user",
    "password-file",
    "password-env",
    "tls",
    "ca",
    "pin",
    "insecure",
];

fn identity(node: &Node, shape: &LinkShape) -> u64 {
    node.fingerprint(|name| !TUNING.contains(&name) && !shape.tuning.contains(&name))
}

fn warn_of_idle_backup(node: &Node) {
    let [host, backup] =
        ["host", "backup-host"].map(|name| node.peek(name).map(|given| given.value.trim()));
    if backup.is_some() && backup == host {
        node.warn(
            "backup-host",
            "the backup host is the host itself",
            "give another address, or remove it",
        );
    }
}

/// What a tag's `link` may name.
#[derive(Clone, Copy)]
pub(super) enum Target {
    Device {
        link: usize,
        within: usize,
        index: usize,
    },
    /// A link with `<device>`s, which a tag must choose among.
    Bus(usize),
    /// A link that was reported already.
    Unreadable,
}

#[derive(Default)]
pub(super) struct Wiring {
    pub targets: HashMap<String, Target>,
    pub links: Vec<(String, LinkShape)>,
    /// By device.
    identities: HashMap<String, u64>,
    claims: Vec<(Claim, String)>,
}

pub(super) fn is_supported(node: &Node, kinds: &[&str]) -> bool {
    if !kinds.contains(&node.kind()) {
        node.error(
            "",
            format!("<{}> is not in this build", node.kind()),
            format!("this build has: {}", kinds.join(", ")),
        );
        node.excuse();
    }
    kinds.contains(&node.kind())
}

impl Wiring {
    pub fn read(root: &Node, parts: &mut dyn Parts) -> Self {
        let (mut wiring, mut taken, mut count) = (Self::default(), Taken::default(), 0);
        let kinds = parts.link_kinds();
        for node in entries(root, "links", &[&kinds[..], parts.omitted_link_kinds()].concat()) {
            let name = node.name().unwrap_or_default();
            taken.take(&node, "link or device", name);
            if !is_supported(&node, &kinds) {
                wiring.targets.insert(name.into(), Target::Unreadable);
                continue;
            }
            node.spend(limits::LINKS, 1);
            node.spend(limits::DEVICES, node.count("device"));
            warn_of_idle_backup(&node);
            let mut shape = parts.read_link(&node);
            node.spend(limits::DEVICES, shape.members.len());
            shape.summary = format!("{} {}", node.kind(), shape.summary);
            let cure = match shape.claim.as_ref().map(|claim| claim.attribute) {
                Some("port" | "host") => {
                    "use one link, with a <device name=\"...\" address=\"...\"/> for each unit on it"
                }
                _ => "give each link its own",
            };
            wiring.claim(&node, shape.claim.take(), name, cure);
            let devices = (!shape.devices.is_empty()).then(|| node.again().children(&["device"]));
            for device in devices.into_iter().flatten() {
                device.excuse();
                if let Some(name) = device.text("name") {
                    taken.take(&device, "link or device", name);
                    wiring.identities.insert(
                        name.into(),
                        identity(&node, &shape).rotate_left(1) ^ identity(&device, &shape),
                    );
                }
            }
            wiring.identities.insert(name.into(), identity(&node, &shape));
            let link = wiring.links.len();
            wiring.targets.insert(name.into(), Target::Bus(link));
            if shape.devices.is_empty() {
                shape.devices.push(name.into());
            }
            for (within, device) in shape.devices.iter().enumerate() {
                wiring
                    .targets
                    .insert(device.clone(), Target::Device { link, within, index: count });
                count += 1;
            }
            wiring.links.push((name.into(), shape));
        }
        wiring
    }

    pub fn claim(&mut self, node: &Node, claim: Option<Claim>, name: &str, cure: &str) {
        let Some(claim) = claim else { return };
        match self.claims.iter().find(|(held, _)| *held == claim) {
            Some((_, holder)) => node.error(
                claim.attribute,
                format!("\"{holder}\" already uses {}", claim.what),
                cure,
            ),
            None => self.claims.push((claim, name.into())),
        }
    }

    /// Gives each link and device its health tags and alarms.
    pub fn finish(&self, reader: &mut Reader) -> (Vec<LinkInfo>, Vec<Device>) {
        let (mut links, mut devices) = (Vec::new(), Vec::new());
        for (link, (name, shape)) in self.links.iter().enumerate() {
            let (first, health) = (devices.len(), system::health(reader, name));
            for device in &shape.devices {
                let health = if device == name { health } else { system::health(reader, device) };
                let lost = system::fault(
                    reader,
                    &format!("{device}.lost"),
                    Priority::High,
                    Some(health.up),
                );
                let identity = self.identities.get(device).copied().unwrap_or_default();
                devices.push(Device { name: device.as_str().into(), link, health, lost, identity });
            }
            let mut fault = |fault: &&'static str| {
                (
                    *fault,
                    system::fault(
                        reader,
                        &format!("{name}.{fault}"),
                        Priority::Low,
                        Some(health.up),
                    ),
                )
            };
            let faults = shape.faults.iter().map(&mut fault).collect();
            let load =
                system::tag(reader, &format!("{name}.load"), ValueType::U16, "%", "Measured load");
            let mut member = |member: &String| {
                let up = system::tag(
                    reader,
                    &format!("{name}.{member}.up"),
                    ValueType::Bool,
                    "",
                    "It is in use",
                );
                (
                    member.clone(),
                    up,
                    system::fault(
                        reader,
                        &format!("{name}.{member}.lost"),
                        Priority::High,
                        Some(up),
                    ),
                )
            };
            let members: Vec<_> = shape.members.iter().map(&mut member).collect();
            let bypassed = (!members.is_empty()).then(|| {
                system::tag(
                    reader,
                    &format!("{name}.bypassed"),
                    ValueType::U16,
                    "",
                    "Nodes bypassed",
                )
            });
            links.push(LinkInfo {
                members,
                bypassed,
                load,
                opens_quietly: shape.opens_quietly,
                brings_alarms: shape.brings_alarms,
                name: name.as_str().into(),
                summary: shape.summary.clone(),
                devices: first..devices.len(),
                health,
                faults,
            });
        }
        (links, devices)
    }
}
