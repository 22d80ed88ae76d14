//! SunSpec's models, and the tags that read them.

use std::fmt::Write;
use vigia_core::diagnostic::one_line;
use vigia_core::{Value, ValueType};
use vigia_descriptor::xml::escape;
use vigia_link::codec::{Layout, Order, times_power_of_ten};

const TABLE: &str = include_str!("sunspec.txt");
/// The most registers in one read.
const MAX_READ: u32 = 125;
/// A scale factor is from minus this to this.
const MAX_SCALE: i64 = 10;

/// A line of the table.
#[derive(Clone, Copy)]
struct Definition {
    name: &'static str,
    kind: &'static str,
    registers: u16,
    /// The name of its scale factor, or a power of ten, or nothing.
    scale: &'static str,
    unit: &'static str,
    label: &'static str,
}

impl Definition {
    fn parse(line: &'static str) -> Option<Self> {
        let [name, kind, registers, scale, unit, label] = line.split(';').collect::<Vec<_>>()[..]
        else {
            return None;
        };
        Some(Self { name, kind, registers: registers.parse().ok()?, scale, unit, label })
    }

    /// Its type, and the bits that say "not implemented". For a float that is NaN, which is bad anyway.
    fn wire_type(&self) -> Option<(ValueType, Option<u64>)> {
        use ValueType::*;
        Some(match self.kind {
            "int16" | "sunssf" => (I16, Some(0x8000)),
            "uint16" | "enum16" | "bitfield16" | "count" => (U16, Some(0xFFFF)),
            "int32" => (I32, Some(0x8000_0000)),
            "uint32" | "enum32" | "bitfield32" => (U32, Some(0xFFFF_FFFF)),
            "uint64" => (U64, Some(u64::MAX)),
            "acc32" => (U32, Some(0)),
            "acc64" => (U64, Some(0)),
            "float32" => (F32, None),
            "string" => (Text, None),
            _ => return None,
        })
    }
}

/// A point on a device.
struct Point {
    definition: Definition,
    /// The name of its tag.
    tag: String,
    address: u32,
}

impl Point {
    fn end(&self) -> u32 {
        self.address + u32::from(self.definition.registers)
    }
}

/// A model on a device.
pub(super) struct Model {
    pub id: u16,
    /// The address after its id and its length.
    pub start: u16,
    pub length: u16,
    /// Its registers, unless the device refused to give them.
    pub bytes: Option<Vec<u8>>,
}

/// A model's name and its lines in the table.
fn lines_of(id: u16) -> Option<(&'static str, Vec<&'static str>)> {
    TABLE.split("\nmodel ").skip(1).find_map(|section| {
        let mut lines = section.lines();
        let mut words = lines.next()?.split(' ');
        let name = words.next()?;
        words.any(|word| word.parse() == Ok(id)).then(|| (name, lines.collect()))
    })
}

