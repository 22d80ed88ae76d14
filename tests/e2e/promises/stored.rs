//! What is stored is what comes back, and what is unknown is not the default.

use super::*;
use rustix::process::Signal;
use serde_json::json;
use std::fs;

/// Runs the plant until an operator has set 25 and an alarm stands, and ends it by a signal.
fn boiler_at_25(end: Signal) -> Boiler {
    let mut boiler = Boiler::new("write-on-start='true'", "");
    let mut plant = boiler.site.run(&[]);
    boiler.device.set("holding 1", "95");
    plant.has("out", 60).alarm("hot", "unacked").set("sp", 25).has("out", 25);
    plant.process.end(end);
    boiler.restart_device(|_| ())
}

fn zero(site: &Site, name: &str) {
    let length = fs::metadata(site.path(name)).unwrap().len();
    assert!(length > 0);
    fs::write(site.path(name), vec![0; length as usize]).unwrap();
}

#[test]
fn a_start_on_a_full_disk_has_the_stored_values_and_alarms() {
    for end in [Signal::TERM, Signal::KILL] {
        let mut boiler = boiler_at_25(end);
        boiler.site.write("full", "");
        let mut plant = boiler.site.run_on_small_disk();
        plant
            .has("sp", 25.0)
            .has("out", 25)
            .alarm("hot", "returned")
            .alarm("vigia.disk", "unacked");
        boiler.site.write("config/plant.xml", &boiler.site.read("config/plant.xml"));
        plant.process.tells("plant reloaded");
        assert_eq!(
            plant.try_set("sp", 26),
            json!({"event": "write", "tag": "sp", "ok": true, "stored": false})
        );
        fs::remove_file(boiler.site.path("full")).unwrap();
        plant.has("out", 26).alarm("vigia.disk", "returned").process.end(Signal::KILL);
        assert_eq!(boiler.device.writes(), "0=25 0=26");
        boiler.site.run(&[]).has("sp", 26.0);
    }
}

#[test]
fn a_damaged_database_is_made_up_for_by_the_copy() {
    type Damage = fn(&Site);
    let damages: [(Signal, Damage); 4] = [
        (Signal::TERM, |site| zero(site, "logs/vigia.db")),
        (Signal::TERM, |site| {
            fs::File::options()
                .write(true)
                .open(site.path("logs/vigia.db"))
                .unwrap()
                .set_len(9000)
                .unwrap()
        }),
        (Signal::TERM, |site| fs::remove_file(site.path("logs/vigia.db")).unwrap()),
        (Signal::KILL, |site| zero(site, "logs/vigia.db-wal")),
    ];
    for (end, damage) in damages {
        let mut boiler = boiler_at_25(end);
        damage(&boiler.site);
        let mut plant = boiler.site.run(&[]);
        plant.has("out", 25).alarm("hot", "returned").alarm("vigia.database", "unacked").stop();
        assert_eq!(boiler.device.writes(), "0=25");
        fs::remove_file(boiler.site.path("logs/vigia.state")).unwrap();
        boiler.site.run(&[]).has("sp", 25.0).alarm("hot", "returned");
    }
}

#[test]
fn a_value_that_is_lost_is_bad_until_someone_sets_it() {
    let mut boiler = boiler_at_25(Signal::TERM);
    zero(&boiler.site, "logs/vigia.db");
    zero(&boiler.site, "logs/vigia.state");
    boiler
        .site
        .run(&[])
        .is_bad("sp", "cannot be read back")
        .alarm("vigia.database", "unacked")
        .stop();
    boiler.site.edit("config/plant.xml", "write-on-start='true'", "");
    let mut plant = boiler.site.run(&[]);
    boiler.settle(&mut plant);
    plant.is_bad("sp", "cannot be read back").set("sp", 30).has("out", 30);
    assert_eq!(boiler.device.writes(), "0=30");
}

#[test]
fn a_restored_backup_wins_over_the_copy() {
    let boiler = boiler_at_25(Signal::TERM);
    let site = &boiler.site;
    fs::copy(site.path("logs/vigia.db"), site.path("backup.db")).unwrap();
    site.run(&[]).set("sp", 40).stop();
    fs::copy(site.path("backup.db"), site.path("logs/vigia.db")).unwrap();
    let mut plant = site.run(&[]);
    until("the log says so", || site.log("vigia").contains("taken for a restored backup"));
    plant.has("sp", 25.0).process.end(Signal::KILL);
    site.run(&[]).has("sp", 25.0).stop();
    assert!(!site.log("alarms").contains("vigia.database"));
}

#[test]
fn a_kill_on_the_answer_loses_no_command() {
    let site = Site::new(&format!("<tags>{SP}</tags>"));
    for value in 1..=20 {
        let mut plant = site.run(&[]);
        plant.has("sp", if value == 1 { 60.0 } else { f64::from(value - 1) });
        plant.set("sp", value).process.end(Signal::KILL);
        assert_has(&site.log("audit"), &[&format!("wrote sp = {value} ")]);
    }
}

