//! A link's queue of requests. Clients take turns, and equal reads share an exchange.

use crate::{ClientRequest, Driver, Failure, Findings, Reporter, Request};
use std::collections::VecDeque;

/// The most requests that wait for one link.
pub(super) const MAX_WAITING: usize = 2048;

/// Requests that are being served together, and how far that has got.
pub(super) struct Serving {
    pub ids: Vec<u64>,
    left: Request,
    next_record: u32,
    pub findings: Findings,
}

impl Serving {
    /// Whether it may move something, so that its outcome can be unknown.
    pub fn acts(&self) -> bool {
        matches!(self.left, Request::Alarm(..))
    }

    /// Makes one exchange, and says whether it was the last.
    pub async fn advance<D: Driver>(
        &mut self,
        driver: &mut D,
        connection: &mut D::Connection,
        reporter: &mut Reporter,
    ) -> Result<bool, Failure> {
        match &mut self.left {
            Request::Fetch { tags, .. } => {
                driver.fetch(connection, tags, reporter).await?;
                Ok(tags.is_empty())
            }
            Request::Records(device) => {
                let more =
                    driver.records(connection, *device, &mut self.next_record, reporter).await?;
                let is_last = more.is_none();
                self.findings.records.extend(more.into_iter().flatten());
                Ok(is_last)
            }
            Request::Browse(device) => {
                self.findings.points = driver.browse(connection, *device).await?;
                Ok(true)
            }
            Request::Alarm(key, command) => {
                driver.command_alarm(connection, key, command, reporter).await?;
                Ok(true)
            }
            Request::ClosePort(_) | Request::OpenPort => Ok(true),
        }
    }
}

#[derive(Default)]
pub(super) struct Requests {
    /// One queue for each client that waits, in the order of their turns.
    clients: VecDeque<VecDeque<ClientRequest>>,
    serving: Option<Serving>,
}

impl Requests {
    pub fn is_empty(&self) -> bool {
        self.clients.is_empty() && self.serving.is_none()
    }

    pub fn is_full(&self) -> bool {
        self.clients.iter().map(VecDeque::len).sum::<usize>() >= MAX_WAITING
    }

    pub fn add(&mut self, request: ClientRequest) {
        match self.clients.iter_mut().find(|queue| queue[0].client == request.client) {
            Some(queue) => queue.push_back(request),
            None => self.clients.push_back([request].into()),
        }
    }

    /// The requests whose turn it is.
    pub fn current(&mut self) -> Option<&mut Serving> {
        if self.serving.is_none() {
            self.serving = self.begin();
        }
        self.serving.as_mut()
    }

    /// Ends their turn.
    pub fn finish(&mut self) -> Option<Serving> {
        self.serving.take()
    }

    /// Only what waits when an exchange begins may share it, so no client gets a value older than its request.
    fn begin(&mut self) -> Option<Serving> {
        let mut turn = self.clients.pop_front()?;
        let ClientRequest { id, request, .. } = turn.pop_front()?;
        self.clients.push_back(turn);
        let mut ids = vec![id];
        if let Request::Fetch { may_share: true, .. } = request {
            for queue in &mut self.clients {
                let same = queue.iter().filter(|other| other.request == request);
                ids.extend(same.map(|other| other.id));
                queue.retain(|other| other.request != request);
            }
        }
        self.clients.retain(|queue| !queue.is_empty());
        Some(Serving { ids, left: request, next_record: 0, findings: Findings::default() })
    }

    /// Takes them all.
    pub fn take_ids(&mut self) -> Vec<u64> {
        let serving = self.serving.take().into_iter().flat_map(|serving| serving.ids);
        serving.chain(self.clients.drain(..).flatten().map(|request| request.id)).collect()
    }
}
