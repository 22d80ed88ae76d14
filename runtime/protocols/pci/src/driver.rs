//! The running PCI link: it subscribes to another plant, and passes commands on.

use crate::config::Config;
use crate::frame::{ALARM, PING, READ, READ_FRESH, SUBSCRIBE, WRITE};
use crate::{Client, Target, client};
use serde_json::{Value as Json, json};
use std::{collections::HashMap, sync::Arc, time::Duration};
use vigia_core::alarm::{self, AlarmCommand, AlarmKey};
use vigia_core::{Reason, TagId, Value};
use vigia_engine::json;
use vigia_link::{
    Context, Driver, Failure, FoundPoint, Host, LinkConfig, Loss, Report, Reporter, Sent, Trial,
};

const HEARTBEAT: Duration = Duration::from_secs(2);
/// The most tags in one request.
const LOT: usize = 1000;

pub(crate) struct Connection {
    client: Client,
    is_subscribed: bool,
    /// The tags that are scanned again, and have yet to be read.
    resumed: Vec<TagId>,
    /// When it next asks whether the server is still there.
    ping_at: Duration,
}

pub(crate) struct Subscriber {
    config: Arc<Config>,
    context: Context,
    /// For each alarm as it is known here, its tag's name on the server.
    alarm_tags: HashMap<AlarmKey, Option<Arc<str>>>,
}

/// For the requests without which the link is of no use.
impl From<client::Failure> for Loss {
    fn from(failure: client::Failure) -> Self {
        let why = failure.reason();
        match failure {
            client::Failure::Error(..) => Self::Refused(why),
            client::Failure::Nack | client::Failure::Lost(_) => Self::Lost(why),
        }
    }
}

/// For those that a client of this plant has asked for.
impl From<client::Failure> for Failure {
    fn from(failure: client::Failure) -> Self {
        match failure {
            client::Failure::Lost(why) => Self::Lost(why.into()),
            answer => Self::Answer(answer.into()),
        }
    }
}

impl Subscriber {
    /// Passes on a tag's or an alarm's line, and gives the alarm's key.
    fn hear(&mut self, line: &Json, reporter: &mut Reporter) -> Option<AlarmKey> {
        let tags = line["tag"].as_str().and_then(|remote| self.config.by_remote.get(remote));
        if line["event"] == "alarm" {
            let mut event = json::to_alarm(line).filter(|_| self.config.alarms)?;
            let remote_tag = event.status.tag.clone();
            event.status.tag =
                tags.map(|tags| self.config.items[&tags[0]].name.clone()).or(remote_tag.clone());
            let key = alarm::key(&event);
            self.alarm_tags.insert(key.clone(), remote_tag);
            reporter.push(Report::Alarm(Box::new(event)));
            return Some(key);
        }
        let sample = json::to_sample(line)?;
        for &tag in tags? {
            let kind = self.config.items[&tag].kind;
            let value = match (Reason::of(&sample), &sample.value) {
                (None, Some(value)) => kind.admit(&kind.restate(value.clone())),
                (why, _) => Err(why.unwrap_or_else(crate::reasons::no_reason_given)),
            };
            reporter.push(match value {
                Ok(value) if sample.is_simulated() => Report::Simulated(tag, value, sample.time),
                Ok(value) => Report::Value(tag, value, sample.time),
                Err(why) => Report::Bad(tag, why),
            });
        }
        None
    }

    fn hear_warnings(&mut self, client: &mut Client, reporter: &mut Reporter) -> Result<(), Loss> {
        for lines in client.take_warnings()? {
            for line in lines {
                self.hear(&line, reporter);
            }
            // This ends the message. Only the heartbeat counts as a reading, since the server sends only changes.
            reporter.push(Report::Read([].into()));
        }
        Ok(())
    }

    /// The reply to each subscription is the state of things, and every warning after it is newer.
    async fn subscribe(
        &mut self,
        connection: &mut Connection,
        reporter: &mut Reporter,
    ) -> Result<(), Loss> {
        let remotes: Vec<&String> = self.config.by_remote.keys().collect();
        let mut requests: Vec<Json> = remotes.chunks(LOT).map(|lot| json!({"tags": lot})).collect();
        requests.push(json!({"tags": [], "alarms": self.config.alarms}));
        let mut standing = Vec::new();
        for request in requests {
            let state = connection.client.call(SUBSCRIBE, 0, &request).await?;
            reporter.answered(0);
            let lines = state.as_array().into_iter().flatten();
            standing.extend(lines.filter_map(|line| self.hear(line, reporter)));
        }
        reporter.push(Report::Standing(standing));
        connection.is_subscribed = true;
        connection.resumed.clear();
        Ok(())
    }

    async fn ping(&self, connection: &mut Connection, reporter: &mut Reporter) -> Result<(), Loss> {
        let started = self.context.clock.mono();
        connection.ping_at = started + HEARTBEAT;
        reporter.flush();
        match connection.client.call(PING, 0, &Json::Null).await {
            Err(client::Failure::Nack) => return Ok(()),
            answered => answered?,
        };
        reporter.round_trip(0, self.context.clock.mono() - started);
        // The server sends only changes, so its answer vouches for the steady values.
        reporter.push(Report::Read(self.config.items.keys().copied().collect()));
        Ok(())
    }

