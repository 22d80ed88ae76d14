//! Reading a block, and what each answer, or the lack of one, says of its device.

use super::{Client, Connection, LONGEST_PAUSE};
use crate::line::Failure;
use crate::{blocks::Block, frame::Framing, pdu::Exception, reasons};
use std::time::Duration;
use vigia_core::{Reason, time::next_cycle};
use vigia_link::{Driver, Loss, Report, Reporter};

/// The pause before a busy device is asked again.
const BUSY_PAUSE: Duration = Duration::from_millis(50);

impl Client {
    /// Notes that a device gave a valid reply, be it data or a refusal.
    pub(super) fn answered(
        &mut self,
        connection: &mut Connection,
        device: usize,
        started: Duration,
        now: Duration,
        reporter: &mut Reporter,
    ) {
        self.overrun.exchanged(connection.line.free_at().max(now) - started);
        connection.replies = connection.replies.saturating_add(1);
        connection.silent = 0;
        self.closes_after_reply &= connection.replies == 1;
        let unit = &mut self.units[device];
        unit.failures = 0;
        unit.ready_at = now + self.config.devices[device].request_delay;
        if !unit.is_polled {
            return reporter.host_answered();
        }
        if reporter.answered(device) {
            for block in self.blocks.iter_mut().filter(|block| block.device == device) {
                block.forget();
                block.due = now;
                block.read_at = now;
            }
            let blocks = self.blocks.iter().filter(|block| block.device == device);
            self.rounds.expect(blocks.map(|block| block.tags[0]), reporter);
        }
        reporter.round_trip(device, now - started);
    }

    /// Notes an exchange without a reply. A late one could pass for the next one's, so the device is left
    /// alone for a while; TCP's transaction ids make that needless.
    pub(super) fn unanswered(
        &mut self,
        device: usize,
        why: &Reason,
        now: Duration,
        reporter: &mut Reporter,
    ) {
        let settings = &self.config.devices[device];
        let usual =
            if self.config.framing == Framing::Tcp { Duration::ZERO } else { settings.timeout };
        self.units[device].ready_at =
            now + settings.quiet.unwrap_or(usual).max(settings.request_delay);
        self.overrun.excuse();
        reporter.push(Report::Failure(device, why.clone()));
    }

    pub(super) async fn read(
        &mut self,
        connection: &mut Connection,
        index: usize,
        reporter: &mut Reporter,
    ) -> Result<(), Loss> {
        let started = self.context.clock.mono();
        // No scan is made of two hosts' replies.
        if std::mem::replace(&mut self.host, connection.host) != connection.host {
            self.rounds.restart(reporter);
        }
        let Some((block, later)) = self.blocks[index..].split_first_mut() else { return Ok(()) };
        let device = block.device;
        let settings = &self.config.devices[device];
        let was_up = reporter.is_up(device);
        // Blocks of equal rank are read in their order, so these are the next. After a failure, it is one at a time.
        let is_steady = was_up && block.failures == 0 && settings.request_delay.is_zero();
        let turn = (device, block.period, block.due);
        let ahead = if is_steady { settings.pipeline - 1 } else { 0 };
        let count = later
            .iter()
            .take(ahead)
            .take_while(|next| (next.device, next.period, next.due) == turn)
            .count();
        let next = later[..count].iter().map(Block::request);
        let outcome = connection
            .line
            .read_ahead(settings.unit, &block.request(), next, settings.timeout, reporter)
            .await;
        let now = self.context.clock.now();
        match outcome {
            Ok(data) if was_up => {
                block.absorb(&self.config.items, data, now.wall, &mut self.rounds, reporter);
                if block.failures == 0 {
                    let missed =
                        started.saturating_sub(block.due).as_nanos() / block.period.as_nanos();
                    self.overrun.miss(device, missed as u64, reporter);
                }
                self.answered(connection, device, started, now.mono, reporter);
                self.succeeded(index, started);
            }
            Ok(data) => {
                // The device is reported up before its values are.
                let data = data.to_vec();
                self.answered(connection, device, started, now.mono, reporter);
                self.blocks[index].absorb(
                    &self.config.items,
                    &data,
                    now.wall,
                    &mut self.rounds,
                    reporter,
                );
                self.succeeded(index, started);
                // This read only found the device. A scan begins with the first block, at which some devices latch their values.
                if self.blocks[..index].iter().any(|block| block.device == device) {
                    self.rounds.restart(reporter);
                }
            }
            Err(Failure::Refused(gateway @ (Exception::NO_PATH | Exception::NO_TARGET))) => {
                return self.silent(connection, index, gateway.reason(), started, reporter);
            }
            Err(Failure::Refused(exception)) => {
                self.answered(connection, device, started, now.mono, reporter);
                self.refused(index, exception, now.mono, reporter);
            }
            Err(Failure::Silent(why)) => {
                return self.silent(connection, index, why, started, reporter);
            }
            Err(Failure::Broken(why)) => {
                return Err(self.broke(connection, device, why, reporter));
            }
        }
        Ok(())
    }

