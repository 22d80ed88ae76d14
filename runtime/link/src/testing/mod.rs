//! A link under the real supervisor, on a fake wire and in virtual time.

#![allow(clippy::unwrap_used, reason = "it is for tests")]

pub mod contract;
mod wire;

pub use wire::{BlockingLine, PausedClock, Pieces, Wire};

use crate::{
    Assignment, Catalog, ClientRequest, Context, Event, FoundPoint, Instruction, Job, LinkCommand,
    LinkConfig, LinkType, Presence, Report, Request, Running, Ticket, Timer, Tracer, WriteCommand,
};
use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard};
use std::{future::poll_fn, task::Poll, time::Duration};
use tokio::sync::mpsc;
use vigia_core::command::{Origin, WriteError};
use vigia_core::{Clock, TagId, Value, diagnostic::Location, plant::Plant};

/// How long a write may wait to be sent.
const DEADLINE: Duration = Duration::from_secs(5);

/// Milliseconds.
pub fn ms(millis: u64) -> Duration {
    Duration::from_millis(millis)
}

/// Bytes from text such as "01 A5".
pub fn hex(text: &str) -> Vec<u8> {
    text.split_whitespace().map(|byte| u8::from_str_radix(byte, 16).unwrap()).collect()
}

/// Settings for a property test that is the same in each run.
pub fn seeded() -> proptest::test_runner::Config {
    proptest::test_runner::Config {
        rng_seed: proptest::test_runner::RngSeed::Fixed(1),
        failure_persistence: None,
        ..Default::default()
    }
}

