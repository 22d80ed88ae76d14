//! The running link: it judges the ring and its nodes by what the gateways report.

use crate::gateways::{self, Gateway, Gateways};
use crate::{Config, merge::Merger, reasons};
use std::{collections::HashMap, sync::Arc, time::Duration};
use vigia_core::{Reason, TagId, time::show_duration};
use vigia_link::{Context, Driver, Host, Loss, Presence, Report, Reporter, Trial};
use vigia_ring_node::wire::Status;
use vigia_ring_node::{Slot, function};

const LOAD_WINDOW: Duration = Duration::from_secs(30);
/// Longer than the largest ring takes to mend itself.
const BROKEN: Duration = Duration::from_secs(8);
/// A bypass is reported every 10 s. A node of which that is not heard for this long is in the ring.
const UNREPORTED: Duration = Duration::from_secs(25);

#[derive(Clone, Default)]
struct Member {
    presence: Presence,
    /// When it was last reported dead.
    reported: Option<Duration>,
}

pub(crate) struct Ring {
    config: Arc<Config>,
    context: Context,
    members: Vec<Member>,
    merger: Merger,
    /// By node and number, each sensor's index.
    sensors: HashMap<(u8, u8), usize>,
    /// The longest that a reading takes to arrive.
    delay: Duration,
    /// Since when a gateway has answered, and since when the ring has turned.
    answering: Option<Duration>,
    turning: Duration,
    judge_at: Duration,
    /// The readings since the load was last worked out, and when that was.
    count: u32,
    counted: Duration,
}

impl Ring {
    fn index_sensors(&mut self) {
        let places = self.config.sensors.iter().map(|sensor| (sensor.node, sensor.number));
        self.sensors = places.zip(0..).collect();
        self.delay = self.config.forecast().map(|forecast| forecast.delay).unwrap_or_default();
    }

    /// Three periods and as long as the ring may take, in whole seconds.
    fn max_age(&self, scan: Duration) -> Duration {
        Duration::from_secs((scan * 3 + self.delay * 2 + BROKEN).as_secs())
    }

    fn ring_turns(&mut self, now: Duration, reporter: &mut Reporter) {
        if reporter.answered(0) {
            for sensor in &self.config.sensors {
                reporter.push(Report::Unread(sensor.tag, reasons::no_reading_yet()));
            }
            self.turning = now;
        }
    }

    /// While the ring is lost, nothing is known of its members.
    fn forget_members(&mut self, reporter: &mut Reporter) {
        for position in 0..self.members.len() {
            self.set_member(position, Presence::Unknown, reporter);
        }
    }

    fn set_member(&mut self, position: usize, presence: Presence, reporter: &mut Reporter) {
        let before = std::mem::replace(&mut self.members[position].presence, presence.clone());
        if before == presence {
            return;
        }
        let id = self.config.ids()[position];
        let is_first_seen = before == Presence::Unknown && presence == Presence::Up;
        if reporter.is_up(0) && !is_first_seen {
            let why = match presence {
                Presence::Down(_) => reasons::node_is_bypassed(id),
                _ => reasons::no_reading_yet(),
            };
            for sensor in self.config.sensors.iter().filter(|sensor| sensor.node == id) {
                reporter.cancel_expiry(sensor.tag);
                reporter.push(Report::Bad(sensor.tag, why.clone()));
            }
        }
        reporter.push(Report::Member(position, presence));
    }

    fn take(&mut self, slot: &Slot, reporter: &mut Reporter) {
        let now = self.context.clock.now();
        let Some(position) = self.config.ids().iter().position(|id| *id == slot.node) else {
            return;
        };
        let is_gateway = self.config.order.is_some_and(|order| order.is_gateway(position));
        self.ring_turns(now.mono, reporter);
        match slot.function {
            function::DEAD => {
                self.members[position].reported = Some(now.mono);
                if !matches!(self.members[position].presence, Presence::Down(_)) {
                    let why = reasons::ring_bypasses_it();
                    self.set_member(position, Presence::Down(why), reporter);
                }
            }
            function::ALIVE if is_gateway => self.members[position].reported = None,
            function::ALIVE => self.set_member(position, Presence::Up, reporter),
            0..function::DEAD => {
                let Some(missed) = self.merger.take(slot, now.mono) else { return };
                self.set_member(position, Presence::Up, reporter);
                self.count += 1;
                let Some(&index) = self.sensors.get(&(slot.node, slot.sensor)) else { return };
                let sensor = &self.config.sensors[index];
                reporter.push(match sensor.value(slot.data) {
                    Ok(value) => Report::Value(sensor.tag, value.into(), now.wall),
                    Err(why) => Report::Bad(sensor.tag, why),
                });
                reporter.push(Report::Read([sensor.tag].into()));
                if missed > 0 {
                    reporter.push(Report::Missed(0, missed.into()));
                }
                reporter.expire(sensor.tag, now.mono, self.max_age(sensor.scan));
            }
            _ => {}
        }
    }

