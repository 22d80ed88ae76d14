//! One node: it passes tokens on, fills them, and mends the ring behind itself.

use crate::frame::{ACK, BUSY, CLAIM, Flag, Frame, PING, SENSORS, Slot, function};
use crate::order::{DEPTH, Table};

/// From giving the radio a frame to the latest end of its acknowledgement.
const ACK_WAIT: u64 = 3000;
/// From hearing a frame to being free to send: its acknowledgement goes first.
const SETTLE: u64 = 1600;
/// A neighbour that misses this many tries in a row is taken for dead.
const TRIES: u16 = 12;
/// A token that nobody takes is given up after about 20 s.
const TOKEN_TRIES: u16 = 200;
/// The time between two initialisation frames that leave the gateway.
pub(crate) const SETUP_GAP: u64 = 50_000;
const PING_PERIOD: u64 = 1_000_000;
/// A bypass is reported at once, again soon, and from then on at this period.
const REPORT_PERIOD: u64 = 10_000_000;

/// What a node may have to send, the most pressing first.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Job {
    Setup,
    /// Asks a predecessor for its tokens.
    Claim,
    /// Asks whether the next gateway lives.
    Check,
    /// Asks after a successor that is bypassed.
    Ping,
    Token,
}

/// One node.
#[derive(Clone, Debug, Default)]
pub struct Node {
    id: u8,
    life: u8,
    pub(crate) table: Table,
    /// The ring that it is being told of, and whether it has had the second step.
    learning: Option<(u16, bool)>,
    /// Which of its successors and predecessors are in use. Those before them are bypassed.
    pub(crate) to: usize,
    from: usize,
    tokens: [Option<Frame>; 4],
    pub(crate) setup: Option<Frame>,
    /// The last frame that it took. A sender that missed the acknowledgement sends it again.
    last: Frame,
    /// Each sensor's newest reading that is not yet sent, and its count of readings.
    readings: [(Option<u16>, u16); SENSORS],
    next_sensor: usize,
    /// For each predecessor, what is to be reported of it; and a successor that is blank.
    news: [Option<u8>; DEPTH],
    blank: Option<u8>,
    has_greeted: bool,
    report_at: u64,
    timer: u64,
    claiming: Option<usize>,
    checking: bool,
    ping_at: u64,
    awaited: Option<(Job, Frame)>,
    tries: [u16; 5],
    free_at: u64,
    /// It passes neither kind on before its time. Frames that follow each other closely would collide where their
    /// senders cannot hear each other, so a queue that has built up must leave spread out.
    setup_at: u64,
    token_at: u64,
    dice: u64,
}

impl Node {
    /// A node that has just been switched on. `life` counts its starts, and `table` is what it had kept.
    pub fn new(id: u8, life: u8, table: Table) -> Self {
        Self {
            id,
            life: life % 8,
            table,
            dice: u64::from(id) << 8 | u64::from(life),
            ..Self::default()
        }
    }

    /// Its id.
    pub fn id(&self) -> u8 {
        self.id
    }

    /// What it should keep through a power cut.
    pub fn table(&self) -> Table {
        self.table
    }

    /// The node that it takes tokens from, once it is in a ring.
    pub fn predecessor(&self) -> Option<u8> {
        (self.table.ring != 0).then_some(self.table.previous[self.from])
    }

    /// Whether it is asking after its predecessors.
    pub fn is_mending(&self) -> bool {
        self.claiming.is_some()
    }

    /// The serials of the tokens that it holds.
    pub fn held(&self) -> impl Iterator<Item = u8> {
        self.tokens.iter().flatten().map(|token| token.serial)
    }

    /// Takes a sensor's reading, in place of any that is not yet sent.
    pub fn sample(&mut self, sensor: u8, raw: u16) {
        let (waiting, count) = &mut self.readings[usize::from(sensor) % SENSORS];
        (*waiting, *count) = (Some(raw), count.wrapping_add(1));
    }

    fn roll(&mut self, most: u64) -> u64 {
        self.dice = self
            .dice
            .wrapping_mul(6_364_136_223_846_793_005)
            .wrapping_add(1_442_695_040_888_963_407);
        (self.dice >> 33) % most
    }

