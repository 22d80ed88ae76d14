//! A ring's order, and each node's share of it.

use crate::frame::{Flag, Frame, Slot, function};

/// How many neighbours a node knows on each side. One fewer may be dead in a row.
pub const DEPTH: usize = 4;
/// The most tokens in a ring.
pub const MAX_TOKENS: u8 = 15;
/// The most gateways in a ring.
pub const MAX_GATEWAYS: u8 = 3;
/// A token's usual time from one node to the next, with its acknowledgement and the pause after it.
const HOP: u64 = 3500;

/// What a node knows of its ring. It should be kept through a power cut.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Table {
    /// The order's fingerprint, or 0 while it has none.
    pub(crate) ring: u16,
    pub(crate) size: u8,
    pub(crate) tokens: u8,
    /// The first gateway's is 0.
    pub(crate) position: u8,
    /// For a gateway, how many gateways follow it.
    pub(crate) gateways_ahead: u8,
    /// Neighbours, the nearest first. In a small ring the rest are 0.
    pub(crate) next: [u8; DEPTH],
    pub(crate) previous: [u8; DEPTH],
}

impl Table {
    /// The time between two tokens that leave the gateway, which keeps them out of each other's range.
    pub fn gap(&self) -> u64 {
        (HOP * u64::from(self.size) / u64::from(self.tokens.max(1))).max(25_000)
    }

    /// The time from a token's leaving to its leaving again, with no loss.
    pub fn rotation(&self) -> u64 {
        self.gap() * u64::from(self.tokens)
    }

    /// How long the gateway waits for a token. A node waits longer, so a lost token is replaced before it is missed.
    pub(crate) fn lap_limit(&self) -> u64 {
        300_000 + 3 * HOP * u64::from(self.size)
    }

    /// How long a node waits for a token before it asks after its predecessor.
    pub fn patience(&self) -> u64 {
        self.lap_limit() + 200_000
    }

    /// Takes a node's slot of an initialisation frame, given with the frame's head and the slot's number.
    pub(crate) fn learn(&mut self, head: &Slot, own: &Slot, n: u8) {
        let [_, _, a, b, c, d] = own.encode();
        if own.function == function::NEIGHBOURS {
            (self.size, self.tokens, self.position) =
                (head.sequence as u8, head.sensor, head.node.wrapping_add(n));
            (self.gateways_ahead, self.next[0], self.previous[0], self.next[1], self.next[2]) =
                (own.sensor, a, b, c, d);
        } else {
            (self.previous[1], self.previous[2], self.previous[3], self.next[3]) = (a, b, c, d);
        }
    }
}

/// Who follows whom: the first gateway, the nodes, and then the other gateways, which so stand just before the first.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Order {
    ids: [u8; 255],
    size: u8,
    gateways: u8,
    tokens: u8,
}

impl Order {
    /// An order, if its ids are distinct and not 0, and its numbers within the limits.
    pub fn new(ids: &[u8], gateways: u8, tokens: u8) -> Option<Self> {
        let mut order =
            Self { ids: [0; 255], size: u8::try_from(ids.len()).ok()?, gateways, tokens };
        order.ids[..ids.len()].copy_from_slice(ids);
        let is_distinct = ids.iter().enumerate().all(|(n, id)| *id != 0 && !ids[..n].contains(id));
        (is_distinct
            && (1..=MAX_GATEWAYS).contains(&gateways)
            && order.size > gateways
            && (1..=MAX_TOKENS).contains(&tokens))
        .then_some(order)
    }

    /// The ids, in order.
    pub fn ids(&self) -> &[u8] {
        &self.ids[..self.size.into()]
    }

    /// How many of them are gateways, and how many tokens circulate.
    pub fn counts(&self) -> [u8; 2] {
        [self.gateways, self.tokens]
    }

    /// Whether a gateway stands at a position.
    pub fn is_gateway(&self, position: usize) -> bool {
        position == 0 || position > usize::from(self.size - self.gateways)
    }

    pub(crate) fn fingerprint(&self) -> u16 {
        let mut digest = crate::wire::CRC.digest();
        [self.ids(), &self.counts()].into_iter().for_each(|bytes| digest.update(bytes));
        digest.finalize().max(1)
    }

    /// The table of the node at a position, as it may be preset in a workshop.
    pub fn table(&self, position: usize) -> Table {
        let size = usize::from(self.size);
        let at = |steps: usize, offset: usize| {
            if steps < size { self.ids[(position + offset) % size] } else { 0 }
        };
        Table {
            ring: self.fingerprint(),
            size: self.size,
            tokens: self.tokens,
            position: position as u8,
            gateways_ahead: if self.is_gateway(position) {
                ((size - position) % size) as u8
            } else {
                0
            },
            next: core::array::from_fn(|n| at(n + 1, n + 1)),
            previous: core::array::from_fn(|n| at(n + 1, size.saturating_sub(n + 1))),
        }
    }

    /// The frames that initialise the ring, by their number: each tells three nodes one step, and the last goes round.
    pub(crate) fn setup(&self, number: usize) -> Option<Frame> {
        let per_step = usize::from(self.size - 1).div_ceil(3);
        let step = *[function::NEIGHBOURS, function::FURTHER, function::START]
            .get(number / per_step)
            .filter(|_| number <= 2 * per_step)?;
        let first = 1 + number % per_step * 3;
        let mut slots = [Slot::default(); 4];
        slots[0] = Slot {
            node: first as u8,
            function: step,
            sensor: self.tokens,
            data: self.fingerprint(),
            sequence: self.size.into(),
        };
        for (slot, position) in
            slots[1..].iter_mut().zip(first..self.size.into()).filter(|_| step != function::START)
        {
            let Table { next, previous, gateways_ahead, .. } = self.table(position);
            let [a, b, c, d] = if step == function::NEIGHBOURS {
                [next[0], previous[0], next[1], next[2]]
            } else {
                [previous[1], previous[2], previous[3], next[3]]
            };
            *slot = Slot::decode([self.ids[position], step << 4 | gateways_ahead, a, b, c, d]);
        }
        Some(Frame { flag: Flag::Setup, serial: number as u8 & 63, slots, ..Frame::default() })
    }
}
