//! The running Firmata link: connects, greets, listens, and starts over when the board does.

use super::config::{Config, Item, OnConnect};
use super::message::Message;
use super::pins::Pins;
use super::session::{Session, Trouble};
use crate::link::RoundTrip;
use crate::{Context, Link, Outbox, Presence, Report};
use std::{sync::Arc, time::Duration};
use vigia_core::command::WriteError::{self, Failed, Unknown};
use vigia_core::{TagId, Text, Value};

/// How long a board may stay deaf after its port opens before it counts as lost.
const BOOT_TIME: Duration = Duration::from_secs(6);
const HEARTBEAT: Duration = Duration::from_secs(1);
const RETRY: Duration = Duration::from_secs(1);
/// How long a write may wait while the link listens.
const LISTEN: Duration = Duration::from_millis(20);

pub(super) struct Client {
    config: Arc<Config>,
    context: Context,
    session: Option<Session>,
    /// Present once the board is greeted and set up.
    pins: Option<Pins>,
    presence: Presence,
    /// When the line is next opened, or was opened.
    open_at: Duration,
    check_at: Duration,
    missed_a_check: bool,
    round_trip: RoundTrip,
    /// For each item, the last value that was written and confirmed.
    written: Vec<Option<Value>>,
}

impl Client {
    pub fn new(config: Arc<Config>, context: Context) -> Self {
        Self {
            written: vec![None; config.items.len()],
            config,
            context,
            session: None,
            pins: None,
            presence: Presence::Unknown,
            open_at: Duration::ZERO,
            check_at: Duration::ZERO,
            missed_a_check: false,
            round_trip: RoundTrip::default(),
        }
    }

    fn lose(&mut self, trouble: Trouble, out: &mut Outbox) {
        let now = self.context.clock.mono();
        // A board that stays silent gets a fresh line, which also resets one that has hung.
        let reopen = matches!(trouble, Trouble::Broken(_)) || self.pins.is_none();
        (self.pins, self.open_at) = (None, if reopen { now + RETRY } else { now });
        if reopen {
            self.session = None;
        }
        let (Trouble::Silent(why) | Trouble::Broken(why)) = trouble;
        let why: Text = why.into();
        self.round_trip.forget();
        out.push(Report::Failure(0, why.clone()));
        if self.presence != Presence::Down(why.clone()) {
            self.presence = Presence::Down(why);
            out.push(Report::Device(0, self.presence.clone()));
        }
    }

    fn greet(&mut self, old: Option<Pins>, out: &mut Outbox) -> Result<(), Trouble> {
        let Some(session) = &mut self.session else { return Ok(()) };
        let board = match session.greet() {
            Err(Trouble::Silent(_))
                if old.is_none() && self.context.clock.mono() < self.open_at + BOOT_TIME =>
            {
                return Ok(());
            }
            greeted => greeted?,
        };
        let (now, mut reports) = (self.context.clock.now(), Vec::new());
        let pins = self.pins.insert(Pins::set_up(
            session,
            &board,
            &self.config.items,
            old.as_ref(),
            now,
            &mut reports,
        )?);
        (self.presence, self.missed_a_check) = (Presence::Up, false);
        out.push(Report::Note(
            format!("the board runs {}, and has {} pins", board.firmware, board.modes.len()).into(),
        ));
        out.push(Report::Device(0, Presence::Up));
        reports.into_iter().for_each(|report| out.push(report));
        for (item, written) in self.config.items.iter().zip(&self.written).filter(|_| old.is_none())
        {
            let value = match &item.on_connect {
                OnConnect::Keep => None,
                OnConnect::Restore => written.as_ref(),
                OnConnect::Set(value) => Some(value),
            };
            if let Some(value) = value {
                out.push(Report::Note(
                    format!("{} is set to {value}, by its on-connect", item.pin_name()).into(),
                ));
                pins.drive(session, item, value, now, out).transpose()?;
            }
        }
        Ok(())
    }

    /// Passes on what the board has sent.
    fn listen(&mut self, timeout: Duration, out: &mut Outbox) -> Result<(), Trouble> {
        let (Some(session), Some(pins)) = (&mut self.session, &mut self.pins) else {
            return Ok(());
        };
        session.listen(if session.unread.is_empty() { timeout } else { Duration::ZERO })?;
        let now = self.context.clock.now();
        for message in session.unread.drain(..) {
            match message {
                Message::Started(..) => return Err(Trouble::Silent("the board restarted".into())),
                Message::Text(text) => {
                    out.push(Report::Failure(0, format!("the board says: {text}").into()))
                }
                _ => pins.hear(&message, now, out),
            }
        }
        Ok(())
    }

