//! A total's ledger as JSON. Its real numbers are texts, which read back to the last digit.

use serde_json::{Value as Json, json};
use vigia_core::Timestamp;
use vigia_core::total::{Baseline, Entry, Ledger, Sum};

fn real(json: &Json) -> Option<f64> {
    json.as_str()?.parse().ok()
}

fn lap(json: &Json) -> u32 {
    json["lap"].as_u64().unwrap_or_default() as u32
}

fn write_sum(sum: &Sum) -> Json {
    json!({"value": sum.value.to_string(), "known": sum.known, "unknown": sum.unknown, "simulated": sum.is_simulated})
}

fn read_sum(json: &Json) -> Option<Sum> {
    Some(Sum {
        value: real(&json["value"])?,
        known: json["known"].as_i64()?,
        unknown: json["unknown"].as_i64()?,
        is_simulated: json["simulated"].as_bool()?,
    })
}

pub(super) fn write_entry(entry: &Entry) -> Json {
    json!({"start": entry.start.millis(), "end": entry.end.millis(), "lap": entry.lap, "sum": write_sum(&entry.sum)})
}

pub(super) fn read_entry(json: &Json) -> Option<Entry> {
    let time = |field| json[field].as_i64().map(Timestamp::from_millis);
    Some(Entry {
        start: time("start")?,
        end: time("end")?,
        lap: lap(json),
        sum: read_sum(&json["sum"])?,
    })
}

pub(super) fn write(ledger: &Ledger) -> Json {
    let baseline = |own: Baseline| json!({"last": own.last.to_string(), "before_drop": own.before_drop.map(|x| x.to_string()), "simulated": own.is_simulated, "gap": own.gap});
    json!({
        "meaning": ledger.meaning,
        "basis": ledger.basis,
        "time": ledger.time.millis(),
        "lap": ledger.lap,
        "running": write_sum(&ledger.running),
        "previous": ledger.previous.as_ref().map(write_sum),
        "baseline": ledger.baseline.map(baseline),
    })
}

pub(super) fn read(json: &Json) -> Option<Ledger> {
    let own = &json["baseline"];
    Some(Ledger {
        meaning: json["meaning"].as_str()?.into(),
        basis: json["basis"].as_str()?.into(),
        time: Timestamp::from_millis(json["time"].as_i64()?),
        lap: lap(json),
        running: read_sum(&json["running"])?,
        previous: read_sum(&json["previous"]),
        baseline: real(&own["last"]).map(|last| Baseline {
            last,
            is_simulated: own["simulated"] == true,
            before_drop: real(&own["before_drop"]),
            gap: own["gap"].as_i64(),
        }),
    })
}
