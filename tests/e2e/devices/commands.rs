//! Pulses, and every shape in the server and the simulator.

use super::*;
use rustix::process::Signal;

const START: &str = "<tags><tag name='start' link='plc' coil='3' pulse='1h'/></tags>";

#[test]
fn a_pulse_is_released_at_a_stop_after_a_kill_and_before_an_edit_moves_it() {
    let (site, mut device) = plant_with_device(START);
    site.run(&[]).has("start", false).set("start", true).stop();
    assert_eq!(device.writes(), "3=1 3=0");

    site.run(&[]).has("start", false).set("start", true).process.end(Signal::KILL);
    assert_eq!(device.get("coil 3", 1), "1");
    let mut plant = site.run(&[]);
    device.gets("coil 3", "0");

    plant.has("start", false).set("start", true);
    site.apply(&plant, "coil='3'", "coil='4'");
    plant.stop();
    assert_eq!(device.writes(), "3=1 3=0 3=1 3=0 3=1 3=0");
}

#[test]
fn the_server_has_every_shape() {
    let port = free_port().to_string();
    let site = Site::new(&format!(
        "<tags><tag name='a' value='1234.56'/><tag name='b' value='-100'/><tag name='c' value='4295098371'/><tag name='d' value='99'/><tag name='e' value='98'/>
           <tag name='f' value='true'/><tag name='g' value='WB'/></tags>
         <servers><modbus listen='{port}'>
           <map tag='a' holding='0' type='bcd32' factor='0.01' writable='true'/><map tag='b' holding='2' type='sm16' writable='true'/><map tag='c' holding='3' type='u48'/>
           <map tag='d' holding='6' type='u8' byte='high' writable='true'/><map tag='e' holding='6' type='u8' writable='true'/>
           <map tag='f' holding='7' type='u32' bit='20'/><map tag='f' holding='9' on='4' off='1' writable='true'/><map tag='g' holding='10' length='2' letters='1'/>
         </modbus></servers>"
    ));
    let mut plant = site.run(&[]);
    plant.has("vigia.server.modbus.up", true);
    let mut client = python("client.py", &[&port]);
    let words = [0x0012, 0x3456, 0x8064, 1, 2, 3, 0x6362, 0x0010, 0, 4, 0x57, 0x42];
    assert_eq!(client.ask("get holding 0 12"), words.map(|word: u16| word.to_string()).join(" "));
    for (request, reply) in [
        ("0 0 153 32773", "ok"),
        ("6 258", "ok"),
        ("9 1", "ok"),
        ("9 2", "exception 3"),
        ("0 0 10", "exception 3"),
    ] {
        assert_eq!(client.ask(&format!("set holding {request}")), reply, "{request}");
    }
    plant.has("a", 0.99).has("b", -5.0).has("d", 1.0).has("e", 2.0).has("f", false);
}

#[test]
fn the_simulator_has_every_shape_and_a_feedback_follows_its_command() {
    let fixed = |value: &str| format!("><generator shape='sequence' values='{value}'/></tag>");
    let site = Site::new(&format!(
        "<links><modbus name='plc' host='127.0.0.1:{}'/></links><tags>
           <tag name='a' link='plc' holding='0' type='bcd32' factor='0.01'{}<tag name='b' link='plc' holding='2' type='i8' byte='high'{}
           <tag name='c' link='plc' holding='2' bits='4-7'{}<tag name='d' link='plc' holding='3' scale-from='sf'{}<tag name='sf' link='plc' holding='4' type='i16'{}
           <tag name='run' link='plc' input='7' write-holding='100' on='4' off='1'/></tags>",
        free_port(), fixed("1234.56"), fixed("-7"), fixed("9"), fixed("12.5"), fixed("-1"),
    ));
    let _simulator = Process::start(&mut site.command(&["sim"]));
    let mut plant = site.run(&[]);
    plant
        .has("a", 1234.56)
        .has("b", -7)
        .has("c", 9)
        .has("d", 12.5)
        .has("run", false)
        .set("run", true)
        .has("run", true);
}

#[test]
fn a_pulse_that_is_begun_again_and_again_is_still_released_before_an_edit_moves_it() {
    let (site, mut device) = plant_with_device(&START.replace("1h", "1500ms"));
    let mut plant = site.run(&[]);
    plant.has("start", false).set("start", true);
    site.edit("config/plant.xml", "coil='3'", "coil='4'");
    until("the new coil is written", || {
        plant.try_set("start", true);
        device.get("coil 4", 1) == "1"
    });
    assert_eq!(device.get("coil 3", 1), "0");
}

#[test]
fn a_server_refuses_a_write_that_has_waited_behind_a_slow_one() {
    use std::io::{Read, Write};
    let port = free_port();
    let (site, mut device) = plant_with_device(&format!(
        "<tags><tag name='x' link='plc' holding='0' writable='true'/></tags>
         <servers><modbus listen='127.0.0.1:{port}'><map tag='x' holding='0' writable='true'/></modbus></servers>"
    ));
    site.edit("config/plant.xml", "<modbus name='plc'", "<modbus name='plc' timeout='4s'");
    let mut plant = site.run(&[]);
    plant.has("x", 0).has("vigia.server.modbus.up", true);
    device.slow_down(1.2);
    let mut client = std::net::TcpStream::connect(("127.0.0.1", port)).unwrap();
    client.write_all(&[1, 2].map(|n| [0, n, 0, 0, 0, 6, 1, 6, 0, 0, 0, n]).concat()).unwrap();
    let mut replies = [0; 21];
    client.read_exact(&mut replies).unwrap();
    assert_eq!((&replies[19..], &*device.writes()), (&[0x86, 6][..], "0=1"));
}

#[test]
fn a_bit_cannot_be_written_into_a_write_only_register() {
    let (site, _) = plant_with_device(
        "<tags><tag name='run' link='plc' input='0' bit='0' write-holding='80' write-bit='0'/><tag name='word' link='plc' holding='80' read='false'/></tags>",
    );
    assert_has(&site.vigia(&["check"]).refused(), &["write-only", "write-on and write-off"]);
}