impl Model {
    /// What its tags' names begin with, if it is known.
    pub fn name(&self) -> Option<&'static str> {
        lines_of(self.id).map(|(name, _)| name)
    }

    /// The points that lie within its length.
    fn points(&self, prefix: &str) -> Vec<Point> {
        let lines = lines_of(self.id).map(|(_, lines)| lines).unwrap_or_default();
        let (fixed, repeated) = lines.split_at(
            lines.iter().position(|line| line.starts_with("repeat ")).unwrap_or(lines.len()),
        );
        let end = u32::from(self.start) + u32::from(self.length);
        let mut address = u32::from(self.start);
        let mut points = Vec::new();
        let mut add = |lines: &[&'static str], prefix: &str| {
            for definition in lines.iter().copied().filter_map(Definition::parse) {
                points.push(Point {
                    definition,
                    tag: format!("{prefix}.{}", definition.name),
                    address,
                });
                address += u32::from(definition.registers);
            }
            address < end
        };
        let mut has_more = add(fixed, prefix);
        if let [title, lines @ ..] = repeated {
            let group = title.trim_start_matches("repeat ");
            let mut number = 0;
            while has_more {
                number += 1;
                has_more = add(lines, &format!("{prefix}.{group}{number}"));
            }
        }
        points.retain(|point| point.end() <= end);
        points
    }

    /// A point's raw value, unless it is not implemented.
    fn raw(&self, point: &Point) -> Option<Value> {
        let (kind, no_value) = point.definition.wire_type()?;
        let layout =
            Layout { registers: point.definition.registers, ..Layout::new(kind, Order::default()) };
        let offset = |address: u32| (address - u32::from(self.start)) as usize * 2;
        let bytes = self.bytes.as_ref()?.get(offset(point.address)..offset(point.end()))?;
        if no_value.is_some_and(|code| layout.bits(bytes) == code) {
            return None;
        }
        layout.decode(bytes).ok().filter(|value| value.as_str() != Some(""))
    }

    /// What a point holds now, as it may stand in a comment.
    fn remark(&self, point: &Point, scale: Option<&Point>) -> String {
        let value = || {
            let raw = self.raw(point)?;
            let exponent = match scale {
                Some(scale) => self.raw(scale)?.as_f64()? as i64,
                None => point.definition.scale.parse().unwrap_or(0),
            };
            Some(match raw {
                Value::Real(x) => (x as f32).to_string(),
                raw if exponent == 0 => one_line(&raw.to_string()),
                raw => times_power_of_ten(raw.as_f64()?, exponent).ok()?.to_string(),
            })
        };
        let lacking = if self.bytes.is_some() { "not implemented" } else { "not read" };
        value().map_or(lacking.into(), |text| text.replace("--", "- -").replace("--", "- -"))
    }

    /// Its `<tag>` lines. None is writable.
    pub fn tags(&self, link: &str, prefix: &str) -> String {
        let points = self.points(prefix);
        let mut text = String::new();
        for point in &points {
            let Definition { scale, unit, label, .. } = point.definition;
            let Some(mut place) = place(link, point) else { continue };
            let factor = points.iter().find(|other| other.tag == format!("{prefix}.{scale}"));
            let mut source = match (factor, scale.parse::<i32>()) {
                (Some(factor), _)
                    if point.end().max(factor.end()) - point.address.min(factor.address)
                        <= MAX_READ =>
                {
                    format!("{place} scale-from=\"{}\"", factor.tag)
                }
                // No request reaches both, so an expression joins them.
                (Some(factor), _) => {
                    _ = writeln!(text, "    <tag name=\"{}_raw\" {place}/>", point.tag);
                    format!("expr=\"{}_raw * 10.0 ** {}\"", point.tag, factor.tag)
                }
                (None, Ok(exponent)) => {
                    _ = write!(place, " factor=\"1e{exponent}\"");
                    place
                }
                (None, Err(_)) if scale.is_empty() => place,
                // Its scale factor lies past the model's end, so its value cannot be known.
                (None, Err(_)) => continue,
            };
            for (attribute, value) in [("unit", unit), ("description", label)] {
                if !value.is_empty() {
                    _ = write!(source, " {attribute}=\"{}\"", escape(value));
                }
            }
            _ = writeln!(
                text,
                "    <tag name=\"{}\" {source}/>  <!-- {} -->",
                point.tag,
                self.remark(point, factor)
            );
        }
        text
    }
}

/// The attributes that read a point's raw value. Padding has none.
fn place(link: &str, point: &Point) -> Option<String> {
    let (kind, no_value) = point.definition.wire_type()?;
    let mut text =
        format!("link=\"{link}\" holding=\"{}\" type=\"{}\"", point.address, kind.name());
    if kind == ValueType::Text {
        _ = write!(text, " length=\"{}\"", point.definition.registers);
    }
    if let Some(code) = no_value {
        _ = write!(text, " no-value=\"0x{code:04X}\"");
    }
    if point.definition.kind == "sunssf" {
        _ = write!(text, " valid-min=\"-{MAX_SCALE}\" valid-max=\"{MAX_SCALE}\"");
    }
    Some(text)
}
