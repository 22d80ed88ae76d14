//! Ends writes that are on their way. An output that waited for one goes on with its next value.

use super::OutputControl;
use crate::scan::writes::{EXPIRED, Pending, Writer};
use vigia_core::command::WriteError::{self, Failed, Unknown};

impl OutputControl<'_> {
    pub(super) fn writer(&mut self) -> Writer<'_> {
        let Self { writes, gate, pulses, scripts, alarms, effects, tags, links, .. } = self;
        Writer { writes, gate, pulses, scripts, alarms, effects, tags, links }
    }

    /// Takes a link's answer to a write.
    pub fn answered(&mut self, id: u64, answer: Result<(), WriteError>) {
        let ended = self.writer().answered(id, answer);
        self.take_answer(ended);
    }

    /// Fails those of the chosen writes that the link has not begun to send.
    pub fn cancel(&mut self, why: &str, chosen: impl Fn(&Pending) -> bool) {
        for id in self.writes.cancel(chosen) {
            self.answered(id, Err(Failed(why.into())));
        }
    }

    pub fn expire_writes(&mut self) {
        let now = self.now.mono;
        self.cancel(EXPIRED, |pending| pending.deadline().is_some_and(|deadline| deadline <= now));
    }

    pub fn abandon_writes(&mut self) {
        // An adapter may follow an answer with the value that waited behind it.
        while let Some(id) = self.writes.first_open() {
            self.cancel("the plant has stopped", |_| true);
            self.answered(id, Err(Unknown("the plant stopped before the device answered".into())));
        }
    }
}
