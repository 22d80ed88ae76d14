//! The deframer and the server's decoder against arbitrary streams.

use super::*;
use crate::pdu::Request;
use proptest::{collection::vec, prelude::*, sample::select};
use vigia_link::testing::{hex, seeded};

fn framing() -> impl Strategy<Value = Framing> {
    select(vec![Framing::Tcp, Framing::Rtu, Framing::Ascii])
}

/// A request, or the reply to it.
fn body(side: Side) -> impl Strategy<Value = Vec<u8>> {
    let request = prop_oneof![
        (select(Table::ALL.to_vec()), 0..60_000u16, 1..=125u16)
            .prop_map(|(table, start, count)| Request::Read(table, start, count)),
        (0..60_000u16, any::<bool>()).prop_map(|(address, on)| Request::WriteCoil(address, on)),
        (0..60_000u16, any::<u16>())
            .prop_map(|(address, word)| Request::WriteRegister(address, word)),
        (0..60_000u16, vec(any::<bool>(), 1..200))
            .prop_map(|(start, bits)| Request::WriteCoils(start, bits)),
        (0..60_000u16, vec(any::<u16>(), 1..=123))
            .prop_map(|(start, words)| Request::WriteRegisters(start, words)),
    ];
    (1..=247u8, request, any::<u16>()).prop_map(move |(unit, request, seed)| {
        let mut body = Vec::new();
        request.encode(unit, &mut body).unwrap();
        assert_eq!(Request::decode(&body[1..]), Ok(request.clone()));
        let Request::Read(table, start, count) = request else {
            return if side == Side::Requests { body } else { body[..6].into() };
        };
        let mut state = State {
            registers: (start..start + count)
                .map(|address| ((table, address), address.wrapping_mul(seed)))
                .collect(),
            ..State::default()
        };
        if side == Side::Requests { body } else { answer(&mut state, &body).unwrap() }
    })
}

fn bodies() -> impl Strategy<Value = (Side, Vec<Vec<u8>>)> {
    select(vec![Side::Requests, Side::Replies])
        .prop_flat_map(|side| (Just(side), vec(body(side), 1..6)))
}

fn wrapped(framing: Framing, body: &[u8]) -> Vec<u8> {
    let mut frame = Vec::new();
    framing.wrap(7, body, &mut frame);
    frame
}

fn found(deframer: &mut Deframer, patient: bool) -> Vec<Vec<u8>> {
    std::iter::from_fn(|| deframer.find(|_| patient).then(|| deframer.frame().body.clone()))
        .collect()
}

#[test]
fn frames_match_the_specifications_examples() {
    let body = hex("11 03 00 6B 00 03");
    assert_eq!(wrapped(Framing::Rtu, &body), hex("11 03 00 6B 00 03 76 87"));
    assert_eq!(wrapped(Framing::Ascii, &body), b":1103006B00037E\r\n");
    assert_eq!(wrapped(Framing::Tcp, &body), hex("00 07 00 00 00 06 11 03 00 6B 00 03"));
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn no_stream_panics_a_decoder(framing in framing(), side in select(vec![Side::Requests, Side::Replies]), noise in vec(prop_oneof![any::<u8>(), 0..17u8], 0..600)) {
        let mut deframer = Deframer::new(framing, side);
        deframer.push(&noise);
        prop_assert!(found(&mut deframer, false).iter().all(|body| body.len() >= 2));
        let reply = answer(&mut State::default(), &noise[..noise.len().min(6)]);
        prop_assert_eq!(reply.is_some(), noise.len() >= 2);
    }

    #[test]
    fn a_good_stream_decodes_the_same_however_it_is_cut(framing in framing(), (side, bodies) in bodies(), piece in 1..300usize) {
        let (mut deframer, mut decoded) = (Deframer::new(framing, side), Vec::new());
        for piece in bodies.iter().flat_map(|body| wrapped(framing, body)).collect::<Vec<_>>().chunks(piece) {
            deframer.push(piece);
            decoded.extend(found(&mut deframer, true));
        }
        prop_assert_eq!(decoded, bodies);
    }

    #[test]
    fn after_noise_the_next_good_frame_is_found(framing in framing(), (side, bodies) in bodies(), noise in vec(any::<u8>(), 0..100)) {
        let mut deframer = Deframer::new(framing, side);
        deframer.push(&[noise, wrapped(framing, &bodies[0])].concat());
        prop_assert_eq!(found(&mut deframer, false).pop(), Some(bodies[0].clone()));
    }
}
