//! A Modbus server, which offers chosen tags to a PLC or another SCADA.

mod registers;

use crate::frame::Framing;
use crate::{Notation, Place, Table, listen, read_framing, serial};
use registers::Served;
use std::{collections::BTreeMap, time::Duration};
use vigia_core::ValueType;
use vigia_core::command::{Origin, Role};
use vigia_core::tag::{Details, Scaling, Source, Tag};
use vigia_descriptor::{Claim, Node, ServiceShape, TagBook};
use vigia_engine::{ServiceConfig, ServiceContext, same_settings};
use vigia_link::{SystemClock, transport::Endpoint};

const MAX_SERIAL_UNIT: u8 = 247;

/// One tag at one place.
#[derive(PartialEq)]
struct Map {
    place: Place,
    /// The tag's name and range, with the type, scaling and rights that it has on the wire.
    wire: Tag,
    /// The type of the tag's own values.
    kind: ValueType,
    /// Whether a simulated value may be served, though Modbus cannot mark it.
    serves_simulated: bool,
}

#[derive(PartialEq)]
pub(crate) struct Config {
    endpoint: Endpoint,
    framing: Framing,
    unit: u8,
    /// Whether the adapter sends each reply back, if the descriptor says.
    echo: Option<bool>,
    is_strict: bool,
    maps: Vec<Map>,
    /// For each address in use, the maps that it belongs to: one, or one for each of its fields.
    index: BTreeMap<(Table, u16), Vec<usize>>,
}

impl Config {
    pub fn read(node: &Node, tags: &TagBook) -> Self {
        let endpoint = Endpoint::read(node, "listen", 502, 9600);
        let (framing, notation) = (read_framing(node, &endpoint), Notation::default().read(node));
        let mut config = Self {
            endpoint,
            framing,
            unit: node.whole("address", 1..=255).unwrap_or(1),
            echo: node.get("echo"),
            is_strict: node.get("strict-timing").unwrap_or(false),
            maps: Vec::new(),
            index: BTreeMap::new(),
        };
        if !config.endpoint.is_serial() {
            node.forbid(&["echo", "strict-timing"], "is for a serial port");
        } else if config.unit > MAX_SERIAL_UNIT {
            let cause =
                format!("on a serial line the addresses above {MAX_SERIAL_UNIT} are reserved");
            node.warn("address", cause, "use a lower one");
        }
        for child in node.children(&["map"]) {
            let Some(map) = read_map(&child, tags, notation) else { continue };
            for (address, mask) in map.place.masks() {
                let users = config.index.entry((map.place.table, address as u16)).or_default();
                let clashes = |other: &&Map| {
                    other.place.masks().any(|other| other.0 == address && other.1 & mask != 0)
                };
                if let Some(other) = users.iter().map(|user| &config.maps[*user]).find(clashes) {
                    child.error(
                        map.place.table.name(),
                        format!("{} already holds tag \"{}\"", other.place, other.wire.name),
                        "move one of them",
                    );
                    break;
                }
                users.push(config.maps.len());
            }
            config.maps.push(map);
        }
        if node.children(&["map"]).inspect(Node::excuse).count() == 0 {
            node.error("", "this server offers no tags", "add <map tag=\"...\" holding=\"0\"/>");
        }
        config
    }
}

