//! Provisional values. Until a link has said anything of a tag, nothing is concluded from what follows from it:
//! no adapter is fed, no `on-change` script runs, and no alarm raises or clears.

use super::Scanner;
use std::collections::HashMap;
use std::time::Duration;
use vigia_core::TagId;

/// The longest that a tag's first reading is awaited.
const PATIENCE: Duration = Duration::from_secs(10);

/// The tags whose first reading has been awaited, each with the time at which that is given up, in order of time.
#[derive(Default)]
pub(super) struct Awaited(Vec<(Duration, Vec<TagId>)>);

impl Awaited {
    pub fn next_due(&self) -> Option<Duration> {
        self.0.first().map(|group| group.0)
    }
}

impl Scanner {
    /// Awaits a tag's first reading, until a time or else for as long as is usual.
    pub(super) fn await_reading(&mut self, tag: TagId, until: Option<Duration>) {
        if self.is_provisional(tag) {
            return;
        }
        let until = until.unwrap_or(self.now.mono + PATIENCE);
        let groups = &mut self.awaited.0;
        // A tag that was read, and is awaited again, must not be given up on at its earlier time.
        for (_, tags) in groups.iter_mut().filter(|group| group.0 < until && !self.is_loading) {
            tags.retain(|other| *other != tag);
        }
        match groups.binary_search_by_key(&until, |group| group.0) {
            Ok(index) => groups[index].1.push(tag),
            Err(index) => groups.insert(index, (until, vec![tag])),
        }
        self.set_provisional(tag, true);
    }

    /// Until when each tag is still awaited.
    pub(super) fn awaited_tags(&self) -> HashMap<TagId, Duration> {
        let mut open = HashMap::new();
        for (until, tags) in &self.awaited.0 {
            let unread = tags.iter().filter(|tag| self.is_provisional(**tag));
            open.extend(unread.map(|tag| (*tag, *until)));
        }
        open
    }

    pub(super) fn give_up_awaited(&mut self) {
        while self.awaited.next_due().is_some_and(|due| due <= self.now.mono) {
            for tag in self.awaited.0.remove(0).1 {
                self.set_provisional(tag, false);
            }
        }
    }

    #[inline]
    pub(super) fn is_provisional(&self, tag: TagId) -> bool {
        self.tags.flags[tag.index()].provisional
    }

    #[inline]
    pub(super) fn set_provisional(&mut self, tag: TagId, is_provisional: bool) {
        if self.is_provisional(tag) != is_provisional {
            self.tags.flags[tag.index()].provisional = is_provisional;
            self.alarms.board.set_provisional(tag, is_provisional);
            self.revisit(tag);
        }
    }
}
