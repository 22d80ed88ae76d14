//! Each write that a link sends has a cause that the rules allow, and comes once and in time.
//! One that is due is sent.
//! In the end each device agrees with its adapter, or an alarm stands.

use super::truth::Truth;
use super::watchers::{Change, Watcher};
use super::{Moment, Oracle, Turn};
use crate::design::{Adapter, DRIVEN, Design, INPUTS, Slot, WRITE_DEADLINE};
use crate::devices::Place;
use crate::{Verdict, ensure};
use std::collections::BTreeMap;
use std::time::Duration;
use vigia_core::{code::Trigger, command::Origin};

/// For this long after a new connection, a difference may be taken for a restart of the device.
const SUSPICION: Duration = Duration::from_secs(6);
const RESTORES: u8 = 3;
/// From when a write falls due until it has been read back, with the longest timeout.
const LONGEST_WRITE: Duration = Duration::from_secs(21);

#[derive(Debug, PartialEq)]
enum Cause {
    Person(String),
    Script,
    Adapter,
}

/// Leave for one write.
#[derive(Debug)]
struct Permit {
    tag: Slot,
    cause: Cause,
    value: f64,
    until: Duration,
    /// It must be used, if its link has the time.
    is_due: bool,
    /// What it is counted as.
    kind: &'static str,
}

/// What an adapter may do besides following a change, in this run.
#[derive(Default)]
struct Rights {
    /// The values that its source has given, each with until when a write of it may still be on its way.
    recent: Vec<(f64, Option<Duration>)>,
    /// Its value was due in this run, or the device was seen to have it.
    is_asked_for: bool,
    /// The last of its values that the device was seen to have.
    last_agreed: Option<f64>,
    /// When its device came back, if it has not agreed since, and how many writes `hold` has left.
    comeback: Option<(Duration, u8)>,
    /// Until when a change of its register may be its own doing, or a restart's.
    is_stirred_until: Duration,
    /// What the register was seen to turn to at any other time.
    set_by_other: Option<i32>,
}

impl Rights {
    fn grant_value(&mut self, now: Duration) {
        self.is_asked_for = true;
        self.comeback = self.comeback.map(|(since, _)| (since, RESTORES));
        self.set_by_other = None;
        self.is_stirred_until = now + LONGEST_WRITE;
    }
}

#[derive(Default)]
pub struct Writes {
    permits: Vec<Permit>,
    rights: BTreeMap<Slot, Rights>,
    /// The outputs that must agree with their adapters, each with since when, unless the disk surely knows of it.
    followed: BTreeMap<Slot, Option<Moment>>,
}

impl Writes {
    pub fn ends(&mut self) {
        self.permits.clear();
        self.rights.clear();
        self.followed.retain(|_, unstored| unstored.is_none());
    }

    /// Nothing may reach the device of a tag that is switched off, not even what was asked for before.
    pub fn revoke(&mut self, tag: Slot) {
        self.permits.retain(|permit| permit.tag != tag);
    }

    /// The chosen writes need no longer be sent.
    fn excuse(&mut self, is_chosen: impl Fn(&Permit) -> bool) {
        for permit in self.permits.iter_mut().filter(|permit| is_chosen(permit)) {
            permit.is_due = false;
        }
    }

    /// A device's return while its tag was switched off gives `hold` no leave.
    pub fn forget_comeback(&mut self, tag: Slot) {
        self.rights.entry(tag).and_modify(|rights| rights.comeback = None);
    }

    pub fn forget_outputs(&mut self) {
        self.followed.clear();
    }

    pub fn mark_stored(&mut self, is_stored: impl Fn(Moment) -> bool) {
        for since in self.followed.values_mut() {
            since.take_if(|since| is_stored(*since));
        }
    }
}

impl Oracle {
    fn is_reachable(&self, tag: Slot) -> bool {
        let link = self.design.register(tag).map(|register| register.link);
        self.facts.is_fed(tag) && link.is_some_and(|link| self.facts.links[link] != Some(false))
    }

