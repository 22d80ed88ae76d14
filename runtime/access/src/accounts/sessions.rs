//! Logins and their sessions. One plant has one set of them, for all of its servers and screens.

use super::login_throttle::LoginThrottle;
use super::{Account, Accounts};
use std::net::IpAddr;
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, Weak};
use std::time::Instant;
use vigia_core::lock;

/// One login. Once it has ended, nothing brings it back.
#[derive(Debug)]
pub struct Session {
    account: Account,
    has_ended: AtomicBool,
}

impl Session {
    /// The account as it was at the login. Any change to it ends the session.
    pub fn account(&self) -> &Account {
        &self.account
    }

    /// Ends it.
    pub fn end(&self) {
        self.has_ended.store(true, Ordering::Release);
    }

    /// Whether it has ended, as far as the accounts were last read.
    pub fn has_ended(&self) -> bool {
        self.has_ended.load(Ordering::Acquire)
    }
}

/// Why a login was refused.
#[derive(Debug, PartialEq, thiserror::Error)]
pub enum LoginError {
    /// The user or the password is wrong.
    #[error("the user or the password is wrong")]
    Wrong,
    /// The password was not looked at, for this reason.
    #[error("{0}")]
    Unchecked(String),
}

#[derive(Default)]
struct Known {
    /// The file's bytes when it was last read, and the accounts in them.
    last: Option<(Vec<u8>, Arc<Accounts>)>,
    sessions: Vec<Weak<Session>>,
}

impl Known {
    /// Reads the file, and ends each session whose account is no longer in it as it was.
    fn read(&mut self, file: Option<&Path>) -> Result<Arc<Accounts>, String> {
        let before = self.last.take();
        let accounts = self.parse_if_changed(file, before.as_ref());
        let is_unchanged = match (&before, &accounts) {
            (Some((_, before)), Ok(now)) => Arc::ptr_eq(before, now),
            _ => false,
        };
        if !is_unchanged {
            for session in self.sessions.iter().filter_map(Weak::upgrade) {
                if !accounts.as_ref().is_ok_and(|now| now.users.contains(&session.account)) {
                    session.end();
                }
            }
        }
        accounts
    }

    fn parse_if_changed(
        &mut self,
        file: Option<&Path>,
        before: Option<&(Vec<u8>, Arc<Accounts>)>,
    ) -> Result<Arc<Accounts>, String> {
        let file = file.ok_or("this plant has no accounts")?;
        let Some(bytes) = super::read(file)? else { return Ok(Arc::default()) };
        let accounts = match before {
            Some((same, accounts)) if *same == bytes => accounts.clone(),
            _ => Arc::new(Accounts::parse(&bytes, file)?),
        };
        self.last = Some((bytes, accounts.clone()));
        Ok(accounts)
    }
}

/// Knows who is logged in, and who has failed to. Each call takes the file of accounts that the plant names then.
pub struct Sessions {
    known: Mutex<Known>,
    /// Failed logins by address. The plant's own screen has none.
    throttle: Mutex<LoginThrottle<Option<IpAddr>>>,
    started: Instant,
}

impl Default for Sessions {
    fn default() -> Self {
        Self { known: Mutex::default(), throttle: Mutex::default(), started: Instant::now() }
    }
}

impl Sessions {
    /// The accounts as they are now. The sessions of those that were changed or removed end.
    pub fn accounts(&self, file: Option<&Path>) -> Result<Arc<Accounts>, String> {
        lock(&self.known).read(file)
    }

    /// Ends the sessions of accounts that were changed or removed. With no session, it reads nothing.
    pub fn review(&self, file: Option<&Path>) {
        let mut known = lock(&self.known);
        known.sessions.retain(|session| session.upgrade().is_some_and(|open| !open.has_ended()));
        if !known.sessions.is_empty() {
            let _ = known.read(file);
        }
    }

    /// Checks a password, which takes a while, and opens a session.
    pub fn log_in(
        &self,
        file: Option<&Path>,
        from: Option<IpAddr>,
        user: &str,
        password: &str,
    ) -> Result<Arc<Session>, LoginError> {
        let from = from.map(|address| address.to_canonical());
        lock(&self.throttle).admit(from, self.started.elapsed()).map_err(LoginError::Unchecked)?;
        let accounts = self.accounts(file).map_err(LoginError::Unchecked)?;
        let account = accounts.log_in(user, password).ok_or(LoginError::Wrong)?.clone();
        lock(&self.throttle).forgive(&from);
        let mut known = lock(&self.known);
        // The account may have changed while its password was checked.
        if !known.read(file).map_err(LoginError::Unchecked)?.users.contains(&account) {
            return Err(LoginError::Unchecked("the account was changed; log in again".into()));
        }
        let session = Arc::new(Session { account, has_ended: AtomicBool::new(false) });
        known.sessions.retain(|other| other.strong_count() > 0);
        known.sessions.push(Arc::downgrade(&session));
        Ok(session)
    }
}
