use super::*;

const TAGS: &str = "<tag name='t' link='plc' holding='0' type='f32'/><tag name='u' link='plc' holding='2' type='f32'/>
    <tag name='off' link='plc' coil='0' writable='true'/><tag name='trips' value='0' retain='true'/>";
const TRIP: &str = "<on-raise>write(\"trips\", trips + 1);</on-raise>";

fn alarm(attributes: &str, inside: &str) -> String {
    format!("<alarms><alarm name='a' {attributes}>{inside}</alarm></alarms>")
}

fn on_t(attributes: &str) -> Story {
    Story::new(TAGS, &alarm(&format!("tags='t' {attributes}"), TRIP))
}

/// Whether the alarm is active after each value.
fn activity<const N: usize>(story: &mut Story, values: [f64; N]) -> [u8; N] {
    values.map(|value| story.set("t", value).alarm("a").active.into())
}

fn shelve(seconds: u64) -> AlarmCommand {
    AlarmCommand::Shelve(Duration::from_secs(seconds), "maintenance".into())
}

#[test]
fn limits_are_inclusive_and_clear_past_their_deadband() {
    for kind in ["max", "maxmax"] {
        assert_eq!(
            activity(
                &mut on_t(&format!("type='{kind}' value='95' deadband='2'")),
                [94.9, 95.0, 93.0, 92.9, 94.9]
            ),
            [0, 1, 1, 0, 0]
        );
    }
    for kind in ["min", "minmin"] {
        assert_eq!(
            activity(
                &mut on_t(&format!("type='{kind}' value='5' deadband='2'")),
                [5.1, 5.0, 7.0, 7.1]
            ),
            [0, 1, 1, 0]
        );
    }
}

#[test]
fn raise_acknowledge_clear_are_three_events_and_the_horn_sounds_once() {
    let mut story = on_t("type='max' value='95' delay='0'");
    story.set("t", 96).wait(1000).ack("a").wait(1000).set("t", 99).ack("a");
    let acked = story.alarm("a");
    story.set("t", 50).wait(60_000);
    assert_eq!(
        (story.history("a"), story.changes_of("vigia.horn")),
        (vec!["raised", "acknowledged", "cleared"], vec!["true".into(), "false".into()])
    );
    assert_eq!(
        (acked.value, acked.acknowledged_by.as_deref(), acked.seen),
        (Some(96.0.into()), Some("operator (scenario)"), acked.acknowledged)
    );
    assert_eq!(acked.acknowledged.unwrap().millis() - acked.raised.unwrap().millis(), 1000);
}

#[test]
fn delays_run_on_the_monotonic_clock_and_start_over_when_interrupted() {
    let mut story = on_t("type='max' value='95' delay='10s' off-delay='5s'");
    story
        .set("t", 96)
        .wait(9000)
        .set("t", 90)
        .set("t", 96)
        .wait(9000)
        .spoil("t")
        .set("t", 96)
        .wait(5000);
    story.plant.step_clock(14 * 86_400_000);
    assert_eq!(story.wait(4999).state("a"), "normal");
    story.plant.step_clock(-15 * 86_400_000);
    assert_eq!(
        [
            story.wait(1).state("a"),
            story.set("t", 0).wait(4999).state("a"),
            story.wait(1).state("a")
        ],
        ["unacked", "unacked", "returned"]
    );
}

#[test]
fn bad_quality_neither_raises_nor_clears_and_a_lost_device_has_one_alarm() {
    let mut story = Story::new(TAGS, &alarm("tags='t, u' type='min' value='5'", ""));
    story.set("t", 0).set("u", 50).link(false).wait(60_000);
    let standing: Vec<_> = story
        .plant
        .alarms()
        .iter()
        .map(|status| format!("{} {}", status.alarm, status.tag.as_deref().unwrap()))
        .collect();
    assert_eq!(standing, ["a t", "vigia.plc.lost vigia.plc.up"]);
    assert_eq!(
        (story.link(true).history("a"), story.history("vigia.plc.lost")),
        (vec!["raised"], vec!["raised", "cleared"])
    );
}

