//! A view's subscriptions: one to all alarms and the log, and one to the tags that are on show or charted.

use super::{charts::Charts, points::Points, shell::Shell};
use crate::reasons;
use std::{collections::BTreeSet, sync::Arc};
use vigia_core::Quality;
use vigia_engine::{Event, Interest, Subscription, TagStatus, now as wall};

/// How many changes wait in order for the window, so that charts miss no spike.
const DEPTH: usize = 20_000;

pub struct Subscriptions {
    alarms: Subscription,
    tags: Option<Subscription>,
}

fn interest(shell: &Shell, tags: Vec<Arc<str>>) -> Interest {
    Interest {
        tags: Some(tags),
        depth: DEPTH,
        waker: Some(shell.waker.clone()),
        ..Interest::default()
    }
}

fn pass_on(status: TagStatus, points: &mut Points, charts: &mut Charts) {
    charts.series.add(&status);
    points.update(status);
}

impl Subscriptions {
    pub fn open(shell: &Shell) -> Result<Self, String> {
        let interest = Interest { alarms: true, logs: true, ..interest(shell, Vec::new()) };
        let alarms = shell.handle().subscribe_with(interest).map_err(|error| error.to_string())?;
        Ok(Self { alarms, tags: None })
    }

    pub fn take_alarms(&self) -> Vec<Event> {
        self.alarms.drain()
    }

    /// Passes the tags' changes on, and follows other tags if the widgets or the charts now want that.
    pub fn take_tags(&mut self, shell: &Shell, points: &mut Points, charts: &mut Charts) {
        self.drain_tags(points, charts);
        let is_outdated =
            std::mem::take(&mut points.resubscribe) | std::mem::take(&mut charts.resubscribe);
        if is_outdated || self.tags.is_none() {
            let running = shell.handle().plant();
            let followed = points.followed().chain(charts.series.followed());
            let tags: BTreeSet<_> =
                followed.filter(|tag| running.names.contains_key(*tag)).cloned().collect();
            self.tags =
                shell.handle().subscribe_with(interest(shell, tags.into_iter().collect())).ok();
            self.drain_tags(points, charts);
        }
        for status in self.orphans(shell, points) {
            pass_on(status, points, charts);
        }
    }

    fn drain_tags(&self, points: &mut Points, charts: &mut Charts) {
        for event in self.tags.iter().flat_map(Subscription::drain) {
            if let Event::Tag(status) = event {
                pass_on(status, points, charts);
            }
        }
    }

    /// A program's own window may outlive its plant, or a tag that a reload has removed. Such tags turn bad.
    fn orphans(&self, shell: &Shell, points: &Points) -> Vec<TagStatus> {
        let running = shell.handle().plant();
        let has_stopped = self.alarms.is_finished();
        if !has_stopped && Arc::ptr_eq(&running, &shell.setup.loaded.plant) {
            return Vec::new();
        }
        let why = if has_stopped { reasons::plant_has_stopped() } else { reasons::tag_is_gone() };
        let is_orphan = |status: &&TagStatus| {
            status.sample.current().is_some()
                && (has_stopped || !running.names.contains_key(&status.name))
        };
        let mut orphans: Vec<TagStatus> = points.statuses().filter(is_orphan).cloned().collect();
        for status in &mut orphans {
            status.sample.quality = Quality::Bad(why.clone().into());
            status.sample.time = wall();
        }
        orphans
    }
}
