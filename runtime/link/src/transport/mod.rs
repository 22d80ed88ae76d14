//! Where the bytes of our own protocols enter: a TCP connection or a serial port.

mod blocking;
pub mod ports;
mod socket;
mod stream;
#[cfg(unix)]
mod terminal;

pub use blocking::{Port, Tcp, listen};
pub use stream::{Io, Stream};
#[cfg(unix)]
pub use terminal::PseudoTerminal;

use crate::reasons;
use serialport::{DataBits, Parity, SerialPort, StopBits};
use std::io::{self, ErrorKind};
use std::{fmt, path::PathBuf, time::Duration};
use vigia_core::{Reason, time::show_duration};
use vigia_descriptor::{Claim, Node, address::host_and_port};

/// How long a peer that takes no bytes may hold up a send.
const SEND_TIMEOUT: Duration = Duration::from_secs(2);
/// How many of a host's addresses are tried.
const ADDRESSES: usize = 4;

/// A serial port's settings.
#[derive(Clone, Debug, PartialEq)]
pub struct Serial {
    /// The device file, or `None` for the only USB port that is attached.
    pub path: Option<PathBuf>,
    /// Bits a second.
    pub baud: u32,
    bits: DataBits,
    parity: Parity,
    stop: StopBits,
}

/// Where a line leads.
#[derive(Clone, Debug, PartialEq)]
pub enum Endpoint {
    /// `host:port`.
    Tcp(String),
    /// A serial port.
    Serial(Serial),
}

impl Endpoint {
    /// Reads `host` (or another attribute that gives one), or `port` with its serial settings.
    pub fn read(node: &Node, host: &'static str, default_port: u16, default_baud: u32) -> Self {
        if node.has(host) || !node.has("port") {
            if node.has("port") {
                node.error(
                    "port",
                    format!("port names a serial port, so it does not go with {host}"),
                    format!("write a TCP port as {host}=\"127.0.0.1:{default_port}\""),
                );
            } else if !node.has(host) {
                node.error(
                    "",
                    format!("<{}> needs {host} or port", node.kind()),
                    format!("add {host}=\"127.0.0.1:{default_port}\" or port=\"/dev/ttyUSB0\""),
                );
            }
            node.forbid(&["baudrate", "bytesize", "parity", "stopbits"], "is for a serial port");
            return Self::Tcp(
                node.parse(host, |text| host_and_port(text, default_port)).unwrap_or_default(),
            );
        }
        use {DataBits::*, Parity::*};
        let parities =
            [("N", None), ("E", Even), ("O", Odd), ("none", None), ("even", Even), ("odd", Odd)];
        Self::Serial(Serial {
            path: node
                .required("port")
                .filter(|port| *port != "auto")
                .and_then(|_| node.path("port")),
            baud: node.whole("baudrate", 50..=12_000_000).unwrap_or(default_baud),
            bits: node.choice("bytesize", &[("7", Seven), ("8", Eight)]).unwrap_or(Eight),
            parity: node.choice("parity", &parities).unwrap_or(None),
            stop: node
                .choice("stopbits", &[("1", StopBits::One), ("2", StopBits::Two)])
                .unwrap_or(StopBits::One),
        })
    }

    /// Reads the `backup-host` of a link that leads here.
    pub fn read_backup(&self, node: &Node, default_port: u16) -> Option<Self> {
        if self.is_serial() {
            node.forbid(&["backup-host"], "is for a link with a host");
            return None;
        }
        node.parse("backup-host", |text| host_and_port(text, default_port)).map(Self::Tcp)
    }

    /// Whether it is a serial port.
    pub fn is_serial(&self) -> bool {
        matches!(self, Self::Serial(_))
    }

    /// The serial port, which only one link may hold. Two names for one port count as the same.
    pub fn claim(&self) -> Option<Claim> {
        let Self::Serial(serial) = self else { return None };
        let real =
            |path: &PathBuf| path.canonicalize().unwrap_or(path.clone()).display().to_string();
        Some(Claim {
            attribute: "port",
            what: serial.path.as_ref().map_or("port auto".into(), real),
        })
    }

    /// How long one character is on the wire. It is zero on a network.
    pub fn character_time(&self) -> Duration {
        let Self::Serial(serial) = self else { return Duration::ZERO };
        let bits = 1
            + u8::from(serial.bits)
            + u8::from(serial.parity != Parity::None)
            + u8::from(serial.stop);
        Duration::from_secs(bits.into()) / serial.baud
    }

    /// Whether each character carries eight bits.
    pub fn carries_bytes(&self) -> bool {
        !matches!(self, Self::Serial(Serial { bits: DataBits::Seven, .. }))
    }

    /// Opens a line that blocks. The error names cause and cure.
    pub fn open(&self, timeout: Duration) -> Result<Box<dyn Port>, Reason> {
        match self {
            Self::Tcp(host) => blocking::connect(host, timeout),
            Self::Serial(serial) => Ok(Box::new(blocking::SerialLine(Box::new(serial.open()?)))),
        }
    }

    pub(crate) async fn open_async(&self, timeout: Duration) -> Result<Box<dyn Io>, Reason> {
        match self {
            Self::Tcp(host) => socket::connect(host, timeout).await,
            Self::Serial(serial) => socket::watch(serial.open()?),
        }
    }
}

impl Serial {
    fn open(&self) -> Result<serialport::TTYPort, Reason> {
        let path = self.path.clone().map_or_else(|| ports::only_board(&ports::list()), Ok)?;
        let builder = serialport::new(path.to_string_lossy(), self.baud)
            .data_bits(self.bits)
            .parity(self.parity)
            .stop_bits(self.stop);
        let mut port = builder.open_native().map_err(|error| ports::explain(&path, &error))?;
        // Boards with native USB stay mute without DTR. A pseudo-terminal has none, which is no fault.
        let _ = port.write_data_terminal_ready(true);
        Ok(port)
    }
}

impl fmt::Display for Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Tcp(host) => host.fmt(f),
            Self::Serial(Serial { path, baud, bits, parity, stop }) => {
                let path = path.as_ref().map_or("auto".into(), |path| path.to_string_lossy());
                write!(
                    f,
                    "{path} {baud} {}{:.1}{}",
                    u8::from(*bits),
                    parity.to_string(),
                    u8::from(*stop)
                )
            }
        }
    }
}

fn closed() -> io::Error {
    io::Error::new(ErrorKind::UnexpectedEof, "the other end closed it")
}

/// Why no connection could be made, and the cure.
fn explain(host: &str, failure: &io::Error, timeout: Duration) -> Reason {
    match failure.kind() {
        ErrorKind::ConnectionRefused => reasons::connection_refused(host),
        ErrorKind::TimedOut => reasons::connection_timed_out(host, show_duration(timeout)),
        _ => reasons::cannot_connect(host, failure),
    }
}
