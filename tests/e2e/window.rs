//! A real window under Xvfb, with real clicks and keys.

use crate::support::*;

const FILL: [u8; 3] = [0x4A, 0x67, 0x85];
const BAD: [u8; 3] = [0x8A, 0x1F, 0xA6];
const HIGH: [u8; 3] = [0xDC, 0x2A, 0x22];
/// The ground of a notice, and of whatever is chosen.
const INK: [u8; 3] = [0x1B, 0x1E, 0x22];
const GROUND: [u8; 3] = [0xD2, 0xD4, 0xD7];
const MARK: [u8; 3] = [0x00, 0xFF, 0x00];
const STAGE: [usize; 4] = [0, 48, 800, 432];
const BANNER: [usize; 4] = [0, 432, 800, 480];
/// A corner that a dialog's veil darkens.
const CORNER: [usize; 4] = [0, 428, 3, 431];

/// A screen whose widgets stand where they are told. The shell's bar puts them 48 lower.
fn screen(site: &Site, name: &str, body: &str) {
    let imports = "import { Button, PushButton, Recipes, Schedule, ScreenButton, Slider, SpinBox, Switch, Tank, TextField, Trend, Navigation, Tag } from \"@vigia\";";
    site.write(
        &format!("ui/{name}.slint"),
        &format!("{imports}\nexport component Screen {{\n{body}\n}}\n"),
    );
}

fn at(x: usize, y: usize, width: usize, height: usize) -> String {
    format!("x: {x}px; y: {y}px; width: {width}px; height: {height}px;")
}

const ONE_SCREEN: &str = "<screens><screen name='A' file='../ui/a.slint'/></screens>";

fn dialog_opens(display: &Display) -> &Display {
    display.lacks(CORNER, GROUND)
}

fn dialog_closes(display: &Display) -> &Display {
    display.shows(CORNER, GROUND, 9)
}

fn supervises_a_device(serial: bool) {
    let (site, port) = (Site::empty(), free_port().to_string());
    let cable = serial.then(|| Cable::plug(&site));
    let (line, framing, far) =
        cable.as_ref().map_or((format!("host='127.0.0.1:{port}'"), "tcp", &port), |cable| {
            (format!("port='{}'", cable.near), "rtu", &cable.far)
        });
    site.describe(&format!(
        "<links><modbus name='plc' {line}/></links>
        <tags><tag name='temp' link='plc' holding='0' min='0' max='100'/><tag name='burner' link='plc' coil='0' writable='true'/></tags>
        <alarms><alarm name='overheat' tags='temp' type='maxmax' value='95' on-raise='../trip.rhai'/></alarms>{ONE_SCREEN}"
    ));
    site.write("trip.rhai", "write(\"burner\", false); log(`tripped at ${event.value}`);");
    screen(
        &site,
        "a",
        &format!(
            "Tank {{ tag: \"temp\"; {} }} Switch {{ tag: \"burner\"; {} }}",
            at(0, 0, 200, 300),
            at(220, 0, 180, 80)
        ),
    );
    let (mut device, display) = (Device::start(framing, far), Display::start(&site));
    let (mut plant, upper_tank) = (display.show(&site), [20, 110, 140, 130]);
    plant.has("temp", 0).has("burner", false);
    display.lacks(STAGE, BAD).lacks(upper_tank, FILL);

    device.set("holding 0", "90");
    display.shows(upper_tank, FILL, 2000).click(310, 100);
    device.gets("coil 0", "1");
    site.logs("audit", "operator (screen) wrote burner = true (was false): done");

    device.set("holding 0", "96").gets("coil 0", "0");
    site.logs("vigia", "script overheat: tripped at 96");
    assert_has(
        &site.log("vigia"),
        &["alarm overheat raised", "script overheat wrote burner = false"],
    );
    display.shows(BANNER, HIGH, 100).click(740, 456);
    plant.alarm("overheat", "acked");

    drop(device);
    plant.is_bad("temp", "is down");
    display
        .shows([0, 48, 200, 348], BAD, 300)
        .lacks([20, 110, 140, 300], FILL)
        .click(360, 100)
        .shows([0, 48, 800, 60], INK, 7000);
    let mut device = Device::start(framing, far);
    device.set("holding 0", "90");
    display.shows(upper_tank, FILL, 2000).lacks(STAGE, BAD);
    plant.stop();
    assert_eq!(device.get("coil 0", 1), "0", "the click while it was down never ran");
}