    fn restart_timer(&mut self, now: u64) {
        self.timer = now + self.table.patience() + self.roll(100_000);
    }

    pub(crate) fn adopt(&mut self, table: Table) {
        *self = Self { readings: self.readings, ..Self::new(self.id, self.life, table) };
    }

    fn take_from(&mut self, from: usize, now: u64) {
        if from != self.from {
            self.news = core::array::from_fn(|n| {
                if n < from {
                    Some(function::DEAD)
                } else {
                    (n == from && from < self.from).then_some(function::ALIVE)
                }
            });
            (self.from, self.report_at) = (from, now + 2 * self.table.rotation() + 500_000);
        }
        self.restart_timer(now);
    }

    /// The next thing to tell the gateway about its neighbours, or that it has started.
    pub(crate) fn report(&mut self, now: u64) -> Option<Slot> {
        if now >= self.report_at {
            self.news[..self.from].fill(Some(function::DEAD));
            self.report_at = now + REPORT_PERIOD;
        }
        let news = self
            .news
            .iter_mut()
            .zip(self.table.previous)
            .find_map(|(news, node)| Some((node, news.take()?)));
        news.or_else(|| Some((self.blank.take()?, function::BLANK)))
            .or_else(|| {
                (!core::mem::replace(&mut self.has_greeted, true))
                    .then_some((self.id, function::ALIVE))
            })
            .map(|(node, function)| Slot { node, function, ..Slot::default() })
    }

    fn reading(&mut self) -> Option<Slot> {
        let sensor = (0..SENSORS)
            .map(|n| (self.next_sensor + n) % SENSORS)
            .find(|sensor| self.readings[*sensor].0.is_some())?;
        self.next_sensor = sensor + 1;
        Some(Slot {
            node: self.id,
            function: self.life,
            sensor: sensor as u8,
            data: self.readings[sensor].0.take()?,
            sequence: self.readings[sensor].1,
        })
    }

    fn fill(&mut self, token: &mut Frame, now: u64) {
        for slot in token.slots.iter_mut().filter(|slot| token.flag == Flag::Open && slot.node == 0)
        {
            let may_fill = slot.data <= self.table.position.into();
            *slot = self
                .report(now)
                .or_else(|| may_fill.then(|| self.reading()).flatten())
                .unwrap_or(*slot);
        }
        token.flag =
            if token.slots.iter().all(|slot| slot.node != 0) { Flag::Full } else { Flag::Open };
    }

    pub(crate) fn hold(&mut self, token: Frame) -> bool {
        self.tokens
            .iter_mut()
            .find(|place| place.is_none())
            .map(|place| *place = Some(token))
            .is_some()
    }

    /// Whether it is in a ring, or is being told of it.
    fn knows(&self, ring: u16) -> bool {
        ring != 0
            && (self.table.ring == ring || self.learning.is_some_and(|learning| learning.0 == ring))
    }

    /// Takes its own part of an initialisation frame, and says whether the frame goes on.
    fn learn(&mut self, frame: &mut Frame, now: u64) -> bool {
        let [head, slots @ ..] = &mut frame.slots;
        let (ring, id) = (head.data, self.id);
        for (n, own) in (0..).zip(slots.iter_mut()).filter(|(_, slot)| slot.node == id) {
            if own.function == function::NEIGHBOURS {
                if self.table.ring != ring {
                    self.adopt(Table::default());
                }
                (self.to, self.learning) = (0, Some((ring, false)));
            } else if self.learning == Some((ring, false)) {
                self.learning = Some((ring, true));
            } else if self.table.ring != ring {
                continue;
            }
            self.table.learn(head, own, n);
            own.node = 0;
        }
        if head.function != function::START {
            return slots.iter().any(|slot| slot.node != 0) && self.knows(ring);
        } else if self.learning == Some((ring, true)) {
            self.table.ring = ring;
        }
        let from = self
            .table
            .previous
            .iter()
            .position(|id| *id == frame.sender)
            .filter(|_| self.table.ring == ring);
        from.map(|from| self.take_from(from, now)).is_some()
    }

