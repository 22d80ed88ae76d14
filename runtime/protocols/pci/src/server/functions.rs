//! What each function does.

use super::config::{Function, Kind};
use super::session::{Place, Session};
use super::{Queue, Server};
use crate::frame::*;
use serde_json::{Value as Json, json};
use std::sync::{Arc, mpsc};
use vigia_core::command::{Answer, Done, WriteError};
use vigia_core::{lock, plant::Plant};
use vigia_engine::{Command, Handle, wire};
use vigia_server::Credential;
use vigia_server::queries::{self, MAX_ROWS, QueryError, blocking};

/// What an ERROR reply carries.
pub struct Fault {
    pub code: u32,
    pub kind: &'static str,
    pub text: String,
}

impl<T: std::fmt::Display> From<T> for Fault {
    fn from(text: T) -> Self {
        Self { code: FAIL_FUNC, kind: "failed", text: text.to_string() }
    }
}

enum Action {
    /// The result is known already.
    Give(Json),
    LogIn(String, String),
    Read(Vec<Arc<str>>, bool),
    Subscribe(Vec<Arc<str>>, bool),
    Alarms,
    History(Json),
    Write(Vec<Command>),
    Command(Command),
    Pull(Arc<str>),
    Port(Arc<str>, bool),
}

/// A request that is understood.
pub struct Request {
    id: i32,
    function: u32,
    action: Action,
    pub(super) queue: Queue,
}

fn names(data: &Json) -> Result<Vec<Arc<str>>, String> {
    let all = data["tags"].as_array().filter(|tags| tags.len() <= MAX_ROWS).and_then(|tags| {
        tags.iter()
            .map(|tag| tag.as_str().filter(|name| name.len() <= 256).map(Arc::from))
            .collect()
    });
    all.ok_or_else(|| format!("the data needs \"tags\", a list of up to {MAX_ROWS} names"))
}

fn tag_of(write: &Command) -> &str {
    if let Command::Write(tag, ..) | Command::Enter(tag, _) = write { tag } else { "" }
}

fn device_number(plant: &Plant, name: &str) -> Option<usize> {
    plant.devices.iter().position(|device| &*device.name == name)
}

impl Action {
    fn read(
        server: &Server,
        plant: &Plant,
        function: u32,
        station: u32,
        data: Json,
    ) -> Result<Self, String> {
        let config = &server.config;
        let device = || {
            config
                .stations
                .iter()
                .find(|known| known.number == station)
                .map(|known| known.device.clone())
                .ok_or_else(|| format!("there is no station {station}; STATIONS lists them"))
        };
        Ok(match function {
            LOGIN => Self::LogIn(wire::text(&data, "user")?.into(), wire::text(&data, "password")?.into()),
            PING => Self::Give(json!({})),
            STATIONS => Self::Give(config.stations.iter().map(|station| json!({"station": station.number, "name": &*station.device})).collect()),
            TAGS => {
                let device = (station != 0).then(device).transpose()?.and_then(|name| device_number(plant, &name));
                Self::Give(queries::describe(plant, device, data["first"].as_u64().unwrap_or(0) as usize))
            }
            FUNCTION_LIST => Self::Give(config.functions.iter().map(|own| json!({"name": own.name, "code": own.code, "does": own.kind.name(), "with": own.names})).collect()),
            READ | READ_FRESH => Self::Read(names(&data)?, function == READ_FRESH),
            SUBSCRIBE => Self::Subscribe(names(&data)?, data["alarms"] == true),
            ALARMS => Self::Alarms,
            ALARM => Self::Command(wire::alarm(&data)?),
            HISTORY => Self::History(data),
            WRITE => Self::Write(vec![wire::write(wire::text(&data, "tag")?, &data)?]),
            SCAN => Self::Pull(device()?),
            CLOSE_PORT | OPEN_PORT => Self::Port(device()?, function == OPEN_PORT),
            code => {
                let own = config.functions.iter().find(|own| own.code == code).ok_or_else(|| format!("there is no function {code}; FUNCTION_LIST lists this plant's own"))?;
                let device = if station != 0 || own.needs_station() { device()? } else { "".into() };
                Self::of_function(own, &device, &data)?
            }
        })
    }

