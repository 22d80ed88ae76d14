//! One connection to a broker. It never reconnects by itself, so nothing is ever sent twice behind its owner's back.
//!
//! The packets are `rumqttc`'s. Its event loop opens its own sockets, so it cannot run on a fake wire.

use crate::reasons;
use bytes::BytesMut;
use rumqttc::v5::mqttbytes::v5::{
    Connect, ConnectProperties, ConnectReturnCode, Disconnect, DisconnectReasonCode, Filter,
    LastWill, Login, Packet, PingReq, PubAckReason, Publish, Subscribe, SubscribeReasonCode, check,
};
use rumqttc::v5::mqttbytes::{Error, QoS};
use std::hash::{BuildHasher, RandomState};
use std::{collections::VecDeque, fmt::Display, io::ErrorKind, time::Duration};
use vigia_access::{ServiceEndpoint, tls};
use vigia_core::Reason;
use vigia_link::Context;
use vigia_link::transport::{Endpoint, Stream};

/// The largest message that is taken. A broker does not send a larger one.
const MAX_PACKET: u32 = 256 << 10;
/// The most bytes in one read.
const PIECE: usize = 8192;
/// The largest packet that MQTT can carry.
const PROTOCOL_LIMIT: usize = 256 << 20;
/// The most bytes in a packet besides its topic and its message.
const OVERHEAD: usize = 10;
const KEEP_ALIVE: Duration = Duration::from_secs(5);
/// How long each step of connecting may take.
const PATIENCE: Duration = Duration::from_secs(5);

/// A message from the broker.
pub struct Message {
    /// Its topic.
    pub topic: String,
    /// Its bytes.
    pub payload: Vec<u8>,
    /// Whether it was published as retained.
    pub retained: bool,
}

/// What the broker sent.
pub enum Heard {
    /// A message.
    Message(Message),
    /// It took the oldest message that was on its way, or says why not.
    Taken(Result<(), String>),
    /// It answered the oldest subscription: whether it is granted.
    Subscribed(bool),
}

/// An open connection.
pub struct Broker {
    stream: Stream,
    context: Context,
    /// `host:port`, for messages.
    place: String,
    incoming: BytesMut,
    outgoing: BytesMut,
    /// The messages that wait until the broker has room for more. Their publisher bounds them.
    held: VecDeque<Publish>,
    /// How many more messages the broker takes before it has answered one.
    room_in_flight: u16,
    max_packet: usize,
    last_id: u16,
    keep_alive: Duration,
    ping_at: Duration,
    /// Nothing has come since the last ping.
    is_silent: bool,
}

/// Reads the name of one topic.
pub fn parse_topic(text: &str) -> Result<String, String> {
    let is_plain = (1..=1000).contains(&text.len())
        && !text.contains(|c: char| c.is_control() || "+#".contains(c));
    is_plain.then(|| text.into()).ok_or_else(|| "write one topic, with no + or #".into())
}

/// Why a broker turned a connection away, and the cure.
fn refusal(place: &str, code: ConnectReturnCode) -> Reason {
    use ConnectReturnCode as Code;
    let name = format!("{code:?}");
    match code {
        Code::BadUserNamePassword | Code::NotAuthorized | Code::BadAuthenticationMethod => {
            reasons::login_refused(place, name)
        }
        Code::RetainNotSupported => reasons::retains_nothing(place, name),
        Code::QoSNotSupported => reasons::lacks_qos(place, name),
        Code::RefusedProtocolVersion | Code::UnsupportedProtocolVersion => {
            reasons::lacks_version(place, name)
        }
        Code::ServiceUnavailable
        | Code::ServerUnavailable
        | Code::ServerBusy
        | Code::QuotaExceeded
        | Code::ConnectionRateExceeded => reasons::too_busy(place, name),
        _ => reasons::connection_refused(place, name),
    }
}

fn misbehaves(place: &str, how: Reason) -> Reason {
    reasons::unreached(place, reasons::broken(how))
}

fn broken(place: &str, error: impl Display) -> Reason {
    misbehaves(place, Reason::verbatim(error))
}

/// The first packet, for a clean session.
fn greeting(endpoint: &ServiceEndpoint, will: Option<(&str, &str)>) -> Result<Packet, String> {
    let connect = Connect {
        keep_alive: KEEP_ALIVE.as_secs() as u16,
        client_id: format!("vigia-{:016x}", RandomState::new().hash_one(0)),
        clean_start: true,
        properties: Some(ConnectProperties {
            max_packet_size: Some(MAX_PACKET),
            ..ConnectProperties::new()
        }),
    };
    let will = will.map(|(topic, text)| LastWill::new(topic, text, QoS::AtLeastOnce, true, None));
    let login = match &endpoint.user {
        Some(user) => Some(Login::new(user, endpoint.password()?)),
        None => None,
    };
    Ok(Packet::Connect(connect, will, login))
}

