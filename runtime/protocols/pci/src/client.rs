//! A connection to a PCI server, with one request at a time.

use super::frame::{
    self, ACK, ERROR, FUNCTIONS, Frame, GREETING, LOGIN, NACK, OUT_COM, TAGS, WARN,
};
use crate::reasons;
use serde_json::{Value as Json, json};
use std::{collections::VecDeque, fmt, time::Duration};
use vigia_access::tls;
use vigia_core::{Reason, command::WriteError, time::show_duration};
use vigia_descriptor::Secret;
use vigia_link::Context;
use vigia_link::transport::{Endpoint, Stream};

/// The most bytes of warnings that are held while a reply is awaited.
const MAX_HELD: usize = 64 << 20;
/// The most tags that are listed. No plant has more, even with those of the runtime.
const MAX_LISTED: usize = 2_000_000;
/// The most bytes in one read.
const PIECE: usize = 8192;

/// A server, and how to reach it.
#[derive(Clone, Debug, PartialEq)]
pub struct Target {
    /// `host:port`.
    pub host: String,
    /// The fingerprint of its certificate. With one, the connection uses TLS.
    pub pin: Option<String>,
    /// A user, and where the password is.
    pub login: Option<(String, Secret)>,
    /// How long to wait in WAIT_RI, for the intermediate reply.
    pub ack_timeout: Duration,
    /// How long to wait in WAIT_RD, for the definitive one.
    pub timeout: Duration,
}

/// Why a request gave no result.
#[derive(Clone, Debug, PartialEq)]
pub enum Failure {
    /// The server's queue was full, and it did nothing.
    Nack,
    /// The server answered with an error: its code and its JSON.
    Error(u32, Json),
    /// No reply came, or the connection broke. The server may have acted.
    Lost(Reason),
}

impl Failure {
    /// The cause and the cure.
    pub fn reason(&self) -> Reason {
        match self {
            Self::Nack => reasons::too_busy(),
            Self::Error(code, details) => reasons::refused(
                details["error"].as_str().map_or_else(reasons::no_reason_given, Reason::verbatim),
                if *code == OUT_COM { "OUT_COM" } else { "FAIL_FUNC" },
            ),
            Self::Lost(why) => why.clone(),
        }
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&self.reason())
    }
}

impl From<Failure> for WriteError {
    fn from(failure: Failure) -> Self {
        match &failure {
            Failure::Lost(why) => Self::Unknown(why.to_string()),
            Failure::Error(_, details) if details["kind"] == "unknown" => {
                Self::Unknown(failure.to_string().replace("outcome unknown: ", ""))
            }
            _ => Self::Failed(failure.to_string()),
        }
    }
}

/// An open connection.
pub struct Client {
    context: Context,
    target: Target,
    stream: Stream,
    /// The bytes that have come, and are not yet taken as frames.
    received: Vec<u8>,
    /// Some of them may be whole frames.
    is_unread: bool,
    last_id: i32,
    /// The data of the warnings that have come, oldest first.
    warnings: VecDeque<Vec<u8>>,
    held: usize,
}

fn broken(error: impl fmt::Display) -> Failure {
    Failure::Lost(reasons::broke(Reason::verbatim(error)))
}

/// A pin or a password cannot be used.
fn unusable(why: String) -> Failure {
    Failure::Lost(Reason::verbatim(why))
}

impl Client {
    /// Connects, greets, and logs in if there is a login.
    pub async fn connect(target: &Target, context: &Context) -> Result<Self, Failure> {
        let check_tls = |failure: Failure| Failure::Lost(reasons::check_tls(failure.reason()));
        let endpoint = Endpoint::Tcp(target.host.clone());
        let mut stream = context.connect(&endpoint, target.timeout).await.map_err(Failure::Lost)?;
        if let Some(pin) = &target.pin {
            let config = tls::pinned(pin).map_err(unusable)?;
            stream = stream
                .secure(config, "vigia", target.timeout)
                .await
                .map_err(broken)
                .map_err(check_tls)?;
        }
        stream.send(&GREETING).await.map_err(broken)?;
        let mut client = Self {
            context: context.clone(),
            target: target.clone(),
            stream,
            received: Vec::new(),
            is_unread: false,
            last_id: 0,
            warnings: VecDeque::new(),
            held: 0,
        };
        let deadline = context.clock.mono() + target.timeout;
        while client.received.len() < GREETING.len() && context.clock.mono() < deadline {
            client
                .receive(deadline.saturating_sub(context.clock.mono()))
                .await
                .map_err(check_tls)?;
        }
        if !client.received.starts_with(&GREETING) {
            return Err(Failure::Lost(reasons::wrong_greeting(&target.host)));
        }
        client.received.drain(..GREETING.len());
        if let Some((user, secret)) = &target.login {
            let password = secret.reveal().map_err(unusable)?;
            client.call(LOGIN, 0, &json!({"user": user, "password": password})).await?;
        }
        Ok(client)
    }

    fn keep(&mut self, bytes: &[u8]) {
        self.received.extend_from_slice(bytes);
        self.is_unread = true;
    }

