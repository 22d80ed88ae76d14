//! One connection to a broker. It never reconnects by itself, so nothing is ever sent twice behind its owner's back.

use crate::remote::Remote;
use rumqttc::v5::mqttbytes::v5::{Filter, LastWill, Packet, PubAckReason, SubscribeReasonCode};
use rumqttc::v5::{Client, ConnectionError, Event, MqttOptions, mqttbytes::QoS};
use std::sync::{Arc, mpsc};
use std::time::Duration;

/// The largest message that is taken. A broker does not send a larger one.
const MAX_PACKET: u32 = 256 << 10;
/// How many messages may wait in each direction.
const QUEUE: usize = 256;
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
    /// It accepted the connection.
    Connected,
}

/// An open connection.
pub struct Broker {
    client: Client,
    heard: mpsc::Receiver<Result<Heard, String>>,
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
        Packet::ConnAck(_) => Heard::Connected,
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
                Arc::new(remote.trust()?),
            )));
        }
        will.into_iter().for_each(|(topic, text)| {
            _ = options.set_last_will(LastWill::new(topic, text, QoS::AtLeastOnce, true, None))
        });
        let ((client, mut connection), (tell, heard)) =
            (Client::new(options, QUEUE), mpsc::sync_channel(QUEUE));
        let place = format!("{}:{}", remote.host, remote.port);
        let explain = move |error| match error {
            ConnectionError::ConnectionRefused(code) => format!(
                "the broker at {place} refused the login ({code:?}); check the user and the password"
            ),
            other => format!(
                "no connection to the broker at {place}: {other}; check that it runs, speaks MQTT 5, and agrees about TLS"
            ),
        };
        let relay = move || {
            for news in connection
                .iter()
                .filter_map(|event| event.map(interpret).map_err(&explain).transpose())
            {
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
        let broker = Self { client, heard };
        broker.next(PATIENCE)?.map(|_| broker).ok_or_else(|| "the broker does not answer".into())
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
        self.client
            .try_publish(topic, QoS::AtLeastOnce, retain, payload.to_owned())
            .map_err(|_| "the broker takes no more messages".into())
    }
}

impl Drop for Broker {
    fn drop(&mut self) {
        let _ = self.client.try_disconnect();
    }
}
