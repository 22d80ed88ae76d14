//! The Firmata link against a model of a board. `tests/e2e` runs it against the real firmware.

mod contract;

use super::message::{Command, Decoder, Message, Mode};
use proptest::{collection::vec, prelude::*};
use std::sync::{Arc, Mutex, MutexGuard};
use vigia_core::Clock;
use vigia_core::command::WriteError::{Failed, Unknown};
use vigia_link::testing::{Rig, hex, ms, read, seeded};

const BANNER: &str = "F9 02 05 F0 79 02 05 41 00 F7";

struct State {
    /// Each pin's analog channel, and its mode and state.
    channels: Vec<Option<u8>>,
    pins: Vec<(u8, u8)>,
    pwm: Vec<u8>,
    deaf_until: std::time::Duration,
    /// As ConfigurableFirmata does, it answers 0 for the state of a PWM or servo pin.
    hides_states: bool,
}

#[derive(Clone)]
struct Board(Arc<Mutex<State>>);

impl Board {
    fn new(pins: u8, analog: &[(u8, u8)], pwm: &[u8]) -> Self {
        let channels = (0..pins)
            .map(|pin| analog.iter().find(|known| known.0 == pin).map(|known| known.1))
            .collect();
        let board = Self(Arc::new(Mutex::new(State {
            channels,
            pins: Vec::new(),
            pwm: pwm.into(),
            deaf_until: ms(0),
            hides_states: false,
        })));
        board.reset();
        board
    }

    fn uno() -> Self {
        Self::new(20, &[(14, 0), (15, 1)], &[3, 5, 6, 9, 10, 11])
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.0.lock().unwrap()
    }

    fn reset(&self) {
        let mut state = self.state();
        state.pins = state
            .channels
            .iter()
            .map(|channel| (if channel.is_some() { 2 } else { 1 }, 0))
            .collect();
    }

    fn reply(&self, command: &[u8]) -> Vec<u8> {
        let mut state = self.state();
        let data = match *command {
            [0xF0, 0x79, 0xF7] => hex("79 02 05 41 00"),
            [0xF0, 0x69, 0xF7] => [0x6A]
                .into_iter()
                .chain(state.channels.iter().map(|channel| channel.unwrap_or(0x7F)))
                .collect(),
            [0xF0, 0x6D, pin, 0xF7]
                if state.hides_states && state.pins[usize::from(pin)].0 >= 3 =>
            {
                vec![0x6E, pin, state.pins[usize::from(pin)].0, 0]
            }
            [0xF0, 0x6D, pin, 0xF7] => vec![
                0x6E,
                pin,
                state.pins[usize::from(pin)].0,
                state.pins[usize::from(pin)].1 & 0x7F,
                state.pins[usize::from(pin)].1 >> 7,
            ],
            [0xF0, 0x6B, 0xF7] => {
                let modes = |(pin, channel): (u8, &Option<u8>)| {
                    [
                        hex("00 01 0B 01 01 01 04 0E"),
                        hex(if channel.is_some() { "02 0A" } else { "" }),
                        hex(if state.pwm.contains(&pin) { "03 08 7F" } else { "7F" }),
                    ]
                    .concat()
                };
                [0x6C].into_iter().chain((0..).zip(&state.channels).flat_map(modes)).collect()
            }
            _ => Vec::new(),
        };
        match *command {
            [0xF4, pin, mode] => state.pins[usize::from(pin)] = (mode, u8::from(mode == 11)),
            [0xF0, 0x6F, pin, low, high, 0xF7] => state.pins[usize::from(pin)].1 = low | high << 7,
            [status @ 0xE0..=0xEF, low, high] => {
                state.pins[usize::from(status & 15)].1 = low | high << 7
            }
            [status @ 0x90..=0x9F, low, high] => {
                let port =
                    state.pins.iter_mut().skip(usize::from(status & 15) * 8).take(8).enumerate();
                port.filter(|(_, pin)| pin.0 <= 1)
                    .for_each(|(bit, pin)| pin.1 = (low | high << 7) >> bit & 1);
            }
            _ => {}
        }
        if data.is_empty() { data } else { [&[0xF0], &data[..], &[0xF7]].concat() }
    }

