//! Reports, read by Poppler and openpyxl, and mailed to aiosmtpd.

use crate::support::*;
use rustix::process::Signal;
use serde_json::{Value, json};
use std::process::Command;

const TAGS: &str = "<history commit='100ms'/>
    <tags history='true'><tag name='level' description='=Nível (1) \\' value='40' unit='m³' decimals='1'/><tag name='run' value='false'/>
      <tag name='starts'><total kind='starts' of='run'/></tag></tags>
    <alarms><alarm name='full' tags='level' type='max' value='90'/></alarms>";

fn files(site: &Site) -> Vec<String> {
    let all = std::fs::read_dir(site.path("logs/reports")).into_iter().flatten().flatten();
    let mut names: Vec<String> = all.map(|file| file.file_name().display().to_string()).collect();
    names.sort();
    names
}

#[test]
fn independent_readers_find_the_figures_the_notes_and_no_formula() {
    let site = Site::new(&format!(
        "{TAGS}<reports><report name='year' title='Água' every='year' tags='level, run, starts'/></reports>"
    ));
    let mut plant = site.run(&[]);
    plant.set("level", 97.5).set("level", 12.5).set("run", true).set("run", false).set("run", true);
    plant.send(json!({"ack": "full", "reason": "=1+1 is the note"})).alarm("full", "normal").stop();
    for file in ["a.pdf", "a.xlsx", "a.csv"] {
        site.vigia(&["report", "--name", "year", "-o", file]).ok();
    }
    let words =
        ["Água", "=Nível (1) \\", "97.5", "12.5", "=1+1 is the note", "is not over", "incomplete"];

    let read = Ran::of(Command::new("pdftotext").arg(site.path("a.pdf")).arg("-"));
    assert_eq!(read.err, "");
    assert_has(&read.ok(), &words);

    let book: Value = serde_json::from_str(
        &python("read_workbook.py", &[site.path("a.xlsx").to_str().unwrap()]).line(),
    )
    .unwrap();
    assert_has(&book["rows"].to_string().replace("\\\\", "\\"), &words);
    assert_eq!((&book["formulas"], &book["charts"]), (&json!([]), &json!(3)));
    let whole =
        book["rows"].as_array().unwrap().iter().find(|row| row[0] == "Whole period").unwrap();
    assert_eq!((&whole[1], &whole[3]), (&json!(12.5), &json!(97.5)));
    assert!(whole.as_array().unwrap().contains(&json!(2)), "{whole}");

    assert_has(&site.read("a.csv"), &words[1..]);
    assert_has(&site.read("a.csv"), &["'=Nível"]);
    assert_has(&site.vigia(&["report", "--name", "yaer"]).refused(), &["did you mean \"year\""]);
    assert_has(
        &site.vigia(&["report", "--name", "year", "--at", "2999-01-01"]).refused(),
        &["choose an earlier one"],
    );
}

#[test]
fn what_fell_due_while_the_plant_was_off_is_made_at_its_start_and_mailed_after_a_kill() {
    let [mail, hook] = [free_port(), free_port()].map(|port| port.to_string());
    let site = Site::new(&format!(
        "{TAGS}<reports keep='30d'><report name='daily' every='day' tags='level' format='pdf, xlsx' mail='mail' to='gone@example.org, a@example.org'/></reports>
         <servers><mail host='127.0.0.1:{mail}' tls='false' starttls='false' from='plant@example.org' to='shift@example.org' on='none'/></servers>"
    ));
    site.vigia(&["certificate"]).ok();
    until("midnight is not near", || chrono::Utc::now().timestamp() % 86_400 < 86_340);
    let today = chrono::Utc::now().date_naive();
    let [first, second] = [2, 1].map(|days| today - chrono::Days::new(days));
    let made = first.and_time(Default::default()).and_utc().timestamp_millis();
    site.write(
        "logs/reports.outbox.json",
        &json!({"version": 1, "made": {"daily": made}, "mails": []}).to_string(),
    );
    for old in ["daily-2020-01-01.pdf", "mine-2020-01-01.pdf"] {
        site.write(&format!("logs/reports/{old}"), "");
        let file = std::fs::File::open(site.path(&format!("logs/reports/{old}"))).unwrap();
        file.set_modified(std::time::UNIX_EPOCH).unwrap();
    }

    let mut plant = site.run(&[]);
    plant.has("vigia.server.reports.waiting", 4.0).alarm("vigia.server.reports.failed", "unacked");
    plant.process.end(Signal::KILL);
    let mut kept: Vec<String> = [first, second]
        .iter()
        .flat_map(|day| ["pdf", "xlsx"].map(|kind| format!("daily-{day}.{kind}")))
        .collect();
    kept.push("mine-2020-01-01.pdf".into());
    assert_eq!(files(&site), kept);

    let [certificate, key] =
        ["config/vigia.crt", "config/vigia.key"].map(|name| site.path(name).display().to_string());
    let peer = python("mailbox_peer.py", &[&mail, &hook, &certificate, &key, "plain"]);
    let mut plant = site.run(&[]);
    for names in kept.chunks_exact(2) {
        let message: Value = serde_json::from_str(&peer.line()).unwrap();
        let size = |name: &String| {
            (name.clone(), site.path("logs/reports").join(name).metadata().unwrap().len())
        };
        assert_eq!(
            (&message["to"], &message["files"]),
            (&json!(["a@example.org"]), &names.iter().map(size).collect())
        );
    }
    plant.has("vigia.server.reports.waiting", 0.0).alarm("vigia.server.reports.refused", "unacked");
    plant.send(json!({"report": "daily"})).next("its files", |line| line["event"] == "report");
    assert!(
        files(&site).contains(&format!("daily-{today}-partial.pdf"))
            && peer.lines.try_recv().is_err()
    );
}

