//! Runs one script against the plant, on whichever thread has the job.

use crate::scan::{Chain, Run, Write};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use vigia_core::code::{Host, Memory};
use vigia_core::command::{Origin, WriteError};
use vigia_core::{Sample, Value, tag::Property};

/// A way to the scanner: through its queue, or directly when it is stepped.
pub trait Access: Clone + Send + Sync + 'static {
    /// A tag's sample.
    fn sample(&self, tag: &str) -> Option<Sample>;
    /// Has the scanner take a write, and waits for the answer.
    fn write(&self, write: Write) -> Result<(), WriteError>;
    /// Adds a line to the plant's log.
    fn log(&self, line: String);
    /// Says how a run has ended.
    fn ended(&self, run: Run, outcome: Result<(), String>);
}

struct ScriptHost<A> {
    access: A,
    name: Arc<str>,
    chain: Chain,
    /// The kind of event that it runs for.
    kind: &'static str,
}

impl<A: Access> Host for ScriptHost<A> {
    fn read(&self, tag: &str) -> Option<Sample> {
        self.access.sample(tag)
    }

    fn write(
        &self,
        tag: &str,
        property: Property,
        value: Value,
        simulated: bool,
    ) -> Result<(), WriteError> {
        let origin = Origin::Script(self.name.clone());
        self.access.write(Write {
            simulated,
            chain: self.chain.clone(),
            is_periodic: self.kind == "timer",
            is_routine: matches!(self.kind, "timer" | "change"),
            ..Write::new(tag, property, value, origin)
        })
    }

    fn log(&self, text: &str) {
        self.access.log(format!("script {}: {text}", self.name));
    }
}

/// Runs a script, and tells the scanner how it ended.
pub fn run(access: &impl Access, run: Run, memory: &mut Memory) {
    let host = ScriptHost {
        access: access.clone(),
        name: run.lane.name.clone(),
        chain: run.chain.clone(),
        kind: run.trigger.kind,
    };
    let ran =
        catch_unwind(AssertUnwindSafe(|| run.script.run(Arc::new(host), &run.trigger, memory)));
    let outcome =
        ran.unwrap_or_else(|_| Err(format!("{}: the interpreter crashed", run.script.place())));
    access.ended(run, outcome);
}
