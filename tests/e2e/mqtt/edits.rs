//! The publisher across edits, stops and kills.

use super::*;

const PLANT: &str = "config/plant.xml";

#[test]
fn twenty_alarms_wait_for_the_broker_through_an_edit_and_a_kill() {
    let mqtt = Mosquitto::with_plant(
        "<tags><tag name='t.level' value='0'/></tags>
        <alarms><alarm name='high' tags='t.level' type='max' value='90'/></alarms>
        <servers><mqtt BROKER tags='t.*'/></servers>",
    );
    let mut plant = mqtt.site.run(&[]);
    plant.alarm("vigia.server.mqtt.failed", "unacked");
    for number in 0..20 {
        if number == 10 {
            mqtt.site.edit(PLANT, "<tags>", "<tags><tag name='t.added' value='1'/>");
            plant.has("t.added", 1.0);
        }
        plant.set("t.level", 100 + number).set("t.level", 0);
    }
    plant.latest("alarm", "high", |line| line["value"] == 119.0 && line["change"] == "cleared");
    plant.process.end(Signal::KILL);
    let _broker = mqtt.start();
    let watcher = mqtt.watch("vigia/alarms/high/#");
    let _plant = mqtt.site.run(&[]);
    for number in 0..20 {
        assert_has(
            &watcher.line(),
            &["\"change\":\"raised\"", &format!("\"value\":{}", 100 + number)],
        );
        assert_has(&watcher.line(), &["\"change\":\"cleared\""]);
    }
}

#[test]
fn discovery_follows_an_edit_of_a_limit_and_of_the_name_of_the_plant() {
    let mqtt = Mosquitto::with_plant(
        "<tags><tag name='valve' value='0' min='0' max='9'/></tags>
        <servers><mqtt BROKER commands='valve' discovery='ha'/></servers>",
    );
    let _broker = mqtt.start();
    let _plant = mqtt.site.run(&[]);
    let topic = "ha/number/vigia/valve/config";
    mqtt.retains(topic, "\"max\":9.0");
    mqtt.site.edit(PLANT, "max='9'", "max='50'");
    mqtt.retains(topic, "\"max\":50.0");
    mqtt.site.edit(PLANT, "name='Test'", "name='Mill'");
    mqtt.retains(topic, "\"name\":\"Mill\"");
}

#[test]
fn topics_that_an_edit_leaves_behind_are_cleared_even_if_the_plant_was_stopped() {
    let mqtt = Mosquitto::with_plant(
        "<tags><tag name='t.a' value='0' min='0' max='9'/><tag name='t.b' value='0'/></tags>
        <alarms><alarm name='high' tags='t.a' type='max' value='5'/></alarms>
        <servers><mqtt BROKER prefix='x/old' tags='t.*' discovery='x/ha'/></servers>",
    );
    let _broker = mqtt.start();
    let mut plant = mqtt.site.run(&[]);
    let has_only = |topics: &[&str]| {
        until(&format!("only {topics:?} are retained"), || mqtt.retained_topics("x/#") == topics);
    };
    plant.set("t.a", 7).set("t.a", 0).send(json!({"ack": "high"}));
    mqtt.retains("x/old/alarms/high/t.a", "normal");
    let descriptor = mqtt.site.read(PLANT);
    let edited =
        descriptor.replace("name='high'", "name='full'").replace("<tag name='t.b' value='0'/>", "");
    mqtt.site.edit(PLANT, &descriptor, &edited);
    has_only(&["x/ha/sensor/x_2fold/t_2ea/config", "x/old/status", "x/old/tags/t.a"]);

    plant.stop();
    mqtt.site.edit(PLANT, "prefix='x/old'", "prefix='x/new' commands='t.a'");
    let _plant = mqtt.site.run(&[]);
    has_only(&["x/ha/number/x_2fnew/t_2ea/config", "x/new/status", "x/new/tags/t.a"]);
}

#[test]
fn names_that_share_a_topic_are_warned_of_and_take_no_commands() {
    let mqtt = Mosquitto::with_plant(
        "<tags><tag name='p/1' value='0'/><tag name='p_1' value='0'/><tag name='p2' value='0'/></tags>
        <alarms><alarm name='high' tags='p/1, p_1' type='max' value='5'/></alarms>
        <servers><mqtt BROKER tags='p*' commands='p/1, p2'/></servers>",
    );
    let checked = mqtt.site.vigia(&["check"]);
    assert_has(
        &format!("{}{}", checked.out, checked.err),
        &["\"p/1\" and \"p_1\" share the topic"],
    );
    let _broker = mqtt.start();
    let mut plant = mqtt.site.run(&[]);
    mqtt.retains("vigia/status", "online");
    mqtt.publish("vigia/set/p_1", &command_in(0, json!({"value": 1})), false);
    mqtt.publish("vigia/set/p2", &command_in(0, json!({"value": 2})), false);
    plant.has("p2", 2.0);
    assert_eq!([plant.values("p/1"), plant.values("p_1")], [[0.0], [0.0]]);

    mqtt.site.logs("vigia", "share the topic vigia/alarms/high/p_1");
    plant.set("p/1", 9).set("p_1", 9).set("p_1", 0).send(json!({"ack": "high"}));
    mqtt.retains("vigia/alarms/high/p_1", "\"tag\":\"p/1\",\"state\":\"acked\"");
}

#[test]
fn a_command_is_obeyed_once_across_an_edit_and_a_restart() {
    let mqtt = Mosquitto::with_plant(
        "<tags><tag name='valve' value='0'/><tag name='probe' value='0'/></tags>
        <servers><mqtt BROKER commands='valve, probe'/></servers>",
    );
    let _broker = mqtt.start();
    let mut plant = mqtt.site.run(&[]);
    plant.has("vigia.server.mqtt.up", true);
    let early = command_in(9, json!({"value": 1}));
    let replay = |plant: &mut Running| {
        mqtt.publish("vigia/set/valve", &early, false);
        mqtt.publish("vigia/set/probe", &command_in(0, json!({"value": 1})), false);
        plant.has("probe", 1.0).set("probe", 0);
    };
    replay(&mut plant);
    plant.has("valve", 1.0).set("valve", 0);
    mqtt.site.edit(PLANT, "commands=", "discovery='ha' commands=");
    mqtt.retains("ha/sensor/vigia/valve/config", "valve");
    replay(&mut plant);
    assert_eq!(plant.values("valve").last().unwrap(), 0.0);
    plant.stop();
    let mut plant = mqtt.site.run(&[]);
    replay(plant.has("vigia.server.mqtt.up", true));
    assert_eq!(plant.values("valve"), [0.0]);
}

#[test]
fn a_command_that_asks_for_more_than_a_write_does_not_write_the_value() {
    let mqtt = Mosquitto::with_plant(
        "<tags><tag name='valve' value='5'/><tag name='probe' value='0'/></tags>
        <servers><mqtt BROKER commands='valve, probe'/></servers>",
    );
    let _broker = mqtt.start();
    let mut plant = mqtt.site.run(&[]);
    plant.has("vigia.server.mqtt.up", true);
    for fields in [
        json!({"property": "provider", "value": false}),
        json!({"tag": "probe", "value": 2}),
        json!({"proprety": "state", "value": 3}),
    ] {
        mqtt.publish("vigia/set/valve", &command_in(0, fields), false);
    }
    let plain = json!({"property": "value", "id": 7, "value": 1});
    mqtt.publish("vigia/set/probe", &command_in(0, plain), false);
    assert!(plant.has("probe", 1.0).values("valve").iter().all(|value| *value == 5.0));
}
