//! The tank farm's wireless token ring: the link to its gateways, and a simulated medium for its nodes.

mod config;
mod driver;
mod gateways;
mod medium;
mod merge;
mod plan;
mod reasons;
mod simulator;

use config::Config;
use vigia_engine::Extensions;
use vigia_link::LinkType;
use vigia_ring_node::wire::{LONGEST, Message};

/// `<ring>` in `<links>`.
pub fn link_type() -> LinkType {
    LinkType::new("ring", Config::read).with_schema(include_str!("../schema.xsd"))
}

/// Offers `<ring>` as a link.
pub fn register(extensions: &mut Extensions) {
    extensions.links.push(link_type());
}

/// The bytes of a message between a gateway and its host.
fn encode(message: &Message) -> Vec<u8> {
    message.encode(&mut [0; LONGEST]).into()
}

/// Takes the whole messages off the front of a stream.
fn take_messages(stream: &mut Vec<u8>) -> Vec<Message> {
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
