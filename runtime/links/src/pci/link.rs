//! `<pci>` as a link: another plant's tags and alarms.

use super::frame::{ALARM, PING, PORT, READ, READ_FRESH, SUBSCRIBE, WRITE};
use super::{Client, Failure, Target};
use crate::link::RoundTrip;
use crate::transport::host_and_port;
use crate::{Context, Link, LinkConfig, Outbox, Presence, Report, json, tls};
use serde_json::{Value as Json, json};
use std::collections::{BTreeMap, HashMap};
use std::{sync::Arc, time::Duration};
use vigia_core::alarm::{self, AlarmCommand, AlarmKey};
use vigia_core::{
    Quality, TagId, Text, Value, ValueType, command::WriteError, time::show_duration,
};
use vigia_descriptor::{LinkShape, Node, Point, Secret, TagSlot};

const HEARTBEAT: Duration = Duration::from_secs(2);
const RETRY: Duration = Duration::from_secs(1);
/// A refused login is tried seldom, or the server would bar this address.
const RETRY_LOGIN: Duration = Duration::from_secs(15);
/// How long a write may wait while the link listens.
const LISTEN: Duration = Duration::from_millis(20);
/// The most tags in one request.
const LOT: usize = 1000;

#[derive(Clone)]
struct Item {
    name: Arc<str>,
    remote: String,
    kind: ValueType,
}

/// A PCI link.
#[derive(Clone)]
pub struct Config {
    /// The server.
    pub target: Target,
    alarms: bool,
    items: BTreeMap<TagId, Item>,
    by_remote: HashMap<String, Vec<TagId>>,
}

impl Config {
    /// Reads a `<pci>` link.
    pub fn read(node: &Node) -> Self {
        let host = node
            .required("host")
            .and_then(|_| node.parse("host", |text| host_and_port(text, PORT)))
            .unwrap_or_default();
        let (pin, password, is_insecure) =
            (node.parse("pin", tls::parse_pin), Secret::password(node), tls::opts_out(node));
        if node.has("user") != password.is_some() && !node.has("password") {
            node.error(
                "user",
                "a login needs both a user and a password",
                "give user, and password-file or password-env",
            );
        } else if node.has("user") && !node.has("pin") && !tls::is_loopback(&host) && !is_insecure {
            node.error(
                "host",
                "this password would cross the network unprotected",
                tls::opt_out_cure("add the server's pin"),
            );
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
        LinkShape {
            summary,
            mirrors_alarms: self.alarms,
            opens_quietly: true,
            ..LinkShape::default()
        }
    }

    fn has_settings_of(&self, other: &dyn LinkConfig) -> bool {
        crate::link::as_type::<Self>(other)
            .is_some_and(|other| self.target == other.target && self.alarms == other.alarms)
    }

    fn read_tag(&mut self, node: &Node, slot: TagSlot) -> Option<Point> {
        let name = node.text("name")?;
        let item = Item {
            name: name.into(),
            remote: node.text("remote").unwrap_or(name).into(),
            kind: slot.kind.unwrap_or(ValueType::Any),
        };
        let point =
            Point { kind: item.kind, writable: slot.writable.unwrap_or(false), range: None };
        self.by_remote.entry(item.remote.clone()).or_default().push(slot.id);
        self.items.insert(slot.id, item);
        Some(point)
    }

    fn address(&self, tag: TagId) -> String {
        self.items.get(&tag).map(|item| item.remote.clone()).unwrap_or_default()
    }

    fn open(self: Arc<Self>, context: Context) -> Box<dyn Link> {
        Box::new(Remote {
            config: self,
            context,
            client: None,
            presence: Presence::Unknown,
            due: Duration::ZERO,
            round_trip: RoundTrip::default(),
            alarm_tags: HashMap::new(),
        })
    }
}

struct Remote {
    config: Arc<Config>,
    context: Context,
    client: Option<Client>,
    presence: Presence,
    /// When it next connects, or asks whether the server is still there.
    due: Duration,
    round_trip: RoundTrip,
    /// For each alarm as it is known here, its tag's name on the server.
    alarm_tags: HashMap<AlarmKey, Option<Arc<str>>>,
}

impl Remote {
    fn lose(&mut self, failure: &Failure, out: &mut Outbox) {
        let why: Text = failure.to_string().into();
        (self.client, self.due) = (
            None,
            self.context.clock.mono()
                + if matches!(failure, Failure::Error(..)) { RETRY_LOGIN } else { RETRY },
        );
        self.round_trip.forget();
        out.push(Report::Failure(0, why.clone()));
        if std::mem::replace(&mut self.presence, Presence::Down(why)) != self.presence {
            out.push(Report::Device(0, self.presence.clone()));
        }
    }

