//! `<mail>` and `<webhook>`: messages about alarms.

mod escalation;
mod https;
mod mail;
mod notifier;
mod pace;
mod smtp;
mod webhook;
mod wording;

pub use notifier::{Delivery, Notifier, Rejection};
pub use wording::Letter;

use crate::outbox::{Closing, OutboxMemory, Rule, ServerPlace};
use mail::Mail;
use std::{sync::Arc, time::Duration};
use vigia_core::alarm::{AlarmChange, AlarmEvent, CHANGES, PRIORITIES, Priority};
use vigia_core::{Clock, lock, time::show_duration};
use vigia_descriptor::{Node, ServiceShape};
use vigia_engine::json;
use vigia_engine::{Parcel, ServiceConfig, ServiceContext, Undelivered, same_settings};
use vigia_link::SystemClock;
use webhook::Webhook;

/// How long the other end may take to answer.
const PATIENCE: Duration = Duration::from_secs(15);
const TICK: Duration = Duration::from_millis(250);
/// The most events that wait.
const MAX_WAITING: usize = 1000;

#[derive(Clone, PartialEq)]
enum Way {
    Mail(Mail),
    Webhook(Webhook),
}

#[derive(Clone, PartialEq)]
pub(crate) struct Config {
    way: Way,
    rule: Rule,
    /// The template for each event.
    line: String,
}

fn parse_change(name: &str) -> Result<AlarmChange, String> {
    match CHANGES.iter().find(|(known, _)| *known == name.trim()) {
        Some((_, change)) => Ok(*change),
        None => {
            Err("list some of raised, cleared, acknowledged, noted and shelved, or write none"
                .into())
        }
    }
}

impl Config {
    pub fn read_mail(node: &Node) -> Self {
        Self::read(node, Way::Mail(Mail::read(node)))
    }

    pub fn read_webhook(node: &Node) -> Self {
        Self::read(node, Way::Webhook(Webhook::read(node)))
    }

    fn read(node: &Node, way: Way) -> Self {
        let changes = node.parse("on", |text| {
            text.split(',').filter(|_| text != "none").map(parse_change).collect()
        });
        let after = node.period("after");
        if after.is_some() {
            node.forbid(&["on"], "does not go with after");
        }
        let rule = Rule {
            areas: node.list("areas").into_iter().map(String::from).collect(),
            priority: node.choice("priority", PRIORITIES).unwrap_or(Priority::Low),
            changes: Some(changes.unwrap_or(vec![AlarmChange::Raised])),
            after,
            limit: MAX_WAITING,
        };
        let line =
            wording::read(node, "line", "{time} {priority} alarm {alarm} {change}: {message}");
        Self { way, rule, line }
    }

    fn send(&self, letter: &Letter) -> Delivery {
        match &self.way {
            Way::Mail(mail) => mail.send(letter),
            Way::Webhook(webhook) => webhook.send(letter),
        }
    }

    fn has_recipient(&self, address: &str) -> bool {
        matches!(&self.way, Way::Mail(mail) if mail.has_recipient(address))
    }
}

impl ServiceConfig for Config {
    fn shape(&self) -> ServiceShape {
        let Rule { priority, areas, changes, after, .. } = &self.rule;
        let changes: Vec<&str> = changes.iter().flatten().map(|change| change.name()).collect();
        let when = match after {
            Some(after) => format!("unacknowledged for {}", show_duration(*after)),
            None => changes.join(", "),
        };
        let areas = if areas.is_empty() { "all areas".into() } else { areas.join(", ") };
        let way = match &self.way {
            Way::Mail(mail) => mail.to_string(),
            Way::Webhook(webhook) => webhook.to_string(),
        };
        let priority = priority.name();
        ServiceShape {
            summary: format!(
                "{way}\nfrom priority {priority}, in {areas}, when {when}: {}",
                self.line
            ),
            waiting: Some("events"),
            follows_alarms: true,
            ..ServiceShape::default()
        }
    }

    fn has_settings_of(&self, other: &dyn ServiceConfig) -> bool {
        same_settings(self, other)
    }

    fn recipients(&self) -> Vec<String> {
        if let Way::Mail(mail) = &self.way { mail.recipients() } else { Vec::new() }
    }

    fn send_parcel(&self, parcel: &Parcel) -> Result<(), Undelivered> {
        match &self.way {
            Way::Mail(mail) => mail.send_parcel(parcel),
            Way::Webhook(_) => Err(Undelivered::Refused("a webhook takes no files".into())),
        }
    }

    fn send_test(&self, plant: &str) -> Option<Result<(), String>> {
        let mut event = AlarmEvent::default();
        event.time = vigia_engine::now();
        event.status.alarm = "test".into();
        event.status.message = "This is a test. Nothing is wrong.".into();
        let letter = Letter {
            plant,
            events: &[json::from_alarm(&event)],
            omitted: 0,
            only_to: None,
            line: &self.line,
            time: event.time,
        };
        Some(match self.send(&letter) {
            Delivery::Taken => Ok(()),
            Delivery::Refused(why) | Delivery::NotReached { why, .. } => Err(why),
            Delivery::Partly { rejections, .. } => Err(Rejection::list(&rejections)),
        })
    }

    fn run(self: Arc<Self>, context: &ServiceContext) -> Result<(), String> {
        let clock = SystemClock::default();
        let place = ServerPlace::of(context);
        let state = context.state::<OutboxMemory>();
        let memory = std::mem::take(&mut *lock(&state));
        let mut notifier = Notifier::open(&*self, &place, memory, clock.now())?;
        loop {
            let plant = context.handle.plant();
            notifier.step(&plant.name, clock.now(), |letter| self.send(letter)).tell(context);
            if !context.pause(TICK) {
                let memory = notifier.close(Closing::of(context), clock.now());
                memory.warn_of_stranded(context);
                *lock(&state) = memory;
                return Ok(());
            }
        }
    }
}
