//! Vigia inside another program.

use crate::support::*;
use vigia::{AlarmState, Event, Plant, Quality};

const PLANT: &str = "<tags><tag name='x' value='1'/></tags><alarms><alarm name='high' tags='x' type='max' value='5'/></alarms>";

#[test]
fn two_runtimes_live_in_one_process() {
    let sites = [Site::new(PLANT), Site::new(PLANT)];
    let [first, second] = sites
        .each_ref()
        .map(|site| Plant::load(site.path("config/plant.xml")).unwrap().start().unwrap());
    let (mut changes, handle) = (first.subscribe().unwrap(), first.handle());
    std::thread::spawn(move || handle.write("x", 9)).join().unwrap().unwrap();
    assert!(changes.any(
        |event| matches!(event, Event::Alarm(event) if event.status.state == AlarmState::Unacked)
    ));
    first.acknowledge("high").unwrap();
    assert_eq!(
        (first.alarms().unwrap()[0].state, second.alarms().unwrap().len()),
        (AlarmState::Acked, 0)
    );
    drop(first);
    assert!(changes.count() > 0, "a subscription ends with its plant");
    assert_eq!(
        second.read("x").map(|sample| (sample.number(), sample.quality)),
        Ok((Some(1.0), Quality::Good))
    );
    assert_eq!(sites.map(|site| site.log("vigia").contains("alarm high raised")), [true, false]);
}

#[test]
fn a_plant_that_is_wrong_is_an_error_and_not_an_exit() {
    let error = Plant::load(Site::new("<tags><tag name='x'/></tags>").path("config/plant.xml"))
        .err()
        .unwrap();
    assert_has(&format!("{error:?}"), &["tag \"x\" has no source", "plant.xml:3:8"]);
}

#[test]
fn the_embedding_example_runs() {
    let example =
        std::path::Path::new(env!("CARGO_BIN_EXE_vigia")).with_file_name("examples/embed");
    let site = Site::copy_of("");
    assert_has(
        &Ran::of(std::process::Command::new(example).current_dir(site.path(""))).ok(),
        &["the set point is Some(Real(75.0))", "(simulated)"],
    );
}
