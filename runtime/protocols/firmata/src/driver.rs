//! The running Firmata link: greets the board, listens, and starts over when the board does.

use crate::Board;
use crate::config::{Config, Item, OnConnect};
use crate::message::Message;
use crate::pins::Pins;
use crate::reasons;
use crate::session::{Session, Trouble};
use std::{collections::BTreeSet, sync::Arc, time::Duration};
use vigia_core::{TagId, Value};
use vigia_link::{Context, Driver, Failure, FoundPoint, Host, Loss, Report, Reporter, Sent, Trial};

/// How long a board may stay deaf after its port opens before it counts as lost.
const BOOT_TIME: Duration = Duration::from_secs(6);
const HEARTBEAT: Duration = Duration::from_secs(1);

pub(super) struct Connection {
    session: Session,
    /// What the board said at its greeting.
    board: Board,
    /// Present once the board is greeted and set up.
    pins: Option<Pins>,
    /// Until then, since when the board has been asked who it is.
    asked_since: Duration,
    check_at: Duration,
    has_missed_a_check: bool,
}

pub(super) struct Client {
    config: Arc<Config>,
    context: Context,
    /// For each item, the last value that was written and confirmed.
    written: Vec<Option<Value>>,
    /// The tags that are switched off. Nothing may reach their pins.
    unscanned: BTreeSet<TagId>,
}

impl Client {
    /// A board that falls silent is greeted again, unless another host can be tried.
    /// One that stays so gets a fresh line, which also resets one that has hung.
    fn take_trouble(
        &self,
        connection: &mut Connection,
        trouble: Trouble,
        reporter: &mut Reporter,
    ) -> Result<(), Loss> {
        match trouble {
            Trouble::Silent(why) if reporter.has_untried_host() => Err(why.into()),
            Trouble::Silent(why) | Trouble::Reset(why) if connection.pins.is_some() => {
                connection.pins = None;
                connection.asked_since = self.context.clock.mono();
                reporter.push(Report::Failure(0, why.clone()));
                reporter.lost(0, why);
                Ok(())
            }
            trouble => Err(trouble.into()),
        }
    }

    /// `old` is what was known before a reload. The board has not restarted then, so no output is written.
    async fn greet(
        &self,
        connection: &mut Connection,
        old: Option<Pins>,
        reporter: &mut Reporter,
    ) -> Result<(), Trouble> {
        let session = &mut connection.session;
        let is_booting = |now| old.is_none() && now < connection.asked_since + BOOT_TIME;
        let board = match session.greet().await {
            Err(Trouble::Silent(_)) if is_booting(self.context.clock.mono()) => return Ok(()),
            greeted => greeted?,
        };
        let now = self.context.clock.now();
        let mut reports = Vec::new();
        let pins =
            Pins::set_up(session, &board, &self.config.items, old.as_ref(), now, &mut reports)
                .await?;
        let pins = connection.pins.insert(pins);
        connection.has_missed_a_check = false;
        let note = format!("the board runs {}, and has {} pins", board.firmware, board.modes.len());
        reporter.push(Report::Note(note));
        connection.board = board;
        reporter.answered(0);
        for report in reports {
            reporter.push(report);
        }
        if old.is_some() {
            return Ok(());
        }
        for (item, written) in self.config.items.iter().zip(&self.written) {
            let value = match &item.on_connect {
                _ if self.unscanned.contains(&item.tag) => None,
                OnConnect::Keep => None,
                OnConnect::Restore => written.as_ref(),
                OnConnect::Set(value) => Some(value),
            };
            if let Some(value) = value {
                let note = format!("{} is set to {value}, by its on-connect", item.pin_name());
                reporter.push(Report::Note(note));
                pins.drive(session, item, value, now, reporter).await.transpose()?;
            }
        }
        Ok(())
    }

    /// Passes on what the board has sent.
    fn hear(&self, connection: &mut Connection, reporter: &mut Reporter) -> Result<(), Trouble> {
        let Some(pins) = &mut connection.pins else { return Ok(()) };
        let now = self.context.clock.now();
        for message in connection.session.unread.drain(..) {
            match message {
                Message::Started(..) => return Err(Trouble::Reset(reasons::restarted())),
                Message::Text(text) => reporter.push(Report::Failure(0, reasons::board_says(text))),
                _ => pins.hear(&message, now, reporter),
            }
        }
        Ok(())
    }

    async fn work(
        &self,
        connection: &mut Connection,
        reporter: &mut Reporter,
    ) -> Result<(), Trouble> {
        self.hear(connection, reporter)?;
        let Some(pins) = &mut connection.pins else {
            reporter.flush();
            return self.greet(connection, None, reporter).await;
        };
        let now = self.context.clock.mono();
        if now < connection.check_at {
            return Ok(());
        }
        reporter.flush();
        match pins.check(&mut connection.session, now, reporter).await {
            // Firmata has no checksum, so one odd or missing answer is asked for again.
            Err(Trouble::Silent(why) | Trouble::Reset(why)) if !connection.has_missed_a_check => {
                connection.has_missed_a_check = true;
                pins.repeat_check();
                reporter.push(Report::Failure(0, why));
            }
            checked => {
                checked?;
                connection.has_missed_a_check = false;
                connection.check_at = now + HEARTBEAT;
                reporter.round_trip(0, self.context.clock.mono() - now);
            }
        }
        Ok(())
    }
}

