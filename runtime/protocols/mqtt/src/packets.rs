//! The packets of both versions of MQTT. Their bytes are `rumqttc`'s work.

use crate::reasons;
use bytes::{Buf, BytesMut};
use rumqttc::mqttbytes::{self as old, v4};
use rumqttc::v5::mqttbytes::{self as new, v5};
use std::fmt;
use vigia_core::Reason;

/// The largest packet that is taken. A larger message is passed over, and its topic is told of.
const MAX_PACKET: usize = 256 << 10;
/// The types of two packets, from the upper half of their first byte.
const CONNACK: u8 = 2;
const PUBLISH: u8 = 3;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Version {
    V3,
    V5,
}

pub(crate) const VERSIONS: [(&str, Version); 2] = [("3.1.1", Version::V3), ("5", Version::V5)];

impl fmt::Display for Version {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(VERSIONS[*self as usize].0)
    }
}

/// A message from the broker.
pub struct Message {
    /// Its topic.
    pub topic: String,
    /// Its bytes.
    pub payload: Vec<u8>,
    /// Whether the broker had kept it. For the publisher in version 5, also whether it was sent to be kept.
    pub retained: bool,
}

/// What the broker sent.
pub enum Heard {
    /// A message.
    Message(Message),
    /// A message on this topic was passed over, for having this many bytes.
    TooLarge(String, usize),
    /// It took the oldest message that was on its way, or says why not.
    Taken(Result<(), String>),
    /// It answered the oldest subscription: whether it is granted.
    Subscribed(bool),
}

/// What a broker says that it can take.
#[derive(Default)]
pub(crate) struct Limits {
    pub packet: Option<u32>,
    pub in_flight: Option<u16>,
    pub keep_alive: Option<u16>,
}

pub(crate) enum Incoming {
    Accepted(Limits),
    /// The broker does not speak this version.
    WrongVersion,
    /// It has refused the connection, or ended it.
    Ended(Reason),
    Heard(Heard),
    /// It needs no answer.
    Other,
}

/// The first packet, for a clean session.
pub(crate) struct Greeting<'a> {
    pub client_id: String,
    pub keep_alive: u16,
    /// A topic, and what the broker retains there if the connection is lost.
    pub will: Option<(&'a str, &'a str)>,
    /// A user and a password.
    pub account: Option<(&'a str, String)>,
}

pub(crate) enum Outgoing<'a> {
    Connect(Greeting<'a>),
    /// Asks for a topic's messages, each at most once. With `keeps_marks`, a new one says if its sender had it retained.
    Subscribe {
        id: u16,
        filter: &'a str,
        keeps_marks: bool,
    },
    /// A message that the broker must confirm.
    Publish {
        id: u16,
        message: Message,
    },
    Ping,
    Disconnect,
}

impl Outgoing<'_> {
    /// Writing fails only above the protocol's limit, and a message's size has been checked.
    pub fn write(self, version: Version, bytes: &mut BytesMut) {
        match version {
            Version::V3 => _ = self.into_v3().write(bytes, usize::MAX),
            Version::V5 => _ = self.into_v5().write(bytes, None),
        }
    }

    fn into_v3(self) -> v4::Packet {
        use old::QoS;
        match self {
            Self::Connect(Greeting { client_id, keep_alive, will, account }) => {
                v4::Packet::Connect(v4::Connect {
                    keep_alive,
                    clean_session: true,
                    last_will: will.map(|(topic, text)| {
                        v4::LastWill::new(topic, text, QoS::AtLeastOnce, true)
                    }),
                    login: account.map(|(user, password)| v4::Login::new(user, password)),
                    ..v4::Connect::new(client_id)
                })
            }
            Self::Subscribe { id, filter, .. } => v4::Packet::Subscribe(v4::Subscribe {
                pkid: id,
                ..v4::Subscribe::new(filter, QoS::AtMostOnce)
            }),
            Self::Publish { id, message } => {
                let publish = v4::Publish::new(message.topic, QoS::AtLeastOnce, message.payload);
                v4::Packet::Publish(v4::Publish { pkid: id, retain: message.retained, ..publish })
            }
            Self::Ping => v4::Packet::PingReq,
            Self::Disconnect => v4::Packet::Disconnect,
        }
    }

    fn into_v5(self) -> v5::Packet {
        use new::QoS;
        match self {
            // It states no greatest size, since a broker drops a larger message without a word.
            Self::Connect(Greeting { client_id, keep_alive, will, account }) => {
                v5::Packet::Connect(
                    v5::Connect { keep_alive, client_id, clean_start: true, properties: None },
                    will.map(|(topic, text)| {
                        v5::LastWill::new(topic, text, QoS::AtLeastOnce, true, None)
                    }),
                    account.map(|(user, password)| v5::Login::new(user, password)),
                )
            }
            Self::Subscribe { id, filter, keeps_marks } => {
                let filter = v5::Filter {
                    preserve_retain: keeps_marks,
                    ..v5::Filter::new(filter, QoS::AtMostOnce)
                };
                v5::Packet::Subscribe(v5::Subscribe {
                    pkid: id,
                    ..v5::Subscribe::new(filter, None)
                })
            }
            Self::Publish { id, message } => {
                let publish =
                    v5::Publish::new(message.topic, QoS::AtLeastOnce, message.payload, None);
                v5::Packet::Publish(v5::Publish { pkid: id, retain: message.retained, ..publish })
            }
            Self::Ping => v5::Packet::PingReq(v5::PingReq),
            Self::Disconnect => v5::Packet::Disconnect(v5::Disconnect::new(
                v5::DisconnectReasonCode::NormalDisconnection,
            )),
        }
    }
}

