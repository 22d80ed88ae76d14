//! One of several lines of a link. It is kept open by the supervisor's rules while the others work.

use super::Backoff;
use crate::Context;
use crate::transport::{Endpoint, Stream};
use std::time::Duration;
use vigia_core::Reason;

/// A line that is dialled again after it fails, with the same pauses as a whole link.
pub struct KeptLine {
    endpoint: Endpoint,
    timeout: Duration,
    stream: Option<Stream>,
    backoff: Backoff,
    retry_at: Duration,
    trouble: Option<Reason>,
}

impl KeptLine {
    /// One that is due to be dialled. `retry` is the longest pause between two tries.
    pub fn new(endpoint: Endpoint, timeout: Duration, retry: Duration) -> Self {
        let backoff = Backoff::new(retry, endpoint.to_string());
        Self { endpoint, timeout, stream: None, backoff, retry_at: Duration::ZERO, trouble: None }
    }

    /// Where it leads.
    pub fn endpoint(&self) -> &Endpoint {
        &self.endpoint
    }

    /// Its stream, while it is open.
    pub fn stream(&mut self) -> Option<&mut Stream> {
        self.stream.as_mut()
    }

    /// When it is dialled next, while it is closed.
    pub fn retry_at(&self) -> Option<Duration> {
        self.stream.is_none().then_some(self.retry_at)
    }

    /// Why it last failed, until the other end answers again.
    pub fn trouble(&self) -> Option<&Reason> {
        self.trouble.as_ref()
    }

    /// Dials it if that is due. A failure must be given to [`Self::lose`], like any other.
    pub async fn dial(&mut self, context: &Context) -> Result<(), Reason> {
        if self.retry_at().is_some_and(|at| at <= context.clock.mono()) {
            self.stream = Some(context.connect(&self.endpoint, self.timeout).await?);
        }
        Ok(())
    }

    /// The other end has answered.
    pub fn answered(&mut self) {
        self.trouble = None;
        self.backoff.reset();
    }

    /// Closes it until its next try.
    pub fn lose(&mut self, why: Reason, now: Duration) {
        self.stream = None;
        self.trouble = Some(why);
        self.retry_at = now + self.backoff.next_pause();
    }
}