    /// One of the plant's own functions, for a station's device.
    fn of_function(own: &Function, device: &str, data: &Json) -> Result<Self, String> {
        match own.kind {
            Kind::Read => Ok(Self::Read(own.tags(device), false)),
            Kind::ReadFresh => Ok(Self::Read(own.tags(device), true)),
            Kind::Write => {
                let values = wire::values(data)?;
                let property = wire::property(data)?;
                if values.len() != own.names.len() {
                    let Function { name, names, .. } = own;
                    let count = names.len();
                    return Err(format!(
                        "{name} needs {count} \"values\", for {}",
                        names.join(", ")
                    ));
                }
                let mut writes = Vec::new();
                for (tag, value) in own.tags(device).iter().zip(values) {
                    writes.push(Command::Write(tag.to_string(), property, value));
                }
                Ok(Self::Write(writes))
            }
            Kind::Script => {
                let mut values = wire::values(data)?;
                values.insert(0, device.into());
                Ok(Self::Command(Command::Run(own.names[0].clone(), values)))
            }
        }
    }

    /// The device that it waits for.
    fn device(&self, plant: &Plant) -> Option<usize> {
        let of_tag = |name: &str| plant.tag(*plant.names.get(name)?).device();
        match self {
            Self::Read(tags, true) => tags.iter().find_map(|tag| of_tag(tag)),
            Self::Write(writes) => writes.iter().find_map(|write| of_tag(tag_of(write))),
            Self::Pull(device) | Self::Port(device, _) => device_number(plant, device),
            _ => None,
        }
    }
}

impl Request {
    pub(super) fn read(
        server: &Server,
        session: &Session,
        Frame { id, function, station, data }: Frame,
    ) -> Result<Self, Fault> {
        if !matches!(function, LOGIN | PING) && !session.is_let_in(server) {
            return Err(Fault { kind: "denied", .."log in first".into() });
        }
        // The parser's own words might quote a password.
        let data = if data.is_empty() {
            Json::Null
        } else {
            serde_json::from_slice(&data)
                .map_err(|error| format!("the data is not JSON, at byte {}", error.column()))?
        };
        let plant = server.context.handle.plant();
        let action = Action::read(server, &plant, function, station.unwrap_or(0), data)?;
        let queue = match action.device(&plant) {
            Some(device) => Queue::Link(plant.devices[device].link),
            None if matches!(action, Action::History(_)) => Queue::History,
            None if matches!(action, Action::Command(_) | Action::LogIn(..)) => Queue::Commands,
            None => Queue::Local,
        };
        Ok(Self { id, function, action, queue })
    }
}

fn failed(error: QueryError) -> WriteError {
    WriteError::Failed(error.to_string())
}

/// Pulls a device's records into history, and gives the result, which says how many were new.
pub(super) async fn pull(
    server: &Server,
    handle: &Handle,
    device: &str,
) -> Result<Json, WriteError> {
    let (send, stored) = mpsc::sync_channel(1);
    let done = queries::command(handle, Command::PullRecords(device.into(), send)).await?;
    let taken = move || stored.recv().unwrap_or(Err("history did not take the records".into()));
    let new = blocking(move || taken().map_err(QueryError::Unavailable)).await.map_err(failed)?;
    server.tell_all(&format!("{new} new values from the records of {device}"));
    Ok(wire::answer(json!({"new": new}), done))
}

/// All are checked before the first is sent. After a failure, the rest are not sent.
async fn write(session: &Session, handle: &Handle, writes: Vec<Command>) -> Answer {
    let mut turn = Some(session.turn.lock().await);
    let count = writes.len();
    if count > 1 {
        let checker = handle.clone();
        let all = writes.clone();
        blocking(move || Ok(checker.check_together(&all))).await.map_err(failed)??;
    }
    let mut is_stored = true;
    for (done, write) in writes.into_iter().enumerate() {
        let progress = format!("{done} of {count} were written, and then {}", tag_of(&write));
        let answer = queries::command(handle, write);
        drop(turn.take());
        match answer.await {
            Ok(written) => is_stored &= written.is_stored,
            Err(error) if done == 0 => return Err(error),
            Err(WriteError::Unknown(why)) => {
                return Err(WriteError::Unknown(format!("{progress}: {why}")));
            }
            Err(error) => return Err(WriteError::Failed(format!("{progress}: {error}"))),
        }
    }
    Ok(Done::new(is_stored))
}

