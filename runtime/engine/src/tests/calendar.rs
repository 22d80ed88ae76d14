//! Totals, schedules and scripts that run at a time, in Berlin.

use super::*;
use vigia_core::command::{Origin, Role};

const MINUTE: u64 = 60_000;
const HOUR: u64 = 60 * MINUTE;
const FLOW: &str = "<tag name='flow' link='plc' holding='0'/><tag name='day'><total kind='integral' of='flow' per='1h' reset='day'/></tag>";
const METER: &str = "<tag name='meter' link='plc' holding='0'/><tag name='day'><total kind='counter' of='meter' rollover='65536' reset='day'/></tag>";
const FAN: &str = "<tag name='fan' link='plc' coil='0' writable='true'/><tag name='open'><schedule><on days='mon-fri' from='07:00' to='18:00'/></schedule></tag>";
const HELD: &str = "<adapters><continuous tag='open' to='fan' hold='true'/></adapters>";

/// A plant that starts at a time, and keeps its state in a folder if it has one.
struct Site {
    text: String,
    folder: Option<tempfile::TempDir>,
}

impl Site {
    fn new(tags: &str, more: &str) -> Self {
        Self {
            text: format!(
                "<plant scan='1m' timezone='Europe/Berlin'>{PLC}<tags>{tags}</tags>{more}</plant>"
            ),
            folder: None,
        }
    }

    fn stored(self) -> Self {
        Self { folder: Some(tempfile::tempdir().unwrap()), ..self }
    }

    fn load(&self) -> Loaded {
        let path =
            self.folder.as_ref().map_or(Path::new(""), |folder| folder.path()).join("plant.xml");
        Loaded::from_source(&Location::whole(path, self.text.clone()), &link_types(), |_| {
            Vec::new()
        })
        .unwrap()
    }

    fn start(&self, time: &str) -> Story {
        let loaded = self.load();
        let mut plant =
            VirtualPlant::start(&loaded, Mode::Live, time.parse().unwrap(), self.folder.is_some());
        Story {
            body: String::new(),
            changes: plant.subscribe().unwrap(),
            loaded,
            plant,
            events: Vec::new(),
        }
    }

    fn edit(&mut self, story: &mut Story, old: &str, new: &str) {
        assert!(self.text.contains(old));
        self.text = self.text.replace(old, new);
        story.loaded = self.load();
        story.reload();
    }
}

fn number(story: &Story, tag: &str) -> f64 {
    let shown = story.get(tag);
    (shown.parse::<f64>().unwrap_or_else(|_| panic!("{tag} is {shown}")) * 1000.0).round() / 1000.0
}

fn runs(story: &mut Story) -> usize {
    story.plant.take_log().iter().filter(|line| line.ends_with(": ran")).count()
}

#[test]
fn days_of_23_and_25_hours_have_their_own_volumes() {
    for (midnight, hours) in [("2026-03-29T00:00:00+01:00", 23), ("2026-10-25T00:00:00+02:00", 25)]
    {
        let mut story = Site::new(FLOW, "").start(midnight);
        assert_eq!(
            story.set("flow", 10).wait(hours * HOUR - 1).get("day.previous"),
            "bad: no period has ended yet"
        );
        story.wait(1 + HOUR);
        assert_eq!(
            ["day.previous", "day.previous.coverage", "day"].map(|tag| number(&story, tag)),
            [hours as f64 * 10.0, 100.0, 10.0]
        );
    }
}

#[test]
fn an_integral_invents_nothing_while_its_input_is_bad_or_the_plant_is_off() {
    let site = Site::new(FLOW, "").stored();
    let mut story = site.start("2026-01-05T00:00:00+01:00");
    story
        .set("flow", 10)
        .wait(6 * HOUR)
        .link(false)
        .wait(6 * HOUR)
        .link(true)
        .wait(3 * HOUR)
        .reload()
        .wait(3 * HOUR)
        .plant
        .stop();
    assert_eq!([number(&story, "day"), number(&story, "day.coverage")], [120.0, 66.6]);
    drop(story);
    let mut story = site.start("2026-01-06T01:00:00+01:00");
    story.set("flow", 10).wait(HOUR);
    assert_eq!(
        ["day.previous", "day.previous.coverage", "day", "day.coverage"]
            .map(|tag| number(&story, tag)),
        [120.0, 50.0, 10.0, 50.0]
    );
    drop(story);
    assert!(
        site.start("2026-01-09T12:00:00+01:00")
            .get("day.previous")
            .starts_with("bad: its input was not known")
    );
}

