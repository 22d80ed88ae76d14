//! The commands that end by themselves.

use crate::support::*;
use serde_json::json;

fn plants() -> Vec<String> {
    let examples = std::fs::read_dir(root().join("examples"))
        .unwrap()
        .flatten()
        .filter(|entry| entry.path().join("config").exists());
    examples
        .map(|entry| format!("examples/{}", entry.file_name().display()))
        .filter(|folder| !folder.ends_with("hydro-unit"))
        .chain(["", "examples/gas-lift/server", "examples/gas-lift/client"].map(String::from))
        .collect()
}

fn png_size(site: &Site, name: &str) -> (u32, u32) {
    let reader =
        png::Decoder::new(std::io::BufReader::new(std::fs::File::open(site.path(name)).unwrap()))
            .read_info()
            .unwrap();
    reader.info().size()
}

#[test]
fn the_demo_and_every_example_pass_their_checks_and_scenarios_and_simulate() {
    for folder in plants() {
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
    let pages = std::fs::read_dir(root().join("docs"))
        .unwrap()
        .flatten()
        .map(|entry| entry.path())
        .chain([root().join("README.md")]);
    let pages: Vec<String> = pages.filter_map(|path| std::fs::read_to_string(path).ok()).collect();
    let blocks: Vec<&str> = pages
        .iter()
        .flat_map(|page| page.split("```xml\n").skip(1))
        .filter_map(|rest| rest.split("```").next())
        .collect();
    assert!(blocks.len() >= 5);
    for block in blocks {
        let site = Site::copy_of("");
        site.write(
            "config/plant.xml",
            &if block.starts_with("<plant") {
                block.into()
            } else {
                format!("<plant>\n{block}</plant>")
            },
        )
        .vigia(&["check"])
        .ok();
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
    site.vigia(&["new", "my plant"]).ok();
    ["check", "test"].into_iter().for_each(|command| _ = site.vigia(&[command, "my plant"]).ok());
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