    fn check(&mut self, now: Duration, out: &mut Outbox) -> Result<(), Trouble> {
        let (Some(session), Some(pins)) = (&mut self.session, &mut self.pins) else {
            return Ok(());
        };
        out.flush();
        match pins.check(session, now, out) {
            // Firmata has no checksum, so one odd or missing answer is asked for again.
            Err(Trouble::Silent(why)) if !self.missed_a_check => {
                self.missed_a_check = true;
                pins.repeat_check();
                out.push(Report::Failure(0, why.into()));
            }
            checked => {
                checked?;
                (self.missed_a_check, self.check_at) = (false, now + HEARTBEAT);
                self.round_trip.add(0, self.context.clock.mono() - now, out);
            }
        }
        Ok(())
    }
}

impl Link for Client {
    fn step(&mut self, out: &mut Outbox) -> Duration {
        let now = self.context.clock.mono();
        let worked = match (&self.session, &self.pins) {
            (None, _) if now < self.open_at => return self.open_at,
            (None, _) => {
                Session::open(&self.config, &self.context).map_err(Trouble::Broken).map(|session| {
                    (self.session, self.open_at) = (Some(session), now);
                })
            }
            (_, None) => self.greet(None, out),
            _ => self.listen(LISTEN, out).and_then(|()| {
                if now < self.check_at {
                    Ok(())
                } else {
                    self.check(self.context.clock.mono(), out)
                }
            }),
        };
        if let Err(trouble) = worked {
            self.lose(trouble, out);
        }
        out.flush();
        now
    }

    fn write(
        &mut self,
        tag: TagId,
        value: &Value,
        _: Duration,
        out: &mut Outbox,
    ) -> Result<(), WriteError> {
        let config = self.config.clone();
        let index = config
            .items
            .iter()
            .position(|item| item.tag == tag)
            .ok_or_else(|| Failed("the tag is not on this link".into()))?;
        let item = &config.items[index];
        let value = item.admit(value).map_err(Failed)?;
        // If the board has restarted, what is known of the port's other pins is wrong.
        if let Err(trouble) = self.listen(Duration::ZERO, out) {
            self.lose(trouble, out);
        }
        let (Some(session), Some(pins)) = (&mut self.session, &mut self.pins) else {
            return Err(Failed("the board is not connected".into()));
        };
        // If this write is not confirmed, the one before it is no longer what anyone wants restored.
        self.written[index] = None;
        match pins.drive(session, item, &value, self.context.clock.now(), out) {
            None => Err(Failed(
                "the board has no such pin or mode; the tag's quality says which it has".into(),
            )),
            Some(Ok(false)) => Err(Unknown("the board shows another value".into())),
            Some(Ok(true)) => {
                self.written[index] = Some(value);
                Ok(())
            }
            Some(Err(trouble)) => {
                let (Trouble::Silent(why) | Trouble::Broken(why)) = trouble.clone();
                self.lose(trouble, out);
                Err(Unknown(why))
            }
        }
    }

    fn adopt(&mut self, config: Arc<dyn std::any::Any + Send + Sync>, out: &mut Outbox) -> bool {
        let Ok(config) = config.downcast::<Config>() else { return false };
        let written = |new: &Item| {
            self.config
                .items
                .iter()
                .zip(&self.written)
                .find(|(old, _)| old.wiring() == new.wiring())?
                .1
                .clone()
        };
        (self.written, self.config) = (config.items.iter().map(written).collect(), config);
        if let Some(old) = self.pins.take() {
            // The board is set up again on the open line. It has not restarted, so no output is written.
            if let Err(trouble) = self.greet(Some(old), out) {
                self.lose(trouble, out);
            }
        } else if self.presence != Presence::Unknown {
            out.push(Report::Device(0, self.presence.clone()));
        }
        true
    }

    fn set_scanned(&mut self, tag: TagId, scanned: bool, out: &mut Outbox) {
        // The board goes on reporting; the engine drops what it does not want.
        let item = self.config.items.iter().find(|item| item.tag == tag && scanned);
        if let Some(value) = self.pins.as_ref().zip(item).and_then(|(pins, item)| pins.value(item))
        {
            out.push(Report::Value(tag, value, self.context.clock.now().wall));
        }
    }
}
