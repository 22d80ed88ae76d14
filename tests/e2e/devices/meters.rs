//! A device in one line: SunSpec against pysunspec2, and the built-in templates.

use super::*;
use serde_json::Value;
use std::collections::HashMap;

#[test]
fn a_probed_sunspec_device_reads_as_pysunspec2_reads_it() {
    let port = free_port().to_string();
    let device = python("sunspec_device.py", &[&port, "40000"]);
    let expected: Vec<(u16, Value)> = serde_json::from_str(&device.line()).unwrap();
    let site = Site::empty();
    let host = format!("127.0.0.1:{port}");
    let descriptor = site.vigia(&["probe", "modbus", "--host", &host, "--sunspec"]).ok();
    assert_has(
        &descriptor,
        &[
            "model 64999, 3 registers",
            "name=\"inverter.W\"",
            "unit=\"Hz\"",
            "name=\"mppt.module8.DCA_raw\"",
        ],
    );
    assert!(!descriptor.contains("writable"));

    let document = roxmltree::Document::parse(&descriptor).unwrap();
    let place = |tag: roxmltree::Node| {
        Some((
            tag.attribute("holding")?.parse().ok()?,
            tag.attribute("name")?.trim_end_matches("_raw").to_owned(),
        ))
    };
    let names: HashMap<u16, String> = document.descendants().filter_map(place).collect();
    assert!(
        names.len() == expected.len() && names.len() > 1500,
        "{} and {}",
        names.len(),
        expected.len()
    );

    let mut plant = site.write("config/plant.xml", &descriptor).run(&[]);
    plant.next("the last point", |line| {
        line["tag"] == "battery.W_SF" && line["reason"] != "not read yet"
    });
    plant.stop();
    let lines = plant.seen.iter().filter(|line| line["event"] == "tag");
    let latest: HashMap<&str, &Value> =
        lines.map(|line| (line["tag"].as_str().unwrap(), line)).collect();
    for (address, value) in expected {
        let line = latest[&*names[&address]];
        let is_same = match (line["value"].as_f64(), value.as_f64()) {
            _ if line["quality"] == "bad" => value.is_null(),
            (Some(ours), Some(theirs)) => (ours - theirs).abs() <= theirs.abs() * 1e-6,
            _ => line["value"] == value,
        };
        assert!(is_same, "pysunspec2 has {value} for {line}");
    }
}

#[test]
fn a_search_for_units_recognises_sunspec_at_another_base() {
    let port = free_port().to_string();
    let device = python("sunspec_device.py", &[&port, "50000"]);
    device.line();
    let host = format!("127.0.0.1:{port}");
    let site = Site::new("<include file='roof.xml'/><include file='shed.xml'/>");
    let probe = |more: &[&str]| {
        site.vigia(&[&["probe", "modbus", "--host", &host, "--address", "1"], more].concat()).ok()
    };
    assert_has(
        &probe(&["--timeout", "5s"]),
        &["unit 1 is a SunSpec device", "holding=\"50004\" type=\"string\" length=\"16\""],
    );
    for name in ["roof", "shed"] {
        site.write(&format!("config/{name}.xml"), &probe(&["--sunspec", "--name", name]));
    }
    assert_has(&site.vigia(&["check"]).ok(), &["roof.inverter.W:", "shed.inverter.W:"]);
    site.describe("<tags><include file='roof.xml'/></tags>");
    assert_has(&site.vigia(&["check"]).refused(), &["roof.xml:1:2"]);
}

#[test]
fn a_meter_is_one_line() {
    let port = free_port().to_string();
    let site = Site::new(&format!(
        "<links><modbus name='bus' host='127.0.0.1:{port}' base='1' order='DCBA'><device name='m1' address='1'/><device name='m2' address='2'/></modbus></links>
         <tags><use template='sdm120' link='m1'/><use template='SDM630' name='mains' link='m1' history='true'/></tags><use template='pzem-004t' for='n in 2' name='pump{{n}}' link='m{{n}}'/>"
    ));
    let mut device = Device::start("tcp", &port);
    device.set("input 0", "0x4366 0x3334 0x4367 0").set("input 70", "0x4248 0");
    device.set_on(2, "input 0", "0x0898 0x03E8 0 0x0898 0 0x0001 0x0001 0x01F4 0x0064 0xFFFF");
    let mut plant = site.run(&[]);
    plant.has("m1.voltage", 230.2).has("m1.frequency", 50.0).has("mains.l2.voltage", 231.0);
    plant
        .has("pump2.voltage", 220.0)
        .has("pump2.current", 1.0)
        .has("pump2.power", 220.0)
        .has("pump2.energy", 65.537)
        .has("pump2.power_factor", 1.0)
        .has("pump2.alarm", true);
    assert_eq!(site.vigia(&["check"]).ok().matches("It has met no physical device").count(), 3);

    site.edit("config/plant.xml", "'sdm120' link='m1'", "'sdm120' link='m3'");
    let message = site.vigia(&["check"]).refused();
    assert_has(&message, &["plant.xml:4:", "no link named \"m3\""]);
    assert_eq!(message.matches("error: ").count(), 1, "{message}");
}
