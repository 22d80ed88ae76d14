//! `<firmata>` and its tags.

use crate::{driver::Client, message::Mode};
use std::{sync::Arc, time::Duration};
use vigia_core::{TagId, Value, ValueType, time::show_duration};
use vigia_descriptor::{LinkShape, Node, Point, TagSlot};
use vigia_link::transport::Endpoint;
use vigia_link::{Job, LinkConfig, Running, as_type, describe_backup, supervise};

/// What an output does when the board connects or restarts.
#[derive(Clone, Debug, PartialEq)]
pub(super) enum OnConnect {
    /// Nothing is written; the tag shows what the board has.
    Keep,
    /// The last value written in this run is written again.
    Restore,
    /// This value is written.
    Set(Value),
}

/// A tag on a pin.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Item {
    pub tag: TagId,
    /// Whether `number` is an analog channel, and not a pin.
    pub analog: bool,
    pub number: u8,
    pub mode: Mode,
    pub scan: Duration,
    pub on_connect: OnConnect,
}

impl Item {
    pub fn is_output(&self) -> bool {
        matches!(self.mode, Mode::OUTPUT | Mode::PWM | Mode::SERVO)
    }

    /// Its pin and mode.
    pub fn wiring(&self) -> (bool, u8, Mode) {
        (self.analog, self.number, self.mode)
    }

    pub fn pin_name(&self) -> String {
        format!("pin {}{}", if self.analog { "A" } else { "" }, self.number)
    }

    pub fn point(&self) -> Point {
        let (kind, range) = match self.mode {
            Mode::ANALOG | Mode::PWM => (ValueType::F64, Some((0.0, 1.0))),
            Mode::SERVO => (ValueType::U16, Some((0.0, 180.0))),
            _ => (ValueType::Bool, None),
        };
        Point { range, ..Point::new(kind, self.is_output()) }
    }

    /// Takes a value for an output if it is within the pin's own range.
    pub fn admit(&self, value: &Value) -> Result<Value, String> {
        let Point { kind, range, .. } = self.point();
        match (kind.admit(value)?, range) {
            // The slack is for the rounding in a tag's factor.
            (value, Some((low, high)))
                if value.as_f64().is_some_and(|x| x < low - 1e-9 || x > high + 1e-9) =>
            {
                Err(format!("{} runs from {low} to {high}, not {value}", self.mode))
            }
            (value, _) => Ok(value),
        }
    }
}

/// A Firmata link.
#[derive(Clone, Debug, PartialEq)]
pub struct Config {
    /// Where the board is.
    pub endpoint: Endpoint,
    pub(super) backup: Option<Endpoint>,
    /// How long it may take to answer.
    pub timeout: Duration,
    restore: bool,
    pub(super) items: Vec<Item>,
}

impl Config {
    /// Reads a `<firmata>` link.
    pub fn read(node: &Node) -> Self {
        let endpoint = Endpoint::read(node, "host", 3030, 57_600);
        Self {
            backup: endpoint.read_backup(node, 3030),
            endpoint,
            timeout: node
                .duration("timeout", Duration::from_millis(10)..=Duration::from_secs(60))
                .unwrap_or(Duration::from_secs(1)),
            restore: node
                .choice("on-connect", &[("keep", false), ("restore", true)])
                .unwrap_or(false),
            items: Vec::new(),
        }
    }
}

fn read_pin(text: &str) -> Result<(bool, u8, Mode), String> {
    let lower = text.to_ascii_lowercase();
    let parts: Vec<&str> = lower.split(':').map(str::trim).collect();
    let read = || {
        let [kind @ ("a" | "d"), number, mode] = parts[..] else { return None };
        let input = if kind == "a" { Mode::ANALOG } else { Mode::INPUT };
        let modes = [
            ("i", input),
            ("u", Mode::PULLUP),
            ("o", Mode::OUTPUT),
            ("p", Mode::PWM),
            ("s", Mode::SERVO),
        ];
        Some((
            kind == "a",
            number.parse().ok().filter(|number| *number < 128)?,
            modes.iter().find(|known| known.0 == mode)?.1,
        ))
    };
    read().ok_or_else(|| "write kind:number:mode, as in a:0:i or d:9:p; the modes are i input, u pull-up, o output, p PWM and s servo".into())
}

impl LinkConfig for Config {
    fn shape(&self) -> LinkShape {
        let mut shape = LinkShape {
            summary: format!("{}, timeout {}", self.endpoint, show_duration(self.timeout)),
            claim: self.endpoint.claim(),
            tuning: &["on-connect"],
            ..LinkShape::default()
        };
        describe_backup(&mut shape, self.backup.as_ref());
        shape
    }

    fn has_settings_of(&self, other: &dyn LinkConfig) -> bool {
        as_type::<Self>(other).is_some_and(|other| {
            self.endpoint == other.endpoint
                && self.backup == other.backup
                && self.timeout == other.timeout
        })
    }

    /// No board's PWM has fewer than eight bits.
    fn resolution(&self, tag: TagId) -> Option<f64> {
        self.items
            .iter()
            .any(|item| item.tag == tag && item.mode == Mode::PWM)
            .then_some(1.0 / 255.0)
    }

    fn read_tag(&mut self, node: &Node, slot: TagSlot) -> Option<Point> {
        node.has("on-connect");
        let (analog, number, mode) =
            node.required("pin").and_then(|_| node.parse("pin", read_pin))?;
        let usual = if self.restore { OnConnect::Restore } else { OnConnect::Keep };
        let mut item =
            Item { tag: slot.id, analog, number, mode, scan: slot.scan, on_connect: usual };
        let point = item.point();
        if self.items.iter().any(|other| {
            (other.analog, other.number) == (analog, number)
                && (other.mode != mode || item.is_output())
        }) {
            node.error("pin", "another tag already uses this pin", "use that tag, or another pin");
        }
        if slot.kind.is_some_and(|kind| kind != point.kind) {
            node.error(
                "type",
                format!("a pin in {mode} mode is of type {}", point.kind.name()),
                "remove type",
            );
        }
        if !item.is_output() {
            node.forbid(&["on-connect"], "is for an output");
            if slot.writable == Some(true) {
                node.error(
                    "writable",
                    "an input pin cannot be written",
                    "remove it, or use mode o, p or s",
                );
            }
        } else if let Some(policy) = node.parse("on-connect", |text| match text {
            "keep" => Ok(OnConnect::Keep),
            "restore" => Ok(OnConnect::Restore),
            _ => point
                .kind
                .parse(text)
                .and_then(|value| item.admit(&value))
                .map(OnConnect::Set)
                .map_err(|why| format!("write keep, restore or a value for the pin ({why})")),
        }) {
            item.on_connect = policy;
        }
        self.items.push(item);
        Some(Point { writable: point.writable && slot.writable != Some(false), ..point })
    }

    fn address(&self, tag: TagId) -> String {
        let describe = |item: &Item| {
            let policy = match &item.on_connect {
                OnConnect::Set(value) => format!(", set to {value} on connecting"),
                OnConnect::Restore if item.is_output() => ", restored on connecting".into(),
                _ => String::new(),
            };
            format!("{} {}{policy}", item.pin_name(), item.mode)
        };
        self.items.iter().find(|item| item.tag == tag).map(describe).unwrap_or_default()
    }

    fn needs_thread(&self) -> bool {
        self.endpoint.is_serial()
    }

    fn run(self: Arc<Self>, job: Job) -> Running {
        supervise::<Client>(self, job)
    }
}
