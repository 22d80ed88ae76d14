//! The archive in virtual time, on a real folder.

mod summaries;

use crate::{Archive, Book, History, Level, LogLine, News, Records, Restored};
use std::{fs, path::PathBuf, sync::Arc, time::Duration};
use vigia_core::alarm::{AlarmChange, AlarmEvent, AlarmState};
use vigia_core::tag::{Details, Recording};
use vigia_core::{Now, Quality, Sample, Timestamp, plant::Storage};

/// 2026-01-05, at noon in UTC.
const START: i64 = 1_767_614_400_000;
const HOUR: u64 = 3600;
const DAY: u64 = 24 * HOUR;

struct Site {
    archive: Option<Archive>,
    storage: Storage,
    now: Now,
    rule: Recording,
    _folder: tempfile::TempDir,
}

fn at(seconds: i64) -> Timestamp {
    Timestamp::from_millis(START + seconds * 1000)
}

impl Site {
    fn with(change: impl FnOnce(&mut Storage)) -> Self {
        // Syncing is not what these tests are about, and memory makes it free.
        let folder = tempfile::tempdir_in("/dev/shm").or_else(|_| tempfile::tempdir()).unwrap();
        let (history_keep, history_commit) = (Duration::from_secs(7 * DAY), Duration::from_secs(5));
        let mut storage = Storage {
            path: folder.path().join("logs"),
            keep_days: 7,
            history_keep,
            history_size: 1 << 30,
            history_commit,
        };
        change(&mut storage);
        let mut site = Self {
            archive: None,
            storage,
            now: Now { mono: Duration::ZERO, wall: at(0) },
            rule: Recording::default(),
            _folder: folder,
        };
        site.restart();
        site
    }

    fn new() -> Self {
        Self::with(|_| ())
    }

    /// Starts again as after a power cut.
    fn restart(&mut self) -> Restored {
        self.archive = None;
        let (archive, restored) = Archive::open(self.storage.clone(), Default::default(), self.now);
        self.archive = Some(archive);
        restored
    }

    fn give(&mut self, records: Records) {
        let archive = self.archive.as_mut().unwrap();
        archive.work(records, self.now, false);
        archive.tidy(self.now);
    }

    fn pass(&mut self, seconds: u64) {
        self.now = Now {
            mono: self.now.mono + Duration::from_secs(seconds),
            wall: Timestamp::from_millis(self.now.wall.millis() + seconds as i64 * 1000),
        };
    }

    fn wait(&mut self, seconds: u64) {
        self.pass(seconds);
        self.give(Records::default());
    }

    fn step_clock(&mut self, seconds: i64) {
        self.now.wall = Timestamp::from_millis(self.now.wall.millis() + seconds * 1000);
    }

    fn entry(&self, tag: &str, value: Option<f64>) -> (Arc<str>, Arc<Details>, Sample) {
        let quality = if value.is_some() { Quality::Good } else { Quality::Bad("lost".into()) };
        (
            tag.into(),
            Arc::new(Details { history: Some(self.rule), ..Details::default() }),
            Sample::new(value.map(Into::into), quality, self.now.wall),
        )
    }

    /// Records values of the tag "t", each held for some seconds. NaN is bad.
    fn series(&mut self, values: &[f64], seconds: u64) {
        for value in values {
            self.give(Records {
                samples: vec![self.entry("t", Some(*value).filter(|x| !x.is_nan()))],
                ..Records::default()
            });
            self.pass(seconds);
        }
    }

    fn alarm(&mut self, name: &str, change: AlarmChange, state: AlarmState) -> AlarmEvent {
        let (mut event, mut records) = (AlarmEvent::default(), Records::default());
        (event.change, event.time, event.by) = (change, self.now.wall, Some("ana".into()));
        (event.status.alarm, event.status.tag, event.status.value) =
            (name.into(), Some("t".into()), Some(0.1.into()));
        (event.status.state, event.status.active, event.status.raised) =
            (state, state == AlarmState::Unacked, Some(self.now.wall));
        records.events.push(event.clone());
        self.give(records);
        event
    }

    fn log(&mut self, book: Book, text: &str) {
        self.give(Records {
            lines: vec![(
                book,
                LogLine { time: self.now.wall, level: Level::Info, text: text.into() },
            )],
            ..Records::default()
        });
    }

    fn history(&self) -> History {
        History::open(&self.storage.path).unwrap()
    }

    /// Every stored sample of "t", as "seconds=value".
    fn stored(&mut self) -> Vec<String> {
        self.wait(5);
        let mut all = Vec::new();
        let show = |sample: &Sample| {
            format!(
                "{}={}",
                (sample.time.millis() - START) / 1000,
                sample.current().map_or("gap".into(), ToString::to_string)
            )
        };
        self.history()
            .samples("t", at(-1 << 30), at(1 << 30), |sample| all.push(show(sample)))
            .unwrap();
        all
    }

