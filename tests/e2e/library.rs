//! Vigia inside another program.

use crate::support::*;
use std::sync::atomic::{AtomicBool, AtomicI64, Ordering::Relaxed};
use std::{fmt, process::Command};
use vigia::{
    AlarmState, Element, Event, LinkType, Loader, Plant, Quality, ReadError, Value, WriteError,
};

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

fn example(name: &str, site: &Site) -> Command {
    let mut command = Command::new(
        std::path::Path::new(env!("CARGO_BIN_EXE_vigia")).with_file_name("examples").join(name),
    );
    command.current_dir(site.path(""));
    command
}

#[test]
fn the_examples_with_no_window_run() {
    for (name, parts) in [
        ("embed", &["the set point is Some(Real(75.0))", "(simulated)"][..]),
        (
            "custom_link",
            &["temp is Some(48.25)", "pwm1 holds 128", "temp is Some(Bad(", "cannot open"],
        ),
        ("script_function", &["the dew point is 16.7 °C"]),
    ] {
        assert_has(&Ran::of(&mut example(name, &Site::copy_of(""))).ok(), parts);
    }
}

#[test]
fn widgets_work_in_a_programs_own_window() {
    const SIMULATED: [u8; 3] = [0x09, 0x68, 0x7A];
    const GROUND: [u8; 3] = [0xD2, 0xD4, 0xD7];
    let (site, corner) = (Site::copy_of(""), [0, 0, 3, 3]);
    let display = Display::start(&site);
    let program = Process::start(display.attach(&mut example("host_window", &site)));
    display.shows([0, 64, 290, 100], SIMULATED, 20).click(700, 32);
    program.expect("started the order: Ok(())");

    // The slider asks first, in the window's Dialogs.
    display.click(30, 398).lacks(corner, GROUND).click(520, 281).shows(corner, GROUND, 9);
    site.logs("audit", "operator (screen)");
}

static IS_PLUGGED: AtomicBool = AtomicBool::new(true);
static HELD: AtomicI64 = AtomicI64::new(7);

/// A device whose cell 0 holds a number, and whose other cells fail.
struct Cells;

impl fmt::Display for Cells {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("in memory")
    }
}

impl LinkType for Cells {
    type Address = u8;
    type Connection = ();

    fn from_element(element: &Element) -> Option<Self> {
        element.optional::<bool>("refused").is_none().then_some(Self)
    }

    fn address(&self, tag: &Element) -> Option<u8> {
        tag.required("cell")
    }

    fn connect(&self) -> Result<(), String> {
        IS_PLUGGED.load(Relaxed).then_some(()).ok_or("it is unplugged".into())
    }

    fn read(&self, (): &mut (), cell: &u8) -> Result<Value, ReadError> {
        self.connect().map_err(ReadError::Lost)?;
        match cell {
            0 => Ok(HELD.load(Relaxed).into()),
            1 => Ok(f64::NAN.into()),
            _ => Err(ReadError::Tag("no such cell".into())),
        }
    }

    fn write(&self, (): &mut (), _: &u8, value: &Value) -> Result<(), WriteError> {
        HELD.store(value.as_f64().unwrap() as i64, Relaxed);
        Ok(())
    }
}

fn load(body: &str) -> (Site, Result<Plant, vigia::LoadError>) {
    let loader = Loader::new().link::<Cells>("cells").function("fail", |[how]| {
        match how.to_string().as_str() {
            "panic" => panic!("as asked"),
            why => Err(why.into()),
        }
    });
    let site = Site::new(body);
    let plant = loader.load(site.path("config/plant.xml"));
    (site, plant)
}

#[test]
fn a_link_type_of_a_programs_own_keeps_the_safety_rules() {
    let (_site, plant) = load(
        "<links><cells name='box'/></links><tags><tag name='a' link='box' cell='0' factor='10' writable='true'/>
        <tag name='nan' link='box' cell='1'/><tag name='none' link='box' cell='2'/></tags>",
    );
    let runtime = plant.unwrap().start().unwrap();
    let has = |value: Option<f64>| {
        until("a has its value", || runtime.read("a").unwrap().number() == value)
    };
    has(Some(70.0));
    until("the last is read", || {
        runtime.read("none").unwrap().quality.reason() == Some("no such cell")
    });
    assert!(runtime.read("nan").unwrap().number().is_none() && runtime.write("none", 1).is_err());
    runtime.write("a", 90).unwrap();
    has(Some(90.0));

    IS_PLUGGED.store(false, Relaxed);
    has(None);
    until("the alarm is told", || !runtime.alarms().unwrap().is_empty());
    assert_eq!(&*runtime.alarms().unwrap()[0].alarm, "vigia.box.lost");
    assert!(matches!(runtime.write("a", 20), Err(WriteError::Failed(_))));
    IS_PLUGGED.store(true, Relaxed);
    has(Some(90.0));
}

#[test]
fn mistakes_in_a_programs_own_elements_and_functions_are_found_at_load() {
    let (_site, plant) = load(
        "<links><cells name='box' colour='red'/><cells name='other' refused='true'/></links>
        <tags><tag name='a' link='box' cell='300'/><tag name='b' expr='fail(1)'/></tags>
        <scripts><script name='s' on='start'>fail(1, 2);</script></scripts>",
    );
    let parts = [
        "unknown attribute \"colour\"",
        "refuses this <cells>",
        "cell cannot be \"300\"",
        "no function named \"fail\"",
        "does not take 2",
        "5 mistakes",
    ];
    assert_has(&plant.err().unwrap().to_string(), &parts);
}

#[test]
fn a_function_that_fails_or_panics_fails_only_its_script() {
    let (site, plant) = load(
        "<scripts><script name='a' on='start'>fail(\"no luck\");</script><script name='b' on='start'>fail(\"panic\");</script></scripts>",
    );
    let runtime = plant.unwrap().start().unwrap();
    ["fail: no luck", "fail: it crashed"].iter().for_each(|cause| site.logs("alarms", cause));
    until("both alarms are told", || runtime.alarms().unwrap().len() >= 2);
    assert_eq!(runtime.alarms().unwrap().len(), 2);
}

#[test]
fn a_program_works_with_recipes_and_reports() {
    let site = Site::new(&format!(
        "{PLANT}<history commit='100ms'/><recipes name='set' tags='x'/><reports><report name='daily' every='day'/></reports>"
    ));
    let runtime = Plant::load(site.path("config/plant.xml")).unwrap().start().unwrap();
    runtime.save_recipe("set", "as it was").unwrap();
    runtime.edit_recipe("set", "high", &[("x", 9.into())]).unwrap();
    runtime.load_recipe("set", "high").unwrap();
    runtime.delete_recipe("set", "high").unwrap();
    let recipes = &runtime.recipes().unwrap()[0].recipes;
    assert_eq!((recipes.len(), &*recipes[0].name, &*recipes[0].differs[0]), (1, "as it was", "x"));
    until("the report has the alarm", || {
        runtime
            .report("daily", None, "csv")
            .is_ok_and(|csv| String::from_utf8_lossy(&csv).contains("high: x"))
    });
}
