//! Pulses. A write of true is stored before it is sent, and is followed by false at the place where it went: through a
//! reload, a stop, a lost device and a kill.

use super::effects::Effects;
use crate::Loaded;
use std::collections::{BTreeMap, VecDeque};
use std::{sync::Arc, time::Duration};
use vigia_core::TagId;
use vigia_core::command::{Origin, Role, WriteError};
use vigia_link::WriteCommand;
use vigia_store::{Change, PulsePlace};

/// The pause before a release that has failed is tried again. A device that comes back is tried at once.
const RETRY: Duration = Duration::from_secs(2);
/// At a stop, or an edit that moves its tag, a pulse that has less than this left may run its course.
const LAST_STRETCH: Duration = Duration::from_secs(2);

/// A pulse that may be on.
pub(super) struct Open {
    pub place: PulsePlace,
    /// Its tag and its device in the present load, unless that has no tag at its place.
    pub target: Option<(TagId, usize)>,
    pub origin: Origin,
    pub width: Duration,
    /// A write of true may have reached the device since the last release did.
    may_be_on: bool,
    /// How many writes to it have no answer yet.
    unanswered: usize,
    /// When it is released next. Without a time, it waits for an answer.
    pub due: Option<Duration>,
    /// Its release is overdue, and has been put off once for a link that is being opened.
    pub has_waited: bool,
    /// A release has failed, and its alarm is raised.
    pub has_failed: bool,
    /// A stop or a reload waits for its release.
    pub is_ending: bool,
    /// That release has failed, so the same reload does not wait for another.
    pub has_failed_to_end: bool,
}

/// A write that waits for its pulse to be on disk.
pub(super) struct Delayed {
    /// The number that the store must reach, and until when that is waited for.
    pub stored: (u64, Duration),
    pub link: usize,
    pub command: WriteCommand,
}

/// What an answer has done to a pulse.
pub(super) enum Turn {
    Nothing,
    Closed,
    /// It could not be released, for the first time.
    Stuck,
}

/// It lasts for the whole run. A pulse goes by the name that its tag had when it began.
#[derive(Default)]
pub(super) struct Pulses {
    pub open: BTreeMap<Arc<str>, Open>,
    pub delayed: VecDeque<Delayed>,
    /// The present load's links, to tell where a tag is.
    pub loaded: Option<Loaded>,
}

impl Pulses {
    /// Where a write to a device's tag goes.
    pub fn place_of(&self, id: TagId) -> Option<PulsePlace> {
        let loaded = self.loaded.as_ref()?;
        let device = &loaded.plant.devices[loaded.plant.tag(id).device()?];
        let address = loaded.links[device.link].address(id);
        Some(PulsePlace { device: device.name.clone(), identity: device.identity, address })
    }

    /// Whether a stop or a reload waits for a release.
    pub fn are_ending(&self) -> bool {
        self.open.values().any(|open| open.is_ending)
    }

    /// The name of the pulse that is open on a tag.
    pub fn open_on(&self, id: TagId) -> Option<Arc<str>> {
        let is_its = |open: &Open| open.target.is_some_and(|target| target.0 == id);
        self.open.iter().find(|(_, open)| is_its(open)).map(|(name, _)| name.clone())
    }

    /// Takes up a pulse that an earlier run left open.
    pub fn resume(&mut self, name: Arc<str>, place: PulsePlace, now: Duration) {
        let origin = Origin::program("runtime", "pulse", Role::Operator);
        let open = Open { may_be_on: true, due: Some(now), ..Open::new(place, origin) };
        self.open.entry(name).or_insert(open);
    }

    /// Opens a pulse for a write of true, or lengthens the one that is open. Gives its name.
    pub fn begin(
        &mut self,
        id: TagId,
        origin: &Origin,
        keeps_width: bool,
        effects: &mut Effects,
    ) -> Option<Arc<str>> {
        let plant = self.loaded.as_ref()?.plant.clone();
        let (tag, width) = (plant.tag(id), plant.pulses.get(&id)?.width);
        let place = self.place_of(id)?;
        // A pulse that an edit has cut off from its tag may still have that name.
        let numbered = (1..).map(|n| format!("{},{n}", tag.name).into());
        let mut names = [tag.name.clone()].into_iter().chain(numbered);
        let name = self.open_on(id).or_else(|| names.find(|name| !self.open.contains_key(name)))?;
        let open = self.open.entry(name.clone()).or_insert_with(|| {
            effects.keep(Change::Pulse(name.clone(), Some(place.clone())));
            let target = tag.device().map(|device| (id, device));
            Open { target, ..Open::new(place, origin.clone()) }
        });
        if !keeps_width || open.width.is_zero() {
            open.width = width;
        }
        Some(name)
    }