    /// Waits up to `timeout` for bytes.
    pub async fn receive(&mut self, timeout: Duration) -> Result<(), Failure> {
        let mut buffer = [0; PIECE];
        let count = self.stream.receive(&mut buffer, timeout).await.map_err(broken)?;
        self.keep(&buffer[..count]);
        Ok(())
    }

    /// Waits for bytes however long that takes. Dropping the wait loses none.
    pub async fn listen(&mut self) -> Result<(), Failure> {
        let mut buffer = [0; PIECE];
        let count = self.stream.listen(&mut buffer).await.map_err(broken)?;
        self.keep(&buffer[..count]);
        Ok(())
    }

    fn trace(&self, direction: char, frame: &Frame) {
        self.context.trace(direction, &frame.encode()[..12], || {
            let name = FUNCTIONS
                .iter()
                .find(|known| known.1 == frame.function)
                .map_or("function", |known| known.0);
            let shown = if frame.function == LOGIN {
                &[]
            } else {
                &frame.data[..frame.data.len().min(200)]
            };
            format!(
                "{} {name} {}",
                frame.id,
                vigia_core::diagnostic::one_line(&String::from_utf8_lossy(shown))
            )
        });
    }

    /// The next reply among the bytes that have come. Warnings are put aside.
    fn next_reply(&mut self) -> Result<Option<Frame>, Failure> {
        while let Some(frame) = frame::take(&mut self.received, false).map_err(broken)? {
            self.trace('<', &frame);
            match frame {
                Frame { id: ..0, function: WARN, data, .. } if self.held < MAX_HELD => {
                    self.held += data.len();
                    self.warnings.push_back(data);
                }
                Frame { id: ..0, function: WARN, .. } => {
                    return Err(Failure::Lost(reasons::broke(reasons::flooded())));
                }
                Frame { id: 0, function: ERROR, data, .. } => {
                    let details: Json = serde_json::from_slice(data.get(4..).unwrap_or_default())
                        .unwrap_or_default();
                    return Err(Failure::Lost(reasons::ended(
                        details["error"].as_str().unwrap_or_default(),
                    )));
                }
                reply => return Ok(Some(reply)),
            }
        }
        Ok(None)
    }

    /// Waits for the reply that a state awaits. One with another id, or out of its order, is dropped.
    async fn await_reply(&mut self, intermediate: bool) -> Result<Frame, Failure> {
        let timeout = if intermediate { self.target.ack_timeout } else { self.target.timeout };
        let (deadline, mut is_last_look) = (self.context.clock.mono() + timeout, false);
        loop {
            while let Some(reply) = self.next_reply()? {
                if reply.id == self.last_id && matches!(reply.function, ACK | NACK) == intermediate
                {
                    return Ok(reply);
                }
            }
            if is_last_look {
                let timeout = show_duration(timeout);
                return Err(Failure::Lost(if intermediate {
                    reasons::not_acknowledged(timeout)
                } else {
                    reasons::no_result(timeout)
                }));
            }
            let left = deadline.saturating_sub(self.context.clock.mono());
            is_last_look = left.is_zero();
            self.receive(left).await?;
        }
    }

    /// Makes a request, once, and gives its result.
    pub async fn call(
        &mut self,
        function: u32,
        station: u32,
        data: &Json,
    ) -> Result<Json, Failure> {
        self.last_id = self.last_id % i32::MAX + 1;
        let request = Frame {
            id: self.last_id,
            function,
            station: Some(station),
            data: if data.is_null() { Vec::new() } else { data.to_string().into() },
        };
        self.trace('>', &request);
        self.stream.send(&request.encode()).await.map_err(broken)?;
        if self.await_reply(true).await?.function == NACK {
            return Err(Failure::Nack);
        }
        let reply = self.await_reply(false).await?;
        match (reply.function, reply.data.split_first_chunk()) {
            (ERROR, Some((code, details))) => Err(Failure::Error(
                u32::from_be_bytes(*code),
                serde_json::from_slice(details).unwrap_or_default(),
            )),
            (answered, _) if answered != function => {
                Err(Failure::Lost(reasons::broke(reasons::wrong_function())))
            }
            _ => serde_json::from_slice(&reply.data).map_err(broken),
        }
    }

    /// The server's line about each tag of a station, or with 0 of the whole plant.
    pub async fn list_tags(&mut self, station: u32) -> Result<Vec<Json>, Failure> {
        let mut lines = Vec::new();
        while lines.len() < MAX_LISTED {
            match self.call(TAGS, station, &json!({"first": lines.len()})).await? {
                Json::Array(page) if !page.is_empty() => lines.extend(page),
                _ => break,
            }
        }
        Ok(lines)
    }

    /// Whether [`Self::take_warnings`] may have some.
    pub fn has_input(&self) -> bool {
        self.is_unread || !self.warnings.is_empty()
    }

    /// The tag and alarm lines of each warning that the server has sent unasked.
    pub fn take_warnings(&mut self) -> Result<Vec<Vec<Json>>, Failure> {
        while self.next_reply()?.is_some() {}
        self.is_unread = false;
        self.held = 0;
        let lines: Result<Vec<Vec<Json>>, _> =
            self.warnings.drain(..).map(|data| serde_json::from_slice(&data)).collect();
        lines.map_err(broken)
    }
}