#[test]
fn a_counter_loses_and_doubles_nothing_over_midnight_or_a_kill() {
    let site = Site::new(METER, "").stored();
    let mut story = site.start("2026-01-05T23:50:00+01:00");
    story
        .set("meter", 1000)
        .wait(8 * MINUTE)
        .set("meter", 1040)
        .wait(MINUTE)
        .link(false)
        .wait(5 * MINUTE)
        .set("meter", 1043)
        .link(true);
    assert_eq!(
        [number(&story, "day.previous"), number(&story, "day"), number(&story, "day.coverage")],
        [40.0, 3.0, 0.0]
    );
    story.wait(MINUTE).set("meter", 1050);
    drop(story);
    let mut story = site.start("2026-01-06T10:00:00+01:00");
    assert_eq!(
        (number(story.set("meter", 1100), "day"), number(&story, "day.coverage")),
        (60.0, 99.3)
    );
}

#[test]
fn a_counter_rolls_over_and_takes_no_drop_or_edit_for_a_count() {
    let mut site = Site::new(METER, "");
    let mut story = site.start("2026-01-05T12:00:00+01:00");
    for (reading, total) in [
        (65_530, 0.0),
        (4, 10.0),
        (1004, 1010.0),
        (0, 1010.0),
        (0, 1010.0),
        (1005, 1011.0),
        (7, 1011.0),
        (9, 1013.0),
    ] {
        assert_eq!(number(story.set("meter", reading).wait(MINUTE), "day"), total, "{reading}");
    }
    site.edit(&mut story, "holding='0'", "holding='0' factor='10'");
    assert_eq!(number(story.wait(MINUTE), "day"), 1013.0);
    site.edit(&mut story, "name='day'", "name='today' was='day'");
    assert_eq!(number(story.set("meter", 100), "today"), 1023.0);
}

#[test]
fn hours_and_starts_outlast_a_kill_and_a_return_is_no_start() {
    let site = Site::new("<tag name='run' link='plc' coil='0'/><tag name='hours'><total kind='runtime' of='run'/></tag><tag name='starts'><total kind='starts' of='run'/></tag>", "").stored();
    let mut story = site.start("2026-01-05T12:00:00+01:00");
    story
        .set("run", true)
        .wait(HOUR)
        .set("run", false)
        .wait(HOUR)
        .set("run", true)
        .link(false)
        .wait(HOUR)
        .link(true)
        .reload()
        .wait(HOUR + 10_000);
    drop(story);
    let mut story = site.start("2026-01-06T12:00:00+01:00");
    story.set("run", true);
    assert_eq!([number(&story, "hours"), number(&story, "starts")], [2.0, 1.0]);
}

#[test]
fn only_an_engineer_presets_a_total_and_write_role_is_kept_to() {
    let tags = format!(
        "{FLOW}<tag name='limit' value='1' write-role='engineer'/><tag name='own' value='1' write-role='none'/>"
    );
    let scripts = "<scripts><script name='cheat' on='button'>write(\"own\", 2); write(\"day\", 0);</script></scripts>";
    let mut story = Site::new(&tags, scripts).start("2026-01-05T12:00:00+01:00");
    for (tag, role, is_done) in [
        ("day", Role::Operator, false),
        ("day", Role::Engineer, true),
        ("day.previous", Role::Engineer, false),
        ("limit", Role::Operator, false),
        ("limit", Role::Engineer, true),
        ("own", Role::Engineer, false),
    ] {
        let write = Command::Write(tag.into(), Property::Value, 500.into());
        assert_eq!(
            story.plant.command_as(write, Origin::account("ana", "web", role.into())).is_ok(),
            is_done,
            "{tag} {role:?}"
        );
    }
    _ = story.plant.command(Command::Run("cheat".into(), Vec::new()));
    assert_eq!(["day", "day.coverage", "own"].map(|tag| number(&story, tag)), [500.0, 100.0, 2.0]);
}