    fn permit(&mut self, tag: Slot, cause: Cause, value: f64, is_due: bool, kind: &'static str) {
        if self.is_reachable(tag) {
            let until = self.now.time + WRITE_DEADLINE;
            self.writes.permits.push(Permit { tag, cause, value, until, is_due, kind });
        }
    }

    pub(super) fn permit_person(&mut self, number: u64, tag: Slot, value: i32) {
        if !self.facts.is_fed(tag) && self.facts.is_scanned(tag) {
            self.facts.is_written(&self.design, tag, self.now.time);
        } else if !INPUTS.contains(&tag) && self.is_reachable(tag) {
            let cause = Cause::Person(format!("person{number}"));
            self.permit(tag, cause, value.into(), true, "writes by people");
            self.starts.call_off(tag);
        }
    }

    /// An adapter's value takes the place of any that waits.
    pub(super) fn permit_adapter(
        &mut self,
        output: Slot,
        value: f64,
        is_due: bool,
        kind: &'static str,
    ) {
        self.writes.excuse(|permit| permit.tag == output && permit.cause == Cause::Adapter);
        self.permit(output, Cause::Adapter, value, is_due, kind);
        self.writes.rights.entry(output).or_default().grant_value(self.now.time);
        if is_due {
            self.writes.followed.entry(output).or_insert(Some(self.now));
        }
    }

    /// No link has a write to send or to wait for.
    pub fn check_nothing_is_due(&self) -> Verdict {
        let is_open = |permit: &&Permit| permit.is_due && self.now.time < permit.until;
        let open = self.writes.permits.iter().find(is_open);
        ensure!(
            open.is_none() || self.alarms.is_stopping,
            "a value that is due is sent",
            "{open:?} is not"
        );
        Ok(())
    }

    /// A person enters the value that a tag has, which sends it to the outputs whose alarm stands.
    pub(super) fn permit_repetition(&mut self, source: Slot) {
        let truths = self.facts.truths(&self.design, self.now.time);
        for output in DRIVEN {
            let follows = |adapter: &Adapter| self.design.follows(adapter.from, source);
            if let Some(adapter) = self.design.adapter(output).filter(follows)
                && let Some(value) = truths[&adapter.from].real()
                && self.alarms.is_active(&format!("vigia.{}.differs", self.design.name(output)))
            {
                self.count("set points entered again");
                let value = value * f64::from(adapter.gain);
                self.permit_adapter(output, value, false, "writes by adapters");
            }
        }
    }

    /// A script is about to run, whose run has been found right.
    pub fn script_writes(&mut self, trigger: &Trigger) {
        let number = match trigger.kind {
            "raise" => 1.0,
            "change" => 2.0,
            _ => 3.0,
        };
        // A reload may have renamed the relay since the script fell due.
        self.permit(Slot::Relay, Cause::Script, number, false, "writes by scripts");
    }

    pub(super) fn check_runs(&mut self, turn: &Turn, changes: &[Change]) -> Verdict {
        let runs = |kind| turn.runs.iter().filter(|run| run.trigger.kind == kind).count();
        let change = changes.iter().find(|change| change.watcher == Watcher::Script);
        let allowed = usize::from(change.is_some());
        ensure!(
            runs("change") <= allowed,
            "only a real change runs a script",
            "{} ran",
            runs("change")
        );
        let must_run = change.is_some_and(|change| change.must_act) && !self.alarms.is_stopping;
        ensure!(
            runs("change") > 0 || !must_run,
            "a real change runs its script",
            "{change:?} ran none"
        );
        let raises = turn
            .recorded
            .iter()
            .filter(|event| matches!(event.change.name(), "raised" | "resumed"));
        ensure!(
            runs("raise") <= raises.count(),
            "only an alarm runs its script",
            "{} ran",
            runs("raise")
        );
        Ok(())
    }

