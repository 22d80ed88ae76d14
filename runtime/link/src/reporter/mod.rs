//! Where a driver says what it finds. It keeps what every link must know of its devices, and sends the engine batches.

mod ages;
mod round_trip;

use crate::{Event, Presence, Report};
use ages::Ages;
use round_trip::RoundTrip;
use std::time::Duration;
use vigia_core::{Reason, TagId, command::WriteError};

/// Takes a link's events to the engine.
pub type Sink = Box<dyn FnMut(Event) + Send>;

/// The alarms that stood for a link at a load.
#[derive(Default)]
pub struct Standing {
    /// Its devices that were lost.
    pub lost: Vec<usize>,
    /// Its faults, each with its message.
    pub faults: Vec<(&'static str, String)>,
}

/// A driver's way to the engine. Devices are counted within the link.
pub struct Reporter {
    reports: Vec<Report>,
    sink: Sink,
    devices: Vec<(Presence, RoundTrip)>,
    pub(crate) ages: Ages,
    pub(crate) standing: Standing,
    /// A device has answered since the supervisor last looked.
    pub(crate) has_answered: bool,
    pub(crate) has_untried_host: bool,
    pub(crate) confirmation: Option<Result<(), WriteError>>,
    pub(crate) is_stored: bool,
}

impl Reporter {
    /// The longest that a driver should wait for a device while it holds reports.
    pub const PATIENCE: Duration = Duration::from_millis(1);

    /// A reporter for a link with this many devices.
    pub fn new(devices: usize, sink: Sink) -> Self {
        Self {
            reports: Vec::new(),
            sink,
            devices: (0..devices).map(|_| Default::default()).collect(),
            ages: Ages::default(),
            standing: Standing::default(),
            has_answered: false,
            has_untried_host: false,
            confirmation: None,
            is_stored: true,
        }
    }

    /// A reporter for a line that is used outside a plant.
    pub fn unheard() -> Self {
        Self::new(1, Box::new(drop))
    }

    /// Adds a report.
    #[inline]
    pub fn push(&mut self, report: Report) {
        self.reports.push(report);
    }

    /// How many reports wait.
    pub fn held(&self) -> usize {
        self.reports.len()
    }

    /// Sends what waits. A driver calls this before it waits for long.
    pub fn flush(&mut self) {
        if !self.reports.is_empty() {
            (self.sink)(Event::Reports(std::mem::take(&mut self.reports)));
        }
    }

    /// Sends an answer, behind all that was reported before it.
    pub(crate) fn send(&mut self, event: Event) {
        self.flush();
        (self.sink)(event);
    }

    /// Goes over to a new load, which is told of each device's presence.
    /// `devices` has, for each of its devices, the one that it continues.
    pub(crate) fn reload(
        &mut self,
        sink: Sink,
        devices: impl Iterator<Item = Option<usize>>,
        standing: Standing,
    ) {
        self.flush();
        let mut before = std::mem::take(&mut self.devices);
        self.devices = devices
            .map(|was| {
                was.and_then(|was| before.get_mut(was)).map(std::mem::take).unwrap_or_default()
            })
            .collect();
        self.standing = standing;
        self.sink = sink;
        for (device, (presence, _)) in self.devices.iter().enumerate() {
            if *presence != Presence::Unknown {
                self.reports.push(Report::Device(device, presence.clone()));
            }
        }
    }

    /// How many devices the link has.
    pub fn devices(&self) -> usize {
        self.devices.len()
    }

    /// What is known of a device.
    pub fn presence(&self, device: usize) -> &Presence {
        &self.devices[device].0
    }

    /// Whether a device answers.
    #[inline]
    pub fn is_up(&self, device: usize) -> bool {
        matches!(self.presence(device), Presence::Up)
    }

    /// Whether a device is lost.
    #[inline]
    pub fn is_down(&self, device: usize) -> bool {
        matches!(self.presence(device), Presence::Down(_))
    }

    /// The alarms that stood at the last load.
    pub fn standing(&self) -> &Standing {
        &self.standing
    }

    fn set_presence(&mut self, device: usize, presence: Presence) -> bool {
        let (known, round_trip) = &mut self.devices[device];
        if *known == presence {
            return false;
        }
        *known = presence.clone();
        round_trip.forget();
        // The driver of several devices says itself whose values no longer expire.
        if self.devices.len() == 1 {
            self.ages.clear();
        }
        self.push(Report::Device(device, presence));
        true
    }

    /// A device has given a valid reply, be it data or a refusal. This comes before its values.
    /// It says whether the device was not up before, so that all its tags must be reported afresh.
    #[inline]
    pub fn answered(&mut self, device: usize) -> bool {
        self.has_answered = true;
        !self.is_up(device) && self.set_presence(device, Presence::Up)
    }

    /// The host has answered, and that says too little of any device: it was a broker, or a write to a device of which
    /// nothing is read.
    pub fn host_answered(&mut self) {
        self.has_answered = true;
    }

    /// A device is lost, though the connection may be sound. It says whether that, or its reason, is new.
    pub fn lost(&mut self, device: usize, why: Reason) -> bool {
        self.set_presence(device, Presence::Down(why))
    }

    /// Nothing is asked of a device any more.
    pub fn unasked(&mut self, device: usize) {
        self.set_presence(device, Presence::Unknown);
    }

    /// The devices are reached by a new connection, so they may have restarted.
    pub fn reconnected(&mut self) {
        self.reports.extend((0..self.devices.len()).map(Report::Reconnected));
    }

    /// An exchange with a device took this long.
    pub fn round_trip(&mut self, device: usize, time: Duration) {
        if let Some(mean) = self.devices[device].1.add(time) {
            self.push(Report::RoundTrip(device, mean));
        }
    }

    /// A tag's value was pushed at this monotonic time, and turns bad if no other comes within `max_age`.
    pub fn expire(&mut self, tag: TagId, heard: Duration, max_age: Duration) {
        self.ages.insert(tag, heard, max_age);
    }

    /// A tag is bad already, and need not expire.
    pub fn cancel_expiry(&mut self, tag: TagId) {
        self.ages.remove(tag);
    }

    /// Whether the end of this connection would have another host tried at once.
    pub fn has_untried_host(&self) -> bool {
        self.has_untried_host
    }

    /// Answers the write that was left [unconfirmed](crate::Sent::Unconfirmed).
    pub fn confirm(&mut self, answer: Result<(), WriteError>) {
        self.confirmation = Some(answer);
    }

    /// Another plant has carried out the present command, and says that it could not store that.
    pub fn not_stored(&mut self) {
        self.is_stored = false;
    }
}
