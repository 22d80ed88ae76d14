//! One plant against pymodbus, Mosquitto and PostgreSQL at once, while it is edited, killed and starved of disk.

use crate::support::*;
use rustix::process::Signal;
use serde_json::{Value, json};
use std::collections::BTreeSet;

/// The times at which `high` was raised, by some alarm lines.
fn raises<'a>(lines: impl IntoIterator<Item = &'a Value>) -> BTreeSet<String> {
    let raised =
        lines.into_iter().filter(|line| line["alarm"] == "high" && line["change"] == "raised");
    raised.map(|line| line["time"].as_str().unwrap().into()).collect()
}

#[test]
fn the_device_gets_only_what_was_asked_for_and_every_keeper_gets_every_alarm() {
    let postgres = Postgres::new();
    let port = free_port().to_string();
    let mqtt = Mosquitto::with_plant(&format!(
        "<links><modbus name='plc' host='127.0.0.1:{port}' timeout='5003ms'/></links>
        <tags><tag name='sp' value='60' retain='true' history='true'/><tag name='spare' value='0'/>
            <tag name='level' link='plc' holding='1' factor='1'/><tag name='out' link='plc' holding='0' writable='true'/>
            <tag name='pick' expr='if is_good(\"level\") {{ sp }} else {{ 0 }}'/></tags>
        <adapters><continuous tag='pick' to='out' hold='true'/></adapters>
        <alarms><alarm name='high' tags='level' type='max' value='90'/></alarms>
        <servers><mqtt BROKER tags='sp*'/>
            <postgres host='127.0.0.1:{}' database='postgres' user='vigia' password-file='password' ca='ca'/></servers>",
        postgres.1
    ));
    let site = &mqtt.site;
    site.write("config/ca", &postgres.0.read("vigia.crt"));
    let (_broker, _database) = (mqtt.start(), postgres.start());
    let watcher = mqtt.watch("vigia/alarms/high/#");
    let mut device = Device::start("tcp", &port);
    let mut plant = site.run_on_small_disk();
    let mut asked = Vec::new();
    let mut announced = BTreeSet::new();
    for round in 1..=12 {
        let is_starved = round % 4 == 2;
        plant.has("level", 0);
        if is_starved {
            site.write("full", "");
        }
        let answer = plant.try_set("sp", round);
        assert!(answer["ok"] == true && (!is_starved || answer["stored"] == false), "{answer}");
        asked.push(format!("0={round}"));
        device.set("holding 1", "95");
        plant.has("out", round).alarm("high", "unacked");
        match round % 3 {
            0 => site.apply(
                &plant,
                &format!("timeout='{}ms'", 5000 + round),
                &format!("timeout='{}ms'", 5003 + round),
            ),
            1 => site.apply(
                &plant,
                "<tag name='spare'",
                &format!("<tag name='spare{round}' value='0'/><tag name='spare'"),
            ),
            _ => site.apply(&plant, "value='6", "value='61"),
        }
        device.set("holding 1", "0");
        plant.alarm("high", "returned");
        if is_starved {
            std::fs::remove_file(site.path("full")).unwrap();
            plant.alarm("vigia.disk", "returned");
        }
        plant.send(json!({"ack": "high"})).alarm("high", "normal");
        if round % 2 == 1 || round % 4 == 0 {
            announced.extend(raises(&plant.seen));
            plant.process.end(Signal::KILL);
            // Every other start is on a full disk.
            if round % 4 == 1 {
                site.write("full", "");
            }
            plant = site.run_on_small_disk();
            plant.has("sp", f64::from(round));
        }
    }
    assert_eq!(announced.len(), 12);
    let mut published = Vec::new();
    while !raises(&published).is_superset(&announced) {
        match watcher.line().split_once(' ').unwrap().1 {
            // A restart clears the topic of an alarm that is normal.
            "(null)" => {}
            line => published.push(serde_json::from_str(line).unwrap()),
        }
    }
    let count = "SELECT count(*) FROM vigia_events WHERE alarm = 'high' AND change = 'raised'";
    until("PostgreSQL has each raise once", || postgres.ask(count) == "12");
    plant.stop();
    assert_eq!(device.writes(), asked.join(" "));
    assert!(!site.log("alarms").contains("differs"));
}
