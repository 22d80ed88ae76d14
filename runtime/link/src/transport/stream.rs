//! A driver's open line.

use super::{Port, SEND_TIMEOUT, closed};
use crate::Timer;
use futures_util::FutureExt;
use std::io::{self, ErrorKind};
use std::task::{Context, Poll, ready};
use std::{future::poll_fn, pin::Pin, sync::Arc, time::Duration};
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt, ReadBuf};
use tokio_rustls::rustls::{ClientConfig, pki_types::ServerName};
use tokio_rustls::{TlsConnector, client::TlsStream};

/// What carries a line's bytes.
pub trait Io: AsyncRead + AsyncWrite + Send + Unpin {
    /// Has the next bytes acknowledged with no delay.
    fn acknowledge_at_once(&self) {}
}

impl Io for TlsStream<Box<dyn Io>> {}

enum Carrier {
    Async(Box<dyn Io>),
    Blocking(Box<dyn Port>),
}

/// An open line. An error means that it is broken.
pub struct Stream {
    carrier: Carrier,
    clock: Arc<dyn Timer>,
}

/// Gives what `work` does, unless that takes longer than `timeout`.
async fn within<T>(
    clock: &dyn Timer,
    timeout: Duration,
    work: impl Future<Output = T>,
) -> Option<T> {
    tokio::time::timeout_at(clock.instant(clock.mono() + timeout), work).await.ok()
}

fn poll_read(io: &mut dyn Io, context: &mut Context, buffer: &mut [u8]) -> Poll<io::Result<usize>> {
    let mut buffer = ReadBuf::new(buffer);
    Poll::Ready(match ready!(Pin::new(io).poll_read(context, &mut buffer)) {
        Ok(()) if !buffer.filled().is_empty() => Ok(buffer.filled().len()),
        Err(error) if error.kind() != ErrorKind::UnexpectedEof => Err(error),
        _ => Err(closed()),
    })
}

impl Stream {
    pub(crate) fn new(io: Box<dyn Io>, clock: Arc<dyn Timer>) -> Self {
        Self { carrier: Carrier::Async(io), clock }
    }

    pub(crate) fn blocking(port: Box<dyn Port>, clock: Arc<dyn Timer>) -> Self {
        Self { carrier: Carrier::Blocking(port), clock }
    }

    /// Puts TLS over a line that [`connect`](crate::Context::connect) has opened to this host.
    pub async fn secure(
        self,
        config: ClientConfig,
        host: &str,
        timeout: Duration,
    ) -> io::Result<Self> {
        let Carrier::Async(io) = self.carrier else { return Err(ErrorKind::Unsupported.into()) };
        let name = ServerName::try_from(host.to_owned()).map_err(io::Error::other)?;
        let handshake = TlsConnector::from(Arc::new(config)).connect(name, io);
        let secured =
            within(&*self.clock, timeout, handshake).await.ok_or(ErrorKind::TimedOut)??;
        Ok(Self::new(Box::new(secured), self.clock))
    }

    /// Sends all the bytes.
    pub async fn send(&mut self, mut bytes: &[u8]) -> io::Result<()> {
        let io = match &mut self.carrier {
            Carrier::Blocking(port) => return port.send(bytes),
            Carrier::Async(io) => io,
        };
        while !bytes.is_empty() {
            let sent = match io.write(bytes).now_or_never() {
                Some(sent) => sent,
                None => within(&*self.clock, SEND_TIMEOUT, io.write(bytes))
                    .await
                    .ok_or(ErrorKind::TimedOut)?,
            };
            match sent? {
                0 => return Err(closed()),
                count => bytes = &bytes[count..],
            }
        }
        match io.flush().now_or_never() {
            Some(flushed) => flushed,
            None => {
                within(&*self.clock, SEND_TIMEOUT, io.flush()).await.ok_or(ErrorKind::TimedOut)?
            }
        }
    }

    /// Sends a few last bytes, if that needs no waiting.
    pub fn send_farewell(&mut self, bytes: &[u8]) {
        if let Carrier::Async(io) = &mut self.carrier {
            let _ = io.write(bytes).now_or_never();
            let _ = io.flush().now_or_never();
        }
    }

    /// Waits up to `timeout` for bytes, and returns how many came.
    pub async fn receive(&mut self, buffer: &mut [u8], timeout: Duration) -> io::Result<usize> {
        let io = match &mut self.carrier {
            Carrier::Blocking(port) => return port.receive(buffer, timeout),
            Carrier::Async(io) => io,
        };
        let read = poll_fn(|context| poll_read(&mut **io, context, buffer));
        let count = if timeout.is_zero() {
            // This lets the runtime look at the sockets.
            tokio::task::yield_now().await;
            read.now_or_never()
        } else {
            within(&*self.clock, timeout, read).await
        };
        count.unwrap_or(Ok(0))
    }

    /// Waits for bytes however long that takes, and returns how many came. Dropping the wait loses none.
    pub async fn listen(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        poll_fn(|context| self.poll_listen(context, buffer)).await
    }

    /// Like [`Self::listen`], for one who waits for several lines.
    pub fn poll_listen(
        &mut self,
        context: &mut Context,
        buffer: &mut [u8],
    ) -> Poll<io::Result<usize>> {
        match &mut self.carrier {
            Carrier::Async(io) => poll_read(&mut **io, context, buffer),
            // The device on such a line speaks only when asked.
            Carrier::Blocking(_) => Poll::Pending,
        }
    }

    /// Has the next bytes acknowledged with no delay. Many devices hold a second reply back until the first is.
    pub fn acknowledge_at_once(&mut self) {
        match &mut self.carrier {
            Carrier::Async(io) => io.acknowledge_at_once(),
            Carrier::Blocking(port) => port.acknowledge_at_once(),
        }
    }
}
