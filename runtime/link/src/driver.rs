//! What a protocol must say for itself: how to connect, read and write.

use crate::{Context, FoundPoint, LinkConfig, Record, Reporter};
use std::future::{pending, ready};
use std::{pin::Pin, sync::Arc, time::Duration};
use vigia_core::alarm::{AlarmCommand, AlarmKey};
use vigia_core::{Reason, TagId, Value, command::WriteError, time::show_duration};

/// Why a connection has ended, sorted by what the supervisor does next.
#[derive(Clone, Debug, PartialEq)]
pub enum Loss {
    /// The devices are lost, unless a backup host is yet to be tried.
    Lost(Reason),
    /// The same, for a login that was refused. That is tried seldom, or the other end may bar this address.
    Refused(Reason),
    /// It had worked, and the other end may only have found it idle. It is made again at once.
    Dropped(Reason),
    /// Nothing answers on it, so it may be half open. The driver has said which devices are lost.
    Silent(Reason),
}

impl Loss {
    /// The cause and the cure.
    pub fn why(&self) -> &Reason {
        let (Self::Lost(why) | Self::Refused(why) | Self::Dropped(why) | Self::Silent(why)) = self;
        why
    }
}

impl From<Reason> for Loss {
    fn from(why: Reason) -> Self {
        Self::Lost(why)
    }
}

/// Why a write or a request was not carried out.
#[derive(Clone, Debug, PartialEq)]
pub enum Failure {
    /// This is its answer, and the connection goes on.
    Answer(WriteError),
    /// The connection has ended, and the device may have acted. So a write's outcome is unknown.
    Lost(Loss),
    /// The connection ended before anything that acts was sent. So a write has failed.
    LostBeforeSending(Loss),
    /// The other end has closed the connection since the last exchange, as some do after each reply. The supervisor
    /// connects to the same host again, and makes the same call, in which the driver goes on where it was.
    Closed {
        /// Whether a part of the write has been carried out.
        has_acted: bool,
    },
}

impl Failure {
    /// It was surely not carried out, for this reason.
    pub fn failed(why: impl Into<String>) -> Self {
        Self::Answer(WriteError::Failed(why.into()))
    }

    /// It was sent, and is not confirmed.
    pub fn unknown(why: impl Into<String>) -> Self {
        Self::Answer(WriteError::Unknown(why.into()))
    }
}

impl From<Loss> for Failure {
    fn from(loss: Loss) -> Self {
        Self::Lost(loss)
    }
}

/// One of a link's two hosts.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Host {
    /// Its `host`, or its serial port.
    Main,
    /// Its `backup-host`.
    Backup,
}

impl Host {
    /// This host's settings, out of the link's.
    pub fn choose<'a, T>(self, main: &'a T, backup: Option<&'a T>) -> &'a T {
        backup.filter(|_| self == Self::Backup).unwrap_or(main)
    }
}

/// A try to reach the main host.
pub type Trial<Connection> = Pin<Box<dyn Future<Output = Result<Connection, Loss>> + Send>>;

/// How far a write has got.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Sent {
    /// The device has confirmed it.
    Confirmed,
    /// The driver will call [`Reporter::confirm`], or else end the connection. No other write is sent until then.
    Unconfirmed,
}

