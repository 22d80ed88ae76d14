//! Whom a plant trusts: TLS, and the services that it logs in to.

mod service;
pub mod tls;

pub use service::{ServiceEndpoint, Trust};