    /// Hears a frame, and gives the answer to send at once, if any.
    pub fn receive(&mut self, now: u64, frame: &Frame) -> Option<Frame> {
        self.hear(now, frame, false).0
    }

    /// Also gives a new token, as it has filled it, or a new initialisation frame. At the ring's end, they go no further.
    pub(crate) fn hear(
        &mut self,
        now: u64,
        heard: &Frame,
        is_end: bool,
    ) -> (Option<Frame>, Option<Frame>) {
        let (mut frame, ring) = (*heard, self.table.ring);
        let (mut answer, mut taken) = (ACK, None);
        match (frame.flag, frame.serial) {
            _ if frame.to != self.id => return (None, None),
            (Flag::Control, ACK | BUSY) => {
                self.answered(&frame, now);
                return (None, None);
            }
            (Flag::Control, CLAIM) => match self
                .table
                .next
                .iter()
                .position(|id| *id == frame.sender)
                .filter(|_| self.knows(frame.slots[0].data))
            {
                // One that is still learning only shows that it is there.
                Some(to) if to == self.to || ring == 0 => {}
                Some(to) => (self.to, self.token_at) = (to, now),
                None => return (None, None),
            },
            (Flag::Control, _) => {}
            _ if frame == self.last => {}
            // The gateway that leads has its table already.
            (Flag::Setup, _) if is_end && frame.slots[0].function != function::START => {}
            (Flag::Setup, _) if self.setup.is_some() && !is_end => answer = BUSY,
            // One that has missed a step lets the ring start without it, and is then found to be blank.
            (Flag::Setup, _)
                if frame.slots[0].function == function::START
                    && frame.slots[0].data != ring
                    && self.learning != Some((frame.slots[0].data, true)) =>
            {
                return (None, None);
            }
            (Flag::Setup, _) => {
                taken = self.learn(&mut frame, now).then_some(frame);
                // Tokens that are stuck must not get in its way.
                self.token_at = now
                    + if frame.slots[0].function == function::START { 0 } else { 10 * SETUP_GAP };
                self.restart_timer(now);
                (self.setup, self.last) = (if is_end { self.setup } else { taken }, *heard);
            }
            _ => {
                // A nearer predecessor that sends has come back.
                let Some(from) = self.table.previous[..=self.from]
                    .iter()
                    .position(|id| *id == frame.sender)
                    .filter(|_| ring != 0)
                else {
                    return (None, None);
                };
                self.take_from(from, now);
                self.claiming = None;
                if is_end || self.tokens.contains(&None) {
                    self.fill(&mut frame, now);
                    if !is_end {
                        self.hold(frame);
                    }
                    taken = Some(frame);
                    self.last = *heard;
                } else {
                    answer = BUSY;
                }
            }
        }
        // News is no reason to wait out a long pause, but an answer that is awaited keeps its time.
        self.free_at = self.free_at.max(now + SETTLE).min(if self.awaited.is_some() {
            u64::MAX
        } else {
            now + SETTLE + self.roll(640)
        });
        (
            Some(Frame {
                to: heard.sender,
                sender: self.id,
                ..Frame::control(answer, self.table.ring, heard.mark())
            }),
            taken,
        )
    }

    fn drop_token(&mut self) {
        self.tokens[0] = None;
        self.tokens.rotate_left(1);
    }

    fn end_claim(&mut self, now: u64) {
        (self.claiming, self.checking) = (None, self.to < self.table.gateways_ahead.into());
        self.restart_timer(now);
    }

    fn answered(&mut self, answer: &Frame, now: u64) {
        let Some((job, _)) = self
            .awaited
            .take_if(|(_, sent)| (sent.to, sent.mark()) == (answer.sender, answer.slots[0].node))
        else {
            return;
        };
        (self.tries[job as usize], self.free_at) = (0, now + self.roll(640));
        match job {
            Job::Setup if answer.serial == BUSY => self.setup_at = now + 20_000 + self.roll(40_000),
            Job::Token if answer.serial == BUSY => {
                self.token_at = now + 50_000 + self.roll(200_000)
            }
            Job::Setup => (self.setup, self.setup_at) = (None, now + SETUP_GAP * 2 / 3),
            Job::Token => {
                self.drop_token();
                self.token_at = now + (self.table.gap() * 2 / 3).min(40_000);
            }
            Job::Claim if answer.slots[0].data != self.table.ring => self.end_claim(now),
            Job::Claim => {
                self.claiming.into_iter().for_each(|from| self.take_from(from, now));
                self.end_claim(now)
            }
            Job::Check => self.checking = false,
            Job::Ping => {
                self.blank = (answer.slots[0].data != self.table.ring).then_some(answer.sender)
            }
        }
    }

