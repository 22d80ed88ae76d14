//! The way to a running plant, from any thread.

mod accounts;
mod buttons;
mod history;
mod history_json;
mod recipes;

pub use buttons::HeldButton;

use crate::scan::{Call, Run, Write};
use crate::subscription::{Interest, Subscription, TagStatus};
use crate::threads::{Ending, Message};
use std::sync::mpsc::{self, SyncSender, TrySendError};
use std::sync::{Arc, Mutex};
use std::time::Duration;
use vigia_access::accounts::Sessions;
use vigia_core::alarm::{AlarmCommand, AlarmStatus};
use vigia_core::command::{Answer, Done, Origin, WriteError};
use vigia_core::{Sample, Value, plant::Plant, tag::Property};
use vigia_store::{Book, HistorySource, Level};

/// Why a request to a plant was not carried out.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The request is wrong: it names something that does not exist, for example.
    #[error("{0}")]
    Refused(String),
    /// The plant has stopped.
    #[error("the plant has stopped")]
    Stopped,
    /// History cannot be read, or a file cannot be written.
    #[error("{0}")]
    Unavailable(String),
}

/// Something that a client asks the plant to do.
#[derive(Clone, Debug)]
pub enum Command {
    /// Write to a property of a tag.
    Write(String, Property, Value),
    /// Write a tag's value. If it has that value already, the outputs that follow from it and differ are written again.
    Enter(String, Value),
    /// Switch a momentary button's tag off again. If that fails, an alarm is raised.
    Release(String, Property, Value),
    /// Act on an alarm, on one of its tags or on all of them.
    Alarm(String, Option<String>, AlarmCommand),
    /// Acknowledge every alarm.
    AcknowledgeAll,
    /// Run a script that is declared with `on="button"`, and pass it these values.
    Run(String, Vec<Value>),
    /// Read these tags from their devices now. With true, reads of the same tags that wait share one exchange.
    Fetch(Vec<Arc<str>>, bool),
    /// Pull a device's stored records into history. The channel gets the number that were new.
    PullRecords(String, SyncSender<Result<usize, String>>),
    /// Act on a recipe of this set.
    Recipe(String, crate::RecipeCommand),
    /// Ask a device what points it has. The channel gets them before the answer comes.
    Browse(String, SyncSender<Vec<vigia_link::FoundPoint>>),
    /// Open or close the port of a link, or of a device's link.
    Port(String, bool),
}

/// Takes a command's one answer, on the scan thread, and must not block. If it is dropped
/// unanswered, because the plant stopped, it answers that.
pub struct Reply(Option<Box<dyn FnOnce(Answer) + Send>>);

impl Reply {
    /// A reply that calls `take`.
    pub fn new(take: impl FnOnce(Answer) + Send + 'static) -> Self {
        Self(Some(Box::new(take)))
    }

    /// A reply, and the channel that gets its answer.
    pub(crate) fn channel() -> (Self, mpsc::Receiver<Answer>) {
        let (send, receive) = mpsc::sync_channel(1);
        (Self::new(move |answer| _ = send.send(answer)), receive)
    }

    /// Answers a command that has nothing waiting for the disk.
    pub(crate) fn give(self, outcome: Result<(), WriteError>) {
        self.answer(outcome.map(|()| Done::new(true)));
    }

    pub(crate) fn answer(mut self, answer: Answer) {
        if let Some(take) = self.0.take() {
            take(answer);
        }
    }
}

impl Drop for Reply {
    fn drop(&mut self) {
        if let Some(take) = self.0.take() {
            take(Err(WriteError::Failed(Error::Stopped.to_string())));
        }
    }
}

/// What all of a plant's handles share. It outlives every load and every server.
#[derive(Default)]
struct Shared {
    sessions: Sessions,
    releases: Mutex<buttons::Releases>,
}

/// Whose handle it is.
#[derive(Clone)]
pub(crate) struct Caller {
    /// Asked at each command, since an account may change while its handle lives.
    origin: Arc<dyn Fn() -> Origin + Send + Sync>,
    shared: Arc<Shared>,
}

impl Caller {
    /// The caller of a plant's first handle.
    pub(crate) fn first(origin: Origin) -> Self {
        Self { origin: Arc::new(move || origin.clone()), shared: Arc::default() }
    }
}

/// Reads, writes and watches a running plant. Clones are cheap, and may go to other threads.
#[derive(Clone)]
pub struct Handle {
    pub(crate) queue: SyncSender<Message>,
    pub(crate) ending: Arc<Ending>,
    pub(crate) caller: Caller,
    pub(crate) mode: crate::Mode,
    /// The logs folder of this run, which no reload changes.
    pub(crate) folder: Arc<std::path::Path>,
    pub(crate) loaded: Arc<Mutex<crate::Loaded>>,
}

