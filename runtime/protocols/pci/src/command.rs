//! `vigia pci`.

use crate::{Client, Failure, Target, frame::*};
use serde_json::{Value as Json, json};
use std::time::{Duration, Instant};
use std::{path::PathBuf, sync::Arc};
use vigia_access::tls;
use vigia_core::{command::WriteError, plant::no_such, time::parse_duration, types::literal};
use vigia_descriptor::Secret;
use vigia_descriptor::address::{host_and_port, is_loopback};
use vigia_engine::json;
use vigia_link::tool::{Console, Outcome, Tool, ToolError};
use vigia_link::{Context, SystemClock};

/// Asks another plant's PCI server
#[derive(clap::Parser)]
#[command(name = "pci")]
pub struct Arguments {
    /// The server, as host or host:port
    #[arg(value_parser = |text: &str| host_and_port(text, PORT))]
    host: String,
    /// Use TLS, and trust the certificate with this fingerprint
    #[arg(long, global = true, value_parser = tls::parse_pin)]
    pin: Option<String>,
    /// Log in, with the password in $VIGIA_PASSWORD or --password-file
    #[arg(long, global = true)]
    user: Option<String>,
    /// A file whose first line is the password
    #[arg(long, global = true, value_name = "FILE", requires = "user")]
    password_file: Option<PathBuf>,
    /// Send the password to another machine without TLS
    #[arg(long, global = true)]
    insecure: bool,
    /// The station's number
    #[arg(long, global = true, default_value_t = 0)]
    station: u32,
    /// How long to wait for the intermediate reply
    #[arg(long, global = true, value_name = "TIME", default_value = "200ms", value_parser = parse_duration)]
    ack_timeout: Duration,
    /// How long to wait for the definitive reply
    #[arg(long, global = true, value_name = "TIME", default_value = "5s", value_parser = parse_duration)]
    timeout: Duration,
    #[command(subcommand)]
    function: Function,
}

#[derive(clap::Subcommand)]
enum Function {
    /// Lists the stations
    Stations,
    /// Lists the tags, of all stations or of one
    Tags,
    /// Lists the plant's own functions
    Functions,
    /// Reads tags
    Read {
        #[arg(required = true)]
        tags: Vec<String>,
        /// From the field, and not from the last scan
        #[arg(long)]
        fresh: bool,
    },
    /// Writes a tag
    #[command(allow_negative_numbers = true)]
    Write { tag: String, value: String },
    /// Prints alarms and these tags as they change
    Watch { tags: Vec<String> },
    /// Lists the alarms that are not normal
    Alarms,
    /// Acknowledges an alarm
    Ack { alarm: String },
    /// Prints a tag's history
    History {
        tag: String,
        /// The start, such as 2026-01-31T12:00:00Z [default: an hour before the end]
        #[arg(long, value_name = "TIME")]
        from: Option<String>,
        /// The end [default: now]
        #[arg(long, value_name = "TIME")]
        to: Option<String>,
        /// Give the mean, min and max of each interval
        #[arg(long, value_name = "TIME")]
        every: Option<String>,
    },
    /// Pulls a station's stored records into the server's history
    Scan,
    /// Closes the port of a station's link
    ClosePort,
    /// Opens it again
    OpenPort,
    /// Calls one of the plant's own functions
    #[command(allow_negative_numbers = true)]
    Call { name: String, values: Vec<String> },
}

/// Prints one line for each item of a list, or else one for the whole.
fn show(result: &Json, console: &dyn Console) -> Outcome {
    console.print(
        &result
            .as_array()
            .map_or(std::slice::from_ref(result), |lines| lines)
            .iter()
            .map(|line| format!("{line}\n"))
            .collect::<String>(),
    )
}

impl From<Failure> for ToolError {
    fn from(failure: Failure) -> Self {
        failure.reason().into()
    }
}

async fn watch(client: &mut Client, console: &dyn Console) -> Outcome {
    let mut pinged = Instant::now();
    loop {
        if !client.has_input() {
            client.receive(Duration::from_secs(1)).await?;
        }
        for line in client.take_warnings()?.into_iter().flatten() {
            console.print(&format!("{line}\n"))?;
        }
        if pinged.elapsed().as_secs() >= 2 {
            client.call(PING, 0, &Json::Null).await?;
            pinged = Instant::now();
        }
    }
}

impl Tool for Arguments {
    async fn run(self, console: &dyn Console) -> Outcome {
        converse(self, console).await
    }
}

async fn converse(arguments: Arguments, console: &dyn Console) -> Outcome {
    let Arguments {
        host,
        pin,
        user,
        password_file,
        insecure,
        station,
        ack_timeout,
        timeout,
        function,
    } = arguments;
    if user.is_some() && pin.is_none() && !insecure && !is_loopback(&host) {
        return Err("the password would cross the network unprotected; add the server's --pin, or --insecure".to_owned().into());
    }
    let login = user.map(|user| {
        (user, password_file.map_or(Secret::Variable("VIGIA_PASSWORD".into()), Secret::File))
    });
    let context = Context::new(Arc::new(SystemClock::default()));
    let mut client =
        Client::connect(&Target { host, pin, login, ack_timeout, timeout }, &context).await?;
    let value = |text: &String| json::from_value(Some(&literal(text)));
    let (code, data) = match function {
        Function::Stations => (STATIONS, Json::Null),
        Function::Tags => return show(&client.list_tags(station).await?.into(), console),
        Function::Functions => (FUNCTION_LIST, Json::Null),
        Function::Read { tags, fresh } => {
            (if fresh { READ_FRESH } else { READ }, json!({"tags": tags}))
        }
        Function::Write { tag, value: text } => (WRITE, json!({"tag": tag, "value": value(&text)})),
        Function::Watch { tags } => (SUBSCRIBE, json!({"tags": tags, "alarms": true})),
        Function::Alarms => (ALARMS, Json::Null),
        Function::Ack { alarm } => (ALARM, json!({"alarm": alarm, "action": "ack"})),
        Function::History { tag, from, to, every } => (
            HISTORY,
            [("tag", Some(tag)), ("from", from), ("to", to), ("every", every)]
                .into_iter()
                .filter(|field| field.1.is_some())
                .collect(),
        ),
        Function::Scan => (SCAN, Json::Null),
        Function::ClosePort => (CLOSE_PORT, Json::Null),
        Function::OpenPort => (OPEN_PORT, Json::Null),
        Function::Call { name, values } => {
            let list = client.call(FUNCTION_LIST, 0, &Json::Null).await?;
            let all = || list.as_array().into_iter().flatten();
            let code = all().find(|own| own["name"] == *name).and_then(|own| own["code"].as_u64());
            (
                code.ok_or_else(|| {
                    no_such("function", &name, all().filter_map(|own| own["name"].as_str()))
                })? as u32,
                json!({"values": values.iter().map(value).collect::<Json>()}),
            )
        }
    };
    let acts = matches!(code, WRITE | ALARM | CLOSE_PORT | OPEN_PORT | FIRST_OWN..);
    show(
        &client.call(code, station, &data).await.map_err(|failure| {
            if acts { WriteError::from(failure).to_string() } else { failure.to_string() }
        })?,
        console,
    )?;
    if code == SUBSCRIBE { watch(&mut client, console).await } else { Ok(()) }
}
