//! An alarm ends only by a reading or a person.

use super::*;
use serde_json::json;

const TWO_ALARMS: &str = "<tags><tag name='a' value='0' retain='true'/><tag name='b' value='9'/><tag name='trips' value='0'/></tags>
    <alarms><alarm name='first' tags='a' type='max' value='5'/>
    <alarm name='second' tags='b' type='max' value='5'><on-raise>write(\"trips\", trips + 1);</on-raise></alarm></alarms>";

/// A plant with one alarm that has returned, and one that is out of service.
fn returned_and_out_of_service() -> (Site, Running) {
    let site = Site::new(TWO_ALARMS);
    let mut plant = site.run(&[]);
    plant.has("trips", 1.0).set("a", 9).set("a", 1).alarm("first", "returned");
    plant
        .send(json!({"out-of-service": "second", "reason": "repair"}))
        .alarm("second", "out-of-service");
    (site, plant)
}

fn renamed(descriptor: &str) -> String {
    let mut text = descriptor.to_owned();
    for old in ["a", "b"] {
        text = text.replace(&format!("name='{old}'"), &format!("name='{old}2' was='{old}'"));
        text = text.replace(&format!("tags='{old}'"), &format!("tags='{old}2'"));
    }
    text
}

#[test]
fn with_was_the_states_follow_a_rename() {
    let (site, plant) = returned_and_out_of_service();
    site.apply(&plant, TWO_ALARMS, &renamed(TWO_ALARMS));
    for mut plant in
        [Some(plant), None].into_iter().map(|first| first.unwrap_or_else(|| site.run(&[])))
    {
        plant.latest("alarm", "first", |line| line["tag"] == "a2" && line["state"] == "returned");
        plant.latest("alarm", "second", |line| {
            line["tag"] == "b2" && line["state"] == "out-of-service"
        });
        plant.has("a2", 1.0).stop();
    }
    assert_eq!(site.log("alarms").matches("second raised").count(), 1);
    assert_eq!(site.read("logs/warnings.txt").lines().count(), 2);
}

#[test]
fn without_was_an_unacknowledged_alarm_stays_until_it_is_acknowledged() {
    let (site, mut plant) = returned_and_out_of_service();
    site.apply(&plant, TWO_ALARMS, "");
    plant.alarm("second", "normal").stop();
    let mut plant = site.run(&[]);
    plant.alarm("first", "returned").send(json!({"ack": "first"})).alarm("first", "normal");
    site.apply(&plant, "</plant>", &format!("{TWO_ALARMS}</plant>"));
    plant.alarm("second", "out-of-service").has("trips", 0.0).stop();
    assert_eq!(site.log("alarms").matches("second raised").count(), 1);
}

#[test]
fn a_lost_node_stays_lost_through_a_restart_of_the_plant() {
    let site = Site::new(&format!(
        "<links><ring name='farm' nodes='1-6' host='127.0.0.1:{}'/></links>
        <tags><tag name='t3' link='farm' node='3' sensor='0' min='0' max='16' scan='1s'><generator shape='sequence' values='3'/></tag></tags>",
        free_port()
    ));
    let mut simulator = Process::start(&mut site.command(&["sim"]));
    simulator.expect("farm");
    let mut plant = site.run(&[]);
    plant.has("t3", 3.0);
    simulator.say("kill 3");
    plant.alarm("vigia.farm.node3.lost", "unacked").stop();
    let mut plant = site.run(&[]);
    plant.is_bad("t3", "bypassed");
    assert!(!site.log("alarms").contains("node3.lost cleared"));
    simulator.say("revive 3");
    plant.alarm("vigia.farm.node3.lost", "returned");
}

#[test]
fn acknowledging_one_of_many_alarms_writes_little() {
    let site = Site::new(
        "<template name='t' parameters='n'><tags><tag name='t{n}' value='9'/></tags>
            <alarms><alarm name='a{n}' tags='t{n}' type='max' value='5'/></alarms></template>
        <use template='t' for='n in 1-10000'/>",
    );
    let mut plant = site.run(&[]);
    let list = || std::fs::read_to_string(site.path("logs/warnings.txt")).unwrap_or_default();
    let id = plant.process.id();
    let written = || {
        let counters = std::fs::read_to_string(format!("/proc/{id}/io")).unwrap();
        counters.lines().find_map(|line| line.strip_prefix("wchar: ")?.parse::<u64>().ok()).unwrap()
    };
    let mut acknowledge = |name: &str| {
        plant.send(json!({"ack": name})).alarm(name, "acked");
        until("the list has it", || list().contains(&format!("alarm {name} acknowledged")));
    };
    acknowledge("a1");
    until("the log is printed", || site.log("vigia").contains("a1 acknowledged"));
    acknowledge("a2");
    let before = written();
    acknowledge("a3");
    assert!(written() - before < 100_000, "{} bytes", written() - before);
    assert_eq!(list().lines().count(), 10_000);
}