    fn judge_ring(&mut self, statuses: &[Status], now: Duration, reporter: &mut Reporter) {
        self.answering = self.answering.or(Some(now)).filter(|_| !statuses.is_empty());
        let Some(since) = self.answering else { return };
        let why = if statuses
            .iter()
            .any(|status| Duration::from_millis(status.silence.into()) < BROKEN)
        {
            return self.ring_turns(now, reporter);
        } else if statuses.iter().any(|status| status.failures > 0) {
            reasons::not_formed()
        } else if reporter.is_up(0) || now > since + BROKEN * 3 {
            reasons::no_token()
        } else {
            return;
        };
        reporter.lost(0, why);
        self.forget_members(reporter);
    }

    fn judge_members(&mut self, gateways: &Gateways, now: Duration, reporter: &mut Reporter) {
        for (position, id) in self.config.clone().ids().iter().enumerate() {
            let gateway = gateways.0.iter().find(|gateway| gateway.id == *id);
            let trouble = gateway.and_then(|gateway| gateway.line.trouble());
            let presence = match (trouble, gateway, self.members[position].reported) {
                (Some(why), ..) => Presence::Down(why.clone()),
                (_, Some(Gateway { status: Some(_), .. }), None) => Presence::Up,
                (.., reported)
                    if now > reported.unwrap_or_default().max(self.turning) + UNREPORTED =>
                {
                    Presence::Up
                }
                _ => continue,
            };
            self.set_member(position, presence, reporter);
        }
    }

    /// Runs once a second.
    fn judge(&mut self, gateways: &Gateways, now: Duration, reporter: &mut Reporter) {
        let statuses: Vec<Status> =
            gateways.0.iter().filter_map(|gateway| gateway.status).collect();
        self.judge_ring(&statuses, now, reporter);
        if reporter.is_up(0) {
            self.judge_members(gateways, now, reporter);
            if let Some(millis @ 1..) = statuses.iter().map(|status| status.rotation).max() {
                reporter.push(Report::RoundTrip(0, Duration::from_millis(millis.into())));
            }
        }
        if now >= self.counted + LOAD_WINDOW {
            let capacity = self.config.forecast().map_or(1.0, |forecast| forecast.capacity);
            let rate =
                f64::from(std::mem::take(&mut self.count)) / (now - self.counted).as_secs_f64();
            reporter.push(Report::Load((rate / capacity * 100.0).round().min(100.0) as u8));
            self.counted = now;
        }
    }
}

impl Driver for Ring {
    type Config = Config;
    type Connection = Gateways;

    const RETRY: Duration = gateways::RETRY;

    fn new(config: Arc<Config>, context: Context) -> Self {
        let mut host = Self {
            members: vec![Member::default(); config.ids().len()],
            merger: Merger::default(),
            sensors: HashMap::new(),
            delay: Duration::ZERO,
            answering: None,
            turning: Duration::ZERO,
            judge_at: Duration::ZERO,
            count: 0,
            counted: context.clock.mono(),
            config,
            context,
        };
        host.index_sensors();
        host
    }

    fn hosts(config: &Config) -> Option<[String; 2]> {
        Some([config.gateways[0].1.to_string(), config.backup.as_ref()?.to_string()])
    }

    async fn connect(config: Arc<Config>, host: Host, context: Context) -> Result<Gateways, Loss> {
        Gateways::connect(&config, host, &context).await
    }

    fn try_host(&self, config: Arc<Config>, context: Context) -> Trial<Gateways> {
        Box::pin(async move {
            let mut gateways = Gateways::connect(&config, Host::Main, &context).await?;
            if gateways.is_answering(&context).await {
                Ok(gateways)
            } else {
                Err(Loss::Lost(reasons::gateway_is_nameless()))
            }
        })
    }

    fn next_due(&mut self, gateways: Option<&Gateways>, _: &mut Reporter) -> Duration {
        gateways.map_or(Duration::ZERO, |gateways| gateways.next_due().min(self.judge_at))
    }

    async fn listen(gateways: &mut Gateways) -> Result<(), Loss> {
        gateways.listen().await;
        Ok(())
    }

    async fn poll(&mut self, gateways: &mut Gateways, reporter: &mut Reporter) -> Result<(), Loss> {
        let mut slots = Vec::new();
        let worked = gateways.work(&self.config, &self.context, &mut slots, reporter).await;
        for slot in &slots {
            self.take(slot, reporter);
        }
        worked?;
        let now = self.context.clock.mono();
        if now >= self.judge_at {
            self.judge(gateways, now, reporter);
            self.judge_at = Duration::from_secs(now.as_secs() + 1);
        }
        Ok(())
    }

    async fn reload(
        &mut self,
        config: Arc<Config>,
        _: &mut Option<Gateways>,
        reporter: &mut Reporter,
    ) -> Result<(), Loss> {
        self.config = config;
        self.index_sensors();
        for (position, member) in self.members.iter().enumerate() {
            reporter.push(Report::Member(position, member.presence.clone()));
        }
        Ok(())
    }

    fn max_ages(&self) -> Vec<(TagId, Duration)> {
        self.config.sensors.iter().map(|sensor| (sensor.tag, self.max_age(sensor.scan))).collect()
    }

    fn why_expired(max_age: Duration) -> Reason {
        reasons::no_reading_for(show_duration(max_age))
    }

    fn disconnected(&mut self, reporter: &mut Reporter) {
        self.answering = None;
        if reporter.is_down(0) {
            self.forget_members(reporter);
        }
    }
}
