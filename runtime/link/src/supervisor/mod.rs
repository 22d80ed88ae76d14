//! Runs a driver: it gives it one exchange at a time, and keeps it connected.
//!
//! The supervisor owns connecting, backing off, the backup host, presence, the greatest age of a pushed value,
//! reloads, and the one answer to each write. It sleeps until something is due or arrives.

mod backoff;
mod commands;
mod connection;
mod dialer;
mod line;
mod requests;

pub use line::KeptLine;

use crate::{
    Context, Driver, LinkCommand, LinkConfig, Loss, Report, Reporter, Sink, Standing, WriteCommand,
};
use backoff::Backoff;
use dialer::Dialer;
use futures_util::FutureExt;
use requests::Requests;
use std::collections::{BTreeSet, VecDeque};
use std::{future::pending, panic::AssertUnwindSafe, pin::Pin, sync::Arc, time::Duration};
use tokio::sync::mpsc::{UnboundedReceiver, error::TryRecvError};
use tokio::task::JoinSet;
use vigia_core::schedule::{Arbiter, Class};
use vigia_core::{TagId, command::WriteError};

/// A busy link hands its reports over once it has this many, or once the first is [`Reporter::PATIENCE`] old.
const BATCH: usize = 4096;
/// The pause after a driver's code has panicked.
const RESTART_PAUSE: Duration = Duration::from_secs(5);

/// A link's part in one load of the plant.
pub struct Assignment {
    /// Its settings and tags.
    pub config: Arc<dyn LinkConfig>,
    /// The tags that start unscanned, which it must know before it reads anything.
    pub unscanned: BTreeSet<TagId>,
    /// The alarms that stand for it from before this load.
    pub standing: Standing,
    /// Where its events go.
    pub sink: Sink,
}

/// What a running link is told.
pub enum Instruction {
    /// Do this.
    Command(LinkCommand),
    /// Go on under a new load, which has left the link's own settings as they were.
    Reload(Assignment),
}

/// All that a link needs to run.
pub struct Job {
    /// Its first load.
    pub assignment: Assignment,
    /// Its way to the outside.
    pub context: Context,
    /// It runs until this is closed. The scanner bounds the writes in it.
    pub instructions: UnboundedReceiver<Instruction>,
}

/// A link, which runs while this is polled.
pub type Running = Pin<Box<dyn Future<Output = ()> + Send>>;

/// Runs a link with the driver `D`.
pub fn supervise<D: Driver>(config: Arc<D::Config>, job: Job) -> Running {
    Box::pin(async move { Supervisor::<D>::new(config, job).run().await })
}

struct Supervisor<D: Driver> {
    config: Arc<D::Config>,
    context: Context,
    driver: D,
    reporter: Reporter,
    unscanned: BTreeSet<TagId>,

    connection: Option<D::Connection>,
    /// The device has sent something that the driver has yet to look at.
    has_input: bool,
    dialer: Dialer,
    /// A try to reach the main host while the backup serves.
    trial: JoinSet<Result<D::Connection, Loss>>,
    /// Someone has closed the port.
    is_closed: bool,

    instructions: UnboundedReceiver<Instruction>,
    /// The plant has no more use for this link. It ends once its last write is answered.
    is_dismissed: bool,
    writes: VecDeque<WriteCommand>,
    /// The write that has been given to the driver, and has no answer yet.
    sending: Option<u64>,
    requests: Requests,
    arbiter: Arbiter,
}

/// What has ended a wait.
enum Wake<C> {
    Instruction(Option<Instruction>),
    Input(Result<(), Loss>),
    Trial(Option<Result<C, Loss>>),
    Time,
}

impl<D: Driver> Supervisor<D> {
    fn new(config: Arc<D::Config>, Job { assignment, context, instructions }: Job) -> Self {
        let mut supervisor = Self {
            driver: D::new(config.clone(), context.clone()),
            reporter: Reporter::new(config.shape().devices.len().max(1), assignment.sink),
            unscanned: assignment.unscanned,
            connection: None,
            has_input: false,
            dialer: Self::dialer(&config),
            trial: JoinSet::new(),
            is_closed: false,
            instructions,
            is_dismissed: false,
            writes: VecDeque::new(),
            sending: None,
            requests: Requests::default(),
            arbiter: Arbiter::default(),
            config,
            context,
        };
        supervisor.reporter.standing = assignment.standing;
        supervisor.tell_unscanned();
        supervisor
    }

