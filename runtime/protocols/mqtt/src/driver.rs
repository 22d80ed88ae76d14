//! The running MQTT link: it subscribes to its tags' topics, and publishes their writes.

use crate::config::Config;
use crate::{Broker, Heard, Message, reasons};
use std::{collections::VecDeque, sync::Arc, time::Duration};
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
    /// The plant has yet to be told of it.
    is_new: bool,
    /// The topics that are yet to be subscribed to, and those whose answers are awaited.
    unasked: Vec<String>,
    asked: VecDeque<String>,
    /// A retained message that comes before this may be of any age.
    retained_until: Duration,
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
}

impl Subscriber {
    fn tags_on(&self, topic: &str) -> &[TagId] {
        self.config.by_topic.get(topic).map_or(&[], Vec::as_slice)
    }

    fn take(&self, message: &Message, retained_until: Duration, reporter: &mut Reporter) {
        let now = self.context.clock.now();
        self.context.trace('<', &[], || {
            format!(
                "{} {:.200}",
                message.topic,
                one_line(&String::from_utf8_lossy(&message.payload))
            )
        });
        let is_old = message.retained && now.mono < retained_until;
        for &tag in self.tags_on(&message.topic) {
            let item = &self.config.items[&tag];
            match item.max_age {
                Some(_) if is_old => continue,
                Some(max_age) => reporter.expire(tag, now.mono, max_age),
                None => {}
            }
            reporter.push(match item.decode(&message.payload) {
                Ok(value) => Report::Value(tag, value, now.wall),
                Err(why) => Report::Bad(tag, why),
            });
            reporter.push(Report::Read([tag].into()));
        }
    }

    fn hear(&self, connection: &mut Connection, heard: Heard, reporter: &mut Reporter) {
        match heard {
            Heard::Message(message) => self.take(&message, connection.retained_until, reporter),
            Heard::Taken(answer) => {
                connection.confirm_by = None;
                reporter.confirm(answer.map_err(WriteError::Failed));
            }
            Heard::Subscribed(is_granted) => {
                connection.retained_until = self.context.clock.mono() + RETAINED_WITHIN;
                let topic = connection.asked.pop_front().unwrap_or_default();
                for tag in self.tags_on(&topic).iter().filter(|_| !is_granted) {
                    reporter.push(Report::Bad(*tag, reasons::topic_refused(&topic)));
                }
            }
        }
    }
}

impl Driver for Subscriber {
    type Config = Config;
    type Connection = Connection;

    const RETRY: Duration = Duration::from_secs(2);

    fn new(config: Arc<Config>, context: Context) -> Self {
        Self { config, context }
    }

    fn hosts(config: &Config) -> Option<[String; 2]> {
        Some([config.broker.address(), config.backup.as_ref()?.address()])
    }

    async fn connect(
        config: Arc<Config>,
        host: Host,
        context: Context,
    ) -> Result<Connection, Loss> {
        let endpoint = host.choose(&config.broker, config.backup.as_ref());
        Ok(Connection {
            broker: Broker::connect(endpoint, None, &context).await?,
            is_new: true,
            unasked: Vec::new(),
            asked: VecDeque::new(),
            retained_until: Duration::ZERO,
            confirm_by: None,
        })
    }

    fn next_due(&mut self, connection: Option<&Connection>, _: &mut Reporter) -> Duration {
        match connection {
            Some(connection) if !connection.is_new && !connection.may_ask() => {
                connection.broker.next_due().min(connection.confirm_by.unwrap_or(Duration::MAX))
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
            connection.unasked = self.config.by_topic.keys().cloned().collect();
            reporter.answered(0);
            for (tag, item) in &self.config.items {
                reporter.cancel_expiry(*tag);
                reporter.push(Report::Unread(*tag, reasons::no_message_yet(&item.topic)));
            }
        }
        while let Some(heard) = connection.broker.take_heard()? {
            self.hear(connection, heard, reporter);
        }
        if connection.confirm_by.is_some_and(|time| time <= self.context.clock.mono()) {
            return Err(Loss::Lost(reasons::unconfirmed()));
        }
        while connection.may_ask()
            && let Some(topic) = connection.unasked.pop()
        {
            connection.broker.subscribe(&topic);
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
        _: &mut Reporter,
    ) -> Result<(), Loss> {
        if let Some(connection) = connection {
            connection.unasked = config.by_topic.keys().cloned().collect();
        }
        self.config = config;
        Ok(())
    }

    fn max_ages(&self) -> Vec<(TagId, Duration)> {
        self.config.items.iter().filter_map(|(tag, item)| Some((*tag, item.max_age?))).collect()
    }
}
