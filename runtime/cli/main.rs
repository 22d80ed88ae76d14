//! The `vigia` command.

mod commands;

use clap::{CommandFactory, FromArgMatches, Parser, Subcommand};
use commands::*;
use std::process::ExitCode;

/// Runs a plant from an XML descriptor, .slint screens and .rhai scripts.
#[derive(Parser)]
#[command(name = "vigia", version, after_help = "With no command, `vigia` runs config/plant.xml.")]
struct Cli {
    #[command(subcommand)]
    command: Option<Command>,
}

#[derive(Subcommand)]
enum Command {
    /// Runs a plant
    Run(run::Arguments),
    /// Runs the built-in demo
    Demo(run::Options),
    /// Writes a plant to start from
    New(new::Arguments),
    /// Turns an original ESSA project into a plant
    Import(import::Arguments),
    /// Finds every mistake in a plant, and prints it as understood
    Check(check::Arguments),
    /// Runs a plant's scenarios, in virtual time and with no device
    Test(test::Arguments),
    /// Draws a running screen, with no display
    Screenshot(screenshot::Arguments),
    /// Prints stored samples as CSV
    History(history::Arguments),
    /// Makes a declared report, or one HTML page about a period
    Report(report::Arguments),
    /// Lists the serial ports
    Ports,
    /// Plays a plant's Modbus devices and rings
    Sim(sim::Arguments),
    /// Tells whether each bus can carry its tags
    Plan(plan::Arguments),
    /// Sends a test message by each mail and webhook
    Notify(notify::Arguments),
    /// Manages a plant's accounts
    User(user::Arguments),
    /// Makes a certificate for TLS, and prints its pin
    Certificate(certificate::Arguments),
    /// Prints the descriptor's XML Schema, for an editor
    Schema,
    /// Prints a shell's completions
    Completions(completions::Completions),
    /// Prints the man page
    Man(completions::Man),
}

fn syntax() -> clap::Command {
    tools::add_to(Cli::command())
}

fn run_built_in(matches: &clap::ArgMatches) -> Outcome {
    let cli = Cli::from_arg_matches(matches).unwrap_or_else(|error| error.exit());
    match cli.command.unwrap_or(Command::Run(run::Arguments::default())) {
        Command::Run(arguments) => run::run(arguments),
        Command::Demo(options) => demo::run(options),
        Command::New(arguments) => new::run(arguments),
        Command::Import(arguments) => import::run(arguments),
        Command::Check(arguments) => check::run(arguments),
        Command::Test(arguments) => test::run(arguments),
        Command::Screenshot(arguments) => screenshot::run(arguments),
        Command::History(arguments) => history::run(arguments),
        Command::Report(arguments) => report::run(arguments),
        Command::Ports => ports::run(),
        Command::Sim(arguments) => sim::run(arguments),
        Command::Plan(arguments) => plan::run(arguments),
        Command::Notify(arguments) => notify::run(arguments),
        Command::User(arguments) => user::run(arguments),
        Command::Certificate(arguments) => certificate::run(arguments),
        Command::Schema => completions::schema(),
        Command::Completions(arguments) => completions::completions(arguments, syntax()),
        Command::Man(arguments) => completions::man(arguments, syntax()),
    }
}

fn main() -> ExitCode {
    let matches = syntax().get_matches();
    match tools::run(&matches).unwrap_or_else(|| run_built_in(&matches)) {
        Ok(()) => ExitCode::SUCCESS,
        Err(failure) => {
            tell(&failure.0);
            ExitCode::FAILURE
        }
    }
}
