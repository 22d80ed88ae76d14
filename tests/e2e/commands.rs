//! The commands that end by themselves.

use crate::support::*;
use serde_json::json;

fn png_size(site: &Site, name: &str) -> (u32, u32) {
    let reader =
        png::Decoder::new(std::io::BufReader::new(std::fs::File::open(site.path(name)).unwrap()))
            .read_info()
            .unwrap();
    reader.info().size()
}

#[test]
fn the_demo_and_every_example_pass_their_checks_and_scenarios_and_simulate() {
    for folder in example_plants() {
        let site = Site::copy_of(&folder);
        assert!(site.vigia(&["check"]).ok().starts_with("plant \""));
        assert!(site.vigia(&["test"]).ok().ends_with(" passed, 0 failed\n"), "{folder}");
        let printed = site.vigia(&["run", "--simulate", "--stdio", "--for", "600ms"]);
        assert_has(&printed.err, &["no display, so running headless"]);
        assert!(
            printed.ok().contains("\"simulated\"")
                && site.path("logs/simulated/vigia.db").exists()
                && !site.path("logs/vigia.db").exists()
        );
    }
}

#[test]
fn the_manuals_descriptors_are_right() {
    let descriptors = manual_descriptors();
    assert!(descriptors.len() >= 20);
    for descriptor in descriptors {
        let site = Site::copy_of("");
        site.write("config/tags.csv", &manual_blocks("csv")[0])
            .write("config/alarms.xml", "<alarms/>");
        site.write("config/plant.xml", &descriptor).vigia(&["check"]).ok();
    }
}

#[test]
fn a_new_plant_works_and_the_demo_runs_anywhere() {
    let site = Site::empty();
    assert_has(&site.vigia(&[]).refused(), &["vigia demo", "vigia new"]);
    assert_has(
        &site.vigia(&["demo", "--headless", "--stdio", "--for", "500ms"]).ok(),
        &["boiler.temp"],
    );
    for (folder, template) in [("my plant", "minimal"), ("uno", "arduino"), ("plc", "modbus")] {
        site.vigia(&["new", folder, "--template", template]).ok();
        ["check", "test"].into_iter().for_each(|command| _ = site.vigia(&[command, folder]).ok());
        let printed = site.vigia(&["run", folder, "--simulate", "--stdio", "--for", "300ms"]).ok();
        assert_has(&printed, &["\"simulated\""]);
        let descriptor = site.read(&format!("{folder}/config/plant.xml"));
        let schema =
            descriptor.split("SchemaLocation=\"").nth(1).unwrap().split('"').next().unwrap();
        assert_eq!(site.read(&format!("{folder}/config/{schema}")), site.vigia(&["schema"]).ok());
    }
    assert_has(&site.vigia(&["new", "my plant"]).refused(), &["is not empty"]);
    assert_eq!(site.vigia(&["run", "--for", "soon"]).status, 2);

    // The copy of the library that the editor is pointed to must compile by itself.
    let settings: serde_json::Value =
        serde_json::from_str(&site.read("my plant/.vscode/settings.json")).unwrap();
    site.edit(
        "my plant/ui/overview.slint",
        "@vigia",
        &format!("../{}", settings["slint.libraryPaths"]["vigia"].as_str().unwrap()),
    );
    site.vigia(&["check", "my plant"]).ok();
}

#[test]
fn check_reports_descriptor_script_and_screen_in_one_run() {
    let site = Site::new(
        "<tags><tag name='temp' value='1' unti='C'/></tags>
        <adapters><continuous tag='temp' widget='levle'/><continuous tag='temp' widget='shown'/></adapters>
        <alarms><alarm name='a' tags='temp' type='max' value='5' on-raise='../trip.rhai'/></alarms>
        <screens><screen name='A' file='../a.slint'/></screens>",
    );
    site.write("trip.rhai", "log(\"é\");\nlet x = ;").write(
        "a.slint",
        "import { Tank, Gauge } from \"@vigia\";\nexport component A {\n  out property <float> shown;\n  Tank { name: \"level\"; }\n  Gauge { tag: \"tmep\"; }\n  Led { }\n}",
    );
    let ran = site.vigia(&["check"]);
    assert_eq!(ran.out, "");
    let parts = [
        "unknown attribute \"unti\"",
        "trip.rhai:2:9",
        "a.slint:6:3",
        "import { Led } from \"@vigia\"",
        "a.slint:5:17",
        "did you mean \"temp\"?",
        "no screen has a widget named \"levle\"",
        "did you mean \"level\"?",
        "cannot be set from outside",
        "6 mistakes",
    ];
    assert_has(&ran.refused(), &parts);
}

#[test]
fn check_finds_widgets_whose_names_are_worked_out() {
    let site = Site::new(
        "<tags><tag name='p' value='1'/></tags><adapters><continuous tag='p' widget='well7'/></adapters><screens><screen file='../a.slint'/></screens>",
    );
    site.write("a.slint", "import { Led } from \"@vigia\"; export component A { VerticalLayout { for n in 7: Led { name: \"well\" + (n + 1); } } }");
    site.vigia(&["check"]).ok();
    site.edit("config/plant.xml", "well7", "well8");
    assert_has(&site.vigia(&["check"]).refused(), &["no screen has a widget named \"well8\""]);
}