    fn unanswered(&mut self, job: Job, now: u64) {
        let tries = self.tries[job as usize] + 1;
        self.free_at = now + self.roll(1280 << tries.min(3));
        if job == Job::Token && tries > TRIES {
            self.token_at = now + 50_000 + self.roll(100_000);
        }
        self.tries[job as usize] = tries % if job == Job::Token { TOKEN_TRIES } else { TRIES };
        let after = |n: usize, ids: [u8; DEPTH]| {
            Some(n + 1).filter(|n| ids.get(*n).is_some_and(|id| *id != 0))
        };
        match job {
            _ if self.tries[job as usize] > 0 => {}
            Job::Token => self.drop_token(),
            Job::Setup => match after(self.to, self.table.next) {
                Some(to) => self.to = to,
                None => (self.setup, self.to) = (None, 0),
            },
            Job::Claim => match self.claiming.and_then(|from| after(from, self.table.previous)) {
                None => self.end_claim(now),
                further => self.claiming = further,
            },
            Job::Check if self.to < self.table.gateways_ahead.into() => {
                (self.to, self.checking) =
                    (self.to + 1, self.to + 1 < self.table.gateways_ahead.into())
            }
            Job::Check | Job::Ping => self.checking = false,
        }
    }

    fn job(&self, now: u64) -> Option<(Job, Frame)> {
        let (Table { ring, next, previous, .. }, successor) =
            (self.table, self.table.next[self.to]);
        let (job, to, frame) = match (self.setup, self.claiming) {
            (Some(_), _) if now < self.setup_at => return None,
            (Some(setup), _) => (Job::Setup, successor, setup),
            _ if ring == 0 => return None,
            (_, Some(from)) => (Job::Claim, previous[from], Frame::control(CLAIM, ring, 0)),
            _ if self.checking => (Job::Check, successor, Frame::control(PING, ring, 0)),
            _ if self.to > 0 && now >= self.ping_at => (
                Job::Ping,
                next[(self.dice >> 40) as usize % self.to],
                Frame::control(PING, ring, 0),
            ),
            _ => (Job::Token, successor, self.tokens[0].filter(|_| now >= self.token_at)?),
        };
        Some((job, Frame { to, sender: self.id, ..frame }))
    }

    /// When [`Self::poll`] next has work.
    pub fn due(&self) -> u64 {
        match () {
            () if self.awaited.is_some() || self.job(self.free_at).is_some() => self.free_at,
            () if self.setup.is_some() => self.setup_at,
            () if self.table.ring == 0 => u64::MAX,
            () => [(self.to > 0).then_some(self.ping_at), self.tokens[0].map(|_| self.token_at)]
                .into_iter()
                .flatten()
                .fold(self.timer, u64::min)
                .max(self.free_at),
        }
    }

    /// Gives a frame to send now, if it has one and the radio finds the channel clear.
    pub fn poll(&mut self, now: u64, is_clear: bool) -> Option<Frame> {
        if now < self.free_at {
            return None;
        } else if let Some((job, _)) = self.awaited.take() {
            self.unanswered(job, now);
            return None;
        } else if self.table.ring != 0 && now >= self.timer && self.claiming.is_none() {
            (self.claiming, self.tries[Job::Claim as usize]) = (Some(0), 0);
        }
        let (job, frame) = self.job(now)?;
        if !is_clear {
            self.free_at = now + 640 + self.roll(2560);
            return None;
        } else if job == Job::Ping {
            self.ping_at = now + PING_PERIOD + self.roll(100_000);
        }
        (self.awaited, self.free_at) = (Some((job, frame)), now + ACK_WAIT);
        Some(frame)
    }
}