impl Handle {
    /// A tag's value, quality and time.
    pub fn read(&self, tag: &str) -> Result<Sample, Error> {
        self.status(tag).map(|status| status.sample)
    }

    /// A tag's sample, with its `state` and `provider`.
    pub fn status(&self, tag: &str) -> Result<TagStatus, Error> {
        self.ask(|answer| Call::Status(tag.into(), answer))?.map_err(Error::Refused)
    }

    /// Writes a tag, and waits for the answer. A link tag shows the new value once the device reports it.
    pub fn write(&self, tag: &str, value: impl Into<Value>) -> Result<(), WriteError> {
        self.set(tag, value).map(drop)
    }

    /// Like [`Self::write`], and also tells whether what the write changed has reached the disk.
    pub fn set(&self, tag: &str, value: impl Into<Value>) -> Result<Done, WriteError> {
        self.command(Command::Write(tag.into(), Property::Value, value.into()))
    }

    /// Switches a tag's `state` or `provider`.
    pub fn switch(&self, tag: &str, property: Property, on: bool) -> Result<(), WriteError> {
        self.command(Command::Write(tag.into(), property, on.into())).map(drop)
    }

    /// Follows every tag and alarm.
    pub fn subscribe(&self) -> Result<Subscription, Error> {
        self.subscribe_with(Interest::everything())
    }

    /// Follows these tags, and no alarms.
    pub fn subscribe_to(&self, tags: &[&str]) -> Result<Subscription, Error> {
        self.subscribe_with(Interest {
            tags: Some(tags.iter().map(|tag| (*tag).into()).collect()),
            alarms: false,
            ..Interest::everything()
        })
    }

    /// The alarms that are not normal.
    pub fn alarms(&self) -> Result<Vec<AlarmStatus>, Error> {
        Ok(self.standing()?.into_iter().map(|event| event.status).collect())
    }

    /// Acknowledges an alarm, on all of its tags.
    pub fn acknowledge(&self, alarm: &str) -> Result<(), Error> {
        self.alarm_command(alarm, AlarmCommand::Acknowledge)
    }

    /// Acknowledges an alarm, and puts a note into the journal with that.
    pub fn acknowledge_with(&self, alarm: &str, note: &str) -> Result<(), Error> {
        self.alarm_command(alarm, AlarmCommand::AcknowledgeWith(note.into()))
    }

    /// Puts a note on an alarm into the journal, whatever its state.
    pub fn note(&self, alarm: &str, note: &str) -> Result<(), Error> {
        self.alarm_command(alarm, AlarmCommand::Note(note.into()))
    }

    /// Silences an alarm for up to a day. Its scripts still run.
    pub fn shelve(&self, alarm: &str, time: Duration, reason: &str) -> Result<(), Error> {
        self.alarm_command(alarm, AlarmCommand::Shelve(time, reason.into()))
    }

    /// Ends an alarm's shelving.
    pub fn unshelve(&self, alarm: &str) -> Result<(), Error> {
        self.alarm_command(alarm, AlarmCommand::Unshelve)
    }

    /// Stops the plant, and returns once its logs are on disk.
    pub fn stop(&self) {
        self.release_buttons();
        let _ = self.queue.send(Message::Stop);
        self.ending.wait(Duration::MAX);
    }

    /// Waits for the plant to be stopped, and says whether it was.
    pub fn wait(&self, timeout: Duration) -> bool {
        self.ending.wait(timeout)
    }

    fn alarm_command(&self, alarm: &str, command: AlarmCommand) -> Result<(), Error> {
        let answer = self.command(Command::Alarm(alarm.into(), None, command));
        answer.map(drop).map_err(|error| {
            if self.wait(Duration::ZERO) {
                Error::Stopped
            } else {
                Error::Refused(error.to_string())
            }
        })
    }
}

/// For Vigia's own screens and servers.
#[doc(hidden)]
impl Handle {
    /// A handle whose commands are audited under another origin.
    pub fn acting_as(&self, origin: Origin) -> Self {
        self.acting_for(move || origin.clone())
    }

    /// A handle that asks, at each command, who gives it and with what rights.
    pub fn acting_for(&self, origin: impl Fn() -> Origin + Send + Sync + 'static) -> Self {
        let mut handle = self.clone();
        handle.caller.origin = Arc::new(origin);
        handle
    }

    /// The model of the running plant.
    pub fn plant(&self) -> Arc<Plant> {
        vigia_core::lock(&self.loaded).plant.clone()
    }

    /// The load that is running.
    pub fn loaded(&self) -> crate::Loaded {
        vigia_core::lock(&self.loaded).clone()
    }

    /// The way to its stored past.
    pub fn history(&self) -> HistorySource {
        HistorySource::in_folder(&self.folder)
    }

