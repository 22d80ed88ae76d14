//! Provisional values. Until a link has said anything of a tag, nothing is concluded from what follows from it:
//! no adapter is fed, no `on-change` script runs, and no alarm raises or clears.

use super::Scanner;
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
    /// The time of each tag that has come to be awaited since the load. An earlier group may still list it.
    renewed: HashMap<TagId, Duration>,
}

impl Awaited {
    pub fn next_due(&self) -> Option<Duration> {
        self.groups.keys().next().copied()
    }
}

impl Scanner {
    /// Awaits a tag's first reading, until a time or else for as long as is usual.
    pub(super) fn await_reading(&mut self, tag: TagId, until: Option<Duration>) {
        if self.tags.flags[tag.index()].is_value_provisional {
            return;
        }
        let until = until.unwrap_or(self.now.mono + PATIENCE);
        self.awaited.groups.entry(until).or_default().push(tag);
        if !self.is_loading {
            self.awaited.renewed.insert(tag, until);
        }
        self.set_provisional(tag, true);
    }

    /// Until when each tag is still awaited.
    pub(super) fn awaited_tags(&self) -> HashMap<TagId, Duration> {
        let mut open = HashMap::new();
        for (until, tags) in &self.awaited.groups {
            let unread =
                tags.iter().filter(|tag| self.tags.flags[tag.index()].is_value_provisional);
            open.extend(unread.map(|tag| (*tag, *until)));
        }
        open
    }

    pub(super) fn give_up_awaited(&mut self) {
        while self.awaited.next_due().is_some_and(|due| due <= self.now.mono)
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
    pub(super) fn set_provisional(&mut self, tag: TagId, is_provisional: bool) {
        let flag = &mut self.tags.flags[tag.index()].is_value_provisional;
        if *flag != is_provisional {
            *flag = is_provisional;
            self.pass_on_provisional(tag);
        }
    }

    pub(super) fn set_switch_provisional(&mut self, tag: TagId, is_provisional: bool) {
        let flag = &mut self.tags.flags[tag.index()].is_switch_provisional;
        if *flag != is_provisional {
            *flag = is_provisional;
            self.pass_on_provisional(tag);
            self.adapt_again(tag);
        }
    }

    fn pass_on_provisional(&mut self, tag: TagId) {
        self.alarms.board.set_provisional(tag, self.tags.is_provisional(tag));
        self.tags.revisit(tag);
    }
}
