//! All that a `<mail>` or a `<webhook>` decides, with the time and the sending as arguments.

use super::escalation::Escalation;
use super::pace::Pace;
use super::{Config, Letter};
use crate::outbox::refusal::{SHORTER, is_about_a_refusal, shortened, subject};
use crate::outbox::{Closing, Key, Outbox, OutboxMemory, Queue, ServerPlace, ServerReport};
use serde_json::Value as Json;
use std::any::Any;
use std::collections::BTreeMap;
use std::time::Duration;
use vigia_core::Now;
use vigia_engine::ServiceConfig;

/// What became of a message.
#[derive(Clone, Debug, PartialEq)]
pub enum Delivery {
    /// The other end has it.
    Taken,
    /// The other end will never take this message, though it may take another.
    Refused(String),
    /// The other end is away or busy, or refuses the login. The same message may work later.
    NotReached {
        /// The cause and the cure.
        why: String,
        /// How long it asks to be left alone.
        wait: Option<Duration>,
    },
    /// A mail server turned some recipients away.
    Partly {
        /// Whether any other recipient has the message.
        is_taken: bool,
        /// Those that do not.
        rejections: Vec<Rejection>,
    },
}

/// A recipient whom the mail server turned away.
#[derive(Clone, Debug, PartialEq)]
pub struct Rejection {
    /// The address.
    pub address: String,
    /// The server's answer.
    pub why: String,
    /// Whether that is for good (5xx), and not only for now (4xx).
    pub is_final: bool,
}

impl Rejection {
    pub(super) fn list(rejections: &[Self]) -> String {
        let each = |rejection: &Self| format!("{} ({})", rejection.address, rejection.why);
        let all: Vec<String> = rejections.iter().map(each).collect();
        format!(
            "the mail server took no mail for {}; check the address and the login",
            all.join(", ")
        )
    }
}

/// A `<mail>` or a `<webhook>` without its thread, its clock and its network.
///
/// [`open`](Self::open) it when its server starts, [`step`](Self::step) it a few times a second, and
/// [`close`](Self::close) it at an edit, a removal or a clean stop. To drop it unclosed is what a kill does.
/// It reads the journal and writes `NAME.outbox.json`, and touches nothing else.
///
/// Each event that its rule asks for is in a [`Letter`] that is taken, at least once, or is counted in the `omitted`
/// of one. A letter leaves 2 s after its first event, and at most three a minute, apart from the parts of one that was
/// split. After a failure it waits from 2 s up to 5 minutes, or as long as it is asked to.
pub struct Notifier {
    config: Config,
    outbox: Outbox,
    escalation: Escalation,
    /// The pace of the queue for everyone, under `None`, and of each recipient's own.
    paces: BTreeMap<Option<String>, Pace>,
    /// Whether anything shows that messages can leave.
    has_evidence: bool,
    status: Option<Result<(), String>>,
    backlog: Option<(u64, Option<String>)>,
}

/// A message that was tried, and its answer.
struct Attempt {
    keys: Vec<Key>,
    events: Vec<Json>,
    omitted: u64,
    /// Why its one event was shortened, if it was.
    shortened_for: Option<String>,
    delivery: Delivery,
}

impl Notifier {
    /// Opens the outbox of a loaded `<mail>` or `<webhook>`, takes what it has missed, and saves its mark.
    ///
    /// `memory` is what [`Self::close`] last gave for this name in this run of the plant, or else the default.
    /// It fails for another kind of server, and on a file from a newer release.
    pub fn open(
        config: &dyn ServiceConfig,
        place: &ServerPlace,
        memory: OutboxMemory,
        now: Now,
    ) -> Result<Self, String> {
        let config: &Config =
            (config as &dyn Any).downcast_ref().ok_or("it is neither <mail> nor <webhook>")?;
        let mut outbox = Outbox::open(place, config.rule.clone(), memory, now)?;
        outbox.kept.deferred.retain(|address, queue| {
            let is_named = config.has_recipient(address);
            if !is_named {
                outbox.notices.warnings.push(format!(
                    "{address} is no longer a recipient, so {} events for it are dropped",
                    queue.owed()
                ));
            }
            is_named
        });
        Ok(Self {
            config: config.clone(),
            has_evidence: outbox.kept.waiting() == 0,
            outbox,
            escalation: Escalation::default(),
            paces: BTreeMap::new(),
            status: None,
            backlog: None,
        })
    }

