//! What a board says about itself.

use super::message::Mode;
use crate::reasons;
use vigia_core::Reason;
use vigia_link::FoundPoint;

/// A board's firmware and pins.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Board {
    /// The firmware's name and version.
    pub firmware: String,
    /// For each pin, its modes with their resolutions in bits.
    pub modes: Vec<Vec<(Mode, u8)>>,
    /// For each pin, its analog channel.
    pub channels: Vec<Option<u8>>,
}

impl Board {
    /// The greatest value of a pin in a mode, if it has that mode.
    pub fn full_scale(&self, pin: u8, mode: Mode) -> Option<u32> {
        let (_, bits) = self.modes.get(usize::from(pin))?.iter().find(|able| able.0 == mode)?;
        Some((1 << bits.clamp(&1, &28)) - 1)
    }

    /// Each pin, in each of its modes that a tag can have.
    pub fn points(&self) -> Vec<FoundPoint> {
        let mut points = Vec::new();
        for (pin, modes) in self.modes.iter().enumerate() {
            for &(mode, _) in modes {
                let (place, writable) = match (mode, self.channels.get(pin).copied().flatten()) {
                    (Mode::ANALOG, Some(channel)) => (format!("a:{channel}:i"), false),
                    (Mode::INPUT, _) => (format!("d:{pin}:i"), false),
                    (Mode::PULLUP, _) => (format!("d:{pin}:u"), false),
                    (Mode::OUTPUT, _) => (format!("d:{pin}:o"), true),
                    (Mode::PWM, _) => (format!("d:{pin}:p"), true),
                    (Mode::SERVO, _) => (format!("d:{pin}:s"), true),
                    _ => continue,
                };
                let description = format!("pin {pin}, {mode}");
                points.push(FoundPoint { attributes: vec![("pin", place)], writable, description });
            }
        }
        points
    }

    /// The pin of an analog channel.
    pub fn analog_pin(&self, channel: u8) -> Result<u8, Reason> {
        let pin = self.channels.iter().position(|known| *known == Some(channel));
        pin.map(|pin| pin as u8).ok_or_else(|| {
            reasons::no_such_channel(channel, ranges(self.channels.iter().flatten().copied()))
        })
    }

    /// The mode in which a pin does what is asked, or a message with the pins that can.
    /// Before version 2.5 a pull-up is an input that is written high.
    pub fn mode_for(&self, pin: u8, asked: Mode) -> Result<Mode, Reason> {
        let able = |mode| {
            (0..self.modes.len() as u8).filter(move |pin| self.full_scale(*pin, mode).is_some())
        };
        let mode =
            if asked == Mode::PULLUP && able(asked).next().is_none() { Mode::INPUT } else { asked };
        self.full_scale(pin, mode)
            .map(|_| mode)
            .ok_or_else(|| reasons::no_such_mode(pin, asked, ranges(able(mode))))
    }
}

/// Numbers as `2-13, 44`.
fn ranges(numbers: impl Iterator<Item = u8>) -> String {
    let mut numbers: Vec<u8> = numbers.collect();
    numbers.sort_unstable();
    let run = |run: &[u8]| match run {
        [first, _, .., last] => format!("{first}-{last}"),
        _ => run.iter().map(u8::to_string).collect::<Vec<_>>().join(", "),
    };
    if numbers.is_empty() {
        "none".into()
    } else {
        numbers.chunk_by(|a, b| a + 1 == *b).map(run).collect::<Vec<_>>().join(", ")
    }
}
