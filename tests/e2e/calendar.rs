//! The plant's time zone, in scenarios, logs and history. The machine's is UTC.

use crate::support::*;
use rustix::process::Signal;

fn site_in(zone: &str, body: &str) -> Site {
    let site = Site::new(body);
    site.edit(
        "config/plant.xml",
        "scan='100ms'",
        &format!("scan='1m' timezone='{zone}' day-starts='06:00'"),
    );
    site
}

#[test]
fn a_scenario_goes_by_the_plants_zone_and_day() {
    let site = site_in(
        "Europe/Madrid",
        "<tags><tag name='flow' value='2'/><tag name='month'><total kind='integral' of='flow' per='1h' reset='month'/></tag>
           <tag name='now'><generator shape='datetime'/></tag><tag name='date' expr='now.year * 10000 + now.month * 100 + now.day'/><tag name='hour' expr='now.hour'/></tags>",
    );
    site.write("a.scenario", "at 2026-10-31 22:00\nexpect hour = 22\nwait 9h\nexpect date = 20261101\nexpect month.previous = 16\nexpect month = 2\n");
    site.vigia(&["test", "a.scenario"]).ok();
}

#[test]
fn history_by_days_has_one_row_from_each_local_midnight() {
    let site =
        site_in("Europe/Berlin", "<tags><tag name='level' value='1' history='true'/></tags>");
    site.run(&[]).has("level", 1.0).stop();
    let rows = site
        .vigia(&[
            "history",
            "--tag",
            "level",
            "--from",
            "2024-10-26",
            "--to",
            "2024-10-30",
            "--every",
            "1d",
        ])
        .ok();
    let starts: Vec<&str> = rows.lines().skip(1).map(|row| &row[..13]).collect();
    assert_eq!(starts, ["2024-10-25T22", "2024-10-26T22", "2024-10-27T23", "2024-10-28T23"]);
    assert!(["+01:00 INFO", "+02:00 INFO"].iter().any(|offset| site.log("vigia").contains(offset)));
}

#[test]
fn an_expression_may_have_variables() {
    let site = site_in(
        "UTC",
        "<tags><tag name='x' value='3'/><tag name='y' expr='let twice = x * 2; twice + 1'/></tags>",
    );
    site.run(&[]).has("y", 7.0);
}

#[test]
fn a_preset_is_audited_and_outlives_a_kill_and_a_lost_total_is_not_zero() {
    let site = site_in(
        "UTC",
        "<tags><tag name='run' value='false'/><tag name='starts'><total kind='starts' of='run'/></tag></tags>",
    );
    site.run(&[]).set("starts", 40).set("run", true).has("starts", 41.0).process.end(Signal::KILL);
    site.run(&[]).has("starts", 41.0).stop();
    site.logs("audit", "wrote starts = 40");
    site.write("logs/vigia.db", "damaged").write("logs/vigia.state", "damaged");
    site.run(&[]).is_bad("starts", "an engineer can preset it").stop();
    site.run(&[])
        .is_bad("starts", "an engineer can preset it")
        .set("starts", 41)
        .has("starts", 41.0);
}

#[test]
fn a_wrong_zone_total_or_schedule_is_refused_with_its_cure() {
    assert_has(
        &site_in("Madrid", "").vigia(&["check"]).refused(),
        &["did you mean \"Europe/Madrid\"?"],
    );
    for (tag, said) in [
        ("<total kind='integral' of='x'/>", "per=\"1h\""),
        ("<total kind='runtime' of='x' rollover='9'/>", "is for a counter"),
        ("<total kind='counter' of='t'/>", "loop"),
        ("<total kind='counter' of='t.coverage'/>", "no tag named"),
        ("<schedule><on from='7' to='18:00'/></schedule>", "such as 06:00"),
        ("<schedule><off date='25/12'/></schedule>", "2026-12-25"),
    ] {
        let site =
            Site::new(&format!("<tags><tag name='x' value='1'/><tag name='t'>{tag}</tag></tags>"));
        assert_has(&site.vigia(&["check"]).refused(), &[said]);
    }
}

#[test]
fn an_edit_of_the_zone_is_no_event() {
    let site = Site::new(
        "<tags><tag name='now'><generator shape='datetime'/></tag><tag name='minute' expr='now.minute'/><tag name='mark' value='0'/></tags>
         <alarms><alarm name='moved' tags='late' type='change'/></alarms><tags><tag name='late' expr='minute >= 30'/></tags>",
    );
    // It must not pass a half hour by itself.
    until("the half hour is not near", || chrono::Utc::now().timestamp() % 1800 < 1780);
    let mut plant = site.run(&[]);
    let before = plant.latest("tag", "late", |line| line["value"].is_boolean())["value"] == true;
    site.apply(&plant, "name='Test'", "name='Test' timezone='Asia/Kolkata'");
    plant.has("late", !before).set("mark", 1).stop();
    assert!(!plant.seen.iter().any(|line| line["event"] == "alarm"));
}

#[test]
fn a_counter_that_restarts_or_is_preset_while_lost_invents_nothing() {
    let site = site_in(
        "UTC",
        "<links><modbus name='plc' host='plc'/></links>
         <tags><tag name='m' link='plc' holding='0'/><tag name='c'><total kind='counter' of='m' rollover='65536' reset='day'/></tag></tags>",
    );
    site.write(
        "a.scenario",
        "scenario zero for a moment, over the end of a day\nat 2026-03-02 05:58\nset m 60000\nset m 60010\nset m 0\nwait 5m\nset m 60021\nexpect c.previous = 10\nexpect c = 11
         scenario a restart\nset m 40000\nset m 0\nset m 5\nexpect c = 5
         scenario a rollover\nset m 65530\nset m 0\nset m 30000\nset m 60000\nset m 7\nexpect c = 65549
         scenario a preset\nset m 1000\nfail plc\nset m 1300\nwrite c 1300\nrestore plc\nset m 1301\nexpect c = 1301",
    );
    site.vigia(&["test", "a.scenario"]).ok();
}
