//! Who stands at the screen, in a plant whose accounts lock its commands.

use super::{shell::Shell, values::string};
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

/// It is the running plant's, since a program's own window outlives the load that it opened with.
fn idle_limit(shell: &Shell) -> Option<Duration> {
    shell.handle().plant().access.as_ref().filter(|_| shell.setup.is_local)?.screen_idle
}

impl Login {
    /// Why the session no longer holds, in the audit log's words.
    fn why_ended(&self, shell: &Shell) -> Option<&'static str> {
        let session = self.session.as_ref()?;
        match idle_limit(shell) {
            None => Some("was logged out, since the screen is no longer locked"),
            Some(limit) if self.active.elapsed() > limit => Some("was logged out, being idle"),
            Some(_) if !shell.handle().is_logged_in(session) => {
                Some("was logged out, since the account changed")
            }
            Some(_) => None,
        }
    }

    /// The handle for a command that is given at this moment. The engine judges what it may do.
    pub fn commander(&self, shell: &Shell) -> Handle {
        if idle_limit(shell).is_none() {
            return shell.handle().clone();
        }
        let origin = match &self.session {
            Some(session) if self.why_ended(shell).is_none() => origin_of(session),
            _ => Origin::guest(VIA),
        };
        shell.handle().acting_as(origin)
    }

    /// Puts off the idle end of a login, unless that has already come.
    pub fn note_activity(&mut self, shell: &Shell) {
        if idle_limit(shell).is_none_or(|limit| self.active.elapsed() <= limit) {
            self.active = Instant::now();
        }
    }

    pub fn begin(&mut self, shell: &Shell, name: &str, password: &str) -> Result<(), String> {
        let session = match self.commander(shell).log_in(None, name.trim(), password) {
            Ok(session) => session,
            Err(LoginError::Unchecked(why)) => return Err(why),
            Err(LoginError::Wrong) => {
                let why =
                    shell.say("The user or the password is wrong", "Usuário ou senha incorretos");
                return Err(why.into());
            }
        };
        shell.handle().acting_as(origin_of(&session)).audit("logged in");
        shell.set("failure", string(""));
        shell.set("user", string(&session.account().name));
        *self = Self { session: Some(session), active: Instant::now() };
        Ok(())
    }

    pub fn end(&mut self, shell: &Shell, how: &str) {
        if let Some(session) = self.session.take() {
            shell.handle().acting_as(origin_of(&session)).audit(how);
        }
        shell.set("user", string(""));
    }

    /// Shows who is logged in, and says why they must be logged out, if they must. Holding a button is no idling.
    pub fn review(&mut self, shell: &Shell, is_holding: bool) -> Option<&'static str> {
        shell.set("locks", idle_limit(shell).is_some().into());
        if is_holding {
            self.active = Instant::now();
        }
        shell.set("user", string(&self.session.as_ref()?.account().name));
        self.why_ended(shell)
    }
}
