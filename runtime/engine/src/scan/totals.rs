//! Keeps each total's ledger up to date, stores it, and shows it in its tags.

use super::{clock::WallClock, effects::Effects, tags::Table};
use crate::reasons;
use std::collections::BTreeMap;
use std::time::Duration;
use vigia_core::tag::Source;
use vigia_core::time::{millis, next_cycle};
use vigia_core::total::{Input, Kind, Ledger, Step, Sum, Total};
use vigia_core::{Reason, TagId, Timestamp, Value, plant::Plant};
use vigia_store::Change;

/// A total that does not change is still stored this often, for its coverage.
const STORE: Duration = Duration::from_secs(60);

#[derive(Clone)]
struct Account {
    /// There is none before the clock has been set, nor while what was stored is not known.
    ledger: Option<Ledger>,
    /// What the input has been since `since`. Time is counted on the monotonic clock, in whole milliseconds.
    input: Option<Input>,
    since: i64,
    /// The ledger is from an earlier run, and has yet to be told of the time since.
    has_slept: bool,
    /// How many milliseconds it has counted in this run while the clock was wrong.
    blind: i64,
    store_at: Duration,
}

#[derive(Default)]
pub(super) struct Totals {
    accounts: BTreeMap<TagId, Account>,
    /// For each scan period that a total has, when it is next due.
    cycles: BTreeMap<Duration, Duration>,
}

impl Totals {
    pub fn next_due(&self) -> Option<Duration> {
        self.cycles.values().min().copied()
    }
}

/// Where an input comes from and how it is scaled, through all the expressions and adapters that lead to it.
fn basis(plant: &Plant, input: TagId) -> String {
    let (mut parts, mut open, mut seen) =
        (Vec::new(), vec![input], std::collections::BTreeSet::new());
    while let Some(tag) = open.pop() {
        if !seen.insert(tag) {
            continue;
        }
        for adapter in plant
            .graph
            .feeders(tag)
            .map(|index| &plant.tag_adapters[index])
            .filter(|adapter| adapter.differs.is_none())
        {
            parts.push(format!("{:?}", adapter.mapping));
            open.push(adapter.from.0);
        }
        let tag = plant.tag(tag);
        match &tag.source {
            Source::Link { device, wiring, .. } => {
                let terms = tag.scaling.as_ref().map(|scaling| scaling.terms());
                parts.push(format!("{:x} {wiring:x} {terms:?}", plant.devices[*device].identity));
            }
            Source::Computed(expression) => parts.push(expression.text().trim().into()),
            Source::Memory(first) => parts.push(format!("{first:?}")),
            _ => {}
        }
        open.extend(tag.source.inputs());
    }
    parts.join("; ")
}

/// The totals, with what keeping them takes.
pub(super) struct Accountant<'a> {
    pub totals: &'a mut Totals,
    pub clock: &'a mut WallClock,
    pub tags: &'a mut Table,
    pub effects: &'a mut Effects,
    pub plant: &'a Plant,
}

