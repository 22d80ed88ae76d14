//! Four hundred days in virtual time, with logs and history on disk.

use super::*;
use vigia_core::alarm::{AlarmChange, AlarmState};
use vigia_store::History;

const HOUR: i64 = 3_600_000;
const DAYS: i64 = 400;
/// Central Europe's rules, spelt out so that no time zone database is needed.
const ZONE: &str = "CET-1CEST,M3.5.0,M10.5.0/3";
const PLANT: &str = "<logs keep='7d'/><history keep='30d' commit='10m'/>
    <links><modbus name='plc' host='plc'/></links>
    <tags scan='1h' history='true'>
      <tag name='temp' link='plc' holding='0'/>
      <tag name='clock' scan='30m' history='false'><generator shape='datetime'/></tag>
      <tag name='sixes' value='0' retain='true'/>
      <tag name='hours' value='0' retain='true'/>
      <tag name='leak' value='true'/>
    </tags>
    <tags><tag name='hour' expr='clock.hour'/></tags>
    <alarms>
      <alarm name='hot' tags='temp' type='max' value='90' delay='10m'/>
      <alarm name='leak' tags='leak' type='state' value='true'/>
    </alarms>
    <scripts>
      <script name='morning' on-change='hour'>if hour == 6 { write(\"sixes\", sixes + 1); }</script>
      <script name='hourly' every='1h'>write(\"hours\", hours + 1);</script>
    </scripts>";

/// A process has one time zone, so the test runs itself again in the one that it needs.
fn is_in_zone() -> bool {
    if std::env::var("TZ").as_deref() == Ok(ZONE) {
        return true;
    }
    let name = std::thread::current().name().unwrap().to_owned();
    let mut again = std::process::Command::new(std::env::current_exe().unwrap());
    let ran = again.args(["--exact", &name]).env("TZ", ZONE).output().unwrap();
    let printed = String::from_utf8_lossy(&ran.stdout);
    assert!(printed.contains("1 passed"), "{printed}");
    false
}

fn days_of(folder: &Path, book: &str) -> Vec<(String, String)> {
    let mut days: Vec<(String, String)> = (std::fs::read_dir(folder).unwrap().flatten())
        .filter_map(|file| {
            let day =
                file.file_name().to_str()?.strip_prefix(book)?.strip_suffix(".log")?.to_owned();
            Some((day, std::fs::read_to_string(file.path()).unwrap()))
        })
        .collect();
    days.sort();
    days
}

#[test]
fn four_hundred_days_keep_their_midnights_their_retention_and_every_alarm() {
    if !is_in_zone() {
        return;
    }
    // Syncing is not what this is about, and memory makes it free.
    let site = tempfile::tempdir_in("/dev/shm").or_else(|_| tempfile::tempdir()).unwrap();
    let (mut story, logs) =
        (Story::start(PLANT, Mode::Live, Some(site.path())), site.path().join("logs"));
    let (start, mut sizes) = (story.plant.tag("leak").unwrap().sample.time.millis(), Vec::new());
    for hour in 0..DAYS * 24 {
        // It begins at noon in UTC, so it is hot from 22:00: before the local midnight in winter, and after it in summer.
        story.set("temp", if hour % 24 == 10 { 95 } else { hour % 50 }).wait(HOUR as u64);
        if hour % 24 == 12 {
            story.ack("hot").changes.drain();
            sizes.push(logs.join("vigia.db").metadata().unwrap().len());
        }
    }
    assert_eq!(
        [story.get("hours"), story.get("sixes")],
        [(DAYS * 24).to_string(), format!("{DAYS}")]
    );
    story.plant.stop();

    let alarms = days_of(&logs, "alarms.");
    assert!(alarms.iter().all(|(day, text)| text.lines().all(|line| line.starts_with(day))));
    let raises = alarms
        .iter()
        .flat_map(|day| day.1.lines())
        .filter(|line| line.contains("alarm hot raised"));
    let count = |time: &str| raises.clone().filter(|line| line.contains(time)).count();
    // Summer time has 210 days in 2026.
    assert_eq!([count("T00:10:00.000+02:00"), count("T23:10:00.000+01:00")], [210, 190]);
    assert_eq!([days_of(&logs, "vigia.").len(), days_of(&logs, "audit.").len()], [7, 7]);

    let (history, end) = (History::open(&logs).unwrap(), start + DAYS * 24 * HOUR);
    let ago = |days: i64| Timestamp::from_millis(end - days * 24 * HOUR);
    let events = history.events(ago(DAYS), ago(0), 10_000).unwrap();
    let hot = events
        .iter()
        .filter(|event| &*event.status.alarm == "hot" && event.change == AlarmChange::Raised);
    assert_eq!(hot.count(), 30);
    let standing = history.standing().unwrap();
    assert_eq!(
        (standing.len(), standing[0].status.state, standing[0].time),
        (1, AlarmState::Unacked, ago(DAYS))
    );
    let mut times = Vec::new();
    history.samples("temp", ago(DAYS), ago(0), |sample| times.push(sample.time)).unwrap();
    assert!(times.iter().filter(|time| **time > ago(30)).count() >= 30 * 24 - 1);
    assert!(times[0] > ago(33), "the oldest sample is from {}", times[0]);
    assert!(sizes[399] <= sizes[100] * 11 / 10, "{sizes:?}");
}
