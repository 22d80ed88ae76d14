//! Scans that are half done. A tag shows its new reading at once, and its own alarms judge that. All that is computed
//! from it goes by the reading before, until the link has read the tags that are computed with it.

use super::Table;
use vigia_core::TagId;
use vigia_core::together::Earlier;

impl Table {
    /// These tags are about to be reported, ahead of the rest of their scan.
    pub fn begin_partial(&mut self, tags: &[TagId]) {
        for &tag in tags {
            if !self.flags[tag.index()].is_partial && self.is_fed(tag) {
                let sample = self.samples[tag.index()].clone();
                self.keep_earlier(
                    tag,
                    Earlier { sample, is_provisional: self.is_provisional(tag) },
                );
            }
        }
    }

    pub fn keep_earlier(&mut self, tag: TagId, earlier: Earlier) {
        self.flags[tag.index()].is_partial = true;
        self.partial.insert(tag, earlier);
    }

    /// Has what is computed from a tag go by its latest reading again.
    pub fn end_partial(&mut self, tag: TagId) {
        if !std::mem::take(&mut self.flags[tag.index()].is_partial) {
            return;
        }
        let is_same = self.partial.remove(&tag).is_some_and(|earlier| {
            earlier.sample == self.samples[tag.index()]
                && earlier.is_provisional == self.is_provisional(tag)
        });
        if !is_same {
            self.revisit(tag);
        }
    }
}
