//! The running Modbus link: which block to read next.

mod overrun;
mod reads;
mod requests;
mod writes;

use crate::blocks::Block;
use crate::line::{self, Line};
use crate::{Config, pdu::Exception, reasons};
use overrun::Overrun;
use std::{sync::Arc, time::Duration};
use vigia_core::schedule::rank;
use vigia_core::{TagId, Value};
use vigia_link::{Context, Driver, Failure, Host, Loss, Record, Reporter, Rounds, Sent, Trial};

/// A lost device, or a block that keeps failing, is tried at least this often.
const LONGEST_PAUSE: Duration = Duration::from_secs(5);

/// What is known of one device.
#[derive(Default)]
struct Unit {
    /// Exchanges in a row that it did not answer.
    failures: u32,
    /// It is sent nothing before this: its pause between requests, or the quiet period after a timeout.
    ready_at: Duration,
    /// While it is lost, when it is next tried.
    probe_at: Duration,
    /// Its blocks must be planned again.
    replan: bool,
    /// Whether anything is read from it.
    is_polled: bool,
}

pub(super) struct Connection {
    line: Line,
    host: Host,
    opened_at: Duration,
    /// How many replies it has carried.
    replies: usize,
    /// How often a device was found silent since the last reply.
    silent: usize,
}

pub(super) struct Client {
    config: Arc<Config>,
    context: Context,
    units: Vec<Unit>,
    blocks: Vec<Block>,
    /// The block that [`Driver::next_due`] has chosen.
    next: Option<usize>,
    /// For each item, whether it is read.
    scanned: Vec<bool>,
    overrun: Overrun,
    rounds: Rounds,
    /// The host that was last read.
    host: Host,
    /// The last connection ended after one reply, so the next may too.
    closes_after_reply: bool,
    /// The supervisor has been asked for a new connection, for an exchange outside the scan.
    is_reopening: bool,
    /// The replies so far to the write that waits for it.
    interrupted_write: Vec<Vec<u8>>,
}

impl Client {
    fn replan(&mut self, now: Duration, reporter: &mut Reporter) {
        let mut has_changed = false;
        for device in 0..self.units.len() {
            if std::mem::take(&mut self.units[device].replan) {
                has_changed = true;
                let items = (0..)
                    .zip(&self.config.items)
                    .filter(|(index, item)| item.device == device && self.scanned[*index as usize]);
                let blocks =
                    Block::plan(&self.config, items.map(|(index, _)| index).collect(), now);
                self.units[device].is_polled = !blocks.is_empty();
                if blocks.is_empty() {
                    reporter.unasked(device);
                }
                self.blocks.retain(|block| block.device != device);
                self.blocks.extend(blocks);
            }
        }
        if has_changed {
            self.plan_rounds(reporter);
        }
    }

    fn plan_rounds(&mut self, reporter: &mut Reporter) {
        self.rounds.plan(self.blocks.iter().map(|block| &*block.tags), reporter);
    }

    /// Makes the blocks due that a round waits for.
    fn call_awaited_blocks(&mut self, now: Duration) {
        let called = self.rounds.take_called();
        if !called.is_empty() {
            for block in &mut self.blocks {
                if block.failures == 0 && called.contains(&block.tags[0]) {
                    block.due = block.due.min(now);
                }
            }
        }
    }

    /// When a device may be sent its next request.
    fn ready_at(&self, device: usize, connection: &Connection) -> Duration {
        let after_connecting = connection.opened_at + self.config.devices[device].connect_delay;
        self.units[device].ready_at.max(after_connecting)
    }

    /// The block to read next, and when. A lost device's rare tries go first, or it could never come back.
    fn next_block(
        &self,
        connection: Option<&Connection>,
        now: Duration,
        reporter: &Reporter,
    ) -> Option<(usize, Duration)> {
        let mut best = None;
        let mut previous = None;
        for (index, block) in self.blocks.iter().enumerate() {
            // A block that is due together with the one before it is read after that one.
            let turn = Some((block.device, block.period, block.due));
            if std::mem::replace(&mut previous, turn) == turn {
                continue;
            }
            let unit = &self.units[block.device];
            let (wanted, period) = if reporter.is_down(block.device) {
                (unit.probe_at, Duration::ZERO)
            } else {
                (block.due, block.period)
            };
            let ready_at = connection
                .map_or(unit.ready_at, |connection| self.ready_at(block.device, connection));
            let candidate = (wanted.max(ready_at).max(now), rank(period, block.due), index);
            if best.is_none_or(|best| candidate < best) {
                best = Some(candidate);
            }
        }
        best.map(|(at, _, index)| (index, at))
    }

    /// Counts the scans that blocks are missing right now, and turns bad the tags that have given way for long.
    fn judge_load(&mut self, now: Duration, reporter: &mut Reporter) {
        for block in &mut self.blocks {
            if reporter.is_down(block.device) {
                continue;
            }
            if block.failures == 0 {
                let missed = now.saturating_sub(block.due).as_nanos() / block.period.as_nanos();
                block.due += block.period * missed as u32;
                self.overrun.miss(block.device, missed as u64, reporter);
            }
            if block.may_have_data() && now > block.read_at + block.period * 2 + LONGEST_PAUSE {
                block.spoil(&reasons::too_busy(), &mut self.rounds, reporter);
            }
        }
        self.overrun.judge(now, reporter);
    }
}

impl Driver for Client {
    type Config = Config;
    type Connection = Connection;

