//! The running Modbus link: which block to read next, and what each answer means.

mod connection;
mod demands;
mod overrun;
mod writes;

use super::Config;
use super::blocks::Block;
use super::line::Failure;
use super::pdu::Exception;
use crate::link::RoundTrip;
use crate::{Context, Link, Outbox, Presence, Report};
use connection::Connection;
use overrun::Overrun;
use std::{sync::Arc, time::Duration};
use vigia_core::schedule::rank;
use vigia_core::{TagId, Text, Value, command::WriteError, time::next_cycle};

/// A lost device, or a block that keeps failing, is tried at least this often.
const LONGEST_BACKOFF: Duration = Duration::from_secs(5);
/// A lost device with the line to itself holds nobody up, so it is tried more often.
const LONE_BACKOFF: Duration = Duration::from_secs(1);
/// The pause before a busy device is asked again.
const BUSY_PAUSE: Duration = Duration::from_millis(50);

/// What is known of one device.
#[derive(Default)]
struct Unit {
    presence: Presence,
    /// Exchanges in a row that it did not answer.
    failures: u32,
    /// It is sent nothing before this: its pause between requests, or the quiet period after a timeout.
    ready_at: Duration,
    /// While it is lost, when it is next tried.
    probe_at: Duration,
    /// Its blocks must be planned again.
    replan: bool,
    round_trip: RoundTrip,
}

impl Unit {
    fn is_down(&self) -> bool {
        matches!(self.presence, Presence::Down(_))
    }
}

pub(super) struct Client {
    config: Arc<Config>,
    context: Context,
    connection: Connection,
    units: Vec<Unit>,
    blocks: Vec<Block>,
    /// For each item, whether it is read.
    scanned: Vec<bool>,
    overrun: Overrun,
}

impl Client {
    pub fn new(config: Arc<Config>, context: Context) -> Self {
        Self {
            units: config
                .devices
                .iter()
                .map(|_| Unit { replan: true, ..Unit::default() })
                .collect(),
            scanned: vec![true; config.items.len()],
            blocks: Vec::new(),
            connection: Connection::default(),
            overrun: Overrun::default(),
            config,
            context,
        }
    }

    fn replan(&mut self, now: Duration, out: &mut Outbox) {
        for device in 0..self.units.len() {
            if std::mem::take(&mut self.units[device].replan) {
                let items = (0..)
                    .zip(&self.config.items)
                    .filter(|(index, item)| item.device == device && self.scanned[*index as usize]);
                let blocks =
                    Block::plan(&self.config, items.map(|(index, _)| index).collect(), now);
                if blocks.is_empty() {
                    self.set_presence(device, Presence::Unknown, out);
                }
                self.blocks.retain(|block| block.device != device);
                self.blocks.extend(blocks);
            }
        }
    }

    /// The block to read next, and when. A lost device's rare tries go first, or it could never come back.
    fn next_block(&self, now: Duration) -> Option<(usize, Duration)> {
        // Of neighbours that are alike, only the first can win.
        let key = |block: &Block| (block.device, block.period, block.due);
        let firsts = self
            .blocks
            .iter()
            .enumerate()
            .filter(|(index, block)| *index == 0 || key(&self.blocks[index - 1]) != key(block));
        let timed = firsts.map(|(index, block)| {
            let unit = &self.units[block.device];
            let (wanted, period) = if unit.is_down() {
                (unit.probe_at, Duration::ZERO)
            } else {
                (block.due, block.period)
            };
            (wanted.max(unit.ready_at).max(now), rank(period, block.due), index)
        });
        timed.min().map(|(at, _, index)| (index, at))
    }

