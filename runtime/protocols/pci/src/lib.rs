//! PCI, by which one Vigia supervises others: the link, the client and the server. `docs/pci.md` is its specification.

mod client;
mod command;
mod config;
mod driver;
pub mod frame;
mod reasons;
mod server;

pub use client::{Client, Failure, Target};

use vigia_engine::Extensions;
use vigia_link::LinkType;

/// `<pci>` in `<links>`.
pub fn link_type() -> LinkType {
    LinkType::new("pci", config::Config::read)
        .with_schema(include_str!("../schema.xsd"))
        .with_command::<command::Arguments>()
}

/// Offers `<pci>` as a link and as a server.
pub fn register(extensions: &mut Extensions) {
    extensions.links.push(link_type());
    extensions.add_service("pci", server::Config::read);
}

#[cfg(test)]
mod tests;