    fn files(&self, prefix: &str) -> Vec<PathBuf> {
        let mut all: Vec<_> =
            fs::read_dir(&self.storage.path).unwrap().map(|entry| entry.unwrap().path()).collect();
        all.retain(|path| path.file_name().unwrap().to_str().unwrap().starts_with(prefix));
        all.sort();
        all
    }

    fn news(&mut self) -> Vec<News> {
        self.archive
            .as_mut()
            .unwrap()
            .news
            .drain(..)
            .filter(|news| !matches!(news, News::Stored(_)))
            .collect()
    }

    fn fold(&mut self) {
        self.wait(5);
        self.archive = None;
        crate::db::Database::open(&self.storage.path).unwrap().fold(i64::MAX).unwrap();
    }
}

#[test]
fn logs_have_one_file_a_day_and_only_the_alarm_log_is_kept_for_ever() {
    let mut site = Site::new();
    for _ in 0..10 {
        [Book::Plant, Book::Alarms, Book::Audit]
            .into_iter()
            .for_each(|book| site.log(book, "a line"));
        site.pass(DAY);
    }
    assert_eq!(["vigia.2", "audit.", "alarms."].map(|prefix| site.files(prefix).len()), [7, 7, 10]);
    site.step_clock(400 * DAY as i64);
    site.log(Book::Plant, "after a leap");
    assert_eq!(site.files("vigia.2").len(), 7, "a leap takes one file, not all");
}

#[test]
fn text_cannot_forge_a_line() {
    let mut site = Site::new();
    site.log(Book::Audit, "x\n2026-01-05 INFO root wrote\r\u{1b}[2K\u{2028}");
    let text = fs::read_to_string(&site.files("audit.")[0]).unwrap();
    assert!(
        text.ends_with(" INFO x\\n2026-01-05 INFO root wrote\\r\\u{1b}[2K\\u{2028}\n")
            && text.lines().count() == 1,
        "{text}"
    );
}

#[test]
fn a_plants_description_gets_a_line_for_each_of_its_own_however_many_they_are() {
    let mut site = Site::new();
    site.log(Book::Config, &"tags\n\n  level\n".repeat(60_000));
    site.log(Book::Config, "");
    site.log(Book::Config, "next");
    let written = fs::read_to_string(&site.files("config")[0]).unwrap();
    let texts: Vec<&str> =
        written.lines().map(|line| line.split_once(" INFO ").unwrap().1).collect();
    assert_eq!((texts.len(), &texts[119_998..]), (120_001, &["tags", "  level", "next"][..]));
    assert!(!site.news().iter().any(|news| matches!(news, News::Lost(_))));
}

#[test]
fn a_fold_of_very_many_tags_keeps_each_sample_once() {
    let mut site = Site::new();
    for value in [1.0, 2.0] {
        let samples = (1..=20_001).map(|n| site.entry(&format!("t{n}"), Some(value))).collect();
        site.give(Records { samples, ..Records::default() });
        site.wait(10);
    }
    site.fold();
    let database = rusqlite::Connection::open(site.storage.path.join("vigia.db")).unwrap();
    assert_eq!(database.query_row("SELECT count(*) FROM chunks", [], |row| row.get(0)), Ok(20_001));
    for tag in ["t1", "t19999", "t20000", "t20001"] {
        let mut values = Vec::new();
        site.history().samples(tag, at(0), at(10), |sample| values.push(sample.number())).unwrap();
        assert_eq!(values, [Some(1.0), Some(2.0)], "{tag}");
    }
}

#[test]
fn lines_wait_out_a_folder_that_cannot_be_written() {
    let mut site = Site::new();
    let blocker = site
        .storage
        .path
        .join(format!("audit.{}.log", vigia_core::time::local(at(0)).date_naive()));
    fs::create_dir(&blocker).unwrap();
    site.log(Book::Audit, "first");
    site.log(Book::Audit, "second");
    assert!(
        matches!(&site.news()[..], [News::Disk(Some(why))] if why.contains("storing will resume"))
    );
    fs::remove_dir(&blocker).unwrap();
    site.wait(2);
    assert_eq!(
        (site.news(), fs::read_to_string(blocker).unwrap().lines().count()),
        (vec![News::Disk(None)], 2)
    );
}

#[test]
fn an_outage_is_a_gap_and_no_mean_is_made_up_for_it() {
    let mut site = Site::new();
    site.series(
        &[10.0, 10.0, 10.0, 50.0, f64::NAN, f64::NAN, f64::NAN, f64::NAN, f64::NAN, 7.0, 7.0, 7.0],
        900,
    );
    site.wait(5);
    let hours = site.history().reduce("t", at(0), at(3 * 3600), 3_600_000).unwrap();
    let shown: Vec<_> = hours.iter().map(|hour| (hour.range, hour.mean(), hour.has_gap)).collect();
    assert_eq!(
        shown,
        [
            (Some((10.0, 50.0)), Some(20.0), false),
            (None, None, true),
            (Some((7.0, 7.0)), Some(7.0), true)
        ]
    );
}

