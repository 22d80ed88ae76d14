//! A momentary button whose release goes astray.

use crate::support::*;

/// Adds a screen that is one push button, for the tag `jog`.
fn site_with_button(body: &str) -> Site {
    let site = Site::new(&format!("{body}<screens><screen name='A' file='../a.slint'/></screens>"));
    site.write(
        "a.slint",
        r#"import { PushButton } from "@vigia";
        export component A { PushButton { tag: "jog"; x: 0; y: 0; width: 100%; height: 100%; } }"#,
    );
    site
}

#[test]
fn a_release_that_is_unanswered_at_the_stop_is_an_alarm_at_the_next_start() {
    let port = free_port().to_string();
    // The link waits for an answer longer than a stop does, and does not poll meanwhile.
    let site = site_with_button(&format!(
        "<links><modbus name='plc' host='127.0.0.1:{port}' timeout='60s'/></links>
        <tags><tag name='jog' link='plc' coil='0' writable='true' scan='1h'/></tags>"
    ));
    let mut device = Device::start("tcp", &port);
    let display = Display::start(&site);
    let mut plant = display.show(&site);
    plant.has("jog", false);
    // The button takes no press until the window too has heard that its tag is good.
    let mut looks = 0;
    until("the button is held", || {
        if device.get("coil 0", 1) == "1" {
            return true;
        }
        if looks % 40 == 0 {
            display.xdotool(&["mouseup", "1"]).point(400, 240).xdotool(&["mousedown", "1"]);
        }
        looks += 1;
        false
    });
    plant.has("jog", true);

    device.freeze();
    plant.stop();
    drop(device);

    let alarm = site.run(&[]).latest("alarm", "vigia.release", |line| line["state"] == "unacked");
    assert_has(alarm["message"].as_str().unwrap(), &["jog may still be on"]);
}

#[test]
fn a_button_let_go_while_the_browsers_picture_is_late_is_released() {
    let port = free_port().to_string();
    let site = site_with_button(&format!(
        "<tags><tag name='jog' value='false'/></tags>
        <servers><web listen='127.0.0.1:{port}' guest='operator'/></servers>"
    ));
    let mut plant = site.run(&[]);
    plant.has("vigia.server.web.up", true);
    let mut browser = python("late_picture.py", &[&port]);
    browser.expect("pressed");
    plant.has("jog", true);
    browser.say("go on");
    browser.expect("let go");
    plant.has("jog", false);
    assert_eq!(plant.values("jog"), [false, true, false]);
    assert_eq!(browser.ask("end"), "ended");
}
