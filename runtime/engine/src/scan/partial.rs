//! Scans that are half done. A tag shows its new reading at once, and its own alarms judge that. All that is computed
//! from it goes by the reading before, until the link has read the tags that are computed with it.

use super::Scanner;
use vigia_core::TagId;
use vigia_core::together::Earlier;

impl Scanner {
    /// These tags are about to be reported, ahead of the rest of their scan.
    pub(super) fn begin_partial(&mut self, tags: &[TagId]) {
        self.settle();
        for &tag in tags {
            if !self.tags.flags[tag.index()].is_partial && self.tags.is_fed(tag) {
                let sample = self.tags.samples[tag.index()].clone();
                self.keep_earlier(
                    tag,
                    Earlier { sample, is_provisional: self.tags.is_provisional(tag) },
                );
            }
        }
    }

    pub(super) fn keep_earlier(&mut self, tag: TagId, earlier: Earlier) {
        self.tags.flags[tag.index()].is_partial = true;
        self.alarms.board.partial.insert(tag, earlier.clone());
        self.tags.partial.insert(tag, earlier);
    }

    /// Has what is computed from a tag go by its latest reading again.
    pub(super) fn end_partial(&mut self, tag: TagId) {
        if !std::mem::take(&mut self.tags.flags[tag.index()].is_partial) {
            return;
        }
        self.alarms.board.partial.remove(&tag);
        let is_same = self.tags.partial.remove(&tag).is_some_and(|earlier| {
            earlier.sample == self.tags.samples[tag.index()]
                && earlier.is_provisional == self.tags.is_provisional(tag)
        });
        if !is_same {
            self.tags.revisit(tag);
        }
    }
}
