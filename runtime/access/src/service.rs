//! Where a service that the plant connects to is, how it is trusted, and the login for it.

use crate::tls;
use std::{fmt, path::PathBuf};
use vigia_descriptor::address::{host_and_port, host_of, is_loopback};
use vigia_descriptor::{Node, Secret};

/// A broker, a database or a mail server.
#[derive(Clone, Debug, PartialEq)]
pub struct ServiceEndpoint {
    /// Its name or address.
    pub host: String,
    /// Its port.
    pub port: u16,
    /// Whether the connection uses TLS.
    pub tls: bool,
    /// Which certificates it may show.
    pub trust: Trust,
    /// The user.
    pub user: Option<String>,
    /// Where the password is.
    pub password: Option<Secret>,
}

/// Which certificates a service may show. With neither field, it is those of the system's authorities.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Trust {
    /// A file of certificates: authorities, or the server's own.
    pub ca: Option<PathBuf>,
    /// The fingerprint of the server's own certificate.
    pub pin: Option<String>,
}

impl Trust {
    /// Reads `ca` and `pin`.
    pub fn read(node: &Node) -> Self {
        let parse_pin = |text: &str| {
            tls::parse_pin(text).map_err(|_| {
                "write the certificate's SHA-256, which `openssl x509 -noout -fingerprint -sha256` prints".into()
            })
        };
        Self { ca: node.path("ca"), pin: node.parse("pin", parse_pin) }
    }

    /// Whether the descriptor says what to trust.
    pub fn is_given(&self) -> bool {
        self.ca.is_some() || self.pin.is_some()
    }

    /// The client's side of TLS. The file is read each time, so it can be changed while the plant runs.
    pub fn client(&self) -> Result<rustls::ClientConfig, String> {
        let mut pins = Vec::from_iter(self.pin.clone());
        let mut authorities = Vec::new();
        if let Some(file) = &self.ca {
            authorities = tls::certificates(file)?;
            pins.extend(authorities.iter().map(|certificate| tls::fingerprint(certificate)));
        } else if self.pin.is_none() {
            authorities = rustls_native_certs::load_native_certs().certs;
        }
        tls::client(pins, authorities)
    }
}

impl fmt::Display for Trust {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match (&self.ca, &self.pin) {
            (Some(ca), Some(pin)) => write!(f, "{} and {pin}", ca.display()),
            (Some(ca), None) => write!(f, "{}", ca.display()),
            (None, Some(pin)) => f.write_str(pin),
            (None, None) => f.write_str("the system's authorities"),
        }
    }
}

fn port_of(address: &str) -> u16 {
    address.rsplit(':').next().and_then(|port| port.parse().ok()).unwrap_or_default()
}

impl ServiceEndpoint {
    /// Reads `host`, `tls`, `ca`, `pin`, `user` and the password. The usual ports are without TLS and with it.
    pub fn read(node: &Node, ports: [u16; 2]) -> Self {
        Self::read_with(node, ports, false)
    }

    /// Like [`Self::read`]. `implies_tls` says that another of the element's attributes calls for TLS.
    pub fn read_with(node: &Node, ports: [u16; 2], implies_tls: bool) -> Self {
        let address = |port| {
            node.required("host").and_then(|_| node.parse("host", |text| host_and_port(text, port)))
        };
        let Some(plain) = address(ports[0]) else {
            node.excuse();
            return Self {
                host: String::new(),
                port: 0,
                tls: false,
                trust: Trust::default(),
                user: None,
                password: None,
            };
        };
        let trust = Trust::read(node);
        let password = Secret::password(node);
        let is_exposed = !tls::opts_out(node) && password.is_some() && !is_loopback(&plain);
        let tls = node.get("tls").unwrap_or(implies_tls || trust.is_given() || is_exposed);
        if is_exposed && !tls {
            node.error(
                "tls",
                "this password would cross the network unprotected",
                tls::opt_out_cure("remove it"),
            );
        } else if password.is_some() && !node.has("user") {
            node.error("", "a password needs a user", "add user=\"...\"");
        }
        let address = address(ports[usize::from(tls)]).unwrap_or(plain);
        Self {
            host: host_of(&address).into(),
            port: port_of(&address),
            tls,
            trust,
            user: node.text("user").map(String::from),
            password,
        }
    }

    /// Reads `backup-host`, which has the same trust and the same login.
    pub fn read_backup(&self, node: &Node, ports: [u16; 2]) -> Option<Self> {
        let usual_port = ports[usize::from(self.tls)];
        let address = node.parse("backup-host", |text| host_and_port(text, usual_port))?;
        if self.password.is_some() && !self.tls && !is_loopback(&address) && !node.has("insecure") {
            node.error(
                "backup-host",
                "this password would cross the network unprotected",
                tls::opt_out_cure("add tls=\"true\""),
            );
        }
        Some(Self { host: host_of(&address).into(), port: port_of(&address), ..self.clone() })
    }

    /// `host:port`, with an IPv6 address in brackets.
    pub fn address(&self) -> String {
        let Self { host, port, .. } = self;
        if host.contains(':') { format!("[{host}]:{port}") } else { format!("{host}:{port}") }
    }

    /// The password itself, which is empty if there is none.
    pub fn password(&self) -> Result<String, String> {
        self.password.as_ref().map_or(Ok(String::new()), Secret::reveal)
    }
}

impl fmt::Display for ServiceEndpoint {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}:{}{}", self.host, self.port, if self.tls { ", TLS" } else { "" })?;
        if self.trust.is_given() {
            write!(f, " trusting {}", self.trust)?;
        }
        self.user.iter().try_for_each(|user| write!(f, ", as {user}"))?;
        self.password.iter().try_for_each(|password| write!(f, " with the password in {password}"))
    }
}
