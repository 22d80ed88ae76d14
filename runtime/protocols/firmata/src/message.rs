//! Firmata's messages: those that a board sends, and the commands that it takes.

use firmata_rs as wire;
use std::fmt;

/// The longest system-exclusive message. A Mega's capabilities take about 500 bytes.
const MAX_SYSEX: usize = 4096;
/// Ends a pin in a capability reply, and marks a pin with no analog channel.
const NONE: u8 = 0x7F;

/// What a pin is set to do.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Mode(pub u8);

#[allow(missing_docs, reason = "these are the protocol's own names")]
impl Mode {
    pub const INPUT: Self = Self(wire::INPUT);
    pub const OUTPUT: Self = Self(wire::OUTPUT);
    pub const ANALOG: Self = Self(wire::ANALOG);
    pub const PWM: Self = Self(wire::PWM);
    pub const SERVO: Self = Self(wire::SERVO);
    pub const PULLUP: Self = Self(11);
}

impl fmt::Display for Mode {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        const NAMES: [&str; 13] = [
            "input", "output", "analog", "PWM", "servo", "shift", "I2C", "1-Wire", "stepper",
            "encoder", "serial", "pull-up", "SPI",
        ];
        match NAMES.get(usize::from(self.0)) {
            Some(name) => f.write_str(name),
            None => write!(f, "mode {}", self.0),
        }
    }
}

/// A message from the board.
#[derive(Clone, Debug, PartialEq)]
pub enum Message {
    /// A port, and the levels of its eight pins.
    Digital(u8, u8),
    /// An analog channel, and its reading.
    Analog(u8, u32),
    /// The protocol version. It is never asked for, so it means that the board has just started.
    Started(u8, u8),
    /// The firmware's name and version.
    Firmware(String),
    /// For each pin, its modes with their resolutions in bits.
    Capabilities(Vec<Vec<(Mode, u8)>>),
    /// For each pin, its analog channel.
    AnalogMap(Vec<Option<u8>>),
    /// A pin, its mode, and what was last written to it.
    PinState(u8, Mode, u32),
    /// A remark by the firmware.
    Text(String),
}

/// Finds messages in a stream. Every message begins with a byte over 127, so none is lost to noise before it.
#[derive(Default)]
pub struct Decoder {
    bytes: Vec<u8>,
    done: bool,
}

fn number(septets: &[u8]) -> u32 {
    septets.iter().take(4).rfold(0, |number, septet| number << 7 | u32::from(*septet))
}

fn text(pairs: &[u8]) -> String {
    pairs
        .chunks_exact(2)
        .filter_map(|pair| char::from_u32(number(pair)))
        .filter(|c| !c.is_control())
        .collect()
}

impl Decoder {
    /// Takes a byte, and gives the message that it completes.
    pub fn push(&mut self, byte: u8) -> Option<Message> {
        if std::mem::take(&mut self.done)
            || (byte > 0x7F && byte != wire::END_SYSEX)
            || self.bytes.len() > MAX_SYSEX
        {
            self.bytes.clear();
        }
        self.bytes.push(byte);
        let message = match *self.bytes.as_slice() {
            [wire::START_SYSEX, command, ref data @ .., wire::END_SYSEX] => sysex(command, data),
            [.., wire::END_SYSEX] | [..=0x7F] => None,
            [status @ wire::DIGITAL_MESSAGE..=wire::DIGITAL_MESSAGE_BOUND, low, high @ 0..=1] => {
                Some(Message::Digital(status & 15, low | high << 7))
            }
            [status @ wire::ANALOG_MESSAGE..=wire::ANALOG_MESSAGE_BOUND, low, high] => {
                Some(Message::Analog(status & 15, number(&[low, high])))
            }
            [wire::PROTOCOL_VERSION, major, minor] => Some(Message::Started(major, minor)),
            _ => return None,
        };
        self.done = true;
        message
    }

    /// The bytes of the message just given.
    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }
}

