//! Who stands at the screen, in a plant whose accounts lock its commands.

use super::{View, values::string};
use std::sync::Arc;
use std::time::{Duration, Instant};
use vigia_access::accounts::{LoginError, Session};
use vigia_core::command::Origin;
use vigia_engine::Handle;

const VIA: &str = "screen";

pub struct Login {
    session: Option<Arc<Session>>,
    /// When the operator last gave a command or changed the page.
    active: Instant,
}

impl Default for Login {
    fn default() -> Self {
        Self { session: None, active: Instant::now() }
    }
}

fn origin_of(session: &Session) -> Origin {
    let account = session.account();
    Origin::account(&account.name, VIA, account.rights())
}

impl View {
    /// It is the running plant's, since a program's own window outlives the load that it opened with.
    fn idle_limit(&self) -> Option<Duration> {
        self.setup.handle.plant().access.as_ref().filter(|_| self.setup.is_local)?.screen_idle
    }

    /// Why a session no longer holds, in the audit log's words.
    fn why_ended(&self, session: &Session) -> Option<&'static str> {
        match self.idle_limit() {
            None => Some("was logged out, since the screen is no longer locked"),
            Some(limit) if self.login.borrow().active.elapsed() > limit => {
                Some("was logged out, being idle")
            }
            Some(_) if !self.setup.handle.is_logged_in(session) => {
                Some("was logged out, since the account changed")
            }
            Some(_) => None,
        }
    }

    /// The handle for a command that is given at this moment. The engine judges what it may do.
    pub(super) fn commander(&self) -> Handle {
        if self.idle_limit().is_none() {
            return self.setup.handle.clone();
        }
        let origin = match &self.login.borrow().session {
            Some(session) if self.why_ended(session).is_none() => origin_of(session),
            _ => Origin::guest(VIA),
        };
        self.setup.handle.acting_as(origin)
    }

    /// Puts off the idle end of a login, unless that has already come.
    pub(super) fn note_activity(&self) {
        let mut login = self.login.borrow_mut();
        if self.idle_limit().is_none_or(|limit| login.active.elapsed() <= limit) {
            login.active = Instant::now();
        }
    }

    pub(super) fn log_in(&self, name: &str, password: &str) -> Result<(), String> {
        let session = match self.commander().log_in(None, name.trim(), password) {
            Ok(session) => session,
            Err(LoginError::Unchecked(why)) => return Err(why),
            Err(LoginError::Wrong) => {
                let why =
                    self.say("The user or the password is wrong", "Usuário ou senha incorretos");
                return Err(why.into());
            }
        };
        self.setup.handle.acting_as(origin_of(&session)).audit("logged in");
        self.login.replace(Login { session: Some(session), active: Instant::now() });
        self.set("failure", string(""));
        self.tend_login();
        Ok(())
    }

    pub(super) fn log_out(&self, how: &str) {
        self.release_all(false);
        self.confirmed(false);
        let session = self.login.borrow_mut().session.take();
        if let Some(session) = session {
            self.setup.handle.acting_as(origin_of(&session)).audit(how);
        }
        self.set("user", string(""));
    }

    pub(super) fn tend_login(&self) {
        self.set("locks", self.idle_limit().is_some().into());
        if self.commands.borrow().is_holding() {
            self.login.borrow_mut().active = Instant::now();
        }
        let Some(session) = self.login.borrow().session.clone() else { return };
        match self.why_ended(&session) {
            Some(how) => self.log_out(how),
            None => self.set("user", string(&session.account().name)),
        }
    }
}
