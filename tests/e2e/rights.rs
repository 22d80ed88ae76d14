//! One command, one check: every way in reads a command alike, and judges it by its account as it is then.

use crate::support::*;
use crate::web::{http, parsed};
use serde_json::{Value, json};
use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;

const LOGIN: u32 = 16;
const PING: u32 = 17;
const ALARM: u32 = 24;
const WRITE: u32 = 33;
const BOTH: u32 = 256;
/// Where the screen's switch and its push button are.
const SWITCH: [u32; 2] = [130, 105];
const JOG: [u32; 2] = [100, 240];

/// A running plant of two areas, with a web, a PCI and a Modbus server.
struct Works {
    site: Site,
    plant: Running,
    web: u16,
    pci: u16,
    modbus: u16,
}

impl Works {
    fn start(accounts: &str) -> Self {
        let [web, pci, modbus] = [(); 3].map(|()| free_port());
        let site = Site::new(&format!(
            "{accounts}<tags><tag name='pump' value='false'/><tag name='jog' value='false'/>
                <tag name='north' type='u16' value='0' area='n' max='100' unit='bar'/><tag name='south' type='u16' value='0' area='s'/></tags>
            <alarms><alarm name='high' tags='north' type='maxmax' value='90' area='n'/></alarms>
            <scripts><script name='count' on='button'>write(\"south\", event.data.len());</script></scripts>
            <screens><screen name='A' file='../a.slint'/></screens>
            <servers><web listen='127.0.0.1:{web}'/>
                <pci listen='127.0.0.1:{pci}'><function name='BOTH' code='{BOTH}' write='north, south'/></pci>
                <modbus listen='127.0.0.1:{modbus}'><map tag='north' holding='0' writable='true'/><map tag='south' holding='1' writable='true'/></modbus>
            </servers>"
        ));
        site.write(
            "a.slint",
            r#"import { Switch, PushButton } from "@vigia"; export component A {
                Switch { tag: "pump"; x: 0; y: 0; width: 180px; height: 80px; }
                PushButton { tag: "jog"; x: 0; y: 150px; width: 200px; height: 80px; } }"#,
        );
        let mut plant = site.run(&[]);
        for server in ["web", "pci", "modbus"] {
            plant.has(&format!("vigia.server.{server}.up"), true);
        }
        Self { site, plant, web, pci, modbus }
    }

    fn user(&self, words: &str) -> String {
        self.site.vigia(&[&["user"], &words.split(' ').collect::<Vec<_>>()[..]].concat()).ok()
    }

    /// The header of a new token, from `NAME --role ROLE`.
    fn token(&self, grant: &str) -> String {
        bearer(&self.user(&format!("token {grant}")))
    }

    fn try_login(&self, user: &str, password: &str) -> Value {
        self.ask("POST /api/v1/login", "", json!({"user": user, "password": password})).1
    }

    /// The header of a new session.
    fn log_in(&self, user: &str) -> String {
        bearer(self.try_login(user, &format!("{user} password"))["token"].as_str().unwrap())
    }

    fn ask(&self, route: &str, who: &str, body: Value) -> (u16, Value) {
        let response = http(self.web, route, who, &body.to_string());
        (response.0, parsed(&response))
    }

    fn is_let_in(&self, who: &str) -> bool {
        http(self.web, "GET /api/v1/plant", who, "").0 == 200
    }

    fn open_screen(&self, who: &str) -> Value {
        self.ask("POST /api/v1/screens", who, json!({})).1["viewer"].clone()
    }

    /// Moves to a place on a web screen, and presses or releases there.
    fn touch(&self, who: &str, viewer: &Value, [x, y]: [u32; 2], acts: &[&str]) {
        let mut inputs = vec![json!(["move", x, y])];
        inputs.extend(acts.iter().map(|act| json!([act])));
        let answer =
            self.ask("POST /api/v1/screens", who, json!({"viewer": viewer, "inputs": inputs}));
        assert_eq!(answer.0, 200, "{}", answer.1);
    }

    fn edit(&self, old: &str, new: &str) {
        let reloads = || self.site.log("vigia").matches("plant reloaded").count();
        let before = reloads();
        self.site.edit("config/plant.xml", old, new);
        until("it has reloaded", || reloads() > before);
    }
}

