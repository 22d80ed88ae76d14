//! The lines to a ring's gateways. The ring is reached while any of them works.

use crate::{Config, encode, reasons, take_messages};
use std::{future::poll_fn, task::Poll, time::Duration};
use vigia_core::Reason;
use vigia_link::{Context, Host, KeptLine, Loss, Report, Reporter};
use vigia_ring_node::Slot;
use vigia_ring_node::wire::{Message, Status};

const CONNECT: Duration = Duration::from_millis(500);
/// The longest pause before a gateway is tried again.
pub const RETRY: Duration = Duration::from_secs(2);
/// A gateway speaks once a second.
const SILENCE: Duration = Duration::from_secs(4);

pub struct Gateway {
    pub id: u8,
    pub line: KeptLine,
    /// What has come and is not yet taken, and whether the line then broke.
    received: Vec<u8>,
    breakage: Option<std::io::Error>,
    /// When it must have spoken, while its line is open.
    due: Duration,
    pub status: Option<Status>,
}

impl Gateway {
    async fn open(&mut self, context: &Context) -> Result<(), Reason> {
        self.line.dial(context).await?;
        self.due = context.clock.mono() + SILENCE;
        Ok(())
    }

    fn close(&mut self, why: Reason, now: Duration) {
        self.line.lose(why, now);
        self.received.clear();
        self.breakage = None;
        self.status = None;
    }

    fn broke(&self, error: &std::io::Error) -> Reason {
        reasons::line_broke(self.id, error)
    }

    async fn take_status(
        &mut self,
        status: Status,
        config: &Config,
        now: Duration,
    ) -> Result<(), Reason> {
        if status.id != self.id {
            return Err(reasons::wrong_gateway(self.line.endpoint(), status.id));
        }
        // The order goes again while nothing turns: a gateway that was replaced has none.
        if let Some(order) = config.order
            && let Some(stream) = self.line.stream()
            && !config.preset
            && (self.status.is_none() || status.silence == u16::MAX)
        {
            let sent = stream.send(&encode(&Message::Order(config.channel, order))).await;
            sent.map_err(|error| self.broke(&error))?;
        }
        self.due = now + SILENCE;
        self.status = Some(status);
        self.line.answered();
        Ok(())
    }

    /// Adds the slots that it has sent to `slots`.
    async fn work(
        &mut self,
        config: &Config,
        context: &Context,
        slots: &mut Vec<Slot>,
    ) -> Result<(), Reason> {
        let now = context.clock.mono();
        if self.line.retry_at().is_some() {
            return self.open(context).await;
        }
        if now >= self.due {
            // It may have spoken while this side was busy.
            tokio::task::yield_now().await;
            poll_fn(|waker| Poll::Ready(self.poll_input(waker))).await;
        }
        let messages = take_messages(&mut self.received);
        for message in &messages {
            if let Message::Status(status) = message {
                self.take_status(*status, config, now).await?;
            }
        }
        // Until it has said who it is, it may be another ring's.
        if let Some(status) = &mut self.status {
            for message in messages {
                context
                    .trace('<', &encode(&message), || format!("gateway {}: {message:?}", self.id));
                if let Message::Slot(slot) = message {
                    status.silence = 0;
                    slots.push(slot);
                }
            }
        }
        match &self.breakage {
            Some(error) => Err(self.broke(error)),
            None if now >= self.due => {
                Err(reasons::gateway_is_silent(self.id, self.line.endpoint()))
            }
            None => Ok(()),
        }
    }

    /// Keeps what has come, and says whether anything has.
    fn poll_input(&mut self, waker: &mut std::task::Context) -> bool {
        let Some(stream) = self.line.stream().filter(|_| self.breakage.is_none()) else {
            return false;
        };
        let mut buffer = [0; 4096];
        match stream.poll_listen(waker, &mut buffer) {
            Poll::Pending => return false,
            Poll::Ready(Ok(count)) => self.received.extend_from_slice(&buffer[..count]),
            Poll::Ready(Err(error)) => self.breakage = Some(error),
        }
        true
    }
}

pub struct Gateways(pub Vec<Gateway>);

impl Gateways {
    /// Only a ring with one gateway has a backup host.
    pub async fn connect(config: &Config, host: Host, context: &Context) -> Result<Self, Loss> {
        let mut gateways = Self(Vec::new());
        for (id, endpoint) in &config.gateways {
            let endpoint = host.choose(endpoint, config.backup.as_ref());
            let mut gateway = Gateway {
                id: *id,
                line: KeptLine::new(endpoint.clone(), CONNECT, RETRY),
                received: Vec::new(),
                breakage: None,
                due: Duration::ZERO,
                status: None,
            };
            if let Err(why) = gateway.open(context).await {
                gateway.close(why, context.clock.mono());
            }
            gateways.0.push(gateway);
        }
        match gateways.0.iter().find_map(|gateway| gateway.line.trouble().cloned()) {
            Some(why) if gateways.0.iter().all(|gateway| gateway.line.retry_at().is_some()) => {
                Err(Loss::Lost(why))
            }
            _ => Ok(gateways),
        }
    }

    /// Waits until any of them sends something. Dropping the wait loses nothing.
    pub async fn listen(&mut self) {
        poll_fn(|waker| {
            let mut has_input = false;
            for gateway in &mut self.0 {
                has_input |= gateway.poll_input(waker);
            }
            if has_input { Poll::Ready(()) } else { Poll::Pending }
        })
        .await
    }

    /// Whether the first gateway says in time that it is the right one. That stays to be taken.
    pub async fn is_answering(&mut self, context: &Context) -> bool {
        let first = &mut self.0[0];
        let Some(stream) = first.line.stream() else { return false };
        let mut buffer = [0; 4096];
        while let Some(left) = first.due.checked_sub(context.clock.mono())
            && let Ok(count @ 1..) = stream.receive(&mut buffer, left).await
        {
            first.received.extend_from_slice(&buffer[..count]);
            for message in take_messages(&mut first.received.clone()) {
                if let Message::Status(status) = message {
                    return status.id == first.id;
                }
            }
        }
        false
    }

    pub fn next_due(&self) -> Duration {
        self.0
            .iter()
            .map(|gateway| gateway.line.retry_at().unwrap_or(gateway.due))
            .min()
            .unwrap_or(Duration::MAX)
    }

    /// Adds the slots that have come to `slots`, and looks after each line. It fails once no gateway works.
    pub async fn work(
        &mut self,
        config: &Config,
        context: &Context,
        slots: &mut Vec<Slot>,
        reporter: &mut Reporter,
    ) -> Result<(), Loss> {
        for index in 0..self.0.len() {
            let Err(why) = self.0[index].work(config, context, slots).await else { continue };
            self.0[index].close(why.clone(), context.clock.mono());
            if self.0.iter().all(|gateway| gateway.line.trouble().is_some()) {
                return Err(Loss::Lost(self.0[0].line.trouble().cloned().unwrap_or(why)));
            }
            reporter.push(Report::Failure(0, why));
        }
        Ok(())
    }
}
