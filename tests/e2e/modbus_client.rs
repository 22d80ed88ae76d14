//! The Modbus link against pymodbus and libmodbus, and the commissioning tools.

use crate::support::*;
use rustix::process::Signal;
use serde_json::json;
use std::process::Command;

const TAGS: &str = "<tags>
    <tag name='temp' link='plc' holding='0' type='f32' order='CDAB' writable='true'/>
    <tag name='tenths' link='plc' holding='2' type='i16' factor='0.1' writable='true'/>
    <tag name='bit' link='plc' holding='3' bit='6' writable='true'/>
    <tag name='big' link='plc' holding='4' type='u64' order='DCBA' writable='true'/>
    <tag name='label' link='plc' holding='8' type='string' length='3' writable='true'/>
    <tag name='coil' link='plc' coil='9' writable='true'/>
    <tag name='switch' link='plc' discrete='17'/>
    <tag name='a' link='plc' holding='11174'/><tag name='b' link='plc' holding='11176'/><tag name='gone' link='plc' holding='11178'/>
    <tag name='other' link='second' holding='0'/><tag name='many' link='second' coil='0' writable='true'/>
</tags>";

fn reads_writes_and_recovers(framing: &str, serial: bool) {
    let (site, port) = (Site::empty(), free_port().to_string());
    let cable = serial.then(|| Cable::plug(&site));
    let (line, far) = cable.as_ref().map_or((format!("host='localhost:{port}'"), &port), |cable| {
        (format!("port='{}'", cable.near), &cable.far)
    });
    let full_block: String =
        (0..125).map(|n| format!("<tag name='in{n}' link='plc' input='{n}' scan='1s'/>")).collect();
    let devices =
        "<device name='plc' address='1'/><device name='second' address='2' coil-function='15'/>";
    site.describe(&format!("<links><modbus name='bus' {line} mode='{framing}'>{devices}</modbus></links>{TAGS}<tags>{full_block}</tags>"));
    let mut device = Device::start(framing, far);
    device
        .set("holding 0", "0x077A 0x429B 0xFF9C 0x0300 0x0100 0 0 0 0x4869")
        .set("discrete 17", "1")
        .set("input 124", "999");
    device.set("holding 11176", "5").set_on(2, "holding 0", "22");
    let mut plant = site.run(&[]);
    plant
        .has("temp", 77.514_603)
        .has("tenths", -10.0)
        .has("bit", false)
        .has("big", 1)
        .has("label", "Hi")
        .has("switch", true)
        .has("in124", 999);
    plant
        .has("a", 0)
        .has("b", 5)
        .is_bad("gone", "exception 02")
        .has("other", 22)
        .has("vigia.plc.up", true);
    assert_eq!(site.log("audit"), "", "starting writes nothing");

    plant
        .set("temp", 1.5)
        .set("tenths", 5.8)
        .set("bit", true)
        .set("big", u64::MAX - 1)
        .set("label", "Olá")
        .set("coil", true)
        .set("many", true);
    assert_eq!(device.get("holding 0", 11), "0 16320 58 832 65279 65535 65535 65535 20332 50081 0");
    assert_eq!(device.get("coil 8", 3), "0 1 0");
    plant.has("big", u64::MAX - 1).has("label", "Olá").has("many", true);

    drop(device);
    plant.is_bad("coil", "is down").alarm("vigia.plc.lost", "unacked").has("vigia.plc.up", false);
    assert_eq!(plant.try_set("coil", true)["outcome"], "failed");
    let mut device = Device::start(framing, far);
    device.set("holding 2", "123");
    plant
        .has("tenths", 12.3)
        .alarm("vigia.plc.lost", "returned")
        .has("coil", false)
        .has("other", 0)
        .stop();
    assert_eq!(
        (device.get("coil 9", 1), site.log("alarms").matches("vigia.plc.lost raised").count()),
        ("0".into(), 1)
    );
}

#[test]
fn pymodbus_over_tcp() {
    reads_writes_and_recovers("tcp", false);
}

