//! A greeted board's pins: setting them up, following the inputs, and driving the outputs.

use super::Board;
use super::config::Item;
use super::message::{Command, Message, Mode};
use super::session::{Session, Trouble};
use crate::reasons;
use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;
use vigia_core::{Now, Reason, Value};
use vigia_link::{Report, Reporter};

/// A tag whose pin the board has.
struct Wired {
    item: Item,
    pin: u8,
    /// The mode on the board, which for a pull-up on old firmware is not the item's.
    mode: Mode,
    full_scale: u32,
    /// An analog input's latest report, and the last one that was passed on.
    heard: Duration,
    passed_on: Option<Duration>,
    value: Option<Value>,
    /// The duty or the angle that was last sent, since the board connected.
    commanded: Option<u32>,
}

pub(super) struct Pins {
    wired: Vec<Wired>,
    /// The mode and state of each pin in use, and of each that shares a port with one.
    known: BTreeMap<u8, (Mode, u32)>,
    interval: Duration,
    turn: usize,
    /// Whether a duty or an angle of 0 is the truth. ConfigurableFirmata answers 0 whatever the pin is at.
    tells_states: bool,
}

fn wire(board: &Board, item: &Item, earlier: &[Wired], now: Duration) -> Result<Wired, Reason> {
    let pin = if item.analog { board.analog_pin(item.number)? } else { item.number };
    let mode = board.mode_for(pin, item.mode)?;
    if earlier
        .iter()
        .any(|other| other.pin == pin && (other.item.mode != item.mode || item.is_output()))
    {
        return Err(reasons::pin_is_taken(pin));
    }
    Ok(Wired {
        item: item.clone(),
        pin,
        mode,
        full_scale: board.full_scale(pin, mode).unwrap_or(1),
        heard: now,
        passed_on: None,
        value: None,
        commanded: None,
    })
}

impl Pins {
    /// Sets up the inputs and reads the outputs. No output moves: each gets its mode when it is first written.
    pub async fn set_up(
        session: &mut Session,
        board: &Board,
        items: &[Item],
        old: Option<&Self>,
        now: Now,
        reports: &mut Vec<Report>,
    ) -> Result<Self, Trouble> {
        let mut wired = Vec::new();
        for item in items {
            match wire(board, item, &wired, now.mono) {
                Ok(pin) => wired.push(pin),
                Err(why) => reports.push(Report::Bad(item.tag, why)),
            }
        }
        let fastest =
            wired.iter().filter(|pin| pin.mode == Mode::ANALOG).map(|pin| pin.item.scan).min();
        let interval = fastest
            .unwrap_or(Duration::MAX)
            .clamp(Duration::from_millis(10), Duration::from_millis(0x3FFF));
        for pin in &mut wired {
            let was = old
                .into_iter()
                .flat_map(|old| &old.wired)
                .find(|was| was.item.wiring() == pin.item.wiring());
            pin.commanded = was.and_then(|was| was.commanded);
        }
        let tells_states =
            board.firmware.contains("StandardFirmata") || old.is_some_and(|old| old.tells_states);
        let mut pins = Self { wired, known: BTreeMap::new(), interval, turn: 0, tells_states };
        pins.learn(session, board).await?;
        pins.start_inputs(session, board).await?;
        for index in 0..pins.wired.len() {
            let pin = &pins.wired[index];
            let why = match pins.known.get(&pin.pin) {
                _ if !pin.item.is_output() => reasons::not_reported(),
                Some(known) if *known == (pin.mode, 0) => reasons::state_untold(),
                _ => reasons::not_driven(),
            };
            let bad = Report::Bad(pin.item.tag, why);
            // After a reload, a board need not report an unchanged input again.
            let was = old
                .into_iter()
                .flat_map(|old| &old.wired)
                .find(|was| was.item.wiring() == pin.item.wiring() && !was.item.is_output());
            reports.push(
                pins.output_value(index)
                    .or_else(|| was?.value.clone())
                    .map_or(bad, |value| pins.wired[index].report(value, now)),
            );
        }
        Ok(pins)
    }

