//! The link against a model of a broker. `tests/e2e` runs it against Mosquitto.

mod gadgets;

use bytes::BytesMut;
use proptest::{collection::vec, prelude::*};
use rumqttc::v5::mqttbytes::QoS;
use rumqttc::v5::mqttbytes::v5::{
    ConnAck, ConnectReturnCode, Packet, PingResp, PubAck, Publish, SubAck, SubscribeReasonCode,
};
use vigia_core::Clock;
use vigia_link::LinkType;
use vigia_link::testing::{Rig, contract::Device, ms, seeded};

#[derive(Default)]
struct Model {
    input: u8,
    writes: usize,
}

fn encode(packet: &Packet) -> Vec<u8> {
    let mut bytes = BytesMut::new();
    packet.write(&mut bytes, None).unwrap();
    bytes.into()
}

impl Device for Model {
    const LINK: &str = "<mqtt name='link' {hosts}/>";
    const TAGS: &str = "<tag name='input' link='link' topic='in'/><tag name='output' link='link' topic='out' write-topic='out/set'/>";
    const EXTRA_TAG: &str = "<tag name='extra' link='link' topic='more'/>";

    fn link_type() -> LinkType {
        crate::link_type()
    }

    fn answer(&mut self, request: &[u8]) -> Vec<u8> {
        let mut request = BytesMut::from(request);
        let mut replies = Vec::new();
        while let Ok(packet) = Packet::read(&mut request, None) {
            replies.extend(encode(&match packet {
                Packet::Connect(..) => Packet::ConnAck(ConnAck {
                    session_present: false,
                    code: ConnectReturnCode::Success,
                    properties: None,
                }),
                Packet::Subscribe(request) => Packet::SubAck(SubAck {
                    pkid: request.pkid,
                    return_codes: vec![SubscribeReasonCode::Success(QoS::AtMostOnce)],
                    properties: None,
                }),
                Packet::Publish(message) => {
                    self.writes += 1;
                    Packet::PubAck(PubAck::new(message.pkid, None))
                }
                Packet::PingReq(_) => Packet::PingResp(PingResp),
                _ => continue,
            }));
        }
        replies
    }

    fn push(&mut self) -> Vec<u8> {
        encode(&Packet::Publish(Publish::new("in", QoS::AtMostOnce, self.input.to_string(), None)))
    }

    fn set_input(&mut self, value: u8) {
        self.input = value;
    }

    fn writes(&self) -> usize {
        self.writes
    }
}

mod contract {
    vigia_link::contract_tests!(super::Model);
}

fn connected(link: &str) -> Rig {
    let mut broker = Model::default();
    let peer = move |request: &[u8], _| vec![(ms(2), broker.answer(request))];
    let mut rig = Rig::new(crate::link_type(), link, Model::TAGS, peer);
    rig.run(2000);
    rig
}

#[test]
fn a_value_expires_at_its_age_and_is_no_younger_for_a_reload() {
    const LINK: &str = "<mqtt name='link' host='broker' max-age='10s'/>";
    let mut rig = connected(LINK);
    rig.wire().deliver(rig.clock.mono(), Model { input: 5, writes: 0 }.push());
    assert_eq!(rig.run(6000).reload(LINK, Model::TAGS).run(3999).get("input"), "5");
    assert_eq!(rig.run(2).get("input"), "bad: no message has come for 10s");
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn no_bytes_from_a_broker_crash_the_link_or_keep_it_down(bytes in vec(prop_oneof![0..8_u8, (1..16_u8).prop_map(|kind| kind << 4), any::<u8>()], 1..40)) {
        let mut rig = connected("<mqtt name='link' host='broker'/>");
        rig.wire().deliver(rig.clock.mono(), bytes);
        rig.run(10).wire().break_lines();
        prop_assert_eq!(rig.run(5000).write("output", 1), Ok(()));
    }
}
