//! A message as an HTTP POST.

use super::wording::{self, Letter};
use super::{PATIENCE, Way};
use std::{fmt, path::PathBuf};
use vigia_descriptor::{Node, Secret};
use vigia_links::remote::roots;
use vigia_links::{json, tls};

pub struct Webhook {
    /// Many services put a secret in the address, so it may be kept like one.
    url: Result<ureq::http::Uri, Secret>,
    token: Option<Secret>,
    ca: Option<PathBuf>,
    is_insecure: bool,
    body: Option<String>,
    content_type: String,
}

fn parse_url(text: &str) -> Result<ureq::http::Uri, String> {
    let is_whole = |url: &ureq::http::Uri| {
        matches!(url.scheme_str(), Some("http" | "https")) && url.host().is_some()
    };
    text.parse()
        .ok()
        .filter(is_whole)
        .ok_or_else(|| "write an address that begins with https:// or http://".into())
}

impl Webhook {
    pub fn read(node: &Node) -> Self {
        let kept = node
            .text("url-env")
            .map(|name| Secret::Variable(name.into()))
            .or(node.path("url-file").map(Secret::File));
        let url = kept.map_or_else(
            || {
                Ok(node
                    .required("url")
                    .and_then(|_| node.parse("url", parse_url))
                    .unwrap_or_default())
            },
            Err,
        );
        let (token, body) = (
            Secret::read(node, ["token", "token-file", "token-env"]),
            node.has("body").then(|| wording::read(node, "body", "")),
        );
        Self {
            url,
            token,
            ca: node.path("ca"),
            is_insecure: tls::opts_out(node),
            body,
            content_type: node.text("content-type").unwrap_or("application/json").into(),
        }
    }
}

impl Way for Webhook {
    fn send(&self, letter: &Letter, line: &str) -> Result<(), String> {
        let url = self.url.clone().or_else(|secret| parse_url(secret.reveal()?.trim()))?;
        let (host, is_plain) =
            (url.host().unwrap_or_default().to_owned(), url.scheme_str() == Some("http"));
        if is_plain
            && self.token.is_some()
            && !self.is_insecure
            && !tls::is_loopback(&format!("{host}:0"))
        {
            return Err(format!(
                "the token would cross the network unprotected; {}",
                tls::opt_out_cure("use https")
            ));
        }
        let roots = if is_plain { Vec::new() } else { roots(self.ca.as_ref())? };
        let trust = ureq::tls::TlsConfig::builder()
            .unversioned_rustls_crypto_provider(tls::provider())
            .root_certs(
                roots.iter().map(|root| ureq::tls::Certificate::from_der(root).to_owned()).into(),
            );
        let agent = ureq::Agent::config_builder()
            .timeout_global(Some(PATIENCE))
            .max_redirects(0)
            .http_status_as_error(false)
            .proxy(None)
            .tls_config(trust.build())
            .build()
            .new_agent();
        let mut request = agent.post(url).content_type(&self.content_type);
        if let Some(token) = &self.token {
            request = request.header("Authorization", format!("Bearer {}", token.reveal()?));
        }
        let whole = || {
            serde_json::json!({"plant": letter.plant, "text": letter.write("{text}", line, str::to_owned), "events": letter.events, "omitted": letter.omitted}).to_string()
        };
        let escape =
            if self.content_type.contains("json") { json::within_quotes } else { str::to_owned };
        match request
            .send(self.body.as_ref().map_or_else(whole, |body| letter.write(body, line, escape)))
        {
            Ok(response) if response.status().is_success() => Ok(()),
            Ok(response) => Err(format!(
                "{host} answered {}; check the address, the token and the body",
                response.status()
            )),
            Err(error) => {
                Err(format!("{host} was not reached: {error}; check the address and the network"))
            }
        }
    }
}

impl fmt::Display for Webhook {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match &self.url {
            // The rest may be a secret. Its hash lets a reload see that it has changed.
            Ok(url) => write!(
                f,
                "to {} (address {})",
                url.host().unwrap_or_default(),
                &tls::fingerprint(url.to_string().as_bytes())[7..15]
            )?,
            Err(secret) => write!(f, "to the address in {secret}")?,
        }
        self.token.iter().try_for_each(|token| write!(f, ", with the token in {token}"))?;
        self.ca.iter().try_for_each(|ca| write!(f, ", trusting {}", ca.display()))?;
        write!(
            f,
            "{}\n{} {}",
            if self.is_insecure { ", insecure" } else { "" },
            self.content_type,
            self.body.as_deref().unwrap_or_default()
        )
    }
}
