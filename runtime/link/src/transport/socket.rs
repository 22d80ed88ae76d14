//! Real sockets and serial ports, on Tokio's reactor.

use super::{ADDRESSES, Io, SEND_TIMEOUT, explain};
use crate::reasons::{cannot_wait_for_port, no_such_host};
use serialport::{SerialPort, TTYPort};
use std::io::{self, ErrorKind, Read, Write};
use std::task::{Context, Poll, ready};
use std::{pin::Pin, time::Duration};
use tokio::io::{AsyncRead, AsyncWrite, Interest, ReadBuf, unix::AsyncFd};
use tokio::net::{TcpStream, lookup_host};
use vigia_core::Reason;

impl Io for TcpStream {
    #[cfg(target_os = "linux")]
    fn acknowledge_at_once(&self) {
        let _ = rustix::net::sockopt::set_tcp_quickack(self, true);
    }
}

pub(super) async fn connect(host: &str, timeout: Duration) -> Result<Box<dyn Io>, Reason> {
    let mut failure = io::Error::from(ErrorKind::AddrNotAvailable);
    for address in lookup_host(host).await.map_err(|_| no_such_host(host))?.take(ADDRESSES) {
        match tokio::time::timeout(timeout, TcpStream::connect(address)).await {
            Ok(Ok(socket)) => {
                socket.set_nodelay(true).map_err(|error| explain(host, &error, timeout))?;
                return Ok(Box::new(socket));
            }
            Ok(Err(error)) => failure = error,
            Err(_) => failure = ErrorKind::TimedOut.into(),
        }
    }
    Err(explain(host, &failure, timeout))
}

/// A serial port that wakes its reader. A send blocks, which is one reason why its link has a thread.
struct WatchedPort(AsyncFd<TTYPort>);

#[allow(unsafe_code, reason = "Tokio has no safe way to wait for a file that is no socket or pipe")]
pub(super) fn watch(port: TTYPort) -> Result<Box<dyn Io>, Reason> {
    // SAFETY: a `TTYPort` owns its one descriptor, and closes it only when it is dropped.
    match unsafe { AsyncFd::register_with_interest(port, Interest::READABLE) } {
        Ok(port) => Ok(Box::new(WatchedPort(port))),
        Err(error) => Err(cannot_wait_for_port(error)),
    }
}

impl Io for WatchedPort {}

impl AsyncRead for WatchedPort {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context,
        buffer: &mut ReadBuf,
    ) -> Poll<io::Result<()>> {
        loop {
            let mut readiness = ready!(self.0.poll_read_ready_mut(context))?;
            let has_hung_up = readiness.ready().is_read_closed();
            let port = readiness.get_inner_mut();
            port.set_timeout(Duration::ZERO)?;
            match port.read(buffer.initialize_unfilled()) {
                Ok(count) => {
                    buffer.advance(count);
                    return Poll::Ready(Ok(()));
                }
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) if error.kind() == ErrorKind::TimedOut && !has_hung_up => {
                    readiness.clear_ready()
                }
                Err(error) => return Poll::Ready(Err(error)),
            }
        }
    }
}

impl AsyncWrite for WatchedPort {
    fn poll_write(
        mut self: Pin<&mut Self>,
        _: &mut Context,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        let port = self.0.get_mut();
        port.set_timeout(SEND_TIMEOUT)?;
        Poll::Ready(port.write(bytes))
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(self: Pin<&mut Self>, _: &mut Context) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }
}
