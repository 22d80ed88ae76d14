//! Modbus over RTU, ASCII, TCP and RTU over TCP.

mod blocks;
mod client;
pub mod codec;
mod config;
pub mod frame;
pub mod line;
pub mod listen;
pub mod pdu;
mod place;
mod planning;
pub mod serve;

pub use config::{Config, Device, Item, read_framing};
pub use place::{Notation, Place, Table};

#[cfg(test)]
mod tests;