impl Broker {
    /// Connects. The `will` is a topic and what the broker retains there if the connection is lost.
    pub async fn connect(
        endpoint: &ServiceEndpoint,
        will: Option<(&str, &str)>,
        context: &Context,
    ) -> Result<Self, Reason> {
        let place = endpoint.address();
        let greeting = greeting(endpoint, will).map_err(Reason::verbatim)?;
        let secure =
            endpoint.tls.then(|| endpoint.trust.client()).transpose().map_err(Reason::verbatim)?;
        let opened = context.connect(&Endpoint::Tcp(place.clone()), PATIENCE).await;
        let mut stream = opened.map_err(|why| reasons::unreached(&place, why))?;
        if let Some(config) = secure {
            stream = stream.secure(config, &endpoint.host, PATIENCE).await.map_err(|error| {
                tls::distrust(&error).map_or_else(
                    || broken(&place, &error),
                    |why| reasons::unreached(&place, Reason::verbatim(why)),
                )
            })?;
        }
        let mut broker = Self {
            stream,
            context: context.clone(),
            place,
            incoming: BytesMut::new(),
            outgoing: BytesMut::new(),
            held: VecDeque::new(),
            room_in_flight: u16::MAX,
            max_packet: PROTOCOL_LIMIT,
            last_id: 0,
            keep_alive: KEEP_ALIVE,
            ping_at: Duration::MAX,
            is_silent: false,
        };
        broker.queue(&greeting);
        broker.flush().await?;
        broker.await_acceptance().await?;
        broker.ping_at = context.clock.mono() + broker.keep_alive;
        Ok(broker)
    }

    async fn await_acceptance(&mut self) -> Result<(), Reason> {
        let deadline = self.context.clock.mono() + PATIENCE;
        let answer = loop {
            let left = deadline.saturating_sub(self.context.clock.mono());
            match self.take_packet()? {
                Some(Packet::ConnAck(answer)) => break answer,
                Some(_) => return Err(misbehaves(&self.place, reasons::no_broker())),
                None if left.is_zero() => {
                    return Err(misbehaves(&self.place, reasons::no_answer()));
                }
                None => self.receive(left).await?,
            }
        };
        if answer.code != ConnectReturnCode::Success {
            return Err(refusal(&self.place, answer.code));
        }
        if let Some(limits) = answer.properties {
            self.max_packet = limits.max_packet_size.map_or(PROTOCOL_LIMIT, |limit| limit as usize);
            self.room_in_flight = limits.receive_max.unwrap_or(u16::MAX).max(1);
            if let Some(seconds @ 1..) = limits.server_keep_alive {
                self.keep_alive = KEEP_ALIVE.min(Duration::from_secs(seconds.into()));
            }
        }
        Ok(())
    }

    fn queue(&mut self, packet: &Packet) {
        // That fails only above the protocol's limit, and a message's size has been checked.
        let _ = packet.write(&mut self.outgoing, None);
    }

    fn next_id(&mut self) -> u16 {
        self.last_id = self.last_id % u16::MAX + 1;
        self.last_id
    }

    /// The most bytes that the broker takes in a message on a topic, if it takes any.
    pub fn room(&self, topic: &str) -> Option<usize> {
        self.max_packet.checked_sub(topic.len() + OVERHEAD)
    }

    /// Asks for a topic's messages, each at most once and with its own retain flag.
    pub fn subscribe(&mut self, topic: &str) {
        let filter = Filter { preserve_retain: true, ..Filter::new(topic, QoS::AtMostOnce) };
        let request = Subscribe { pkid: self.next_id(), ..Subscribe::new(filter, None) };
        self.queue(&Packet::Subscribe(request));
    }

    /// Queues a message, which [`Heard::Taken`] will answer.
    pub fn publish(&mut self, topic: &str, payload: &str, retain: bool) -> Result<(), String> {
        if self.room(topic) < Some(payload.len()) {
            return Err(format!(
                "the message is above the broker's Maximum Packet Size of {} bytes; raise that",
                self.max_packet
            ));
        }
        let message = Publish::new(topic, QoS::AtLeastOnce, payload.to_owned(), None);
        self.held.push_back(Publish { retain, ..message });
        Ok(())
    }