    /// In a simulation a pulse goes to no device, and ends all the same.
    pub fn simulate(&mut self, id: TagId, origin: &Origin, effects: &mut Effects) {
        if let Some(name) = self.begin(id, origin, false, effects) {
            self.answered(&name, true, &Ok(()), effects);
        }
    }

    /// Counts a write to an open pulse's tag.
    pub fn sent(&mut self, name: &str) {
        if let Some(open) = self.open.get_mut(name) {
            open.unanswered += 1;
        }
    }

    /// Takes the answer to such a write. One that is not `on` leaves nothing to release.
    pub fn answered(
        &mut self,
        name: &Arc<str>,
        on: bool,
        answer: &Result<(), WriteError>,
        effects: &mut Effects,
    ) -> Turn {
        let Some(open) = self.open.get_mut(name) else { return Turn::Nothing };
        let now = effects.now.mono;
        open.unanswered = open.unanswered.saturating_sub(1);
        let mut turn = Turn::Nothing;
        match (on, answer) {
            (true, Ok(())) => {
                open.may_be_on = true;
                open.has_waited = false;
                open.has_failed = false;
                let is_cut_short = open.is_ending && open.width > LAST_STRETCH;
                open.due = Some(if is_cut_short { now } else { now + open.width });
            }
            // Its time has passed in waiting for the answer.
            (true, Err(WriteError::Unknown(_))) => {
                open.may_be_on = true;
                open.due = Some(now);
            }
            (true, Err(_)) => {}
            (false, Ok(())) => open.may_be_on = false,
            // Someone's own write of false has failed, and the release is still to come.
            (false, Err(_)) if open.due.is_some() || !open.may_be_on => {}
            (false, Err(_)) => turn = open.fail(now),
        }
        if open.may_be_on || open.unanswered > 0 {
            return turn;
        }
        self.close(name, effects);
        Turn::Closed
    }

    pub fn close(&mut self, name: &Arc<str>, effects: &mut Effects) -> Option<Open> {
        if effects.state().pulses.contains_key(name) {
            effects.keep(Change::Pulse(name.clone(), None));
            // Until that is stored, a start would release it again, whatever has set the output since.
            effects.store_now();
        }
        self.open.remove(name)
    }

    /// A device has come or gone, so the releases that wait for it are tried now.
    pub fn device_changed(&mut self, device: usize, now: Duration) {
        for open in self
            .open
            .values_mut()
            .filter(|open| open.target.is_some_and(|target| target.1 == device))
        {
            if open.unanswered == 0 && (open.has_failed || open.has_waited) {
                open.due = Some(now);
            }
        }
    }

    /// The pulses whose release is due. One whose last write has no answer yet waits for that.
    pub fn due(&self, now: Duration) -> Vec<Arc<str>> {
        let is_due = |open: &Open| open.next_due().is_some_and(|due| due <= now);
        self.open.iter().filter(|(_, open)| is_due(open)).map(|(name, _)| name.clone()).collect()
    }

    pub fn next_due(&self) -> Option<Duration> {
        let delayed = self.delayed.iter().map(|delayed| delayed.stored.1);
        self.open.values().filter_map(Open::next_due).chain(delayed).min()
    }
}

impl Open {
    /// One with no tag and no width yet, to which nothing has been sent.
    fn new(place: PulsePlace, origin: Origin) -> Self {
        Self {
            place,
            target: None,
            origin,
            width: Duration::ZERO,
            may_be_on: false,
            unanswered: 0,
            due: None,
            has_waited: false,
            has_failed: false,
            is_ending: false,
            has_failed_to_end: false,
        }
    }

    fn next_due(&self) -> Option<Duration> {
        self.due.filter(|_| self.unanswered == 0 && self.target.is_some())
    }

    /// Has it released soon, and waited for.
    pub fn end(&mut self, now: Duration) {
        if self.target.is_some() && !std::mem::replace(&mut self.is_ending, true) {
            let may_run = |due: &Duration| !self.has_failed && *due <= now + LAST_STRETCH;
            self.due = self
                .due
                .filter(may_run)
                .or((self.unanswered == 0 || self.due.is_some()).then_some(now));
        }
    }

    /// A release has failed.
    pub fn fail(&mut self, now: Duration) -> Turn {
        self.due = Some(now + RETRY);
        self.has_failed_to_end |= std::mem::take(&mut self.is_ending);
        if std::mem::replace(&mut self.has_failed, true) { Turn::Nothing } else { Turn::Stuck }
    }
}
