//! `--stdio`, signals, the horn and reloading, with no window.

use crate::support::*;
use rustix::process::Signal;
use serde_json::json;

const PLANT: &str = "<links><modbus name='plc' port='no-such-port'/></links>
    <tags><tag name='temp' value='77.5' max='120'/><tag name='burner' link='plc' coil='0' writable='true'/></tags>
    <alarms><alarm name='overheat' tags='temp' type='maxmax' value='95'/></alarms>";

#[test]
fn lines_are_as_documented() {
    let site = Site::new(PLANT);
    let mut plant = site.run(&[]);
    let first = plant.process.line();
    assert!(
        first.starts_with(r#"{"event":"tag","tag":"temp","value":77.5,"quality":"good","time":"2"#)
            && first.ends_with("Z\"}"),
        "{first}"
    );
    let second = plant.process.line();
    plant.seen.push(serde_json::from_str(&second).unwrap());
    assert_has(
        &second,
        &[
            r#"{"event":"tag","tag":"burner","value":null,"quality":"bad","time":""#,
            r#""reason":""#,
        ],
    );
    plant.is_bad("burner", "no-such-port does not exist");
    assert!(
        plant
            .try_set("burner", true)
            .to_string()
            .starts_with(r#"{"event":"write","tag":"burner","ok":false,"error":"link plc is down"#)
    );
    let raised = plant.set("temp", 96).latest("alarm", "overheat", |_| true);
    assert!(
        raised
            .to_string()
            .starts_with(r#"{"event":"alarm","alarm":"overheat","tag":"temp","state":"unacked""#)
    );
    plant.send(json!({"ack": "overheat", "user": "ana"})).alarm("overheat", "acked");
    plant
        .send(json!({"shelve": "overheat", "for": "1h", "reason": "descaling"}))
        .alarm("overheat", "shelved");
    plant
        .send(json!({"set": "temp", "property": "state", "value": false}))
        .is_bad("temp", "not scanned")
        .stop();
    assert_has(
        &site.log("audit"),
        &[
            "client (stdio) wrote temp = 96 (was 77.5): done",
            "ana (stdio) acknowledged alarm overheat: done",
        ],
    );
    assert_has(
        &site.log("alarms"),
        &["alarm overheat acknowledged by ana (stdio)", "reason: descaling"],
    );
    assert_has(&site.log("config"), &["overheat: maxmax, temp is at or above 95"]);
}

#[test]
fn bad_input_is_answered_and_its_end_stops_nothing() {
    let site = Site::new(
        "<tags><tag name='x' value='1'/><tag name='wave'><generator shape='random'/></tag></tags>",
    );
    let mut plant = site.run(&[]);
    for (line, said) in [
        ("hello", "write it as"),
        (r#"{"sett":"x"}"#, "unknown field"),
        (r#"{"ack":"none"}"#, "no alarm named"),
        (&"9".repeat(200_000), "at most 65536 bytes"),
    ] {
        plant.process.say(line);
        assert_has(
            plant.next("an error", |line| line["event"] == "error")["error"].as_str().unwrap(),
            &[said],
        );
    }
    assert_eq!(plant.try_set("x", json!([1]))["ok"], false);
    (0..2000).for_each(|n| _ = plant.send(json!({"set": "x", "value": n, "id": n})));
    plant.process.close_input();
    (0..2000).for_each(|n| {
        assert_eq!(
            plant.next("an answer", |line| line["event"] == "write"),
            json!({"event": "write", "tag": "x", "ok": true, "id": n})
        )
    });
    (0..5).for_each(|_| {
        _ = plant.next("a change", |line| line["tag"] == "wave" && line["quality"] == "simulated")
    });
}

#[test]
fn ctrl_c_and_sigterm_stop_cleanly() {
    for signal in [Signal::INT, Signal::TERM] {
        let site = Site::new(
            "<tags><tag name='x' value='1' retain='true'/></tags><scripts><script name='bye' on='stop'>write(\"x\", x + 1);</script></scripts>",
        );
        assert_eq!(site.run(&[]).has("x", 1.0).process.end(signal), Some(0));
        assert!(site.log("vigia").ends_with("plant stopped\n"));
        site.run(&[]).has("x", 2.0);
    }
}

#[test]
fn the_horn_plays_where_there_is_a_player() {
    let site = Site::empty();
    site.write("config/plant.xml", &format!("<plant>{PLANT}</plant>"))
        .write("bin/aplay", "#!/bin/sh\n/bin/cat > horn.part && /bin/mv horn.part horn.wav\n");
    std::fs::set_permissions(
        site.path("bin/aplay"),
        std::os::unix::fs::PermissionsExt::from_mode(0o755),
    )
    .unwrap();
    let _plant = Running::start(site.command(&["run", "--headless"]).env("PATH", site.path("bin")));
    until("the horn has played", || site.path("horn.wav").exists());
    let check = "import wave; w = wave.open('horn.wav'); print(w.getnchannels(), w.getnframes() / w.getframerate())";
    assert_eq!(
        Ran::of(
            std::process::Command::new(peer("python/bin/python"))
                .current_dir(site.path(""))
                .args(["-c", check])
        )
        .ok(),
        "1 0.5\n"
    );
}

#[test]
fn a_save_is_applied_with_the_link_kept_and_a_broken_one_is_not() {
    let port = free_port();
    let device = Process::start(
        std::process::Command::new(peer("libmodbus-device")).args([&port.to_string(), "100"]),
    );
    device.expect("ready");
    let site = Site::new(&format!(
        "<links><modbus name='plc' host='127.0.0.1:{port}'/></links><tags><tag name='r' link='plc' holding='0'/><tag name='m' value='0'/></tags>
        <scripts><script name='s' on='button' file='../scripts/s.rhai'/></scripts>"
    ));
    site.write("scripts/s.rhai", "write(\"m\", 1);");
    let mut plant = site.run(&[]);
    plant.has("vigia.plc.up", true).set("m", 5);
    site.edit(
        "config/plant.xml",
        "<tags>",
        "<tags><tag name='new' link='plc' holding='50' scan='1h'/>",
    );
    plant.has("new", 51).has("m", 5.0);
    site.edit("scripts/s.rhai", "1", "oops");
    plant.process.tells("no tag or variable named \"oops\"");
    plant.send(json!({"run": "s"})).has("m", 1.0);
    site.edit("scripts/s.rhai", "oops", "2");
    until("it has reloaded twice", || site.log("vigia").matches("plant reloaded").count() >= 2);
    plant.send(json!({"run": "s"})).has("m", 2.0);
    assert_eq!(
        plant
            .seen
            .iter()
            .filter(|line| line["tag"] == "r"
                && line["quality"] == "bad"
                && !line["value"].is_null())
            .count(),
        0
    );
    device.lines.try_iter().for_each(drop);
    assert!(device.line().ends_with(" 1"), "the device has had one connection");
}

#[test]
fn with_watching_off_only_sighup_applies_a_save() {
    let site = Site::empty();
    site.write("config/plant.xml", "<plant watch='false' scan='100ms'><tags><tag name='x' value='1'/><tag name='beat'><generator shape='random'/></tag></tags></plant>");
    let mut plant = site.run(&[]);
    plant.has("x", 1.0);
    site.edit("config/plant.xml", "value='1'", "value='2'");
    (0..10).for_each(|_| _ = plant.next("a beat", |line| line["tag"] == "beat"));
    assert_eq!(plant.values("x"), [1.0]);
    plant.process.signal(Signal::HUP);
    plant.has("x", 2.0);
}

#[test]
fn a_script_keeps_3000_short_strings() {
    let site = Site::new(
        "<tags><tag name='count' value='0'/></tags><scripts><script name='fill' on='button'>
            state.lines = []; for n in 0..3000 { state.lines.push(`the reading numbered ${n} was good`); }
            write(\"count\", state.lines.len());</script></scripts>",
    );
    site.run(&[]).send(json!({"run": "fill"})).has("count", 3000.0);
}

#[test]
fn no_text_in_a_message_can_steer_the_terminal() {
    let site = Site::new(
        "<history commit='100ms'/><tags><tag name='note' type='string' value='' history='true' description='a&#x9B;2J'/></tags>",
    );
    let mut plant = site.run(&[]);
    plant.set("note", "\u{1b}[2J\u{9b}\nforged");
    let told = || site.vigia(&["history", "--tag", "note", "--from", "2999-01-01"]).err;
    until("the text is in history", || told().contains("forged"));
    assert_has(&told(), &["it has been \\u{1b}[2J\\u{9b}\\nforged since"]);
    let others =
        [site.vigia(&["history", "--tag", "no\u{1b}[2J"]).refused(), site.vigia(&["check"]).ok()];
    for text in others {
        assert!(!text.contains(['\u{1b}', '\u{9b}']), "{text:?}");
    }
}
