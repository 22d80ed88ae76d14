//! MQTT 5: a connection to a broker, and the link that takes tags from its topics.

mod broker;
mod link;

pub use broker::{Broker, Heard, Message, parse_topic};
pub use link::Config;