#[test]
fn a_device_is_supervised_over_tcp() {
    supervises_a_device(false);
}

#[test]
fn a_device_is_supervised_over_rtu() {
    supervises_a_device(true);
}

#[test]
fn the_keypad_checks_the_range_and_a_question_comes_before_its_command() {
    let site = Site::new(&format!(
        "<tags><tag name='sp' value='20' min='0' max='90'/><tag name='run' value='false'/><tag name='batch' value='a'/></tags>{ONE_SCREEN}"
    ));
    let widgets = [
        ("SpinBox", "tag: \"sp\";"),
        ("Button", "tag: \"run\"; confirm: true;"),
        ("TextField", "tag: \"batch\";"),
    ];
    screen(
        &site,
        "a",
        &(0..)
            .zip(widgets)
            .map(|(n, (kind, rest))| format!("{kind} {{ {rest} {} }}", at(0, n * 90, 200, 80)))
            .collect::<String>(),
    );
    let display = Display::start(&site);
    let mut plant = display.show(&site);
    dialog_opens(display.click(100, 100)).keys("9 1 Return BackSpace BackSpace 7 period 5 Return");
    plant.has("sp", 7.5);
    // The same by touch: 8, 1 and Send.
    dialog_opens(dialog_closes(&display).click(100, 100))
        .click(400, 180)
        .click(290, 276)
        .click(480, 372);
    plant.has("sp", 81.0);
    dialog_closes(&display).click(174, 100);
    plant.has("sp", 81.5);
    assert_eq!(plant.values("sp"), [20.0, 7.5, 81.0, 81.5]);

    dialog_closes(dialog_opens(display.click(100, 180)).keys("Escape"));
    dialog_opens(display.click(100, 280)).keys("shift+b 7 Return");
    assert_eq!(plant.has("batch", "B7").values("run"), [false]);
    dialog_opens(dialog_closes(&display).click(100, 180)).click(520, 280);
    plant.has("run", true);
}

#[test]
fn a_schedule_and_a_recipe_are_edited_by_touch() {
    let site = Site::new(&format!(
        "<tags><tag name='sp' value='20'/><tag name='night'><schedule><off date='12-25'/></schedule></tag></tags>
         <recipes name='set' tags='sp'><recipe name='a' values='30'/></recipes>{ONE_SCREEN}"
    ));
    let (left, right) = (at(0, 0, 390, 380), at(400, 0, 400, 380));
    screen(
        &site,
        "a",
        &format!("Schedule {{ tag: \"night\"; {left} }} Recipes {{ recipes: \"set\"; {right} }}"),
    );
    let display = Display::start(&site);
    let mut plant = display.show(&site);
    // Add period, with its weekdays chosen, and then Add.
    display.click(100, 401).shows([0, 75, 200, 119], INK, 2000).click(290, 241);
    plant.latest("tag", "night.periods", |line| {
        line["value"].to_string().contains("mon-fri 22:00-06:00")
    });
    dialog_opens(display.click(750, 145)).keys("4 5 Return");
    plant.has("vigia.recipes.set.edits", 1);
    dialog_opens(dialog_closes(&display).click(745, 401)).click(520, 280);
    assert_eq!(plant.has("sp", 45.0).values("sp"), [20.0, 45.0]);
    // Saving under a name that is taken asks first.
    dialog_opens(dialog_closes(&display).click(600, 401)).keys("a Return");
    plant.set("sp", 46).has("vigia.recipes.set.edits", 1);
    until("the question is answered", || {
        display.click(520, 280);
        site.log("audit").contains("sp = 46 (was sp = 45)")
    });
}