    /// Counts the scans that blocks are missing right now, and turns bad the tags that have given way for long.
    fn judge_load(&mut self, now: Duration, out: &mut Outbox) {
        for block in self.blocks.iter_mut().filter(|block| !self.units[block.device].is_down()) {
            if block.failures == 0 {
                let missed = now.saturating_sub(block.due).as_nanos() / block.period.as_nanos();
                block.due += block.period * missed as u32;
                self.overrun.miss(block.device, missed as u64, out);
            }
            if block.may_have_data() && now > block.read_at + block.period * 2 + LONGEST_BACKOFF {
                block.spoil(&"the link is too busy to read it".into(), out);
            }
        }
        self.overrun.judge(now, out);
    }

    fn set_presence(&mut self, device: usize, presence: Presence, out: &mut Outbox) {
        if self.units[device].presence != presence {
            let now = self.context.clock.mono();
            for block in self.blocks.iter_mut().filter(|block| block.device == device) {
                block.forget();
                if presence == Presence::Up {
                    (block.due, block.read_at) = (now, now);
                }
            }
            self.units[device].round_trip.forget();
            self.units[device].presence = presence.clone();
            out.push(Report::Device(device, presence));
        }
    }

    /// Notes that a device gave a valid reply, be it data or a refusal.
    fn answered(&mut self, device: usize, started: Duration, now: Duration, out: &mut Outbox) {
        self.overrun.exchanged(
            self.connection.line().map_or(now, |line| line.free_at().max(now)) - started,
        );
        let unit = &mut self.units[device];
        (unit.failures, unit.ready_at) = (0, now + self.config.devices[device].request_delay);
        self.set_presence(device, Presence::Up, out);
        self.units[device].round_trip.add(device, now - started, out);
        self.connection.proven(&self.config, out);
    }

    /// Notes an exchange without a reply. A late one could pass for the next one's, so the device is left
    /// alone for a while; TCP's transaction ids make that needless.
    fn unanswered(&mut self, device: usize, why: &Text, now: Duration, out: &mut Outbox) {
        let settings = &self.config.devices[device];
        let usual = if self.config.framing == super::frame::Framing::Tcp {
            Duration::ZERO
        } else {
            settings.timeout
        };
        self.units[device].ready_at =
            now + settings.quiet.unwrap_or(usual).max(settings.request_delay);
        self.overrun.excuse();
        out.push(Report::Failure(device, why.clone()));
    }

    fn read(&mut self, index: usize, started: Duration, out: &mut Outbox) {
        let Some(line) = self.connection.line() else { return };
        let Some((block, later)) = self.blocks[index..].split_first_mut() else { return };
        let (device, settings) = (block.device, &self.config.devices[block.device]);
        let was_up = self.units[device].presence == Presence::Up;
        // Blocks of equal rank are read in their order, so these are the next. After a failure, it is one at a time.
        let depth = if was_up && block.failures == 0 && settings.request_delay.is_zero() {
            settings.pipeline
        } else {
            1
        };
        let next = later.iter().take(depth - 1).take_while(|next| {
            (next.device, next.period, next.due) == (device, block.period, block.due)
        });
        let outcome = line.read_ahead(
            settings.unit,
            &block.request(),
            next.map(Block::request),
            settings.timeout,
            out,
        );
        let now = self.context.clock.now();
        match outcome {
            Ok(data) if was_up => {
                block.absorb(&self.config.items, data, now.wall, out);
                let missed = if block.failures == 0 {
                    started.saturating_sub(block.due).as_nanos() / block.period.as_nanos()
                } else {
                    0
                };
                self.overrun.miss(device, missed as u64, out);
                self.answered(device, started, now.mono, out);
                self.succeeded(index, started);
            }
            Ok(data) => {
                // The device is reported up before its values are.
                let data = data.to_vec();
                self.answered(device, started, now.mono, out);
                self.blocks[index].absorb(&self.config.items, &data, now.wall, out);
                self.succeeded(index, started);
            }
            Err(Failure::Refused(gateway @ (Exception::NO_PATH | Exception::NO_TARGET))) => {
                self.silent(index, gateway.to_string().into(), started, out)
            }
            Err(Failure::Refused(exception)) => {
                self.answered(device, started, now.mono, out);
                self.refused(index, exception, now.mono, out);
            }
            Err(Failure::Silent(why)) => self.silent(index, why.into(), started, out),
            Err(Failure::Broken(why)) => self.broke(device, why.into(), out),
        }
    }

