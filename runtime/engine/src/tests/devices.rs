//! Valid ranges, write-only tags and pulses.

use super::*;

const START: &str = "<tag name='start' link='plc' coil='0' pulse='500ms'/>";

#[test]
fn a_reading_outside_its_valid_range_is_bad_and_feeds_nothing() {
    let mut story = Story::new(
        "<tag name='power' link='plc' holding='0' type='u32' factor='0.5' valid-min='0' valid-max='12000'/><tag name='limit' link='plc' holding='9' writable='true'/><tag name='twice' expr='power * 2' valid-max='20000'/>",
        "<adapters><continuous tag='power' to='limit'/></adapters><alarms><alarm name='high' tags='power' type='max' value='13000'/></alarms>",
    );
    story.set("power", 100).set("power", 2_147_483_623).wait(1000);
    assert!(story.get("power").starts_with("bad: ") && story.get("power").contains("12000"));
    assert_eq!((story.sent(), story.history("high")), (vec![], vec![]));
    assert_eq!(story.set("power", 12_000).get("power"), "12000");
    assert!(story.get("twice").contains("valid-max"), "{}", story.get("twice"));
}

#[test]
fn a_write_only_tag_never_shows_what_was_written_as_a_reading() {
    let mut story = Story::new(
        "<tag name='speed' link='plc' holding='0' read='false'/><tag name='wanted' value='1'/>",
        "<adapters><continuous tag='wanted' to='speed'/></adapters>",
    );
    story.write("wanted", 5).write("speed", 6).wait(60_000).reload().wait(60_000);
    assert_eq!(story.sent(), ["speed=5", "speed=6"]);
    assert!(story.get("speed").contains("write-only"), "{}", story.get("speed"));
    assert!(story.plant.alarms().is_empty());
}

#[test]
fn a_pulse_lasts_its_time_from_the_last_write_and_through_a_reload() {
    let mut story = Story::new(START, "");
    assert_eq!(
        story
            .write("start", true)
            .wait(300)
            .write("start", true)
            .wait(300)
            .reload()
            .wait(199)
            .sent(),
        ["start=true"; 2]
    );
    assert_eq!(story.wait(2).sent(), ["start=false"]);
    assert_eq!(story.wait(10_000).reload().wait(10_000).sent(), NOTHING);
}

#[test]
fn a_pulse_is_released_by_a_stop_an_edit_or_a_person() {
    let endings: [fn(&mut Story); 5] = [
        |story| story.plant.stop(),
        |story| _ = story.edit(START, "<tag name='other' value='1'/>"),
        |story| _ = story.edit("coil='0'", "coil='1'").wait(120_000),
        |story| _ = story.switch("start", Property::State, false).wait(120_000),
        |story| _ = story.write("start", false).wait(120_000),
    ];
    for (index, end) in endings.into_iter().enumerate() {
        let mut story = Story::new(START, "");
        end(story.write("start", true).wait(100));
        assert_eq!(story.sent(), ["start=true", "start=false"], "ending {index}");
    }
}

#[test]
fn a_pulse_that_cannot_be_released_raises_an_alarm_until_it_is() {
    let mut story = Story::new(START, "");
    story.write("start", true).link(false).wait(600);
    assert_eq!(story.state("vigia.start.stuck"), "unacked");
    assert_eq!(
        story.wait(60_000).reload().wait(1000).link(true).wait(10).sent(),
        ["start=true", "start=false"]
    );
    assert_eq!(story.history("vigia.start.stuck"), ["raised", "cleared"]);
}

#[test]
fn after_a_kill_only_an_open_pulse_is_released_and_only_where_it_went() {
    let both =
        format!("{PLC}<tags>{START}<tag name='idle' link='plc' coil='5' pulse='1s'/></tags>");
    for (after, sent, alarm) in [
        (both.clone(), &["start=false"][..], "normal"),
        (both.replace("name='start'", "name='go'"), &["go=false"], "normal"),
        (both.replace("coil='0'", "coil='1'"), &[], "unacked"),
    ] {
        let folder = tempfile::tempdir().unwrap();
        Story::start(&both, Mode::Live, Some(folder.path())).write("start", true).wait(100);
        let mut story = Story::start(&after, Mode::Live, Some(folder.path()));
        assert_eq!(story.wait(20_000).sent(), sent);
        assert_eq!(story.state("vigia.release"), alarm);
        drop(story);
        assert_eq!(
            Story::start(&after, Mode::Live, Some(folder.path())).wait(20_000).sent(),
            NOTHING
        );
    }
}

#[test]
fn hold_is_refused_where_nothing_can_be_held() {
    for target in [START, "<tag name='start' link='plc' coil='0' read='false'/>"] {
        let body = format!(
            "{PLC}<tags>{target}<tag name='on' value='true'/></tags><adapters><continuous tag='on' to='start' hold='true'/></adapters>"
        );
        let mistake = try_load(Path::new(""), &body, &link_types()).err().unwrap();
        assert!(mistake.to_string().contains("hold"), "{mistake}");
    }
}

#[test]
fn once_pulse_is_edited_away_a_write_of_true_stays_and_a_stuck_output_keeps_an_alarm() {
    let mut story = Story::new(START, "");
    story.write("start", true).edit("pulse='500ms'", "writable='true'").write("start", true);
    assert_eq!(story.wait(60_000).sent(), ["start=true"; 2]);

    let mut story = Story::new(START, "");
    story.write("start", true).link(false).wait(600).ack("vigia.start.stuck");
    assert_eq!(
        story.edit("pulse='500ms'", "writable='true'").wait(3000).state("vigia.release"),
        "unacked"
    );
}

#[test]
fn one_alarm_names_each_pulse_that_was_left_on() {
    let folder = tempfile::tempdir().unwrap();
    let both = format!("{PLC}<tags>{START}<tag name='jog' link='plc' coil='5' pulse='1s'/></tags>");
    Story::start(&both, Mode::Live, Some(folder.path())).write("start", true).write("jog", true);
    let message = Story::start(PLC, Mode::Live, Some(folder.path())).alarm("vigia.release").message;
    assert!(message.contains("coil 0") && message.contains("coil 5"), "{message}");
}

#[test]
fn a_pulse_that_has_ended_is_not_released_again_after_a_kill() {
    let folder = tempfile::tempdir().unwrap();
    let body = format!(
        "{PLC}<tags>{START}<tag name='on' value='false'/></tags><adapters><continuous tag='on' to='start'/></adapters>"
    );
    assert_eq!(
        Story::start(&body, Mode::Live, Some(folder.path())).write("on", true).wait(510).sent(),
        ["start=true", "start=false"]
    );
    assert_eq!(Story::start(&body, Mode::Live, Some(folder.path())).wait(20_000).sent(), NOTHING);
}
