//! Alarm events as occurrences, and the measures of ISA-18.2 that tell a healthy alarm system.

use std::collections::{BTreeMap, HashMap};
use vigia_core::Timestamp;
use vigia_core::alarm::{self, AlarmEvent, AlarmKey, AlarmStatus};

/// An alarm chatters if it raises this often within this many milliseconds.
pub const CHATTER: (usize, i64) = (3, 60_000);
/// A flood is more alarms than this within this many milliseconds.
pub const FLOOD: (usize, i64) = (10, 600_000);

/// Each raising with all that became of it, in order of time.
pub fn occurrences(events: &[AlarmEvent]) -> Vec<&AlarmStatus> {
    let (mut all, mut latest): (Vec<&AlarmStatus>, HashMap<AlarmKey, usize>) = Default::default();
    for event in events.iter().filter(|event| event.status.raised.is_some()) {
        let known = latest.get(&alarm::key(event)).filter(|index| {
            event.change != alarm::AlarmChange::Raised && all[**index].raised == event.status.raised
        });
        match known {
            Some(index) => all[*index] = &event.status,
            None => {
                latest.insert(alarm::key(event), all.len());
                all.push(&event.status);
            }
        }
    }
    all.sort_by_key(|status| status.raised);
    all
}

/// The name by which an alarm is counted.
pub fn title(status: &AlarmStatus) -> String {
    status
        .tag
        .as_ref()
        .map_or_else(|| status.alarm.to_string(), |tag| format!("{} on {tag}", status.alarm))
}

fn raisings(occurrences: &[&AlarmStatus]) -> BTreeMap<String, Vec<i64>> {
    let mut by_alarm: BTreeMap<_, Vec<_>> = BTreeMap::new();
    occurrences.iter().for_each(|status| {
        by_alarm.entry(title(status)).or_default().extend(status.raised.map(Timestamp::millis))
    });
    by_alarm
}

fn ranked(counts: impl Iterator<Item = (String, usize)>) -> Vec<(String, usize)> {
    let mut ranked: Vec<_> = counts.collect();
    ranked.sort_by_key(|(_, count)| std::cmp::Reverse(*count));
    ranked
}

/// Each alarm with how often it raised, most first.
pub fn most_frequent(occurrences: &[&AlarmStatus]) -> Vec<(String, usize)> {
    ranked(raisings(occurrences).into_iter().map(|(title, times)| (title, times.len())))
}

/// Each chattering alarm with the most raisings that it had in one minute.
pub fn chattering(occurrences: &[&AlarmStatus]) -> Vec<(String, usize)> {
    let peak = |times: &[i64]| {
        times
            .iter()
            .enumerate()
            .map(|(first, time)| times.partition_point(|later| *later < time + CHATTER.1) - first)
            .max()
            .unwrap_or(0)
    };
    ranked(
        raisings(occurrences)
            .into_iter()
            .map(|(title, times)| (title, peak(&times)))
            .filter(|(_, peak)| *peak >= CHATTER.0),
    )
}

/// Each flood's first and last raising, and how many it had.
pub fn floods(occurrences: &[&AlarmStatus]) -> Vec<(Timestamp, Timestamp, usize)> {
    let times: Vec<Timestamp> = occurrences.iter().filter_map(|status| status.raised).collect();
    let mut floods: Vec<(usize, usize)> = Vec::new();
    for (first, _) in times
        .windows(FLOOD.0 + 1)
        .enumerate()
        .filter(|(_, run)| run[FLOOD.0].millis() - run[0].millis() < FLOOD.1)
    {
        match floods.last_mut().filter(|flood| flood.1 >= first) {
            Some(flood) => flood.1 = first + FLOOD.0,
            None => floods.push((first, first + FLOOD.0)),
        }
    }
    floods.into_iter().map(|(first, last)| (times[first], times[last], last - first + 1)).collect()
}
