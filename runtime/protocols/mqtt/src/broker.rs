//! One connection to a broker. It never reconnects by itself, so nothing is ever sent twice behind its owner's back.
//!
//! The packets are `rumqttc`'s. Its event loop opens its own sockets, so it cannot run on a fake wire.

use crate::packets::{Decoder, Greeting, Heard, Incoming, Limits, Message, Outgoing, Version};
use crate::{Login, reasons};
use bytes::BytesMut;
use std::{collections::VecDeque, io, time::Duration};
use vigia_access::tls;
use vigia_core::Reason;
use vigia_link::Context;
use vigia_link::transport::{Endpoint, Stream};

/// The most bytes in one read.
const PIECE: usize = 8192;
/// The largest packet that MQTT can carry.
const PROTOCOL_LIMIT: usize = 256 << 20;
/// The most bytes in a packet besides its topic and its message.
const OVERHEAD: usize = 10;
const KEEP_ALIVE: Duration = Duration::from_secs(5);
/// How long each step of connecting may take.
const PATIENCE: Duration = Duration::from_secs(5);

/// An open connection.
pub struct Broker {
    stream: Stream,
    context: Context,
    /// `host:port`, for messages.
    place: String,
    pub(crate) version: Version,
    incoming: Decoder,
    outgoing: BytesMut,
    /// The messages that wait until the broker has room for more. Their publisher bounds them.
    held: VecDeque<Message>,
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

fn misbehaves(place: &str, how: Reason) -> Reason {
    reasons::unreached(place, reasons::broken(how))
}

fn broken(place: &str, error: &io::Error) -> Reason {
    match tls::distrust(error) {
        Some(why) => reasons::unreached(place, Reason::verbatim(why)),
        None if tls::refuses_client(error) => {
            reasons::unreached(place, reasons::certificate_refused(error))
        }
        None => misbehaves(place, Reason::verbatim(error)),
    }
}

async fn open(login: &Login, context: &Context) -> Result<Stream, Reason> {
    let (endpoint, place) = (&login.endpoint, login.endpoint.address());
    let mut secure =
        endpoint.tls.then(|| endpoint.trust.client()).transpose().map_err(Reason::verbatim)?;
    if let Some((config, (certificate, key))) = secure.as_mut().zip(login.identity.as_ref()) {
        config.client_auth_cert_resolver =
            tls::identity(certificate, key).map_err(Reason::verbatim)?;
    }
    let opened = context.connect(&Endpoint::Tcp(place.clone()), PATIENCE).await;
    let stream = opened.map_err(|why| reasons::unreached(&place, why))?;
    match secure {
        Some(config) => stream
            .secure(config, &endpoint.host, PATIENCE)
            .await
            .map_err(|error| broken(&place, &error)),
        None => Ok(stream),
    }
}

/// Why a broker has not accepted a connection.
struct Rejection {
    why: Reason,
    /// It said that the version is wrong, or hung up as some brokers do at a version that they do not know.
    may_be_for_version: bool,
}

impl From<Reason> for Rejection {
    fn from(why: Reason) -> Self {
        Self { why, may_be_for_version: false }
    }
}

impl Broker {
    /// Connects. The `will` is a topic and what the broker retains there if the connection is lost.
    pub(crate) async fn connect(
        login: &Login,
        will: Option<(&str, &str)>,
        context: &Context,
    ) -> Result<Self, Reason> {
        let mut tried =
            Self::connect_as(login.version.unwrap_or(Version::V5), login, will, context).await;
        if login.version.is_none()
            && tried.as_ref().is_err_and(|rejection| rejection.may_be_for_version)
        {
            tried = Self::connect_as(Version::V3, login, will, context).await;
        }
        tried.map_err(|rejection| rejection.why)
    }

    async fn connect_as(
        version: Version,
        login: &Login,
        will: Option<(&str, &str)>,
        context: &Context,
    ) -> Result<Self, Rejection> {
        let account = match &login.endpoint.user {
            Some(user) => {
                Some((user.as_str(), login.endpoint.password().map_err(Reason::verbatim)?))
            }
            None => None,
        };
        let mut broker = Self {
            stream: open(login, context).await?,
            context: context.clone(),
            place: login.endpoint.address(),
            version,
            incoming: Decoder::new(version, login.endpoint.address()),
            outgoing: BytesMut::new(),
            held: VecDeque::new(),
            room_in_flight: u16::MAX,
            max_packet: PROTOCOL_LIMIT,
            last_id: 0,
            keep_alive: KEEP_ALIVE,
            ping_at: Duration::MAX,
            is_silent: false,
        };
        let keep_alive = KEEP_ALIVE.as_secs() as u16;
        broker.queue(Outgoing::Connect(Greeting {
            client_id: login.client_id(),
            keep_alive,
            will,
            account,
        }));
        broker.flush().await?;
        let limits = broker.await_acceptance().await?;
        broker.max_packet = limits.packet.map_or(PROTOCOL_LIMIT, |limit| limit as usize);
        broker.room_in_flight = limits.in_flight.unwrap_or(u16::MAX).max(1);
        if let Some(seconds @ 1..) = limits.keep_alive {
            broker.keep_alive = KEEP_ALIVE.min(Duration::from_secs(seconds.into()));
        }
        broker.ping_at = context.clock.mono() + broker.keep_alive;
        Ok(broker)
    }

