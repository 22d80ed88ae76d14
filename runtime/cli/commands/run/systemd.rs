//! Tells systemd how the plant is. Outside a unit, this does nothing.

use sd_notify::{NotifyState, notify};
use vigia_engine::Handle;

/// Says that the plant runs, and feeds the watchdog for as long as the scan thread answers.
pub fn ready(handle: &Handle) {
    let _ = notify(&[NotifyState::Ready]);
    let (Some(limit), handle) = (sd_notify::watchdog_enabled(), handle.clone()) else { return };
    std::thread::spawn(move || {
        while handle.read_many(Vec::new()).is_ok() {
            let _ = notify(&[NotifyState::Watchdog]);
            std::thread::sleep(limit / 3);
        }
    });
}

pub fn stopping() {
    let _ = notify(&[NotifyState::Stopping]);
}