    /// Passes on a tag's or an alarm's line, and gives the alarm's key.
    fn hear(&mut self, line: &Json, out: &mut Outbox) -> Option<AlarmKey> {
        let tags = line["tag"].as_str().and_then(|remote| self.config.by_remote.get(remote));
        if line["event"] == "alarm" {
            let mut event = json::to_alarm(line).filter(|_| self.config.alarms)?;
            let remote_tag = event.status.tag.clone();
            event.status.tag =
                tags.map(|tags| self.config.items[&tags[0]].name.clone()).or(remote_tag.clone());
            let key = alarm::key(&event);
            self.alarm_tags.insert(key.clone(), remote_tag);
            out.push(Report::Alarm(Box::new(event)));
            return Some(key);
        }
        let sample = json::to_sample(line)?;
        for &tag in tags? {
            let kind = self.config.items[&tag].kind;
            out.push(
                match (
                    sample.value.clone().map(|value| kind.admit(&kind.restate(value))),
                    &sample.quality,
                ) {
                    (_, Quality::Bad(why)) => Report::Bad(tag, why.clone()),
                    (Some(Ok(value)), Quality::Good) => Report::Value(tag, value, sample.time),
                    (Some(Ok(value)), _) => Report::Simulated(tag, value, sample.time),
                    (other, _) => {
                        Report::Bad(tag, other.and_then(Result::err).unwrap_or_default().into())
                    }
                },
            );
        }
        None
    }

    fn listen(&mut self, timeout: Duration, out: &mut Outbox) -> Result<(), Failure> {
        let lines =
            self.client.as_mut().map_or(Ok(Vec::new()), |client| client.warnings(timeout))?;
        lines.iter().for_each(|line| _ = self.hear(line, out));
        Ok(())
    }

    fn call(&mut self, function: u32, data: &Json, out: &mut Outbox) -> Result<Json, Failure> {
        out.flush();
        let not_sent = || {
            Failure::Error(super::frame::OUT_COM, json!({"error": "the server is not connected"}))
        };
        let result = self
            .client
            .as_mut()
            .map_or_else(|| Err(not_sent()), |client| client.call(function, 0, data));
        if let Err(lost @ Failure::Lost(_)) = &result {
            self.lose(lost, out);
        }
        result
    }

    /// The reply to each subscription is the state of things, and every warning after it is newer.
    fn subscribe(&mut self, out: &mut Outbox) -> Result<(), Failure> {
        let config = self.config.clone();
        let remotes: Vec<&String> = config.by_remote.keys().collect();
        let lots = remotes
            .chunks(LOT)
            .map(|lot| json!({"tags": lot}))
            .chain([json!({"tags": [], "alarms": config.alarms})]);
        let mut standing = Vec::new();
        for request in lots {
            let Some(client) = &mut self.client else { break };
            let state = client.call(SUBSCRIBE, 0, &request)?;
            if std::mem::replace(&mut self.presence, Presence::Up) != Presence::Up {
                out.push(Report::Device(0, Presence::Up));
            }
            standing = state
                .as_array()
                .into_iter()
                .flatten()
                .filter_map(|line| self.hear(line, out))
                .collect();
        }
        out.push(Report::Standing(standing));
        Ok(())
    }