    /// Notes what each adapter gives now, and whether its device agrees.
    pub(super) fn follow_outputs(&mut self) {
        if self.writes.rights.is_empty() {
            return;
        }
        let now = self.now.time;
        let truths = self.facts.truths(&self.design, now);
        self.writes.excuse(|permit| {
            let source = self.design.adapter(permit.tag).map(|adapter| truths[&adapter.from]);
            permit.cause == Cause::Adapter
                && matches!(source, Some(Truth::Bad | Truth::Simulated(_)))
        });
        for (output, rights) in &mut self.writes.rights {
            let Some(adapter) = self.design.adapter(*output) else { continue };
            let value = truths[&adapter.from].real().map(|value| value * f64::from(adapter.gain));
            rights.recent.retain(|(_, until)| until.is_none_or(|until| now < until));
            match rights.recent.last_mut() {
                Some((last, None)) if Some(*last) == value => {}
                last => {
                    if let Some((_, until)) = last {
                        until.get_or_insert(now + WRITE_DEADLINE);
                    }
                    rights.recent.extend(value.map(|value| (value, None)));
                }
            }
            let wanted =
                self.facts.baseline(Watcher::Adapter(*output)).map(|baseline| baseline.value);
            let reading = self.facts.raw(*output).zip(self.design.register(*output));
            let has = reading.map(|(raw, register)| f64::from(raw) * register.factor);
            if wanted.is_some() && has == wanted {
                rights.is_asked_for = true;
                rights.last_agreed = wanted;
                rights.comeback.take_if(|(since, _)| now > *since + SUSPICION + WRITE_DEADLINE);
            }
        }
    }

    pub(super) fn load_writes(&mut self, before: &Design) {
        let (design, writes) = (&self.design, &mut self.writes);
        let is_same_target = |slot| {
            design.continues(slot, before)
                && design.register(slot) == before.register(slot)
                && design.place(slot) == before.place(slot)
        };
        let is_same_adapter = |output| {
            let both = design.adapter(output).zip(before.adapter(output));
            design.continues(output, before)
                && both.is_some_and(|(new, old)| {
                    new.from == old.from && design.continues(new.from, before)
                })
        };
        writes.permits.retain(|permit| {
            is_same_target(permit.tag)
                && (permit.cause != Cause::Adapter || is_same_adapter(permit.tag))
        });
        for output in DRIVEN {
            let Some(adapter) = design.adapter(output) else {
                writes.rights.remove(&output);
                writes.followed.remove(&output);
                continue;
            };
            let rights = writes.rights.entry(output).or_default();
            rights.is_asked_for &= is_same_target(output) && is_same_adapter(output);
            rights.last_agreed.take_if(|_| !is_same_target(output));
            let has_given_up_hold =
                before.adapter(output).is_some_and(|old| old.hold && !adapter.hold);
            if !design.continues(output, before) || has_given_up_hold || self.disk.is_blind {
                writes.followed.remove(&output);
            } else if design.name(output) != before.name(output) {
                writes.followed.entry(output).and_modify(|since| *since = Some(self.now));
            }
        }
    }

    /// A link has found its device there (again), gone, or with `None` of no interest.
    pub fn link_found(&mut self, link: usize, is_up: Option<bool>) {
        self.facts.link_found(&self.design, link, is_up);
        self.alarms.link_news.push((link, is_up));
        self.writes.excuse(|permit| {
            is_up == Some(false)
                && self.design.register(permit.tag).is_some_and(|register| register.link == link)
        });
        for (output, rights) in &mut self.writes.rights {
            if is_up == Some(true)
                && self.design.register(*output).is_some_and(|register| register.link == link)
            {
                rights.comeback = Some((self.now.time, RESTORES));
            }
        }
    }

    pub fn read(&mut self, slot: Slot, raw: i32) {
        let now = self.now.time;
        if let Some(rights) = self.writes.rights.get_mut(&slot) {
            let is_calm = now > rights.is_stirred_until
                && rights.comeback.is_none_or(|(since, _)| now > since + SUSPICION);
            if is_calm && self.facts.raw(slot).is_some_and(|before| before != raw) {
                rights.set_by_other = Some(raw);
            }
            rights.set_by_other.take_if(|set| *set != raw);
        }
        self.facts.read(slot, raw);
    }

