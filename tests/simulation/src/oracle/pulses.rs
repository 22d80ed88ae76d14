//! A pulse begins only by a person, lasts its time, and is released where it was sent, or else an alarm says so.

use super::{Moment, Oracle};
use crate::design::WRITE_DEADLINE;
use crate::{Verdict, ensure};
use std::time::Duration;
use vigia_core::alarm::{AlarmChange, AlarmEvent};
use vigia_core::command::Origin;

/// A release may wait this long behind the link's other exchanges.
const LATENESS: Duration = Duration::from_secs(3);

#[derive(Default)]
struct Coil {
    /// A pulse was asked for, and the disk may still say that it is open.
    may_be_open: bool,
    /// When its release was confirmed, until that is surely stored.
    released: Option<Moment>,
    /// When the pulse that is on should end, while nothing has happened that moves its release.
    ends: Option<Duration>,
    /// The width of the pulse that was sent last.
    width: Duration,
    /// The plant has said that it may still be on, or could not store it.
    is_excused: bool,
    /// It was sent while the disk could not take it.
    is_unstored: bool,
}

struct Permit {
    person: String,
    coil: usize,
    on: bool,
    until: Duration,
}

#[derive(Default)]
pub struct Pulses {
    coils: [Coil; 2],
    permits: Vec<Permit>,
    /// Until when a stop or an edit may cut a pulse short.
    cut_until: Duration,
}

impl Pulses {
    pub fn mark_stored(&mut self, is_stored: impl Fn(Moment) -> bool) {
        for coil in self.coils.iter_mut().filter(|_| self.permits.is_empty()) {
            if coil.released.take_if(|moment| is_stored(*moment)).is_some() {
                coil.may_be_open = false;
            }
        }
    }

    pub fn ends(&mut self) {
        self.permits.clear();
        for coil in &mut self.coils {
            coil.ends = None;
            coil.released = None;
            coil.is_excused |= coil.is_unstored;
        }
    }

    pub fn may_be_forgotten(&mut self) {
        self.coils.iter_mut().for_each(|coil| coil.is_excused = true);
    }

    pub fn hear(&mut self, events: &[&AlarmEvent]) {
        let gives_up = |event: &&AlarmEvent| {
            event.change == AlarmChange::Raised && &*event.status.alarm == "vigia.release"
        };
        if events.iter().any(gives_up) {
            self.may_be_forgotten();
        }
    }
}

impl Oracle {
    pub(super) fn permit_jog(&mut self, number: u64, on: bool) {
        let Some(jog) = self.design.machine.as_ref().and_then(|machine| machine.jog) else {
            return;
        };
        let until = self.now.time + WRITE_DEADLINE;
        self.pulses.permits.push(Permit {
            person: format!("person{number}"),
            coil: jog.coil,
            on,
            until,
        });
        let coil = &mut self.pulses.coils[jog.coil];
        coil.width = jog.width;
        coil.ends = None;
        if on {
            coil.may_be_open = true;
            coil.released = None;
        }
    }

    /// A stop or an edit waits for pulses, and may cut them short.
    pub fn pulses_may_end(&mut self, within: Duration) {
        self.pulses.cut_until = self.now.time + within;
        self.pulses.coils.iter_mut().for_each(|coil| coil.ends = None);
    }

    /// A release may now fail or wait.
    pub fn machine_is_lost(&mut self) {
        self.pulses.coils.iter_mut().for_each(|coil| coil.ends = None);
    }

    /// The link puts a write on the wire, which the machine carries out if it `acts`.
    pub fn coil_written(&mut self, index: usize, on: bool, acts: bool, origin: &Origin) -> Verdict {
        let now = self.now.time;
        let Origin::Client { user, .. } = origin else { unreachable!("only people pulse") };
        self.pulses.permits.retain(|permit| now < permit.until);
        let is_it =
            |permit: &mut Permit| (&*permit.person, permit.coil, permit.on) == (user, index, on);
        let is_asked = self.pulses.permits.extract_if(.., is_it).count() > 0;
        let coil = &mut self.pulses.coils[index];
        ensure!(
            is_asked || (!on && coil.may_be_open),
            "no output moves unasked",
            "{origin} wrote {on} to coil {index} at {now:?}"
        );
        let ends = coil.ends.take().filter(|_| !is_asked);
        ensure!(
            ends.is_none_or(|ends| now >= ends),
            "a pulse lasts its time",
            "coil {index} is released at {now:?}, before {ends:?}"
        );
        if on && acts {
            coil.released = None;
            coil.is_excused = false;
            coil.is_unstored = !self.disk.is_dependable(now) || self.disk.is_blind;
            self.count("pulses");
        } else if !is_asked && &**user == "runtime" {
            self.count("pulses released after a restart");
        }
        Ok(())
    }

    pub fn coil_answered(&mut self, index: usize, on: bool, is_confirmed: bool) {
        let is_alone = self.pulses.permits.is_empty();
        let coil = &mut self.pulses.coils[index];
        if on && is_confirmed && is_alone && self.now.time > self.pulses.cut_until {
            coil.ends = Some(self.now.time + coil.width);
        } else if !on && is_confirmed && is_alone {
            coil.released = Some(Moment { turn: self.now.turn + 1, ..self.now });
        }
    }

    /// The link has nothing to write.
    pub fn check_releases(&mut self, is_sound: bool) -> Verdict {
        for coil in self.pulses.coils.iter().filter(|_| is_sound) {
            let is_late = coil.ends.is_some_and(|ends| self.now.time > ends + LATENESS);
            ensure!(
                !is_late,
                "a pulse is released on time",
                "one that ended at {:?} is not",
                coil.ends
            );
        }
        Ok(())
    }

    pub(super) fn check_coils(&self, coils: [bool; 2]) -> Verdict {
        for (index, is_on) in coils.into_iter().enumerate() {
            ensure!(
                !is_on || self.pulses.coils[index].is_excused,
                "no pulse stays on in silence",
                "coil {index} is on"
            );
        }
        Ok(())
    }
}
