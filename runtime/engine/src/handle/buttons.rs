//! Momentary buttons. A press that was permitted is released, whatever becomes of its account or its plant.

use super::{Command, Handle, Reply};
use crate::threads::Message;
use std::collections::BTreeMap;
use std::time::{Duration, Instant};
use vigia_core::command::{Origin, WriteError};
use vigia_core::lock;

/// How long a stop waits for the releases to be answered.
const PATIENCE: Duration = Duration::from_secs(3);

/// The releases of the buttons that are down, one for each [`HeldButton`].
#[derive(Default)]
pub(super) struct Releases {
    waiting: BTreeMap<u64, (Command, Origin)>,
    next_id: u64,
    is_stopping: bool,
}

/// A button that is down. Dropping it sends no release, which suits a press that never left.
pub struct HeldButton {
    handle: Handle,
    id: u64,
}

impl HeldButton {
    /// Sends the release, unless a stop of the plant has already done so.
    pub fn release(self, reply: Reply) {
        let release = lock(&self.handle.caller.shared.releases).waiting.remove(&self.id);
        match release {
            Some((command, origin)) => self.handle.send_release(command, origin, reply),
            None => reply.give(Ok(())),
        }
    }
}

impl Drop for HeldButton {
    fn drop(&mut self) {
        lock(&self.handle.caller.shared.releases).waiting.remove(&self.id);
    }
}

#[doc(hidden)]
impl Handle {
    /// Sends a button's press, if that is permitted. Its release then needs no rights of its own.
    pub fn press(&self, press: Command, release: Command, reply: Reply) -> Option<HeldButton> {
        let origin = self.origin();
        if let Err(refusal) = self.judge(vec![press.clone()], origin.clone()) {
            reply.give(Err(refusal));
            return None;
        }
        let mut releases = lock(&self.caller.shared.releases);
        if releases.is_stopping {
            reply.give(Err(WriteError::Failed("the plant is stopping".into())));
            return None;
        }
        let releaser = match &origin {
            Origin::Client { user, via, .. } => Origin::client(user, via),
            other => other.clone(),
        };
        let id = releases.next_id;
        releases.next_id += 1;
        releases.waiting.insert(id, (release, releaser));
        self.acting_as(origin).submit(press, reply);
        Some(HeldButton { handle: self.clone(), id })
    }

    /// Unlike other commands, a release waits for room in a full queue.
    fn send_release(&self, command: Command, origin: Origin, reply: Reply) {
        let _ = self.queue.send(Message::Command(command, origin, reply));
    }

    /// Before a stop, releases every button that is down, and waits for the answers.
    pub(super) fn release_buttons(&self) {
        let mut releases = lock(&self.caller.shared.releases);
        releases.is_stopping = true;
        let waiting = std::mem::take(&mut releases.waiting);
        drop(releases);
        let mut answers = Vec::new();
        for (command, origin) in waiting.into_values() {
            let (reply, answer) = Reply::channel();
            self.send_release(command, origin, reply);
            answers.push(answer);
        }
        let started = Instant::now();
        for answer in answers {
            let _ = answer.recv_timeout(PATIENCE.saturating_sub(started.elapsed()));
        }
    }
}
