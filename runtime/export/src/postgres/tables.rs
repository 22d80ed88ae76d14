//! Stores a lot in PostgreSQL, in requests that the line can carry, and without the rows that are refused.

use super::alphabet::Alphabet;
use super::budget::Budget;
use super::failure::{Failure, patiently};
use super::rows::{EventRow, Row, SAMPLE_BYTES, SampleRow};
use super::{Config, Destination};
use std::time::Instant;
use tokio_postgres::{Client, Transaction};
use vigia_engine::ServiceContext;
use vigia_store::{Cursor, Lot};

const VERSION: i32 = 1;
const REGISTER: &str = "INSERT INTO vigia_progress (source, plant, version) VALUES ($1, $2, $3)
    ON CONFLICT (source) DO UPDATE SET plant = $2 RETURNING version, batch, event, record";
const ADVANCE: &str =
    "UPDATE vigia_progress SET batch = $5, event = $6, record = $7, updated = now()
    WHERE (source, batch, event, record) = ($1, $2, $3, $4)";

struct Connection {
    client: Client,
    alphabet: Alphabet,
    /// The local database that the mark is for.
    source: String,
    /// The plant's name as the tables hold it.
    plant: String,
}

impl Connection {
    async fn fit(&mut self, rows: &mut [impl Row]) -> Result<(), Failure> {
        for text in rows.iter_mut().flat_map(Row::texts) {
            self.alphabet.fit(&self.client, text).await?;
        }
        Ok(())
    }
}

/// The rows of a lot that PostgreSQL refused.
#[derive(Default)]
struct SetAside {
    count: usize,
    /// The name of the first, and the reason.
    first: Option<(String, String)>,
}

pub struct Tables<'a> {
    config: &'a Config,
    context: &'a ServiceContext,
    connection: Option<Connection>,
    budget: Budget,
}

impl Destination for Tables<'_> {
    async fn connect(&mut self, source: &str, plant: &str) -> Result<Cursor, String> {
        self.connection = None;
        self.register(source.into(), plant.into()).await.map_err(|failure| failure.to_string())
    }

    fn lot_size(&self) -> usize {
        self.budget.bytes() / SAMPLE_BYTES
    }

    async fn store(&mut self, from: Cursor, lot: &Lot) -> Result<(), String> {
        let mut connection = self.connection.take().ok_or("it is not connected")?;
        if lot.end == from {
            let answer = patiently(connection.client.simple_query("")).await;
            answer.map_err(|failure| failure.to_string())?;
        } else if let Err(failure) = self.send(&mut connection, from, lot).await {
            if matches!(failure, Failure::Slow) {
                self.budget.timed_out();
            }
            return Err(failure.to_string());
        }
        self.connection = Some(connection);
        Ok(())
    }
}

impl<'a> Tables<'a> {
    pub fn new(config: &'a Config, context: &'a ServiceContext) -> Self {
        Self { config, context, connection: None, budget: Budget::default() }
    }

    async fn register(&mut self, source: String, mut plant: String) -> Result<Cursor, Failure> {
        let client = self.config.connect().await?;
        let mut alphabet = Alphabet::of(&client).await?;
        alphabet.fit(&client, &mut plant).await?;
        let row = patiently(client.query_one(REGISTER, &[&source, &plant, &VERSION])).await?;
        if row.try_get::<_, i32>(0)? != VERSION {
            return Err(Failure::Outage("the tables are from a newer Vigia; use that".into()));
        }
        self.connection = Some(Connection { client, alphabet, source, plant });
        Ok(Cursor { batch: row.try_get(1)?, event: row.try_get(2)?, record: row.try_get(3)? })
    }

    async fn send(
        &mut self,
        connection: &mut Connection,
        from: Cursor,
        lot: &Lot,
    ) -> Result<(), Failure> {
        let load = self.context.handle.plant();
        let mut samples: Vec<SampleRow> =
            lot.samples.iter().map(|(tag, sample)| SampleRow::new(tag, sample, &load)).collect();
        let mut events: Vec<EventRow> = lot.events.iter().map(EventRow::new).collect();
        connection.fit(&mut samples).await?;
        connection.fit(&mut events).await?;
        let Connection { client, source, plant, .. } = connection;
        let mut transaction = patiently(client.transaction()).await?;
        // A constraint that waited for the commit would fail the whole lot, and name no row.
        patiently(transaction.batch_execute("SET CONSTRAINTS ALL IMMEDIATE")).await?;
        let to = lot.end;
        let advanced = patiently(transaction.execute(
            ADVANCE,
            &[&*source, &from.batch, &from.event, &from.record, &to.batch, &to.event, &to.record],
        ))
        .await?;
        if advanced != 1 {
            let why = "this plant's mark in vigia_progress has moved; it is read again";
            return Err(Failure::Outage(why.into()));
        }
        let mut set_aside = SetAside::default();
        self.insert(&mut transaction, plant, &samples, &mut set_aside).await?;
        self.insert(&mut transaction, plant, &events, &mut set_aside).await?;
        // This comes before the commit, so that a kill in between hides nothing.
        if let Some((row, why)) = set_aside.first {
            let others = match set_aside.count - 1 {
                0 => String::new(),
                more => format!(" with {more} more"),
            };
            let text = format!(
                "{row} is set aside{others}, and stays in the local history: {why}; check the table's constraints"
            );
            // A refusal of the `refused` alarm's own events must not raise it again once it is acknowledged.
            let own = format!("alarm vigia.server.{}.refused ", self.context.name());
            if row.contains(&own) {
                self.context.handle.warn(text);
            } else {
                self.context.refused(text);
            }
        }
        patiently(transaction.commit()).await
    }

    /// Inserts rows in requests that fit the budget. A request that is refused is halved, down to the row at fault.
    async fn insert<R: Row>(
        &mut self,
        transaction: &mut Transaction<'_>,
        plant: &str,
        mut rows: &[R],
        set_aside: &mut SetAside,
    ) -> Result<(), Failure> {
        let mut most = rows.len();
        while let Some(first) = rows.first() {
            let (count, bytes) = self.next_request(&rows[..most.min(rows.len())]);
            let savepoint = patiently(transaction.savepoint("request")).await?;
            let started = Instant::now();
            match R::insert(&rows[..count], plant, &savepoint).await {
                Ok(_) => {
                    self.budget.took(bytes, started.elapsed());
                    patiently(savepoint.commit()).await?;
                    most = most.saturating_mul(2);
                }
                Err(Failure::Refused(why)) => {
                    patiently(savepoint.rollback()).await?;
                    // Savepoints that are rolled back stay open, and thousands of them exhaust the server's locks.
                    patiently(transaction.batch_execute("RELEASE request")).await?;
                    if count > 1 {
                        most = count / 2;
                        continue;
                    }
                    set_aside.count += 1;
                    set_aside.first.get_or_insert((first.name(), why));
                }
                Err(other) => return Err(other),
            }
            rows = &rows[count..];
        }
        Ok(())
    }

    /// How many of these rows fit the budget, and their bytes. It is one at least.
    fn next_request(&self, rows: &[impl Row]) -> (usize, usize) {
        let mut bytes = 0;
        for (count, row) in rows.iter().enumerate() {
            if bytes >= self.budget.bytes() {
                return (count, bytes);
            }
            bytes += row.bytes();
        }
        (rows.len(), bytes)
    }
}
