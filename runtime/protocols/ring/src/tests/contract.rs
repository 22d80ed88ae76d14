use crate::encode;
use vigia_link::{LinkType, testing::contract::Device};
use vigia_ring_node::Slot;
use vigia_ring_node::wire::{Message, Status};

/// The gateway of a ring that turns already.
#[derive(Default)]
struct Gateway {
    input: u8,
    sequence: u16,
    has_got_an_order: bool,
}

impl Device for Gateway {
    const LINK: &str = "<ring name='link' {hosts} nodes='7' preset='true'/>";
    const TAGS: &str =
        "<tag name='input' link='link' node='7' sensor='0' min='0' max='16' scan='1s'/>";
    const EXTRA_TAG: &str = "<tag name='extra' link='link' node='7' sensor='1' min='0' max='16'/>";

    fn link_type() -> LinkType {
        crate::link_type()
    }

    fn answer(&mut self, _: &[u8]) -> Vec<u8> {
        self.has_got_an_order = true;
        Vec::new()
    }

    fn push(&mut self) -> Vec<u8> {
        self.sequence += 1;
        let status = Status { id: 255, failures: 0, rotation: 25, silence: 0 };
        // The loop's current is 4 mA more than the value, and 160 is 1 mA.
        let data = (u16::from(self.input) + 4) * 160;
        let reading = Slot { node: 7, function: 0, sensor: 0, data, sequence: self.sequence };
        [encode(&Message::Status(status)), encode(&Message::Slot(reading))].concat()
    }

    fn set_input(&mut self, value: u8) {
        self.input = value;
    }

    fn writes(&self) -> usize {
        0
    }

    fn is_disturbed(&self) -> bool {
        self.has_got_an_order
    }
}

vigia_link::contract_tests!(Gateway);
