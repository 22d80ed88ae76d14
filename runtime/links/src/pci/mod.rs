//! PCI, by which one Vigia supervises others. `docs/pci.md` is its specification.

mod client;
pub mod frame;
mod link;

pub use client::{Client, Failure, Target};
pub use link::Config;

#[cfg(test)]
mod tests;
