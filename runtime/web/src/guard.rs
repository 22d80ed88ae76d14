//! What every request passes first: where it comes from, how often, and who sends it.
//!
//! A login gives a token and no cookie, so another site's page has nothing to ride on.

use super::{Answer, Refusal, Site, State};
use axum::extract::Request;
use axum::http::{HeaderMap, HeaderValue, StatusCode};
use axum::response::{IntoResponse, Response};
use axum::{Extension, Json, middleware::Next};
use serde_json::{Value, json};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};
use std::{collections::HashMap, net::IpAddr};
use vigia_access::accounts::{Session, random_token};
use vigia_core::lock;
use vigia_engine::Handle;
use vigia_server::{Address, Authenticator, Credential};

/// An address may make a request this often, and be this far ahead of that pace.
const PACE: Duration = Duration::from_millis(10);
const BURST: Duration = Duration::from_secs(2);
/// How long a request may take, with its body.
const PATIENCE: Duration = Duration::from_secs(30);
const MAX_SESSIONS: usize = 1000;
const IDLE: Duration = Duration::from_secs(12 * 3600);
const HEADERS: [(&str, &str); 4] = [
    (
        "content-security-policy",
        "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    ),
    ("x-content-type-options", "nosniff"),
    ("referrer-policy", "same-origin"),
    ("cache-control", "no-store"),
];

/// A connection's address, and why it is turned away if it is.
#[derive(Clone)]
pub struct Peer(pub Address, pub Option<String>);

#[derive(Default)]
pub struct Visitors {
    /// For each address, the time up to which its requests are paid for.
    paid: Mutex<HashMap<IpAddr, Instant>>,
    /// Each login's session and last use, by its token.
    sessions: Mutex<HashMap<String, (Arc<Session>, Instant)>>,
}

impl Visitors {
    fn pace(&self, client: IpAddr) -> Answer<()> {
        let now = Instant::now();
        let mut paid = lock(&self.paid);
        paid.retain(|_, until| *until > now);
        let until = paid.entry(client).or_insert(now);
        if *until > now + BURST {
            let why = "over 100 requests a second; use /api/v1/stream";
            return Err(Refusal(StatusCode::TOO_MANY_REQUESTS, why.into()));
        }
        *until += PACE;
        Ok(())
    }

    /// What a bearer's token stands for. A login's token counts as used.
    pub fn credential(&self, token: Option<&str>) -> Credential {
        let Some(token) = token else { return Credential::Guest };
        let mut sessions = lock(&self.sessions);
        let Some((session, used)) = sessions.get_mut(token) else {
            return Credential::Token(token.into());
        };
        if used.elapsed() >= IDLE {
            session.end();
        }
        *used = Instant::now();
        Credential::Login(session.clone())
    }

    /// Gives a session its token. Past the limit, the one that has been idle the longest ends.
    fn keep(&self, session: Arc<Session>) -> Result<String, String> {
        let token = random_token()?;
        let mut sessions = lock(&self.sessions);
        sessions.retain(|_, (other, _)| !other.has_ended());
        if sessions.len() >= MAX_SESSIONS
            && let Some((idlest, _)) = sessions.values().min_by_key(|(_, used)| *used)
        {
            idlest.end();
        }
        sessions.insert(token.clone(), (session, Instant::now()));
        Ok(token)
    }
}

/// Who sends a request.
#[derive(Clone)]
pub struct Caller {
    pub handle: Handle,
    pub token: Option<String>,
    authenticator: Arc<Authenticator>,
    address: Address,
    credential: Credential,
}

impl Caller {
    /// Whether it is still let in. What it has left open ends when it is not.
    pub fn is_let_in(&self) -> bool {
        self.authenticator.origin(self.address, &self.credential).is_some()
    }
}

fn header<'a>(headers: &'a HeaderMap, name: &str) -> Option<&'a str> {
    headers.get(name).map(|value| value.to_str().unwrap_or_default())
}

