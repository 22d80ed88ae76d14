//! A link's queue of reads on demand. Clients take turns, and equal reads share an exchange.

use crate::scan::{Ask, Demand};
use std::collections::VecDeque;
use vigia_core::command::WriteError;
use vigia_links::{Link, Outbox, Record};

/// The most demands that wait for one link.
const MAX_WAITING: usize = 2048;

/// Demands that are over, and how they ended.
pub(super) type Finished = (Vec<Demand>, Result<Vec<Record>, WriteError>);

/// The demands that are being served, and how far that has got.
struct Serving {
    demands: Vec<Demand>,
    left: Ask,
    next: u32,
    records: Vec<Record>,
}

#[derive(Default)]
pub(super) struct Demands {
    /// One queue for each client that waits, in the order of their turns.
    clients: VecDeque<VecDeque<Demand>>,
    serving: Option<Serving>,
}

impl Demands {
    pub fn is_empty(&self) -> bool {
        self.clients.is_empty() && self.serving.is_none()
    }

    pub fn add(&mut self, demand: Demand) -> Option<Finished> {
        if self.clients.iter().map(VecDeque::len).sum::<usize>() >= MAX_WAITING {
            return Some((
                vec![demand],
                Err(WriteError::Failed(format!("{MAX_WAITING} reads already wait for the link"))),
            ));
        }
        match self.clients.iter_mut().find(|queue| queue[0].client == demand.client) {
            Some(queue) => queue.push_back(demand),
            None => self.clients.push_back([demand].into()),
        }
        None
    }

    /// Only what waits when an exchange begins may share it, so no client gets a value older than its request.
    fn begin(&mut self) -> Option<Serving> {
        let mut turn = self.clients.pop_front()?;
        let mut demands = vec![turn.pop_front()?];
        self.clients.push_back(turn);
        let ask = demands[0].ask.clone();
        for queue in self.clients.iter_mut().filter(|_| matches!(ask, Ask::Fetch(_, true))) {
            let (same, others): (VecDeque<_>, _) =
                queue.drain(..).partition(|other| other.ask == ask);
            demands.extend(same);
            *queue = others;
        }
        self.clients.retain(|queue| !queue.is_empty());
        Some(Serving { demands, left: ask, next: 0, records: Vec::new() })
    }

    /// Makes one exchange.
    pub fn serve(&mut self, link: &mut dyn Link, out: &mut Outbox) -> Option<Finished> {
        let mut serving = self.serving.take().or_else(|| self.begin())?;
        let is_done = match &mut serving.left {
            Ask::Fetch(tags, _) => {
                link.fetch(tags, out).map(|()| tags.is_empty()).map_err(WriteError::Failed)
            }
            Ask::Records(device) => link
                .records(*device, &mut serving.next, out)
                .map(|more| more.map(|more| serving.records.extend(more)).is_none())
                .map_err(WriteError::Failed),
            Ask::Alarm(key, command) => link.command_alarm(key, command, out).map(|()| true),
            Ask::Port(_) => Ok(true),
        };
        if is_done == Ok(false) {
            self.serving = Some(serving);
            return None;
        }
        Some((serving.demands, is_done.map(|_| serving.records)))
    }

    /// Fails them all.
    pub fn abandon(&mut self, why: &str) -> Finished {
        let serving = self.serving.take().into_iter().flat_map(|serving| serving.demands);
        (
            serving.chain(self.clients.drain(..).flatten()).collect(),
            Err(WriteError::Failed(why.into())),
        )
    }
}
