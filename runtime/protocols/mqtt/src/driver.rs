//! The running MQTT link: it subscribes to its tags' topics, and publishes their writes.

use crate::config::Config;
use crate::packets::Version;
use crate::readings::Readings;
use crate::{Broker, Heard, Message, reasons};
use std::collections::{HashSet, VecDeque};
use std::{sync::Arc, time::Duration};
use vigia_core::diagnostic::one_line;
use vigia_core::{TagId, Value, command::WriteError};
use vigia_link::{Context, Driver, Failure, Host, Loss, Report, Reporter, Sent};

/// How long the broker may take to confirm a write.
const PATIENCE: Duration = Duration::from_secs(3);
/// What the broker had kept comes within this time of its answer to a subscription.
const RETAINED_WITHIN: Duration = Duration::from_secs(1);
/// The most subscriptions that await their answers.
const MAX_ASKED: usize = 256;

pub(crate) struct Connection {
    broker: Broker,
    readings: Readings,
    /// The plant has yet to be told of it.
    is_new: bool,
    /// The topics that are yet to be subscribed to, and those whose answers are awaited.
    unasked: Vec<String>,
    asked: VecDeque<String>,
    /// When the write that is on its way must be confirmed.
    confirm_by: Option<Duration>,
}

impl Connection {
    fn may_ask(&self) -> bool {
        !self.unasked.is_empty() && self.asked.len() < MAX_ASKED
    }
}

pub(crate) struct Subscriber {
    config: Arc<Config>,
    context: Context,
    /// The availability topics that are known to be used, once it has connected.
    used: Option<HashSet<String>>,
}

impl Subscriber {
    fn take(&mut self, connection: &mut Connection, message: &Message, reporter: &mut Reporter) {
        let time = self.context.clock.now();
        self.context.trace('<', &[], || {
            format!(
                "{} {:.200}",
                message.topic,
                one_line(&String::from_utf8_lossy(&message.payload))
            )
        });
        connection.readings.hear(message, time, reporter);
        if let Some(used) = &mut self.used
            && connection.readings.watch.used.contains(&message.topic)
        {
            used.insert(message.topic.clone());
        }
    }

    fn hear(&mut self, connection: &mut Connection, heard: Heard, reporter: &mut Reporter) {
        let now = self.context.clock.now();
        match heard {
            Heard::Message(message) => self.take(connection, &message, reporter),
            Heard::TooLarge(topic, size) => {
                connection.readings.spoil(&topic, &reasons::too_large(&topic, size), now, reporter)
            }
            Heard::Taken(answer) => {
                connection.confirm_by = None;
                reporter.confirm(answer.map_err(WriteError::Failed));
            }
            Heard::Subscribed(is_granted) => {
                let topic = connection.asked.pop_front().unwrap_or_default();
                if is_granted {
                    connection.readings.watch.subscribed(&topic, now.mono + RETAINED_WITHIN);
                } else {
                    connection.readings.spoil(
                        &topic,
                        &reasons::topic_refused(&topic),
                        now,
                        reporter,
                    );
                }
            }
        }
    }

    /// Tells the plant of a new connection. No value from an earlier one stands.
    fn begin(&mut self, connection: &mut Connection, reporter: &mut Reporter) {
        connection.unasked = connection.readings.topics();
        connection.readings.watch.used = self.used.clone().unwrap_or_default();
        if self.used.is_none() {
            connection.readings.recall(reporter.standing());
            self.used = Some(connection.readings.watch.used.clone());
        }
        reporter.host_answered();
        if connection.broker.version == Version::V3 && self.config.broker.version.is_none() {
            reporter
                .push(Report::Note("the broker did not take MQTT 5, so 3.1.1 is spoken".into()));
        }
        for (tag, item) in
            self.config.items.iter().filter(|(_, item)| self.config.needs_of(item).next().is_some())
        {
            reporter.cancel_expiry(*tag);
            reporter.push(Report::Unread(*tag, reasons::no_message_yet(&item.topic)));
        }
        connection.readings.review(self.context.clock.now(), reporter);
    }
}

impl Driver for Subscriber {
    type Config = Config;
    type Connection = Connection;

    const RETRY: Duration = Duration::from_secs(2);