#[test]
fn an_alert_that_nobody_sees_closes_itself_and_the_horn_goes_on() {
    let mut story = on_t("type='max' value='95' life-gui='30s'");
    assert!(story.set("t", 96).wait(29_000).alarm("a").alert);
    assert_eq!(
        (story.wait(1000).alarm("a").alert, story.get("vigia.horn"), story.alarm("a").seen),
        (false, "true".into(), None)
    );
    assert!(story.plant.take_log().last().unwrap().starts_with("alarm a not seen"));
    assert_eq!(story.set("t", 0).get("vigia.horn"), "false");
}

#[test]
fn the_horn_can_drive_a_siren() {
    let more = alarm("tags='t' type='max' value='95'", "")
        + "<adapters><continuous tag='vigia.horn' to='off'/></adapters>";
    assert_eq!(
        Story::new(TAGS, &more).set("t", 96).wait(100).ack("a").sent(),
        ["off=true", "off=false"]
    );
}

#[test]
fn shelving_silences_for_a_time_but_the_script_still_runs() {
    let mut story = on_t("type='max' value='95'");
    story.act("a", shelve(600)).set("t", 96);
    assert_eq!(
        (story.state("a"), story.get("vigia.horn"), story.get("trips")),
        ("shelved", "false".into(), "1".into())
    );
    assert_eq!([story.wait(599_999).state("a"), story.wait(1).state("a")], ["shelved", "unacked"]);
    assert_eq!([story.get("vigia.horn"), story.get("trips")], ["true", "1"]);
    for refused in [shelve(90_000), AlarmCommand::Shelve(Duration::from_secs(5), " ".into())] {
        assert!(story.plant.command(Command::Alarm("a".into(), None, refused)).is_err());
    }
}

#[test]
fn a_suppressed_or_removed_alarm_does_nothing_until_it_is_back() {
    let mut story = on_t("type='max' value='95' suppress='off'");
    assert_eq!(
        (story.set("off", true).set("t", 96).state("a"), story.get("trips")),
        ("suppressed", "0".into())
    );
    assert_eq!(
        story.spoil("off").state("a"),
        "unacked",
        "an expression that cannot be judged hides nothing"
    );
    assert_eq!(
        story
            .act("a", AlarmCommand::OutOfService("rewiring".into()))
            .set("t", 0)
            .set("t", 97)
            .set("t", 0)
            .state("a"),
        "out-of-service"
    );
    assert_eq!(
        (story.act("a", AlarmCommand::InService).state("a"), story.get("trips")),
        ("returned", "1".into())
    );
}

#[test]
fn expression_state_and_deviation() {
    assert_eq!(
        activity(
            Story::new(TAGS, &alarm("expr='t > 5 &amp;&amp; t &lt; u'", "")).set("u", 10),
            [5.0, 6.0, 10.0]
        ),
        [0, 1, 0]
    );
    assert_eq!(activity(&mut on_t("type='state' value='3'"), [2.0, 3.0, 4.0]), [0, 1, 0]);
    assert_eq!(
        activity(
            on_t("type='deviation' from='u' value='5' deadband='1'").set("u", 50),
            [54.0, 55.0, 54.0, 53.0, 45.0]
        ),
        [0, 1, 1, 0, 1]
    );
}

#[test]
fn a_change_stays_active_until_it_is_acknowledged() {
    let mut story = on_t("type='change'");
    assert_eq!(story.set("t", 1).spoil("t").set("t", 1).state("a"), "normal");
    assert_eq!(
        [story.set("t", 2).wait(9000).state("a"), story.set("t", 3).ack("a").state("a")],
        ["unacked", "normal"]
    );
    assert_eq!(story.get("trips"), "2");
}

#[test]
fn a_rate_raises_on_a_fast_move_and_clears_when_it_is_steady() {
    let mut story = on_t("type='rate' value='60' per='1m'");
    (0..50).for_each(|n| _ = story.set("t", f64::from(n) * 0.05).wait(100));
    assert_eq!(story.state("a"), "normal");
    (0..20).for_each(|n| _ = story.set("t", 2.5 - f64::from(n) * 0.2).wait(100));
    assert_eq!([story.state("a"), story.wait(2100).state("a")], ["unacked", "returned"]);
}

