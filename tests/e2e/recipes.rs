//! Recipes, against pymodbus.

use crate::support::*;
use crate::web::{http, parsed};
use rustix::process::Signal;
use serde_json::{Value, json};

fn site(port: &str, more: &str) -> Site {
    Site::new(&format!(
        "<links><modbus name='plc' host='127.0.0.1:{port}'/></links>
         <tags><tag name='speed' link='plc' holding='0' writable='true' max='100'/><tag name='heat' link='plc' holding='1' writable='true' write-role='engineer'/>
           <tag name='fan' link='plc' holding='2' writable='true' states='0=Off, 1=On'/></tags>
         <recipes name='bake' tags='speed, heat, fan'><recipe name='Bread' values='50, 220, On'/></recipes>{more}"
    ))
}

fn ask(plant: &mut Running, mut command: Value) -> Value {
    command["id"] = json!("asked");
    plant.send(command).next("its answer", |line| line["id"] == "asked")
}

fn started(site: &Site) -> Running {
    let mut plant = site.run(&[]);
    plant.latest("tag", "fan", |line| line["quality"] == "good");
    plant
}

#[test]
fn a_recipe_is_compared_loaded_edited_and_kept_through_a_kill_and_renames() {
    let port = free_port().to_string();
    let (site, mut device) = (site(&port, ""), Device::start("tcp", &port));
    let mut plant = started(&site);
    let differing = |plant: &mut Running| {
        ask(plant, json!({"recipe": "bake"}))["recipes"][0]["differs"].clone()
    };
    assert_eq!(differing(&mut plant), json!(["speed", "heat", "fan"]));
    assert_eq!(ask(&mut plant, json!({"recipe": "bake", "load": "Bread"}))["event"], "done");
    assert_eq!(differing(plant.has("fan", 1).has("heat", 220).has("speed", 50)), json!([]));
    ask(&mut plant, json!({"recipe": "bake", "save": "Rolls"}));
    ask(&mut plant, json!({"recipe": "bake", "save": "Rolls", "values": {"speed": 70}}));
    let refusal =
        ask(&mut plant, json!({"recipe": "bake", "save": "Rolls", "values": {"speed": 700}}));
    assert_has(refusal["error"].as_str().unwrap(), &["speed", "100"]);
    let slip = ask(&mut plant, json!({"recipe": "bake", "save": "Rolls", "value": {"speed": 1}}));
    assert_has(slip["error"].as_str().unwrap(), &["has no field"]);
    ask(&mut plant, json!({"recipe": "bake", "delete": "Bread"}));
    plant.process.end(Signal::KILL);

    site.edit("config/plant.xml", "name='speed'", "name='belt' was='speed'");
    site.edit("config/plant.xml", "name='bake' tags='speed", "name='oven' was='bake' tags='belt");
    let recipes = ask(&mut started(&site), json!({"recipe": "oven"}))["recipes"].clone();
    assert_eq!(
        recipes,
        json!([{"name": "Rolls", "values": {"belt": 70, "heat": 220, "fan": 1}, "differs": ["belt"]}])
    );
    assert_eq!(device.writes(), "0=50 1=220 2=1");
    assert_has(
        &site.log("audit"),
        &[
            "loaded recipe \"Bread\" of bake: done",
            "deleted recipe \"Bread\"",
            "speed = 70 (was fan = 1, heat = 220, speed = 50)",
        ],
    );
}

#[test]
fn a_load_checks_all_before_it_writes_and_says_how_far_it_got() {
    let port = free_port().to_string();
    let (site, mut device) = (site(&port, ""), Device::start("tcp", &port));
    site.edit("config/plant.xml", "holding='1'", "holding='5000'");
    let mut plant = started(&site);
    let load = |plant: &mut Running| {
        ask(plant, json!({"recipe": "bake", "load": "Bread"}))["error"].to_string()
    };
    let switch = |on| json!({"set": "fan", "property": "state", "value": on});
    ask(&mut plant, switch(false));
    assert_has(&load(&mut plant), &["fan", "nothing was written"]);
    assert_eq!(device.writes(), "");
    ask(&mut plant, switch(true));
    assert_has(
        &load(&mut plant),
        &["1 of 3 values were written (speed); heat was not written", "not tried: fan"],
    );
    assert_eq!(device.writes(), "0=50 5000=220");
    assert_has(
        &ask(&mut plant, json!({"recipe": "bake", "save": "New"}))["error"].to_string(),
        &["heat has no good value"],
    );
}

#[test]
fn each_command_needs_the_right_to_every_tag() {
    let (port, web) = (free_port().to_string(), free_port());
    let site =
        site(&port, &format!("<accounts/><servers><web listen='127.0.0.1:{web}'/></servers>"));
    let [operator, engineer] = ["operator", "engineer"].map(|role| {
        format!(
            "Authorization: Bearer {}\r\n",
            site.vigia(&["user", "token", role, "--role", role]).ok().trim()
        )
    });
    let mut device = Device::start("tcp", &port);
    let mut plant = started(&site);
    plant.has("vigia.server.web.up", true);
    let route = "POST /api/v1/recipes/bake";
    for body in [
        r#"{"load": "Bread"}"#,
        r#"{"save": "Bread", "values": {"speed": 1}}"#,
        r#"{"delete": "Bread"}"#,
    ] {
        assert_eq!(http(web, route, &operator, body).0, 403, "{body}");
    }
    assert_eq!(device.writes(), "");
    assert_eq!(
        parsed(&http(web, "GET /api/v1/recipes", &operator, ""))[0]["recipes"][0]["values"]["speed"],
        50
    );
    assert_eq!(http(web, route, &engineer, r#"{"load": "Bread"}"#).0, 200);
    assert_eq!(device.writes(), "0=50 1=220 2=1");
}

#[test]
fn no_recipe_loads_once_its_edits_are_lost() {
    let site = Site::new(
        "<tags><tag name='x' value='0'/></tags><recipes name='set' tags='x'><recipe name='a' values='1'/></recipes>",
    );
    let mut plant = site.run(&[]);
    ask(&mut plant, json!({"recipe": "set", "save": "a", "values": {"x": 2}}));
    plant.stop();
    site.write("logs/vigia.db", "damaged").write("logs/vigia.state", "damaged");
    let mut plant = site.run(&[]);
    assert_has(
        &ask(&mut plant, json!({"recipe": "set", "load": "a"}))["error"].to_string(),
        &["are not known", "save one"],
    );
    ask(&mut plant, json!({"recipe": "set", "save": "b"}));
    ask(&mut plant, json!({"recipe": "set", "load": "a"}));
    plant.has("x", 1.0);
}

#[test]
fn a_forced_value_is_neither_the_plants_nor_written() {
    let port = free_port().to_string();
    let (site, mut device) = (site(&port, ""), Device::start("tcp", &port));
    let mut plant = started(&site);
    device.slow_down(0.3);
    plant
        .send(json!({"recipe": "bake", "load": "Bread", "id": 1}))
        .send(json!({"set": "fan", "property": "provider", "value": false}));
    assert_has(
        &plant.next("its answer", |line| line["id"] == 1).to_string(),
        &["2 of 3", "its provider is off"],
    );
    plant.set("fan", 1).has("heat", 220).has("speed", 50);
    assert_eq!(ask(&mut plant, json!({"recipe": "bake"}))["recipes"][0]["differs"], json!(["fan"]));
}
