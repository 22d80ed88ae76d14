//! The web server with a certificate.

use crate::support::*;
use std::io::{Read, Write};
use std::net::TcpStream;
use std::process::Command;

#[test]
fn the_web_server_speaks_only_tls_with_its_own_certificate() {
    let port = free_port();
    let site = Site::new(&format!(
        "<accounts/><tags><tag name='level' value='40'/></tags>
        <servers><web listen='127.0.0.1:{port}' certificate='vigia.crt' key='vigia.key'/></servers>"
    ));
    site.vigia(&["certificate"]).ok();
    site.add_user("operator --role operator");
    let mut plant = site.run(&[]);
    plant.has("vigia.server.web.up", true);
    let write = |value: &str, trusted: std::path::PathBuf| {
        let mut client = Command::new(peer("python/bin/python"));
        client.arg(root().join("tests/peers/https_client.py")).arg(port.to_string()).arg(trusted);
        Ran::of(client.args(["operator", "operator password", "level", value]))
    };

    let mut plain = TcpStream::connect(("127.0.0.1", port)).unwrap();
    plain.set_read_timeout(Some(PATIENCE)).unwrap();
    plain
        .write_all(b"GET /healthz HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\n\r\n")
        .unwrap();
    let mut answer = Vec::new();
    // The server may end the connection by a reset.
    let _ = plain.read_to_end(&mut answer);
    assert!(!answer.starts_with(b"HTTP"), "{}", String::from_utf8_lossy(&answer));

    let other = Site::empty();
    other.vigia(&["certificate", "."]).ok();
    assert_has(&write("1", other.path("vigia.crt")).refused(), &["CERTIFICATE_VERIFY_FAILED"]);

    assert_eq!(write("2", site.path("config/vigia.crt")).ok(), "200 200\n");
    assert_eq!(plant.has("level", 2.0).values("level"), [40.0, 2.0]);
}
