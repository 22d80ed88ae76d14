//! The server's side of a serial line, as "MODBUS over Serial Line" 1.02 has it.
//!
//! An RTU frame begins after a silence or after another frame. Its end is found by its content, since USB adapters
//! put gaps into frames, unless the timing is strict. Silence still ends noise, and a function of no known length.

use crate::frame::{self, Deframer, Framing, Side};
use crate::line::silence;
use crate::serve::{AfterWaiting, Registers, SLOW, answer_in};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::{collections::VecDeque, io, time::Duration};
use vigia_core::Clock;
use vigia_link::transport::Port;

/// How soon a stop is noticed.
const TICK: Duration = Duration::from_millis(250);
/// A USB adapter may leave a gap of almost this inside a frame.
const ADAPTER_GAP: Duration = Duration::from_millis(50);
/// The longest silence inside an ASCII frame.
const ASCII_GAP: Duration = Duration::from_secs(1);
/// An echo has come within this time of the end of a reply.
const ECHO_PATIENCE: Duration = Duration::from_millis(250);
/// On a line that is known to echo, the echo is waited for this long.
const KNOWN_ECHO_PATIENCE: Duration = Duration::from_secs(2);
/// A driver that turns may add this many bytes, before an echo or after a request.
const STRAY_BYTES: usize = 2;
/// The most bytes of a frame, in any framing.
const MAX_FRAME: usize = 513;

/// A line's settings.
pub(crate) struct Bus {
    pub framing: Framing,
    pub character: Duration,
    /// Whether the adapter sends each reply back. Unless that is given, it is learnt.
    pub echo: Option<bool>,
    /// RTU frames are told by silence alone, and a gap of over 1.5 characters spoils one.
    pub is_strict: bool,
}

/// A reply that may be about to come back.
struct Sent {
    frame: Vec<u8>,
    /// It is the same as its request, so a client that repeats itself would look like an echo.
    is_like_a_request: bool,
    until: Duration,
    heard: Vec<u8>,
}

pub(crate) struct Server<'a> {
    port: &'a mut dyn Port,
    clock: &'a dyn Clock,
    bus: Bus,
    /// What the line has shown of its echo.
    echoes: Option<bool>,
    sent: Option<Sent>,
    deframer: Deframer,
    /// All that has come since the last frame or the last silence.
    burst: Vec<u8>,
    heard_at: Duration,
    /// How many bytes have been taken, and at which of those counts the latest frames may begin.
    taken: usize,
    beginnings: VecDeque<usize>,
    /// The burst has a gap that strict timing does not allow.
    is_spoiled: bool,
}

impl<'a> Server<'a> {
    /// Drops what waits in the port. It may be of any age, and a write in it must not be carried out late.
    pub fn start(port: &'a mut dyn Port, bus: Bus, clock: &'a dyn Clock) -> io::Result<Self> {
        // A line that is never silent must not keep the server from starting.
        for _ in 0..64 {
            if port.receive(&mut [0; 1024], silence(bus.character))? == 0 {
                break;
            }
        }
        Ok(Self {
            port,
            clock,
            echoes: bus.echo,
            sent: None,
            deframer: Deframer::new(bus.framing, Side::Requests),
            burst: Vec::new(),
            heard_at: Duration::ZERO,
            taken: 0,
            beginnings: [0].into(),
            is_spoiled: false,
            bus,
        })
    }

    pub fn serve(&mut self, registers: &mut dyn Registers, stop: &AtomicBool) -> io::Result<()> {
        while !stop.load(Relaxed) {
            self.step(registers)?;
        }
        Ok(())
    }

    /// The silence that surely ends a frame.
    fn gap(&self) -> Duration {
        match self.bus.framing {
            Framing::Ascii => ASCII_GAP,
            _ if self.bus.is_strict => silence(self.bus.character),
            _ => silence(self.bus.character).max(ADAPTER_GAP),
        }
    }

    /// Waits for bytes or for a silence, and answers the requests that either completes.
    pub fn step(&mut self, registers: &mut dyn Registers) -> io::Result<()> {
        let is_unfinished =
            !self.burst.is_empty() || self.sent.as_ref().is_some_and(|sent| !sent.heard.is_empty());
        let count = self.receive(if is_unfinished { self.gap().min(TICK) } else { TICK })?;
        let mut is_silent = count == 0 && self.clock.mono() >= self.heard_at + self.gap();
        if is_silent && self.sent.as_ref().is_some_and(|sent| !sent.heard.is_empty()) {
            self.give_up_echo();
        }
        let came = self.clock.mono();
        while let Some(request) = self.next_request(registers, is_silent) {
            let began = self.clock.mono();
            match answer_in(self.bus.framing, &mut AfterWaiting(registers, began - came), &request)
            {
                Some(reply) => self.reply(&reply, reply == request)?,
                None if self.clock.mono() > began + SLOW => _ = self.receive(Duration::ZERO)?,
                None => {}
            }
            // Under strict timing, what came while the server was busy has lost its times.
            if self.bus.is_strict && !self.burst.is_empty() && self.clock.mono() > began + SLOW {
                self.is_spoiled = true;
            }
            // More may have come while the reply waited.
            is_silent &= self.clock.mono() >= self.heard_at + self.gap();
        }
        if is_silent {
            self.deframer.clear();
            self.burst.clear();
        }
        Ok(())
    }

