//! The MQTT link and publisher against Mosquitto, with TLS, passwords and an access list.

mod clouds;
mod edits;
mod limits;

use crate::support::*;
use rustix::process::Signal;
use serde_json::{Value, json};

impl Mosquitto {
    /// The topics under a filter on which the broker retains something.
    fn retained_topics(&self, filter: &str) -> Vec<String> {
        // The broker answers the subscriptions in order, so the second one's message marks the end.
        self.publish("end", "!", true);
        let words = ["-F", "%t", "-t", filter, "-t", "end"];
        let watcher = Process::start(&mut self.client("mosquitto_sub", &words));
        let mut topics: Vec<String> =
            std::iter::repeat_with(|| watcher.line()).take_while(|topic| topic != "end").collect();
        topics.sort();
        topics
    }

    /// Adds lines to the broker's settings.
    fn configure(&self, lines: &str) {
        self.site.write("broker.conf", &format!("{}{lines}\n", self.site.read("broker.conf")));
    }
}

/// A command with these fields, dated this many seconds ahead.
fn command_in(seconds: i64, mut fields: Value) -> String {
    fields["time"] = (chrono::Utc::now() + chrono::Duration::seconds(seconds)).to_rfc3339().into();
    fields.to_string()
}

#[test]
fn a_link_reads_topics_writes_once_and_is_bad_without_its_broker() {
    let mqtt = Mosquitto::with_plant(
        r#"<links><mqtt name='broker' BROKER/></links>
        <tags><tag name='outside' link='broker' topic='weather/temp'/><tag name='fresh' link='broker' topic='weather/temp' max-age='2s'/>
            <tag name='watts' link='broker' topic='plug' json='meters[1].power' type='i32'/>
            <tag name='lamp' link='broker' topic='plug' json='state' on='ON' off='OFF' write-topic='plug/set' write-as='{"state":"{value}"}'/>
            <tag name='locked' link='broker' topic='door' write-topic='locked/door'/></tags>"#,
    );
    let mut broker = mqtt.start();
    mqtt.publish("weather/temp", " 21.5\n", true);
    let (mut plant, watcher) = (mqtt.site.run(&[]), mqtt.watch("plug/set"));
    plant.has("outside", 21.5).is_bad("fresh", "no message has come yet");
    mqtt.publish("weather/temp", "22", false);
    mqtt.publish("plug", r#"{"state": "OFF", "meters": [{}, {"power": 40}]}"#, false);
    plant
        .has("fresh", 22.0)
        .has("watts", 40)
        .has("lamp", false)
        .is_bad("fresh", "no message has come for 2s")
        .set("lamp", true);
    assert_eq!(watcher.line(), r#"plug/set {"state":"ON"}"#);
    assert_has(plant.try_set("locked", 1)["error"].as_str().unwrap(), &["NotAuthorized"]);
    mqtt.publish("plug", r#"{"meters": [{}, {"power": null}]}"#, false);
    mqtt.publish("weather/temp", "warm", false);
    plant.is_bad("watts", "null").is_bad("outside", "warm");

    broker.signal(Signal::STOP);
    assert_eq!(plant.try_set("lamp", false)["outcome"], "unknown");
    broker.end(Signal::KILL);
    plant.is_bad("lamp", "link broker is down").alarm("vigia.broker.lost", "unacked");
    let (_broker, watcher) = (mqtt.start(), mqtt.watch("plug/set"));
    plant.has("vigia.broker.up", true).set("lamp", true);
    assert_eq!(
        watcher.line(),
        r#"plug/set {"state":"ON"}"#,
        "the write whose outcome is unknown was not sent again"
    );

    mqtt.site.write("config/password", "wrong");
    plant.stop();
    mqtt.site.run(&[]).is_bad("outside", "refused the login");
}

#[test]
fn the_publisher_outlives_its_broker_and_obeys_only_fresh_commands() {
    let mqtt = Mosquitto::with_plant(
        "<tags><tag name='tank.level' value='1' unit='%'/><tag name='tank.valve' value='0' min='0' max='9'/><tag name='private' value='1'/></tags>
        <alarms><alarm name='high' tags='tank.level' type='max' value='90'/></alarms>
        <servers><mqtt BROKER prefix='site' tags='tank.*' commands='tank.valve' discovery='homeassistant'/></servers>",
    );
    let (mut broker, mut plant) = (mqtt.start(), mqtt.site.run(&[]));
    mqtt.retains("site/status", "online");
    mqtt.retains("site/tags/tank.level", "\"quality\":\"good\"");
    let entity: Value =
        serde_json::from_str(&mqtt.retains("homeassistant/number/site/+/config", "valve")).unwrap();
    assert_eq!(
        (&entity["command_topic"], &entity["max"]),
        (&json!("site/set/tank.valve"), &json!(9.0))
    );

    let command =
        |value: u8| json!({"value": value, "time": chrono::Utc::now().to_rfc3339()}).to_string();
    let genuine = command(1);
    mqtt.publish("site/set/tank.valve", &genuine, false);
    plant.has("tank.valve", 1.0).set("tank.valve", 0);
    for (text, retain) in [
        (&*genuine, false),
        (&command(2), true),
        ("3", false),
        (r#"{"value": 4, "time": "2020-01-01T00:00:00Z"}"#, false),
    ] {
        mqtt.publish("site/set/tank.valve", text, retain);
    }
    mqtt.publish("site/set/private", &command(5), false);
    mqtt.publish("site/set/tank.valve", &command(6), false);
    assert_eq!(plant.has("tank.valve", 6.0).values("tank.valve"), [0.0, 1.0, 0.0, 6.0]);
    assert_eq!(plant.values("private"), [1.0]);

    broker.end(Signal::KILL);
    plant.alarm("vigia.server.mqtt.failed", "unacked");
    (0..200).for_each(|n| _ = plant.set("tank.level", if n % 2 == 0 { 95 } else { 5 }));
    plant.process.signal(Signal::STOP);
    let (_broker, watcher) = (mqtt.start(), mqtt.watch("site/alarms/high/#"));
    plant.process.signal(Signal::CONT);
    (0..200).for_each(|n| {
        assert_has(
            &watcher.line(),
            &[if n % 2 == 0 { "\"change\":\"raised\"" } else { "\"change\":\"cleared\"" }],
        )
    });
    mqtt.retains("site/tags/tank.valve", "6");
    mqtt.retains("site/status", "online");
    plant.process.end(Signal::KILL);
    mqtt.retains("site/status", "offline");
}

#[test]
fn a_topic_that_the_broker_refuses_holds_up_no_other() {
    let mqtt = Mosquitto::with_plant(
        "<tags><tag name='level' value='1'/></tags><servers><mqtt BROKER tags='level' discovery='locked'/></servers>",
    );
    let (_broker, mut plant) = (mqtt.start(), mqtt.site.run(&[]));
    plant.alarm("vigia.server.mqtt.failed", "unacked").set("level", 77);
    mqtt.retains("vigia/tags/level", "77");
}