#[test]
fn a_steady_value_is_frozen_but_not_stale() {
    let (mut stale, mut frozen) =
        (on_t("type='stale' value='10s'"), on_t("type='frozen' value='10s'"));
    assert_eq!(
        [stale.set("t", 1).wait(60_000).state("a"), frozen.set("t", 1).wait(10_000).state("a")],
        ["normal", "unacked"]
    );
    assert_eq!(
        [
            stale.link(false).wait(9000).state("a"),
            stale.wait(1000).state("a"),
            stale.link(true).state("a")
        ],
        ["normal", "unacked", "returned"]
    );
    assert_eq!(frozen.set("t", 2).state("a"), "returned");
}

#[test]
fn an_anomaly_is_far_from_the_mean_of_the_last_four_readings() {
    let mut story = on_t("type='anomaly' value='5'");
    assert_eq!(
        activity(&mut story, [50.0, 10.0, 10.0, 10.0, 20.0, 18.0, 14.0, 9.0]),
        [0, 0, 0, 0, 0, 1, 0, 1]
    );
    assert!(!story.wait(500).alarm("a").active, "steady readings count too");
}

#[test]
fn alarms_and_retained_values_survive_a_power_cut_together() {
    let folder = tempfile::tempdir().unwrap();
    let alarms = format!(
        "<alarms><alarm name='a' tags='t' type='max' value='95'>{TRIP}</alarm><alarm name='b' tags='u' type='max' value='95'/></alarms>"
    );
    let start = || {
        Story::start(&format!("{PLC}<tags>{TAGS}</tags>{alarms}"), Mode::Live, Some(folder.path()))
    };
    let raised = start().set("t", 96).wait(1000).act("b", shelve(600)).alarm("a").raised;
    let mut story = start();
    assert_eq!(
        (story.state("a"), story.state("b"), story.get("trips"), story.get("vigia.horn")),
        ("unacked", "shelved", "1".into(), "true".into())
    );
    assert_eq!(
        (story.set("t", 96).get("trips"), story.alarm("a").raised),
        ("2".into(), raised),
        "a limit that is broken at start runs its script"
    );
    assert_eq!(story.wait(602_000).state("b"), "normal");
}

#[test]
fn a_damaged_database_raises_an_alarm_and_the_plant_runs() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::create_dir(folder.path().join("logs")).unwrap();
    std::fs::write(folder.path().join("logs/vigia.db"), [0; 8192]).unwrap();
    let mut story =
        Story::start("<tags><tag name='x' value='1'/></tags>", Mode::Live, Some(folder.path()));
    assert_eq!(
        (story.wait(20_000).state("vigia.database"), story.write("x", 2).get("x")),
        ("unacked", "2".into())
    );
    assert_eq!(story.ack("vigia.database").state("vigia.database"), "normal");
}

#[test]
fn each_release_that_fails_is_announced() {
    let mut story = Story::new(
        "<tag name='a' link='plc' coil='0' writable='true'/><tag name='b' link='plc' coil='1' writable='true'/>",
        "",
    );
    for tag in ["a", "b"] {
        let release = Command::Release(tag.into(), Property::Value, false.into());
        assert!(story.link(false).plant.command(release).is_err());
        assert!(
            story.alarm("vigia.release").message.starts_with(&format!("{tag} may still be on"))
        );
    }
}

#[test]
fn acknowledging_all_leaves_the_alarms_of_other_areas() {
    use vigia_core::command::{Origin, Rights, Role};
    let mut story = Story::new(
        "<tag name='x' value='9'/>",
        "<alarms><alarm name='own' tags='x' type='max' value='5' area='north'/>
            <alarm name='foreign' tags='x' type='max' value='5' area='south'/></alarms>",
    );
    let rights = Rights { role: Role::Operator, areas: vec!["north".into()] };
    let origin = Origin::account("operator", "test", rights);
    story.plant.command_as(Command::AcknowledgeAll, origin).unwrap();
    assert_eq!((story.state("own"), story.state("foreign")), ("acked", "unacked"));
}
