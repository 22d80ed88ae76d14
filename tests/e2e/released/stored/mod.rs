//! What a release stored, taken over by today's binary.

mod exports;
mod upgrade;

use super::comparison::is_the_runtimes_own;
use super::read;
use crate::support::*;
use serde_json::{Value, json};
use std::collections::{BTreeMap, BTreeSet};
use std::io::{Read, Write};
use std::net::TcpStream;
use upgrade::{Row, Upgrade, rows};

/// The last line about each of the plant's tags, or each of its alarms, by its name.
fn last_printed(upgrade: &Upgrade, event: &str) -> BTreeMap<String, Value> {
    let mut last = BTreeMap::new();
    for line in upgrade.printed(event) {
        if !is_the_runtimes_own(&line) {
            last.insert(line[event].as_str().unwrap().to_owned(), line);
        }
    }
    last
}

#[track_caller]
fn assert_same(recorded: &Value, today: &Value, fields: &[&str]) {
    for field in fields {
        assert_eq!(recorded[field], today[field], "{field} of {recorded} is not that of {today}");
    }
}

/// Today's history of the recorded tags, up to the last recorded sample.
fn history_until_upgrade(upgrade: &Upgrade) -> Vec<Row> {
    let recorded = upgrade.history();
    let mut tags: Vec<&str> = recorded.iter().map(|row| &*row.tag).collect();
    tags.dedup();
    let mut arguments = vec!["history"];
    for tag in tags {
        arguments.extend(["--tag", tag]);
    }
    let end = recorded.iter().map(|row| &row.time).max().unwrap();
    let mut today = rows(&upgrade.site.vigia(&arguments).ok());
    today.retain(|row| row.time <= *end);
    today
}

#[test]
fn history_reads_the_same_before_and_after_the_plant_has_run_again() {
    for upgrade in Upgrade::all() {
        assert_eq!(history_until_upgrade(&upgrade), upgrade.history());
        upgrade.run().set("level", 33.5).stop();
        assert_eq!(history_until_upgrade(&upgrade), upgrade.history());
        let level = upgrade.site.vigia(&["history", "--tag", "level"]).ok();
        assert_has(&level, &[",level,33.5,good\n"]);
        assert!(!upgrade.site.log("alarms").contains("vigia.database"));
    }
}

#[test]
fn retained_values_come_back_as_the_first_values() {
    for upgrade in Upgrade::all() {
        let mut plant = upgrade.run();
        plant.has("vigia.server.web.up", true).stop();
        for (tag, recorded) in last_printed(&upgrade, "tag") {
            let is_it = |line: &&Value| line["event"] == "tag" && line["tag"] == *tag;
            let first = plant.seen.iter().find(is_it).unwrap();
            assert_same(&recorded, first, &["value", "quality"]);
        }
    }
}

/// What an alarm's line says of its occurrence, as against its latest event.
const OCCURRENCE: [&str; 13] = [
    "tag",
    "state",
    "type",
    "priority",
    "message",
    "area",
    "value",
    "active",
    "raised",
    "acknowledged",
    "acknowledged_by",
    "cleared",
    "reason",
];

#[test]
fn alarms_come_back_in_each_state_and_a_shelving_that_ran_out_ends() {
    for upgrade in Upgrade::all() {
        let mut plant = upgrade.run();
        plant.alarm("shelved", "unacked").stop();
        let mut states = BTreeSet::new();
        for (alarm, recorded) in last_printed(&upgrade, "alarm") {
            let state = recorded["state"].as_str().unwrap();
            let today = plant.seen.iter().rfind(|line| line["alarm"] == *alarm);
            match state {
                "normal" => assert_eq!(today, None),
                "shelved" => assert_same(&recorded, today.unwrap(), &["value", "raised"]),
                _ => assert_same(&recorded, today.unwrap(), &OCCURRENCE),
            }
            states.insert(state.to_owned());
        }
        assert_eq!(states.len(), 7, "not every state was kept: {states:?}");
    }
}

#[test]
fn a_shelving_that_has_not_run_out_goes_on() {
    for upgrade in Upgrade::each("stopped") {
        // The kept shelving ran out long ago, so its end is moved in the copy.
        let in_an_hour = chrono::Utc::now().timestamp_millis() + 3_600_000;
        let database = rusqlite::Connection::open(upgrade.site.path("logs/vigia.db")).unwrap();
        let sql = "UPDATE events SET shelved_until = ? WHERE shelved_until IS NOT NULL";
        database.execute(sql, [in_an_hour]).unwrap();
        drop(database);

        let mut plant = upgrade.run();
        let today = plant.latest("alarm", "shelved", |_| true);
        assert_same(&last_printed(&upgrade, "alarm")["shelved"], &today, &OCCURRENCE);
        plant.send(json!({"unshelve": "shelved"})).alarm("shelved", "unacked");
    }
}

