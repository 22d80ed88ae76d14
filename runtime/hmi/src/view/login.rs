//! Who stands at the screen, in a plant whose accounts lock its commands.

use super::{View, values::string};
use std::time::Instant;
use vigia_core::command::Origin;
use vigia_engine::Handle;
use vigia_store::Doorman;
use vigia_store::accounts::{Account, Accounts};

const VIA: &str = "screen";

pub struct Login {
    account: Option<Account>,
    /// When the operator last gave a command or changed the page.
    active: Instant,
    doorman: Doorman<()>,
    started: Instant,
}

impl Default for Login {
    fn default() -> Self {
        Self {
            account: None,
            active: Instant::now(),
            doorman: Doorman::default(),
            started: Instant::now(),
        }
    }
}

impl View {
    fn idle_limit(&self) -> Option<std::time::Duration> {
        self.plant().access.as_ref().filter(|_| self.setup.is_local)?.screen_idle
    }

    fn accounts(&self) -> Result<Accounts, String> {
        Accounts::load(&self.plant().access.as_ref().ok_or("this plant has no accounts")?.file)
    }

    /// The handle that commands go through. The engine judges what it may do.
    pub(super) fn commander(&self) -> Handle {
        let origin = match &self.login.borrow().account {
            _ if self.idle_limit().is_none() => return self.setup.handle.clone(),
            Some(account) => Origin::account(&account.name, VIA, account.rights()),
            None => Origin::guest(VIA),
        };
        self.setup.handle.acting_as(origin)
    }

    pub(super) fn note_activity(&self) {
        self.login.borrow_mut().active = Instant::now();
    }

    pub(super) fn log_in(&self, name: &str, password: &str) -> Result<(), String> {
        let now = self.login.borrow().started.elapsed();
        self.login.borrow_mut().doorman.admit((), now)?;
        let Some(account) = self.accounts()?.log_in(name.trim(), password).cloned() else {
            self.commander().audit("failed to log in");
            return Err(self
                .say("The user or the password is wrong", "Usuário ou senha incorretos")
                .into());
        };
        self.login.borrow_mut().doorman.forgive(&());
        self.login.borrow_mut().account = Some(account);
        self.commander().audit("logged in");
        self.set("failure", string(""));
        self.note_activity();
        self.tend_login();
        Ok(())
    }

    pub(super) fn log_out(&self, how: &str) {
        self.release_all(false);
        self.confirmed(false);
        self.commander().audit(how);
        self.login.borrow_mut().account = None;
        self.set("user", string(""));
    }

    pub(super) fn tend_login(&self) {
        let (account, idle) =
            (self.login.borrow().account.clone(), self.login.borrow().active.elapsed());
        self.set("locks", self.idle_limit().is_some().into());
        let Some((account, limit)) = account.zip(self.idle_limit()) else { return };
        if idle > limit && !self.commands.borrow().is_holding() {
            self.log_out("was logged out, being idle");
        } else if !self.accounts().is_ok_and(|accounts| accounts.users.contains(&account)) {
            self.log_out("was logged out, since the account changed");
        } else {
            self.set("user", string(&account.name));
        }
    }
}
