//! Who a client is. What it may then do is for the engine to say.

use std::fmt;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use vigia_access::accounts::{LoginError, Session};
use vigia_core::command::{Origin, Role};
use vigia_engine::{Handle, ServiceContext};

/// Where a client is. Of one behind a proxy, the port is not known.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Address {
    /// Its IP address.
    pub ip: IpAddr,
    /// Its port, if that is known.
    pub port: Option<u16>,
}

impl From<SocketAddr> for Address {
    fn from(socket: SocketAddr) -> Self {
        Self { ip: socket.ip().to_canonical(), port: Some(socket.port()) }
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self.port {
            Some(port) => SocketAddr::new(self.ip, port).fmt(f),
            None => self.ip.fmt(f),
        }
    }
}

/// What a client has shown of itself.
#[derive(Clone, Default)]
pub enum Credential {
    /// Nothing.
    #[default]
    Guest,
    /// A program's token. It has 256 random bits, so guesses need no limit.
    Token(String),
    /// A user and a password.
    Login(Arc<Session>),
}

/// Says who each of a server's clients is.
pub struct Authenticator {
    handle: Handle,
    /// Set once a reload has retired the server, whose settings then no longer let anyone in.
    is_closed: Arc<AtomicBool>,
    /// The server's kind, as the audit log names it.
    way: &'static str,
    guest: Option<Role>,
    /// A hash takes 19 MB, so there is one at a time.
    hashing: tokio::sync::Mutex<()>,
}

impl Authenticator {
    /// `way` is the kind of server, and `guest` the role of a client that has not logged in.
    pub fn new(context: &ServiceContext, way: &'static str, guest: Option<Role>) -> Arc<Self> {
        Arc::new(Self {
            handle: context.handle.clone(),
            is_closed: context.stop.clone(),
            way,
            guest,
            hashing: Default::default(),
        })
    }

    /// Says why nobody is let in any more, if that is so.
    pub fn check_open(&self) -> Result<(), String> {
        if self.is_closed.load(Relaxed) {
            return Err("the server is stopping or starting anew; connect again".into());
        }
        Ok(())
    }

    fn via(&self, address: Address) -> String {
        format!("{} {address}", self.way)
    }

    /// Checks a password, and begins a session.
    pub async fn log_in(
        &self,
        address: Address,
        user: String,
        password: String,
    ) -> Result<Arc<Session>, LoginError> {
        let _turn = self.hashing.lock().await;
        let via = self.via(address);
        let guest = self.handle.acting_as(Origin::guest(&via));
        let check = move || {
            let session = guest.log_in(Some(address.ip), &user, &password)?;
            let account = session.account();
            guest
                .acting_as(Origin::account(&account.name, &via, account.rights()))
                .audit("logged in");
            Ok(session)
        };
        tokio::task::spawn_blocking(check)
            .await
            .unwrap_or_else(|error| Err(LoginError::Unchecked(error.to_string())))
    }

    /// Who a client is at this moment, if it is let in.
    pub fn origin(&self, address: Address, credential: &Credential) -> Option<Origin> {
        self.check_open().ok()?;
        let via = self.via(address);
        match credential {
            Credential::Guest => {
                let has_no_accounts = self.handle.plant().access.is_none();
                let role = self.guest.or(has_no_accounts.then_some(Role::Viewer))?;
                Some(Origin::account("guest", &via, role.into()))
            }
            Credential::Token(token) => {
                let accounts = self.handle.accounts().ok()?;
                let account = accounts.by_token(token)?;
                Some(Origin::account(&account.name, &via, account.rights()))
            }
            Credential::Login(session) => {
                let account = session.account();
                let origin = Origin::account(&account.name, &via, account.rights());
                self.handle.is_logged_in(session).then_some(origin)
            }
        }
    }

    /// The way into the plant for a client that is let in. Each of its commands has the rights that the client
    /// has then, which are a viewer's once it is no longer let in.
    pub fn handle_for(
        self: &Arc<Self>,
        address: Address,
        credential: &Credential,
    ) -> Option<Handle> {
        let Origin::Client { user, via, .. } = self.origin(address, credential)? else {
            return None;
        };
        let authenticator = self.clone();
        let credential = credential.clone();
        Some(self.handle.acting_for(move || {
            let powerless = || Origin::account(&user, &via, Role::Viewer.into());
            authenticator.origin(address, &credential).unwrap_or_else(powerless)
        }))
    }
}