    fn new(config: Arc<Config>, context: Context) -> Self {
        Self { config, context, used: None }
    }

    fn hosts(config: &Config) -> Option<[String; 2]> {
        Some([&config.broker, config.backup.as_ref()?].map(|login| login.endpoint.address()))
    }

    async fn connect(
        config: Arc<Config>,
        host: Host,
        context: Context,
    ) -> Result<Connection, Loss> {
        let login = host.choose(&config.broker, config.backup.as_ref());
        Ok(Connection {
            broker: Broker::connect(login, None, &context).await?,
            readings: Readings::new(config.clone()),
            is_new: true,
            unasked: Vec::new(),
            asked: VecDeque::new(),

            confirm_by: None,
        })
    }

    fn next_due(&mut self, connection: Option<&Connection>, _: &mut Reporter) -> Duration {
        match connection {
            Some(connection) if !connection.is_new && !connection.may_ask() => {
                let confirm_by = connection.confirm_by.unwrap_or(Duration::MAX);
                connection
                    .broker
                    .next_due()
                    .min(confirm_by)
                    .min(connection.readings.watch.next_due())
            }
            _ => Duration::ZERO,
        }
    }

    async fn listen(connection: &mut Connection) -> Result<(), Loss> {
        Ok(connection.broker.listen().await?)
    }

    async fn poll(
        &mut self,
        connection: &mut Connection,
        reporter: &mut Reporter,
    ) -> Result<(), Loss> {
        if std::mem::take(&mut connection.is_new) {
            // A reload may have come since the connection was begun.
            connection.readings = Readings::new(self.config.clone());
            self.begin(connection, reporter);
        }
        while let Some(heard) = connection.broker.take_heard()? {
            self.hear(connection, heard, reporter);
        }
        let now = self.context.clock.now();
        if connection.readings.watch.stop_waiting(now.mono) {
            connection.readings.review(now, reporter);
        }
        if connection.confirm_by.is_some_and(|time| time <= now.mono) {
            return Err(Loss::Lost(reasons::unconfirmed()));
        }
        while connection.may_ask()
            && let Some(topic) = connection.unasked.pop()
        {
            connection.broker.subscribe(&topic, false);
            connection.asked.push_back(topic);
        }
        Ok(connection.broker.flush().await?)
    }

    async fn write(
        &mut self,
        connection: &mut Connection,
        tag: TagId,
        value: &Value,
        _: Duration,
        _: &mut Reporter,
    ) -> Result<Sent, Failure> {
        let item = &self.config.items[&tag];
        if let Some(why) = connection.readings.why_unwritable(item) {
            return Err(Failure::failed(why));
        }
        let topic = item.write_topic.as_deref().unwrap_or_default();
        connection.broker.publish(topic, &item.encode(value), false).map_err(Failure::failed)?;
        connection.confirm_by = Some(self.context.clock.mono() + PATIENCE);
        connection.broker.flush().await.map_err(Loss::from)?;
        Ok(Sent::Unconfirmed)
    }

    /// To subscribe again brings the retained message again.
    fn set_scanned(
        &mut self,
        connection: Option<&mut Connection>,
        tag: TagId,
        is_scanned: bool,
        _: &mut Reporter,
    ) {
        if is_scanned
            && let Some(connection) = connection
            && let Some(item) = self.config.items.get(&tag)
        {
            connection.unasked.push(item.topic.clone());
        }
    }

    async fn reload(
        &mut self,
        config: Arc<Config>,
        connection: &mut Option<Connection>,
        reporter: &mut Reporter,
    ) -> Result<(), Loss> {
        if let Some(connection) = connection {
            connection.readings.reload(config.clone());
            connection.unasked = connection.readings.topics();
            connection.readings.review(self.context.clock.now(), reporter);
        }
        self.config = config;
        Ok(())
    }

    fn disconnected(&mut self, reporter: &mut Reporter) {
        for (tag, item) in &self.config.items {
            if reporter.is_down(item.device) {
                reporter.cancel_expiry(*tag);
            }
        }
    }

    fn max_ages(&self) -> Vec<(TagId, Duration)> {
        self.config.items.iter().filter_map(|(tag, item)| Some((*tag, item.max_age?))).collect()
    }
}
