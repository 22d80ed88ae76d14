//! One open line, on which one request at a time is exchanged for its reply.

use super::frame::{Deframer, Frame, Framing, Side};
use super::pdu::{self, Exception, Request};
use crate::transport::{Endpoint, Port};
use crate::{Context, Outbox, Report};
use std::time::Duration;
use vigia_core::time::show_duration;

/// The specification's silence between frames: 3.5 characters, and 1.75 ms above 19200 baud. A network has none.
pub(super) fn silence(character: Duration) -> Duration {
    if character.is_zero() {
        character
    } else {
        (character * 7 / 2).max(Duration::from_micros(1750))
    }
}

/// Why an exchange gave no data, sorted by what the caller must do.
#[derive(Clone, Debug, PartialEq)]
pub enum Failure {
    /// The device answered, and said no.
    Refused(Exception),
    /// No valid reply came in time.
    Silent(String),
    /// The line broke, and must be opened again.
    Broken(String),
}

/// An open line.
pub struct Line {
    context: Context,
    port: Box<dyn Port>,
    framing: Framing,
    echo: bool,
    character: Duration,
    deframer: Deframer,
    transaction: u16,
    /// When the wire has been silent for long enough.
    free_at: Duration,
    body: Vec<u8>,
    sent: Vec<u8>,
    /// What came since the request, while it may still turn out to be the echo.
    heard: Vec<u8>,
}

impl Line {
    /// Opens a line.
    pub fn open(
        context: &Context,
        endpoint: &Endpoint,
        framing: Framing,
        echo: bool,
        timeout: Duration,
    ) -> Result<Self, String> {
        Ok(Self {
            port: (context.connect)(endpoint, timeout)?,
            context: context.clone(),
            framing,
            echo,
            character: endpoint.character_time(),
            deframer: Deframer::new(framing, Side::Replies),
            transaction: 0,
            free_at: Duration::ZERO,
            body: Vec::new(),
            sent: Vec::new(),
            heard: Vec::new(),
        })
    }

    /// Drops whatever has arrived unasked, and finds out whether the line is broken.
    pub fn drain(&mut self) -> Result<(), String> {
        let mut buffer = [0; 1024];
        // A device that never stops talking must not hold the thread.
        for _ in 0..64 {
            match self.port.receive(&mut buffer, Duration::ZERO).map_err(broken)? {
                0 => break,
                count => self
                    .context
                    .trace('<', &buffer[..count], || "dropped: nothing was asked".into()),
            }
        }
        self.deframer.clear();
        Ok(())
    }

    /// When the line has been silent for long enough to send.
    pub fn free_at(&self) -> Duration {
        self.free_at
    }

    /// Sends a request, and returns the data of its reply, which is empty for a write.
    pub fn exchange(
        &mut self,
        unit: u8,
        request: &Request,
        timeout: Duration,
        out: &mut Outbox,
    ) -> Result<&[u8], Failure> {
        request.encode(unit, &mut self.body).map_err(Failure::Silent)?;
        if self.framing == Framing::Tcp {
            self.transaction = self.transaction.wrapping_add(1);
            // A frame that a gateway cut short must not take this reply's first bytes for its own.
            self.deframer.clear();
        } else {
            out.flush();
            self.context.clock.sleep(self.free_at.saturating_sub(self.context.clock.mono()));
            self.drain().map_err(Failure::Broken)?;
        }
        self.framing.wrap(self.transaction, &self.body, &mut self.sent);
        self.context.trace('>', &self.sent, || format!("unit {unit}: {request}"));
        self.port.send(&self.sent).map_err(|error| Failure::Broken(broken(error)))?;
        let characters = self.sent.len()
            + self.framing.characters(request.data_length().map_or(6, |length| length + 3));
        let answered =
            self.await_reply(request, timeout, timeout + self.character * characters as u32, out);
        if !self.character.is_zero() {
            self.free_at = self.context.clock.mono() + silence(self.character);
        }
        answered?;
        match self.deframer.frame().body.as_slice() {
            [_, 0x80..=0xFF, code, ..] => Err(Failure::Refused(Exception(*code))),
            [_, 1..=4, _, data @ ..] => Ok(data),
            _ => Ok(&[]),
        }
    }

