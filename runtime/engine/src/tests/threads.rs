//! The real threads, with a link type of our own that the test holds by the hand.

use super::*;
use crate::{Handle, Settings};
use std::sync::mpsc::{Receiver, Sender, channel};
use std::sync::{Arc, Mutex};
use vigia_core::command::Answer;
use vigia_core::{Quality, TagId, ValueType};
use vigia_descriptor::{LinkShape, Node, Point, TagSlot};
use vigia_link::{
    Context, Driver, Failure, Job, LinkConfig, LinkType, Loss, Report, Reporter, Running, Sent,
    supervise,
};

const PATIENCE: Duration = Duration::from_secs(20);

/// It tells the test of each write, and then waits to be told the answer. Writing 13 makes it panic.
#[derive(Clone)]
struct Puppet {
    tags: Vec<TagId>,
    told: Sender<String>,
    answers: Arc<Mutex<Receiver<Result<(), WriteError>>>>,
}

impl LinkConfig for Puppet {
    fn shape(&self) -> LinkShape {
        LinkShape::default()
    }

    fn read_tag(&mut self, _: &Node, slot: TagSlot) -> Option<Point> {
        self.tags.push(slot.id);
        Some(Point::new(ValueType::U16, true))
    }

    fn address(&self, _: TagId) -> String {
        String::new()
    }

    fn needs_thread(&self) -> bool {
        true
    }

    fn run(self: Arc<Self>, job: Job) -> Running {
        supervise::<Hand>(self, job)
    }
}

struct Hand {
    puppet: Arc<Puppet>,
    has_reported: bool,
}

impl Driver for Hand {
    type Config = Puppet;
    type Connection = ();

    fn new(puppet: Arc<Puppet>, _: Context) -> Self {
        Self { puppet, has_reported: false }
    }

    async fn connect(_: Arc<Puppet>, _: vigia_link::Host, _: Context) -> Result<(), Loss> {
        Ok(())
    }

    fn next_due(&mut self, _: Option<&()>, _: &mut Reporter) -> Duration {
        if self.has_reported { Duration::MAX } else { Duration::ZERO }
    }

    async fn poll(&mut self, (): &mut (), reporter: &mut Reporter) -> Result<(), Loss> {
        reporter.answered(0);
        for tag in &self.puppet.tags {
            reporter.push(Report::Value(*tag, 7.into(), Timestamp::default()));
        }
        self.has_reported = true;
        Ok(())
    }

    async fn write(
        &mut self,
        (): &mut (),
        _: TagId,
        value: &Value,
        _: Duration,
        _: &mut Reporter,
    ) -> Result<Sent, Failure> {
        assert_ne!(*value, 13.into(), "this panic is part of the test");
        self.puppet.told.send(value.to_string()).unwrap();
        let answer = self.puppet.answers.lock().unwrap().recv().unwrap_or(Ok(()));
        answer.map(|()| Sent::Confirmed).map_err(Failure::Answer)
    }

    async fn reload(
        &mut self,
        puppet: Arc<Puppet>,
        _: &mut Option<()>,
        _: &mut Reporter,
    ) -> Result<(), Loss> {
        *self = Self { puppet, has_reported: false };
        Ok(())
    }
}

struct Stage {
    handle: Handle,
    sent: Receiver<String>,
    answer: Sender<Result<(), WriteError>>,
    extensions: Extensions,
    folder: tempfile::TempDir,
}

fn body(tags: &str, more: &str) -> String {
    format!("<links><puppet name='p'/></links><tags>{tags}<tag name='out' link='p'/></tags>{more}")
}

impl Stage {
    fn new(tags: &str, more: &str) -> Self {
        let ((told, sent), (answer, answers), folder) =
            (channel(), channel(), tempfile::tempdir().unwrap());
        let puppet = Puppet { tags: Vec::new(), told, answers: Arc::new(Mutex::new(answers)) };
        let extensions = Extensions {
            links: vec![LinkType::new("puppet", move |_| puppet.clone())],
            ..Extensions::default()
        };
        let mut loaded = try_load(folder.path(), &body(tags, more), &extensions).unwrap();
        Arc::make_mut(&mut loaded.plant).write_deadline = Duration::from_millis(1500);
        let stage = Self {
            handle: crate::start(&loaded, Settings::default()).unwrap(),
            sent,
            answer,
            extensions,
            folder,
        };
        stage.until("out", |sample| sample.number() == Some(7.0));
        stage
    }

    fn until(&self, tag: &str, holds: impl Fn(&vigia_core::Sample) -> bool) {
        let changes = self.handle.subscribe_to(&[tag]).unwrap();
        assert!(
            std::iter::from_fn(|| changes.next_timeout(PATIENCE))
                .any(|event| matches!(event, Event::Tag(status) if holds(&status.sample))),
            "{tag}"
        );
    }

    fn submit(&self, value: i32) -> Receiver<Answer> {
        let (reply, answer) = crate::Reply::channel();
        self.handle.submit(Command::Write("out".into(), Property::Value, value.into()), reply);
        answer
    }
}

impl Drop for Stage {
    fn drop(&mut self) {
        self.handle.stop();
    }
}