#[test]
fn a_script_runs_once_on_each_night_of_a_change() {
    let site = Site::new(
        "",
        "<scripts><script name='job' at='02:30' days='sun'>log(\"ran\");</script></scripts>",
    );
    for evening in ["2026-03-28T22:00:00+01:00", "2026-10-24T22:00:00+02:00"] {
        assert_eq!(runs(site.start(evening).wait(30 * HOUR)), 1, "{evening}");
    }
}

#[test]
fn a_missed_run_is_made_up_only_if_asked_and_none_is_repeated() {
    for (make_up, made_up) in [(false, 0), (true, 1)] {
        let site = Site::new("", &format!("<scripts><script name='job' at='02:30' make-up='{make_up}'>log(\"ran\");</script></scripts>")).stored();
        assert_eq!(
            runs(site.start("2026-01-05T02:29:00+01:00").wait(MINUTE + 10).reload().wait(10)),
            1
        );
        assert_eq!(runs(site.start("2026-01-05T02:30:05+01:00").wait(MINUTE)), 0);
        assert_eq!(runs(site.start("2026-01-08T09:00:00+01:00").wait(MINUTE)), made_up);
    }
}

#[test]
fn a_fan_whose_device_was_away_at_its_time_starts_when_that_is_back() {
    let mut story = Site::new(FAN, HELD).start("2026-01-05T06:50:00+01:00");
    story.set("fan", false).link(false).wait(20 * MINUTE).link(true).wait(5 * MINUTE);
    assert_eq!(story.sent(), ["fan=true"]);
    assert_eq!(story.wait(10 * HOUR + 45 * MINUTE - 1).sent(), NOTHING);
    assert_eq!(story.wait(1).sent(), ["fan=false"]);
}

#[test]
fn an_operators_edit_of_a_schedule_acts_and_is_retained_and_the_descriptors_moves_nothing() {
    let mut site =
        Site::new(FAN, "<adapters><continuous tag='open' to='fan'/></adapters>").stored();
    let mut story = site.start("2026-01-05T06:00:00+01:00");
    site.edit(story.set("fan", false), "07:00", "05:00");
    assert_eq!((story.get("open"), story.sent()), ("true".into(), vec![]));
    assert!(
        story
            .try_write("open.periods", "mon 7-18")
            .unwrap_err()
            .to_string()
            .contains("is no period")
    );
    assert_eq!(
        story.write("open.periods", "mon-fri 05:00-18:00; 2026-01-05 off").sent(),
        ["fan=false"]
    );
    drop(story);
    assert_eq!(site.start("2026-01-05T12:00:00+01:00").get("open"), "false");
}

#[test]
fn a_clock_that_is_behind_moves_no_output_and_closes_no_period_twice() {
    let scripts = "<adapters><continuous tag='open' to='fan' write-on-start='true'/></adapters><scripts><script name='job' at='00:00'>log(\"ran\");</script></scripts>";
    let site = Site::new(&format!("{FLOW}{FAN}"), scripts).stored();
    site.start("2026-01-05T23:00:00+01:00").set("flow", 10).wait(2 * HOUR).plant.stop();

    let mut story = site.start("2026-01-05T17:00:00+01:00");
    story.set("fan", false).set("flow", 10).wait(7 * HOUR + MINUTE);
    assert_eq!(
        (story.sent(), runs(&mut story), story.state("vigia.clock")),
        (vec![], 0, "unacked")
    );
    assert!(story.get("open").starts_with("bad: the clock is behind"));
    story.plant.step_clock(9 * HOUR as i64);
    story.wait(MINUTE);
    assert_eq!(
        (story.sent(), runs(&mut story), story.state("vigia.clock")),
        (vec!["fan=true".into()], 0, "returned")
    );
    assert_eq!([number(&story, "day.previous"), number(&story, "day")], [10.0, 80.333]);
}