#[test]
fn a_retained_value_comes_back_with_its_name_and_moves_nothing() {
    let mut boiler = Boiler::new("write-on-start='true'", "");
    let adapter = "<continuous tag='sp' to='out' write-on-start='true'/>";
    let mut plant = boiler.site.run(&[]);
    plant.has("out", 60).set("sp", 25).has("out", 25);
    boiler.site.apply(&plant, adapter, "<!--adapter-->");
    boiler.site.apply(&plant, SP, "<!--sp-->");
    plant.stop();
    let mut plant = boiler.site.run(&[]);
    boiler.settle(&mut plant);
    boiler.site.apply(&plant, "<!--sp-->", SP);
    boiler.site.apply(&plant, "<!--adapter-->", adapter);
    plant.has("sp", 25.0).process.tells("sp is back");
    boiler.site.apply(&plant, "value='60'", "value='60' type='i32'");
    plant.has("sp", 25);
    boiler.settle(&mut plant);
    assert_eq!(boiler.device.writes(), "0=60 0=25");
}

#[test]
fn reading_history_leaves_no_file_behind() {
    let site = Site::new("<tags><tag name='x' value='1' history='true'/></tags>");
    let files = || {
        let names = fs::read_dir(site.path("logs")).unwrap().map(|file| file.unwrap().file_name());
        names.collect::<std::collections::BTreeSet<_>>()
    };
    for end in [Signal::TERM, Signal::KILL] {
        let mut plant = site.run(&[]);
        plant.set("x", 2);
        until("the sample is stored", || {
            site.vigia(&["history", "--tag", "x"]).out.contains(",2,good")
        });
        plant.process.end(end);
        let _ = fs::remove_file(site.path("logs/vigia.db-shm"));
        let before = files();
        assert_has(&site.vigia(&["history", "--tag", "x"]).ok(), &[",2,good"]);
        site.vigia(&["report", "-o", "report.html"]).ok();
        assert_eq!(files(), before);
    }
}

#[test]
fn history_follows_a_rename() {
    let site = Site::new("<tags><tag name='x' value='1' history='true'/></tags>");
    let values = |tag| {
        let csv = site.vigia(&["history", "--tag", tag]).ok();
        let mut values: Vec<String> =
            csv.lines().skip(1).map(|row| row.split(',').nth(2).unwrap().into()).collect();
        values.retain(|value| !value.is_empty());
        values.dedup();
        values
    };
    let mut plant = site.run(&[]);
    plant.set("x", 2);
    site.apply(&plant, "name='x'", "name='y' was='x'");
    plant.has("y", 2.0).set("y", 3).stop();
    assert_eq!(values("y"), ["1", "2", "3"]);

    // This time `was` is added only after the new name has history of its own.
    site.edit("config/plant.xml", "name='y' was='x'", "name='z'");
    let mut plant = site.run(&[]);
    plant.set("z", 4);
    site.apply(&plant, "name='z'", "name='z' was='y'");
    plant.set("z", 5).stop();
    assert_eq!(values("z"), ["1", "2", "3", "1", "4", "5"]);
}

#[test]
fn a_database_that_another_program_has_locked_is_named_as_that() {
    let site = Site::new(&format!("<tags>{SP}</tags>"));
    let mut plant = site.run(&[]);
    plant.set("sp", 25);
    let other = rusqlite::Connection::open(site.path("logs/vigia.db")).unwrap();
    other.execute_batch("BEGIN IMMEDIATE").unwrap();
    assert_eq!(plant.try_set("sp", 26)["stored"], false);
    let alarm = plant.latest("alarm", "vigia.disk", |_| true);
    assert_has(alarm["message"].as_str().unwrap(), &["is locked", "end the program"]);
    drop(other);
    plant.alarm("vigia.disk", "returned").process.end(Signal::KILL);
    site.run(&[]).has("sp", 26.0);
}

#[test]
fn a_set_point_that_is_renamed_without_was_is_not_written_on_any_start() {
    let mut boiler = boiler_at_25(Signal::TERM);
    let site = &boiler.site;
    site.edit("config/plant.xml", "name='sp'", "name='target'");
    site.edit("config/plant.xml", "tag='sp'", "tag='target'");
    for _ in 0..2 {
        let mut plant = site.run(&[]);
        let alarm = plant.latest("alarm", "vigia.out.differs", |_| true);
        assert_has(
            alarm["message"].as_str().unwrap(),
            &["A stored set point is lost", "to a renamed tag"],
        );
        plant.has("out", 0).stop();
    }
    site.edit("config/plant.xml", "name='target'", "name='target' was='sp'");
    site.run(&[]).has("out", 25);
    assert_eq!(boiler.device.writes(), "0=25");
}

#[test]
fn a_set_point_is_written_again_only_when_a_client_says_so() {
    let mut boiler = boiler_at_25(Signal::TERM);
    boiler.site.edit("config/plant.xml", "write-on-start='true'", "");
    let mut plant = boiler.site.run(&[]);
    plant.alarm("vigia.out.differs", "unacked").set("sp", 25);
    boiler.settle(&mut plant);
    assert_eq!(boiler.device.writes(), "");
    plant.send(json!({"set": "sp", "value": 25, "again": true})).has("out", 25);
}
