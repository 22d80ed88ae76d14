//! The PCI server against a client written from the manual, and against Vigia's own.

use crate::support::*;
use rustix::process::Signal;
use std::io::{Read, Write};
use std::net::TcpStream;
use std::process::{Command, Stdio};

/// A certificate, whose pin it gives, and three users.
fn secure(site: &Site) -> String {
    for grant in ["vera --role viewer", "otto --role operator --area south", "enzo --role engineer"]
    {
        site.add_user(grant);
    }
    site.vigia(&["certificate"]).ok().trim().into()
}

/// A server for a pymodbus device with two stored records, and for a device that takes a second to answer.
fn field(port: u16) -> (Site, Device, Process, String) {
    let (well, slow) = (free_port(), free_port());
    let links = format!(
        "<modbus name='slow' host='127.0.0.1:{slow}' turnaround='1s' timeout='5s'/></links><tags><tag name='slow.x' link='slow' holding='0' scan='1h'/></tags>"
    );
    let (player, mut device) =
        (Site::new(&format!("<links>{links}")), Device::start("tcp", &well.to_string()));
    let simulator = Process::start(&mut player.command(&["sim"]));
    simulator.expect("slow");
    // The records are of 2026-01-01, at 00:00 and 01:00.
    device.set("holding 0", "41").set("holding 100", "0x6955 0xB900 11 0x6955 0xC710 12");
    let site = Site::new(&format!(
        "<accounts/><history keep='3650d'/>
        <tags><tag name='well.p' link='well' holding='0' record='2' history='true'/>
            <tag name='well.kp' link='well' holding='1' writable='true' max='100' area='north'/>
            <tag name='well.ti' link='well' holding='2' writable='true'/><tag name='note' value='' type='string'/></tags>
        <links><modbus name='well' host='127.0.0.1:{well}'><records holding='100' size='3' count='4'/></modbus>{links}
        <alarms><alarm name='high' tags='well.kp' type='max' value='90'/></alarms>
        <scripts><script name='say' on='button'>write(\"note\", `${{event.data[0]}} ${{event.data[1]}}`);</script></scripts>
        <servers><pci listen='127.0.0.1:{port}' certificate='vigia.crt' key='vigia.key' max-clients='20'>
            <station number='1' device='well'/><station number='9' device='slow'/>
            <function name='READ_P' code='256' read='well.p'/><function name='PID' code='257' write='well.kp, well.ti'/>
            <function name='SAY' code='258' script='say'/></pci></servers>"
    ));
    let pin = secure(&site);
    (site, device, simulator, pin)
}

fn serve(site: &Site) -> Running {
    let mut server = site.run(&[]);
    server.has("vigia.server.pci.up", true);
    server
}

#[test]
fn a_client_written_from_the_manual_passes_every_function_and_error_path() {
    let port = free_port();
    let (site, _device, _simulator, _) = field(port);
    let mut server = serve(&site);
    server.has("well.p", 41).has("vigia.slow.up", true);
    let tour = Ran::of(
        Command::new(peer("python/bin/python"))
            .arg(root().join("tests/peers/pci_tour.py"))
            .arg(port.to_string())
            .arg(site.path("config/vigia.crt")),
    );
    assert_eq!(tour.ok(), "passed\n");
    server.stop();
    assert_has(
        &site.log("audit"),
        &["enzo (pci 127.0.0.1:", "logged in", "failed to log in", "was denied", "closed the port"],
    );
    assert!(
        !(site.log("audit") + site.read("config/accounts.json").as_str()).contains("vera password")
    );
}

#[test]
fn the_command_line_client_pins_the_certificate_and_logs_in() {
    let port = free_port();
    let (site, mut device, _simulator, pin) = field(port);
    let (mut server, host) = (serve(&site), format!("127.0.0.1:{port}"));
    server.has("well.p", 41);
    let command = |pin: &str, words: &str| {
        let mut command =
            site.command(&["pci", &host, "--pin", pin, "--user", "enzo", "--ack-timeout", "5s"]);
        command.args(words.split(' ')).env("VIGIA_PASSWORD", "enzo password");
        command
    };
    let ask = |words: &str| Ran::of(&mut command(&pin, words));
    assert_has(&ask("read --fresh well.p").ok(), &["\"value\":41"]);
    assert_has(&ask("tags --station 9").ok(), &["slow.x"]);
    ask("call PID 3 4").ok();
    device.gets("holding 1", "3 4");
    assert_has(&ask("call PDI").refused(), &["did you mean \"PID\""]);
    assert_has(&ask("read --fresh slow.x --timeout 600ms").refused(), &["WAIT_RD"]);
    assert_has(
        &Ran::of(&mut command(&"0".repeat(64), "stations")).refused(),
        &["not the pinned one"],
    );
    assert_has(&site.vigia(&["pci", &host, "stations"]).refused(), &["TLS"]);

    let watcher = Process::start(&mut command(&pin, "watch well.p"));
    assert_has(&watcher.line(), &["\"value\":41"]);
    site.vigia(&["user", "remove", "enzo"]).ok();
    watcher.tells("the account was changed");
    assert_eq!(
        site.vigia(&["user", "list"]).ok(),
        "vera  viewer  all areas\notto  operator  south\n"
    );
}

#[test]
fn one_plant_supervises_another_through_a_restart_in_mid_write() {
    let (port, slow) = (free_port(), free_port());
    let site = Site::new(&format!(
        "<accounts/><links><modbus name='plc' host='127.0.0.1:{slow}' turnaround='1s' timeout='5s'/></links>
        <tags><tag name='valve' link='plc' holding='0' writable='true' scan='1h'/><tag name='level' type='i32' value='5' retain='true'/>
            <tag name='wave'><generator shape='sequence' values='3'/></tag></tags>
        <alarms><alarm name='high' tags='level' type='max' value='90'/></alarms>
        <servers><pci listen='127.0.0.1:{port}' certificate='vigia.crt' key='vigia.key'/></servers>"
    ));
    let (pin, simulator) = (secure(&site), Process::start(&mut site.command(&["sim"])));
    simulator.expect("plc");
    let remote = Site::new(&format!(
        "<links><pci name='field' host='127.0.0.1:{port}' pin='{pin}' user='enzo' password-file='password' ack-timeout='5s'/></links>
        <tags><tag name='tank' remote='level' link='field' writable='true'/><tag name='valve' link='field' writable='true'/>
            <tag name='wave' link='field'/><tag name='typo' link='field'/></tags>"
    ));
    remote.write("config/password", "enzo password\n");
    assert!(!remote.vigia(&["check"]).ok().contains("enzo password"));
    let mut client = remote.run(&[]);
    client.is_bad("tank", "link field is down");
    let mut traced = site.run(&["--trace-link", "plc"]);
    client
        .has("tank", 5)
        .is_bad("typo", "no such tag")
        .latest("tag", "wave", |line| line["quality"] == "simulated");
    client
        .set("tank", 95)
        .alarm("field/high", "unacked")
        .send(serde_json::json!({"ack": "field/high"}))
        .alarm("field/high", "acked");
    let time = |plant: &mut Running, tag| {
        plant.latest("tag", tag, |line| line["value"] == 95)["time"].clone()
    };
    assert_eq!(time(&mut client, "tank"), time(&mut traced, "level"));

    client.has("valve", 0).send(serde_json::json!({"set": "valve", "value": 7}));
    traced.process.tells("write");
    traced.process.end(Signal::KILL);
    assert_eq!(
        client.next("the answer", |line| line["event"] == "write" && line["tag"] == "valve")["outcome"],
        "unknown"
    );
    client.is_bad("tank", "link field is down");
    let again = site.run(&["--trace-link", "plc"]);
    client.has("tank", 95).has("valve", 7).set("tank", 5).alarm("field/high", "normal");
    assert!(!again.process.messages().contains("write"));
}

#[test]
fn a_client_that_stops_reading_is_dropped_and_the_others_are_served() {
    let port = free_port();
    let site = Site::new(&format!(
        "<template name='t' parameters='n'><tag name='a-long-name-for-a-tag-{{n}}' scan='10ms'><generator shape='random'/></tag></template>
        <tags><use template='t' for='n in 1-200'/><tag name='steady' value='1'/></tags><servers><pci listen='127.0.0.1:{port}'/></servers>"
    ));
    let _server = Process::start(site.command(&["run", "--headless"]).stdout(Stdio::null()));
    let ask = |words: &[&str]| {
        Ran::of(
            site.command(&["pci", &format!("127.0.0.1:{port}"), "--ack-timeout", "5s"]).args(words),
        )
    };
    until("it listens", || TcpStream::connect(("127.0.0.1", port)).is_ok());
    let mut stalled = TcpStream::connect(("127.0.0.1", port)).unwrap();
    let data = serde_json::json!({"tags": (1..=200).map(|n| format!("a-long-name-for-a-tag-{n}")).collect::<Vec<_>>()}).to_string();
    let head = [data.len() as u32 + 12, 1, 22, 0].map(u32::to_be_bytes).concat();
    stalled.write_all(&[b"PCI\x01", &head[..], data.as_bytes()].concat()).unwrap();
    // Each TAGS request leaves some 30 kB more unread.
    let tags = [12, 2, 19, 0].map(u32::to_be_bytes).concat().repeat(15);
    for _ in 0..60 {
        let _ = stalled.write_all(&tags);
        assert_has(&ask(&["read", "steady"]).ok(), &["\"value\":1"]);
    }
    stalled.set_read_timeout(Some(std::time::Duration::from_secs(30))).unwrap();
    let ended = std::io::copy(&mut stalled.take(40 << 20), &mut std::io::sink());
    assert!(ended.map_or_else(
        |error| error.kind() == std::io::ErrorKind::ConnectionReset,
        |count| count < 40 << 20
    ));
    assert_has(
        &ask(&["write", "steady", "2"]).refused(),
        &["needs a login with the role operator"],
    );
}

#[test]
fn listening_beyond_loopback_needs_accounts_and_tls_or_so_many_words() {
    let check = |more: &str| {
        Site::new(&format!("<servers><pci listen='0.0.0.0' {more}/></servers>")).vigia(&["check"])
    };
    assert_has(&check("").refused(), &["needs TLS", "needs accounts"]);
    assert_has(&check("insecure='true'").refused(), &["anyone on the network may listen in"]);
    check("insecure='anyone on the network may listen in'").ok();
    let refused =
        Site::new("<links><pci name='a' host='127.0.0.1' user='u' password='hunter22'/></links>")
            .vigia(&["check"])
            .refused();
    assert!(refused.contains("password-file") && !refused.contains("hunter22"), "{refused}");
}
