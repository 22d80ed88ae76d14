//! The alarm events that a server has yet to send, kept through edits, kills and power cuts.
//!
//! Events come from two sources. The feed has them at once, and even while the disk is full. The journal has those
//! that the outbox missed because it was not running, or was killed before it saved. Each is taken from whichever
//! source has it first. Nothing here reads a clock or uses the network.

mod file;
mod mark;
mod place;
mod queue;
pub mod refusal;
mod report;
mod rule;
mod stored;

pub use file::Kept;
pub use mark::occurrence;
pub use place::{Closing, ServerPlace};
pub use queue::{Key, Queue};
pub use report::{Notices, ServerReport};
pub use rule::Rule;
pub use stored::{Found, read_stored};

use file::{Leave, OutboxFile};
use mark::{Fingerprints, Mark, fingerprint};
use std::collections::{BTreeMap, HashSet};
use std::sync::{Arc, Weak};
use std::time::Duration;
use vigia_core::alarm::{self, AlarmEvent, AlarmKey, AlarmState};
use vigia_core::time::{millis, show_duration};
use vigia_core::{Now, Timestamp};
use vigia_engine::json;
use vigia_engine::{AlarmFeed, ServiceContext};
use vigia_store::HistorySource;

/// How often the journal is read while the mark lags behind the feed.
const LOOK: Duration = Duration::from_secs(2);
/// How long a change waits for the disk if losing it would only repeat work.
const LEISURE: Duration = Duration::from_secs(10);
/// A new outbox begins this far back, so that it has the events that were on their way as it opened.
const HEAD_START: Duration = Duration::from_secs(1);
/// How much of the journal is sent again in place of a damaged outbox.
const AFTER_DAMAGE: Duration = Duration::from_secs(86_400);
/// An event that is older than this when an outbox opens came while the plant ran without that outbox.
const STARTING: Duration = Duration::from_secs(60);

/// What an outbox hands to the next one of its name in the same run, so that an edit on a full disk loses nothing.
/// A run of the plant begins with the default.
#[derive(Default)]
pub struct OutboxMemory {
    kept: Option<Kept>,
    feed: Weak<AlarmFeed>,
    standing: BTreeMap<AlarmKey, AlarmEvent>,
    awaited: Fingerprints,
}

impl OutboxMemory {
    /// Says in the log what a server that has left the descriptor did not send.
    pub fn warn_of_stranded(&self, context: &ServiceContext) {
        let removed = self.kept.as_ref().filter(|kept| kept.leave.is_some());
        if let Some(waiting) = removed.map(Kept::waiting).filter(|waiting| *waiting > 0) {
            context.handle.warn(format!(
                "server {} is no longer in the descriptor, and has not sent {waiting} events; they wait until a server has that name again",
                context.name()
            ));
        }
    }
}

/// One server's outbox, while it is open.
pub struct Outbox {
    /// What is on disk, or is about to be.
    pub kept: Kept,
    /// The latest event of each alarm that is not normal.
    pub standing: BTreeMap<AlarmKey, AlarmEvent>,
    /// What the server must tell the plant.
    pub notices: Notices,
    history: HistorySource,
    /// History's `keep`: how long the outbox may lie dormant.
    keep: Duration,
    feed: Arc<AlarmFeed>,
    rule: Rule,
    file: OutboxFile,
    /// The events that were taken from the journal, and that the feed may still bring.
    awaited: Fingerprints,
    is_caught_up: bool,
    next_look: Duration,
}

/// What a look at the journal found.
#[derive(Default)]
struct Look {
    /// Whether it is the journal that the mark was made in, with nothing undone.
    is_continuous: bool,
    /// The alarms of which an event was queued.
    queued: HashSet<AlarmKey>,
}

fn before(now: Now, span: Duration) -> Timestamp {
    Timestamp::from_millis(now.wall.millis().saturating_sub(millis(span)))
}