    fn work(&mut self, out: &mut Outbox) -> Result<(), Failure> {
        if self.client.is_none() {
            self.client = Some(Client::connect(&self.config.target, &self.context)?);
            return self.subscribe(out);
        }
        self.listen(LISTEN, out)?;
        let now = self.context.clock.mono();
        if let Some(client) = self.client.as_mut().filter(|_| now >= self.due) {
            self.due = now + HEARTBEAT;
            out.flush();
            match client.call(PING, 0, &Json::Null) {
                Err(Failure::Nack) => return Ok(()),
                answered => answered?,
            };
            self.round_trip.add(0, self.context.clock.mono() - now, out);
            // The server sends only changes, so its answer vouches for the steady values.
            out.push(Report::Read(self.config.items.keys().copied().collect()));
        }
        Ok(())
    }

    /// Makes a request that acts. A connection that has broken meanwhile is found out before anything is sent.
    fn act(&mut self, function: u32, data: &Json, out: &mut Outbox) -> Result<(), WriteError> {
        if let Err(failure) = self.listen(Duration::ZERO, out) {
            self.lose(&failure, out);
        }
        out.is_not_stored = self.call(function, data, out)?["stored"] == false;
        Ok(())
    }

    fn read(&mut self, function: u32, tags: &[TagId], out: &mut Outbox) -> Result<(), Failure> {
        let remotes: Vec<String> = tags.iter().map(|tag| self.config.address(*tag)).collect();
        let lines = self.call(function, &json!({"tags": remotes}), out)?;
        lines.as_array().into_iter().flatten().for_each(|line| _ = self.hear(line, out));
        Ok(())
    }
}

impl Link for Remote {
    fn step(&mut self, out: &mut Outbox) -> Duration {
        let now = self.context.clock.mono();
        if self.client.is_none() && now < self.due {
            return self.due;
        }
        if let Err(failure) = self.work(out) {
            self.lose(&failure, out);
        }
        out.flush();
        now
    }

    fn write(
        &mut self,
        tag: TagId,
        value: &Value,
        _: Duration,
        out: &mut Outbox,
    ) -> Result<(), WriteError> {
        self.act(
            WRITE,
            &json!({"tag": self.config.address(tag), "value": json::from_value(Some(value))}),
            out,
        )
    }

    fn set_scanned(&mut self, tag: TagId, scanned: bool, out: &mut Outbox) {
        if scanned {
            let _ = self.read(READ, &[tag], out);
        }
    }

    fn fetch(&mut self, tags: &mut Vec<TagId>, out: &mut Outbox) -> Result<(), String> {
        let lot: Vec<TagId> = tags.drain(..tags.len().min(LOT)).collect();
        self.read(READ_FRESH, &lot, out).map_err(|failure| failure.to_string())
    }

    fn command_alarm(
        &mut self,
        key: &AlarmKey,
        command: &AlarmCommand,
        out: &mut Outbox,
    ) -> Result<(), WriteError> {
        let mut request = json::from_alarm_command(command);
        (request["alarm"], request["tag"]) =
            (json!(&*key.0), json!(self.alarm_tags.get(key).unwrap_or(&key.1).as_deref()));
        self.act(ALARM, &request, out)
    }

    fn adopt(&mut self, config: Arc<dyn std::any::Any + Send + Sync>, out: &mut Outbox) -> bool {
        let Ok(config) = config.downcast::<Config>() else { return false };
        self.config = config;
        match self
            .client
            .is_some()
            .then(|| self.listen(Duration::ZERO, out).and_then(|()| self.subscribe(out)))
        {
            Some(Err(failure)) => self.lose(&failure, out),
            _ => out.push(Report::Device(0, self.presence.clone())),
        }
        true
    }
}
