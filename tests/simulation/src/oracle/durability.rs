//! What can be expected of the disk, given what has been done to it.

use crate::disk::Damage;
use std::time::Duration;

/// The store tries a failed disk again within this time.
const RECOVERY: Duration = Duration::from_secs(3);
/// A change that nobody waits for is stored within history's `commit`, and this is safely longer.
const COMMIT: Duration = Duration::from_secs(7);

pub fn hits_database(damage: Damage) -> bool {
    !matches!(
        damage,
        Damage::CopyZeroed | Damage::CopyCut | Damage::OutboxCut(_) | Damage::TopicListCut
    )
}

#[derive(Default)]
pub struct DiskHealth {
    last_trouble: Option<Duration>,
    /// When the run began, while there is one.
    started: Option<Duration>,
    /// What has been damaged, and has not had time to be mended.
    is_database_hurt: bool,
    is_log_cut: bool,
    is_copy_hurt: bool,
    pub was_ever_damaged: bool,
    /// This run could not read the state at its start, and has yet to.
    pub is_blind: bool,
    /// It has read it, and the load that applies it is to come.
    pub is_recovering: bool,
}

impl DiskHealth {
    pub fn note(&mut self, now: Duration, is_troubled: bool) {
        if is_troubled {
            self.last_trouble = Some(now);
        }
        if self.has_run_well_for(RECOVERY, now) {
            self.is_database_hurt = false;
            self.is_log_cut = false;
            self.is_copy_hurt = false;
        }
    }

    /// Whether the plant has been running on a sound disk for this long.
    pub fn has_run_well_for(&self, time: Duration, now: Duration) -> bool {
        self.started
            .is_some_and(|started| now >= started.max(self.last_trouble.unwrap_or_default()) + time)
    }

    /// Whether what is announced or answered now must be on disk.
    pub fn is_dependable(&self, now: Duration) -> bool {
        self.last_trouble.is_none_or(|trouble| now >= trouble + RECOVERY)
    }

    pub fn surely_stored_until(&self, now: Duration) -> Option<Duration> {
        self.has_run_well_for(COMMIT, now).then(|| now - COMMIT)
    }

    pub fn starts(&mut self, now: Duration, is_unreadable: bool) {
        self.started = Some(now);
        self.is_copy_hurt |= is_unreadable;
    }

    /// A power cut may tear the copy, though never together with the database.
    pub fn ends(&mut self, is_power_cut: bool) {
        self.started = None;
        self.is_recovering = false;
        self.is_copy_hurt |= is_power_cut;
    }

    /// A log that is cut short looks like any other, unless the copy shows that it is. The manual says so.
    pub fn allows(&self, damage: Damage) -> bool {
        match damage {
            Damage::LogCut => !self.is_copy_hurt,
            Damage::CopyZeroed | Damage::CopyCut => !self.is_log_cut,
            _ => true,
        }
    }

    pub fn damaged(&mut self, damage: Damage) {
        self.is_database_hurt |= hits_database(damage);
        self.was_ever_damaged |= hits_database(damage);
        self.is_log_cut |= damage == Damage::LogCut;
        self.is_copy_hurt |= matches!(damage, Damage::CopyZeroed | Damage::CopyCut);
    }

    pub fn may_have_lost_state(&self) -> bool {
        self.is_database_hurt && self.is_copy_hurt
    }
}
