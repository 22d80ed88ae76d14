//! What the subcommands of `vigia probe` share. A probe sends only requests that read.

use crate::tool::{Console, Outcome, ToolError};
use crate::{Context, SystemClock};
use std::sync::Arc;
use vigia_core::diagnostic::Location;
use vigia_descriptor::{Node, read_element, xml::escape};

/// The attributes of a link, which mean what they do in a descriptor.
#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("line").required(true).args(["host", "port"]))]
pub struct Wire {
    /// A host, such as 192.168.1.10:502
    #[arg(long)]
    host: Option<String>,
    /// A serial port, or auto
    #[arg(long)]
    port: Option<String>,
    #[arg(long)]
    baudrate: Option<String>,
    #[arg(long)]
    bytesize: Option<String>,
    /// N, E or O
    #[arg(long)]
    parity: Option<String>,
    #[arg(long)]
    stopbits: Option<String>,
    /// [default: 100ms when looking for units, otherwise 1s]
    #[arg(long)]
    timeout: Option<String>,
    /// Print each frame
    #[arg(long)]
    trace: bool,
}

impl Wire {
    /// These attributes and some more, as they stand in an element.
    pub fn attributes(&self, more: &[(&str, Option<&str>)]) -> String {
        let own = [
            ("host", &self.host),
            ("port", &self.port),
            ("baudrate", &self.baudrate),
            ("bytesize", &self.bytesize),
            ("parity", &self.parity),
            ("stopbits", &self.stopbits),
        ];
        let all = own
            .map(|(name, value)| (name, value.as_deref()))
            .into_iter()
            .chain(more.iter().copied());
        all.filter_map(|(name, value)| Some(format!(" {name}=\"{}\"", escape(value?)))).collect()
    }

    /// The timeout, if one is given.
    pub fn timeout(&self) -> Option<&str> {
        self.timeout.as_deref()
    }

    /// Reads the link as a descriptor would, so that both take and refuse the same.
    pub fn config<T>(
        &self,
        element: &str,
        more: &[(&str, Option<&str>)],
        read: fn(&Node) -> T,
    ) -> Outcome<T> {
        let text = format!("<{element}{}/>", self.attributes(more));
        read_element(&Location::whole("(the command line)".into(), text), read)
            .map_err(ToolError::Mistakes)
    }

    /// The probe's way to the outside.
    pub fn context(&self, console: &dyn Console) -> Context {
        let tracer = self.trace.then(|| console.tracer());
        Context { tracer, has_thread: true, ..Context::new(Arc::new(SystemClock::default())) }
    }
}
