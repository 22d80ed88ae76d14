//! The Modbus server against mbpoll and pymodbus.

use crate::support::*;
use std::io::{Read, Write};
use std::{net::TcpStream, process::Command};

fn site_with_server(site: &Site, line: &str) -> Running {
    site.describe(&format!(
        "<tags><tag name='temp' value='77.5'/><tag name='target' value='60' min='0' max='90'/><tag name='run' value='false'/>
            <tag name='lost' type='u16'/><tag name='wave'><generator shape='sequence' values='3'/></tag></tags>
        <servers><modbus {line}>
            <map tag='temp' holding='0' order='CDAB'/><map tag='target' holding='2' type='i16' factor='0.1' writable='true'/>
            <map tag='run' coil='0' writable='true'/><map tag='run' input='0' bit='3'/><map tag='run' discrete='0'/>
            <map tag='lost' holding='10'/><map tag='wave' holding='11' type='u16'/><map tag='wave' holding='12' type='u16' simulated='true'/>
        </modbus></servers>"
    ));
    let mut plant = site.run(&[]);
    plant.has("vigia.server.modbus.up", true);
    plant
}

fn pymodbus_is_served(plant: &mut Running, port_or_path: &str) {
    let mut client = python("client.py", &[port_or_path]);
    for (request, reply) in [
        ("get holding 0 3", "0 17051 600"),
        ("get holding 2 2", "exception 2"),
        ("get holding 10 1", "exception 4"),
        ("get holding 11 1", "exception 4"),
        ("get holding 12 1", "3"),
        ("set holding 0 0 0", "exception 2"),
        ("set holding 1 0 5", "exception 2"),
        ("set holding 2 901", "exception 3"),
        ("set holding 2 725", "ok"),
        ("set coil 0 1", "ok"),
        ("get input 0 1", "8"),
        ("get discrete 0 1", "1"),
    ] {
        assert_eq!(client.ask(request), reply, "{request}");
    }
    plant.has("run", true).has("target", 72.5).set("lost", 4);
    assert_eq!(
        (client.ask("get holding 10 1"), plant.values("target").len(), plant.values("temp").len()),
        ("4".into(), 2, 1)
    );
}

fn mbpoll_is_served(plant: &mut Running, line: &[&str], target: &str) {
    let mbpoll = |before: &[&str], values: &[&str]| {
        Ran::of(
            Command::new("mbpoll")
                .args(line)
                .args(["-0", "-1", "-o", "5"])
                .args(before)
                .arg(target)
                .args(values),
        )
    };
    assert_has(&mbpoll(&["-t", "4:float", "-r", "0"], &[]).ok(), &["[0]: \t77.5"]);
    mbpoll(&["-t", "4", "-r", "2"], &["123"]).ok();
    mbpoll(&["-t", "0", "-r", "0"], &["0"]).ok();
    plant.has("target", 12.3).has("run", false);
    assert_has(&mbpoll(&["-t", "4", "-r", "11"], &[]).refused(), &["failure"]);
}

#[test]
fn over_tcp() {
    let (site, port) = (Site::empty(), free_port().to_string());
    let mut plant = site_with_server(&site, &format!("listen='{port}'"));
    pymodbus_is_served(&mut plant, &port);
    mbpoll_is_served(&mut plant, &["-m", "tcp", "-p", &port], "127.0.0.1");
    site.logs("audit", "client (modbus 127.0.0.1:");
}

#[test]
fn over_rtu() {
    let site = Site::empty();
    let cable = Cable::plug(&site);
    let mut plant = site_with_server(&site, "port='../near' baudrate='19200'");
    pymodbus_is_served(&mut plant, &cable.far);
    mbpoll_is_served(&mut plant, &["-m", "rtu", "-P", "none"], &cable.far);
}

#[test]
fn idle_and_garbled_clients_do_not_shut_out_a_real_one() {
    let (site, port) = (Site::empty(), free_port());
    let _plant = site_with_server(&site, &format!("listen='127.0.0.1:{port}'"));
    let connect = |bytes: &[u8]| {
        TcpStream::connect(("127.0.0.1", port))
            .and_then(|mut stream| stream.write_all(bytes).map(|()| stream))
            .unwrap()
    };
    let _idle: Vec<_> = (0..40).map(|_| connect(&[0, 1, 0, 0, 0, 6, 1])).collect();
    let (mut client, mut reply) = (connect(&[0xFF, 0xFF, 0xFF, 0, 9, 0, 0, 0, 2, 1, 0x41]), [0; 9]);
    client.set_read_timeout(Some(PATIENCE)).and_then(|()| client.read_exact(&mut reply)).unwrap();
    assert_eq!(reply, [0, 9, 0, 0, 0, 3, 1, 0xC1, 1]);
}

#[test]
fn a_port_that_is_taken_raises_an_alarm_until_it_is_free() {
    let port = free_port();
    let holder = std::net::TcpListener::bind(("127.0.0.1", port)).unwrap();
    let site = Site::new(&format!(
        "<tags><tag name='x' value='1'/></tags><servers><modbus listen='{port}'><map tag='x' holding='0'/></modbus></servers>"
    ));
    let mut plant = site.run(&[]);
    plant
        .alarm("vigia.server.modbus.failed", "unacked")
        .process
        .tells("stop the program that has this port");
    drop(holder);
    plant.alarm("vigia.server.modbus.failed", "returned");
}
