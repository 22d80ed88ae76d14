//! Field protocols. A link type is one [`LinkConfig`], one [`Link`] and one line in [`built_in`].

mod catalog;
pub mod firmata;
mod link;
pub mod modbus;
pub mod ports;
pub mod transport;

pub use catalog::{Catalog, LinkType};
pub use link::{Context, Link, LinkConfig, Outbox, Presence, Report, SystemClock, Tracer};

/// The link types that come with Vigia, by their elements.
pub fn built_in() -> Vec<LinkType> {
    vec![
        LinkType::new("modbus", |node| Box::new(modbus::Config::read(node))),
        LinkType::new("firmata", |node| Box::new(firmata::Config::read(node))),
    ]
}

#[cfg(test)]
mod testing;
