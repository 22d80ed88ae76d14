//! `<web>`: the operator's page, the JSON API and the metrics.

mod api;
mod guard;
mod metrics;
mod proxy;
mod screens;
mod stream;

use axum::http::{StatusCode, header::CONTENT_TYPE};
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use axum::{Extension, Json, Router, middleware};
use hyper_util::rt::{TokioIo, TokioTimer};
use proxy::TrustedProxies;
use std::sync::Arc;
use vigia_descriptor::{Node, ServiceShape};
use vigia_engine::{Extensions, OpenViewer, ServiceConfig, ServiceContext, same_settings};
use vigia_server::queries::QueryError;
use vigia_server::{Authenticator, Broadcaster};
use vigia_server::{Incoming, Listener, PATIENCE};

/// The longest body of a request, and the longest head.
const MAX_REQUEST: usize = 64 << 10;

macro_rules! page {
    ($($file:literal: $kind:literal,)+) => {
        [$((concat!("/", $file), concat!($kind, "; charset=utf-8"), include_str!(concat!("page/", $file))),)+]
    };
}

/// The page's files. They hold nothing of the plant, so they need no login.
const FILES: [(&str, &str, &str); 8] = page! {
    "index.html": "text/html", "style.css": "text/css", "app.js": "text/javascript", "base.js": "text/javascript",
    "tags.js": "text/javascript", "alarms.js": "text/javascript", "trend.js": "text/javascript", "screens.js": "text/javascript",
};

/// Offers `<web>` as a server. `screens` is what draws the screens, if this build has any.
pub fn register(extensions: &mut Extensions, screens: Option<OpenViewer>) {
    extensions.add_service("web", move |node, _| Config::read(node, screens));
}

struct Renderer(Option<OpenViewer>);

/// It comes with the build, so no edit changes it.
impl PartialEq for Renderer {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

#[derive(PartialEq)]
struct Config {
    listener: Listener,
    /// The names by which it may be reached, besides localhost and its addresses.
    hosts: Vec<String>,
    proxies: TrustedProxies,
    max_viewers: usize,
    renderer: Renderer,
}

struct Site {
    config: Arc<Config>,
    context: ServiceContext,
    authenticator: Arc<Authenticator>,
    broadcaster: Broadcaster,
    visitors: guard::Visitors,
    screens: screens::Painter,
}

type State = axum::extract::State<Arc<Site>>;

/// An answer that is an error: its status, and what to tell.
struct Refusal(StatusCode, String);

type Answer<T = Json<serde_json::Value>> = Result<T, Refusal>;

impl From<QueryError> for Refusal {
    fn from(error: QueryError) -> Self {
        match error {
            QueryError::Invalid(why) => Self(StatusCode::BAD_REQUEST, why),
            QueryError::Unavailable(why) => Self(StatusCode::SERVICE_UNAVAILABLE, why),
        }
    }
}

impl From<String> for Refusal {
    fn from(why: String) -> Self {
        Self(StatusCode::BAD_REQUEST, why)
    }
}

impl IntoResponse for Refusal {
    fn into_response(self) -> Response {
        (self.0, Json(serde_json::json!({"error": self.1}))).into_response()
    }
}

impl Config {
    pub fn read(node: &Node, open_viewer: Option<OpenViewer>) -> Self {
        let hosts = node.list("hosts").into_iter().map(str::to_ascii_lowercase).collect();
        Self {
            listener: Listener::read(node, 8080, 200),
            hosts,
            proxies: node.parse("trusted-proxies", TrustedProxies::parse).unwrap_or_default(),
            max_viewers: node.whole("max-viewers", 0..=64).unwrap_or(4),
            renderer: Renderer(open_viewer),
        }
    }
}

/// The routes. `page/openapi.json` describes them.
fn routes(site: &Arc<Site>) -> Router {
    let file = |kind, text| get(move || async move { ([(CONTENT_TYPE, kind)], text) });
    let private = Router::new()
        .route("/api/v1/plant", get(api::plant))
        .route("/api/v1/logout", post(guard::log_out))
        .route("/api/v1/tags", get(api::tags))
        .route("/api/v1/tags/{*name}", get(api::tag).put(api::write))
        .route("/api/v1/alarms", get(api::alarms).post(api::command_alarm))
        .route("/api/v1/scripts/{name}", post(api::run))
        .route("/api/v1/history", get(api::history))
        .route("/api/v1/recipes", get(api::recipes))
        .route("/api/v1/recipes/{name}", post(api::command_recipe))
        .route("/api/v1/reports/{name}", get(api::report))
        .route("/api/v1/stream", get(stream::follow))
        .route("/api/v1/screens", post(screens::step))
        .route("/metrics", get(metrics::all))
        .route_layer(middleware::from_fn_with_state(site.clone(), guard::identify));
    FILES
        .into_iter()
        .fold(private, |router, (path, kind, text)| router.route(path, file(kind, text)))
        .route("/", file(FILES[0].1, FILES[0].2))
        .route("/api/v1/openapi.json", file("application/json", include_str!("page/openapi.json")))
        .route("/api/v1/login", post(guard::log_in))
        .route("/healthz", get(api::health))
        .fallback(|| async {
            Refusal(StatusCode::NOT_FOUND, "no such route; /api/v1/openapi.json lists them".into())
        })
        .layer(axum::extract::DefaultBodyLimit::max(MAX_REQUEST))
        .layer(middleware::from_fn_with_state(site.clone(), guard::screen))
        .with_state(site.clone())
}

impl ServiceConfig for Config {
    fn shape(&self) -> ServiceShape {
        let hosts: String = self.hosts.iter().map(|host| format!(", as {host}")).collect();
        let mut summary = format!(", {} viewers{hosts}", self.max_viewers);
        if !self.proxies.is_empty() {
            summary += &format!(", behind {}", self.proxies);
        }
        self.listener.shape(&summary)
    }

    fn has_settings_of(&self, other: &dyn ServiceConfig) -> bool {
        same_settings(self, other)
    }

    fn run(self: Arc<Self>, context: &ServiceContext) -> Result<(), String> {
        let authenticator = Authenticator::new(context, "web", self.listener.guest);
        let broadcaster = Broadcaster::start(&context.handle)?;
        let screens = screens::Painter::start(self.renderer.0, self.max_viewers)?;
        let router = routes(&Arc::new(Site {
            config: self.clone(),
            context: context.clone(),
            authenticator,
            broadcaster,
            visitors: Default::default(),
            screens,
        }));
        self.listener.serve(
            context,
            || (),
            move |Incoming { stream, peer, refusal }| {
                let mut http = hyper::server::conn::http1::Builder::new();
                http.timer(TokioTimer::new())
                    .header_read_timeout(PATIENCE)
                    .max_buf_size(MAX_REQUEST)
                    .keep_alive(refusal.is_none());
                let service = tower_layer::Layer::layer(
                    &Extension(guard::Peer(peer, refusal)),
                    router.clone(),
                );
                async move {
                    _ = http
                        .serve_connection(
                            TokioIo::new(stream),
                            hyper_util::service::TowerToHyperService::new(service),
                        )
                        .await
                }
            },
        )
    }
}
