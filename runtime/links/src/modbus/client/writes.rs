//! Writes, each of which is sent at most once and gets one answer.

use super::Client;
use crate::modbus::line::Failure;
use crate::modbus::pdu::{self, Exception, Request};
use crate::modbus::{Item, Table};
use crate::{Outbox, Presence};
use std::time::Duration;
use vigia_core::Value;
use vigia_core::command::WriteError::{self, Failed, Unknown};

impl Client {
    pub(super) fn write_item(
        &mut self,
        item: &Item,
        value: &Value,
        deadline: Duration,
        out: &mut Outbox,
    ) -> Result<(), WriteError> {
        let (place, settings) = (&item.place, self.config.devices[item.device].clone());
        let mut send = |request: Request| self.send(item.device, &request, deadline, out);
        if place.table == Table::Coil {
            let on = value.as_bool() == Some(true);
            let single = settings.coil_function == 5;
            return send(if single {
                Request::WriteCoil(place.address, on)
            } else {
                Request::WriteCoils(place.address, vec![on])
            })
            .map(drop);
        }
        // The register is read just before each bit write, so that its other bits are the device's own.
        let around = match place.layout.bit {
            Some(_) => {
                send(Request::Read(Table::Holding, place.address, 1)).map_err(
                    |error| match error {
                        Failed(why) | Unknown(why) => {
                            Failed(format!("its register could not be read first: {why}"))
                        }
                        other => other,
                    },
                )?
            }
            None => Vec::new(),
        };
        let words = pdu::words(&place.layout.encode(value, &around).map_err(Failed)?);
        if settings.write_function.map_or(words.len() > 1, |function| function == 16) {
            return send(Request::WriteRegisters(place.address, words)).map(drop);
        }
        for (done, word) in (0..).zip(&words) {
            // Half a value is worse than a late one, so the deadline holds only for the first register.
            let deadline = if done == 0 { deadline } else { Duration::MAX };
            self.send(
                item.device,
                &Request::WriteRegister(place.address + done, *word),
                deadline,
                out,
            )
            .map_err(|error| match error {
                Failed(why) if done > 0 => {
                    Unknown(format!("only {done} of {} registers were written: {why}", words.len()))
                }
                other => other,
            })?;
        }
        Ok(())
    }

    pub(super) fn send(
        &mut self,
        device: usize,
        request: &Request,
        deadline: Duration,
        out: &mut Outbox,
    ) -> Result<Vec<u8>, WriteError> {
        let clock = self.context.clock.clone();
        if let Presence::Down(why) = &self.units[device].presence {
            return Err(Failed(format!("the device is down: {why}")));
        }
        // A connection that was closed while idle is found out now, while nothing has been sent.
        if self.connection.line().is_some_and(|line| line.drain().is_err()) {
            self.connection.close();
        }
        if self.connection.line().is_none() {
            self.connect(device, out).map_err(|why| Failed(why.to_string()))?;
        }
        out.flush();
        let started = clock
            .mono()
            .max(self.units[device].ready_at)
            .max(self.connection.line().map_or(Duration::ZERO, |line| line.free_at()));
        let line = self
            .connection
            .line()
            .filter(|_| started < deadline)
            .ok_or_else(|| Failed("it expired before it could be sent".into()))?;
        clock.sleep(started.saturating_sub(clock.mono()));
        let settings = &self.config.devices[device];
        let failure = match line
            .exchange(settings.unit, request, settings.timeout, out)
            .map(<[u8]>::to_vec)
        {
            Ok(data) => {
                self.answered(device, started, clock.mono(), out);
                return Ok(data);
            }
            Err(failure) => failure,
        };
        Err(match failure {
            Failure::Refused(exception @ Exception::NO_PATH) => Failed(exception.to_string()),
            Failure::Refused(exception @ Exception::NO_TARGET) => Unknown(exception.to_string()),
            Failure::Refused(exception) => {
                self.answered(device, started, clock.mono(), out);
                let why = format!("the device answered {exception}");
                out.push(crate::Report::Failure(device, format!("{request}: {exception}").into()));
                match exception {
                    // The specification uses these two for a request that the device had begun to act on.
                    Exception::WORKING | Exception::FAILURE => Unknown(why),
                    Exception::FUNCTION => {
                        Failed(why + "; set the device's write-function or coil-function")
                    }
                    _ => Failed(why),
                }
            }
            Failure::Silent(why) => {
                self.unanswered(device, &why.as_str().into(), clock.mono(), out);
                Unknown(why)
            }
            Failure::Broken(why) => {
                self.broke(device, why.as_str().into(), out);
                Unknown(why)
            }
        })
    }
}
