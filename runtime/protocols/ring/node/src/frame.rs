//! What goes over the air.

/// The most bytes in a frame, besides the radio's own header.
pub const MAX_FRAME: usize = 26;
/// The most sensors on a node.
pub const SENSORS: usize = 16;

/// What a slot says. Below [`DEAD`](function::DEAD) it is a reading, and the number counts its node's starts.
pub mod function {
    /// The node is bypassed.
    pub const DEAD: u8 = 8;
    /// It is back.
    pub const ALIVE: u8 = 9;
    /// It answers, but does not know this ring.
    pub const BLANK: u8 = 10;
    /// The first step of initialisation: its successor and predecessor.
    pub const NEIGHBOURS: u8 = 11;
    /// The second: its further predecessors.
    pub const FURTHER: u8 = 12;
    /// The third: switch to acquisition.
    pub const START: u8 = 13;
}

/// One of a token's four places.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Slot {
    /// Whom it is from or about. With 0 it is empty, and `data` is the first position in the ring that may fill it.
    pub node: u8,
    /// Four bits.
    pub function: u8,
    /// Four bits.
    pub sensor: u8,
    /// The reading.
    pub data: u16,
    /// It counts the sensor's readings.
    pub sequence: u16,
}

impl Slot {
    /// Its six bytes.
    pub fn encode(&self) -> [u8; 6] {
        let ([a, b], [c, d]) = (self.data.to_be_bytes(), self.sequence.to_be_bytes());
        [self.node, self.function << 4 | self.sensor & 15, a, b, c, d]
    }

    /// From its six bytes.
    pub fn decode([node, kind, a, b, c, d]: [u8; 6]) -> Self {
        Self {
            node,
            function: kind >> 4,
            sensor: kind & 15,
            data: u16::from_be_bytes([a, b]),
            sequence: u16::from_be_bytes([c, d]),
        }
    }
}

/// The two bits after the sender.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Flag {
    #[default]
    Open,
    Full,
    Setup,
    /// A short frame between neighbours. Its serial says which, and its one slot has the sender's ring.
    Control,
}

pub(crate) const ACK: u8 = 0;
/// Heard, but there is no room for it yet.
pub(crate) const BUSY: u8 = 1;
/// "Send your tokens to me."
pub(crate) const CLAIM: u8 = 2;
pub(crate) const PING: u8 = 3;

/// One frame.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Frame {
    /// Its addressee, which travels in the radio's own header.
    pub to: u8,
    pub(crate) sender: u8,
    pub(crate) flag: Flag,
    /// Six bits. Of a token, they are its lane and its generation.
    pub(crate) serial: u8,
    pub(crate) slots: [Slot; 4],
}

impl Frame {
    /// `about` is the mark of the frame that it answers.
    pub(crate) fn control(kind: u8, ring: u16, about: u8) -> Self {
        let slot = Slot { node: about, data: ring, ..Slot::default() };
        Self {
            flag: Flag::Control,
            serial: kind,
            slots: [slot, Slot::default(), Slot::default(), Slot::default()],
            ..Self::default()
        }
    }

    /// Its second byte.
    pub(crate) fn mark(&self) -> u8 {
        (self.flag as u8) << 6 | self.serial & 63
    }

    /// Its bytes, and how many of them count.
    pub fn encode(&self) -> ([u8; MAX_FRAME], usize) {
        let mut bytes = [0; MAX_FRAME];
        (bytes[0], bytes[1]) = (self.sender, self.mark());
        bytes[2..]
            .as_chunks_mut()
            .0
            .iter_mut()
            .zip(&self.slots)
            .for_each(|(place, slot)| *place = slot.encode());
        (bytes, if self.flag == Flag::Control { 8 } else { MAX_FRAME })
    }

    /// The frame in what a radio received, if there is one.
    pub fn decode(to: u8, bytes: &[u8]) -> Option<Self> {
        let [sender @ 1..=255, mark, rest @ ..] = bytes else { return None };
        let flag = [Flag::Open, Flag::Full, Flag::Setup, Flag::Control][usize::from(mark >> 6)];
        let mut frame = Self { to, sender: *sender, flag, serial: mark & 63, ..Self::default() };
        frame
            .slots
            .iter_mut()
            .zip(rest.as_chunks().0)
            .for_each(|(slot, bytes)| *slot = Slot::decode(*bytes));
        (bytes.len() == if flag == Flag::Control { 8 } else { MAX_FRAME }).then_some(frame)
    }
}
