//! What the plant needs from a scripting language, which lives in a higher crate.

use crate::alarm::AlarmStatus;
use crate::command::WriteError;
use crate::diagnostic::{Diagnostic, Location};
use crate::plant::Names;
use crate::tag::Property;
use crate::together::Samples;
use crate::{Reason, Sample, TagId, Timestamp, Value};
use std::{any::Any, ops::Range, sync::Arc};

/// Source code, and where it stands.
pub struct Code<'a> {
    /// The code, with XML escapes undone.
    pub text: &'a str,
    /// Its place in its file.
    pub at: Location,
}

impl Code<'_> {
    /// The place in the file of a stretch of the code, allowing for escapes such as `&lt;`.
    pub fn locate(&self, span: Range<usize>) -> Location {
        let raw = self.at.file.text.get(self.at.span.clone()).unwrap_or_default();
        let place = |offset: usize| {
            let mut rest = raw;
            for _ in self.text[..self.text.floor_char_boundary(offset)].chars() {
                let escape = rest.starts_with('&') && raw != self.text;
                let skip = if escape {
                    rest.find(';').map(|end| end + 1)
                } else {
                    rest.chars().next().map(char::len_utf8)
                };
                rest = &rest[skip.unwrap_or(0)..];
            }
            self.at.span.start + raw.len() - rest.len()
        };
        self.at.at(place(span.start)..place(span.end))
    }
}

/// Compiles code at load.
pub trait Compiler {
    /// Compiles an expression over tag names.
    fn expression(&self, code: &Code, tags: &Names)
    -> Result<Arc<dyn Expression>, Vec<Diagnostic>>;
    /// Compiles an event script.
    fn script(&self, code: &Code, tags: &Names) -> Result<Arc<dyn Script>, Vec<Diagnostic>>;
}

/// An expression, cheap enough for the scan thread.
pub trait Expression: Send + Sync {
    /// The code as written.
    fn text(&self) -> &str;
    /// The tags that it reads.
    fn inputs(&self) -> &[TagId];
    /// The value and whether it is simulated, or why it is bad.
    fn evaluate(&self, samples: Samples) -> Result<(Value, bool), Reason>;
}

/// Why a script runs.
#[derive(Clone, Debug)]
pub struct Trigger {
    /// `raise`, `clear`, `ack`, `start`, `stop`, `change`, `timer`, `at` or `button`.
    pub kind: &'static str,
    /// When it happened.
    pub time: Timestamp,
    /// The tag concerned, and its sample at that time.
    pub tag: Option<(Arc<str>, Sample)>,
    /// The alarm concerned.
    pub alarm: Option<AlarmStatus>,
    /// Who acknowledged, or pressed the button.
    pub by: Option<String>,
    /// What a client passed to it.
    pub data: Vec<Value>,
    /// The script's `every`.
    pub period: Option<std::time::Duration>,
}

/// What a script keeps between runs.
pub type Memory = Option<Box<dyn Any + Send>>;

/// The plant as a running script sees it.
pub trait Host: Send + Sync {
    /// A tag's sample, or `None` if there is no such tag.
    fn read(&self, tag: &str) -> Option<Sample>;
    /// Writes, and waits for the answer. `simulated` says that the script has read a simulated value.
    fn write(
        &self,
        tag: &str,
        property: Property,
        value: Value,
        simulated: bool,
    ) -> Result<(), WriteError>;
    /// Adds a line to the log.
    fn log(&self, text: &str);
}

/// An event script.
pub trait Script: Send + Sync {
    /// The file, or the place in the descriptor.
    fn place(&self) -> &str;
    /// The code as written.
    fn text(&self) -> &str;
    /// Runs it. An error names the file and line.
    fn run(
        &self,
        host: Arc<dyn Host>,
        trigger: &Trigger,
        memory: &mut Memory,
    ) -> Result<(), String>;
}
