//! MQTT 3.1.1 and 5: the link that takes tags from a broker's topics, and the publisher.

mod availability;
mod broker;
mod config;
mod driver;
mod item;
mod login;
mod packets;
mod path;
mod readings;
mod reasons;
mod server;

pub use packets::{Heard, Message};
pub use server::{Connection, Publisher, PublisherMemory, Session};

use broker::{Broker, parse_topic};
use login::Login;
use vigia_engine::Extensions;
use vigia_link::LinkType;

/// `<mqtt>` in `<links>`.
pub fn link_type() -> LinkType {
    LinkType::new("mqtt", config::Config::read).with_schema(include_str!("../schema.xsd"))
}

/// Offers `<mqtt>` as a link and as a server.
pub fn register(extensions: &mut Extensions) {
    extensions.links.push(link_type());
    extensions.add_service("mqtt", server::Config::read);
}

#[cfg(test)]
mod tests;
