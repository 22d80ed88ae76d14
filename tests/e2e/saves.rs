//! Watching a plant's files: none is loaded half written, and no way of saving one is missed.
//!
//! The pauses here are the writer's own, which the plant must sit out.

use crate::support::*;
use serde_json::json;
use std::fs::{self, File};
use std::io::Write;
use std::os::unix::fs::symlink;
use std::thread::sleep;
use std::time::{Duration, Instant};

const PLANT: &str = "config/plant.xml";
const PAUSE: Duration = Duration::from_millis(500);

fn tag(name: &str) -> String {
    format!("<tags><tag name='{name}' value='1'/></tags>")
}

fn start(site: &Site) -> Running {
    let mut plant = site.run(&[]);
    plant.has("first", 1.0);
    // Once one save has been applied, the files are surely being watched.
    site.edit(PLANT, "<logs", &format!("{}<logs", tag("watched")));
    plant.has("watched", 1.0);
    plant
}

/// Saves the descriptor with one more tag, and waits for that tag.
#[track_caller]
fn a_save_applies(site: &Site, plant: &mut Running, name: &str) {
    site.edit(PLANT, "</plant>", &format!("{}</plant>", tag(name)));
    plant.has(name, 1.0);
}

fn append(site: &Site, name: &str, text: &str) {
    let mut file = File::options().append(true).open(site.path(name)).unwrap();
    file.write_all(text.as_bytes()).unwrap();
}

/// Saves a file in two halves in three ways. `halves` gives them, with a tag of this name in the second.
fn save_in_halves(site: &Site, name: &str, halves: impl Fn(&str) -> [String; 2]) {
    let mut plant = start(site);
    plant.set("sp", 25);

    let [head, tail] = halves("held");
    let mut file = File::create(site.path(name)).unwrap();
    file.write_all(head.as_bytes()).unwrap();
    sleep(3 * PAUSE);
    file.write_all(tail.as_bytes()).unwrap();
    drop(file);
    plant.has("held", 1.0);

    let [head, tail] = halves("appended");
    site.write(name, &head);
    sleep(PAUSE);
    append(site, name, &tail);
    plant.has("appended", 1.0);

    site.write(name, "");
    sleep(PAUSE);
    site.write(name, &halves("truncated").concat());
    plant.has("truncated", 1.0).has("sp", 25.0).stop();
    let log = site.log("vigia");
    assert_eq!(log.matches("plant reloaded").count(), 1 + 3, "{log}");
    assert!(!log.contains("not applied"), "{log}");
}

#[test]
fn a_list_that_is_saved_in_halves_is_loaded_only_whole() {
    let site = Site::new("<tags><include file='tags.csv'/></tags>");
    let halves = |name: &str| ["name,value\nfirst,1\n".into(), format!("sp,60\n{name},1\n")];
    site.write("config/tags.csv", &halves("last").concat());
    save_in_halves(&site, "config/tags.csv", halves);
}

#[test]
fn a_descriptor_that_is_saved_in_halves_is_loaded_only_whole() {
    let site = Site::empty();
    let halves = |name: &str| {
        let tail = format!("<tags><tag name='sp' value='60'/></tags>{}</plant>", tag(name));
        [format!("<plant><logs path='../logs'/>{}", tag("first")), tail]
    };
    site.write(PLANT, &halves("last").concat());
    save_in_halves(&site, PLANT, halves);
}

#[test]
fn an_editors_save_does_not_wait_for_the_quiet_second() {
    let site = Site::new("<tags><include file='tags.csv'/></tags>");
    site.write("config/tags.csv", "name,value\nfirst,1\n");
    let mut plant = start(&site);
    let mut saves = 0;
    until("one save has been applied promptly", || {
        saves += 1;
        let started = Instant::now();
        site.edit("config/tags.csv", "first", &format!("new{saves},1\nfirst"));
        plant.has(&format!("new{saves}"), 1.0);
        started.elapsed() < Duration::from_millis(900)
    });
}

