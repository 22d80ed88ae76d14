//! Provisional values. Until a link has said anything of a tag, nothing is concluded from what follows from it:
//! no adapter is fed, no `on-change` script runs, and no alarm raises or clears.

use super::Table;
use std::collections::{BTreeMap, HashMap};
use std::time::Duration;
use vigia_core::TagId;

/// The longest that a tag's first reading is awaited.
const PATIENCE: Duration = Duration::from_secs(10);

/// The tags whose first reading has been awaited.
#[derive(Default)]
pub(super) struct Awaited {
    /// By the time at which that is given up.
    groups: BTreeMap<Duration, Vec<TagId>>,
    /// The latest time of each tag that has been awaited more than once. An earlier group may still list it.
    renewed: HashMap<TagId, Duration>,
}

impl Table {
    /// Whether nothing may be concluded from a tag's value yet.
    #[inline]
    pub fn is_provisional(&self, tag: TagId) -> bool {
        self.provisional[tag.index()]
    }

    /// Awaits a tag's first reading in a load, for as long as is usual.
    pub fn await_reading(&mut self, tag: TagId, now: Duration) {
        self.await_until(tag, now + PATIENCE);
    }

    /// Awaits it anew, in a load that may have awaited it before.
    pub fn await_again(&mut self, tag: TagId, now: Duration) {
        if !self.flags[tag.index()].is_value_provisional {
            self.awaited.renewed.insert(tag, now + PATIENCE);
            self.await_reading(tag, now);
        }
    }

    pub fn await_until(&mut self, tag: TagId, until: Duration) {
        if !self.flags[tag.index()].is_value_provisional {
            self.awaited.groups.entry(until).or_default().push(tag);
            self.set_provisional(tag, true);
        }
    }

    /// When a wait is next given up.
    pub fn next_due(&self) -> Option<Duration> {
        self.awaited.groups.keys().next().copied()
    }

    /// Until when each tag is still awaited.
    pub fn awaited_tags(&self) -> HashMap<TagId, Duration> {
        let mut open = HashMap::new();
        for (until, tags) in &self.awaited.groups {
            let unread = tags.iter().filter(|tag| self.flags[tag.index()].is_value_provisional);
            open.extend(unread.map(|tag| (*tag, *until)));
        }
        open
    }

    pub fn give_up_awaited(&mut self, now: Duration) {
        while self.next_due().is_some_and(|due| due <= now)
            && let Some((due, tags)) = self.awaited.groups.pop_first()
        {
            for tag in tags {
                if self.awaited.renewed.get(&tag).is_none_or(|until| *until <= due) {
                    self.awaited.renewed.remove(&tag);
                    self.set_provisional(tag, false);
                }
            }
        }
    }

    #[inline]
    pub fn set_provisional(&mut self, tag: TagId, is_provisional: bool) {
        let flag = &mut self.flags[tag.index()].is_value_provisional;
        if *flag != is_provisional {
            *flag = is_provisional;
            self.pass_on_provisional(tag);
        }
    }

    pub fn set_switch_provisional(&mut self, tag: TagId, is_provisional: bool) {
        let flag = &mut self.flags[tag.index()].is_switch_provisional;
        if *flag != is_provisional {
            *flag = is_provisional;
            self.pass_on_provisional(tag);
            self.adapt_again(tag);
        }
    }

    fn pass_on_provisional(&mut self, tag: TagId) {
        let flags = &self.flags[tag.index()];
        self.provisional[tag.index()] = flags.is_value_provisional || flags.is_switch_provisional;
        self.revisit(tag);
    }
}
