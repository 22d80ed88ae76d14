use super::*;

const KNOB_AND_LAMP: &str = "<tag name='knob' link='plc' input='0'/><tag name='lamp' link='plc' holding='0' writable='true'/>";

fn adapters(list: &str) -> String {
    format!("<adapters>{list}</adapters>")
}

#[test]
fn a_diamond_is_computed_once_and_shows_no_half_way_value() {
    let tags = "<tag name='sum' expr='left + right'/><tag name='left' expr='x * 2'/><tag name='right' expr='0 - x'/><tag name='x' value='1'/>";
    assert_eq!(Story::new(tags, "").write("x", 10).write("x", 3).changes_of("sum"), ["10", "3"]);
}

#[test]
fn each_mapping_carries_one_tag_to_another() {
    let tags = "<tag name='x' value='5'/><tag name='percent' value='0'/><tag name='word' type='string'/><tag name='code' type='u16'/>";
    let list = "<continuous tag='x' to='percent'><scale min='0' max='10' new-min='0' new-max='100'/></continuous>
        <range tag='percent' to='word'><case upto='50' value='007'/><case upto='80' value='High'/></range>
        <discrete tag='x' to='code' true='200' false='100'/>";
    let mut story = Story::new(tags, &adapters(list));
    let mut all = |x: i32| ["percent", "word", "code"].map(|tag| story.write("x", x).get(tag));
    assert_eq!(
        [all(5), all(0), all(9)],
        [["50", "007", "200"], ["0", "007", "100"], ["90", "bad: 90 is above every case", "200"]]
    );
}

#[test]
fn state_and_provider_can_lead_and_follow() {
    let tags = "<tag name='run' value='true'/><tag name='wave'><generator shape='square'/></tag><tag name='seen' type='bool'/><tag name='other' value='1'/>";
    let list = "<continuous tag='run' to='wave' to-property='state'/><continuous tag='wave' tag-property='state' to='seen'/>
        <discrete tag='run' to='other' to-property='provider' true='false' false='true'/>";
    let mut story = Story::new(tags, &adapters(list));
    assert_eq!(
        (story.get("seen"), story.plant.tag("other").unwrap().provider),
        ("true".into(), false)
    );
    assert_eq!(
        [story.write("run", false).get("wave"), story.get("seen")],
        ["bad: it is not scanned", "false"]
    );
}

#[test]
fn a_device_gets_changes_but_nothing_on_start_and_nothing_bad() {
    let mut story = Story::new(KNOB_AND_LAMP, &adapters("<continuous tag='knob' to='lamp'/>"));
    assert_eq!(story.set("knob", 1).wait(1000).sent(), NOTHING);
    assert_eq!(story.set("knob", 2).sent(), ["lamp=2"]);
    assert_eq!(
        story.spoil("knob").wait(500).set("knob", 2).link(false).link(true).wait(500).sent(),
        NOTHING
    );
    let mut asked = Story::new(
        KNOB_AND_LAMP,
        &adapters("<continuous tag='knob' to='lamp' write-on-start='true'/>"),
    );
    assert_eq!(asked.set("knob", 1).wait(1000).sent(), ["lamp=1"]);
}

#[test]
fn a_simulated_value_reaches_a_device_only_if_the_adapter_says_so() {
    let tags = format!(
        "{KNOB_AND_LAMP}<tag name='wave' scan='1s'><generator shape='sequence' values='1,2'/></tag><tag name='more' expr='wave + 10'/>"
    );
    assert_eq!(
        Story::new(&tags, &adapters("<continuous tag='more' to='lamp'/>")).wait(2500).sent(),
        NOTHING
    );
    assert_eq!(
        Story::new(&tags, &adapters("<continuous tag='more' to='lamp' write-simulated='true'/>"))
            .wait(2500)
            .sent(),
        ["lamp=12", "lamp=11"]
    );
}

#[test]
fn changes_while_a_link_is_down_are_dropped_with_one_line_in_the_log() {
    let mut story = Story::new(
        &format!("{KNOB_AND_LAMP}<tag name='x' value='0'/>"),
        &adapters("<continuous tag='x' to='lamp'/>"),
    );
    story.link(false).write("x", 1).write("x", 2).link(true).wait(10_000);
    assert_eq!(
        (
            story.sent().len(),
            story
                .plant
                .take_log()
                .iter()
                .filter(|line| line.starts_with("the adapter from x"))
                .count()
        ),
        (0, 1)
    );
}

