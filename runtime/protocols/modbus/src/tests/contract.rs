use super::{Framing, Plc};
use vigia_link::{LinkType, testing::contract::Device};

impl Device for Plc {
    const LINK: &str = "<modbus name='link' {hosts}/>";
    const TAGS: &str = "<tag name='input' link='link' holding='0'/><tag name='output' link='link' holding='1' writable='true'/>";
    const EXTRA_TAG: &str = "<tag name='extra' link='link' holding='2'/>";

    fn link_type() -> LinkType {
        crate::link_type()
    }

    fn answer(&mut self, request: &[u8]) -> Vec<u8> {
        self.reply(Framing::Tcp, request)
    }

    fn set_input(&mut self, value: u8) {
        self.set(0, &[value.into()]);
    }

    fn writes(&self) -> usize {
        self.state().writes.len()
    }
}

vigia_link::contract_tests!(Plc);
