//! A tag's `state` and `provider`, and the quality that they leave it with.

use super::Table;
use crate::reasons;
use crate::scan::links::Links;
use vigia_core::tag::{Property, Source};
use vigia_core::{Quality, TagId, Timestamp};

impl Table {
    /// Switches a tag, and says whether that was a change. Nothing that follows the tag is told.
    pub fn switch(
        &mut self,
        id: TagId,
        property: Property,
        on: bool,
        links: &Links,
        now: Timestamp,
    ) -> bool {
        let flags = &mut self.flags[id.index()];
        let flag = if property == Property::State { &mut flags.state } else { &mut flags.provider };
        if std::mem::replace(flag, on) == on {
            return false;
        }
        flags.held = false;
        flags.unread = false;
        if on {
            self.turned_off.remove(&(id, property));
        }
        let is_fed = self.is_fed(id);
        let (tag, sample) = (self.plant.tag(id), &mut self.samples[id.index()]);
        let is_memory = matches!(tag.source, Source::Memory(_));
        sample.quality = match () {
            () if !self.flags[id.index()].state => {
                self.paused.entry(id).or_insert(sample.quality.clone());
                Quality::Bad(reasons::not_scanned().into())
            }
            () if is_memory => self.paused.remove(&id).unwrap_or(sample.quality.clone()),
            // A value that is only held no longer tells what the source is doing.
            () if !is_fed && sample.current().is_some() => Quality::Simulated,
            () if !is_fed => Quality::Bad(reasons::provider_is_off().into()),
            () if tag.device().is_some() => Quality::Bad(links.why_unread(tag).into()),
            () => sample.quality.clone(),
        };
        sample.time = now;
        true
    }
}
