use super::reply;
use crate::frame::{self, ACK, Frame, GREETING, SUBSCRIBE, TAGS, WARN, WRITE};
use vigia_link::{LinkType, testing::contract::Device};

#[derive(Default)]
struct Server {
    input: u8,
    writes: usize,
}

impl Server {
    fn line(&self) -> String {
        format!(
            r#"[{{"event":"tag","tag":"input","value":{},"quality":"good","time":"2026-01-31T12:00:00Z"}}]"#,
            self.input
        )
    }
}

impl Device for Server {
    const LINK: &str = "<pci name='link' {hosts}/>";
    const TAGS: &str =
        "<tag name='input' link='link'/><tag name='output' link='link' writable='true'/>";
    const EXTRA_TAG: &str = "<tag name='extra' link='link'/>";
    const IS_BROWSABLE: bool = true;

    fn link_type() -> LinkType {
        crate::link_type()
    }

    fn answer(&mut self, request: &[u8]) -> Vec<u8> {
        let Ok(Some(Frame { id, function, data, .. })) = frame::take(&mut request.to_vec(), true)
        else {
            return GREETING.into();
        };
        self.writes += usize::from(function == WRITE);
        let result = match function {
            SUBSCRIBE => self.line(),
            TAGS if data == br#"{"first":0}"# => r#"[{"tag":"input","writable":false}]"#.into(),
            TAGS => "[]".into(),
            _ => "{}".into(),
        };
        [reply(id, ACK, ""), reply(id, function, &result)].concat()
    }

    fn push(&mut self) -> Vec<u8> {
        reply(-1, WARN, &self.line())
    }

    fn set_input(&mut self, value: u8) {
        self.input = value;
    }

    fn writes(&self) -> usize {
        self.writes
    }
}

vigia_link::contract_tests!(Server);
