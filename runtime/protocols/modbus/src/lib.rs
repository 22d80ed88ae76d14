//! Modbus over RTU, ASCII, TCP and RTU over TCP: the link, the server and the simulator.

mod address;
mod blocks;
mod config;
mod driver;
pub mod frame;
mod item;
pub mod line;
mod listen;
pub mod pdu;
mod place;
mod planning;
mod probe;
mod reasons;
mod serial;
pub mod serve;
mod server;
mod simulator;

pub use config::{Config, Device};
pub use item::{Item, Scale};
pub use place::{Notation, Place, Table};

use config::read_framing;
use vigia_engine::Extensions;
use vigia_link::LinkType;

/// `<modbus>` in `<links>`.
pub fn link_type() -> LinkType {
    LinkType::new("modbus", Config::read)
        .with_schema(include_str!("../schema.xsd"))
        .with_templates(include_str!("../templates.xml"))
        .with_columns(address::guess_column)
        .with_probe::<probe::Probe>()
}

/// Offers `<modbus>` as a link and as a server.
pub fn register(extensions: &mut Extensions) {
    extensions.links.push(link_type());
    extensions.add_service("modbus", server::Config::read);
}

#[cfg(test)]
mod tests;
