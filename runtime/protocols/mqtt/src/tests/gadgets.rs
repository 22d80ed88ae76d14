//! Messages in the forms that Tasmota, Shelly and Zigbee2MQTT document, and brokers of either version.

use super::*;
use crate::path::Path;
use vigia_link::Report;
use vigia_link::testing::{hex, read};

const LINK: &str = "<mqtt name='link' host='broker'/>";
const PUMP: &str = "<mqtt name='link' host='broker'><device name='pump' availability-topic='tele/pump/LWT'/></mqtt>";
const PUMP_TAGS: &str = "<tag name='run' link='pump' topic='stat/pump/POWER' on='ON' off='OFF' write-topic='cmnd/pump/POWER'/><tag name='other' link='link' topic='other'/>";
const LWT: &str = "tele/pump/LWT";

fn message(topic: &str, payload: &str, retain: bool) -> Vec<u8> {
    encode(&Packet::Publish(Publish {
        retain,
        ..Publish::new(topic, QoS::AtMostOnce, payload.to_owned(), None)
    }))
}

fn start(link: &str, tags: &str) -> Rig {
    let mut broker = Model::default();
    let mut rig = Rig::new(crate::link_type(), link, tags, move |request: &[u8], _| {
        vec![(ms(2), broker.answer(request))]
    });
    rig.run(20);
    rig
}

fn deliver(rig: &mut Rig, bytes: Vec<u8>) -> &mut Rig {
    rig.wire().deliver(rig.clock.mono(), bytes);
    rig.run(10)
}

fn send<'a>(rig: &'a mut Rig, topic: &str, payload: &str) -> &'a mut Rig {
    deliver(rig, message(topic, payload, false))
}

