//! Goes over to a new load of the plant, keeping what is still true. Everything is matched by name.

use super::{Mode, Scanner};
use crate::Loaded;
use std::collections::{BTreeSet, HashMap, HashSet};
use vigia_core::TagId;
use vigia_core::tag::Source;

/// For each link of the new load, the old one that it continues: that with the same name and settings.
fn kept_links(old: &Loaded, new: &Loaded) -> Vec<Option<usize>> {
    let is_same = |link: &vigia_core::plant::LinkInfo| {
        old.plant.links.iter().position(|was| was.name == link.name && was.summary == link.summary)
    };
    new.plant.links.iter().map(is_same).collect()
}

impl Scanner {
    /// Returns, for each new link, the old one that stays connected for it.
    pub fn reload(&mut self, before: &Loaded, loaded: &Loaded) -> Vec<Option<usize>> {
        self.writes.detach_adapters();
        self.cancel_writes("the plant was reloaded before it could be sent");
        self.finish();
        self.take_alarm_events();
        let mut old =
            std::mem::replace(self, Self::blank(loaded.plant.clone(), self.mode, true, self.now));
        (self.load, self.writes, self.out) =
            (old.load + 1, std::mem::take(&mut old.writes), std::mem::take(&mut old.out));
        self.services = std::mem::take(&mut old.services);
        self.drop_unnamed_feeds();
        self.scripts.inherit(&mut old.scripts, &old.plant);
        self.first_values(HashMap::new());
        self.first_health();
        let kept = kept_links(before, loaded);
        let mut over: HashSet<usize> = old.scripts.failure_alarms().collect();
        let mut fresh_tags = HashSet::new();
        for (_, link) in
            old.plant.links.iter().enumerate().filter(|(index, _)| !kept.contains(&Some(*index)))
        {
            let devices = &old.plant.devices[link.devices.clone()];
            over.extend(
                link.faults
                    .iter()
                    .map(|fault| fault.1)
                    .chain(devices.iter().map(|device| device.lost)),
            );
            fresh_tags.extend(
                devices
                    .iter()
                    .map(|device| device.health)
                    .chain([link.health])
                    .flat_map(|health| [health.up, health.rtt]),
            );
        }
        for (id, tag) in loaded.plant.each_tag() {
            if let Some(&was) =
                old.plant.names.get(&tag.name).filter(|was| !fresh_tags.contains(*was))
            {
                self.inherit_tag(
                    id,
                    &old,
                    was,
                    self.has_same_source(id, loaded, &old, was, before, &kept),
                );
            }
        }
        for (link, was) in loaded
            .plant
            .links
            .iter()
            .zip(&kept)
            .filter_map(|(link, was)| Some((link, &before.plant.links[(*was)?])))
        {
            link.devices
                .clone()
                .zip(was.devices.clone())
                .for_each(|(device, was)| self.inherit_device(device, &old, was));
        }
        let is_recorded = |name: &str| {
            loaded
                .plant
                .names
                .get(name)
                .is_some_and(|id| loaded.plant.tag(*id).details.history.is_some())
        };
        let ended = old
            .plant
            .tags
            .iter()
            .filter(|tag| tag.details.history.is_some() && !is_recorded(&tag.name));
        self.out.records.ended.extend(ended.map(|tag| tag.name.clone()));
        self.inherit_adapters(&old);
        self.generate();
        self.derive();
        self.inherit_alarms(&mut old, &over);
        self.start_recording();
        for (id, tag) in loaded.plant.each_tag() {
            self.run_change_scripts(id);
            if tag.retain {
                self.out
                    .records
                    .retained
                    .insert(tag.name.clone(), self.tags.samples[id.index()].clone());
            }
        }
        self.sound_horn();
        self.inherit_subscribers(&mut old.outlets);
        kept
    }

    /// Whether a tag's old sample is still true of it.
    fn has_same_source(
        &self,
        id: TagId,
        loaded: &Loaded,
        old: &Self,
        was: TagId,
        before: &Loaded,
        kept: &[Option<usize>],
    ) -> bool {
        let (tag, old_tag) = (self.plant.tag(id), old.plant.tag(was));
        let fits = || {
            old.tags.samples[was.index()]
                .value
                .as_ref()
                .is_none_or(|value| tag.accept(value).is_ok())
        };
        (tag.kind, &tag.scaling) == (old_tag.kind, &old_tag.scaling)
            && match (&tag.source, &old_tag.source) {
                (Source::Memory(new), Source::Memory(first)) => {
                    (new == first || tag.retain) && fits()
                }
                (Source::Link { device, .. }, Source::Link { device: old_device, .. }) => {
                    let (device, old_device) =
                        (&self.plant.devices[*device], &old.plant.devices[*old_device]);
                    device.name == old_device.name
                        && (kept[device.link] == Some(old_device.link)
                            || self.mode == Mode::Simulate)
                        && loaded.links[device.link].address(id)
                            == before.links[old_device.link].address(was)
                }
                (Source::Generated(_), Source::Generated(_))
                | (Source::Computed(_), Source::Computed(_))
                | (Source::System, Source::System) => true,
                _ => false,
            }
    }

    /// A link's tags that it should not read.
    pub fn unscanned(&self, link: usize) -> BTreeSet<TagId> {
        let is_on_link = |id: &TagId| {
            self.plant
                .tag(*id)
                .device()
                .is_some_and(|device| self.plant.devices[device].link == link)
        };
        (0..self.plant.tags.len() as u32)
            .map(TagId)
            .filter(|id| !self.tags.is_fed(*id))
            .filter(is_on_link)
            .collect()
    }
}