    fn rig(&self, tags: &[(&str, &str)]) -> Rig {
        let tags: String = tags
            .iter()
            .map(|(name, rest)| format!("<tag name='{name}' link='uno' pin={rest}/>"))
            .collect();
        let board = self.clone();
        Rig::new(
            crate::link_type(),
            "<firmata name='uno' port='/dev/board'/>",
            &tags,
            move |command, now| {
                let hears = now >= board.state().deaf_until;
                hears
                    .then(|| board.reply(command))
                    .filter(|reply| !reply.is_empty())
                    .map(|reply| (ms(2), reply))
                    .into_iter()
                    .collect()
            },
        )
    }
}

fn hear(rig: &mut Rig, bytes: &str) {
    rig.wire().deliver(rig.clock.mono(), hex(bytes));
    rig.run(50);
}

#[test]
fn a_board_that_is_deaf_after_its_reset_is_asked_again_and_set_up_afterwards() {
    let board = Board::uno();
    board.state().deaf_until = ms(3000);
    let mut rig = board.rig(&[("button", "'d:2:u'")]);
    assert!(rig.run(2900).take_sent().iter().all(|command| *command == hex("F0 79 F7")));
    assert_eq!(
        (rig.run(1500).presence(0), board.state().pins[2].0, rig.wire().opened.len()),
        (vec![true], 11, 1)
    );
}

#[test]
fn a_board_that_is_already_streaming_connects_and_no_output_moves() {
    let board = Board::uno();
    board.state().pins[9] = (3, 51);
    board.state().pins[13] = (1, 1);
    let mut rig = board.rig(&[
        ("knob", "'a:0:i'"),
        ("lamp", "'d:9:p'"),
        ("led", "'d:13:o'"),
        ("arm", "'d:5:s'"),
    ]);
    let before = board.state().pins.clone();
    hear(&mut rig, "07 E0 7F 07 E1 12");
    hear(&mut rig, "03 E0 7F 07");
    assert_eq!(
        ["knob", "lamp", "led", "arm"].map(|tag| rig.get(tag)),
        ["1", "0.2", "true", "bad: the pin is not driven yet; write to it"]
    );
    assert_eq!(board.state().pins, before);
}

#[test]
fn analog_channels_come_from_the_boards_own_map() {
    for (pins, map, pin) in [
        (20, vec![(14, 0), (15, 1)], 15),
        (30, vec![(18, 0), (19, 1)], 19),
        (70, vec![(54, 0), (55, 1)], 55),
        (30, vec![(4, 6), (21, 1)], 21),
    ] {
        let mut rig = Board::new(pins, &map, &[])
            .rig(&[("knob", "'a:1:i' scan='50ms'"), ("none", "'a:9:i'")]);
        let sent = rig.run(100).take_sent();
        assert!(
            sent.contains(&vec![0xF4, pin, 2]) && sent.contains(&hex("F0 7A 32 00 F7")),
            "{sent:02X?}"
        );
        hear(&mut rig, "E1 7F 07");
        assert!(rig.get("knob") == "1" && rig.get("none").starts_with("bad: the board has no A9"));
    }
}

#[test]
fn pwm_above_pin_15_uses_the_extended_message() {
    let mut rig = Board::new(70, &[], &[44]).rig(&[("lamp", "'d:44:p'")]);
    rig.run(100).take_sent();
    assert_eq!(rig.write("lamp", 200.0 / 255.0), Ok(()));
    assert_eq!(rig.take_sent()[..2], [hex("F4 2C 03"), hex("F0 6F 2C 48 01 F7")]);
    assert_eq!(Command::WriteAnalog(9, 200).encode(), hex("E9 48 01"));
}

