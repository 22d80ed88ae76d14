//! What every request passes first: where it comes from, how often, and who sends it.
//!
//! A login gives a token and no cookie, so another site's page has nothing to ride on.

use super::{Answer, Refusal, Site, State};
use axum::extract::Request;
use axum::http::{HeaderMap, HeaderValue, StatusCode};
use axum::response::{IntoResponse, Response};
use axum::{Extension, Json, middleware::Next};
use serde_json::{Value, json};
use std::net::{IpAddr, SocketAddr};
use std::time::{Duration, Instant};
use std::{collections::HashMap, sync::Mutex};
use vigia_core::lock;
use vigia_engine::Handle;
use vigia_store::accounts::{Account, random_token};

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
pub struct Peer(pub SocketAddr, pub Option<String>);

#[derive(Default)]
pub struct Visitors {
    /// For each address, the time up to which its requests are paid for.
    paid: Mutex<HashMap<IpAddr, Instant>>,
    /// Each login's account and last use, by its token.
    sessions: Mutex<HashMap<String, (Account, Instant)>>,
}

/// Who sends a request.
#[derive(Clone)]
pub struct Caller {
    pub handle: Handle,
    pub peer: SocketAddr,
    pub token: Option<String>,
}

fn header<'a>(headers: &'a HeaderMap, name: &str) -> Option<&'a str> {
    headers.get(name).map(|value| value.to_str().unwrap_or_default())
}

impl Site {
    fn admit(&self, Peer(peer, refusal): &Peer, request: &Request) -> Answer<()> {
        refusal.clone().map_or(Ok(()), |why| Err(Refusal(StatusCode::SERVICE_UNAVAILABLE, why)))?;
        let (now, mut paid) = (Instant::now(), lock(&self.visitors.paid));
        paid.retain(|_, until| *until > now);
        match paid.entry(peer.ip()).or_insert(now) {
            until if *until > now + BURST => {
                return Err(Refusal(
                    StatusCode::TOO_MANY_REQUESTS,
                    "over 100 requests a second; use /api/v1/stream".into(),
                ));
            }
            until => *until += PACE,
        }
        // A stranger's name that points here would make the stranger's page one of ours. An address cannot be so turned.
        let host = header(request.headers(), "host").unwrap_or_default().to_ascii_lowercase();
        let name = host
            .parse::<axum::http::uri::Authority>()
            .map(|host| host.host().trim_matches(['[', ']']).to_owned())
            .unwrap_or_default();
        if name != "localhost"
            && name.parse::<IpAddr>().is_err()
            && !self.config.hosts.contains(&name)
        {
            return Err(Refusal(
                StatusCode::MISDIRECTED_REQUEST,
                "this server is not known by that name; add it to hosts in <web>".into(),
            ));
        }
        let is_foreign = header(request.headers(), "origin").is_some_and(|origin| {
            !origin.split_once("://").is_some_and(|parts| parts.1.eq_ignore_ascii_case(&host))
        });
        if is_foreign {
            Err(Refusal(
                StatusCode::FORBIDDEN,
                "requests from another site's pages are refused".into(),
            ))
        } else {
            Ok(())
        }
    }

    /// The way into the plant for a token, or for a guest.
    pub(super) fn handle_for(&self, peer: SocketAddr, token: Option<&str>) -> Option<Handle> {
        let Some(token) = token else { return self.door.handle_for(peer, None) };
        let mut sessions = lock(&self.visitors.sessions);
        let session = sessions.get_mut(token).filter(|session| session.1.elapsed() < IDLE).map(
            |(account, used)| {
                *used = Instant::now();
                account.clone()
            },
        );
        self.door.handle_for(peer, Some(&session.or_else(|| self.door.by_token(token))?))
    }
}

pub(super) async fn screen(
    site: State,
    Extension(peer): Extension<Peer>,
    request: Request,
    next: Next,
) -> Response {
    let late = |_| Refusal(StatusCode::REQUEST_TIMEOUT, "the request took over 30 s".into());
    let mut response = match site.admit(&peer, &request) {
        Ok(()) => {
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
    Extension(Peer(peer, _)): Extension<Peer>,
    mut request: Request,
    next: Next,
) -> Response {
    let token = header(request.headers(), "authorization")
        .map(|value| value.split_once(' ').map_or("", |parts| parts.1).to_owned());
    let Some(handle) = site.handle_for(peer, token.as_deref()) else {
        return (
            [("www-authenticate", "Bearer")],
            Refusal(
                StatusCode::UNAUTHORIZED,
                "log in, or send a token as Authorization: Bearer".into(),
            ),
        )
            .into_response();
    };
    request.extensions_mut().insert(Caller { handle, peer, token });
    next.run(request).await
}

pub(super) async fn log_in(
    site: State,
    Extension(Peer(peer, _)): Extension<Peer>,
    Json(login): Json<Value>,
) -> Answer {
    let [user, password] =
        ["user", "password"].map(|field| login[field].as_str().unwrap_or_default().to_owned());
    let account = site
        .door
        .log_in(peer, user, password)
        .await
        .map_err(|why| Refusal(StatusCode::UNAUTHORIZED, why))?;
    let (token, mut sessions) = (random_token()?, lock(&site.visitors.sessions));
    let idlest = sessions
        .iter()
        .min_by_key(|(_, session)| session.1)
        .filter(|_| sessions.len() >= MAX_SESSIONS)
        .map(|(token, _)| token.clone());
    idlest.into_iter().for_each(|token| _ = sessions.remove(&token));
    sessions.insert(token.clone(), (account, Instant::now()));
    Ok(Json(json!({"token": token})))
}

pub(super) async fn log_out(site: State, Extension(caller): Extension<Caller>) -> Json<Value> {
    caller
        .token
        .and_then(|token| lock(&site.visitors.sessions).remove(&token))
        .into_iter()
        .for_each(|_| caller.handle.audit("logged out"));
    Json(json!({}))
}
