//! What expressions and scripts have in common: values, arithmetic, and the reading of tags.

use chrono::{Datelike, Timelike};
use rhai::{Dynamic, Engine, EvalAltResult, FLOAT, INT};
use std::any::TypeId;
use vigia_core::{Sample, Timestamp, Value, time::local};

pub(crate) type Outcome<T> = Result<T, Box<EvalAltResult>>;

pub(crate) fn to_dynamic(value: &Value) -> Dynamic {
    match value {
        Value::Bool(b) => (*b).into(),
        Value::Int(n) => (*n).into(),
        Value::Text(text) => text.to_string().into(),
        Value::Time(time) => Dynamic::from(*time),
        other => other.as_f64().map_or(Dynamic::UNIT, Dynamic::from),
    }
}

pub(crate) fn from_dynamic(value: Dynamic) -> Result<Value, String> {
    let value = value.flatten();
    let found = (value.as_bool().map(Value::from))
        .or_else(|_| value.as_int().map(Value::from))
        .or_else(|_| value.as_float().map(Value::from))
        .or_else(|_| value.clone().into_string().map(Value::from));
    found.or_else(|kind| {
        value
            .try_cast::<Timestamp>()
            .map(Value::from)
            .ok_or_else(|| format!("a tag cannot hold a value of type {kind}"))
    })
}

/// A sample's value. A bad one is an error, and so never passes for a number.
pub(crate) fn usable(name: &str, sample: &Sample) -> Outcome<Dynamic> {
    sample.current().map(to_dynamic).ok_or_else(|| why_unusable(name, sample).into())
}

pub(crate) fn why_unusable(name: &str, sample: &Sample) -> String {
    format!("{name} is bad: {}", sample.quality.reason().unwrap_or_default())
}

/// An error's own words, without the calls around it or a position.
pub(crate) fn cause(error: &EvalAltResult) -> String {
    match error.unwrap_inner() {
        EvalAltResult::ErrorRuntime(text, _) | EvalAltResult::ErrorTerminated(text, _) => {
            text.to_string()
        }
        EvalAltResult::ErrorTooManyOperations(_) => {
            "it ran too many operations; look for an endless loop".into()
        }
        EvalAltResult::ErrorStackOverflow(_) => "its functions call each other too deeply".into(),
        EvalAltResult::ErrorDataTooLarge(what, _) if what.contains("string") => {
            "a text is too large; the strings in one array or map count together".into()
        }
        other => other.to_string().split(" (line ").next().unwrap_or_default().into(),
    }
}

/// An engine with the sandbox's limits. `sample` finds a tag; its flag says that the value will be used.
pub(crate) fn engine(operations: u64, sample: fn(&str, bool) -> Outcome<Sample>) -> Engine {
    let mut engine = Engine::new();
    engine
        .set_strict_variables(true)
        .set_fast_operators(false)
        .set_optimization_level(rhai::OptimizationLevel::None)
        .set_max_operations(operations)
        .set_max_call_levels(24)
        .set_max_expr_depths(64, 48)
        .set_max_variables(256)
        .set_max_string_size(64 << 10)
        .set_max_array_size(10_000)
        .set_max_map_size(10_000)
        .disable_symbol("eval")
        .on_print(|_| {})
        .on_debug(|_, _, _| {});
    engine.register_fn("read", move |name: &str| usable(name, &sample(name, true)?));
    engine.register_fn("quality", move |name: &str| -> Outcome<String> {
        Ok(sample(name, false)?.quality.name().into())
    });
    engine.register_fn("is_good", move |name: &str| -> Outcome<bool> {
        Ok(sample(name, false)?.current().is_some())
    });
    // Rhai's own would block a thread for as long as it is told to.
    engine.register_fn("sleep", |_: INT| -> Outcome<()> { Err("scripts cannot sleep".into()) });
    engine.register_fn("sleep", |_: FLOAT| -> Outcome<()> { Err("scripts cannot sleep".into()) });
    arithmetic(&mut engine);
    times(&mut engine);
    engine
}

/// A register that holds 235 tenths must give 23.5, where Rhai would give 23.
fn divide(a: INT, b: INT) -> Outcome<Dynamic> {
    match a.checked_rem(b) {
        Some(0) => Ok((a / b).into()),
        _ if b == 0 => Err("division by zero".into()),
        _ => Ok((a as FLOAT / b as FLOAT).into()),
    }
}

/// A scale factor of -1 must give 0.1, where Rhai would fail.
fn power(base: INT, exponent: INT) -> Outcome<Dynamic> {
    let whole = u32::try_from(exponent.unsigned_abs()).ok().and_then(|n| base.checked_pow(n));
    match whole {
        Some(whole) if exponent >= 0 => Ok(whole.into()),
        Some(whole) => divide(1, whole),
        None => Ok((base as FLOAT).powf(exponent as FLOAT).into()),
    }
}

fn arithmetic(engine: &mut Engine) {
    engine.register_fn("**", power);
    engine.register_fn("/", divide);
    engine.register_raw_fn("/=", [TypeId::of::<INT>(); 2], |_, operands| -> Outcome<()> {
        *operands[0] = divide(operands[0].as_int()?, operands[1].as_int()?)?;
        Ok(())
    });
    bool_beside::<INT>(engine, INT::from);
    bool_beside::<FLOAT>(engine, FLOAT::from);
}

/// Rhai calls values of different types unequal, which would make `burner == 1` false for ever.
fn bool_beside<N: Clone + PartialEq + Send + Sync + 'static>(
    engine: &mut Engine,
    number: fn(bool) -> N,
) {
    engine
        .register_fn("==", move |a: bool, b: N| number(a) == b)
        .register_fn("!=", move |a: bool, b: N| number(a) != b)
        .register_fn("==", move |a: N, b: bool| a == number(b))
        .register_fn("!=", move |a: N, b: bool| a != number(b));
    for operator in ["<", "<=", ">", ">="] {
        let refuse = || -> Outcome<bool> { Err("a bool is not a number; test it as it is".into()) };
        engine
            .register_fn(operator, move |_: bool, _: N| refuse())
            .register_fn(operator, move |_: N, _: bool| refuse());
    }
}

fn times(engine: &mut Engine) {
    engine
        .register_type_with_name::<Timestamp>("time")
        .register_fn("to_string", |time: &mut Timestamp| time.to_string())
        .register_fn("-", |a: Timestamp, b: Timestamp| (a.millis() - b.millis()) as FLOAT / 1000.0)
        .register_fn("==", |a: Timestamp, b: Timestamp| a == b)
        .register_fn("!=", |a: Timestamp, b: Timestamp| a != b)
        .register_fn("<", |a: Timestamp, b: Timestamp| a < b)
        .register_fn("<=", |a: Timestamp, b: Timestamp| a <= b)
        .register_fn(">", |a: Timestamp, b: Timestamp| a > b)
        .register_fn(">=", |a: Timestamp, b: Timestamp| a >= b)
        .register_get("year", |time: &mut Timestamp| INT::from(local(*time).year()))
        .register_get("month", |time: &mut Timestamp| INT::from(local(*time).month()))
        .register_get("day", |time: &mut Timestamp| INT::from(local(*time).day()))
        .register_get("second", |time: &mut Timestamp| INT::from(local(*time).second()))
        .register_get("hour", |time: &mut Timestamp| INT::from(local(*time).hour()))
        .register_get("minute", |time: &mut Timestamp| INT::from(local(*time).minute()))
        .register_get("weekday", |time: &mut Timestamp| {
            INT::from(local(*time).weekday().number_from_monday())
        });
}