/// The plant with this link and these tags, its links, and its mistakes as "cause | cure".
pub fn read(kind: LinkType, link: &str, tags: &str) -> (Plant, Catalog, Vec<String>) {
    let text = format!("<plant scan='100ms'><links>{link}</links><tags>{tags}</tags></plant>");
    let mut catalog = Catalog::new(vec![kind]);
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

/// A running link, and what the scan thread would know of it.
pub struct Rig {
    link: Running,
    runtime: tokio::runtime::Runtime,
    kind: LinkType,
    instructions: mpsc::UnboundedSender<Instruction>,
    events: Arc<Mutex<Vec<Event>>>,
    wire: Arc<Mutex<Wire>>,
    values: HashMap<TagId, String>,
    answers: HashMap<u64, Result<(), WriteError>>,
    commands: u64,
    /// Its clock.
    pub clock: Arc<PausedClock>,
    /// Its plant.
    pub plant: Plant,
    /// All that it has reported.
    pub reports: Vec<Report>,
    /// The points that browsing has found.
    pub points: Vec<FoundPoint>,
}

fn load(
    kind: &LinkType,
    link: &str,
    tags: &str,
    events: &Arc<Mutex<Vec<Event>>>,
) -> (Plant, Assignment) {
    let (plant, mut catalog, mistakes) = read(kind.clone(), link, tags);
    assert_eq!(mistakes, [""; 0]);
    let config = Arc::<dyn LinkConfig>::from(catalog.links.remove(0));
    let events = events.clone();
    let sink = Box::new(move |event| events.lock().unwrap().push(event));
    (
        plant,
        Assignment { config, unscanned: Default::default(), standing: Default::default(), sink },
    )
}

impl Rig {
    /// A link with these tags. `peer` answers what it sends.
    pub fn new(
        kind: LinkType,
        link: &str,
        tags: &str,
        peer: impl FnMut(&[u8], Duration) -> Pieces + Send + 'static,
    ) -> Self {
        Self::traced(kind, link, tags, None, peer)
    }

    /// The same, with each frame shown to `tracer`.
    pub fn traced(
        kind: LinkType,
        link: &str,
        tags: &str,
        tracer: Option<Tracer>,
        peer: impl FnMut(&[u8], Duration) -> Pieces + Send + 'static,
    ) -> Self {
        let runtime = tokio::runtime::Builder::new_current_thread()
            .enable_time()
            .start_paused(true)
            .build()
            .unwrap();
        let start = runtime.block_on(async { tokio::time::Instant::now() });
        let clock = Arc::new(PausedClock { runtime: runtime.handle().clone(), start });
        let wire = Arc::new(Mutex::new(Wire::new(Box::new(peer))));
        let context = Context {
            network: Some(wire::network(wire.clone(), clock.clone())),
            tracer,
            ..Context::new(clock.clone())
        };
        let events = Arc::default();
        let (plant, assignment) = load(&kind, link, tags, &events);
        let (instructions, inbox) = mpsc::unbounded_channel();
        Self {
            link: assignment.config.clone().run(Job { assignment, context, instructions: inbox }),
            runtime,
            kind,
            instructions,
            events,
            wire,
            values: HashMap::new(),
            answers: HashMap::new(),
            commands: 0,
            clock,
            plant,
            reports: Vec::new(),
            points: Vec::new(),
        }
    }

    /// The lines.
    pub fn wire(&self) -> MutexGuard<'_, Wire> {
        self.wire.lock().unwrap()
    }

    /// Runs the link for this long, or until it has answered a command if one is given.
    fn run_until(&mut self, time: Duration, awaited: Option<u64>) {
        let end = self.clock.instant(self.clock.mono() + time);
        let is_answer = |event: &Event| match event {
            Event::Written { id, .. } => Some(*id) == awaited,
            Event::Served { ids, .. } => ids.iter().any(|id| Some(*id) == awaited),
            Event::Reports(_) => false,
        };
        let link = poll_fn(|context| {
            assert!(self.link.as_mut().poll(context).is_pending(), "the link has ended");
            let is_answered =
                awaited.is_some() && self.events.lock().unwrap().iter().any(is_answer);
            if is_answered { Poll::Ready(()) } else { Poll::Pending }
        });
        self.runtime.block_on(async { _ = tokio::time::timeout_at(end, link).await });
        let events = std::mem::take(&mut *self.events.lock().unwrap());
        events.into_iter().for_each(|event| self.take(event));
    }

    /// Lets milliseconds pass.
    pub fn run(&mut self, millis: u64) -> &mut Self {
        self.run_until(ms(millis), None);
        self
    }

    fn take(&mut self, event: Event) {
        let answers = match event {
            Event::Reports(reports) => {
                return reports.into_iter().for_each(|report| self.take_report(report));
            }
            Event::Written { id, answer, .. } => vec![(id, answer)],
            Event::Served { ids, outcome, .. } => {
                self.points.extend(outcome.iter().flat_map(|findings| findings.points.clone()));
                ids.into_iter().map(|id| (id, outcome.clone().map(drop))).collect()
            }
        };
        for (id, answer) in answers {
            assert!(self.answers.insert(id, answer).is_none(), "command {id} has a second answer");
        }
    }

    fn take_report(&mut self, report: Report) {
        match &report {
            Report::Integers(values, time) => {
                for (tag, value) in values {
                    self.take_report(Report::Value(*tag, (*value).into(), *time));
                }
                return;
            }
            Report::Value(tag, raw, _) => {
                self.values.insert(*tag, self.plant.tag(*tag).scale(raw.clone()).to_string());
            }
            Report::Bad(tag, why) | Report::Unread(tag, why) => {
                self.values.insert(*tag, format!("bad: {why}"));
            }
            Report::Device(device, Presence::Down(why)) => {
                assert!(!why.contains("crashed"), "{why}");
                let tags = self.plant.each_tag().filter(|(_, tag)| tag.device() == Some(*device));
                self.values.extend(tags.map(|(id, _)| (id, format!("bad: {why}"))));
            }
            _ => {}
        }
        self.reports.push(report);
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

    fn tell(&self, command: LinkCommand) {
        assert!(self.instructions.send(Instruction::Command(command)).is_ok());
    }

    /// Hands the link a write, and gives its number.
    pub fn submit(&mut self, tag: &str, raw: Value, deadline: Duration, ticket: Ticket) -> u64 {
        self.commands += 1;
        let (id, tag) = (self.commands, self.plant.find(tag).unwrap());
        let cause = Origin::Script("test".into());
        self.tell(LinkCommand::Write(WriteCommand { id, tag, raw, cause, deadline, ticket }));
        id
    }

    /// Waits for a command's answer. One that is never taken up fails, as the scanner has it do.
    fn answer(&mut self, id: u64) -> Result<(), WriteError> {
        self.run_until(Duration::from_secs(120), Some(id));
        self.answers
            .get(&id)
            .cloned()
            .unwrap_or_else(|| Err(WriteError::Failed("it expired".into())))
    }

    /// Writes a tag, and waits for the answer.
    pub fn write(&mut self, tag: &str, value: impl Into<Value>) -> Result<(), WriteError> {
        let raw = self.plant.tag(self.plant.find(tag).unwrap()).accept(&value.into());
        let raw = raw.map_err(|why| WriteError::Failed(why.into()))?;
        let id = self.submit(tag, raw, self.clock.mono() + DEADLINE, Ticket::default());
        self.answer(id)
    }

    /// Makes a request, and waits for the answer.
    pub fn request(&mut self, request: Request) -> Result<(), WriteError> {
        self.commands += 1;
        self.tell(LinkCommand::Request(ClientRequest {
            id: self.commands,
            client: "test".into(),
            request,
        }));
        self.answer(self.commands)
    }

    /// Stops or resumes the reading of a tag.
    pub fn scan(&mut self, tag: &str, is_scanned: bool) {
        self.tell(LinkCommand::Scan(self.plant.find(tag).unwrap(), is_scanned));
    }

    /// Gives the link other tags. The plant keeps what it knows of those that keep their names.
    pub fn reload(&mut self, link: &str, tags: &str) -> &mut Self {
        let (plant, assignment) = load(&self.kind, link, tags, &self.events);
        let renumber = |(id, value): (TagId, String)| {
            Some((plant.find(&self.plant.tag(id).name).ok()?, value))
        };
        self.values = std::mem::take(&mut self.values).into_iter().filter_map(renumber).collect();
        self.plant = plant;
        assert!(self.instructions.send(Instruction::Reload(assignment)).is_ok());
        self
    }

    /// What has been sent since this was last called.
    pub fn take_sent(&mut self) -> Vec<Vec<u8>> {
        self.wire().sent.drain(..).map(|(_, bytes)| bytes).collect()
    }
}