    fn succeeded(&mut self, index: usize, started: Duration) {
        let block = &mut self.blocks[index];
        (block.due, block.failures, block.read_at) =
            (next_cycle(block.due, block.period, started), 0, started);
        // A missing address that comes back was a device still starting up: the splits are undone.
        self.units[block.device].replan |= std::mem::take(&mut block.missing);
    }

    fn refused(
        &mut self,
        index: usize,
        exception: Exception,
        now: Duration,
        reporter: &mut Reporter,
    ) {
        let block = &mut self.blocks[index];
        let by_address = matches!(exception, Exception::ADDRESS | Exception::VALUE);
        if let Some(halves) = by_address.then(|| block.split(&self.config.items)).flatten() {
            self.blocks.splice(index..=index, halves);
            return self.plan_rounds(reporter);
        }
        let why = if exception == Exception::ADDRESS {
            reasons::address_refused(block.request(), exception.reason())
        } else {
            reasons::request_failed(block.request(), exception.reason())
        };
        reporter.push(Report::Failure(block.device, why.clone()));
        block.failures = block.failures.saturating_add(1);
        if matches!(exception, Exception::BUSY | Exception::WORKING)
            && block.failures <= self.config.devices[block.device].retries
        {
            block.due = now + BUSY_PAUSE;
            return;
        }
        block.spoil(&why, &mut self.rounds, reporter);
        block.missing = by_address;
        block.due = now + if by_address { block.period.max(LONGEST_PAUSE) } else { block.period };
    }

    fn silent(
        &mut self,
        connection: &mut Connection,
        index: usize,
        why: Reason,
        started: Duration,
        reporter: &mut Reporter,
    ) -> Result<(), Loss> {
        let (device, now) = (self.blocks[index].device, self.context.clock.mono());
        let retries = self.config.devices[device].retries;
        self.unanswered(device, &why, now, reporter);
        // Some devices ignore a read of an address that they lack. A block that has failed all its tries
        // while another one works is such a case, and no sign of a lost device.
        let others_work =
            self.blocks.iter().enumerate().any(|(other, block)| {
                other != index && block.device == device && block.failures == 0
            });
        let (block, unit) = (&mut self.blocks[index], &mut self.units[device]);
        block.failures = block.failures.saturating_add(1);
        if block.failures > retries + 1 && others_work && reporter.is_up(device) {
            block.spoil(&reasons::request_failed(block.request(), why), &mut self.rounds, reporter);
            block.due = now + block.period.max(LONGEST_PAUSE);
            return Ok(());
        }
        unit.failures = unit.failures.saturating_add(1);
        if unit.failures > retries || reporter.is_down(device) {
            // The next try goes to another of its blocks.
            block.due = Duration::MAX / 2 + now;
            return self.lose(connection, device, why, started, reporter);
        }
        Ok(())
    }

    /// Declares a device lost, unless there is a backup host still to try. Once every device has been silent, a network
    /// connection is given up.
    fn lose(
        &mut self,
        connection: &mut Connection,
        device: usize,
        why: Reason,
        tried_at: Duration,
        reporter: &mut Reporter,
    ) -> Result<(), Loss> {
        let is_alone = (0..self.units.len()).all(|other| other == device || !reporter.is_up(other));
        // A lost device with the line to itself holds nobody up, so it is tried more often.
        self.units[device].probe_at = tried_at + if is_alone { Self::RETRY } else { LONGEST_PAUSE };
        connection.silent += usize::from(is_alone);
        let gives_up = is_alone
            && connection.silent >= self.units.len()
            && !self.config.endpoints[0].is_serial();
        if gives_up && reporter.has_untried_host() && !reporter.is_down(device) {
            self.units[device].failures = 0;
            for block in self.blocks.iter_mut().filter(|block| block.device == device) {
                block.due = tried_at;
                block.failures = 0;
            }
        } else {
            reporter.lost(device, why.clone());
        }
        if gives_up { Err(Loss::Silent(why)) } else { Ok(()) }
    }

    /// A line that had worked is opened again at once, since devices drop idle connections.
    pub(super) fn broke(
        &mut self,
        connection: &Connection,
        device: usize,
        why: Reason,
        reporter: &mut Reporter,
    ) -> Loss {
        if connection.replies == 0 {
            return Loss::Lost(why);
        }
        self.closes_after_reply = connection.replies == 1;
        reporter.push(Report::Failure(device, why.clone()));
        // A line that never lasts from one scan to the next is only dropped for being idle.
        if connection.replies > self.blocks.len() {
            reporter.reconnected();
        }
        Loss::Dropped(why)
    }
}
