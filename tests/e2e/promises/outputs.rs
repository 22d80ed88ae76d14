//! No output moves unasked, and none differs in silence.

use super::*;
use serde_json::json;

#[test]
fn a_second_run_of_a_plant_refuses_to_start_and_a_simulation_does_not() {
    let mut boiler = Boiler::new("write-on-start='true'", "");
    let mut plant = boiler.site.run(&[]);
    plant.has("out", 60).set("sp", 25).has("out", 25);
    let second = boiler.site.vigia(&["run", "--headless", "--for", "5s"]).refused();
    assert_has(&second, &["already running", &format!("process {}", plant.process.id())]);
    boiler.site.vigia(&["run", "--headless", "--simulate", "--for", "100ms"]).ok();
    boiler.site.vigia(&["screenshot", "-o", "shot.png", "--after", "300ms"]).ok();
    std::fs::remove_dir_all(boiler.site.path("logs")).unwrap();
    assert_has(
        &boiler.site.vigia(&["run", "--headless", "--for", "5s"]).refused(),
        &["already running"],
    );
    assert_eq!(boiler.device.writes(), "0=60 0=25");
}

#[test]
fn a_screenshot_neither_resets_nor_drives_a_board() {
    let site = Site::new(
        "<links><firmata name='b' port='../board'/></links>
        <tags><tag name='relay' link='b' pin='d:12:o' on-connect='true'/></tags>",
    );
    let mut board = Board::plug(&site, "uno", &[]);
    site.vigia(&["screenshot", "-o", "shot.png", "--after", "3s"]).ok();
    board.0.say("stats");
    let said: Vec<String> = std::iter::repeat_with(|| board.0.line())
        .take_while(|line| !line.starts_with("stats"))
        .collect();
    assert!(!said.iter().any(|line| line == "open" || line == "out 12 1"), "{said:?}");
    let _plant = site.run(&[]);
    board.0.expect("open");
    board.0.expect("out 12 1");
}

#[test]
fn a_value_that_waits_behind_a_slow_write_survives_a_reload() {
    let mut boiler = Boiler::new("", "");
    let mut plant = boiler.site.run(&[]);
    boiler.settle(&mut plant);
    boiler.device.slow_down(1.5);
    plant.set("sp", 100).set("sp", 0);
    boiler.site.apply(&plant, "</tags>", "<tag name='new' value='1'/></tags>");
    until("both have come", || boiler.device.writes() == "0=100 0=0");
}

#[test]
fn a_set_point_that_is_renamed_without_was_does_not_send_its_default_on_start() {
    let mut boiler = Boiler::new("write-on-start='true'", "");
    boiler.site.run(&[]).has("out", 60).set("sp", 25).has("out", 25).stop();
    boiler.site.edit("config/plant.xml", "name='sp'", "name='target'");
    boiler.site.edit("config/plant.xml", "tag='sp'", "tag='target'");
    boiler.site.run(&[]).alarm("vigia.out.differs", "unacked").stop();
    assert_has(&boiler.site.log("vigia"), &["give that tag was=\"sp\""]);
    assert_eq!(boiler.device.writes(), "0=60 0=25");
}

#[test]
fn a_fallback_that_is_only_provisional_writes_nothing() {
    let fallback = "<tags><tag name='pick' expr='if is_good(\"probe\") { probe } else { sp }'/><tag name='probe' link='plc' holding='2'/></tags>";
    let mut boiler = Boiler::new("", fallback);
    boiler.site.edit("config/plant.xml", "continuous tag='sp'", "continuous tag='pick'");
    boiler.device.set("holding 2", "7");
    let mut plant = boiler.site.run(&[]);
    plant.has("pick", 7).set("out", 33);
    boiler.site.apply(&plant, "timeout='5s'", "timeout='4s'");
    boiler.settle(&mut plant);
    boiler.device.set("holding 2", "8");
    plant.has("out", 8);
    assert_eq!(boiler.device.writes(), "0=33 0=8");
}

#[test]
fn a_device_that_misses_a_value_raises_an_alarm() {
    let mut boiler = Boiler::new("", "");
    let mut plant = boiler.site.run(&[]);
    boiler.settle(&mut plant);
    plant.set("sp", 25).has("out", 25);
    let mut boiler = boiler.restart_device(|_| _ = plant.is_bad("out", "down"));
    let alarm = plant.latest("alarm", "vigia.out.differs", |line| line["state"] == "unacked");
    assert_has(
        alarm["message"].as_str().unwrap(),
        &["out was 0", "from sp gave 25", "came back without it"],
    );
    assert_eq!(boiler.device.writes(), "");
    plant
        .set("out", 25)
        .alarm("vigia.out.differs", "returned")
        .send(json!({"ack": "vigia.out.differs"}));

    let mut boiler = boiler.restart_device(|_| _ = plant.is_bad("out", "down").set("sp", 30));
    plant.has("out", 0).alarm("vigia.out.differs", "unacked").stop();
    let mut plant = boiler.site.run(&[]);
    boiler.settle(&mut plant);
    plant.alarm("vigia.out.differs", "unacked");
    assert_eq!(boiler.device.writes(), "");
}

#[test]
fn hold_writes_to_a_device_that_comes_back_and_never_fights_a_panel() {
    let mut boiler = Boiler::new("hold='true'", "");
    let mut plant = boiler.site.run(&[]);
    boiler.settle(&mut plant);
    plant.set("sp", 25).has("out", 25);
    let mut boiler = boiler.restart_device(|_| _ = plant.is_bad("out", "down").set("sp", 30));
    plant.has("out", 30);
    boiler.device.set("holding 0", "7");
    plant.has("out", 7).alarm("vigia.out.differs", "unacked");
    assert_eq!(boiler.device.writes(), "0=30");
}

#[test]
fn hold_lights_the_lamp_of_a_board_that_was_reset() {
    let site = Site::new(
        "<links><firmata name='b' port='../board' timeout='3s'/></links>
        <tags><tag name='level' value='0.3'/><tag name='lamp' link='b' pin='d:9:p'/></tags>
        <adapters><continuous tag='level' to='lamp' write-on-start='true' hold='true'/></adapters>",
    );
    let mut board = Board::plug(&site, "uno", &[]);
    let mut plant = site.run(&[]);
    plant.has("lamp", 0.302);
    board.0.say("reset");
    plant.alarm("vigia.b.lost", "returned").has("lamp", 0.302).stop();
    assert_eq!(site.log("vigia").matches("writes that again").count(), 1);
}
