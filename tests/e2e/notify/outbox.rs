//! What waits outlives edits, kills, damage and a clock that is wrong.

use super::*;

const OUTBOX: &str = "logs/webhook.outbox.json";

fn without_servers(descriptor: &str) -> String {
    descriptor.replace("<servers>", "<!--").replace("</servers>", "-->")
}

/// Takes the webhook out of a running plant, and waits until its outbox is closed.
fn remove_servers(site: &Site) {
    let descriptor = site.read("config/plant.xml");
    reload(site, &descriptor, &without_servers(&descriptor));
    until("the outbox is dormant", || site.read(OUTBOX).contains("\"is_removal\":true"));
}

fn journal(site: &Site) -> rusqlite::Connection {
    rusqlite::Connection::open(site.path("logs/vigia.db")).unwrap()
}

#[test]
fn what_the_outbox_missed_is_sent_though_the_clock_was_set_back() {
    let (site, start) = site("<HOOK priority='high'/>");
    let descriptor = site.read("config/plant.xml");
    let peer = start();
    let mut plant = site.run(&[]);
    plant.has("vigia.server.webhook.up", true).set("level", 1);
    assert_eq!(alarms_until(&peer, "a1"), ["a1"]);
    plant.has("vigia.server.webhook.waiting", 0).stop();

    site.write("config/plant.xml", &without_servers(&descriptor));
    site.run(&[]).set("other", 1).set("other", 0).stop();
    let a_day_back = "UPDATE events SET time = time - 86400000 WHERE alarm = 'odd'";
    assert_eq!(journal(&site).execute(a_day_back, []).unwrap(), 2);
    site.write("config/plant.xml", &descriptor);
    let _plant = site.run(&[]);
    assert_eq!(alarms_until(&peer, "odd"), ["odd"]);
}

#[test]
fn a_wrong_login_and_an_edit_lose_nothing_and_notify_says_that_the_queue_is_stuck() {
    let (site, start) = site("<HOOK priority='high' areas='tanks'/>");
    site.write("config/password", "wrong").write("config/right", "secret");
    let peer = start();
    let mut plant = site.run(&[]);
    plant.set("level", 3).alarm("vigia.server.webhook.failed", "unacked").stop();
    site.write("config/password", "secret");
    assert_has(&site.vigia(&["notify"]).refused(), &["stuck, with 3 events", "401"]);
    assert_eq!(alarms_until(&peer, "test"), ["test"]);

    site.write("config/password", "wrong");
    let mut plant = site.run(&[]);
    plant.latest("tag", "vigia.server.webhook.last_error", |line| line.to_string().contains("401"));
    assert!(!plant.values("vigia.server.webhook.up").contains(&true.into()));
    reload(&site, "token-file='password'", "token-file='right'");
    assert_eq!(alarms_until(&peer, "a3"), ["a1", "a2", "a3"]);
    plant.has("vigia.server.webhook.up", true);
}

#[test]
fn an_outbox_of_version_1_opens_whole() {
    let (site, start) = site("<HOOK priority='high'/>");
    let event =
        json!({"alarm": "old", "change": "raised", "priority": "high", "message": "From before"});
    let file = json!({"version": 1, "seen": 5, "latest": [], "waiting": [event], "omitted": 7, "escalated": []});
    site.write(OUTBOX, &file.to_string());
    let peer = start();
    let _plant = site.run(&[]);
    let hook = &message(&peer)["hook"];
    assert_eq!((&hook["events"], &hook["omitted"]), (&json!([event]), &json!(7)));
}

#[test]
fn a_damaged_outbox_raises_an_alarm_and_is_filled_again_from_the_journal() {
    let (site, start) = site("<HOOK priority='high' areas='tanks'/>");
    let mut plant = site.run(&[]);
    plant.set("level", 2).set("level", 0).has("vigia.server.webhook.waiting", 2).stop();
    site.write(OUTBOX, &site.read(OUTBOX)[..100]);
    let peer = start();
    let mut plant = site.run(&[]);
    assert_eq!(alarms_until(&peer, "a2"), ["a1", "a2"]);
    let alarm = plant.latest("alarm", "vigia.server.webhook.refused", |_| true);
    assert_has(alarm["message"].as_str().unwrap(), &["webhook.outbox.json", "damaged"]);
}

#[test]
fn an_outbox_comes_back_with_its_name_and_with_what_happened_meanwhile() {
    let (site, start) = site("<HOOK priority='high' areas='tanks'/>");
    let descriptor = site.read("config/plant.xml");
    let mut plant = site.run(&[]);
    plant.set("level", 1).has("vigia.server.webhook.waiting", 1);
    remove_servers(&site);
    site.logs("vigia", "server webhook is no longer in the descriptor, and has not sent 1 events");
    plant.set("level", 2);
    let peer = start();
    reload(&site, &without_servers(&descriptor), &descriptor);
    site.logs("vigia", "its outbox is back, with 1 events");
    plant.set("level", 3);
    assert_eq!(alarms_until(&peer, "a3"), ["a1", "a2", "a3"]);
}

