//! The webhook's server, and its receiver.

use super::World;
use crate::{Verdict, history::Sink};
use std::time::Duration;
use vigia_core::lock;
use vigia_server::{Closing, Delivery, Letter, Notifier, ServerPlace};

const NAME: &str = "webhook";
const TICK: Duration = Duration::from_millis(500);
/// The most bytes of events that a choosy receiver takes at once.
const CHOOSY_LIMIT: usize = 1200;

impl World {
    pub(super) fn open_notifier(&mut self) {
        let Some(process) = &mut self.process else { return };
        let Some(feed) = lock(&process.scanner.0).alarm_feed(NAME) else { return };
        let plant = process.loaded.plant.clone();
        let place = ServerPlace {
            name: NAME.into(),
            folder: plant.storage.path.clone(),
            plant,
            feed: Some(feed),
        };
        let memory = std::mem::take(&mut process.outbox_memory);
        let opened = Notifier::open(&*process.loaded.services[0], &place, memory, self.now);
        process.notifier = Some(opened.expect("the outbox is of this release"));
    }

    pub(super) fn close_notifier(&mut self, closing: Closing) {
        if let Some(process) = &mut self.process
            && let Some(notifier) = process.notifier.take()
        {
            process.outbox_memory = notifier.close(closing, self.now);
        }
    }

    pub(super) fn notify(&mut self) -> Verdict {
        let Some(process) = &mut self.process else { return Ok(()) };
        let Some(notifier) = &mut process.notifier else { return Ok(()) };
        process.notify_at = self.now.mono + TICK;
        let receive = |letter: &Letter| {
            let size: usize = letter.events.iter().map(|event| event.to_string().len()).sum();
            match self.sink {
                Sink::IsChoosy if size > CHOOSY_LIMIT => Delivery::Refused("400".into()),
                _ if self.sink == Sink::IsDown || self.disk.has_killed() => {
                    Delivery::NotReached { why: "connection refused".into(), wait: None }
                }
                _ => {
                    self.oracle.delivered(letter.events, letter.omitted);
                    Delivery::Taken
                }
            }
        };
        let report = notifier.step("Plant", self.now, receive);
        if report == Default::default() {
            return Ok(());
        }
        self.turn(|scanner| {
            if let Some(status) = report.status {
                scanner.service_status(NAME, status);
            }
            if let Some((waiting, trouble)) = report.backlog {
                scanner.service_backlog(NAME, waiting, trouble);
            }
            for refusal in report.notices.refusals {
                scanner.service_refused(NAME, &refusal);
            }
        })
    }
}
