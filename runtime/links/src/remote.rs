//! Where a service that the plant connects to is, how it is trusted, and the login for it.

use crate::{tls, transport::host_and_port};
use rustls::pki_types::CertificateDer;
use std::{fmt, path::PathBuf};
use vigia_descriptor::{Node, Secret};

/// A broker, a database or a mail server.
#[derive(Clone, Debug, PartialEq)]
pub struct Remote {
    /// Its name or address.
    pub host: String,
    /// Its port.
    pub port: u16,
    /// Whether the connection uses TLS.
    pub tls: bool,
    /// The certificates to trust, in place of the system's.
    pub ca: Option<PathBuf>,
    /// The user.
    pub user: Option<String>,
    /// Where the password is.
    pub password: Option<Secret>,
}

/// The certificates in a file, or else the system's.
pub fn roots(ca: Option<&PathBuf>) -> Result<Vec<CertificateDer<'static>>, String> {
    ca.map_or_else(
        || Ok(rustls_native_certs::load_native_certs().certs),
        |file| tls::certificates(file),
    )
}

impl Remote {
    /// Reads `host`, `tls`, `ca`, `user` and the password. The usual ports are without TLS and with it.
    pub fn read(node: &Node, ports: [u16; 2]) -> Self {
        let address = |port| {
            node.required("host").and_then(|_| node.parse("host", |text| host_and_port(text, port)))
        };
        let Some(plain) = address(ports[0]) else {
            node.excuse();
            return Self {
                host: String::new(),
                port: 0,
                tls: false,
                ca: None,
                user: None,
                password: None,
            };
        };
        let (ca, password) = (node.path("ca"), Secret::password(node));
        let is_exposed = !tls::opts_out(node) && password.is_some() && !tls::is_loopback(&plain);
        let tls = node.get("tls").unwrap_or(ca.is_some() || is_exposed);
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
        let port =
            address.rsplit(':').next().and_then(|port| port.parse().ok()).unwrap_or_default();
        Self {
            host: tls::host_of(&address).into(),
            port,
            tls,
            ca,
            user: node.text("user").map(String::from),
            password,
        }
    }

    /// The password itself, which is empty if there is none.
    pub fn password(&self) -> Result<String, String> {
        self.password.as_ref().map_or(Ok(String::new()), Secret::reveal)
    }

    /// The client's side of TLS.
    pub fn trust(&self) -> Result<rustls::ClientConfig, String> {
        let mut store = rustls::RootCertStore::empty();
        store.add_parsable_certificates(if self.tls {
            roots(self.ca.as_ref())?
        } else {
            Vec::new()
        });
        let builder = rustls::ClientConfig::builder_with_provider(tls::provider())
            .with_safe_default_protocol_versions();
        Ok(builder
            .map_err(|error| error.to_string())?
            .with_root_certificates(store)
            .with_no_client_auth())
    }
}

impl fmt::Display for Remote {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}:{}{}", self.host, self.port, if self.tls { ", TLS" } else { "" })?;
        self.ca.iter().try_for_each(|ca| write!(f, " trusting {}", ca.display()))?;
        self.user.iter().try_for_each(|user| write!(f, ", as {user}"))?;
        self.password.iter().try_for_each(|password| write!(f, " with the password in {password}"))
    }
}
