//! Making a link's connection, losing it, and going back to its main host.

use super::Supervisor;
use crate::{Context, Driver, Host, LinkConfig, Loss, Presence, Report};
use futures_util::FutureExt;
use std::time::Duration;
use tokio::task::JoinSet;
use vigia_core::{Reason, command::WriteError};

impl<D: Driver> Supervisor<D> {
    pub(super) async fn connect(&mut self) {
        self.reporter.flush();
        match D::connect(self.config.clone(), self.dialer.host, self.context.clone()).await {
            Ok(connection) => {
                self.connection = Some(connection);
                self.dialer.put_off_return(None, self.context.clock.mono());
            }
            // One that never worked must not be made again at once.
            Err(Loss::Dropped(why) | Loss::Silent(why)) => self.lose(&Loss::Lost(why)),
            Err(loss) => self.lose(&loss),
        }
    }

    /// Replaces a connection that the other end has closed between two exchanges. Nothing counts as lost by that.
    pub(super) async fn reopen(&mut self) -> Result<(), Loss> {
        let connection =
            D::connect(self.config.clone(), self.dialer.host, self.context.clone()).await?;
        self.connection = Some(connection);
        Ok(())
    }

    /// Before something is sent, finds out whether the connection has broken meanwhile, and makes one if that is due.
    pub(super) async fn prepare_to_send(&mut self) {
        // This lets the runtime look at the sockets.
        tokio::task::yield_now().await;
        match self.connection.as_mut().and_then(|connection| D::listen(connection).now_or_never()) {
            Some(Ok(())) => self.has_input = true,
            Some(Err(loss)) => self.lose(&loss),
            None => {}
        }
        while self.connection.is_none() && self.why_unreachable().is_none() {
            self.connect().await;
        }
    }

    /// Why a link with no connection makes none for a command now.
    pub(super) fn why_unreachable(&self) -> Option<String> {
        if self.is_closed {
            return Some("the link is not open".into());
        }
        let devices = 0..self.reporter.devices();
        let is_pausing = self.context.clock.mono() < self.dialer.retry_at;
        if !is_pausing && !devices.clone().all(|device| self.reporter.is_down(device)) {
            return None;
        }
        let reason = |device| match self.reporter.presence(device) {
            Presence::Down(why) => Some(format!("the device is down: {why}")),
            Presence::Unknown | Presence::Up => None,
        };
        let failure =
            || self.dialer.failure().map_or("the link is not open".into(), Reason::to_string);
        Some(devices.into_iter().find_map(reason).unwrap_or_else(failure))
    }

    fn disconnect(&mut self) {
        self.connection = None;
        self.has_input = false;
        self.trial = JoinSet::new();
    }

    pub(super) fn lose(&mut self, loss: &Loss) {
        self.note_answers();
        self.disconnect();
        let asked: Vec<usize> =
            (0..self.reporter.devices()).filter(|device| self.driver.is_asked(*device)).collect();
        if let Loss::Lost(why) | Loss::Refused(why) = loss {
            let first = asked.first().copied().unwrap_or_default();
            self.reporter.push(Report::Failure(first, why.clone()));
        }
        if let Some(why) = self.dialer.lost(loss, self.context.clock.mono()) {
            for device in asked {
                self.reporter.lost(device, why.clone());
            }
        }
        self.driver.disconnected(&mut self.reporter);
        self.answer(Err(WriteError::Unknown(loss.why().to_string())));
    }

    /// Closes the line, and puts a fresh driver in place.
    pub(super) fn shut(&mut self, why: &Reason) {
        self.disconnect();
        self.driver = D::new(self.config.clone(), self.context.clone());
        self.dialer = Self::dialer(&self.config);
        self.tell_unscanned();
        // The new driver reports only the faults that it finds.
        for fault in self.config.shape().faults {
            self.reporter.push(Report::Fault(fault, None));
        }
        for device in 0..self.reporter.devices() {
            self.reporter.lost(device, why.clone());
        }
        self.answer(Err(WriteError::Unknown(why.to_string())));
        self.abandon_requests(why);
    }

    /// When the main host is next tried.
    pub(super) fn next_trial(&self) -> Duration {
        let is_on_backup = self.dialer.host == Host::Backup && self.connection.is_some();
        if is_on_backup && self.trial.is_empty() { self.dialer.return_at } else { Duration::MAX }
    }

    /// While the backup serves, connects to the main host now and then. The backup is not held up meanwhile.
    pub(super) fn try_main_host(&mut self, now: Duration) {
        if self.next_trial() <= now {
            // It shares the link's thread, so it must not block.
            let context = Context { has_thread: false, ..self.context.clone() };
            self.trial.spawn(self.driver.try_host(self.config.clone(), context));
        } else if let Some(tried) = self.trial.try_join_next() {
            self.end_trial(tried.ok());
        }
    }

    /// `tried` is `None` if the driver's code panicked.
    pub(super) fn end_trial(&mut self, tried: Option<Result<D::Connection, Loss>>) {
        let mut loss = None;
        match tried {
            // A write that awaits its answer needs the connection that it was sent on.
            Some(Ok(connection)) if self.sending.is_none() => {
                self.disconnect();
                self.connection = Some(connection);
                self.dialer.host = Host::Main;
            }
            Some(Ok(_)) | None => {}
            Some(Err(why)) => loss = Some(why),
        }
        self.dialer.put_off_return(loss.as_ref(), self.context.clock.mono());
    }
}
