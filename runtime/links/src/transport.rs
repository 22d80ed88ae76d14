//! Where the bytes of our own protocols enter: a TCP connection or a serial port.

use crate::ports;
use serialport::{DataBits, Parity, SerialPort, StopBits};
use std::io::{self, ErrorKind, Read, Write};
use std::net::{Ipv6Addr, TcpStream, ToSocketAddrs};
use std::{fmt, path::PathBuf, time::Duration};
use vigia_core::time::show_duration;
use vigia_descriptor::{Claim, Node};

/// How long a peer that takes no bytes may block a send.
const SEND_TIMEOUT: Duration = Duration::from_secs(2);

/// An open line. An error means that it is broken, and must be opened again.
pub trait Port: Send {
    /// Sends all the bytes.
    fn send(&mut self, bytes: &[u8]) -> io::Result<()>;
    /// Waits up to `timeout` for bytes, and returns how many came.
    fn receive(&mut self, buffer: &mut [u8], timeout: Duration) -> io::Result<usize>;
    /// Has the next bytes acknowledged with no delay. Many devices hold a second reply back until the first is.
    fn acknowledge_at_once(&mut self) {}
}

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

/// Reads `host`, `host:port`, an IPv6 address or `[address]:port` as `host:port`. A port alone is on loopback.
pub fn host_and_port(text: &str, default_port: u16) -> Result<String, String> {
    if let Ok(port @ 1..) = text.strip_prefix(':').unwrap_or(text).parse::<u16>() {
        return Ok(format!("127.0.0.1:{port}"));
    }
    let bare = text.strip_prefix('[').and_then(|rest| rest.strip_suffix(']')).unwrap_or(text);
    if bare.parse::<Ipv6Addr>().is_ok() {
        return Ok(format!("[{bare}]:{default_port}"));
    }
    let (host, port) = text
        .rsplit_once(':')
        .map_or((text, Some(default_port)), |(host, port)| (host, port.parse().ok()));
    let is_name =
        !host.is_empty() && host.chars().all(|c| c.is_ascii_alphanumeric() || "-._".contains(c));
    match port {
        Some(port @ 1..) if is_name || (host.starts_with('[') && host.ends_with(']')) => {
            Ok(format!("{host}:{port}"))
        }
        _ => Err(format!(
            "write it as 192.168.1.10:{default_port}, plc.local or [fe80::1]:{default_port}"
        )),
    }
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

    /// Opens the line. A name or a path is resolved afresh each time. The error names cause and cure.
    pub fn open(&self, timeout: Duration) -> Result<Box<dyn Port>, String> {
        match self {
            Self::Tcp(host) => connect(host, timeout),
            Self::Serial(serial) => {
                let path =
                    serial.path.clone().map_or_else(|| ports::only_board(&ports::list()), Ok)?;
                let builder = serialport::new(path.to_string_lossy(), serial.baud)
                    .data_bits(serial.bits)
                    .parity(serial.parity)
                    .stop_bits(serial.stop);
                let mut port = builder.open().map_err(|error| ports::explain(&path, &error))?;
                // Boards with native USB stay mute without DTR. A pseudo-terminal has none, which is no fault.
                let _ = port.write_data_terminal_ready(true);
                Ok(Box::new(SerialLine(port)))
            }
        }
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

fn connect(host: &str, timeout: Duration) -> Result<Box<dyn Port>, String> {
    let addresses = host
        .to_socket_addrs()
        .map_err(|_| format!("cannot find host {host}; check its name, or give its IP address"))?;
    let mut failure = io::Error::from(ErrorKind::AddrNotAvailable);
    for address in addresses.take(4) {
        match TcpStream::connect_timeout(&address, timeout).and_then(Tcp::new) {
            Ok(port) => return Ok(Box::new(port)),
            Err(error) => failure = error,
        }
    }
    Err(match failure.kind() {
        ErrorKind::ConnectionRefused => {
            format!("{host} refused the connection; check that the device is on and uses that port")
        }
        ErrorKind::TimedOut => format!(
            "{host} did not answer in {}; check its address, power and cable",
            show_duration(timeout)
        ),
        _ => format!("cannot connect to {host}: {failure}; check the network"),
    })
}

/// A read's count, where a timeout is zero bytes and the end of the stream is an error.
fn received(result: io::Result<usize>) -> io::Result<usize> {
    match result {
        Ok(0) => Err(io::Error::new(ErrorKind::UnexpectedEof, "the other end closed it")),
        Err(error)
            if matches!(
                error.kind(),
                ErrorKind::WouldBlock | ErrorKind::TimedOut | ErrorKind::Interrupted
            ) =>
        {
            Ok(0)
        }
        other => other,
    }
}

/// A TCP connection as a [`Port`].
pub struct Tcp {
    stream: TcpStream,
    /// The socket's timeout, kept so that a steady scan does not set it again for each reply.
    millis: u128,
}

impl Tcp {
    /// Takes over a connected socket.
    pub fn new(stream: TcpStream) -> io::Result<Self> {
        stream.set_nodelay(true)?;
        stream.set_write_timeout(Some(SEND_TIMEOUT))?;
        Ok(Self { stream, millis: 0 })
    }
}

impl Port for Tcp {
    #[cfg(target_os = "linux")]
    fn acknowledge_at_once(&mut self) {
        let _ = rustix::net::sockopt::set_tcp_quickack(&self.stream, true);
    }

    fn send(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.stream.write_all(bytes)
    }

    fn receive(&mut self, buffer: &mut [u8], timeout: Duration) -> io::Result<usize> {
        let millis = timeout.as_micros().div_ceil(1000);
        if millis == 0 {
            self.stream.set_nonblocking(true)?;
            let result = received(self.stream.read(buffer));
            return self.stream.set_nonblocking(false).and(result);
        }
        if std::mem::replace(&mut self.millis, millis) != millis {
            self.stream.set_read_timeout(Some(Duration::from_millis(millis as u64)))?;
        }
        received(self.stream.read(buffer))
    }
}

pub(crate) struct SerialLine(pub Box<dyn SerialPort>);

impl Port for SerialLine {
    fn send(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.0.set_timeout(SEND_TIMEOUT)?;
        self.0.write_all(bytes)
    }

    fn receive(&mut self, buffer: &mut [u8], timeout: Duration) -> io::Result<usize> {
        self.0.set_timeout(timeout)?;
        received(self.0.read(buffer))
    }
}

#[cfg(test)]
mod tests {
    use super::host_and_port;

    #[test]
    fn a_host_may_be_a_name_or_either_kind_of_address() {
        for (text, full) in [
            ("plc.local", "plc.local:502"),
            ("10.0.0.1:5020", "10.0.0.1:5020"),
            ("::1", "[::1]:502"),
            ("[::1]:1", "[::1]:1"),
        ] {
            assert_eq!(host_and_port(text, 502).as_deref(), Ok(full));
        }
        for text in ["", "plc:0", "plc:99999", "tcp://plc:502", "two words"] {
            assert!(host_and_port(text, 502).is_err(), "{text}");
        }
    }
}
