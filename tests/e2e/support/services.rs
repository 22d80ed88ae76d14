//! Mosquitto and PostgreSQL on loopback, with TLS and passwords.

use super::{Process, Ran, Site, assert_has, free_port, root, until};
use std::{net::TcpStream, process::Command};

pub struct Mosquitto {
    pub site: Site,
    pub port: u16,
}

impl Mosquitto {
    /// A plant whose `BROKER` stands for the attributes that reach it.
    pub fn with_plant(body: &str) -> Self {
        let port = free_port();
        let site = Site::new(&body.replace(
            "BROKER",
            &format!(
                "host='127.0.0.1:{port}' ca='vigia.crt' user='plant' password-file='password'"
            ),
        ));
        site.vigia(&["certificate"]).ok();
        site.write("config/password", "secret")
            .write("acl", "user plant\ntopic readwrite #\ntopic deny locked/#\n");
        let files = "certfile config/vigia.crt\nkeyfile config/vigia.key\npassword_file users\nacl_file acl";
        site.write("broker.conf", &format!("user root\nlistener {port} 127.0.0.1\n{files}\n"));
        Ran::of(
            Command::new("mosquitto_passwd")
                .args(["-c", "-b"])
                .arg(site.path("users"))
                .args(["plant", "secret"]),
        )
        .ok();
        Self { site, port }
    }

    pub fn start(&self) -> Process {
        let broker = Process::start(
            Command::new("/usr/sbin/mosquitto")
                .args(["-c", "broker.conf"])
                .current_dir(self.site.path("")),
        );
        until("the broker listens", || TcpStream::connect(("127.0.0.1", self.port)).is_ok());
        broker
    }

    pub fn client(&self, program: &str, words: &[&str]) -> Command {
        let mut command = Command::new(program);
        command
            .args([
                "-h",
                "127.0.0.1",
                "-p",
                &self.port.to_string(),
                "-u",
                "plant",
                "-P",
                "secret",
                "-q",
                "1",
                "--cafile",
            ])
            .arg(self.site.path("config/vigia.crt"))
            .args(words);
        command
    }

    pub fn publish(&self, topic: &str, text: &str, retain: bool) {
        Ran::of(
            self.client("mosquitto_pub", &["-t", topic, "-m", text]).args(retain.then_some("-r")),
        )
        .ok();
    }

    /// Prints each topic and message, from the time that it returns.
    pub fn watch(&self, filter: &str) -> Process {
        self.publish("ready", "!", true);
        let watcher =
            Process::start(&mut self.client("mosquitto_sub", &["-v", "-t", "ready", "-t", filter]));
        watcher.expect("ready");
        watcher
    }

    pub fn retains(&self, topic: &str, words: &str) -> String {
        let first = || {
            Ran::of(&mut self.client("mosquitto_sub", &["-t", topic, "-C", "1", "-W", "20"])).ok()
        };
        until(&format!("{topic} has {words}"), || first().contains(words));
        first()
    }
}

pub struct Postgres(pub Site, pub u16);

impl Postgres {
    pub fn new() -> Self {
        let folder = Site::empty();
        folder.vigia(&["certificate", "."]).ok();
        Self(folder, free_port())
    }

    pub fn start(&self) -> Process {
        let server = Process::start(
            Command::new(root().join("tests/peers/postgres"))
                .arg(self.0.path(""))
                .arg(self.1.to_string()),
        );
        server.tells("ready to accept connections");
        server
    }

    pub fn ask(&self, sql: &str) -> String {
        let mut psql = Command::new("psql");
        psql.args([
            "-XAt",
            "-h",
            "127.0.0.1",
            "-p",
            &self.1.to_string(),
            "-U",
            "vigia",
            "-d",
            "postgres",
            "-c",
            sql,
        ])
        .env("PGPASSWORD", "secret");
        String::from_utf8(psql.output().unwrap().stdout).unwrap().trim().into()
    }
}

/// Certificates as the manuals of services make them. Each is `vigia.crt` with `vigia.key`, in a folder of the site.
impl Site {
    fn openssl(&self, folder: &str, words: &str) {
        Ran::of(Command::new("openssl").args(words.split(' ')).current_dir(self.path(folder))).ok();
    }

    /// As PostgreSQL's manual says: self-signed, marked as an authority, and with no subjectAltName.
    pub fn make_self_signed_certificate(&self, folder: &str) {
        self.openssl(folder, "req -new -x509 -nodes -subj /CN=db -out vigia.crt -keyout vigia.key");
    }

    /// As mosquitto-tls(7) says: of version 1 with no extensions, and issued by `ca.crt`.
    pub fn make_version_1_certificate(&self, folder: &str) {
        self.openssl(folder, "req -new -x509 -nodes -subj /CN=ca -out ca.crt -keyout ca.key");
        self.openssl(folder, "req -new -nodes -subj /CN=127.0.0.1 -out csr -keyout vigia.key");
        self.openssl(
            folder,
            "x509 -req -in csr -CA ca.crt -CAkey ca.key -CAcreateserial -out vigia.crt",
        );
    }

    /// Replaces an attribute of the descriptor with the `pin` that a message says to write.
    #[track_caller]
    pub fn pin_as_told(&self, attribute: &str, message: &str) {
        assert_has(message, &["write pin=\"sha256:"]);
        let pin = message.rsplit('"').nth(1).unwrap();
        self.edit("config/plant.xml", attribute, &format!("pin='{pin}'"));
    }
}