#[test]
fn screenshot_draws_any_page_with_no_display_and_leaves_no_trace() {
    let site = Site::new("<tags><tag name='x' value='1'/></tags>");
    site.vigia(&["screenshot", "-o", "a.png", "--after", "0"]).ok();
    site.vigia(&[
        "screenshot",
        "-o",
        "b.png",
        "--screen",
        "tags",
        "--size",
        "1024x600",
        "--after",
        "0",
        "--theme",
        "dark",
    ])
    .ok();
    assert_eq!(
        (png_size(&site, "a.png"), png_size(&site, "b.png"), site.path("logs").exists()),
        ((800, 480), (1024, 600), false)
    );
    assert_has(
        &site.vigia(&["screenshot", "-o", "c.png", "--screen", "alarm"]).refused(),
        &["did you mean \"alarms\"?"],
    );
}

#[test]
fn a_failing_scenario_shows_its_line_and_what_there_was() {
    let site = Site::copy_of("");
    site.write("wrong.scenario", "wait 1s\n\nexpect burner = false\n")
        .write("typo.scenario", "expect burnr = 1\nwiat 1s\n");
    let ran = site.vigia(&["test", "wrong.scenario"]);
    assert_has(
        &ran.out,
        &[
            "expected burner = false; actual: true (good)",
            "wrong.scenario:3:1",
            "1s into the scenario",
            "0 passed, 1 failed",
        ],
    );
    assert_eq!(ran.status, 1);
    assert_has(
        &site.vigia(&["test", "typo.scenario"]).refused(),
        &["did you mean \"burner\"?", "did you mean \"wait\"?"],
    );
}

#[test]
fn history_and_report_work_while_the_plant_runs_and_keep_text_as_text() {
    let site = Site::new(
        "<history commit='100ms'/><tags history='true'><tag name='x' value='-1' description='&lt;b>X&lt;/b>'/><tag name='note' value='a'/></tags>
        <alarms><alarm name='high' tags='x' type='max' value='5' message='&lt;script>alert(1)&lt;/script>'/></alarms>",
    );
    assert_has(&site.vigia(&["history", "--tag", "x"]).refused(), &["run the plant first"]);
    let mut plant = site.run(&[]);
    for _ in 0..12 {
        plant.set("x", 9).alarm("high", "unacked").set("x", 2.5).alarm("high", "returned");
    }
    plant.send(json!({"ack": "high", "user": "ana"})).set("note", "=HYPERLINK(\"a\",\"b\")");
    until("the note is stored", || {
        site.vigia(&["history", "--tag", "note"])
            .ok()
            .contains(",note,\"'=HYPERLINK(\"\"a\"\",\"\"b\"\")\",good\n")
    });
    let raw = site.vigia(&["history", "--tag", "x", "--from", "1h"]).ok();
    assert_eq!(
        (raw.lines().next(), raw.lines().count(), raw.matches(",x,-1,good\n").count()),
        (Some("time,tag,value,quality"), 26, 1)
    );
    let reduced = site.vigia(&["history", "--tag", "x", "--from", "2h", "--every", "80m"]).ok();
    assert_has(
        &reduced,
        &["time,tag,value,quality,min,max,coverage\n", ",x,,bad,,,0\n", ",good,-1,9,"],
    );
    assert_has(&site.vigia(&["history", "--tag", "y"]).refused(), &["no tag named \"y\""]);
    site.vigia(&["report", "-o", "report.html", "--every", "5m"]).ok();
    let page = site.read("report.html");
    assert_has(
        &page,
        &[
            "<svg",
            "&lt;b&gt;X",
            "&lt;script&gt;",
            "12 alarms were raised",
            "<td>high on x</td><td>12</td>",
            "<th>Most in a minute</th>",
            "<th>From</th>",
            "ana (stdio)",
        ],
    );
    assert!(["<script", "<b>", "src=", "href="].iter().all(|part| !page.contains(part)));
}

#[test]
fn the_shell_completes_commands_and_each_has_a_man_page() {
    let site = Site::empty();
    site.write("complete", &site.vigia(&["completions", "bash"]).ok());
    let script = "source complete; COMP_WORDS=(vigia run --sim); COMP_CWORD=2; _vigia vigia --sim run; echo $COMPREPLY";
    let mut bash = std::process::Command::new("bash");
    assert_eq!(Ran::of(bash.args(["-c", script]).current_dir(site.path(""))).ok(), "--simulate\n");
    assert_has(&site.vigia(&["man"]).ok(), &[".TH vigia 1", "vigia\\-import(1)"]);
    site.vigia(&["man", "-o", "pages"]).ok();
    assert_has(&site.read("pages/vigia-run.1"), &["headless"]);
}

#[test]
fn systemd_is_told_that_the_plant_is_ready_alive_and_stopping() {
    let site = Site::new("<tags><tag name='x' value='1'/></tags>");
    let socket = std::os::unix::net::UnixDatagram::bind(site.path("notify")).unwrap();
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    // The watchdog is for one process, which the shell becomes.
    let mut command = std::process::Command::new("sh");
    command.args([
        "-c",
        "WATCHDOG_PID=$$ exec \"$0\" run --headless --stdio",
        env!("CARGO_BIN_EXE_vigia"),
    ]);
    command
        .current_dir(site.path(""))
        .env("NOTIFY_SOCKET", site.path("notify"))
        .env("WATCHDOG_USEC", "300000");
    let mut plant = Running::start(&mut command);
    let mut told = std::iter::repeat_with(|| {
        let mut message = [0; 64];
        let length = socket.recv(&mut message).unwrap();
        String::from_utf8_lossy(&message[..length]).trim().to_owned()
    });
    assert_eq!(told.by_ref().take(3).collect::<Vec<_>>(), ["READY=1", "WATCHDOG=1", "WATCHDOG=1"]);
    plant.stop();
    assert_eq!(told.find(|message| message != "WATCHDOG=1").unwrap(), "STOPPING=1");
}
