//! The Firmata link against real StandardFirmata, on an emulated Uno and Mega.

use crate::support::*;

fn plant(tags: &str) -> Site {
    Site::new(&format!(
        "<links><firmata name='b' port='../board' timeout='3s'/></links><tags>{tags}</tags>"
    ))
}

const UNO: &str = "<tag name='knob' link='b' pin='a:0:i'/><tag name='button' link='b' pin='d:2:u'/><tag name='sense' link='b' pin='d:8:i'/>
    <tag name='lamp' link='b' pin='d:9:p'/><tag name='led' link='b' pin='d:13:o'/><tag name='relay' link='b' pin='d:12:o' on-connect='restore'/>
    <tag name='spare' link='b' pin='a:3:o'/><tag name='arm' link='b' pin='d:7:s'/><tag name='wrong' link='b' pin='d:4:p'/>";

fn an_uno_works(firmware: &str) {
    let site = plant(UNO);
    let mut board = Board::plug(&site, firmware, &[]);
    board.0.say("adc 0 5000\npin 8 1");
    let mut plant = site.run(&[]);
    plant
        .has("knob", 1.0)
        .has("button", true)
        .has("sense", true)
        .has("led", false)
        .is_bad("wrong", "3, 5, 6, 9-11");
    let found = plant
        .send(serde_json::json!({"browse": "b"}))
        .next("its points", |line| line["event"] == "points");
    let pins: Vec<&str> = found["points"]
        .as_array()
        .unwrap()
        .iter()
        .map(|point| point["pin"].as_str().unwrap())
        .collect();
    assert!(
        pins.contains(&"a:0:i") && pins.contains(&"d:9:p") && !pins.contains(&"d:4:p"),
        "{pins:?}"
    );
    board.0.say("adc 0 1250\npin 2 0");
    plant.has("knob", 0.25).has("button", false);
    for (tag, value, seen) in [
        ("relay", true.into(), "out 12 1"),
        ("led", true.into(), "out 13 1"),
        ("spare", true.into(), "out 17 1"),
        ("lamp", serde_json::json!(0.2), "pwm 9 51"),
    ] {
        plant.set(tag, value.clone()).has(tag, value);
        let lines: Vec<String> =
            std::iter::repeat_with(|| board.0.line()).take_while(|line| line != seen).collect();
        assert!(
            tag == "relay" || !lines.iter().any(|line| line == "pullup 8" || line == "out 12 0"),
            "{lines:?}"
        );
    }
    plant.set("arm", 45).has("arm", 45);

    board.0.say("reset");
    plant
        .alarm("vigia.b.lost", "returned")
        .has("led", false)
        .has("relay", true)
        .has("button", false);
    drop(board);
    plant.is_bad("knob", "does not exist");
    assert_eq!(plant.try_set("led", true)["outcome"], "failed");
    let board = Board::plug(&site, firmware, &[]);
    board.0.expect("out 12 1");
    plant.has("button", true).has("led", false);
}

#[test]
fn an_uno_with_firmata_2_5() {
    an_uno_works("duemilanove328");
}

#[test]
fn an_uno_with_firmata_2_4() {
    an_uno_works("uno");
}

#[test]
fn a_mega_has_its_own_analog_pins_and_pwm_above_15() {
    let site = plant(
        "<tag name='knob' link='b' pin='a:1:i'/><tag name='lamp' link='b' pin='d:44:p'/><tag name='led' link='b' pin='d:53:o'/><tag name='button' link='b' pin='d:22:u'/>",
    );
    let mut board = Board::plug(&site, "mega", &["--mega"]);
    board.0.say("adc 1 2500");
    assert_has(
        &site.vigia(&["probe", "firmata", "--port", "board", "--timeout", "3s"]).ok(),
        &["StandardFirmata", "70 pins", " 54  A0 ", "PWM (8 bits)"],
    );
    let mut plant = site.run(&[]);
    plant.has("knob", 0.5).has("button", true).set("lamp", 200.0 / 255.0).set("led", true);
    board.0.expect("pwm 44 200");
    board.0.expect("out 53 1");
    board.0.say("reset");
    plant.alarm("vigia.b.lost", "returned").has("lamp", 0.0);
}

#[test]
fn a_restart_or_a_reload_moves_no_output_of_a_board_that_keeps_running() {
    let site = plant(UNO);
    let mut board = Board::plug(&site, "duemilanove328", &["--no-reset"]);
    site.run(&[]).has("led", false).set("led", true).set("lamp", 0.4).stop();
    board.0.expect("close");
    let mut plant = site.run(&[]);
    plant.has("led", true).has("lamp", 0.4).has("button", true);
    site.edit("config/plant.xml", "<tags>", "<tags><tag name='new' link='b' pin='d:3:u'/>");
    plant.has("new", true).has("led", true).has("button", true);
    board.0.say("stats");
    let lines: Vec<String> = std::iter::repeat_with(|| board.0.line())
        .take_while(|line| !line.starts_with("stats"))
        .collect();
    assert_eq!(lines, ["open", "pullup 3"]);
}

#[test]
fn the_arduino_example_works_over_tcp() {
    let (site, port) = (Site::copy_of("examples/arduino"), free_port());
    site.edit(
        "config/plant.xml",
        "port=\"auto\"/>",
        &format!("host=\"127.0.0.1:{port}\" timeout=\"3s\"/>"),
    );
    let mut board = Board::plug(&site, "duemilanove328", &[]);
    let _bridge = Process::start(
        std::process::Command::new("socat")
            .current_dir(site.path(""))
            .args([&format!("tcp-listen:{port},bind=127.0.0.1,reuseaddr"), "./board,raw,echo=0"]),
    );
    board.0.say("adc 0 1000");
    let mut plant = site.run(&[]);
    board.0.expect("pwm 9 51");
    board.0.say("adc 0 4900\npin 2 0");
    plant.alarm("too-far", "unacked").has("warning", true).has("button", true);
}
