//! What must come through a reload untouched.

use super::*;

#[test]
fn an_output_that_was_switched_on_by_hand_is_not_written() {
    let mut story = Story::new(
        "<tag name='out' link='plc' holding='0' writable='true' state='false'/><tag name='target' value='0'/>",
        "<adapters><continuous tag='target' to='out'/></adapters>",
    );
    assert_eq!(story.switch("out", Property::State, true).write("target", 50).sent(), ["out=50"]);
    assert_eq!(story.reload().wait(1000).sent(), [""; 0]);
}

#[test]
fn a_frozen_alarm_stands_until_its_value_moves() {
    let mut story = Story::new(
        "<tag name='x' link='plc' holding='0'/>",
        "<alarms><alarm name='stuck' tags='x' type='frozen' value='10s'/></alarms>",
    );
    story.set("x", 1).set("x", 2).wait(6000).reload().wait(4000).ack("stuck");
    story.reload().wait(1000).spoil("x").wait(1000).set("x", 2).wait(1000);
    assert_eq!(story.state("stuck"), "acked");
    assert_eq!(story.set("x", 3).history("stuck"), ["raised", "acknowledged", "cleared"]);
}

#[test]
fn delays_and_timers_keep_their_time() {
    let mut story = Story::new(
        "<tag name='x' value='9'/><tag name='beats' value='0'/>",
        "<alarms><alarm name='late' tags='x' type='max' value='5' delay='10s'/><alarm name='old' tags='x' type='stale' value='10s'/></alarms>
        <scripts><script name='count' every='10s'>write(\"beats\", beats + 1);</script></scripts>",
    );
    (0..3).for_each(|_| _ = story.wait(3000).reload());
    assert_eq!(
        (story.state("late"), story.state("old"), &*story.get("beats")),
        ("normal", "normal", "0")
    );
    story.wait(1000).reload();
    assert_eq!(
        (story.state("late"), story.state("old"), &*story.get("beats")),
        ("unacked", "unacked", "1")
    );
}

/// A reading that everything which acts on a change follows.
fn watched() -> Story {
    let mut story = Story::new(
        "<tag name='x' link='plc' holding='1' factor='1'/><tag name='sum' expr='x + 1'/><tag name='runs' value='0'/>
        <tag name='copy' value='0'/><tag name='out' link='plc' holding='0' writable='true'/>",
        "<adapters><continuous tag='sum' to='copy'/><continuous tag='copy' to='out'/></adapters>
        <alarms><alarm name='moved' tags='sum' type='change'/><alarm name='fast' tags='sum' type='rate' value='20'/>
            <alarm name='odd' tags='sum' type='anomaly' value='20'/><alarm name='high' tags='sum' type='max' value='90'/></alarms>
        <scripts><script name='count' on-change='sum'>write(\"runs\", runs + 1);</script></scripts>",
    );
    story.set("out", 0).set("x", 10).wait(5000);
    story
}

#[test]
fn an_edit_is_no_event_but_a_change_after_it_is() {
    for (old, new, sum) in [("factor='1'", "factor='10'", "101"), ("x + 1", "x + 90", "100")] {
        let mut story = watched();
        story.edit(old, new).wait(5000);
        assert_eq!([story.get("sum"), story.get("copy"), story.get("runs")], [sum, sum, "0"]);
        assert_eq!(["moved", "fast", "odd"].map(|alarm| story.state(alarm)), ["normal"; 3]);
        assert_eq!((story.state("high"), story.sent().len()), ("unacked", 0));
        story.set("x", 20);
        assert_eq!(
            (story.state("moved"), story.sent().len(), &*story.get("runs")),
            ("unacked", 1, "1")
        );
    }
}

#[test]
fn a_reload_leaves_what_an_operator_wrote_over_an_adapter() {
    let mut story = watched();
    assert_eq!(story.write("copy", 55).sent(), ["out=55"]);
    assert_eq!((story.reload().wait(5000).get("copy"), story.sent().len()), ("55".into(), 0));
}

#[test]
fn a_provisional_value_is_shown_and_becomes_the_first_after_ten_seconds() {
    let mut story = Story::new(
        "<tag name='a' link='plc' holding='1'/><tag name='pick' expr='if is_good(\"a\") { a } else { 5 }'/>
        <tag name='out' link='plc' holding='0' writable='true'/>",
        "<adapters><continuous tag='pick' to='out' write-on-start='true'/></adapters>
        <alarms><alarm name='low' tags='pick' type='min' value='9'/></alarms>",
    );
    story.wait(6000).reload().wait(3999);
    assert_eq!((&*story.get("pick"), story.state("low"), story.sent().len()), ("5", "normal", 0));
    assert_eq!(story.wait(1).sent(), ["out=5"]);
    assert_eq!(story.state("low"), "unacked");
}

#[test]
fn what_lies_dormant_for_longer_than_keep_does_not_come_back() {
    const SP: &str = "<tags><tag name='sp' value='60' retain='true'/></tags><alarms><alarm name='high' tags='sp' type='max' value='70'/></alarms>";
    let mut story = Story::new("", &format!("<history keep='1h'/>{SP}"));
    story.write("sp", 25).act("high", AlarmCommand::OutOfService("repair".into()));
    story.edit(SP, "<!---->").wait(3_500_000).edit("<!---->", SP);
    assert_eq!((&*story.get("sp"), story.state("high")), ("25", "out-of-service"));
    story.edit(SP, "<!---->").wait(3_700_000).edit("<!---->", SP);
    assert_eq!((&*story.get("sp"), story.state("high")), ("60", "normal"));
}

#[test]
fn a_stored_value_that_does_not_fit_is_kept_for_when_it_does() {
    let mut story = Story::new("<tag name='sp' value='6' retain='true' type='f64'/>", "");
    assert_eq!(story.write("sp", 25.5).edit("f64", "i32").get("sp"), "6");
    story.switch("sp", Property::State, false).switch("sp", Property::State, true);
    assert_eq!(story.edit("i32", "f64").get("sp"), "25.5");
}

#[test]
fn a_was_that_takes_nothing_over_leaves_the_old_names_value_dormant() {
    const A: &str = "<tag name='a' value='1' retain='true'/><tag name='b'";
    let mut story = Story::new(&format!("{A} value='2' retain='true'/>"), "");
    story.write("a", 10).write("b", 20).edit(A, "<tag name='b' was='a'");
    assert_eq!(story.get("b"), "20");
    assert_eq!(story.edit("<tag name='b' was='a'", A).get("a"), "10");
}

#[test]
fn a_scripts_failure_follows_the_rename_of_its_alarm() {
    let mut story = Story::new(
        "<tag name='x' value='9'/>",
        "<alarms><alarm name='old' tags='x' type='max' value='5'><on-raise>throw 1;</on-raise></alarm></alarms>",
    );
    story.wait(100).ack("vigia.alarm.old.script").edit("name='old'", "name='new' was='old'");
    assert_eq!(story.state("vigia.alarm.new.script"), "acked");
}

#[test]
fn an_alarms_states_follow_its_own_rename() {
    let mut story = Story::new(
        "<tag name='x' value='9'/>",
        "<alarms><alarm name='old' tags='x' type='max' value='5'/></alarms>",
    );
    story.ack("old").edit("name='old'", "name='new' was='old'");
    assert_eq!((story.state("old"), story.state("new")), ("normal", "acked"));
    assert_eq!(story.reload().history("new"), ["renamed"]);
}

#[test]
fn an_alarm_without_a_declaration_sounds_the_horn_until_it_is_acknowledged() {
    const ALARM: &str = "<alarm name='high' tags='x' type='max' value='5'/>";
    let mut story = Story::new("<tag name='x' value='9'/>", &format!("<alarms>{ALARM}</alarms>"));
    assert_eq!(story.edit(ALARM, "").wait(1000).get("vigia.horn"), "true");
    story.plant.command(Command::AcknowledgeAll).unwrap();
    assert_eq!((story.state("high"), &*story.get("vigia.horn")), ("normal", "false"));
}

#[test]
fn a_scripts_failure_stands_through_a_reload_until_the_script_is_edited() {
    let mut story =
        Story::new("", "<scripts><script name='s' on='start'>throw \"oops\";</script></scripts>");
    assert_eq!(story.wait(100).reload().wait(60_000).state("vigia.script.s"), "unacked");
    assert_eq!(story.edit("oops", "mended").state("vigia.script.s"), "returned");
}