impl Accountant<'_> {
    /// Gives each total of a load its account: that of the last load, or what is stored under its name or its old one.
    pub fn take_up(&mut self, old: Option<&Totals>, lineage: &[Option<TagId>]) {
        let plant = self.plant;
        for (old_name, id) in &plant.renamed {
            let (name, totals) = (&plant.tag(*id).name, &self.effects.state().totals);
            if let Some(ledger) =
                totals.get(old_name).filter(|_| !totals.contains_key(name)).cloned()
            {
                self.effects.keep(Change::Total(name.clone(), Some(Box::new(ledger))));
                self.effects.keep(Change::Total(old_name.clone(), None));
            }
        }
        let is_total = |name: &str| {
            plant
                .names
                .get(name)
                .is_some_and(|id| matches!(plant.tag(*id).source, Source::Total(_)))
        };
        for (name, ledger) in self.effects.state().totals.clone() {
            if !is_total(&name) && plant.has_expired(ledger.time, self.effects.now.wall) {
                self.effects.inform(format!(
                    "the total {name} has lain dormant for history's keep, and is dropped"
                ));
                self.effects.keep(Change::Total(name, None));
            }
        }
        for (id, tag) in plant.each_tag() {
            let Source::Total(total) = &tag.source else { continue };
            let running =
                old.zip(lineage[id.index()]).and_then(|(old, was)| old.accounts.get(&was));
            let mut account = running
                .filter(|account| account.ledger.is_some())
                .cloned()
                .unwrap_or_else(|| Account {
                    ledger: self.effects.state().totals.get(&tag.name).cloned(),
                    input: None,
                    since: millis(self.effects.now.mono),
                    has_slept: true,
                    blind: 0,
                    store_at: Duration::ZERO,
                });
            if let Some(other) = account.ledger.take_if(|ledger| ledger.meaning != total.meaning())
                && total.slices.is_some()
            {
                self.effects.warn(format!(
                    "the total {} has another kind or reset now, so it begins anew; it was {}",
                    tag.name, other.running.value
                ));
            }
            let basis = basis(plant, total.of);
            if let Some(ledger) = account.ledger.as_mut().filter(|ledger| ledger.basis != basis) {
                ledger.baseline = None;
                ledger.basis = basis;
            }
            self.totals.accounts.insert(id, account);
            self.totals.cycles.insert(tag.scan, self.effects.now.mono + tag.scan);
        }
    }

    pub fn update_due(&mut self) {
        let now = self.effects.now.mono;
        let mut periods = Vec::new();
        for (period, due) in self.totals.cycles.iter_mut().filter(|(_, due)| **due <= now) {
            *due = next_cycle(*due, *period, now);
            periods.push(*period);
        }
        if !periods.is_empty() {
            let ids = self
                .totals
                .accounts
                .keys()
                .copied()
                .filter(|id| periods.contains(&self.plant.tag(*id).scan));
            ids.collect::<Vec<_>>().into_iter().for_each(|id| self.update(id));
        }
    }

    /// Stores each total as it is now, before a stop or a reload.
    pub fn store_all(&mut self) {
        for id in self.totals.accounts.keys().copied().collect::<Vec<_>>() {
            self.count(id, true);
        }
    }

    /// The clock was ahead. Each running period goes on as the one that holds this time.
    pub fn set_back(&mut self, time: Timestamp) {
        for account in self.totals.accounts.values_mut() {
            account.store_at = Duration::ZERO;
            if let Some(ledger) = &mut account.ledger {
                ledger.lap += 1;
                ledger.time = ledger.time.min(time);
            }
        }
    }

    /// Why a total has no ledger, and may not begin one.
    fn why_unknown(&self, id: TagId, total: &Total) -> Option<Reason> {
        let kept = self.effects.state().values.get(&self.plant.tag(id).name);
        // What the disk has given up late is taken up by the load that follows.
        let stored = self.effects.state().totals.get(&self.plant.tag(id).name);
        if self.effects.is_state_unread
            || stored.is_some_and(|ledger| ledger.meaning == total.meaning())
        {
            Some(reasons::state_is_unread())
        } else if self.clock.time().is_none() {
            Some(reasons::clock_is_behind())
        } else {
            // One that resets begins anew, and its coverage tells what it lacks.
            (total.reset.is_none() && kept.is_some_and(|kept| kept.current().is_none()))
                .then(reasons::total_is_lost)
        }
    }

    /// Brings a total's ledger up to now, and has it take its input's present value.
    fn count(&mut self, id: TagId, must_store: bool) {
        let plant = self.plant;
        let tag = plant.tag(id);
        let Source::Total(total) = &tag.source else { return };
        let may_begin = self.why_unknown(id, total).is_none();
        let sample = self.tags.inputs().get(total.of);
        // A value that someone has forced says nothing of what has flowed.
        let is_forced = sample.is_simulated() && !self.tags.is_fed(total.of);
        let value =
            sample.number().filter(|_| !is_forced && !self.tags.inputs().is_provisional(total.of));
        let input = value.map(|value| Input { value, is_simulated: sample.is_simulated() });
        let Some(account) = self.totals.accounts.get_mut(&id) else { return };
        let now = millis(self.effects.now.mono);
        let elapsed = now - std::mem::replace(&mut account.since, now);
        let held = std::mem::replace(&mut account.input, input);
        let time = self.clock.time();
        let essence =
            |ledger: &Ledger| (ledger.running.value, ledger.baseline.map(|baseline| baseline.last));
        // A counter's device makes up for a kill, and nothing else does: not for a start, a closed period, a first reading or a drop.
        let milestone = |ledger: &Ledger| {
            (ledger.previous, ledger.baseline.map(|baseline| baseline.before_drop))
        };
        let before = account.ledger.as_ref().map(|ledger| (essence(ledger), milestone(ledger)));
        let mut closed = Vec::new();
        let ledger = match (&mut account.ledger, time) {
            (Some(ledger), Some(time)) => {
                // What was counted while the clock was wrong lies within that time, and is not counted twice.
                if std::mem::take(&mut account.has_slept) {
                    let slept = time.millis() - ledger.time.millis() - elapsed - account.blind;
                    closed.extend(ledger.advance(
                        total,
                        &plant.calendar,
                        None,
                        slept.max(0),
                        Timestamp::from_millis(time.millis() - elapsed).max(ledger.time),
                    ));
                }
                closed.extend(ledger.advance(
                    total,
                    &plant.calendar,
                    held,
                    elapsed,
                    time.max(ledger.time),
                ));
                ledger
            }
            (Some(ledger), None) => {
                ledger.hold(total, held, elapsed);
                account.blind += elapsed;
                ledger
            }
            (none, Some(time)) if may_begin => {
                account.has_slept = false;
                none.insert(Ledger {
                    basis: basis(plant, total.of),
                    ..Ledger::new(total, &plant.calendar, time)
                })
            }
            (None, _) => return,
        };
        if let Some(input) = input
            && let Step::Dropped(from) = ledger.read(total, input)
            && total.slices.is_some()
        {
            let counter = &plant.tag(total.of).name;
            self.effects.warn(format!("{counter} dropped from {from} to {}, so {} takes it for a new meter and counts on from there", input.value, tag.name));
        }
        let is_milestone =
            !closed.is_empty() || before.map(|before| before.1) != Some(milestone(ledger));
        let has_changed = is_milestone || before.map(|before| before.0) != Some(essence(ledger));
        for entry in closed {
            self.effects.keep(Change::Period(tag.name.clone(), entry));
        }
        if has_changed || must_store || self.effects.now.mono >= account.store_at {
            account.store_at = self.effects.now.mono + STORE;
            self.effects.keep(Change::Total(tag.name.clone(), Some(Box::new(ledger.clone()))));
        }
        if is_milestone || (has_changed && total.kind == Kind::Starts) {
            self.effects.store_now();
        }
    }

    pub fn update(&mut self, id: TagId) {
        self.count(id, false);
        let plant = self.plant;
        let Source::Total(total) = &plant.tag(id).source else { return };
        if let Some((reset, time)) = total.reset.zip(self.clock.time()) {
            self.clock.wake_at(plant.calendar.bounds(reset, time).1);
        }
        let ledger = self.totals.accounts.get(&id).and_then(|account| account.ledger.as_ref());
        let sums = ledger.map(|ledger| (ledger.running, ledger.previous));
        let sums =
            sums.ok_or_else(|| self.why_unknown(id, total).unwrap_or_else(reasons::not_known));
        let running = sums.clone().map(|(running, _)| running);
        self.show_sum(id, total.coverage, running.clone(), running);
        if let Some((value, coverage)) = total.previous {
            let previous =
                sums.and_then(|(_, previous)| previous.ok_or_else(reasons::no_period_yet));
            let known = previous.clone().and_then(|sum| {
                if sum.known > 0 { Ok(sum) } else { Err(reasons::nothing_known()) }
            });
            self.show_sum(value, Some(coverage), known, previous);
        }
    }

    /// Whoever follows a sum is told its coverage with it, and so hears of a change in either.
    fn show_sum(
        &mut self,
        id: TagId,
        coverage: Option<TagId>,
        sum: Result<Sum, Reason>,
        covered: Result<Sum, Reason>,
    ) {
        let before = self.tags.status(id);
        if let Some(coverage) = coverage {
            self.show(coverage, covered.map(|sum| (sum.coverage(), false)));
        }
        self.show(id, sum.map(|sum| (sum.value, sum.is_simulated)));
        let after = self.tags.status(id);
        if after.sample == before.sample
            && after.coverage != before.coverage
            && self.effects.subscribers.wants(id)
        {
            self.effects.subscribers.tag(id, after);
        }
    }

    fn show(&mut self, id: TagId, outcome: Result<(f64, bool), Reason>) {
        if self.tags.is_fed(id) {
            let outcome = outcome.map(|(x, is_simulated)| (Value::Real(x), is_simulated));
            self.tags.feed(id, outcome, self.effects);
        }
    }

    /// Gives a total's running period a sum.
    pub fn preset(&mut self, id: TagId, value: f64) -> Result<(), Reason> {
        let name = self.plant.tag(id).name.clone();
        if self.effects.state().values.get(&name).is_some_and(|kept| kept.current().is_none()) {
            self.effects.keep(Change::Value(name, None));
        }
        self.count(id, false);
        let account = self.totals.accounts.get_mut(&id);
        let is_read = account.as_ref().is_some_and(|account| account.input.is_some());
        let ledger = account.and_then(|account| account.ledger.as_mut());
        let unknown = if self.effects.is_state_unread {
            reasons::state_is_unread
        } else {
            reasons::clock_is_behind
        };
        let ledger = ledger.ok_or_else(unknown)?;
        ledger.preset(value);
        // What a counter has counted since it was last read is in the preset.
        ledger.baseline.take_if(|_| !is_read);
        self.count(id, true);
        self.update(id);
        Ok(())
    }
}
