//! One client's connection: its requests are read and acknowledged, and its replies written.

use super::functions::{self, Fault, Request};
use super::{Counts, Queue, Server};
use crate::frame::{self, ACK, ERROR, Frame, GREETING, MAX_RESPONSE, NACK, WARN};
use serde_json::json;
use std::sync::{Arc, Mutex};
use std::time::Duration;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWriteExt};
use tokio::time::{Instant, timeout};
use vigia_core::lock;
use vigia_engine::Handle;
use vigia_server::{Address, Credential};
use vigia_server::{Incoming, PATIENCE};
use vigia_server::{SendQueue, Sink};

/// The most open requests in one queue: of one client, and of all.
const OWN_QUOTA: usize = 16;
const QUOTA: usize = 1024;
/// A client that sends nothing for this long is taken to be gone.
const SILENCE: Duration = Duration::from_secs(300);
/// How often a silent client's limits are looked at.
const LOOK: Duration = Duration::from_secs(1);
/// The ids of a warning for all clients, and of one for this client.
const TO_ALL: i32 = -1;
const TO_ONE: i32 = -2;

pub struct Session {
    pub peer: Address,
    pub credential: Mutex<Credential>,
    /// Held until a request's first command is given, so that a later request cannot pass one that is being checked.
    pub turn: tokio::sync::Mutex<()>,
    send_queue: SendQueue,
    open: Counts,
}

/// A request's place in its queue.
pub struct Place(Arc<Server>, Arc<Session>, Queue);

impl Place {
    fn take(server: &Arc<Server>, session: &Arc<Session>, queue: Queue) -> Option<Self> {
        let has_room =
            |counts: &Counts, most| lock(counts).get(&queue).is_none_or(|count| *count < most);
        (has_room(&server.open, QUOTA) && has_room(&session.open, OWN_QUOTA)).then(|| {
            [&server.open, &session.open]
                .into_iter()
                .for_each(|counts| *lock(counts).entry(queue).or_default() += 1);
            Self(server.clone(), session.clone(), queue)
        })
    }
}

impl Drop for Place {
    fn drop(&mut self) {
        [&self.0.open, &self.1.open]
            .into_iter()
            .for_each(|counts| *lock(counts).entry(self.2).or_default() -= 1);
    }
}

impl Session {
    pub(super) fn handle(&self, server: &Server) -> Option<Handle> {
        server.authenticator.handle_for(self.peer, &lock(&self.credential))
    }

    pub(super) fn is_let_in(&self, server: &Server) -> bool {
        server.authenticator.origin(self.peer, &lock(&self.credential)).is_some()
    }

    fn has_ended(&self) -> bool {
        matches!(&*lock(&self.credential), Credential::Login(login) if login.has_ended())
    }

    fn send(&self, id: i32, function: u32, data: Vec<u8>) {
        self.send_queue.push(&Frame { id, function, station: None, data }.encode());
    }

    /// Gives a request its definitive reply.
    pub fn reply(&self, id: i32, function: u32, result: Result<String, Fault>) {
        match result.and_then(|data| {
            if data.len() + 8 > MAX_RESPONSE {
                Err("the reply is too long; ask for less".into())
            } else {
                Ok(data)
            }
        }) {
            Ok(data) => self.send(id, function, data.into()),
            Err(fault) => self.send(
                id,
                ERROR,
                [
                    &fault.code.to_be_bytes()[..],
                    json!({"error": fault.text, "kind": fault.kind}).to_string().as_bytes(),
                ]
                .concat(),
            ),
        }
    }

    pub fn warn_all(&self, lines: &str) {
        self.send(TO_ALL, WARN, lines.into());
    }

