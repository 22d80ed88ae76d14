//! Runs a plant: on its own threads behind a [`Handle`], or step by step on a virtual clock.

mod handle;
mod instance;
pub mod json;
mod load;
mod model;
mod reasons;
mod recipes;
mod report;
mod scan;
mod script_host;
mod service;
mod subscription;
mod threads;
mod viewer;
mod virtual_plant;
pub mod wire;

pub use handle::{Command, Error, Handle, HeldButton, Reply};
pub use load::{Extensions, LoadError, Loaded};
pub use model::Model;
pub use recipes::{Recipe, RecipeCommand, RecipeSet};
pub use report::{Parcel, Report, ReportRequest, Undelivered, media_type};
pub use scan::Mode;
pub use service::{AlarmFeed, ServiceConfig, ServiceContext, ServiceType, same_settings};
pub use subscription::{Event, Interest, Subscription, TagStatus};
pub use threads::{Settings, make_room_for_links, start};
pub use viewer::{Input, OpenViewer, Patch, Viewer};
pub use vigia_script::Function;
pub use virtual_plant::{SentWrite, VirtualPlant};

/// The scanner's own interface, for a driver other than [`start`] and [`VirtualPlant`].
pub mod stepping {
    pub use crate::instance::tenant;
    pub use crate::scan::{Lane, Run, Scanner, ServerNews, Work, Write};
    pub use crate::script_host::{Access, run as run_script};
    pub use crate::threads::PULSE_PATIENCE;
}

/// The time of day, for what stands outside the scan and so is not given one.
pub fn now() -> vigia_core::Timestamp {
    vigia_core::Clock::now(&vigia_link::SystemClock::default()).wall
}

#[cfg(test)]
mod tests;
