//! A link on a fake wire, in virtual time.

use crate::transport::{Endpoint, Port};
use crate::{Catalog, Context, Link, Outbox, Presence, Report};
use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard};
use std::{io, time::Duration};
use vigia_core::{
    Clock, TagId, Value, command::WriteError, diagnostic::Location, plant::Plant,
    time::VirtualClock,
};

pub fn ms(millis: u64) -> Duration {
    Duration::from_millis(millis)
}

pub fn hex(text: &str) -> Vec<u8> {
    text.split_whitespace().map(|byte| u8::from_str_radix(byte, 16).unwrap()).collect()
}

pub fn seeded() -> proptest::test_runner::Config {
    proptest::test_runner::Config {
        rng_seed: proptest::test_runner::RngSeed::Fixed(1),
        failure_persistence: None,
        ..Default::default()
    }
}

/// Pieces of a reply, each with its delay.
pub type Pieces = Vec<(Duration, Vec<u8>)>;
type Peer = dyn FnMut(&[u8], Duration) -> Pieces + Send;

pub struct Wire {
    peer: Box<Peer>,
    arriving: Vec<(Duration, Vec<u8>)>,
    pub sent: Vec<(Duration, Vec<u8>)>,
    /// Endpoints that cannot be opened, as they print; "*" is all.
    pub refusing: Vec<&'static str>,
    /// Every line opened so far.
    pub opened: Vec<String>,
    pub handles: usize,
    /// Lines opened before this count are broken.
    broken_below: usize,
}

impl Wire {
    pub fn break_lines(&mut self) {
        self.broken_below = self.opened.len();
        self.arriving.clear();
    }

    pub fn deliver(&mut self, at: Duration, bytes: Vec<u8>) {
        self.arriving.insert(self.arriving.partition_point(|piece| piece.0 <= at), (at, bytes));
    }
}

struct FakePort(Arc<Mutex<Wire>>, Arc<VirtualClock>, usize);

impl FakePort {
    fn wire(&self) -> io::Result<MutexGuard<'_, Wire>> {
        Some(self.0.lock().unwrap())
            .filter(|wire| self.2 >= wire.broken_below)
            .ok_or(io::ErrorKind::BrokenPipe.into())
    }
}

impl Port for FakePort {
    fn send(&mut self, bytes: &[u8]) -> io::Result<()> {
        let (mut wire, now) = (self.wire()?, self.1.mono());
        wire.sent.push((now, bytes.into()));
        (wire.peer)(bytes, now)
            .into_iter()
            .for_each(|(delay, piece)| wire.deliver(now + delay, piece));
        Ok(())
    }

    fn receive(&mut self, buffer: &mut [u8], timeout: Duration) -> io::Result<usize> {
        let (mut wire, now) = (self.wire()?, self.1.mono());
        if wire.arriving.first().is_none_or(|piece| piece.0 > now + timeout) {
            self.1.sleep(timeout);
            return Ok(0);
        }
        let (at, bytes) = wire.arriving.remove(0);
        self.1.sleep(at.saturating_sub(now));
        buffer[..bytes.len()].copy_from_slice(&bytes);
        Ok(bytes.len())
    }
}

impl Drop for FakePort {
    fn drop(&mut self) {
        self.0.lock().unwrap().handles -= 1;
    }
}

/// The plant with this link and these tags, its links, and its mistakes as "cause | cure".
pub fn read(link: &str, tags: &str) -> (Plant, Catalog, Vec<String>) {
    let text = format!("<plant scan='100ms'><links>{link}</links><tags>{tags}</tags></plant>");
    let mut catalog = Catalog::new(crate::built_in());
    let reading = vigia_descriptor::read(
        &Location::whole("plant.xml".into(), text),
        &vigia_script::Rhai::default(),
        &mut catalog,
    );
    (
        reading.plant.unwrap(),
        catalog,
        reading
            .mistakes
            .iter()
            .map(|mistake| format!("{} | {}", mistake.cause, mistake.cure))
            .collect(),
    )
}

pub struct Rig {
    pub clock: Arc<VirtualClock>,
    pub link: Box<dyn Link>,
    pub plant: Plant,
    wire: Arc<Mutex<Wire>>,
    out: Outbox,
    arrived: Arc<Mutex<Vec<Report>>>,
    pub reports: Vec<Report>,
    values: HashMap<TagId, String>,
}