    /// Whether its devices are only simulated.
    pub fn is_simulated(&self) -> bool {
        self.mode == crate::Mode::Simulate
    }

    /// Whose commands these are, with the rights of this moment.
    pub fn origin(&self) -> Origin {
        (self.caller.origin)()
    }

    /// Whether a command would be permitted. Nothing is done or audited.
    pub fn may(&self, command: Command) -> bool {
        self.ask(|answer| Call::IsPermitted(command, self.origin(), answer)).unwrap_or(false)
    }

    /// Checks writes that belong together for rights, type, range and writability, and carries out none.
    /// One write alone is left to be checked when it is given.
    pub fn check_together(&self, writes: &[Command]) -> Result<(), WriteError> {
        if writes.len() < 2 { Ok(()) } else { self.judge(writes.to_vec(), self.origin()) }
    }

    fn judge(&self, commands: Vec<Command>, origin: Origin) -> Result<(), WriteError> {
        let judged = self.ask(|answer| Call::Judge(commands, origin, answer));
        judged.map_err(|stopped| WriteError::Failed(stopped.to_string()))?
    }

    /// Adds a line to the audit log, after this handle's origin.
    pub fn audit(&self, text: &str) {
        let line = format!("{} {text}", self.origin());
        self.post(Call::Log(Book::Audit, Level::Info, line));
    }

    /// The latest event of each alarm that is not normal.
    pub fn standing(&self) -> Result<Vec<vigia_core::alarm::AlarmEvent>, Error> {
        self.ask(Call::StandingAlarms)
    }

    /// Several tags as they stand at one moment.
    pub fn read_many(&self, tags: Vec<Arc<str>>) -> Result<Vec<Option<Sample>>, Error> {
        self.ask(|answer| Call::Samples(tags, answer))
    }

    /// The same, with all that is told of each.
    pub fn statuses(&self, tags: Vec<Arc<str>>) -> Result<Vec<Option<TagStatus>>, Error> {
        self.ask(|answer| Call::Statuses(tags, answer))
    }

    /// Subscribes.
    pub fn subscribe_with(&self, interest: Interest) -> Result<Subscription, Error> {
        self.ask(|answer| Call::Subscribe(interest, answer))?.map_err(Error::Refused)
    }

    /// Sends a command without waiting. If the plant's queue is full, it is refused.
    pub fn submit(&self, command: Command, reply: Reply) {
        if let Err(TrySendError::Full(Message::Command(.., reply))) =
            self.queue.try_send(Message::Command(command, self.origin(), reply))
        {
            reply.give(Err(WriteError::Failed(
                "the plant's queue of commands is full; send fewer at once".into(),
            )));
        }
    }

    /// Sends a command, and waits for its answer.
    pub fn command(&self, command: Command) -> Answer {
        let (reply, answer) = Reply::channel();
        self.submit(command, reply);
        answer.recv().unwrap_or_else(|_| Err(WriteError::Failed(Error::Stopped.to_string())))
    }

    /// Goes over to a new load of the plant. Handles and subscriptions stay valid.
    pub fn reload(&self, loaded: &crate::Loaded) -> Result<(), Error> {
        let (send, receive) = mpsc::sync_channel(1);
        self.queue.send(Message::Reload(loaded.clone(), send)).map_err(|_| Error::Stopped)?;
        receive.recv().map_err(|_| Error::Stopped)?;
        self.review_sessions();
        Ok(())
    }

    /// Adds a warning to the plant's log.
    pub fn warn(&self, text: String) {
        self.post(Call::Log(Book::Plant, Level::Warning, text));
    }

    pub(crate) fn post(&self, call: Call) {
        let _ = self.queue.send(Message::Call(call));
    }

    fn ask<T>(&self, question: impl FnOnce(SyncSender<T>) -> Call) -> Result<T, Error> {
        let (send, receive) = mpsc::sync_channel(1);
        self.post(question(send));
        receive.recv().map_err(|_| Error::Stopped)
    }
}

impl crate::script_host::Access for Handle {
    fn sample(&self, tag: &str) -> Option<Sample> {
        self.read(tag).ok()
    }

    fn write(&self, write: Write) -> Result<(), WriteError> {
        let (reply, answer) = Reply::channel();
        self.post(Call::ScriptWrite(write, reply));
        let answer = answer.recv().map_err(|_| WriteError::Failed(Error::Stopped.to_string()))?;
        answer.map(drop)
    }

    fn log(&self, line: String) {
        self.post(Call::Log(Book::Plant, Level::Info, line));
    }

    fn ended(&self, run: Run, outcome: Result<(), String>) {
        self.post(Call::ScriptEnded(Box::new(run), outcome));
    }
}
