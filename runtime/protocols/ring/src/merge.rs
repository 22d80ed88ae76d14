//! Tells a new reading from a copy. Copies come by another gateway, or in a token that was sent twice.

use std::{collections::HashMap, time::Duration};
use vigia_ring_node::Slot;

/// No copy comes later than this, so past it an earlier number means a node that has started afresh.
const MEMORY: Duration = Duration::from_secs(60);

#[derive(Clone, Copy)]
struct Seen {
    /// The node's count of its starts, and the sensor's count of its readings.
    life: u8,
    sequence: u16,
    at: Duration,
}

/// For each sensor, its latest reading, and the last of the life before.
#[derive(Default)]
pub(super) struct Merger(HashMap<(u8, u8), (Seen, Option<Seen>)>);

impl Merger {
    /// If the reading is newer than any before, gives the number that were missed between.
    pub fn take(&mut self, slot: &Slot, now: Duration) -> Option<u16> {
        let new = Seen { life: slot.function, sequence: slot.sequence, at: now };
        let Some((latest, earlier)) = self.0.get_mut(&(slot.node, slot.sensor)) else {
            self.0.insert((slot.node, slot.sensor), (new, None));
            return Some(0);
        };
        let (ahead, is_recent) = (new.sequence.wrapping_sub(latest.sequence), |seen: &Seen| {
            seen.life == new.life && now < seen.at + MEMORY
        });
        let missed = match () {
            () if latest.life == new.life && (1..0x8000).contains(&ahead) => ahead - 1,
            () if is_recent(latest) || earlier.as_ref().is_some_and(is_recent) => return None,
            () => {
                *earlier = Some(Seen { at: now, ..*latest });
                0
            }
        };
        *latest = new;
        Some(missed)
    }
}
