//! One open line, on which requests are exchanged for their replies.

use super::frame::{Deframer, Frame, Framing, Side};
use super::pdu::{self, Exception, Request};
use crate::reasons;
use std::{collections::VecDeque, time::Duration};
use vigia_core::{Reason, time::show_duration};
use vigia_link::reasons::line_broke;
use vigia_link::transport::{Endpoint, Stream};
use vigia_link::{Context, Report, Reporter};

/// A reply that was asked for ahead is taken only this soon after the one before it, so that it is never stale.
const PROMPTLY: Duration = Duration::from_millis(20);

const OTHER_UNIT: &str = "it is from another unit";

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
    Silent(Reason),
    /// The line broke, and must be opened again.
    Broken(Reason),
}

/// An open line.
pub struct Line {
    context: Context,
    stream: Stream,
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
    buffer: Box<[u8]>,
    /// The reads that were sent ahead of their turn, each with its unit, and until when the next may be taken.
    ahead: VecDeque<(u8, Request)>,
    ahead_until: Duration,
    /// The unit that has answered the present request in place of the one that was asked.
    other_unit: Option<u8>,
}

impl Line {
    /// Opens a line.
    pub async fn open(
        context: &Context,
        endpoint: &Endpoint,
        framing: Framing,
        echo: bool,
        timeout: Duration,
    ) -> Result<Self, Reason> {
        Ok(Self {
            stream: context.connect_for_polling(endpoint, timeout).await?,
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
            buffer: vec![0; if framing == Framing::Tcp { 4096 } else { 600 }].into(),
            ahead: VecDeque::new(),
            ahead_until: Duration::ZERO,
            other_unit: None,
        })
    }

    /// Drops whatever has arrived unasked, and finds out whether the line is broken.
    pub async fn drain(&mut self) -> Result<(), Reason> {
        let mut buffer = [0; 1024];
        // A device that never stops talking must not hold the thread.
        for _ in 0..64 {
            match self.stream.receive(&mut buffer, Duration::ZERO).await.map_err(line_broke)? {
                0 => break,
                count => self
                    .context
                    .trace('<', &buffer[..count], || "dropped: nothing was asked".into()),
            }
        }
        self.deframer.clear();
        self.ahead_until = Duration::ZERO;
        Ok(())
    }

    /// When the line has been silent for long enough to send.
    pub fn free_at(&self) -> Duration {
        self.free_at
    }

    /// Sends a request, and returns the data of its reply, which is empty for a write.
    pub async fn exchange(
        &mut self,
        unit: u8,
        request: &Request,
        timeout: Duration,
        reporter: &mut Reporter,
    ) -> Result<&[u8], Failure> {
        self.ahead_until = Duration::ZERO;
        self.read_ahead(unit, request, std::iter::empty(), timeout, reporter).await
    }

    /// Sends a request, with the reads in `next` behind it.
    async fn send(
        &mut self,
        unit: u8,
        request: &Request,
        next: impl Iterator<Item = Request>,
        reporter: &mut Reporter,
    ) -> Result<(), Failure> {
        if self.framing == Framing::Tcp {
            self.transaction = self.transaction.wrapping_add(1 + self.ahead.len() as u16);
            // A frame that a gateway cut short must not take this reply's first bytes for its own.
            if self.ahead.is_empty() {
                self.deframer.clear();
            }
            self.ahead.clear();
            self.ahead.extend(next.map(|request| (unit, request)));
        } else {
            reporter.flush();
            self.context.sleep_until(self.free_at).await;
            self.drain().await.map_err(Failure::Broken)?;
        }
        self.sent.clear();
        for (n, request) in
            (0..).zip([request].into_iter().chain(self.ahead.iter().map(|ahead| &ahead.1)))
        {
            request.encode(unit, &mut self.body).map_err(unsendable)?;
            // `heard` is free until the reply is awaited.
            self.framing.wrap(self.transaction.wrapping_add(n), &self.body, &mut self.heard);
            self.context.trace('>', &self.heard, || format!("unit {unit}: {request}"));
            self.sent.extend_from_slice(&self.heard);
        }
        self.stream.send(&self.sent).await.map_err(|error| Failure::Broken(line_broke(error)))?;
        if !self.ahead.is_empty() {
            self.stream.acknowledge_at_once();
        }
        Ok(())
    }

