//! Changes, as server-sent events.

use super::api::{Parameters, not_found};
use super::{Answer, State, guard::Caller};
use crate::{hub::Sink, outlet::Outlet};
use axum::response::{IntoResponse, Response};
use axum::{Extension, body::Body};
use std::{convert::Infallible, sync::Arc, time::Duration};

/// The longest silence, so that a client can tell a quiet plant from a lost one.
const HEARTBEAT: Duration = Duration::from_secs(1);

impl Sink for Outlet {
    fn deliver(&self, lines: &[&str]) {
        self.push(
            lines.iter().flat_map(|line| ["data: ", line, "\n\n"]).collect::<String>().as_bytes(),
        );
    }

    fn is_gone(&self) -> bool {
        self.is_closed()
    }
}

/// The client's end, which tells the hub when the client has gone.
struct Tap(Arc<Outlet>);

impl Drop for Tap {
    fn drop(&mut self) {
        self.0.close();
    }
}

pub(super) async fn follow(
    site: State,
    Extension(caller): Extension<Caller>,
    query: Parameters,
) -> Answer<Response> {
    let (plant, outlet) = (caller.handle.plant(), Arc::<Outlet>::default());
    let tags = match query.get("tags") {
        Some(list) => list
            .split(',')
            .filter(|name| !name.is_empty())
            .map(|name| plant.find(name).map(|_| name.into()))
            .collect::<Result<_, _>>()
            .map_err(not_found)?,
        None => plant.tags.iter().map(|tag| tag.name.clone()).collect(),
    };
    let first = outlet.clone();
    site.hub.follow(
        outlet.clone(),
        tags,
        true,
        Box::new(move |lines| lines.map_or_else(|_| first.close(), |lines| first.deliver(lines))),
    );
    let chunks =
        futures_util::stream::unfold((Tap(outlet), site, caller), async |(tap, site, caller)| {
            let bytes = tokio::time::timeout(HEARTBEAT, tap.0.next())
                .await
                .unwrap_or_else(|_| Some(": alive\n\n".into()))?;
            // An open stream keeps its login from being idle.
            site.visitors.credential(caller.token.as_deref());
            caller.is_let_in().then_some((Ok::<_, Infallible>(bytes), (tap, site, caller)))
        });
    // Without the second header, nginx holds the events back until it has a buffer full of them.
    let headers = [("content-type", "text/event-stream"), ("x-accel-buffering", "no")];
    Ok((headers, Body::from_stream(chunks)).into_response())
}
