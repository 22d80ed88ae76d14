//! The driver that `docs/architecture.md` shows, for a device that answers `?` with one byte.

use std::{sync::Arc, time::Duration};
use vigia_core::{TagId, ValueType};
use vigia_descriptor::{LinkShape, Node, Point, TagSlot};
use vigia_link::reasons::line_broke;
use vigia_link::testing::contract::Device;
use vigia_link::transport::{Endpoint, Stream};
use vigia_link::{
    Context, Driver, Host, Job, LinkConfig, LinkType, Loss, Report, Reporter, Running, supervise,
};

const TIMEOUT: Duration = Duration::from_secs(1);
const PERIOD: Duration = Duration::from_millis(100);

struct Config {
    endpoint: Endpoint,
    tags: Vec<TagId>,
}

impl LinkConfig for Config {
    fn shape(&self) -> LinkShape {
        LinkShape {
            summary: self.endpoint.to_string(),
            opens_quietly: true,
            ..LinkShape::default()
        }
    }

    fn read_tag(&mut self, _: &Node, slot: TagSlot) -> Option<Point> {
        self.tags.push(slot.id);
        Some(Point::new(ValueType::U16, false))
    }

    fn address(&self, _: TagId) -> String {
        "its one value".into()
    }

    fn run(self: Arc<Self>, job: Job) -> Running {
        supervise::<Meter>(self, job)
    }
}

vigia_core::reasons! {
    no_answer() = "it does not answer; check its power";
}

struct Meter {
    config: Arc<Config>,
    context: Context,
    due: Duration,
}

impl Driver for Meter {
    type Config = Config;
    type Connection = Stream;

    fn new(config: Arc<Config>, context: Context) -> Self {
        Self { config, context, due: Duration::ZERO }
    }

    async fn connect(config: Arc<Config>, _: Host, context: Context) -> Result<Stream, Loss> {
        Ok(context.connect(&config.endpoint, TIMEOUT).await?)
    }

    fn next_due(&mut self, _: Option<&Stream>, _: &mut Reporter) -> Duration {
        self.due
    }

    async fn poll(&mut self, stream: &mut Stream, reporter: &mut Reporter) -> Result<(), Loss> {
        let mut reply = [0];
        stream.send(b"?").await.map_err(line_broke)?;
        if stream.receive(&mut reply, TIMEOUT).await.map_err(line_broke)? == 0 {
            return Err(Loss::Lost(no_answer()));
        }
        let now = self.context.clock.now();
        reporter.answered(0);
        for tag in &self.config.tags {
            reporter.push(Report::Value(*tag, u16::from(reply[0]).into(), now.wall));
        }
        self.due = now.mono + PERIOD;
        Ok(())
    }

    async fn reload(
        &mut self,
        config: Arc<Config>,
        _: &mut Option<Stream>,
        _: &mut Reporter,
    ) -> Result<(), Loss> {
        *self = Self::new(config, self.context.clone());
        Ok(())
    }
}

#[derive(Default)]
struct Model(u8);

impl Device for Model {
    const LINK: &str = "<meter name='link' {hosts}/>";
    const TAGS: &str = "<tag name='input' link='link'/>";
    const EXTRA_TAG: &str = "<tag name='extra' link='link'/>";

    fn link_type() -> LinkType {
        LinkType::new("meter", |node| Config {
            endpoint: Endpoint::read(node, "host", 4000, 9600),
            tags: Vec::new(),
        })
    }

    fn answer(&mut self, _: &[u8]) -> Vec<u8> {
        vec![self.0]
    }

    fn set_input(&mut self, value: u8) {
        self.0 = value;
    }

    fn writes(&self) -> usize {
        0
    }
}

vigia_link::contract_tests!(Model: absent_at_the_start lost_in_mid_read lost_in_mid_write silent silent_under_writes slow restarted reloaded gated browsed);

#[test]
fn the_manual_shows_this_driver() {
    let manual = include_str!("../../../docs/architecture.md");
    let shown = manual.split("```rust\n").nth(1).and_then(|rest| rest.split("```").next());
    assert!(shown.is_some_and(|code| include_str!("meter.rs").contains(code)));
}
