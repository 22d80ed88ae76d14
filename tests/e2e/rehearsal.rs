//! A process model, in each place where it runs and where it must not.

use crate::support::*;

fn site() -> Site {
    Site::new(&format!(
        "<links><modbus name='plc' host='127.0.0.1:{}'/></links>
         <tags><tag name='valve' link='plc' coil='0' writable='true'/><tag name='level' link='plc' input='0' factor='0.1'/><tag name='leak' link='plc' discrete='0'/></tags>
         <model every='50ms'>write('level', if leak {{ 1.0 }} else if valve {{ min(level + 20.0 * event.dt, 5.0) }} else {{ level }});</model>",
        free_port()
    ).replace("write('level'", "write(\"level\""))
}

#[test]
fn a_simulation_answers_a_write_by_its_model_and_marks_the_values() {
    let site = site();
    let mut plant = site.run(&["--simulate"]);
    plant.has("level", 0.0).set("valve", true).has("level", 5.0);
    plant.latest("tag", "level", |line| line["quality"] == "simulated");
    site.apply(&plant, "5.0)", "1e9) * 1e9");
    plant.alarm("vigia.model", "unacked");
}

#[test]
fn the_simulator_plays_the_model_for_a_plant_that_never_runs_it() {
    let site = site();
    let mut simulator = Process::start(&mut site.command(&["sim"]));
    let mut plant = site.run(&[]);
    plant.has("level", 0.0).set("valve", true).has("level", 5.0);
    simulator.say("set leak true");
    plant.has("level", 1.0).stop();
    assert!(!site.log("audit").contains("level") && !site.log("alarms").contains("vigia.model"));
}

#[test]
fn nothing_is_concluded_from_a_tag_before_the_models_first_step() {
    let site = Site::new(
        r#"<links><modbus name='plc' host='plc'/></links>
           <tags><tag name='meter' link='plc' input='0'/><tag name='used'><total kind='counter' of='meter'/></tag></tags>
           <alarms><alarm name='low' tags='meter' type='min' value='1'/></alarms>
           <model every='50ms'>write("meter", if event.kind == "start" { 500 } else { 503 });</model>"#,
    );
    let mut plant = site.run(&["--simulate"]);
    plant.has("used", 3.0);
    assert!(plant.seen.iter().all(|line| line["event"] != "alarm"));
}
