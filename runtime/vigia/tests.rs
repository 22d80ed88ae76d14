//! A program's own [`LinkType`], under the contract of every driver.

use crate::{Element, LinkType, ReadError, Value, WriteError};
use std::fmt;
use vigia_link::testing::{BlockingLine, contract::Device};

/// It answers `?` with its input, and `!` with `!`.
struct Gauge(String);

impl fmt::Display for Gauge {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl LinkType for Gauge {
    type Address = u8;
    type Connection = BlockingLine;

    fn from_element(element: &Element) -> Option<Self> {
        element.required("host").map(Self)
    }

    fn address(&self, tag: &Element) -> Option<u8> {
        tag.required("channel")
    }

    fn connect(&self) -> Result<BlockingLine, String> {
        BlockingLine::open(&self.0)
    }

    fn read(&self, line: &mut BlockingLine, _: &u8) -> Result<Value, ReadError> {
        let reply = line.exchange(b"?").ok_or(ReadError::Lost("no reply".into()))?;
        Ok(u16::from(reply[0]).into())
    }

    fn write(&self, line: &mut BlockingLine, _: &u8, _: &Value) -> Result<(), WriteError> {
        line.exchange(b"!").map(drop).ok_or(WriteError::Unknown("no reply".into()))
    }
}

#[derive(Default)]
struct Model {
    input: u8,
    writes: usize,
}

impl Device for Model {
    const LINK: &str = "<gauge name='link' {hosts}/>";
    const TAGS: &str = "<tag name='input' link='link' channel='0'/><tag name='output' link='link' channel='1' writable='true'/>";
    const EXTRA_TAG: &str = "<tag name='extra' link='link' channel='2'/>";
    const IS_A_PROGRAMS: bool = true;

    fn link_type() -> vigia_link::LinkType {
        vigia_link::LinkType::new("gauge", crate::poller::read::<Gauge>)
    }

    fn answer(&mut self, request: &[u8]) -> Vec<u8> {
        self.writes += usize::from(request == b"!");
        vec![if request == b"!" { b'!' } else { self.input }]
    }

    fn set_input(&mut self, value: u8) {
        self.input = value;
    }

    fn writes(&self) -> usize {
        self.writes
    }
}

// It has no backup host, and a slow device only holds up its own code.
vigia_link::contract_tests!(Model: absent_at_the_start lost_in_mid_read lost_in_mid_write silent silent_under_writes restarted reloaded gated browsed);
