use super::*;

const TAGS: &str =
    "<tag name='t' link='plc' holding='0'/><tag name='out' link='plc' holding='1' writable='true'/>
    <tag name='a' value='0'/><tag name='b' value='0'/><tag name='said' value='' type='string'/>";
const NOTE: &str = "write(\"said\", `${said}${event.kind} `);";

fn scripts(list: &str) -> Story {
    let mut story = Story::new(TAGS, &format!("<scripts>{list}</scripts>"));
    story.set("t", 0).set("out", 0);
    story
}

#[test]
fn scripts_run_on_each_kind_of_event() {
    let hooks: String =
        ["raise", "clear", "ack"].map(|hook| format!("<on-{hook}>{NOTE}</on-{hook}>")).concat();
    let more = format!("<alarms><alarm name='high' tags='a' type='max' value='5'>{hooks}</alarm></alarms>
        <scripts><script name='all' on='start, stop, button' on-change='t' every='1s'>{NOTE}</script></scripts>");
    let mut story = Story::new(TAGS, &more);
    assert_eq!(
        story.set("t", 0).wait(5000).get("said"),
        "",
        "the start waits for the first readings"
    );
    story
        .set("out", 0)
        .wait(1500)
        .set("t", 1)
        .spoil("t")
        .set("t", 1)
        .write("a", 9)
        .ack("high")
        .write("a", 0);
    story.plant.command(Command::Run("all".into(), Vec::new())).unwrap();
    story.plant.stop();
    assert_eq!(story.get("said"), "start timer change raise ack clear button stop ");
}

#[test]
fn a_failing_script_raises_an_alarm_with_its_line_until_it_runs_well() {
    let mut story =
        scripts("<script name='s' every='1s'>\nlet x = 1;\nwrite(\"a\", t + x);</script>");
    let failed = story.spoil("t").wait(5000).alarm("vigia.script.s");
    assert_eq!(
        (failed.message.as_str(), story.get("a")),
        ("script s failed at plant.xml:4: t is bad: broken", "0".into())
    );
    assert_eq!(
        (story.set("t", 4).wait(1000).history("vigia.script.s"), story.get("a")),
        (vec!["raised", "cleared"], "5".into())
    );
}

#[test]
fn a_failed_write_raises_an_alarm() {
    let mut story = scripts(
        "<script name='s' on='button'>if !write(\"out\", 1) { write(\"said\", write_error()); }</script>",
    );
    assert!(story.link(false).plant.command(Command::Run("s".into(), Vec::new())).is_err());
    assert!(
        story.get("said").starts_with("link plc is down")
            && story.alarm("vigia.script.s").message.contains("its write to out failed")
    );
}

#[test]
fn scripts_that_trigger_each_other_are_stopped_and_named() {
    for (first, second) in [("a", "b"), ("a", "out")] {
        let pair = format!(
            "<script name='ping' on-change='{first}'>write(\"{second}\", {first} + 1);</script>
            <script name='pong' on-change='{second}'>write(\"{first}\", {second} + 1);</script>"
        );
        let mut story = scripts(&pair);
        assert!(
            story
                .write("a", 1)
                .wait(60_000)
                .alarm("vigia.script-loop")
                .message
                .ends_with("were stopped: ping, pong")
        );
        assert_eq!(story.get("a"), "101");
    }
}

#[test]
fn a_script_that_answers_its_device_again_and_again_is_no_loop() {
    let mut story = scripts("<script name='reset' on-change='out'>write(\"out\", 0);</script>");
    (0..300).for_each(|_| _ = story.set("out", 1).wait(100));
    assert_eq!((story.state("vigia.script-loop"), story.get("out")), ("normal", "0".into()));
}
