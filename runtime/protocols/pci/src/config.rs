//! `<pci>` as a link: another plant's tags and alarms.

use crate::{Target, driver::Subscriber, frame::PORT};
use std::collections::{BTreeMap, HashMap};
use std::{sync::Arc, time::Duration};
use vigia_access::tls;
use vigia_core::{TagId, ValueType, time::show_duration};
use vigia_descriptor::address::{host_and_port, is_loopback};
use vigia_descriptor::{LinkShape, Node, Point, Secret, TagSlot};
use vigia_link::{Job, LinkConfig, Running, as_type, describe_backup, supervise};

pub(crate) struct Item {
    pub name: Arc<str>,
    /// Its name on the server.
    pub remote: String,
    pub kind: ValueType,
}

pub(crate) struct Config {
    pub target: Target,
    /// A second server, with the same certificate and the same login.
    pub backup: Option<String>,
    pub alarms: bool,
    pub items: BTreeMap<TagId, Item>,
    pub by_remote: HashMap<String, Vec<TagId>>,
}

impl Config {
    /// Reads a `<pci>` link.
    pub fn read(node: &Node) -> Self {
        let host = node
            .required("host")
            .and_then(|_| node.parse("host", |text| host_and_port(text, PORT)))
            .unwrap_or_default();
        let backup = node.parse("backup-host", |text| host_and_port(text, PORT));
        let (pin, password, is_insecure) =
            (node.parse("pin", tls::parse_pin), Secret::password(node), tls::opts_out(node));
        if node.has("user") != password.is_some() && !node.has("password") {
            node.error(
                "user",
                "a login needs both a user and a password",
                "give user, and password-file or password-env",
            );
        } else if node.has("user") && !node.has("pin") && !is_insecure {
            for (attribute, address) in [("host", Some(&host)), ("backup-host", backup.as_ref())] {
                if address.is_some_and(|address| !is_loopback(address)) {
                    node.error(
                        attribute,
                        "this password would cross the network unprotected",
                        tls::opt_out_cure("add the server's pin"),
                    );
                }
            }
        }
        let ack_timeout = node.period("ack-timeout").unwrap_or(Duration::from_millis(200));
        let target = Target {
            host,
            pin,
            login: node.text("user").map(String::from).zip(password),
            ack_timeout,
            timeout: node.period("timeout").unwrap_or(Duration::from_secs(5)),
        };
        Self {
            target,
            backup,
            alarms: node.get("alarms").unwrap_or(true),
            items: BTreeMap::new(),
            by_remote: HashMap::new(),
        }
    }
}

impl LinkConfig for Config {
    fn shape(&self) -> LinkShape {
        let Target { host, pin, login, ack_timeout, timeout } = &self.target;
        let mut summary = format!(
            "{host}, timeouts {} and {}",
            show_duration(*ack_timeout),
            show_duration(*timeout)
        );
        summary.extend(pin.iter().map(|pin| format!(", TLS {pin}")));
        summary.extend(
            login.iter().map(|(user, secret)| format!(", as {user} with the password in {secret}")),
        );
        summary.extend((!self.alarms).then_some(", no alarms"));
        let mut shape = LinkShape {
            summary,
            brings_alarms: self.alarms,
            opens_quietly: true,
            tuning: &["ack-timeout", "alarms"],
            ..LinkShape::default()
        };
        describe_backup(&mut shape, self.backup.as_ref());
        shape
    }

    fn has_settings_of(&self, other: &dyn LinkConfig) -> bool {
        as_type::<Self>(other).is_some_and(|other| {
            self.target == other.target
                && self.backup == other.backup
                && self.alarms == other.alarms
        })
    }

    fn read_tag(&mut self, node: &Node, slot: TagSlot) -> Option<Point> {
        let name = node.text("name")?;
        let item = Item {
            name: name.into(),
            remote: node.text("remote").unwrap_or(name).into(),
            kind: slot.kind.unwrap_or(ValueType::Any),
        };
        let point = Point::new(item.kind, slot.writable.unwrap_or(false));
        self.by_remote.entry(item.remote.clone()).or_default().push(slot.id);
        self.items.insert(slot.id, item);
        Some(point)
    }

    fn address(&self, tag: TagId) -> String {
        self.items.get(&tag).map(|item| item.remote.clone()).unwrap_or_default()
    }

    fn run(self: Arc<Self>, job: Job) -> Running {
        supervise::<Subscriber>(self, job)
    }
}