#[test]
fn an_outbox_that_lay_dormant_for_longer_than_history_is_kept_is_dropped() {
    let (site, start) = site("<HOOK priority='high' areas='tanks'/>");
    let descriptor = site.read("config/plant.xml");
    let mut plant = site.run(&[]);
    plant.set("level", 1).set("level", 0).send(json!({"ack": "a1"})).alarm("a1", "normal");
    plant.has("vigia.server.webhook.waiting", 1);
    remove_servers(&site);
    plant.stop();
    let mut file: Value = serde_json::from_str(&site.read(OUTBOX)).unwrap();
    file["leave"]["time"] = json!(0);
    site.write(OUTBOX, &file.to_string());
    site.write(
        "config/plant.xml",
        &descriptor.replace(" areas='tanks'/></servers>", "/></servers>"),
    );
    let peer = start();
    let mut plant = site.run(&[]);
    site.logs("vigia", "is dropped with its 1 events");
    plant.set("other", 1);
    assert_eq!(alarms_until(&peer, "odd"), ["odd"]);
}

#[test]
fn a_backup_of_the_database_brings_no_old_event_back_and_hides_no_new_one() {
    let (site, start) = site("<HOOK priority='high'/>");
    let peer = start();
    let mut plant = site.run(&[]);
    plant.set("other", 1).set("other", 0);
    alarms_until(&peer, "odd");
    plant.has("vigia.server.webhook.waiting", 0).stop();
    journal(&site).execute("VACUUM INTO ?", [site.path("backup").to_str()]).unwrap();
    let mut plant = site.run(&[]);
    plant.set("level", 9);
    alarms_until(&peer, "a9");
    plant.has("vigia.server.webhook.waiting", 0).stop();

    for suffix in ["-wal", "-shm"] {
        let _ = std::fs::remove_file(site.path(&format!("logs/vigia.db{suffix}")));
    }
    std::fs::rename(site.path("backup"), site.path("logs/vigia.db")).unwrap();
    let mut plant = site.run(&[]);
    plant.has("vigia.server.webhook.up", true).set("level", 1).alarm("a1", "unacked");
    plant.process.end(Signal::KILL);
    let _plant = site.run(&[]);
    assert_eq!(alarms_until(&peer, "a1"), ["a1"]);
}

#[test]
fn an_edit_on_a_full_disk_loses_nothing() {
    let (site, start) = site("<HOOK priority='high' areas='tanks'/>");
    let mut compiler = std::process::Command::new("cc");
    compiler.args(["-shared", "-fPIC", "-o"]).arg(site.path("full_disk.so"));
    Ran::of(compiler.arg(root().join("tests/peers/full_disk.c"))).ok();
    let mut command = site.command(&["run", "--headless", "--stdio"]);
    let mut plant = Running::start(command.env("LD_PRELOAD", "./full_disk.so"));
    plant.has("vigia.server.webhook.up", true);
    site.write("full", "");
    plant.send(json!({"set": "level", "value": 2})).has("vigia.server.webhook.waiting", 2);
    site.edit("config/plant.xml", "token-file", "line='{alarm}!' token-file");
    site.edit("config/plant.xml", "<tags>", "<tags><tag name='added' value='1'/>");
    plant.has("added", 1.0);
    let peer = start();
    assert_eq!(message(&peer)["hook"]["text"], "a1!\na2!");
}

#[test]
fn a_wider_rule_brings_no_old_event_back() {
    let (site, start) = site("<HOOK priority='critical'/>");
    let peer = start();
    let mut plant = site.run(&[]);
    plant.has("vigia.server.webhook.up", true).set("other", 1).alarm("odd", "unacked").stop();
    site.edit("config/plant.xml", "priority='critical'", "priority='high'");
    let mut plant = site.run(&[]);
    plant.set("level", 1);
    assert_eq!(alarms_until(&peer, "a1"), ["a1"]);
}

#[test]
fn an_alarm_escalates_only_once_across_a_restart() {
    let (site, start) = site("<HOOK priority='high' after='1s'/>");
    let peer = start();
    let mut plant = site.run(&[]);
    plant.set("other", 1);
    assert_eq!(alarms_until(&peer, "odd"), ["odd"]);
    plant.has("vigia.server.webhook.waiting", 0).stop();
    let mut plant = site.run(&[]);
    plant.set("level", 1);
    assert_eq!(alarms_until(&peer, "a1"), ["a1"]);
}
