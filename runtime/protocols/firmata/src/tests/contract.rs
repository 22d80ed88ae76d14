use super::Board;
use vigia_link::{LinkType, testing::contract::Device};

struct Uno {
    board: Board,
    input: u8,
    writes: usize,
}

impl Default for Uno {
    fn default() -> Self {
        Self { board: Board::uno(), input: 0, writes: 0 }
    }
}

impl Device for Uno {
    const LINK: &str = "<firmata name='link' {hosts}/>";
    const TAGS: &str =
        "<tag name='input' link='link' pin='a:0:i'/><tag name='output' link='link' pin='d:8:o'/>";
    const EXTRA_TAG: &str = "<tag name='extra' link='link' pin='d:2:i'/>";
    const IS_BROWSABLE: bool = true;

    fn link_type() -> LinkType {
        crate::link_type()
    }

    fn answer(&mut self, command: &[u8]) -> Vec<u8> {
        self.writes += usize::from(matches!(command, [0x90..=0x9F, ..]));
        self.board.reply(command)
    }

    fn push(&mut self) -> Vec<u8> {
        vec![0xE0, self.input, 0]
    }

    fn set_input(&mut self, value: u8) {
        self.input = value;
    }

    fn writes(&self) -> usize {
        self.writes
    }

    /// Opening its port resets a board.
    fn is_disturbed(&self) -> bool {
        true
    }

    fn shown(value: u8) -> String {
        vigia_core::Value::from(f64::from(value) / 1023.0).to_string()
    }
}

vigia_link::contract_tests!(Uno);
