//! Field protocols. A link type is one [`LinkConfig`], one [`Link`] and one line in [`built_in`].

mod catalog;
pub mod firmata;
pub mod json;
mod link;
pub mod modbus;
#[cfg(feature = "mqtt")]
pub mod mqtt;
pub mod pci;
mod plan;
pub mod ports;
pub mod remote;
pub mod ring;
#[cfg(unix)]
pub mod terminal;
pub mod tls;
pub mod transport;
mod worldfip;

pub use catalog::{Catalog, LinkType};
pub use link::{Context, Link, LinkConfig, Outbox, Presence, Record, Report, SystemClock, Tracer};
pub use plan::{Plan, PlannedRequest, Polled};

/// The link types that come with Vigia, by their elements.
pub fn built_in() -> Vec<LinkType> {
    vec![
        LinkType::new("modbus", |node| Box::new(modbus::Config::read(node))),
        #[cfg(feature = "mqtt")]
        LinkType::new("mqtt", |node| Box::new(mqtt::Config::read(node))),
        LinkType::new("pci", |node| Box::new(pci::Config::read(node))),
        LinkType::new("ring", |node| Box::new(ring::Config::read(node))),
        LinkType::new("worldfip", |node| Box::new(worldfip::Config::read(node))),
        LinkType::new("firmata", |node| Box::new(firmata::Config::read(node))),
    ]
}

#[cfg(test)]
mod testing;