/// The result of a command that was carried out.
fn result_of(done: Done) -> Json {
    wire::answer(json!({}), done)
}

async fn perform(server: &Server, session: &Session, action: Action) -> Result<Json, Fault> {
    let handle = match action {
        Action::Give(result) => return Ok(result),
        Action::LogIn(user, password) => {
            let login = server.authenticator.log_in(session.peer, user, password).await;
            let login = login.map_err(|why| Fault { kind: "denied", ..why.into() })?;
            let account = login.account();
            let result = json!({"user": account.name, "role": account.rights().role.name(), "areas": account.areas});
            *lock(&session.credential) = Credential::Login(login);
            return Ok(result);
        }
        _ => session.handle(server).ok_or(Fault { kind: "denied", .."log in first".into() })?,
    };
    let plant = handle.plant();
    let device = action.device(&plant);
    let outcome = match action {
        Action::Read(tags, fresh) => {
            if fresh {
                tags.iter().try_for_each(|tag| plant.find(tag).map(drop))?;
                queries::command(&handle, Command::Fetch(tags.clone(), server.config.merge))
                    .await
                    .map_err(|error| Fault { code: OUT_COM, ..error.to_string().into() })?;
            }
            return Ok(queries::read(&handle, tags).await?);
        }
        Action::History(request) => return Ok(queries::history(&server.context, &request).await?),
        Action::Write(writes) => write(session, &handle, writes).await.map(result_of),
        Action::Command(command) => {
            let turn = session.turn.lock().await;
            let answer = queries::command(&handle, command);
            drop(turn);
            answer.await.map(result_of)
        }
        Action::Pull(device) => pull(server, &handle, &device).await,
        Action::Port(device, open) => {
            let notice = format!(
                "{} {} the port of {device}",
                handle.origin(),
                if open { "opened" } else { "closed" }
            );
            queries::command(&handle, Command::Port(device.to_string(), open))
                .await
                .inspect(|_| server.tell_all(&notice))
                .map(result_of)
        }
        _ => return Ok(queries::alarms(&handle).await?),
    };
    let error = match outcome {
        Ok(result) => return Ok(result),
        Err(error) => error,
    };
    let up = device.map(|device| plant.tag(plant.devices[device].health.up).name.clone());
    let is_down = queries::read(&handle, up.into_iter().collect())
        .await
        .is_ok_and(|lines| lines[0]["value"] == false);
    let code =
        if matches!((&error, is_down), (WriteError::Unknown(_), _) | (WriteError::Failed(_), true))
        {
            OUT_COM
        } else {
            FAIL_FUNC
        };
    Err(Fault { code, kind: queries::kind(&error), text: error.to_string() })
}

/// Carries a request out, and gives its one definitive reply.
pub(super) async fn run(
    server: Arc<Server>,
    session: Arc<Session>,
    Request { id, function, action, .. }: Request,
    place: Place,
) {
    match action {
        // The broadcaster sends this reply itself, so that no change can pass it.
        Action::Subscribe(tags, alarms) => server.broadcaster.follow(
            session.clone(),
            tags,
            alarms,
            Box::new(move |lines| {
                drop(place);
                session.reply(
                    id,
                    function,
                    lines.map(|lines| format!("[{}]", lines.join(","))).map_err(Fault::from),
                );
            }),
        ),
        action => {
            let result = perform(&server, &session, action).await;
            drop(place);
            session.reply(id, function, result.map(|result| result.to_string()));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_result_of_a_command_that_is_not_stored_says_so() {
        assert_eq!(result_of(Done::new(true)), json!({}));
        assert_eq!(result_of(Done::new(false)), json!({"stored": false}));
    }
}
