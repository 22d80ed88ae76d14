//! History and the journal, sent on to a real PostgreSQL over TLS.

use crate::support::*;
use rustix::process::Signal;

impl Postgres {
    /// A plant with tags that change 100 times a second.
    fn plant(&self, name: &str, tags: usize, size: &str) -> Site {
        let site = Site::new(&format!(
            "<history commit='100ms' size='{size}'/><template name='t' parameters='n'><tag name='t{{n}}' scan='10ms' history='true'><generator shape='random'/></tag></template>
            <tags><use template='t' for='n in 1-{tags}'/><tag name='note' value='' type='string' history='true'/></tags>
            <alarms><alarm name='chatter' tags='t1' type='max' value='0.9'/></alarms>
            <servers><postgres host='127.0.0.1:{}' database='postgres' user='vigia' password-file='password' ca='ca' plant='{name}'/></servers>",
            self.1
        ));
        site.write("config/password", "secret").write("config/ca", &self.0.read("vigia.crt"));
        site
    }
}

#[test]
fn everything_arrives_exactly_once_whichever_side_is_killed() {
    let postgres = Postgres::new();
    let (site, other, mut server) =
        (postgres.plant("north", 20, "1GB"), postgres.plant("south", 1, "1GB"), postgres.start());
    let (mut plant, _neighbour) = (site.run(&[]), other.run(&[]));
    let count = |plant: &str| {
        postgres
            .ask(&format!("SELECT count(*) FROM vigia_samples WHERE plant = '{plant}'"))
            .parse()
            .unwrap_or(0)
    };
    plant.set("note", "'); DROP TABLE vigia_samples; --\0é");
    for round in 0..6 {
        let before = count("north");
        until("more arrives", || count("north") > before);
        if round % 2 == 0 {
            // This is PostgreSQL's crash: it stops at once, and recovers from its log.
            server.end(Signal::QUIT);
            plant.latest("tag", "vigia.server.postgres.up", |line| line["value"] == false);
            server = postgres.start();
        } else {
            plant.process.end(Signal::KILL);
            plant = site.run(&[]);
        }
    }
    plant.has("vigia.server.postgres.up", true).stop();
    site.edit(
        "config/plant.xml",
        "scan='10ms' history='true'><generator shape='random'/>",
        "history='true' value='0'>",
    );
    let _quiet = site.run(&[]);
    let local = || {
        let samples = site.vigia(&["history", "--tag", "t1", "--tag", "t20"]).ok();
        let database = rusqlite::Connection::open_with_flags(
            site.path("logs/vigia.db"),
            rusqlite::OpenFlags::SQLITE_OPEN_READ_ONLY,
        )
        .unwrap();
        format!(
            "{}|{}",
            samples.lines().count() - 1,
            database
                .query_row("SELECT count(*) FROM events", [], |row| row.get::<_, i64>(0))
                .unwrap()
        )
    };
    let sql = "SELECT count(*), (SELECT count(*) FROM vigia_events WHERE plant = 'north') FROM vigia_samples WHERE plant = 'north' AND tag IN ('t1', 't20')";
    until("both have the same", || postgres.ask(sql) == local());
    assert_eq!(postgres.ask("SELECT count(*) - count(DISTINCT (plant, tag, time, value, quality)) FROM vigia_samples"), "0");
    assert_eq!(
        postgres.ask("SELECT text FROM vigia_samples WHERE text LIKE '%DROP%'"),
        "'); DROP TABLE vigia_samples; --\u{FFFD}é"
    );
    assert!(count("south") > 0 && !local().ends_with("|0"));
}

#[test]
fn a_backup_that_is_restored_sends_nothing_twice_and_hides_nothing() {
    let postgres = Postgres::new();
    let (site, _server) = (postgres.plant("north", 1, "1GB"), postgres.start());
    let tell = |note: &str| {
        let mut plant = site.run(&[]);
        plant.set("note", note);
        let sql = format!("SELECT count(*) > 0 FROM vigia_samples WHERE text = '{note}'");
        until("the note arrives", || postgres.ask(&sql) == "t");
        plant.stop();
    };
    tell("first");
    std::fs::copy(site.path("logs/vigia.db"), site.path("backup")).unwrap();
    tell("second");
    std::fs::remove_dir_all(site.path("logs")).unwrap();
    std::fs::create_dir(site.path("logs")).unwrap();
    std::fs::copy(site.path("backup"), site.path("logs/vigia.db")).unwrap();
    tell("third");
    let notes = "SELECT string_agg(text, ' ' ORDER BY time) FROM vigia_samples WHERE tag = 'note' AND quality = 'good' AND text > ''";
    assert_eq!(postgres.ask(notes), "first second third");
    assert!(!site.log("alarms").contains("vigia.server.postgres"), "{}", site.log("alarms"));
}