#[test]
fn a_write_behind_a_stuck_one_expires_unsent_and_the_scan_goes_on() {
    let stage = Stage::new("<tag name='m' value='0'/>", "");
    let (first, second) = (stage.submit(1), stage.submit(2));
    assert_eq!(stage.sent.recv_timeout(PATIENCE).unwrap(), "1");
    assert_eq!(
        second.recv_timeout(PATIENCE).unwrap(),
        Err(WriteError::Failed("it expired before it could be sent".into()))
    );
    assert_eq!(stage.handle.write("m", 1), Ok(()));
    stage.answer.send(Err(WriteError::Unknown("no reply".into()))).unwrap();
    assert!(matches!(first.recv_timeout(PATIENCE).unwrap(), Err(WriteError::Unknown(_))));
    let third = stage.submit(3);
    assert_eq!(stage.sent.recv_timeout(PATIENCE).unwrap(), "3");
    stage.handle.stop();
    assert_eq!(
        third.recv().unwrap(),
        Err(WriteError::Unknown("the plant stopped before the device answered".into()))
    );
    assert_eq!(stage.handle.read("m"), Err(crate::Error::Stopped));
    let audit = std::fs::read_dir(stage.folder.path().join("logs"))
        .unwrap()
        .flatten()
        .find(|file| file.file_name().to_string_lossy().starts_with("audit"))
        .unwrap();
    assert!(
        std::fs::read_to_string(audit.path())
            .unwrap()
            .contains("program (library) wrote out = 1 (was 7): outcome unknown: no reply")
    );
}

#[test]
fn a_full_queue_refuses_commands() {
    let stage = Stage::new("", "");
    let answers: Vec<_> = (100..400).map(|value| stage.submit(value)).collect();
    assert_eq!(
        answers[299].recv_timeout(PATIENCE).unwrap(),
        Err(WriteError::Failed("256 writes already wait for link p".into()))
    );
    stage.answer.send(Ok(())).unwrap();
}

#[test]
fn a_link_that_panics_spoils_only_its_own_tags() {
    let stage = Stage::new("<tag name='m' value='0'/>", "");
    assert!(matches!(stage.handle.write("out", 13), Err(WriteError::Unknown(_))));
    stage.until(
        "out",
        |sample| matches!(&sample.quality, Quality::Bad(why) if why.contains("crashed")),
    );
    assert_eq!(stage.handle.write("m", 1), Ok(()));
}

#[test]
fn a_script_that_waits_or_never_ends_does_not_hold_back_a_protective_one() {
    let alarms = "<alarms><alarm name='stuck' tags='m' type='max' value='1'><on-raise>write(\"out\", 1); loop {}</on-raise></alarm>
        <alarm name='trip' tags='m' type='max' value='1'><on-raise>write(\"safe\", true);</on-raise></alarm></alarms>";
    let stage = Stage::new("<tag name='m' value='0'/><tag name='safe' value='false'/>", alarms);
    let changes = stage.handle.subscribe().unwrap();
    stage.handle.write("m", 5).unwrap();
    stage.until("safe", |sample| sample.number() == Some(1.0));
    stage.answer.send(Ok(())).unwrap();
    let is_failure = |event| matches!(event, Event::Alarm(event) if event.status.message.contains("plant.xml:1: it ran too many operations"));
    assert!(std::iter::from_fn(|| changes.next_timeout(PATIENCE * 2)).any(is_failure));
}

#[test]
fn a_reload_keeps_values_alarms_and_subscriptions_and_writes_nothing() {
    let more = "<adapters><continuous tag='kept' to='out' write-on-start='true'/></adapters>
        <alarms><alarm name='high' tags='kept' type='max' value='5'><on-raise>write(\"runs\", runs + 1);</on-raise></alarm></alarms>";
    let stage = Stage::new(
        "<tag name='kept' value='0'/><tag name='edited' value='1'/><tag name='runs' value='0'/>",
        more,
    );
    (0..2).for_each(|_| stage.answer.send(Ok(())).unwrap());
    assert_eq!(stage.sent.recv_timeout(PATIENCE).unwrap(), "0");
    stage.handle.write("kept", 9).unwrap();
    stage.until("runs", |sample| sample.number() == Some(1.0));
    stage.handle.acknowledge("high").unwrap();
    assert_eq!(stage.sent.recv_timeout(PATIENCE).unwrap(), "9");
    let (changes, before) =
        (stage.handle.subscribe_to(&["kept"]).unwrap(), stage.handle.alarms().unwrap());
    let tags = "<tag name='new' value='3'/><tag name='runs' value='0'/><tag name='edited' value='2'/><tag name='kept' value='0'/>";
    stage
        .handle
        .reload(&try_load(stage.folder.path(), &body(tags, more), &stage.extensions).unwrap())
        .unwrap();
    assert_eq!(
        ["kept", "edited", "new", "out"].map(|tag| stage
            .handle
            .read(tag)
            .unwrap()
            .number()
            .unwrap()),
        [9.0, 2.0, 3.0, 7.0]
    );
    assert_eq!(stage.handle.alarms().unwrap(), before);
    stage.answer.send(Ok(())).unwrap();
    stage.handle.write("kept", 8).unwrap();
    assert_eq!(
        (stage.sent.recv_timeout(PATIENCE).unwrap(), stage.handle.read("runs").unwrap().number()),
        ("8".into(), Some(1.0))
    );
    assert!(
        matches!(changes.drain().last(), Some(Event::Tag(status)) if status.sample.number() == Some(8.0))
    );
}
