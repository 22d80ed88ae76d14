//! A database that stores each lot together with its mark.

use super::World;
use crate::Verdict;
use crate::design::Server;
use crate::history::Sink;
use std::collections::BTreeMap;
use std::task::{Context, Poll, Waker};
use vigia_core::alarm::AlarmEvent;
use vigia_export::{Destination, outbox::ServerReport};
use vigia_store::{Cursor, History, Lot};

/// `vigia_progress`, and the source that was last connected for.
#[derive(Default)]
pub struct Marks {
    by_source: BTreeMap<String, Cursor>,
    source: String,
}

struct Database<'a> {
    marks: &'a mut Marks,
    sink: Sink,
    /// The events that it has taken in this step.
    events: Vec<AlarmEvent>,
}

impl Destination for Database<'_> {
    async fn connect(&mut self, source: &str, _plant: &str) -> Result<Cursor, String> {
        if self.sink == Sink::IsDown {
            return Err("connection refused".into());
        }
        self.marks.source = source.into();
        Ok(*self.marks.by_source.entry(source.into()).or_default())
    }

    /// A choosy one is behind a slow line.
    fn lot_size(&self) -> usize {
        if self.sink == Sink::IsChoosy { 20 } else { 1000 }
    }

    async fn store(&mut self, from: Cursor, lot: &Lot) -> Result<(), String> {
        let mark = self.marks.by_source.entry(self.marks.source.clone()).or_default();
        if self.sink == Sink::IsDown || *mark != from {
            return Err("it is down, or the mark has moved".into());
        }
        *mark = lot.end;
        self.events.clone_from(&lot.events);
        if self.sink == Sink::IsMute { Err("the connection broke".into()) } else { Ok(()) }
    }
}

impl World {
    pub(super) fn forward(&mut self) -> Verdict<ServerReport> {
        let Some(process) = self.process.as_mut().filter(|_| !self.disk.has_killed()) else {
            return Ok(ServerReport::default());
        };
        let sink = self.outside.sink(Server::Postgres);
        let mut database = Database { marks: &mut self.outside.marks, sink, events: Vec::new() };
        let status = History::open(&process.loaded.plant.storage.path).and_then(|history| {
            let step =
                std::pin::pin!(process.servers.forwarder.step(&history, "Plant", &mut database));
            match step.poll(&mut Context::from_waker(Waker::noop())) {
                Poll::Ready(outcome) => outcome.map(drop),
                Poll::Pending => unreachable!("this database answers at once"),
            }
        });
        self.oracle.inserted(&database.events)?;
        Ok(ServerReport { status: Some(status), ..ServerReport::default() })
    }
}