#[test]
fn an_engineer_accepts_a_clock_that_had_been_ahead() {
    let mut story = Site::new(FAN, "").start("2036-01-05T12:00:00+01:00");
    story.plant.step_clock(-3650 * 24 * HOUR as i64);
    assert!(story.wait(MINUTE).ack("vigia.clock").get("open").starts_with("bad"));
    assert_eq!(story.write("vigia.clock.accept", true).wait(1).get("open"), "true");
    assert_eq!(
        (story.state("vigia.clock"), story.get("vigia.clock.accept")),
        ("normal", "false".into())
    );
}

#[test]
fn a_period_that_a_step_of_the_clock_or_an_edit_cut_short_is_incomplete() {
    let mut site = Site::new(FLOW, "");
    let mut story = site.start("2026-01-05T00:00:00+01:00");
    story.set("flow", 10).wait(6 * HOUR).plant.step_clock(6 * HOUR as i64);
    assert_eq!(number(story.wait(4 * HOUR), "day.coverage"), 62.5);
    assert_eq!(number(story.wait(8 * HOUR + MINUTE), "day.previous.coverage"), 75.0);
    site.edit(&mut story, "Europe/Berlin", "UTC");
    assert_eq!(
        [number(story.wait(HOUR), "day.previous"), number(&story, "day.previous.coverage")],
        [10.0, 4.1]
    );
}

#[test]
fn no_count_comes_of_a_glitch_a_forced_value_or_an_edit_upstream() {
    let mut story = Site::new(METER, "").start("2026-01-05T12:00:00+01:00");
    story.set("meter", 60_000).set("meter", 60_010).set("meter", 0).set("meter", 60_011);
    story.switch("meter", Property::Provider, false).write("meter", 100).switch(
        "meter",
        Property::Provider,
        true,
    );
    assert_eq!(story.set("meter", 60_020).set("meter", 60_021).get("day"), "21");

    let tags = "<tag name='meter' link='plc' holding='0'/><tag name='copy' type='f64'/><tag name='k' value='1'/><tag name='scaled' expr='copy * k'/><tag name='all'><total kind='counter' of='scaled'/></tag>";
    let mut site = Site::new(tags, "<adapters><continuous tag='meter' to='copy'/></adapters>");
    let mut story = site.start("2026-01-05T12:00:00+01:00");
    story.set("meter", 1000).set("meter", 1010);
    site.edit(&mut story, "holding='0'", "holding='0' factor='2'");
    site.edit(&mut story, "value='1'", "value='3'");
    assert_eq!(number(story.wait(MINUTE), "all"), 10.0);
}

#[test]
fn a_time_that_was_edited_in_while_the_plant_was_off_is_not_made_up() {
    let mut site = Site::new(
        "",
        "<scripts><script name='job' at='20:00' make-up='true'>log(\"ran\");</script></scripts>",
    )
    .stored();
    site.start("2026-01-05T11:00:00+01:00").wait(MINUTE).plant.stop();
    site.text = site.text.replace("20:00", "12:00");
    assert_eq!(runs(site.start("2026-01-05T13:00:00+01:00").wait(MINUTE)), 0);
}

#[test]
fn a_day_that_is_gone_through_twice_has_the_counts_of_both_times() {
    let site = Site::new(METER, "").stored();
    let mut story = site.start("2026-03-02T09:00:00+01:00");
    story.set("meter", 0).set("meter", 300).wait(HOUR).set("meter", 1300).wait(5 * MINUTE);
    story.plant.step_clock(24 * HOUR as i64);
    story.wait(2 * MINUTE).plant.step_clock(-24 * HOUR as i64);
    story.wait(MINUTE).write("vigia.clock.accept", true).set("meter", 1305);
    for hours in [1, 24] {
        let to = story.wait(hours * HOUR).plant.flush();
        let history = vigia_store::History::open(&story.loaded.store_folder(false)).unwrap();
        let from = "2026-03-02T09:00:00+01:00".parse().unwrap();
        for every in ["day", "hour"] {
            let statistic = vigia_store::Statistic::Total;
            let question = vigia_store::Question {
                tag: "day",
                statistic,
                from,
                to,
                every: every.parse().ok(),
            };
            let intervals = history.answer(&story.loaded.plant, &question).unwrap();
            assert_eq!(intervals.iter().filter_map(|interval| interval.value).sum::<f64>(), 1305.0);
        }
    }
}
