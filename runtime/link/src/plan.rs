//! What a link expects of its bus, before it is commissioned.

use std::time::Duration;
use vigia_core::TagId;
use vigia_core::schedule::{Analysis, Task, worldfip::Bus};

/// One request that a link repeats.
pub struct PlannedRequest {
    /// What it reads, for people.
    pub what: String,
    /// Its period and its cost.
    pub task: Task,
    /// The tags that it reads.
    pub tags: Vec<TagId>,
}

/// A bus with one master, which asks for everything.
pub struct Polled {
    /// The requests.
    pub requests: Vec<PlannedRequest>,
    /// Their load, and each one's worst response.
    pub analysis: Analysis,
    /// The longest from giving a write to its answer: the longest read, and then the longest write.
    pub write_delay: Duration,
    /// If the requests do not fit, changes that each would make them.
    pub remedies: Vec<String>,
}

/// What a ring can carry, with no frames lost.
pub struct RingForecast {
    /// The time of a lap.
    pub rotation: Duration,
    /// The readings a second that it can carry, and that its tags make.
    pub capacity: f64,
    /// See `capacity`.
    pub demand: f64,
    /// The longest that a reading takes to arrive, if all sensors are sampled at once.
    pub delay: Duration,
    /// Each tag with its period.
    pub tags: Vec<(TagId, Duration)>,
}

/// A link's plan.
pub enum Plan {
    /// Modbus.
    Polled(Polled),
    /// WorldFIP.
    WorldFip(Bus),
    /// A wireless ring.
    Ring(RingForecast),
}

impl Plan {
    /// The share of the bus's time that its periodic traffic needs.
    pub fn load(&self) -> f64 {
        match self {
            Self::Polled(polled) => polled.analysis.load,
            Self::WorldFip(bus) => bus.load(),
            Self::Ring(ring) => ring.demand / ring.capacity,
        }
    }
}