/// The status of a write through the web API.
fn put(port: u16, token: &str, tag: &str) -> u16 {
    let body = r#"{"value": 1}"#;
    let request = format!(
        "PUT /api/v1/tags/{tag} HTTP/1.1\r\nHost: localhost\r\nAuthorization: Bearer {token}\r\n\
         Content-Type: application/json\r\nContent-Length: {}\r\nConnection: close\r\n\r\n{body}",
        body.len()
    );
    let mut socket = TcpStream::connect(("127.0.0.1", port)).unwrap();
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    socket.write_all(request.as_bytes()).unwrap();
    let mut start = [0; "HTTP/1.1 200".len()];
    socket.read_exact(&mut start).unwrap();
    String::from_utf8_lossy(&start[9..]).parse().unwrap()
}

#[test]
fn passwords_and_tokens_still_open_their_accounts_with_the_same_rights() {
    for upgrade in Upgrade::each("stopped") {
        let mut plant = upgrade.run();
        plant.has("vigia.server.web.up", true).has("vigia.server.pci.up", true);
        let host = format!("127.0.0.1:{}", upgrade.pci);
        let write = |user: &str, password: &str, tag: &str| {
            let mut command = upgrade.site.command(&["pci", &host, "--user", user]);
            command.args(["--ack-timeout", "30s", "--timeout", "30s", "write", tag, "2"]);
            Ran::of(command.env("VIGIA_PASSWORD", password))
        };
        write("engineer", "engineer password", "ratio").ok();
        write("operator", "operator password", "level").ok();
        assert_has(&write("operator", "operator password", "ratio").refused(), &["area"]);
        assert_has(&write("viewer", "viewer password", "level").refused(), &["operator"]);
        assert_has(&write("engineer", "viewer password", "level").refused(), &["password"]);
        plant.has("ratio", 2.0).has("level", 2.0);

        let token = read(&upgrade.stored.join("token"));
        assert_eq!(put(upgrade.web, "another", "level"), 401);
        assert_eq!(put(upgrade.web, token.trim(), "level"), 200);
        plant.has("level", 1.0);
    }
}

#[test]
fn a_released_database_takes_an_open_pulse_and_a_total_and_keeps_all_that_it_had() {
    for upgrade in Upgrade::all() {
        let port = free_port().to_string();
        let mut device = Device::start("tcp", &port);
        let more = format!(
            "<links><modbus name='drive' host='127.0.0.1:{port}'/></links>
             <tags><tag name='jog' link='drive' coil='3' pulse='1h'/><tag name='jogs'><total kind='starts' of='jog'/></tag></tags></plant>"
        );
        upgrade.site.edit("config/plant.xml", "</plant>", &more);
        let mut plant = upgrade.run();
        plant.has("jog", false).set("jog", true).has("jogs", 1.0).set("level", 5.0);
        plant.process.end(rustix::process::Signal::KILL);
        // The database alone must have them.
        std::fs::remove_file(upgrade.site.path("logs/vigia.state")).unwrap();
        upgrade.run().has("jog", false).has("jogs", 1.0).stop();
        assert_eq!(device.writes(), "3=1 3=0");
        assert_eq!(history_until_upgrade(&upgrade), upgrade.history());
    }
}

#[test]
fn a_released_database_takes_recipes_and_closed_periods_and_answers_questions() {
    for upgrade in Upgrade::all() {
        let count =
            || upgrade.site.vigia(&["history", "--tag", "level", "--statistic", "count"]).ok();
        assert_has(&count(), &[",level,", ",good,"]);
        let more = "<tags><tag name='runs'><total kind='runtime' of='pump'/></tag></tags><recipes name='set' tags='level'/></plant>";
        upgrade.site.edit("config/plant.xml", "</plant>", more);
        let mut plant = upgrade.run();
        plant.send(
            serde_json::json!({"recipe": "set", "save": "a", "values": {"level": 7}, "id": 1}),
        );
        plant.next("its answer", |line| line["event"] == "done");
        plant.stop();
        std::fs::remove_file(upgrade.site.path("logs/vigia.state")).unwrap();
        upgrade
            .run()
            .send(serde_json::json!({"recipe": "set", "load": "a"}))
            .has("level", 7.0)
            .stop();
        assert_has(
            &upgrade.site.vigia(&["history", "--tag", "runs", "--every", "year"]).ok(),
            &[",runs,"],
        );
        assert_eq!(history_until_upgrade(&upgrade), upgrade.history());
    }
}