impl Rig {
    pub fn new(
        link: &str,
        tags: &str,
        peer: impl FnMut(&[u8], Duration) -> Pieces + Send + 'static,
    ) -> Self {
        let (plant, mut catalog, mistakes) = read(link, tags);
        assert_eq!(mistakes, [""; 0]);
        let wire = Wire {
            peer: Box::new(peer),
            arriving: Vec::new(),
            sent: Vec::new(),
            refusing: Vec::new(),
            opened: Vec::new(),
            handles: 0,
            broken_below: 0,
        };
        let (clock, wire, arrived) = (
            Arc::<VirtualClock>::default(),
            Arc::new(Mutex::new(wire)),
            Arc::<Mutex<Vec<Report>>>::default(),
        );
        let (shared, time, sink) = (wire.clone(), clock.clone(), arrived.clone());
        let connect = move |endpoint: &Endpoint, _| -> Result<Box<dyn Port>, String> {
            let mut wire = shared.lock().unwrap();
            if wire.refusing.iter().any(|name| *name == "*" || *name == endpoint.to_string()) {
                return Err("it cannot be opened".into());
            }
            wire.opened.push(endpoint.to_string());
            wire.handles += 1;
            // What is still on its way to an old connection never reaches a new one.
            wire.arriving.retain(|_| matches!(endpoint, Endpoint::Serial(_)));
            Ok(Box::new(FakePort(shared.clone(), time.clone(), wire.opened.len() - 1)))
        };
        let link = Arc::<dyn crate::LinkConfig>::from(catalog.links.remove(0))
            .open(Context { connect: Arc::new(connect), ..Context::new(clock.clone()) });
        let out = Outbox::new(move |reports| sink.lock().unwrap().extend(reports));
        Self { clock, link, plant, wire, out, arrived, reports: Vec::new(), values: HashMap::new() }
    }

    pub fn wire(&self) -> MutexGuard<'_, Wire> {
        self.wire.lock().unwrap()
    }

    pub fn run(&mut self, millis: u64) -> &mut Self {
        let end = self.clock.mono() + ms(millis);
        while self.clock.mono() < end {
            let due = self.link.step(&mut self.out);
            self.clock.sleep(due.min(end).saturating_sub(self.clock.mono()));
        }
        self.collect();
        self
    }

    /// Does with the reports what the scan thread would.
    fn collect(&mut self) {
        self.out.flush();
        for report in std::mem::take(&mut *self.arrived.lock().unwrap()) {
            match &report {
                Report::Value(tag, raw, _) => {
                    _ = self
                        .values
                        .insert(*tag, self.plant.tag(*tag).scale(raw.clone()).to_string())
                }
                Report::Bad(tag, why) | Report::Unread(tag, why) => {
                    _ = self.values.insert(*tag, format!("bad: {why}"))
                }
                Report::Device(device, Presence::Down(why)) => {
                    self.values.extend(
                        self.plant
                            .each_tag()
                            .filter(|(_, tag)| tag.device() == Some(*device))
                            .map(|(id, _)| (id, format!("bad: {why}"))),
                    );
                }
                _ => {}
            }
            self.reports.push(report);
        }
    }

    /// A tag's value, or "bad: " and the reason.
    pub fn get(&self, tag: &str) -> &str {
        self.values.get(&self.plant.find(tag).unwrap()).map_or("bad: not read yet", String::as_str)
    }

    /// Every value that a tag has been reported to have.
    pub fn values_of(&self, tag: &str) -> Vec<String> {
        let id = self.plant.find(tag).unwrap();
        self.reports
            .iter()
            .filter_map(|report| {
                if let Report::Value(tag, value, _) = report {
                    (*tag == id).then(|| value.to_string())
                } else {
                    None
                }
            })
            .collect()
    }

    /// Each coming and going of a device, as true and false.
    pub fn presence(&self, device: usize) -> Vec<bool> {
        let mut states: Vec<bool> = self
            .reports
            .iter()
            .filter_map(|report| {
                if let Report::Device(which, state) = report {
                    (*which == device).then_some(*state == Presence::Up)
                } else {
                    None
                }
            })
            .collect();
        states.dedup();
        states
    }

    pub fn write(&mut self, tag: &str, value: impl Into<Value>) -> Result<(), WriteError> {
        let id = self.plant.find(tag).unwrap();
        let raw = self.plant.tag(id).accept(&value.into()).map_err(WriteError::Failed)?;
        let answer = self.link.write(id, &raw, self.clock.mono() + ms(5000), &mut self.out);
        self.collect();
        answer
    }

    pub fn scan(&mut self, tag: &str, on: bool) {
        self.link.set_scanned(self.plant.find(tag).unwrap(), on, &mut self.out);
    }

    /// What has been sent since this was last called.
    pub fn take_sent(&mut self) -> Vec<Vec<u8>> {
        self.wire().sent.drain(..).map(|(_, bytes)| bytes).collect()
    }
}
