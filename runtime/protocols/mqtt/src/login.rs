//! Where a broker is, and how a client presents itself to it.

use crate::packets::{VERSIONS, Version};
use std::hash::{BuildHasher, RandomState};
use std::{fmt, path::PathBuf};
use vigia_access::{ServiceEndpoint, tls};
use vigia_descriptor::{Claim, Node};

/// The usual ports, without TLS and with it.
const PORTS: [u16; 2] = [1883, 8883];
const MAX_CLIENT_ID: usize = 256;

#[derive(Clone, PartialEq)]
pub(crate) struct Login {
    pub endpoint: ServiceEndpoint,
    /// With none, 5 is tried and then 3.1.1.
    pub version: Option<Version>,
    client_id: Option<String>,
    /// The files of the client's certificate and of its key.
    pub identity: Option<(PathBuf, PathBuf)>,
}

fn parse_client_id(text: &str) -> Result<String, String> {
    if (1..=MAX_CLIENT_ID).contains(&text.len()) && !text.contains(char::is_control) {
        Ok(text.into())
    } else {
        Err(format!("write from 1 to {MAX_CLIENT_ID} plain characters"))
    }
}

impl Login {
    pub fn read(node: &Node) -> Self {
        let (certificate, key) = (node.path("certificate"), node.path("key"));
        if certificate.is_none() && key.is_some() {
            node.error("key", "a key needs its certificate", "add certificate=\"...\"");
        }
        let endpoint = ServiceEndpoint::read_with(node, PORTS, certificate.is_some());
        if certificate.is_some() && node.has("tls") && !endpoint.tls {
            node.error("tls", "a certificate can be shown only over TLS", "remove tls");
        }
        if let Some(certificate) = &certificate
            && let Err(why) = tls::identity(certificate, key.as_ref().unwrap_or(certificate))
        {
            let cure = if key.is_some() {
                "give the PEM files that were issued for this client"
            } else {
                "give the PEM file that was issued for this client, and key=\"...\" if its key is in another"
            };
            node.warn("certificate", why, cure);
        }
        Self {
            endpoint,
            version: node.choice("version", &VERSIONS),
            client_id: node.parse("client-id", parse_client_id),
            // One file may hold both.
            identity: certificate
                .map(|certificate| (certificate.clone(), key.unwrap_or(certificate))),
        }
    }

    /// The same, at `backup-host`.
    pub fn read_backup(&self, node: &Node) -> Option<Self> {
        Some(Self { endpoint: self.endpoint.read_backup(node, PORTS)?, ..self.clone() })
    }

    /// The one that is given, or else a new one each time.
    pub fn client_id(&self) -> String {
        self.client_id
            .clone()
            .unwrap_or_else(|| format!("vigia-{:016x}", RandomState::new().hash_one(0)))
    }

    /// A broker drops a client when another connects with its id.
    pub fn claim(&self) -> Option<Claim> {
        let what =
            format!("the client id {} at {}", self.client_id.as_ref()?, self.endpoint.address());
        Some(Claim { attribute: "client-id", what })
    }
}

impl fmt::Display for Login {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.endpoint.fmt(f)?;
        if let Some(version) = self.version {
            write!(f, ", MQTT {version}")?;
        }
        if let Some(id) = &self.client_id {
            write!(f, ", client id {id}")?;
        }
        if let Some((certificate, _)) = &self.identity {
            write!(f, ", showing {}", certificate.display())?;
        }
        Ok(())
    }
}