#[test]
fn saves_apply_after_the_descriptor_was_moved_away() {
    let site = Site::new(&tag("first"));
    let mut plant = start(&site);
    fs::rename(site.path(PLANT), site.path("aside")).unwrap();
    sleep(Duration::from_millis(300));
    fs::rename(site.path("aside"), site.path(PLANT)).unwrap();
    a_save_applies(&site, &mut plant, "soon");

    fs::rename(site.path(PLANT), site.path("aside")).unwrap();
    plant.process.tells("no such file");
    fs::rename(site.path("aside"), site.path(PLANT)).unwrap();
    a_save_applies(&site, &mut plant, "late");
}

#[test]
fn a_file_may_be_named_before_it_or_its_folder_is_made() {
    let site = Site::new(&tag("first"));
    let mut plant = start(&site);
    site.edit(PLANT, "</plant>", "<include file='parts/new/more.xml'/></plant>");
    plant.process.tells("cannot read config/parts/new/more.xml");
    site.write("config/parts/new/more.xml", &tag("included"));
    plant.has("included", 1.0);
    site.edit("config/parts/new/more.xml", "included", "edited");
    plant.has("edited", 1.0);

    let script = "<scripts><script name='s' on='button' file='../code/s.rhai'/></scripts>";
    site.edit(PLANT, "</plant>", &format!("{script}{}</plant>", tag("scripted")));
    plant.process.tells("cannot read code/s.rhai");
    site.write("code/s.rhai", "write(\"first\", 2);");
    plant.has("scripted", 1.0).send(json!({"run": "s"})).has("first", 2.0);
}

#[test]
fn a_screen_and_what_it_imports_may_be_named_before_they_are_made() {
    let site = Site::new(&tag("first"));
    let display = Display::start(&site);
    let mut plant = display.show(&site);
    let screens = "<screens><screen name='A' file='../ui/a.slint'/></screens>";
    site.edit(PLANT, "</plant>", &format!("{screens}{}</plant>", tag("shown")));
    plant.process.tells("cannot read ui/a.slint");
    site.write("ui/a.slint", "import { B } from \"parts/b.slint\"; export component A { B { } }");
    plant.process.tells("parts/b.slint");
    site.write("ui/parts/b.slint", "export component B { }");
    plant.has("shown", 1.0);
}

#[test]
fn saves_apply_after_the_descriptors_folder_was_replaced() {
    let site = Site::new(&tag("first"));
    let mut plant = start(&site);
    site.write("next/plant.xml", &site.read(PLANT).replace("watched", "swapped"));
    fs::rename(site.path("config"), site.path("old")).unwrap();
    fs::rename(site.path("next"), site.path("config")).unwrap();
    plant.has("swapped", 1.0);
    a_save_applies(&site, &mut plant, "saved");

    let text = site.read(PLANT).replace("swapped", "remade");
    fs::remove_dir_all(site.path("config")).unwrap();
    site.write(PLANT, &text);
    plant.has("remade", 1.0);
    a_save_applies(&site, &mut plant, "again");
}

#[test]
fn saves_apply_after_the_folder_that_the_plant_runs_in_was_replaced() {
    let site = Site::empty();
    let text = |name| format!("<plant><logs path='../../logs'/>{}</plant>", tag(name));
    site.write("live/config/plant.xml", &text("first"));
    site.write("next/config/plant.xml", &text("swapped"));
    let mut command = site.command(&["run", "--headless", "--stdio"]);
    let mut plant = Running::start(command.current_dir(site.path("live")));
    plant.has("first", 1.0);
    site.edit("live/config/plant.xml", "first", "watched");
    plant.has("watched", 1.0);
    fs::rename(site.path("live"), site.path("old")).unwrap();
    fs::rename(site.path("next"), site.path("live")).unwrap();
    plant.has("swapped", 1.0);
    site.edit("live/config/plant.xml", "swapped", "saved");
    plant.has("saved", 1.0);
}

#[test]
fn a_link_that_is_pointed_elsewhere_is_followed() {
    let site = Site::new("<include file='current/tags.xml'/>");
    site.write("one/tags.xml", &tag("first")).write("two/tags.xml", &tag("second"));
    symlink(site.path("one"), site.path("config/current")).unwrap();
    let mut plant = start(&site);
    symlink(site.path("two"), site.path("link")).unwrap();
    fs::rename(site.path("link"), site.path("config/current")).unwrap();
    plant.has("second", 1.0);
    site.edit("two/tags.xml", "second", "third");
    plant.has("third", 1.0);
}