fn read_map(node: &Node, tags: &TagBook, notation: Notation) -> Option<Map> {
    let (found, kind) = (tags.named(node, "tag"), node.choice("type", &ValueType::NAMES));
    let (factor, offset) = (node.get("factor").unwrap_or(1.0), node.get("offset").unwrap_or(0.0));
    let (writable, serves_simulated) =
        (node.get("writable").unwrap_or(false), node.get("simulated").unwrap_or(false));
    let own = found.map_or(ValueType::U16, |(_, tag)| tag.shown_kind());
    // Few PLCs read 64-bit reals.
    let usual = if matches!(own, ValueType::F64 | ValueType::Any) { ValueType::F32 } else { own };
    let (place, (_, tag)) = Place::read(node, notation.read(node), kind, usual).zip(found)?;
    if writable && !(tag.writable && place.table.is_writable()) {
        node.error(
            "writable",
            format!("\"{}\" cannot be written through {place}", tag.name),
            "it needs a writable tag, at a holding register or a coil",
        );
    }
    if (own == ValueType::Text) != (place.layout.kind == ValueType::Text) && own != ValueType::Any {
        node.error(
            "type",
            format!("\"{}\" is of type {}, which does not fit this place", tag.name, own.name()),
            "change or remove type",
        );
    }
    if tag.details.is_write_only {
        let cause = format!(
            "\"{}\" is write-only, so each read that includes {place} gets exception 04",
            tag.name
        );
        node.warn(
            "tag",
            cause,
            "keep its address apart from those that a client reads in one block",
        );
    }
    let is_scaled = (factor, offset) != (1.0, 0.0);
    if factor == 0.0 || (is_scaled && !place.layout.value_kind().is_numeric()) {
        node.error("factor", "this cannot be scaled so", "give a number a factor other than 0");
    }
    node.forbid(
        &["no-value"],
        "is for a link's tag; a server answers a bad value with an exception",
    );
    let scaling = is_scaled.then(|| Box::new(Scaling::new(factor, offset)));
    // Only what the server uses is kept, so that another edit of the tag drops no client.
    let mut details = Details::default();
    if writable {
        details.min = tag.details.min;
        details.max = tag.details.max;
    }
    let wire = Tag {
        writable,
        scaling,
        details: details.into(),
        ..Tag::new(&tag.name, place.layout.value_kind(), Source::System, Duration::ZERO)
    };
    Some(Map { place, wire, kind: own, serves_simulated })
}

impl ServiceConfig for Config {
    fn shape(&self) -> ServiceShape {
        let mut summary = format!("{} {}, unit {}", self.framing.name(), self.endpoint, self.unit);
        for Map { place, wire, serves_simulated, kind } in &self.maps {
            summary +=
                &format!("\n{place}: {} ({}) as {}", wire.name, kind.name(), wire.kind.name());
            summary.extend(wire.scaling.iter().map(|scaling| {
                format!(", factor {}, offset {}", scaling.terms().0, scaling.terms().1)
            }));
            summary.extend(wire.writable.then(|| {
                format!(
                    ", writable from {:?} to {:?}",
                    wire.details.min.unwrap_or(f64::NEG_INFINITY),
                    wire.details.max.unwrap_or(f64::INFINITY)
                )
            }));
            summary.extend(serves_simulated.then_some(", even if simulated"));
        }
        ServiceShape {
            summary,
            claim: self
                .endpoint
                .claim()
                .or_else(|| Some(Claim { attribute: "listen", what: self.endpoint.to_string() })),
            ..ServiceShape::default()
        }
    }

    fn has_settings_of(&self, other: &dyn ServiceConfig) -> bool {
        same_settings(self, other)
    }

    fn run(self: std::sync::Arc<Self>, context: &ServiceContext) -> Result<(), String> {
        let served = |peer: String| {
            let origin = Origin::program("client", &format!("modbus {peer}"), Role::Operator);
            Served { config: &self, handle: context.handle.acting_as(origin), stop: &context.stop }
        };
        let ended = match &self.endpoint {
            Endpoint::Tcp(address) => {
                let listener = vigia_link::transport::listen(address)?;
                context.report(Ok(()));
                listen::accept(&listener, self.framing, false, &context.stop, |peer| {
                    served(peer.to_string())
                })
            }
            line => {
                let mut port = line.open(Duration::ZERO)?;
                let bus = serial::Bus {
                    framing: self.framing,
                    character: line.character_time(),
                    echo: self.echo,
                    is_strict: self.is_strict,
                };
                let mut registers = served(line.to_string());
                serial::Server::start(&mut *port, bus, &SystemClock::default()).and_then(
                    |mut server| {
                        context.report(Ok(()));
                        server.serve(&mut registers, &context.stop)
                    },
                )
            }
        };
        ended.map_err(|error| format!("{} broke: {error}", self.endpoint))
    }
}