#[test]
fn the_keyboard_alone_can_command_navigate_and_acknowledge() {
    let site = Site::new(
        "<tags><tag name='run' value='false'/></tags><alarms life-gui='0'><alarm name='on' tags='run' type='state' value='true' priority='high'/></alarms>
        <screens><screen name='A' file='../ui/a.slint'/><screen name='B' file='../ui/b.slint'/></screens>",
    );
    screen(&site, "a", "");
    screen(
        &site,
        "b",
        &format!(
            "Switch {{ tag: \"run\"; {} }} Rectangle {{ background: #00ff00; {} }}",
            at(0, 0, 200, 80),
            at(300, 0, 50, 50)
        ),
    );
    let display = Display::start(&site);
    let mut plant = display.show(&site);
    display.keys("ctrl+2").shows(STAGE, MARK, 2500).keys("shift+Tab space");
    plant.alarm("on", "unacked");
    display.shows(BANNER, HIGH, 100).keys("F2").lacks(STAGE, MARK).keys("F4");
    plant.alarm("on", "acked");
}

#[test]
fn an_alarm_is_acknowledged_in_its_alert_window_and_shelved_on_the_alarms_page() {
    let site = Site::new(
        "<tags><tag name='x' value='0'/></tags><alarms><alarm name='high' tags='x' type='maxmax' value='5'/></alarms>",
    );
    let display = Display::start(&site);
    let (mut plant, alert) = (display.show(&site), [410, 300, 800, 432]);
    plant.set("x", 9);
    display.shows(alert, HIGH, 1500).click(700, 392).lacks(alert, HIGH);
    plant.alarm("high", "acked");
    display.click(300, 456).shows([0, 100, 60, 160], HIGH, 100).click(750, 127);
    // A reason, and then an hour.
    dialog_opens(&display).click(200, 240).click(350, 290);
    assert_eq!(
        plant.latest("alarm", "high", |line| line["state"] == "shelved")["reason"],
        "Maintenance"
    );
}

#[test]
fn a_momentary_button_is_released_whatever_happens_to_its_screen() {
    let port = free_port().to_string();
    let site = Site::new(&format!(
        "<links><modbus name='plc' host='127.0.0.1:{port}'/></links><tags><tag name='jog' link='plc' coil='0' writable='true'/></tags>{ONE_SCREEN}"
    ));
    screen(
        &site,
        "a",
        &format!(
            "PushButton {{ tag: \"jog\"; {} }} Rectangle {{ background: #00ff00; {} }}",
            at(0, 0, 200, 80),
            at(300, 0, 50, 50)
        ),
    );
    let (mut device, display) = (Device::start("tcp", &port), Display::start(&site));
    let mut plant = display.show(&site);
    let press = |device: &mut Device| {
        display
            .xdotool(&["mouseup", "1"])
            .keys("ctrl+1")
            .shows(STAGE, MARK, 2500)
            .lacks(STAGE, BAD)
            .point(100, 90)
            .xdotool(&["mousedown", "1"]);
        device.gets("coil 0", "1");
    };
    let ends: [&dyn Fn(); 3] =
        [&|| _ = display.xdotool(&["mouseup", "1"]), &|| _ = display.keys("F2"), &|| {
            site.edit("ui/a.slint", "Rectangle", " Rectangle")
        }];
    for end in ends {
        press(&mut device);
        end();
        device.gets("coil 0", "0");
    }
    site.logs("vigia", "plant reloaded");
    press(&mut device);
    plant.stop();
    assert_eq!(device.get("coil 0", 1), "0", "stopping releases it too");

    let mut plant = display.show(&site);
    press(&mut device);
    plant.has("jog", true);
    drop(device);
    plant.is_bad("jog", "is down");
    display.xdotool(&["mouseup", "1"]);
    plant.alarm("vigia.release", "unacked");
}

#[test]
fn a_slider_paces_its_writes_to_a_slow_device_and_ends_on_the_last() {
    let port = free_port().to_string();
    let site = Site::new(&format!(
        "<links><modbus name='plc' host='127.0.0.1:{port}' request-delay='500ms'/></links>
        <tags><tag name='speed' link='plc' holding='0' min='0' max='1000' writable='true' scan='10s'/></tags>
        <adapters><continuous tag='speed' widget='s' direction='both'><scale min='0' max='1000' new-min='0' new-max='100'/></continuous></adapters>{ONE_SCREEN}"
    ));
    screen(&site, "a", &format!("Slider {{ name: \"s\"; {} }}", at(0, 0, 600, 80)));
    let (mut device, display) = (Device::start("tcp", &port), Display::start(&site));
    let mut plant = display.show(&site);
    plant.has("speed", 0);
    let drag: Vec<String> = (0..100)
        .flat_map(|n| {
            [
                "mousemove".into(),
                (40 + n * 5).to_string(),
                "100".into(),
                "sleep".into(),
                "0.005".into(),
            ]
        })
        .collect();
    display
        .point(30, 100)
        .xdotool(&["mousedown", "1"])
        .xdotool(&drag.iter().map(String::as_str).collect::<Vec<_>>())
        .xdotool(&["mouseup", "1"]);
    device.gets("holding 0", "1000");
    plant.has("speed", 1000).stop();
    assert!(site.log("audit").lines().count() < 30, "{}", site.log("audit"));
}