    /// Reads requests until the client leaves, or gives the reason for sending it away.
    async fn read(
        self: &Arc<Self>,
        server: &Arc<Server>,
        mut from: impl AsyncRead + Unpin,
    ) -> Result<(), String> {
        let (came, mut greeting, mut stream) = (Instant::now(), [0; 4], Vec::new());
        if !matches!(timeout(PATIENCE, from.read_exact(&mut greeting)).await, Ok(Ok(_)))
            || greeting != GREETING
        {
            return Err("this server speaks version 1 of PCI".into());
        }
        // When the last whole frame ended, or the unfinished one began.
        let mut since = came;
        let mut was_let_in = self.is_let_in(server);
        while !self.send_queue.is_closed() {
            let was_empty = stream.is_empty();
            stream.reserve(1024);
            match timeout(LOOK, from.read_buf(&mut stream)).await {
                Ok(Ok(0) | Err(_)) => break,
                Ok(Ok(_)) if was_empty => since = Instant::now(),
                _ => {}
            }
            server.authenticator.check_open()?;
            while let Some(frame) = frame::take(&mut stream, true)? {
                since = Instant::now();
                self.accept(server, frame)?;
            }
            let is_let_in = self.is_let_in(server);
            if self.has_ended() {
                return Err("the account was changed; log in again".into());
            }
            if was_let_in && !is_let_in {
                return Err("the plant now needs a login; connect again, and log in".into());
            }
            if !is_let_in && came.elapsed() > PATIENCE {
                return Err("no login came within 10 s".into());
            }
            if !stream.is_empty() && since.elapsed() > PATIENCE {
                return Err("a frame was left unfinished for 10 s".into());
            }
            if since.elapsed() > SILENCE {
                return Err("nothing came for 5 minutes; send PING meanwhile".into());
            }
            was_let_in = is_let_in;
            // A client that never pauses must leave the others their turn.
            tokio::task::yield_now().await;
        }
        Ok(())
    }

    fn accept(self: &Arc<Self>, server: &Arc<Server>, frame: Frame) -> Result<(), String> {
        let (id, function) = (frame.id, frame.function);
        if id <= 0 {
            return Err("a request's id must be positive".into());
        }
        let request = Request::read(server, self, frame);
        let place = Place::take(
            server,
            self,
            request.as_ref().map_or(Queue::Local, |request| request.queue),
        );
        self.send(id, if place.is_some() { ACK } else { NACK }, Vec::new());
        match (place, request) {
            (Some(place), Ok(request)) => {
                _ = tokio::spawn(functions::run(server.clone(), self.clone(), request, place))
            }
            (Some(_), Err(fault)) => self.reply(id, function, Err(fault)),
            (None, _) => {}
        }
        Ok(())
    }
}

impl Sink for Session {
    fn deliver(&self, lines: &[&str]) {
        if !self.has_ended() {
            self.send(TO_ONE, WARN, format!("[{}]", lines.join(",")).into());
        }
    }

    fn is_gone(&self) -> bool {
        self.send_queue.is_closed()
    }
}

pub(super) async fn serve(server: Arc<Server>, Incoming { stream, peer, refusal }: Incoming) {
    let session = Arc::new(Session {
        peer,
        credential: Mutex::default(),
        turn: Default::default(),
        send_queue: SendQueue::default(),
        open: Counts::default(),
    });
    lock(&server.sessions).retain(|other| other.strong_count() > 0);
    lock(&server.sessions).push(Arc::downgrade(&session));
    let (mut from, mut to) = tokio::io::split(stream);
    session.send_queue.push(&GREETING);
    let reading = async {
        if let Some(why) = match refusal {
            None => session.read(&server, &mut from).await.err(),
            refusal => refusal,
        } {
            session.reply(0, ERROR, Err(why.into()));
        }
        session.send_queue.close();
    };
    let writing = async {
        'open: while let Some(bytes) = session.send_queue.next().await {
            for part in bytes.chunks(64 << 10) {
                if !matches!(
                    timeout(PATIENCE, async { to.write_all(part).await.and(to.flush().await) })
                        .await,
                    Ok(Ok(()))
                ) {
                    break 'open;
                }
            }
        }
        session.send_queue.close();
        let _ = timeout(LOOK, to.shutdown()).await;
    };
    tokio::join!(reading, writing);
    // Closing a socket with unread bytes resets it, and the client might never see why.
    let _ = timeout(LOOK, tokio::io::copy(&mut from.take(1 << 20), &mut tokio::io::sink())).await;
}
