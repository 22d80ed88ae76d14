//! When a device differs from its adapter.

use super::*;

const DIFFERS: &str = "vigia.out.differs";

/// A set point that feeds a register, which starts at 0.
fn fed(register: &str, adapter: &str) -> Story {
    let mut story = Story::new(
        &format!(
            "<tag name='sp' value='0'/><tag name='out' link='plc' holding='0' writable='true' {register}/>"
        ),
        &format!("<adapters><continuous tag='sp' to='out' {adapter}/></adapters>"),
    );
    story.set("out", 0);
    story
}

#[test]
fn nothing_is_compared_before_the_adapters_first_write() {
    let mut story = fed("", "hold='true'");
    story.set("out", 7).link(false).link(true).wait(60_000);
    assert!(story.sent().is_empty() && story.history(DIFFERS).is_empty());
}

#[test]
fn values_are_compared_as_the_wire_has_them() {
    let mut story = fed("factor='0.1'", "hold='true'");
    assert_eq!(story.write("sp", 25.04).wait(60_000).sent(), ["out=25"]);
    assert_eq!(story.history(DIFFERS), NOTHING);
}

#[test]
fn a_register_that_clears_itself_is_a_fault_only_with_hold() {
    for (adapter, state) in [("", "normal"), ("hold='true'", "unacked")] {
        let mut story = fed("", adapter);
        story.write("sp", 1).wait(500).set("out", 0).wait(60_000);
        assert_eq!((story.state(DIFFERS), story.sent().len()), (state, 1));
        if adapter.is_empty() {
            assert_eq!(story.link(false).link(true).wait(60_000).state(DIFFERS), "normal");
        }
    }
}

#[test]
fn hold_gives_up_on_a_value_that_does_not_stay() {
    let mut story = fed("", "hold='true'");
    story.write("sp", 25).wait(5000).sent();
    for _ in 0..6 {
        story.link(false).set("out", 0).link(true).wait(500);
    }
    assert_eq!(story.wait(60_000).sent(), ["out=25"; 3]);
    assert!(story.alarm(DIFFERS).message.contains("after 3 more writes"));

    // Once a value has stayed, the count begins again.
    story.write("out", 25).wait(5000).sent();
    for _ in 0..6 {
        story.link(false).set("out", 0).link(true).wait(5000);
    }
    assert_eq!(story.sent(), ["out=25"; 6]);
}

#[test]
fn hold_leaves_a_panels_value_alone_through_an_outage_but_not_through_a_restart() {
    let mut story = fed("", "hold='true'");
    story.write("sp", 44).wait(5000).sent();
    story.set("out", 10).wait(100).link(false).wait(2000).link(true).wait(60_000);
    assert_eq!((story.sent().len(), story.state(DIFFERS)), (0, "unacked"));
    assert_eq!(story.link(false).set("out", 0).link(true).wait(100).sent(), ["out=44"]);
}

#[test]
fn entering_a_set_point_again_writes_it_only_where_the_alarm_stands() {
    let mut story = fed("", "");
    assert_eq!(story.write("sp", 44).wait(5000).enter("sp", 44).sent(), ["out=44"]);
    story.link(false).set("out", 0).link(true).wait(60_000);
    assert_eq!(story.write("sp", 44).wait(100).sent(), NOTHING, "a program may repeat itself");
    assert_eq!(story.enter("sp", 44).wait(100).sent(), ["out=44"]);
    assert_eq!(story.state(DIFFERS), "returned");
}

#[test]
fn an_edit_does_not_set_off_a_write_on_start() {
    let mut story = Story::new(
        "<tag name='sp' type='u16'/><tag name='out' link='plc' holding='0' writable='true'/>",
        "<adapters><continuous tag='sp' to='out' write-on-start='true'/></adapters>",
    );
    story.set("out", 0).edit("type='u16'", "type='u16' value='3'").wait(60_000);
    assert_eq!((story.sent().len(), story.state(DIFFERS)), (0, "unacked"));
}

#[test]
fn hold_never_writes_from_a_bad_source() {
    let mut story = Story::new(
        "<tag name='knob' link='plc' holding='1'/><tag name='out' link='plc' holding='0' writable='true'/>",
        "<adapters><continuous tag='knob' to='out' hold='true'/></adapters>",
    );
    story.set("out", 0).set("knob", 1).set("knob", 96).wait(5000).sent();
    story.link(false).set("out", 0).spoil("knob").link(true).wait(60_000);
    assert_eq!((story.sent().len(), story.state(DIFFERS)), (0, "unacked"));
    assert_eq!(story.set("knob", 96).wait(100).sent(), ["out=96"]);
    assert_eq!(story.state(DIFFERS), "returned");
}

#[test]
fn what_an_edit_changes_is_not_written_even_by_hold() {
    let mut story = fed("factor='1'", "hold='true'");
    story.write("sp", 20).wait(5000).sent();
    story.edit("factor='1'", "factor='0.1'").link(false).link(true).wait(60_000);
    assert_eq!(story.sent(), NOTHING);
    assert!(story.alarm(DIFFERS).message.contains("out was 2 when"));
}