    /// A port is written whole, so the state of every pin that shares one with ours must be known.
    async fn learn(&mut self, session: &mut Session, board: &Board) -> Result<(), Trouble> {
        let in_ports = self
            .wired
            .iter()
            .filter(|pin| matches!(pin.item.mode, Mode::OUTPUT | Mode::PULLUP))
            .flat_map(|pin| pin.pin & !7..=pin.pin | 7);
        let neighbours = in_ports.filter(|pin| board.full_scale(*pin, Mode::OUTPUT).is_some());
        let pins: BTreeSet<u8> = neighbours.chain(self.wired.iter().map(|pin| pin.pin)).collect();
        for pin in pins {
            self.known.insert(pin, session.pin(pin).await?);
        }
        Ok(())
    }

    async fn start_inputs(&mut self, session: &mut Session, board: &Board) -> Result<(), Trouble> {
        let digital =
            self.wired.iter().filter(|pin| matches!(pin.mode, Mode::INPUT | Mode::PULLUP));
        let ports: BTreeSet<u8> = digital.map(|pin| pin.pin / 8).collect();
        // A port reports 0 for a pin that is not an input yet, so it is kept quiet until all of them are.
        for port in &ports {
            session.send(Command::ReportPort(*port, false)).await?;
        }
        for index in 0..self.wired.len() {
            let Wired { ref item, pin, mode, .. } = self.wired[index];
            if !item.is_output() {
                let pulled_by_writing = item.mode != mode;
                session.send(Command::SetMode(pin, mode)).await?;
                self.known.insert(pin, (mode, 0));
                if pulled_by_writing {
                    session.send(self.port_with(pin, true)).await?;
                }
                self.known.insert(pin, session.pin(pin).await?);
            }
        }
        session.send(Command::SetInterval(self.interval.as_millis() as u16)).await?;
        let channels: Vec<&u8> =
            board.channels.iter().flatten().filter(|channel| **channel < 16).collect();
        for channel in channels {
            let wanted = self
                .wired
                .iter()
                .any(|pin| pin.mode == Mode::ANALOG && pin.item.number == *channel);
            session.send(Command::ReportAnalog(*channel, wanted)).await?;
        }
        session.firmware().await?;
        session.unread.retain(|message| !matches!(message, Message::Digital(..)));
        for port in ports {
            session.send(Command::ReportPort(port, true)).await?;
        }
        Ok(())
    }

    /// The command that sets one pin and leaves the rest of its port as it is. Levels that inputs have
    /// reported are never sent back: a high one would switch that pin's pull-up on.
    fn port_with(&self, pin: u8, high: bool) -> Command {
        let is_high = |other: u8| {
            if other == pin {
                high
            } else {
                matches!(
                    self.known.get(&other),
                    Some((Mode::OUTPUT | Mode::INPUT | Mode::PULLUP, 1..))
                )
            }
        };
        Command::WritePort(
            pin / 8,
            (0..8).filter(|bit| is_high(pin & !7 | bit)).fold(0, |levels, bit| levels | 1 << bit),
        )
    }

    /// An output's mode and state. Where the board does not tell the state, it is the one that was last sent.
    fn state(&self, pin: &Wired) -> Option<(Mode, u32)> {
        match *self.known.get(&pin.pin)? {
            (mode @ (Mode::PWM | Mode::SERVO), 0) if !self.tells_states => {
                Some((mode, pin.commanded?))
            }
            known => Some(known),
        }
    }

    /// What an output is doing.
    fn output_value(&self, index: usize) -> Option<Value> {
        let pin = &self.wired[index];
        match (pin.mode, self.state(pin)?) {
            (Mode::OUTPUT, (Mode::OUTPUT, state)) => Some((state != 0).into()),
            (Mode::PWM, (Mode::OUTPUT, state)) => Some(f64::from(state.min(1)).into()),
            (Mode::PWM, (Mode::PWM, state)) => {
                Some((f64::from(state) / f64::from(pin.full_scale)).into())
            }
            (Mode::SERVO, (Mode::SERVO, angle @ 0..=180)) => Some(angle.into()),
            _ => None,
        }
    }