#[test]
fn a_screens_own_property_goes_both_ways_and_does_not_echo() {
    let site = Site::new(&format!(
        "<tags><tag name='n' value='1'/><tag name='gate' value='true'/><tag name='seen' value='true'/></tags>
        <adapters><continuous tag='n' widget='count' direction='both'><scale min='0' max='1' new-min='0' new-max='10'/></continuous>
            <continuous tag='seen' widget='b' widget-property='state' direction='to-tag'/></adapters>{ONE_SCREEN}"
    ));
    let body = "in-out property <float> count; Rectangle { x: 0; y: 100px; height: 10px; width: count * 1px; background: #00ff00; }";
    screen(
        &site,
        "a",
        &format!(
            "{body} TouchArea {{ {} clicked => {{ count += 10; }} }} Tag {{ name: \"b\"; enabled-when: \"gate\"; }}",
            at(0, 0, 100, 100)
        ),
    );
    let display = Display::start(&site);
    let mut plant = display.show(&site);
    plant.set("n", 5);
    display.shows(STAGE, MARK, 500).click(50, 100);
    plant.has("n", 6.0).set("n", 9);
    display.shows(STAGE, MARK, 900);
    plant.set("gate", false).has("seen", false).stop();
    assert_eq!(site.log("audit").matches("operator (screen)").count(), 2, "{}", site.log("audit"));
}

#[test]
fn a_button_opens_a_screen_for_one_of_many_and_a_tag_can_hide_it() {
    let site = Site::new(
        "<tags><tag name='well2.on' value='false'/><tag name='shown' value='true'/></tags>
        <screens><screen name='A' file='../ui/a.slint'/><screen name='Well' file='../ui/b.slint'/></screens>",
    );
    screen(
        &site,
        "a",
        &format!("ScreenButton {{ screen: \"Well\"; argument: \"well2\"; {} }}", at(0, 0, 200, 80)),
    );
    screen(
        &site,
        "b",
        &format!(
            "Switch {{ tag: Navigation.argument + \".on\"; {} }} Tag {{ visible-when: \"shown\"; {} Rectangle {{ background: #00ff00; }} }}",
            at(0, 0, 200, 80),
            at(300, 0, 50, 50)
        ),
    );
    let display = Display::start(&site);
    let mut plant = display.show(&site);
    display.click(100, 100).shows(STAGE, MARK, 2500).click(100, 100);
    plant.has("well2.on", true).set("shown", false);
    display.lacks(STAGE, MARK);
}

#[test]
fn a_saved_screen_is_shown_and_a_broken_one_leaves_the_plant_running() {
    let site = Site::new(&format!("<tags><tag name='run' value='false'/></tags>{ONE_SCREEN}"));
    screen(&site, "a", &format!("Switch {{ tag: \"run\"; {} }}\n// here", at(0, 250, 200, 80)));
    let (display, notice) = (Display::start(&site), [0, 48, 800, 60]);
    let mut plant = display.show(&site);
    site.edit(
        "ui/a.slint",
        "// here",
        &format!("Rectangle {{ background: #00ff00; {} }} // here", at(300, 300, 50, 50)),
    );
    display.shows(STAGE, MARK, 2500);
    site.edit("ui/a.slint", "// here", "Nonsense { }");
    display.shows(notice, INK, 8000).click(100, 350);
    plant.has("run", true).process.tells("ui/a.slint:4:");
    site.edit("ui/a.slint", "Nonsense { }", "");
    display.lacks(notice, INK).click(100, 350);
    plant.has("run", false);
}

