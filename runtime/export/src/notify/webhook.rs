//! A message as an HTTP POST.

use super::wording::{self, Letter};
use super::{Delivery, https};
use std::fmt;
use std::io::ErrorKind;
use std::time::{Duration, SystemTime};
use ureq::http::{HeaderValue, Uri};
use vigia_access::Trust;
use vigia_access::tls;
use vigia_descriptor::{Node, Secret};
use vigia_engine::json;

/// The statuses that are about one message. Every other is about the address, the login or the service.
const REFUSALS: [u16; 6] = [400, 406, 409, 413, 422, 451];
/// A server may hang up on a body above this size without an answer, and a slow line may not carry it in time.
const LARGE: usize = 32 << 10;

#[derive(Clone, PartialEq)]
pub struct Webhook {
    /// Many services put a secret in the address, so it may be kept like one.
    url: Result<Uri, Secret>,
    token: Option<Secret>,
    trust: Trust,
    is_insecure: bool,
    body: Option<String>,
    content_type: String,
}

fn parse_url(text: &str) -> Result<Uri, String> {
    let is_whole =
        |url: &Uri| matches!(url.scheme_str(), Some("http" | "https")) && url.host().is_some();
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
            trust: Trust::read(node),
            is_insecure: tls::opts_out(node),
            body,
            content_type: node.text("content-type").unwrap_or("application/json").into(),
        }
    }

    fn body(&self, letter: &Letter) -> String {
        let Some(template) = &self.body else {
            let whole = serde_json::json!({
                "plant": letter.plant, "text": letter.text(), "events": letter.events, "omitted": letter.omitted,
            });
            return whole.to_string();
        };
        letter.write(template, escape_for(&self.content_type))
    }

    pub fn send(&self, letter: &Letter) -> Delivery {
        self.post(&self.body(letter)).unwrap_or_else(|why| Delivery::NotReached { why, wait: None })
    }

    fn post(&self, body: &str) -> Result<Delivery, String> {
        let url = self.url.clone().or_else(|secret| parse_url(secret.reveal()?.trim()))?;
        let host = url.host().unwrap_or_default().to_owned();
        let is_plain = url.scheme_str() == Some("http");
        let is_exposed = is_plain
            && !self.is_insecure
            && !vigia_descriptor::address::is_loopback(&format!("{host}:0"));
        if is_exposed && self.token.is_some() {
            let cure = tls::opt_out_cure("use https");
            return Err(format!("the token would cross the network unprotected; {cure}"));
        }
        let agent = https::agent(if is_plain { None } else { Some(self.trust.client()?) });
        let mut request = agent.post(url).content_type(&self.content_type);
        if let Some(token) = &self.token {
            request = request.header("Authorization", format!("Bearer {}", token.reveal()?));
        }
        let response = match request.send(body) {
            Ok(response) => response,
            Err(error) if body.len() > LARGE && is_cut_off(&error) => {
                let size = body.len();
                return Ok(Delivery::Refused(format!("{host} did not take {size} bytes: {error}")));
            }
            Err(error) => {
                return Err(tls::distrust(&error).unwrap_or_else(|| {
                    format!("{host} was not reached: {error}; check the address and the network")
                }));
            }
        };
        let status = response.status();
        Ok(if status.is_success() {
            Delivery::Taken
        } else if REFUSALS.contains(&status.as_u16()) {
            Delivery::Refused(format!(
                "{host} answered {status}; check the body, and its limits there"
            ))
        } else {
            Delivery::NotReached {
                why: format!(
                    "{host} answered {status}; check the address, the token and the service"
                ),
                wait: response.headers().get("retry-after").and_then(retry_after),
            }
        })
    }
}

/// Whether the connection was made, and ended before an answer.
fn is_cut_off(error: &ureq::Error) -> bool {
    match error {
        ureq::Error::Io(error) => {
            matches!(error.kind(), ErrorKind::BrokenPipe | ErrorKind::ConnectionReset)
        }
        ureq::Error::Timeout(phase) => *phase == ureq::Timeout::SendBody,
        _ => false,
    }
}

/// Reads `Retry-After`, which is seconds or a date.
fn retry_after(header: &HeaderValue) -> Option<Duration> {
    let text = header.to_str().ok()?.trim();
    if let Ok(seconds) = text.parse() {
        return Some(Duration::from_secs(seconds));
    }
    httpdate::parse_http_date(text).ok()?.duration_since(SystemTime::now()).ok()
}

/// What keeps a field's text from being read as part of a body of this type.
fn escape_for(content_type: &str) -> fn(&str) -> String {
    let kind = content_type.to_ascii_lowercase();
    if kind.contains("json") {
        json::within_quotes
    } else if kind.contains("x-www-form-urlencoded") {
        |text| form_urlencoded::byte_serialize(text.as_bytes()).collect()
    } else if kind.contains("xml") || kind.contains("html") {
        // HTML 4 has no name for the apostrophe.
        |text| quick_xml::escape::escape(text).replace("&apos;", "&#39;")
    } else {
        str::to_owned
    }
}

impl fmt::Display for Webhook {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match &self.url {
            // The rest may be a secret. Its hash shows in the log when it has changed.
            Ok(url) => write!(
                f,
                "to {} (address {})",
                url.host().unwrap_or_default(),
                &tls::fingerprint(url.to_string().as_bytes())[7..15]
            )?,
            Err(secret) => write!(f, "to the address in {secret}")?,
        }
        self.token.iter().try_for_each(|token| write!(f, ", with the token in {token}"))?;
        if self.trust.is_given() {
            write!(f, ", trusting {}", self.trust)?;
        }
        write!(
            f,
            "{}\n{} {}",
            if self.is_insecure { ", insecure" } else { "" },
            self.content_type,
            self.body.as_deref().unwrap_or_default()
        )
    }
}
