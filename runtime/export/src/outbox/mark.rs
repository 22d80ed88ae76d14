//! An outbox's place in the journal. It goes by the events' ids, so a step of the clock hides nothing.

use serde::{Deserialize, Serialize};
use std::collections::VecDeque;
use vigia_core::{Timestamp, alarm::AlarmEvent};
use vigia_store::{Cursor, History};

/// The most fingerprints in a list: as many events as the store holds for a full disk. Past that the oldest are
/// forgotten, and their events may be sent twice.
const MAX_FINGERPRINTS: usize = 50_000;
/// How many databases are remembered, so that a backup of one is known when it is put back.
const MAX_SOURCES: usize = 8;
/// How many events are read at once.
const PAGE: usize = 1000;
const EVER: Timestamp = Timestamp::from_millis(i64::MIN);

/// Names one raising of an alarm.
pub fn occurrence(event: &AlarmEvent) -> String {
    let status = &event.status;
    let tag = status.tag.as_deref().unwrap_or_default();
    format!("{} {tag} {}", status.alarm, status.raised.unwrap_or_default())
}

/// A short name for an event, which is the same whether it came from the feed or from the journal.
pub fn fingerprint(event: &AlarmEvent) -> String {
    digest(&format!("{} {}", occurrence(event), event.change.name()), event.time.millis())
}

fn digest(name: &str, time: i64) -> String {
    let whole = vigia_access::tls::fingerprint(format!("{name} {time}").as_bytes());
    whole.trim_start_matches("sha256:").chars().take(16).collect()
}

/// Events that one source has given and the other has not, oldest first.
#[derive(Default, Serialize, Deserialize)]
pub struct Fingerprints(VecDeque<String>);

impl Fingerprints {
    pub fn push(&mut self, fingerprint: String) {
        if self.0.len() >= MAX_FINGERPRINTS {
            self.0.pop_front();
        }
        self.0.push_back(fingerprint);
    }

    /// Removes one if it is there, and says how many are before it.
    pub fn take(&mut self, fingerprint: &str) -> Option<usize> {
        let position = self.0.iter().position(|known| known == fingerprint)?;
        self.0.remove(position);
        Some(position)
    }

    /// Forgets the oldest. Both sources keep order, so what the other one has passed over will never come.
    pub fn forget(&mut self, count: usize) {
        self.0.drain(..count.min(self.0.len()));
    }
}

#[derive(Default, Serialize, Deserialize)]
pub struct Mark {
    /// The names of the databases that it has followed, the present one last.
    sources: Vec<String>,
    /// Every event up to this id has been taken.
    id: i64,
    /// The fingerprint of that event, which shows whether the id still means the same.
    anchor: Option<String>,
    /// The time of that event.
    time: i64,
    /// While the id alone does not give the place: events before this time count as taken.
    since: Option<i64>,
    /// The events that were taken from the feed, and have not been found in the journal yet.
    ahead: Fingerprints,
}

/// What following the journal to its end showed.
pub struct Followed {
    /// Whether the mark's id still meant what it did.
    pub is_continuous: bool,
    /// How many events the journal had given up before they were taken.
    pub purged: u64,
}

impl Mark {
    /// A mark before the events that follow an id and are not older than a time.
    pub fn since(id: i64, time: Timestamp) -> Self {
        Self { id, time: time.millis(), since: Some(time.millis()), ..Self::default() }
    }

    /// The place in a file of version 1: a time, and the names of the events of that time that were taken.
    pub fn from_version_1(seen: i64, latest: &[String]) -> Self {
        let mut mark = Self::since(0, Timestamp::from_millis(seen));
        for name in latest {
            mark.ahead.push(digest(name, seen));
        }
        mark
    }

    pub fn id(&self) -> i64 {
        self.id
    }

    /// Notes an event that was taken from the feed.
    pub fn note(&mut self, event: &AlarmEvent) {
        self.ahead.push(fingerprint(event));
    }

    /// Whether events were taken that it has yet to find in the journal.
    pub fn lags(&self) -> bool {
        !self.ahead.0.is_empty()
    }

    /// Whether an event has not been taken, as far as its time can tell.
    pub fn seems_to_precede(&self, event: &AlarmEvent) -> bool {
        event.time.millis() > self.time && !self.ahead.0.contains(&fingerprint(event))
    }

    /// Moves to the journal's end, and gives each event on the way that has not been taken, with its id.
    pub fn follow(
        &mut self,
        history: &History,
        mut take: impl FnMut(i64, &AlarmEvent),
    ) -> Result<Followed, String> {
        let end = history.last_event()?;
        let is_continuous = self.find_place(history, end)?;
        let since = self.since.map_or(EVER, Timestamp::from_millis);
        let mut skipped = 0;
        let mut passed_over = 0;
        loop {
            let mut page = history.events_after(self.id, since, PAGE)?;
            page.retain(|(id, _)| *id <= end);
            if page.is_empty() {
                break;
            }
            for (id, event) in page {
                skipped += Cursor::skipped(self.id, id);
                self.move_to(id, Some(&event));
                match self.ahead.take(&fingerprint(&event)) {
                    Some(earlier) => passed_over = earlier,
                    None => take(id, &event),
                }
            }
        }
        if self.id < end || self.anchor.is_none() {
            skipped += Cursor::skipped(self.id, end + 1);
            self.move_to(end, event_at(history, end)?.as_ref());
        }
        // Of the ids that are missing, some may be of events that came through the feed.
        let purged = skipped.unsigned_abs().saturating_sub(self.ahead.0.len() as u64);
        self.ahead.forget(passed_over);
        self.since = None;
        Ok(Followed { is_continuous, purged: if is_continuous { purged } else { 0 } })
    }

    fn move_to(&mut self, id: i64, event: Option<&AlarmEvent>) {
        self.id = id;
        self.anchor = event.map(fingerprint);
        if let Some(event) = event {
            self.time = event.time.millis();
        }
    }

    /// Says whether the id holds in this database. If not, it goes back to where nothing can be missed.
    fn find_place(&mut self, history: &History, end: i64) -> Result<bool, String> {
        let (source, _) = history.identity()?;
        let found = event_at(history, self.id)?.as_ref().map(fingerprint);
        let is_other_event = found.is_some() && self.anchor.is_some() && found != self.anchor;
        let is_other_source = self.sources.last().is_some_and(|last| *last != source);
        let is_lost = is_other_source || is_other_event || end < self.id;
        if is_other_source && !self.sources.contains(&source) {
            // A new database has only what came after the old one, and the alarms that stood then.
            self.since = None;
        } else if is_lost {
            // A backup was put back, or the journal lost its end.
            self.since = Some(self.since.unwrap_or(self.time));
        }
        if is_lost {
            self.id = 0;
            if let Some(anchor) = self.anchor.take() {
                self.ahead.0.push_front(anchor);
            }
        }
        self.sources.retain(|known| *known != source);
        self.sources.push(source);
        self.sources.drain(..self.sources.len().saturating_sub(MAX_SOURCES));
        Ok(!is_lost && self.since.is_none())
    }
}

fn event_at(history: &History, id: i64) -> Result<Option<AlarmEvent>, String> {
    let next = history.events_after(id.saturating_sub(1), EVER, 1)?.pop();
    Ok(next.filter(|(found, _)| *found == id).map(|(_, event)| event))
}
