//! `<mail>` and `<webhook>`: messages about alarms.

mod mail;
mod outbox;
mod webhook;
mod wording;

pub(crate) use mail::Mail;
pub(crate) use webhook::Webhook;

use outbox::{Kept, Outbox, Rule, VERSION};
use std::{path::Path, sync::Arc, time::Duration};
use vigia_core::alarm::{AlarmChange, AlarmEvent, CHANGES, PRIORITIES, Priority};
use vigia_core::{Clock, Timestamp, time::show_duration};
use vigia_descriptor::{Node, ServiceShape};
use vigia_engine::{Event, Interest, ServiceConfig, ServiceContext};
use vigia_links::{SystemClock, json};
use wording::Letter;

const PATIENCE: Duration = Duration::from_secs(15);

pub trait Way: std::fmt::Display + Send + Sync {
    /// Sends a letter, whose `{text}` has this `line` for each event.
    fn send(&self, letter: &Letter, line: &str) -> Result<(), String>;
}

const TICK: Duration = Duration::from_millis(250);

pub(crate) struct Config {
    way: Box<dyn Way>,
    rule: Rule,
    /// The template for each event.
    line: String,
}

impl Config {
    pub fn read(node: &Node, way: impl Way + 'static) -> Self {
        let change =
            |name: &str| {
                CHANGES.iter().find(|known| known.0 == name.trim()).map(|known| known.1).ok_or_else(
                    || "list some of raised, cleared, acknowledged and shelved".to_owned(),
                )
            };
        let (changes, after) =
            (node.parse("on", |text| text.split(',').map(change).collect()), node.period("after"));
        if after.is_some() {
            node.forbid(&["on"], "does not go with after");
        }
        let areas = node.list("areas").into_iter().map(String::from).collect();
        let rule = Rule {
            priority: node.choice("priority", PRIORITIES).unwrap_or(Priority::Low),
            areas,
            changes: changes.unwrap_or(vec![AlarmChange::Raised]),
            after,
        };
        Self {
            way: Box::new(way),
            rule,
            line: wording::read(
                node,
                "line",
                "{time} {priority} alarm {alarm} {change}: {message}",
            ),
        }
    }
}

fn load(path: &Path, context: &ServiceContext) -> Result<Kept, String> {
    match std::fs::read(path)
        .map(|bytes| serde_json::from_slice::<serde_json::Value>(&bytes).unwrap_or_default())
    {
        Ok(kept) if kept["version"].as_u64() > Some(VERSION.into()) => Err(format!(
            "{} is from a newer Vigia; use that, or move the file away",
            path.display()
        )),
        Ok(kept) => Ok(serde_json::from_value(kept).unwrap_or_else(|_| {
            context.handle.warn(format!(
                "{} is damaged, so only the alarms that stand now are sent",
                path.display()
            ));
            Kept::default()
        })),
        Err(_) => Ok(Kept::default()),
    }
}

impl ServiceConfig for Config {
    fn shape(&self) -> ServiceShape {
        let Rule { priority, areas, changes, after } = &self.rule;
        let when = after.map_or(
            changes.iter().map(|change| change.name()).collect::<Vec<_>>().join(", "),
            |after| format!("unacknowledged for {}", show_duration(after)),
        );
        let areas = if areas.is_empty() { "all areas".into() } else { areas.join(", ") };
        ServiceShape {
            summary: format!(
                "{}\nfrom priority {}, in {areas}, when {when}: {}",
                self.way,
                priority.name(),
                self.line
            ),
            waiting: Some("events"),
            ..ServiceShape::default()
        }
    }

    fn send_test(&self, plant: &str) -> Option<Result<(), String>> {
        let mut event = AlarmEvent::default();
        (event.time, event.status.alarm, event.status.message) =
            (crate::queries::now(), "test".into(), "This is a test. Nothing is wrong.".into());
        Some(
            self.way.send(
                &Letter { plant, events: &[json::from_alarm(&event)], omitted: 0 },
                &self.line,
            ),
        )
    }

    fn run(self: Arc<Self>, context: &ServiceContext) -> Result<(), String> {
        let (clock, path) = (
            SystemClock::default(),
            context.folder().join(format!("{}.outbox.json", context.name())),
        );
        let mut saved = load(&path, context)?;
        // Events come live, so that a full disk is told of too. The journal has what came since the last run's last.
        let live = context
            .handle
            .subscribe_with(Interest { tags: Some(Vec::new()), ..Interest::everything() })
            .map_err(|error| error.to_string())?;
        let missed = if saved.version == 0 || self.rule.after.is_some() {
            Vec::new()
        } else {
            crate::queries::journal(context, Timestamp::from_millis(saved.seen))
        };
        let mut outbox = Outbox::new(self.rule.clone(), saved.clone());
        missed.iter().for_each(|event| outbox.take(event, true, clock.now()));
        let (mut is_first, mut shown) = (true, None);
        context.report(Ok(()));
        loop {
            let goes_on = is_first || context.pause(TICK);
            let mut events: Vec<_> = live
                .drain()
                .into_iter()
                .filter_map(
                    |event| if let Event::Alarm(event) = event { Some(event) } else { None },
                )
                .collect();
            if is_first {
                events.sort_by_key(|event| event.time);
            }
            events.iter().for_each(|event| outbox.take(event, is_first, clock.now()));
            if is_first && saved.version == 0 {
                outbox.kept.seen = outbox.kept.seen.max(clock.now().wall.millis() - 1000);
            }
            if outbox.is_due(clock.now()) && goes_on {
                let sent = self.way.send(
                    &Letter {
                        plant: &context.handle.plant().name,
                        events: &outbox.kept.waiting,
                        omitted: outbox.kept.omitted,
                    },
                    &self.line,
                );
                outbox.answered(sent.is_ok(), clock.now());
                context.report(sent);
            }
            // A disk that takes nothing has its own alarm, and stops no message.
            if outbox.kept != saved
                && vigia_store::replace_privately(
                    &path,
                    &serde_json::to_vec(&outbox.kept).unwrap_or_default(),
                )
                .is_ok()
            {
                saved = outbox.kept.clone();
            }
            let (waiting, omitted) = (outbox.kept.waiting.len() as u64, outbox.kept.omitted);
            if shown != Some(waiting + omitted) {
                shown = Some(waiting + omitted);
                context.backlog(
                    waiting + omitted,
                    (omitted > 0).then(|| {
                        "over 1000 events wait, so the next message only counts the rest".into()
                    }),
                );
            }
            if !goes_on {
                return Ok(());
            }
            is_first = false;
        }
    }
}