#[test]
fn a_port_report_and_a_port_write_each_touch_only_their_pin() {
    let board = Board::uno();
    board.state().pins[12] = (1, 1);
    let mut rig = board.rig(&[
        ("six", "'d:6:i'"),
        ("seven", "'d:7:i'"),
        ("eight", "'d:8:i'"),
        ("led", "'d:13:o'"),
    ]);
    hear(rig.run(100), "90 00 00 91 01 00");
    hear(&mut rig, "90 00 01");
    assert_eq!(
        [rig.values_of("six").join(" "), rig.values_of("seven").join(" ")],
        ["false", "false true"]
    );
    rig.take_sent();
    assert_eq!((rig.write("led", true), rig.take_sent().remove(0)), (Ok(()), hex("91 30 00")));
    assert_eq!(board.state().pins[8..14], [(0, 0), (1, 0), (1, 0), (1, 0), (1, 1), (1, 1)]);
}

#[test]
fn after_a_reboot_pins_are_set_up_again_and_outputs_follow_their_policy() {
    for way in ["banner", "unheard", "replugged"] {
        let board = Board::uno();
        let mut rig = board.rig(&[
            ("in", "'d:2:u'"),
            ("keep", "'d:11:o'"),
            ("restore", "'d:12:o' on-connect='restore'"),
            ("set", "'d:9:p' on-connect='0.2'"),
        ]);
        rig.run(100);
        assert_eq!(
            [rig.write("keep", true), rig.write("restore", true), rig.write("set", 1.0)],
            [Ok(()), Ok(()), Ok(())]
        );
        board.reset();
        match way {
            "banner" => hear(&mut rig, BANNER),
            "replugged" => rig.wire().break_lines(),
            _ => {}
        }
        rig.run(3000);
        assert_eq!(
            ["keep", "restore", "set"].map(|tag| rig.get(tag)),
            ["false", "true", "0.2"],
            "{way}"
        );
        assert_eq!(
            (board.state().pins[2].0, rig.presence(0)),
            (11, vec![true, false, true]),
            "{way}"
        );
    }
}

#[test]
fn an_input_is_bad_until_it_reports_and_silence_is_noticed() {
    let board = Board::uno();
    let mut rig = board.rig(&[("button", "'d:2:i'"), ("led", "'d:13:o'")]);
    assert_eq!(rig.run(10_000).get("button"), "bad: the pin has not reported yet");
    hear(&mut rig, "90 04 00");
    assert_eq!(rig.run(10_000).get("button"), "true");
    board.state().deaf_until = ms(u64::MAX);
    assert!(rig.run(3500).get("button").starts_with("bad: the board did not answer"));
    assert!(matches!(rig.write("led", true), Err(Failed(_))));
}

#[test]
fn a_write_that_the_board_does_not_confirm_is_unknown() {
    let board = Board::uno();
    let mut rig = board.rig(&[("led", "'d:13:o'")]);
    rig.run(100);
    board.state().deaf_until = ms(u64::MAX);
    assert!(matches!(rig.write("led", true), Err(Unknown(_))));
}

#[test]
fn a_pin_that_lacks_its_mode_is_bad_alone_and_told_which_have_it() {
    let mut rig = Board::uno().rig(&[("lamp", "'d:4:p'"), ("led", "'d:13:o'")]);
    assert_eq!(
        (rig.run(100).get("lamp").to_owned(), rig.get("led")),
        ("bad: pin 4 has no PWM; the pins that have it are 3, 5, 6, 9-11".into(), "false")
    );
    assert!(matches!(rig.write("lamp", 1.0), Err(Failed(_))));
}

#[test]
fn a_wrong_pin_is_a_mistake_at_load() {
    for (tags, said) in [
        ("pin='13'", "kind:number:mode"),
        ("pin='d:2:i' writable='true'", "input pin cannot"),
        ("pin='d:9:p' on-connect='2'", "runs from 0 to 1"),
        ("pin='d:9:o' type='f32'", "of type bool"),
    ] {
        let mistakes = read(
            crate::link_type(),
            "<firmata name='uno' port='auto'/>",
            &format!("<tag name='x' link='uno' {tags}/>"),
        )
        .2;
        assert!(mistakes.len() == 1 && mistakes[0].contains(said), "{mistakes:?}");
    }
}

