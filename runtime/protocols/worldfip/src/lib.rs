//! `<worldfip>`: a bus that is only planned. There is no driver for it.

mod bus;
mod plan;
#[cfg(test)]
mod tests;

use bus::{Bus, Variable};
use std::{sync::Arc, time::Duration};
use vigia_core::schedule::Class;
use vigia_core::{TagId, time::show_duration};
use vigia_descriptor::{LinkShape, Node, Point, TagSlot};
use vigia_engine::Extensions;
use vigia_link::{
    Context, Driver, Host, Job, LinkConfig, LinkType, Loss, Plan, Report, Reporter, Running,
    supervise,
};

const MAX_VARIABLES: usize = 4096;
const NO_DRIVER: &str = "Vigia has no WorldFIP driver; this link is only for `vigia plan`";

/// Offers `<worldfip>` as a link.
pub fn register(extensions: &mut Extensions) {
    extensions
        .links
        .push(LinkType::new("worldfip", Config::read).with_schema(include_str!("../schema.xsd")));
}

struct Config(Bus);

impl Config {
    fn read(node: &Node) -> Self {
        let nanos = [("31.25kb/s", 32_000), ("1Mb/s", 1000), ("2.5Mb/s", 400), ("5Mb/s", 200)];
        let bit = Duration::from_nanos(
            node.required("rate").and_then(|_| node.choice("rate", &nanos)).unwrap_or(1000),
        );
        // The standard allows from 10 to 70 bit times.
        let turnaround = node.duration("turnaround", bit * 10..=bit * 70).unwrap_or(bit * 20);
        let mut bus = Bus { bit, turnaround, stations: Vec::new(), variables: Vec::new() };
        for (station, child) in node.children(&["station"]).enumerate() {
            bus.stations.push(child.name().unwrap_or_default().into());
            let first = bus.variables.len();
            for set in child.children(&["periodic", "urgent", "normal"]) {
                let (class, time) = match set.kind() {
                    "periodic" => (Class::Periodic, "period"),
                    kind => {
                        (if kind == "urgent" { Class::Urgent } else { Class::Normal }, "deadline")
                    }
                };
                let time = set
                    .required(time)
                    .and_then(|_| set.period(time))
                    .unwrap_or(Duration::from_secs(1));
                let (count, bytes) = (
                    set.whole("count", 1..=MAX_VARIABLES).unwrap_or(1),
                    set.whole("bytes", 1..=128).unwrap_or(4),
                );
                if bus.variables.len() + count > MAX_VARIABLES {
                    set.error(
                        "count",
                        format!("a bus has at most {MAX_VARIABLES} variables"),
                        "split it",
                    );
                } else {
                    bus.variables.extend(std::iter::repeat_n(
                        Variable { station, class, bytes, time },
                        count,
                    ));
                }
            }
            if !bus.variables[first..].iter().any(|variable| variable.class == Class::Periodic) {
                child.error(
                    "",
                    "a station asks for service in its periodic replies, and this has none",
                    "add <periodic period=\"10ms\"/>",
                );
            }
        }
        if bus.stations.is_empty() {
            node.error("", "this bus has no stations", "add <station name=\"...\">");
        }
        Self(bus)
    }
}

impl LinkConfig for Config {
    fn shape(&self) -> LinkShape {
        let Bus { bit, turnaround, stations, variables } = &self.0;
        let rate = 1e-3 / bit.as_secs_f64();
        LinkShape {
            summary: format!(
                "{rate:.2} kb/s, turnaround {}, {} stations, {} variables; planned only",
                show_duration(*turnaround),
                stations.len(),
                variables.len()
            ),
            ..LinkShape::default()
        }
    }

    fn read_tag(&mut self, node: &Node, _: TagSlot) -> Option<Point> {
        node.error("link", NO_DRIVER, "put the tag on another link");
        node.excuse();
        None
    }

    fn address(&self, _: TagId) -> String {
        String::new()
    }

    fn plan(&self) -> Option<Box<dyn Plan>> {
        Some(Box::new(self.0.clone()))
    }

    fn run(self: Arc<Self>, job: Job) -> Running {
        supervise::<NoDriver>(self, job)
    }
}

/// It only says so in the log, once for each load.
struct NoDriver {
    has_said_so: bool,
}

impl Driver for NoDriver {
    type Config = Config;
    type Connection = ();

    fn new(_: Arc<Config>, _: Context) -> Self {
        Self { has_said_so: false }
    }

    async fn connect(_: Arc<Config>, _: Host, _: Context) -> Result<(), Loss> {
        Ok(())
    }

    fn next_due(&mut self, _: Option<&()>, _: &mut Reporter) -> Duration {
        if self.has_said_so { Duration::MAX } else { Duration::ZERO }
    }

    async fn poll(&mut self, (): &mut (), reporter: &mut Reporter) -> Result<(), Loss> {
        reporter.push(Report::Note(NO_DRIVER.into()));
        self.has_said_so = true;
        Ok(())
    }

    async fn reload(
        &mut self,
        _: Arc<Config>,
        _: &mut Option<()>,
        _: &mut Reporter,
    ) -> Result<(), Loss> {
        self.has_said_so = false;
        Ok(())
    }
}