    fn dialer(config: &D::Config) -> Dialer {
        Dialer::new(D::hosts(config), Backoff::new(D::RETRY, config.shape().summary))
    }

    /// Runs the driver, and a fresh one a while after its code panics.
    async fn run(mut self) {
        while AssertUnwindSafe(self.drive()).catch_unwind().await.is_err() {
            self.answer(Err(WriteError::Unknown("the link's driver crashed".into())));
            self.shut(&crate::reasons::driver_crashed());
            self.dialer.retry_at = self.context.clock.mono() + RESTART_PAUSE;
        }
        self.abandon_requests("the link was closed");
    }

    async fn drive(&mut self) {
        let mut held_since = None;
        loop {
            self.take_instructions().await;
            if self.is_dismissed && self.sending.is_none() {
                return;
            }
            let due = self.next_due();
            let now = self.context.clock.mono();
            self.expire_values(now);
            let has_write = !self.writes.is_empty() && self.sending.is_none();
            let next = self.arbiter.next(has_write, !self.requests.is_empty(), due <= now);
            let held = self.reporter.held();
            let is_late = now >= *held_since.get_or_insert(now) + Reporter::PATIENCE;
            if next.is_none() || held == 0 || held >= BATCH || is_late {
                self.reporter.flush();
                held_since = None;
            }
            match next {
                Some(Class::Urgent) => self.write().await,
                Some(Class::Normal) => self.serve().await,
                Some(Class::Periodic) => self.poll().await,
                None => self.wait(due).await,
            }
            self.note_answers();
            self.try_main_host(now);
            // A link that always has work must not keep the thread from the others.
            tokio::task::coop::consume_budget().await;
        }
    }

    /// When the driver is next polled, or a connection is made for that.
    fn next_due(&mut self) -> Duration {
        if self.is_closed {
            return Duration::MAX;
        }
        // A driver that has crashed is not asked anything before its pause is over.
        if self.connection.is_none() && self.context.clock.mono() < self.dialer.retry_at {
            return self.dialer.retry_at;
        }
        let due = self.driver.next_due(self.connection.as_ref(), &mut self.reporter);
        if self.has_input { Duration::ZERO } else { due }
    }

    async fn take_instructions(&mut self) {
        loop {
            match self.instructions.try_recv() {
                Ok(instruction) => self.obey(instruction).await,
                Err(TryRecvError::Empty) => return,
                Err(TryRecvError::Disconnected) => return self.is_dismissed = true,
            }
        }
    }

    async fn wait(&mut self, due: Duration) {
        let until = due.min(self.reporter.ages.next_due()).min(self.next_trial());
        let input = async {
            match &mut self.connection {
                Some(connection) => D::listen(connection).await,
                None => pending().await,
            }
        };
        let wake = tokio::select! {
            biased;
            instruction = self.instructions.recv(), if !self.is_dismissed => Wake::Instruction(instruction),
            input = input => Wake::Input(input),
            Some(tried) = self.trial.join_next() => Wake::Trial(tried.ok()),
            () = self.context.sleep_until(until) => Wake::Time,
        };
        match wake {
            Wake::Instruction(Some(instruction)) => self.obey(instruction).await,
            Wake::Instruction(None) => self.is_dismissed = true,
            Wake::Input(Ok(())) => self.has_input = true,
            Wake::Input(Err(loss)) => self.lose(&loss),
            Wake::Trial(tried) => self.end_trial(tried),
            Wake::Time => {}
        }
    }

    async fn poll(&mut self) {
        let Some(connection) = &mut self.connection else { return self.connect().await };
        self.has_input = false;
        self.reporter.has_untried_host = self.dialer.has_untried_host();
        if let Err(loss) = self.driver.poll(connection, &mut self.reporter).await {
            self.lose(&loss);
        }
    }

    /// Takes what the driver has told the reporter for the supervisor.
    fn note_answers(&mut self) {
        if std::mem::take(&mut self.reporter.has_answered) {
            self.dialer.answered(&mut self.reporter);
        }
        if let Some(answer) = self.reporter.confirmation.take() {
            self.answer(answer);
        }
    }

    fn expire_values(&mut self, now: Duration) {
        while let Some((tag, max_age)) = self.reporter.ages.take_expired(now) {
            self.reporter.push(Report::Bad(tag, D::why_expired(max_age)));
        }
    }
}
