//! A plant on a ring that `vigia sim` plays.

use crate::support::*;
use serde_json::Value;

fn raised(plant: &Running) -> Vec<&str> {
    plant
        .seen
        .iter()
        .filter(|line| line["change"] == "raised")
        .filter_map(|line| line["alarm"].as_str())
        .collect()
}

#[test]
fn a_dead_node_spoils_only_its_own_tags_and_a_dead_gateway_none() {
    let site = Site::empty();
    site.describe(&format!(
        "<links><ring name='farm' nodes='1-12'><gateway host='127.0.0.1:{}'/><gateway port='../gateway'/></ring></links>
        <template name='t' parameters='n'><tag name='t{{n}}' link='farm' node='{{n}}' sensor='0' min='0' max='16' scan='1s'><generator shape='sequence' values='{{n}}'/></tag></template>
        <tags><use template='t' for='n in 1-12'/>
            <tag name='cut' link='farm' node='1' sensor='1' min='0' max='16' scan='1s'><generator shape='sequence' values='-4'/></tag></tags>",
        free_port()
    ));
    let mut simulator = Process::start(&mut site.command(&["sim", "--loss", "5"]));
    simulator.expect("farm");
    let mut plant = site.run(&[]);
    (1..=12).for_each(|n| _ = plant.has(&format!("t{n}"), f64::from(n)));
    plant
        .is_bad("cut", "loop is broken")
        .latest("tag", "vigia.farm.rtt", |line| line["quality"] == "good");
    let settled = plant.seen.len();

    simulator.say("kill 7");
    plant
        .is_bad("t7", "node 7 is bypassed")
        .alarm("vigia.farm.node7.lost", "unacked")
        .has("vigia.farm.bypassed", 1);
    simulator.say("kill 255");
    plant.alarm("vigia.farm.gateway255.lost", "unacked");
    simulator.say("revive 7");
    plant.has("t7", 7.0).alarm("vigia.farm.node7.lost", "returned");
    site.edit("config/plant.xml", "nodes='1-12'", "nodes='1-12' tokens='1'");
    site.logs("vigia", "plant reloaded");
    simulator.say("revive 255");
    plant.alarm("vigia.farm.gateway255.lost", "returned");
    let spoiled: Vec<&Value> = plant.seen[settled..]
        .iter()
        .filter(|line| line["quality"] == "bad")
        .map(|line| &line["tag"])
        .filter(|tag| tag.as_str().unwrap().starts_with('t'))
        .collect();
    assert!(spoiled.iter().all(|tag| *tag == "t7"), "{spoiled:?}");
    assert_eq!(raised(&plant), ["vigia.farm.node7.lost", "vigia.farm.gateway255.lost"]);

    site.edit("config/plant.xml", "nodes='1-12' tokens='1'", "nodes='1-4, 6, 5, 7-12'");
    simulator.say("kill 6");
    plant.is_bad("t6", "node 6 is bypassed").has("t5", 5.0);
    drop(simulator);
    plant.is_bad("t1", "link farm is down").alarm("vigia.farm.lost", "unacked");
}

#[test]
fn the_tank_farms_plan_fits_and_a_faster_one_does_not() {
    let site = Site::copy_of("examples/tank-farm");
    assert_has(
        &site.vigia(&["plan"]).ok(),
        &["rotation 196 ms; capacity 76.5 readings a second", "It is schedulable"],
    );
    site.edit("config/plant.xml", "scan=\"10s\"", "scan=\"1s\"");
    assert_has(&site.vigia(&["plan"]).refused(), &["tank1.level", "a scan of 4s for every tag"]);
}