impl From<Trouble> for Loss {
    fn from(trouble: Trouble) -> Self {
        trouble.reason().into()
    }
}

impl Driver for Client {
    type Config = Config;
    type Connection = Connection;

    fn new(config: Arc<Config>, context: Context) -> Self {
        Self {
            written: vec![None; config.items.len()],
            unscanned: BTreeSet::new(),
            config,
            context,
        }
    }

    fn hosts(config: &Config) -> Option<[String; 2]> {
        Some([config.endpoint.to_string(), config.backup.as_ref()?.to_string()])
    }

    async fn connect(
        config: Arc<Config>,
        host: Host,
        context: Context,
    ) -> Result<Connection, Loss> {
        let endpoint = host.choose(&config.endpoint, config.backup.as_ref());
        Ok(Connection {
            session: Session::open(endpoint, config.timeout, &context).await?,
            board: Board::default(),
            pins: None,
            asked_since: context.clock.mono(),
            check_at: Duration::ZERO,
            has_missed_a_check: false,
        })
    }

    fn try_host(&self, config: Arc<Config>, context: Context) -> Trial<Connection> {
        Box::pin(async move {
            let mut connection = Self::connect(config, Host::Main, context).await?;
            connection.session.firmware().await?;
            Ok(connection)
        })
    }

    fn next_due(&mut self, connection: Option<&Connection>, _: &mut Reporter) -> Duration {
        match connection {
            Some(connection)
                if connection.pins.is_some() && connection.session.unread.is_empty() =>
            {
                connection.check_at
            }
            _ => Duration::ZERO,
        }
    }

    async fn listen(connection: &mut Connection) -> Result<(), Loss> {
        Ok(connection.session.listen().await?)
    }

    async fn poll(
        &mut self,
        connection: &mut Connection,
        reporter: &mut Reporter,
    ) -> Result<(), Loss> {
        match self.work(connection, reporter).await {
            Ok(()) => Ok(()),
            Err(trouble) => self.take_trouble(connection, trouble, reporter),
        }
    }

    async fn write(
        &mut self,
        connection: &mut Connection,
        tag: TagId,
        value: &Value,
        _: Duration,
        reporter: &mut Reporter,
    ) -> Result<Sent, Failure> {
        let config = self.config.clone();
        let index = config.items.iter().position(|item| item.tag == tag);
        let index = index.ok_or_else(|| Failure::failed("the tag is not on this link"))?;
        let item = &config.items[index];
        let value = item.admit(value).map_err(Failure::failed)?;
        // If the board has restarted, what is known of the port's other pins is wrong.
        if let Err(trouble) = self.hear(connection, reporter) {
            self.take_trouble(connection, trouble, reporter).map_err(Failure::LostBeforeSending)?;
        }
        let Some(pins) = &mut connection.pins else {
            return Err(Failure::failed("the board is not connected"));
        };
        // If this write is not confirmed, the one before it is no longer what anyone wants restored.
        self.written[index] = None;
        match pins
            .drive(&mut connection.session, item, &value, self.context.clock.now(), reporter)
            .await
        {
            None => Err(Failure::failed(
                "the board has no such pin or mode; the tag's quality says which it has",
            )),
            Some(Ok(false)) => Err(Failure::unknown("the board shows another value")),
            Some(Ok(true)) => {
                self.written[index] = Some(value);
                Ok(Sent::Confirmed)
            }
            Some(Err(trouble)) => {
                let why = trouble.clone().reason();
                self.take_trouble(connection, trouble, reporter)?;
                Err(Failure::unknown(why))
            }
        }
    }

    async fn browse(
        &mut self,
        connection: &mut Connection,
        _: usize,
    ) -> Result<Vec<FoundPoint>, Failure> {
        match connection.pins {
            Some(_) => Ok(connection.board.points()),
            None => Err(Failure::failed("the board is not connected")),
        }
    }

    fn set_scanned(
        &mut self,
        connection: Option<&mut Connection>,
        tag: TagId,
        is_scanned: bool,
        reporter: &mut Reporter,
    ) {
        if is_scanned {
            self.unscanned.remove(&tag);
        } else {
            self.unscanned.insert(tag);
        }
        // The board goes on reporting; the engine drops what it does not want.
        if is_scanned
            && let Some(pins) = connection.and_then(|connection| connection.pins.as_ref())
            && let Some(item) = self.config.items.iter().find(|item| item.tag == tag)
            && let Some(value) = pins.value(item)
        {
            reporter.push(Report::Value(tag, value, self.context.clock.now().wall));
        }
    }

    async fn reload(
        &mut self,
        config: Arc<Config>,
        connection: &mut Option<Connection>,
        reporter: &mut Reporter,
    ) -> Result<(), Loss> {
        let written = |new: &Item| {
            let index = self.config.items.iter().position(|old| old.wiring() == new.wiring())?;
            self.written[index].clone()
        };
        self.written = config.items.iter().map(written).collect();
        self.unscanned.clear();
        self.config = config;
        if let Some(connection) = connection
            && let Some(old) = connection.pins.take()
            && let Err(trouble) = self.greet(connection, Some(old), reporter).await
        {
            return self.take_trouble(connection, trouble, reporter);
        }
        Ok(())
    }
}
