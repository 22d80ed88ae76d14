//! The running link: it listens to the gateways, and judges the nodes by what they report.

use super::{Config, encode, merge::Merger, take_messages};
use crate::transport::Port;
use crate::{Context, Link, Outbox, Presence, Report};
use std::{collections::HashMap, sync::Arc, time::Duration};
use vigia_core::{TagId, Text, Value, command::WriteError, time::show_duration};
use vigia_ring::wire::{Message, Status};
use vigia_ring::{Slot, function};

const LISTEN: Duration = Duration::from_millis(50);
const CONNECT: Duration = Duration::from_millis(500);
const LOAD_WINDOW: Duration = Duration::from_secs(30);
const RETRY: Duration = Duration::from_secs(2);
/// A gateway speaks once a second.
const SILENCE: Duration = Duration::from_secs(4);
/// Longer than the largest ring takes to mend itself.
const BROKEN: Duration = Duration::from_secs(8);
/// A bypass is reported every 10 s. A node of which that is not heard for this long is in the ring.
const UNREPORTED: Duration = Duration::from_secs(25);

#[derive(Default)]
struct Line {
    port: Option<Box<dyn Port>>,
    stream: Vec<u8>,
    /// When it last spoke, or was last tried.
    heard: Option<Duration>,
    /// Why it does not work.
    trouble: Option<Text>,
    status: Option<Status>,
}

#[derive(Clone, Default)]
struct Member {
    presence: Presence,
    /// When it was last reported dead.
    reported: Option<Duration>,
}

pub(super) struct Host {
    config: Arc<Config>,
    context: Context,
    lines: Vec<Line>,
    members: Vec<Member>,
    merger: Merger,
    /// By node and number, each sensor's index.
    sensors: HashMap<(u8, u8), usize>,
    /// For each sensor with a value, when that is too old.
    expiry: HashMap<usize, Duration>,
    delay: Duration,
    presence: Presence,
    /// Since when a gateway has answered, and since when the ring has turned.
    answering: Option<Duration>,
    turning: Duration,
    judge_at: Duration,
    /// The readings since the load was last worked out, and when that was.
    count: u32,
    counted: Duration,
}

impl Host {
    pub fn new(config: Arc<Config>, context: Context) -> Self {
        let (lines, members) = (
            config.gateways.iter().map(|_| Line::default()).collect(),
            vec![Member::default(); config.ids().len()],
        );
        let mut host = Self {
            counted: context.clock.mono(),
            config: config.clone(),
            context,
            lines,
            members,
            merger: Merger::default(),
            sensors: HashMap::new(),
            expiry: HashMap::new(),
            delay: Duration::ZERO,
            presence: Presence::Unknown,
            answering: None,
            turning: Duration::ZERO,
            judge_at: Duration::ZERO,
            count: 0,
        };
        host.index(config);
        host
    }

    fn index(&mut self, config: Arc<Config>) {
        self.sensors = config
            .sensors
            .iter()
            .enumerate()
            .map(|(index, sensor)| ((sensor.node, sensor.number), index))
            .collect();
        (self.delay, self.config) =
            (config.forecast().map(|forecast| forecast.delay).unwrap_or_default(), config);
    }

    /// Three periods, and as long as the ring may take.
    fn lifetime(&self, sensor: usize) -> Duration {
        self.config.sensors[sensor].scan * 3 + self.delay * 2 + BROKEN
    }

    fn set_presence(&mut self, presence: Presence, now: Duration, out: &mut Outbox) {
        if std::mem::replace(&mut self.presence, presence) != self.presence {
            out.push(Report::Device(0, self.presence.clone()));
            if self.presence == Presence::Up {
                self.config.sensors.iter().for_each(|sensor| {
                    out.push(Report::Unread(sensor.tag, "no reading has come yet".into()))
                });
            }
            self.expiry.clear();
            self.turning = now;
            for id in self.config.clone().ids() {
                self.set_member(*id, Presence::Unknown, out);
            }
        }
    }

    fn set_member(&mut self, id: u8, presence: Presence, out: &mut Outbox) {
        let Some(index) = self.config.ids().iter().position(|known| *known == id) else { return };
        if self.members[index].presence != presence {
            let why: Text = if let Presence::Down(_) = presence {
                format!("node {id} is bypassed")
            } else {
                "no reading has come yet".into()
            }
            .into();
            let is_news = self.presence == Presence::Up
                && (presence != Presence::Up || self.members[index].presence != Presence::Unknown);
            for (index, sensor) in self
                .config
                .sensors
                .iter()
                .enumerate()
                .filter(|(_, sensor)| sensor.node == id && is_news)
            {
                self.expiry.remove(&index);
                out.push(Report::Bad(sensor.tag, why.clone()));
            }
            self.members[index].presence = presence.clone();
            out.push(Report::Member(index, presence));
        }
    }

