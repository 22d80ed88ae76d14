//! `<generator>`.

use super::tags::natural_type;
use crate::{Node, limits};
use std::time::Duration;
use vigia_core::generator::{Generator, Shape};
use vigia_core::{Value, ValueType, tag::Details, types::literal};

const MAX_STEPS: usize = 100_000;

const SHAPES: [(&str, Shape); 9] = [
    ("sine", Shape::Sine),
    ("sawtooth", Shape::Sawtooth),
    ("triangle", Shape::Triangle),
    ("square", Shape::Square),
    ("sequence", Shape::Sequence(Vec::new())),
    ("random", Shape::Random(0)),
    ("date", Shape::Date),
    ("time", Shape::Time),
    ("datetime", Shape::DateTime),
];

/// Reads the generator of a tag with this type, range and scan period.
pub(super) fn read(
    node: &Node,
    kind: Option<ValueType>,
    details: &Details,
    scan: Duration,
) -> Option<Generator> {
    let Some(shape) = node.required("shape").and_then(|_| node.choice("shape", &SHAPES)) else {
        node.excuse();
        return None;
    };
    let mut generator = Generator { shape, min: 0.0, max: 1.0, period: scan };
    if generator.is_clock() {
        let gives =
            if generator.shape == Shape::DateTime { ValueType::Time } else { ValueType::Text };
        if kind.is_some_and(|kind| kind != gives && kind != ValueType::Text) {
            node.error(
                "shape",
                format!("this shape gives a value of type {}", gives.name()),
                "change the tag's type, or remove it",
            );
        }
        return Some(generator);
    }
    let period = node.period("period");
    if matches!(generator.shape, Shape::Sequence(_)) && node.has("values") {
        let values = listed(node, kind)?;
        node.spend(limits::STEPS, values.len());
        return Some(Generator {
            period: period.unwrap_or(scan * values.len() as u32),
            shape: Shape::Sequence(values),
            ..generator
        });
    }
    generator.min = node.get("min").or(details.min).unwrap_or(0.0);
    generator.max = node.get("max").or(details.max).unwrap_or(if kind == Some(ValueType::Bool) {
        1.0
    } else {
        100.0
    });
    if generator.min > generator.max {
        node.error(
            "min",
            format!("min ({}) is above max ({})", generator.min, generator.max),
            "swap them, or give both",
        );
        generator.max = generator.min;
    }
    let unfit = |end: f64| kind.and_then(|kind| kind.admit(&end.into()).err());
    if let Some(why) = unfit(generator.min).or_else(|| unfit(generator.max)) {
        node.error(
            "max",
            format!("the generator does not fit its tag: {why}"),
            "change its range, or the tag's type",
        );
    }
    generator.period = match &mut generator.shape {
        Shape::Random(seed) => {
            *seed = node.whole("seed", 0..=u64::MAX >> 1).unwrap_or(0);
            period.unwrap_or(scan)
        }
        Shape::Sequence(values) => {
            let step = node.amount("step").unwrap_or(1.0);
            let steps = ((generator.max - generator.min) / step + 1e-9).floor();
            if !(0.0..MAX_STEPS as f64).contains(&steps) {
                node.error(
                    "step",
                    format!("a sequence has at most {MAX_STEPS} steps"),
                    "make step larger",
                );
                return None;
            }
            node.spend(limits::STEPS, steps as usize);
            *values =
                (0..=steps as usize).map(|n| (generator.min + n as f64 * step).into()).collect();
            period.unwrap_or(scan * values.len() as u32)
        }
        _ => period.unwrap_or(Duration::from_secs(10)),
    };
    Some(generator)
}

fn listed(node: &Node, kind: Option<ValueType>) -> Option<Vec<Value>> {
    node.parse("values", |_| {
        let items = node.list("values");
        let first = items.first().ok_or("list the values, with commas between them")?;
        let kind = kind.unwrap_or_else(|| natural_type(&literal(first)));
        items.iter().map(|item| kind.parse(item)).collect()
    })
}
