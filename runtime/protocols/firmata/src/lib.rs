//! Firmata, for an Arduino running StandardFirmata.
//!
//! Only constants come from `firmata-rs`. Its `Board` (0.4.3) drives the wrong pin above 15, assumes that
//! A0 is pin 14, panics on some pins, loses framing on one stray byte, and retries for minutes.

mod board;
mod config;
mod driver;
pub mod message;
mod pins;
mod probe;
mod reasons;
pub mod session;

pub use board::Board;
pub use config::Config;

use vigia_engine::Extensions;
use vigia_link::LinkType;

/// `<firmata>` in `<links>`.
pub fn link_type() -> LinkType {
    LinkType::new("firmata", Config::read)
        .with_schema(include_str!("../schema.xsd"))
        .with_probe::<probe::Probe>()
}

/// Offers `<firmata>` as a link.
pub fn register(extensions: &mut Extensions) {
    extensions.links.push(link_type());
}

#[cfg(test)]
mod tests;