#[test]
fn no_row_reaches_outside_a_shift_that_begins_at_half_past() {
    let site = Site::new(
        "<tags><tag name='f' value='60' history='true'/><tag name='v'><total kind='integral' of='f' per='1h' reset='shift'/></tag></tags>
         <reports><report name='a' every='shift' tags='v, f'/><report name='b' every='shift' interval='3h' tags='v'/></reports>",
    );
    site.edit(
        "config/plant.xml",
        "scan='100ms'",
        "scan='1m' timezone='UTC' shifts='06:30, 14:30, 22:30'",
    );
    site.write(
        "a.scenario",
        r#"at 2026-03-02 06:00
           wait 510m
           set f 600
           wait 2h
           expect report a last "06:30,30.00,100,60.00,60.00,60.00,100"
           expect report a last "14:00,30.00,100,60.00,60.00,60.00,100"
           expect report b last "06:30,150.00,100"
           expect report b last "12:00,150.00,100""#,
    );
    site.vigia(&["test", "a.scenario"]).ok();
}

#[test]
fn a_renamed_alarm_is_one_line_with_all_its_notes() {
    let site = Site::new(&format!(
        "{TAGS}<reports><report name='year' every='year' format='csv'/></reports>"
    ));
    let mut plant = site.run(&[]);
    plant
        .set("level", 95)
        .send(json!({"note": "full", "reason": "first", "id": 1}))
        .next("its answer", |line| line["id"] == 1);
    site.apply(&plant, "name='full'", "name='brim' was='full'");
    plant.send(json!({"ack": "brim", "reason": "second"})).alarm("brim", "acked").stop();
    site.vigia(&["report", "--name", "year", "-o", "a.csv"]).ok();
    let lines: Vec<String> = site
        .read("a.csv")
        .lines()
        .filter(|line| line.contains("level is"))
        .map(String::from)
        .collect();
    assert_eq!(lines.len(), 1, "{lines:?}");
    assert_has(&lines[0], &["brim", "first", "second"]);
}

#[test]
fn a_screen_that_names_what_the_plant_lacks_is_refused() {
    let site = Site::new(&format!(
        "{TAGS}<reports><report name='daily' every='day'/></reports><screens><screen file='../a.slint'/></screens>"
    ));
    site.write(
        "a.slint",
        r#"import { Recipes, ReportButton, Statistic, Total } from "@vigia";
           export component A { Recipes { recipes: "x"; } ReportButton { report: "dayly"; } Total { tag: "level"; }
             Statistic { tag: "level"; statistic: "men"; period: "shfit"; state: "Fast"; } }"#,
    );
    let unknown = [
        "no set of recipes",
        "mean \"daily\"",
        "no total named",
        "mean \"mean\"",
        "mean \"shift\"",
        "no state named",
    ];
    assert_has(&site.vigia(&["check"]).refused(), &unknown);
}

#[test]
fn the_largest_numbers_and_a_negative_zero_are_shown_soundly() {
    let site = Site::new(
        "<tags history='true'><tag name='a' value='1.7e308'/><tag name='b' value='-0.001'/></tags>
         <reports><report name='year' every='year' tags='a, b'/></reports>",
    );
    site.run(&[]).set("a", -1.7e308).set("a", 1.7e308).stop();
    site.vigia(&["report", "--name", "year", "-o", "a.pdf"]).ok();
    let read = Ran::of(Command::new("pdftotext").arg(site.path("a.pdf")).arg("-"));
    assert_eq!(read.err, "");
    let text = read.ok();
    assert!(
        text.contains("-1.70000e308") && !text.contains("NaN") && !text.contains("*-0.00"),
        "{text}"
    );
}
