//! `vigia probe`. It sends only requests that read.

mod firmata;
mod modbus;

use super::{Outcome, escape};
use std::sync::Arc;
use vigia_core::diagnostic::Location;
use vigia_engine::Loaded;
use vigia_link::{Context, LinkConfig, SystemClock, as_type};

#[derive(clap::Subcommand)]
pub enum Arguments {
    /// Finds the units that answer, or shows registers in every type and word order
    Modbus(modbus::Modbus),
    /// Shows a board's firmware, pins and modes
    Firmata(Wire),
}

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
    fn attributes(&self, more: &[(&str, Option<&str>)]) -> String {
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

    /// Reads the link as a descriptor would, so that both take and refuse the same.
    fn config<T: LinkConfig + Clone>(
        &self,
        element: &str,
        more: &[(&str, Option<&str>)],
    ) -> Outcome<(T, Context)> {
        let text = format!(
            "<plant><links>\n<{element} name=\"device\"{}/>\n</links></plant>",
            self.attributes(more)
        );
        let loaded = Loaded::from_source(
            &Location::whole("(the command line)".into(), text),
            &vigia::extensions(),
            |_| Vec::new(),
        )?;
        let config =
            as_type::<T>(&*loaded.links[0]).ok_or("this build lacks that link type".to_owned())?;
        let tracer = self.trace.then(|| super::run::tracer("device"));
        Ok((
            config.clone(),
            Context { tracer, has_thread: true, ..Context::new(Arc::new(SystemClock::default())) },
        ))
    }
}

pub fn run(arguments: Arguments) -> Outcome {
    let runtime = Context::runtime()?;
    match arguments {
        Arguments::Modbus(arguments) => runtime.block_on(modbus::probe(arguments)),
        Arguments::Firmata(wire) => runtime.block_on(firmata::probe(&wire)),
    }
}
