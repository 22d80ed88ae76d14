//! Gadgets and clouds: an older broker, client certificates, last wills, and messages of one's own.

use crate::support::*;
use rustix::process::Signal;
use std::{net::TcpStream, process::Command};

#[test]
fn the_link_and_the_publisher_work_with_a_broker_that_has_only_3_1_1() {
    let port = free_port();
    let serve = format!(
        "require('net').createServer(require('aedes')().handle).listen({port}, '127.0.0.1')"
    );
    let _aedes = Process::start(Command::new("node").args(["-e", &serve]).current_dir(peer("web")));
    until("aedes listens", || TcpStream::connect(("127.0.0.1", port)).is_ok());
    let site = Site::new(&format!(
        r#"<links><mqtt name='broker' host='127.0.0.1:{port}' availability-topic='site/status'/><mqtt name='new' host='127.0.0.1:{port}' version='5'/></links>
        <tags><tag name='level' value='40'/><tag name='back' link='broker' topic='site/tags/level' json='value'/>
          <tag name='loop' link='broker' topic='loop' write-topic='loop'/><tag name='never' link='new' topic='loop'/></tags>
        <servers><mqtt host='127.0.0.1:{port}' prefix='site' tags='level'/></servers>"#
    ));
    let mut plant = site.run(&[]);
    plant.has("back", 40.0).set("level", 41).has("back", 41.0).set("loop", 7).has("loop", 7.0);
    plant.is_bad("never", "does not speak MQTT 5");
    site.logs("vigia", "so 3.1.1 is spoken");
}

#[test]
fn a_broker_that_wants_a_certificate_and_a_client_id_gets_them() {
    let mqtt = Mosquitto::with_plant(
        "<links><mqtt name='broker' BROKER/></links><tags><tag name='loop' link='broker' topic='loop' write-topic='loop'/></tags>",
    );
    mqtt.site.write("config/client/.keep", "").make_version_1_certificate("config/client");
    mqtt.configure(
        "cafile config/client/ca.crt\nrequire_certificate true\nclientid_prefixes well-",
    );
    let (_broker, mut plant) = (mqtt.start(), mqtt.site.run(&[]));
    plant.is_bad("loop", "give certificate and key");
    mqtt.site.apply(&plant, "user=", "certificate='client/vigia.crt' key='client/vigia.key' user=");
    plant.is_bad("loop", "refused the");
    mqtt.site.logs("vigia", "broker is still lost");
    mqtt.site.apply(&plant, "user=", "client-id='well-7' user=");
    plant
        .has("vigia.broker.up", true)
        .is_bad("loop", "no message has come yet")
        .set("loop", 7)
        .has("loop", 7.0);
    mqtt.site.edit("config/plant.xml", "key='client/vigia.key'", "");
    assert_has(&mqtt.site.vigia(&["check"]).err, &["cannot read a private key", "key=\"...\""]);
}

