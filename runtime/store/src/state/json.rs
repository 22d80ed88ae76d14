//! A change of state as one line of JSON, for the copy and for the database's notes.

use super::{Change, DormantAlarm, PulsePlace, StartSource, ledger, lost};
use crate::db::{parse_value, type_of};
use serde_json::{Value as Json, json};
use std::sync::Arc;
use vigia_core::alarm::{AlarmEvent, CHANGES, PRIORITIES, STATES};
use vigia_core::calendar::Progress;
use vigia_core::recipe::Edit;
use vigia_core::{Quality, Sample, Timestamp, Value};

const START_SOURCES: [(&str, StartSource); 2] =
    [("trusted", StartSource::Trusted), ("stand-in", StartSource::StandIn)];

fn write_value(value: Option<&Value>) -> Json {
    value.map_or(Json::Null, |value| json!([type_of(value), value.to_string()]))
}

fn read_value(json: &Json) -> Option<Value> {
    parse_value(json[0].as_str()?, json[1].as_str()?)
}

fn read_time(json: &Json) -> Option<Timestamp> {
    json.as_i64().map(Timestamp::from_millis)
}

fn read_word<T: Copy>(json: &Json, words: &[(&str, T)]) -> Option<T> {
    words.iter().find(|word| json == word.0).map(|word| word.1)
}

fn write_sample(sample: &Sample) -> Json {
    json!({
        "value": write_value(sample.current()),
        "simulated": sample.is_simulated(),
        "time": sample.time.millis(),
    })
}

fn read_sample(json: &Json) -> Option<Sample> {
    let time = read_time(&json["time"])?;
    Some(match read_value(&json["value"]) {
        Some(value) => Sample::new(Some(value), Quality::usable(json["simulated"] == true), time),
        None => lost(time),
    })
}

fn write_event(event: &AlarmEvent) -> Json {
    let status = &event.status;
    let times =
        [status.raised, status.seen, status.acknowledged, status.cleared, status.shelved_until];
    json!({
        "change": event.change.name(),
        "time": event.time.millis(),
        "by": event.by,
        "type": status.kind,
        "state": status.state.name(),
        "active": status.active,
        "priority": status.priority.name(),
        "message": status.message,
        "area": status.area,
        "value": write_value(status.value.as_ref()),
        "simulated": status.simulated,
        "alert": status.alert,
        "times": times.map(|time| time.map(Timestamp::millis)),
        "acknowledged_by": status.acknowledged_by,
        "reason": status.reason,
    })
}

fn read_event(json: &Json, alarm: Arc<str>, tag: Option<Arc<str>>) -> Option<AlarmEvent> {
    let text = |field: &str| json[field].as_str().map(String::from);
    let mut event = AlarmEvent::default();
    event.change = read_word(&json["change"], CHANGES)?;
    event.time = read_time(&json["time"])?;
    event.by = text("by");
    let status = &mut event.status;
    status.alarm = alarm;
    status.tag = tag;
    status.kind = text("type")?;
    status.state = read_word(&json["state"], STATES)?;
    status.active = json["active"].as_bool()?;
    status.priority = read_word(&json["priority"], PRIORITIES)?;
    status.message = text("message")?;
    status.area = text("area")?;
    status.value = read_value(&json["value"]);
    status.simulated = json["simulated"].as_bool()?;
    status.alert = json["alert"].as_bool()?;
    [status.raised, status.seen, status.acknowledged, status.cleared, status.shelved_until] =
        std::array::from_fn(|index| read_time(&json["times"][index]));
    status.acknowledged_by = text("acknowledged_by");
    status.reason = text("reason");
    Some(event)
}

/// The text that identifies a change's subject.
pub(crate) fn subject(change: &Change) -> String {
    let (kind, name, tag) = change.subject();
    json!([kind, &*name, tag.as_deref()]).to_string()
}

/// `[KIND, NAME, TAG, CONTENT]`. A content of null removes the entry.
pub(crate) fn write(change: &Change) -> String {
    let content = match change {
        Change::Value(_, sample) => json!(sample.as_ref().map(write_sample)),
        Change::DormantValue(_, since) => json!(since.map(Timestamp::millis)),
        Change::Alarm(event) => write_event(event),
        Change::DormantAlarm(_, None) => Json::Null,
        Change::DormantAlarm(_, Some(dormant)) => {
            json!({"event": write_event(&dormant.event), "since": dormant.since.millis()})
        }
        Change::Total(_, kept) => json!(kept.as_deref().map(ledger::write)),
        Change::Progress(progress) => {
            json!({"seen": progress.seen.millis(), "scripts": progress.scripts.millis(), "times": progress.times})
        }
        Change::Period(_, entry) => ledger::write_entry(entry),
        Change::Recipe(_, _, Some(Edit::Deleted)) => json!("deleted"),
        Change::Recipe(_, _, Some(Edit::Saved(values))) => {
            values.iter().map(|(tag, value)| (tag.to_string(), write_value(Some(value)))).collect()
        }
        Change::Recipe(_, _, None) | Change::Pulse(_, None) => Json::Null,
        Change::Pulse(_, Some(PulsePlace { device, identity, address })) => {
            json!({"device": &**device, "identity": identity, "address": address})
        }
        Change::Leader(_, leader) => json!(leader.as_deref()),
        Change::StartSource(_, source) => {
            json!(START_SOURCES.iter().find(|word| Some(word.1) == *source).map(|word| word.0))
        }
    };
    let (kind, name, tag) = change.subject();
    json!([kind, &*name, tag.as_deref(), content]).to_string()
}