    fn new(config: Arc<Config>, context: Context) -> Self {
        Self {
            units: config
                .devices
                .iter()
                .map(|_| Unit { replan: true, ..Unit::default() })
                .collect(),
            scanned: vec![true; config.items.len()],
            blocks: Vec::new(),
            next: None,
            overrun: Overrun::default(),
            rounds: Rounds::new(&config.groups),
            host: Host::Main,
            closes_after_reply: false,
            is_reopening: false,
            interrupted_write: Vec::new(),
            config,
            context,
        }
    }

    fn hosts(config: &Config) -> Option<[String; 2]> {
        Some([config.endpoints[0].to_string(), config.endpoints.get(1)?.to_string()])
    }

    async fn connect(
        config: Arc<Config>,
        host: Host,
        context: Context,
    ) -> Result<Connection, Loss> {
        let timeout = config.devices.iter().map(|device| device.timeout).max().unwrap_or_default();
        let line = Line::open(
            &context,
            host.choose(&config.endpoints[0], config.endpoints.get(1)),
            config.framing,
            config.echo,
            timeout,
        )
        .await?;
        Ok(Connection { line, host, opened_at: context.clock.mono(), replies: 0, silent: 0 })
    }

    /// A gateway takes connections even while its devices are gone, so it takes a real read to tell.
    fn try_host(&self, config: Arc<Config>, context: Context) -> Trial<Connection> {
        let best = self.blocks.iter().min_by_key(|block| block.failures);
        let read = best.map(|block| (block.device, block.request(), block.missing));
        Box::pin(async move {
            let mut connection = Self::connect(config.clone(), Host::Main, context.clone()).await?;
            let Some((device, request, is_missing)) = read else { return Ok(connection) };
            let device = &config.devices[device];
            context.sleep_until(connection.opened_at + device.connect_delay).await;
            let mut reporter = Reporter::unheard();
            match connection
                .line
                .exchange(device.unit, &request, device.timeout, &mut reporter)
                .await
            {
                Ok(_) => {}
                Err(line::Failure::Refused(Exception::ADDRESS)) if is_missing => {}
                Err(_) => return Err(Loss::Lost(reasons::answers_no_read())),
            }
            context.sleep_until(context.clock.mono() + device.request_delay).await;
            Ok(connection)
        })
    }

    fn next_due(&mut self, connection: Option<&Connection>, reporter: &mut Reporter) -> Duration {
        let now = self.context.clock.mono();
        self.replan(now, reporter);
        self.call_awaited_blocks(now);
        if self.overrun.is_due(now) {
            self.judge_load(now, reporter);
        }
        let next = self.next_block(connection, now, reporter);
        self.next = next.map(|(index, _)| index);
        // The supervisor waits out the silence between frames, since it may have a write by then.
        let free_at = connection.map_or(Duration::ZERO, |connection| connection.line.free_at());
        next.map_or(Duration::MAX, |(_, at)| at.max(free_at))
    }

    async fn poll(
        &mut self,
        connection: &mut Connection,
        reporter: &mut Reporter,
    ) -> Result<(), Loss> {
        match self.next.take() {
            Some(index) => self.read(connection, index, reporter).await,
            None => Ok(()),
        }
    }

    async fn write(
        &mut self,
        connection: &mut Connection,
        tag: TagId,
        value: &Value,
        deadline: Duration,
        reporter: &mut Reporter,
    ) -> Result<Sent, Failure> {
        let config = self.config.clone();
        let index =
            config.find(tag).ok_or_else(|| Failure::failed("the tag is not on this link"))?;
        let item = &config.items[index];
        let answer = self.write_item(connection, item, value, deadline, reporter).await;
        // What is shown is what the device reports, so it is asked at once.
        let now = self.context.clock.mono();
        for block in &mut self.blocks {
            if block.overlaps(item.device, &item.place)
                || block.overlaps(item.device, item.write_place())
            {
                block.due = block.due.min(now);
            }
        }
        answer.map(|()| Sent::Confirmed)
    }

    async fn fetch(
        &mut self,
        connection: &mut Connection,
        tags: &mut Vec<TagId>,
        reporter: &mut Reporter,
    ) -> Result<(), Failure> {
        self.fetch_block(connection, tags, reporter).await
    }

    async fn records(
        &mut self,
        connection: &mut Connection,
        device: usize,
        next: &mut u32,
        reporter: &mut Reporter,
    ) -> Result<Option<Vec<Record>>, Failure> {
        self.read_records(connection, device, next, reporter).await
    }

    fn set_scanned(
        &mut self,
        _: Option<&mut Connection>,
        tag: TagId,
        is_scanned: bool,
        _: &mut Reporter,
    ) {
        if let Some(index) = self.config.find(tag) {
            self.scanned[index] = is_scanned;
            self.units[self.config.items[index].device].replan = true;
        }
    }

    async fn reload(
        &mut self,
        config: Arc<Config>,
        _: &mut Option<Connection>,
        _: &mut Reporter,
    ) -> Result<(), Loss> {
        self.scanned = vec![true; config.items.len()];
        self.blocks.clear();
        self.rounds = Rounds::new(&config.groups);
        self.config = config;
        for unit in &mut self.units {
            unit.replan = true;
        }
        Ok(())
    }

    fn is_asked(&self, device: usize) -> bool {
        self.blocks.iter().any(|block| block.device == device)
    }

    fn disconnected(&mut self, _: &mut Reporter) {
        self.overrun.excuse();
        self.is_reopening = false;
        self.interrupted_write.clear();
    }
}
