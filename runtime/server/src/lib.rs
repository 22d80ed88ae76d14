//! What the servers that listen have in common. They reach a plant only through its handle.

mod authenticator;
mod broadcast;
mod listener;
pub mod queries;
mod send_queue;

pub use authenticator::{Address, Authenticator, Credential};
pub use broadcast::{Broadcaster, First, Sink};
pub use listener::{Incoming, Listener, PATIENCE, Stream};
pub use send_queue::SendQueue;