#[test]
fn a_steady_plant_writes_only_alive_marks_and_a_power_cut_is_a_gap() {
    let mut site = Site::new();
    site.series(&[1.0], 5);
    let (log, mut commits) = (site.storage.path.join("vigia.db-wal"), 0);
    for _ in 0..720 {
        let before = fs::metadata(&log).unwrap().len();
        site.wait(5);
        commits += usize::from(fs::metadata(&log).unwrap().len() != before);
    }
    assert_eq!(commits, 21, "twenty alive marks, and one fold");
    site.archive = None;
    let mut last = None;
    site.history().samples("t", at(0), at(9999), |sample| last = Some(sample.clone())).unwrap();
    assert_eq!(
        last.unwrap().quality.reason(),
        Some("the plant was not running"),
        "even before the next start"
    );
    site.pass(HOUR);
    site.restart();
    site.series(&[1.0], 1);
    assert_eq!(site.stored(), ["0=1", "3600=gap", "7205=1"]);
}

#[test]
fn many_changes_commit_in_few_batches() {
    let mut site = Site::new();
    for tick in 0..600 {
        let samples =
            (0..100).map(|n| site.entry(&format!("t{n}"), Some(f64::from(tick)))).collect();
        site.give(Records { samples, ..Records::default() });
        site.now = Now {
            mono: site.now.mono + Duration::from_millis(100),
            wall: Timestamp::from_millis(site.now.wall.millis() + 100),
        };
    }
    let batches: i64 = rusqlite::Connection::open(site.storage.path.join("vigia.db"))
        .unwrap()
        .query_row("SELECT max(id) FROM batches", [], |row| row.get(0))
        .unwrap();
    assert_eq!(batches, 12, "one at the start, and then one in five seconds");
}

#[test]
fn a_deadband_and_an_interval_thin_values_but_never_a_change_of_quality() {
    let mut site = Site::new();
    site.rule.deadband = 1.0;
    site.series(&[5.0, 5.5, 5.9, 6.0, f64::NAN, 6.1], 1);
    assert_eq!(site.stored(), ["0=5", "3=6", "4=gap", "5=6.1"]);
    let mut site = Site::new();
    site.rule.interval = Duration::from_secs(10);
    site.series(&[1.0, 2.0, 3.0, 4.0, 5.0], 3);
    site.wait(10);
    assert_eq!(site.stored(), ["0=1", "10=4", "20=5"]);
}

#[test]
fn a_value_that_waits_for_its_interval_keeps_its_own_time_at_an_edit_and_at_a_stop() {
    let waiting = || {
        let mut site = Site::new();
        site.rule.interval = Duration::from_secs(10);
        site.series(&[1.0, 2.0], 3);
        site
    };
    let mut site = waiting();
    site.rule.interval = Duration::ZERO;
    site.series(&[3.0], 1);
    assert_eq!(site.stored(), ["0=1", "3=2", "6=3"]);
    let mut site = waiting();
    site.give(Records { ended: vec!["t".into()], ..Records::default() });
    assert_eq!(site.stored(), ["0=1", "3=2", "6=gap"]);
    let mut site = waiting();
    site.archive.as_mut().unwrap().work(Records::default(), site.now, true);
    site.restart();
    assert_eq!(site.stored()[..2], ["0=1", "3=2"]);
}

#[test]
fn history_around_an_alarm_has_the_time_before_and_after_it() {
    let mut site = Site::new();
    site.rule.around_alarm = Some(Duration::from_secs(15));
    site.series(&[1.0, 2.0, 3.0, 4.0], 10);
    site.alarm("high", AlarmChange::Raised, AlarmState::Unacked);
    site.series(&[5.0], 10);
    site.alarm("high", AlarmChange::Cleared, AlarmState::Returned);
    site.series(&[6.0, 7.0, 8.0, 9.0], 10);
    assert_eq!(site.stored(), ["25=3", "30=4", "40=5", "50=6", "60=7", "65=gap"]);
}

#[test]
fn a_clock_that_steps_overwrites_nothing_and_spans_nothing() {
    let mut site = Site::new();
    site.series(&[1.0, 2.0], 10);
    site.step_clock(-6 * HOUR as i64);
    site.series(&[3.0], 6 * HOUR - 15);
    site.series(&[4.0], 100);
    site.step_clock(14 * DAY as i64);
    site.wait(1);
    let expected = ["-21580=2", "-21580=3", "0=1", "5=4", "5=gap", "10=2", "10=gap", "1209706=4"];
    assert_eq!(site.stored(), expected);
    site.fold();
    site.restart();
    assert_eq!(site.stored()[..8], expected);
}

