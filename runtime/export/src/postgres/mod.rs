//! Sends history and the journal on to PostgreSQL. Each lot goes in one transaction with the mark of how far
//! this plant has got, so whatever dies and whenever, nothing is lost or doubled.

mod alphabet;
mod budget;
mod failure;
mod forwarder;
mod rows;
mod tables;

pub use forwarder::{Destination, Forwarded, Forwarder};

use failure::{Failure, patiently};
use std::{sync::Arc, time::Duration};
use tables::Tables;
use tokio_postgres::{Client, NoTls, config::SslMode};
use tokio_postgres_rustls::MakeRustlsConnect;
use vigia_access::ServiceEndpoint;
use vigia_descriptor::{Node, ServiceShape};
use vigia_engine::{ServiceConfig, ServiceContext, same_settings};
use vigia_store::{Cursor, History};

const IDLE: Duration = Duration::from_secs(1);
const LOOK: Duration = Duration::from_millis(400);
const RETRY: Duration = Duration::from_secs(2);
/// Unsent samples may take half of history's size. The alarm comes at this share of it.
const ALARM_AT: f64 = 0.35;

#[derive(PartialEq)]
pub(crate) struct Config {
    endpoint: ServiceEndpoint,
    database: String,
    /// The plant's name in the tables, if that is not its own.
    plant: Option<String>,
}

impl Config {
    pub fn read(node: &Node) -> Self {
        node.required("user");
        Self {
            database: node.required("database").unwrap_or_default().into(),
            plant: node.text("plant").map(String::from),
            endpoint: ServiceEndpoint::read(node, [5432; 2]),
        }
    }

    async fn connect(&self) -> Result<Client, Failure> {
        let endpoint = &self.endpoint;
        let mut settings = tokio_postgres::Config::new();
        settings
            .host(&endpoint.host)
            .port(endpoint.port)
            .dbname(&self.database)
            .user(endpoint.user.as_deref().unwrap_or_default())
            .password(endpoint.password()?)
            .application_name("vigia");
        let client = if endpoint.tls {
            let tls = MakeRustlsConnect::new(endpoint.trust.client()?);
            let (client, connection) =
                patiently(settings.ssl_mode(SslMode::Require).connect(tls)).await?;
            tokio::spawn(connection);
            client
        } else {
            let (client, connection) =
                patiently(settings.ssl_mode(SslMode::Disable).connect(NoTls)).await?;
            tokio::spawn(connection);
            client
        };
        // A session that was cut off must not keep this plant's mark locked.
        patiently(client.batch_execute("SET idle_in_transaction_session_timeout = '30s'")).await?;
        let is_empty =
            patiently(client.query_one("SELECT to_regclass('vigia_progress') IS NULL", &[]))
                .await?;
        if is_empty.try_get(0)? {
            patiently(client.batch_execute(include_str!("tables.sql"))).await?;
        }
        Ok(client)
    }
}

/// Tells of the backlog until the server must stop, however long PostgreSQL takes meanwhile.
async fn watch(context: &ServiceContext, history: &History, sent: Cursor) {
    let most = context.handle.plant().storage.history_size as f64 * ALARM_AT;
    while context.pause(Duration::ZERO) {
        if let Ok(waiting) = history.bytes_after(sent) {
            let trouble = "unsent samples will soon be dropped; bring PostgreSQL back, or raise <history size>";
            context.backlog(waiting, (waiting as f64 > most).then(|| trouble.into()));
        }
        tokio::time::sleep(LOOK).await;
    }
}

impl ServiceConfig for Config {
    fn shape(&self) -> ServiceShape {
        let plant =
            self.plant.as_ref().map(|plant| format!(", as plant {plant}")).unwrap_or_default();
        ServiceShape {
            summary: format!("{}, database {}{plant}", self.endpoint, self.database),
            waiting: Some("bytes"),
            forwards: true,
            ..ServiceShape::default()
        }
    }

    fn has_settings_of(&self, other: &dyn ServiceConfig) -> bool {
        same_settings(self, other)
    }

    fn run(self: Arc<Self>, context: &ServiceContext) -> Result<(), String> {
        context.forwarded(Cursor::default());
        let runtime = tokio::runtime::Builder::new_current_thread()
            .enable_all()
            .build()
            .map_err(|error| error.to_string())?;
        let mut tables = Tables::new(&self, context);
        let mut forwarder = Forwarder::default();
        while context.pause(Duration::ZERO) {
            // It is opened afresh, since a damaged one may have been replaced.
            let history = context.handle.history().reader()?;
            let before = forwarder.cursor();
            let plant = self.plant.clone().unwrap_or(context.handle.plant().name.clone());
            let step = async {
                let stepped = forwarder.step(&history, &plant, &mut tables).await;
                let pause = match stepped {
                    Ok(Forwarded { is_busy: true, .. }) => Duration::ZERO,
                    Ok(_) => IDLE,
                    Err(_) => RETRY,
                };
                if let Ok(Forwarded { dropped: count @ 1.., .. }) = stepped {
                    context.handle.warn(format!(
                        "{count} batches of samples were dropped before PostgreSQL got them"
                    ));
                }
                context.report(stepped.map(drop));
                tokio::time::sleep(pause).await;
            };
            runtime.block_on(async {
                tokio::select! { () = step => {}, () = watch(context, &history, before) => {} }
            });
            if before != forwarder.cursor() {
                context.forwarded(forwarder.cursor());
            }
        }
        Ok(())
    }
}
