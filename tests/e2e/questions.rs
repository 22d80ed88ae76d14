//! Questions to history.

use crate::support::*;
use serde_json::json;

#[test]
fn each_statistic_goes_by_shifts_and_days_and_a_total_outlives_the_samples() {
    let site = Site::new(
        "<history keep='1d'/><tags history='true'><tag name='meter' value='100'/><tag name='pump' value='0' states='0=Off, 2=On'/>
           <tag name='used'><total kind='counter' of='meter' reset='shift'/></tag></tags>",
    );
    site.edit(
        "config/plant.xml",
        "scan='100ms'",
        "scan='10m' timezone='Europe/Berlin' shifts='06:00, 14:00, 22:00'",
    );
    site.write(
        "a.scenario",
        "at 2026-10-24 21:00\nwait 2h\nset pump On\nset meter 110\nwait 1h\nset pump Off\nset meter 125\nwait 1h\nset pump On\nwait 7h
         expect history pump time On last shift = 25200
         expect history pump count On last shift = 2
         expect history pump count last shift = 3
         expect history meter difference last shift = 25
         expect history meter sum last shift = 235
         expect used.previous = 25
         wait 6d\nset meter 130\nwait 1m
         expect history used total month = 30
         expect history used total last week = 25",
    );
    site.vigia(&["test", "a.scenario"]).ok();
}

#[test]
fn the_command_line_stdio_and_the_library_give_one_answer() {
    let site = Site::new(
        "<history commit='100ms'/><tags><tag name='pump' value='0' states='0=Off, 2=On' history='true'/></tags>",
    );
    let mut plant = site.run(&[]);
    plant.set("pump", 2).set("pump", 0).set("pump", 2);
    until("both starts are counted", || {
        plant.send(json!({"history": "pump", "statistic": "count", "state": "On", "from": "1d"}));
        plant.next("its answer", |line| line["event"] == "history")["samples"][0]["value"] == 2.0
    });
    plant.send(json!({"history": "pump", "statistic": "time", "state": "Fast"}));
    assert_has(
        &plant.next("a refusal", |line| line["event"] == "error").to_string(),
        &["has no state", "0=Off, 2=On"],
    );
    plant.stop();
    let count = ["history", "--tag", "pump", "--statistic", "count", "--state", "on"];
    assert_has(&site.vigia(&count).ok(), &[",pump,2,good,0,2,"]);
    assert_has(
        &site.vigia(&[&count[..], &["--every", "shift"]].concat()).refused(),
        &["has no shifts"],
    );

    let runtime = vigia::Plant::load(site.path("config/plant.xml")).unwrap().start().unwrap();
    let [from, to] = ["2020-01-01", "2100-01-01"].map(|date| date.parse().unwrap());
    let intervals =
        runtime.statistic("pump", vigia::Statistic::CountOf("On".into()), from, to, None).unwrap();
    assert_eq!(intervals[0].value, Some(2.0));
}

#[test]
fn a_question_that_begins_in_a_gap_goes_on_from_the_value_before_it() {
    let site = Site::new(
        "<links><modbus name='plc' host='plc'/></links><tags history='true'><tag name='same' link='plc' holding='0'/><tag name='meter' link='plc' holding='1'/></tags>",
    );
    site.edit("config/plant.xml", "scan='100ms'", "scan='1m'");
    site.write(
        "a.scenario",
        "at 2026-05-01 23:50\nset same 50\nset meter 50\nwait 2m\nfail plc\nwait 30m\nset meter 500\nrestore plc\nwait 2m
         expect history same count last day = 0\nexpect history same sum day = 0\nexpect history meter difference day = 450",
    );
    site.vigia(&["test", "a.scenario"]).ok();
}
