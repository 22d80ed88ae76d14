//! The programs that embed Vigia. They are modules here, which spares a link step for each.

#[rustfmt::skip]
#[allow(warnings, reason = "released code is never edited")]
#[path = "../../released/1b22d3e/programs"]
mod of_1b22d3e {
    pub mod custom_link;
    pub mod embed;
    pub mod host_window;
    pub mod script_function;
}

use super::copy_folder;
use crate::support::*;
use std::error::Error;
use std::process::Command;

const IS_PROGRAM: &str = "VIGIA_TEST_IS_PROGRAM";

/// A command that runs `main` in a process of its own, in the site's folder.
///
/// That process is the calling test once more. There, this runs `main` and never returns.
fn program(
    main: fn() -> Result<(), Box<dyn Error>>,
    site: impl FnOnce() -> Site,
) -> (Command, Site) {
    if std::env::var_os(IS_PROGRAM).is_some() {
        main().unwrap();
        std::process::exit(0);
    }
    let site = site();
    let test = std::thread::current();
    let mut command = Command::new(std::env::current_exe().unwrap());
    command.args(["--exact", test.name().unwrap(), "--nocapture", "--quiet"]);
    command.env(IS_PROGRAM, "1").env_remove("WAYLAND_DISPLAY").current_dir(site.path(""));
    (command, site)
}

fn demo_of_1b22d3e() -> Site {
    let site = Site::empty();
    copy_folder(&root().join("tests/released/1b22d3e/plants/demo"), &site.path(""));
    site
}

#[test]
fn a_released_program_runs_its_demo() {
    let (mut command, site) = program(of_1b22d3e::embed::main, demo_of_1b22d3e);
    let printed = Ran::of(&mut command).ok();
    assert_has(&printed, &["the set point is Some(Real(75.0))", "boiler.temp = ", "(simulated)"]);
    assert_has(&site.log("audit"), &["wrote boiler.setpoint = 80"]);
}

#[test]
fn a_released_link_type_reads_writes_and_is_lost() {
    let (mut command, _site) = program(of_1b22d3e::custom_link::main, Site::empty);
    let printed = Ran::of(&mut command).ok();
    assert_has(&printed, &["temp is Some(48.25)", "pwm1 holds 128", "temp is Some(Bad("]);
}

#[test]
fn a_released_function_is_called_by_its_script() {
    let (mut command, _site) = program(of_1b22d3e::script_function::main, Site::empty);
    assert_has(&Ran::of(&mut command).ok(), &["the dew point is 16.7 °C"]);
}

#[test]
fn a_released_window_opens_and_its_button_writes() {
    const SCREEN: [usize; 4] = [0, 0, 800, 480];
    const BLACK: [u8; 3] = [0, 0, 0];
    let (mut command, site) = program(of_1b22d3e::host_window::main, demo_of_1b22d3e);
    let display = Display::start(&site);
    let window = Process::start(display.attach(&mut command));
    until("the window is drawn", || display.count(SCREEN, BLACK) < 10_000);
    display.click(700, 32);
    window.expect("started the order: Ok(())");
}
