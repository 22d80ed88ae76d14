//! The line between a gateway and its host.

use crate::{Order, Slot};

pub(crate) static CRC: crc::Crc<u16> = crc::Crc::<u16>::new(&crc::CRC_16_IBM_3740);
/// A sync byte, and the version.
const START: [u8; 2] = [0xA5, 1];
/// The most bytes in a message.
pub const LONGEST: usize = 265;

/// What a gateway says of itself, once a second.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Status {
    /// Its id.
    pub id: u8,
    /// How many times in a row it has failed to form the ring.
    pub failures: u8,
    /// The milliseconds that a lap takes, or 0 if it does not lead.
    pub rotation: u16,
    /// The milliseconds since it last had a token.
    pub silence: u16,
}

/// One message.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(clippy::large_enum_variant, reason = "there is no heap to box it in")]
pub enum Message {
    /// To a gateway: its radio's channel, and the ring's order.
    Order(u8, Order),
    /// From one: a reading or a report.
    Slot(Slot),
    /// From one.
    Status(Status),
}

impl Message {
    /// Writes it into a buffer, and gives the part that it takes.
    pub fn encode<'a>(&self, buffer: &'a mut [u8; LONGEST]) -> &'a [u8] {
        let mut end = 5;
        let mut put = |bytes: &[u8]| {
            buffer[end..end + bytes.len()].copy_from_slice(bytes);
            end += bytes.len();
        };
        let kind = match self {
            Self::Order(channel, order) => {
                [&[*channel][..], &order.counts(), order.ids()].into_iter().for_each(put);
                1
            }
            Self::Slot(slot) => {
                put(&slot.encode());
                2
            }
            Self::Status(status) => {
                [
                    [status.id, status.failures],
                    status.rotation.to_be_bytes(),
                    status.silence.to_be_bytes(),
                ]
                .iter()
                .for_each(|bytes| put(bytes));
                3
            }
        };
        let [high, low] = (end as u16 - 5).to_be_bytes();
        buffer[..5].copy_from_slice(&[START[0], START[1], kind, high, low]);
        let check = CRC.checksum(&buffer[..end]).to_be_bytes();
        buffer[end..end + 2].copy_from_slice(&check);
        &buffer[..end + 2]
    }

    fn decode(kind: u8, data: &[u8]) -> Option<Self> {
        Some(match (kind, data) {
            (1, [channel, gateways, tokens, ids @ ..]) => {
                Self::Order(*channel, Order::new(ids, *gateways, *tokens)?)
            }
            (2, _) => Self::Slot(Slot::decode(data.try_into().ok()?)),
            (3, &[id, failures, a, b, c, d]) => Self::Status(Status {
                id,
                failures,
                rotation: u16::from_be_bytes([a, b]),
                silence: u16::from_be_bytes([c, d]),
            }),
            _ => return None,
        })
    }

    /// The first whole message in a stream, if any, and how many bytes are done with. Noise is skipped.
    pub fn find(stream: &[u8]) -> (Option<Self>, usize) {
        for start in 0..stream.len() {
            let rest = &stream[start..];
            let (kind, end) = match *rest {
                [0xA5, 1, kind @ 1, high @ 0..=1, low, ..] => {
                    (kind, 5 + usize::from(u16::from_be_bytes([high, low])))
                }
                [0xA5, 1, kind @ 2..=3, 0, 6, ..] => (kind, 11),
                [0xA5, ..] if rest.len() < 5 => return (None, start),
                _ => continue,
            };
            match rest.get(end..end + 2) {
                None => return (None, start),
                Some(check) if check != CRC.checksum(&rest[..end]).to_be_bytes() => {}
                Some(_) => return (Self::decode(kind, &rest[5..end]), start + end + 2),
            }
        }
        (None, stream.len())
    }
}
