//! Whom a plant trusts: its accounts and their sessions, TLS, and the services that it logs in to.

pub mod accounts;
mod service;
pub mod tls;

pub use service::{ServiceEndpoint, Trust};
