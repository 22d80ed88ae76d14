//! Marks frames, and finds them again in a stream that may be cut anywhere and may hold noise.
//!
//! Frames are found by their content and not by silence, which USB adapters do not preserve.
//! `rmodbus`'s own length guess is not used: it refuses frames over 255 bytes.

use crc::{CRC_16_MODBUS, Crc};

const CRC: Crc<u16> = Crc::<u16>::new(&CRC_16_MODBUS);
/// A unit id and the longest request or reply.
const MAX_BODY: usize = 254;
/// The most bytes held while a frame is looked for. Older ones are dropped.
const MAX_HELD: usize = 8192;

/// How frames are marked and checked.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Framing {
    /// A header with a transaction id and a length.
    Tcp,
    /// Binary, with a CRC.
    Rtu,
    /// Hexadecimal text, with a sum.
    Ascii,
}

impl Framing {
    /// Its `mode`.
    pub fn name(self) -> &'static str {
        ["tcp", "rtu", "ascii"][self as usize]
    }

    /// Frames a body, which is a unit id and a request or reply.
    pub fn wrap(self, transaction: u16, body: &[u8], frame: &mut Vec<u8>) {
        frame.clear();
        match self {
            Self::Tcp => {
                frame.extend(
                    [transaction, 0, body.len() as u16].iter().flat_map(|word| word.to_be_bytes()),
                );
                frame.extend(body);
            }
            Self::Rtu => frame.extend(body.iter().copied().chain(CRC.checksum(body).to_le_bytes())),
            Self::Ascii => {
                let digits = body
                    .iter()
                    .copied()
                    .chain([sum(body).wrapping_neg()])
                    .flat_map(|byte| [byte >> 4, byte & 15]);
                frame.push(b':');
                frame.extend(
                    digits.map(|digit| b"0123456789ABCDEF"[usize::from(digit)]).chain(*b"\r\n"),
                );
            }
        }
    }

    /// How many characters a body of this length takes on the wire.
    pub fn characters(self, body: usize) -> usize {
        match self {
            Self::Tcp => body + 6,
            Self::Rtu => body + 2,
            Self::Ascii => body * 2 + 5,
        }
    }
}

fn sum(bytes: &[u8]) -> u8 {
    bytes.iter().fold(0, |sum, byte| sum.wrapping_add(*byte))
}

/// Which side's frames a stream holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Side {
    /// A client's.
    Requests,
    /// A device's.
    Replies,
}

/// A checked frame.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Frame {
    /// TCP's transaction id; otherwise zero.
    pub transaction: u16,
    /// The unit id, the function and its data: at least two bytes.
    pub body: Vec<u8>,
}

enum Found {
    /// A frame of this many characters.
    Whole(usize),
    /// What may yet become a frame.
    Partial,
    Noise,
}

/// The length of a body, judged by its first bytes.
fn body_length(side: Side, head: &[u8]) -> Found {
    let length = match (side, head) {
        (_, [] | [_]) | (Side::Replies, [_, 1..=4]) => return Found::Partial,
        (Side::Replies, [_, 1 | 2, count @ 1..=250, ..]) => 3 + usize::from(*count),
        (Side::Replies, [_, 3 | 4, count @ 2..=250, ..]) if count % 2 == 0 => {
            3 + usize::from(*count)
        }
        (Side::Replies, [_, 5 | 6 | 15 | 16, ..]) | (Side::Requests, [_, 1..=6 | 8, ..]) => 6,
        (Side::Replies, [_, 0x81..=0xAB, ..]) => 3,
        (Side::Requests, [_, 15 | 16, _, _, _, _, count, ..]) => 7 + usize::from(*count),
        (Side::Requests, [_, 23, _, _, _, _, _, _, _, _, count, ..]) => 11 + usize::from(*count),
        (Side::Requests, [_, 15 | 16 | 23, ..]) => return Found::Partial,
        // These are not served, but are recognised so that they get an exception and not silence.
        (Side::Requests, [_, 7 | 11 | 12 | 17, ..]) => 2,
        (Side::Requests, [_, 22, ..]) => 8,
        (Side::Requests, [_, 43, ..]) => 5,
        _ => return Found::Noise,
    };
    if length > MAX_BODY { Found::Noise } else { Found::Whole(length) }
}

/// Finds frames in a stream.
pub struct Deframer {
    framing: Framing,
    side: Side,
    held: Vec<u8>,
    frame: Frame,
}

impl Deframer {
    /// A deframer that holds nothing.
    pub fn new(framing: Framing, side: Side) -> Self {
        Self { framing, side, held: Vec::new(), frame: Frame::default() }
    }

    /// Adds bytes from the wire.
    pub fn push(&mut self, bytes: &[u8]) {
        self.held.extend_from_slice(bytes);
        self.held.drain(..self.held.len().saturating_sub(MAX_HELD));
    }

    /// Forgets what it holds.
    pub fn clear(&mut self) {
        self.held.clear();
    }

    /// Whether it holds bytes that are not yet a frame.
    pub fn is_waiting(&self) -> bool {
        !self.held.is_empty()
    }

    /// The frame that [`Self::find`] last found.
    pub fn frame(&self) -> &Frame {
        &self.frame
    }