#[test]
fn retention_removes_old_data_a_little_at_a_time_and_spares_an_unacknowledged_alarm() {
    let mut site = Site::with(|storage| storage.history_size = 1 << 21);
    let standing = site.alarm("old", AlarmChange::Raised, AlarmState::Unacked);
    site.alarm("done", AlarmChange::Cleared, AlarmState::Normal);
    for minute in 0..24 * 60 {
        let samples =
            (0..20).map(|n| site.entry("t", Some(f64::from(minute * 20 + n) + 0.1))).collect();
        site.give(Records { samples, ..Records::default() });
        site.pass(60);
    }
    let whole = site.stored().len();
    site.step_clock(14 * DAY as i64);
    site.wait(600);
    assert!(site.stored().len() > whole * 9 / 10, "a leap purges nothing in bulk");
    (0..50).for_each(|_| site.wait(600));
    assert!(site.stored().len() < whole / 3);
    assert_eq!(
        site.history().events(at(0), site.now.wall, 10).unwrap(),
        std::slice::from_ref(&standing)
    );
    assert!(site.restart().state.alarms.into_values().eq([standing]));
}

#[test]
fn the_database_stays_near_its_size_and_keeps_the_newest() {
    let mut site = Site::with(|storage| storage.history_size = 1_000_000);
    for batch in 0..100 {
        let samples =
            (0..5000).map(|n| site.entry("t", Some(f64::from(batch * 5000 + n) + 0.1))).collect();
        site.give(Records { samples, ..Records::default() });
        site.pass(5);
    }
    let stored = site.stored();
    site.archive = None;
    assert!(fs::metadata(site.storage.path.join("vigia.db")).unwrap().len() < 1_400_000);
    assert!(stored.len() > 50_000 && stored.last().unwrap().ends_with("=499999.1"));
}

#[test]
fn retained_values_commit_with_each_alarm_event() {
    let mut site = Site::new();
    let sample = site.entry("target", Some(61.5)).2;
    site.wait(1);
    let mut records = Records::default();
    records.changes.add(crate::Change::Value("target".into(), Some(sample.clone())));
    site.give(records);
    assert!(crate::peek(&site.storage.path, &[], site.now.wall).state.values.is_empty());
    let event = site.alarm("high", AlarmChange::Raised, AlarmState::Unacked);
    assert!(
        fs::read_to_string(site.storage.path.join("warnings.txt"))
            .unwrap()
            .contains("alarm high raised")
    );
    let restored = site.restart().state;
    assert_eq!(restored.values["target"], sample);
    assert!(restored.alarms.into_values().eq([event]));
}

#[test]
fn a_damaged_database_is_set_aside_whole_and_a_new_one_begins() {
    let damages: [fn(&mut Vec<u8>); 4] = [
        Vec::clear,
        |bytes| bytes.fill(0),
        |bytes| bytes.truncate(9000),
        |bytes| bytes[4096..].fill(0),
    ];
    for damage in damages {
        let mut site = Site::new();
        site.series(&[1.0, 2.0], 5);
        site.archive = None;
        let path = site.storage.path.join("vigia.db");
        let mut bytes = fs::read(&path).unwrap();
        damage(&mut bytes);
        fs::write(&path, &bytes).unwrap();
        site.restart();
        assert!(matches!(&site.news()[..], [News::Damaged(why)] if why.contains("vigia.damaged-")));
        assert_eq!(fs::read(&site.files("vigia.damaged-")[0]).unwrap(), bytes);
        site.series(&[3.0], 1);
        assert_eq!(site.stored(), ["10=3"]);
    }
}

#[test]
fn a_newer_database_is_refused_untouched() {
    let mut site = Site::new();
    site.archive = None;
    let path = site.storage.path.join("vigia.db");
    rusqlite::Connection::open(&path).unwrap().execute_batch("PRAGMA user_version = 99").unwrap();
    let bytes = fs::read(&path).unwrap();
    site.restart();
    site.alarm("high", AlarmChange::Raised, AlarmState::Unacked);
    let news = site.news();
    assert!(
        matches!(&news[..], [News::Refused(why), News::NotStored(_), News::Disk(None)] if why.contains("format 99")),
        "{news:?}"
    );
    site.archive = None;
    assert_eq!((fs::read(&path).unwrap(), site.files("vigia.damaged-").len()), (bytes, 0));
}

#[test]
fn a_second_plant_leaves_the_firsts_database_alone() {
    let site = Site::new();
    let (second, _) = Archive::open(site.storage.clone(), Default::default(), site.now);
    assert!(
        matches!(&second.news[..], [News::Refused(why)] if why.contains("another running plant"))
    );
}
