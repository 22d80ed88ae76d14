//! The server on a serial line, in virtual time.

use super::*;
use crate::serial::{Bus, Server};
use proptest::{collection::vec, prelude::*};
use std::collections::VecDeque;
use std::{io, time::Duration};
use vigia_core::{Clock, time::VirtualClock};
use vigia_link::testing::{hex, seeded};
use vigia_link::transport::Port;

/// Unit 1: write 7 to holding 0; read it; and the reply to that.
const WRITE: &str = "01 06 00 00 00 07 C8 08";
const READ: &str = "01 03 00 00 00 01 84 0A";
const SEVEN: &str = "01 03 02 00 07 F9 86";

struct Line<'a> {
    clock: &'a VirtualClock,
    arriving: VecDeque<(Duration, Vec<u8>)>,
    sent: Vec<(Duration, Vec<u8>)>,
    echoes: bool,
}

impl Port for Line<'_> {
    fn send(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.sent.push((self.clock.mono(), bytes.into()));
        if self.echoes {
            self.arriving.push_front((self.clock.mono() + ms(9), bytes.into()));
        }
        Ok(())
    }

    fn receive(&mut self, buffer: &mut [u8], timeout: Duration) -> io::Result<usize> {
        let now = self.clock.mono();
        let wait = self.arriving.front().map_or(Duration::MAX, |(at, _)| at.saturating_sub(now));
        self.clock.sleep(wait.min(timeout));
        let bytes = if wait <= timeout { self.arriving.pop_front().unwrap().1 } else { Vec::new() };
        buffer[..bytes.len()].copy_from_slice(&bytes);
        Ok(bytes.len())
    }
}

struct Outcome {
    sent: Vec<(Duration, Vec<u8>)>,
    writes: usize,
}

impl Outcome {
    fn replies(&self) -> Vec<Vec<u8>> {
        self.sent.iter().map(|(_, bytes)| bytes.clone()).collect()
    }
}

/// Three seconds of unit 1, with bytes that arrive at these milliseconds.
fn serve(baudrate: u32, echoes: bool, arriving: &[(u64, Vec<u8>)]) -> Outcome {
    serve_with(false, baudrate, echoes, arriving)
}

fn serve_with(
    is_strict: bool,
    baudrate: u32,
    echoes: bool,
    arriving: &[(u64, Vec<u8>)],
) -> Outcome {
    let clock = VirtualClock::default();
    let arriving = arriving.iter().map(|(at, bytes)| (ms(*at), bytes.clone())).collect();
    let mut line = Line { clock: &clock, arriving, sent: Vec::new(), echoes };
    let mut registers = State { silent: (2..=255).collect(), ..State::default() };
    let bus = Bus {
        framing: Framing::Rtu,
        character: Duration::from_secs(11) / baudrate,
        echo: None,
        is_strict,
    };
    let mut server = Server::start(&mut line, bus, &clock).unwrap();
    while clock.mono() < ms(3000) {
        server.step(&mut registers).unwrap();
    }
    Outcome { sent: line.sent, writes: registers.writes.len() }
}

fn framed(body: &str) -> Vec<u8> {
    let mut frame = Vec::new();
    Framing::Rtu.wrap(0, &hex(body), &mut frame);
    frame
}

#[test]
fn an_echo_of_a_reply_is_no_request() {
    let outcome = serve(9600, true, &[(100, hex(WRITE)), (1000, hex(READ)), (1100, hex(WRITE))]);
    assert_eq!((outcome.writes, outcome.replies()), (2, vec![hex(WRITE), hex(SEVEN), hex(WRITE)]));
}

#[test]
fn a_client_that_repeats_a_write_is_no_echo_once_the_line_is_known() {
    let outcome = serve(
        9600,
        false,
        &[(100, hex(READ)), (200, hex(WRITE)), (230, hex(WRITE)), (260, hex(WRITE))],
    );
    assert_eq!((outcome.writes, outcome.sent.len()), (3, 4));
}

#[test]
fn a_broadcast_is_applied_and_not_answered() {
    let outcome = serve(
        9600,
        false,
        &[
            (100, hex("00 06 00 00 00 07 C9 D9")),
            (300, framed("00 03 00 00 00 01")),
            (500, hex(READ)),
        ],
    );
    assert_eq!((outcome.writes, outcome.replies()), (1, vec![hex(SEVEN)]));
}