    /// Looks for the next frame. Noise can look like the start of a long one, so `awaited` says which
    /// unfinished frames are worth the wait; the search looks past the others.
    pub fn find(&mut self, awaited: impl Fn(&[u8]) -> bool) -> bool {
        let mut keep_from = None;
        for start in 0..self.held.len() {
            let bytes = &self.held[start..];
            let found = match self.framing {
                Framing::Tcp => tcp(self.side, bytes, &mut self.frame),
                Framing::Rtu => rtu(self.side, bytes, &mut self.frame),
                Framing::Ascii => ascii(bytes, &mut self.frame),
            };
            match found {
                Found::Whole(length) => {
                    self.held.drain(..start + length);
                    return true;
                }
                Found::Partial => {
                    keep_from.get_or_insert(start);
                    if awaited(bytes) {
                        break;
                    }
                }
                Found::Noise => {}
            }
        }
        self.held.drain(..keep_from.unwrap_or(self.held.len()));
        false
    }

    /// Like [`Self::find`], for a device on an RTU bus, which also hears the other units' replies. Those count as
    /// frames too, so that nothing in their data passes for a request. With `is_patient`, an unfinished one is awaited.
    /// `may_begin` says whether a frame may begin so many bytes before the end.
    pub(crate) fn find_on_bus(
        &mut self,
        is_ours: impl Fn(u8) -> bool,
        may_begin: impl Fn(usize) -> bool,
        is_patient: bool,
    ) -> bool {
        let count = self.held.len();
        for start in (0..count).filter(|start| may_begin(count - start)) {
            let bytes = &self.held[start..];
            let mut found = rtu(Side::Requests, bytes, &mut self.frame);
            if !is_ours(bytes[0]) && !matches!(found, Found::Whole(_)) {
                match rtu(Side::Replies, bytes, &mut self.frame) {
                    Found::Noise => {}
                    reply => found = reply,
                }
            }
            match found {
                Found::Whole(length) => {
                    self.held.drain(..start + length);
                    return true;
                }
                Found::Partial if is_patient => {
                    self.held.drain(..start);
                    return false;
                }
                Found::Partial | Found::Noise => {}
            }
        }
        self.held.clear();
        false
    }

    /// The bytes that it holds.
    pub(crate) fn held(&self) -> &[u8] {
        &self.held
    }
}

/// The body of an RTU frame whose end is known, if its check is right.
pub(crate) fn checked_body(frame: &[u8]) -> Option<&[u8]> {
    let (body, check) = frame.split_last_chunk()?;
    ((2..=MAX_BODY).contains(&body.len()) && *check == CRC.checksum(body).to_le_bytes())
        .then_some(body)
}

fn whole(frame: &mut Frame, transaction: u16, body: &[u8], characters: usize) -> Found {
    frame.transaction = transaction;
    frame.body.clear();
    frame.body.extend_from_slice(body);
    Found::Whole(characters)
}

fn tcp(side: Side, bytes: &[u8], frame: &mut Frame) -> Found {
    let (transaction, length, body) = match bytes {
        [high, low, 0, 0, 0, length @ 2..=254, body @ ..] => {
            (u16::from_be_bytes([*high, *low]), usize::from(*length), body)
        }
        _ if bytes.len() < 6 => return Found::Partial,
        _ => return Found::Noise,
    };
    let (body, after) = body.split_at(length.min(body.len()));
    // A reply that a gateway cut short would be filled up with the start of the next. Then what follows is no header.
    let is_out_of_step = after.len() >= 6 && after[2..5] != [0, 0, 0];
    match body_length(side, body) {
        Found::Whole(expected) if side == Side::Replies && expected != length => Found::Noise,
        Found::Noise if side == Side::Replies => Found::Noise,
        _ if side == Side::Replies && is_out_of_step => Found::Noise,
        _ if body.len() < length => Found::Partial,
        _ => whole(frame, transaction, body, 6 + length),
    }
}

fn rtu(side: Side, bytes: &[u8], frame: &mut Frame) -> Found {
    match body_length(side, bytes) {
        Found::Whole(length) => match bytes.get(length..length + 2) {
            Some(check) if check == CRC.checksum(&bytes[..length]).to_le_bytes() => {
                whole(frame, 0, &bytes[..length], length + 2)
            }
            Some(_) => Found::Noise,
            None => Found::Partial,
        },
        other => other,
    }
}

fn ascii(bytes: &[u8], frame: &mut Frame) -> Found {
    let Some(text) = bytes.strip_prefix(b":") else { return Found::Noise };
    let (digits, end) =
        text.split_at(text.iter().take_while(|byte| byte.is_ascii_hexdigit()).count());
    match end {
        _ if digits.len() > MAX_BODY * 2 + 2 => Found::Noise,
        [] | [b'\r'] => Found::Partial,
        [b'\r', b'\n', ..] if digits.len() >= 6 && digits.len() % 2 == 0 => {
            let digit = |byte: u8| char::from(byte).to_digit(16).unwrap_or(0) as u8;
            let decoded: Vec<u8> =
                digits.chunks(2).map(|pair| digit(pair[0]) << 4 | digit(pair[1])).collect();
            if sum(&decoded) == 0 {
                whole(frame, 0, &decoded[..decoded.len() - 1], digits.len() + 3)
            } else {
                Found::Noise
            }
        }
        _ => Found::Noise,
    }
}
