//! What must come through a reload untouched.

use super::*;

#[test]
fn an_output_that_was_switched_on_by_hand_is_not_written() {
    let mut story = Story::new(
        "<tag name='out' link='plc' holding='0' writable='true' state='false'/><tag name='target' value='0'/>",
        "<adapters><continuous tag='target' to='out'/></adapters>",
    );
    assert_eq!(story.switch("out", Property::State, true).write("target", 50).sent(), ["out=50"]);
    assert_eq!(story.reload().wait(1000).sent(), [""; 0]);
}

#[test]
fn a_frozen_alarm_stands_until_its_value_moves() {
    let mut story = Story::new(
        "<tag name='x' link='plc' holding='0'/>",
        "<alarms><alarm name='stuck' tags='x' type='frozen' value='10s'/></alarms>",
    );
    story.set("x", 1).set("x", 2).wait(6000).reload().wait(4000).ack("stuck");
    story.reload().wait(1000).spoil("x").wait(1000).set("x", 2).wait(1000);
    assert_eq!(story.state("stuck"), "acked");
    assert_eq!(story.set("x", 3).history("stuck"), ["raised", "acknowledged", "cleared"]);
}

#[test]
fn delays_and_timers_keep_their_time() {
    let mut story = Story::new(
        "<tag name='x' value='9'/><tag name='beats' value='0'/>",
        "<alarms><alarm name='late' tags='x' type='max' value='5' delay='10s'/><alarm name='old' tags='x' type='stale' value='10s'/></alarms>
        <scripts><script name='count' every='10s'>write(\"beats\", beats + 1);</script></scripts>",
    );
    (0..3).for_each(|_| _ = story.wait(3000).reload());
    assert_eq!(
        (story.state("late"), story.state("old"), &*story.get("beats")),
        ("normal", "normal", "0")
    );
    story.wait(1000).reload();
    assert_eq!(
        (story.state("late"), story.state("old"), &*story.get("beats")),
        ("unacked", "unacked", "1")
    );
}
