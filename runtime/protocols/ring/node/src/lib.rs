//! The logic of a wireless token ring's nodes and gateways. `docs/ring.md` is its specification.
//!
//! It has no allocation, I/O or clock, so it could go into a microcontroller. Its owner gives it each frame
//! that the radio hears, and polls it when it is due. Times are microseconds. It is tested on the simulated
//! medium in `vigia-links`.

#![no_std]

mod frame;
mod gateway;
mod node;
mod order;
pub mod wire;

pub use frame::{Frame, SENSORS, Slot, function};
pub use gateway::Gateway;
pub use node::Node;
pub use order::{DEPTH, MAX_GATEWAYS, MAX_TOKENS, Order, Table};
