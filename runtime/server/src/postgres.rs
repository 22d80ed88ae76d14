//! Sends history and the journal on to PostgreSQL. Each lot goes in one transaction with the mark of how far
//! this plant has got, so whatever dies and whenever, nothing is lost or doubled.

use std::{sync::Arc, time::Duration};
use tokio_postgres::{Client, config::SslMode};
use vigia_core::{Sample, Value};
use vigia_descriptor::{Node, ServiceShape};
use vigia_engine::{ServiceConfig, ServiceContext};
use vigia_links::remote::Remote;
use vigia_store::{Cursor, History, Lot};

const VERSION: i32 = 1;
const PATIENCE: Duration = Duration::from_secs(30);
const IDLE: Duration = Duration::from_secs(1);
const LOOK: Duration = Duration::from_millis(400);
const RETRY: Duration = Duration::from_secs(2);
/// Unsent samples may take half of history's size. The alarm comes at this share of it.
const ALARM_AT: f64 = 0.35;

const SAMPLES: &str = "INSERT INTO vigia_samples (time, plant, tag, value, text, quality)
    SELECT timestamptz 'epoch' + time * interval '1 ms', $1, tag, value, text, quality
    FROM unnest($2::int8[], $3::text[], $4::float8[], $5::text[], $6::text[]) AS lot (time, tag, value, text, quality)";
const EVENTS: &str = "INSERT INTO vigia_events (time, plant, alarm, tag, change, state, priority, area, message, value, simulated, by_user)
    SELECT time, $1, alarm, tag, change, state, priority, area, message, value, simulated, by FROM json_to_recordset($2::text::json)
    AS lot (time timestamptz, alarm text, tag text, change text, state text, priority text, area text, message text, value text, simulated bool, by text)";

pub(crate) struct Config {
    remote: Remote,
    database: String,
    /// The plant's name in the tables, if that is not its own.
    plant: Option<String>,
}

/// An error with its causes, which is where this crate keeps the server's own words.
fn explain(error: tokio_postgres::Error) -> String {
    let causes =
        std::iter::successors(Some(&error as &dyn std::error::Error), |error| error.source());
    format!(
        "{}; check PostgreSQL and the login, while the data waits here",
        causes.map(ToString::to_string).collect::<Vec<_>>().join(": ")
    )
}

/// PostgreSQL's text cannot hold a zero byte.
fn clean(text: &str) -> String {
    text.replace('\0', "\u{FFFD}")
}

/// What a sample has that a double cannot hold.
fn text_of(sample: &Sample) -> Option<String> {
    let is_exact = |value: &&Value| {
        matches!(value, Value::Real(_)) || value.as_f64().is_some_and(|x| x.abs() < 9e15)
    };
    sample.quality.reason().map(clean).or_else(|| {
        sample.current().filter(|value| !is_exact(value)).map(|value| clean(&value.to_string()))
    })
}

impl Config {
    pub fn read(node: &Node) -> Self {
        node.required("user");
        Self {
            database: node.required("database").unwrap_or_default().into(),
            plant: node.text("plant").map(String::from),
            remote: Remote::read(node, [5432; 2]),
        }
    }

    async fn connect(&self) -> Result<Client, String> {
        let (mut settings, remote) = (tokio_postgres::Config::new(), &self.remote);
        settings
            .host(&remote.host)
            .port(remote.port)
            .dbname(&self.database)
            .user(remote.user.as_deref().unwrap_or_default())
            .password(remote.password()?);
        settings.application_name("vigia").ssl_mode(if remote.tls {
            SslMode::Require
        } else {
            SslMode::Disable
        });
        let (client, connection) = settings
            .connect(tokio_postgres_rustls::MakeRustlsConnect::new(remote.trust.client()?))
            .await
            .map_err(explain)?;
        tokio::spawn(connection);
        // A session that was cut off must not keep this plant's mark locked.
        client
            .batch_execute("SET idle_in_transaction_session_timeout = '30s'")
            .await
            .map_err(explain)?;
        if client
            .query_one("SELECT to_regclass('vigia_progress') IS NULL", &[])
            .await
            .map_err(explain)?
            .get(0)
        {
            client.batch_execute(include_str!("postgres.sql")).await.map_err(explain)?;
        }
        Ok(client)
    }
}

struct Forwarder<'a> {
    config: &'a Config,
    context: &'a ServiceContext,
    plant: String,
    /// The connection, and the local database that its mark is for.
    link: Option<(Client, String)>,
    cursor: Cursor,
}

