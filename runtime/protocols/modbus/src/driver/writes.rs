//! Writes, each of which is sent at most once.

use super::{Client, Connection};
use crate::pdu::{self, Exception, Request};
use crate::{Item, Place, Table, line, reasons};
use std::time::Duration;
use vigia_core::Value;
use vigia_core::command::WriteError::{Failed, Unknown};
use vigia_link::codec::times_power_of_ten;
use vigia_link::{Driver, Failure, Presence, Report, Reporter};

/// The failure of a write, for that of the read before it.
fn unread(failure: Failure) -> Failure {
    match failure {
        Failure::Answer(Failed(why) | Unknown(why)) => {
            Failure::failed(format!("its register could not be read first: {why}"))
        }
        Failure::Lost(loss) => Failure::LostBeforeSending(loss),
        other => other,
    }
}

/// The failure of a value's write, for that of one of its later registers.
fn half_written(failure: Failure, done: u16, all: usize) -> Failure {
    match failure {
        Failure::Answer(Failed(why)) => {
            Failure::unknown(format!("only {done} of {all} registers were written: {why}"))
        }
        Failure::LostBeforeSending(loss) => Failure::Lost(loss),
        other => other,
    }
}

impl Client {
    pub(super) async fn write_item(
        &mut self,
        connection: &mut Connection,
        item: &Item,
        value: &Value,
        deadline: Duration,
        reporter: &mut Reporter,
    ) -> Result<(), Failure> {
        let (place, device) = (item.write_place(), &item.device);
        let settings = self.config.devices[*device].clone();
        if place.table == Table::Coil {
            let on = value.as_bool() == Some(true);
            let request = match settings.coil_function {
                5 => Request::WriteCoil(place.address, on),
                _ => Request::WriteCoils(place.address, vec![on]),
            };
            return self.send(connection, *device, &request, deadline, reporter).await.map(drop);
        }
        let mut value = value.clone();
        if let Some(scale) = &item.scale {
            let bytes =
                self.read_first(connection, *device, &scale.place, deadline, reporter).await?;
            let exponent = scale.exponent(&bytes).map_err(Failure::failed)?;
            let raw =
                times_power_of_ten(value.as_f64().unwrap_or_default(), exponent.saturating_neg());
            value = raw.map_err(Failure::failed)?.into();
        }
        // The registers are read just before each write of a field, so that their other bits are the device's own.
        let mut around = Vec::new();
        if place.layout.field.is_some() {
            around = self.read_first(connection, *device, place, deadline, reporter).await?;
        }
        let words = pdu::words(&place.layout.encode(&value, &around).map_err(Failure::failed)?);
        if settings.write_function.map_or(words.len() > 1, |function| function == 16) {
            let request = Request::WriteRegisters(place.address, words);
            return self.send(connection, *device, &request, deadline, reporter).await.map(drop);
        }
        for (done, word) in (0..).zip(&words) {
            let request = Request::WriteRegister(place.address + done, *word);
            if done == 0 {
                self.send(connection, *device, &request, deadline, reporter).await?;
            } else {
                // Half a value is worse than a late one, so the deadline holds only for the first register.
                let sent = self.send(connection, *device, &request, Duration::MAX, reporter).await;
                sent.map_err(|failure| half_written(failure, done, words.len()))?;
            }
        }
        Ok(())
    }

    /// Reads registers that a write depends on.
    async fn read_first(
        &mut self,
        connection: &mut Connection,
        device: usize,
        place: &Place,
        deadline: Duration,
        reporter: &mut Reporter,
    ) -> Result<Vec<u8>, Failure> {
        let request = Request::Read(place.table, place.address, place.layout.registers);
        self.send(connection, device, &request, deadline, reporter).await.map_err(unread)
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
        // Some devices close the connection after each reply, also between the requests of one write.
        if connection.line.drain().await.is_err() {
            let opened =
                Self::connect(self.config.clone(), connection.host, self.context.clone()).await;
            *connection = opened.map_err(Failure::LostBeforeSending)?;
        }
        let clock = self.context.clock.clone();
        let started =
            clock.mono().max(self.ready_at(device, connection)).max(connection.line.free_at());
        if started >= deadline {
            return Err(Failure::failed("it expired before it could be sent"));
        }
        self.context.sleep_until(started).await;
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
