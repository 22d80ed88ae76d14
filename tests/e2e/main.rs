//! The built binary against real peers. `tests/setup` installs them; a missing one fails its tests.

#![allow(clippy::unwrap_used, reason = "in a test, a panic is the report")]

mod calendar;
mod commands;
mod devices;
mod durability;
mod edges;
mod files;
mod firmata;
mod import;
mod library;
mod meaning;
mod modbus_client;
mod modbus_server;
mod mqtt;
mod notify;
mod pci;
mod plan;
mod postgres;
mod promises;
mod questions;
mod recipes;
mod rehearsal;
mod released;
mod reports;
mod rights;
mod ring;
mod saves;
mod schema;
mod stdio;
mod support;
mod web;
mod window;
