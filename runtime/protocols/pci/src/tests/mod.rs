//! The client against servers that misbehave. `tests/e2e` runs it against the real one.

mod contract;

use super::frame::{self, ACK, Frame, GREETING, NACK, SUBSCRIBE, WARN, WRITE};
use proptest::{collection::vec, prelude::*};
use vigia_core::command::WriteError::{Failed, Unknown};
use vigia_link::testing::{Pieces, Rig, hex, ms, seeded};

fn reply(id: i32, function: u32, data: &str) -> Vec<u8> {
    Frame { id, function, station: None, data: data.into() }.encode()
}

/// A server with the tag "t", which answers writes as it is told.
fn rig(on_write: impl Fn(i32) -> Pieces + Send + 'static) -> Rig {
    let peer = move |bytes: &[u8], _| {
        let Ok(Some(Frame { id, function, .. })) = frame::take(&mut bytes.to_vec(), true) else {
            return vec![(ms(1), GREETING.into())];
        };
        let state = r#"[{"event":"tag","tag":"t","value":7,"quality":"good","time":"2026-01-31T12:00:00Z"}]"#;
        if function == WRITE {
            on_write(id)
        } else {
            vec![
                (ms(1), reply(id, ACK, "")),
                (ms(2), reply(id, function, if function == SUBSCRIBE { state } else { "{}" })),
            ]
        }
    };
    let mut rig = Rig::new(
        crate::link_type(),
        "<pci name='field' host='server'/>",
        "<tag name='x' link='field' remote='t' writable='true'/>",
        peer,
    );
    assert_eq!(rig.run(100).get("x"), "7");
    rig
}

#[test]
fn frames_are_as_the_manual_shows_them() {
    let request = Frame { id: 1, function: 21, station: Some(3), data: b"{}".into() };
    assert_eq!(request.encode(), hex("00 00 00 0E 00 00 00 01 00 00 00 15 00 00 00 03 7B 7D"));
    assert_eq!(reply(-1, WARN, "[]"), hex("00 00 00 0A FF FF FF FF 00 00 00 04 5B 5D"));
}

#[test]
fn the_two_timeouts_are_told_apart_and_a_write_is_never_sent_again() {
    let silent = |_| vec![];
    let stuck = |id| vec![(ms(1), reply(id, ACK, ""))];
    for (mut rig, state) in [(rig(silent), "200ms (WAIT_RI)"), (rig(stuck), "5s (WAIT_RD)")] {
        assert!(matches!(rig.write("x", 1), Err(Unknown(why)) if why.contains(state)));
        assert_eq!(
            (
                rig.run(60_000).get("x").to_owned(),
                rig.take_sent().iter().filter(|sent| sent.get(11) == Some(&(WRITE as u8))).count()
            ),
            ("7".into(), 1)
        );
    }
}

#[test]
fn replies_out_of_order_or_with_an_unknown_id_are_dropped() {
    let early_result = |id| {
        vec![
            (ms(1), reply(id, WRITE, "{}")),
            (ms(2), reply(id + 1, ACK, "")),
            (ms(3), reply(id, NACK, "")),
        ]
    };
    assert!(matches!(rig(early_result).write("x", 1), Err(Failed(why)) if why.contains("NACK")));
    let late_nack = |id| {
        [
            reply(id, ACK, ""),
            reply(id, NACK, ""),
            reply(id + 1, 3, "0001"),
            reply(-4, WARN, "[]"),
            reply(id, WRITE, "{}"),
        ]
        .map(|bytes| (ms(1), bytes))
        .into()
    };
    assert_eq!(rig(late_nack).write("x", 1), Ok(()));
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn a_stream_decodes_the_same_however_it_is_cut(is_request: bool, parts in vec((any::<i32>(), any::<u32>(), any::<u32>(), vec(any::<u8>(), 0..60)), 0..8), piece in 1..40usize) {
        let frames: Vec<Frame> = parts.into_iter().map(|(id, function, station, data)| Frame { id, function, station: is_request.then_some(station), data }).collect();
        let (mut stream, mut decoded) = (Vec::new(), Vec::new());
        for piece in frames.iter().flat_map(Frame::encode).collect::<Vec<_>>().chunks(piece) {
            stream.extend(piece);
            decoded.extend(std::iter::from_fn(|| frame::take(&mut stream, is_request).unwrap()));
        }
        prop_assert_eq!((decoded, stream), (frames, vec![]));
    }

    #[test]
    fn any_bytes_give_frames_a_wait_or_an_error(is_request: bool, mut stream in vec(prop_oneof![4 => Just(0u8), 1 => any::<u8>()], 0..200)) {
        let before = stream.len();
        let taken: usize = std::iter::from_fn(|| frame::take(&mut stream, is_request).ok().flatten()).map(|frame| frame.encode().len()).sum();
        prop_assert_eq!(taken + stream.len(), before);
    }
}