    fn succeeded(&mut self, index: usize, started: Duration) {
        let block = &mut self.blocks[index];
        (block.due, block.failures, block.read_at) =
            (next_cycle(block.due, block.period, started), 0, started);
        // A missing address that comes back was a device still starting up: the splits are undone.
        self.units[block.device].replan |= std::mem::take(&mut block.missing);
    }

    fn refused(&mut self, index: usize, exception: Exception, now: Duration, out: &mut Outbox) {
        let block = &mut self.blocks[index];
        let by_address = matches!(exception, Exception::ADDRESS | Exception::VALUE);
        if let Some(halves) = by_address.then(|| block.split(&self.config.items)).flatten() {
            self.blocks.splice(index..=index, halves);
            return;
        }
        let hint = if exception == Exception::ADDRESS {
            "; check the address, and whether the manual counts from 1"
        } else {
            ""
        };
        let why: Text = format!("{}: {exception}{hint}", block.request()).into();
        out.push(Report::Failure(block.device, why.clone()));
        block.failures = block.failures.saturating_add(1);
        if matches!(exception, Exception::BUSY | Exception::WORKING)
            && block.failures <= self.config.devices[block.device].retries
        {
            block.due = now + BUSY_PAUSE;
            return;
        }
        block.spoil(&why, out);
        block.missing = by_address;
        block.due = now + if by_address { block.period.max(LONGEST_BACKOFF) } else { block.period };
    }

    fn silent(&mut self, index: usize, why: Text, started: Duration, out: &mut Outbox) {
        let (device, now) = (self.blocks[index].device, self.context.clock.mono());
        let retries = self.config.devices[device].retries;
        self.unanswered(device, &why, now, out);
        // Some devices ignore a read of an address that they lack. A block that has failed all its tries
        // while another one works is such a case, and no sign of a lost device.
        let others_work =
            self.blocks.iter().enumerate().any(|(other, block)| {
                other != index && block.device == device && block.failures == 0
            });
        let (block, unit) = (&mut self.blocks[index], &mut self.units[device]);
        block.failures = block.failures.saturating_add(1);
        if block.failures > retries + 1 && others_work && unit.presence == Presence::Up {
            block.spoil(&format!("{}: {why}", block.request()).into(), out);
            block.due = now + block.period.max(LONGEST_BACKOFF);
            return;
        }
        unit.failures = unit.failures.saturating_add(1);
        if unit.failures > retries || unit.is_down() {
            // The next try goes to another of its blocks.
            block.due = Duration::MAX / 2 + now;
            self.lose(device, why, started, out);
        }
    }

    /// Declares a device lost, unless there is a backup host still to try.
    fn lose(&mut self, device: usize, why: Text, tried_at: Duration, out: &mut Outbox) {
        let alone = self
            .units
            .iter()
            .enumerate()
            .all(|(other, unit)| other == device || unit.presence != Presence::Up);
        self.units[device].probe_at = tried_at + if alone { LONE_BACKOFF } else { LONGEST_BACKOFF };
        if alone && self.connection.fruitless(&self.config) && !self.units[device].is_down() {
            self.units[device].failures = 0;
            self.blocks
                .iter_mut()
                .filter(|block| block.device == device)
                .for_each(|block| (block.due, block.failures) = (tried_at, 0));
        } else {
            self.set_presence(device, Presence::Down(why), out);
        }
    }

    /// Closes a broken line. One that had worked is opened again at once, since devices drop idle connections.
    fn broke(&mut self, device: usize, why: Text, out: &mut Outbox) {
        self.overrun.excuse();
        out.push(Report::Failure(device, why.clone()));
        match self.connection.close() {
            0 => self.unreachable(&why, out),
            // A line that never lasts from one scan to the next is only dropped for being idle.
            replies if replies <= self.blocks.len() => {}
            _ => (0..self.units.len()).for_each(|device| out.push(Report::Reconnected(device))),
        }
    }