/// The change in a line, unless the line is damaged.
pub(crate) fn read(line: &str) -> Option<Change> {
    let json: Json = serde_json::from_str(line).ok()?;
    let name: Arc<str> = json[1].as_str()?.into();
    let tag: Option<Arc<str>> = json[2].as_str().map(Arc::from);
    let content = &json[3];
    Some(match json[0].as_str()? {
        "value" if content.is_null() => Change::Value(name, None),
        "value" => Change::Value(name, Some(read_sample(content)?)),
        "dormant-value" => Change::DormantValue(name, read_time(content)),
        "alarm" => Change::Alarm(Box::new(read_event(content, name, tag)?)),
        "dormant-alarm" if content.is_null() => Change::DormantAlarm((name, tag), None),
        "dormant-alarm" => {
            let event = read_event(&content["event"], name.clone(), tag.clone())?;
            let since = read_time(&content["since"])?;
            Change::DormantAlarm((name, tag), Some(Box::new(DormantAlarm { event, since })))
        }
        "total" if content.is_null() => Change::Total(name, None),
        "total" => Change::Total(name, Some(Box::new(ledger::read(content)?))),
        "progress" => Change::Progress(Progress {
            seen: read_time(&content["seen"])?,
            scripts: read_time(&content["scripts"])?,
            times: content["times"].as_u64()?,
        }),
        "period" => Change::Period(name, ledger::read_entry(content)?),
        "recipe" if content.is_null() => Change::Recipe(name, tag?, None),
        "recipe" if content == "deleted" => Change::Recipe(name, tag?, Some(Edit::Deleted)),
        "recipe" => {
            let value =
                |(tag, value): (&String, &Json)| Some((tag.as_str().into(), read_value(value)?));
            let values = content.as_object()?.iter().map(value).collect::<Option<_>>()?;
            Change::Recipe(name, tag?, Some(Edit::Saved(values)))
        }
        "pulse" if content.is_null() => Change::Pulse(name, None),
        "pulse" => {
            let place = PulsePlace {
                device: content["device"].as_str()?.into(),
                identity: content["identity"].as_u64()?,
                address: content["address"].as_str()?.into(),
            };
            Change::Pulse(name, Some(place))
        }
        "leader" => Change::Leader(name, content.as_str().map(Arc::from)),
        "start-source" => Change::StartSource(name, read_word(content, &START_SOURCES)),
        _ => return None,
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::{prelude::*, test_runner::RngSeed};
    use vigia_core::total::{Baseline, Ledger, Sum};

    proptest! {
            #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

            #[test]
            fn a_change_reads_back_as_it_was_written_and_a_cut_line_as_nothing(
                name in "\\PC{1,9}", text in "(?s).{0,20}", x in prop::num::f64::NORMAL, n: i64, cut in 0..400_usize,
            ) {
                let name: Arc<str> = name.into();
                let time = Timestamp::from_millis(n);
                let mut event = AlarmEvent::default();
                event.status.alarm = name.clone();
                event.status.message.clone_from(&text);
                event.status.value = Some(n.into());
                event.status.cleared = Some(time);
                let sample = |value: Value| Some(Sample::new(Some(value), Quality::Good, time));
                let dormant = DormantAlarm { event: event.clone(), since: time };
                let running = Sum { value: x, known: n, unknown: 1, is_simulated: true };
                let baseline = Some(Baseline { last: x, is_simulated: true, before_drop: Some(-x), gap: None });
                let ledger = Ledger { meaning: text.clone(), basis: text.clone(), time, lap: 2, running, previous: Some(running), baseline };
                for change in [
                    Change::Total(name.clone(), Some(Box::new(ledger))),
                    Change::Progress(Progress { seen: time, scripts: time, times: n as u64 }),
                    Change::Value(name.clone(), sample(x.into())),
                    Change::Value(name.clone(), sample(text.as_str().into())),
                    Change::Value(name.clone(), Some(lost(time))),
                    Change::Value(name.clone(), None),
    Change::Period(name.clone(), vigia_core::total::Entry { start: time, end: time, lap: 1, sum: running }),
    Change::Recipe(name.clone(), name.clone(), Some(Edit::Saved([(name.clone(), x.into())].into()))),
    Change::Recipe(name.clone(), name.clone(), Some(Edit::Deleted)),
                    Change::DormantValue(name.clone(), Some(time)),
                    Change::Alarm(Box::new(event)),
                    Change::DormantAlarm((name.clone(), None), Some(Box::new(dormant))),
                    Change::Leader(name.clone(), Some(name.clone())),
                    Change::Pulse(name.clone(), Some(PulsePlace { device: name.clone(), identity: n as u64, address: text.clone() })),
                    Change::StartSource(name.clone(), Some(StartSource::StandIn)),
                ] {
                    let line = write(&change);
                    prop_assert!(!line.contains('\n'));
                    prop_assert_eq!(read(&line), Some(change));
                    prop_assert_eq!(read(&line[..line.floor_char_boundary(cut % line.len())]), None);
                    }
                }
        }
}
