//! A recipe that is being loaded: its writes go one after another, and the first that fails ends it.

use crate::Reply;
use crate::scan::effects::{Effects, Waiter, outcome};
use std::sync::{Arc, Mutex};
use vigia_core::command::{Answer, Origin, WriteError};
use vigia_core::{TagId, Value, lock, plant::Plant};
use vigia_store::{Book, Level};

pub(in crate::scan) struct Loading {
    /// The load of the plant whose tags it writes.
    pub plant: Arc<Plant>,
    pub set: Arc<str>,
    pub name: String,
    pub origin: Origin,
    pub writes: Vec<(TagId, Value)>,
    /// How many of those are done.
    pub done: usize,
    pub waiter: Waiter,
    /// Where the answer comes to the write that is at a device.
    pub awaited: Option<Arc<Mutex<Option<Answer>>>>,
}

impl Loading {
    /// The reply for the next write, which is then waited for.
    pub fn await_answer(&mut self) -> Reply {
        let slot = self.awaited.insert(Arc::default()).clone();
        Reply::new(move |answer| *lock(&slot) = Some(answer))
    }

    pub fn is_waiting(&self) -> bool {
        self.awaited.as_ref().is_some_and(|slot| lock(slot).is_none())
    }

    /// Counts the write that has been answered, or gives its failure.
    pub fn take_answer(&mut self) -> Result<(), WriteError> {
        if let Some(answer) = self.awaited.take().and_then(|slot| lock(&slot).take()) {
            if !answer?.is_stored {
                self.waiter.not_stored();
            }
            self.done += 1;
        }
        Ok(())
    }

    /// Says how far it has got, after a failure of its next write.
    fn explain(&self, error: WriteError) -> WriteError {
        let names = |writes: &[(TagId, Value)]| {
            let names: Vec<&str> =
                writes.iter().map(|(id, _)| &*self.plant.tag(*id).name).collect();
            if names.is_empty() { "none".into() } else { names.join(", ") }
        };
        let (written, rest) = self.writes.split_at(self.done);
        let (failed, untried) = rest.split_at(rest.len().min(1));
        let progress = |what: &str, why: &str| {
            format!(
                "{} of {} values were written ({}); {} {what}: {why}; not tried: {}",
                written.len(),
                self.writes.len(),
                names(written),
                names(failed),
                names(untried)
            )
        };
        match error {
            WriteError::Unknown(why) => {
                WriteError::Unknown(progress("may have been written", &why))
            }
            other => WriteError::Failed(progress("was not written", &other.to_string())),
        }
    }

    /// Audits it, and answers.
    pub fn end(self, answer: Result<(), WriteError>, effects: &mut Effects) {
        let answer = answer.map_err(|error| self.explain(error));
        let line = format!(
            "{} loaded recipe {:?} of {}: {}",
            self.origin,
            self.name,
            self.set,
            outcome(&answer)
        );
        effects.log(Book::Audit, if answer.is_ok() { Level::Info } else { Level::Warning }, line);
        effects.answer(self.waiter, answer);
    }
}
