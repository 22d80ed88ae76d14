//! Kills and full disks.

use crate::support::*;
use rustix::process::Signal;
use serde_json::{Value, json};
use std::collections::HashSet;

fn busy_plant() -> String {
    let tags: String = (0..20).map(|n| format!("<tag name='t{n}' scan='{}ms' history='true'><generator shape='random' seed='{n}'/></tag>", 20 + n)).collect();
    format!(
        "<history commit='100ms'/><tags>{tags}<tag name='count' value='0' retain='true'/></tags>
        <alarms><alarm name='noisy' tags='t0, t1, t2, t3' type='max' value='50'/><alarm name='counted' tags='count' type='change'/></alarms>
        <scripts><script name='step' every='30ms'>write(\"count\", count + 1);</script></scripts>"
    )
}

fn open(site: &Site) -> rusqlite::Connection {
    let database = rusqlite::Connection::open_with_flags(
        site.path("logs/vigia.db"),
        rusqlite::OpenFlags::SQLITE_OPEN_READ_ONLY,
    )
    .unwrap();
    assert_eq!(
        database.query_row("PRAGMA integrity_check", [], |row| row.get::<_, String>(0)).unwrap(),
        "ok"
    );
    database
}

#[track_caller]
fn assert_stored(database: &rusqlite::Connection, printed: &[Value]) {
    let mut query =
        database.prepare("SELECT alarm, coalesce(tag, ''), state, time FROM events").unwrap();
    let stored: HashSet<(String, String, String, i64)> =
        query.query_map([], |row| row.try_into()).unwrap().map(Result::unwrap).collect();
    for line in printed.iter().filter(|line| line["event"] == "alarm") {
        let text = |field: &str| line[field].as_str().unwrap_or_default().to_owned();
        let time = text("time").parse::<vigia::Timestamp>().unwrap().millis();
        assert!(
            stored.contains(&(text("alarm"), text("tag"), text("state"), time)),
            "{line} was printed and is not stored"
        );
    }
}

#[test]
fn fifty_kills_lose_no_alarm_event_that_was_printed() {
    let site = Site::new(&busy_plant());
    for seed in 0..50 {
        let mut plant = site.run(&[]);
        (0..=vigia_core::generator::mix(seed) % 40)
            .for_each(|_| _ = plant.next("an alarm", |line| line["event"] == "alarm"));
        assert_eq!(plant.process.end(Signal::KILL), None);
        plant
            .seen
            .extend(plant.process.lines.iter().filter_map(|line| serde_json::from_str(&line).ok()));
        let database = open(&site);
        assert_stored(&database, &plant.seen);
        let number = |sql: &str| database.query_row(sql, [], |row| row.get::<_, f64>(0)).unwrap();
        let raised_at =
            number("SELECT coalesce(max(value + 0), 0) FROM events WHERE alarm = 'counted'");
        assert_eq!(
            number("SELECT coalesce(max(value + 0), 0) FROM retained"),
            raised_at,
            "retained values and alarms agree"
        );
    }
    assert!(!site.log("alarms").contains("vigia.database"));
    assert!(
        site.vigia(&["history", "--tag", "t5"]).ok().matches(",bad\n").count() >= 10,
        "a kill leaves a gap"
    );
}

#[test]
fn a_full_disk_raises_one_alarm_and_storing_resumes_by_itself() {
    let site = Site::new(&busy_plant());
    let mut plant = site.run_on_small_disk();
    plant.alarm("noisy", "unacked");
    site.write("full", "");
    plant.alarm("vigia.disk", "unacked");
    (0..100).for_each(|_| _ = plant.next("an alarm", |line| line["alarm"] == "noisy"));
    plant.send(json!({"ack": "vigia.disk"})).alarm("vigia.disk", "acked");
    assert!(!site.log("alarms").contains("vigia.disk"));
    std::fs::remove_file(site.path("full")).unwrap();
    plant.alarm("vigia.disk", "normal").stop();
    assert_stored(&open(&site), &plant.seen);
    assert_eq!(site.log("alarms").matches("vigia.disk raised").count(), 1);
    assert_eq!(
        site.vigia(&["history", "--tag", "t5"]).ok().matches(",bad\n").count(),
        1,
        "only the stop is a gap"
    );
}