impl Forwarder<'_> {
    async fn resume(
        &mut self,
        source: String,
        last_batch: i64,
    ) -> Result<(Client, String), String> {
        let client = self.config.connect().await?;
        let sql = "INSERT INTO vigia_progress (source, plant, version) VALUES ($1, $2, $3) ON CONFLICT (source) DO UPDATE SET plant = $2 RETURNING version, batch, event, record";
        let row =
            client.query_one(sql, &[&source, &self.plant, &VERSION]).await.map_err(explain)?;
        let column = |index| row.try_get::<_, i64>(index).map_err(explain);
        if row.try_get::<_, i32>(0).map_err(explain)? != VERSION {
            return Err("the tables are from a newer Vigia; use that".into());
        } else if column(1)? > last_batch {
            return Err(format!(
                "PostgreSQL is ahead of the local database, which must be a restored or shared copy; to send all that is here, delete source {source} from vigia_progress"
            ));
        }
        self.cursor = Cursor { batch: column(1)?, event: column(2)?, record: column(3)? };
        Ok((client, source))
    }

    async fn send(
        &self,
        client: &mut Client,
        source: &str,
        lot: &Lot,
    ) -> Result<bool, tokio_postgres::Error> {
        let (transaction, from, to) = (client.transaction().await?, self.cursor, lot.end);
        let sql = "UPDATE vigia_progress SET batch = $5, event = $6, record = $7, updated = now() WHERE (source, batch, event, record) = ($1, $2, $3, $4)";
        if transaction
            .execute(
                sql,
                &[
                    &source,
                    &from.batch,
                    &from.event,
                    &from.record,
                    &to.batch,
                    &to.event,
                    &to.record,
                ],
            )
            .await?
            != 1
        {
            return Ok(false);
        }
        let samples = || lot.samples.iter().map(|(_, sample)| sample);
        let (times, tags): (Vec<i64>, Vec<&str>) =
            lot.samples.iter().map(|(tag, sample)| (sample.time.millis(), &**tag)).unzip();
        let (values, texts): (Vec<_>, Vec<_>) =
            samples().map(|sample| (sample.number(), text_of(sample))).unzip();
        transaction
            .execute(
                SAMPLES,
                &[
                    &self.plant,
                    &times,
                    &tags,
                    &values,
                    &texts,
                    &samples().map(|sample| sample.quality.name()).collect::<Vec<_>>(),
                ],
            )
            .await?;
        let mut events: Vec<_> = lot.events.iter().map(vigia_links::json::from_alarm).collect();
        for field in events
            .iter_mut()
            .filter_map(|line| line.as_object_mut())
            .flat_map(|line| line.values_mut())
        {
            *field = field.as_str().map_or(field.clone(), |text| clean(text).into());
        }
        transaction
            .execute(EVENTS, &[&self.plant, &serde_json::Value::from(events).to_string()])
            .await?;
        transaction.commit().await.map(|()| true)
    }

    /// Sends one lot, and says whether there was any.
    async fn step(&mut self, history: &History) -> Result<bool, String> {
        let (source, last_batch) = history.identity()?;
        let (mut client, source) = match self.link.take().filter(|link| link.1 == source) {
            Some(link) => link,
            None => self.resume(source, last_batch).await?,
        };
        let lot = history.after(self.cursor)?;
        let has_more = lot.end != self.cursor;
        if !has_more {
            client.simple_query("").await.map_err(explain)?;
        } else if !self.send(&mut client, &source, &lot).await.map_err(explain)? {
            return Err("this plant's mark in vigia_progress has moved; it is read again".into());
        } else if lot.dropped > 0 && self.cursor.batch > 0 {
            self.context.handle.warn(format!(
                "{} batches of samples were dropped before PostgreSQL got them",
                lot.dropped
            ));
        }
        (self.link, self.cursor) = (Some((client, source)), lot.end);
        Ok(has_more)
    }
}

/// Tells of the backlog until the server must stop, however long PostgreSQL takes meanwhile.
async fn watch(context: &ServiceContext, history: &History, sent: Cursor) {
    let most = context.handle.plant().storage.history_size as f64 * ALARM_AT;
    while context.pause(Duration::ZERO) {
        if let Ok(waiting) = history.bytes_after(sent) {
            context.backlog(waiting, (waiting as f64 > most).then(|| "unsent samples will soon be dropped; bring PostgreSQL back, or raise <history size>".into()));
        }
        tokio::time::sleep(LOOK).await;
    }
}

impl ServiceConfig for Config {
    fn shape(&self) -> ServiceShape {
        let plant =
            self.plant.as_ref().map(|plant| format!(", as plant {plant}")).unwrap_or_default();
        ServiceShape {
            summary: format!("{}, database {}{plant}", self.remote, self.database),
            waiting: Some("bytes"),
            forwards: true,
            ..ServiceShape::default()
        }
    }

    fn run(self: Arc<Self>, context: &ServiceContext) -> Result<(), String> {
        context.forwarded(Cursor::default());
        let (runtime, plant) = (
            tokio::runtime::Builder::new_current_thread()
                .enable_all()
                .build()
                .map_err(|error| error.to_string())?,
            context.handle.plant(),
        );
        let mut forwarder = Forwarder {
            config: &self,
            context,
            plant: self.plant.clone().unwrap_or(plant.name.to_string()),
            link: None,
            cursor: Cursor::default(),
        };
        loop {
            // It is opened afresh, since a damaged one may have been replaced.
            let (history, before) = (History::open(&context.folder())?, forwarder.cursor);
            let step = async {
                let stepped = tokio::time::timeout(PATIENCE, forwarder.step(&history))
                    .await
                    .unwrap_or_else(|_| Err("PostgreSQL gave no answer in 30 s".into()));
                let pause = stepped
                    .as_ref()
                    .map_or(RETRY, |has_more| if *has_more { Duration::ZERO } else { IDLE });
                context.report(stepped.map(drop));
                tokio::time::sleep(pause).await;
            };
            runtime.block_on(async {
                tokio::select! { () = step => {}, () = watch(context, &history, before) => {} }
            });
            if before != forwarder.cursor {
                context.forwarded(forwarder.cursor);
            }
            if !context.pause(Duration::ZERO) {
                return Ok(());
            }
        }
    }
}
