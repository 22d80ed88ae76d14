//! The plant's own screens in a browser. One thread draws for all viewers, and only when one asks.

use super::{Answer, Refusal, State, guard::Caller};
use axum::{Extension, Json, http::StatusCode};
use base64::prelude::*;
use serde_json::{Value, json};
use std::time::{Duration, Instant};
use std::{collections::HashMap, sync::mpsc};
use vigia_engine::{Input, OpenViewer, Viewer};

/// A viewer that has not asked for this long is closed, which releases any button that it held.
/// So is one whose session has ended.
const GONE: Duration = Duration::from_secs(2);
const MAX_INPUTS: usize = 100;

struct Job {
    caller: Caller,
    request: Value,
    reply: tokio::sync::oneshot::Sender<Answer<Value>>,
}

pub struct Painter(Option<mpsc::SyncSender<Job>>);

/// A viewer's own id and its caller's token, so that nobody can use another's rights.
type Key = (String, Option<String>);

struct Studio {
    open: OpenViewer,
    most: usize,
    viewers: HashMap<Key, OpenView>,
}

struct OpenView {
    viewer: Box<dyn Viewer>,
    caller: Caller,
    asked: Instant,
}

fn input(json: &Value) -> Option<Input> {
    let number = |n: usize| json[n].as_f64().map(|x| x.clamp(-1e4, 1e4) as f32);
    Some(match json[0].as_str()? {
        "press" => Input::Press,
        "release" => Input::Release,
        "leave" => Input::Leave,
        "move" => Input::Move(number(1)?, number(2)?),
        "wheel" => Input::Wheel(number(1)?),
        "key" => Input::Key(json[1].as_str()?.into()),
        _ => return None,
    })
}

impl Studio {
    fn step(&mut self, caller: Caller, request: &Value) -> Answer<Value> {
        let key = (
            request["viewer"]
                .as_str()
                .map_or_else(vigia_access::accounts::random_token, |id| Ok(id.into()))?,
            caller.token.clone(),
        );
        let inputs: Vec<Input> = request["inputs"]
            .as_array()
            .into_iter()
            .flatten()
            .take(MAX_INPUTS)
            .filter_map(input)
            .collect();
        let side = |name: &str, least: u64, most: u64| {
            request[name].as_u64().unwrap_or(0).clamp(least, most) as u32
        };
        let mut viewer = match self.viewers.remove(&key) {
            Some(open) => open.viewer,
            None if request["viewer"].is_string() => {
                return Err(Refusal(
                    StatusCode::GONE,
                    "that viewer has been closed; open another".into(),
                ));
            }
            None if self.viewers.len() >= self.most => {
                return Err(Refusal(
                    StatusCode::SERVICE_UNAVAILABLE,
                    format!(
                        "{} others are viewing the screens; try later, or raise max-viewers",
                        self.most
                    ),
                ));
            }
            None => {
                (self.open)(&caller.handle, (side("width", 800, 1920), side("height", 480, 1200)))?
            }
        };
        let patches: Value = viewer.step(&inputs)?.into_iter().map(|patch| json!({"x": patch.at.0, "y": patch.at.1, "png": BASE64_STANDARD.encode(patch.png)})).collect();
        let answer = json!({"viewer": key.0, "patches": patches});
        self.viewers.insert(key, OpenView { viewer, caller, asked: Instant::now() });
        Ok(answer)
    }

    fn run(mut self, jobs: &mpsc::Receiver<Job>) {
        loop {
            match jobs.recv_timeout(if self.viewers.is_empty() { Duration::MAX } else { GONE / 8 })
            {
                Ok(Job { caller, request, reply }) => {
                    let answer = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| {
                        self.step(caller, &request)
                    }));
                    _ = reply.send(answer.unwrap_or_else(|_| {
                        Err("the screen failed; the plant's output says why".to_owned().into())
                    }));
                }
                Err(mpsc::RecvTimeoutError::Timeout) => {}
                Err(_) => return,
            }
            self.viewers.retain(|_, open| open.asked.elapsed() < GONE && open.caller.is_let_in());
        }
    }
}

impl Painter {
    pub fn start(open: Option<OpenViewer>, most: usize) -> Result<Self, String> {
        let Some(open) = open.filter(|_| most > 0) else { return Ok(Self(None)) };
        let (send, jobs) = mpsc::sync_channel(2 * most);
        let thread = std::thread::Builder::new().name("web screens".into()).stack_size(8 << 20);
        thread
            .spawn(move || Studio { open, most, viewers: HashMap::new() }.run(&jobs))
            .map_err(|error| error.to_string())?;
        Ok(Self(Some(send)))
    }

    pub fn works(&self) -> bool {
        self.0.is_some()
    }
}

pub(super) async fn step(
    site: State,
    Extension(caller): Extension<Caller>,
    Json(request): Json<Value>,
) -> Answer {
    let jobs = site
        .screens
        .0
        .as_ref()
        .ok_or(Refusal(StatusCode::NOT_FOUND, "this server shows no screens".into()))?;
    let (reply, answer) = tokio::sync::oneshot::channel();
    let _ = jobs.try_send(Job { caller, request, reply });
    answer
        .await
        .unwrap_or_else(|_| {
            Err(Refusal(StatusCode::SERVICE_UNAVAILABLE, "the screens are busy; try again".into()))
        })
        .map(Json)
}