    /// Makes a request that acts.
    async fn act(
        &mut self,
        client: &mut Client,
        function: u32,
        data: &Json,
        reporter: &mut Reporter,
    ) -> Result<(), Failure> {
        self.hear_warnings(client, reporter).map_err(Failure::LostBeforeSending)?;
        reporter.flush();
        if client.call(function, 0, data).await?["stored"] == false {
            reporter.not_stored();
        }
        Ok(())
    }

    /// Reads one lot of the tags, and removes those.
    async fn read(
        &mut self,
        client: &mut Client,
        function: u32,
        tags: &mut Vec<TagId>,
        reporter: &mut Reporter,
    ) -> Result<(), client::Failure> {
        let lot = tags.drain(..tags.len().min(LOT));
        let remotes: Vec<String> = lot.map(|tag| self.config.address(tag)).collect();
        reporter.flush();
        let lines = client.call(function, 0, &json!({"tags": remotes})).await?;
        for line in lines.as_array().into_iter().flatten() {
            self.hear(line, reporter);
        }
        Ok(())
    }
}

impl Driver for Subscriber {
    type Config = Config;
    type Connection = Connection;

    fn new(config: Arc<Config>, context: Context) -> Self {
        Self { config, context, alarm_tags: HashMap::new() }
    }

    fn hosts(config: &Config) -> Option<[String; 2]> {
        Some([config.target.host.clone(), config.backup.clone()?])
    }

    async fn connect(
        config: Arc<Config>,
        host: Host,
        context: Context,
    ) -> Result<Connection, Loss> {
        let host = host.choose(&config.target.host, config.backup.as_ref());
        let target = Target { host: host.clone(), ..config.target.clone() };
        let client = Client::connect(&target, &context).await?;
        Ok(Connection {
            client,
            is_subscribed: false,
            resumed: Vec::new(),
            ping_at: Duration::ZERO,
        })
    }

    fn try_host(&self, config: Arc<Config>, context: Context) -> Trial<Connection> {
        Box::pin(async move {
            let mut connection = Self::connect(config, Host::Main, context).await?;
            connection.client.call(SUBSCRIBE, 0, &json!({"tags": []})).await?;
            Ok(connection)
        })
    }

    fn next_due(&mut self, connection: Option<&Connection>, _: &mut Reporter) -> Duration {
        match connection {
            Some(Connection { client, is_subscribed: true, resumed, ping_at })
                if resumed.is_empty() && !client.has_input() =>
            {
                *ping_at
            }
            _ => Duration::ZERO,
        }
    }

    async fn listen(connection: &mut Connection) -> Result<(), Loss> {
        Ok(connection.client.listen().await?)
    }

    async fn poll(
        &mut self,
        connection: &mut Connection,
        reporter: &mut Reporter,
    ) -> Result<(), Loss> {
        self.hear_warnings(&mut connection.client, reporter)?;
        if !connection.is_subscribed {
            self.subscribe(connection, reporter).await
        } else if !connection.resumed.is_empty() {
            match self.read(&mut connection.client, READ, &mut connection.resumed, reporter).await {
                Err(client::Failure::Lost(why)) => Err(why.into()),
                _ => Ok(()),
            }
        } else if self.context.clock.mono() >= connection.ping_at {
            self.ping(connection, reporter).await
        } else {
            Ok(())
        }
    }

    async fn write(
        &mut self,
        connection: &mut Connection,
        tag: TagId,
        value: &Value,
        _: Duration,
        reporter: &mut Reporter,
    ) -> Result<Sent, Failure> {
        let request =
            json!({"tag": self.config.address(tag), "value": json::from_value(Some(value))});
        self.act(&mut connection.client, WRITE, &request, reporter).await?;
        Ok(Sent::Confirmed)
    }

    async fn fetch(
        &mut self,
        connection: &mut Connection,
        tags: &mut Vec<TagId>,
        reporter: &mut Reporter,
    ) -> Result<(), Failure> {
        Ok(self.read(&mut connection.client, READ_FRESH, tags, reporter).await?)
    }

    async fn browse(
        &mut self,
        connection: &mut Connection,
        _: usize,
    ) -> Result<Vec<FoundPoint>, Failure> {
        let point = |line: &Json| {
            Some(FoundPoint {
                attributes: vec![("remote", line["tag"].as_str()?.into())],
                writable: line["writable"] == true,
                description: line["description"].as_str().unwrap_or_default().into(),
            })
        };
        Ok(connection.client.list_tags(0).await?.iter().filter_map(point).collect())
    }

    async fn command_alarm(
        &mut self,
        connection: &mut Connection,
        key: &AlarmKey,
        command: &AlarmCommand,
        reporter: &mut Reporter,
    ) -> Result<(), Failure> {
        let mut request = json::from_alarm_command(command);
        request["alarm"] = json!(&*key.0);
        request["tag"] = json!(self.alarm_tags.get(key).unwrap_or(&key.1).as_deref());
        self.act(&mut connection.client, ALARM, &request, reporter).await
    }

    fn set_scanned(
        &mut self,
        connection: Option<&mut Connection>,
        tag: TagId,
        is_scanned: bool,
        _: &mut Reporter,
    ) {
        if let Some(connection) = connection.filter(|_| is_scanned) {
            connection.resumed.push(tag);
        }
    }

    async fn reload(
        &mut self,
        config: Arc<Config>,
        connection: &mut Option<Connection>,
        _: &mut Reporter,
    ) -> Result<(), Loss> {
        self.config = config;
        if let Some(connection) = connection {
            connection.is_subscribed = false;
        }
        Ok(())
    }
}
