//! Answers requests on a port or a listening socket, until told to stop.

use super::frame::{Deframer, Framing, Side};
use super::serve::{AfterWaiting, Registers, SLOW, answer_in};
use std::net::{Shutdown, SocketAddr, TcpListener, TcpStream};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};
use std::{io, sync::Arc, thread};
use vigia_link::transport::{Port, Tcp};

/// The most clients at once. One more takes the place of the one that has been silent longest.
const MAX_CLIENTS: usize = 32;
/// How soon a stop is noticed.
const TICK: Duration = Duration::from_millis(250);
/// After this much silence, an unfinished frame on a serial line was noise.
const FRAME_GAP: Duration = Duration::from_millis(50);

/// Serves one line. With `echo` it sends each byte back, as some adapters do. `heard` is called for each request.
pub fn serve(
    port: &mut dyn Port,
    framing: Framing,
    echo: bool,
    registers: &mut dyn Registers,
    stop: &AtomicBool,
    mut heard: impl FnMut(),
) -> io::Result<()> {
    let mut deframer = Deframer::new(framing, Side::Requests);
    let (mut buffer, mut reply) = ([0; 1024], Vec::new());
    while !stop.load(Relaxed) {
        let resyncs = framing == Framing::Rtu && deframer.is_waiting();
        let count = port.receive(&mut buffer, if resyncs { FRAME_GAP } else { TICK })?;
        deframer.push(&buffer[..count]);
        if echo && count > 0 {
            port.send(&buffer[..count])?;
        }
        let gap = resyncs && count == 0;
        let came = Instant::now();
        while deframer.find(|_| !gap) {
            heard();
            let (waited, transaction) = (came.elapsed(), deframer.frame().transaction);
            let answer =
                answer_in(framing, &mut AfterWaiting(registers, waited), &deframer.frame().body);
            if !echo && came.elapsed() > waited + SLOW {
                let count = port.receive(&mut buffer, Duration::from_millis(1)).unwrap_or(0);
                deframer.push(&buffer[..count]);
            }
            if let Some(body) = answer {
                framing.wrap(transaction, &body, &mut reply);
                port.send(&reply)?;
            }
        }
        if gap {
            deframer.clear();
        }
    }
    Ok(())
}

/// Serves each client of a socket on a thread of its own.
pub fn accept<R: Registers + Send>(
    listener: &TcpListener,
    framing: Framing,
    echo: bool,
    stop: &AtomicBool,
    registers: impl Fn(SocketAddr) -> R,
) -> io::Result<()> {
    use rustix::event::{PollFd, PollFlags, Timespec, poll};
    listener.set_nonblocking(true)?;
    let (started, tick) =
        (Instant::now(), Timespec { tv_sec: 0, tv_nsec: TICK.subsec_nanos().into() });
    thread::scope(|scope| {
        let mut clients: Vec<(TcpStream, Arc<AtomicU64>, thread::ScopedJoinHandle<()>)> =
            Vec::new();
        while !stop.load(Relaxed) {
            let _ = poll(&mut [PollFd::new(listener, PollFlags::IN)], Some(&tick));
            clients.retain(|client| !client.2.is_finished());
            let (stream, peer) = match listener.accept() {
                Ok(client) => client,
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => continue,
                Err(_) => {
                    // Most likely out of files: the socket stays ready, so this must not spin.
                    thread::sleep(TICK);
                    continue;
                }
            };
            let idlest = (0..clients.len()).min_by_key(|index| clients[*index].1.load(Relaxed));
            if let Some(idlest) = idlest.filter(|_| clients.len() >= MAX_CLIENTS) {
                let _ = clients.swap_remove(idlest).0.shutdown(Shutdown::Both);
            }
            let Ok((kept, closer)) = stream
                .set_nonblocking(false)
                .and_then(|()| Ok((stream.try_clone()?, stream.try_clone()?)))
            else {
                continue;
            };
            let (last_heard, mut registers) = (Arc::new(AtomicU64::new(0)), registers(peer));
            let mark = last_heard.clone();
            let client = move || {
                let heard = || mark.store(started.elapsed().as_millis() as u64 + 1, Relaxed);
                let _ = Tcp::new(stream).and_then(|mut port| {
                    serve(&mut port, framing, echo, &mut registers, stop, heard)
                });
                let _ = closer.shutdown(Shutdown::Both);
            };
            if let Ok(thread) =
                thread::Builder::new().name("modbus client".into()).spawn_scoped(scope, client)
            {
                clients.push((kept, last_heard, thread));
            }
        }
    });
    Ok(())
}
