//! Mail through aiosmtpd, and webhooks, both over TLS.

mod outbox;
mod refusals;
mod ways;

use crate::support::*;
use rustix::process::Signal;
use serde_json::{Value, json};

/// A plant with the alarms a1 to a30, and a way to start what receives its messages.
fn site(servers: &str) -> (Site, impl Fn() -> Process + use<>) {
    site_with(servers, "starttls")
}

/// The same, with a mail server that has this kind of security.
fn site_with(servers: &str, security: &'static str) -> (Site, impl Fn() -> Process + use<>) {
    let [mail, hook] = [free_port(), free_port()].map(|port| port.to_string());
    let servers = servers
        .replace("MAIL", &format!("mail host='127.0.0.1:{mail}' ca='vigia.crt' user='plant' password-file='password' from='plant@example.org'"))
        .replace("HOOK", &format!("webhook url='https://127.0.0.1:{hook}/key' ca='vigia.crt' token-file='password'"));
    let site = Site::new(&format!(
        "<template name='a' parameters='n'><alarm name='a{{n}}' tags='level' type='max' value='{{n}}' priority='high' area='tanks'/></template>
        <tags><tag name='level' value='0'/><tag name='other' value='0'/></tags>
        <alarms><use template='a' for='n in 1-30'/><alarm name='minor' tags='level' type='max' value='1' priority='low' area='tanks'/>
            <alarm name='odd' tags='other' type='max' value='1' priority='high' message='Água \"{{plant}}\"&#13;&#10;Bcc: x@example.org'/></alarms>
        <servers>{servers}</servers>"
    ));
    site.write("config/password", "secret").vigia(&["certificate"]).ok();
    let [certificate, key] = ["config/vigia.crt", "config/vigia.key"]
        .map(|name| site.path(name).to_string_lossy().into_owned());
    (site, move || python("mailbox_peer.py", &[&mail, &hook, &certificate, &key, security]))
}

fn message(peer: &Process) -> Value {
    serde_json::from_str(&peer.line()).unwrap()
}

/// Reads a webhook's messages up to the one that tells of an alarm, and gives the alarms of all their events.
fn alarms_until(peer: &Process, last: &str) -> Vec<String> {
    let mut alarms: Vec<String> = Vec::new();
    while !alarms.iter().any(|alarm| alarm == last) {
        for event in message(peer)["hook"]["events"].as_array().unwrap() {
            alarms.push(event["alarm"].as_str().unwrap().into());
        }
    }
    alarms
}

/// Edits the descriptor of a running plant, and waits until that applies.
fn reload(site: &Site, old: &str, new: &str) {
    let reloads = || site.log("vigia").matches("plant reloaded").count();
    let before = reloads();
    site.edit("config/plant.xml", old, new);
    until("the plant is reloaded", || reloads() > before);
}

#[test]
fn a_flood_is_one_digest_which_waits_through_an_outage_and_a_kill() {
    let (site, start) =
        site("<MAIL to='a@example.org, b@example.org' priority='medium' areas='tanks'/>");
    let mut plant = site.run(&[]);
    plant
        .has("vigia.server.mail.up", true)
        .set("other", 1)
        .set("level", 20)
        .alarm("vigia.server.mail.failed", "unacked")
        .has("vigia.server.mail.waiting", 20);
    plant.set("level", 30).alarm("a30", "unacked").process.end(Signal::KILL);
    let (peer, mut plant) = (start(), site.run(&[]));
    let digest = message(&peer);
    assert_eq!(digest["to"], json!(["a@example.org", "b@example.org"]));
    assert_eq!(digest["headers"]["Subject"], "Test: level is at or above 1 (and 29 more)");
    let text = digest["text"].as_str().unwrap();
    assert!(
        text.trim().lines().count() == 30
            && (1..=30).all(|n| text.contains(&format!("alarm a{n} raised"))),
        "{text}"
    );
    plant.has("vigia.server.mail.waiting", 0).stop();
    let mut plant = site.run(&[]);
    plant.set("level", 0).set("level", 1);
    assert_eq!(
        message(&peer)["headers"]["Subject"],
        "Test: level is at or above 1",
        "nothing was sent again"
    );
}

#[test]
fn an_alarm_left_unacknowledged_escalates_and_its_text_stays_text() {
    let (site, start) = site(
        r#"<HOOK priority='high' body='{"say": "{message}"}'/><MAIL to='chief@example.org' after='4s' priority='high'/>"#,
    );
    let (peer, mut plant) = (start(), site.run(&[]));
    plant.set("other", 1);
    let hook = message(&peer);
    assert!(
        hook["token"] == "Bearer secret"
            && hook["hook"]["say"].as_str().unwrap().starts_with("Água \"{plant}\""),
        "{hook}"
    );
    plant.set("level", 1).send(json!({"ack": "a1"}));
    let mail =
        std::iter::repeat_with(|| message(&peer)).find(|message| message["to"].is_array()).unwrap();
    assert!(
        mail["to"] == json!(["chief@example.org"]) && mail["headers"]["Bcc"].is_null(),
        "{mail}"
    );
    assert!(
        mail["text"].as_str().is_some_and(|text| text.trim().lines().count() == 1
            && text.contains("alarm odd unacknowledged: Água")),
        "{mail}"
    );
}

#[test]
fn a_command_sends_a_test_message_or_says_why_it_cannot() {
    let (site, start) = site("<MAIL to='a@example.org'/><HOOK/>");
    let peer = start();
    assert_eq!(site.vigia(&["notify"]).ok(), "mail: sent\nwebhook: sent\n");
    assert_has(&(peer.line() + peer.line().as_str()), &["Test: This is a test", "\"events\": [{"]);
    assert!(!site.vigia(&["check"]).ok().contains("/key"));
    site.write("config/password", "wrong");
    assert_has(&site.vigia(&["notify", "--name", "mail"]).refused(), &["535"]);
    site.edit("config/plant.xml", "ca='vigia.crt' token", "token");
    assert_has(&site.vigia(&["notify", "--name", "webhook"]).refused(), &["certificate"]);
}