    /// Takes new events, sends what is due in the name of `plant`, and saves.
    /// It reports that it works only once a message was taken, or if nothing waits.
    ///
    /// `send` is called again at once for a letter that it refuses: with half of the events, and then with the one
    /// event's texts cut short. If that is refused too, the event is set aside, and counted as omitted.
    pub fn step(
        &mut self,
        plant: &str,
        now: Now,
        mut send: impl FnMut(&Letter) -> Delivery,
    ) -> ServerReport {
        self.outbox.fill(now);
        self.escalation.queue_overdue(&mut self.outbox, &self.config.rule, now);
        self.outbox.save(now);
        let recipients: Vec<String> = self.outbox.kept.deferred.keys().cloned().collect();
        let mut has_finished_digest = false;
        for to in std::iter::once(None).chain(recipients.into_iter().map(Some)) {
            let (queue, pace) = self.lane(&to);
            if pace.is_due(queue.len(), queue.omitted, now.mono) {
                let attempt = self.attempt(&to, plant, now, &mut send);
                let is_taken = self.settle(&to, attempt, now);
                has_finished_digest |= is_taken && !self.lane(&to).1.is_midway();
            }
        }
        let deferred = &mut self.outbox.kept.deferred;
        deferred.retain(|_, queue| queue.owed() > 0);
        self.paces.retain(|to, _| to.as_ref().is_none_or(|to| deferred.contains_key(to)));
        let mut report = self.report(now);
        if has_finished_digest {
            self.outbox.save_now(now);
        } else {
            self.outbox.save(now);
        }
        report.notices = std::mem::take(&mut self.outbox.notices);
        report
    }

    /// Takes the last events and saves them. The next [`Self::open`] of this name in this run needs what it gives.
    pub fn close(self, closing: Closing, now: Now) -> OutboxMemory {
        self.outbox.close(closing, now)
    }

    /// The queue for one recipient or for everyone, and its pace.
    fn lane(&mut self, to: &Option<String>) -> (&mut Queue, &mut Pace) {
        let queue = match to {
            Some(address) => self.outbox.kept.deferred.entry(address.clone()).or_default(),
            None => &mut self.outbox.kept.queue,
        };
        (queue, self.paces.entry(to.clone()).or_default())
    }

    /// Sends the most urgent events, and ever less of them while that is refused.
    fn attempt(
        &mut self,
        to: &Option<String>,
        plant: &str,
        now: Now,
        send: &mut impl FnMut(&Letter) -> Delivery,
    ) -> Attempt {
        let line = self.config.line.clone();
        let (queue, pace) = self.lane(to);
        let omitted = queue.omitted;
        let (mut keys, mut events): (Vec<Key>, Vec<Json>) =
            queue.iter().take(pace.size()).map(|(key, event)| (key, event.clone())).unzip();
        let mut lengths = SHORTER.into_iter();
        let mut shortened_for = None;
        loop {
            let only_to = to.as_deref();
            let delivery = send(&Letter {
                plant,
                events: &events,
                omitted,
                only_to,
                line: &line,
                time: now.wall,
            });
            if let Delivery::Refused(why) = &delivery {
                if events.len() > 1 {
                    pace.split(events.len());
                    keys.truncate(pace.size());
                    events.truncate(pace.size());
                    continue;
                }
                if let Some(event) = events.first_mut()
                    && let Some(shorter) = lengths.find_map(|length| shortened(event, length))
                {
                    *event = shorter;
                    shortened_for = Some(why.clone());
                    continue;
                }
            }
            return Attempt { keys, events, omitted, shortened_for, delivery };
        }
    }

