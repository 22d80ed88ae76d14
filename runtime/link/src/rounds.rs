//! Tells the engine when tags that are computed together have all been read, where that takes several requests.

use crate::{Report, Reporter};
use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::Arc;
use vigia_core::TagId;

struct Group {
    tags: Arc<[TagId]>,
    /// The requests that read it.
    requests: BTreeSet<TagId>,
    /// Those that its round still waits for, while one is open.
    awaited: Option<BTreeSet<TagId>>,
}

/// A request that reads a part of some groups.
struct Part {
    /// Its tags in those groups.
    tags: Arc<[TagId]>,
    groups: Vec<usize>,
}

/// A round begins when any request of a group is answered, and ends when each other has been answered or has failed.
/// A request goes by the first of its tags.
pub struct Rounds {
    groups: Vec<Group>,
    parts: HashMap<TagId, Part>,
    /// The requests that keep failing, for which no round waits.
    failing: BTreeSet<TagId>,
    /// The requests that a round has begun to wait for.
    called: BTreeSet<TagId>,
}

impl Rounds {
    /// Each group begins with an open round, since the last load may have left it half read.
    pub fn new(groups: &[Arc<[TagId]>]) -> Self {
        let group = |tags: &Arc<[TagId]>| Group {
            tags: tags.clone(),
            requests: BTreeSet::new(),
            awaited: Some(BTreeSet::new()),
        };
        Self {
            groups: groups.iter().map(group).collect(),
            parts: HashMap::new(),
            failing: BTreeSet::new(),
            called: BTreeSet::new(),
        }
    }

    /// Takes the tags of each request that the link makes from now on. An open round begins again.
    pub fn plan<'a>(
        &mut self,
        requests: impl Iterator<Item = &'a [TagId]>,
        reporter: &mut Reporter,
    ) {
        if self.groups.is_empty() {
            return;
        }
        let mut group_of = HashMap::new();
        for (index, group) in self.groups.iter_mut().enumerate() {
            group.requests.clear();
            group_of.extend(group.tags.iter().map(|tag| (*tag, index)));
        }
        let mut members: BTreeMap<TagId, Vec<(TagId, usize)>> = BTreeMap::new();
        for tags in requests {
            for tag in tags {
                if let Some(&index) = group_of.get(tag) {
                    self.groups[index].requests.insert(tags[0]);
                    members.entry(tags[0]).or_default().push((*tag, index));
                }
            }
        }
        self.parts.clear();
        self.failing.retain(|request| members.contains_key(request));
        for (request, members) in members {
            let groups: BTreeSet<usize> = members.iter().map(|member| member.1).collect();
            let is_split = |member: &&(TagId, usize)| self.groups[member.1].requests.len() > 1;
            let tags = members.iter().filter(is_split).map(|member| member.0).collect();
            self.parts.insert(request, Part { tags, groups: groups.into_iter().collect() });
        }
        self.restart(reporter);
    }

    /// Has each open round wait for all its requests again, as it must after the device was away.
    pub fn restart(&mut self, reporter: &mut Reporter) {
        for index in 0..self.groups.len() {
            if self.groups[index].awaited.is_some() {
                self.open(index);
                self.end_if_whole(index, reporter);
            }
        }
    }

    /// A lost device is back, so each of these requests is expected to work.
    pub fn expect(&mut self, requests: impl Iterator<Item = TagId>, reporter: &mut Reporter) {
        for request in requests {
            self.failing.remove(&request);
        }
        self.restart(reporter);
    }

    fn open(&mut self, index: usize) {
        let group = &mut self.groups[index];
        let awaited: BTreeSet<TagId> = group.requests.difference(&self.failing).copied().collect();
        self.called.extend(&awaited);
        group.awaited = Some(awaited);
    }

    fn end_if_whole(&mut self, index: usize, reporter: &mut Reporter) {
        let group = &mut self.groups[index];
        if group.awaited.take_if(|awaited| awaited.is_empty()).is_some() {
            reporter.push(Report::Complete(group.tags.clone()));
        }
    }

    /// Has `report` pass on what a request has read.
    #[inline]
    pub fn read(
        &mut self,
        request: TagId,
        reporter: &mut Reporter,
        report: impl FnOnce(&mut Reporter),
    ) {
        if self.parts.is_empty() {
            return report(reporter);
        }
        let Some(part) = self.parts.get(&request) else { return report(reporter) };
        let groups = part.groups.clone();
        if !part.tags.is_empty() {
            reporter.push(Report::Partial(part.tags.clone()));
        }
        report(reporter);
        self.failing.remove(&request);
        for index in &groups {
            if self.groups[*index].awaited.is_none() && self.groups[*index].requests.len() > 1 {
                self.open(*index);
            }
        }
        self.stop_waiting(request, &groups, reporter);
    }

    /// A request has failed, and its tags have been reported bad.
    pub fn failed(&mut self, request: TagId, reporter: &mut Reporter) {
        if let Some(groups) = self.parts.get(&request).map(|part| part.groups.clone()) {
            self.failing.insert(request);
            self.stop_waiting(request, &groups, reporter);
        }
    }

    fn stop_waiting(&mut self, request: TagId, groups: &[usize], reporter: &mut Reporter) {
        self.called.remove(&request);
        for index in groups {
            if let Some(awaited) = &mut self.groups[*index].awaited {
                awaited.remove(&request);
                self.end_if_whole(*index, reporter);
            }
        }
    }

    /// Takes the requests that a round waits for, and that the driver should therefore make next.
    #[inline]
    pub fn take_called(&mut self) -> BTreeSet<TagId> {
        std::mem::take(&mut self.called)
    }
}
