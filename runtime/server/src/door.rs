//! Who a client is. What it may then do is for the engine to say.

use std::net::SocketAddr;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};
use vigia_core::command::{Origin, Role};
use vigia_core::lock;
use vigia_engine::Handle;
use vigia_store::Doorman;
use vigia_store::accounts::{Account, Accounts};

/// How soon a change to the accounts takes effect.
const REREAD: Duration = Duration::from_secs(1);

type Book = Result<Arc<Accounts>, String>;

pub struct Door {
    handle: Handle,
    /// The server's kind, as the audit log names it.
    way: &'static str,
    guest: Option<Role>,
    started: Instant,
    doorman: Mutex<Doorman<std::net::IpAddr>>,
    /// A hash takes 19 MB, so there is one at a time.
    hashing: tokio::sync::Mutex<()>,
    book: Mutex<Option<(Instant, Book)>>,
}

impl Door {
    pub fn new(handle: &Handle, way: &'static str, guest: Option<Role>) -> Self {
        Self {
            handle: handle.clone(),
            way,
            guest,
            started: Instant::now(),
            doorman: Mutex::default(),
            hashing: Default::default(),
            book: Mutex::default(),
        }
    }

    fn accounts(&self) -> Book {
        let read = || {
            Accounts::load(
                &self.handle.plant().access.as_ref().ok_or("this plant has no accounts")?.file,
            )
            .map(Arc::new)
        };
        let mut book = lock(&self.book);
        book.take_if(|(at, _)| at.elapsed() > REREAD);
        book.get_or_insert_with(|| (Instant::now(), read())).1.clone()
    }

    /// Each failure counts against its address, and is audited without what was typed: that may be a password.
    pub async fn log_in(
        &self,
        peer: SocketAddr,
        user: String,
        password: String,
    ) -> Result<Account, String> {
        let _turn = self.hashing.lock().await;
        lock(&self.doorman).admit(peer.ip(), self.started.elapsed())?;
        lock(&self.book).take();
        let (accounts, guest) = (
            self.accounts()?,
            self.handle.acting_as(Origin::guest(&format!("{} {peer}", self.way))),
        );
        let find = move || {
            accounts
                .log_in(&user, &password)
                .cloned()
                .ok_or_else(|| "the user or the password is wrong".to_owned())
        };
        let account = crate::queries::blocking(move || {
            find().inspect_err(|_| guest.audit("failed to log in"))
        })
        .await?;
        lock(&self.doorman).forgive(&peer.ip());
        self.handle_for(peer, Some(&account)).inspect(|handle| handle.audit("logged in"));
        Ok(account)
    }

    /// A token has 256 random bits, so guesses need no limit.
    #[cfg(feature = "web")]
    pub fn by_token(&self, token: &str) -> Option<Account> {
        self.accounts().ok()?.by_token(token).cloned()
    }

    /// The way into the plant for an account, or for a guest. An account that was changed or removed has none.
    pub fn handle_for(&self, peer: SocketAddr, account: Option<&Account>) -> Option<Handle> {
        let via = format!("{} {peer}", self.way);
        let origin = match account {
            Some(account) => self
                .accounts()
                .ok()
                .filter(|accounts| accounts.users.contains(account))
                .map(|_| Origin::account(&account.name, &via, account.rights())),
            None => self
                .guest
                .or(self.handle.plant().access.is_none().then_some(Role::Viewer))
                .map(|role| Origin::account("guest", &via, role.into())),
        };
        origin.map(|origin| self.handle.acting_as(origin))
    }
}