#[test]
fn a_heartbeat_is_summed_up_in_the_audit_log() {
    let site = tempfile::tempdir().unwrap();
    let body = format!(
        "{PLC}<tags><tag name='beat' link='plc' holding='0' writable='true'/></tags>
        <scripts><script name='heart' every='1s'>write(\"beat\", 1);</script></scripts>"
    );
    let mut story = Story::start(&body, Mode::Live, Some(site.path()));
    story.set("beat", 0).wait(1_500_000).write("beat", 7).plant.stop();
    let files =
        std::fs::read_dir(site.path().join("logs")).unwrap().map(|file| file.unwrap().path());
    let audits =
        files.filter(|path| path.file_name().unwrap().to_string_lossy().starts_with("audit."));
    let log: String = audits.map(|path| std::fs::read_to_string(path).unwrap()).collect();
    let summed =
        |line: &str| line.split_once(" more times")?.0.rsplit(' ').next()?.parse::<usize>().ok();
    let count: usize = log.lines().map(|line| summed(line).unwrap_or(1)).sum();
    assert_eq!((log.lines().count(), count), (9, story.sent().len()), "{log}");
}

#[test]
fn what_changes_while_an_output_is_switched_off_raises_the_alarm_and_is_not_written_over() {
    let mut story = fed("", "hold='true'");
    story.write("sp", 20).wait(5000).sent();
    story.switch("out", Property::Provider, false).set("out", 5).wait(5000);
    story.switch("out", Property::Provider, true).wait(60_000);
    assert_eq!(story.sent(), NOTHING);
    assert!(story.alarm(DIFFERS).message.contains("while the tag was switched off"));
}

const OUT: &str = "<tag name='out' link='plc' holding='0' writable='true'/>";
const INPUT: &str = "<tag name='input' link='plc' holding='1'/>";

#[test]
fn entering_a_set_point_again_reaches_through_an_expression() {
    let mut story = Story::new(
        &format!("<tag name='sp' value='0'/><tag name='twice' expr='sp * 2'/>{OUT}"),
        "<adapters><continuous tag='twice' to='out'/></adapters>",
    );
    story
        .set("out", 0)
        .write("sp", 4)
        .wait(5000)
        .link(false)
        .set("out", 0)
        .link(true)
        .wait(60_000)
        .sent();
    assert_eq!(story.enter("sp", 4).wait(100).sent(), ["out=8"]);
}

#[test]
fn an_input_that_returns_unchanged_leaves_what_an_operator_wrote_over_its_adapter() {
    let mut story = Story::new(
        &format!("{INPUT}<tag name='mid' value='0'/>{OUT}"),
        "<adapters><continuous tag='input' to='mid'/><continuous tag='mid' to='out'/></adapters>",
    );
    story
        .set("out", 0)
        .set("input", 10)
        .set("input", 11)
        .wait(100)
        .write("mid", 0)
        .wait(100)
        .sent();
    assert_eq!(story.spoil("input").wait(100).set("input", 11).wait(100).sent(), NOTHING);
    assert_eq!(story.set("input", 12).wait(100).sent(), ["out=12"]);
    assert!(story.spoil("input").get("mid").starts_with("bad"));
    assert_eq!(story.write("mid", 1).wait(100).set("input", 12).wait(100).sent(), ["out=1"]);
}

/// An output that an input switches on and off, with a set point that is written on start.
fn permitted() -> Story {
    let mut story = Story::new(
        &format!("{INPUT}<tag name='permit' expr='input > 0'/><tag name='sp' value='60'/>{OUT}"),
        "<adapters><continuous tag='sp' to='out' write-on-start='true'/>
        <continuous tag='permit' to='out' to-property='state'/></adapters>",
    );
    assert_eq!(story.set("out", 0).wait(20_000).sent(), NOTHING);
    story
}

#[test]
fn a_write_on_start_waits_for_the_adapter_that_switches_its_output() {
    assert_eq!(permitted().set("input", 1).wait(100).sent(), ["out=60"]);
    assert_eq!(permitted().set("input", 0).set("input", 1).wait(100).sent(), NOTHING);
    assert_eq!(permitted().edit("input > 0", "true").wait(100).sent(), NOTHING);
}

#[test]
fn while_a_write_on_start_waits_a_command_goes_out_and_takes_its_place() {
    assert_eq!(permitted().write("sp", 20).wait(100).set("input", 1).wait(100).sent(), ["out=20"]);
    assert_eq!(permitted().write("out", 5).wait(100).set("input", 1).wait(100).sent(), ["out=5"]);
}

#[test]
fn a_write_on_start_that_an_edit_of_its_switch_calls_off_raises_the_alarm() {
    let mut story = permitted();
    story.edit("<continuous tag='permit' to='out' to-property='state'/>", "").wait(60_000);
    assert_eq!((story.sent().len(), story.state(DIFFERS)), (0, "unacked"));
}

#[test]
fn a_first_value_leaves_what_an_operator_wrote_over_its_adapter() {
    let mut story = Story::new(
        &format!("{INPUT}<tag name='mid' value='0'/>{OUT}"),
        "<adapters><continuous tag='input' to='mid'/><continuous tag='mid' to='out'/></adapters>",
    );
    story.set("out", 0).write("mid", 50).wait(100).set("input", 10).wait(100);
    story.spoil("input").edit("holding='1'", "holding='1' factor='2'").set("input", 20).wait(100);
    assert_eq!(story.sent(), ["out=50"]);
    assert_eq!(story.set("input", 22).wait(100).sent(), ["out=22"]);
}

#[test]
fn an_input_that_returns_unchanged_does_not_switch_an_isolated_output_on() {
    let mut story = permitted();
    story.set("input", 1).wait(100).switch("out", Property::State, false);
    story.edit("input > 0", "input * 2").set("input", 3).edit("holding='0'", "holding='2'");
    assert_eq!(story.spoil("input").wait(100).set("input", 1).get("out"), "bad: it is not scanned");
}
