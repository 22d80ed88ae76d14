//! The tank farm's wireless token ring: the link to its gateways, and a simulated medium for its nodes.

mod config;
mod link;
pub mod medium;
mod merge;

pub use config::{Config, Forecast, Sensor};

use vigia_ring::wire::{LONGEST, Message};

/// The bytes of a message between a gateway and its host.
pub fn encode(message: &Message) -> Vec<u8> {
    message.encode(&mut [0; LONGEST]).into()
}

/// Takes the whole messages off the front of a stream.
pub fn take_messages(stream: &mut Vec<u8>) -> Vec<Message> {
    let (mut messages, mut done) = (Vec::new(), 0);
    while let (message, used @ 1..) = Message::find(&stream[done..]) {
        messages.extend(message);
        done += used;
    }
    stream.drain(..done);
    messages
}

#[cfg(test)]
mod tests;
