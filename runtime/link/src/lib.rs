//! What all link types share. A protocol gives a [`LinkConfig`], which reads its element, and a [`Driver`], which says how
//! to connect, read and write. [`supervise`] does the rest.

pub mod blocks;
mod catalog;
pub mod codec;
mod command;
mod config;
mod context;
mod driver;
pub mod layout;
pub mod plan;
pub mod probe;
pub mod reasons;
mod report;
mod reporter;
mod rounds;
pub mod simulator;
mod supervisor;
#[cfg(feature = "testing")]
pub mod testing;
pub mod tool;
pub mod transport;

pub use catalog::{Catalog, LinkType};
pub use command::{ClientRequest, LinkCommand, Request, Ticket, WriteCommand};
pub use config::{BACKUP, LinkConfig, as_type, describe_backup};
pub use context::{Context, Network, SystemClock, Timer, Tracer};
pub use driver::{Driver, Failure, Host, Loss, Sent, Trial};
pub use plan::Plan;
pub use report::{Event, Findings, FoundPoint, Presence, Record, Report};
pub use reporter::{Reporter, Sink, Standing};
pub use rounds::Rounds;
pub use supervisor::{Assignment, Instruction, Job, KeptLine, Running, supervise};
