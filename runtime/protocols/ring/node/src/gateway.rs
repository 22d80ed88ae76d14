//! A gateway: a node that tells its host of all that passes. The last one before the nodes also leads: it forms
//! the ring, and it alone makes and ends tokens.

use crate::frame::{Flag, Frame, Slot, function};
use crate::order::Order;
use crate::{Node, node::SETUP_GAP, wire::Status};

/// No position is as high as this, so a slot that is kept for it takes only reports.
const REPORTS_ONLY: u16 = 255;

/// One of the ring's tokens.
#[derive(Clone, Copy, Debug, Default)]
struct Lane {
    /// Only a token of this generation counts. A copy, or one that was given up, is emptied and ends.
    generation: u8,
    left: u64,
    is_back: bool,
    /// When it is sent next: once it is back, or has been away too long.
    due: u64,
}

/// A gateway.
#[derive(Clone, Debug)]
pub struct Gateway {
    /// It as a node of the ring.
    pub node: Node,
    order: Option<Order>,
    lanes: [Lane; 16],
    issue_at: u64,
    /// Whether the last token came back full, and the position for which a slot was last kept.
    is_crowded: bool,
    turn: u8,
    /// While it forms the ring, the next frame's number and when it gives up.
    forming: Option<(usize, u64)>,
    /// When it forms the ring, unless tokens come back first; and whether it must even so.
    form_at: Option<u64>,
    must_form: bool,
    failures: u8,
    rotation: u64,
    heard: Option<u64>,
}

impl Gateway {
    /// A gateway that has just been switched on, with the order that it had kept.
    pub fn new(node: Node, order: Option<Order>) -> Self {
        Self {
            node,
            order,
            lanes: Default::default(),
            issue_at: 0,
            is_crowded: false,
            turn: 0,
            forming: None,
            form_at: None,
            must_form: false,
            failures: 0,
            rotation: 0,
            heard: None,
        }
    }

    /// What it should keep through a power cut, besides its node's table.
    pub fn order(&self) -> Option<Order> {
        self.order
    }

    /// Takes its host's order. One that is new has the ring formed afresh.
    pub fn arrange(&mut self, order: &Order) {
        let own = order
            .ids()
            .iter()
            .position(|id| *id == self.node.id())
            .filter(|position| order.is_gateway(*position));
        if let Some(position) = own.filter(|_| self.order != Some(*order)) {
            self.node.adopt(order.table(position));
            (self.order, self.forming, self.must_form) = (Some(*order), None, true);
        }
    }

    fn leads(&self) -> bool {
        self.node.table.ring != 0 && self.node.to >= self.node.table.gateways_ahead.into()
    }

    /// What its host should know.
    pub fn status(&self, now: u64) -> Status {
        let millis = |time: u64| u16::try_from(time / 1000).unwrap_or(u16::MAX);
        let (rotation, silence) = (
            if self.leads() { millis(self.rotation) } else { 0 },
            self.heard.map_or(u16::MAX, |heard| millis(now - heard)),
        );
        Status { id: self.node.id(), failures: self.failures, rotation, silence }
    }

    /// Hears a frame, gives the host each slot that is new, and returns the answer to send at once.
    pub fn receive(
        &mut self,
        now: u64,
        frame: &Frame,
        mut host: impl FnMut(Slot),
    ) -> Option<Frame> {
        let leads = self.leads();
        let (answer, taken) = self.node.hear(now, frame, leads);
        let Some(frame) = taken else { return answer };
        if frame.flag == Flag::Setup {
            if leads && frame.slots[0].function == function::START {
                (self.forming, self.failures, self.form_at) = (None, 0, None);
            }
            return answer;
        }
        let own = core::iter::from_fn(|| leads.then(|| self.node.report(now)).flatten());
        for slot in frame.slots.into_iter().filter(|slot| slot.node != 0).chain(own) {
            self.must_form |= slot.function == function::BLANK && self.forming.is_none();
            host(slot);
        }
        (self.heard, self.form_at, self.is_crowded) = (
            Some(now),
            None,
            frame.slots.iter().all(|slot| slot.node != 0 || slot.data == REPORTS_ONLY),
        );
        self.must_form &= leads;
        let lane = &mut self.lanes[usize::from(frame.serial >> 2)];
        if leads && lane.generation == frame.serial & 3 && lane.due > now {
            (lane.is_back, lane.due) = (true, now);
        }
        answer
    }

    /// Once tokens come back full, each slot is kept for one node in turn, and for those after it.
    fn empty_token(&mut self, serial: u8) -> Frame {
        let mut token = Frame { serial, ..Frame::default() };
        for (n, slot) in token.slots.iter_mut().enumerate().filter(|_| self.is_crowded) {
            if n == 3 && serial.is_multiple_of(4) {
                slot.data = REPORTS_ONLY;
            } else {
                self.turn = self.turn % (self.node.table.size - 1).max(1) + 1;
                slot.data = self.turn.into();
            }
        }
        token
    }

    fn next_lane(&self) -> (u64, usize) {
        let lanes =
            self.lanes.iter().take(self.node.table.tokens.into()).map(|lane| lane.due).zip(0..);
        lanes.min().map_or((u64::MAX, 0), |(due, lane)| (due.max(self.issue_at), lane))
    }

    fn lead(&mut self, now: u64) {
        let table = self.node.table;
        let order = self.order;
        let is_silent = now >= *self.form_at.get_or_insert(now + 3 * table.patience());
        if self.forming.is_none() && (core::mem::take(&mut self.must_form) || is_silent) {
            self.form_at = None;
            self.forming = order
                .filter(|order| order.fingerprint() == table.ring)
                .map(|_| (0, now + 2_000_000 + SETUP_GAP * u64::from(table.size)));
            self.node.to = table.gateways_ahead.into();
        }
        let next = self.next_lane();
        match (&mut self.forming, next) {
            (Some((_, until)), _) if now >= *until => {
                (self.forming, self.form_at, self.failures) =
                    (None, None, self.failures.saturating_add(1))
            }
            (Some((number, _)), _) if self.node.setup.is_none() && now >= self.issue_at => {
                self.issue_at = now + SETUP_GAP;
                (self.node.setup, *number) =
                    (order.and_then(|order| order.setup(*number)), *number + 1)
            }
            (None, (due, index)) if now >= due => {
                let generation = (self.lanes[index].generation + 1) % 4;
                let token = self.empty_token((index as u8) << 2 | generation);
                if self.node.held().next().is_none() && self.node.hold(token) {
                    let Lane { left, is_back, .. } = self.lanes[index];
                    if is_back {
                        self.rotation = if self.rotation == 0 {
                            now - left
                        } else {
                            (self.rotation * 7 + now - left) / 8
                        };
                    }
                    self.lanes[index] = Lane {
                        is_back: false,
                        generation,
                        left: now,
                        due: now + table.lap_limit(),
                    };
                }
                self.issue_at = now + table.gap();
            }
            _ => {}
        }
    }

    /// When [`Self::poll`] next has work.
    pub fn due(&self, now: u64) -> u64 {
        let own =
            if self.forming.is_some() || self.must_form { now + 5000 } else { self.next_lane().0 };
        self.node.due().min(if self.leads() { own } else { u64::MAX })
    }

    /// Gives a frame to send now, if it has one and the radio finds the channel clear.
    pub fn poll(&mut self, now: u64, is_clear: bool) -> Option<Frame> {
        if self.leads() {
            self.lead(now);
        } else {
            (self.forming, self.form_at, self.failures) = (None, None, 0);
        }
        self.node.poll(now, is_clear)
    }
}