impl Outbox {
    /// Opens it, takes what it has missed, and saves it. It fails only on a file from a newer release.
    pub fn open(
        place: &ServerPlace,
        rule: Rule,
        memory: OutboxMemory,
        now: Now,
    ) -> Result<Self, String> {
        let feed = place.feed.clone().ok_or("it has no feed of alarm events; restart the plant")?;
        let file = OutboxFile::new(&place.folder, &place.name);
        let found = match memory.kept {
            Some(kept) => Found::Whole(kept),
            None => file.read()?,
        };
        let is_same_feed = Weak::ptr_eq(&memory.feed, &Arc::downgrade(&feed));
        let standing = if is_same_feed {
            memory.standing
        } else {
            feed.standing.iter().map(|event| (alarm::key(event), event.clone())).collect()
        };
        let mut outbox = Self {
            kept: Kept::new(Mark::since(feed.journal_end, before(now, HEAD_START))),
            standing,
            notices: Notices::default(),
            history: place.history.clone(),
            keep: place.plant.storage.history_keep,
            feed,
            rule,
            file,
            awaited: memory.awaited,
            is_caught_up: false,
            next_look: now.mono,
        };
        match found {
            Found::Nothing => outbox.begin(now),
            Found::Damaged(why) => {
                outbox.file.set_aside();
                let cure = "look in the journal for older ones";
                outbox.begin_again(&format!("is damaged ({why})"), cure, now);
            }
            Found::Unread(why) => {
                outbox.kept.has_unread_file = true;
                let cure = "check the disk, and remove the file if this lasts";
                outbox.begin_again(&format!("cannot be read ({why})"), cure, now);
            }
            Found::Whole(kept) => outbox.resume(kept, now),
        }
        outbox.fill(now);
        outbox.save_now(now);
        Ok(outbox)
    }

    /// Starts with the alarms that stand.
    fn begin(&mut self, now: Now) {
        let look = self.look(now);
        for (key, event) in &self.standing {
            if !look.queued.contains(key) && self.rule.wants_standing(event) {
                self.kept.queue.push(json::from_alarm(event), self.rule.limit);
            }
        }
    }

    /// Starts from the journal's last day, in place of a file that is of no use.
    fn begin_again(&mut self, trouble: &str, cure: &str, now: Now) {
        self.notices.refusals.push(format!(
            "its outbox {trouble}, so the last day's events and the alarms that stand are sent again; {cure}"
        ));
        self.kept.mark = Mark::since(0, before(now, AFTER_DAMAGE));
        self.begin(now);
    }

    /// Goes on from where an earlier outbox ended, unless that has lain dormant for too long.
    fn resume(&mut self, mut kept: Kept, now: Now) {
        if let Some(leave) = kept.leave.take() {
            let waiting = kept.waiting();
            if self.has_expired(leave, &kept.mark, now) {
                self.notices.warnings.push(format!(
                    "its outbox lay dormant for over {}, and is dropped with its {waiting} events",
                    show_duration(self.keep)
                ));
                return self.begin(now);
            } else if leave.is_removal {
                self.notices.warnings.push(format!(
                    "its outbox is back, with {waiting} events from before and those that came since"
                ));
            }
        }
        self.kept = kept;
        let is_unseen = |event: &&AlarmEvent| self.kept.mark.seems_to_precede(event);
        let unseen: Vec<AlarmEvent> = self.standing.values().filter(is_unseen).cloned().collect();
        let look = self.look(now);
        // The journal that had these events is gone, and the alarms' states are all that is left of it.
        if !look.is_continuous {
            for event in unseen.iter().filter(|event| !look.queued.contains(&alarm::key(event))) {
                if self.rule.wants_standing(event) {
                    self.kept.queue.push(json::from_alarm(event), self.rule.limit);
                }
            }
        }
    }

    /// A plant that is stopped makes no outbox dormant. So unless the removal was seen, it takes an event in the
    /// journal to show that the plant ran without this server.
    fn has_expired(&self, leave: Leave, mark: &Mark, now: Now) -> bool {
        let expiry = Timestamp::from_millis(leave.time.saturating_add(millis(self.keep)));
        if now.wall <= expiry {
            return false;
        } else if leave.is_removal {
            return true;
        }
        let later =
            self.history.reader().and_then(|history| history.events_after(mark.id(), expiry, 1));
        later
            .unwrap_or_default()
            .iter()
            .any(|(id, event)| *id <= self.feed.journal_end || event.time < before(now, STARTING))
    }