#[test]
fn a_reply_follows_three_and_a_half_characters_of_silence() {
    for (baudrate, micros) in [(1200, 32_083), (9600, 4010), (115_200, 1750)] {
        let pause = serve(baudrate, false, &[(100, hex(READ))]).sent[0].0 - ms(100);
        assert!((micros..micros * 2).contains(&pause.as_micros()), "{pause:?} at {baudrate}");
    }
}

#[test]
fn only_a_sound_request_to_this_unit_is_answered() {
    // The data of another unit's reply is a whole write to this one.
    let reply = framed(&format!("02 03 08 {WRITE}"));
    let arriving = [
        (0, hex(WRITE)),
        (100, framed("02 03 00 00 00 04")),
        (120, reply),
        (400, hex("01 06 00 00 00 07 C8 09")),
        (700, framed("01 83 02")),
    ];
    let outcome = serve(9600, false, &arriving);
    assert_eq!((outcome.writes, outcome.sent.len()), (0, 0));
}

#[test]
fn nothing_inside_a_frame_with_a_wrong_check_is_obeyed() {
    let mut reply = framed(&format!("02 03 08 {WRITE}"));
    reply[12] ^= 1;
    for is_strict in [false, true] {
        let outcome = serve_with(is_strict, 9600, false, &[(100, reply.clone()), (120, hex(READ))]);
        assert_eq!((outcome.writes, outcome.replies()), (0, vec![framed("01 03 02 00 00")]));
    }
}

#[test]
fn with_strict_timing_a_frame_has_no_gap_over_one_and_a_half_characters_and_ends_in_silence() {
    // At 1200 baud a character takes 9.2 ms. The last byte comes this long after the one before it.
    for (after, writes) in [(10, 1), (22, 1), (24, 0), (40, 0)] {
        let (first, last) = (hex(WRITE)[..7].to_vec(), hex(WRITE)[7..].to_vec());
        let outcome =
            serve_with(true, 1200, false, &[(100, first), (100 + after, last), (1000, hex(READ))]);
        assert_eq!((outcome.writes, outcome.sent.len()), (writes, writes + 1), "after {after} ms");
    }
    let joined = [hex(WRITE), hex(READ)].concat();
    assert_eq!(serve_with(true, 1200, false, &[(100, joined)]).writes, 0);
    assert_eq!(serve_with(true, 9600, true, &[(100, hex(WRITE))]).writes, 1);
}

#[test]
fn an_unknown_function_gets_exception_01_and_a_query_comes_back() {
    let query = framed("01 08 00 00 A5 37");
    let outcome = serve(9600, false, &[(100, framed("01 2B 0E 01 00")), (1000, query.clone())]);
    assert_eq!(outcome.replies(), [framed("01 AB 01"), query]);
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn after_any_noise_and_a_silence_a_request_in_pieces_is_served(noise in vec(any::<u8>(), 1..300), cut in 1..8_usize, echoes: bool) {
        let (first, rest) = (hex(WRITE)[..cut].to_vec(), hex(WRITE)[cut..].to_vec());
        let outcome = serve(9600, echoes, &[(100, noise), (1000, first), (1016, rest)]);
        prop_assert_eq!((outcome.writes, outcome.replies().pop()), (1, Some(hex(WRITE))));
    }
}

/// Each write takes 600 ms.
struct Slow<'a>(&'a VirtualClock, usize);

impl Registers for Slow<'_> {
    fn has_unit(&self, unit: u8) -> bool {
        unit == 1
    }

    fn read(&mut self, _: u8, _: Table, _: u16, _: u16) -> Result<Vec<u16>, Exception> {
        Err(Exception::ADDRESS)
    }

    fn write(&mut self, _: u8, _: Table, _: u16, _: &[u16]) -> Result<(), Exception> {
        self.0.sleep(ms(600));
        self.1 += 1;
        Ok(())
    }
}

#[test]
fn writes_that_have_waited_behind_slow_ones_are_not_carried_out_late() {
    let clock = VirtualClock::default();
    let arriving =
        (1..=8).map(|n| (ms(100 * n), hex(WRITE))).chain([(ms(2500), hex(WRITE))]).collect();
    let mut line = Line { clock: &clock, arriving, sent: Vec::new(), echoes: false };
    let bus = Bus { framing: Framing::Rtu, character: ms(1), echo: Some(false), is_strict: false };
    let (mut server, mut registers) =
        (Server::start(&mut line, bus, &clock).unwrap(), Slow(&clock, 0));
    while clock.mono() < ms(9000) {
        server.step(&mut registers).unwrap();
    }
    assert_eq!(registers.1, 3);
}
