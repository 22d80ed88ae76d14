//! The web server: its routes for each role, its guards, its metrics, and its page in Chromium.

use crate::support::*;
use rustix::process::Signal;
use serde_json::{Value, json};
use std::io::{Read, Write};
use std::{net::TcpStream, process::Command};

fn site(port: u16, accounts: &str) -> Site {
    let site = Site::new(&format!(
        "{accounts}<history commit='100ms'/><links><modbus name='plc' host='127.0.0.1:{}'/></links>
        <tags><tag name='level' description='Tank level' value='40' unit='%' min='0' max='100' history='true'/><tag name='pump' value='false'/>
            <tag name='note' value='&lt;img src=x onerror=alert(1)>'/><tag name='flow' link='plc' holding='0' unit='l/s'/>
            <tag name='wave' unit='°C'><generator shape='sine' min='10' max='20'/></tag></tags>
        <alarms><alarm name='full' tags='level' type='max' value='90' message='Too full' priority='critical'/></alarms>
        <scripts><script name='nothing' on='button'>log(\"ran\");</script></scripts>
        <recipes name='named' tags='pump'/><reports><report name='named' every='day' tags='level'/></reports>
        <screens><screen name='Pump' file='../pump.slint'/></screens>
        <servers><web listen='127.0.0.1:{port}' hosts='plant.example'/></servers>",
        free_port()
    ));
    site.write("pump.slint", "import { Switch } from \"@vigia\"; export component A { Switch { tag: \"pump\"; x: 250px; y: 140px; width: 300px; height: 90px; } }");
    site
}

fn serve(site: &Site) -> Running {
    let mut plant = site.run(&[]);
    plant.has("vigia.server.web.up", true);
    plant
}

/// The status and the whole response. Of a stream, that is its beginning.
pub fn http(port: u16, route: &str, headers: &str, body: &str) -> (u16, String) {
    let mut socket = TcpStream::connect(("127.0.0.1", port)).unwrap();
    let host = if headers.contains("Host:") { "" } else { "Host: localhost\r\n" };
    let kind =
        if headers.contains("Content-Type:") { "" } else { "Content-Type: application/json\r\n" };
    let request = format!(
        "{route} HTTP/1.1\r\n{host}{headers}{kind}Connection: close\r\nContent-Length: {}\r\n\r\n{body}",
        body.len()
    );
    let (mut response, _) = (Vec::new(), socket.write_all(request.as_bytes()));
    let _ = socket
        .take(if route.contains("stream") { 900 } else { u64::MAX })
        .read_to_end(&mut response);
    let response = String::from_utf8_lossy(&response).into_owned();
    (response[9..12].parse().unwrap(), response)
}

fn body(response: &(u16, String)) -> &str {
    response.1.split_once("\r\n\r\n").unwrap().1
}

pub fn parsed(response: &(u16, String)) -> Value {
    serde_json::from_str(body(response)).unwrap()
}

#[test]
fn every_route_answers_each_role_as_it_should() {
    let port = free_port();
    let site = site(port, "<accounts/>");
    let bearer = |token: &str| format!("Authorization: Bearer {}\r\n", token.trim());
    let [viewer, operator, engineer] = ["viewer", "operator", "engineer"]
        .map(|role| bearer(&site.vigia(&["user", "token", role, "--role", role]).ok()));
    site.add_user("vera --role viewer");
    let mut plant = serve(&site);
    let (open, looks, acts, mends) =
        ([200; 5], [401, 401, 200, 200, 200], [401, 401, 403, 200, 200], [401, 401, 403, 403, 200]);
    let login = r#"{"user": "vera", "password": "vera password"}"#;
    let routes = [
        ("GET /healthz", "", open),
        ("GET /api/v1/openapi.json", "", open),
        ("POST /api/v1/login", login, open),
        ("POST /api/v1/logout", "", looks),
        ("GET /metrics", "", looks),
        ("GET /api/v1/plant", "", looks),
        ("GET /api/v1/tags", "", looks),
        ("GET /api/v1/tags/level", "", looks),
        ("PUT /api/v1/tags/level", r#"{"value": 95}"#, acts),
        ("GET /api/v1/alarms", "", looks),
        ("POST /api/v1/alarms", r#"{"alarm": "full", "action": "ack"}"#, acts),
        ("POST /api/v1/alarms", r#"{"alarm": "full", "action": "in-service"}"#, mends),
        ("POST /api/v1/scripts/nothing", "{}", acts),
        ("GET /api/v1/history?tag=level", "", looks),
        ("GET /api/v1/recipes", "", looks),
        ("POST /api/v1/recipes/named", r#"{"save": "a"}"#, acts),
        ("GET /api/v1/reports/named", "", looks),
        ("GET /api/v1/stream", "", looks),
        ("POST /api/v1/screens", "{}", looks),
    ];
    for (route, body, statuses) in routes {
        assert_eq!(
            ["", &bearer("guessed"), &viewer, &operator, &engineer]
                .map(|who| http(port, route, who, body).0),
            statuses,
            "{route}"
        );
    }
    let described = parsed(&http(port, "GET /api/v1/openapi.json", "", ""));
    let mut listed: Vec<String> = described["paths"]
        .as_object()
        .unwrap()
        .iter()
        .flat_map(|(path, methods)| {
            methods
                .as_object()
                .unwrap()
                .keys()
                .map(move |method| format!("{} {path}", method.to_uppercase()))
        })
        .collect();
    let mut tested: Vec<String> = routes
        .iter()
        .map(|route| {
            route
                .0
                .replace("?tag=level", "")
                .replace("level", "{name}")
                .replace("nothing", "{name}")
                .replace("named", "{name}")
        })
        .collect();
    _ = (listed.sort(), tested.sort(), tested.dedup());
    assert_eq!(listed, tested);

    assert_eq!(
        parsed(&http(port, "GET /api/v1/tags/level", &viewer, "")),
        plant.latest("tag", "level", |line| line["value"] == 95.0)
    );
    site.logs("audit", "operator (web 127.0.0.1:");
    let session =
        bearer(parsed(&http(port, "POST /api/v1/login", "", login))["token"].as_str().unwrap());
    assert_eq!(
        ["GET /api/v1/plant", "POST /api/v1/logout", "GET /api/v1/plant"]
            .map(|route| http(port, route, &session, "").0),
        [200, 200, 401]
    );
    site.vigia(&["user", "remove", "operator"]).ok();
    until("its token ends", || http(port, "GET /api/v1/tags", &operator, "").0 == 401);
}

#[test]
fn a_distant_screen_has_its_viewers_rights_and_sends_only_changes() {
    let port = free_port();
    let site = site(port, "");
    let mut plant = serve(&site);
    let step =
        |request: Value| parsed(&http(port, "POST /api/v1/screens", "", &request.to_string()));
    let size = |answer: &Value| answer["patches"].to_string().len();
    let first = step(json!({}));
    let sizes: Vec<usize> =
        (0..5).map(|_| size(&step(json!({"viewer": first["viewer"]})))).collect();
    assert!(size(&first) > 5000 && sizes.contains(&2), "{sizes:?}");
    step(
        json!({"viewer": first["viewer"], "inputs": [["move", 400, 240], ["press"], ["release"]]}),
    );
    site.logs("audit", "was denied: writing pump");
    assert!(step(json!({"viewer": "another"}))["error"].is_string());
    plant.stop();
    assert_eq!(plant.values("pump"), [false]);
}

#[test]
fn without_accounts_it_is_read_only_and_turns_away_what_is_foreign_or_too_much() {
    let port = free_port();
    let site = site(port, "");
    let _plant = serve(&site);
    let long = json!({"value": "x".repeat(70_000)}).to_string();
    for (route, headers, body, status, words) in [
        ("GET /", "Host: plant.example:80\r\n", "", 200, "default-src 'none'"),
        ("PUT /api/v1/tags/level", "", r#"{"value": 1}"#, 403, "needs a login"),
        ("GET /api/v1/tags", "Host: stranger.example\r\n", "", 421, "add it to hosts"),
        (
            "PUT /api/v1/tags/level",
            "Origin: http://stranger.example\r\n",
            r#"{"value": 1}"#,
            403,
            "another site",
        ),
        (
            "PUT /api/v1/tags/level",
            "Content-Type: text/plain\r\n",
            r#"{"value": 1}"#,
            415,
            "{\"error\":",
        ),
        ("PUT /api/v1/tags/note", "", &long, 413, "limit"),
        ("GET /api/v1/tags/levle", "", "", 404, "did you mean"),
        ("GET /api/v1/history?tag=level&every=1ms", "", "", 400, "10000 intervals"),
    ] {
        let response = http(port, route, headers, body);
        assert!(response.0 == status && response.1.contains(words), "{route}: {response:?}");
    }
    let metrics = http(port, "GET /metrics", "", "");
    assert_has(
        body(&metrics),
        &["vigia_tag_value{tag=\"level\"} 40\n", "vigia_tag_good{tag=\"flow\"} 0\n"],
    );
    assert!(
        !metrics.1.contains("value{tag=\"flow\"}") && !metrics.1.contains("value{tag=\"wave\"}")
    );
    let file = std::fs::File::open(site.write("metrics", body(&metrics)).path("metrics")).unwrap();
    assert!(
        Command::new(peer("promtool"))
            .args(["check", "metrics"])
            .stdin(file)
            .status()
            .unwrap()
            .success()
    );

    let mut eager = TcpStream::connect(("127.0.0.1", port)).unwrap();
    let (request, mut answers) = ("GET /none HTTP/1.1\r\nHost: localhost\r\n", String::new());
    write!(eager, "{}{request}Connection: close\r\n\r\n", format!("{request}\r\n").repeat(1000))
        .unwrap();
    eager.read_to_string(&mut answers).unwrap();
    assert_has(&answers, &["429 Too Many Requests"]);
}

#[test]
fn an_operator_works_from_a_phone_and_sees_at_once_that_the_server_is_lost() {
    let port = free_port();
    let site = site(port, "<accounts/>");
    site.add_user("otto --role operator");
    let mut plant = serve(&site);
    let mut browser =
        python("browser.py", &[&port.to_string(), &std::env::temp_dir().to_string_lossy()]);
    browser.expect("the pump goes on");
    plant.has("level", 95.0).alarm("full", "shelved").has("pump", true);
    browser.say("it has");
    for (words, signal) in
        [("freeze", Signal::STOP), ("thaw", Signal::CONT), ("kill", Signal::KILL)]
    {
        browser.expect(words);
        plant.process.signal(signal);
    }
    browser.expect("passed");
    assert_eq!(
        site.log("audit").matches("wrote pump").count(),
        1,
        "the cancelled command was not sent"
    );
}

/// Real nginx on this port, with the manual's recipe and the site's certificate.
fn nginx(site: &Site, port: u16, web: u16) -> Process {
    let recipe = manual_blocks("nginx")[0]
        .replace("listen 443", &format!("listen 127.0.0.1:{port}"))
        .replace("8080", &web.to_string())
        .replace("/etc/nginx/", "config/");
    let folders = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
        .map(|kind| format!("{kind}_temp_path nginx-{kind};"));
    let alone = "daemon off; master_process off; pid nginx.pid; error_log stderr; events {}";
    site.write(
        "nginx.conf",
        &format!("{alone} http {{ access_log off; {} {recipe} }}", folders.concat()),
    );
    let mut command = Command::new(peer("nginx"));
    let nginx = Process::start(command.arg("-p").arg(site.path("")).args(["-c", "nginx.conf"]));
    until("nginx listens", || TcpStream::connect(("127.0.0.1", port)).is_ok());
    nginx
}

#[test]
fn behind_nginx_as_the_manual_says_each_client_is_itself_and_the_stream_flows() {
    let (port, web) = (free_port(), free_port());
    let blocks = manual_blocks("xml");
    let settings = blocks.iter().find(|block| block.contains("trusted-proxies")).unwrap();
    let settings = settings.replace("8080", &web.to_string());
    let site = Site::new(&format!("{settings}<tags><tag name='level' value='40'/></tags>"));
    site.add_user("ana --role operator");
    site.vigia(&["certificate"]).ok();
    let _plant = serve(&site);
    let _nginx = nginx(&site, port, web);
    let mut people = Command::new(peer("python/bin/python"));
    people.arg(root().join("tests/peers/proxied.py")).arg(port.to_string());
    assert_eq!(Ran::of(people.arg(site.path("config/vigia.crt"))).ok(), "passed\n");
    site.logs("audit", "guest (web 127.0.0.3) failed to log in");
    site.logs("audit", "ana (web 127.0.0.2) wrote level = 41");

    // One client's flood through the proxy uses up no other's requests.
    let mut eager = TcpStream::connect(("127.0.0.1", web)).unwrap();
    let request = "GET /none HTTP/1.1\r\nHost: localhost\r\nX-Forwarded-For: 127.0.0.3\r\n";
    let requests = format!("{request}\r\n").repeat(1000);
    write!(
        eager,
        "{requests}GET /healthz HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\n\r\n"
    )
    .unwrap();
    let mut answers = String::new();
    eager.read_to_string(&mut answers).unwrap();
    assert_has(&answers, &["429 Too Many Requests", "200 OK"]);
}

#[test]
fn forwarded_headers_are_ignored_unless_their_proxy_is_trusted() {
    let port = free_port();
    let site = site(port, "");
    let _plant = serve(&site);
    let write = |headers| http(port, "PUT /api/v1/tags/level", headers, r#"{"value": 1}"#);
    let made_up =
        "Host: localhost\r\nOrigin: https://plant.example\r\nX-Forwarded-Host: plant.example\r\n";
    assert_has(&write(made_up).1, &["403", "trusted-proxies"]);
    write("X-Forwarded-For: 127.0.0.9\r\n");
    site.logs("audit", "guest (web 127.0.0.1:");
}