/// A protocol's side of a link. It lives from the opening of the port to its closing, through many connections.
///
/// Each `async` method but [`Self::listen`] runs to its end, and must end within about one timeout.
pub trait Driver: Send + Sized + 'static {
    /// The link's settings and tags.
    type Config: LinkConfig;
    /// All that lasts only as long as one connection.
    type Connection: Send + 'static;

    /// The longest pause between two tries to connect.
    const RETRY: Duration = Duration::from_secs(1);

    /// A driver that is not connected.
    fn new(config: Arc<Self::Config>, context: Context) -> Self;

    /// The link's host and its backup, if it has one, for people.
    fn hosts(_config: &Self::Config) -> Option<[String; 2]> {
        None
    }

    /// Connects to the main host or to the backup. It reports nothing and moves nothing, since it is
    /// also used to try the host while the backup serves.
    fn connect(
        config: Arc<Self::Config>,
        host: Host,
        context: Context,
    ) -> impl Future<Output = Result<Self::Connection, Loss>> + Send;

    /// Tries the host while the backup serves, and gives a connection only if the device answers on it. It runs beside
    /// the driver, so that a host that hangs holds nothing up. Where connecting shows too little, it also asks something.
    fn try_host(&self, config: Arc<Self::Config>, context: Context) -> Trial<Self::Connection> {
        Box::pin(Self::connect(config, Host::Main, context))
    }

    /// The monotonic time at which [`Self::poll`] next has work. Without a connection, that is when one is wanted.
    fn next_due(
        &mut self,
        connection: Option<&Self::Connection>,
        reporter: &mut Reporter,
    ) -> Duration;

    /// Waits until the device sends something unasked, and keeps that for [`Self::poll`].
    /// It may be dropped at any `await`, and must then lose nothing.
    fn listen(_connection: &mut Self::Connection) -> impl Future<Output = Result<(), Loss>> + Send {
        pending()
    }

    /// Reports what has come, and makes at most one exchange that is due.
    fn poll(
        &mut self,
        connection: &mut Self::Connection,
        reporter: &mut Reporter,
    ) -> impl Future<Output = Result<(), Loss>> + Send;

    /// Sends a value at most once, and not after the monotonic `deadline`. The value fits the tag's type.
    fn write(
        &mut self,
        _connection: &mut Self::Connection,
        _tag: TagId,
        _value: &Value,
        _deadline: Duration,
        _reporter: &mut Reporter,
    ) -> impl Future<Output = Result<Sent, Failure>> + Send {
        ready(Err(Failure::failed("this link takes no writes")))
    }

    /// Makes one exchange towards a fresh reading of `tags`, and removes those that it has read.
    /// A device that sends its values unasked needs none.
    fn fetch(
        &mut self,
        _connection: &mut Self::Connection,
        tags: &mut Vec<TagId>,
        _reporter: &mut Reporter,
    ) -> impl Future<Output = Result<(), Failure>> + Send {
        tags.clear();
        ready(Ok(()))
    }

    /// Makes one exchange for a device's stored records, from number `next` on, and moves that on.
    /// It gives `None` past the last.
    fn records(
        &mut self,
        _connection: &mut Self::Connection,
        _device: usize,
        _next: &mut u32,
        _reporter: &mut Reporter,
    ) -> impl Future<Output = Result<Option<Vec<Record>>, Failure>> + Send {
        ready(Err(Failure::failed("this link keeps no records")))
    }

    /// Asks a device what points it has. That must move nothing.
    fn browse(
        &mut self,
        _connection: &mut Self::Connection,
        _device: usize,
    ) -> impl Future<Output = Result<Vec<FoundPoint>, Failure>> + Send {
        ready(Err(Failure::failed("the devices on this link cannot list their points")))
    }

    /// Passes on a command for an alarm that this link reports.
    fn command_alarm(
        &mut self,
        _connection: &mut Self::Connection,
        _alarm: &AlarmKey,
        _command: &AlarmCommand,
        _reporter: &mut Reporter,
    ) -> impl Future<Output = Result<(), Failure>> + Send {
        ready(Err(Failure::failed("this link has no alarms")))
    }

    /// Stops or resumes the reading of a tag. On resuming, its value is reported even if it is unchanged.
    fn set_scanned(
        &mut self,
        _connection: Option<&mut Self::Connection>,
        _tag: TagId,
        _is_scanned: bool,
        _reporter: &mut Reporter,
    ) {
    }

    /// Takes new tags after a reload that left the link's own settings as they were, and reports them all afresh.
    /// All are scanned. It must move no output.
    fn reload(
        &mut self,
        config: Arc<Self::Config>,
        connection: &mut Option<Self::Connection>,
        reporter: &mut Reporter,
    ) -> impl Future<Output = Result<(), Loss>> + Send;

    /// The tags whose pushed values expire, each with its greatest age.
    fn max_ages(&self) -> Vec<(TagId, Duration)> {
        Vec::new()
    }

    /// Why a pushed value is bad, once it is older than this.
    fn why_expired(max_age: Duration) -> Reason {
        crate::reasons::no_message_for(show_duration(max_age))
    }

    /// Whether anything is asked of a device. Only then can it be lost.
    fn is_asked(&self, _device: usize) -> bool {
        true
    }

    /// A connection has ended, or could not be made.
    fn disconnected(&mut self, _reporter: &mut Reporter) {}
}