    /// When [`Self::flush`] must next be called, to keep the connection alive.
    pub fn next_due(&self) -> Duration {
        self.ping_at
    }

    /// Sends what is queued, and a ping if one is due.
    pub async fn flush(&mut self) -> Result<(), Reason> {
        while self.room_in_flight > 0
            && let Some(message) = self.held.pop_front()
        {
            self.room_in_flight -= 1;
            let pkid = self.next_id();
            self.queue(&Packet::Publish(Publish { pkid, ..message }));
        }
        if self.context.clock.mono() >= self.ping_at {
            // Its answer may have come while this side was busy.
            self.receive(Duration::ZERO).await?;
            if std::mem::replace(&mut self.is_silent, true) {
                return Err(misbehaves(&self.place, reasons::stopped_answering()));
            }
            self.ping_at = self.context.clock.mono() + self.keep_alive;
            self.queue(&Packet::PingReq(PingReq));
        }
        let bytes = std::mem::take(&mut self.outgoing);
        match self.stream.send(&bytes).await {
            Err(error) if error.kind() == ErrorKind::TimedOut => Err(broken(&self.place, error)),
            // A broker that has hung up may have said why, and the reading side finds that.
            _ => Ok(()),
        }
    }

    fn keep(&mut self, bytes: &[u8]) {
        self.is_silent &= bytes.is_empty();
        self.incoming.extend_from_slice(bytes);
    }

    async fn receive(&mut self, timeout: Duration) -> Result<(), Reason> {
        let mut buffer = [0; PIECE];
        let count = self
            .stream
            .receive(&mut buffer, timeout)
            .await
            .map_err(|error| broken(&self.place, error))?;
        self.keep(&buffer[..count]);
        Ok(())
    }

    /// Waits for bytes however long that takes. Dropping the wait loses none.
    pub async fn listen(&mut self) -> Result<(), Reason> {
        if self.has_packet() {
            return Ok(());
        }
        let mut buffer = [0; PIECE];
        let count =
            self.stream.listen(&mut buffer).await.map_err(|error| broken(&self.place, error))?;
        self.keep(&buffer[..count]);
        Ok(())
    }

    fn has_packet(&self) -> bool {
        !matches!(check(self.incoming.iter(), Some(MAX_PACKET)), Err(Error::InsufficientBytes(_)))
    }

    fn take_packet(&mut self) -> Result<Option<Packet>, Reason> {
        match Packet::read(&mut self.incoming, Some(MAX_PACKET)) {
            Ok(packet) => Ok(Some(packet)),
            Err(Error::InsufficientBytes(_)) => Ok(None),
            Err(error) => Err(broken(&self.place, error)),
        }
    }

    /// The next thing among the bytes that have come. After an error the connection is of no more use.
    pub fn take_heard(&mut self) -> Result<Option<Heard>, Reason> {
        while let Some(packet) = self.take_packet()? {
            return Ok(Some(match packet {
                Packet::Publish(message) => Heard::Message(Message {
                    topic: String::from_utf8_lossy(&message.topic).into(),
                    payload: message.payload.into(),
                    retained: message.retain,
                }),
                Packet::PubAck(answer) => {
                    self.room_in_flight = self.room_in_flight.saturating_add(1);
                    Heard::Taken(match answer.reason {
                        PubAckReason::Success | PubAckReason::NoMatchingSubscribers => Ok(()),
                        reason => Err(format!(
                            "the broker refused the message ({reason:?}); check its access list"
                        )),
                    })
                }
                Packet::SubAck(answer) => Heard::Subscribed(
                    answer
                        .return_codes
                        .iter()
                        .all(|code| matches!(code, SubscribeReasonCode::Success(_))),
                ),
                Packet::Disconnect(Disconnect { reason_code, .. }) => {
                    return Err(reasons::connection_ended(&self.place, format!("{reason_code:?}")));
                }
                _ => continue,
            }));
        }
        Ok(None)
    }

    /// Sends what is queued, and gives the next thing heard, if one comes in time.
    pub async fn next(&mut self, timeout: Duration) -> Result<Option<Heard>, Reason> {
        self.flush().await?;
        if !self.has_packet() {
            self.receive(timeout).await?;
        }
        self.take_heard()
    }
}

impl Drop for Broker {
    fn drop(&mut self) {
        self.queue(&Packet::Disconnect(Disconnect::new(DisconnectReasonCode::NormalDisconnection)));
        self.stream.send_farewell(&self.outgoing);
    }
}
