//! One connection to a broker. It never reconnects by itself, so nothing is ever sent twice behind its owner's back.

use crate::{remote::Remote, tls};
use rumqttc::v5::mqttbytes::v5::{
    ConnectReturnCode, Filter, LastWill, Packet, PubAckReason, SubscribeReasonCode,
};
use rumqttc::v5::{Client, ConnectionError, Event, MqttOptions, StateError, mqttbytes::QoS};
use std::sync::{Arc, mpsc};
use std::time::Duration;

/// The largest message that is taken. A broker does not send a larger one.
const MAX_PACKET: u32 = 256 << 10;
/// How many messages may wait in each direction.
const QUEUE: usize = 256;
/// The largest packet that MQTT can carry.
const PROTOCOL_LIMIT: usize = 256 << 20;
/// The most bytes in a packet besides its topic and its message.
const OVERHEAD: usize = 10;
const KEEP_ALIVE: Duration = Duration::from_secs(5);
const PATIENCE: Duration = Duration::from_secs(6);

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
    /// It accepted the connection, and takes packets of up to this many bytes.
    Connected(Option<u32>),
}

/// An open connection.
pub struct Broker {
    client: Client,
    heard: mpsc::Receiver<Result<Heard, String>>,
    max_packet: usize,
}

/// Reads the name of one topic.
pub fn parse_topic(text: &str) -> Result<String, String> {
    let is_plain = (1..=1000).contains(&text.len())
        && !text.contains(|c: char| c.is_control() || "+#".contains(c));
    is_plain.then(|| text.into()).ok_or_else(|| "write one topic, with no + or #".into())
}

fn interpret(event: Event) -> Option<Heard> {
    let Event::Incoming(packet) = event else { return None };
    Some(match packet {
        Packet::ConnAck(answer) => {
            Heard::Connected(answer.properties.and_then(|limits| limits.max_packet_size))
        }
        Packet::Publish(message) => Heard::Message(Message {
            topic: String::from_utf8_lossy(&message.topic).into(),
            payload: message.payload.into(),
            retained: message.retain,
        }),
        Packet::PubAck(answer) => Heard::Taken(match answer.reason {
            PubAckReason::Success | PubAckReason::NoMatchingSubscribers => Ok(()),
            reason => {
                Err(format!("the broker refused the message ({reason:?}); check its access list"))
            }
        }),
        Packet::SubAck(answer) => Heard::Subscribed(
            answer.return_codes.iter().all(|code| matches!(code, SubscribeReasonCode::Success(_))),
        ),
        _ => return None,
    })
}

/// Why a broker turned a connection away, and the cure.
fn refusal(code: ConnectReturnCode) -> (&'static str, &'static str) {
    use ConnectReturnCode as Code;
    match code {
        Code::BadUserNamePassword | Code::NotAuthorized | Code::BadAuthenticationMethod => {
            ("refused the login", "check the user and the password")
        }
        Code::RetainNotSupported => (
            "keeps no retained messages",
            "allow them there, in Mosquitto with retain_available true",
        ),
        Code::QoSNotSupported => {
            ("does not take QoS 1", "allow it there, in Mosquitto with max_qos 1")
        }
        Code::RefusedProtocolVersion | Code::UnsupportedProtocolVersion => {
            ("does not speak MQTT 5", "use a broker that does")
        }
        Code::ServiceUnavailable
        | Code::ServerUnavailable
        | Code::ServerBusy
        | Code::QuotaExceeded
        | Code::ConnectionRateExceeded => ("is too busy", "check its load and its limits"),
        _ => ("refused the connection", "look in its log"),
    }
}

fn explain(place: &str, error: ConnectionError) -> String {
    match error {
        ConnectionError::ConnectionRefused(code) => {
            let (cause, cure) = refusal(code);
            format!("the broker at {place} {cause} ({code:?}); {cure}")
        }
        ConnectionError::MqttState(StateError::ServerDisconnect { reason_code, .. }) => {
            format!("the broker at {place} ended the connection ({reason_code:?}); look in its log")
        }
        other => {
            let why = tls::distrust(&other).unwrap_or_else(|| {
                format!("{other}; check that it runs, speaks MQTT 5, and agrees about TLS")
            });
            format!("no connection to the broker at {place}: {why}")
        }
    }
}

