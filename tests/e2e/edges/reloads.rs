//! What a reload must change, and what it must leave alone.

use crate::support::*;
use rustix::process::Signal;
use std::os::unix::fs::PermissionsExt;

#[test]
fn an_mqtt_value_grows_too_old_however_often_the_plant_is_reloaded() {
    let mqtt = Mosquitto::with_plant(
        "<links><mqtt name='broker' BROKER/></links>
        <tags><tag name='temp' link='broker' topic='temp' max-age='3s'/></tags>",
    );
    let _broker = mqtt.start();
    let mut plant = mqtt.site.run(&[]);
    // A message from before the subscription is lost.
    until("a message has come", || {
        mqtt.publish("temp", "21.5", false);
        plant.latest("tag", "temp", |_| true)["quality"] == "good"
    });

    let reloads = || mqtt.site.log("vigia").matches("plant reloaded").count();
    until("the value is too old", || {
        let before = reloads();
        plant.process.signal(Signal::HUP);
        until("it has reloaded", || reloads() > before);
        plant.latest("tag", "temp", |_| true)["quality"] == "bad"
    });
    plant.is_bad("temp", "no message has come for 3s");
}

#[test]
fn a_reload_switches_the_sound_of_a_standing_alarm_on_and_off() {
    let site = Site::empty();
    site.write(
        "config/plant.xml",
        "<plant scan='100ms'><logs path='../logs'/>
        <tags><tag name='level' value='9'/><tag name='beat'><generator shape='random'/></tag></tags>
        <alarms sound='false'><alarm name='high' tags='level' type='max' value='5'/></alarms></plant>",
    );
    site.write("calls", "").write("bin/aplay", "#!/bin/sh\necho played >> calls\n");
    std::fs::set_permissions(site.path("bin/aplay"), PermissionsExt::from_mode(0o755)).unwrap();
    let calls = || site.read("calls").lines().count();
    let mut command = site.command(&["run", "--headless", "--stdio"]);
    let mut plant = Running::start(command.env("PATH", site.path("bin")));
    plant.has("vigia.horn", true);
    pass_beats(&mut plant, 5);
    assert_eq!(calls(), 0);

    site.edit("config/plant.xml", "sound='false'", "sound='true'");
    until("the horn has called twice", || calls() >= 2);

    site.edit("config/plant.xml", "sound='true'", "sound='false'");
    site.edit("config/plant.xml", "<tags>", "<tags><tag name='quiet' value='true'/>");
    plant.has("quiet", true);
    let before = calls();
    // That is time for three more calls. One may have begun before the reload.
    pass_beats(&mut plant, 40);
    assert!(calls() <= before + 1);
    plant.has("vigia.horn", true);
}

fn pass_beats(plant: &mut Running, count: usize) {
    for _ in 0..count {
        plant.next("a beat", |line| line["tag"] == "beat");
    }
}