    /// No line can be had to this host or port.
    fn unreachable(&mut self, why: &Text, out: &mut Outbox) {
        if self.connection.switch(&self.config) {
            return;
        }
        let probe_at = self.context.clock.mono() + LONE_BACKOFF;
        for device in 0..self.units.len() {
            self.units[device].probe_at = probe_at;
            if self.blocks.iter().any(|block| block.device == device) {
                self.set_presence(device, Presence::Down(why.clone()), out);
            }
        }
    }

    /// Opens the line, and starts each device's pause after connecting.
    fn connect(&mut self, device: usize, out: &mut Outbox) -> Result<(), Text> {
        out.flush();
        if let Err(why) = self.connection.open(&self.config, &self.context) {
            self.overrun.excuse();
            out.push(Report::Failure(device, why.clone()));
            self.unreachable(&why, out);
            return Err(why);
        }
        let now = self.context.clock.mono();
        for (unit, settings) in self.units.iter_mut().zip(&self.config.devices) {
            unit.ready_at = unit.ready_at.max(now + settings.connect_delay);
        }
        Ok(())
    }
}

impl Link for Client {
    fn step(&mut self, out: &mut Outbox) -> Duration {
        let now = self.context.clock.mono();
        self.replan(now, out);
        if self.overrun.is_due(now) {
            self.judge_load(now, out);
        }
        let Some((index, at)) = self.next_block(now) else { return Duration::MAX };
        // The silence between frames is waited out by the caller, who may have a write by then.
        let at = at.max(self.connection.line().map_or(at, |line| line.free_at()));
        if at > now {
            return at;
        }
        let block = &self.blocks[index];
        if self.connection.line().is_none() {
            let _ = self.connect(block.device, out);
        } else if self.units[block.device].presence == Presence::Up
            && self.connection.try_return(&self.config, &self.context, block, out)
        {
            self.overrun.excuse();
        } else {
            self.read(index, now, out);
        }
        now
    }

    fn fetch(&mut self, tags: &mut Vec<TagId>, out: &mut Outbox) -> Result<(), String> {
        self.fetch_block(tags, out)
    }

    fn records(
        &mut self,
        device: usize,
        next: &mut u32,
        out: &mut Outbox,
    ) -> Result<Option<Vec<crate::Record>>, String> {
        self.read_records(device, next, out)
    }

    fn write(
        &mut self,
        tag: TagId,
        value: &Value,
        deadline: Duration,
        out: &mut Outbox,
    ) -> Result<(), WriteError> {
        let config = self.config.clone();
        let index = config
            .find(tag)
            .ok_or_else(|| WriteError::Failed("the tag is not on this link".into()))?;
        let item = &config.items[index];
        let answer = self.write_item(item, value, deadline, out);
        // What is shown is what the device reports, so it is asked at once.
        let now = self.context.clock.mono();
        self.blocks
            .iter_mut()
            .filter(|block| block.overlaps(item))
            .for_each(|block| block.due = block.due.min(now));
        answer
    }

    fn adopt(&mut self, config: Arc<dyn std::any::Any + Send + Sync>, out: &mut Outbox) -> bool {
        let Ok(config) = config.downcast::<Config>() else { return false };
        (self.scanned, self.blocks, self.config) =
            (vec![true; config.items.len()], Vec::new(), config);
        for (device, unit) in self.units.iter_mut().enumerate() {
            unit.replan = true;
            if unit.presence != Presence::Unknown {
                out.push(Report::Device(device, unit.presence.clone()));
            }
        }
        true
    }

    fn set_scanned(&mut self, tag: TagId, scanned: bool, _: &mut Outbox) {
        if let Some(index) = self.config.find(tag) {
            self.scanned[index] = scanned;
            self.units[self.config.items[index].device].replan = true;
        }
    }
}