    fn take(&mut self, slot: &Slot, out: &mut Outbox) {
        let (now, position) =
            (self.context.clock.now(), self.config.ids().iter().position(|id| *id == slot.node));
        let Some(position) = position else { return };
        let is_gateway = self.config.order.is_some_and(|order| order.is_gateway(position));
        self.set_presence(Presence::Up, now.mono, out);
        match slot.function {
            function::DEAD => {
                self.members[position].reported = Some(now.mono);
                if !matches!(self.members[position].presence, Presence::Down(_)) {
                    self.set_member(
                        slot.node,
                        Presence::Down(
                            "the ring bypasses it; check its power and its aerial".into(),
                        ),
                        out,
                    );
                }
            }
            function::ALIVE if is_gateway => self.members[position].reported = None,
            function::ALIVE => self.set_member(slot.node, Presence::Up, out),
            0..function::DEAD => {
                let Some(missed) = self.merger.take(slot, now.mono) else { return };
                self.set_member(slot.node, Presence::Up, out);
                self.count += 1;
                let Some(&index) = self.sensors.get(&(slot.node, slot.sensor)) else { return };
                let sensor = &self.config.sensors[index];
                out.push(sensor.value(slot.data).map_or_else(
                    |why| Report::Bad(sensor.tag, why.into()),
                    |value| Report::Value(sensor.tag, value.into(), now.wall),
                ));
                out.push(Report::Read([sensor.tag].into()));
                (missed > 0).then(|| out.push(Report::Missed(0, missed.into())));
                self.expiry.insert(index, now.mono + self.lifetime(index));
            }
            _ => {}
        }
    }

    fn listen(&mut self, index: usize, out: &mut Outbox) -> Result<(), String> {
        let (config, now, line) =
            (self.config.clone(), self.context.clock.mono(), &mut self.lines[index]);
        let (id, endpoint) = &config.gateways[index];
        if line.port.is_none() && line.heard.is_none_or(|tried| now >= tried + RETRY) {
            (line.heard, line.stream) = (Some(now), Vec::new());
            line.port = Some((self.context.connect)(endpoint, CONNECT)?);
        }
        let (Some(port), mut buffer) = (&mut line.port, [0; 4096]) else { return Ok(()) };
        let broke = |error| format!("the line to gateway {id} broke: {error}");
        let count = port.receive(&mut buffer, Duration::ZERO).map_err(broke)?;
        line.stream.extend_from_slice(&buffer[..count]);
        let messages = take_messages(&mut line.stream);
        for status in messages.iter().filter_map(|message| {
            if let Message::Status(status) = message { Some(status) } else { None }
        }) {
            if status.id != *id {
                return Err(format!(
                    "the gateway at {endpoint} has the id {}; give it id=\"{0}\" in the descriptor",
                    status.id
                ));
            }
            // The order goes again while nothing turns: a gateway that was replaced has none.
            if let Some(order) = config
                .order
                .filter(|_| !config.preset && (line.status.is_none() || status.silence == u16::MAX))
            {
                port.send(&encode(&Message::Order(config.channel, order))).map_err(broke)?;
            }
            (line.heard, line.status, line.trouble) = (Some(now), Some(*status), None);
        }
        if line.heard.is_some_and(|heard| now > heard + SILENCE) {
            return Err(format!(
                "gateway {id} at {endpoint} says nothing; check its power and its line"
            ));
        }
        // Until it has said who it is, it may be another ring's.
        for message in
            messages.iter().filter(|_| self.lines[index].status.is_some()).collect::<Vec<_>>()
        {
            self.context.trace('<', &encode(message), || format!("gateway {id}: {message:?}"));
            if let Message::Slot(slot) = message {
                self.lines[index].status.iter_mut().for_each(|status| status.silence = 0);
                self.take(slot, out);
            }
        }
        Ok(())
    }

