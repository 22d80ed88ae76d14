//! What every server for people shares: its address, its TLS, and its limit on clients.

use crate::Address;
use std::sync::{Arc, atomic::Ordering::Relaxed};
use std::{path::PathBuf, time::Duration};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::{sync::Semaphore, time};
use vigia_access::tls;
use vigia_core::command::{ROLES, Role};
use vigia_descriptor::address::{host_and_port, is_loopback};
use vigia_descriptor::{Claim, Node, ServiceShape};
use vigia_engine::ServiceContext;

/// How long a handshake, a login, the rest of a request or one write may take.
pub const PATIENCE: Duration = Duration::from_secs(10);
/// How many clients past the limit are told so. Any more are dropped unanswered.
const TOLD: usize = 16;
/// How soon a stop is noticed.
const TICK: Duration = Duration::from_millis(250);

/// A client's connection, with TLS or without.
pub trait Stream: AsyncRead + AsyncWrite + Send + Unpin {}
impl<T: AsyncRead + AsyncWrite + Send + Unpin> Stream for T {}

/// A client that has just connected.
pub struct Incoming {
    /// Its connection.
    pub stream: Box<dyn Stream>,
    /// Where it is.
    pub peer: Address,
    /// Why it must be turned away, if it must.
    pub refusal: Option<String>,
}

/// Where and how a server listens.
#[derive(PartialEq)]
pub struct Listener {
    /// `host:port`.
    pub address: String,
    /// The files of the certificate and its key.
    pub tls: Option<(PathBuf, PathBuf)>,
    /// The role of a client that has not logged in.
    pub guest: Option<Role>,
    /// Whether it listens beyond loopback, and has not opted out of protection.
    is_exposed: bool,
    max_clients: usize,
}

impl Listener {
    /// Reads a server's element. The port and the limit are its defaults.
    pub fn read(node: &Node, port: u16, max_clients: usize) -> Self {
        let address = node
            .parse("listen", |text| host_and_port(text, port))
            .unwrap_or(format!("127.0.0.1:{port}"));
        let (certificate, key, guest) =
            (node.path("certificate"), node.path("key"), node.choice("guest", &ROLES));
        let is_exposed = !tls::opts_out(node) && !is_loopback(&address);
        if certificate.is_some() != key.is_some() {
            node.error(
                "certificate",
                "TLS needs both a certificate and a key",
                "give the two files that `vigia certificate` makes",
            );
        } else if is_exposed && key.is_none() {
            node.error(
                "listen",
                "listening beyond this machine needs TLS",
                tls::opt_out_cure("add the certificate and key that `vigia certificate` makes"),
            );
        }
        if is_exposed && guest.is_some() {
            node.error(
                "guest",
                "this would let the whole network in without a login",
                tls::opt_out_cure("remove it"),
            );
        }
        Self {
            address,
            tls: certificate.zip(key),
            guest,
            is_exposed,
            max_clients: node.whole("max-clients", 1..=10_000).unwrap_or(max_clients),
        }
    }

    /// `more` describes the rest of the server's settings.
    pub fn shape(&self, more: &str) -> ServiceShape {
        let mut summary = format!("{}, up to {} clients", self.address, self.max_clients);
        summary.extend(self.tls.iter().map(|(certificate, key)| {
            format!(", TLS from {} and {}", certificate.display(), key.display())
        }));
        summary.extend(self.guest.map(|role| format!(", guests are {}s", role.name())));
        ServiceShape {
            needs_accounts: self
                .is_exposed
                .then(|| "listening beyond this machine needs accounts".into()),
            summary: summary + more,
            serves_simulation: true,
            claim: Some(Claim { attribute: "listen", what: self.address.clone() }),
            ..ServiceShape::default()
        }
    }

    /// Serves each client in a task of its own, on this one thread, until told to stop. `chore` runs four times a second.
    pub fn serve<F: Future<Output = ()> + Send + 'static>(
        &self,
        context: &ServiceContext,
        mut chore: impl FnMut(),
        client: impl Fn(Incoming) -> F + Send + Sync + 'static,
    ) -> Result<(), String> {
        let secure = self
            .tls
            .as_ref()
            .map(|(certificate, key)| {
                tls::server(certificate, key).map(tokio_rustls::TlsAcceptor::from)
            })
            .transpose()?;
        let listener = vigia_link::transport::listen(&self.address)?;
        let failed = |error: std::io::Error| format!("cannot serve {}: {error}", self.address);
        let runtime = tokio::runtime::Builder::new_current_thread()
            .enable_all()
            .max_blocking_threads(8)
            .build()
            .map_err(failed)?;
        let (places, client, most) =
            (Arc::new(Semaphore::new(self.max_clients + TOLD)), Arc::new(client), self.max_clients);
        let served = runtime.block_on(async {
            // The standard backlog of 128 would make a crowd that reconnects wait for seconds.
            rustix::net::listen(&listener, 1024)?;
            listener.set_nonblocking(true)?;
            let (listener, mut tick) =
                (tokio::net::TcpListener::from_std(listener)?, time::interval(TICK));
            context.report(Ok(()));
            while !context.stop.load(Relaxed) {
                let accepted = tokio::select! {
                    accepted = listener.accept() => accepted,
                    _ = tick.tick() => {
                        // So that an edit of the accounts ends sessions that are silent just then.
                        context.handle.review_sessions();
                        chore();
                        continue;
                    }
                };
                let Ok((socket, peer)) = accepted else {
                    // Most likely out of files: the socket stays ready, so this must not spin.
                    time::sleep(TICK).await;
                    continue;
                };
                // The system ends a connection whose other end takes nothing for this long.
                #[cfg(target_os = "linux")]
                let _ = rustix::net::sockopt::set_tcp_user_timeout(&socket, 30_000);
                let Ok(place) = places.clone().try_acquire_owned() else { continue };
                let refusal = (places.available_permits() < TOLD).then(|| {
                    format!("the server has its {most} clients; try later, or raise max-clients")
                });
                let (secure, client, _) =
                    (secure.clone(), client.clone(), socket.set_nodelay(true));
                tokio::spawn(async move {
                    let stream: Box<dyn Stream> = match secure {
                        None => Box::new(socket),
                        Some(secure) => {
                            match time::timeout(PATIENCE, secure.accept(socket)).await {
                                Ok(Ok(stream)) => Box::new(stream),
                                _ => return,
                            }
                        }
                    };
                    client(Incoming { stream, peer: peer.into(), refusal }).await;
                    drop(place);
                });
            }
            Ok(())
        });
        runtime.shutdown_background();
        served.map_err(failed)
    }
}
