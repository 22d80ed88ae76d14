use super::*;

const TEMP: &str = "<tag name='temp' link='plc' holding='0' factor='0.1' min='0' max='120' writable='true'><generator shape='sequence' values='20'/></tag>";

#[test]
fn an_unread_or_lost_tag_is_bad_and_so_is_all_that_follows_from_it() {
    let tags = format!("{TEMP}<tag name='copy' value='0'/><tag name='double' expr='copy * 2'/>");
    let mut story = Story::new(&tags, "<adapters><continuous tag='temp' to='copy'/></adapters>");
    assert_eq!(
        [story.get("temp"), story.get("double")],
        ["bad: not read yet", "bad: temp is bad: not read yet"]
    );
    assert_eq!(story.set("temp", 21.5).get("double"), "43");
    assert_eq!(
        story.link(false).get("double"),
        "bad: temp is bad: link plc is down: it was failed on purpose"
    );
    assert_eq!(
        story.plant.tag("temp").unwrap().sample.value,
        Some(21.5.into()),
        "the last good value is kept"
    );
    assert_eq!([story.get("vigia.plc.up"), story.link(true).get("double")], ["false", "43"]);
}

#[test]
fn each_kind_of_value_has_a_tag() {
    let tags = "<tag name='b' value='true'/><tag name='n' type='i16' value='-3'/><tag name='s' value='007' type='string'/>
        <tag name='t' type='time' value='2026-01-31T12:00:00Z'/><tag name='now'><generator shape='datetime'/></tag>
        <tag name='age' expr='t - now'/><tag name='steps' scan='1s'><generator shape='sequence' min='0' max='10' step='5'/></tag>";
    let mut story = Story::new(tags, "");
    assert_eq!(
        ["b", "n", "s", "t", "age"].map(|tag| story.get(tag)),
        ["true", "-3", "007", "2026-01-31T12:00:00.000Z", "2246400"]
    );
    assert_eq!(story.wait(3500).changes_of("steps"), ["5", "10", "0"]);
    assert_eq!([story.write("n", 2.5).get("n"), story.get("steps")], ["3", "0 simulated"]);
}

#[test]
fn a_write_that_cannot_be_done_is_refused_at_once_and_never_sent_later() {
    let mut story = Story::new(&format!("{TEMP}<tag name='volts' link='plc' input='0'/>"), "");
    let mut refusal =
        |tag, value: Value| story.link(false).try_write(tag, value).unwrap_err().to_string();
    assert_eq!(refusal("temp", 121.into()), "121 is above the tag's max, 120");
    assert_eq!(refusal("temp", "hot".into()), "the text \"hot\" is not of type f64");
    assert_eq!(refusal("volts", 1.into()), "volts is read-only");
    assert_eq!(refusal("tmep", 1.into()), "no tag named \"tmep\"; did you mean \"temp\"?");
    assert!(refusal("temp", 50.into()).starts_with("link plc is down"));
    assert_eq!(story.link(true).wait(60_000).sent(), NOTHING);
    assert_eq!(story.write("temp", 50.04).sent(), ["temp=50"]);
}

#[test]
fn simulating_feeds_link_tags_from_generators_and_marks_them() {
    let body = format!(
        "{PLC}<tags>{TEMP}<tag name='bare' link='plc' input='0'/><tag name='twice' expr='temp * 2'/></tags>"
    );
    let mut story = Story::start(&body, Mode::Simulate, None);
    assert_eq!(
        ["temp", "twice", "bare"].map(|tag| story.get(tag)),
        ["20 simulated", "40 simulated", "bad: it has no <generator> to simulate it"]
    );
    assert_eq!(
        (story.write("temp", 30).wait(1000).get("temp"), story.sent()),
        ("30 simulated".into(), vec![])
    );
    assert!(
        Story::new(TEMP, "").link(false).wait(60_000).get("temp").starts_with("bad"),
        "simulation never takes over"
    );
}

#[test]
fn a_tag_that_is_not_scanned_is_bad_until_it_is_again() {
    let mut story =
        Story::new(&format!("{TEMP}<tag name='m' value='1'/><tag name='c' expr='m + 1'/>"), "");
    story.set("temp", 20);
    for (tag, value) in [("temp", "20"), ("m", "1"), ("c", "2")] {
        assert_eq!(
            story.switch(tag, Property::State, false).wait(500).get(tag),
            "bad: it is not scanned"
        );
        assert!(story.try_write(tag, 5).is_err());
        assert_eq!(story.switch(tag, Property::State, true).get(tag), value);
    }
}

#[test]
fn a_tag_with_its_provider_off_holds_what_is_written_and_leaves_its_device_alone() {
    let mut story = Story::new(TEMP, "");
    assert_eq!(
        story
            .set("temp", 20)
            .switch("temp", Property::Provider, false)
            .set("temp", 25)
            .wait(500)
            .get("temp"),
        "20 simulated"
    );
    assert_eq!(
        (story.write("temp", 99).get("temp"), story.sent()),
        ("99 simulated".into(), vec![])
    );
    assert_eq!(
        (story.switch("temp", Property::Provider, true).get("temp"), story.sent()),
        ("25".into(), vec![])
    );
}

#[test]
fn a_switch_is_stored_whatever_deadband_its_section_has() {
    let site = tempfile::tempdir().unwrap();
    let tags = "<tags history-deadband='2'><tag name='pump' value='false'/></tags>";
    let mut story = Story::start(tags, Mode::Live, Some(site.path()));
    story.wait(1000).write("pump", true).wait(1000).plant.stop();
    let (history, mut values) =
        (vigia_store::History::open(&site.path().join("logs")).unwrap(), Vec::new());
    let all = [0, i64::MAX].map(Timestamp::from_millis);
    history.samples("pump", all[0], all[1], |sample| values.extend(sample.number())).unwrap();
    assert_eq!(values, [0.0, 1.0]);
}
