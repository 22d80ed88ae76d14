//! The subcommands that a protocol brings to the `vigia` command.

use crate::{Context, Tracer};
use std::io;
use vigia_core::{Reason, diagnostic::Diagnostic};

/// Where a tool's words go.
pub trait Console {
    /// Prints a result.
    fn print(&self, text: &str) -> Outcome;
    /// Prints a remark, apart from the results.
    fn tell(&self, message: &str);
    /// What prints each frame.
    fn tracer(&self) -> Tracer;
}

/// Why a tool has ended early.
pub enum ToolError {
    /// It has failed, for this reason.
    Failed(String),
    /// Its arguments have these mistakes.
    Mistakes(Vec<Diagnostic>),
    /// Whoever reads its results has had enough, which is no failure.
    ReaderIsGone,
}

/// How a tool, or a step of it, ends.
pub type Outcome<T = ()> = Result<T, ToolError>;

impl From<String> for ToolError {
    fn from(why: String) -> Self {
        Self::Failed(why)
    }
}

impl From<Reason> for ToolError {
    fn from(why: Reason) -> Self {
        Self::Failed(why.into())
    }
}

impl From<io::Error> for ToolError {
    fn from(error: io::Error) -> Self {
        match error.kind() {
            io::ErrorKind::BrokenPipe => Self::ReaderIsGone,
            _ => Self::Failed(error.to_string()),
        }
    }
}

/// A subcommand, which is its own parsed arguments.
pub trait Tool: clap::Parser {
    /// Carries it out.
    fn run(self, console: &dyn Console) -> impl Future<Output = Outcome>;
}

/// A [`Tool`] of any type.
#[derive(Clone, Copy)]
pub struct Subcommand {
    /// Its name, its arguments and their help.
    pub syntax: fn() -> clap::Command,
    /// Runs it on arguments that fit that syntax.
    pub run: fn(&clap::ArgMatches, &dyn Console) -> Outcome,
}

impl Subcommand {
    pub(crate) fn of<T: Tool>() -> Self {
        Self {
            syntax: T::command,
            run: |matches, console| {
                let tool = T::from_arg_matches(matches).map_err(|error| error.to_string())?;
                Context::runtime()?.block_on(tool.run(console))
            },
        }
    }
}
