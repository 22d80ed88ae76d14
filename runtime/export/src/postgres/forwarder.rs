//! Sends one lot after another, from the mark that the other end keeps. Nothing here reads a clock or uses the network.

use vigia_store::{Cursor, History, Lot};

/// A database that keeps, with the rows, a mark of how far each local database has got.
pub trait Destination {
    /// Connects anew, and gives the mark of a local database. One that it does not know begins at the default.
    fn connect(
        &mut self,
        source: &str,
        plant: &str,
    ) -> impl Future<Output = Result<Cursor, String>>;
    /// About how many samples the next lot should have.
    fn lot_size(&self) -> usize;
    /// Stores a lot and moves the mark from `from` to its end, both or neither. An empty lot only tries the connection.
    fn store(&mut self, from: Cursor, lot: &Lot) -> impl Future<Output = Result<(), String>>;
}

/// A `<postgres>` without its thread, its clock and its network.
#[derive(Default)]
pub struct Forwarder {
    cursor: Cursor,
    /// The local database and the plant's name that the destination is connected for.
    connected: Option<(String, String)>,
}

/// What a step has done.
pub struct Forwarded {
    /// Whether there was anything to send, so that more may follow at once.
    pub is_busy: bool,
    /// How many batches of samples retention had dropped before they were sent.
    pub dropped: i64,
}

impl Forwarder {
    /// How far it has got. The store must keep what follows.
    pub fn cursor(&self) -> Cursor {
        self.cursor
    }

    /// Sends one lot in the name of `plant`. After an error, the next step connects again.
    pub async fn step(
        &mut self,
        history: &History,
        plant: &str,
        destination: &mut impl Destination,
    ) -> Result<Forwarded, String> {
        let (source, last_batch) = history.identity()?;
        let names = (source.clone(), plant.to_owned());
        if self.connected.take().as_ref() != Some(&names) {
            let mark = destination.connect(&source, plant).await?;
            if mark.batch > last_batch {
                return Err(format!(
                    "PostgreSQL is ahead of the local database, which must be a copy of another plant's; \
                     move this plant's vigia.db away, or delete source {source} from vigia_progress to send all of it again"
                ));
            }
            self.cursor = mark;
        }
        let from = self.cursor;
        let lot = history.lot_after(from, destination.lot_size())?;
        destination.store(from, &lot).await?;
        self.connected = Some(names);
        self.cursor = lot.end;
        let dropped = if from.batch > 0 { lot.dropped } else { 0 };
        Ok(Forwarded { is_busy: lot.end != from, dropped })
    }
}