fn message() -> impl Strategy<Value = (Vec<u8>, Message)> {
    prop_oneof![
        (0..16u8, any::<u8>()).prop_map(|(port, levels)| (
            vec![0x90 | port, levels & 0x7F, levels >> 7],
            Message::Digital(port, levels)
        )),
        (0..16u8, 0..1024u32).prop_map(|(channel, x)| (
            vec![0xE0 | channel, x as u8 & 0x7F, (x >> 7) as u8],
            Message::Analog(channel, x)
        )),
        (0..128u8, 0..128u8).prop_map(|(pin, state)| (
            vec![0xF0, 0x6E, pin, 3, state, 0xF7],
            Message::PinState(pin, Mode::PWM, state.into())
        )),
    ]
}

proptest! {
    #![proptest_config(seeded())]

    /// The decoder takes one byte at a time, so where a stream is cut cannot matter to it.
    #[test]
    fn after_any_noise_every_good_message_is_decoded(noise in vec(any::<u8>(), 0..300), messages in vec(message(), 1..20)) {
        let mut decoder = Decoder::default();
        noise.into_iter().for_each(|byte| _ = decoder.push(byte));
        let (bytes, expected): (Vec<_>, Vec<_>) = messages.into_iter().unzip();
        prop_assert_eq!(bytes.concat().into_iter().filter_map(|byte| decoder.push(byte)).collect::<Vec<_>>(), expected);
    }

    #[test]
    fn no_system_exclusive_message_panics_the_decoder(command in 0x69..0x7Au8, data in vec(prop_oneof![0..128u8, Just(0x7F)], 0..400)) {
        let mut decoder = Decoder::default();
        prop_assert!([0xF0, command].into_iter().chain(data).chain([0xF7]).filter_map(|byte| decoder.push(byte)).count() <= 1);
    }
}

#[test]
fn an_output_is_not_restored_to_what_an_unconfirmed_write_has_undone() {
    let board = Board::uno();
    let mut rig = board.rig(&[("relay", "'d:12:o' on-connect='restore'")]);
    assert_eq!(rig.run(100).write("relay", true), Ok(()));
    board.state().deaf_until = ms(5000);
    assert!(rig.write("relay", false).is_err());
    board.reset();
    assert_eq!(rig.run(20_000).get("relay"), "false");
}

#[test]
fn on_connect_drives_no_output_that_is_switched_off() {
    let board = Board::uno();
    let mut rig = board
        .rig(&[("relay", "'d:12:o' on-connect='restore'"), ("fan", "'d:11:o' on-connect='true'")]);
    rig.scan("fan", false);
    assert_eq!(rig.run(100).write("relay", true), Ok(()));
    assert_eq!((rig.get("relay"), rig.get("fan")), ("true", "false"));
    rig.scan("relay", false);
    rig.scan("fan", true);
    board.reset();
    rig.run(20_000);
    assert_eq!((rig.get("relay"), rig.get("fan")), ("false", "true"));
}

#[test]
fn a_board_that_never_tells_a_duty_shows_what_was_sent_and_nothing_before() {
    const LINK: &str = "<firmata name='uno' port='/dev/board'/>";
    let board = Board::uno();
    board.state().hides_states = true;
    board.state().pins[9] = (3, 77);
    let mut rig = board.rig(&[("lamp", "'d:9:p'"), ("arm", "'d:5:s'")]);
    assert_eq!(
        rig.run(100).get("lamp"),
        "bad: the board does not say what the pin is at; write to it"
    );
    assert_eq!([rig.write("lamp", 0.8), rig.write("arm", 90)], [Ok(()), Ok(())]);
    assert_eq!(board.state().pins[9], (3, 204));
    assert_eq!(rig.run(5000).get("arm"), "90");
    rig.reload(LINK, "<tag name='lamp' link='uno' pin='d:9:p'/>").run(5000);
    assert_eq!((rig.values_of("lamp"), rig.presence(0)), (vec!["0.8".to_owned(); 2], vec![true]));
    board.reset();
    assert_eq!(rig.run(5000).get("lamp"), "0");
}