fn bearer(token: &str) -> String {
    format!("Authorization: Bearer {}\r\n", token.trim())
}

fn connect(port: u16) -> TcpStream {
    let socket = TcpStream::connect(("127.0.0.1", port)).unwrap();
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    socket
}

/// A web stream of the tag `north`.
struct Stream(BufReader<TcpStream>);

impl Stream {
    fn open(port: u16, who: &str) -> Self {
        let mut socket = connect(port);
        write!(socket, "GET /api/v1/stream?tags=north HTTP/1.0\r\nHost: localhost\r\n{who}\r\n")
            .unwrap();
        let mut stream = Self(BufReader::new(socket));
        assert!(stream.brings("\"value\":0"));
        stream
    }

    /// Reads on to a line with this text, and gives false if the stream ends first.
    fn brings(&mut self, text: &str) -> bool {
        self.0.by_ref().lines().any(|line| line.unwrap().contains(text))
    }
}

struct Pci(TcpStream);

impl Pci {
    fn connect(port: u16) -> Self {
        let mut socket = connect(port);
        socket.write_all(b"PCI\x01").unwrap();
        socket.read_exact(&mut [0; 4]).unwrap();
        Self(socket)
    }

    fn log_in(port: u16, user: &str) -> Self {
        let mut client = Self::connect(port);
        let login = json!({"user": user, "password": format!("{user} password")});
        assert_eq!(client.call(LOGIN, login)["user"], user);
        client
    }

    /// The result, or the data of the error.
    fn call(&mut self, function: u32, data: Value) -> Value {
        let data = data.to_string();
        let head = [12 + data.len() as u32, 1, function, 0].map(u32::to_be_bytes);
        self.0.write_all(&[head.as_flattened(), data.as_bytes()].concat()).unwrap();
        loop {
            let mut length = [0; 4];
            self.0.read_exact(&mut length).unwrap();
            let mut frame = vec![0; u32::from_be_bytes(length) as usize];
            self.0.read_exact(&mut frame).unwrap();
            if let Some(start) = frame[8..].iter().position(|byte| *byte == b'{') {
                return serde_json::from_slice(&frame[8 + start..]).unwrap();
            }
        }
    }
}

#[track_caller]
fn assert_refused(answer: &Value, words: &str) {
    assert_has(answer["error"].as_str().unwrap_or("it was carried out"), &[words]);
}

#[test]
fn a_property_is_switched_by_the_web_and_pci_as_by_stdio() {
    let mut works = Works::start("<accounts/>");
    works.site.add_user("enzo --role engineer");
    works.plant.set("pump", true);
    let enzo = works.log_in("enzo");
    let off = json!({"property": "provider", "value": false, "comment": "an extra field"});
    assert_eq!(works.ask("PUT /api/v1/tags/pump", &enzo, off.clone()), (200, json!({"ok": true})));
    works.plant.latest("tag", "pump", |line| line["provider"] == false);
    let write = json!({"tag": "pump", "property": "state", "value": false});
    assert_eq!(Pci::log_in(works.pci, "enzo").call(WRITE, write), json!({}));
    assert_eq!(works.plant.latest("tag", "pump", |line| line["state"] == false)["value"], true);
    assert_eq!(works.ask("PUT /api/v1/tags/jog", &works.token("otto --role operator"), off).0, 403);
}

#[test]
fn a_mistyped_field_never_makes_another_command() {
    let mut works = Works::start("<accounts/>");
    works.site.add_user("enzo --role engineer");
    works.plant.set("pump", true).set("south", 7).set("north", 95).alarm("high", "unacked");
    let enzo = works.log_in("enzo");
    let mut pci = Pci::log_in(works.pci, "enzo");
    let write = json!({"tag": "pump", "propery": "provider", "value": false});
    let ack = json!({"alarm": "high", "action": "ack", "tag": 5});
    let three = json!({"values": 3});
    for (route, function, body, words) in [
        ("PUT /api/v1/tags/pump", WRITE, write, "did you mean \"property\""),
        ("POST /api/v1/alarms", ALARM, ack, "\"tag\" is a tag's name"),
        ("POST /api/v1/scripts/count", BOTH, three, "not a list"),
    ] {
        let (status, answer) = works.ask(route, &enzo, body.clone());
        assert_eq!(status, 400, "{route}");
        assert_refused(&answer, words);
        assert_refused(&pci.call(function, body), words);
    }
    works.plant.send(json!({"run": "count", "value": 3}));
    assert_refused(&works.plant.next("an error", |line| line["event"] == "error"), "\"values\"");
    works.plant.send(json!({"run": "count", "values": [1, 2]})).has("south", 2);
    works.plant.has("pump", true).alarm("high", "unacked");
    assert_eq!(works.plant.values("south"), [0, 7, 2]);
}

