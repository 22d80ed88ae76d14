//! PCI's closed ports, its pulls at set hours, and a link's list of remote alarms.

use crate::support::*;
use chrono::{TimeDelta, Utc};
use serde_json::Value;
use std::io::{self, Read, Write};
use std::net::{TcpListener, TcpStream};
use vigia::{AlarmState, Plant};

#[test]
fn closing_a_port_ends_its_links_faults() {
    let [main, backup, port] = [(); 3].map(|()| free_port().to_string());
    let site = Site::new(&format!(
        "<links><modbus name='plc' host='127.0.0.1:{main}' backup-host='127.0.0.1:{backup}'/></links>
        <tags><tag name='level' link='plc' holding='0'/></tags>
        <servers><pci listen='127.0.0.1:{port}' guest='engineer'/></servers>"
    ));
    let host = format!("127.0.0.1:{port}");
    let ask = |function| {
        site.vigia(&["pci", &host, "--ack-timeout=30s", "--station=1", function]).ok();
    };
    let _backup = Device::start("tcp", &backup);
    let mut plant = site.run(&[]);
    plant.has("vigia.server.pci.up", true).alarm("vigia.plc.backup", "unacked");

    ask("close-port");
    plant.alarm("vigia.plc.backup", "returned");

    // A fault that is still there is found again.
    ask("open-port");
    plant.alarm("vigia.plc.backup", "unacked").has("level", 0);
}

#[test]
fn scan_at_pulls_the_records_of_the_station_whose_local_hour_it_is() {
    let [device_port, port] = [(); 2].map(|()| free_port().to_string());
    let mut device = Device::start("tcp", &device_port);
    // One record, of 2026-01-01 at 00:00.
    device.set("holding 100", "0x6955 0xB900 11");
    let site = Site::new(&format!(
        "<history keep='36500d'/>
        <template name='well' parameters='name'>
            <links><modbus name='{{name}}' host='127.0.0.1:{device_port}' timeout='5s'>
                <records holding='100' size='3' count='1'/></modbus></links>
            <tags><tag name='{{name}}.p' link='{{name}}' holding='0' record='2' history='true'/></tags>
        </template>
        <use template='well' for='name in early, due'/><servers/>"
    ));
    let mut command = site.command(&["run", "--headless", "--stdio"]);
    let mut plant = Running::start(command.env("TZ", "EAST-3"));
    plant.has("vigia.early.up", true).has("vigia.due.up", true);

    // This minute and the next, in a zone that is so many hours ahead of UTC.
    let minutes = |hours| {
        let now = Utc::now() + TimeDelta::hours(hours);
        format!("{}, {}", now.format("%H:%M"), (now + TimeDelta::minutes(1)).format("%H:%M"))
    };
    let server = format!(
        "<servers><pci listen='127.0.0.1:{port}'>
            <station number='1' device='early' scan-at='{}'/>
            <station number='2' device='due' scan-at='{}'/></pci></servers>",
        minutes(0),
        minutes(3)
    );
    site.edit("config/plant.xml", "<servers/>", &server);
    let has_record = |tag: &str| {
        let history = site.vigia(&["history", "--tag", tag]).out;
        history.contains(&format!("2026-01-01T00:00:00.000Z,{tag},11,good"))
    };
    until("the record is in history", || has_record("due.p"));
    plant.stop();
    assert!(!has_record("early.p"));
}

/// Plays a PCI server that answers a subscription to alarms with these lines.
fn serve_lines(mut socket: TcpStream, lines: &str) -> io::Result<()> {
    const ACK: u32 = 1;
    socket.write_all(b"PCI\x01")?;
    socket.read_exact(&mut [0; 4])?;
    loop {
        let mut head = [[0; 4]; 4];
        socket.read_exact(head.as_flattened_mut())?;
        let [length, id, function, _station] = head.map(u32::from_be_bytes);
        let mut data = vec![0; length as usize - 12];
        socket.read_exact(&mut data)?;
        let request: Value = serde_json::from_slice(&data).unwrap_or_default();
        let result = if request["alarms"] == true { lines } else { "[]" };
        for (function, data) in [(ACK, ""), (function, result)] {
            let head = [data.len() as u32 + 8, id, function].map(u32::to_be_bytes);
            socket.write_all(&[head.as_flattened(), data.as_bytes()].concat())?;
        }
    }
}

#[test]
fn a_full_list_of_remote_alarms_refuses_new_ones_but_follows_those_that_it_has() {
    const MOST: usize = 100_000;
    const TIME: &str = "2026-01-31T12:00:00.000Z";
    let alarm = |name: &str, state: &str| {
        format!(r#"{{"event":"alarm","alarm":"{name}","state":"{state}","time":"{TIME}"}}"#)
    };
    let mut lines: Vec<String> = (0..MOST).map(|n| alarm(&format!("a{n}"), "unacked")).collect();
    lines.push(alarm("refused", "unacked"));
    lines.push(alarm("a1", "acked"));
    lines.push(alarm("a2", "normal"));
    lines.push(alarm("fits", "unacked"));
    let lines = format!("[{}]", lines.join(","));

    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let site = Site::new(&format!(
        "<links><pci name='far' host='{}' ack-timeout='30s' timeout='30s'/></links>",
        listener.local_addr().unwrap()
    ));
    std::thread::spawn(move || serve_lines(listener.accept()?.0, &lines));
    let runtime = Plant::load(site.path("config/plant.xml")).unwrap().start().unwrap();
    let mut alarms = Vec::new();
    until("the last alarm and the loss are listed", || {
        alarms = runtime.alarms().unwrap();
        ["far/fits", "vigia.overflow"]
            .iter()
            .all(|name| alarms.iter().any(|one| *one.alarm == **name))
    });

    let state = |name: &str| alarms.iter().find(|one| &*one.alarm == name).map(|one| one.state);
    assert_eq!(state("far/refused"), None);
    assert_eq!(state("far/a1"), Some(AlarmState::Acked));
    assert_eq!(state("far/a2"), None);
    assert_eq!(alarms.iter().filter(|one| one.alarm.starts_with("far/")).count(), MOST);
}

#[test]
fn an_unacknowledged_alarm_of_the_main_server_stays_listed_on_the_backup_until_it_is_acknowledged()
{
    let [main_port, backup_port] = [(); 2].map(|()| free_port());
    let server = |port, level| {
        Site::new(&format!(
            "<tags><tag name='level' value='{level}'/></tags>
            <alarms><alarm name='high' tags='level' type='max' value='90'/></alarms>
            <servers><pci listen='127.0.0.1:{port}' guest='operator'/></servers>"
        ))
    };
    let sites = [server(main_port, 95), server(backup_port, 5)];
    let [mut main, mut backup] = sites.each_ref().map(|site| site.run(&[]));
    main.has("vigia.server.pci.up", true);
    backup.has("vigia.server.pci.up", true);
    let site = Site::new(&format!(
        "<links><pci name='far' host='127.0.0.1:{main_port}' backup-host='127.0.0.1:{backup_port}' ack-timeout='20s'/></links>
        <tags><tag name='level' link='far'/></tags>"
    ));
    let mut plant = site.run(&[]);
    plant.alarm("far/high", "unacked");

    main.stop();
    plant.has("level", 5.0).alarm("vigia.far.backup", "unacked");
    plant.send(serde_json::json!({"ack": "far/high"})).alarm("far/high", "normal");
    site.logs("alarms", "far/high acknowledged by");
    assert!(!site.log("alarms").contains("far/high cleared"));
}