    /// Acts on the answer to a message, and says whether the message is done with.
    fn settle(&mut self, to: &Option<String>, attempt: Attempt, now: Now) -> bool {
        let (queue, pace) = self.lane(to);
        match &attempt.delivery {
            Delivery::Taken => {}
            Delivery::NotReached { why, wait } => {
                pace.failed(why.clone(), *wait, now.mono);
                return false;
            }
            Delivery::Refused(why) => {
                let Some(key) = attempt.keys.first() else {
                    pace.count_refused(why.clone(), now.mono);
                    return false;
                };
                queue.remove(*key);
                queue.omitted += 1;
                pace.set_aside(now.mono);
                self.outbox.changed(now);
                let text = format!(
                    "{} is set aside, and the journal has it: {why}",
                    subject(&attempt.events[0])
                );
                self.refusal(&attempt, text);
                return false;
            }
            Delivery::Partly { is_taken, rejections } => {
                // When everyone is turned away, the cause is likelier the login than the addresses.
                let is_given_up = to.is_some() && rejections.iter().all(|one| one.is_final);
                if !is_taken && !is_given_up {
                    pace.failed(Rejection::list(rejections), None, now.mono);
                    return false;
                }
                self.turn_away(&attempt, rejections);
            }
        }
        let (queue, pace) = self.lane(to);
        pace.taken(attempt.keys.len(), queue.len(), now.mono);
        for key in &attempt.keys {
            queue.remove(*key);
        }
        queue.omitted -= attempt.omitted;
        self.has_evidence = true;
        self.outbox.changed(now);
        if let Some(why) = &attempt.shortened_for {
            let text =
                format!("{} was sent with its text cut short: {why}", subject(&attempt.events[0]));
            self.refusal(&attempt, text);
        }
        true
    }

    /// Keeps a message for the recipients who may take it later, and names those who never will.
    fn turn_away(&mut self, attempt: &Attempt, rejections: &[Rejection]) {
        let (refused, deferred): (Vec<_>, Vec<_>) =
            rejections.iter().cloned().partition(|rejection| rejection.is_final);
        for rejection in deferred {
            let queue = self.outbox.kept.deferred.entry(rejection.address).or_default();
            queue.omitted += attempt.omitted;
            for event in &attempt.events {
                queue.push(event.clone(), self.config.rule.limit);
            }
        }
        if !refused.is_empty() {
            self.refusal(attempt, Rejection::list(&refused));
        }
    }

    fn refusal(&mut self, attempt: &Attempt, text: String) {
        if attempt.events.iter().all(is_about_a_refusal) {
            self.outbox.notices.warnings.push(text);
        } else {
            self.outbox.notices.refusals.push(text);
        }
    }

    fn report(&mut self, now: Now) -> ServerReport {
        let mut report = ServerReport::default();
        let failure = self.paces.values().find_map(|pace| pace.failure.clone());
        // A recipient's own queue from before the start shows nothing until it has been tried.
        let is_in_doubt =
            self.outbox.kept.failure.is_some() && !self.outbox.kept.deferred.is_empty();
        if failure.is_some() || (self.has_evidence && !is_in_doubt) {
            let status = failure.clone().map_or(Ok(()), Err);
            if self.status.as_ref() != Some(&status) {
                self.status = Some(status.clone());
                report.status = Some(status);
                self.outbox.kept.failure = failure;
                self.outbox.changed(now);
            }
        }
        let kept = &self.outbox.kept;
        let mut queues = std::iter::once(&kept.queue).chain(kept.deferred.values());
        let overflow = queues.find_map(|queue| queue.overflow(self.config.rule.limit));
        let backlog = Some((kept.waiting(), overflow));
        if self.backlog != backlog {
            self.backlog = backlog.clone();
            report.backlog = backlog;
        }
        report
    }
}