impl Broker {
    /// Connects with a clean session. The `will` is a topic and what the broker retains there if the connection is lost.
    pub fn connect(remote: &Remote, will: Option<(&str, &str)>) -> Result<Self, String> {
        let id = format!(
            "vigia-{:016x}",
            std::hash::BuildHasher::hash_one(&std::hash::RandomState::new(), 0)
        );
        let mut options = MqttOptions::new(
            id,
            if remote.host.contains(':') {
                format!("[{}]", remote.host)
            } else {
                remote.host.clone()
            },
            remote.port,
        );
        options
            .set_keep_alive(KEEP_ALIVE)
            .set_clean_start(true)
            .set_max_packet_size(Some(MAX_PACKET));
        if let Some(user) = &remote.user {
            options.set_credentials(user, remote.password()?);
        }
        if remote.tls {
            options.set_transport(rumqttc::Transport::Tls(rumqttc::TlsConfiguration::Rustls(
                Arc::new(remote.trust.client()?),
            )));
        }
        will.into_iter().for_each(|(topic, text)| {
            _ = options.set_last_will(LastWill::new(topic, text, QoS::AtLeastOnce, true, None))
        });
        let ((client, mut connection), (tell, heard)) =
            (Client::new(options, QUEUE), mpsc::sync_channel(QUEUE));
        let place = format!("{}:{}", remote.host, remote.port);
        let relay = move || {
            for news in connection.iter().filter_map(|event| {
                event.map(interpret).map_err(|error| explain(&place, error)).transpose()
            }) {
                let is_last = news.is_err();
                if tell.send(news).is_err() || is_last {
                    break;
                }
            }
        };
        std::thread::Builder::new()
            .name("mqtt".into())
            .spawn(relay)
            .map_err(|error| error.to_string())?;
        let mut broker = Self { client, heard, max_packet: PROTOCOL_LIMIT };
        match broker.next(PATIENCE)? {
            Some(Heard::Connected(Some(limit))) => broker.max_packet = limit as usize,
            Some(_) => {}
            None => return Err("the broker does not answer".into()),
        }
        Ok(broker)
    }

    /// The most bytes that the broker takes in a message on a topic, if it takes any.
    pub fn room(&self, topic: &str) -> Option<usize> {
        self.max_packet.checked_sub(topic.len() + OVERHEAD)
    }

    /// The next thing heard, if one comes in time. After an error the connection is of no more use.
    pub fn next(&self, timeout: Duration) -> Result<Option<Heard>, String> {
        match self.heard.recv_timeout(timeout) {
            Err(mpsc::RecvTimeoutError::Timeout) => Ok(None),
            Err(_) => Err("the connection to the broker has ended".into()),
            Ok(news) => news.map(Some),
        }
    }

    /// Asks for a topic's messages, each at most once and with its own retain flag. It says whether there was room to ask.
    pub fn subscribe(&self, topic: &str) -> bool {
        self.client
            .try_subscribe_many([Filter {
                preserve_retain: true,
                ..Filter::new(topic, QoS::AtMostOnce)
            }])
            .is_ok()
    }

    /// Queues a message, which [`Heard::Taken`] will answer.
    pub fn publish(&self, topic: &str, payload: &str, retain: bool) -> Result<(), String> {
        if self.room(topic) < Some(payload.len()) {
            return Err(format!(
                "the message is above the broker's Maximum Packet Size of {} bytes; raise that",
                self.max_packet
            ));
        }
        self.client
            .try_publish(topic, QoS::AtLeastOnce, retain, payload.to_owned())
            .map_err(|_| self.ending())
    }

    /// Why no more can be sent. If the connection has ended, the cause waits behind what was heard before.
    fn ending(&self) -> String {
        let cause = self.heard.try_iter().find_map(Result::err);
        cause.unwrap_or_else(|| "the broker takes no more messages".into())
    }
}

impl Drop for Broker {
    fn drop(&mut self) {
        let _ = self.client.try_disconnect();
    }
}