    /// Like [`Self::exchange`], but over TCP the reads that will follow are sent along, and their own calls find
    /// their replies waiting. If anything else follows, those replies are ignored.
    pub async fn read_ahead(
        &mut self,
        unit: u8,
        request: &Request,
        next: impl Iterator<Item = Request>,
        timeout: Duration,
        reporter: &mut Reporter,
    ) -> Result<&[u8], Failure> {
        let is_this = |ahead: &(u8, Request)| (ahead.0, &ahead.1) == (unit, request);
        let is_sent =
            self.ahead.front().is_some_and(is_this) && self.context.clock.mono() < self.ahead_until;
        if is_sent {
            self.ahead.pop_front();
            self.transaction = self.transaction.wrapping_add(1);
        } else {
            self.send(unit, request, next, reporter).await?;
        }
        request.encode(unit, &mut self.body).map_err(unsendable)?;
        let characters = self.sent.len()
            + self.framing.characters(request.data_length().map_or(6, |length| length + 3));
        let answered = if is_sent && self.take_reply(request, true) {
            Ok(())
        } else {
            self.await_reply(
                request,
                timeout,
                timeout + self.character * characters as u32,
                reporter,
            )
            .await
        };
        if !self.ahead.is_empty() {
            self.ahead_until = self.context.clock.mono() + PROMPTLY;
            if answered.is_err() {
                self.deframer.clear();
                self.ahead_until = Duration::ZERO;
            }
        }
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

    async fn await_reply(
        &mut self,
        request: &Request,
        timeout: Duration,
        allowed: Duration,
        reporter: &mut Reporter,
    ) -> Result<(), Failure> {
        let deadline = self.context.clock.mono() + allowed;
        // A write's echo is its reply to the letter, so an echo that nobody declared is learnt from reads.
        let mut may_echo =
            self.echo || (self.framing != Framing::Tcp && request.data_length().is_some());
        let (mut left, mut received) = (allowed, 0);
        self.other_unit = None;
        self.heard.clear();
        while !left.is_zero() {
            let wait = if reporter.held() > 0 { left.min(Reporter::PATIENCE) } else { left };
            let count = self
                .stream
                .receive(&mut self.buffer, wait)
                .await
                .map_err(|error| Failure::Broken(line_broke(error)))?;
            if count == 0 {
                reporter.flush();
            } else if may_echo {
                self.heard.extend_from_slice(&self.buffer[..count]);
                may_echo = self.strip_echo(reporter);
            } else {
                self.deframer.push(&self.buffer[..count]);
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
        let why = match (received, self.other_unit) {
            _ if self.echo && may_echo => reasons::not_echoed(),
            (0, _) => reasons::no_reply(unit, timeout),
            (_, Some(other)) => reasons::other_unit_answers(unit, other),
            _ if self.character.is_zero() => reasons::no_valid_tcp_reply(unit, timeout),
            _ => reasons::no_valid_reply(unit, timeout),
        };
        self.context.trace('<', &[], || why.to_string());
        Err(Failure::Silent(why))
    }

    /// Passes on what follows the echo, and says whether the echo may be still to come.
    fn strip_echo(&mut self, reporter: &mut Reporter) -> bool {
        if let Some(start) =
            self.heard.windows(self.sent.len()).position(|window| window == self.sent)
        {
            self.context.trace('<', &self.sent, || "echo".into());
            if !std::mem::replace(&mut self.echo, true) {
                reporter.push(Report::Note("the adapter echoes each request, which is now stripped; add echo=\"true\" to the link".into()));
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
            match verdict {
                Ok(()) => return true,
                // On a bus, this may as well be another unit's late reply.
                Err(OTHER_UNIT) if is_tcp => self.other_unit = Some(frame.body[0]),
                Err(_) => {}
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
            () if reply[0] != asked[0] => Err(OTHER_UNIT),
            () if !fits => Err("it does not answer this request"),
            () => Ok(()),
        }
    }
}

fn unsendable(why: String) -> Failure {
    Failure::Silent(Reason::verbatim(why))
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
