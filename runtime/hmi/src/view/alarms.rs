//! The alarms that are not normal, and the recent events, as the window knows them.

use std::cell::OnceCell;
use std::cmp::Reverse;
use std::collections::{BTreeMap, HashMap, VecDeque};
use std::sync::Arc;
use vigia_core::Timestamp;
use vigia_core::alarm::{self, AlarmEvent, AlarmKey, AlarmState, AlarmStatus};
use vigia_store::{Level, LogLine};

/// The most events in the journal page.
pub const JOURNAL: usize = 10_000;
/// The most of the log's warnings that the status LED lists.
const WARNINGS: usize = 50;

#[derive(Default)]
pub struct Alarms {
    pub standing: BTreeMap<AlarmKey, AlarmStatus>,
    /// For each tag, its worst alarm's level, and whether any is unacknowledged.
    by_tag: HashMap<Arc<str>, (i32, bool)>,
    /// The events since the window opened, oldest first; and those before, once they have been asked for.
    pub recent: VecDeque<AlarmEvent>,
    pub earlier: OnceCell<Vec<AlarmEvent>>,
    pub opened: Timestamp,
    pub warnings: VecDeque<LogLine>,
    /// How often they have been shown.
    pub version: i32,
    /// Whether any was unacknowledged then.
    pub blinks: bool,
}

/// An alarm's priority as the screens number it, from 1 (low) to 4 (critical).
pub fn level(status: &AlarmStatus) -> i32 {
    status.priority as i32 + 1
}

pub fn is_unacked(status: &AlarmStatus) -> bool {
    matches!(status.state, AlarmState::Unacked | AlarmState::Returned)
}

/// Whether it asks for the operator's attention.
pub fn is_annunciated(status: &AlarmStatus) -> bool {
    is_unacked(status) || status.state == AlarmState::Acked
}

impl Alarms {
    pub fn opened_at(time: Timestamp) -> Self {
        Self { opened: time, ..Self::default() }
    }

    pub fn add(&mut self, event: AlarmEvent) {
        match event.status.state {
            AlarmState::Normal => self.standing.remove(&alarm::key(&event)),
            _ => self.standing.insert(alarm::key(&event), event.status.clone()),
        };
        // The first events only tell how things stand, and the journal has them already.
        if event.time >= self.opened || self.version > 1 {
            self.recent.push_back(event);
            self.recent.drain(..self.recent.len().saturating_sub(JOURNAL));
        }
    }

    /// Keeps a warning from the log, unless it is an alarm's, which is listed as that.
    pub fn warn(&mut self, line: LogLine) {
        if line.level == Level::Warning && !line.text.starts_with("alarm ") {
            self.warnings.push_front(line);
            self.warnings.truncate(WARNINGS);
        }
    }

    pub fn recount(&mut self) {
        self.by_tag.clear();
        for (tag, status) in self
            .standing
            .values()
            .filter(|status| is_annunciated(status))
            .filter_map(|status| Some((status.tag.clone()?, status)))
        {
            let worst = self.by_tag.entry(tag).or_default();
            *worst = (worst.0.max(level(status)), worst.1 || is_unacked(status));
        }
    }

    pub fn on_tag(&self, tag: &str) -> (i32, bool) {
        self.by_tag.get(tag).copied().unwrap_or_default()
    }

    /// The chosen alarms, worst first: unacknowledged, then by priority, then active, then newest.
    pub fn ranked(&self, chosen: impl Fn(&AlarmStatus) -> bool) -> Vec<&AlarmStatus> {
        let mut ranked: Vec<_> = self.standing.values().filter(|status| chosen(status)).collect();
        ranked.sort_by_key(|status| {
            Reverse((is_unacked(status), status.priority, status.active, status.raised))
        });
        ranked
    }
}
