//! How much a plant may have of what a small file can ask for in great numbers.

/// The most of something, and what that is.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Limit(pub usize, pub &'static str);

pub(crate) const TAGS: Limit = Limit(1_000_000, "tags");
pub(crate) const ALARMS: Limit = Limit(1_000_000, "alarms, counting one for each tag watched");
pub(crate) const LINKS: Limit = Limit(10_000, "links");
pub(crate) const DEVICES: Limit = Limit(100_000, "devices and ring nodes");
pub(crate) const SERVERS: Limit = Limit(256, "servers");
pub(crate) const STEPS: Limit = Limit(10_000_000, "steps in all its sequences");
pub(crate) const CODE: Limit = Limit(16 << 20, "bytes of scripts and expressions");