#[test]
fn a_demoted_tokens_screen_is_refused_its_next_tap_and_still_releases_its_button() {
    let mut works = Works::start("<accounts/>");
    let otto = works.token("otto --role operator");
    let screen = works.open_screen(&otto);
    works.touch(&otto, &screen, JOG, &["press"]);
    works.plant.has("jog", true);
    works.user("set otto --role viewer");
    works.touch(&otto, &screen, JOG, &["release"]);
    works.touch(&otto, &screen, SWITCH, &["press", "release"]);
    works.touch(&otto, &screen, JOG, &["press", "release"]);
    works.site.logs("audit", "was denied: writing pump");
    works.site.logs("audit", "was denied: writing jog");
    works.plant.stop();
    assert_eq!(works.plant.values("pump"), [false]);
    assert_eq!(works.plant.values("jog"), [false, true, false]);
    assert_eq!(works.site.log("audit").matches("wrote jog").count(), 2);
}

#[test]
fn a_button_held_on_a_web_screen_is_released_by_a_logout_and_by_a_stop() {
    let mut works = Works::start("<accounts/>");
    works.site.add_user("otto --role operator");
    let otto = works.log_in("otto");
    works.touch(&otto, &works.open_screen(&otto), JOG, &["press"]);
    works.plant.has("jog", true);
    works.ask("POST /api/v1/logout", &otto, json!({}));
    works.plant.has("jog", false);

    let otto = works.log_in("otto");
    works.touch(&otto, &works.open_screen(&otto), JOG, &["press"]);
    works.plant.has("jog", true).stop();
    assert_eq!(works.plant.values("jog"), [false, true, false, true, false]);
}

#[test]
fn a_session_that_has_ended_stays_ended_and_takes_its_stream_with_it() {
    let mut works = Works::start("<accounts/>");
    works.site.add_user("otto --role operator");
    let endings: [fn(&Works, &str); 4] = [
        |works, _| {
            works.user("set otto --role viewer");
            works.user("set otto --role operator");
        },
        |works, _| {
            works.user("remove otto");
            works.site.add_user("otto --role operator");
        },
        |works, _| {
            works.edit("<accounts/>", "<!-- no accounts -->");
            works.edit("<!-- no accounts -->", "<accounts/>");
        },
        |works, otto| _ = works.ask("POST /api/v1/logout", otto, json!({})),
    ];
    for (number, end) in endings.into_iter().enumerate() {
        let otto = works.log_in("otto");
        let mut stream = Stream::open(works.web, &otto);
        end(&works, &otto);
        assert!(!works.is_let_in(&otto), "ending {number}");
        works.plant.set("north", 1).set("north", 0);
        assert!(!stream.brings("\"value\":1"), "ending {number}");
    }
}

#[test]
fn a_pci_clients_next_write_is_refused_once_its_account_has_changed() {
    let mut works = Works::start("<accounts/>");
    works.site.add_user("otto --role operator");
    let mut otto = Pci::log_in(works.pci, "otto");
    assert_eq!(otto.call(WRITE, json!({"tag": "north", "value": 1})), json!({}));
    works.site.edit("config/accounts.json", "operator", "viewer");
    assert_refused(&otto.call(WRITE, json!({"tag": "north", "value": 2})), "log in");
    works.plant.stop();
    assert_eq!(works.plant.values("north"), [0, 1]);
}

