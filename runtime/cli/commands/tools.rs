//! The subcommands that protocols bring: `vigia probe NAME`, and any of their own.

use super::{Outcome, printable, tell};
use clap::{ArgMatches, Command};
use std::io::{self, Write};
use vigia_engine::LoadError;
use vigia_link::tool::{self, Console, Subcommand, ToolError};
use vigia_link::{LinkType, Tracer};

const PROBE: &str = "probe";

struct Terminal;

impl Console for Terminal {
    fn print(&self, text: &str) -> tool::Outcome {
        io::stdout().write_all(printable(text).as_bytes())?;
        Ok(io::stdout().flush()?)
    }

    fn tell(&self, message: &str) {
        tell(message);
    }

    fn tracer(&self) -> Tracer {
        super::run::tracer("device")
    }
}

fn all(which: fn(&LinkType) -> Option<Subcommand>) -> Vec<Subcommand> {
    vigia::extensions().links.iter().filter_map(which).collect()
}

/// Adds them to the command line.
pub fn add_to(command: Command) -> Command {
    let syntax = |which| all(which).into_iter().map(|tool| (tool.syntax)());
    // In the help they stand beside the other tools for commissioning.
    let place = |name| command.find_subcommand(name).map_or(0, Command::get_display_order);
    let (ports, plan) = (place("ports"), place("plan"));
    let probe = Command::new(PROBE)
        .display_order(ports)
        .about("Finds out what is on a line, by reading only")
        .subcommand_required(true)
        .arg_required_else_help(true)
        .subcommands(syntax(|kind| kind.probe));
    let own = syntax(|kind| kind.command).map(|tool| tool.display_order(plan));
    command.subcommand(probe).subcommands(own)
}

/// Runs the one that the command line names, if it names one.
pub fn run(matches: &ArgMatches) -> Option<Outcome> {
    let (tools, (name, arguments)) = match matches.subcommand()? {
        (PROBE, probe) => (all(|kind| kind.probe), probe.subcommand()?),
        other => (all(|kind| kind.command), other),
    };
    let tool = tools.iter().find(|tool| (tool.syntax)().get_name() == name)?;
    Some(match (tool.run)(arguments, &Terminal) {
        Ok(()) | Err(ToolError::ReaderIsGone) => Ok(()),
        Err(ToolError::Failed(why)) => Err(why.into()),
        Err(ToolError::Mistakes(mistakes)) => Err(LoadError::from(mistakes).into()),
    })
}