#[test]
fn pymodbus_over_rtu() {
    reads_writes_and_recovers("rtu", true);
}

#[test]
fn pymodbus_over_ascii() {
    reads_writes_and_recovers("ascii", true);
}

#[test]
fn pymodbus_over_rtu_in_tcp() {
    reads_writes_and_recovers("rtu", false);
}

#[test]
fn libmodbus_is_read_and_written() {
    let port = free_port();
    // Each read adds one to the registers that it reads.
    let device =
        Process::start(Command::new(peer("libmodbus-device")).args([&port.to_string(), "500"]));
    device.expect("ready");
    let tags = "<tag name='r' link='plc' holding='400' scan='1h' writable='true'/><tag name='l' link='plc' holding='0' type='u32' scan='1h' writable='true'/><tag name='none' link='plc' holding='500'/>";
    let site = Site::new(&format!(
        "<links><modbus name='plc' host='127.0.0.1:{port}'/></links><tags>{tags}</tags>"
    ));
    site.run(&[])
        .has("r", 401)
        .is_bad("none", "exception 02")
        .set("r", 7000)
        .has("r", 7001)
        .set("l", 0x0005_0006)
        .has("l", 0x0006_0007);
}

#[test]
fn an_adapter_that_is_missing_then_plugged_then_unplugged_is_followed() {
    let site = Site::new(
        "<links><modbus name='plc' port='../near'/></links><tags><tag name='x' link='plc' holding='0'/></tags>",
    );
    let mut plant = site.run(&[]);
    for value in ["7", "8"] {
        plant.is_bad("x", "near does not exist");
        let cable = Cable::plug(&site);
        let mut device = Device::start("rtu", &cable.far);
        device.set("holding 0", value);
        plant.has("x", value.parse::<u16>().unwrap());
        let rival = site.vigia(&["probe", "modbus", "--port", "near", "--holding", "0"]);
        assert_has(&rival.refused(), &["is busy; close the program that holds it"]);
    }
    plant.is_bad("x", "is down").stop();
    assert_eq!(
        site.log("vigia").matches("is lost").count(),
        5,
        "three raisings and two clearings, not one a scan"
    );
}

#[test]
fn the_backup_host_takes_over_and_hands_back() {
    let (main, spare) = (free_port().to_string(), free_port().to_string());
    let site = Site::new(&format!(
        "<links><modbus name='plc' host='127.0.0.1:{main}' backup-host='127.0.0.1:{spare}'/></links><tags><tag name='x' link='plc' holding='0'/></tags>"
    ));
    let mut backup = Device::start("tcp", &spare);
    backup.set("holding 0", "2");
    let mut plant = site.run(&[]);
    plant.has("x", 2).alarm("vigia.plc.backup", "unacked");
    let mut device = Device::start("tcp", &main);
    device.set("holding 0", "1");
    plant.has("x", 1).alarm("vigia.plc.backup", "returned");
    site.logs("vigia", "moved to the main host");
}

#[test]
fn probe_finds_units_and_shows_the_line_to_paste() {
    let site = Site::empty();
    let cable = Cable::plug(&site);
    let mut device = Device::start("rtu", &cable.far);
    device.set("holding 10", "0x077A 0x429B");
    let probe = |more: &[&str]| {
        site.vigia(&[&["probe", "modbus", "--port", "near", "--trace"], more].concat())
    };
    assert_eq!(
        probe(&["--address", "1-2", "--timeout", "2s"]).ok(),
        "unit 1 answers\nunit 2 answers\n"
    );
    let shown = probe(&["--holding", "10"]);
    assert!(
        shown
            .err
            .lines()
            .filter(|line| line.contains(" > "))
            .all(|line| line.contains(": read holding")),
        "{}",
        shown.err
    );
    let shown = shown.ok();
    assert_has(
        &shown,
        &[
            "holding 10: 077A 429B",
            "CDAB",
            "holding=\"10\" type=\"f32\" order=\"CDAB\"/>  <!-- 77.5146 -->",
        ],
    );
    let pasted = |start: &str| {
        shown
            .lines()
            .find(|line| line.trim_start().starts_with(start))
            .unwrap()
            .replace("\"near", "\"../near")
    };
    site.describe(&format!("<links>{}</links><tags>{}</tags>", pasted("<modbus"), pasted("<tag")));
    let mut plant = site.run(&["--trace-link", "device"]);
    plant
        .has("holding10", 77.514_603)
        .process
        .tells("device > 01 03 00 0A 00 02 E4 09  unit 1: read holding 10-11");
    plant.process.tells("device < 01 03 04 07 7A 42 9B");
    assert_eq!(site.vigia(&["ports"]).status, 0);
}