    fn next_request(&mut self, registers: &dyn Registers, is_silent: bool) -> Option<Vec<u8>> {
        let is_rtu = self.bus.framing == Framing::Rtu;
        let is_ours = |unit| unit == 0 || registers.has_unit(unit);
        let may_begin = |left: usize| {
            let at = self.taken.wrapping_sub(left);
            self.beginnings.iter().any(|beginning| at.wrapping_sub(*beginning) <= STRAY_BYTES)
        };
        let is_found = if is_rtu {
            !self.bus.is_strict && self.deframer.find_on_bus(is_ours, may_begin, !is_silent)
        } else {
            self.deframer.find(|_| true)
        };
        if is_found {
            self.burst = self.deframer.held().into();
            self.note_beginning(self.taken.wrapping_sub(self.burst.len()));
            return Some(self.deframer.frame().body.clone());
        }
        if !is_rtu || !is_silent {
            return None;
        }
        // An exception is a reply, whoever has sent it.
        let body = frame::checked_body(&self.burst).filter(|body| body[1] < 0x80).map(Vec::from);
        self.burst.clear();
        self.deframer.clear();
        body.filter(|_| !self.is_spoiled)
    }

    fn note_beginning(&mut self, at: usize) {
        self.beginnings.push_front(at);
        self.beginnings.truncate(MAX_FRAME);
    }

    /// Judges the silence before some bytes that have just come.
    fn note_gap(&mut self, count: usize, now: Duration) {
        let waited = now - self.heard_at;
        let silence = silence(self.bus.character);
        if waited >= silence {
            self.note_beginning(self.taken);
        }
        // The specification's 1.5 characters are three sevenths of its 3.5, at every rate.
        let is_too_long = waited > self.bus.character * count as u32 + silence * 3 / 7;
        self.is_spoiled =
            self.bus.is_strict && !self.burst.is_empty() && (self.is_spoiled || is_too_long);
    }

    fn receive(&mut self, timeout: Duration) -> io::Result<usize> {
        let mut buffer = [0; 1024];
        let count = self.port.receive(&mut buffer, timeout)?;
        let now = self.clock.mono();
        if self.sent.as_ref().is_some_and(|sent| now > sent.until) {
            self.give_up_echo();
        }
        if count > 0 {
            self.note_gap(count, now);
            self.heard_at = now;
            self.strip_echo(&buffer[..count]);
        }
        Ok(count)
    }

    fn take(&mut self, bytes: &[u8]) {
        self.taken = self.taken.wrapping_add(bytes.len());
        self.deframer.push(bytes);
        self.burst.extend_from_slice(bytes);
        self.burst.drain(..self.burst.len().saturating_sub(MAX_FRAME));
    }

    fn strip_echo(&mut self, bytes: &[u8]) {
        let Some(sent) = &mut self.sent else { return self.take(bytes) };
        sent.heard.extend_from_slice(bytes);
        let starts = || (0..=STRAY_BYTES).filter_map(|skip| sent.heard.get(skip..));
        if let Some(rest) =
            starts().find_map(|heard| heard.strip_prefix(&sent.frame[..])).map(Vec::from)
        {
            if !sent.is_like_a_request {
                self.echoes = self.bus.echo.or(Some(true));
            } else if self.echoes == Some(false) {
                return self.give_up_echo();
            }
            self.sent = None;
            self.take(&rest);
        } else if !starts().any(|heard| sent.frame.starts_with(heard)) {
            self.give_up_echo();
        }
    }

    /// What has come since the last reply is not its echo.
    fn give_up_echo(&mut self) {
        if let Some(sent) = self.sent.take() {
            self.echoes.get_or_insert(false);
            self.take(&sent.heard);
        }
    }

    /// Sends a reply after the silence that ends its request, unless the client has given up and gone on.
    fn reply(&mut self, body: &[u8], is_like_a_request: bool) -> io::Result<()> {
        let pause = if self.bus.framing == Framing::Rtu {
            silence(self.bus.character)
        } else {
            Duration::ZERO
        };
        loop {
            let left = (self.heard_at + pause).saturating_sub(self.clock.mono());
            let count = self.receive(left)?;
            if self.burst.len() > STRAY_BYTES {
                return Ok(());
            } else if count == 0 && left.is_zero() {
                break;
            }
        }
        let mut frame = Vec::new();
        self.bus.framing.wrap(0, body, &mut frame);
        self.port.send(&frame)?;
        self.note_beginning(self.taken);
        self.deframer.clear();
        self.burst.clear();
        let patience = if self.echoes == Some(true) { KNOWN_ECHO_PATIENCE } else { ECHO_PATIENCE };
        let until = self.clock.mono() + self.bus.character * frame.len() as u32 + patience;
        self.sent = Some(Sent { frame, is_like_a_request, until, heard: Vec::new() });
        Ok(())
    }
}
