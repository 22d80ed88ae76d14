//! One message or recipient that is refused holds up no other.

use super::*;

/// A webhook that refuses large bodies, and the alarm `odd` as a critical one with this message.
fn picky_site(message: &str) -> (Site, Process) {
    let (site, start) = site("<HOOK/>");
    site.edit("config/plant.xml", "/key", "/picky");
    let critical = format!("priority='critical' message='{message} Água");
    site.edit("config/plant.xml", "priority='high' message='Água", &critical);
    let peer = start();
    (site, peer)
}

#[test]
fn a_digest_that_is_too_large_leaves_in_parts_with_the_critical_alarm_first() {
    let (site, peer) = picky_site("Fire");
    let mut plant = site.run(&[]);
    plant.set("level", 25).set("other", 1);
    let mut expected = vec!["odd".to_owned()];
    expected.extend((1..=25).map(|n| format!("a{n}")));
    expected.push("minor".into());
    assert_eq!(alarms_until(&peer, "minor"), expected);
}

#[test]
fn an_event_that_is_too_long_is_shortened() {
    let (site, peer) = picky_site(&"long ".repeat(500));
    let mut plant = site.run(&[]);
    plant.set("other", 1);
    let hook = message(&peer);
    let text = hook["hook"]["events"][0]["message"].as_str().unwrap();
    assert!(text.starts_with("long long") && text.ends_with('…'), "{hook}");
    plant.alarm("vigia.server.webhook.refused", "unacked");
}

#[test]
fn an_event_that_is_always_refused_is_set_aside_counted_and_named() {
    let (site, peer) = picky_site("poison");
    let mut plant = site.run(&[]);
    plant.set("level", 1).set("other", 1);
    let hook = &message(&peer)["hook"];
    assert_eq!((&hook["events"][0]["alarm"], &hook["omitted"]), (&json!("a1"), &json!(1)));
    let alarm = plant.latest("alarm", "vigia.server.webhook.refused", |_| true);
    assert_has(alarm["message"].as_str().unwrap(), &["alarm odd raised", "set aside", "400"]);
}

#[test]
fn the_refused_alarm_ends_when_acknowledged_though_its_own_events_are_refused() {
    let (site, start) = site("<MAIL to='a@example.org' on='raised, cleared' line='poison'/>");
    let _peer = start();
    let mut plant = site.run(&[]);
    plant.set("other", 1).alarm("vigia.server.mail.refused", "unacked");
    plant.send(json!({"ack": "vigia.server.mail.refused"}));
    site.logs("vigia", "\"alarm vigia.server.mail.refused cleared\"");
    plant.stop();
    assert_eq!(site.log("alarms").matches("alarm vigia.server.mail.refused raised:").count(), 1);
}

#[test]
fn two_of_three_addresses_get_mail_and_an_alarm_names_the_third() {
    let (site, start) = site("<MAIL to='a@example.org, gone@example.org, b@example.org'/>");
    let peer = start();
    let mut plant = site.run(&[]);
    plant.set("other", 1);
    assert_eq!(message(&peer)["to"], json!(["a@example.org", "b@example.org"]));
    let alarm = plant.latest("alarm", "vigia.server.mail.refused", |_| true);
    assert_has(alarm["message"].as_str().unwrap(), &["gone@example.org", "550"]);
}

#[test]
fn an_address_that_is_put_off_gets_its_mail_later_and_the_other_gets_it_once() {
    let (site, start) = site("<MAIL to='busy@example.org, a@example.org' areas='tanks'/>");
    let peer = start();
    let mut plant = site.run(&[]);
    plant.set("level", 1);
    let first = message(&peer);
    assert_eq!(first["to"], json!(["a@example.org"]));
    plant.alarm("vigia.server.mail.failed", "unacked").process.end(Signal::KILL);
    let mut plant = site.run(&[]);
    let second = message(&peer);
    assert_eq!((&second["to"], &second["text"]), (&json!(["busy@example.org"]), &first["text"]));
    plant.has("vigia.server.mail.waiting", 0).has("vigia.server.mail.up", true);
}

#[test]
fn a_webhook_waits_as_long_as_it_is_asked_to() {
    let (site, start) = site("<HOOK areas='tanks'/>");
    site.edit("config/plant.xml", "/key", "/busy");
    let peer = start();
    let mut plant = site.run(&[]);
    plant.set("level", 1);
    let hook = message(&peer);
    assert!(hook["since_first"].as_f64().unwrap() >= 5.0, "{hook}");
    assert_eq!(hook["hook"]["events"][0]["alarm"], "a1");
}
