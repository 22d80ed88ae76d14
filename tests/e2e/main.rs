//! The built binary against real peers. `tests/setup` installs them; a missing one fails its tests.

#![allow(clippy::unwrap_used, reason = "in a test, a panic is the report")]

mod commands;
mod durability;
mod firmata;
mod library;
mod modbus_client;
mod modbus_server;
mod mqtt;
mod notify;
mod pci;
mod plan;
mod postgres;
mod ring;
mod stdio;
mod support;
mod web;
mod window;
