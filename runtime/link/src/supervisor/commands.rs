//! Carrying out what the engine asks. Each write and each request gets one answer.

use super::requests::MAX_WAITING;
use super::{Assignment, Instruction, Supervisor};
use crate::{
    ClientRequest, Driver, Event, Failure, Findings, LinkCommand, LinkConfig, Loss, Request, Sent,
    WriteCommand,
};
use std::{any::Any, collections::HashMap, sync::Arc, time::Duration};
use vigia_core::command::WriteError::{self, Failed, Unknown};

impl<D: Driver> Supervisor<D> {
    pub(super) async fn obey(&mut self, instruction: Instruction) {
        match instruction {
            Instruction::Command(LinkCommand::Write(write)) => self.writes.push_back(write),
            Instruction::Command(LinkCommand::Request(request)) => self.take_request(request),
            Instruction::Command(LinkCommand::Scan(tag, is_scanned)) => {
                if is_scanned {
                    self.unscanned.remove(&tag);
                } else {
                    self.unscanned.insert(tag);
                }
                self.driver.set_scanned(
                    self.connection.as_mut(),
                    tag,
                    is_scanned,
                    &mut self.reporter,
                );
            }
            Instruction::Reload(assignment) => self.reload(assignment).await,
        }
    }

    pub(super) fn tell_unscanned(&mut self) {
        for tag in &self.unscanned {
            self.driver.set_scanned(self.connection.as_mut(), *tag, false, &mut self.reporter);
        }
    }

    async fn reload(&mut self, Assignment { config, unscanned, sink, standing }: Assignment) {
        // Only a link with the same settings is reloaded, so it is of the same type.
        let Ok(config) = (config as Arc<dyn Any + Send + Sync>).downcast::<D::Config>() else {
            return self.is_dismissed = true;
        };
        self.abandon_requests("the plant was reloaded");
        let heard = self.reporter.ages.take_all();
        let heard: HashMap<String, Duration> =
            heard.map(|(tag, time)| (self.config.address(tag), time)).collect();
        let (before, devices) = (self.config.shape().devices, config.shape().devices);
        // The first device is the link itself where it has no others, so that one always goes on.
        let later =
            devices.iter().skip(1).map(|name| before.iter().position(|known| known == name));
        self.reporter.reload(sink, [Some(0)].into_iter().chain(later), standing);
        self.config = config.clone();
        self.unscanned = unscanned;
        if let Err(loss) =
            self.driver.reload(config, &mut self.connection, &mut self.reporter).await
        {
            self.lose(&loss);
        }
        self.tell_unscanned();
        // A value is no younger for the reload.
        let now = self.context.clock.mono();
        if self.reporter.is_up(0) {
            for (tag, max_age) in self.driver.max_ages() {
                let time = heard.get(&self.config.address(tag)).copied().unwrap_or(now);
                self.reporter.expire(tag, time, max_age);
            }
        }
    }

    /// One that is past its deadline is left to the scanner, which answers that it expired.
    pub(super) async fn write(&mut self) {
        let Some(WriteCommand { id, tag, raw, deadline, ticket, .. }) = self.writes.pop_front()
        else {
            return;
        };
        if ticket.is_taken() {
            return;
        }
        self.prepare_to_send().await;
        if self.context.clock.mono() >= deadline || !ticket.take() {
            return;
        }
        self.sending = Some(id);
        self.reporter.has_untried_host = self.dialer.has_untried_host();
        let outcome = loop {
            let Some(connection) = &mut self.connection else {
                return self.answer(Err(Failed(self.why_unreachable().unwrap_or_default())));
            };
            match self.driver.write(connection, tag, &raw, deadline, &mut self.reporter).await {
                Err(Failure::Closed { has_acted }) => match self.reopen().await {
                    Ok(()) => {}
                    Err(loss) if has_acted => break Err(Failure::Lost(loss)),
                    Err(loss) => break Err(Failure::LostBeforeSending(loss)),
                },
                outcome => break outcome,
            }
        };
        match outcome {
            Ok(Sent::Confirmed) => self.answer(Ok(())),
            Ok(Sent::Unconfirmed) => {}
            Err(failure) => {
                // The engine learns of a loss first, so that it sends no other write into it.
                self.sending = None;
                let error = self.take_failure(failure, true);
                if matches!(error, Unknown(_)) {
                    // The device may have hung, and the scan must find that out before more writes wait for it.
                    self.arbiter.favour_scan();
                }
                self.send_answer(id, Err(error));
            }
        }
    }

    /// Ends the connection if a failure says so. Something that `acts` and was sent has an unknown outcome.
    fn take_failure(&mut self, failure: Failure, acts: bool) -> WriteError {
        let (loss, may_have_acted) = match failure {
            Failure::Answer(Unknown(why)) if !acts => return Failed(why),
            Failure::Answer(error) => return error,
            Failure::Lost(loss) => (loss, acts),
            Failure::LostBeforeSending(loss) => (loss, false),
            Failure::Closed { has_acted } => (Loss::Lost(crate::reasons::was_closed()), has_acted),
        };
        self.lose(&loss);
        let why = loss.why().to_string();
        if may_have_acted { Unknown(why) } else { Failed(why) }
    }

    /// Answers the write that the driver has, if it has one.
    pub(super) fn answer(&mut self, answer: Result<(), WriteError>) {
        if let Some(id) = self.sending.take() {
            self.send_answer(id, answer);
        }
    }

    fn send_answer(&mut self, id: u64, answer: Result<(), WriteError>) {
        let is_stored = std::mem::replace(&mut self.reporter.is_stored, true);
        self.reporter.send(Event::Written { id, answer, is_stored });
    }

    fn take_request(&mut self, request: ClientRequest) {
        let outcome = match &request.request {
            Request::ClosePort(why) => {
                self.is_closed = true;
                self.shut(why);
                Ok(Findings::default())
            }
            Request::OpenPort => {
                self.is_closed = false;
                self.dialer.retry_at = Duration::ZERO;
                Ok(Findings::default())
            }
            _ if self.requests.is_full() => {
                Err(Failed(format!("{MAX_WAITING} reads already wait for the link")))
            }
            _ => return self.requests.add(request),
        };
        self.answer_requests(vec![request.id], outcome);
    }

    /// Makes one exchange for the requests whose turn it is.
    pub(super) async fn serve(&mut self) {
        self.prepare_to_send().await;
        let Some(connection) = &mut self.connection else {
            return self.abandon_requests(&self.why_unreachable().unwrap_or_default());
        };
        let Some(serving) = self.requests.current() else { return };
        let mut progress = serving.advance(&mut self.driver, connection, &mut self.reporter).await;
        if let Err(Failure::Closed { .. }) = progress {
            progress = self.reopen().await.map(|()| false).map_err(Failure::LostBeforeSending);
        }
        if progress != Ok(false)
            && let Some(serving) = self.requests.finish()
        {
            let outcome = match progress {
                Ok(_) => Ok(serving.findings),
                Err(failure) => Err(self.take_failure(failure, serving.acts())),
            };
            self.answer_requests(serving.ids, outcome);
        }
    }

    pub(super) fn abandon_requests(&mut self, why: &str) {
        let ids = self.requests.take_ids();
        if !ids.is_empty() {
            self.answer_requests(ids, Err(Failed(why.into())));
        }
    }

    fn answer_requests(&mut self, ids: Vec<u64>, outcome: Result<Findings, WriteError>) {
        let is_stored = std::mem::replace(&mut self.reporter.is_stored, true);
        self.reporter.send(Event::Served { ids, outcome, is_stored });
    }
}