    async fn await_acceptance(&mut self) -> Result<Limits, Rejection> {
        let for_version = |why| Rejection { why, may_be_for_version: true };
        let deadline = self.context.clock.mono() + PATIENCE;
        loop {
            let left = deadline.saturating_sub(self.context.clock.mono());
            match self.take_packet().map_err(for_version)? {
                Some(Incoming::Accepted(limits)) => return Ok(limits),
                Some(Incoming::WrongVersion) => {
                    return Err(for_version(reasons::lacks_version(&self.place, self.version)));
                }
                Some(Incoming::Ended(why)) => return Err(why.into()),
                Some(_) => return Err(misbehaves(&self.place, reasons::no_broker()).into()),
                None if left.is_zero() => {
                    return Err(misbehaves(&self.place, reasons::no_answer()).into());
                }
                None => self.receive(left).await.map_err(for_version)?,
            }
        }
    }

    fn queue(&mut self, packet: Outgoing) {
        packet.write(self.version, &mut self.outgoing);
    }

    fn next_id(&mut self) -> u16 {
        self.last_id = self.last_id % u16::MAX + 1;
        self.last_id
    }

    /// The most bytes that the broker takes in a message on a topic, if it takes any.
    pub fn room(&self, topic: &str) -> Option<usize> {
        self.max_packet.checked_sub(topic.len() + OVERHEAD)
    }

    /// See [`Outgoing::Subscribe`].
    pub(crate) fn subscribe(&mut self, filter: &str, keeps_marks: bool) {
        let id = self.next_id();
        self.queue(Outgoing::Subscribe { id, filter, keeps_marks });
    }

    /// Queues a message, which [`Heard::Taken`] will answer.
    pub fn publish(&mut self, topic: &str, payload: &str, retain: bool) -> Result<(), String> {
        if self.room(topic) < Some(payload.len()) {
            return Err(format!(
                "the message is above the broker's Maximum Packet Size of {} bytes; raise that",
                self.max_packet
            ));
        }
        self.held.push_back(Message {
            topic: topic.into(),
            payload: payload.into(),
            retained: retain,
        });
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
            let id = self.next_id();
            self.queue(Outgoing::Publish { id, message });
        }
        if self.context.clock.mono() >= self.ping_at {
            // Its answer may have come while this side was busy.
            self.receive(Duration::ZERO).await?;
            if std::mem::replace(&mut self.is_silent, true) {
                return Err(misbehaves(&self.place, reasons::stopped_answering()));
            }
            self.ping_at = self.context.clock.mono() + self.keep_alive;
            self.queue(Outgoing::Ping);
        }
        let bytes = std::mem::take(&mut self.outgoing);
        match self.stream.send(&bytes).await {
            Err(error) if error.kind() == io::ErrorKind::TimedOut => {
                Err(broken(&self.place, &error))
            }
            // A broker that has hung up may have said why, and the reading side finds that.
            _ => Ok(()),
        }
    }

    fn keep(&mut self, bytes: &[u8]) {
        self.is_silent &= bytes.is_empty();
        self.incoming.push(bytes);
    }

    async fn receive(&mut self, timeout: Duration) -> Result<(), Reason> {
        let mut buffer = [0; PIECE];
        let count = self
            .stream
            .receive(&mut buffer, timeout)
            .await
            .map_err(|error| broken(&self.place, &error))?;
        self.keep(&buffer[..count]);
        Ok(())
    }

    /// Waits for bytes however long that takes. Dropping the wait loses none.
    pub async fn listen(&mut self) -> Result<(), Reason> {
        if self.incoming.has_packet() {
            return Ok(());
        }
        let mut buffer = [0; PIECE];
        let count =
            self.stream.listen(&mut buffer).await.map_err(|error| broken(&self.place, &error))?;
        self.keep(&buffer[..count]);
        Ok(())
    }

    fn take_packet(&mut self) -> Result<Option<Incoming>, Reason> {
        self.incoming.take().map_err(|why| misbehaves(&self.place, Reason::verbatim(why)))
    }

    /// The next thing among the bytes that have come. After an error the connection is of no more use.
    pub fn take_heard(&mut self) -> Result<Option<Heard>, Reason> {
        while let Some(packet) = self.take_packet()? {
            match packet {
                Incoming::Heard(heard) => {
                    if let Heard::Taken(_) = heard {
                        self.room_in_flight = self.room_in_flight.saturating_add(1);
                    }
                    return Ok(Some(heard));
                }
                Incoming::Ended(why) => return Err(why),
                Incoming::Accepted(_) | Incoming::WrongVersion => {
                    return Err(misbehaves(&self.place, reasons::no_broker()));
                }
                Incoming::Other => {}
            }
        }
        Ok(None)
    }

    /// Sends what is queued, and gives the next thing heard, if one comes in time.
    pub async fn next(&mut self, timeout: Duration) -> Result<Option<Heard>, Reason> {
        self.flush().await?;
        if !self.incoming.has_packet() {
            self.receive(timeout).await?;
        }
        self.take_heard()
    }
}

impl Drop for Broker {
    fn drop(&mut self) {
        self.queue(Outgoing::Disconnect);
        self.stream.send_farewell(&self.outgoing);
    }
}
