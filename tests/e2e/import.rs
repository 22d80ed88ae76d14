//! `vigia import`, on a project written for these tests.

use crate::support::*;

fn project() -> Site {
    let site = Site::empty();
    for name in ["greenhouse.xml", "greenhouse.ui", "open.svg"] {
        let text = std::fs::read_to_string(root().join("tests/fixtures/essa").join(name)).unwrap();
        site.write(&format!("old/{name}"), &text);
    }
    site
}

fn import(site: &Site) -> String {
    site.vigia(&["import", "old/greenhouse.xml", "-o", "new"]).ok()
}

#[track_caller]
fn assert_keeps_every_tag(site: &Site) -> String {
    let (old, plant) = (site.read("old/greenhouse.xml"), site.vigia(&["check", "new"]).ok());
    for name in old.split("<tag name=\"").skip(1).filter_map(|rest| rest.split('"').next()) {
        assert_has(&plant, &[&format!("\n  {name}: ")]);
    }
    plant
}

#[test]
fn a_project_becomes_a_plant_and_what_is_lost_is_listed() {
    let site = project();
    let notes = import(&site);
    assert_has(
        &notes,
        &[
            "greenhouse.xml:8: link \"meter\" takes the line settings of the first",
            "link \"dp\" is left out",
            "tag \"orphan\" has no source: no link named \"dp\"",
            "tag \"trap\" has no source",
            "tag \"temp\" has lost its script",
            "adapter \"lost\" is left out: its widget \"gone\" is missing",
            "these tags form a loop",
            "widget \"turbine\" has the unknown class Turbine",
            "drawn as the QLCDNumber that it extends",
            "the picture /etc/passwd is left out",
            "alarm \"cold\" does not watch \"nothing\"",
            "alarm \"odd\" is left out",
            "<recipes> is left out",
        ],
    );
    assert_eq!(site.read("new/import-notes.txt"), notes);
    assert!(!site.path("ran").exists() && site.path("new/ui/open.svg").exists());
    assert_has(&assert_keeps_every_tag(&site), &["19200 7E1"]);
    assert_has(
        &site.read("new/config/plant.xml"),
        &[
            "mode=\"ASCII\" write-function=\"16\"",
            "<device name=\"plc\" address=\"3\" timeout=\"0.05\"/>",
            "link=\"plc\" description=\"Fan\" coil=\"2\" writable=\"true\">",
            "link=\"plc\" discrete=\"3\">",
            "holding=\"10\" type=\"f32\"",
            "holding=\"12\" type=\"u32\"",
            "shape=\"sine\" period=\"4s\"",
            "shape=\"sawtooth\" period=\"2s\"",
            "direction=\"to-tag\">\n      <scale min=\"0\" max=\"1\" new-min=\"0\" new-max=\"100\"/>",
            "tag-property=\"provider\" widget=\"freeze\" direction=\"both\"",
            "widget=\"light\" widget-property=\"state\"",
            "life-gui=\"20s\"",
        ],
    );
    assert_has(
        &site.read("new/ui/overview.slint"),
        &[
            "Gauge { x: 10px; y: 40px; width: 160px; height: 160px; name: \"dial\"; unit: \"°C\"; min: 0; max: 50; }",
        ],
    );
    site.vigia(&["screenshot", "new", "--simulate", "--after", "0", "-o", "a.png"]).ok();
    assert_has(
        &site.vigia(&["import", "old/greenhouse.xml", "-o", "new"]).refused(),
        &["is not empty"],
    );
}

#[test]
fn the_imported_plant_behaves_as_the_project_did() {
    let site = project();
    import(&site);
    let mut plant = site.run(&["new", "--simulate"]);
    plant.has("feeling", "mild").has("doubled", 30.0).has("door", true).is_bad("trap", "");
    plant.set("temp", 20).has("doubled", 40.0).has("feeling", "mild");
    plant.set("temp", 23).has("feeling", "warm").alarm("hot", "unacked");
    plant
        .set("temp", 1)
        .alarm("cold", "unacked")
        .set("fan", true)
        .has("fan", true)
        .has("count", 50.0);
    assert_eq!(plant.try_set("rain", true)["ok"], false);
}

#[test]
fn a_project_whose_screen_is_missing_or_broken_keeps_its_tags() {
    for screen in [None, Some("<ui><widget class='QWidget'"), Some("<ui/>")] {
        let site = project();
        std::fs::remove_file(site.path("old/greenhouse.ui")).unwrap();
        screen.map(|text| site.write("old/greenhouse.ui", text));
        assert_has(&import(&site), &["the screen is left out", "adapter \"toDial\" is left out"]);
        assert_keeps_every_tag(&site);
    }
}

#[test]
fn the_other_commands_point_to_import_and_it_points_back() {
    let site = project();
    for command in ["run", "check"] {
        for file in ["old/greenhouse.xml", "old/greenhouse.ui"] {
            assert_has(&site.vigia(&[command, file]).refused(), &["ESSA", "vigia import"]);
        }
    }
    site.describe("");
    assert_has(&site.vigia(&["import", "config/plant.xml", "-o", "new"]).refused(), &["vigia run"]);
    assert!(!site.path("new").exists());
}

#[test]
fn what_is_doubtful_is_never_made_into_a_write() {
    let site = Site::empty();
    let tag = |name: &str, provider: &str| {
        format!(
            "<tag name='{name}'><readOnly>True</readOnly><provider>ModbusLink(board=plc,{provider})</provider></tag>"
        )
    };
    let adapter = |widget: &str, direction: u8, more: &str| {
        format!(
            "<adapter type='AdapterContinuous'><tag>run</tag><widget>{widget}</widget><direction>{direction}</direction>{more}</adapter>"
        )
    };
    let flat = "<scale><minimum>1</minimum><maximum>1</maximum><newMinimum>0</newMinimum><newMaximum>1</newMaximum></scale>";
    let parts = [
        "<!DOCTYPE essa><essa><window name='gone.ui'/><comunications><comm type='Modbus' name='plc'/></comunications><tags><tag name='run'/>",
        &tag("pump", "register=1,type='bit'"),
        &tag("far", "address=40"),
        "</tags><adapters>",
        &adapter("pump", 1, ""),
        &adapter("pump", 4, "<widgetProprierty>providerEnable</widgetProprierty>"),
        &adapter("pump", 4, flat),
        "</adapters></essa>",
    ];
    let notes =
        site.write("old.xml", &parts.concat()).vigia(&["import", "old.xml", "-o", "new"]).ok();
    assert_has(
        &notes,
        &[
            "\"far\" has no source",
            "\"pump\" is missing",
            "\"providerEnable\" is unknown",
            "zero width",
        ],
    );
    let plant = site.read("new/config/plant.xml");
    assert!(
        plant.contains("discrete=\"1\"")
            && !plant.contains("<adapters>")
            && !plant.contains("holding"),
        "{plant}"
    );
}