#[test]
fn a_last_will_loses_one_device_and_partial_messages_keep_an_alarms_delay() {
    let mqtt = Mosquitto::with_plant(
        "<links><mqtt name='broker' BROKER><device name='pump' availability-topic='tele/pump/LWT' online='Online' offline='Offline'/></mqtt></links>
         <tags><tag name='run' link='pump' topic='stat/pump/POWER' on='ON' off='OFF' write-topic='cmnd/pump/POWER'/><tag name='tem' link='broker' topic='fridge' json='tem'/></tags>
         <alarms><alarm name='warm' tags='tem' type='max' value='8' delay='2s'/></alarms>",
    );
    let _broker = mqtt.start();
    let will = [
        "-v",
        "-t",
        "tele/pump/LWT",
        "--will-topic",
        "tele/pump/LWT",
        "--will-payload",
        "Offline",
        "--will-retain",
    ];
    mqtt.publish("tele/pump/LWT", "Online", true);
    mqtt.publish("stat/pump/POWER", "ON", true);
    let mut gadget = Process::start(&mut mqtt.client("mosquitto_sub", &will));
    gadget.expect("tele");
    let mut plant = mqtt.site.run(&[]);
    plant.has("run", true);
    gadget.end(Signal::KILL);
    plant.is_bad("run", "says Offline").alarm("vigia.pump.lost", "unacked");
    assert_eq!(plant.try_set("run", false)["ok"], false);
    assert_eq!(plant.seen.iter().filter(|line| line["event"] == "alarm").count(), 1);

    until("the alarm is raised", || {
        mqtt.publish("fridge", r#"{"tem":15}"#, false);
        mqtt.publish("fridge", r#"{"batt":80}"#, false);
        mqtt.site.log("alarms").contains("warm")
    });
    mqtt.publish("fridge", r#"{"tem":16}"#, false);
    plant.has("tem", 16.0);
    let large = mqtt.site.write("large", &"7".repeat(300_000)).path("large");
    Ran::of(mqtt.client("mosquitto_pub", &["-t", "fridge", "-f"]).arg(large)).ok();
    plant.is_bad("tem", "above the limit");
}

#[test]
fn a_declared_message_is_all_that_a_cloud_gets() {
    let mqtt = Mosquitto::with_plant(
        r#"<tags><tag name='tank.level' value='40'/><tag name='temp' value='21.4711' decimals='1'/><tag name='note' value='a "b"'/><tag name='lost' type='f64'/></tags>
        <servers><mqtt BROKER>
          <publish topic='v1/telemetry' every='200ms'>{"level":{tank.level},"temperature":{temp}}</publish>
          <publish topic='v1/attributes'>{"note":"is {note}","raw":{note},"lost":{lost},"empty":{}}</publish>
          <publish topic='v1/plain'>field1={lost}</publish>
        </mqtt></servers>"#,
    );
    let _broker = mqtt.start();
    let watcher = mqtt.watch("#");
    let mut plant = mqtt.site.run(&[]);
    let telemetry = r#"v1/telemetry {"level":40.0,"temperature":21.5}"#;
    let mut lines =
        std::iter::repeat_with(|| watcher.line()).filter(|line| !line.starts_with("ready"));
    let attributes =
        r#"v1/attributes {"note":"is a \"b\"","raw":"a \"b\"","lost":null,"empty":{}}"#;
    assert_eq!(
        lines.by_ref().take(4).collect::<Vec<_>>(),
        [telemetry, attributes, telemetry, telemetry]
    );
    plant.set("lost", 3);
    let others: Vec<String> = lines.filter(|line| line != telemetry).take(2).collect();
    assert_eq!(others, [attributes.replace("null", "3.0"), "v1/plain field1=3".into()]);
    plant.stop();
    assert_eq!(mqtt.retained_topics("#").into_iter().filter(|topic| topic != "ready").count(), 0);
}

#[test]
fn neither_a_reload_nor_a_restart_ends_an_alarm_by_what_the_broker_kept() {
    let mqtt = Mosquitto::with_plant(
        "<links><mqtt name='broker' BROKER><device name='pump' availability-topic='will'/></mqtt></links>
         <tags><tag name='level' link='pump' topic='level' unit='m'/></tags>
         <alarms><alarm name='high' tags='level' type='max' value='90'/></alarms>",
    );
    let _broker = mqtt.start();
    mqtt.publish("level", "10", true);
    let mut plant = mqtt.site.run(&[]);
    plant.has("level", 10.0);
    mqtt.publish("level", "95", false);
    plant.alarm("high", "unacked");
    mqtt.site.apply(&plant, "unit='m'", "unit='cm'");
    mqtt.site.apply(&plant, "<device", "<device name='first'/><device");
    plant.has("vigia.first.up", true);
    mqtt.publish("will", "offline", false);
    plant.alarm("vigia.pump.lost", "unacked").stop();
    assert_eq!(plant.values("level").last(), Some(&95.0.into()));

    let mut plant = mqtt.site.run(&[]);
    plant
        .is_bad("level", "since it was lost")
        .alarm("high", "unacked")
        .alarm("vigia.pump.lost", "unacked");
    mqtt.publish("level", "20", false);
    plant.alarm("high", "returned").alarm("vigia.pump.lost", "returned");
}
