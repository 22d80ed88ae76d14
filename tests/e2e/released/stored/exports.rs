//! What a release had yet to send: to PostgreSQL, by mail and by webhook.

use super::upgrade::{Row, Upgrade};
use crate::released::read;
use crate::support::*;
use serde_json::Value;

/// The events that wait in one of the release's outboxes.
fn waiting(upgrade: &Upgrade, server: &str) -> Vec<Value> {
    let text = read(&upgrade.store.join(format!("logs/{server}.outbox.json")));
    let outbox: Value = serde_json::from_str(&text).unwrap();
    let events = outbox["waiting"].as_array().unwrap().clone();
    assert!(!events.is_empty());
    events
}

#[test]
fn the_events_that_waited_in_the_outboxes_are_delivered_once() {
    for upgrade in Upgrade::all() {
        let [mail_port, hook_port] = [upgrade.mail, upgrade.hook].map(|port| port.to_string());
        let [certificate, key] = ["vigia.crt", "vigia.key"]
            .map(|name| upgrade.postgres.0.path(name).display().to_string());
        let mailbox = python("mailbox_peer.py", &[&mail_port, &hook_port, &certificate, &key]);
        let mut plant = upgrade.run();
        // The two messages come in either order, and their lines may run together.
        let text = [mailbox.line(), mailbox.line()].concat();
        let messages = serde_json::Deserializer::from_str(&text).into_iter::<Value>();
        let messages: Vec<Value> = messages.map(Result::unwrap).collect();

        let hook = messages.iter().find(|message| message["hook"].is_object()).unwrap();
        let events = hook["hook"]["events"].as_array().unwrap();
        let mut expected = waiting(&upgrade, "webhook");
        let urgency = ["critical", "high", "medium", "low"];
        expected.sort_by_key(|event| urgency.iter().position(|name| event["priority"] == *name));
        assert_eq!(events.len(), expected.len(), "{hook}");
        for (event, expected) in events.iter().zip(&expected) {
            for (field, value) in expected.as_object().unwrap() {
                assert_eq!(&event[field], value, "{field} of {event}");
            }
        }

        let mail = messages.iter().find(|message| message["to"].is_array()).unwrap();
        let text = mail["text"].as_str().unwrap();
        let expected = waiting(&upgrade, "mail");
        assert_eq!(text.trim().lines().count(), expected.len(), "{text}");
        for event in expected {
            let alarm = event["alarm"].as_str().unwrap();
            let message = event["message"].as_str().unwrap();
            assert_has(text, &[&format!("alarm {alarm} raised: {message}")]);
        }
        plant.has("vigia.server.mail.waiting", 0).has("vigia.server.webhook.waiting", 0);
    }
}

/// A table's rows, with their times as Vigia prints them.
fn table(postgres: &Postgres, name: &str) -> Vec<Value> {
    let time = r#"to_char(time AT TIME ZONE 'UTC', 'YYYY-MM-DD"T"HH24:MI:SS.MS"Z"')"#;
    let sql = format!("SELECT json_agg(rows) FROM (SELECT *, {time} AS at FROM {name}) AS rows");
    serde_json::from_str(&postgres.ask(&sql)).unwrap()
}

fn is_sample(sent: &Value, row: &Row) -> bool {
    if sent["at"] != *row.time || sent["tag"] != *row.tag || sent["quality"] != *row.quality {
        return false;
    }
    match &*row.value {
        "" => sent["value"].is_null(),
        "false" => sent["value"] == 0,
        "true" => sent["value"] == 1,
        value if sent["text"].is_string() => sent["text"] == value,
        value => sent["value"].as_f64() == Some(value.parse().unwrap()),
    }
}

fn is_event(sent: &Value, line: &Value) -> bool {
    let fields = ["alarm", "tag", "change", "state", "message"];
    sent["at"] == line["time"] && fields.iter().all(|field| sent[field] == line[field])
}

#[test]
fn postgresql_goes_on_from_its_mark_with_nothing_lost_or_doubled() {
    for upgrade in Upgrade::all() {
        let postgres = &upgrade.postgres;
        let _server = postgres.start();
        postgres.0.write("dump.sql", &read(&upgrade.stored.join("postgres.sql")));
        postgres.ask(&format!("\\i '{}'", postgres.0.path("dump.sql").display()));
        let sent_before = table(postgres, "vigia_samples").len();
        assert!(sent_before < upgrade.history().len(), "nothing was left to send");

        let mut plant = upgrade.run();
        plant.set("level", 33.5).set("count", 100);
        let raised = plant.latest("alarm", "over", |line| line["state"] == "unacked");
        until("today's sample and event have arrived", || {
            postgres.ask("SELECT count(*) FROM vigia_samples WHERE value = 33.5") == "1"
                && table(postgres, "vigia_events").iter().any(|sent| is_event(sent, &raised))
        });

        let samples = table(postgres, "vigia_samples");
        let history = upgrade.history();
        let first_start = &history[0].time;
        for row in &history {
            // The gap after a controller's last record is worked out when it is read, and never sent.
            if row.quality == "bad" && row.time < *first_start {
                continue;
            }
            assert_eq!(samples.iter().filter(|sent| is_sample(sent, row)).count(), 1, "{row:?}");
        }
        let events = table(postgres, "vigia_events");
        for line in upgrade.printed("alarm") {
            assert_eq!(events.iter().filter(|sent| is_event(sent, &line)).count(), 1, "{line}");
        }
        assert_eq!(postgres.ask("SELECT count(*) FROM vigia_progress"), "1");
    }
}