    fn judge_ring(&mut self, now: Duration, out: &mut Outbox) {
        let statuses: Vec<Status> = self.lines.iter().filter_map(|line| line.status).collect();
        self.answering = self.answering.or(Some(now)).filter(|_| !statuses.is_empty());
        let is_turning =
            statuses.iter().any(|status| Duration::from_millis(status.silence.into()) < BROKEN);
        let has_failed = statuses.iter().any(|status| status.failures > 0);
        let trouble = match self.answering {
            None if self.lines.iter().all(|line| line.trouble.is_some()) => self.lines[0].trouble.clone(),
            Some(_) if is_turning => return self.set_presence(Presence::Up, now, out),
            Some(_) if has_failed => Some("the ring could not be formed, and is tried again; check its order, and for several dead nodes in a row".into()),
            Some(since) if self.presence == Presence::Up || now > since + BROKEN * 3 => Some("no token comes round; check for several dead nodes in a row".into()),
            _ => None,
        };
        trouble.into_iter().for_each(|why| self.set_presence(Presence::Down(why), now, out));
    }

    fn judge_members(&mut self, now: Duration, out: &mut Outbox) {
        let config = self.config.clone();
        for (position, id) in config.ids().iter().enumerate() {
            let line = config
                .gateways
                .iter()
                .position(|gateway| gateway.0 == *id)
                .map(|index| &self.lines[index]);
            let is_unreported = |since: Duration| now > since + UNREPORTED;
            match (line, self.members[position].reported) {
                (Some(Line { trouble: Some(why), .. }), _) => {
                    self.set_member(*id, Presence::Down(why.clone()), out)
                }
                (Some(Line { status: Some(_), .. }), None) => {
                    self.set_member(*id, Presence::Up, out)
                }
                (_, reported) if is_unreported(reported.unwrap_or_default().max(self.turning)) => {
                    self.set_member(*id, Presence::Up, out)
                }
                _ => {}
            }
        }
        for (index, _) in self.expiry.extract_if(|_, expiry| *expiry < now).collect::<Vec<_>>() {
            out.push(Report::Bad(
                config.sensors[index].tag,
                format!(
                    "no reading has come for {}",
                    show_duration(Duration::from_secs(self.lifetime(index).as_secs()))
                )
                .into(),
            ));
        }
        let rotation = self
            .lines
            .iter()
            .filter_map(|line| line.status)
            .map(|status| status.rotation)
            .max()
            .filter(|rotation| *rotation > 0);
        rotation.into_iter().for_each(|millis| {
            out.push(Report::RoundTrip(0, Duration::from_millis(millis.into())))
        });
    }
}

impl Link for Host {
    fn step(&mut self, out: &mut Outbox) -> Duration {
        for index in 0..self.lines.len() {
            if let Err(why) = self.listen(index, out).map_err(Text::from) {
                out.push(Report::Failure(0, why.clone()));
                self.lines[index] = Line {
                    heard: Some(self.context.clock.mono()),
                    trouble: Some(why),
                    ..Line::default()
                };
            }
        }
        let now = self.context.clock.mono();
        if now >= self.judge_at {
            self.judge_ring(now, out);
            if self.presence == Presence::Up {
                self.judge_members(now, out);
            }
            if now >= self.counted + LOAD_WINDOW {
                let capacity = self.config.forecast().map_or(1.0, |forecast| forecast.capacity);
                out.push(Report::Load(
                    (f64::from(std::mem::take(&mut self.count))
                        / (now - self.counted).as_secs_f64()
                        / capacity
                        * 100.0)
                        .round()
                        .min(100.0) as u8,
                ));
                self.counted = now;
            }
            self.judge_at = Duration::from_secs(now.as_secs() + 1);
        }
        now + LISTEN
    }

    fn write(
        &mut self,
        _: TagId,
        _: &Value,
        _: Duration,
        _: &mut Outbox,
    ) -> Result<(), WriteError> {
        Err(WriteError::Failed("a ring only reads".into()))
    }

    fn set_scanned(&mut self, _: TagId, _: bool, _: &mut Outbox) {}

    fn adopt(&mut self, config: Arc<dyn std::any::Any + Send + Sync>, out: &mut Outbox) -> bool {
        let Ok(config) = config.downcast::<Config>() else { return false };
        // A reading is no younger for the reload.
        let expiry = |(place, index): (&(u8, u8), &usize)| Some((*place, *self.expiry.get(index)?));
        let old: HashMap<(u8, u8), Duration> = self.sensors.iter().filter_map(expiry).collect();
        self.index(config);
        let now = self.context.clock.mono();
        let expiry = |(place, index): (&(u8, u8), &usize)| {
            (*index, (now + self.lifetime(*index)).min(*old.get(place).unwrap_or(&Duration::MAX)))
        };
        self.expiry = self.sensors.iter().map(expiry).collect();
        out.push(Report::Device(0, self.presence.clone()));
        self.members
            .iter()
            .enumerate()
            .for_each(|(index, member)| out.push(Report::Member(index, member.presence.clone())));
        true
    }
}