    fn await_reply(
        &mut self,
        request: &Request,
        timeout: Duration,
        allowed: Duration,
        out: &mut Outbox,
    ) -> Result<(), Failure> {
        let deadline = self.context.clock.mono() + allowed;
        // A write's echo is its reply to the letter, so an echo that nobody declared is learnt from reads.
        let mut may_echo =
            self.echo || (self.framing != Framing::Tcp && request.data_length().is_some());
        let (mut buffer, mut left, mut received) = ([0; 600], allowed, 0);
        self.heard.clear();
        while !left.is_zero() {
            let wait = if out.held() > 0 { left.min(Outbox::PATIENCE) } else { left };
            let count = self
                .port
                .receive(&mut buffer, wait)
                .map_err(|error| Failure::Broken(broken(error)))?;
            let bytes = &buffer[..count];
            if count == 0 {
                out.flush();
            } else if may_echo {
                may_echo = self.strip_echo(bytes, out);
            } else {
                self.deframer.push(bytes);
            }
            received += count;
            if self.take_reply(request, true) {
                return Ok(());
            }
            left = deadline.saturating_sub(self.context.clock.mono());
        }
        if !self.echo {
            self.deframer.push(&self.heard);
        }
        if self.framing != Framing::Tcp && self.take_reply(request, false) {
            return Ok(());
        }
        let (unit, timeout) = (self.body[0], show_duration(timeout));
        let received = if self.echo && !may_echo { received - self.sent.len() } else { received };
        let why = match received {
            _ if self.echo && may_echo => {
                "the request was not echoed; check the adapter, or remove echo=\"true\"".into()
            }
            0 => format!(
                "no reply from unit {unit} in {timeout}; check its address, power, wiring and line settings"
            ),
            _ => format!(
                "no valid reply from unit {unit} in {timeout}, though bytes came; check mode, baudrate, parity and timeout"
            ),
        };
        self.context.trace('<', &[], || why.clone());
        Err(Failure::Silent(why))
    }

    /// Passes on what follows the echo, and says whether the echo may be still to come.
    fn strip_echo(&mut self, bytes: &[u8], out: &mut Outbox) -> bool {
        self.heard.extend_from_slice(bytes);
        if let Some(start) =
            self.heard.windows(self.sent.len()).position(|window| window == self.sent)
        {
            self.context.trace('<', &self.sent, || "echo".into());
            if !std::mem::replace(&mut self.echo, true) {
                out.push(Report::Note("the adapter echoes each request, which is now stripped; add echo=\"true\" to the link".into()));
            }
            self.deframer.clear();
            self.deframer.push(&self.heard[start + self.sent.len()..]);
            self.heard.clear();
            return false;
        }
        // A turning driver may add a stray byte or two before the echo.
        let could_be =
            |skip: usize| self.heard.get(skip..).is_some_and(|rest| self.sent.starts_with(rest));
        if !self.echo && !(0..=2).any(could_be) {
            self.deframer.push(&self.heard);
            self.heard.clear();
            return false;
        }
        self.heard.drain(..self.heard.len().saturating_sub(2 * self.sent.len()));
        true
    }

    /// Looks through the frames that have come for the one that answers the request.
    fn take_reply(&mut self, request: &Request, patient: bool) -> bool {
        let (head, is_tcp) = ([self.body[0], self.body[1]], self.framing == Framing::Tcp);
        while self.deframer.find(|bytes| patient && (is_tcp || bytes.starts_with(&head))) {
            let frame = self.deframer.frame();
            let verdict = self.judge(request, frame);
            if self.context.tracer.is_some() {
                let mut bytes = Vec::new();
                self.framing.wrap(frame.transaction, &frame.body, &mut bytes);
                self.context.trace('<', &bytes, || {
                    verdict.map_or_else(
                        |why| format!("ignored: {why}"),
                        |()| meaning(request, &frame.body),
                    )
                });
            }
            if verdict.is_ok() {
                return true;
            }
        }
        false
    }

    fn judge(&self, request: &Request, frame: &Frame) -> Result<(), &'static str> {
        let (asked, reply) = (&self.body, &frame.body);
        let fits = match request.data_length() {
            _ if reply[1] == asked[1] | 0x80 => reply.len() == 3,
            Some(length) => {
                reply[1] == asked[1] && reply.len() == 3 + length && usize::from(reply[2]) == length
            }
            None => reply[..] == asked[..6],
        };
        match () {
            () if frame.transaction != self.transaction => Err("it answers an earlier request"),
            () if reply[0] != asked[0] => Err("it is from another unit"),
            () if !fits => Err("it does not answer this request"),
            () => Ok(()),
        }
    }
}

fn broken(error: std::io::Error) -> String {
    format!("the line broke: {error}")
}

fn meaning(request: &Request, reply: &[u8]) -> String {
    match (request, reply) {
        (_, [unit, 0x80..=0xFF, code]) => format!("unit {unit}: {}", Exception(*code)),
        (Request::Read(table, _, count), [unit, _, _, data @ ..]) if table.is_bits() => {
            format!(
                "unit {unit}: {:?}",
                (0..usize::from(*count)).map(|n| u8::from(pdu::bit(data, n))).collect::<Vec<_>>()
            )
        }
        (Request::Read(..), [unit, _, _, data @ ..]) => {
            format!("unit {unit}: {:?}", pdu::words(data))
        }
        _ => format!("unit {}: done", reply[0]),
    }
}
