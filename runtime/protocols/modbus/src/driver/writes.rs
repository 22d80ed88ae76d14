//! Writes, each of which is sent at most once.

use super::{Client, Connection};
use crate::pdu::{self, Exception, Request};
use crate::{Item, Place, Table, line, reasons};
use std::time::Duration;
use vigia_core::Value;
use vigia_core::command::WriteError::{Failed, Unknown};
use vigia_link::codec::times_power_of_ten;
use vigia_link::{Failure, Presence, Report, Reporter};

/// One exchange of a write.
enum Step {
    /// It reads registers that the write depends on.
    Read(Request),
    /// It writes, after `done` of `all` requests that do.
    Write { request: Request, done: usize, all: usize },
}

impl Step {
    /// The failure of the whole write, for that of this exchange.
    fn blame(&self, failure: Failure) -> Failure {
        match (self, failure) {
            (Self::Read(_), Failure::Answer(Failed(why) | Unknown(why))) => {
                Failure::failed(format!("its register could not be read first: {why}"))
            }
            (Self::Read(_), Failure::Lost(loss)) => Failure::LostBeforeSending(loss),
            (Self::Write { done: done @ 1.., all, .. }, Failure::Answer(Failed(why))) => {
                Failure::unknown(format!("only {done} of {all} registers were written: {why}"))
            }
            (Self::Write { done: 1.., .. }, Failure::Closed { .. }) => {
                Failure::Closed { has_acted: true }
            }
            (_, failure) => failure,
        }
    }
}

fn read(place: &Place) -> Step {
    Step::Read(Request::Read(place.table, place.address, place.layout.registers))
}

impl Client {
    /// Makes the exchanges that a write still needs, after those whose replies it has.
    pub(super) async fn write_item(
        &mut self,
        connection: &mut Connection,
        item: &Item,
        value: &Value,
        deadline: Duration,
        reporter: &mut Reporter,
    ) -> Result<(), Failure> {
        let mut replies = std::mem::take(&mut self.interrupted_write);
        while let Some(step) = self.next_step(item, value, &replies)? {
            let (request, deadline) = match &step {
                Step::Read(request) | Step::Write { request, done: 0, .. } => (request, deadline),
                // Half a value is worse than a late one, so the deadline holds only for the first register.
                Step::Write { request, .. } => (request, Duration::MAX),
            };
            match self.send(connection, item.device, request, deadline, reporter).await {
                Ok(reply) => replies.push(reply),
                Err(failure) => {
                    if let Failure::Closed { .. } = failure {
                        self.interrupted_write = replies;
                    }
                    return Err(step.blame(failure));
                }
            }
        }
        Ok(())
    }

    /// The exchange that follows those which gave `replies`, unless the write is complete.
    fn next_step(
        &self,
        item: &Item,
        value: &Value,
        replies: &[Vec<u8>],
    ) -> Result<Option<Step>, Failure> {
        let (place, settings) = (item.write_place(), &self.config.devices[item.device]);
        let mut replies = replies.iter();
        let mut requests = Vec::new();
        if place.table == Table::Coil {
            let on = value.as_bool() == Some(true);
            requests.push(match settings.coil_function {
                5 => Request::WriteCoil(place.address, on),
                _ => Request::WriteCoils(place.address, vec![on]),
            });
        } else {
            let mut value = value.clone();
            if let Some(scale) = &item.scale {
                let Some(bytes) = replies.next() else { return Ok(Some(read(&scale.place))) };
                let exponent = scale.exponent(bytes).map_err(Failure::failed)?;
                let raw = times_power_of_ten(
                    value.as_f64().unwrap_or_default(),
                    exponent.saturating_neg(),
                );
                value = raw.map_err(Failure::failed)?.into();
            }
            // The registers are read just before each write of a field, so that their other bits are the device's own.
            let mut around: &[u8] = &[];
            if place.layout.field.is_some() {
                let Some(bytes) = replies.next() else { return Ok(Some(read(place))) };
                around = bytes;
            }
            let words = pdu::words(&place.layout.encode(&value, around).map_err(Failure::failed)?);
            if settings.write_function.map_or(words.len() > 1, |function| function == 16) {
                requests.push(Request::WriteRegisters(place.address, words));
            } else {
                let single = |(offset, word)| Request::WriteRegister(place.address + offset, word);
                requests.extend((0..).zip(words).map(single));
            }
        }
        let (done, all) = (replies.count(), requests.len());
        Ok(requests.into_iter().nth(done).map(|request| Step::Write { request, done, all }))
    }

    /// Makes one exchange outside the scan.
    pub(super) async fn send(
        &mut self,
        connection: &mut Connection,
        device: usize,
        request: &Request,
        deadline: Duration,
        reporter: &mut Reporter,
    ) -> Result<Vec<u8>, Failure> {
        if let Presence::Down(why) = reporter.presence(device) {
            return Err(Failure::failed(format!("the device is down: {why}")));
        }
        reporter.flush();
        let is_reopened = std::mem::take(&mut self.is_reopening);
        let clock = self.context.clock.clone();
        let started =
            clock.mono().max(self.ready_at(device, connection)).max(connection.line.free_at());
        if started >= deadline {
            return Err(Failure::failed("it expired before it could be sent"));
        }
        self.context.sleep_until(started).await;
        // A connection that was just made for this exchange is used in any case, so that the tries come to an end.
        let is_used_up = self.closes_after_reply && connection.replies > 0;
        if !is_reopened && (is_used_up || connection.line.drain().await.is_err()) {
            self.closes_after_reply = connection.replies == 1;
            self.is_reopening = true;
            return Err(Failure::Closed { has_acted: false });
        }
        let settings = &self.config.devices[device];
        let failure = match connection
            .line
            .exchange(settings.unit, request, settings.timeout, reporter)
            .await
        {
            Ok(data) => {
                let data = data.to_vec();
                self.answered(connection, device, started, clock.mono(), reporter);
                return Ok(data);
            }
            Err(failure) => failure,
        };
        Err(match failure {
            line::Failure::Refused(exception @ Exception::NO_PATH) => {
                Failure::failed(exception.to_string())
            }
            line::Failure::Refused(exception @ Exception::NO_TARGET) => {
                Failure::unknown(exception.to_string())
            }
            line::Failure::Refused(exception) => {
                self.answered(connection, device, started, clock.mono(), reporter);
                let why = format!("the device answered {exception}");
                reporter.push(Report::Failure(
                    device,
                    reasons::request_failed(request, exception.reason()),
                ));
                match exception {
                    // The specification uses these two for a request that the device had begun to act on.
                    Exception::WORKING | Exception::FAILURE => Failure::unknown(why),
                    Exception::FUNCTION => {
                        Failure::failed(why + "; set the device's write-function or coil-function")
                    }
                    _ => Failure::failed(why),
                }
            }
            line::Failure::Silent(why) => {
                self.unanswered(device, &why, clock.mono(), reporter);
                // This counts towards the device's loss, but only a read decides that.
                self.units[device].failures = self.units[device].failures.saturating_add(1);
                Failure::unknown(why)
            }
            line::Failure::Broken(why) => self.broke(connection, device, why, reporter).into(),
        })
    }
}