#[test]
fn of_two_adapters_to_one_tag_only_a_change_takes_it_from_the_other() {
    let tags = "<tag name='a' link='plc' input='0'/><tag name='b' link='plc' input='1'/><tag name='both' value='0'/>";
    let list = "<continuous tag='a' to='both'/><continuous tag='b' to='both'/>";
    let mut story = Story::new(tags, &adapters(list));
    assert_eq!(story.set("a", 1).set("b", 2).set("b", 3).get("both"), "3");
    assert_eq!(story.spoil("a").set("a", 1).reload().get("both"), "3");
    assert_eq!(story.spoil("b").reload().spoil("a").set("a", 1).set("b", 3).get("both"), "3");
    assert_eq!(story.set("a", 4).get("both"), "4");
}

#[test]
fn a_change_that_comes_with_being_switched_on_is_written_whichever_adapter_is_first() {
    let feeds = "<continuous tag='knob' to='lamp'/>";
    let switches = "<continuous tag='knob' to='lamp' to-property='state'/>";
    for list in [format!("{feeds}{switches}"), format!("{switches}{feeds}")] {
        let mut story = Story::new(KNOB_AND_LAMP, &adapters(&list));
        assert_eq!(story.set("knob", 0).set("knob", 5).wait(100).sent(), ["lamp=5"]);
        assert_eq!(story.set("knob", 0).wait(100).sent(), NOTHING);
    }
}

#[test]
fn the_first_value_of_a_switch_moves_no_output_that_follows_from_its_target() {
    let tags = format!(
        "{KNOB_AND_LAMP}<tag name='auto' value='7'/><tag name='off' expr='if is_good(\"auto\") {{ auto }} else {{ 0 }}'/>
        <tag name='seen' value='0'/><tag name='flag' link='plc' holding='1' writable='true'/>"
    );
    let list =
        "<continuous tag='knob' to='auto' to-property='state'/><continuous tag='off' to='lamp'/>
        <continuous tag='auto' tag-property='state' to='seen'/><continuous tag='seen' to='flag'/>";
    let mut story = Story::new(&tags, &adapters(list));
    assert_eq!(story.wait(2000).set("knob", 0).wait(100).sent(), NOTHING);
    assert_eq!(story.set("knob", 1).wait(100).sent().len(), 2);
}

#[test]
fn a_target_holds_its_value_until_it_is_known_whether_its_provider_is_on() {
    let tags = format!("{KNOB_AND_LAMP}<tag name='auto' value='60'/><tag name='sp' value='7'/>");
    let list =
        "<continuous tag='knob' to='sp' to-property='provider'/><continuous tag='auto' to='sp'/>
        <continuous tag='sp' to='lamp' write-on-start='true'/>";
    for (knob, sent) in [(0, "lamp=7"), (1, "lamp=60")] {
        let mut story = Story::new(&tags, &adapters(list));
        assert_eq!(story.set("lamp", 0).wait(500).set("knob", knob).wait(100).sent(), [sent]);
    }
}

#[test]
fn a_write_on_start_waits_for_a_chain_of_switches() {
    let tags = format!("{KNOB_AND_LAMP}<tag name='sp' value='60'/><tag name='mode' value='0'/>");
    let list = "<continuous tag='sp' to='lamp' write-on-start='true'/><continuous tag='knob' to='mode' to-property='state'/>
        <continuous tag='mode' tag-property='state' to='lamp' to-property='state'/>";
    for (knob, writes) in [(0, 0), (1, 1)] {
        let mut story = Story::new(&tags, &adapters(list));
        assert_eq!(story.set("lamp", 0).spoil("knob").wait(20_000).sent(), NOTHING);
        assert_eq!(story.set("knob", knob).wait(100).sent().len(), writes);
    }
}

#[test]
fn a_first_value_does_not_switch_on_what_another_adapter_has_off() {
    let tags = format!("{KNOB_AND_LAMP}<tag name='permit' value='false'/>");
    let list = "<continuous tag='permit' to='lamp' to-property='state'/><continuous tag='knob' to='lamp' to-property='state'/>";
    let mut story = Story::new(&tags, &adapters(list));
    assert_eq!(story.set("knob", 1).get("lamp"), "bad: it is not scanned");
}

#[test]
fn an_edit_of_a_targets_range_shows_what_its_adapter_gives_and_writes_nothing() {
    let tags =
        format!("{KNOB_AND_LAMP}<tag name='sp' value='60'/><tag name='mid' value='0' max='100'/>");
    let list = "<continuous tag='sp' to='mid'/><continuous tag='mid' to='lamp'/>";
    let mut story = Story::new(&tags, &adapters(list));
    assert_eq!(story.write("sp", 150).edit("max='100'", "max='200'").get("mid"), "150");
    assert!(story.edit("max='200'", "max='120'").get("mid").starts_with("bad: 150 is above"));
    assert_eq!(story.wait(100).sent(), NOTHING);
}