fn sysex(command: u8, data: &[u8]) -> Option<Message> {
    Some(match (command, data) {
        (wire::REPORT_FIRMWARE, [major, minor, name @ ..]) => {
            Message::Firmware(format!("{} {major}.{minor}", text(name)))
        }
        (wire::CAPABILITY_RESPONSE, [pins @ .., NONE]) => {
            let modes = |pin: &[u8]| {
                pin.len()
                    .is_multiple_of(2)
                    .then(|| pin.chunks(2).map(|pair| (Mode(pair[0]), pair[1])).collect())
            };
            Message::Capabilities(
                pins.split(|byte| *byte == NONE).take(128).map(modes).collect::<Option<_>>()?,
            )
        }
        (wire::ANALOG_MAPPING_RESPONSE, _) => Message::AnalogMap(
            data.iter()
                .take(128)
                .map(|channel| Some(*channel).filter(|channel| *channel != NONE))
                .collect(),
        ),
        (wire::PIN_STATE_RESPONSE, [pin, mode, state @ ..]) => {
            Message::PinState(*pin, Mode(*mode), number(state))
        }
        (wire::EXTENDED_ANALOG, [channel, value @ ..]) if !value.is_empty() => {
            Message::Analog(*channel, number(value))
        }
        (wire::STRING_DATA, _) => Message::Text(text(data)),
        _ => return None,
    })
}

/// A command to the board.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Command {
    /// Asks for the firmware's name.
    AskFirmware,
    /// Asks what each pin can do.
    AskCapabilities,
    /// Asks which pins are analog.
    AskAnalogMap,
    /// Asks for a pin's mode and state.
    AskPin(u8),
    /// Sets a pin's mode.
    SetMode(u8, Mode),
    /// Sets all eight pins of a port.
    WritePort(u8, u8),
    /// Sets a PWM duty or a servo's angle.
    WriteAnalog(u8, u32),
    /// Starts or stops a port's reports.
    ReportPort(u8, bool),
    /// Starts or stops an analog channel's reports.
    ReportAnalog(u8, bool),
    /// Sets the milliseconds between analog reports.
    SetInterval(u16),
}

impl Command {
    /// Its bytes.
    pub fn encode(self) -> Vec<u8> {
        let sysex = |body: &[u8]| [&[wire::START_SYSEX], body, &[wire::END_SYSEX]].concat();
        let septets = |n: u32| {
            (0..5)
                .map(move |i| n >> (7 * i))
                .enumerate()
                .take_while(|(i, rest)| *i < 2 || *rest > 0)
                .map(|(_, rest)| rest as u8 & 0x7F)
        };
        let with =
            |head: &[u8], n: u32| head.iter().copied().chain(septets(n)).collect::<Vec<u8>>();
        match self {
            Self::AskFirmware => sysex(&[wire::REPORT_FIRMWARE]),
            Self::AskCapabilities => sysex(&[wire::CAPABILITY_QUERY]),
            Self::AskAnalogMap => sysex(&[wire::ANALOG_MAPPING_QUERY]),
            Self::AskPin(pin) => sysex(&[wire::PIN_STATE_QUERY, pin]),
            Self::SetMode(pin, mode) => vec![wire::PIN_MODE, pin, mode.0],
            Self::WritePort(port, levels) => with(&[wire::DIGITAL_MESSAGE | port], levels.into()),
            // The short form has four bits for the pin and fourteen for the value.
            Self::WriteAnalog(pin @ 0..16, value @ 0..0x4000) => {
                with(&[wire::ANALOG_MESSAGE | pin], value)
            }
            Self::WriteAnalog(pin, value) => sysex(&with(&[wire::EXTENDED_ANALOG, pin], value)),
            Self::ReportPort(port, on) => vec![wire::REPORT_DIGITAL | port, on.into()],
            Self::ReportAnalog(channel, on) => vec![wire::REPORT_ANALOG | channel, on.into()],
            Self::SetInterval(millis) => sysex(&with(&[wire::SAMPLING_INTERVAL], millis.into())),
        }
    }
}
