//! When each pushed value is too old to be shown as good.

use std::collections::{BTreeSet, HashMap};
use std::time::Duration;
use vigia_core::TagId;

#[derive(Default)]
pub(crate) struct Ages {
    /// When each tag was heard, and its greatest age.
    heard: HashMap<TagId, (Duration, Duration)>,
    expiries: BTreeSet<(Duration, TagId)>,
}

impl Ages {
    pub fn insert(&mut self, tag: TagId, heard: Duration, max_age: Duration) {
        self.remove(tag);
        self.heard.insert(tag, (heard, max_age));
        self.expiries.insert((heard + max_age, tag));
    }

    /// Gives the tag's greatest age.
    pub fn remove(&mut self, tag: TagId) -> Option<Duration> {
        let (heard, max_age) = self.heard.remove(&tag)?;
        self.expiries.remove(&(heard + max_age, tag));
        Some(max_age)
    }

    pub fn clear(&mut self) {
        *self = Self::default();
    }

    pub fn next_due(&self) -> Duration {
        self.expiries.first().map_or(Duration::MAX, |first| first.0)
    }

    /// Takes a tag that has expired, with its greatest age.
    pub fn take_expired(&mut self, now: Duration) -> Option<(TagId, Duration)> {
        let (_, tag) = *self.expiries.first().filter(|first| first.0 <= now)?;
        Some((tag, self.remove(tag)?))
    }

    /// Takes all tags, each with when it was heard.
    pub fn take_all(&mut self) -> impl Iterator<Item = (TagId, Duration)> + use<> {
        std::mem::take(self).heard.into_iter().map(|(tag, (heard, _))| (tag, heard))
    }
}