#[test]
fn each_gadgets_message_gives_its_value() {
    const SENSOR: &str = r#"{"Time":"2026-01-05T10:00:00","ENERGY":{"Total":3.185,"Power":[120,7],"Voltage":231},"DS18B20-1":{"Id":"01144A0CB2AA","Temperature":21.4},"SDS0X1":{"PM2.5":7.3,"PM10":9.1},"TempUnit":"C"}"#;
    const STATUS: &str = r#"{"id":0,"source":"button","output":true,"apower":8.9,"aenergy":{"total":6.532,"by_minute":[45.199,47.141,88.397]},"temperature":{"tC":null,"tF":null}}"#;
    const EVENT: &str = r#"{"src":"shellyplus1pm-a8032abe54dc","method":"NotifyStatus","params":{"ts":1631186545.04,"switch:0":{"id":0,"output":false}}}"#;
    const ZIGBEE: &str =
        r#"{"battery":97,"contact":false,"linkquality":120,"state":"ON","action":"single"}"#;
    for (payload, attributes, shown) in [
        (SENSOR, "json='ENERGY.Power[1]'", "7"),
        (SENSOR, "json='DS18B20-1.Temperature'", "21.4"),
        (SENSOR, "json='SDS0X1[\"PM2.5\"]'", "7.3"),
        (
            SENSOR,
            "json='$.ENERGY'",
            "bad: the message has no single value there, but the keys \"Total\", \"Power\", \"Voltage\"; make the json path longer",
        ),
        (STATUS, "json='output' type='bool'", "true"),
        (STATUS, "json='aenergy.by_minute[0]'", "45.199"),
        (STATUS, "json='temperature.tC'", "bad: the message has null for it"),
        (STATUS, "json='temperature.tC.mean'", "bad: the message has null for it"),
        (
            r#"{"E":"error"}"#,
            "json='E.P'",
            "bad: the message has \"error\" where the json path needs an object or a list",
        ),
        (EVENT, "json='params.switch:0.output' type='bool'", "false"),
        ("off", "on='on' off='off'", "false"),
        ("overpower", "type='string'", "overpower"),
        (ZIGBEE, "json='state' on='ON' off='OFF'", "true"),
        (ZIGBEE, "json='contact' on='false' off='true'", "true"),
        (ZIGBEE, "json='action' type='string'", "single"),
        (r#"{"probe":{"PM2.5":7.3}}"#, "json=\"probe['PM2.5']\"", "7.3"),
        (r#"[{"v":42}]"#, "json='[0].v'", "42"),
        (r#"{"mode":1}"#, "json='mode' on='4' off='1'", "false"),
        (
            r#"{"mode":2}"#,
            "json='mode' on='4' off='1'",
            "bad: the message has 2, which is neither on (4) nor off (1)",
        ),
    ] {
        let mut rig = start(LINK, &format!("<tag name='x' link='link' topic='t' {attributes}/>"));
        assert_eq!(send(&mut rig, "t", payload).get("x"), shown, "{attributes}");
    }
}

#[test]
fn a_message_without_the_path_says_nothing_and_keeps_nothing_fresh() {
    let mut rig = start(LINK, "<tag name='tem' link='link' topic='t' json='tem' max-age='10s'/>");
    send(&mut rig, "t", r#"{"batt":80}"#);
    let hint = "no message on t has had /tem yet; the last one had the keys \"batt\"";
    assert!(
        matches!(rig.reports.last(), Some(Report::StillUnread(_, why)) if why.to_string() == hint)
    );
    send(&mut rig, "t", r#"{"tem":15}"#).run(9000);
    assert_eq!(send(&mut rig, "t", r#"{"batt":80}"#).get("tem"), "15");
    assert_eq!(rig.run(1000).get("tem"), "bad: no message has come for 10s");
}

#[test]
fn a_path_that_can_never_match_loads_with_a_warning() {
    for (path, flaws) in [
        ("a..b", 1),
        ("a.", 1),
        ("a[0", 1),
        ("a[*].b", 1),
        ("a[-1]", 1),
        ("a.\"b\"", 1),
        ("{{ value_json.a }}", 1),
        ("$.a[0].b", 0),
        ("a b", 0),
        ("$", 0),
    ] {
        let (plant, _, mistakes) = read(
            crate::link_type(),
            LINK,
            &format!("<tag name='x' link='link' topic='t' json='{path}'/>"),
        );
        assert_eq!((mistakes.len(), plant.warnings.len()), (0, flaws), "{path}");
    }
}

#[test]
fn a_device_that_says_offline_is_lost_alone_and_takes_no_write() {
    let mut rig = start(PUMP, PUMP_TAGS);
    deliver(&mut rig, message(LWT, "Online", true));
    send(&mut rig, "other", "1");
    assert_eq!(send(&mut rig, "stat/pump/POWER", "ON").get("run"), "true");
    assert!(
        send(&mut rig, LWT, "Offline").get("run").starts_with("bad: tele/pump/LWT says Offline")
    );
    assert!(rig.write("run", false).unwrap_err().to_string().contains("offline"));
    assert_eq!(
        (rig.presence(0), rig.presence(1), rig.get("other")),
        (vec![true], vec![true, false], "1")
    );
    assert!(send(&mut rig, LWT, "Online").get("run").starts_with("bad: no message has come yet"));
    assert_eq!(rig.write("run", false), Ok(()));
}

#[test]
fn what_the_broker_kept_of_an_offline_device_is_never_shown() {
    let mut rig = start(PUMP, PUMP_TAGS);
    deliver(&mut rig, message("stat/pump/POWER", "ON", true));
    assert!(rig.write("run", true).is_err());
    deliver(&mut rig, message(LWT, r#"{"state":"offline"}"#, true)).run(5000);
    rig.reload(PUMP, PUMP_TAGS).run(20);
    deliver(&mut rig, message("stat/pump/POWER", "ON", true));
    rig.wire().break_lines();
    while rig.wire().opened.len() < 2 {
        rig.run(100);
    }
    deliver(rig.run(20), message(LWT, "Offline", true)).run(5000);
    assert_eq!((rig.values_of("run").len(), rig.presence(1)), (0, vec![false]));
    send(&mut rig, "stat/pump/POWER", "OFF");
    assert_eq!(
        send(&mut rig, LWT, "Online").values_of("run"),
        ["false"],
        "its state came just before it said so"
    );
}

#[test]
fn a_device_that_has_said_nothing_counts_as_online_after_a_second() {
    let mut rig = start(PUMP, PUMP_TAGS);
    deliver(&mut rig, message("stat/pump/POWER", "ON", true));
    assert_eq!(rig.run(900).presence(1), [false; 0]);
    assert_eq!((rig.run(200).presence(1), rig.get("run")), (vec![true], "true"));
}

#[test]
fn a_tags_own_availability_spoils_it_alone_and_raises_the_links_fault() {
    let tags = "<tag name='x' link='link' topic='x' availability-topic='x/up' online='yes' offline='no'/><tag name='y' link='link' topic='y'/>";
    let mut rig = start(LINK, tags);
    for (topic, payload) in [("x/up", "yes"), ("x", "1"), ("y", "2"), ("x/up", "no"), ("x", "3")] {
        send(&mut rig, topic, payload);
    }
    assert_eq!((rig.values_of("x"), rig.get("y")), (vec!["1".into()], "2"));
    assert!(rig.reports.contains(&Report::Fault("offline", Some("offline: x/up".into()))));
    assert!(send(&mut rig, "x/up", "maybe").get("x").contains("neither yes nor no"));
}

#[test]
fn a_message_above_the_limit_spoils_its_tags_and_nothing_else() {
    let mut rig =
        start(LINK, "<tag name='x' link='link' topic='x'/><tag name='y' link='link' topic='y'/>");
    send(&mut rig, "x", "1");
    deliver(
        &mut rig,
        [message("x", &"7".repeat(300_000), false), message("y", "2", false)].concat(),
    );
    assert_eq!(
        (rig.get("x"), rig.get("y")),
        ("bad: a message of 300008 bytes on x is above the limit of 256 KiB", "2")
    );
    assert_eq!(rig.wire().opened.len(), 1);
}

#[test]
fn a_broker_of_3_1_1_is_spoken_to_in_that_unless_the_version_is_given() {
    let old_broker = |request: &[u8], _| {
        let reply = match request {
            [0x10, _, 0, 4, b'M', b'Q', b'T', b'T', 4, ..] => "20 02 00 00",
            [0x10, ..] => "20 02 00 01",
            [0x82, 6, 0, 1, 0, 1, b't', 0] => "90 03 00 01 00 31 05 00 01 74 34 32",
            [0x32, 6, 0, 1, b'w', 0, 2, b'7'] => "40 02 00 02",
            _ => "",
        };
        vec![(ms(2), hex(reply))]
    };
    let tags = "<tag name='x' link='link' topic='t' write-topic='w'/>";
    for (version, connections) in [("", 2), ("version='3.1.1'", 1)] {
        let mut rig = Rig::new(
            crate::link_type(),
            &format!("<mqtt name='link' host='broker' client-id='well-7' {version}/>"),
            tags,
            old_broker,
        );
        assert_eq!(rig.run(100).get("x"), "42");
        assert_eq!(rig.write("x", 7), Ok(()));
        assert_eq!(rig.wire().opened.len(), connections);
        assert!(rig.take_sent()[0].ends_with(b"\0\x06well-7"));
    }
    let mut rig = Rig::new(
        crate::link_type(),
        "<mqtt name='link' host='broker' version='5'/>",
        tags,
        old_broker,
    );
    assert!(rig.run(100).get("x").contains("does not speak MQTT 5"));
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn any_key_can_be_named_in_quotes(key in ".{0,12}") {
        let (path, flaw) = Path::parse(&format!("[0][\"{}\"].v", key.replace('\\', "\\\\").replace('"', "\\\"")));
        let message = serde_json::json!([{key: {"v": 1}}]);
        prop_assert_eq!((path.find(&message), flaw), (Some(&1.into()), None));
    }

    #[test]
    fn a_path_has_no_more_steps_than_letters(text in r#"[a.\[\]"'$é\\0]{0,12}"#) {
        prop_assert!(Path::parse(&text).0.to_string().matches('/').count() <= text.len() + 1);
    }
}

#[test]
fn each_tag_that_goes_offline_raises_the_links_fault_anew() {
    let tags = "<tag name='x' link='link' topic='x' availability-topic='a'/><tag name='y' link='link' topic='y' availability-topic='b'/>";
    let mut rig = start(LINK, tags);
    send(&mut rig, "a", "offline");
    send(rig.reload(LINK, tags).run(10), "b", "offline");
    let faults = rig.reports.iter().filter_map(|report| match report {
        Report::Fault(_, message) => Some(message.as_deref()),
        _ => None,
    });
    assert_eq!(faults.collect::<Vec<_>>(), [Some("offline: a"), None, Some("offline: a, b")]);
}

#[test]
fn what_the_broker_kept_takes_the_place_of_nothing_newer() {
    let mut rig = start(PUMP, PUMP_TAGS);
    let kept = [
        message(LWT, "Online", true),
        message("stat/pump/POWER", "ON", true),
        message("other", "10", true),
    ]
    .concat();
    send(deliver(&mut rig, kept.clone()), "other", "95");
    send(&mut rig, LWT, "Offline");
    deliver(rig.reload(PUMP, PUMP_TAGS).run(10), kept.clone());
    assert_eq!(
        (rig.values_of("other").join(" "), rig.presence(1)),
        ("10 95".into(), vec![true, false])
    );
    send(&mut rig, LWT, "Online");
    assert!(deliver(rig.reload(PUMP, PUMP_TAGS).run(10), kept).get("run").starts_with("bad"));

    let more = format!("{PUMP_TAGS}<tag name='twin' link='link' topic='other'/>");
    assert_eq!(
        deliver(rig.reload(PUMP, &more).run(10), message("other", "95", true)).get("twin"),
        "95"
    );
}

#[test]
fn a_lost_device_stays_lost_until_it_is_heard() {
    let mut rig = start(PUMP, PUMP_TAGS);
    send(&mut rig, LWT, "Offline").wire().break_lines();
    while rig.wire().opened.len() < 2 {
        rig.run(100);
    }
    deliver(rig.run(20), message("stat/pump/POWER", "ON", true)).run(10_000);
    assert!(rig.get("run").starts_with("bad: nothing has come from it since it was lost"));
    assert!(rig.write("run", false).is_err());
    assert_eq!(send(&mut rig, "stat/pump/POWER", "OFF").values_of("run"), ["false"]);
    assert_eq!(rig.presence(1), [false, true]);
}

#[test]
fn a_message_that_waited_for_its_device_is_not_taken_past_its_age() {
    let mut rig = start(PUMP, "<tag name='x' link='pump' topic='x' max-age='1s'/>");
    send(&mut rig, LWT, "Offline");
    send(&mut rig, "x", "2").run(1500);
    assert_eq!(send(&mut rig, LWT, "Online").values_of("x"), [""; 0]);
}

#[test]
fn a_topic_that_has_never_spoken_loses_nobody_at_a_new_connection() {
    let tags = format!("{PUMP_TAGS}<tag name='x' link='link' topic='x' availability-topic='a'/>");
    let mut rig = start(PUMP, &tags);
    rig.run(2000).wire().break_lines();
    assert_eq!(rig.run(5000).write("run", false), Ok(()));
    assert!(!rig.reports.iter().any(|report| matches!(report, Report::Fault(_, Some(_)))));
}