#[test]
fn sim_plays_a_serial_line_whose_units_can_be_killed() {
    let site = Site::copy_of("examples/energy-meter");
    site.edit("config/plant.xml", "/dev/ttyUSB0", "../rs485");
    let mut sim = Process::start(&mut site.command(&["sim"]));
    sim.expect("rs485: rtu on");
    let mut plant = site.run(&[]);
    plant.latest("tag", "mains.volts", |line| {
        line["quality"] == "good" && (226.0..=236.0).contains(&line["value"].as_f64().unwrap())
    });
    assert_eq!(sim.ask("kill 2"), "unit 2 is silent");
    plant
        .is_bad("load", "device solar is down")
        .has("vigia.mains.up", true)
        .has("vigia.rs485.up", true);
    sim.say("revive 2");
    plant.alarm("vigia.solar.lost", "returned");
    assert_eq!((sim.end(Signal::INT), site.path("rs485").is_symlink()), (Some(0), false));
}

#[test]
fn sim_gives_every_tag_a_value_over_ipv6_and_keeps_what_is_written() {
    // A machine may have no IPv6 at all, and then the address that it does have is used.
    let host = if std::net::TcpListener::bind("[::1]:0").is_ok() { "[::1]" } else { "127.0.0.1" };
    let site = Site::new(&format!(
        "<links><modbus name='bus' host='{host}:{}'><device name='plc' address='1'/><device name='second' address='2'/></modbus></links>{TAGS}",
        free_port()
    ));
    let sim = Process::start(&mut site.command(&["sim"]));
    sim.expect("bus: tcp on");
    let mut plant = site.run(&[]);
    plant
        .has("label", "SIM")
        .set("tenths", 4.2)
        .has("tenths", 4.2)
        .set("bit", true)
        .has("bit", true);
    let first = plant.latest("tag", "other", |line| line["quality"] == "good")["value"].clone();
    plant.latest("tag", "other", |line| line["value"] != first && line["value"] != json!(null));
}

#[test]
fn the_limit_on_open_files_is_raised_for_many_links_or_else_named_as_too_low() {
    let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let host = listener.local_addr().unwrap();
    let link = |n| {
        format!(
            "<links><modbus name='plc{n}' host='{host}' timeout='60s'/></links><tags><tag name='t{n}' link='plc{n}' holding='0'/></tags>"
        )
    };
    let site = Site::new(&(0..100).map(link).collect::<String>());
    let run_after = |limit: &str| {
        let mut shell = Command::new("sh");
        shell.args(["-c", &format!("ulimit {limit} && exec \"$0\" run --headless --stdio")]);
        Running::start(shell.arg(env!("CARGO_BIN_EXE_vigia")).current_dir(site.path("")))
    };
    let plant = run_after("-S -n 64");
    let mut connections = Vec::new();
    listener.set_nonblocking(true).unwrap();
    until("every link is connected", || {
        connections.extend(listener.incoming().map_while(Result::ok));
        connections.len() == 100
    });
    drop(plant);
    let plant = run_after("-n 64");
    let warning =
        "this process may open 64 files, which is too few for 100 links; raise that to 712";
    until("the limit is named", || plant.process.messages().contains(warning));
}
