//! What a program may add to Vigia.

pub(crate) mod link;
pub(crate) mod loader;
mod poller;
#[cfg(feature = "hmi")]
pub(crate) mod window;
