//! Logins, against the accounts that the running load names.

use super::Handle;
use std::{net::IpAddr, path::PathBuf, sync::Arc};
use vigia_access::accounts::{Accounts, LoginError, Session};

/// For Vigia's own screens and servers.
#[doc(hidden)]
impl Handle {
    fn accounts_file(&self) -> Option<PathBuf> {
        Some(self.plant().access.as_ref()?.file.clone())
    }

    /// The accounts as they are at this moment. The sessions of those that were changed or removed end.
    pub fn accounts(&self) -> Result<Arc<Accounts>, String> {
        self.caller.shared.sessions.accounts(self.accounts_file().as_deref())
    }

    /// Ends the sessions of accounts that were changed or removed.
    pub fn review_sessions(&self) {
        self.caller.shared.sessions.review(self.accounts_file().as_deref());
    }

    /// Whether a session still holds at this moment.
    pub fn is_logged_in(&self, session: &Session) -> bool {
        self.accounts().is_ok() && !session.has_ended()
    }

    /// Checks a password, which takes a while. A failure counts against its address on all of the plant's
    /// servers, and is audited without what was typed: that may be a password.
    pub fn log_in(
        &self,
        from: Option<IpAddr>,
        user: &str,
        password: &str,
    ) -> Result<Arc<Session>, LoginError> {
        let file = self.accounts_file();
        let session = self.caller.shared.sessions.log_in(file.as_deref(), from, user, password);
        if matches!(session, Err(LoginError::Wrong)) {
            self.audit("failed to log in");
        }
        session
    }
}