    /// Drives an output, and says whether the board then shows that value. `None` is a tag with no pin.
    pub async fn drive(
        &mut self,
        session: &mut Session,
        item: &Item,
        value: &Value,
        now: Now,
        reporter: &mut Reporter,
    ) -> Option<Result<bool, Trouble>> {
        let index = self.wired.iter().position(|pin| pin.item.tag == item.tag)?;
        let Wired { pin, mode, full_scale, .. } = self.wired[index];
        let x = value.as_f64()?;
        let state = if mode == Mode::PWM { x * f64::from(full_scale) } else { x }.round() as u32;
        let drive = async {
            if self.known.get(&pin).is_none_or(|known| known.0 != mode) {
                session.send(Command::SetMode(pin, mode)).await?;
            }
            session
                .send(if mode == Mode::OUTPUT {
                    self.port_with(pin, state != 0)
                } else {
                    Command::WriteAnalog(pin, state)
                })
                .await?;
            let shown = session.pin(pin).await?;
            self.known.insert(pin, shown);
            self.wired[index].commanded = Some(state);
            self.tells_states |= matches!(shown, (Mode::PWM | Mode::SERVO, 1..));
            let bad = Report::Bad(item.tag, reasons::left_in_mode(shown.0));
            reporter.push(
                self.output_value(index).map_or(bad, |value| self.wired[index].report(value, now)),
            );
            Ok(self.state(&self.wired[index]) == Some((mode, state)))
        };
        Some(drive.await)
    }

    /// Passes on an input's report.
    pub fn hear(&mut self, message: &Message, now: Now, reporter: &mut Reporter) {
        let mut read = Vec::new();
        for pin in &mut self.wired {
            let value = match (message, pin.mode) {
                (Message::Digital(port, levels), Mode::INPUT | Mode::PULLUP)
                    if pin.pin / 8 == *port =>
                {
                    (levels >> (pin.pin % 8) & 1 == 1).into()
                }
                (Message::Analog(channel, raw), Mode::ANALOG)
                    if pin.item.number == *channel && *raw <= pin.full_scale =>
                {
                    pin.heard = now.mono;
                    // The board has one interval for all, so slower tags skip reports.
                    if pin.item.scan > self.interval
                        && pin
                            .passed_on
                            .is_some_and(|last| now.mono + self.interval / 2 < last + pin.item.scan)
                    {
                        continue;
                    }
                    pin.passed_on = Some(now.mono);
                    (f64::from(*raw) / f64::from(pin.full_scale)).into()
                }
                _ => continue,
            };
            if pin.value.as_ref() != Some(&value) {
                reporter.push(pin.report(value, now));
            }
            read.push(pin.item.tag);
        }
        if !read.is_empty() {
            reporter.push(Report::Read(read.into()));
        }
    }

    /// Asks after one pin, each in turn. That finds a silent board, and one that restarted unheard.
    pub async fn check(
        &mut self,
        session: &mut Session,
        now: Duration,
        reporter: &mut Reporter,
    ) -> Result<(), Trouble> {
        self.turn += 1;
        let Some(pin) = self.wired.get(self.turn % self.wired.len().max(1)).map(|pin| pin.pin)
        else {
            return session.firmware().await.map(drop);
        };
        if Some(&session.pin(pin).await?) != self.known.get(&pin) {
            return Err(Trouble::Reset(reasons::pin_changed(pin)));
        }
        let overdue = self.interval * 3 + Duration::from_secs(3);
        if self.wired.iter().any(|pin| pin.mode == Mode::ANALOG && now > pin.heard + overdue) {
            return Err(Trouble::Reset(reasons::analog_stopped()));
        }
        // Digital pins report only changes, so an answer from the board vouches for them.
        reporter.push(Report::Read(
            self.wired
                .iter()
                .filter(|pin| pin.mode != Mode::ANALOG)
                .map(|pin| pin.item.tag)
                .collect(),
        ));
        Ok(())
    }

    /// Has the next check ask after the same pin.
    pub fn repeat_check(&mut self) {
        self.turn -= 1;
    }

    /// A tag's latest value, if it has one.
    pub fn value(&self, item: &Item) -> Option<Value> {
        self.wired.iter().find(|pin| pin.item.tag == item.tag)?.value.clone()
    }
}

impl Wired {
    fn report(&mut self, value: Value, now: Now) -> Report {
        self.value = Some(value.clone());
        Report::Value(self.item.tag, value, now.wall)
    }
}