impl Site {
    /// Gives the address of a request's client, unless the request is turned away.
    fn admit(&self, Peer(peer, refusal): &Peer, headers: &HeaderMap) -> Answer<Address> {
        if let Some(why) = refusal.clone().or(self.authenticator.check_open().err()) {
            return Err(Refusal(StatusCode::SERVICE_UNAVAILABLE, why));
        }
        let client = self.config.proxies.client(*peer, headers);
        self.visitors.pace(client.ip)?;
        let own_host = header(headers, "host").unwrap_or_default();
        let host = self.config.proxies.host(*peer, headers).unwrap_or(own_host);
        // A proxy may pass on a forwarded host that a page has made up, so neither excuses the other.
        if !self.is_known_as(own_host) || !self.is_known_as(host) {
            let why = "this server is not known by that name; add it to hosts in <web>";
            return Err(Refusal(StatusCode::MISDIRECTED_REQUEST, why.into()));
        }
        let is_ours = |origin: &str| {
            origin.split_once("://").is_some_and(|(_, named)| named.eq_ignore_ascii_case(host))
        };
        if !header(headers, "origin").is_none_or(is_ours) {
            let why = "requests from another site's pages are refused; \
                a proxy must send X-Forwarded-Host, and be among the trusted-proxies in <web>";
            return Err(Refusal(StatusCode::FORBIDDEN, why.into()));
        }
        Ok(client)
    }

    /// A stranger's name that points here would make the stranger's page one of ours. An address cannot be so turned.
    fn is_known_as(&self, host: &str) -> bool {
        let Ok(host) = host.parse::<axum::http::uri::Authority>() else { return false };
        let name = host.host().trim_matches(['[', ']']).to_ascii_lowercase();
        name == "localhost" || name.parse::<IpAddr>().is_ok() || self.config.hosts.contains(&name)
    }
}

pub(super) async fn screen(
    site: State,
    Extension(peer): Extension<Peer>,
    mut request: Request,
    next: Next,
) -> Response {
    let late = |_| Refusal(StatusCode::REQUEST_TIMEOUT, "the request took over 30 s".into());
    let mut response = match site.admit(&peer, request.headers()) {
        Ok(client) => {
            request.extensions_mut().insert(client);
            tokio::time::timeout(PATIENCE, next.run(request)).await.map_err(late).into_response()
        }
        Err(refusal) => refusal.into_response(),
    };
    // The framework words its own refusals as plain text.
    if response.status().is_client_error()
        && header(response.headers(), "content-type")
            .is_some_and(|kind| kind.starts_with("text/plain"))
    {
        let status = response.status();
        response = Refusal(
            status,
            String::from_utf8_lossy(
                &axum::body::to_bytes(response.into_body(), 4096).await.unwrap_or_default(),
            )
            .into(),
        )
        .into_response();
    }
    HEADERS.into_iter().for_each(|(name, value)| {
        _ = response.headers_mut().insert(name, HeaderValue::from_static(value))
    });
    response
}

pub(super) async fn identify(
    site: State,
    Extension(address): Extension<Address>,
    mut request: Request,
    next: Next,
) -> Response {
    let token = header(request.headers(), "authorization")
        .map(|value| value.split_once(' ').map_or("", |parts| parts.1).to_owned());
    let credential = site.visitors.credential(token.as_deref());
    let Some(handle) = site.authenticator.handle_for(address, &credential) else {
        return (
            [("www-authenticate", "Bearer")],
            Refusal(
                StatusCode::UNAUTHORIZED,
                "log in, or send a token as Authorization: Bearer".into(),
            ),
        )
            .into_response();
    };
    let authenticator = site.authenticator.clone();
    request.extensions_mut().insert(Caller { handle, token, authenticator, address, credential });
    next.run(request).await
}

pub(super) async fn log_in(
    site: State,
    Extension(address): Extension<Address>,
    Json(login): Json<Value>,
) -> Answer {
    let [user, password] =
        ["user", "password"].map(|field| login[field].as_str().unwrap_or_default().to_owned());
    let session = site.authenticator.log_in(address, user, password).await;
    let session = session.map_err(|why| Refusal(StatusCode::UNAUTHORIZED, why.to_string()))?;
    Ok(Json(json!({"token": site.visitors.keep(session)?})))
}

pub(super) async fn log_out(Extension(caller): Extension<Caller>) -> Json<Value> {
    if let Credential::Login(session) = &caller.credential {
        session.end();
        caller.handle.audit("logged out");
    }
    Json(json!({}))
}
