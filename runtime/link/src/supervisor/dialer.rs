//! Which host a link connects to, and when.

use super::Backoff;
use crate::{BACKUP, Host, Loss, Report, Reporter};
use std::time::Duration;
use vigia_core::Reason;

/// How often the main host is tried while the backup serves.
const RETURN_PERIOD: Duration = Duration::from_secs(5);
/// The pause after a refused login.
const LOGIN_PAUSE: Duration = Duration::from_secs(15);

pub(super) struct Dialer {
    /// The main host and the backup, if there is one.
    hosts: Option<[String; 2]>,
    /// The host that is connected, or is tried next.
    pub host: Host,
    /// The host that last gave a reply.
    serving: Option<Host>,
    /// The other host has been tried since the last reply.
    has_switched: bool,
    /// Why the main host and the backup last failed, since the last reply.
    failures: [Option<Reason>; 2],
    backoff: Backoff,
    /// No connection is made before this.
    pub retry_at: Duration,
    /// When the main host is next tried, while the backup serves.
    pub return_at: Duration,
}

impl Dialer {
    pub fn new(hosts: Option<[String; 2]>, backoff: Backoff) -> Self {
        Self {
            hosts,
            host: Host::Main,
            serving: None,
            has_switched: false,
            failures: [None, None],
            backoff,
            retry_at: Duration::ZERO,
            return_at: Duration::ZERO,
        }
    }

    pub fn has_untried_host(&self) -> bool {
        self.hosts.is_some() && !self.has_switched
    }

    /// The main host is not tried again for a while. `loss` is why the last try failed, if it did.
    pub fn put_off_return(&mut self, loss: Option<&Loss>, now: Duration) {
        let is_refused = matches!(loss, Some(Loss::Refused(_)));
        self.return_at = now + if is_refused { LOGIN_PAUSE } else { RETURN_PERIOD };
    }

    /// Chooses the next try. If the devices count as lost until then, it says why.
    pub fn lost(&mut self, loss: &Loss, now: Duration) -> Option<Reason> {
        if let Loss::Dropped(_) = loss {
            return None;
        }
        self.failures[self.host as usize] = Some(loss.why().clone());
        let has_untried_host = self.has_untried_host();
        if self.hosts.is_some() {
            self.host = if self.host == Host::Main { Host::Backup } else { Host::Main };
            self.has_switched = true;
        }
        if has_untried_host || matches!(loss, Loss::Silent(_)) {
            return None;
        }
        let is_refused = matches!(loss, Loss::Refused(_));
        self.retry_at = now + if is_refused { LOGIN_PAUSE } else { self.backoff.next_pause() };
        Some(match self.failures.clone() {
            [Some(main), Some(backup)] => crate::reasons::both_hosts_failed(main, backup),
            _ => loss.why().clone(),
        })
    }

    /// Why no host could be reached, if none has answered since.
    pub fn failure(&self) -> Option<&Reason> {
        self.failures.iter().flatten().next()
    }

    /// A device has answered on the present host.
    #[inline]
    pub fn answered(&mut self, reporter: &mut Reporter) {
        self.has_switched = false;
        self.failures = [None, None];
        self.backoff.reset();
        let before = self.serving.replace(self.host);
        // The first reply is reported too, since the alarm may stand from an earlier run.
        let Some([main, backup]) = self.hosts.as_ref().filter(|_| before != Some(self.host)) else {
            return;
        };
        if before.unwrap_or(Host::Main) != self.host {
            let (which, host) = match self.host {
                Host::Main => ("main", main),
                Host::Backup => ("backup", backup),
            };
            reporter.push(Report::Note(format!("moved to the {which} host, {host}")));
            reporter.reconnected();
        }
        let message = format!("{main} failed, so the backup host {backup} is in use");
        reporter.push(Report::Fault(BACKUP, (self.host == Host::Backup).then_some(message)));
    }
}