    /// Takes the journal's events that follow the mark, and have not come through the feed.
    fn look(&mut self, now: Now) -> Look {
        self.next_look = now.mono + LOOK;
        let mut queued = HashSet::new();
        let take = |id: i64, event: &AlarmEvent| {
            if id > self.feed.journal_end {
                self.awaited.push(fingerprint(event));
            }
            if self.rule.wants(event) {
                self.kept.queue.push(json::from_alarm(event), self.rule.limit);
                queued.insert(alarm::key(event));
            }
        };
        let followed =
            self.history.reader().and_then(|history| self.kept.mark.follow(&history, take));
        // A journal that cannot be read has an alarm of its own. The mark stays, and is tried again.
        self.is_caught_up = followed.is_ok();
        if !queued.is_empty() {
            self.changed(now);
        }
        let Ok(followed) = followed else { return Look { is_continuous: false, queued } };
        if followed.purged > 0 && self.rule.after.is_none() {
            self.kept.queue.omitted += followed.purged;
            self.changed(now);
        }
        if !followed.is_continuous {
            self.changed(now);
        }
        Look { is_continuous: followed.is_continuous, queued }
    }

    /// Takes the events that have come, and gives those that the feed brought, whether or not they were queued.
    pub fn fill(&mut self, now: Now) -> Vec<AlarmEvent> {
        let events = self.feed.drain();
        for event in &events {
            if event.status.state == AlarmState::Normal {
                self.standing.remove(&alarm::key(event));
            } else {
                self.standing.insert(alarm::key(event), event.clone());
            }
            if let Some(earlier) = self.awaited.take(&fingerprint(event)) {
                self.awaited.forget(earlier);
                continue;
            }
            self.kept.mark.note(event);
            if self.rule.wants(event) {
                self.kept.queue.push(json::from_alarm(event), self.rule.limit);
                self.changed(now);
            } else {
                self.file.save_by(now.mono + LEISURE);
            }
        }
        if now.mono >= self.next_look && (self.kept.mark.lags() || !self.is_caught_up) {
            self.look(now);
        }
        events
    }

    /// Notes that `kept` differs from the file.
    pub fn changed(&mut self, now: Now) {
        self.file.save_by(now.mono);
    }

    /// Saves what has changed, unless a large file was written just before.
    pub fn save(&mut self, now: Now) {
        if self.file.is_due(now.mono) {
            self.save_now(now);
        }
    }

    /// Saves it. A disk that takes nothing stops no message.
    pub fn save_now(&mut self, now: Now) {
        if self.kept.has_unread_file {
            match self.file.read() {
                Ok(Found::Unread(_)) | Err(_) => return self.changed(now),
                Ok(Found::Whole(earlier)) => self.kept.absorb(earlier, self.rule.limit),
                Ok(Found::Damaged(_)) => self.file.set_aside(),
                Ok(Found::Nothing) => {}
            }
            self.kept.has_unread_file = false;
        }
        self.notices.warnings.extend(self.file.write(&self.kept, now.mono));
    }

    /// Takes the last events, and saves them.
    pub fn close(mut self, closing: Closing, now: Now) -> OutboxMemory {
        self.fill(now);
        let is_removal = closing == Closing::Removal;
        self.kept.leave = Some(Leave { time: now.wall.millis(), is_removal });
        self.save_now(now);
        // A pause within one run is no dormancy, whatever the clock does meanwhile.
        self.kept.leave.take_if(|leave| !leave.is_removal);
        OutboxMemory {
            kept: Some(self.kept),
            feed: Arc::downgrade(&self.feed),
            standing: self.standing,
            awaited: self.awaited,
        }
    }
}

/// Why the events in a server's saved outbox do not leave, if they do not.
pub fn stuck_outbox(folder: &std::path::Path, name: &str) -> Option<String> {
    let Ok(Found::Whole(kept)) = OutboxFile::new(folder, name).read() else { return None };
    let waiting = kept.waiting();
    let why = kept.failure.filter(|_| waiting > 0)?;
    Some(format!("its queue is stuck, with {waiting} events waiting: {why}"))
}