#[test]
fn an_alarm_comes_before_retention_drops_what_is_unsent() {
    let postgres = Postgres::new();
    let (site, mut server) = (postgres.plant("north", 100, "1MB"), postgres.start());
    let _plant = Process::start(&mut site.command(&["run", "--headless"]));
    until("some arrives", || postgres.ask("SELECT batch > 0 FROM vigia_progress") == "t");
    server.end(Signal::QUIT);
    let database = rusqlite::Connection::open_with_flags(
        site.path("logs/vigia.db"),
        rusqlite::OpenFlags::SQLITE_OPEN_READ_ONLY,
    )
    .unwrap();
    let number = |sql: &str| database.query_row(sql, [], |row| row.get::<_, i64>(0)).unwrap();
    let (last, first) = (number("SELECT max(id) FROM batches"), || {
        number("SELECT coalesce(min(id), 0) FROM batches")
    });
    until("unsent batches are dropped", || first() > last + 1);
    assert_eq!(
        number("SELECT count(*) FROM standing WHERE alarm = 'vigia.server.postgres.backlog'"),
        1
    );
    let _server = postgres.start();
    site.logs("vigia", "were dropped before PostgreSQL got them");
}

#[test]
fn a_backlog_gets_through_256_kbit_a_second_and_catches_up_when_the_line_is_fast_again() {
    let postgres = Postgres::new();
    let site = postgres.plant("north", 200, "1GB");
    let port = free_port().to_string();
    site.edit("config/plant.xml", &format!(":{}'", postgres.1), &format!(":{port}'"));
    let _plant = Process::start(&mut site.command(&["run", "--headless"]));
    let _server = postgres.start();
    let local = |sql: &str| {
        let read_only = rusqlite::OpenFlags::SQLITE_OPEN_READ_ONLY;
        rusqlite::Connection::open_with_flags(site.path("logs/vigia.db"), read_only)
            .and_then(|database| database.query_row(sql, [], |row| row.get(0)))
            .unwrap_or(0_i64)
    };
    until("more waits than the line carries in 30 s", || {
        local("SELECT sum(length(samples)) FROM batches") > 400_000
    });
    let backlog = local("SELECT max(id) FROM batches");
    let mut line = python("slow_line.py", &[&port, &postgres.1.to_string(), "32000"]);
    until("some arrives", || postgres.ask("SELECT batch > 0 FROM vigia_progress") == "t");
    line.say("fast");
    let has_caught_up = format!("SELECT batch > {backlog} FROM vigia_progress");
    until("all arrives", || postgres.ask(&has_caught_up) == "t");
}

#[test]
fn a_character_that_the_database_cannot_hold_is_replaced() {
    let postgres = Postgres::new();
    let _server = postgres.start();
    postgres.ask("CREATE DATABASE old ENCODING 'WIN1252' TEMPLATE template0");
    let site = postgres.plant("Ωmega", 1, "1GB");
    site.edit("config/plant.xml", "database='postgres'", "database='old'");
    site.edit("config/plant.xml", "value='0.9'", "value='0' message='Δp é 5 €'");
    let mut plant = site.run(&[]);
    plant.set("note", "Δt é\0");
    let ask = |sql: &str| {
        let place =
            format!("postgresql://vigia:secret@127.0.0.1:{}/old?client_encoding=UTF8", postgres.1);
        Ran::of(std::process::Command::new("psql").args(["-XAt", "-c", sql, &place])).out
    };
    until("the sample arrives", || {
        ask("SELECT plant, text FROM vigia_samples WHERE tag = 'note'").contains("?mega|?t é?")
    });
    until("the event arrives", || ask("SELECT message FROM vigia_events").contains("?p é 5 €"));
}

#[test]
fn a_row_that_is_refused_for_good_is_named_and_holds_up_no_other() {
    let postgres = Postgres::new();
    let _server = postgres.start();
    let site = postgres.plant("north", 5, "1GB");
    let mut plant = site.run(&[]);
    plant.has("vigia.server.postgres.up", true);
    postgres.ask("ALTER TABLE vigia_samples ADD CONSTRAINT polite CHECK (text <> 'rude')");
    plant.set("note", "before").set("note", "rude").set("note", "after");
    let notes =
        "SELECT text FROM vigia_samples WHERE tag = 'note' AND text <> '' ORDER BY text DESC";
    until("the others arrive", || postgres.ask(notes) == "before\nafter");
    let alarm = plant.latest("alarm", "vigia.server.postgres.refused", |_| true);
    assert_has(alarm["message"].as_str().unwrap(), &["the sample of note", "set aside,", "polite"]);
}

#[test]
fn a_certificate_made_as_the_manual_of_postgresql_says_is_trusted_by_its_file() {
    let postgres = Postgres::new();
    postgres.0.make_self_signed_certificate("");
    let _server = postgres.start();
    let site = postgres.plant("north", 1, "1GB");
    let mut plant = site.run(&[]);
    plant.has("vigia.server.postgres.up", true);
    site.edit("config/plant.xml", "ca='ca'", "tls='true'");
    let alarm = plant.latest("alarm", "vigia.server.postgres.failed", |_| true);
    site.pin_as_told("tls='true'", alarm["message"].as_str().unwrap());
    plant.alarm("vigia.server.postgres.failed", "returned");
}
