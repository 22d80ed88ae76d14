//! Changes, as server-sent events.

use super::api::{Parameters, not_found};
use super::{Answer, State, guard::Caller};
use axum::response::{IntoResponse, Response};
use axum::{Extension, body::Body};
use std::{convert::Infallible, sync::Arc, time::Duration};
use vigia_server::{SendQueue, Sink};

/// The longest silence, so that a client can tell a quiet plant from a lost one.
const HEARTBEAT: Duration = Duration::from_secs(1);

#[derive(Default)]
struct Events {
    queue: SendQueue,
}

impl Sink for Events {
    fn deliver(&self, lines: &[&str]) {
        self.queue.push(
            lines.iter().flat_map(|line| ["data: ", line, "\n\n"]).collect::<String>().as_bytes(),
        );
    }

    fn is_gone(&self) -> bool {
        self.queue.is_closed()
    }
}

/// The client's end, which tells the broadcaster when the client has gone.
struct ClientEnd(Arc<Events>);

impl Drop for ClientEnd {
    fn drop(&mut self) {
        self.0.queue.close();
    }
}

pub(super) async fn follow(
    site: State,
    Extension(caller): Extension<Caller>,
    query: Parameters,
) -> Answer<Response> {
    let (plant, events) = (caller.handle.plant(), Arc::<Events>::default());
    let tags = match query.get("tags") {
        Some(list) => list
            .split(',')
            .filter(|name| !name.is_empty())
            .map(|name| plant.find(name).map(|_| name.into()))
            .collect::<Result<_, _>>()
            .map_err(not_found)?,
        None => plant.tags.iter().map(|tag| tag.name.clone()).collect(),
    };
    let first = events.clone();
    site.broadcaster.follow(
        events.clone(),
        tags,
        true,
        Box::new(move |lines| {
            lines.map_or_else(|_| first.queue.close(), |lines| first.deliver(lines))
        }),
    );
    let chunks = futures_util::stream::unfold(
        (ClientEnd(events), site, caller),
        async |(end, site, caller)| {
            let bytes = tokio::time::timeout(HEARTBEAT, end.0.queue.next())
                .await
                .unwrap_or_else(|_| Some(": alive\n\n".into()))?;
            // An open stream keeps its login from being idle.
            site.visitors.credential(caller.token.as_deref());
            caller.is_let_in().then_some((Ok::<_, Infallible>(bytes), (end, site, caller)))
        },
    );
    // Without the second header, nginx holds the events back until it has a buffer full of them.
    let headers = [("content-type", "text/event-stream"), ("x-accel-buffering", "no")];
    Ok((headers, Body::from_stream(chunks)).into_response())
}