    /// A register was changed by something other than its adapter, which is a fault only if that has `hold`.
    pub fn changed_locally(&mut self, place: Place) {
        for output in DRIVEN {
            let holds = self.design.adapter(output).is_some_and(|adapter| adapter.hold);
            if self.design.place(output) == Some(place) && !holds {
                self.writes.followed.remove(&output);
            }
        }
    }

    /// A link puts a write on the wire.
    pub fn sent(&mut self, tag: Slot, raw: i32, origin: &Origin) -> Verdict {
        let now = self.now.time;
        let value =
            f64::from(raw) * self.design.register(tag).map_or(1.0, |register| register.factor);
        let cause = match origin {
            Origin::Client { user, .. } => Cause::Person(user.to_string()),
            Origin::Script(_) => Cause::Script,
            Origin::Adapter(_) => Cause::Adapter,
        };
        let is_writers = |permit: &Permit| permit.tag == tag && permit.cause == cause;
        let is_it = |permit: &Permit| is_writers(permit) && permit.value == value;
        self.writes.permits.retain(|permit| now < permit.until);
        if let Some(index) = self.writes.permits.iter().position(is_it) {
            let Permit { kind, is_due, .. } = self.writes.permits[index];
            self.count(kind);
            if is_due {
                self.count("due values sent");
            }
            // An older value of the same writer must not follow a newer one.
            self.writes.permits.extract_if(..=index, |permit| is_writers(permit)).for_each(drop);
            self.writes.excuse(is_it);
        } else {
            ensure!(
                cause == Cause::Adapter && self.facts.is_fed(tag) && self.use_hold(tag, value),
                "no output moves unasked",
                "{origin} wrote {value} to {} at {now:?}",
                self.design.name(tag)
            );
            self.count("writes by hold");
        }
        if cause == Cause::Adapter {
            let rights = self.writes.rights.entry(tag).or_default();
            rights.is_stirred_until = now + LONGEST_WRITE;
            rights.is_asked_for = true;
            self.writes
                .followed
                .entry(tag)
                .or_insert(Some(Moment { turn: self.now.turn + 1, ..self.now }));
        } else if let Some(place) = self.design.place(tag) {
            self.changed_locally(place);
        }
        Ok(())
    }

    /// Says whether an adapter's `hold` allows a write, and counts it.
    fn use_hold(&mut self, tag: Slot, value: f64) -> bool {
        let holds = self.design.adapter(tag).is_some_and(|adapter| adapter.hold);
        let Some(rights) = self.writes.rights.get_mut(&tag).filter(|_| holds) else { return false };
        let is_wanted = rights.recent.iter().any(|recent| recent.0 == value)
            && (rights.is_asked_for || rights.last_agreed == Some(value));
        match &mut rights.comeback {
            Some((_, left @ 1..)) if is_wanted && rights.set_by_other.is_none() => {
                *left -= 1;
                true
            }
            _ => false,
        }
    }

    pub fn check_output(&mut self, output: Slot, raw: i32) -> Verdict {
        let Some((adapter, register)) =
            self.design.adapter(output).zip(self.design.register(output))
        else {
            return Ok(());
        };
        let source = self.facts.truths(&self.design, self.now.time)[&adapter.from].real();
        let Some(wanted) = source.filter(|_| self.facts.is_fed(output)) else {
            return Ok(());
        };
        let wanted = wanted * f64::from(adapter.gain);
        let has = f64::from(raw) * register.factor;
        let name = self.design.name(output);
        let stands = self.alarms.is_active(&format!("vigia.{name}.differs"));
        ensure!(has != wanted || !stands, "a device that agrees has no alarm", "{name} is {has}");
        if self.writes.followed.contains_key(&output) {
            ensure!(
                has == wanted || stands,
                "no device differs from its adapter in silence",
                "{name} is {has}, not {wanted}"
            );
            self.count("outputs checked at the end");
        }
        Ok(())
    }
}
