//! Lines that block their thread: those of servers and simulators, and of a polled link that has a thread of its own.

use super::{SEND_TIMEOUT, explain};
use crate::reasons::no_such_host;
use serialport::SerialPort;
use std::io::{self, ErrorKind, Read, Write};
use std::net::{TcpListener, TcpStream, ToSocketAddrs};
use std::time::Duration;
use vigia_core::Reason;

/// An open line. An error means that it is broken, and must be opened again.
pub trait Port: Send {
    /// Sends all the bytes.
    fn send(&mut self, bytes: &[u8]) -> io::Result<()>;
    /// Waits up to `timeout` for bytes, and returns how many came.
    fn receive(&mut self, buffer: &mut [u8], timeout: Duration) -> io::Result<usize>;
    /// Has the next bytes acknowledged with no delay. Many devices hold a second reply back until the first is.
    fn acknowledge_at_once(&mut self) {}
}

pub(super) fn connect(host: &str, timeout: Duration) -> Result<Box<dyn Port>, Reason> {
    let mut failure = io::Error::from(ErrorKind::AddrNotAvailable);
    for address in host.to_socket_addrs().map_err(|_| no_such_host(host))?.take(super::ADDRESSES) {
        match TcpStream::connect_timeout(&address, timeout).and_then(Tcp::new) {
            Ok(port) => return Ok(Box::new(port)),
            Err(error) => failure = error,
        }
    }
    Err(explain(host, &failure, timeout))
}

/// Listens on an address. The error names the cause and the cure.
pub fn listen(address: &str) -> Result<TcpListener, String> {
    TcpListener::bind(address).map_err(|error| {
        let cure = match error.kind() {
            ErrorKind::AddrInUse => "stop the program that has this port, or use another",
            ErrorKind::PermissionDenied => "use a port above 1023, or grant CAP_NET_BIND_SERVICE",
            _ if error.raw_os_error() == Some(rustix::io::Errno::MFILE.raw_os_error()) => {
                "raise the limit with `ulimit -n`"
            }
            _ => "use an address of this machine, such as 127.0.0.1",
        };
        format!("cannot listen on {address}: {error}; {cure}")
    })
}

/// A read's count, where a timeout is zero bytes and the end of the stream is an error.
fn received(result: io::Result<usize>) -> io::Result<usize> {
    match result {
        Ok(0) => Err(super::closed()),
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