/// Finds the packets in what a broker sends.
pub(crate) struct Decoder {
    version: Version,
    /// `host:port`, for messages.
    place: String,
    bytes: BytesMut,
    /// How much is yet to come of a message that is passed over.
    skipping: usize,
}

/// What the bytes that have come begin with.
enum Start<'a> {
    Unfinished,
    /// A whole packet: its type, and what follows its length.
    Packet(u8, &'a [u8]),
    /// A message above the limit: its topic, and its whole size.
    TooLarge(&'a [u8], usize),
    Nonsense,
}

impl Decoder {
    pub fn new(version: Version, place: String) -> Self {
        Self { version, place, bytes: BytesMut::new(), skipping: 0 }
    }

    pub fn push(&mut self, bytes: &[u8]) {
        let skipped = self.skipping.min(bytes.len());
        self.skipping -= skipped;
        self.bytes.extend_from_slice(&bytes[skipped..]);
    }

    fn start(&self) -> Start<'_> {
        let Some((first, rest)) = self.bytes.split_first() else { return Start::Unfinished };
        // The length has up to four bytes of seven bits, the least significant first.
        let Some(last) = rest.iter().take(4).position(|byte| byte & 0x80 == 0) else {
            return if rest.len() < 4 { Start::Unfinished } else { Start::Nonsense };
        };
        let (digits, body) = rest.split_at(last + 1);
        let length =
            digits.iter().rfold(0, |length, digit| length << 7 | usize::from(digit & 0x7F));
        match body {
            _ if length <= MAX_PACKET => {
                body.get(..length).map_or(Start::Unfinished, |body| Start::Packet(first >> 4, body))
            }
            _ if first >> 4 != PUBLISH => Start::Nonsense,
            [high, low, rest @ ..] => {
                let topic = rest.get(..u16::from_be_bytes([*high, *low]).into());
                topic.map_or(Start::Unfinished, |topic| {
                    Start::TooLarge(topic, 1 + digits.len() + length)
                })
            }
            _ => Start::Unfinished,
        }
    }

    pub fn has_packet(&self) -> bool {
        !matches!(self.start(), Start::Unfinished)
    }

    /// The next packet. After an error the connection is of no more use.
    pub fn take(&mut self) -> Result<Option<Incoming>, String> {
        match self.start() {
            Start::Unfinished => Ok(None),
            Start::Nonsense => Err("it sends what is not MQTT".into()),
            Start::TooLarge(topic, size) => {
                let topic = String::from_utf8_lossy(topic).into();
                let held = size.min(self.bytes.len());
                self.bytes.advance(held);
                self.skipping = size - held;
                Ok(Some(Incoming::Heard(Heard::TooLarge(topic, size))))
            }
            // An older broker answers in its own form, which is shorter, or with its own code for that.
            Start::Packet(CONNACK, [_, _] | [_, 1, ..]) if self.version == Version::V5 => {
                Ok(Some(Incoming::WrongVersion))
            }
            Start::Packet(..) if self.version == Version::V5 => self.take_v5().map(Some),
            Start::Packet(..) => self.take_v3().map(Some),
        }
    }

    fn take_v3(&mut self) -> Result<Incoming, String> {
        use v4::{ConnectReturnCode as Code, Packet};
        let place = &self.place;
        Ok(match Packet::read(&mut self.bytes, MAX_PACKET).map_err(|error| error.to_string())? {
            Packet::ConnAck(v4::ConnAck { code, .. }) => {
                let name = format!("{code:?}");
                match code {
                    Code::Success => Incoming::Accepted(Limits::default()),
                    Code::RefusedProtocolVersion => Incoming::WrongVersion,
                    Code::BadClientId => Incoming::Ended(reasons::client_id_refused(place, name)),
                    Code::ServiceUnavailable => Incoming::Ended(reasons::too_busy(place, name)),
                    Code::BadUserNamePassword | Code::NotAuthorized => {
                        Incoming::Ended(reasons::login_refused(place, name))
                    }
                }
            }
            Packet::Publish(v4::Publish { topic, payload, retain, .. }) => {
                Incoming::Heard(Heard::Message(Message {
                    topic,
                    payload: payload.into(),
                    retained: retain,
                }))
            }
            Packet::PubAck(_) => Incoming::Heard(Heard::Taken(Ok(()))),
            Packet::SubAck(answer) => Incoming::Heard(Heard::Subscribed(
                !answer.return_codes.contains(&v4::SubscribeReasonCode::Failure),
            )),
            _ => Incoming::Other,
        })
    }

    fn take_v5(&mut self) -> Result<Incoming, String> {
        use v5::{Packet, PubAckReason};
        Ok(match Packet::read(&mut self.bytes, None).map_err(|error| error.to_string())? {
            Packet::ConnAck(answer) => self.acceptance(answer),
            Packet::Publish(message) => Incoming::Heard(Heard::Message(Message {
                topic: String::from_utf8_lossy(&message.topic).into(),
                payload: message.payload.into(),
                retained: message.retain,
            })),
            Packet::PubAck(answer) => Incoming::Heard(Heard::Taken(match answer.reason {
                PubAckReason::Success | PubAckReason::NoMatchingSubscribers => Ok(()),
                reason => Err(format!(
                    "the broker refused the message ({reason:?}); check its access list"
                )),
            })),
            Packet::SubAck(answer) => {
                let is_granted = |code: &_| matches!(code, v5::SubscribeReasonCode::Success(_));
                Incoming::Heard(Heard::Subscribed(answer.return_codes.iter().all(is_granted)))
            }
            Packet::Disconnect(v5::Disconnect { reason_code, .. }) => {
                Incoming::Ended(match reason_code {
                    v5::DisconnectReasonCode::SessionTakenOver => {
                        reasons::client_id_taken(&self.place)
                    }
                    code => reasons::connection_ended(&self.place, format!("{code:?}")),
                })
            }
            _ => Incoming::Other,
        })
    }

    fn acceptance(&self, answer: v5::ConnAck) -> Incoming {
        use v5::ConnectReturnCode as Code;
        let (place, name) = (&self.place, format!("{:?}", answer.code));
        Incoming::Ended(match answer.code {
            Code::Success => {
                let limits = answer.properties.map(|told| Limits {
                    packet: told.max_packet_size,
                    in_flight: told.receive_max,
                    keep_alive: told.server_keep_alive,
                });
                return Incoming::Accepted(limits.unwrap_or_default());
            }
            Code::RefusedProtocolVersion | Code::UnsupportedProtocolVersion => {
                return Incoming::WrongVersion;
            }
            Code::BadUserNamePassword | Code::NotAuthorized | Code::BadAuthenticationMethod => {
                reasons::login_refused(place, name)
            }
            Code::BadClientId | Code::ClientIdentifierNotValid => {
                reasons::client_id_refused(place, name)
            }
            Code::RetainNotSupported => reasons::retains_nothing(place, name),
            Code::QoSNotSupported => reasons::lacks_qos(place, name),
            Code::ServiceUnavailable
            | Code::ServerUnavailable
            | Code::ServerBusy
            | Code::QuotaExceeded
            | Code::ConnectionRateExceeded => reasons::too_busy(place, name),
            _ => reasons::connection_refused(place, name),
        })
    }
}
