//! Named states, limits from tags, fault words and notes.

use crate::support::*;
use rustix::process::Signal;
use serde_json::json;

#[test]
fn a_state_has_its_words_in_json_logs_alarms_and_history() {
    let site = Site::new(
        "<tags><tag name='pump' value='Stopped' states='0=Stopped, 3==Fault' history='true'/></tags>
         <alarms><alarm name='tripped' tags='pump' type='state' value='-fault'/></alarms>",
    );
    assert_has(&site.vigia(&["check"]).refused(), &["put a comma before the next code"]);
    site.edit("config/plant.xml", "==Fault", "=-Fault");
    let mut plant = site.run(&[]);
    plant
        .set("pump", "-fault")
        .latest("tag", "pump", |line| line["value"] == 3.0 && line["text"] == "-Fault");
    plant.latest("alarm", "tripped", |line| line["message"] == "pump is -Fault");
    assert_has(plant.try_set("pump", "Runing")["error"].as_str().unwrap(), &["Stopped"]);
    assert_eq!(plant.try_set("pump", 7)["ok"], false);
    site.apply(&plant, "history='true'", "history='true' max='9'");
    plant.set("pump", 7).stop();
    assert_has(&site.log("audit"), &["-Fault", "Stopped"]);
    assert_has(
        &site.vigia(&["history", "--tag", "pump"]).ok(),
        &["quality,text\n", ",0,good,Stopped\n", ",3,good,'-Fault\n", ",7,good,7\n"],
    );
}

#[test]
fn a_limit_from_a_tag_keeps_its_deadband() {
    let site = Site::new(
        "<tags><tag name='temp' value='0'/><tag name='limit' value='80'/></tags>
         <alarms><alarm name='hot' tags='temp' type='max' value-from='limit' deadband='2'/></alarms>",
    );
    let mut plant = site.run(&[]);
    for value in [79.0, 80.1, 79.9, 80.2] {
        plant.set("temp", value);
    }
    plant.set("limit", 90).alarm("hot", "returned").stop();
    let raised = plant.seen.iter().filter(|line| line["change"] == "raised");
    assert_eq!(raised.map(|line| line["value"].clone()).collect::<Vec<_>>(), [80.1]);
}

#[test]
fn a_limit_that_turns_bad_holds_and_is_alarmed() {
    let site = Site::new(
        "<links><modbus name='plc' host='plc'/></links>
         <tags><tag name='temp' value='0'/><tag name='limit' link='plc' holding='0'/></tags>
         <alarms><alarm name='hot' tags='temp' type='max' value-from='limit'/></alarms>",
    );
    site.write(
        "a.scenario",
        "set limit 80\nwait 1s\nfail plc\nwait 5s\nexpect alarm vigia.alarm.hot.limit unacked\nset temp 81\nexpect alarm hot unacked
         spoil limit\noff 1m\nwait 1m\nexpect alarm hot unacked
         set limit 90\nrestore plc\nwait 5s\nexpect alarm hot returned\nexpect alarm vigia.alarm.hot.limit returned",
    );
    site.vigia(&["test", "a.scenario"]).ok();
}

#[test]
fn each_bit_of_a_fault_word_is_an_alarm_with_its_help_and_notes() {
    let site = Site::new(
        "<tags><tag name='word' type='i16' value='0' retain='true'/></tags>
         <alarms><alarm name='drive' tags='word' bits='0=Overload, 1=Leak, 15=Stop' help='Call the works'/></alarms>",
    );
    let mut plant = site.run(&[]);
    plant.set("word", -32767).alarm("drive.0", "unacked");
    plant.latest("alarm", "drive.15", |line| {
        line["message"] == "word: Stop" && line["help"] == "Call the works"
    });
    plant.send(json!({"ack": "drive.0", "reason": "rags"})).alarm("drive.0", "acked");
    plant.send(json!({"note": "drive.15", "reason": "<b>pressed</b>\nby a visitor", "id": 1}));
    plant.next("its answer", |line| line["event"] == "done");
    assert!(plant.seen.iter().all(|line| line["alarm"] != "drive.1"));
    plant.process.end(Signal::KILL);
    site.run(&[]).latest("alarm", "drive.15", |line| {
        line["state"] == "unacked" && line["reason"] == "<b>pressed</b>\nby a visitor"
    });
    assert_has(&site.log("alarms"), &["rags", "pressed</b>\\nby a visitor"]);
    assert_has(&site.vigia(&["report"]).ok(), &["rags", "&lt;b&gt;pressed"]);
    site.edit("config/plant.xml", "15=", "16=");
    assert_has(&site.vigia(&["check"]).refused(), &["has no bit 16", "0 to 15"]);
}
