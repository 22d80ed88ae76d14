//! The publisher under a broker's own rules.

use super::*;

const WITH_A_NOTE: &str =
    "<tags><tag name='note' type='string' value='short'/><tag name='level' value='0'/></tags>
    <alarms><alarm name='high' tags='level' type='max' value='5'/></alarms>
    <servers><mqtt BROKER tags='note, level' commands='level'/></servers>";

/// Waits until the publisher fails for a reason with these words, and gives the reason.
fn failure(plant: &mut Running, words: &str) -> String {
    let tag = "vigia.server.mqtt.last_error";
    let line = plant.latest("tag", tag, |line| line["value"].to_string().contains(words));
    plant.has("vigia.server.mqtt.up", false).alarm("vigia.server.mqtt.failed", "unacked");
    line["value"].as_str().unwrap().into()
}

#[test]
fn a_message_that_is_too_large_is_skipped_with_an_alarm_and_its_tag_shows_as_bad() {
    let mqtt = Mosquitto::with_plant(WITH_A_NOTE);
    mqtt.configure("max_packet_size 1000");
    let _broker = mqtt.start();
    let mut plant = mqtt.site.run(&[]);
    mqtt.retains("vigia/tags/note", "short");
    plant.set("note", "x".repeat(2000)).set("level", 3);
    mqtt.retains("vigia/tags/level", "\"value\":3");
    mqtt.retains("vigia/tags/note", "\"quality\":\"bad\"");
    let alarm = plant.latest("alarm", "vigia.server.mqtt.refused", |_| true);
    assert_has(alarm["message"].as_str().unwrap(), &["vigia/tags/note", "Maximum Packet Size"]);
}

#[test]
fn a_size_limit_that_the_broker_does_not_announce_holds_up_no_other_topic() {
    let mqtt = Mosquitto::with_plant(WITH_A_NOTE);
    mqtt.configure("message_size_limit 1000");
    let _broker = mqtt.start();
    let mut plant = mqtt.site.run(&[]);
    plant.has("vigia.server.mqtt.up", true).set("note", "x".repeat(2000));
    plant.next("an alarm that names the topic", |line| {
        line["event"] == "alarm" && line["message"].to_string().contains("vigia/tags/note")
    });
    plant.set("level", 3);
    mqtt.retains("vigia/tags/level", "\"value\":3");
    mqtt.retains("vigia/tags/note", "\"quality\":\"bad\"");
}

#[test]
fn an_alarm_event_that_the_broker_refuses_is_counted_as_omitted() {
    let mqtt = Mosquitto::with_plant(WITH_A_NOTE);
    mqtt.site.write("acl", "user plant\ntopic readwrite #\ntopic deny vigia/alarms/high/#\n");
    let _broker = mqtt.start();
    let mut plant = mqtt.site.run(&[]);
    plant.has("vigia.server.mqtt.up", true).set("level", 9);
    mqtt.retains("vigia/omitted", "\"omitted\":1");
    mqtt.retains("vigia/alarms/vigia.server.mqtt.refused/#", "alarm high raised");
}

#[test]
fn a_broker_that_retains_nothing_is_named_as_the_cause() {
    let mqtt = Mosquitto::with_plant(WITH_A_NOTE);
    mqtt.configure("retain_available false");
    let _broker = mqtt.start();
    let why = failure(&mut mqtt.site.run(&[]), "RetainNotSupported");
    assert!(why.contains("retain_available") && !why.contains("password"), "{why}");
}

#[test]
fn a_refused_subscription_to_commands_raises_an_alarm() {
    let mqtt = Mosquitto::with_plant(WITH_A_NOTE);
    let rights = json!({"defaultACLAccess": {"publishClientSend": true, "subscribe": false}});
    mqtt.site.write("rights.json", &rights.to_string());
    let plugin =
        format!("/usr/lib/{}-linux-gnu/mosquitto_dynamic_security.so", std::env::consts::ARCH);
    mqtt.site.edit("broker.conf", "acl_file acl", &format!("plugin {plugin}"));
    mqtt.configure("plugin_opt_config_file rights.json");
    let _broker = mqtt.start();
    failure(&mut mqtt.site.run(&[]), "refused the subscription to vigia/set/+");
}

#[test]
fn a_certificate_made_as_the_manual_of_mosquitto_says_works_with_the_pin_that_the_alarm_gives() {
    let mqtt = Mosquitto::with_plant(
        "<links><mqtt name='broker' BROKER/></links><tags><tag name='status' link='broker' topic='vigia/status' type='string'/></tags>
        <servers><mqtt BROKER/></servers>",
    );
    mqtt.site.make_version_1_certificate("config");
    mqtt.site.edit("config/plant.xml", "ca='vigia.crt'", "ca='ca.crt'");
    let _broker = mqtt.start();
    let mut plant = mqtt.site.run(&[]);
    let why = failure(plant.is_bad("status", "write pin="), "write pin=");
    mqtt.site.pin_as_told("ca='ca.crt'", &why);
    plant.has("status", "online");
}
