//! What a server that sends alarm events has to tell the plant.

use vigia_engine::ServiceContext;

/// A server's news since its last report. A field is `None` while there is no news of it.
#[derive(Debug, Default, PartialEq)]
pub struct ServerReport {
    /// That it works, or why it does not.
    pub status: Option<Result<(), String>>,
    /// How many events wait, and why that is too many if it is.
    pub backlog: Option<(u64, Option<String>)>,
    /// Texts for the server's `refused` alarm, and for the log.
    pub notices: Notices,
}

/// What people must be told about an outbox.
#[derive(Debug, Default, PartialEq)]
pub struct Notices {
    /// Texts for the server's `refused` alarm.
    pub refusals: Vec<String>,
    /// Lines for the plant's log.
    pub warnings: Vec<String>,
}

impl Notices {
    /// Moves another's into this.
    pub fn append(&mut self, other: &mut Self) {
        self.refusals.append(&mut other.refusals);
        self.warnings.append(&mut other.warnings);
    }
}

/// Joins texts into one, which names the first few and counts the rest.
fn summary(mut texts: Vec<String>) -> Option<String> {
    const MAX_NAMED: usize = 5;
    if texts.len() > MAX_NAMED {
        let rest = texts.split_off(MAX_NAMED).len();
        texts.push(format!("{rest} more like these"));
    }
    (!texts.is_empty()).then(|| texts.join(". Also, "))
}

impl ServerReport {
    /// Gives it to the plant.
    pub fn tell(self, context: &ServiceContext) {
        if let Some(status) = self.status {
            context.report(status);
        }
        if let Some((waiting, trouble)) = self.backlog {
            context.backlog(waiting, trouble);
        }
        if let Some(refusals) = summary(self.notices.refusals) {
            context.refused(refusals);
        }
        if let Some(warning) = summary(self.notices.warnings) {
            context.handle.warn(format!("server {}: {warning}", context.name()));
        }
    }
}