#[test]
fn the_plant_outlives_its_display() {
    let site = Site::new("<tags><tag name='x' value='0'/></tags>");
    let mut display = Display::start(&site);
    let mut plant = display.show(&site);
    display.close();
    plant.process.tells("running headless");
    plant.set("x", 1).stop();
}

#[test]
fn a_locked_screen_takes_commands_only_between_a_login_and_its_idle_end() {
    let site = Site::new(&format!(
        "<accounts lock-screen='true' idle='4s'/><tags><tag name='pump' value='false'/></tags>{ONE_SCREEN}"
    ));
    screen(&site, "a", &format!("Switch {{ tag: \"pump\"; {} }}", at(0, 200, 180, 80)));
    site.add_user("ana --role operator");
    let display = Display::start(&site);
    let mut plant = display.show(&site);
    dialog_closes(&display).click(130, 305);
    site.logs("audit", "guest (screen) was denied");
    dialog_opens(display.click(640, 24)).xdotool(&["type", "ana\nwrong\nana\nana password\n"]);
    site.logs("audit", "ana (screen) logged in");
    dialog_closes(&display).click(130, 305);
    plant.has("pump", true);
    site.logs("audit", "ana (screen) was logged out, being idle");
    assert_has(&site.log("audit"), &["failed to log in"]);
    display.click(50, 305);
    until("a second refusal", || site.log("audit").matches("was denied").count() == 2);
    plant.stop();
    assert_eq!(plant.values("pump"), [false, true]);
}

#[test]
fn a_locked_screen_hides_an_alert_for_itself_alone_and_obeys_a_changed_account_at_once() {
    let site = Site::new(&format!(
        "<accounts lock-screen='true'/><tags><tag name='x' value='0'/><tag name='pump' value='false'/></tags>
        <alarms><alarm name='high' tags='x' type='maxmax' value='5'/></alarms>{ONE_SCREEN}"
    ));
    screen(&site, "a", &format!("Switch {{ tag: \"pump\"; {} }}", at(0, 200, 180, 80)));
    site.add_user("ana --role operator");
    let display = Display::start(&site);
    let (mut plant, alert) = (display.show(&site), [410, 300, 800, 432]);
    plant.set("x", 9);
    display.shows(alert, HIGH, 1500).click(500, 392).lacks(alert, HIGH);

    dialog_opens(display.click(640, 24)).xdotool(&["type", "ana\nana password\n"]);
    site.logs("audit", "ana (screen) logged in");
    dialog_closes(&display);
    site.edit("config/accounts.json", "operator", "viewer");
    display.click(130, 305);
    site.logs("audit", "was denied: writing pump");
    plant.stop();
    assert_eq!(plant.values("pump"), [false]);
    assert!(!site.log("audit").contains("high"), "{}", site.log("audit"));
}

#[test]
fn a_keypad_closes_when_its_widget_is_disabled_and_a_stop_outlasts_a_failed_start() {
    let (site, port) = (Site::empty(), free_port().to_string());
    site.describe(&format!(
        "<links><modbus name='plc' host='127.0.0.1:{port}' timeout='3s' retries='0'/></links>
        <tags><tag name='manual' value='true'/><tag name='valve' value='5'/>
        <tag name='motor' link='plc' coil='0' writable='true' scan='1h'/></tags>{ONE_SCREEN}"
    ));
    let widgets = [
        format!(
            "SpinBox {{ tag: \"valve\"; enabled-when: \"manual\"; changed enabled => {{ }} {} }}",
            at(0, 0, 240, 80)
        ),
        format!("Button {{ tag: \"motor\"; {} }}", at(0, 100, 100, 50)),
        format!("Button {{ tag: \"motor\"; sets: 0; {} }}", at(120, 100, 100, 50)),
    ];
    screen(&site, "a", &widgets.concat());
    let (device, display) = (Device::start("tcp", &port), Display::start(&site));
    let mut plant = display.show(&site);
    dialog_opens(display.click(120, 98));
    plant.set("manual", false).has("motor", false);
    dialog_closes(&display);

    device.freeze();
    display.click(50, 173).click(170, 173);
    site.logs("audit", "wrote motor = true");
    site.logs("audit", "wrote motor = false");
}
