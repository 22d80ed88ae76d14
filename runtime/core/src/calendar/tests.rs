#![allow(clippy::unwrap_used, reason = "in a test, a panic is the report")]

use super::*;
use proptest::{prelude::*, test_runner::RngSeed};

fn at(text: &str) -> Timestamp {
    text.parse().unwrap()
}

fn calendar(zone: &str, day_starts: &str) -> Calendar {
    Calendar {
        zone: Zone::named(zone).unwrap(),
        day_starts: day_starts.parse().unwrap(),
        shifts: Vec::new(),
    }
}

#[test]
fn periods_follow_the_changes_of_the_clock() {
    for (zone, day_starts, period, time, start, hours) in [
        ("Europe/Berlin", "00:00", Period::Day, "2026-03-29T12:00:00Z", "2026-03-28T23:00:00Z", 23),
        ("Europe/Berlin", "00:00", Period::Day, "2026-10-25T12:00:00Z", "2026-10-24T22:00:00Z", 25),
        ("Europe/Madrid", "06:00", Period::Day, "2026-10-25T04:59:59Z", "2026-10-24T04:00:00Z", 25),
        ("Europe/Berlin", "02:30", Period::Day, "2026-10-25T01:15:00Z", "2026-10-25T00:30:00Z", 25),
        (
            "Europe/Madrid",
            "06:00",
            Period::Month,
            "2026-04-01T03:00:00Z",
            "2026-03-01T05:00:00Z",
            743,
        ),
        (
            "America/Santiago",
            "00:00",
            Period::Day,
            "2026-09-06T12:00:00Z",
            "2026-09-06T04:00:00Z",
            23,
        ),
        (
            "Asia/Kathmandu",
            "00:00",
            Period::Hour,
            "2026-01-01T00:00:00Z",
            "2025-12-31T23:15:00Z",
            1,
        ),
        ("UTC", "06:00", Period::Week, "2026-01-05T05:00:00Z", "2025-12-29T06:00:00Z", 168),
        ("UTC", "00:00", Period::Year, "2028-12-31T23:59:59Z", "2028-01-01T00:00:00Z", 8784),
    ] {
        let (first, end) = calendar(zone, day_starts).bounds(period, at(time));
        assert_eq!(
            (first, end.millis() - first.millis()),
            (at(start), hours * HOUR),
            "{zone} {time}"
        );
    }
}

#[test]
fn a_schedule_goes_by_the_day_on_which_a_period_begins() {
    let schedule: Schedule =
        "mon-fri 22:00-06:00; 12-25 off; 2026-12-25 08:00-09:00; 2026-12-24 off; sun 00:00-24:00"
            .parse()
            .unwrap();
    for (time, is_on) in [
        ("2026-12-19T05:59:59Z", true),
        ("2026-12-19T22:30:00Z", false),
        ("2026-12-20T23:59:59Z", true),
        ("2026-12-21T03:00:00Z", false),
        ("2026-12-24T03:00:00Z", true),
        ("2026-12-25T03:00:00Z", false),
        ("2026-12-25T08:00:00Z", true),
        ("2028-12-25T23:00:00Z", false),
    ] {
        assert_eq!(schedule.state(&Zone::named("UTC").unwrap(), at(time)).0, is_on, "{time}");
    }
    for wrong in [
        "mon",
        "mo 08:00-09:00",
        "mon 8-9",
        "mon 08:00-08:00",
        "mon off",
        "02-30 off",
        "25-12-26 off",
        "mon 24:00-01:00",
        "mon 08:60-09:00",
    ] {
        assert!(wrong.parse::<Schedule>().is_err(), "{wrong}");
    }
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn periods_hold_their_time_and_leave_no_gap(zone in 0..3_usize, period in 0..5_usize, start in 0..48_u32, day in 0..3_i64, millis in 0..86_400_000_i64) {
        let (zone, change) = [("Europe/Berlin", "2026-10-24T00:00:00Z"), ("Europe/Berlin", "2026-03-28T00:00:00Z"), ("America/Santiago", "2026-04-04T00:00:00Z")][zone];
        let calendar = calendar(zone, &format!("{}:{}", start / 2, start % 2 * 30));
        let time = Timestamp::from_millis(at(change).millis() + day * 24 * HOUR + millis);
        let (first, end) = calendar.bounds(PERIODS[period].1, time);
        prop_assert!((first..end).contains(&time));
        prop_assert_eq!(calendar.bounds(PERIODS[period].1, end).0, end);
    }

    #[test]
    fn any_text_is_a_schedule_that_moves_on_or_a_mistake(text in "((mon|fri-tue|12-31|2026-10-25|é) (off|[0-9]{1,2}:[0-9]0-[0-9]{1,2}:30);?){0,3}") {
        if let Ok(schedule) = text.parse::<Schedule>() {
            let time = at("2026-10-25T01:00:00Z");
            prop_assert!(schedule.state(&Zone::named("Europe/Berlin").unwrap(), time).1 > time);
        }
    }
}