#[test]
fn a_guest_may_not_close_an_alert_and_is_sent_away_when_accounts_are_added() {
    let mut works = Works::start("");
    let mut stream = Stream::open(works.web, "");
    let mut pci = Pci::connect(works.pci);
    works.plant.set("north", 95).alarm("high", "unacked");
    let see = json!({"alarm": "high", "action": "see"});
    assert_eq!(works.ask("POST /api/v1/alarms", "", see.clone()).0, 403);
    assert_refused(&pci.call(ALARM, see.clone()), "role operator");

    works.edit("<tags>", "<accounts/><tags>");
    works.plant.set("north", 96);
    assert!(!stream.brings("\"value\":96"));
    let mut farewell = Vec::new();
    pci.0.read_to_end(&mut farewell).unwrap();
    assert_has(&String::from_utf8_lossy(&farewell), &["now needs a login"]);

    let sara = works.token("sara --role operator --area s");
    assert_refused(&works.ask("POST /api/v1/alarms", &sara, see.clone()).1, "area n");
    assert_eq!(works.ask("GET /api/v1/alarms", &sara, Value::Null).1[0]["alert"], true);
    assert_eq!(works.ask("POST /api/v1/alarms", &works.token("nina --role operator"), see).0, 200);
    assert_eq!(works.ask("GET /api/v1/alarms", &sara, Value::Null).1[0]["alert"], false);
}

#[test]
fn a_write_to_several_tags_is_checked_whole_before_any_is_written() {
    let mut works = Works::start("<accounts/>");
    works.site.add_user("nina --role operator --area n");
    works.site.add_user("otto --role operator");
    let both = json!({"values": [1, 2]});
    let answer = Pci::log_in(works.pci, "nina").call(BOTH, both.clone());
    assert_eq!(answer["kind"], "denied");
    assert_refused(&answer, "area s");

    works.plant.send(json!({"set": "south", "property": "state", "value": false}));
    works.plant.latest("tag", "south", |line| line["state"] == false);
    assert_refused(&Pci::log_in(works.pci, "otto").call(BOTH, both), "nothing was written");
    let mut modbus = python("client.py", &[&works.modbus.to_string()]);
    assert_eq!(modbus.ask("set holding 0 1 2"), "exception 4");
    works.plant.stop();
    assert_eq!(works.plant.values("north"), [0]);
}

#[test]
fn an_operator_who_is_limited_to_an_area_acknowledges_all_of_hers() {
    let mut works = Works::start("<accounts/>");
    works.plant.set("north", 95).alarm("high", "unacked");
    let nina = works.token("nina --role operator --area n");
    let screen = works.open_screen(&nina);
    let (banner, acknowledge_all) = ([300, 456], [720, 74]);
    works.touch(&nina, &screen, banner, &["press", "release"]);
    works.touch(&nina, &screen, acknowledge_all, &["press", "release"]);
    works.plant.alarm("high", "acked");
}

#[test]
fn failed_logins_count_for_an_address_on_all_servers_and_outlive_a_reload() {
    let works = Works::start("<accounts/>");
    works.site.add_user("otto --role operator");
    let mut pci = Pci::connect(works.pci);
    for _ in 0..3 {
        assert_refused(&works.try_login("otto", "guessed"), "wrong");
    }
    for _ in 0..2 {
        assert_refused(&pci.call(LOGIN, json!({"user": "otto", "password": "guessed"})), "wrong");
    }
    let moved = free_port();
    works.edit(&works.web.to_string(), &moved.to_string());
    let works = Works { web: moved, ..works };
    until("the server has moved", || TcpStream::connect(("127.0.0.1", moved)).is_ok());
    assert_refused(&works.try_login("otto", "otto password"), "too many failed logins");
}

#[test]
fn an_edit_that_a_server_does_not_use_drops_none_of_its_clients() {
    let mut works = Works::start("");
    let mut stream = Stream::open(works.web, "");
    let mut pci = Pci::connect(works.pci);
    let mut modbus = connect(works.modbus);
    works.edit("unit='bar'", "unit='kPa' description='Pressure' scan='2s'");
    // Any client of a server that was retired would be gone by the second of these.
    assert!(stream.brings("alive") && stream.brings("alive"));
    works.plant.set("north", 7);
    assert!(stream.brings("\"value\":7"));
    assert_eq!(pci.call(PING, json!({})), json!({}));
    let mut reply = [0; 11];
    modbus.write_all(&[0, 1, 0, 0, 0, 6, 1, 3, 0, 0, 0, 1]).unwrap();
    modbus.read_exact(&mut reply).unwrap();
    assert_eq!(reply[9..], [0, 7]);

    works.edit("max='100'", "max='200'");
    assert_eq!(modbus.read(&mut reply).unwrap(), 0, "a writable map's range is the server's own");
}
